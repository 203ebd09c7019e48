"""Agents x shields x theta on paired seeds."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

from rtvcbf_gym.agents.loading import fingerprint, locate
from rtvcbf_gym.scenario.loading import load_scenario
from rtvcbf_gym.scenario.model import Scenario, plain_settings
from rtvcbf_gym.shield.settings import SHIELDS
from rtvcbf_gym.studies.cells import DRAWN, Cell, completed, fly_cell, join, load_block, save_block
from rtvcbf_gym.studies.parallel import Workers
from rtvcbf_gym.studies.rollout import Columns
from rtvcbf_gym.studies.statistics import summarise
from rtvcbf_gym.support.checks import check_count, check_distinct, check_name, check_theta
from rtvcbf_gym.support.files import write_csv
from rtvcbf_gym.support.folders import Manifest
from rtvcbf_gym.support.progress import progress_bar

FORMAT_VERSION = 1
THETAS = (0.0, 0.3, 0.5, 0.75, 0.9)
PAPER_THETA = 0.75
DRAWN_EPISODES = 2
ROBUST_SHIELDS = ("rtvcbf", "guarded")  # the ones that assume a theta


@dataclass(frozen=True)
class CompareSettings:
    agents: tuple[str, ...] = ("lqr", "ppo")
    shields: tuple[str, ...] = SHIELDS
    thetas: tuple[float, ...] = THETAS
    episodes: int = 200
    seed: int = 0
    scenario: Scenario = field(default_factory=lambda: load_scenario("random"))
    perturbation: str = "mixed"
    policy_period: float = 1.0
    mismatch: bool = True  # also fly each robust shield with every other theta assumed

    def __post_init__(self) -> None:
        check_distinct(self.agents, "agents")
        check_distinct([check_name(name, SHIELDS, "shield") for name in self.shields], "shields")
        check_distinct([check_theta(theta) for theta in self.thetas], "thetas")
        check_count(self.episodes, "episodes")
        check_count(self.seed, "seed", 0)

    @property
    def shown_theta(self) -> float:
        """The theta of the pictures that show only one."""
        return min(self.thetas, key=lambda theta: abs(theta - PAPER_THETA))

    def cells(self) -> list[Cell]:
        seeds = range(self.seed, self.seed + self.episodes)
        rest = (seeds, self.scenario, self.perturbation, self.policy_period)
        drawn = {self.shown_theta: DRAWN_EPISODES}
        cells = [
            Cell(agent, locate(agent), shield, theta, theta, *rest, drawn.get(theta, 0))
            for agent, shield, theta in product(self.agents, self.shields, self.thetas)
        ]
        return cells + [
            replace(cell, assumed_theta=assumed, drawn=0)
            for cell, assumed in product(cells, self.thetas)
            if self.mismatch and cell.shield in ROBUST_SHIELDS and assumed != cell.theta
        ]

    def as_json(self) -> dict[str, Any]:
        digests = {agent: fingerprint(agent) for agent in self.agents}
        return plain_settings(self) | {"agent_digests": digests}


class Result(NamedTuple):
    cell: Cell
    columns: Columns
    summary: dict[str, Any]

    @property
    def matched(self) -> bool:
        return self.cell.assumed_theta == self.cell.theta


def compare(
    settings: CompareSettings, folder: Path | None, workers: Workers, resume: bool = False
) -> list[Result]:
    """Fly every cell. With a folder, keep each finished block there and write the report."""
    cells = settings.cells()
    # A trial step finds a bad agent before anything is written, and compiles once for all workers.
    for cell in {cell.agent: cell for cell in cells}.values():
        fleet, agent = replace(cell, seeds=cell.seeds[:2]).start()
        fleet.step(agent.predict(fleet.simulation.batch.observations.copy(), deterministic=True)[0])
    if folder is None:
        return _fly(cells, None, workers)

    from rtvcbf_gym.studies.report import write_report

    with Manifest(folder, "comparison", FORMAT_VERSION) as manifest:
        finished = manifest.open(settings.as_json(), resume)
        results = _fly(cells, folder / "cells", workers)
        if not finished:
            matched = [result for result in results if result.matched]
            write_csv(folder / "episodes.csv", (row for r in matched for row in _episode_rows(r)))
            write_csv(folder / "summary.csv", (result.summary for result in matched))
            if len(matched) < len(results):
                write_csv(folder / "mismatch.csv", _mismatch_rows(results))
            write_report(settings, results, folder)
            manifest.finish()
    return results


def _fly(cells: list[Cell], store: Path | None, workers: Workers) -> list[Result]:
    blocks = [
        (c, b, block) for c, cell in enumerate(cells) for b, block in enumerate(cell.blocks())
    ]
    paths = [store and store / f"{c:04d}-{b:04d}.npz" for c, b, _ in blocks]
    done: list[Any] = [path and load_block(path) for path in paths]
    done = [d and completed(d, cells[0].scenario) for d in done]
    missing = [i for i, columns in enumerate(done) if columns is None]
    count = len(blocks) - len(missing)
    with progress_bar("flying", len(blocks), count) as update:
        for task, columns in workers.run(fly_cell, [blocks[i][2] for i in missing]):
            done[missing[task]], path = columns, paths[missing[task]]
            if path is not None:
                save_block(path, columns)
            count += 1
            update(count)
    each = len(blocks) // len(cells)
    joined = [join(done[c * each : (c + 1) * each]) for c in range(len(cells))]
    return [
        Result(cell, columns, _label(cell) | summarise(columns))
        for cell, columns in zip(cells, joined, strict=True)
    ]


def _label(cell: Cell) -> dict[str, Any]:
    return {"agent": cell.agent, "shield": cell.shield, "theta": cell.theta}


def _episode_rows(result: Result) -> Iterator[dict[str, Any]]:
    table = {key: v.tolist() for key, v in result.columns.items() if not key.startswith(DRAWN)}
    for i, seed in enumerate(result.cell.seeds):
        yield _label(result.cell) | {"seed": seed} | {key: v[i] for key, v in table.items()}


def _mismatch_rows(results: list[Result]) -> Iterator[dict[str, Any]]:
    for cell, _, summary in results:
        if cell.shield in ROBUST_SHIELDS:
            yield _label(cell) | {"assumed_theta": cell.assumed_theta} | summary
