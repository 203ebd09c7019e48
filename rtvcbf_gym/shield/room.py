"""How wide a tube the cone and the clusters leave. Brackets give lines of docs/proof.md."""

import math

from rtvcbf_gym.physics.geometry import from_port
from rtvcbf_gym.physics.records import Errors, World
from rtvcbf_gym.shield.records import Track, Tube
from rtvcbf_gym.support.jit import Vector, inlined
from rtvcbf_gym.support.vectors import cross, dot, norm, off_axis, scale, x_of

# The tube stays this far (m) from every barrier. That is a hundred roundings of the largest number
# that a scenario can put into a clearance.
KEEP_OFF = 1e-6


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


@inlined
def cluster_room(errors: Errors, tube: Tube, track: Track, age: float) -> float:
    """(8): from `age`, which is now, to the tube's end. The gap |d + z s| - r - g s is convex."""
    d, z = centre(tube, age) - track.position, tube.velocity - track.velocity
    g = track.growth + errors.debris_velocity + tube.widening
    z_squared, s = dot(z, z), tube.duration - age
    if z_squared > g * g:
        x, y, w = cross(d, z)
        aside = math.sqrt((x * x + y * y + w * w) / (z_squared - g * g))
        s = min(s, (g * aside - dot(d, z)) / z_squared)
    elif g <= 0.0:
        s = 0.0
    s = max(s, 0.0)
    gap = norm(d + scale(s, z)) - track.radius - errors.debris_position - g * s
    return gap - tube.widening * age - KEEP_OFF
