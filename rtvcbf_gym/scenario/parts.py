"""The tables of a scenario. SI units, but for angles, whose names end in `_deg`."""

import math
import os
from typing import Annotated, Any, Self

from pydantic import model_validator

from rtvcbf_gym.physics.constants import EARTH_RADIUS, semi_major_axis
from rtvcbf_gym.scenario.fields import Angle, Frozen, Length, Span, Speed, ends, number, span
from rtvcbf_gym.scenario.text import one_line, user_path
from rtvcbf_gym.support.checks import InputError, is_number

MAX_DELAY, MAX_PERIOD = 10.0, 60.0
SPATIAL_KEYS = ("z", "vz")


class Start(Frozen):
    x: Length = -10.0
    y: Length = 0.0
    vx: Speed = 0.0
    vy: Speed = 0.0
    z: Length = 0.0
    vz: Speed = 0.0

    _optional = SPATIAL_KEYS


class Debris(Frozen):
    """A disc or sphere whose centre moves, and whose radius grows, at constant rates."""

    x: Length
    y: Length
    radius: Annotated[Span, span(1e-3, 1e5, "m")]
    vx: Speed = 0.0
    vy: Speed = 0.0
    growth: Annotated[Span, span(0, 100, "m/s")] = 0.0
    z: Length = 0.0
    vz: Speed = 0.0

    _optional = SPATIAL_KEYS


class Port(Frozen):
    """The opening at px = 0. The cone moves with it."""

    half_width: Annotated[float, number(1e-3, 1e3, "m")] = 0.05
    y: Annotated[float, number(-1e4, 1e4, "m")] = 0.0
    vy: Annotated[float, number(-1, 1, "m/s")] = -0.001
    z: Annotated[float, number(-1e4, 1e4, "m")] = 0.0
    vz: Annotated[float, number(-1, 1, "m/s")] = 0.0

    _optional = SPATIAL_KEYS


class Navigation(Frozen):
    """Bounds on the norm of each error of the sensors. Within its bound, an error is arbitrary.

    A bound `per_metre` is added for each metre of the craft's true distance from the origin.
    """

    position: Annotated[float, number(0, 1e3, "m")] = 0.0
    position_per_metre: Annotated[float, number(0, 0.5)] = 0.0
    velocity: Annotated[float, number(0, 10, "m/s")] = 0.0
    velocity_per_metre: Annotated[float, number(0, 1, "1/s")] = 0.0
    debris_position: Annotated[float, number(0, 1e3, "m")] = 0.0
    debris_velocity: Annotated[float, number(0, 10, "m/s")] = 0.0
    detection_range: Annotated[float, number(1e-3, 1e6, "m")] | None = None  # None: unlimited
    period: Annotated[float, number(1e-3, MAX_PERIOD, "s")] | None = None  # None: the tick

    _optional = ("period",)

    @classmethod
    def _resolve(cls, data: dict[str, Any]) -> dict[str, Any]:
        reach = data.get("detection_range")
        return data | {"detection_range": None} if is_number(reach) and reach == math.inf else data

    @property
    def bounds(self) -> dict[str, float]:
        return {key: value for key, value in self if key not in ("detection_range", "period")}

    @property
    def has_state_error(self) -> bool:
        return any((self.position, self.position_per_metre, self.velocity, self.velocity_per_metre))


class Thrusters(Frozen):
    """A command waits for `delay`. Then each axis adds it up, and fires at `minimum_impulse`."""

    delay: Annotated[float, number(0, MAX_DELAY, "s")] = 0.0
    minimum_impulse: Annotated[float, number(0, 1e6, "N s")] = 0.0
    jitter: Annotated[float, number(0, MAX_DELAY, "s")] = 0.0

    _optional = ("jitter",)


class SpeedLimit(Frozen):
    """The speed against the port stays under `at_port`, plus `per_metre` for each metre from it."""

    at_port: Annotated[float, number(1e-4, 100, "m/s")]
    per_metre: Annotated[float, number(0, 10, "1/s")] = 0.0


class Orbit(Frozen):
    """The target's orbit. The default is ICESat-2 at its epoch of 4 March 2020.

    In place of the elements, give `file` (a TLE or OMM catalogue), `tle` (text) or `omm` (records
    or text), with `object` to choose among several.
    """

    semi_major_axis: Annotated[float, number(1, 1e9, "m")] = semi_major_axis(15.28280952)
    eccentricity: Annotated[float, number(0, 0.99)] = 0.0003084
    mean_anomaly_deg: Annotated[Span, span(-720, 720, "degrees")] = 280.5116
    # These turn the orbit in space, which changes nothing in two-body relative motion.
    inclination_deg: Angle = 0.0
    raan_deg: Angle = 0.0
    argument_of_perigee_deg: Angle = 0.0

    @property
    def fixed_anomaly(self) -> float:
        """The mean anomaly in radians, or NaN if it is drawn from a range."""
        low, high = ends(self.mean_anomaly_deg)
        return math.radians(low) if low == high else math.nan

    @classmethod
    def _keys(cls) -> list[str]:
        return [*cls.model_fields, "file", "tle", "omm", "object"]

    @classmethod
    def _resolve(cls, data: dict[str, Any]) -> dict[str, Any]:
        data = dict(data)
        sources = {key: data.pop(key) for key in ("file", "tle", "omm") if key in data}
        if not sources:
            if "object" in data:
                raise ValueError(
                    "`object` chooses from a `file`, `tle` or `omm`, and there is none"
                )
            return data
        clashes = [*sources, *(key for key in ("semi_major_axis", "eccentricity") if key in data)]
        if len(clashes) > 1:
            raise ValueError(f"give the orbit in one way only, got {' and '.join(clashes)}")
        return _catalogue_orbit(*sources.popitem(), data.pop("object", None)) | data

    @model_validator(mode="after")
    def _above_the_earth(self) -> Self:
        perigee = self.semi_major_axis * (1.0 - self.eccentricity)
        if perigee <= EARTH_RADIUS:
            raise ValueError(
                f"semi_major_axis and eccentricity put the perigee inside the Earth: "
                f"{perigee:,.0f} m from its centre, and its radius is {EARTH_RADIUS:,.0f} m"
            )
        return self


def _catalogue_orbit(key: str, source: Any, wanted: Any) -> dict[str, float]:
    # Most scenarios have no catalogue, so its readers load on first use.
    from rtvcbf_gym.scenario.elements.catalogue import orbit_from_file, orbit_from_value

    is_path = key == "file" and isinstance(source, str | os.PathLike)
    try:
        if key == "file" and not is_path:
            raise InputError(f"must be a path, got {source!r:.60}")
        if is_path:
            return orbit_from_file(user_path(source), wanted)
        return orbit_from_value(source, wanted)
    except InputError as error:
        raise InputError(one_line(f"{source if is_path else key}: {error}")) from error
