"""A cell of a study: one agent, shield and theta on a block of seeds."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import gymnasium as gym
import numpy as np

from rtvcbf_gym.agents.lidar import LidarAgent
from rtvcbf_gym.agents.loading import SHIPPED, fingerprint, make_agent
from rtvcbf_gym.envs.common import id_of
from rtvcbf_gym.envs.fleet import Fleet
from rtvcbf_gym.studies.common.depth import fly_on
from rtvcbf_gym.studies.common.failures import AgentError, CheckedPolicy, LidarPolicy, loading
from rtvcbf_gym.studies.common.rollout import BLOCK, Columns, Setup, clusters_of
from rtvcbf_gym.support.user_code import module_of

DRAWN = "drawn_"  # starts the keys that hold trajectories rather than columns
MEMORYLESS = ("constant", "lqr", "lqr-fast", *SHIPPED)

K = TypeVar("K")


@dataclass(frozen=True)
class Cell:
    agent: str  # as the user named it
    source: str  # as a worker finds it
    setup: Setup
    seeds: range
    drawn: int = 0  # how many of its first episodes keep their trajectory
    notes: tuple[str, ...] = ()  # what a reader must know about its agent
    task: str = ""  # the name of its scenario, in a study that has several
    digest: str = ""  # of its agent's files, when the study began

    @property
    def shield(self) -> str:
        return self.setup.shield

    @property
    def theta(self) -> float:
        return self.setup.theta

    @property
    def assumed_theta(self) -> float:
        return self.setup.assumed_theta

    def blocks(self) -> list["Cell"]:
        return [
            replace(self, seeds=self.seeds[i : i + BLOCK], drawn=0 if i else self.drawn)
            for i in range(0, len(self.seeds), BLOCK)
        ]

    @property
    def modules(self) -> tuple[str, ...]:
        """Those of a user's that it runs. They go to a cluster, and their flights are checked."""
        return tuple(filter(None, map(module_of, (self.source, self.shield))))

    @property
    def memoryless(self) -> bool:
        """Whether its agent is known to act on each observation alone."""
        return self.source in MEMORYLESS or self.source.endswith(".npz")


def sharing(blocks: Mapping[K, Cell]) -> list[list[K]]:
    """The blocks that fly in one batch, which spreads the fixed cost of a step.

    They differ only in the plant's theta, which no agent may read. A user's code flies alone.
    """
    groups: dict[Any, list[K]] = {}
    for key, block in blocks.items():
        common = (block.agent, block.task, block.shield, block.assumed_theta, block.seeds)
        is_ours = block.memoryless and not block.modules
        groups.setdefault(common if is_ours else key, []).append(key)
    return list(groups.values())


def describe(cells: Sequence[Cell]) -> str:
    first, thetas = cells[0], ", ".join(f"{cell.theta:g}" for cell in cells)
    matched = all(cell.theta == cell.assumed_theta for cell in cells)
    assumed = "" if matched else f" ({first.assumed_theta:g} assumed)"
    task = first.task and f" on {first.task}"
    return f"the agent {first.agent!r}{task} under {first.shield} at θ = {thetas}{assumed}"


def start(cells: Sequence[Cell], render_mode: str | None = None) -> tuple[Fleet, CheckedPolicy]:
    """The fleet of cells that share a batch, started, and their agent's policy."""
    first, seeds = cells[0], [*cells[0].seeds] * len(cells)
    setup = first.setup
    if len(cells) > 1:
        thetas = np.repeat([cell.theta for cell in cells], len(first.seeds))
        setup = replace(setup, theta=thetas, shield_theta=setup.assumed_theta)
    fleet = setup.start_seeds(seeds, render_mode)
    return fleet, policy_of(cells, fleet, seeds)


def policy_of(cells: Sequence[Cell], fleet: Fleet, seeds: Sequence[int]) -> CheckedPolicy:
    first, setup = cells[0], cells[0].setup
    with loading(first.agent):
        try:
            agent = make_agent(first.source, fleet, seed=seeds[0])
        except Exception:
            if not module_of(first.source):
                raise
            # A factory may be written for a single environment, which has a single theta.
            env = gym.make(id_of(setup.scenario.dimensions, True), **vars(setup))
            agent = make_agent(first.source, env.unwrapped)
    # Code is imported once, but each batch reads a policy's file anew.
    is_read = first.digest and not module_of(first.source)
    if is_read and first.digest != fingerprint(first.source, setup.scenario.dimensions):
        raise AgentError(f"the agent {first.agent!r} changed while it was being flown")
    checks = describe(cells), seeds, first.memoryless
    if isinstance(agent, LidarAgent):
        return LidarPolicy(fleet, agent, *checks)
    return CheckedPolicy(fleet, agent, *checks)


def fly_cells(cells: Sequence[Cell]) -> list[Columns]:
    fleet, policy = start(cells)
    batch, size, path = fleet.simulation.batch, len(cells[0].seeds), []
    copies = np.arange(len(cells) * size).reshape(len(cells), size)
    shown = np.concatenate([own[: cell.drawn] for own, cell in zip(copies, cells, strict=True)])

    positions = batch.vectors[:, fleet.simulation.places.position]

    def watch() -> None:
        path.append(np.column_stack([batch.logs["time"][shown], positions[shown]]))

    whole = fly_on(fleet, policy, watch if len(shown) else None)
    parts = [{key: values[own] for key, values in whole.items()} for own in copies]
    for cell, own, part in zip(cells, copies, parts, strict=True):
        if cell.drawn:  # episode, step, (time, position)
            part[DRAWN + "paths"] = np.stack(path, axis=1)[np.isin(shown, own)]
            part[DRAWN + "clusters"] = clusters_of(fleet)[own[: cell.drawn]]
    return parts


def version_of(block: Columns) -> int:
    """The version of the format in which a block was stored."""
    return 1 + sum(key in block for key in ("depth", "lost_steps", "certified_start"))


def join(blocks: list[Columns]) -> Columns:
    return {
        key: np.concatenate([block[key] for block in blocks if key in block]) for key in blocks[0]
    }
