"""A batch of docking episodes. The single environment is a batch of one."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from rtvcbf_gym.observations.scales import scales
from rtvcbf_gym.observations.table import OBSERVATIONS
from rtvcbf_gym.physics.constants import whole_ticks
from rtvcbf_gym.physics.noise import GIVEN, SHAPES
from rtvcbf_gym.physics.perturbations import NONE, PERTURBATIONS
from rtvcbf_gym.physics.records import CONE, FIRST_DEBRIS
from rtvcbf_gym.scenario.fields import ends
from rtvcbf_gym.scenario.model import Scenario, ScenarioSource, scenario_of
from rtvcbf_gym.shield.advice import warn_of_bounds, warn_of_fast_port
from rtvcbf_gym.shield.settings import ShieldSettings
from rtvcbf_gym.shield.state import shield_records
from rtvcbf_gym.sim import kernels
from rtvcbf_gym.sim.episode import START, cluster_place
from rtvcbf_gym.sim.hooks import Hooks, NavigationError, Perturbation, state_error, step_with_hooks
from rtvcbf_gym.sim.interfaces import INTERFACES, LIDAR, THRUST
from rtvcbf_gym.sim.kernels import WHOLE_STEP
from rtvcbf_gym.sim.layout import Batch, new_batch, value_ranges
from rtvcbf_gym.sim.lidar import loop_strength
from rtvcbf_gym.sim.own_shield import OwnShield
from rtvcbf_gym.sim.records import Log, Task, places
from rtvcbf_gym.sim.reward import reward_weights as merged_weights
from rtvcbf_gym.support.cache import entry_for
from rtvcbf_gym.support.checks import (
    Floats,
    InputError,
    check_array,
    check_finite,
    check_name,
    check_theta,
)
from rtvcbf_gym.support.jit import fill, records
from rtvcbf_gym.support.threads import run_split


def log_place(field: str) -> int:
    """Where a field of the first copy's `Log` is in `log_floats` or `log_integers`."""
    return records(Log, 0).dtype.fields[field][1] // 8


@dataclass(eq=False)
class ShieldCopies:
    """A shield's settings, with a record for each copy of one simulation."""

    settings: ShieldSettings
    records: Any
    active: bool
    solver: str
    own: OwnShield | None  # if it is a user's
    has_hook: bool  # Its ticks pass through Python.
    checked_theta: float = -1.0  # the largest whose bounds have been looked over


class Simulation:
    """`count` copies of a scenario. `theta` is one value, or one for each copy."""

    def __init__(
        self,
        count: int,
        scenario: ScenarioSource | Mapping[str, Any] = "random",
        theta: float | Sequence[float] = 0.75,
        perturbation: str | Perturbation = "mixed",
        policy_period: float | None = None,
        terminate_on_violation: bool = True,
        reward_weights: Mapping[str, float] | None = None,
        navigation_error: str | NavigationError = "mixed",
        *,
        interface: str = THRUST,
        observation: str | None = None,  # in place of the interface's
    ) -> None:
        self.count, self.scenario, self.interface = count, scenario_of(scenario), interface
        usual = INTERFACES[check_name(interface, INTERFACES, "interface")]
        if interface == LIDAR and self.scenario.dimensions != 3:
            raise InputError(
                f"the lidar interface needs a 3-D scenario, got {self.scenario.name!r}"
            )
        self.places = places(self.scenario.dimensions)
        self.has_estimate = self.scenario.navigation.has_state_error or self.scenario.has_gaps
        self.has_speed_limit = self.scenario.speed_limit is not None
        self.navigation_error = navigation_error
        self._sensor = navigation_error if callable(navigation_error) else None
        shape = GIVEN
        if self._sensor is None:
            shape = SHAPES.index(check_name(navigation_error, SHAPES, "navigation_error"))
        self.perturbation = perturbation
        self.phi = perturbation if callable(perturbation) else None
        kind = NONE
        if self.phi is None:
            kind = PERTURBATIONS.index(check_name(perturbation, PERTURBATIONS, "perturbation"))
        if not isinstance(terminate_on_violation, bool | np.bool_):
            raise InputError(
                f"terminate_on_violation must be True or False, got {terminate_on_violation!r}"
            )
        period = usual.default_period(self.scenario) if policy_period is None else policy_period
        ticks = whole_ticks(period, self.scenario.tick, "policy_period")
        self.policy_period = ticks / (1.0 / self.scenario.tick)
        self.reward_weights = merged_weights(usual.reward_weights, reward_weights)
        observation = check_name(observation or usual.observation, OBSERVATIONS, "observation")
        loop_period = min(self.policy_period, self.scenario.default_period)
        task = fill(
            records(Task, 1),
            ticks_per_step=ticks,
            terminate_on_violation=terminate_on_violation,
            perturbation=kind,
            **{f"{name}_weight": value for name, value in self.reward_weights.items()},
            navigation_error=shape,
            observation=list(OBSERVATIONS).index(observation),
            loop_ticks=round(loop_period / self.scenario.tick) if interface == LIDAR else 0,
            loop_strength=loop_strength(self.scenario, loop_period),
            scales=tuple(scales(self.scenario)),
        )
        size = OBSERVATIONS[observation].size(self.scenario.dimensions)
        self.batch = new_batch(self.scenario, task, _thetas(theta, count), size)
        self.low, self.high = value_ranges(self.scenario)
        self._coming_thetas: Floats | None = None  # None until `set_theta` is used
        self._has_started = False
        self.episode_names = [""] * count  # such as "seed 3", for an error's message
        self._shields: list[ShieldCopies] = []
        self._make_views()

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_step": None, "log_integers": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Arrays that were unpickled may be read-only views of the pickle's buffer.
        self.__dict__.update(state)
        self.batch = Batch(*(np.array(array) for array in self.batch))
        for shield in self._shields:
            shield.records = np.array(shield.records)
            if shield.own is not None:
                shield.own.answers = np.array(shield.own.answers)
        self._make_views()

    def _make_views(self) -> None:
        self._data, self._spans = tuple(self.batch), self.high - self.low
        # For a single environment, whose step is mostly Python. Every field of a log has 8 bytes,
        # and a plain array is read faster than a record.
        self.first_vectors, self.first_observation = (
            self.batch.vectors[0],
            self.batch.observations[0],
        )
        self.own_actions = np.zeros((self.count, self.scenario.dimensions))  # the quickest to step
        self.first_action = self.own_actions[0]
        self._step: Any = None  # the kernel's machine code, once it is first needed
        self.log_floats = self.batch.logs.view(np.float64)
        self.log_integers = memoryview(self.batch.logs.view(np.int64))

    def add_shield(self, settings: ShieldSettings) -> ShieldCopies:
        """A shield for this simulation. If it has no theta of its own, it follows the plant's."""
        shields = shield_records(self.batch.world, settings, self.batch.crafts["theta"])
        active, ticks = settings.mode != "none", self.batch.task["ticks_per_step"][0]
        solver, own = settings.solver if active else "auto", None
        if settings.is_own:
            own = OwnShield(settings, self.scenario, self.episode_names, ticks)
        has_hook = settings.is_own or solver != "auto"
        self._shields.append(ShieldCopies(settings, shields, active, solver, own, has_hook))
        warn_of_fast_port(self.batch.world[0])
        self._look_over(self._shields[-1])
        return self._shields[-1]

    @property
    def _start_depth(self) -> float:
        return -ends(self.scenario.start.x)[0]

    def _look_over(self, shield: ShieldCopies) -> None:
        """Warn if the guard cannot certify the scenario, at the largest theta that it has."""
        weakest = shield.records[np.argmax(shield.records["theta"])]
        if shield.settings.mode == "guarded" and weakest["theta"] > shield.checked_theta:
            shield.checked_theta = weakest["theta"]
            anomaly = self.scenario.orbit.fixed_anomaly
            warn_of_bounds(self.batch.world[0], weakest, self._start_depth, anomaly)

    @property
    def coming_thetas(self) -> Floats:
        """The theta of each copy's next episode."""
        coming = self._coming_thetas
        return np.array(self.batch.crafts["theta"] if coming is None else coming)

    def set_theta(self, theta: Any, indices: Sequence[int] | None = None) -> None:
        """Give the next episodes of these copies, or of all, one theta or one each."""
        chosen = list(range(self.count) if indices is None else indices)
        coming = self.coming_thetas
        coming[chosen] = _thetas(theta, len(chosen))
        self._coming_thetas = coming
        if not self._has_started:  # There is no episode to keep its theta.
            self._change_thetas(np.arange(self.count), coming)

    def name_episode(self, i: int, seed: int | None) -> None:
        """Before copy `i` starts with this seed, or goes on with its stream."""
        last = self.episode_names[i].rpartition("after ")[2]
        self.episode_names[i] = (
            f"seed {seed}" if seed is not None else last and f"an episode after {last}"
        )

    def draw(self, rng: np.random.Generator, state: Any = None) -> Floats:
        """The vector that fixes one episode, from `state` if given.

        Theta, the perturbation and the shield take no part in it, so seeds pair across them.
        """
        values = self.low + self._spans * rng.random(len(self.low))
        if state is not None:
            size = len(self.scenario.state_keys)
            values[START : START + size] = check_array(state, (size,), "the start state")
            _check_start(self.scenario, values)
        return values

    def start(self, indices: Any, values: Floats, shield: ShieldCopies) -> None:
        """Begin a new episode in each of these copies, from its row of `values`."""
        indices = np.array(indices, np.int64)
        if self._sensor is not None:  # All are checked before any is written.
            states = values[:, START:][:, self.places.state]
            errors = [state_error(self._sensor, self.batch.world, 0.0, state) for state in states]
            for name, error in zip(
                ("position", "velocity"), np.swapaxes(errors, 0, 1), strict=True
            ):
                self.batch.crafts[f"{name}_error"][indices, : error.shape[1]] = error
        self._has_started = True
        if self._coming_thetas is not None:
            self._change_thetas(indices, self._coming_thetas)
        values = np.array(values, np.float64, order="C")
        i = kernels.start_copies(indices, values, self._data, shield.records)
        for own in (other.own for other in self._shields if other.own is not None):
            for copy in indices.tolist():
                own.instances[copy] = None
                if own is shield.own:
                    own.begin(self.batch, copy, float(shield.records["theta"][copy]))
        # `add_shield` warned of the scenario's starts, but could not know of one that was given.
        if i >= 0 and -self.batch.vectors[i, 0] > self._start_depth:
            reach = float(np.linalg.norm(self.batch.vectors[i, self.places.position]))
            anomaly = self.batch.crafts["target"]["first_mean_anomaly"][i]
            warn_of_bounds(self.batch.world[0], shield.records[i], reach, anomaly)

    def _change_thetas(self, indices: Any, coming: Floats) -> None:
        thetas = self.batch.crafts["theta"]
        changed = indices[thetas[indices] != coming[indices]]
        if not len(changed):
            return
        for shield in self._shields:
            if shield.settings.theta is None:
                shield.records["theta"][changed] = coming[changed]
                self._look_over(shield)
        thetas[changed] = coming[changed]

    def log_start(self, indices: Any) -> None:
        """Make the whole log of these new episodes true: no reward yet, and their clearances."""
        logs, clearances = self.batch.logs, self.batch.barriers["clearance"][indices]
        for term in (*self.reward_weights, "correction"):
            logs[f"reward_{term}"][indices] = 0.0
        logs["clearance_los"][indices] = clearances[:, CONE]
        logs["clearance_debris"][indices] = clearances[:, FIRST_DEBRIS:].min(axis=1, initial=np.inf)
        if self.scenario.speed_limit is not None:
            states = self.batch.vectors[indices][:, self.places.state]
            logs["spare_speed"][indices] = self.scenario.spare_speed(0.0, states)

    def step(self, actions: Floats, shield: ShieldCopies) -> None:
        """Advance each running copy by one policy period. `actions` is float64, a row a copy."""
        if actions is not self.own_actions:
            self.own_actions[...] = actions
        arguments = WHOLE_STEP, self.own_actions, self._data, shield.records
        if self._step is None:
            self._step = entry_for(kernels.step_copies, 0, self.count, *arguments)
        if self.phi is not None or self._sensor is not None or shield.has_hook:
            self._refuse_non_finite(actions)
            hooks, rest = Hooks(shield.solver, shield.own, self.phi, self._sensor), arguments[1:]
            step_with_hooks(
                self.batch, shield.records, hooks, lambda i, at: self._step(i, i + 1, at, *rest)
            )
        elif self.count > 1:
            self._refuse_non_finite(actions)
            run_split(self._step, self.count, kernels.GRAIN, *arguments)
        elif not self._step(0, 1, *arguments):
            self._refuse_non_finite(actions)

    def _refuse_non_finite(self, actions: Floats) -> None:
        check_finite(actions[0] if self.count == 1 else actions, "the action")


def _thetas(theta: Any, count: int) -> Floats:
    if getattr(theta, "ndim", None) == 0:  # A schedule may give a tensor or a 0-d array.
        theta = theta.tolist()  # Unlike `item`, it does not show what a mask hides.
    if not isinstance(theta, list | tuple | np.ndarray):
        return np.full(count, check_theta(theta))
    return np.array(
        [check_theta(value) for value in check_array(theta, (count,), "theta").tolist()]
    )


def _check_start(scenario: Scenario, values: Floats) -> None:
    keys, n = scenario.state_keys, scenario.dimensions
    state = values[START : START + 2 * n].tolist()
    clusters = values[cluster_place(n, 0) :].reshape(-1, 2 * n + 2).tolist()
    try:
        scenario.replace(
            start=dict(zip(keys, state, strict=True)),
            debris=[dict(zip([*keys, "radius", "growth"], row, strict=True)) for row in clusters],
        )
    except InputError as error:
        raise InputError(f"cannot reset to the state {state}: {error}") from None
