"""What an agent is: anything with Stable-Baselines3's `predict`."""

from collections.abc import Callable
from typing import Any, Protocol

import numpy as np

from rtvcbf_gym.observations.nearest import layout
from rtvcbf_gym.sim.interfaces import INTERFACES, THRUST
from rtvcbf_gym.support.checks import (
    Floats,
    InputError,
    Sealed,
    as_floats,
    check_array,
    check_finite,
)

KINDS = {2: "planar", 3: "3-D"}


class DimensionError(InputError):
    """An agent was made for the other number of dimensions."""


class Agent(Protocol):
    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = False,
    ) -> tuple[Any, Any]:
        """The action for one observation, or the actions for a batch, and the next state."""


class BatchAgent(Sealed):
    """Gives `predict` to a class that defines `act` on a batch of observations."""

    dimensions: int = 2
    interface: str = THRUST

    def act(self, observations: Floats) -> Floats:
        raise NotImplementedError

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = False,
    ) -> tuple[Any, Any]:
        batch = as_batch(observation, self.dimensions, self.interface)
        actions = self.act(np.atleast_2d(batch)).astype(np.float32)
        return (actions if batch.ndim == 2 else actions[0]), None


class StatefulAgent(Sealed):
    """Gives `predict` to a class whose state is an array with a record for each observation."""

    dimensions: int
    memory: np.dtype[Any]  # of a record. It includes `common_fields`.

    def common_fields(self) -> list[Any]:
        return [("seen", float, layout(self.dimensions).size), ("action", float, self.dimensions)]

    def step(self, memory: Any, seen: Floats, fresh: Any, rows: Any) -> None:
        """Bring these records up to date, with their `action`. The `fresh` ones are all zeros.

        The mask `rows` tells which of the batch they are.
        """
        raise NotImplementedError

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = False,
    ) -> tuple[Any, Any]:
        batch = as_batch(observation, self.dimensions)
        seen = np.atleast_2d(check_finite(batch, "the observation"))
        if state is None:
            state, fresh = np.zeros(len(seen), self.memory), np.ones(len(seen), bool)
        else:
            known = isinstance(state, np.ndarray) and state.dtype == self.memory
            fresh = episode_starts(known and state.shape == (len(seen),), episode_start, len(seen))
        flying = fresh | (seen != state["seen"]).any(axis=1)  # The other episodes have ended.
        # The clock tells of a new episode, even if the caller does not.
        clock = layout(self.dimensions).time_left
        fresh = fresh | (seen[:, clock] >= state["seen"][:, clock])
        state = state.copy()
        if flying.any():
            memory = state[flying]
            memory[fresh[flying]] = np.zeros((), self.memory)
            memory["seen"] = seen[flying]
            self.step(memory, seen[flying], fresh[flying], flying)
            state[flying] = memory
        actions = state["action"].astype(np.float32)
        return (actions if batch.ndim == 2 else actions[0]), state


class FunctionAgent(Sealed):
    """A plain callable `observation -> action`. It is given one observation at a time.

    If there is a way to `build` it, each episode of a batch has its own, and so its own memory.
    """

    def __init__(
        self,
        function: Callable[[Any], Any],
        dimensions: int = 2,
        build: Callable[[], Any] | None = None,
    ) -> None:
        self.function, self.dimensions, self._build = function, dimensions, build
        self._by_row = {0: function}
        self._settable = () if build else ("function", "dimensions")

    def act(self, observation: Any, row: int = 0) -> Floats:
        if self._build and row not in self._by_row:
            self._by_row[row] = self._build()
        action = (self._by_row[row] if self._build else self.function)(observation)
        return check_array(action, (self.dimensions,), "the agent's action")

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = False,
    ) -> tuple[Any, Any]:
        rows = [observation] if np.ndim(observation) == 1 else observation
        for row in np.flatnonzero(episode_starts(True, episode_start, len(rows))).tolist():
            self._by_row.pop(row, None)
        actions = [self.act(seen, row) for row, seen in enumerate(rows)]
        return np.reshape(actions, (*np.shape(observation)[:-1], self.dimensions)), None


def as_batch(observation: Any, dimensions: int = 2, interface: str = THRUST) -> Floats:
    """One observation or a batch of them, checked."""
    batch, size = as_floats(observation, "the observation"), INTERFACES[interface].size(dimensions)
    if batch.ndim not in (1, 2) or batch.shape[-1] != size:
        raise InputError(
            f"the observation must have shape ({size},) or (n, {size}), got shape {batch.shape}"
        )
    return batch


def episode_starts(state_fits: bool, episode_start: Any, count: int) -> Any:
    """Which observations the caller says are the first of an episode."""
    if not state_fits:
        raise InputError(f"state must be None, or what predict returned for {count} observations")
    starts = np.ravel(False if episode_start is None else episode_start)
    if len(starts) not in (1, count):
        raise InputError(f"episode_start must have 1 or {count} values, got {len(starts)}")
    return np.broadcast_to(starts.astype(bool), count)


def check_dimensions(name: str, own: int, needed: int) -> None:
    """Refuse an agent that was made for the other number of dimensions."""
    if own != needed:
        raise DimensionError(
            f"the agent {name} is a {KINDS[own]} policy, and this environment is {KINDS[needed]}; "
            f"fly it in a scenario with dimensions = {own}"
        )


def into_unit_ball(actions: Floats) -> Floats:
    """Limit thrust without turning it, as clipping to the box would."""
    return actions / np.maximum(1.0, np.linalg.norm(actions, axis=1, keepdims=True))
