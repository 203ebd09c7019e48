"""A mission as frozen, validated data. SI units, but for angles, whose names end in `_deg`."""

import math
import os
from typing import Annotated, Any, Self

from pydantic import BaseModel, ConfigDict, Field, model_validator

from rtvcbf_gym.physics.constants import MU

# A fixed value, or (low, high) to draw it uniformly at each reset.
Span = float | tuple[float, float]


def ends(span: Span) -> tuple[float, float]:
    return span if isinstance(span, tuple) else (span, span)


class _Frozen(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)


class Start(_Frozen):
    x: Span = -10.0
    y: Span = 0.0
    vx: Span = 0.0
    vy: Span = 0.0


class Debris(_Frozen):
    x: Span
    y: Span
    radius: Span
    vx: Span = 0.0
    vy: Span = 0.0
    growth: Span = 0.0


class Port(_Frozen):
    half_width: Annotated[float, Field(gt=0)] = 0.05
    y: float = 0.0
    vy: float = -0.001


class Orbit(_Frozen):
    """The target's orbit. The default is ICESat-2 at its epoch of 4 March 2020."""

    semi_major_axis: float = (MU / (15.28280952 * math.tau / 86400.0) ** 2) ** (1 / 3)
    eccentricity: float = 0.0003084
    mean_anomaly_deg: Span = 280.5116


class Scenario(_Frozen):
    name: str = "custom"
    mass: Annotated[float, Field(gt=0)] = 4.0
    max_thrust: Annotated[float, Field(gt=0)] = 0.3
    docking_speed: Annotated[float, Field(gt=0)] = 0.05
    horizon: Annotated[float, Field(gt=0)] = 600.0
    max_range: Annotated[float, Field(gt=0)] = 15.0
    cone_half_angle_deg: Annotated[float, Field(ge=0, lt=90)] = 10.0
    port: Port = Field(default_factory=Port)
    start: Start = Field(default_factory=Start)
    debris: tuple[Debris, ...] = ()
    orbit: Orbit = Field(default_factory=Orbit)

    @model_validator(mode="after")
    def _check(self) -> Self:
        return self

    def replace(self, **changes: Any) -> "Scenario":
        """A validated copy with these top-level fields changed."""
        return Scenario(**{**dict(self), **changes})

    @staticmethod
    def load(source: "ScenarioSource") -> "Scenario":
        """The scenario that a name, a file's path or a `Scenario` stands for."""
        from rtvcbf_gym.scenario.loading import load_scenario

        return load_scenario(source)


ScenarioSource = str | os.PathLike[str] | Scenario
