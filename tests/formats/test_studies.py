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
from tests.helpers import table

SAMPLES = Path(__file__).parent
OLD = SAMPLES / "v1/default-agents"
LINE = "compare --shields none,guarded --thetas 0.75 --episodes 3 --workers 1 --out c --resume"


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
    for _ in range(2):  # The second time, it is of version 2.
        status, out, _ = cli(LINE)
        assert status == 0 and "9 of the 12 episodes are kept from an earlier release" in out
    rows = table(old / "episodes.csv")
    for was, now in zip(table(OLD / "episodes.csv"), rows, strict=True):
        if now["format_version"] == "1":
            assert was.items() <= now.items()
            assert now["depth"] == ("" if was["outcome"] in ("los", "debris") else "0")
        else:
            assert float(now["delta_v"]) == pytest.approx(float(was["delta_v"]))
            assert float(now["depth"]) > 0.01
    assert [row["format_version"] for row in rows[::3]] == ["1", "1", "2", "1"]
    assert json.loads((old / "comparison.json").read_text())["format_version"] == 2


def test_a_shipped_agent_that_was_replaced_is_shown_but_not_mixed_with_its_successor(cli, old):
    edit(old, r'"ppo": "\w+"', '"ppo": "0123456789abcdef"')
    assert "as an earlier release shipped it" in cli(LINE)[1]
    (old / "cells/0003-0000.npz").unlink()
    assert "'ppo' changed" in cli(LINE)[2]
    assert cli(LINE, "--refly")[0] == 0
    assert [row["format_version"] for row in table(old / "episodes.csv")[::3]] == list("1122")
    assert table(old / "episodes-v1.csv") == table(OLD / "episodes.csv")


@pytest.mark.parametrize("factor", [1.0, 1.05])
def test_a_model_that_version_1_flew_otherwise_is_not_mixed(cli, old, monkeypatch, factor):
    shutil.copy(WEIGHTS / "ppo-leaning.npz", old.parent / "p.npz")
    monkeypatch.setattr("rtvcbf_gym.studies.compare.run.applied", lambda *_: ["normalised"])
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
