"""The native Gymnasium vector environment."""

import functools
from collections.abc import Sequence
from numbers import Integral
from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from rtvcbf_gym.constraints.records import TIMEOUT
from rtvcbf_gym.envs import common
from rtvcbf_gym.envs.assignment import FIXED_SETTINGS, Fixed
from rtvcbf_gym.envs.fleet import Fleet
from rtvcbf_gym.envs.info import RESET_KEYS, batch_info, reset_part
from rtvcbf_gym.envs.settings import BatchAttributes
from rtvcbf_gym.sim.interfaces import LIDAR, THRUST
from rtvcbf_gym.support.checks import InputError, check_name, fixed_error

_NOBODY = np.empty(0, np.int64)


class CubeSatDockVectorEnv(BatchAttributes, VectorEnv[Any, Any, Any]):
    """`num_envs` docking environments, stepped by one compiled call.

    It behaves as `SyncVectorEnv` over single environments does, in each `autoreset_mode`. The other
    keywords are those of `CubeSatDockShielded-v0`, and `theta` may have a value for each copy.
    """

    _dimensions, _scenario, _fixed = 2, "random", FIXED_SETTINGS | {"max_episode_steps"}
    _interface = THRUST
    metadata = {  # noqa: RUF012
        "render_modes": common.RENDER_MODES,
        "render_fps": common.RENDER_FPS,
        "autoreset_mode": AutoresetMode.NEXT_STEP,
    }

    def __init__(
        self,
        num_envs: int = 1,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        **keywords: Any,
    ) -> None:
        if not isinstance(autoreset_mode, AutoresetMode):
            names = [mode.value for mode in AutoresetMode]
            autoreset_mode = AutoresetMode(check_name(autoreset_mode, names, "autoreset_mode"))
        self._step_limit = common.take_step_limit(keywords)
        scenario = common.scenario_for(self._dimensions, keywords.get("scenario", self._scenario))
        if keywords.setdefault("interface", self._interface) != self._interface:
            raise InputError("the interface goes by the id, such as CubeSatDockLidar-v0")
        self._fleet = Fleet(num_envs, keywords | {"scenario": scenario})
        self._simulation, self._shield = self._fleet.simulation, self._fleet.shield
        self.metadata = {**self.metadata, "autoreset_mode": autoreset_mode}
        self.num_envs = num_envs
        self.render_mode = self._fleet.screen.mode
        self.single_action_space = self._fleet.action_space
        self.single_observation_space = self._fleet.observation_space
        self.action_space = batch_space(self.single_action_space, num_envs)
        self.observation_space = batch_space(self.single_observation_space, num_envs)
        self._steps = np.zeros(num_envs, np.int64)
        self._ended = np.zeros(num_envs, bool)

    __setstate__ = common.restore

    @Fixed
    def autoreset_mode(self) -> AutoresetMode:
        """Gymnasium's own batches have this beside the metadata, and TorchRL reads it."""
        return self.metadata["autoreset_mode"]

    def call(self, name: str, *arguments: Any, **keywords: Any) -> tuple[Any, ...]:
        """As `SyncVectorEnv.call`, for `set_theta`, `render` and the settings."""
        if name == "set_theta":
            self.set_theta(*arguments, **keywords)
            return (None,) * self.num_envs
        if name == "render":
            return self.render() or (None,) * self.num_envs
        if callable(getattr(type(self), name, None)):
            raise AttributeError(f"cannot call {name!r} on a copy: the copies are one simulation")
        if name in ("action_space", "observation_space"):
            name = f"single_{name}"
        return tuple(self._of_each_copy(name))

    def get_attr(self, name: str) -> tuple[Any, ...]:
        return self.call(name)

    def set_attr(self, name: str, values: Any) -> None:
        if name != "theta":
            raise fixed_error(name)
        self.set_theta(values)

    def reset(
        self,
        *,
        seed: int | Sequence[int | None] | None = None,
        options: dict[str, Any] | None = None,
    ) -> tuple[Any, dict[str, Any]]:
        """Copy i gets `seed + i`. Options: `reset_mask`, and `state` for all copies or for each."""
        count, options = self.num_envs, dict(options or {})
        mask = np.asarray(options.pop("reset_mask", np.ones(count, bool)))
        if mask.shape != (count,) or mask.dtype != bool:
            raise InputError(f"reset_mask must be {count} booleans, got {mask!r}")
        state = common.start_state(options)
        states = state if np.ndim(state) == 2 else [state] * count
        seeds: Any = range(int(seed), int(seed) + count) if isinstance(seed, Integral) else seed
        for name, values in (("seed", seeds), ("state", states)):
            if values is not None and np.shape(values)[:1] != (count,):
                raise InputError(f"{name} must be one value, or {count} of them; got {values!r}")
        self._restart(mask.nonzero()[0], seeds, states)
        if isinstance(seed, Integral):
            super().reset(seed=int(seed))
        info, others = reset_part(self._info(), self._fleet.numeric), (~mask).nonzero()[0]
        return self._observations(), _masked(info, others, others)

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, dict[str, Any]]:
        with self._fleet.all_or_nothing(self._steps, self._ended):
            return self._step(actions)

    def _step(self, actions: Any) -> tuple[Any, Any, Any, Any, dict[str, Any]]:
        mode, stale = self.autoreset_mode, self._ended.nonzero()[0]
        if mode is AutoresetMode.DISABLED and len(stale):
            raise ResetNeeded(f"copies {stale.tolist()} have ended: reset them")
        if len(stale):  # One that reached `max_episode_steps` would fly a step that nobody sees.
            self._simulation.batch.logs["outcome"][stale] = TIMEOUT
        terminated, truncated = self._fleet.step(actions)
        self._steps += 1
        truncated |= self._steps >= self._step_limit
        rewards = self._fleet.simulation.batch.logs["reward"].copy()
        if len(stale):  # They ended on the last step, so this one is their reset.
            self._restart(stale)
            rewards[stale] = terminated[stale] = truncated[stale] = 0
        self._ended[...] = ended = terminated | truncated
        final = {}
        if mode is AutoresetMode.SAME_STEP and ended.any():
            stale, others = ended.nonzero()[0], (~ended).nonzero()[0]
            final = {"final_obs": self._final_observations(ended)}
            final |= {"final_info": _masked(self._info(), others, others)}
            final |= {"_final_obs": ended.copy(), "_final_info": ended.copy()}
            self._restart(stale)
        info = _masked(self._info(), _NOBODY if self._fleet.numeric else stale, _NOBODY)
        info |= final
        return self._observations(), rewards, terminated, truncated, info

    def render(self) -> Any:
        frames = self._fleet.frames(self.render_mode)
        return tuple(frames) if self.render_mode == "rgb_array" else None

    def close_extras(self, **kwargs: Any) -> None:
        self._fleet.screen.close()

    def _restart(self, copies: Any, seeds: Any = None, states: Any = None) -> None:
        self._fleet.restart(copies.tolist(), seeds, states)
        self._steps[copies] = self._ended[copies] = 0

    def _info(self) -> dict[str, Any]:
        return batch_info(self._simulation, self._shield.active, self._fleet.numeric)

    def _final_observations(self, ended: Any) -> Any:
        observations = self._simulation.batch.observations
        if self._fleet.numeric:
            return np.where(ended[:, None], observations, 0)
        last = np.full(self.num_envs, None, object)
        for i in np.flatnonzero(ended):
            last[i] = observations[i].copy()
        return last

    def _observations(self) -> Any:
        if self.render_mode == "human":
            self.render()
        return self._fleet.simulation.batch.observations.copy()


class CubeSatDock3DVectorEnv(CubeSatDockVectorEnv):
    """The same, with the keywords and defaults of `CubeSatDock3DShielded-v0`."""

    _dimensions, _scenario = 3, "field"


class CubeSatDockLidarVectorEnv(CubeSatDock3DVectorEnv):
    """The same, for `CubeSatDockLidarShielded-v0`."""

    _interface = LIDAR


def _masked(info: dict[str, Any], unstepped: Any, absent: Any) -> dict[str, Any]:
    """Add Gymnasium's `_key` masks, and blank what a copy did not report.

    The `absent` copies lack the keys of a reset, and the `unstepped` ones all others.
    """
    names, kinds, groups = _mask_plan(tuple(info))
    reported = np.ones((2, len(info["time"])), bool)
    for mask, copies, keys in zip(reported, (unstepped, absent), groups, strict=True):
        if len(copies):
            mask[copies] = False
            for values in map(info.__getitem__, keys):
                values[copies] = None if values.dtype.hasobject else 0
    info.update(zip(names, reported.take(kinds, axis=0), strict=True))
    return info


@functools.cache
def _mask_plan(keys: tuple[str, ...]) -> tuple[list[str], Any, list[list[str]]]:
    """The masks' names, each key's kind (1 if a reset has it), and the keys of each kind."""
    kinds = np.array([key in RESET_KEYS for key in keys], np.intp)
    groups = [[key for key in keys if (key in RESET_KEYS) == kind] for kind in (False, True)]
    return [f"_{key}" for key in keys], kinds, groups
