"""Plans the cheapest flight to the port, past moving clusters. docs/planner.md has the method.

    minimise    time_price * duration + fuel_price * delta-v
    subject to  linear dynamics, the limits on thrust and speed, the cone, and the clusters

Only the clusters and the free duration keep this from being convex. A search chooses the side on
which to pass each cluster, and rounds of convex programs settle the path and the duration.
"""

import heapq
import itertools
import math
from typing import NamedTuple

import numpy as np

from rtvcbf_gym.agents.planning.problem import Plan, Problem
from rtvcbf_gym.agents.planning.program import nearest_points, solve
from rtvcbf_gym.support.checks import Floats

SAMPLES = np.linspace(0.0, 1.0, 65)  # where a plan is checked against the clusters


class Effort(NamedTuple):
    intervals: int
    rounds: int = 1  # the most programs for one choice of sides
    settled: float = 0.0  # the rounds end when the cost and the duration change by this share
    branchings: int = 12  # the most times that both sides of a cluster are tried


def plan(problem: Problem, effort: Effort) -> Plan | None:
    """The cheapest plan found, or None. Where there is no way through, it has an `intrusion`.

    It starts with no cluster. While the cheapest plan so far hits one that it has ignored, it is
    replaced by a plan for each side of that cluster.
    """
    order, everything = itertools.count(), range(len(problem.clusters.radii))
    queue: list[tuple[float, int, Plan, list[int]]] = []

    def consider(guide: Plan, sides: dict[int, Floats | None]) -> None:
        found = _settle(problem, guide, effort, sides)
        if found is not None:
            heapq.heappush(queue, (found.cost(problem), next(order), found, list(sides)))

    consider(straight_line(problem), {})
    for branching in itertools.count():
        if not queue:
            break
        _, _, best, avoided = heapq.heappop(queue)
        clearances, sides = closest_passes(problem, best)
        hit = [i for i in everything if i not in avoided and clearances[i] < problem.comfort.berth]
        if not hit:
            return best
        if branching == effort.branchings:
            return replan(problem, best, effort)
        worst = min(hit, key=lambda i: clearances[i])
        for side in (sides[worst], -sides[worst]):
            consider(best, {**dict.fromkeys(avoided), worst: side})
    return None


def replan(problem: Problem, guide: Plan, effort: Effort) -> Plan | None:
    """The cheapest plan that passes each cluster on the same side as `guide`."""
    clearances, sides = closest_passes(problem, guide)
    through = {i: side if clearances[i] < 0.0 else None for i, side in enumerate(sides)}
    return _settle(problem, guide, effort, through)


def _settle(
    problem: Problem, guide: Plan, effort: Effort, sides: dict[int, Floats | None]
) -> Plan | None:
    """Rounds of programs, each guided by the last one's plan."""
    best = None
    for _ in range(effort.rounds):
        found = solve(problem, guide, effort.intervals, sides)
        if found is None:
            break
        changes = found.duration / guide.duration, found.cost(problem) / guide.cost(problem)
        best, guide, sides = found, found, dict.fromkeys(sides)
        if max(abs(change - 1.0) for change in changes) <= effort.settled:
            break
    return best


def cruise_speed(problem: Problem) -> float:
    """The speed that would be best on a straight way with no drift."""
    distance, speed = -problem.position[0], problem.velocity[0]
    # Speed above the arrival speed is paid for twice, and speed that it has now is free to keep.
    once = math.sqrt(problem.time_price * distance / problem.fuel_price)
    cruise = max(min(once, problem.arrival_speed), once / math.sqrt(2.0), min(speed, once * 2.0))
    return float(min(max(cruise, min(speed, problem.arrival_speed)), problem.top_speed))


def straight_line(problem: Problem) -> Plan:
    """A first guide: straight to the port, at the cruise speed.

    Its thrust is spread evenly, and serves only to estimate the fuel.
    """
    distance, speed, cruise = -problem.position[0], problem.velocity[0], cruise_speed(problem)
    braked = max(0.0, cruise - problem.arrival_speed)
    duration = distance / cruise + braked**2 / (2.0 * problem.braking * cruise)
    duration += (cruise - speed) ** 2 / (2.0 * problem.acceleration * cruise)
    duration = min(duration, problem.time_left)
    port = np.append(0.0, problem.cone.axis + problem.cone.velocity * duration)
    velocity = (port - problem.position) / duration
    heading = velocity / np.linalg.norm(velocity)
    fuel = np.linalg.norm(cruise * heading - problem.velocity) + braked
    return Plan(
        np.array([0.0, duration]),
        np.array([problem.position, port]),
        np.array([velocity, velocity]),
        np.array([heading * fuel / duration]),
    )


class Passes(NamedTuple):
    """Where a path is nearest to each cluster."""

    clearances: Floats
    sides: Floats  # unit vectors from the centres to the craft


def closest_passes(problem: Problem, path: Plan) -> Passes:
    centres, velocities, radii, growths = problem.clusters
    d, times = len(problem.position), SAMPLES * path.duration
    if not len(radii):
        return Passes(np.zeros(0), np.zeros((0, d)))
    offsets = path.at(times)[0][:, None] - centres - times[:, None, None] * velocities
    along, points = nearest_points(offsets)
    distances = np.sqrt((points**2).sum(axis=-1))
    clearances = distances - radii - growths * (times[:-1, None] + along * times[1])
    nearest = clearances.argmin(axis=0), np.arange(len(radii))
    sides = points[nearest] / np.maximum(distances[nearest], 1e-30)[:, None]
    # Through the very centre, rounding would choose the direction.
    sides[distances[nearest] < 1e-9 * radii] = np.eye(d)[1]
    return Passes(clearances[nearest], sides)
