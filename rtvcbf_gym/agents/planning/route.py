"""How the planar `mpc` asks the planner for a route, and reads it back as it flies."""

import bisect
import math
from typing import NamedTuple

import numpy as np

from rtvcbf_gym.agents.planning import planner
from rtvcbf_gym.agents.planning.posing import Limits, Scene, effort_for, in_cone, problem_of
from rtvcbf_gym.agents.planning.problem import Clusters, Plan, Problem, hill_drift
from rtvcbf_gym.agents.planning.settings import Settings
from rtvcbf_gym.agents.planning.view import Mission, View
from rtvcbf_gym.support.checks import Floats

KEEP_OFF = 0.08  # from the clusters at any theta, in the observation's width scale
ROUNDING = 1e-4  # a mean depth, in port half-widths, that is the solver's own error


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
    clusters = Clusters(
        _rows([cluster.centre for cluster in view.clusters]),
        _rows([cluster.velocity for cluster in view.clusters]),
        np.array([cluster.radius + keep_off(mission) for cluster in view.clusters]),
        np.array([cluster.growth for cluster in view.clusters]),
    )
    position, velocity = _rows([view.position, view.velocity])
    axis, slide = np.array([[view.axis], [mission.port_vy]])
    scene = Scene(view.time, position, velocity, hill_drift(rate, 2), axis, slide, clusters)
    arrival = settings.arrival * mission.docking_speed
    limits = Limits(
        acceleration=settings.thrust * mission.acceleration,
        arrival_speed=arrival,
        top_speed=arrival + settings.pace * _natural_speed(mission),
        braking=settings.braking * mission.acceleration,
    )
    return problem_of(mission, settings, scene, limits)


def keep_off(mission: Mission) -> float:
    return KEEP_OFF * mission.scales.width


def _natural_speed(mission: Mission) -> float:
    """The speed that full thrust takes away within the observation's width scale."""
    return math.sqrt(2.0 * mission.acceleration * mission.scales.width)


def _rows(vectors: list[complex]) -> Floats:
    return np.array([[vector.real, vector.imag] for vector in vectors]).reshape(-1, 2)


def find_route(mission: Mission, problem: Problem, guide: Plan | None) -> Route | None:
    """A route that passes each cluster as `guide` does or, failing that, any; or None."""
    effort = effort_for(mission, problem)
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
    return in_cone(mission, problem, plan) and bool(
        (planner.closest_passes(problem, plan).clearances > -keep_off(mission)).all()
    )
