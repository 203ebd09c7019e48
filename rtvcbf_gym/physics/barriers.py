"""The safe set: distances to the cone's walls and to the debris.

A cluster's barrier is h = |p - c(t)|² - r(t)², and a wall's is the paper's times cos(gamma). Both
have the sign of the clearance, which is in metres.
"""

from collections.abc import Sequence
from typing import NamedTuple

from rtvcbf_gym.physics.records import Barrier, Craft, World
from rtvcbf_gym.support.jit import inlined
from rtvcbf_gym.support.plane import dot, norm, scale


class Reading(NamedTuple):
    normal: complex
    distance: float
    clearance: float
    opening_rate: float


@inlined
def half_width(world: World, depth: float) -> float:
    """The cone's half-width at `depth` metres before the port's plane."""
    return world.port_half_width + world.cone_slope * depth


@inlined
def radius_at(barrier: Barrier, time: float) -> float:
    return barrier.first_radius + barrier.growth * time


@inlined
def read(barrier: Barrier, p: complex, v: complex, time: float) -> Reading:
    """Where a craft at (p, v) stands to one barrier."""
    offset = p - barrier.origin - scale(time, barrier.velocity)
    if barrier.is_wall:
        normal = barrier.normal
        distance = dot(normal, offset)
    else:
        distance = norm(offset)
        normal = scale(1.0 / distance, offset) if distance > 0.0 else -1.0 + 0j
    return Reading(
        normal,
        distance,
        distance - radius_at(barrier, time),
        dot(normal, v - barrier.velocity) - barrier.growth,
    )


@inlined
def remember(barrier: Barrier, reading: Reading) -> None:
    barrier.normal, barrier.distance = reading.normal, reading.distance
    barrier.clearance, barrier.opening_rate = reading.clearance, reading.opening_rate


@inlined
def survey(barriers: Sequence[Barrier], craft: Craft) -> None:
    for barrier in barriers:
        remember(barrier, read(barrier, craft.position, craft.velocity, craft.time))


@inlined
def nearest(barriers: Sequence[Barrier], first: int) -> int:
    """The index, from `first` on, of the barrier with the least clearance."""
    best = first
    for i in range(first + 1, len(barriers)):
        if barriers[i].clearance < barriers[best].clearance:
            best = i
    return best
