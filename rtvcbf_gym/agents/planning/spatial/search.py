"""Chooses the way through the clusters, which the planner's convex programs then settle.

A sphere can be passed on any side, and with eight of them a search by programs is too slow. So the
search prices a few thousand ways at once, by their time, their fuel and the room that they lack. A
way is three straight legs, with a corner at each of two distances from the port. Arrays over the
ways have an axis for the place of each corner.
"""

from typing import NamedTuple

import numpy as np

from rtvcbf_gym.agents.corridors import fan
from rtvcbf_gym.agents.estimator import lengths
from rtvcbf_gym.agents.planning.planner import cruise_speed, straight_line
from rtvcbf_gym.agents.planning.problem import Plan, Problem
from rtvcbf_gym.support.checks import Floats

RINGS = 4  # of places round the axis for each corner: 61 places
SAMPLES = np.linspace(1.0, 0.0, 33)  # shares of the distance to the port
WALL_SHARE = 0.5  # of the room that it likes beside the wall is left by the outermost ring


class Crossings(NamedTuple):
    """Each cluster as it will be when the craft is abreast of it."""

    distances: Floats  # of the craft from the port then
    centres: Floats  # along the approach from the craft, and across it from the cone's axis
    radii: Floats


class Ways(NamedTuple):
    """Offsets are from the cone's axis."""

    stations: Floats  # the distances from the port of the craft, the two corners and the port
    start: Floats
    first: Floats  # a row for each place of that corner
    second: Floats


def best_way(problem: Problem, caution: float) -> Plan:
    """The cheapest way, as a guide for the planner.

    A pass with none of the room that it likes costs the share `caution` of the flight's time.
    """
    distances, cone = SAMPLES * -problem.position[0], problem.cone
    speeds = np.sqrt(problem.arrival_speed**2 + 2.0 * problem.braking * distances)
    speeds = np.minimum(speeds, cruise_speed(problem))
    times = np.append(0.0, np.cumsum(-2.0 * np.diff(distances) / (speeds[1:] + speeds[:-1])))

    crossings = _crossings(problem, distances, times)
    ways = _ways(problem, crossings)
    costs = _flight_costs(problem, ways, distances[0] / times[-1])
    costs += caution * problem.time_price * times[-1] * _crowding(problem, ways, crossings)
    one, other = np.unravel_index(costs.argmin(), costs.shape)
    corners = np.array([ways.start, ways.first[one], ways.second[other], 0.0 * ways.start])

    offsets = np.transpose([np.interp(-distances, -ways.stations, axis) for axis in corners.T])
    positions = np.column_stack([-distances, offsets + cone.axis + cone.velocity * times[:, None]])
    thrusts = np.zeros((len(times) - 1, len(problem.position)))  # They only estimate the fuel.
    thrusts[:, 0] = straight_line(problem).delta_v / times[-1]
    return Plan(times, positions, np.gradient(positions, times, axis=0), thrusts)


def _crossings(problem: Problem, distances: Floats, times: Floats) -> Crossings:
    cone, (centres, velocities, radii, growths) = problem.cone, problem.clusters
    wait = np.interp(centres[:, 0], -distances, times)
    wait = np.interp(centres[:, 0] + velocities[:, 0] * wait, -distances, times)
    centres = centres + velocities * wait[:, None]
    abreast = np.clip(-centres[:, 0], 0.0, distances[0])
    centres -= np.column_stack([-abreast, cone.axis + cone.velocity * wait[:, None]])
    return Crossings(abreast, centres, radii + growths * wait)


def _ways(problem: Problem, crossings: Crossings) -> Ways:
    """The corners lie among the first and among the last clusters, and apart."""
    distance, cone = -problem.position[0], problem.cone
    ahead = np.sort(crossings.distances) / distance
    ahead = ahead[(ahead > 0.0) & (ahead < 1.0)]
    ranks = np.array([0.8, 0.3]) * (len(ahead) - 1)
    early, late = np.interp(ranks, np.arange(len(ahead)), ahead) if len(ahead) else (0.6, 0.3)
    early = min(max(early, 0.05), 0.9)
    shares = np.array([1.0, early, min(max(late, 0.02), 0.7 * early), 0.0])
    start, places = problem.position[1:] - cone.axis, fan(len(problem.position), RINGS)
    widths = cone.half_width + (cone.slope - WALL_SHARE * problem.comfort.slope) * distance * shares
    # One more place for each corner lies on the straight line to the port.
    first, second = (np.vstack([shares[k] * start, widths[k] * places]) for k in (1, 2))
    return Ways(distance * shares, start, first, second)


def _flight_costs(problem: Problem, ways: Ways, speed: float) -> Floats:
    """Of time and fuel, at a steady speed and with no drift."""
    legs = -np.diff(ways.stations)
    out, home = (ways.first - ways.start) / legs[0], -ways.second / legs[2]  # slopes
    turn = lengths(speed * out + problem.cone.velocity - problem.velocity[1:])
    setting_out = np.hypot(turn, speed - problem.velocity[0])[:, None]
    # The middle leg's slope is second - first.
    first, second = ways.first / legs[1], ways.second / legs[1]
    turns = np.sqrt(_squares(first + out, second)) + np.sqrt(_squares(first, second - home))
    path = legs[0] * np.hypot(1.0, lengths(out))[:, None] + legs[2] * np.hypot(1.0, lengths(home))
    path += legs[1] * np.sqrt(1.0 + _squares(first, second))
    return problem.fuel_price * (setting_out + speed * turns) + problem.time_price * path / speed


def _crowding(problem: Problem, ways: Ways, crossings: Crossings) -> Floats:
    """The sum, over the walls at the corners and over the clusters, of each one's `_lack`."""
    cone, comfort, stations = problem.cone, problem.comfort, ways.stations
    widths, liked = cone.half_width + cone.slope * stations, comfort.slope * stations
    total = _lack(widths[1] - lengths(ways.first), liked[1])[:, None]
    total = total + _lack(widths[2] - lengths(ways.second), liked[2])
    weights = [np.interp(-crossings.distances, -stations, one) for one in np.eye(4)[:3]]
    for of_start, of_first, of_second, centre, radius in zip(*weights, *crossings[1:], strict=True):
        if abs(centre[0]) < radius + comfort.berth:
            near = centre[1:] - of_start * ways.start - of_first * ways.first
            gaps = np.sqrt(_squares(near, of_second * ways.second) + centre[0] ** 2)
            total += _lack(gaps - radius, comfort.berth)
    return total


def _lack(room: Floats, liked: float) -> Floats:
    """It goes with the square, because one tight pass is worse than two that are half as tight."""
    return np.square(np.maximum(0.0, liked - room) / max(liked, 1e-30))


def _squares(some: Floats, others: Floats) -> Floats:
    """The squared distance from each row of `some` to each row of `others`."""
    own = np.square(some).sum(axis=1)[:, None] + np.square(others).sum(axis=1)
    return np.abs(own - 2.0 * some @ others.T)
