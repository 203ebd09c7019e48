"""The true craft's relation to the true cone and debris."""

from collections.abc import Sequence

from rtvcbf_gym.physics.geometry import Reading, read_cluster, read_cone
from rtvcbf_gym.physics.records import Barrier, World
from rtvcbf_gym.support.jit import inlined
from rtvcbf_gym.support.vectors import Vector, load, store


@inlined
def radius_at(barrier: Barrier, time: float) -> float:
    return barrier.first_radius + barrier.growth * time


@inlined
def read(world: World, barrier: Barrier, p: Vector, v: Vector, time: float) -> Reading:
    """Where a craft at (p, v) stands to one barrier."""
    if barrier.is_cone:
        return read_cone(world, p, v, time)
    velocity = load(barrier.velocity)
    offset = p - load(barrier.origin) - time * velocity
    return read_cluster(offset, v - velocity, radius_at(barrier, time), barrier.growth)


@inlined
def remember(barrier: Barrier, reading: Reading) -> None:
    store(barrier.normal, reading.normal)
    barrier.distance, barrier.clearance = reading.distance, reading.clearance
    barrier.opening_rate = reading.opening_rate


@inlined
def detect(world: World, barriers: Sequence[Barrier]) -> None:
    """At a call, since only then can the shield be told."""
    for barrier in barriers:
        barrier.detected |= barrier.clearance <= world.detection_range


@inlined
def nearest(barriers: Sequence[Barrier], first: int) -> Barrier:
    """The barrier, from `first` on, with the least clearance."""
    best = first
    for i in range(first + 1, len(barriers)):
        if barriers[i].clearance < barriers[best].clearance:
            best = i
    return barriers[best]
