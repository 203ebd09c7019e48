import json
import pickle

import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3 import PPO, TD3
from stable_baselines3.common.vec_env import VecNormalize

from rtvcbf_gym import make_agent
from rtvcbf_gym.agents.classical import Profile, lqr_gain
from rtvcbf_gym.agents.loading import AGENTS, WEIGHTS
from rtvcbf_gym.sb3 import make_vec_env
from rtvcbf_gym.studies.common.rollout import agent_policy, fly, started_fleet, violated
from tests.helpers import ROOT


@pytest.fixture
def env():
    return gym.make("CubeSatDockShielded-v0")


def flown(agent, theta, count, shield="guarded"):
    fleet = started_fleet(range(count), shield=shield, theta=theta)
    return fly(fleet, agent_policy(fleet, make_agent(agent, fleet))).columns()


def test_the_riccati_gain_is_the_printed_one_with_small_orbital_cross_terms():
    printed = [[0.001, 0, 3.164, 0], [0, 0.010, 0, 0.300]]
    np.testing.assert_allclose(lqr_gain(4.0, 0.0), printed, atol=5e-4)
    assert abs(lqr_gain(4.0, 1.1114e-3) - printed).max() == pytest.approx(0.0073, abs=2e-4)


@pytest.mark.parametrize("name", AGENTS)
def test_each_agent_takes_one_observation_or_a_batch(name, env):
    batch = gym.make_vec("CubeSatDock-v0", 3, "sync")
    seen = batch.reset(seed=0)[0]
    one, many = make_agent(name, env).predict(seen[0])[0], make_agent(name, batch).predict(seen)[0]
    assert one in env.action_space and many in batch.action_space
    np.testing.assert_allclose(one, many[0], rtol=1e-6)
    with pytest.raises(ValueError, match=r"shape \(32,\)"):
        make_agent(name, env).predict(seen[0, :4])


def test_constant_ships_with_its_tuned_action_and_leaves_the_flying_to_the_guard(env):
    recipe = json.loads((ROOT / "agents/constant/recipe.json").read_text())
    actions = make_agent("constant", env).predict(np.random.default_rng(0).random((3, 32)))[0]
    np.testing.assert_allclose(actions, [recipe["action"]] * 3, rtol=1e-6)
    assert (flown("constant", 0.75, 100)["outcome"] == "docked").mean() >= 0.9
    assert "docked" not in flown("constant", 0.75, 100, "none")["outcome"]


def test_lqr_fast_ships_with_its_tuned_profile():
    recipe = json.loads((ROOT / "agents/lqr-fast/recipe.json").read_text())
    assert vars(Profile()) == recipe["profile"]
    fast = flown("lqr-fast", 0.75, 200)
    assert (fast["outcome"] == "docked").all() and fast["time"].mean() < 200


def test_the_debris_is_in_the_way_of_the_unshielded_lqr():
    assert violated(flown("lqr", 0.75, 300, "none")).mean() == pytest.approx(0.85, abs=0.05)


def test_a_users_function_object_class_and_factory_all_load(env, tmp_path, monkeypatch):
    (tmp_path / "mine.py").write_text(
        "def function(obs): return [0.5, 0]\n"
        "def factory(env): return function\n"
        "class Plain:\n"
        "    def predict(self, obs, **_): return [0.5, 0], None\n"
        "class Built(Plain):\n"
        "    def __init__(self, env): assert env.action_space\n"
        "instance, number = Plain(), 3\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    sources = [f"mine:{name}" for name in ("function", "factory", "Plain", "Built", "instance")]
    for source in [*sources, lambda _: [0.5, 0]]:
        assert list(make_agent(source, env).predict(np.zeros(32))[0]) == [0.5, 0]
    for source, message in [
        ("mine:number", "no predict method"),
        ("mine:absent", "no attribute 'absent'"),
        ("absent:x", "No module named 'absent'"),
        ("lqrr", "unknown agent 'lqrr'; give one of constant, glideslope, lqr, "),
        (tmp_path, "has no policy.npz"),
    ]:
        with pytest.raises(ValueError, match=message):
            make_agent(source, env)


@pytest.mark.parametrize(("algorithm", "small"), [(PPO, {"n_steps": 8}), (TD3, {"buffer_size": 8})])
def test_a_zip_loads_with_the_normalisation_beside_it(env, tmp_path, algorithm, small):
    normalised = VecNormalize(make_vec_env(8, seed=0))
    normalised.reset()
    model, seen = algorithm("MlpPolicy", normalised, **small), env.reset(seed=0)[0]
    model.save(tmp_path / "model")
    for expected in (seen, normalised.normalize_obs(seen)):
        action = make_agent(tmp_path / "model.zip", env).predict(seen, deterministic=True)[0]
        np.testing.assert_array_equal(action, model.predict(expected, deterministic=True)[0])
        normalised.save(tmp_path / "vecnormalize.pkl")


def test_a_zip_for_another_environment_is_refused(env, tmp_path):
    PPO("MlpPolicy", "Pendulum-v1").save(tmp_path / "other")
    with pytest.raises(ValueError, match=r"shape \(3,\).*needs \(32,\)"):
        make_agent(tmp_path / "other.zip", env)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda a: {"weight0": a["weight0"][:, :8]}, "must map 32 observations to 2 actions"),
        (lambda a: {"bias0": a["bias0"] * np.nan}, "not finite"),
        (lambda a: {"bias0": np.array([print], object)}, "damaged"),
        (lambda a: {"header": str(a["header"]).replace('version": 1', 'version": 9')}, "upgrade"),
    ],
)
def test_a_bad_weight_file_is_refused(env, tmp_path, change, message):
    with np.load(WEIGHTS / "ppo-leaning.npz") as file:
        arrays = dict(file)
    np.savez(tmp_path / "bad.npz", **arrays | change(arrays))
    with pytest.raises(ValueError, match=message):
        make_agent(tmp_path / "bad.npz", env)


def test_a_pickle_or_a_cut_file_is_refused(env, tmp_path):
    for data in (pickle.dumps(print), (WEIGHTS / "ppo.npz").read_bytes()[:3000], b""):
        (tmp_path / "bad.npz").write_bytes(data)
        with pytest.raises(ValueError, match="damaged"):
            make_agent(tmp_path / "bad.npz", env)


def test_another_policy_period_gets_a_warning():
    with pytest.warns(UserWarning, match="policy period of 1 s"):
        make_agent("ppo", gym.make("CubeSatDock-v0", policy_period=2.0))
