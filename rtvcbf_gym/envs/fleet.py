"""Copies of the environment with a random stream each: the base of both batched adapters."""

import copy
from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext
from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.utils import seeding

from rtvcbf_gym.constraints.records import RUNNING, TIMEOUT
from rtvcbf_gym.envs import common
from rtvcbf_gym.envs.info import is_numeric
from rtvcbf_gym.envs.velocity import chosen_loop
from rtvcbf_gym.scenario.model import scenario_of
from rtvcbf_gym.sim.hooks import restored_on_error
from rtvcbf_gym.sim.interfaces import INTERFACES, LIDAR, THRUST
from rtvcbf_gym.sim.simulation import Simulation
from rtvcbf_gym.support.checks import check_count, check_finite, check_name, check_shape


class Fleet:
    """`keywords` are those of a shielded id, planar or 3-D. `theta` may have a value a copy."""

    def __init__(self, count: int, keywords: dict[str, Any]) -> None:
        keywords = dict(keywords)
        self.interface = check_name(keywords.get("interface", THRUST), INTERFACES, "interface")
        settings = common.take_shield(keywords, "none", self.interface)
        self.loop = chosen_loop(
            keywords.pop("action", None),
            keywords.pop("top_speed", None),
            keywords.pop("gain", None),
            self.interface,
        )
        self.numeric = is_numeric(keywords.pop("info", "default"))
        self.screen = common.Screen(keywords.pop("render_mode", None))
        usual = "field" if self.interface == LIDAR else "random"
        keywords["scenario"] = scenario_of(keywords.get("scenario", usual))
        keywords.setdefault("theta", keywords["scenario"].default_theta)
        self.simulation = Simulation(check_count(count, "the number of environments"), **keywords)
        self.shield = self.simulation.add_shield(settings)
        self.scenario, self.policy_period = self.simulation.scenario, self.simulation.policy_period
        self.streams: list[np.random.Generator | None] = [None] * count
        self.actions = np.zeros((count, self.scenario.dimensions))
        self.started = False

    __setstate__ = common.restore

    @property
    def shield_theta(self) -> Any:
        """The theta that is assumed on board each copy, in its running episode."""
        return self.shield.records["theta"].copy()

    @property
    def action_space(self) -> Any:
        """Of one copy, as is `observation_space`."""
        return common.action_space(self.loop, self.scenario.dimensions)

    @property
    def observation_space(self) -> Any:
        return common.observation_space(self.scenario.dimensions, self.interface)

    @property
    def theta(self) -> Any:
        return self.simulation.batch.crafts["theta"].copy()

    def set_theta(self, value: Any, indices: Sequence[int] | None = None) -> None:
        """Give the next episodes of these copies, or of all, one theta or one each."""
        self.simulation.set_theta(value, indices)

    def restart(
        self,
        indices: Sequence[int],
        seeds: Sequence[int | None] | None = None,
        states: Sequence[Any] | None = None,
    ) -> None:
        """Begin new episodes, as single environments would. `seeds` and `states` go by copy."""
        streams, values = [], np.empty((len(indices), len(self.simulation.low)))
        given = states is not None and any(state is not None for state in states)
        doubtful = given or callable(self.simulation.navigation_error)
        for row, i in enumerate(indices):
            seed, stream = None if seeds is None else seeds[i], self.streams[i]
            if seed is not None or stream is None:
                checked = None if seed is None else check_count(seed, "seed", 0)
                stream, _ = seeding.np_random(checked)
            elif doubtful:  # A start may yet be refused, and then no stream must have moved.
                stream = copy.deepcopy(stream)
            values[row] = self.simulation.draw(stream, None if states is None else states[i])
            streams.append(stream)
            self.simulation.name_episode(i, seed)
        self.simulation.start(indices, values, self.shield)
        for i, stream in zip(indices, streams, strict=True):
            self.streams[i] = stream
        if self.numeric:
            self.simulation.log_start(indices)
        self.actions[np.array(indices, np.int64)] = 0
        self.started = self.started or len(indices) == self.simulation.count

    def start_from(self, values: Any) -> None:
        """Begin the episodes that these rows fix, in place of drawing them."""
        self.simulation.start(range(self.simulation.count), values, self.shield)
        self.started = True

    def step(self, actions: Any) -> tuple[Any, Any]:
        """Step the running copies, and return which have terminated and which have timed out."""
        if not self.started:
            raise ResetNeeded("no episode is running: call reset() before step()")
        checked = check_shape(actions, self.actions.shape, "the action")
        if self.loop is None:
            self.simulation.step(checked, self.shield)
        else:
            self.loop.step(self.simulation, check_finite(checked, "the action"), self.shield)
        self.actions[...] = self.simulation.own_actions
        outcomes = self.simulation.batch.logs["outcome"].copy()  # Each read of it is strided.
        timed_out = outcomes == TIMEOUT
        return ~((outcomes == RUNNING) | timed_out), timed_out

    def all_or_nothing(self, *arrays: Any) -> AbstractContextManager[None]:
        """For a step with the restarts that follow it, which a callable error may make fail.

        The copies, and the caller's `arrays`, are then as they were before the step.
        """
        if not callable(self.simulation.navigation_error):
            return nullcontext()
        return restored_on_error([*self.simulation.batch, self.actions, *arrays])

    def frames(self, mode: str | None) -> list[Any]:
        """A frame for each copy. A window shows only the first."""
        self.screen.use(mode)
        count = 1 if mode == "human" else self.simulation.count
        return [self.screen.draw(self.simulation, i, self.actions[i]) for i in range(count)]
