"""A mission as frozen, validated data. SI units, but for angles, whose names end in `_deg`."""

import math
import os
from collections.abc import Mapping, Sized
from typing import Annotated, Any, Self

import numpy as np
import tomli_w
from pydantic import Field, ValidationError, field_validator, model_validator

from rtvcbf_gym.physics.constants import PAPER_THETA, SPATIAL_THETA, TICK, whole_ticks
from rtvcbf_gym.scenario.fields import Frozen, ends, explain, number
from rtvcbf_gym.scenario.parts import (
    SPATIAL_KEYS,
    Debris,
    Navigation,
    Orbit,
    Port,
    SpeedLimit,
    Start,
    Thrusters,
)
from rtvcbf_gym.scenario.sources import BUILT_IN, FORMAT_VERSION, find_file, read_fields
from rtvcbf_gym.scenario.text import one_line, user_path
from rtvcbf_gym.support.checks import InputError, is_number
from rtvcbf_gym.support.files import write_text

MAX_CLUSTERS = 256
MAX_HORIZON = 86_400.0
MAX_ACCELERATION = 100.0
LEAST_TICK, MAX_TICK = 0.02, 2.0
APPROACHES = ("r-bar", "v-bar")
TABLES: dict[str, type[Frozen]] = {
    "start": Start, "port": Port, "orbit": Orbit, "navigation": Navigation, "thrusters": Thrusters,
    "speed_limit": SpeedLimit,
}  # fmt: skip


class Scenario(Frozen):
    """A docking mission. The defaults are the paper's craft, cone and orbit, with no debris.

    `start`, `port`, `orbit`, `navigation`, `thrusters`, `speed_limit` and each item of `debris` are
    given as dictionaries, with the keys of a scenario file (docs/scenarios.md). A `(low, high)`
    pair is drawn anew at each reset.
    """

    name: str = "custom"
    mass: Annotated[float, number(1e-3, 1e7, "kg")] = 4.0
    max_thrust: Annotated[float, number(1e-6, 1e7, "N")] = 0.3
    docking_speed: Annotated[float, number(1e-4, 10, "m/s")] = 0.05
    horizon: Annotated[float, number(LEAST_TICK, MAX_HORIZON, "s")] = 600.0
    max_range: Annotated[float, number(0.1, 1e4, "m")] = 15.0
    cone_half_angle_deg: Annotated[float, number(0, 80, "degrees")] = 10.0
    port: Port = Field(default_factory=Port)
    start: Start = Field(default_factory=Start)
    debris: tuple[Debris, ...] = ()
    orbit: Orbit = Field(default_factory=Orbit)
    dimensions: int = 2
    approach: str = APPROACHES[0]
    navigation: Navigation = Field(default_factory=Navigation)
    thrusters: Thrusters = Field(default_factory=Thrusters)
    disturbance: Annotated[float, number(0, 1, "m/s²")] = 0.0
    tick: Annotated[float, number(LEAST_TICK, MAX_TICK, "s")] = TICK
    speed_limit: SpeedLimit | None = None

    _optional = (
        "dimensions", "approach", "navigation", "thrusters", "disturbance", "tick", "speed_limit",
    )  # fmt: skip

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

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a scenario file that loads back equal. It replaces any file at `path`."""
        fields = self.model_dump(mode="json", exclude_none=True)
        write_text(user_path(path), tomli_w.dumps({"format_version": FORMAT_VERSION} | fields))

    def replace(self, **changes: Any) -> "Scenario":
        """A validated copy with these top-level fields replaced."""
        return Scenario(**{**dict(self), **changes})

    @property
    def default_theta(self) -> float:
        """That of the environment for its dimensions."""
        return PAPER_THETA if self.dimensions == 2 else SPATIAL_THETA

    @property
    def default_period(self) -> float:
        """Of a policy: the multiple of the tick that is nearest to a second."""
        return max(1, round(1.0 / self.tick)) / (1.0 / self.tick)

    @property
    def delay_ticks(self) -> int:
        return round(self.thrusters.delay / self.tick)

    @property
    def period_ticks(self) -> int:
        """From one estimate to the next."""
        return round((self.navigation.period or self.tick) / self.tick)

    @property
    def has_gaps(self) -> bool:
        """Whether some ticks have no estimate."""
        return self.period_ticks > 1

    def speed_limit_at(self, distance: Any) -> Any:
        """At this distance from the port's centre."""
        limit = self.speed_limit
        return math.inf if limit is None else limit.at_port + limit.per_metre * distance

    def spare_speed(self, time: Any, states: Any) -> Any:
        """How far below the speed limit these rows of position and velocity are."""
        n, port = self.dimensions, self.port
        velocity = np.array([0.0, port.vy, port.vz])[:n]
        centre = np.array([0.0, port.y, port.z])[:n] + np.multiply.outer(time, velocity)
        limit = self.speed_limit_at(np.linalg.norm(states[..., :n] - centre, axis=-1))
        return limit - np.linalg.norm(states[..., n:] - velocity, axis=-1)

    @property
    def axes(self) -> str:
        return "xyz"[: self.dimensions]

    @property
    def state_keys(self) -> list[str]:
        """The keys of a position and a velocity, in the order of `info["state"]`."""
        return [*self.axes, *(f"v{axis}" for axis in self.axes)]

    @field_validator("dimensions", mode="before")
    @classmethod
    def _two_or_three(cls, value: Any) -> int:
        if not is_number(value) or value not in (2, 3):
            raise ValueError(f"must be 2 or 3, got {value!r:.60}")
        return int(value)

    @field_validator("approach")
    @classmethod
    def _known_approach(cls, value: str) -> str:
        if value not in APPROACHES:
            raise ValueError(f"must be {' or '.join(map(repr, APPROACHES))}, got {value!r:.60}")
        return value

    @classmethod
    def _resolve(cls, data: dict[str, Any]) -> dict[str, Any]:
        _refuse_misplaced(data)
        debris = data.get("debris")
        if isinstance(debris, Sized) and len(debris) > MAX_CLUSTERS:
            raise ValueError(f"debris: at most {MAX_CLUSTERS} clusters, got {len(debris)}")
        return data

    @classmethod
    def _hint(cls, key: Any) -> str:
        homes = [f"[{name}]" for name, table in TABLES.items() if key in table._keys()]
        return f"it belongs in {' or '.join(homes)}" if homes else super()._hint(key)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        _check_timing(self)
        if self.max_thrust > MAX_ACCELERATION * self.mass:
            raise ValueError(
                f"max_thrust: over the mass it must be at most {MAX_ACCELERATION:g} m/s², got "
                f"{self.max_thrust / self.mass:g}"
            )
        if self.dimensions == 2:
            _refuse_spatial_keys(self)
        fault = _start_fault(self)
        if fault:
            raise ValueError(f"start: {fault}")
        return self


def _check_timing(scenario: Scenario) -> None:
    tick, jitter = scenario.tick, scenario.thrusters.jitter
    for name, seconds in (
        ("horizon:", scenario.horizon),
        ("thrusters.delay: it", scenario.thrusters.delay),
        ("navigation.period: it", scenario.navigation.period),
    ):
        if seconds:
            whole_ticks(seconds, tick, name)
    if 4.0 * jitter >= tick:
        raise ValueError(
            f"thrusters.jitter: must be below a quarter of the {tick:g} s tick, or a command could "
            f"overtake the one before; got {jitter:g}"
        )


def _refuse_misplaced(data: dict[str, Any]) -> None:
    """In TOML, a key that is added at the end of a file falls into the last table."""
    tables = [(name, data.get(name)) for name in TABLES]
    if isinstance(data.get("debris"), list | tuple):
        tables += [(f"debris[{i}]", cluster) for i, cluster in enumerate(data["debris"])]
    for name, table in tables:
        for key in table if isinstance(table, dict) else ():
            if key in Scenario._keys():
                raise ValueError(
                    f"{name}: unknown key {key!r}; it is a key of the scenario itself, which in a "
                    "file stands above the first table"
                )


def _refuse_spatial_keys(scenario: Scenario) -> None:
    tables: dict[str, Frozen] = {"start": scenario.start, "port": scenario.port}
    tables |= {f"debris[{i}]": cluster for i, cluster in enumerate(scenario.debris)}
    for name, table in tables.items():
        for key in SPATIAL_KEYS:
            if key in table.model_fields_set:
                raise ValueError(f"{name}.{key}: needs dimensions = 3, and this scenario has 2")


def _start_fault(scenario: Scenario) -> str | None:
    """Why some start in the scenario's ranges is not a legal one, if there is such a start."""
    start, port = scenario.start, scenario.port
    box = {axis: ends(getattr(start, axis)) for axis in scenario.axes}
    far, near = box["x"]
    if far < -scenario.max_range or near >= 0.0:
        return f"x must be from -max_range ({-scenario.max_range:g} m) to below 0, got {start.x}"
    half_width = port.half_width - math.tan(math.radians(scenario.cone_half_angle_deg)) * near
    across = scenario.axes[1:]
    offsets = [max(abs(end - getattr(port, axis)) for end in box[axis]) for axis in across]
    if math.hypot(*offsets) > half_width:
        place = ", ".join(f"{axis} = {getattr(start, axis)}" for axis in across)
        return (
            f"{place} is outside the line-of-sight cone, whose half-width at x = {near:g} is "
            f"{half_width:.4g} m"
        )
    centre = {axis: getattr(port, axis, 0.0) for axis in box}
    nearest = math.hypot(*(max(0.0, box[a][0] - centre[a], centre[a] - box[a][1]) for a in box))
    rates = [f"v{axis}" for axis in box]
    speed = math.hypot(
        *(max(abs(end - getattr(port, v, 0.0)) for end in ends(getattr(start, v))) for v in rates)
    )
    if speed > scenario.speed_limit_at(nearest):
        return (
            f"its speed against the port can be {speed:.4g} m/s, and speed_limit allows "
            f"{scenario.speed_limit_at(nearest):.4g} m/s at {nearest:.4g} m"
        )
    for i, cluster in enumerate(scenario.debris):
        spans = [(*box[axis], *ends(getattr(cluster, axis))) for axis in box]
        apart = math.hypot(
            *(max(0.0, left - high, low - right) for low, high, left, right in spans)
        )
        if apart < ends(cluster.radius)[1]:
            return (
                f"it can be inside debris[{i}]: {apart:.4g} m from the centre, with a radius of "
                f"{ends(cluster.radius)[1]:g} m"
            )
    return None


def plain_settings(settings: Any) -> dict[str, Any]:
    """The fields of a dataclass that has a `scenario`, as data that JSON can store."""
    return vars(settings) | {"scenario": settings.scenario.model_dump(mode="json")}


def settle_period(settings: Any) -> None:
    """Give a frozen dataclass with no `policy_period` its scenario's, so that one is stored."""
    if settings.policy_period is None:
        object.__setattr__(settings, "policy_period", settings.scenario.default_period)


ScenarioSource = str | os.PathLike[str] | Scenario


def scenario_of(source: ScenarioSource | Mapping[str, Any]) -> Scenario:
    """As `Scenario.load`, and also from the dictionary that a spec's JSON holds."""
    return Scenario(**source) if isinstance(source, Mapping) else Scenario.load(source)
