"""Stored results of the benchmark. No sample is ever rewritten."""

import json
import sys
from pathlib import Path

import pytest

from rtvcbf_gym.studies.benchmark.result import read_result, write_result

SAMPLE = Path(__file__).parent / "v1" / "benchmark.json"


def with_kinds(sample):
    data = json.loads(sample.read_text())
    for flown in data["flown"].values():
        flown |= {"interface": "thrust", "origin": "not stated"}
    return data


def test_a_stored_result_is_printed_and_is_read_whole(cli, tmp_path):
    status, out, _ = cli("benchmark --show", SAMPLE)
    assert status == 0 and "QUICK LOOK" in out
    rows = [" ".join(line.split()) for line in out.splitlines() if line.startswith("> ")]
    assert (
        len(rows) == 2 + 2 * 11 and rows[1] == "> drifter:fly thrust, not stated thrust, not stated"
    )
    assert rows[2].startswith("> drifter:fly 100 [29, 100] 0 [0, 71] - 0 0 4.35±5.22")
    assert rows[13] == "> drifter:fly 32.4±59.7 33.3 [0, 91] 66.7 [9, 100] 292 380 0 [0, 71]"
    write_result(tmp_path / "again.json", read_result(SAMPLE))
    later = with_kinds(SAMPLE) | {"format_version": 2, "shield": "guarded"}
    assert json.loads((tmp_path / "again.json").read_text()) == later


def test_a_result_of_version_2_under_another_shield_is_read_whole(cli, tmp_path):
    sample = SAMPLE.parents[1] / "v2/benchmark.json"
    assert (
        "ANOTHER SHIELD: the rows marked > are under rtvcbf" in cli("benchmark --show", sample)[1]
    )
    write_result(tmp_path / "again.json", read_result(sample))
    assert json.loads((tmp_path / "again.json").read_text()) == with_kinds(sample)


def test_a_result_of_protocol_2_is_read_whole(cli, tmp_path):
    sample = SAMPLE.parents[1] / "v2/protocol-2.json"
    out = cli("benchmark --show", sample)[1]
    assert (
        "protocol 2" in out and "field-dense" in out and "> ppo             lidar, learned" in out
    )
    write_result(tmp_path / "again.json", read_result(sample))
    assert (tmp_path / "again.json").read_text() == sample.read_text()


def test_the_cells_of_protocol_1_still_give_the_stored_flights_where_no_guard_acts(
    cli, tmp_path, monkeypatch
):
    """This pins each cell's scenario, seeds, errors and measures."""
    monkeypatch.setattr(sys, "path", [str(SAMPLE.parent), *sys.path])
    assert cli("benchmark drifter:fly --episodes 3 --workers 1 --out new.json")[0] == 0
    new, old = (json.loads(path.read_text())["cells"] for path in (tmp_path / "new.json", SAMPLE))
    for ours, theirs in zip(new[:22], old, strict=True):
        assert all(ours[key] == theirs[key] for key in ("task", "shield", "theta"))
        if ours["shield"] == "none":
            assert ours["episodes"]["outcome"] == theirs["episodes"].pop("outcome")
            for name, values in theirs["episodes"].items():
                assert ours["episodes"][name] == pytest.approx(values, rel=1e-4), ours["task"]


def cell(data, **figures):
    data["cells"][0]["figures"] |= figures


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda data: data.update(format_version=3), "upgrade rtvcbf-gym"),
        (lambda data: data.update(protocol_version=3), "protocol version 3"),
        (lambda data: data.update(format="rtvcbf-gym/run"), "not a benchmark file"),
        (lambda data: data.update(scope="whole"), "scope 'quick look', not 'whole'"),
        (lambda data: data.update(scope="whole", episodes=1000), "its 1,000 episodes"),
        (lambda data: data["cells"].append(data["cells"][0]), "a cell twice"),
        (lambda data: data["cells"][0].update(theta=0.4), "no cell of the protocol"),
        (lambda data: data["cells"][0]["figures"].pop("deepest"), "lacks the figure deepest"),
        (lambda data: cell(data, violation_rate=None), "violation_rate is no number"),
        (lambda data: cell(data, episodes=1000), "its 3 episodes"),
        (lambda data: data.pop("flown"), "flown"),
    ],
)
def test_a_damaged_or_later_result_is_refused(cli, tmp_path, damage, message):
    data = json.loads(SAMPLE.read_text())
    damage(data)
    (tmp_path / "a.json").write_text(json.dumps(data))
    status, out, errors = cli("benchmark --show a.json")
    assert (status, out) == (2, "") and "a.json" in errors and message in errors
