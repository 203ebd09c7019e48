"""The observation of the ids that take a thrust: the craft, then the nearest known clusters.

docs/environment.md has the table.
"""

import functools
import math
from typing import NamedTuple

from rtvcbf_gym.observations.scales import Output, Scaling, put
from rtvcbf_gym.physics.belief import Situation, Track
from rtvcbf_gym.physics.geometry import from_port, half_width
from rtvcbf_gym.support.jit import compiled, inlined
from rtvcbf_gym.support.vectors import Vector, load

# Debris moves far more slowly than the craft: its speeds are in this share of the speed scale.
DEBRIS_SPEED_SHARE = 0.025
PLANAR_SLOTS, SPATIAL_SLOTS = 3, 8

# The places of the planar observation. `layout` has those of either.
X, OFFSET, VX, VY, TIME_LEFT, ACROSS_CONE, WALL_CLEARANCE, NEAR_PORT, CRAFT_FIELDS = range(9)
PRESENT, DX, DY, RADIUS, NEARNESS, DEBRIS_VX, DEBRIS_VY, GROWTH, DEBRIS_FIELDS = range(9)
DEBRIS_SLOTS = PLANAR_SLOTS
OBSERVATION_SIZE = CRAFT_FIELDS + DEBRIS_SLOTS * DEBRIS_FIELDS


class Layout(NamedTuple):
    """Where the values are in an observation, and then in each cluster's slot."""

    position: slice  # x, and the offset from the cone's axis
    velocity: slice
    time_left: int
    across_cone: slice
    wall_clearance: int
    near_port: int
    craft_fields: int
    present: int
    offset: slice
    radius: int
    nearness: int
    debris_velocity: slice
    growth: int
    debris_fields: int
    slots: int

    @property
    def size(self) -> int:
        return self.craft_fields + self.slots * self.debris_fields


@functools.cache
def layout(n: int) -> Layout:
    """For `n` dimensions."""
    return Layout(
        slice(0, n), slice(n, 2 * n), 2 * n, slice(2 * n + 1, 3 * n), 3 * n, 3 * n + 1, 3 * n + 2,
        0, slice(1, n + 1), n + 1, n + 2, slice(n + 3, 2 * n + 3), 2 * n + 3, 2 * n + 4,
        PLANAR_SLOTS if n == 2 else SPATIAL_SLOTS,
    )  # fmt: skip


def size(dimensions: int) -> int:
    return layout(dimensions).size


@inlined
def _put_across(out: Output, at: int, dimensions: int, a: Vector) -> int:
    at = put(out, at, a.y)
    return put(out, at, a.z) if dimensions == 3 else at


@inlined
def _put_cluster(out: Output, at: int, n: int, unit: Scaling, track: Track) -> int:
    per_width, per_speed = 1.0 / unit.width, 1.0 / (DEBRIS_SPEED_SHARE * unit.speed)
    normal, velocity = load(track.normal), load(track.velocity)
    at = put(out, at, 1.0)
    at = put(out, at, -2.0 * track.distance * normal.x / unit.length)
    at = _put_across(out, at, n, -track.distance * per_width * normal)
    at = put(out, at, track.radius * per_width)
    at = put(out, at, 1.0 / (1.0 + 2.0 * max(0.0, track.clearance) * per_width))
    at = put(out, at, velocity.x * per_speed)
    at = _put_across(out, at, n, per_speed * velocity)
    return put(out, at, track.growth * per_speed)


@compiled
def write(known: Situation, unit: Scaling, out: Output) -> None:
    world, _, belief, tracks = known
    p, v, n = load(belief.position), load(belief.velocity), world.dimensions
    to_port, offset = max(0.0, -p.x), from_port(world, p, belief.time)
    at = put(out, 0, p.x / unit.length)
    at = _put_across(out, at, n, 1.0 / unit.width * offset)
    at = put(out, at, v.x / unit.speed)
    at = _put_across(out, at, n, 1.0 / unit.speed * v)
    at = put(out, at, 1.0 - belief.time / (world.horizon_ticks * world.tick))
    at = _put_across(out, at, n, 1.0 / half_width(world, to_port) * offset)
    at = put(out, at, belief.cone_clearance / unit.width)
    at = put(out, at, 1.0 / (1.0 + 20.0 * to_port / unit.length))

    # Each slot takes the next known cluster in the order of (clearance, index).
    last, last_clearance = -1, -math.inf
    while at < len(out):
        best, least = -1, math.inf
        for i in range(len(tracks)):
            clearance = tracks[i].clearance
            later = clearance > last_clearance or (clearance == last_clearance and i > last)
            if later and clearance < least and tracks[i].known:
                best, least = i, clearance
        if best < 0:
            break
        at = _put_cluster(out, at, n, unit, tracks[best])
        last, last_clearance = best, least
    for unused in range(at, len(out)):
        out[unused] = 0.0
