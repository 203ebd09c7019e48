"""A stored lidar policy, and stored runs of several seeds. No sample is ever rewritten."""

import shutil
from pathlib import Path

import gymnasium as gym
import pytest

from rtvcbf_gym import make_agent
from tests.helpers import acting, episode, table

SAMPLES = Path(__file__).parent


@pytest.mark.parametrize(
    ("name", "action"),
    [
        ("CubeSatDockLidar-v0", [1.0, 0.642470, 0.112047]),
        ("CubeSatDock3D-v0", [0.106107, 0.0138972, -0.00124305]),
    ],
)
def test_a_stored_lidar_policy_acts_as_it_did_when_it_was_stored_and_docks(name, action):
    env = gym.make(name, navigation_error="none")
    policy = acting(make_agent(SAMPLES / "v4/lidar.npz", env))
    seen = env.reset(seed=0, options={"state": [-8.9, 0.3, -0.2, 0.05, 0.004, -0.003]})[0]
    assert policy(seen) == pytest.approx(action, rel=1e-4)
    assert episode(env, policy)[-1]["outcome"] == "docked"


def test_unfinished_seeds_of_the_lagrangian_learner_resume_with_their_multiplier(cli, tmp_path):
    folder = shutil.copytree(SAMPLES / "v1/seeds", tmp_path / "seeds")
    finished = (folder / "seed-0/policy.npz").read_bytes()
    (before,) = table(folder / "seed-1/progress.csv")
    assert cli("train --resume --workers 1 --out seeds")[0] == 0
    first, last = table(folder / "seed-1/progress.csv")
    assert first == before and last["steps"] == "256"
    assert float(last["multiplier"]) >= float(before["multiplier"]) - 0.3 * 0.05 > 0
    assert (folder / "seed-0/policy.npz").read_bytes() == finished
    assert {row["seed"] for row in table(folder / "runs.csv")} == {"0", "1"}
