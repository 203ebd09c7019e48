"""The observation of the lidar ids: the craft, then the ranges along a fan of rays.

docs/environment.md has the table. Stored policies depend on every number here.
"""

import math
from typing import NamedTuple

from rtvcbf_gym.observations.scales import Output, Scaling, put
from rtvcbf_gym.physics.belief import Belief, Situation
from rtvcbf_gym.physics.geometry import from_port, half_width
from rtvcbf_gym.physics.records import World
from rtvcbf_gym.support.jit import compiled, inlined
from rtvcbf_gym.support.vectors import Vector, cross, dot, lateral, load, norm, off_axis, unit

RINGS = {0.0: 1, 0.09: 6, 0.22: 12, 0.45: 12, 1.1: 12}  # rays, by their slope to the line of sight
FADE = 0.4  # in lengths: a ray's value falls by e over this range
X, NEAR_PORT, CRAFT_FIELDS = 0, 1, 10


def _ray(slope: float, angle: float) -> tuple[float, float, float]:
    ahead = 1.0 / math.hypot(1.0, slope)
    return ahead, ahead * slope * math.cos(angle), ahead * slope * math.sin(angle)


# Unit vectors, in the axes of a `Sight`.
RAYS = tuple(_ray(slope, math.tau * i / n) for slope, n in RINGS.items() for i in range(n))
SIZE = CRAFT_FIELDS + len(RAYS)


class Sight(NamedTuple):
    """The axes of the line of sight to the port, and its length.

    They roll with the craft's place in the cone, so that the nearest wall is always on one side.
    """

    ahead: Vector
    outward: Vector
    around: Vector
    distance: float


def size(dimensions: int) -> int:
    return SIZE


@inlined
def outward_of(world: World, belief: Belief) -> Vector:
    """From the cone's axis toward the craft; on the axis, along y."""
    across = lateral(from_port(world, load(belief.position), belief.time))
    return unit(across) if off_axis(across) > 0.0 else Vector(0.0, 1.0, 0.0)


@compiled
def line_of_sight(known: Situation, outward: Vector) -> Sight:
    """It ends a port's half-width behind the port, so that it has no singularity."""
    offset = from_port(known.world, load(known.belief.position), known.belief.time)
    way = Vector(known.world.port_half_width + max(0.0, -offset.x), -offset.y, -offset.z)
    ahead = unit(way)
    around = unit(cross(ahead, outward))
    return Sight(ahead, cross(around, ahead), around, norm(way))


@inlined
def along(sight: Sight, parts: tuple[float, float, float]) -> Vector:
    """The vector with these parts along the axes."""
    return parts[0] * sight.ahead + parts[1] * sight.outward + parts[2] * sight.around


@compiled
def ray_range(known: Situation, direction: Vector) -> float:
    """To the first known cluster, widened by the errors of the estimates; or infinite."""
    margin, least = known.belief.position_bound + known.errors.debris_position, math.inf
    for track in known.tracks:
        abreast = -track.distance * dot(direction, load(track.normal))
        inside = (track.radius + margin) ** 2 - track.distance**2 + abreast**2
        if track.known and abreast > 0.0 and inside > 0.0:
            least = min(least, max(0.0, abreast - math.sqrt(inside)))
    return least


@compiled
def write(known: Situation, scale: Scaling, out: Output) -> None:
    """Stock learners do not normalise, so each value is spread over about -1 to 1."""
    world, _, belief, _ = known
    p, sight = load(belief.position), line_of_sight(known, outward_of(world, belief))
    v = 1.0 / scale.speed * (load(belief.velocity) - load(world.port_velocity))
    to_port = max(0.0, -p.x)
    off_centre = off_axis(from_port(world, p, belief.time)) / half_width(world, to_port)
    at = put(out, 0, p.x / scale.length)
    at = put(out, at, 1.0 / (1.0 + 20.0 * to_port / scale.length))
    at = put(out, at, math.exp(-5.0 * sight.distance / scale.length))
    at = put(out, at, 3.0 * dot(v, sight.ahead) - 1.5)
    at = put(out, at, 6.0 * dot(v, sight.outward))
    at = put(out, at, 6.0 * dot(v, sight.around))
    at = put(out, at, 3.0 * off_centre - 1.0)
    at = put(out, at, 2.0 * off_centre**3)
    at = put(out, at, belief.cone_clearance / scale.width)
    at = put(out, at, 1.0 - belief.time / (world.horizon_ticks * world.tick))
    for ray in RAYS:
        at = put(out, at, math.exp(-ray_range(known, along(sight, ray)) / (FADE * scale.length)))
