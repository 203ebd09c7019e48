import re

import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecFrameStack, VecNormalize

from rtvcbf_gym import make_agent
from rtvcbf_gym.agents.loading import AGENTS, SPATIAL, WEIGHTS, fingerprint
from rtvcbf_gym.agents.network import NetworkAgent
from rtvcbf_gym.sb3 import make_vec_env

SMALL = {"n_steps": 4, "batch_size": 8, "n_epochs": 1, "policy_kwargs": {"net_arch": []}}


@pytest.fixture(scope="module")
def space():
    return gym.make("CubeSatDock3D-v0")


@pytest.fixture(scope="module")
def plane():
    return gym.make("CubeSatDock-v0")


@pytest.mark.parametrize("name", SPATIAL)
def test_a_built_in_name_gives_its_3d_version(name, space):
    batch = gym.make_vec("CubeSatDock3D-v0", 3)
    seen = batch.reset(seed=0)[0]
    one, many = (
        make_agent(name, space).predict(seen[0])[0],
        make_agent(name, batch).predict(seen)[0],
    )
    assert one in space.action_space and many in batch.action_space
    np.testing.assert_allclose(one, many[0], rtol=1e-6)
    with pytest.raises(ValueError, match=r"shape \(91,\)"):
        make_agent(name, space).predict(np.zeros(32))


def test_a_name_with_no_3d_version_says_so(space):
    for name in set(AGENTS) - set(SPATIAL):
        with pytest.raises(ValueError, match=f"{name} is planar and has no 3-D version"):
            make_agent(name, space)


def test_a_users_function_must_give_three_values(space):
    seen = np.zeros((2, 91))
    assert make_agent(lambda _: [1, 0, 0.5], space).predict(seen)[0].tolist() == [[1, 0, 0.5]] * 2
    with pytest.raises(ValueError, match=r"action must have shape \(3,\)"):
        make_agent(lambda _: [1, 0], space).predict(seen)


@pytest.mark.parametrize("action", ["thrust", "velocity"])
def test_a_3d_zip_flies_behind_its_stack_normalisation_and_loop(action, space, tmp_path):
    plain = make_vec_env(2, seed=0, scenario="field", shield="none", action=action)
    trained = VecNormalize(VecFrameStack(plain, 2))
    model = PPO("MlpPolicy", trained, seed=0, **SMALL).learn(8)
    model.save(tmp_path / "model")
    trained.save(tmp_path / "any_name.pkl")
    seen = space.reset(seed=0)[0]
    expected = model.predict(trained.normalize_obs(np.r_[0 * seen, seen]), deterministic=True)[0]
    if action == "velocity":  # The loop's default speed and gain, on a 4 kg craft with 0.3 N.
        expected = (0.15 * expected - 0.1 * seen[3:6]) * -np.expm1(-0.1) * 4.0 / 0.3
    flown = make_agent(tmp_path / "model.zip", space).predict(seen, deterministic=True)[0]
    np.testing.assert_allclose(flown, expected, rtol=1e-4)
    assert fingerprint(str(tmp_path / "model.zip"))


def test_a_policy_for_the_other_dimensions_is_refused_by_name(space, plane, tmp_path):
    flat, deep = (PPO("MlpPolicy", env, **SMALL | {"n_steps": 8}) for env in (plane, space))
    flat.save(tmp_path / "flat.zip")
    deep.save(tmp_path / "deep.zip")
    network = NetworkAgent([np.zeros((3, 91))], [np.ones(3)], "tanh", "clip", 0.5, 1.0, None, 3)
    network.save(tmp_path / "deep.npz")
    assert make_agent(tmp_path / "deep.npz", space).predict(np.ones(91))[0].tolist() == [0.5] * 3
    files = [WEIGHTS / "ppo.npz", WEIGHTS / "ppo-leaning.npz", tmp_path / "flat.zip"]
    for source in [*files, flat, make_agent("lqr", plane)]:
        with pytest.raises(ValueError, match=re.escape(f"{source} is a planar policy, and this")):
            make_agent(source, space)
    for source in [tmp_path / "deep.zip", tmp_path / "deep.npz", deep, make_agent("lqr", space)]:
        with pytest.raises(ValueError, match=re.escape(f"{source} is a 3-D policy, and this")):
            make_agent(source, plane)
