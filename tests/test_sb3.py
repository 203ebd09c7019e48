import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3 import PPO
from stable_baselines3.common.evaluation import evaluate_policy
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import DummyVecEnv, SubprocVecEnv

from rtvcbf_gym import RTVCBFShield, Scenario, make_agent
from rtvcbf_gym.sb3 import make_vec_env


@pytest.mark.parametrize("name", ["CubeSatDock-v0", "CubeSatDock3D-v0"])
def test_ppo_learns_on_the_wrapper(name):
    env = RTVCBFShield(gym.make(name, max_episode_steps=50))
    env = Monitor(env, info_keywords=("outcome", "shield_certified"))
    model = PPO("MlpPolicy", env, n_steps=64, n_epochs=1, seed=0).learn(128)
    episodes = list(model.ep_info_buffer)
    assert model.num_timesteps == 128 and 128 - 50 < sum(each["l"] for each in episodes) <= 128
    for each in episodes:  # The guard does not hold back a craft that leaves the range.
        assert each["shield_certified"] and (each["l"] == 50 or each["outcome"] == "out_of_range")


@pytest.mark.parametrize("shield", ["guarded", "none"])
def test_it_matches_a_dummy_vec_env_of_monitored_single_environments(shield):
    keywords = {"scenario": Scenario.load("random").replace(horizon=15.0), "shield": shield}
    ours = make_vec_env(5, seed=3, **keywords)
    theirs = DummyVecEnv([lambda: Monitor(gym.make("CubeSatDockShielded-v0", **keywords))] * 5)
    theirs.seed(3)
    np.testing.assert_array_equal(ours.reset(), theirs.reset())
    rng, truncations = np.random.default_rng(0), []
    for _ in range(80):
        actions = rng.uniform(-1, 1, (5, 2)).astype(np.float32)
        mine, expected = ours.step(actions), theirs.step(actions)
        for info in (*mine[3], *expected[3]):
            if "episode" in info:
                del info["episode"]["t"]
                truncations.append(info["TimeLimit.truncated"])
        np.testing.assert_equal(mine, expected)
        np.testing.assert_equal(ours.reset_infos, theirs.reset_infos)
    assert set(truncations) == ({True} if shield == "guarded" else {True, False})


def test_subproc_vec_env_works_under_spawn():
    env = SubprocVecEnv([lambda: RTVCBFShield(gym.make("CubeSatDock-v0"))], "spawn")
    native = make_vec_env(1, seed=0)
    env.seed(0)
    env.reset(), native.reset()
    np.testing.assert_array_equal(env.step(np.ones((1, 2)))[0], native.step(np.ones((1, 2)))[0])
    env.close()


@pytest.mark.filterwarnings("error")
def test_our_agents_go_through_evaluate_policy_and_the_batch_renders():
    env = make_vec_env(2, seed=0, render_mode="rgb_array")
    assert evaluate_policy(make_agent("lqr-fast", env), env, 4)[0] > 10
    assert env.render().shape == (640, 800, 3)
