"""Which tasks an agent fits, found before anything is flown.

An agent is left out of a task only on plain evidence that it was made for the other number of
dimensions. An exception is no such evidence, so it stops the run.
"""

import inspect
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from rtvcbf_gym.agents.base import KINDS, DimensionError
from rtvcbf_gym.agents.loading import AGENTS, SHIPPED, SPATIAL, locate
from rtvcbf_gym.agents.network import NetworkAgent
from rtvcbf_gym.agents.pilot import Pilot
from rtvcbf_gym.sim.interfaces import LIDAR, THRUST
from rtvcbf_gym.studies.benchmark.protocol import GUARDED, Task
from rtvcbf_gym.studies.common.cells import Cell, start
from rtvcbf_gym.studies.common.failures import AgentError, LidarPolicy, loading
from rtvcbf_gym.studies.common.flights import trial
from rtvcbf_gym.support.checks import InputError
from rtvcbf_gym.support.files import digest
from rtvcbf_gym.support.user_code import imported, module_of

TRIAL_EPISODES = 2
DECIMALS = 4  # of the actions in a fingerprint, so that rounding seldom changes it
OTHER = {2: 3, 3: 2}  # numbers of dimensions
# How an agent was made. A pilot is `BOTH`: it learned from features that were written by hand.
LEARNED, BY_HAND, BOTH, UNSTATED = "learned", "by hand", "both", "not stated"


@dataclass(frozen=True)
class Entrant:
    """An agent that has flown a trial step of a task."""

    agent: str  # as the user named it
    source: str  # as a worker finds it
    digest: str  # of its files
    fingerprint: str  # of those, and of its first actions
    notes: tuple[str, ...]  # what is applied to it
    interface: str
    origin: str

    def cell(self, task: Task, shield: str, theta: float, episodes: int) -> Cell:
        cell = task.cell(self.agent, self.source, shield, theta, episodes)
        return replace(cell, digest=self.digest)


def enter(agent: str, task: Task, source: str | None = None) -> Entrant:
    """Raises `DimensionError`, with the reason, if the agent was not made for this task."""
    source, other = source or locate(agent), OTHER[task.dimensions]
    is_code = module_of(source) is not None
    if agent in AGENTS and agent not in SPATIAL and task.dimensions == 3:
        raise DimensionError(f"{agent} has no 3-D version")
    with loading(agent):
        thing = imported(source) if is_code else None
    # What a class only inherits says nothing of its instances.
    is_own = not inspect.isclass(thing) or "dimensions" in vars(thing)
    if is_own and getattr(thing, "dimensions", None) == other:
        raise DimensionError(f"{agent} states dimensions = {other}")
    cell = task.cell(agent, source, GUARDED, task.headline, TRIAL_EPISODES)
    try:
        cell, actions, policy = trial(cell)
    except DimensionError as error:
        raise DimensionError(f"{agent} is a {KINDS[other]} policy") from error
    except AgentError as error:
        if not is_code:
            raise
        if _first_action_shape(cell) == (other,):
            raise DimensionError(
                f"{agent} gives {other} values, and a {KINDS[task.dimensions]} action has "
                f"{task.dimensions}"
            ) from error
        raise AgentError(
            f"{error}. If it is made for {KINDS[other]} tasks alone, name those with --tasks, or "
            f"give it the attribute dimensions = {other}"
        ) from error
    seen = digest([cell.digest, (np.round(actions, DECIMALS) + 0.0).tolist()])
    interface = LIDAR if isinstance(policy, LidarPolicy) else THRUST
    origin = _origin(source, thing, getattr(policy.own, "model", policy.own))
    return Entrant(agent, source, cell.digest, seen, cell.notes, interface, origin)


def _origin(source: str, thing: Any, agent: Any) -> str:
    """A user's code says so by its attribute `learned`. `thing` is what the source names."""
    if isinstance(agent, Pilot) or hasattr(getattr(agent, "policy", None), "bind"):
        return BOTH
    if thing is None:
        return BY_HAND if source in AGENTS and source not in SHIPPED else LEARNED
    usual = True if hasattr(agent, "learn") or isinstance(agent, NetworkAgent) else None
    stated = getattr(agent, "learned", getattr(thing, "learned", usual))
    return LEARNED if stated is True else BY_HAND if stated is False else UNSTATED


def enter_all(
    agent: str, spatial_agent: str | None, tasks: list[Task]
) -> tuple[dict[str, Entrant], dict[str, str]]:
    """By task: who flies it, and why each other is not flown.

    With a `spatial_agent`, each of the two was named for its tasks, and so must fit them.
    """
    if spatial_agent is not None and all(task.dimensions == 2 for task in tasks):
        raise InputError("--agent-3d needs a 3-D task")
    # Before any is imported, which may change the working folder.
    sources = {name: locate(name) for name in (agent, spatial_agent) if name is not None}
    entrants, reasons = {}, {}
    for task in tasks:
        named = spatial_agent if spatial_agent is not None and task.dimensions == 3 else agent
        try:
            entrants[task.name] = enter(named, task, sources[named])
        except DimensionError as error:
            reasons[task.name] = str(error)
    if reasons and (spatial_agent is not None or not entrants):
        raise InputError("; ".join(f"cannot fly {name}: {why}" for name, why in reasons.items()))
    return entrants, reasons


def _first_action_shape(cell: Cell) -> tuple[int, ...] | None:
    """As the user's code gives it, or None if that fails."""
    try:
        fleet, policy = start([cell])
        seen, agent = fleet.simulation.batch.observations.copy(), policy.own
        if hasattr(agent, "function"):
            return np.shape(agent.function(seen[0]))
        starts = np.ones(len(seen), bool)
        actions, _ = agent.predict(seen, state=None, episode_start=starts, deterministic=True)
        return np.shape(actions)[1:]
    except (Exception, SystemExit):  # The caller reports the trial's own failure.
        return None
