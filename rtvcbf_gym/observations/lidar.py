"""The observation of the lidar ids: the craft, then the ranges along a fan of rays.

docs/environment.md has the table. Stored policies depend on every number here.
"""

import math
from typing import NamedTuple

from rtvcbf_gym.observations.scales import Output, Scaling, put
from rtvcbf_gym.physics.belief import Situation
from rtvcbf_gym.physics.geometry import from_port, half_width
from rtvcbf_gym.support.jit import compiled, inlined
from rtvcbf_gym.support.vectors import Vector, cross, dot, load, norm, perpendicular, unit

RING_SLOPES = (0.08, 0.19, 0.36)  # against the line of sight. The rings have 6, 12 and 18 rays.
FADE = 0.4  # in lengths: a ray's value falls by e over this range
SPEED_GAIN, ACROSS_GAIN = 3.0, 6.0  # Stock learners do not normalise, so these spread the values.
X, NEAR_PORT, CRAFT_FIELDS = 0, 1, 9


def _ray(slope: float, turn: float) -> tuple[float, float, float]:
    ahead = 1.0 / math.hypot(1.0, slope)
    return (
        ahead,
        ahead * slope * math.cos(math.tau * turn),
        ahead * slope * math.sin(math.tau * turn),
    )


# Unit vectors, as (ahead, left, up).
RAYS = tuple(
    [_ray(0.0, 0.0)]
    + [_ray(slope, i / (6 * n)) for n, slope in enumerate(RING_SLOPES, 1) for i in range(6 * n)]
)
SIZE = CRAFT_FIELDS + len(RAYS)


class Sight(NamedTuple):
    """The axes of the line of sight to the port, and its length."""

    ahead: Vector
    left: Vector
    up: Vector
    distance: float


def size(dimensions: int) -> int:
    return SIZE


@compiled
def line_of_sight(known: Situation) -> Sight:
    """It ends a port's half-width behind the port, so that it has no singularity."""
    offset = from_port(known.world, load(known.belief.position), known.belief.time)
    way = Vector(known.world.port_half_width + max(0.0, -offset.x), -offset.y, -offset.z)
    ahead = unit(way)
    left = unit(perpendicular(ahead))
    return Sight(ahead, left, cross(ahead, left), norm(way))


@inlined
def along(sight: Sight, parts: tuple[float, float, float]) -> Vector:
    """The vector with these parts along the axes."""
    return parts[0] * sight.ahead + parts[1] * sight.left + parts[2] * sight.up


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
    world, _, belief, _ = known
    p, sight = load(belief.position), line_of_sight(known)
    v = 1.0 / scale.speed * (load(belief.velocity) - load(world.port_velocity))
    to_port = max(0.0, -p.x)
    across = 1.0 / half_width(world, to_port) * from_port(world, p, belief.time)
    at = put(out, 0, p.x / scale.length)
    at = put(out, at, 1.0 / (1.0 + 20.0 * to_port / scale.length))
    at = put(out, at, SPEED_GAIN * (dot(v, sight.ahead) - 0.5))
    at = put(out, at, ACROSS_GAIN * dot(v, sight.left))
    at = put(out, at, ACROSS_GAIN * dot(v, sight.up))
    at = put(out, at, across.y)
    at = put(out, at, across.z)
    at = put(out, at, belief.cone_clearance / scale.width)
    at = put(out, at, 1.0 - belief.time / (world.horizon_ticks * world.tick))
    for ray in RAYS:
        at = put(out, at, math.exp(-ray_range(known, along(sight, ray)) / (FADE * scale.length)))
