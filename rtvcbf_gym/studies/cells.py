"""A cell of a comparison: one agent, shield and theta on a block of seeds."""

import zipfile
import zlib
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from rtvcbf_gym.agents.loading import make_agent
from rtvcbf_gym.scenario.model import Scenario
from rtvcbf_gym.studies.depth import depth_of, fly_on
from rtvcbf_gym.studies.rollout import Columns, agent_policy, debris_of, flight_cost, started_fleet
from rtvcbf_gym.support.files import atomic_path

# Episodes flown together. It is fixed, so that no result depends on the number of workers.
BLOCK = 250
DRAWN = "drawn_"  # starts the keys that hold trajectories rather than columns


@dataclass(frozen=True)
class Cell:
    agent: str  # as the user named it
    source: str  # as a worker finds it
    shield: str
    theta: float
    assumed_theta: float
    seeds: range
    scenario: Scenario
    perturbation: str
    policy_period: float
    drawn: int = 0  # how many of its first episodes keep their trajectory

    def blocks(self) -> list["Cell"]:
        return [
            replace(self, seeds=self.seeds[i : i + BLOCK], drawn=0 if i else self.drawn)
            for i in range(0, len(self.seeds), BLOCK)
        ]

    def start(self) -> tuple[Any, Any]:
        """Its fleet, started, and its agent."""
        fleet = started_fleet(
            self.seeds,
            scenario=self.scenario,
            theta=self.theta,
            perturbation=self.perturbation,
            policy_period=self.policy_period,
            shield=self.shield,
            shield_theta=self.assumed_theta,
        )
        return fleet, make_agent(self.source, fleet, seed=self.seeds[0])


def fly_cell(cell: Cell) -> Columns:
    fleet, agent = cell.start()
    batch, path = fleet.simulation.batch, []

    def watch() -> None:
        path.append(
            np.column_stack([batch.logs["time"], batch.vectors[:, :2]])[: cell.drawn].copy()
        )

    columns = fly_on(fleet, agent_policy(fleet, agent), watch if cell.drawn else None)
    if cell.drawn:
        columns[DRAWN + "paths"] = np.stack(path, axis=1)  # episode, step, (t, px, py)
        columns[DRAWN + "debris"] = debris_of(batch.barriers[: cell.drawn])
    return columns


def completed(block: Columns, scenario: Scenario) -> Columns:
    """A block of version 1 lacks these columns. The depth of its violations stays unknown."""
    cost = flight_cost(scenario, block["time"], block["delta_v"])
    return block | {"flight_cost": block.get("flight_cost", cost), "depth": depth_of(block)}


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
