"""The commands in three dimensions, with errors of navigation."""

import json
import shutil
import sys

import gymnasium as gym
import numpy as np
import pytest
from PIL import Image

from experiments import missions
from rtvcbf_gym import Scenario
from rtvcbf_gym.studies.audit import Attack, AuditSettings, hostile, run_attack
from rtvcbf_gym.studies.common.parallel import Workers
from rtvcbf_gym.studies.common.rollout import clusters_of, fly, started_fleet
from rtvcbf_gym.studies.compare import CompareSettings, compare
from rtvcbf_gym.studies.compare.paths import trajectories
from tests.helpers import ROOT, column, episode, table

SHORT = ROOT / "tests/studies/short-field.toml"
AUDIT = "audit --scenario short-field.toml --thetas 0.5 --workers 1 --out a"
AHEAD = """
import numpy as np

class Ahead:
    def predict(self, obs, **_):
        return np.zeros((*np.shape(obs)[:-1], 3)) + [0.2, 0.0, 0.01], None
"""


@pytest.fixture(autouse=True)
def surroundings(tmp_path, monkeypatch):
    shutil.copy(SHORT, tmp_path)
    (tmp_path / "ahead.py").write_text(AHEAD)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "ahead", raising=False)


def report(folder):
    return json.loads((folder / "a/audit.json").read_text())


def test_the_guard_holds_under_every_kind_of_error(cli, tmp_path):
    status, out, _ = cli(f"{AUDIT} --episodes 200 --generations 1 --recheck 2")
    found = report(tmp_path)
    assert status == 0 and "Certificates lost: 0." in out
    assert found["total"]["uncertified_episodes"] == 0 and found["total"]["episodes"] == 500
    assert list(found["by_navigation_error"]) == ["hostile", "bias", "drifting", "white"]
    assert {"pinch", "spiral", "lunge"} < set(found["by_policy"])
    again = found["recheck"]
    assert again["largest_gap"] < 1e-6 and again["unexplained_force"] < 1e-12
    assert again["least_clearance"] == pytest.approx(found["worst"]["clearance"], abs=1e-6)


def test_the_papers_shield_breaks_and_its_worst_case_replays(cli, tmp_path):
    line = f"{AUDIT} --shield rtvcbf --navigation-error hostile --episodes 90 --generations 0"
    assert cli(line, "--recheck", 0)[0] == 1
    found = report(tmp_path)
    assert all(row["violations"] + row["hard_contacts"] for row in found["by_policy"].values())
    assert found["total"]["lost_certificates"] == 0  # It never had one.
    status, out, _ = cli("audit --replay a/worst-case.json")
    assert status == 1 and f"{1e3 * found['total']['least_clearance']:+.4f} mm" in " ".join(
        out.split()
    )
    assert "hostile errors" in out
    assert found["worst"]["outcome"] in cli("record --case a/worst-case.json --speed 999")[1]


def test_a_plan_that_new_debris_voids_is_counted_apart_from_a_lost_certificate():
    scenario = Scenario.load(SHORT)
    sweep = {"x": -2, "y": 30, "vy": -2, "radius": 20}  # Nothing could dodge it.
    navigation = dict(scenario.navigation) | {"detection_range": 1.0}
    blind = scenario.replace(navigation=navigation, debris=[sweep])

    def counts(scenario, theta, assumed):
        setup = AuditSettings(scenario=scenario, assumed_theta=assumed).setup(theta, "anti-brake")
        return run_attack(Attack(setup, "ram-debris", 30, (0, 0))).counts

    late, wrong = counts(blind, 0.3, None), counts(scenario, 0.9, 0.0)
    assert late["new_debris_episodes"] >= late["uncovered_failures"] == late["violations"] > 0
    assert late["lost_certificates"] == 0
    assert wrong["lost_certificates"] > 0 == wrong["new_debris_episodes"]
    assert wrong["uncovered_failures"] == 0


def test_the_lunge_gets_past_the_guard_to_the_port_and_would_hit_it_hard():
    def outcomes(shield):
        scenario = Scenario.load(SHORT).replace(debris=[], horizon=150.0)
        fleet = started_fleet(range(10), scenario=scenario, shield=shield, theta=0.3)
        policy = hostile.hostile_policy("lunge", fleet, np.random.default_rng(0))
        return fly(fleet, policy).columns()["outcome"].tolist()

    assert outcomes("guarded").count("docked") > 5 and "hard_contact" in outcomes("none")


def test_the_hostile_targets_lie_midway_in_their_gaps():
    scenario = Scenario.load(SHORT)
    fleet = started_fleet(range(5), scenario=scenario)
    aim, (one, other) = hostile.Aim(fleet, np.zeros(5)), clusters_of(fleet).swapaxes(0, 1)

    def gap(point, cluster):
        return np.linalg.norm(point - cluster[:, :3], axis=1) - cluster[:, -2]

    np.testing.assert_allclose(gap(aim.pinch(), one), gap(aim.pinch(), other))
    x, y, z = aim.wedge().T
    to_wall = 0.05 - x * np.tan(np.radians(20)) - np.hypot(y, z - 0.02)
    np.testing.assert_allclose(gap(aim.wedge(), one), to_wall)


@pytest.mark.parametrize("kind", ["bias", "hostile"])
def test_a_compared_episode_is_what_the_single_environment_flies(cli, tmp_path, no_figures, kind):
    line = "compare --scenario short-field.toml --agents ahead:Ahead --shields rtvcbf,guarded"
    line += " --thetas 0.3 --episodes 2 --workers 1 --out c"
    assert f"navigation error {kind}" in cli(line, "--navigation-error", kind)[1]
    for row in table(tmp_path / "c/episodes.csv"):
        keywords = {"scenario": SHORT, "shield": row["shield"], "navigation_error": kind}
        env = gym.make("CubeSatDock3DShielded-v0", theta=0.3, **keywords)
        infos = episode(env, lambda _: [0.2, 0.0, 0.01], int(row["seed"]))
        assert row["outcome"] == infos[-1]["outcome"]
        assert float(row["delta_v"]) == pytest.approx(column(infos, "delta_v").sum())
    assert f"navigation_error was '{kind}' and is now 'mixed'" in cli(line, "--resume")[2]


def test_the_report_shows_each_path_from_two_sides_about_the_cones_axis():
    scenario = Scenario.load(SHORT)
    settings = CompareSettings(("ahead:Ahead",), ("none",), (0.5,), 1, scenario=scenario)
    results = compare(settings, None, Workers(1))
    time, _, y, z = results[0].columns["drawn_paths"][0].T
    views = trajectories(settings, results).axes
    for panel, across in zip(views, (y + 0.001 * time, z - 0.02 - 0.0005 * time), strict=True):
        drawn = panel.lines[1].get_ydata()
        np.testing.assert_allclose(drawn, across[: len(drawn)])
    assert views[1].get_xlabel() == "along track (m)"


def test_an_agent_is_scored_and_filmed_at_the_default_theta_of_three_dimensions(cli, tmp_path):
    common = "--scenario short-field.toml --navigation-error white"
    out = cli(f"evaluate ahead:Ahead --episodes 2 --workers 1 {common}")[1]
    assert "navigation error white: 2 seeds at θ = 0.5" in out
    assert cli(f"record --agent ahead:Ahead --speed 600 --out a.gif {common}")[0] == 0
    with Image.open(tmp_path / "a.gif") as film:
        assert film.n_frames > 1


def test_generated_missions_hold_and_a_stopped_audit_of_them_goes_on(tmp_path, monkeypatch):
    monkeypatch.setattr(missions, "EPISODES", 2)
    monkeypatch.setattr(missions, "_searched", lambda _: False)
    missions.run("imperfect", 1, tmp_path / "m", Workers(1))
    stamp = (tmp_path / "m/2000000.json").stat().st_mtime_ns
    total = missions.run("imperfect", 2, tmp_path / "m", Workers(1))
    assert (tmp_path / "m/2000000.json").stat().st_mtime_ns == stamp
    assert [total["by_kind"][f"{n} dimensions"]["episodes"] for n in (2, 3)] == [14, 20]
    assert total["violations"] + total["hard_contacts"] == total["uncovered_failures"]
    assert total["lost_certificates"] == 0
