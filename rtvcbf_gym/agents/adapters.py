"""Gives a model, at flight, what the wrappers of its training gave it."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
from gymnasium import spaces

from rtvcbf_gym.agents.base import Agent, as_batch
from rtvcbf_gym.agents.introspection import attribute, velocity_loop
from rtvcbf_gym.envs.velocity import VelocityBox, VelocityLoop
from rtvcbf_gym.scenario.model import Scenario
from rtvcbf_gym.sim.interfaces import INTERFACES, THRUST
from rtvcbf_gym.support.checks import InputError, as_floats


@dataclass(frozen=True)
class Stack:
    """The latest observations, oldest first."""

    shape: tuple[int, ...]  # as the model takes them: flat, or a row for each
    padding: str  # for the time before the start: `zero`, or the observation at `reset`
    dimensions: int = 2
    interface: str = THRUST

    @property
    def count(self) -> int:
        return int(np.prod(self.shape)) // INTERFACES[self.interface].size(self.dimensions)

    def push(self, history: Any, newest: Any, starts: Any) -> Any:
        newest = newest[:, None]
        fresh = np.repeat(newest * (self.padding == "reset"), self.count, axis=1)
        kept = fresh if history is None else np.where(starts[:, None, None], fresh, history)
        return np.concatenate([kept[:, 1:], newest], axis=1)


@dataclass(eq=False, slots=True)
class ModelAgent:
    """A model behind its normalisation, its frame stack and its action box, each if it had one.

    Its state is the stack and the model's own state.
    """

    model: Any
    normaliser: Any = None
    stack: Stack | None = None
    box: spaces.Box | None = None  # which stands for [-1, 1]
    stateless_calls: int = 0

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = False,
    ) -> tuple[Any, Any]:
        history, memory = (None, None) if state is None else state
        seen = np.asarray(observation)
        if self.stack is None:
            seen = self._normalised(seen, True)
        else:
            seen, history = self._stacked(self.stack, seen, history, episode_start)
        action, memory = self.model.predict(seen, memory, episode_start, deterministic)
        if self.box is not None:
            low, high = self.box.low.astype(float), self.box.high.astype(float)
            action = ((2.0 * action - low - high) / (high - low)).astype(np.float32)
        if history is None and memory is None:
            return action, None
        self.stateless_calls += state is None and episode_start is None
        if self.stateless_calls == 2 and state is None:
            warnings.warn(
                "this model has a memory, and each call without it starts a new episode: pass on "
                "the state, as in action, state = agent.predict(observation, state)",
                stacklevel=2,
            )
        return action, (history, memory)

    def _stacked(self, stack: Stack, seen: Any, history: Any, starts: Any) -> tuple[Any, Any]:
        batch = np.atleast_2d(as_batch(seen, stack.dimensions, stack.interface)).astype(np.float32)
        early = self.normaliser is not None and self.normaliser.obs_rms.mean.shape != stack.shape
        starts = np.broadcast_to(np.asarray(starts, bool), len(batch))
        history = stack.push(history, self._normalised(batch, early), starts)
        stacked = history.reshape(*seen.shape[:-1], *stack.shape)
        return self._normalised(stacked, not early), history

    def _normalised(self, seen: Any, now: bool) -> Any:
        return self.normaliser.normalize_obs(seen) if now and self.normaliser else seen


@dataclass(frozen=True)
class LoopAgent:
    """An agent that names velocities, with the loop that turns them into thrusts."""

    agent: Agent
    loop: VelocityLoop
    scenario: Scenario
    period: float
    dimensions: int = 2

    def follow(self, actions: Any, seen: Any) -> Any:
        return self.loop.follow(self.scenario, self.period, actions, seen).astype(np.float32)

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = False,
    ) -> tuple[Any, Any]:
        seen = as_batch(observation, self.dimensions)
        action, state = self.agent.predict(
            observation, state=state, episode_start=episode_start, deterministic=deterministic
        )
        return self.follow(as_floats(action, "the agent's action"), seen), state


def loop_of(space: Any) -> VelocityLoop | None:
    return space.loop if isinstance(space, VelocityBox) else None


def needs_loop(loop: VelocityLoop | None, env: Any, name: str) -> bool:
    """Whether actions meant for this loop, or thrusts if there is none, need it added."""
    present = velocity_loop(env)
    if present is None or present == loop:
        return present != loop
    gives = "thrusts" if loop is None else f"velocities for {loop}"
    raise InputError(
        f"the agent {name} gives {gives}, but this environment takes velocities for {present}; "
        "fly it on an environment that takes thrusts"
    )


def fitted(agent: Agent, loop: VelocityLoop | None, env: Any, name: str) -> Agent:
    """The agent, giving the kind of action that the environment takes."""
    if not needs_loop(loop, env, name) or loop is None:
        return agent
    scenario, period = attribute(env, "scenario"), attribute(env, "policy_period")
    return LoopAgent(agent, loop, scenario, period, scenario.dimensions)
