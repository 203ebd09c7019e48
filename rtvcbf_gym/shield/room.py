"""How wide a tube the cone and the clusters leave. Brackets give lines of docs/proof.md."""

import math
from typing import NamedTuple

from rtvcbf_gym.physics.geometry import from_port
from rtvcbf_gym.physics.records import Errors, World
from rtvcbf_gym.shield.records import Track, Tube
from rtvcbf_gym.support.jit import Vector, inlined
from rtvcbf_gym.support.vectors import cross, dot, norm, off_axis, scale, x_of

# The tube stays this far (m) from every barrier. That is a hundred roundings of the largest number
# that a scenario can put into a clearance.
KEEP_OFF = 1e-6
# Two products that differ by this factor do not owe their order to rounding.
CLEARLY = 1.0 + 1e-6


@inlined
def centre(tube: Tube, age: float) -> Vector:
    return tube.anchor + scale(age, tube.velocity)


@inlined
def cone_gap(world: World, p: Vector, time: float) -> float:
    """(8): the radius of a ball at `p` whose part before the port's plane is in the cone."""
    sideways = world.port_half_width - off_axis(from_port(world, p, time))
    return world.cone_cosine * sideways + world.cone_sine * max(0.0, -x_of(p))


@inlined
def cone_room(world: World, tube: Tube) -> float:
    """(8): the gap is concave on each side of the port's plane, so three ages settle it."""
    least, advance = math.inf, x_of(tube.velocity)
    crossing = -x_of(tube.anchor) / advance if advance != 0.0 else 0.0
    for age in (0.0, min(max(crossing, 0.0), tube.duration), tube.duration):
        gap = cone_gap(world, centre(tube, age), tube.time + age)
        least = min(least, gap - tube.widening * age)
    return least - KEEP_OFF


class Passage(NamedTuple):
    """(8): s seconds from now, a cluster leaves a tube the room |d + z s| - r - g s."""

    d: Vector
    z: Vector
    r: float
    g: float
    left: float  # the time to the tube's end


@inlined
def passage(errors: Errors, tube: Tube, track: Track, age: float) -> Passage:
    """`age` is the tube's age now."""
    return Passage(
        centre(tube, age) - track.position,
        tube.velocity - track.velocity,
        track.radius + errors.debris_position + tube.widening * age + KEEP_OFF,
        track.growth + errors.debris_velocity + tube.widening,
        tube.duration - age,
    )


@inlined
def surely_leaves(way: Passage, room: float) -> bool:
    """(8), with no root: |d + z s|² - (r + room + g s)² = a s² + 2 b s + c must stay >= 0."""
    d, z, r, g, left = way
    first, end, last = r + room, d + scale(left, z), r + room + g * left
    a, b, c = dot(z, z) - g * g, dot(d, z) - first * g, dot(d, d) - first * first
    has_no_dip = (b >= 0.0) | (b + a * left <= 0.0) | (a * c >= CLEARLY * b * b)
    return (c >= 0.0) & (dot(end, end) >= last * last) & has_no_dip


@inlined
def tightest(way: Passage) -> float:
    """(8): the s at which the room, which is convex, is least."""
    d, z, _, g, s = way
    z_squared = dot(z, z)
    if z_squared > g * g:
        x, y, w = cross(d, z)
        aside = math.sqrt((x * x + y * y + w * w) / (z_squared - g * g))
        s = min(s, (g * aside - dot(d, z)) / z_squared)
    elif g <= 0.0:
        s = 0.0
    return max(s, 0.0)


@inlined
def cluster_room(errors: Errors, tube: Tube, track: Track, age: float) -> float:
    """(8): from `age`, which is now, to the tube's end."""
    way = passage(errors, tube, track, age)
    s = tightest(way)
    gap = norm(way.d + scale(s, way.z)) - track.radius - errors.debris_position - way.g * s
    return gap - tube.widening * age - KEEP_OFF
