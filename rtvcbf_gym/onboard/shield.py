"""`OnboardShield`: estimates and a command in, a force and a verdict out."""

import functools
import math
from collections.abc import Hashable, Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rtvcbf_gym.constraints.records import LIMITS
from rtvcbf_gym.observations.nearest import layout
from rtvcbf_gym.observations.scales import scales
from rtvcbf_gym.onboard.kernel import IDLE, REFUSED, STATUSES, Arrays, tick
from rtvcbf_gym.onboard.records import FAULTS, Cluster, History, Span
from rtvcbf_gym.onboard.spans import directions_of
from rtvcbf_gym.onboard.tracking import CAPACITY, NO_ID
from rtvcbf_gym.onboard.verdict import Verdict
from rtvcbf_gym.physics.constants import SPATIAL_THETA
from rtvcbf_gym.scenario.fields import ends
from rtvcbf_gym.scenario.model import MAX_CLUSTERS, Scenario, ScenarioSource, scenario_of
from rtvcbf_gym.scenario.world import world_of
from rtvcbf_gym.shield.advice import warn_of_bounds, warn_of_fast_port
from rtvcbf_gym.shield.settings import CERTIFICATES, MODES, ShieldSettings
from rtvcbf_gym.shield.state import shield_arrays, shield_records
from rtvcbf_gym.socp.status import GUARDED
from rtvcbf_gym.support.checks import (
    Floats,
    InputError,
    Sealed,
    as_floats,
    check_finite,
    check_name,
    check_theta,
    is_number,
)
from rtvcbf_gym.support.jit import fill, records

LATEST_TIME = 1e12  # (s) Beyond it, a float no longer tells one tick from the next with ease.
FIRST_ROOM = 32  # tracks: enough for 16 clusters. More room is made when it is needed.
_FLOAT = np.dtype(np.float64)
_NO_IDS = np.full(MAX_CLUSTERS, NO_ID, np.int64)
Ids = Iterable[Hashable] | None


class OnboardShield(Sealed):
    """The environments' shield, for a loop of your own. docs/own-simulator.md is its guide.

    Call `step` once in every tick of the scenario, and command the force `u` that it returns. The
    delay and the minimum impulse act outside, on `u`. Units are SI. It can be pickled at any time.

    Args:
        scenario: For the craft, the orbit, the cone and the bounds; not its start or its debris.
        theta: The bound on the thrust error, in [0, 1).
        mode: `guarded`, or one of the paper's filters, `rtvcbf` and `tvcbf`, which certify nothing.
        alpha: The rate (1/s) of the cone program's rows.
        forget_after: Seconds for which the last explained report of a cluster, or of the craft, is
            believed when no later one agrees with it. By default, until `reset`.
    """

    _settable = ()

    def __init__(
        self,
        scenario: ScenarioSource | Mapping[str, Any] = "field",
        theta: float = SPATIAL_THETA,
        mode: str = "guarded",
        alpha: float = ShieldSettings.alpha,
        forget_after: float = math.inf,
    ) -> None:
        self._scenario = scenario_of(scenario)
        self._settings = ShieldSettings(check_name(mode, MODES, "mode"), check_theta(theta), alpha)
        if not (is_number(forget_after) and forget_after >= 0.0):
            raise InputError(f"forget_after must be a number of 0 or more, got {forget_after!r}")
        self._forget_after = float(forget_after)
        self._world = world_of(self._scenario)
        self._shield = shield_records(self._world, self._settings, np.zeros(1))
        warn_of_fast_port(self._world[0])
        if mode == "guarded":
            depth, anomaly = -ends(self._scenario.start.x)[0], _given_anomaly(self._scenario)
            warn_of_bounds(self._world[0], self._shield[0], depth, anomaly)
        self._hold(self._new_arrays(FIRST_ROOM))
        self.reset()

    @property
    def scenario(self) -> Scenario:
        return self._scenario

    @property
    def theta(self) -> float:
        return float(self._shield["theta"][0])

    @property
    def mode(self) -> str:
        return self._settings.mode

    def reset(self, mean_anomaly: float | None = None) -> None:
        """Begin a flight, in which no earlier command is still on its way to the thrusters.

        Args:
            mean_anomaly: The target's at time 0, in radians. Without it, the scenario's is used if
                it gives one number; if not, the guard's bounds hold anywhere on the orbit.
        """
        if mean_anomaly is None:
            anomaly = _given_anomaly(self._scenario)
        elif is_number(mean_anomaly) and math.isfinite(mean_anomaly):
            anomaly = float(mean_anomaly)
        else:
            raise InputError(f"mean_anomaly must be a finite number, got {mean_anomaly!r}")
        guess = math.radians(sum(_anomalies(self._scenario)) / 2.0)
        arrays = self._new_arrays(self._room)
        fill(
            arrays.history,
            forget_after=self._forget_after,
            mean_anomaly=guess if math.isnan(anomaly) else anomaly,
            anomaly_is_known=not math.isnan(anomaly),
            scales=tuple(scales(self._scenario)),
        )
        self._hold(arrays)
        self._numbers: dict[Hashable, int] = {}  # of the ids so far

    def step(
        self,
        time: float,
        estimate: ArrayLike | None,
        command: ArrayLike,
        debris: ArrayLike | None,
        ids: Ids = None,
    ) -> Verdict:
        """Filter one tick's command. If it raises, the shield is as it was.

        Args:
            time: Of this call, on the scenario's clock, by which the port moves.
            estimate: The craft's position and velocity now. None or NaN if there is none,
                which is no fault within `navigation.period` of the last.
            command: The force that the policy wants. A longer one is scaled to the full thrust.
            debris: A row for each known cluster, in any order: position, velocity, radius and
                growth, as estimated now. Empty if there are none, and None if the tracker is lost.
            ids: A lasting name for each row, such as a number or a text. With them, nothing about
                which row is which cluster's is guessed.
        """
        u = as_floats(command, "the command").copy()
        if u.shape != self._axes:
            raise InputError(f"the command must have shape {self._axes}, got shape {u.shape}")
        readings = self._readings(time, estimate, debris, ids)
        status, certificate, faults, margin, limit = tick(*readings, u, self._data)
        if status == REFUSED:
            check_finite(u, "the command")
        names = _names_of(faults)
        cause = names[0] if faults and self._is_guarded else CERTIFICATES[certificate]
        verdict = Verdict(
            u, cause == "certified", cause, status <= GUARDED, STATUSES[status], names
        )
        vars(verdict).update(margin=margin, limit=LIMITS[limit])
        return verdict

    def observation(
        self, time: float, estimate: ArrayLike | None, debris: ArrayLike | None, ids: Ids = None
    ) -> NDArray[np.float32]:
        """What the environment would show a policy. It changes nothing in the shield.

        It shows what `step` would go by: remembered clusters too, and the reckoned state if there
        is no estimate. Before the first estimate it is all zeros.
        """
        readings = self._readings(time, estimate, debris, ids)
        for spare, array in self._copies:
            spare[...] = array
        status = tick(*readings, np.empty(0), self._spare_data)[0]
        observation = self._arrays.observation
        return np.zeros_like(observation) if status == IDLE else observation.copy()

    def __getstate__(self) -> dict[str, Any]:
        kept = "_scenario", "_settings", "_forget_after", "_world", "_shield", "_arrays", "_numbers"
        return {name: vars(self)[name] for name in kept}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        # Arrays that were unpickled may be read-only views of the pickle's buffer.
        self._hold(Arrays(*(np.array(array) for array in self._arrays)))

    def _new_arrays(self, room: int) -> Arrays:
        """With room for this many tracks."""
        n = self._scenario.dimensions
        directions = directions_of(n)
        return Arrays(
            world=self._world.copy(),
            settings=self._shield.copy(),
            history=records(History, 1),
            directions=directions,
            craft=records(Span, len(directions)),
            owners=np.zeros(MAX_CLUSTERS, np.int64),
            observation=np.zeros(layout(n).size, np.float32),
            clusters=records(Cluster, room),
            spans=records(Span, room, len(directions)),
            **shield_arrays(self._world[0], 1, room)._asdict(),
        )

    def _hold(self, arrays: Arrays) -> None:
        """Take these arrays as the state, and work out once all that a tick would otherwise."""
        n = self._scenario.dimensions
        self._arrays, self._data, self._room = arrays, tuple(arrays), len(arrays.clusters)
        self._remembered, self._is_guarded = arrays.history["clusters"], self.mode == "guarded"
        self._axes, self._no_estimate = (n,), np.full(2 * n, np.nan)
        self._no_debris = np.empty((0, 2 * n + 2))
        # `observation` works on copies of all that taking in the readings can change.
        changed = "history", "craft", "owners", "beliefs", "memories", "queues", "clusters", "spans"
        spares = {name: getattr(arrays, name).copy() for name in changed}
        self._spare_data = tuple(arrays._replace(**spares))
        self._copies = [
            (spares[name].view(np.uint8), getattr(arrays, name).view(np.uint8)) for name in changed
        ]
        # The code is loaded now, so that the first tick is not late.
        tick(0.0, self._no_estimate, self._no_debris, _NO_IDS, True, np.full(n, np.nan), self._data)

    def _make_room(self, tracks: int) -> None:
        old, new = self._arrays, self._new_arrays(min(2 * tracks, CAPACITY + MAX_CLUSTERS))
        new.clusters[: self._room], new.spans[: self._room] = old.clusters, old.spans
        grown = "clusters", "spans", "tracks", "rows", "numbers"
        self._hold(old._replace(**{name: getattr(new, name) for name in grown}))

    def _readings(
        self, time: Any, estimate: Any, debris: Any, ids: Ids
    ) -> tuple[float, Any, Any, Any, bool]:
        """The kernel's first arguments. Only their types and shapes are checked here."""
        if not ((type(time) is float or is_number(time)) and 0.0 <= time <= LATEST_TIME):
            raise InputError(f"time must be a number from 0 to {LATEST_TIME:g} s, got {time!r}")
        state = self._no_estimate if estimate is None else _plain(estimate, "the estimate")
        if state.shape != self._no_estimate.shape:
            raise InputError(
                f"the estimate must be a position and a velocity, of shape "
                f"{self._no_estimate.shape}, got shape {state.shape}"
            )
        rows = self._no_debris if debris is None else _plain(debris, "debris")
        if rows.shape == (0,):
            rows = self._no_debris
        if rows.shape[1:] != self._no_debris.shape[1:] or len(rows) > MAX_CLUSTERS:
            raise InputError(
                f"debris must have up to {MAX_CLUSTERS} rows of {self._no_debris.shape[1]} values "
                f"(position, velocity, radius, growth), got shape {rows.shape}"
            )
        names = _NO_IDS if ids is None else _numbered(ids, len(rows), self._numbers)
        tracks = self._remembered.item() + len(rows)
        if tracks > self._room:
            self._make_room(tracks)
        return float(time), state, rows, names, debris is not None


def _anomalies(scenario: Scenario) -> tuple[float, float]:
    """The range of the mean anomaly, in degrees. The scenario's default is not the user's word."""
    is_given = "mean_anomaly_deg" in scenario.orbit.model_fields_set
    return ends(scenario.orbit.mean_anomaly_deg) if is_given else (0.0, 360.0)


def _given_anomaly(scenario: Scenario) -> float:
    """In radians, or NaN if it is not one number."""
    low, high = _anomalies(scenario)
    return scenario.orbit.fixed_anomaly if low == high else math.nan


def _numbered(ids: Iterable[Hashable], rows: int, numbers: dict[Hashable, int]) -> Any:
    """The number of each id. One that is new is added to `numbers`."""
    try:
        names = list(ids)
        is_distinct = len(set(names)) == len(names)
    except TypeError:
        raise InputError(f"ids must be a list of numbers or texts, got {ids!r:.60}") from None
    if len(names) != rows:
        raise InputError(f"there must be an id for each of the {rows} rows, got {len(names)}")
    if not is_distinct:
        repeated = next(name for name in names if names.count(name) > 1)
        raise InputError(f"ids must differ, but {repeated!r} is repeated")
    return np.array([numbers.setdefault(name, len(numbers)) for name in names], np.int64)


def _plain(value: Any, name: str) -> Floats:
    """An array of the one type that the kernel is compiled for. A masked value is missing."""
    if type(value) is not np.ndarray or value.dtype != _FLOAT:
        value = as_floats(value, name)
    return value if value.flags.carray else np.array(value, order="C")


@functools.cache
def _names_of(faults: int) -> tuple[str, ...]:
    return tuple(name for bit, name in enumerate(FAULTS) if faults >> bit & 1)
