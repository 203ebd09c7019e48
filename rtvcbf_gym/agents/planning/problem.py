"""What the planner is asked and what it answers, in any number of dimensions.

The first axis runs along the approach, with the port at zero. Time starts now. Units are SI.
"""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from rtvcbf_gym.scenario.world import UP
from rtvcbf_gym.support.checks import Floats


class Clusters(NamedTuple):
    """Balls that move and grow at constant rates, one to a row."""

    centres: Floats
    velocities: Floats
    radii: Floats
    growths: Floats


class Cone(NamedTuple):
    """|p[1:] - axis - velocity t| <= half_width - slope p[0]."""

    axis: Floats
    velocity: Floats
    half_width: float
    slope: float


class Comfort(NamedTuple):
    """Room beyond the constraints, which a plan keeps unless it is cheaper to give some up."""

    berth: float = 0.0  # around each cluster
    slope: float = 0.0  # taken off the cone's
    price: float = 0.0  # for a second with all of it given up


@dataclass(frozen=True)
class Problem:
    position: Floats
    velocity: Floats
    drift: Floats  # the acceleration without thrust is this matrix times (position, velocity)
    cone: Cone
    clusters: Clusters
    acceleration: float  # the thrust limit
    arrival_speed: float
    time_left: float
    time_price: float  # for a second
    fuel_price: float  # for 1 m/s of delta-v
    intrusion_price: float  # for a second spent a metre outside the cone, or inside a cluster
    # The speed stays below `top_speed`, and below `arrival_speed` + `braking` * the time to go.
    top_speed: float
    braking: float
    comfort: Comfort = field(default_factory=Comfort)


@dataclass(frozen=True)
class Plan:
    """States at the nodes, and the thrust's acceleration, which is held between them."""

    times: Floats
    positions: Floats
    velocities: Floats
    thrusts: Floats
    intrusion: float = 0.0  # the integral over time of its depth in the walls and clusters
    crowding: float = 0.0  # and of the share of the comfort that it gives up

    @property
    def duration(self) -> float:
        return float(self.times[-1])

    @cached_property
    def delta_v(self) -> float:
        return float(np.sqrt((self.thrusts**2).sum(axis=1)) @ np.diff(self.times))

    def cost(self, problem: Problem) -> float:
        flight = problem.time_price * self.duration + problem.fuel_price * self.delta_v
        risk = problem.intrusion_price * self.intrusion + problem.comfort.price * self.crowding
        return flight + risk

    def at(self, times: Floats) -> tuple[Floats, Floats]:
        """Positions and velocities, with the velocity taken as linear between nodes."""
        k = self._interval(times)
        start, first = self.times[k], self.velocities[k]
        since, span = (times - start)[:, None], (self.times[k + 1] - start)[:, None]
        velocities = first + (self.velocities[k + 1] - first) * (since / span)
        return self.positions[k] + 0.5 * (first + velocities) * since, velocities

    def after(self, elapsed: float) -> "Plan":
        """What is left of it, with time counted from `elapsed`, which is before its end."""
        k = int(self._interval(np.array(elapsed)))
        times = np.concatenate([[elapsed], self.times[k + 1 :]])
        return Plan(times - elapsed, *self.at(times), self.thrusts[k:])

    def _interval(self, times: Floats) -> Any:
        return np.searchsorted(self.times[1:-1], times, side="right")


def hill_drift(rate: float, dimensions: int, approach: str = "r-bar") -> Floats:
    """The Clohessy-Wiltshire drift, on the axes of this approach."""
    by_position = (3.0 * np.outer(UP[approach], UP[approach]) - np.diag([0.0, 0.0, 1.0])) * rate**2
    by_velocity = np.array([[0.0, 2.0, 0.0], [-2.0, 0.0, 0.0], [0.0, 0.0, 0.0]]) * rate
    return np.hstack([by_position[:dimensions, :dimensions], by_velocity[:dimensions, :dimensions]])
