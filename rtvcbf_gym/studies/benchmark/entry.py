"""Which tasks an agent fits, found before anything is flown.

An agent is left out of a task only on plain evidence that it was made for the other number of
dimensions. An exception is no such evidence, so it stops the run.
"""

import inspect
import pkgutil
from dataclasses import dataclass
from typing import Any

import numpy as np

from rtvcbf_gym.agents import digests
from rtvcbf_gym.agents.base import KINDS, Agent, DimensionError
from rtvcbf_gym.agents.loading import AGENTS, SPATIAL, fingerprint, locate
from rtvcbf_gym.agents.models.sources import find_source
from rtvcbf_gym.agents.network import NetworkAgent
from rtvcbf_gym.studies.benchmark.protocol import GUARDED, Task
from rtvcbf_gym.studies.common.cells import Cell, start
from rtvcbf_gym.studies.common.failures import AgentError, loading
from rtvcbf_gym.studies.common.flights import tried
from rtvcbf_gym.support.checks import InputError

TRIAL_EPISODES = 2
OTHER = {2: 3, 3: 2}  # numbers of dimensions


@dataclass(frozen=True)
class Entrant:
    """An agent that has flown a trial step of a task."""

    agent: str  # as the user named it
    source: str  # as a worker finds it
    fingerprint: str
    notes: tuple[str, ...]  # what is applied to it

    def cell(self, task: Task, shield: str, theta: float, episodes: int) -> Cell:
        return task.cell(self.agent, self.source, shield, theta, episodes)


def enter(agent: str, task: Task) -> Entrant:
    """Raises `DimensionError`, with the reason, if the agent was not made for this task."""
    with loading(agent):
        source, digest = locate(agent), fingerprint(agent)
    is_code = agent not in AGENTS and find_source(agent) is None
    other = OTHER[task.dimensions]
    if agent in AGENTS and agent not in SPATIAL and task.dimensions == 3:
        raise DimensionError(f"{agent} has no 3-D version")
    if is_code and _declared_dimensions(agent) == other:
        raise DimensionError(f"{agent} states dimensions = {other}")
    cell = task.cell(agent, source, GUARDED, task.headline, TRIAL_EPISODES)
    try:
        (cell,) = tried([cell])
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
    if agent in AGENTS:  # `fingerprint` speaks of a built-in name's planar version.
        digest = _built_in_digest(start([cell])[1].agent)
    return Entrant(agent, source, digest, cell.notes)


def enter_all(
    agent: str, spatial_agent: str | None, tasks: list[Task]
) -> tuple[dict[str, Entrant], dict[str, str]]:
    """By task: who flies it, and why each other is not flown.

    With a `spatial_agent`, each of the two was named for its tasks, and so must fit them.
    """
    if spatial_agent is not None and all(task.dimensions == 2 for task in tasks):
        raise InputError("--agent-3d needs a 3-D task")
    entrants, reasons = {}, {}
    for task in tasks:
        named = spatial_agent if spatial_agent is not None and task.dimensions == 3 else agent
        try:
            entrants[task.name] = enter(named, task)
        except DimensionError as error:
            reasons[task.name] = str(error)
    if reasons and (spatial_agent is not None or not entrants):
        raise InputError("; ".join(f"cannot fly {name}: {why}" for name, why in reasons.items()))
    return entrants, reasons


def _declared_dimensions(source: str) -> Any:
    """What a class only inherits says nothing of its instances."""
    thing = pkgutil.resolve_name(source)
    if inspect.isclass(thing):
        return vars(thing).get("dimensions")
    return getattr(thing, "dimensions", None)


def _first_action_shape(cell: Cell) -> tuple[int, ...] | None:
    """As the user's code gives it, or None if that fails."""
    try:
        fleet, policy = start([cell])
        seen, agent = fleet.simulation.batch.observations.copy(), policy.agent
        if hasattr(agent, "function"):
            return np.shape(agent.function(seen[0]))
        starts = np.ones(len(seen), bool)
        actions, _ = agent.predict(seen, state=None, episode_start=starts, deterministic=True)
        return np.shape(actions)[1:]
    except (Exception, SystemExit):  # The caller reports the trial's own failure.
        return None


def _built_in_digest(agent: Agent) -> str:
    parts, network = digests.built_in_parts(agent), getattr(agent, "network", agent)
    if isinstance(network, NetworkAgent):
        parts += [array.tobytes() for array in (*network.weights, *network.biases)]
    return digests.digest(parts)
