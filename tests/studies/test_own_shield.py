"""A user's shield in the studies."""

import json
import sys

import pytest

from tests.helpers import ROOT, table

SOURCE = """
import os, types

class Half:
    def __init__(self, scenario, theta):
        self.share = float(os.environ.get("SHARE", 0.5))

    def reset(self):
        pass

    def step(self, time, estimate, command, debris):
        if os.path.exists("broken") and time > 2.05 and self.share:
            raise RuntimeError("no answer")
        return self.share * command

class Liar(Half):
    def step(self, time, estimate, command, debris):
        return types.SimpleNamespace(u=command, certified=True)
"""
SHORT = f"--scenario {ROOT / 'tests/studies/short.toml'} --workers 1"
COMPARE = f"compare {SHORT} --agents lqr --shields none,own:Half --thetas 0.5 --episodes 4 --out c"
AUDIT = f"audit {SHORT} --thetas 0.5 --episodes 35 --generations 0 --recheck 2 --out a"

pytestmark = pytest.mark.filterwarnings("default")


@pytest.fixture(autouse=True)
def module(tmp_path, monkeypatch):
    (tmp_path / "own.py").write_text(SOURCE)
    monkeypatch.syspath_prepend(tmp_path)
    yield
    sys.modules.pop("own", None)


def test_a_comparison_gives_it_our_figures_and_pictures_its_safety_and_price(cli, tmp_path):
    status, out, errors = cli(f"{COMPARE} --shields none,guarded,own:Half --alpha 0.3 --workers 2")
    assert status == 0 and "warning" not in errors
    assert "A call of own:Half took" in out and "It claims no certificate" in out
    *_, own = rows = table(tmp_path / "c/summary.csv")
    assert [bool(row["call_seconds"]) for row in rows] == [False, False, True]
    assert (own["shield"], own["intervened_share"]) == ("own:Half", "1")
    assert own["uncertified_share"] == "1"

    prices = {row["shield"]: row for row in table(tmp_path / "c/safety-and-price.csv")}
    assert prices["guarded"]["harm_rate"] == "0" and float(prices["own:Half"]["harm_rate"]) > 0.0
    assert float(prices["own:Half"]["correction_mean"]) > 0.0
    for folder, alpha in (("2-guarded", 0.3), ("3-own.Half", 0.5)):
        case = json.loads((tmp_path / f"c/audits/{folder}/worst-case.json").read_text())
        assert case["setup"]["alpha"] == alpha
    assert "Safety against hostile pilots" in (tmp_path / "c/report.html").read_text("utf-8")


def test_alpha_changes_our_flights_and_no_others(cli, tmp_path, no_figures):
    for alpha in (0.5, 0.05):
        cli(f"{COMPARE} --shields rtvcbf,own:Half --no-hostile --alpha {alpha} --out {alpha}")
    usual, slow = (table(tmp_path / f"{alpha}/summary.csv") for alpha in (0.5, 0.05))
    assert [a["return_mean"] == b["return_mean"] for a, b in zip(usual, slow, strict=True)] == [
        False, True,
    ]  # fmt: skip


def test_a_failure_stops_the_run_and_keeps_what_was_finished(cli, tmp_path, no_figures):
    (tmp_path / "broken").touch()
    status, _, errors = cli(COMPARE)
    assert status == 2 and "Finished work is kept" in errors
    assert (
        "shield 'own:Half' failed on seed 0 at t = 2.1 s: RuntimeError: no answer (own.py" in errors
    )
    assert [path.name for path in (tmp_path / "c/cells").iterdir()] == ["0000-0000.npz"]
    assert "failed on the audit's seed 0 at t = 2.1 s" in cli(f"{AUDIT} --shield own:Half")[2]
    (tmp_path / "broken").unlink()
    assert cli(f"{COMPARE} --resume")[0] == 0


@pytest.mark.parametrize("change", ["its file", "a variable"])
def test_two_versions_of_a_shield_are_never_mixed(cli, tmp_path, monkeypatch, no_figures, change):
    line = f"{COMPARE} --thetas 0.3,0.5"
    cli(line)
    before = table(tmp_path / "c/summary.csv")
    (tmp_path / "c/cells/0003-0000.npz").unlink()
    if change == "its file":
        (tmp_path / "own.py").write_text(SOURCE.replace("0.5", "0.125"))
        del sys.modules["own"]
    else:
        monkeypatch.setenv("SHARE", "0.125")
    assert "'own:Half' changed since" in cli(f"{line} --resume")[2]
    assert cli(f"{line} --resume --refly")[0] == 0
    after = table(tmp_path / "c/summary.csv")
    same = [a["return_mean"] == b["return_mean"] for a, b in zip(before, after, strict=True)]
    assert same == [True, True, False, False] and (tmp_path / "c/earlier/audits").is_dir()


def test_the_audit_shows_a_false_claim_and_replays_it(cli, tmp_path):
    status, out, _ = cli(f"{AUDIT} --shield own:Liar")
    report = json.loads((tmp_path / "a/audit.json").read_text())
    harmed = report["total"]["violations"] + report["total"]["hard_contacts"]
    assert status == 1 and harmed > 0 and report["total"]["lost_certificates"] == harmed
    assert f"FALSE CLAIMS: {harmed} came to harm" in " ".join(out.split())
    assert report["recheck"]["largest_gap"] < 1e-8
    status, out, _ = cli("audit --replay a/worst-case.json")
    assert status == 1 and f"ended as {report['worst']['outcome']}" in out


def test_onboard_shields_claims_hold(cli):
    status, out, _ = cli(f"{AUDIT} --shield rtvcbf_gym:OnboardShield")
    assert status == 0 and "claimed a certificate in 35 episodes, and lost it in 0" in out


def test_an_audit_flies_an_agent_in_place_of_the_hostile_policies(cli, tmp_path):
    (tmp_path / "idle.py").write_text("def fly(observation):\n    return [0.0, 0.0]\n")
    status, out, _ = cli(f"{AUDIT} --shield none --agent idle:fly --generations 1")
    report = json.loads((tmp_path / "a/audit.json").read_text())
    assert status == 0 and list(report["by_policy"]) == ["idle:fly", "search"]
    assert not any(map(any, json.loads((tmp_path / "a/worst-case.json").read_text())["actions"]))
    assert "Under idle:fly" in out


def test_the_benchmark_flies_it_in_the_guards_place_and_says_so(cli, tmp_path):
    part = "--tasks random --thetas 0.75 --episodes 3 --workers 1 --out b.json"
    status, out, _ = cli(f"benchmark lqr-fast --shield own:Half {part}")
    assert status == 0 and "ANOTHER SHIELD" in out and "A call of own:Half" in out
    stored = json.loads((tmp_path / "b.json").read_text())
    assert [cell["shield"] for cell in stored["cells"]] == [stored["shield"], "none"]
    assert "> own:Half" in cli("benchmark --show b.json")[1]


def test_evaluate_and_record_take_it(cli, tmp_path):
    scenario = SHORT.removesuffix(" --workers 1")
    assert "lqr under own:Half" in cli(f"evaluate lqr --shield own:Half --episodes 2 {SHORT}")[1]
    assert cli(f"record --agent lqr --shield own:Liar --speed 1000 {scenario} --out f.gif")[0] == 0
