"""A `SafetyFilter` on any Gymnasium environment with a `Box` action."""

import math
import warnings
from collections.abc import Callable
from typing import Any

import gymnasium as gym
from numpy.typing import ArrayLike

from rtvcbf_gym.filters.safety_filter import SafetyFilter
from rtvcbf_gym.support.checks import InputError, check_array, check_positive


class SafetyFilterWrapper(gym.Wrapper[Any, Any, Any, Any], gym.utils.RecordConstructorArgs):
    """Filter each action, and report the `shield_*` keys of `RTVCBFShield`.

    The filter's input is the action of `env`. The action space's box is added to the filter's
    limits, so the environment never clips a command that was called feasible. There is no guard,
    so `shield_certified` is always False. `reset` reports `shield_start_ok`, and warns if False.

    Args:
        env: An environment with a `Box` action.
        safety_filter: The filter.
        read_state: `(env, observation) -> x`. It is given the unwrapped environment.
        dt: Seconds for each step, which the filter's time counts from each reset. By default, the
            unwrapped environment's `dt`.
    """

    def __init__(
        self,
        env: gym.Env[Any, Any],
        safety_filter: SafetyFilter,
        read_state: Callable[[Any, Any], ArrayLike],
        dt: float | None = None,
    ) -> None:
        gym.utils.RecordConstructorArgs.__init__(
            self, safety_filter=safety_filter, read_state=read_state, dt=dt, _disable_deepcopy=True
        )
        gym.Wrapper.__init__(self, env)
        space = env.action_space
        if not (
            isinstance(space, gym.spaces.Box)
            and space.low.dtype.kind == "f"
            and space.low.size == safety_filter.inputs
        ):
            raise InputError(
                f"the action space must be a Box of {safety_filter.inputs} floats, one for each of "
                f"the filter's inputs; got {space}"
            )
        self._filter, self._read_state, self._box = safety_filter, read_state, space
        self._limits = safety_filter._limits.within(space.low.ravel(), space.high.ravel())
        step = getattr(env.unwrapped, "dt", None) if dt is None else dt
        self._dt = check_positive(step, "dt, the seconds for each step,")
        self._observation: Any = None
        self._steps: int | None = None

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        self._observation, info = self.env.reset(seed=seed, options=options)
        self._steps = 0
        start = self._filter.check_start(self._state())
        if not start:
            warnings.warn(
                "an episode starts outside the conditions of the filter's guarantee; "
                "info['shield_start_ok'] tells which",
                stacklevel=2,
            )
        return self._observation, {**info, **_UNCERTIFIED, "shield_start_ok": start.ok}

    def step(self, action: Any) -> tuple[Any, Any, bool, bool, dict[str, Any]]:
        if self._steps is None:
            raise gym.error.ResetNeeded("no episode is running: call reset() before step()")
        wanted = check_array(action, self._box.shape, "the action").reshape(-1)
        result = self._filter._project(self._state(), self._steps * self._dt, wanted, self._limits)
        applied = result.u.astype(self._box.dtype).reshape(self._box.shape)
        self._observation, reward, terminated, truncated, info = self.env.step(applied.copy())
        self._steps += 1
        report = {
            "shield_feasible": result.feasible,
            "shield_status": result.status,
            "shield_intervened": result.status != "passed",
            "shield_correction": math.dist(result.u, wanted),
            "shield_required_thrust": result.required_thrust,
            "shield_action": applied,
        }
        return self._observation, reward, terminated, truncated, {**info, **report, **_UNCERTIFIED}

    def _state(self) -> ArrayLike:
        return self._read_state(self.env.unwrapped, self._observation)


_UNCERTIFIED = {"shield_certified": False, "shield_certificate": "no_guard"}
