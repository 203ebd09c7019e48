"""A cell of a comparison: one agent, shield and theta on a block of seeds."""

import zipfile
import zlib
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from rtvcbf_gym.agents.loading import make_agent
from rtvcbf_gym.envs.fleet import Fleet
from rtvcbf_gym.studies.depth import fly_on
from rtvcbf_gym.studies.failures import CheckedPolicy, loading
from rtvcbf_gym.studies.rollout import Columns, Setup, debris_of, started_fleet
from rtvcbf_gym.support.files import atomic_path

# Episodes flown together. It is fixed, so that no result depends on the number of workers.
BLOCK = 250
DRAWN = "drawn_"  # starts the keys that hold trajectories rather than columns


@dataclass(frozen=True)
class Cell:
    agent: str  # as the user named it
    source: str  # as a worker finds it
    setup: Setup
    seeds: range
    drawn: int = 0  # how many of its first episodes keep their trajectory
    notes: tuple[str, ...] = ()  # what a reader must know about its agent

    @property
    def shield(self) -> str:
        return self.setup.shield

    @property
    def theta(self) -> float:
        return self.setup.theta

    @property
    def assumed_theta(self) -> float:
        return self.theta if self.setup.shield_theta is None else self.setup.shield_theta

    def __str__(self) -> str:
        assumed = "" if self.assumed_theta == self.theta else f" ({self.assumed_theta:g} assumed)"
        return f"the agent {self.agent!r} under {self.shield} at θ = {self.theta:g}{assumed}"

    def blocks(self) -> list["Cell"]:
        return [
            replace(self, seeds=self.seeds[i : i + BLOCK], drawn=0 if i else self.drawn)
            for i in range(0, len(self.seeds), BLOCK)
        ]

    def start(self, render_mode: str | None = None) -> tuple[Fleet, CheckedPolicy]:
        """Its fleet, started, and its agent's policy."""
        fleet = started_fleet(self.seeds, **vars(self.setup), render_mode=render_mode)
        with loading(self.agent):
            agent = make_agent(self.source, fleet, seed=self.seeds[0])
        return fleet, CheckedPolicy(fleet, agent, str(self), self.seeds)


def fly_cell(cell: Cell) -> Columns:
    fleet, policy = cell.start()
    batch, path, shown = fleet.simulation.batch, [], slice(cell.drawn)

    def watch() -> None:
        path.append(np.column_stack([batch.logs["time"][shown], batch.vectors[shown, :2]]))

    columns = fly_on(fleet, policy, watch if cell.drawn else None)
    if cell.drawn:
        columns[DRAWN + "paths"] = np.stack(path, axis=1)  # episode, step, (t, px, py)
        columns[DRAWN + "debris"] = debris_of(batch.barriers[shown])
    return columns


def join(blocks: list[Columns]) -> Columns:
    return {
        key: np.concatenate([block[key] for block in blocks if key in block]) for key in blocks[0]
    }


def save_block(path: Path, columns: Columns) -> None:
    with atomic_path(path) as scratch:
        np.savez_compressed(scratch, **columns)


def load_block(path: Path) -> Columns | None:
    """None if it is missing or damaged: it is then flown again."""
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as arrays:
            return dict(arrays)
    except (OSError, ValueError, EOFError, zipfile.BadZipFile, zlib.error):
        return None
