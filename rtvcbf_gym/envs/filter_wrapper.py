"""A `SafetyFilter` on any Gymnasium environment with a `Box` action."""

import contextlib
import functools
from collections.abc import Callable, Iterator
from typing import Any

import gymnasium as gym
import numpy as np
from numpy.typing import ArrayLike

from rtvcbf_gym.envs.assignment import SettingsWrapper
from rtvcbf_gym.envs.filter_loop import FILTER_SETTINGS, UNCERTIFIED, FilterLoop
from rtvcbf_gym.filters.safety_filter import SafetyFilter
from rtvcbf_gym.support.checks import (
    Floats,
    InputError,
    check_array,
    check_finite,
    check_positive,
    is_number,
)


class SafetyFilterWrapper(SettingsWrapper, gym.utils.RecordConstructorArgs):
    """Filter each action, and report the `shield_*` keys of `RTVCBFShield`.

    The filter's input is the action of `env`. The action space's box is added to the filter's
    limits, so the environment never clips a command that was called feasible. There is no guard,
    so `shield_certified` is always False. `reset` reports `shield_start_ok`, and warns if False.
    `shield_least_h` is the least hard barrier at the new state; the first below 0 gets a warning.

    Args:
        env: An environment with a `Box` action.
        safety_filter: The filter.
        read_state: `(env, observation) -> x`. It is given the unwrapped environment.
        dt: Seconds for each step of `env`. The filter then looks to the end of each step, as if
            built with it. By default the filter's time, which starts at each reset, advances by the
            unwrapped environment's `dt` for each of that one's steps, or else by the filter's `dt`.
        read_parameters: `(env, observation) -> parameters`, if the filter has any.
    """

    _fixed = FILTER_SETTINGS

    def __init__(
        self,
        env: gym.Env[Any, Any],
        safety_filter: SafetyFilter,
        read_state: Callable[[Any, Any], ArrayLike],
        dt: float | None = None,
        read_parameters: Callable[[Any, Any], ArrayLike] | None = None,
    ) -> None:
        gym.utils.RecordConstructorArgs.__init__(
            self,
            safety_filter=safety_filter,
            read_state=read_state,
            dt=dt,
            read_parameters=read_parameters,
            _disable_deepcopy=True,
        )
        gym.Wrapper.__init__(self, env)
        self._loop = FilterLoop(safety_filter, env.action_space, dt)
        self._read_state, self._read_parameters = read_state, read_parameters
        # Seconds for each step of the unwrapped environment, or for each of ours if `_own_steps`.
        inner = getattr(env.unwrapped, "dt", None)
        self._inner_dt = float(inner) if inner is not None and is_number(inner) else None
        self._own_steps = dt is not None or inner is None
        given = next((each for each in (dt, inner, safety_filter.dt) if each is not None), None)
        self._dt = check_positive(given, "dt, the seconds for each step,")
        self._loop.check_step(self._dt)
        self._observation: Any = None
        self._steps: int | None = None

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        with _watching(self.env.unwrapped) as calls:
            self._observation, info = self.env.reset(seed=seed, options=options)
        self._steps = 0 if self._own_steps else _since_reset(calls)
        points = self._points()
        report = {
            "shield_start_ok": self._loop.start_ok(points).item(),
            "shield_least_h": self._loop.least_h(points, False).item(),
        }
        return self._observation, {**info, **UNCERTIFIED, **report}

    def step(self, action: Any) -> tuple[Any, Any, bool, bool, dict[str, Any]]:
        if self._steps is None:
            raise gym.error.ResetNeeded("no episode is running: call reset() before step()")
        wanted = check_array(action, self._loop.space.shape, "the action").reshape(1, -1)
        points = self._points()
        check_finite(points[0], "what was read as the state, time and parameters")
        arrays = self._loop.act(points, wanted)
        report = {key: each.item() if each.ndim == 1 else each[0] for key, each in arrays.items()}
        report["shield_action"] = applied = arrays["shield_action"].reshape(self._loop.space.shape)
        with _watching(self.env.unwrapped) as calls:
            self._observation, reward, terminated, truncated, info = self.env.step(applied.copy())
        inner_steps = calls.count("step")
        if self._inner_dt is not None and inner_steps > 1:
            self._loop.check_step(inner_steps * self._inner_dt)
        if "reset" in calls:
            self._steps = 0 if self._own_steps else _since_reset(calls)
            report["shield_start_ok"] = self._loop.start_ok(self._points()).item()
        else:
            self._steps += 1 if self._own_steps else inner_steps or 1
        report["shield_least_h"] = self._loop.least_h(self._points()).item()
        return self._observation, reward, terminated, truncated, {**info, **report, **UNCERTIFIED}

    def _points(self) -> Floats:
        seen, read = (self.env.unwrapped, self._observation), self._read_parameters
        state, time = self._read_state(*seen), (self._steps or 0) * self._dt
        points, single = self._loop.model.points(state, time, read and read(*seen))
        if not single:
            raise InputError(f"read_state must return one state, got shape {np.shape(state)}")
        return points


@contextlib.contextmanager
def _watching(env: Any) -> Iterator[list[str]]:
    """List the calls of `step` and `reset` that reach `env`.

    Any wrapper above it may repeat an action or reset, and Gymnasium gives no other way to know.
    """
    calls: list[str] = []
    own = {name: vars(env)[name] for name in ("step", "reset") if name in vars(env)}

    def listing(name: str, method: Any) -> Any:
        @functools.wraps(method)  # Gymnasium's checker reads the signature.
        def call(*arguments: Any, **keywords: Any) -> Any:
            result = method(*arguments, **keywords)
            calls.append(name)
            return result

        return call

    vars(env).update(step=listing("step", env.step), reset=listing("reset", env.reset))
    try:
        yield calls
    finally:
        del vars(env)["step"], vars(env)["reset"]
        vars(env).update(own)


def _since_reset(calls: list[str]) -> int:
    return calls[::-1].index("reset") if "reset" in calls else len(calls)
