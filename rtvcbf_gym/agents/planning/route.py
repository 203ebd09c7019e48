"""How `mpc` asks the planner for a route, with margins, and reads it back as it flies."""

import bisect
import math
from typing import NamedTuple

import numpy as np

from rtvcbf_gym.agents.planning import planner
from rtvcbf_gym.agents.planning.problem import Clusters, Comfort, Cone, Plan, Problem, hill_drift
from rtvcbf_gym.agents.planning.settings import Settings
from rtvcbf_gym.agents.planning.view import Mission, View
from rtvcbf_gym.support.checks import Floats

FEWEST_INTERVALS, EXTRA_INTERVALS = 5, 7  # at the port, and more from afar
# The margins that it keeps at any theta: shares of the port's width and of the cone's slope that it
# plans within, and a distance from the clusters in the observation's width scale.
PORT_SHARE, SLOPE_SHARE, KEEP_OFF = 0.1, 0.85, 0.08
INTRUSION_SECONDS = 300.0  # of flight cost as much as a second at a depth of the width scale
ROUNDING = 1e-4  # a mean depth, in port half-widths, that is the solver's own error
TIME_SHARE = 0.7  # of the time left is enough at the top speed, which rises to make it so


class Waypoint(NamedTuple):
    position: complex
    velocity: complex


class Route:
    """A plan in plain numbers, which are many times faster to read at each step than arrays."""

    def __init__(self, plan: Plan) -> None:
        self.plan, self.times = plan, plan.times.tolist()
        self.positions = [complex(x, y) for x, y in plan.positions.tolist()]
        self.velocities = [complex(x, y) for x, y in plan.velocities.tolist()]

    def at(self, time: float) -> Waypoint:
        """Past its end, the route coasts on."""
        k = bisect.bisect_right(self.times, time, lo=1) - 1
        since, first = time - self.times[k], self.velocities[k]
        if k == len(self.times) - 1:
            return Waypoint(self.positions[k] + first * since, first)
        change = (self.velocities[k + 1] - first) * since / (self.times[k + 1] - self.times[k])
        return Waypoint(self.positions[k] + (first + 0.5 * change) * since, first + change)


def pose(mission: Mission, settings: Settings, view: View, rate: float) -> Problem:
    """The planner's problem, with a narrower cone, larger clusters and a gentler arrival."""
    arrival = settings.arrival * mission.docking_speed
    return Problem(
        position=np.array([view.position.real, view.position.imag]),
        velocity=np.array([view.velocity.real, view.velocity.imag]),
        drift=hill_drift(rate, 2),
        cone=Cone(
            np.array([view.axis]),
            np.array([mission.port_vy]),
            PORT_SHARE * mission.half_width,
            SLOPE_SHARE * mission.slope,
        ),
        clusters=Clusters(
            _rows([cluster.centre for cluster in view.clusters]),
            _rows([cluster.velocity for cluster in view.clusters]),
            np.array([cluster.radius + keep_off(mission) for cluster in view.clusters]),
            np.array([cluster.growth for cluster in view.clusters]),
        ),
        acceleration=settings.thrust * mission.acceleration,
        arrival_speed=arrival,
        time_left=mission.horizon,  # Better a late plan than none; the top speed sees to haste.
        time_price=mission.time_price,
        fuel_price=mission.fuel_price,
        intrusion_price=INTRUSION_SECONDS * mission.time_price / mission.scales.width,
        top_speed=max(
            arrival + settings.pace * _natural_speed(mission),
            -view.position.real / (TIME_SHARE * (mission.horizon - view.time)),
        ),
        braking=settings.braking * mission.acceleration,
        comfort=Comfort(
            settings.berth * mission.scales.width,
            settings.narrowing * mission.slope,
            settings.firmness * mission.time_price,
        ),
    )


def keep_off(mission: Mission) -> float:
    return KEEP_OFF * mission.scales.width


def _natural_speed(mission: Mission) -> float:
    """The speed that full thrust takes away within the observation's width scale."""
    return math.sqrt(2.0 * mission.acceleration * mission.scales.width)


def _rows(vectors: list[complex]) -> Floats:
    return np.array([[vector.real, vector.imag] for vector in vectors]).reshape(-1, 2)


def find_route(mission: Mission, problem: Problem, guide: Plan | None) -> Route | None:
    """A route that passes each cluster as `guide` does or, failing that, any; or None."""
    extra = int(EXTRA_INTERVALS * math.sqrt(min(1.0, -problem.position[0] / mission.scales.length)))
    effort = planner.Effort(FEWEST_INTERVALS + extra)
    if guide is not None:
        found = planner.replan(problem, guide, effort)
        if found is not None and _is_clear(mission, problem, found):
            return Route(found)
    found = planner.plan(problem, effort)
    return Route(found) if found is not None and _is_clear(mission, problem, found) else None


def _is_clear(mission: Mission, problem: Problem, plan: Plan) -> bool:
    """Whether it stays out of the real walls and clusters, though it may use up its margins."""
    if plan.intrusion < ROUNDING * mission.half_width * plan.duration:
        return True
    x, y = plan.positions.T
    offsets = y - problem.cone.axis - mission.port_vy * plan.times
    clusters = range(len(problem.clusters.radii))
    return bool((abs(offsets) <= mission.half_width - mission.slope * x).all()) and all(
        planner.closest_pass(problem, plan, i).clearance > -keep_off(mission) for i in clusters
    )
