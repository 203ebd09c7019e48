"""Agents of one 3-D interface, on the other."""

import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3.common.vec_env import DummyVecEnv, VecFrameStack, VecNormalize

from rtvcbf_gym import Scenario, make_agent
from tests.agents.models import trained
from tests.helpers import table

LIDAR, THRUST = "CubeSatDockLidar-v0", "CubeSatDock3D-v0"
ENTRANT = """
def fly(seen):
    return [0.6 - seen[10], -0.4 * max(0.0, seen[6]), seen[12] - seen[15]]

fly.interface = "lidar"
"""


def copies(name=LIDAR):
    return DummyVecEnv([lambda: gym.make(name)] * 2)


@pytest.mark.parametrize("kind", ["plain", "normalised", "stacked", "code"])
def test_a_study_flies_a_lidar_agent_as_the_lidar_ids_do(cli, tmp_path, kind):
    wrap = {"normalised": VecNormalize, "stacked": lambda env: VecFrameStack(env, 2)}
    source, env = "model.zip", wrap.get(kind, lambda env: env)(copies())
    trained(env).save(source)
    if kind == "normalised":
        env.save("vecnormalize.pkl")
    if kind == "code":
        (tmp_path / "entrant.py").write_text(ENTRANT)
        source = "entrant:fly"
    Scenario.load("field").replace(horizon=203.0).save("brief.toml")
    status, out, errors = cli(f"evaluate {source} --scenario brief.toml --episodes 2 --out c")
    assert status == 0 and "lidar interface" in out, errors
    native = gym.make("CubeSatDockLidarShielded-v0", scenario="brief.toml")
    for seed, row in enumerate(table(tmp_path / "c/episodes.csv")):
        agent, state, (seen, _) = make_agent(source, native), None, native.reset(seed=seed)
        delta_v, info = 0.0, {"outcome": "running"}
        while info["outcome"] == "running":
            action, state = agent.predict(seen, state, deterministic=True)
            seen, *_, info = native.step(action)
            delta_v += info["delta_v"]
        assert row["outcome"] == info["outcome"]
        assert float(row["delta_v"]) == pytest.approx(delta_v, rel=1e-4)


def test_on_a_released_id_a_lidar_agent_sees_the_lidar_ids_observation():
    shown = []

    def fly(seen):
        shown.append(seen)
        return [0.5, 0.4, -0.3]

    fly.interface = "lidar"
    ours, theirs = (gym.make(name, policy_period=1.0) for name in (THRUST, LIDAR))
    agent, seen, expected = make_agent(fly, ours), ours.reset(seed=4)[0], theirs.reset(seed=4)[0]
    for _ in range(60):
        seen = ours.step(agent.predict(seen)[0])[0]
        np.testing.assert_allclose(shown[-1], expected, atol=2e-3)
        expected = theirs.step([0.5, 0.4, -0.3])[0]
    assert expected[10:].any()


def test_what_cannot_be_adapted_is_refused(cli):
    trained(copies(THRUST)).save("thrust.zip")
    trained(VecFrameStack(copies(), 2)).save("stacked.zip")
    for source in ("lqr-fast", "mpc", "constant", "thrust.zip"):
        with pytest.raises(ValueError, match="the lidar ids show rays"):
            make_agent(source, gym.make(LIDAR))
    with pytest.raises(ValueError, match="3-D"):
        make_agent("stacked.zip", gym.make("CubeSatDock-v0"))
    env = gym.make(THRUST)
    with pytest.raises(ValueError, match="has a memory"):
        make_agent("stacked.zip", env).predict(env.reset(seed=0)[0])
