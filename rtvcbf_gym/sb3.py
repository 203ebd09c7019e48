"""The batched environment as a Stable-Baselines3 `VecEnv`. It needs the extra `train`."""

import time
from collections.abc import Sequence
from typing import Any

import numpy as np

from rtvcbf_gym.envs import common
from rtvcbf_gym.envs.fleet import Fleet
from rtvcbf_gym.envs.info import copy_infos, reset_part
from rtvcbf_gym.support.checks import require

require("stable_baselines3", "train", "rtvcbf_gym.sb3")

from stable_baselines3.common.monitor import Monitor  # noqa: E402
from stable_baselines3.common.vec_env import VecEnv  # noqa: E402

__all__ = ["make_vec_env"]


def make_vec_env(
    n_envs: int, shield: str | None = "guarded", seed: int | None = None, **env_kwargs: Any
) -> VecEnv:
    """`n_envs` docking environments that behave as a `DummyVecEnv` of monitored single ones.

    Args:
        n_envs: The number of copies.
        shield: `guarded`, `rtvcbf`, `tvcbf`, or `none`.
        seed: Copy i is seeded with `seed + i` at the first reset.
        **env_kwargs: The keywords of `CubeSatDockShielded-v0`. `theta` may have a value a copy.
    """
    env = _DockVecEnv(Fleet(n_envs, {**env_kwargs, "shield": shield}))
    if seed is not None:
        env.seed(seed)
    return env


class _DockVecEnv(VecEnv):
    def __init__(self, fleet: Fleet) -> None:
        self._fleet = fleet
        self.scenario = fleet.simulation.scenario
        self.policy_period = fleet.simulation.policy_period
        self.render_mode = fleet.screen.mode
        count = fleet.simulation.count
        super().__init__(count, common.observation_space(), common.action_space(fleet.loop))
        self.metadata: dict[str, Any] = {**self.metadata, "render_fps": common.RENDER_FPS}
        self._returns, self._lengths = np.zeros(count), np.zeros(count, np.int64)
        self._pending: Any = None
        self._created = time.time()

    @property
    def shield_theta(self) -> Any:
        return self._fleet.shield_theta

    def reset(self) -> Any:
        states = [common.start_state(options) for options in self._options]
        self._restart(list(range(self.num_envs)), self._seeds, states)
        self._reset_seeds()
        self._reset_options()
        return self._fleet.simulation.batch.observations.copy()

    def step_async(self, actions: Any) -> None:
        self._pending = actions

    def step_wait(self) -> Any:
        terminated, truncated = self._fleet.step(self._pending)
        batch, done = self._fleet.simulation.batch, terminated | truncated
        rewards = batch.logs["reward"].astype(np.float32)
        self._returns += batch.logs["reward"]
        self._lengths += 1
        infos = copy_infos(batch, self._fleet.shield.active)
        for info, flag in zip(infos, truncated.tolist(), strict=True):
            info["TimeLimit.truncated"] = flag
        ended = np.flatnonzero(done).tolist()
        for i in ended:
            infos[i]["terminal_observation"] = batch.observations[i].copy()
            infos[i]["episode"] = {
                "r": round(float(self._returns[i]), 6),
                "l": int(self._lengths[i]),
                "t": round(time.time() - self._created, 6),
            }
        if ended:
            self._restart(ended)
        if self.render_mode == "human":
            self._fleet.frames()
        return batch.observations.copy(), rewards, done, infos

    def _restart(self, indices: list[int], seeds: Any = None, states: Any = None) -> None:
        self._fleet.restart(indices, seeds, states)
        self._returns[indices], self._lengths[indices] = 0.0, 0
        infos = copy_infos(self._fleet.simulation.batch, self._fleet.shield.active, indices)
        for i, info in zip(indices, infos, strict=True):
            self.reset_infos[i] = reset_part(info)

    def close(self) -> None:
        self._fleet.screen.close()

    def get_images(self) -> Sequence[Any]:
        return self._fleet.frames()

    def get_attr(self, attr_name: str, indices: Any = None) -> list[Any]:
        return [getattr(self, attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: Any = None) -> None:
        raise AttributeError(
            f"cannot set {attr_name!r}: the copies are one frozen simulation; pass it to "
            "make_vec_env instead"
        )

    def env_method(
        self, method_name: str, *method_args: Any, indices: Any = None, **method_kwargs: Any
    ) -> list[Any]:
        if method_name != "render":
            raise AttributeError(
                f"cannot call {method_name!r} on a copy: the copies are one simulation, and only "
                "'render' works on each"
            )
        frames = self._fleet.frames()
        return [frames[i] if i < len(frames) else None for i in self._get_indices(indices)]

    def env_is_wrapped(self, wrapper_class: type, indices: Any = None) -> list[bool]:
        """The copies report `info["episode"]` themselves, as if each had a `Monitor`."""
        return [wrapper_class is Monitor for _ in self._get_indices(indices)]
