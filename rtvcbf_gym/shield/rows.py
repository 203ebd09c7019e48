"""Each barrier's row of the cone program, at the estimate: theta |c2| |u| <= c1 + c2 . u.

A cluster's barrier is h = |p - c(t)|² - r(t)², and a wall's is the distance to it.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from rtvcbf_gym.physics.dynamics import Frame, drift
from rtvcbf_gym.physics.geometry import from_port, half_width
from rtvcbf_gym.physics.records import World
from rtvcbf_gym.shield.laws import has_authority, sigma_at
from rtvcbf_gym.shield.records import Board, Kit, Track, Wall
from rtvcbf_gym.shield.settings import GUARDED_MODE, TVCBF
from rtvcbf_gym.support.jit import Vector, fill, inlined, records
from rtvcbf_gym.support.lanes import where
from rtvcbf_gym.support.vectors import as_field, dimensions_of, dot, x_of

# The distance to a circular cone has a corner on the axis, so in space the rows keep the craft in a
# pyramid of this many walls, inscribed in the cone.
SPATIAL_WALLS = 8
# At a cluster's very centre c2 vanishes. This floor (m) keeps the row's offset finite.
LEAST_DISTANCE = 1e-30
# The margin at rest (m). Where the cone is narrow it is this share of the half-width instead.
REST_MARGIN, REST_SHARE = 0.02, 0.02
# At any speed, the margin takes at most these shares of the cone's half-width at the craft.
WALL_SHARE, DEBRIS_SHARE = 0.5, 0.15


class Margins(NamedTuple):
    """How far (m) outside the barriers the rows aim."""

    wall: float
    debris: float


def walls_of(world: World) -> Any:
    """In the plane, the paper's h2 and then its h3."""
    n = dimensions_of(world.port)
    if n == 2:
        outward, inset = np.array([[1.0], [-1.0]]), 1.0
    else:
        angles = np.arange(SPATIAL_WALLS) * math.tau / SPATIAL_WALLS
        outward = np.column_stack([np.cos(angles), np.sin(angles)])
        inset = math.cos(math.pi / SPATIAL_WALLS)
    # In the plane these are the cone's own normals to the last bit, as the released episodes need.
    length = 1.0 if n == 2 else math.hypot(inset * world.cone_sine, world.cone_cosine)
    sine, cosine = inset * world.cone_sine / length, world.cone_cosine / length
    normals = -np.column_stack([np.full(len(outward), sine), cosine * outward])
    clearance = cosine * inset * world.port_half_width
    walls = records(Wall, len(outward), dimensions=n)
    return fill(walls, normal=as_field(normals), clearance=clearance)


@inlined
def steering_margins(on: Board) -> Margins:
    """About the tube's radius at this speed. On the very boundary the guard would allow a crawl."""
    world, memory, reach = on.world, on.memory, on.belief.reach
    hold, creep = memory.hold, memory.creep
    held = (sigma_at(hold, reach, 0.0, 0.0) + memory.bounds.grain) * hold.time_constant
    still = where(hold.works, held, memory.position_bound)
    stopping = where(hold.works, hold.stopping, creep.stopping)
    lag = where(hold.works, hold.lag, creep.lag)
    width = half_width(world, max(0.0, -x_of(on.belief.position)))
    pace = min(on.belief.speed, world.docking_speed)
    moving = min(REST_MARGIN, REST_SHARE * width) + pace * (pace * stopping + lag)
    debris = min(moving, DEBRIS_SHARE * width) + still + on.shield.errors.debris_position
    wall = min(moving + still, WALL_SHARE * width)
    steers = (on.shield.mode == GUARDED_MODE) & has_authority(memory, reach)
    return Margins(where(steers, wall, 0.0), where(steers, debris, 0.0))


@inlined
def coefficients(track: Track, v: Vector, free: Vector, alpha: float) -> tuple[float, float]:
    """c1 = Lf²h + 2 alpha Lf h + alpha² h, and the gain g with c2 = Lg Lf h = g normal / mass.

    `free` is the acceleration without thrust.
    """
    distance, relative, growth = track.distance, v - track.velocity, track.growth
    h = track.clearance * (distance + track.radius)
    slope = 2.0 * (distance * track.opening_rate + track.clearance * growth)
    bend = 2.0 * (dot(relative, relative) + distance * dot(track.normal, free) - growth * growth)
    return bend + alpha * (2.0 * slope + alpha * h), 2.0 * max(distance, LEAST_DISTANCE)


@inlined
def row_count(on: Board, kit: Kit) -> int:
    return len(kit.walls) + len(on.tracks)


@inlined
def write_rows(on: Board, kit: Kit, margins: Margins) -> float:
    """Write a row for each wall and cluster, each h lowered by its value at the margin.

    An unknown cluster's offset is infinite. Returns the thrust that the paper's rows, which have no
    margin, require (Theorem 3).
    """
    world, belief, alpha = on.world, on.belief, on.shield.alpha
    p, v = belief.position, belief.velocity
    free = drift(world, Frame(belief.inverse_radius, belief.rate, belief.rate_change), p, v)
    theta = where(on.shield.mode == TVCBF, 0.0, on.shield.theta)
    offset, relative = from_port(world, p, belief.time), v - world.port_velocity
    least, count = 0.0, 0
    for wall in kit.walls:
        h = wall.clearance + dot(wall.normal, offset)
        c1 = dot(wall.normal, free) + alpha * (2.0 * dot(wall.normal, relative) + alpha * h)
        row, least, count = kit.rows[count], min(least, world.mass * c1), count + 1
        row.offset = world.mass * (c1 - alpha * alpha * margins.wall)
        row.normal, row.theta = wall.normal, theta
    for track in on.tracks:
        c1, gain = coefficients(track, v, free, alpha)
        newtons, level = world.mass / gain, margins.debris * (2.0 * track.radius + margins.debris)
        row, count = kit.rows[count], count + 1
        least = min(least, where(track.known, newtons * c1, 0.0))
        row.offset = where(track.known, newtons * (c1 - alpha * alpha * level), math.inf)
        row.normal, row.theta = track.normal, theta
    return (0.0 - least) / (1.0 - theta)
