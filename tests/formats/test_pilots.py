"""Stored pilots and their runs. The samples in `v2` and `v3` must never be rewritten."""

import shutil
from pathlib import Path

import gymnasium as gym
import pytest

from rtvcbf_gym import make_agent
from tests.helpers import acting, episode

SAMPLES = Path(__file__).parent / "v2"
SPATIAL = SAMPLES.with_name("v3")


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


@pytest.mark.parametrize(
    ("name", "action"),
    [
        ("pilot.npz", [2.849410e-3, 7.771059e-3, -1.268375e-3]),
        ("pilot.zip", [-5.117726e-5, -9.986466e-6, 6.779430e-5]),
    ],
)
def test_a_stored_3d_pilot_acts_as_it_did_when_it_was_stored(name, action):
    env = gym.make("CubeSatDock3D-v0", navigation_error="none")
    seen = env.reset(seed=0, options={"state": [-8.9, 0.3, -0.2, 0.05, 0.004, -0.003]})[0]
    assert acting(make_agent(SPATIAL / name, env))(seen) == pytest.approx(action, rel=1e-4)


@pytest.mark.parametrize("version", ["v3", "v4"])
def test_an_unfinished_3d_run_resumes_with_its_navigation_error(cli, tmp_path, version):
    folder = shutil.copytree(SPATIAL.with_name(version) / "run", tmp_path / "run")
    before = (folder / "progress.csv").read_text()
    assert cli("train --resume --out run --navigation-error bias")[0] == 0
    after = (folder / "progress.csv").read_text()
    assert after.startswith(before) and after.splitlines()[-1].startswith("512,")
