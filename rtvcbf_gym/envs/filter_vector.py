"""A `SafetyFilter` on any Gymnasium vector environment with a `Box` action."""

import math
from collections.abc import Callable
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode
from gymnasium.vector.utils import concatenate, create_empty_array, iterate
from numpy.typing import ArrayLike

from rtvcbf_gym.envs.assignment import HasSettings
from rtvcbf_gym.envs.common import restore
from rtvcbf_gym.envs.filter_loop import FILTER_SETTINGS, UNCERTIFIED, FilterLoop
from rtvcbf_gym.filters.safety_filter import SafetyFilter
from rtvcbf_gym.support.checks import Floats, InputError, check_array


class VectorSafetyFilterWrapper(HasSettings, gym.vector.VectorWrapper):
    """`SafetyFilterWrapper` for a vector environment: one call of the filter serves all copies.

    Each copy has its own clock, in any autoreset mode. Each `shield_*` key is an array, and
    `_shield_*` says for which copies it holds, as is Gymnasium's custom.

    Args:
        env: A vector environment with a `Box` action.
        safety_filter: The filter.
        read_state: `(env, observations) -> x`, with a line for each copy. It is given the unwrapped
            vector environment.
        dt: Seconds for each step, to whose end the filter then looks. By default the filter's `dt`.
            A filter that uses time needs one of the two.
        read_parameters: `(env, observations) -> parameters`, for each copy or for all.
    """

    _fixed, __setstate__ = FILTER_SETTINGS, restore

    def __init__(
        self,
        env: gym.vector.VectorEnv,
        safety_filter: SafetyFilter,
        read_state: Callable[[Any, Any], ArrayLike],
        dt: float | None = None,
        read_parameters: Callable[[Any, Any], ArrayLike] | None = None,
    ) -> None:
        if not isinstance(env, gym.vector.VectorEnv):
            raise InputError(f"{env} is no vector environment; use SafetyFilterWrapper")
        super().__init__(env)
        self._loop = FilterLoop(safety_filter, env.single_action_space, dt)
        self._read_state, self._read_parameters = read_state, read_parameters
        self._dt = self._loop.dt or safety_filter.dt or 0.0
        if not self._dt and self._loop.model.uses_time:
            raise InputError(
                "the filter uses time, so give dt: the seconds for each step, with any repeated "
                "actions counted"
            )
        # The built-in batches share `metadata` with their copies' class, so another may change it.
        mode = getattr(env.unwrapped, "autoreset_mode", env.metadata.get("autoreset_mode"))
        self._mode = AutoresetMode(mode or AutoresetMode.NEXT_STEP)
        self._observations: Any = None
        self._steps = np.zeros(env.num_envs, np.int64)
        self._ended = np.zeros(env.num_envs, bool)

    def reset(
        self, *, seed: Any = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        starting = (options or {}).get("reset_mask", np.ones(self.num_envs, bool))
        self._observations, info = self.env.reset(seed=seed, options=options)
        self._steps[starting], self._ended[starting] = 0, False
        points, info = self._points(self._observations), dict(info)
        report = {
            "shield_start_ok": self._loop.start_ok(points, starting),
            "shield_least_h": self._loop.least_h(points, False),
        }
        self._add(info, report | UNCERTIFIED, starting)
        return self._observations, info

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, dict[str, Any]]:
        if self._observations is None:
            raise gym.error.ResetNeeded("no episode is running: call reset() before step()")
        wanted = check_array(actions, (self.num_envs, *self._loop.space.shape), "the actions")
        report = self._loop.act(self._points(self._observations), wanted.reshape(len(wanted), -1))
        observations, rewards, terminated, truncated, info = self.env.step(
            report["shield_action"].copy()
        )
        self._observations, info, everyone = observations, dict(info), np.ones(len(wanted), bool)
        starting = self._ended & (self._mode == AutoresetMode.NEXT_STEP)
        self._add(info, report, ~starting)  # A copy that only resets applies no action.
        self._steps += 1
        self._ended = np.logical_or(terminated, truncated)
        last = None
        if self._mode == AutoresetMode.SAME_STEP and self._ended.any():
            starting, last = self._ended, self._points(self._before_reset(info))
        self._steps[starting] = 0
        points = self._points(observations)
        if starting.any():
            self._add(info, {"shield_start_ok": self._loop.start_ok(points, starting)}, starting)
        if last is not None:
            size = self._loop.model.system.size
            # A state that is read from the environment itself is already the next episode's.
            last[starting & (last[:, :size] == points[:, :size]).all(axis=1)] = math.nan
            points = last
        after = {"shield_least_h": self._loop.least_h(points)} | UNCERTIFIED
        self._add(info, after, everyone)
        if last is not None:
            info["final_info"] = dict(info.get("final_info", {}))
            self._add(info["final_info"], report | after, self._ended)
        return observations, rewards, terminated, truncated, info

    def _points(self, observations: Any) -> Floats:
        seen, read = (self.env.unwrapped, observations), self._read_parameters
        states = self._read_state(*seen)
        if np.shape(states)[:-1] != (self.num_envs,):
            raise InputError(
                f"read_state must return a line for each of {self.num_envs} copies, got shape "
                f"{np.shape(states)}"
            )
        return self._loop.model.points(states, self._steps * self._dt, read and read(*seen))[0]

    def _before_reset(self, info: dict[str, Any]) -> Any:
        space, now = self.env.single_observation_space, self._observations
        each = [
            info["final_obs"][i] if self._ended[i] else observation
            for i, observation in enumerate(iterate(self.env.observation_space, now))
        ]
        empty: Any = create_empty_array(space, self.num_envs)
        return concatenate(space, each, empty)

    def _add(self, info: dict[str, Any], report: dict[str, Any], holds: Any) -> None:
        for key, value in report.items():
            info[key] = value if np.ndim(value) else np.full(self.num_envs, value)
            info[f"_{key}"] = holds.copy()
