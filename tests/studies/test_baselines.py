"""`python -m experiments.baselines`, writing into a scratch folder."""

import pytest

from experiments import baseline_tables, baselines
from rtvcbf_gym.studies.benchmark import cache, published
from tests.helpers import table

FEW = 6  # stands for the protocol's episodes


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    optimum = (baselines.RESULTS / "optimum.csv").read_text().splitlines()[: FEW + 1]
    (tmp_path / "optimum.csv").write_text("\n".join(optimum))
    monkeypatch.setattr(published, "FOLDER", tmp_path / "published")
    monkeypatch.setattr(baseline_tables, "ROOT", tmp_path)
    monkeypatch.setattr(baselines, "BLOCKS", tmp_path / "blocks")
    monkeypatch.setattr(baselines, "SEEDS", baselines.SEEDS[:FEW])
    monkeypatch.setattr(baselines, "DECOY_SEEDS", baselines.DECOY_SEEDS[:FEW])
    for module in (baselines, baseline_tables):
        monkeypatch.setattr(module, "RESULTS", tmp_path)
        monkeypatch.setattr(module, "EPISODES", FEW)

    def run(line):
        baselines.main([*line.split(), "--workers", "1"])
        return capsys.readouterr()

    return run


def files(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.suffix in (".gz", ".csv")}


def test_baselines_are_written_piece_by_piece_and_nothing_is_flown_twice(
    run, tmp_path, monkeypatch
):
    run("lqr-fast --tasks field-late")
    first = files(tmp_path)
    out, errors = run("ppo lqr-fast --tasks random")
    whole = files(tmp_path)
    assert whole.items() > first.items()
    assert "mpc on random: not flown" in errors and "ppo on random: not" not in errors

    def cost(agent):
        rows = table(tmp_path / "agents" / agent / "results.csv")
        assert len(rows) == 4 * 5
        (row,) = (row for row in rows if (row["shield"], row["theta"]) == ("guarded", "0"))
        return float(row["flight_cost_mean"])

    rows = table(tmp_path / "cost_ratios.csv")
    ratios = {row["over"]: row for row in rows if (row["agent"], row["theta"]) == ("ppo", "0")}
    optimum = sum(float(row["flight_cost"]) for row in table(tmp_path / "optimum.csv")) / FEW
    for rival, theirs in {"lqr-fast": cost("lqr-fast"), "optimum": optimum}.items():
        assert float(ratios[rival]["ratio"]) == pytest.approx(cost("ppo") / theirs, rel=1e-3)
    assert f"| `ppo` / `optimum` | 0 | {cost('ppo') / optimum:.3f} ± " in out

    monkeypatch.setattr(cache, "fly_blocks", lambda *_: pytest.fail("it was flown again"))
    assert run("lqr-fast ppo --tasks random").out == out
    assert files(tmp_path) == whole


def test_a_short_run_is_marked_and_replaces_a_longer_one_only_when_asked(run, tmp_path, capsys):
    line = "constant --tasks random --episodes"
    out, errors = run(f"{line} 3")
    assert "`constant` (only 3 seeds)" in out and "constant on random: only a short run" in errors
    assert not (tmp_path / "agents").exists()
    with pytest.raises(SystemExit):
        run(f"{line} 2")
    assert "add --overwrite" in capsys.readouterr().err
    assert "(only 2 seeds)" in run(f"{line} 2 --overwrite").out
