"""The agent `mpc`: it plans time and fuel past the debris, follows the plan, and replans."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from rtvcbf_gym.agents.base import Agent, StatefulAgent, as_batch, episode_starts
from rtvcbf_gym.agents.introspection import assumed_thetas, attribute, dimensions_of
from rtvcbf_gym.agents.planning.follower import Follower, Memory
from rtvcbf_gym.agents.planning.settings import (
    SCHEDULE,
    SPATIAL,
    Settings,
    SpatialSettings,
    settings_at,
)
from rtvcbf_gym.agents.planning.spatial.follower import SpatialFollower
from rtvcbf_gym.agents.planning.view import Mission, read
from rtvcbf_gym.support.checks import Floats, Sealed, check_finite


class MPC(Sealed):
    """Its state has a `Memory` for each observation. With no state it plans anew at each step."""

    def __init__(self, env: Any, schedule: Mapping[float, Settings] = SCHEDULE) -> None:
        self._env, self._schedule = env, schedule
        self._mission = Mission.of(attribute(env, "scenario"))
        self._period = attribute(env, "policy_period")
        self._pilots: dict[float, Follower] = {}  # for the thetas of the last call
        self._settable = ()

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = False,
    ) -> tuple[Any, Any]:
        batch = as_batch(observation)
        rows = np.atleast_2d(check_finite(batch, "the observation")).tolist()
        thetas = assumed_thetas(self._env, len(rows)).tolist()
        self._pilots = {theta: self._pilots.get(theta) or self._pilot(theta) for theta in {*thetas}}
        memories = tuple(
            self._step(self._pilots[theta], row, last)
            for theta, row, last in zip(
                thetas, rows, _recall(state, episode_start, len(rows)), strict=True
            )
        )
        commands = np.array([memory.command for memory in memories]) / self._mission.acceleration
        actions = np.column_stack([commands.real, commands.imag]).astype(np.float32)
        return (actions if batch.ndim == 2 else actions[0]), memories

    def _pilot(self, theta: float) -> Follower:
        return Follower(self._mission, settings_at(self._schedule, theta), theta, self._period)

    def _step(self, pilot: Follower, seen: list[float], last: Memory | None) -> Memory:
        view = read(self._mission, seen)
        if last is not None and view == last.view:  # Its episode has ended.
            return last
        # The clock tells of a new episode, even if the caller does not.
        return pilot.step(view, last if last is not None and view.time > last.view.time else None)


class SpatialMPC(StatefulAgent):
    """With no state it plans anew at each step."""

    dimensions = 3

    def __init__(self, env: Any, settings: SpatialSettings = SPATIAL) -> None:
        scenario, period = attribute(env, "scenario"), attribute(env, "policy_period")
        self._env, self._follower = env, SpatialFollower(scenario, settings, period)
        self.memory = np.dtype([*self.common_fields(), *self._follower.fields])
        self._settable = ()

    def step(self, memory: Any, seen: Floats, fresh: Any, rows: Any) -> None:
        self._follower.step(memory, seen, assumed_thetas(self._env, len(rows))[rows], fresh)


def make_mpc(env: Any) -> Agent:
    return MPC(env) if dimensions_of(env) == 2 else SpatialMPC(env)


def _recall(state: Any, episode_start: Any, count: int) -> list[Memory | None]:
    if state is None:
        return [None] * count
    known = isinstance(state, tuple | list) and all(isinstance(item, Memory) for item in state)
    fresh = episode_starts(known and len(state) == count, episode_start, count).tolist()
    return [None if new else memory for new, memory in zip(fresh, state, strict=True)]
