"""Files as the first release stored them. The samples in `v1` must never be rewritten."""

import json
import shutil
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

from rtvcbf_gym import Scenario, make_agent
from rtvcbf_gym.studies.audit import describe
from rtvcbf_gym.studies.audit.cases import load_case

SAMPLES = Path(__file__).parent / "v1"


@pytest.fixture
def stored(tmp_path):
    return shutil.copytree(SAMPLES, tmp_path, dirs_exist_ok=True)


def test_a_scenario_file_gives_the_scenario_that_was_stored_with_its_run():
    settings = json.loads((SAMPLES / "run/run.json").read_text())["settings"]
    assert Scenario.load(SAMPLES / "mission.toml") == Scenario(**settings["scenario"])


def test_a_policy_acts_as_its_stored_weights_say():
    seen = np.linspace(-1, 1, 32)
    with np.load(SAMPLES / "run/policy.npz") as file:
        hidden = np.tanh(file["weight0"] @ seen + file["bias0"])
        hidden = np.tanh(file["weight1"] @ hidden + file["bias1"])
        expected = file["weight2"] @ hidden + file["bias2"]
    agent = make_agent(SAMPLES / "run", gym.make("CubeSatDock-v0"))
    np.testing.assert_allclose(agent.predict(seen)[0], expected, rtol=1e-6)


def test_an_unfinished_run_resumes(cli, stored):
    before = (stored / "run/progress.csv").read_text()
    assert cli("train --resume --out run")[0] == 0
    after = (stored / "run/progress.csv").read_text()
    assert after.startswith(before) and after.splitlines()[-1].startswith("24576,")


def test_a_comparison_opens_with_its_cells(cli, stored):
    manifest = stored / "comparison/comparison.json"
    manifest.write_text(manifest.read_text().replace('"finished": true', '"finished": false'))
    (stored / "comparison/episodes.csv").unlink()
    line = "compare --scenario mission.toml --agents lqr-fast --shields guarded --thetas 0.5"
    assert cli(f"{line} --episodes 3 --out comparison --resume")[0] == 0
    name = "comparison/episodes.csv"
    assert (stored / name).read_text() == (SAMPLES / name).read_text()


def test_a_case_replays_as_its_audit_described_it():
    worst = json.loads((SAMPLES / "audit/audit.json").read_text())["worst"]
    assert describe(load_case(SAMPLES / "audit/worst-case.json")) == pytest.approx(worst)


def test_a_later_format_is_refused_with_advice(cli, stored):
    for name, line in [
        ("run/run.json", "evaluate run"),
        ("audit/worst-case.json", "audit --replay audit/worst-case.json"),
    ]:
        path = stored / name
        path.write_text(path.read_text().replace('"format_version": 1', '"format_version": 99'))
        status, _, errors = cli(line)
        assert status == 2 and "upgrade rtvcbf-gym" in errors
