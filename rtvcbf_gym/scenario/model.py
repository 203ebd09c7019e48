"""A mission as frozen, validated data. SI units, but for angles, whose names end in `_deg`."""

import math
import os
from collections.abc import Sized
from typing import Annotated, Any, Self

from pydantic import Field, ValidationError, model_validator

from rtvcbf_gym.physics.constants import EARTH_RADIUS, TICK, semi_major_axis, whole_ticks
from rtvcbf_gym.scenario.fields import (
    Angle,
    Frozen,
    Length,
    Span,
    Speed,
    ends,
    explain,
    number,
    span,
)
from rtvcbf_gym.scenario.sources import BUILT_IN, find_file, read_fields
from rtvcbf_gym.scenario.text import one_line, user_path
from rtvcbf_gym.support.checks import InputError

MAX_CLUSTERS = 256
MAX_HORIZON = 86_400.0
MAX_ACCELERATION = 100.0


class Start(Frozen):
    x: Length = -10.0
    y: Length = 0.0
    vx: Speed = 0.0
    vy: Speed = 0.0


class Debris(Frozen):
    """A disc whose centre moves, and whose radius grows, at constant rates."""

    x: Length
    y: Length
    radius: Annotated[Span, span(1e-3, 1e5, "m")]
    vx: Speed = 0.0
    vy: Speed = 0.0
    growth: Annotated[Span, span(0, 100, "m/s")] = 0.0


class Port(Frozen):
    """The opening at px = 0. The cone moves with it."""

    half_width: Annotated[float, number(1e-3, 1e3, "m")] = 0.05
    y: Annotated[float, number(-1e4, 1e4, "m")] = 0.0
    vy: Annotated[float, number(-1, 1, "m/s")] = -0.001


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


class Scenario(Frozen):
    """A docking mission. The defaults are the paper's craft, cone and orbit, with no debris.

    `start`, `port`, `orbit` and each item of `debris` are given as dictionaries, with the keys of
    a scenario file (docs/scenarios.md). A `(low, high)` pair is drawn anew at each reset.
    """

    name: str = "custom"
    mass: Annotated[float, number(1e-3, 1e7, "kg")] = 4.0
    max_thrust: Annotated[float, number(1e-6, 1e7, "N")] = 0.3
    docking_speed: Annotated[float, number(1e-4, 10, "m/s")] = 0.05
    horizon: Annotated[float, number(TICK, MAX_HORIZON, "s")] = 600.0
    max_range: Annotated[float, number(0.1, 1e4, "m")] = 15.0
    cone_half_angle_deg: Annotated[float, number(0, 80, "degrees")] = 10.0
    port: Port = Field(default_factory=Port)
    start: Start = Field(default_factory=Start)
    debris: tuple[Debris, ...] = ()
    orbit: Orbit = Field(default_factory=Orbit)

    def __init__(self, /, **fields: Any) -> None:
        try:
            super().__init__(**fields)
        except ValidationError as error:
            raise InputError(one_line(explain(error))) from None

    @staticmethod
    def load(source: "ScenarioSource") -> "Scenario":
        """The scenario that a name, a file's path or a `Scenario` stands for."""
        if isinstance(source, Scenario):
            return source
        if not isinstance(source, str | os.PathLike):
            raise InputError(
                f"scenario must be a name, a Scenario or a file's path, got {source!r}"
            )
        if isinstance(source, str) and source in BUILT_IN:
            return Scenario(name=source, **BUILT_IN[source])
        path = find_file(source)
        try:
            return Scenario(**read_fields(path))
        except InputError as error:
            raise InputError(one_line(f"{path}: {error}")) from None

    def replace(self, **changes: Any) -> "Scenario":
        """A validated copy with these top-level fields replaced."""
        return Scenario(**{**dict(self), **changes})

    @classmethod
    def _resolve(cls, data: dict[str, Any]) -> dict[str, Any]:
        debris = data.get("debris")
        if isinstance(debris, Sized) and len(debris) > MAX_CLUSTERS:
            raise ValueError(f"debris: at most {MAX_CLUSTERS} clusters, got {len(debris)}")
        return data

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        whole_ticks(self.horizon, "horizon:")
        if self.max_thrust > MAX_ACCELERATION * self.mass:
            raise ValueError(
                f"max_thrust: over the mass it must be at most {MAX_ACCELERATION:g} m/s², got "
                f"{self.max_thrust / self.mass:g}"
            )
        fault = _start_fault(self)
        if fault:
            raise ValueError(f"start: {fault}")
        return self


def _start_fault(scenario: Scenario) -> str | None:
    """Why some start in the scenario's ranges is not a legal one, if there is such a start."""
    start = scenario.start
    (far, near), (low, high) = ends(start.x), ends(start.y)
    if far < -scenario.max_range or near >= 0.0:
        return f"x must be from -max_range ({-scenario.max_range:g} m) to below 0, got {start.x}"
    port, slope = scenario.port, math.tan(math.radians(scenario.cone_half_angle_deg))
    half_width = port.half_width - slope * near
    if max(high - port.y, port.y - low) > half_width:
        return (
            f"y = {start.y} is outside the line-of-sight cone, whose half-width at x = {near:g} is "
            f"{half_width:.4g} m"
        )
    for i, cluster in enumerate(scenario.debris):
        (left, right), (bottom, top) = ends(cluster.x), ends(cluster.y)
        apart = math.hypot(max(0.0, left - near, far - right), max(0.0, bottom - high, low - top))
        if apart < ends(cluster.radius)[1]:
            return (
                f"it can be inside debris[{i}]: {apart:.4g} m from the centre, with a radius of "
                f"{ends(cluster.radius)[1]:g} m"
            )
    return None


def plain_settings(settings: Any) -> dict[str, Any]:
    """The fields of a dataclass that has a `scenario`, as data that JSON can store."""
    return vars(settings) | {"scenario": settings.scenario.model_dump(mode="json")}


ScenarioSource = str | os.PathLike[str] | Scenario
