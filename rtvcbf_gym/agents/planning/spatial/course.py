"""A *course*: a plan as a table by the distance to the port, which a batch can read at once.

A craft that is slowed keeps to the same path, so no fuel is spent on keeping a timetable.
"""

from typing import Any, NamedTuple

import numpy as np

from rtvcbf_gym.agents.corridors import NEAR, BatchView
from rtvcbf_gym.agents.estimator import lengths
from rtvcbf_gym.agents.planning.posing import from_axis
from rtvcbf_gym.agents.planning.problem import Plan, Problem
from rtvcbf_gym.support.checks import Floats

ROWS = 40
SHARES = np.linspace(0.0, 1.0, ROWS) ** 2  # of the course's length: the rows crowd at the port
COURSE = np.dtype([("length", float), ("table", float, (ROWS, 6))])


class Waypoint(NamedTuple):
    """In the frame of the moving port."""

    offset: Floats
    velocity: Floats
    time_to_go: Floats


def tabulate(problem: Problem, plan: Plan) -> tuple[float, Floats]:
    """The fields of `COURSE`. The first burn counts as made, or a craft at rest would stay so."""
    times = np.linspace(plan.duration, 0.0, 2 * ROWS)
    path = Plan(times, *plan.at(times), plan.thrusts)
    velocities = np.where(times[:, None] < plan.times[1], plan.velocities[1], path.velocities)
    velocities[:, 1:] -= problem.cone.velocity
    distances, length = np.maximum.accumulate(-path.positions[:, 0]), -float(problem.position[0])
    columns = np.column_stack([from_axis(problem, path), velocities, plan.duration - times]).T
    return length, np.transpose([np.interp(length * SHARES, distances, c) for c in columns])


def waypoints(courses: Any, distances: Floats) -> Waypoint:
    """For each course, at a row of distances from the port."""
    shares = np.clip(distances / np.maximum(courses["length"], NEAR)[:, None], 0.0, 1.0)
    below = np.minimum(np.sqrt(shares) * (ROWS - 1), ROWS - 2).astype(int)
    onward = (shares - SHARES[below]) / (SHARES[below + 1] - SHARES[below])
    table, craft = courses["table"], np.arange(len(courses))[:, None]
    first = table[craft, below]
    found = first + onward[..., None] * (table[craft, below + 1] - first)
    return Waypoint(found[..., :2], found[..., 2:5], found[..., 5])


def room_ahead(courses: Any, view: BatchView) -> Floats:
    """The least clearance with which each course, flown from now, passes a cluster ahead."""
    abreast = view.distance[:, None] - view.ahead
    there = waypoints(courses, np.column_stack([view.distance, abreast]))
    wait = there.time_to_go[:, :1] - there.time_to_go[:, 1:]
    centres = view.offset[:, None] + view.beside + view.drift * wait[..., None]
    room = lengths(there.offset[:, 1:] - centres) - view.radius - view.growth * wait
    return np.where(view.present & (view.ahead > 0.0) & (abreast > 0.0), room, np.inf).min(axis=1)
