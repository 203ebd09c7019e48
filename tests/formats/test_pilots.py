"""Stored pilots and their runs. The samples in `v2` must never be rewritten."""

import shutil
from pathlib import Path

import gymnasium as gym
import pytest

from rtvcbf_gym import make_agent
from tests.helpers import acting, episode

SAMPLES = Path(__file__).parent / "v2"


@pytest.mark.parametrize("name", ["pilot.npz", "pilot.zip"])
def test_a_stored_pilot_acts_as_it_did_when_it_was_stored_and_docks_with_no_shield(name):
    env = gym.make("CubeSatDock-v0", scenario="paper", theta=0.5)
    agent = make_agent(SAMPLES / name, env)
    seen = env.reset(seed=0, options={"state": [-6.5, 0.1, 0.03, -0.004]})[0]
    assert acting(agent)(seen) == pytest.approx([0.1932391, 0.1205108], abs=1e-6)
    assert episode(env, acting(agent))[-1]["outcome"] == "docked"


def test_an_unfinished_run_of_a_pilot_resumes(cli, tmp_path):
    folder = shutil.copytree(SAMPLES / "run", tmp_path / "run")
    before = (folder / "progress.csv").read_text()
    assert cli("train --resume --out run")[0] == 0
    after = (folder / "progress.csv").read_text()
    assert after.startswith(before) and after.splitlines()[-1].startswith("49152,")
