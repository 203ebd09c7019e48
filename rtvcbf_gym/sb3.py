"""The batched environment as a Stable-Baselines3 `VecEnv`. It needs the extra `train`."""

import os
import time
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from rtvcbf_gym.envs import common
from rtvcbf_gym.envs.assignment import FIXED_SETTINGS
from rtvcbf_gym.envs.fleet import Fleet
from rtvcbf_gym.envs.info import copy_infos, reset_part
from rtvcbf_gym.envs.settings import BatchAttributes
from rtvcbf_gym.support.checks import InputError, check_name, fixed_error, require

require("stable_baselines3", "train", "rtvcbf_gym.sb3")

from stable_baselines3.common.monitor import Monitor, ResultsWriter  # noqa: E402
from stable_baselines3.common.vec_env import VecEnv  # noqa: E402

__all__ = ["make_vec_env"]

# What Stable-Baselines3's function of the same name takes, and only separate environments can use.
_FOR_SEPARATE_COPIES = (
    "wrapper_class", "wrapper_kwargs", "vec_env_cls", "vec_env_kwargs", "start_index",
)  # fmt: skip


def make_vec_env(
    n_envs: int,
    shield: str | None = "guarded",
    seed: int | None = None,
    *,
    monitor_dir: str | os.PathLike[str] | None = None,
    monitor_kwargs: Mapping[str, Any] | None = None,
    env_kwargs: Mapping[str, Any] | None = None,
    **keywords: Any,
) -> VecEnv:
    """`n_envs` docking environments that behave as a `DummyVecEnv` of monitored single ones.

    Args:
        n_envs: The number of copies.
        shield: `guarded`, `rtvcbf`, `tvcbf`, or `none`.
        seed: Copy i is seeded with `seed + i` at the first reset.
        monitor_dir: A folder for `0.monitor.csv`, which gets a row for each episode of any copy.
        monitor_kwargs: `Monitor`'s `info_keywords` and `override_existing`.
        env_kwargs: More `keywords`, as Stable-Baselines3's `make_vec_env` takes them.
        **keywords: The keywords of `CubeSatDockShielded-v0`. `theta` may have a value a copy.
            A 3-D scenario, such as `field`, gives copies of `CubeSatDock3DShielded-v0`, and
            `interface="lidar"` those of `CubeSatDockLidarShielded-v0`.
    """
    keywords = {"shield": shield, **keywords}
    for name, value in (env_kwargs or {}).items():
        if name in keywords and (name, shield) != ("shield", "guarded"):
            raise InputError(f"{name} is given both by itself and in env_kwargs")
        keywords[name] = value
    for name in _FOR_SEPARATE_COPIES:
        if keywords.pop(name, None):
            raise InputError(
                f"{name} needs separate environments, and these copies are one simulation; give "
                "the environment's id to stable_baselines3.common.env_util.make_vec_env"
            )
    step_limit = common.take_step_limit(keywords)
    fleet = Fleet(n_envs, keywords)
    env = _DockVecEnv(fleet, step_limit, _Episodes(fleet, monitor_dir, monitor_kwargs or {}))
    if seed is not None:
        env.seed(seed)
    return env


class _Episodes:
    """Does for all copies what a `Monitor` does for one."""

    def __init__(self, fleet: Fleet, folder: Any, options: Mapping[str, Any]) -> None:
        for name in options:
            check_name(name, ("info_keywords", "override_existing"), "key of monitor_kwargs")
        known = [*copy_infos(fleet.simulation, fleet.shield.active, [0])[0]]
        self._keys = tuple(
            check_name(k, known, "info key") for k in options.get("info_keywords", ())
        )
        count = fleet.simulation.count
        self.returns, self.lengths = np.zeros(count), np.zeros(count, np.int64)
        self._created, self._writer = time.time(), None
        if folder is not None:  # One file, since a large batch has more copies than open files.
            path = Path(folder) / f"0.{Monitor.EXT}"
            name = common.id_of(fleet.scenario.dimensions, fleet.shield.active, fleet.interface)
            header: dict[str, float | str] = {"t_start": self._created, "env_id": name}
            anew = options.get("override_existing", True) or not path.exists()
            self._writer = ResultsWriter(str(path), header, self._keys, anew)

    __setstate__ = common.restore

    def summary(self, i: int, info: dict[str, Any]) -> dict[str, Any]:
        """Of the episode of copy i, whose last `info` this is."""
        return {
            "r": round(float(self.returns[i]), 6),
            "l": int(self.lengths[i]),
            "t": round(time.time() - self._created, 6),
        } | {key: info[key] for key in self._keys}

    def log(self, summary: dict[str, Any]) -> None:
        if self._writer is not None:
            self._writer.write_row(summary)

    def close(self) -> None:
        if self._writer is not None:
            self._writer.close()


class _DockVecEnv(BatchAttributes, VecEnv):
    _fixed = FIXED_SETTINGS | {"max_episode_steps"}

    def __init__(self, fleet: Fleet, step_limit: float, episodes: _Episodes) -> None:
        self._fleet, self._step_limit, self._episodes = fleet, step_limit, episodes
        self._simulation, self._shield = fleet.simulation, fleet.shield
        self.render_mode = fleet.screen.mode
        super().__init__(fleet.simulation.count, fleet.observation_space, fleet.action_space)
        self.metadata: dict[str, Any] = {**self.metadata, "render_fps": common.RENDER_FPS}
        self._pending: Any = None

    def reset(self) -> Any:
        states = [common.start_state(options) for options in self._options]
        self._restart(list(range(self.num_envs)), self._seeds, states)
        self._reset_seeds()
        self._reset_options()
        return self._fleet.simulation.batch.observations.copy()

    def step_async(self, actions: Any) -> None:
        self._pending = actions

    def step_wait(self) -> Any:
        with self._fleet.all_or_nothing(self._episodes.returns, self._episodes.lengths):
            return self._step()

    def _step(self) -> Any:
        terminated, truncated = self._fleet.step(self._pending)
        batch, episodes = self._simulation.batch, self._episodes
        rewards = batch.logs["reward"].astype(np.float32)
        episodes.returns += batch.logs["reward"]
        episodes.lengths += 1
        truncated = (truncated | (episodes.lengths >= self._step_limit)) & ~terminated
        done = terminated | truncated
        infos = copy_infos(self._simulation, self._shield.active, numeric=self._fleet.numeric)
        for info, flag in zip(infos, truncated.tolist(), strict=True):
            info["TimeLimit.truncated"] = flag
        ended = np.flatnonzero(done).tolist()
        for i in ended:
            infos[i]["terminal_observation"] = batch.observations[i].copy()
            infos[i]["episode"] = episodes.summary(i, infos[i])
        if ended:
            self._restart(ended)
        for i in ended:
            episodes.log(infos[i]["episode"])
        if self.render_mode == "human":
            self.get_images()
        return batch.observations.copy(), rewards, done, infos

    def _restart(self, indices: list[int], seeds: Any = None, states: Any = None) -> None:
        self._fleet.restart(indices, seeds, states)
        self._episodes.returns[indices], self._episodes.lengths[indices] = 0.0, 0
        infos = copy_infos(self._simulation, self._shield.active, indices, self._fleet.numeric)
        for i, info in zip(indices, infos, strict=True):
            self.reset_infos[i] = reset_part(info, self._fleet.numeric)

    def close(self) -> None:
        self._fleet.screen.close()
        self._episodes.close()

    def get_images(self) -> Sequence[Any]:
        return self._fleet.frames(self.render_mode)

    def get_attr(self, attr_name: str, indices: Any = None) -> list[Any]:
        values = self._of_each_copy(attr_name)
        return [values[i] for i in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: Any = None) -> None:
        if attr_name != "theta":
            raise fixed_error(attr_name)
        self.env_method("set_theta", value, indices=indices)

    def env_method(
        self, method_name: str, *method_args: Any, indices: Any = None, **method_kwargs: Any
    ) -> list[Any]:
        chosen = list(self._get_indices(indices))
        if method_name == "render":
            frames = self.get_images()
            return [frames[i] if i < len(frames) else None for i in chosen]
        if method_name == "set_theta":
            partial(self._fleet.set_theta, indices=chosen)(*method_args, **method_kwargs)
            return [None] * len(chosen)
        if method_name == "get_wrapper_attr":
            (name,) = method_args
            return self.get_attr(name, chosen)
        if method_name == "set_wrapper_attr":
            name, value = method_args
            self.set_attr(name, value, chosen)
            return [True] * len(chosen)
        raise AttributeError(
            f"cannot call {method_name!r} on a copy: the copies are one simulation, and only "
            "render, set_theta, get_wrapper_attr and set_wrapper_attr work on each"
        )

    def env_is_wrapped(self, wrapper_class: type, indices: Any = None) -> list[bool]:
        """The copies report `info["episode"]` themselves, as if each had a `Monitor`."""
        return [wrapper_class is Monitor for _ in self._get_indices(indices)]
