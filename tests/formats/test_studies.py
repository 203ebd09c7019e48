"""Stored comparisons, audits and cases. No sample is ever rewritten.

`v1/default-agents` is the first release's comparison of its default agents, `lqr` and `ppo`.
"""

import json
import re
import shutil
from pathlib import Path

import numpy as np
import pytest

from rtvcbf_gym.agents.loading import WEIGHTS
from rtvcbf_gym.studies.audit import describe
from rtvcbf_gym.studies.audit.cases import load_case
from rtvcbf_gym.studies.common.parallel import Workers
from rtvcbf_gym.studies.common.rollout import clusters_of, started_fleet
from rtvcbf_gym.studies.compare import CompareSettings, compare
from tests.helpers import table

SAMPLES = Path(__file__).parent
OLD = SAMPLES / "v1/default-agents"
LINE = "compare --shields none,guarded --thetas 0.75 --episodes 3 --workers 1 --out c --resume"
FIELD = (
    "--thetas",
    0.5,
    "--navigation-error",
    "white",
    "--scenario",
    SAMPLES / "v3/short-field.toml",
)

pytestmark = pytest.mark.filterwarnings("default")


@pytest.fixture(autouse=True)
def no_figures(monkeypatch):
    monkeypatch.setattr("rtvcbf_gym.studies.compare.report.plates", lambda *_: [])


@pytest.fixture
def old(tmp_path):
    return shutil.copytree(OLD, tmp_path / "c")


def unfinish(folder, cell):
    for name in (f"cells/{cell:04d}-0000.npz", "episodes.csv", "summary.csv"):
        (folder / name).unlink()
    edit(folder, '"finished": true', '"finished": false')


def edit(folder, pattern, text):
    manifest = folder / "comparison.json"
    manifest.write_text(re.sub(pattern, text, manifest.read_text()))


def unchanged(folder, sample):
    files = sample.rglob("*.*")
    return all((folder / f.relative_to(sample)).read_bytes() == f.read_bytes() for f in files)


def test_a_finished_comparison_of_version_1_opens_unchanged_with_unknown_depths(cli, old):
    (old / "summary.csv").unlink()
    status, out, _ = cli(LINE)
    assert status == 0 and unchanged(old, OLD)
    assert "ppo\n  (the weights now named ppo-leaning)" in out and "constant" not in out
    assert re.search(r"\n  none +0.75 +0 \[0, 71\] +0 +100 \[29, 100\] +\? +\? ", out)
    assert "deeper than 1 mm: unknown" in (old / "report.html").read_text("utf-8")


def test_an_unfinished_one_goes_on_with_the_weights_that_were_ppo(cli, old):
    unfinish(old, 2)  # ppo with no shield
    for _ in range(2):  # The second time, it is of the latest version.
        status, out, _ = cli(LINE)
        assert status == 0 and "3 of the 12 episodes are kept from an earlier release" in out
    rows = table(old / "episodes.csv")
    for was, now in zip(table(OLD / "episodes.csv"), rows, strict=True):
        if now["format_version"] == "1":
            assert was.items() <= now.items()
            assert now["depth"] == ("" if was["outcome"] in ("los", "debris") else "0")
        elif now["shield"] == "none":
            assert float(now["delta_v"]) == pytest.approx(float(was["delta_v"]))
            assert float(now["depth"]) > 0.01
    assert [row["format_version"] for row in rows[::3]] == list("1444")
    assert json.loads((old / "comparison.json").read_text())["format_version"] == 4


def test_a_shipped_agent_that_was_replaced_is_shown_but_not_mixed_with_its_successor(cli, old):
    edit(old, r'"ppo": "\w+"', '"ppo": "0123456789abcdef"')
    assert "today's agent is another" in cli(LINE)[1]
    (old / "cells/0003-0000.npz").unlink()
    status, _, errors = cli(LINE)
    assert status == 0 and "the episodes of 'ppo' are another version's" in errors
    assert [row["format_version"] for row in table(old / "episodes.csv")[::3]] == list("1444")
    assert table(old / "earlier/episodes.csv") == table(OLD / "episodes.csv")


@pytest.mark.parametrize("factor", [1.0, 1.05])
def test_a_model_that_version_1_flew_otherwise_is_not_mixed(cli, old, monkeypatch, factor):
    shutil.copy(WEIGHTS / "ppo-leaning.npz", old.parent / "p.npz")
    monkeypatch.setattr("rtvcbf_gym.studies.common.flights.applied", lambda *_: ["normalised"])
    edit(old, '"ppo"', '"p.npz"')
    unfinish(old, 3)
    with np.load(old / "cells/0002-0000.npz") as file:
        block = dict(file)
    np.savez(old / "cells/0002-0000.npz", **block | {"delta_v": factor * block["delta_v"]})
    _, out, errors = cli(LINE)
    assert "p.npz\n  (normalised)" in out if factor == 1 else "'p.npz' changed" in errors


def test_a_comparison_of_version_2_gives_its_tables_again(cli, tmp_path):
    folder = shutil.copytree(SAMPLES / "v2/comparison", tmp_path / "c")
    for name in ("episodes.csv", "summary.csv"):
        (folder / name).unlink()
    assert cli(LINE)[0] == 0 and unchanged(folder, SAMPLES / "v2/comparison")


def test_a_case_of_version_2_has_a_depth_and_one_of_version_1_has_none(cli):
    worst = json.loads((SAMPLES / "v2/audit/audit.json").read_text())["worst"]
    assert describe(load_case(SAMPLES / "v2/audit/worst-case.json")) == pytest.approx(worst)
    assert worst["depth"] > -worst["clearance"] > 0
    out = cli("audit --replay", SAMPLES / "v1/audit/worst-case.json")[1]
    assert "Depth: unknown" in " ".join(out.split())


def test_an_unfinished_comparison_of_version_2_goes_on_in_the_latest(cli, tmp_path):
    folder = shutil.copytree(SAMPLES / "v2/comparison", tmp_path / "c")
    (folder / "cells/0001-0000.npz").unlink()
    status, out, _ = cli(LINE)
    assert status == 0 and "3 of the 6 episodes are kept" in out and "no depth" not in out
    before, rows = table(SAMPLES / "v2/comparison/episodes.csv"), table(folder / "episodes.csv")
    assert table(folder / "earlier/episodes.csv") == before and before[0].items() <= rows[0].items()
    added = [(row["format_version"], row["new_debris_steps"], row["lost_steps"]) for row in rows]
    assert added[::3] == [("2", "0", ""), ("4", "0", "0")]
    stored = json.loads((folder / "comparison.json").read_text())
    assert (stored["format_version"], stored["settings"]["navigation_error"]) == (4, "mixed")


def test_the_clusters_that_version_2_drew_are_those_of_its_seeds(tmp_path):
    folder = shutil.copytree(SAMPLES / "v2/comparison", tmp_path / "c")
    settings = CompareSettings(("lqr",), ("none", "guarded"), (0.75,), 3)
    stored = compare(settings, folder, Workers(1), resume=True)[0].columns["drawn_clusters"]
    np.testing.assert_array_equal(stored, clusters_of(started_fleet(range(2))))


@pytest.mark.parametrize("version", ["v3", "v4"])
def test_a_3d_comparison_gives_its_tables_again(cli, tmp_path, version):
    shutil.copytree(SAMPLES / version / "comparison", tmp_path / "c")
    for name in ("episodes.csv", "summary.csv"):
        (tmp_path / "c" / name).unlink()
    status, out, _ = cli(LINE, *FIELD)
    assert status == 0 and unchanged(tmp_path / "c", SAMPLES / version / "comparison")
    assert "today's agent is another" not in out


@pytest.mark.parametrize("how", ["unfinished", "--refly"])
def test_episodes_of_an_earlier_guard_are_set_aside_and_never_mixed_with_new(cli, tmp_path, how):
    sample = SAMPLES / "v3/comparison"
    folder = shutil.copytree(sample, tmp_path / "c")
    assert "another version of the guard; --refly" in cli(LINE, *FIELD)[2]
    if how == "unfinished":
        (folder / "cells/0000-0000.npz").unlink()
    errors = cli(LINE, *FIELD, *[how] * (how == "--refly"))[2]
    assert "another version of the guard, so they are flown again" in errors
    assert cli(LINE, *FIELD, "--agents", "random", "--out", "fresh")[0] == 0
    resumed, fresh = (table(tmp_path / name / "episodes.csv")[3:] for name in ("c", "fresh"))
    assert all(new.items() <= row.items() for row, new in zip(resumed, fresh, strict=True))
    for name in ("episodes.csv", "summary.csv", "cells/0001-0000.npz"):
        assert (folder / "earlier" / name).read_bytes() == (sample / name).read_bytes()
    assert "warning" not in cli(LINE, *FIELD)[2]


@pytest.mark.parametrize(
    ("version", "more"),
    [
        ("v3", "--shield none --navigation-error hostile --scenario v3/short-field.toml"),
        ("v4", "--shield tvcbf --alpha 2 --agent random --scenario v4/timed.toml"),
    ],
)
def test_a_stored_audit_is_shown_again_and_its_case_replays(cli, tmp_path, version, more):
    folder = shutil.copytree(SAMPLES / version / "audit", tmp_path / "a")
    line = "audit --thetas 0.5 --episodes 9 --generations 0 --recheck 1 --out a --resume"
    *options, scenario = more.split()
    assert cli(line, *options, SAMPLES / scenario)[0] == 1
    assert unchanged(folder, SAMPLES / version / "audit")
    worst = json.loads((folder / "audit.json").read_text())["worst"]
    assert describe(load_case(folder / "worst-case.json")) == pytest.approx(worst)


def test_an_earlier_audit_has_nothing_to_resume_and_is_left_alone(cli, tmp_path):
    folder = shutil.copytree(SAMPLES / "v2/audit", tmp_path / "a")
    assert "earlier release's audit, and is finished" in cli("audit --out a --resume")[2]
    assert unchanged(folder, SAMPLES / "v2/audit")
