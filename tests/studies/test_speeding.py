"""The studies on scenarios with a speed limit, jitter and slow sensors."""

import numpy as np
import pytest

from rtvcbf_gym import Scenario
from rtvcbf_gym.studies.audit import AuditSettings, audit
from rtvcbf_gym.studies.common.parallel import Workers
from tests.helpers import table

LIMITED = """
horizon = 40.0
tick = 0.25
[start]
x = -2.0
[speed_limit]
at_port = 0.05
per_metre = 0.02
[navigation]
period = 0.5
[thrusters]
delay = 0.25
jitter = 0.01
"""


@pytest.fixture
def limited(tmp_path):
    (tmp_path / "limited.toml").write_text(LIMITED)
    return Scenario.load(tmp_path / "limited.toml")


def test_the_guard_keeps_the_limit_in_the_simulation_and_in_an_inertial_frame(limited):
    settings = AuditSettings(thetas=(0.3,), episodes=320, generations=1, scenario=limited)
    verdict = audit(settings, Workers(1))
    total, again = verdict.report["total"], verdict.report["recheck"]
    assert not verdict.broken and total["uncertified_episodes"] == 0
    assert 0.0 < total["least_spare_speed"] < 0.005 and "speeding" in verdict.report["by_policy"]
    assert 0.0 < again["least_spare_speed"] < 0.02
    assert again["largest_gap"] < 1e-7 and again["unexplained_force"] < 1e-12


def test_an_audit_finds_and_replays_an_excess_of_the_papers_filter(cli, limited):
    words = "--shield rtvcbf --thetas 0.3 --episodes 160 --generations 0 --workers 1 --out found"
    status, out, _ = cli(f"audit --scenario limited.toml {words}")
    assert status == 1 and "The speed limit was broken by up to" in out
    status, out, _ = cli("audit --replay found/worst-case.json")
    assert status == 1 and "ended as speed" in out and "Above the speed limit by" in out


def test_a_comparison_counts_speeding_as_a_violation_and_gives_its_size(cli, limited, tmp_path):
    (tmp_path / "rush.py").write_text("def fly(observation):\n    return [0.1, 0.0]\n")
    words = "--shield none --theta 0 --episodes 3 --workers 1 --out rushed"
    status, out, _ = cli(f"evaluate rush:fly --scenario limited.toml {words}")
    assert status == 0 and "3 of the violations broke the speed limit" in out
    rows = table(tmp_path / "rushed/episodes.csv")
    assert {row["outcome"] for row in rows} == {"speed"}
    # Flying on, it reaches the port at sqrt(2 a x), where the limit is 0.05 m/s.
    excess = [float(row["excess_speed"]) for row in rows]
    np.testing.assert_allclose(excess, np.sqrt(2 * 0.0075 * 2.0) - 0.05, rtol=0.02)
    assert table(tmp_path / "rushed/summary.csv")[0]["violation_rate"] == "1"
