import json
import shutil

import numpy as np
import pytest
from scipy import stats

from rtvcbf_gym import Scenario
from rtvcbf_gym.envs.fleet import Fleet
from rtvcbf_gym.scenario.loading import EXAMPLES
from rtvcbf_gym.studies.audit import (
    SEARCH,
    Attack,
    AuditSettings,
    attacks,
    audit,
    describe,
    run_attack,
)
from rtvcbf_gym.studies.audit.attack import batches, run_batch
from rtvcbf_gym.studies.common.parallel import Workers
from rtvcbf_gym.studies.common.rollout import clearance_of, fly
from tests.helpers import ROOT

SHORT = ROOT / "tests/studies/short.toml"


def report(folder):
    return json.loads((folder / "audit.json").read_text())


def test_the_guard_holds_and_an_independent_integrator_agrees(cli, tmp_path):
    line = "audit --episodes 3500 --generations 2 --recheck 4 --workers 1 --out a --scenario"
    status, out, _ = cli(line, SHORT)
    found = report(tmp_path / "a")
    assert status == 0 and "No violation found" in out
    assert found["total"]["violations"] == found["total"]["hard_contacts"] == 0
    assert found["total"]["uncertified_episodes"] == 0
    assert found["sampled"]["episodes"] == 3500
    assert found["sampled"]["failure_rate_bound"] == pytest.approx(1 - 0.05 ** (1 / 3500))
    assert 0 < found["total"]["least_clearance"] == found["worst"]["clearance"] < 1e-3
    assert found["recheck"]["largest_gap"] < 1e-6
    assert found["recheck"]["least_clearance"] == pytest.approx(
        found["worst"]["clearance"], abs=1e-6
    )
    assert cli("audit --replay a/worst-case.json")[0] == 0


@pytest.mark.parametrize("shield", ["rtvcbf", "tvcbf"])
def test_the_papers_shields_break_and_the_worst_case_replays(cli, tmp_path, shield):
    status, out, _ = cli(
        f"audit --shield {shield} --episodes 350 --generations 1 --workers 1 --out a --scenario",
        SHORT,
    )
    found = report(tmp_path / "a")
    assert status == 1 and "BROKEN" in out
    assert found["sampled"]["violations"] > 35 and found["recheck"]["least_clearance"] < 0
    assert max(map(len, out.splitlines())) <= 100 and len(out.splitlines()) <= 30
    total, sampled = found["total"], found["sampled"]
    assert 0 < total["deep_violations"] < total["violations"]
    assert total["deepest"] >= found["worst"]["depth"] >= -total["least_clearance"]
    interval = stats.binomtest(sampled["deep_violations"], 350).proportion_ci()
    assert (sampled["deep_low"], sampled["deep_high"]) == pytest.approx(interval)
    status, out, _ = cli("audit --replay a/worst-case.json")
    out = " ".join(out.split())
    assert status == 1 and f"{1e3 * found['total']['least_clearance']:+.4f} mm" in out
    assert found["worst"]["outcome"] in cli("record --case a/worst-case.json --speed 200")[1]


def test_a_cases_depth_is_what_the_audit_measured_and_what_flying_its_actions_on_gives():
    setup = AuditSettings(shield="rtvcbf").setup(0.75, "anti-brake")
    finding = run_attack(Attack(setup, "ram-debris", 1, (0, 3)))
    case = finding.worst
    fleet = Fleet(1, vars(setup) | {"terminate_on_violation": False})
    fleet.start_from(case.values[None])
    depth = -clearance_of(fly(fleet, case.policy_function()).columns())[0]
    assert finding.depths.tolist() == [depth] == [describe(case)["depth"]]
    assert depth > -finding.least_clearance > 0


def test_a_guard_that_assumes_too_little_is_caught(cli):
    line = "audit --theta 0.9 --assumed-theta 0.3 --episodes 140 --generations 0 --recheck 0"
    assert cli(line, "--workers", 1, "--scenario", SHORT)[0] == 1


def test_the_optimiser_finds_worse_cases_than_its_first_random_guesses():
    setup = AuditSettings(shield="rtvcbf").setup(0.5, "anti-brake")
    first, later = (run_attack(Attack(setup, SEARCH, n, (0, 0))).least_clearance for n in (1, 12))
    assert later < first < 0


def test_the_result_does_not_depend_on_the_number_of_workers():
    settings = AuditSettings(
        shield="rtvcbf",
        thetas=(0.5,),
        episodes=70,
        generations=2,
        rechecked=0,
        scenario=Scenario.load(SHORT),
    )
    assert audit(settings, Workers(1)).report == audit(settings, Workers(2)).report


@pytest.mark.parametrize("example", sorted(path.stem for path in EXAMPLES.glob("*.toml")))
def test_the_guard_holds_on_each_shipped_example(cli, tmp_path, example):
    long = ("far-approach", "cubesat", "servicer", "capsule")
    sizes = dict.fromkeys(long, "0.1 --episodes 10 --policy-period 10")
    sizes["v-bar"] = "0.5 --episodes 60"
    size = sizes.get(example, "0.5,0.9 --episodes 140")
    line = f"audit --scenario {example} --thetas {size} --generations 0 --recheck 0"
    assert cli(line, "--workers", 1, "--out", "a")[0] == 0
    assert report(tmp_path / "a")["total"]["uncertified_episodes"] == 0


def test_attacks_that_share_a_batch_find_what_they_would_alone():
    scenario = Scenario.load(SHORT)
    settings = AuditSettings("rtvcbf", (0.3, 0.9), episodes=140, generations=0, scenario=scenario)
    batch = batches(attacks(settings))[0]
    assert len(batch) == 7 * 2
    for attack, shared in zip(batch, run_batch(batch), strict=True):
        alone = run_attack(attack)
        assert shared[:3] == alone[:3] and shared.worst.setup == attack.setup
        np.testing.assert_array_equal(shared.worst.actions, alone.worst.actions)


@pytest.mark.filterwarnings("default")
def test_a_stopped_audit_resumes_to_the_same_report(cli, tmp_path, monkeypatch):
    shutil.copy(SHORT, tmp_path)
    line = "audit --shield rtvcbf --scenario short.toml --thetas 0.5 --episodes 70 --generations 0"
    line += " --recheck 0 --workers 1 --out"
    whole, flown = cli(line, "whole"), []

    def stopping(batch):
        flown.append(batch)
        if len(flown) == 4:
            raise KeyboardInterrupt
        return run_batch(batch)

    monkeypatch.setattr("rtvcbf_gym.studies.audit.run.run_batch", stopping)
    assert cli(line, "a")[0] == 130
    (tmp_path / "a/findings/00000.npz").write_bytes(b"damaged")
    assert "add --resume" in cli(line, "a")[2]
    assert "seed was 0 and is now 1" in cli(line, "a", "--resume", "--seed", 1)[2]
    shutil.copytree(tmp_path / "a", tmp_path / "older")
    for _ in range(2):  # The second time, it is finished.
        assert cli(line, "a", "--resume")[:2] == (1, whole[1].replace("whole/", "a/"))
        assert len(flown) == 4 + 3
    assert report(tmp_path / "a") == report(tmp_path / "whole")
    assert {path.name for path in (tmp_path / "a").iterdir()} == {"audit.json", "worst-case.json"}

    monkeypatch.setattr("rtvcbf_gym.studies.audit.store.code_digest", lambda: "other")
    assert "another version" in cli(line, "a", "--resume")[2] and len(flown) == 4 + 3
    assert "starts again" in cli(line, "older", "--resume")[2] and len(flown) == 4 + 3 + 5
    assert report(tmp_path / "older")["total"] == report(tmp_path / "whole")["total"]
    assert len(list(tmp_path.glob("older/earlier/findings/*.npz"))) == 3
