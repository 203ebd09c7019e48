"""The true craft's relation to the true cone and debris."""

from collections.abc import Sequence

from rtvcbf_gym.physics.geometry import Reading, read_cluster, read_cone
from rtvcbf_gym.physics.records import Barrier, World
from rtvcbf_gym.support.jit import Vector, inlined
from rtvcbf_gym.support.lanes import common, where
from rtvcbf_gym.support.vectors import scale


@inlined
def radius_at(barrier: Barrier, time: float) -> float:
    return barrier.first_radius + barrier.growth * time


@inlined
def read(world: World, barrier: Barrier, p: Vector, v: Vector, time: float) -> Reading:
    """Where a craft at (p, v) stands to one barrier."""
    if common(barrier.is_cone):
        return read_cone(world, p, v, time)
    offset = p - barrier.origin - scale(time, barrier.velocity)
    return read_cluster(offset, v - barrier.velocity, radius_at(barrier, time), barrier.growth)


@inlined
def remember(world: World, barrier: Barrier, reading: Reading) -> None:
    barrier.normal, barrier.distance = reading.normal, reading.distance
    barrier.clearance, barrier.opening_rate = reading.clearance, reading.opening_rate
    barrier.detected |= reading.clearance <= world.detection_range


@inlined
def nearest(barriers: Sequence[Barrier], first: int) -> tuple[Vector, float]:
    """The normal and the clearance of the barrier, from `first` on, with the least clearance."""
    normal, least = barriers[first].normal, barriers[first].clearance
    for i in range(first + 1, len(barriers)):
        normal = where(barriers[i].clearance < least, barriers[i].normal, normal)
        least = min(least, barriers[i].clearance)
    return normal, least
