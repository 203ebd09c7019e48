"""Each table's counts, against a plain count over the `info` of single environments."""

import json
import re
from collections import Counter

import gymnasium as gym
import numpy as np
import pytest

from rtvcbf_gym import Scenario, make_agent
from rtvcbf_gym.envs.fleet import Fleet
from rtvcbf_gym.envs.info import copy_infos
from rtvcbf_gym.studies.audit import attack
from rtvcbf_gym.studies.benchmark.protocol import FIRST_SEED, TASKS
from rtvcbf_gym.training import monitor
from rtvcbf_gym.training.environment import TrainingEnv
from tests.helpers import ROOT, acting, table

pytestmark = pytest.mark.filterwarnings("ignore:at theta")

# Clusters are seen late, and some starts are too fast to certify, so that every count has cases.
ROUGH = (ROOT / "tests/studies/short-field.toml").read_text()
ROUGH = ROUGH.replace("[navigation]", "[navigation]\ndetection_range = 0.15")
ROUGH = ROUGH.replace("[start]", "[start]\nvx = [0.0, 0.4]").replace("= 70.0", "= 40.0")
FAILED = ("debris", "los", "hard_contact")


def recount(start, infos, further):
    """One episode, from its reset's and its steps' infos, and those of the craft flying on."""
    counts = Counter(steps=len(infos), certified_start=int(start.get("shield_certified", False)))
    had_one = counts["certified_start"]
    for info in infos:
        why = info.get("shield_certificate", "no_guard")
        had_one |= why == "certified" or (why == "model_mismatch" and info["outcome"] in FAILED)
        counts["intervened_steps"] += info.get("shield_intervened", False)
        counts[f"{info.get('shield_status')}_steps"] += 1
        counts["uncertified_steps"] += why != "certified"
        counts["new_debris_steps"] += why == "new_debris"
        counts["lost_steps"] += had_one and why not in ("certified", "new_debris")
    least = min(min(info["clearance_debris"], info["clearance_los"]) for info in further)
    counts[infos[-1]["outcome"]] = 1
    counts["violation"], counts["deep"] = any(info["cost"] for info in infos), least < -1e-3
    return counts


def flown(agent, seed, **keywords):
    flights = []
    for ends in (True, False):
        n = "3D" * (keywords["scenario"].dimensions == 3)
        env = gym.make(f"CubeSatDock{n}Shielded-v0", terminate_on_violation=ends, **keywords)
        (seen, start), policy, infos = env.reset(seed=seed), acting(make_agent(agent, env)), []
        while not infos or infos[-1]["outcome"] == "running":
            seen, *_, info = env.step(policy(seen))
            infos.append(info)
        flights.append(infos)
        if not infos[-1]["cost"]:
            break
    return recount(start, flights[0], flights[-1])


def assert_summed(summary, episodes):
    def share(key):
        return sum(e[key] > 0 for e in episodes) / len(episodes)

    same = ("violation", "deep", "hard_contact", "out_of_range", "timeout")
    rates = {"docking": "docked", "lost": "lost_steps", "new_debris": "new_debris_steps"}
    expected = {f"{k}_rate": share(v) for k, v in (rates | {k: k for k in same}).items()}
    for kind in ("intervened", "uncertified", "infeasible_joint", "infeasible_thrust"):
        steps = sum(e[f"{kind}_steps"] for e in episodes)
        expected[f"{kind}_share"] = steps / sum(e["steps"] for e in episodes)
    expected["episodes"] = len(episodes)
    assert {key: float(summary[key]) for key in expected} == pytest.approx(expected)


@pytest.fixture
def rough(tmp_path):
    (tmp_path / "rough.toml").write_text(ROUGH)
    return Scenario.load(tmp_path / "rough.toml")


def test_a_comparisons_files_report_and_summary(cli, tmp_path, rough, no_figures):
    line = "--scenario rough.toml --episodes 12 --workers 1"
    out = cli(f"compare --agents constant --shields rtvcbf,guarded --thetas 0,0.6 {line} --out c")[
        1
    ]
    cells = {}
    for row in table(tmp_path / "c/mismatch.csv"):
        cell = row["shield"], float(row["theta"]), float(row["assumed_theta"])
        keywords = dict(zip(("shield", "theta", "shield_theta"), cell, strict=True))
        cells[cell] = [flown("constant", seed, scenario=rough, **keywords) for seed in range(12)]
        assert_summed(row, cells[cell])
    assert any(e["lost_steps"] for e in cells["guarded", 0.6, 0])
    matched = {cell[:2]: episodes for cell, episodes in cells.items() if cell[1] == cell[2]}
    for row in table(tmp_path / "c/summary.csv"):
        assert_summed(row, matched[row["shield"], float(row["theta"])])
    for row in table(tmp_path / "c/episodes.csv"):
        counts = matched[row["shield"], float(row["theta"])][int(row["seed"])]
        keys = [key for key in row if key.endswith(("steps", "_start"))]
        assert [int(row[key]) for key in keys] == [counts[key] for key in keys]

    guarded, out = matched["guarded", 0] + matched["guarded", 0.6], " ".join(out.split())
    late, starts = (sum(e[k] > 0 for e in guarded) for k in ("new_debris_steps", "certified_start"))
    assert late and f"In {late} of the 24 guarded episodes, a newly detected" in out
    assert 0 < starts < 24 and f" {24 - starts} guarded episodes, at θ" in out
    card = (tmp_path / "c/report.html").read_text("utf-8").split('">guarded\n')[1].split("</div")[0]
    sums = [sum(e[key] for e in guarded) for key in ("violation", "deep", "hard_contact", "docked")]
    assert [*map(int, re.findall(r"\d+(?! mm)", card))] == [sums[0], 24, *sums[1:]]

    out = cli(f"evaluate constant --theta 0.6 {line}")[1]
    steps, corrected = (sum(e[k] for e in guarded[12:]) for k in ("steps", "intervened_steps"))
    violated = sum(e["violation"] for e in guarded[12:])
    for label, share in [("corrected", corrected / steps), ("violated", violated / 12)]:
        assert float(re.search(rf"{label} % +([\d.]+)", out)[1]) == round(100 * share, 1)


def test_a_benchmarks_result(cli, tmp_path):
    cli("benchmark constant --tasks field-late --thetas 0.5 --episodes 3 --workers 1 --out a.json")
    for cell in json.loads((tmp_path / "a.json").read_text())["cells"]:
        keywords = {
            "scenario": TASKS["field-late"].scenario,
            "shield": cell["shield"],
            "theta": 0.5,
        }
        episodes = [flown("constant", FIRST_SEED + i, **keywords) for i in range(3)]
        assert_summed(cell["figures"], episodes)
        for key in ("steps", "intervened_steps", "uncertified_steps"):
            assert cell["episodes"][key] == [counts[key] for counts in episodes]


@pytest.mark.parametrize(("assumed", "is_broken"), [(0.6, False), (0.0, True)])
def test_an_audits_counts_and_its_verdict(cli, tmp_path, rough, monkeypatch, assumed, is_broken):
    episodes, finding = [], attack._Flight.finding

    def replayed(setup, values, actions, ends):
        fleet = Fleet(1, vars(setup) | {"terminate_on_violation": ends, "info": "default"})
        fleet.start_from(values[None])
        infos = copy_infos(fleet.simulation, True)
        for action in actions:
            if infos[-1]["outcome"] == "running":
                fleet.step(action[None])
                infos += copy_infos(fleet.simulation, True)
        return infos

    def recorded(flight, one, copies):
        for i in copies:
            record = one.setup, flight.values[i], flight.actions[:, i]
            start, *infos = replayed(*record, True)
            episodes.append(recount(start, infos, replayed(*record, False)[1:]))
        return finding(flight, one, copies)

    monkeypatch.setattr(attack._Flight, "finding", recorded)
    line = f"audit --scenario rough.toml --theta 0.6 --assumed-theta {assumed} --episodes 30"
    status, out, _ = cli(f"{line} --generations 0 --recheck 1 --workers 1 --out a")
    failed = [e for e in episodes if any(e[outcome] for outcome in FAILED)]
    names = {
        "episodes": "steps",
        "violations": "violation",
        "deep_violations": "deep",
        "hard_contacts": "hard_contact",
        "uncertified_episodes": "uncertified_steps",
        "lost_certificates": "lost_steps",
        "new_debris_episodes": "new_debris_steps",
    }
    expected = {name: sum(e[key] > 0 for e in episodes) for name, key in names.items()}
    expected["uncertified_starts"] = sum(not e["certified_start"] for e in episodes)
    expected["certified_episodes"] = sum(
        e["lost_steps"] > 0 or e["uncertified_steps"] < e["steps"] for e in episodes
    )
    expected["uncovered_failures"] = sum(not e["lost_steps"] for e in failed)
    report = json.loads((tmp_path / "a/audit.json").read_text())
    for group in ("by_theta", "by_policy", "by_navigation_error"):
        rows = report[group].values()
        assert {name: sum(row[name] for row in rows) for name in attack.COUNTS} == expected
    assert all(expected.items() <= report[row].items() for row in ("total", "sampled"))
    assert failed and any(e["lost_steps"] for e in failed) == is_broken
    assert (status, "BROKEN" in out, "No promise" in out) == (is_broken, is_broken, not is_broken)


@pytest.mark.parametrize("action", ["velocity", "thrust"])
def test_a_runs_progress(cli, tmp_path, rough, monkeypatch, action):
    infos, fly = [], TrainingEnv.fly

    def recorded(env, thrust):
        before, paid = copy_infos(env.fleet.simulation, True), fly(env, thrust)
        pairs = zip(before, copy_infos(env.fleet.simulation, True), strict=True)
        infos.extend(now for was, now in pairs if was["outcome"] == "running")
        return paid

    monkeypatch.setattr(TrainingEnv, "fly", recorded)
    monkeypatch.setattr(monitor, "SOLO_EPISODES", 1)
    line = f"train --scenario rough.toml --action {action} --steps 512 --set n_envs=8"
    assert cli(f"{line} --set n_steps=64 --set batch_size=512 --set n_epochs=1 --out r")[0] == 0
    (row,) = table(tmp_path / "r/progress.csv")
    ends = [info["outcome"] for info in infos if info["outcome"] != "running"]
    expected = {
        "steps": 512,
        "environment_steps": len(infos),
        "episodes": len(ends),
        "violations": ends.count("debris") + ends.count("los"),
        "hard_contacts": ends.count("hard_contact"),
        "docking_rate": ends.count("docked") / len(ends),
        "mean_time": np.mean([info["time"] for info in infos if info["outcome"] != "running"]),
        "interventions": sum(info["shield_intervened"] for info in infos),
        "infeasible_steps": sum(not info["shield_feasible"] for info in infos),
        "uncertified_steps": sum(not info["shield_certified"] for info in infos),
    }
    assert {key: float(row[key]) for key in expected} == pytest.approx(expected)
    assert expected["interventions"] and (len(infos) > 512) == (action == "velocity")
