"""What an agent is: anything with Stable-Baselines3's `predict`."""

from collections.abc import Callable
from typing import Any, Protocol

import numpy as np

from rtvcbf_gym.observations.nearest import layout
from rtvcbf_gym.support.checks import Floats, InputError, as_floats, check_array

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


class BatchAgent:
    """Gives `predict` to a class that defines `act` on a batch of observations."""

    dimensions: int = 2

    def act(self, observations: Floats) -> Floats:
        raise NotImplementedError

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = False,
    ) -> tuple[Any, Any]:
        batch = as_batch(observation, self.dimensions)
        actions = self.act(np.atleast_2d(batch)).astype(np.float32)
        return (actions if batch.ndim == 2 else actions[0]), None


class FunctionAgent:
    """A plain callable `observation -> action`. It is given one observation at a time."""

    def __init__(self, function: Callable[[Any], Any], dimensions: int = 2) -> None:
        self.function, self.dimensions = function, dimensions

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = False,
    ) -> tuple[Any, Any]:
        n = self.dimensions
        if np.ndim(observation) == 1:
            return check_array(self.function(observation), (n,), "the agent's action"), None
        return np.array([self.predict(row)[0] for row in observation]).reshape(-1, n), None


def as_batch(observation: Any, dimensions: int = 2) -> Floats:
    """One observation or a batch of them, checked."""
    batch, size = as_floats(observation, "the observation"), layout(dimensions).size
    if batch.ndim not in (1, 2) or batch.shape[-1] != size:
        raise InputError(
            f"the observation must have shape ({size},) or (n, {size}), got shape {batch.shape}"
        )
    return batch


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
