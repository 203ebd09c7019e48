"""The observation, from estimates: the craft, then the nearest known clusters.

docs/environment.md has the table.
"""

import functools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

from rtvcbf_gym.physics.constants import TICK
from rtvcbf_gym.physics.geometry import from_port, half_width
from rtvcbf_gym.physics.records import World
from rtvcbf_gym.scenario.model import Scenario
from rtvcbf_gym.shield.records import Belief, Track
from rtvcbf_gym.support.jit import Vector, compiled, inlined
from rtvcbf_gym.support.vectors import dimensions_of, x_of, y_of, z_of

OBSERVATION_LIMIT = 20.0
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


class Scales(NamedTuple):
    length: float  # 10 m in the built-in scenarios
    width: float  # the cone's half-width at half that distance
    speed: float  # 0.1 m/s


def scales(scenario: Scenario) -> Scales:
    length = scenario.max_range / 1.5
    slope = math.tan(math.radians(scenario.cone_half_angle_deg))
    return Scales(length, scenario.port.half_width + slope * length / 2, 2 * scenario.docking_speed)


class Scaling:
    """`Scales` as a record."""

    length: float
    width: float
    speed: float


@inlined
def _put(out: Any, at: int, value: float) -> int:
    """Write one value, and return the place of the next."""
    out[at] = min(OBSERVATION_LIMIT, max(-OBSERVATION_LIMIT, value))
    return at + 1


@inlined
def _put_across(out: Any, at: int, factor: float, vector: Vector) -> int:
    at = _put(out, at, factor * y_of(vector))
    return _put(out, at, factor * z_of(vector)) if dimensions_of(vector) == 3 else at


@inlined
def _observe_cluster(out: Any, at: int, unit: Scaling, track: Track) -> int:
    per_width, per_speed = 1.0 / unit.width, 1.0 / (DEBRIS_SPEED_SHARE * unit.speed)
    at = _put(out, at, 1.0)
    at = _put(out, at, -2.0 * track.distance * x_of(track.normal) / unit.length)
    at = _put_across(out, at, -track.distance * per_width, track.normal)
    at = _put(out, at, track.radius * per_width)
    at = _put(out, at, 1.0 / (1.0 + 2.0 * max(0.0, track.clearance) * per_width))
    at = _put(out, at, x_of(track.velocity) * per_speed)
    at = _put_across(out, at, per_speed, track.velocity)
    return _put(out, at, track.growth * per_speed)


@compiled
def observe(world: World, unit: Scaling, belief: Belief, tracks: Sequence[Track], out: Any) -> None:
    """Write the observation of a surveyed belief."""
    p, v = belief.position, belief.velocity
    to_port, offset = max(0.0, -x_of(p)), from_port(world, p, belief.time)
    at = _put(out, 0, x_of(p) / unit.length)
    at = _put_across(out, at, 1.0 / unit.width, offset)
    at = _put(out, at, x_of(v) / unit.speed)
    at = _put_across(out, at, 1.0 / unit.speed, v)
    at = _put(out, at, 1.0 - belief.time / (world.horizon_ticks * TICK))
    at = _put_across(out, at, 1.0 / half_width(world, to_port), offset)
    at = _put(out, at, belief.cone_clearance / unit.width)
    at = _put(out, at, 1.0 / (1.0 + 20.0 * to_port / unit.length))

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
        at = _observe_cluster(out, at, unit, tracks[best])
        last, last_clearance = best, least
    for unused in range(at, len(out)):
        out[unused] = 0.0
