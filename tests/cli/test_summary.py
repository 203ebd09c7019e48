import re
from dataclasses import replace

import pytest
from rich.cells import cell_len

from rtvcbf_gym.cli.summary import print_summary
from rtvcbf_gym.studies.common.parallel import Workers
from rtvcbf_gym.studies.common.statistics import summarise
from rtvcbf_gym.studies.compare import CompareSettings, Result, compare
from rtvcbf_gym.studies.compare.plan import DEFAULT_AGENTS, label


@pytest.fixture(scope="module")
def crashes():
    """Three episodes that all violate."""
    settings = CompareSettings(("constant",), ("none",), (0.5,), 3)
    return compare(settings, None, Workers(1))[0].columns


def printed(capsys, settings, crashes, agents=None):
    """In each cell, one episode goes 10 theta mm deep and two graze."""
    results, names = [], dict(zip(settings.agents, agents or settings.agents, strict=True))
    for cell in settings.cells():
        cell = replace(cell, agent=names[cell.agent])
        columns = crashes | {"depth": crashes["depth"] * 0 + [1e-6, 1e-6, cell.theta / 100 + 1e-6]}
        results.append(Result(cell, columns, label(cell) | summarise(columns)))
    print_summary(settings, results)
    return capsys.readouterr().out.splitlines()


def test_the_default_summary_fits_a_screen_and_says_what_it_pools(cli, capsys, crashes):
    lines = printed(capsys, CompareSettings(), crashes)
    assert len(lines) < 30 and max(map(len, lines)) <= 100
    assert "pooled" in lines[0] and "assume a wrong θ" in " ".join(lines)
    assert [line for line in lines if line in DEFAULT_AGENTS] == list(DEFAULT_AGENTS)
    # All 15 violate, 4 go deeper than 1 mm, and the deepest 9 mm.
    row = r" +rtvcbf +0 +0 +100 +26.7 +9.0 .* 33.3 \[0, 91\] at 0.9"
    assert sum(bool(re.fullmatch(row, line)) for line in lines) == 4
    assert ",".join(DEFAULT_AGENTS) in re.sub(r"[\s│]", "", cli("compare --help")[1])


@pytest.mark.parametrize("thetas", [(0.5,), (0.123456, 0.9), tuple(i / 30 for i in range(30))])
@pytest.mark.parametrize("shields", [("none",), ("tvcbf", "guarded")])
@pytest.mark.parametrize("names", [["a/" * 90], ["[bold]" + "軌道" * 40, "b"]])
def test_any_grid_and_any_name_stay_within_100_columns(capsys, crashes, thetas, shields, names):
    settings = CompareSettings(DEFAULT_AGENTS[: len(names)], shields, thetas, mismatch=False)
    lines = printed(capsys, settings, crashes, names)
    assert max(map(cell_len, lines)) <= 100 and len(lines) < 30
    assert names[0] in "".join(lines)


@pytest.mark.filterwarnings("default")
def test_starts_that_the_guard_cannot_certify_are_warned_of_and_named_under_the_table(cli):
    status, out, errors = cli("evaluate lqr --scenario field --theta 0.95 --episodes 2")
    assert status == 0 and "rtvcbf: warning: at theta = 0.95 no start" in errors
    assert "2 guarded episodes, at θ = 0.95, began with no certificate" in out
    assert "no certificate" not in cli("evaluate lqr --scenario field --episodes 2")[1]
