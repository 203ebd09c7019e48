"""What follows from the sensors' report: readings for the policy and the rows, and error bounds."""

import math
from collections.abc import Sequence

from rtvcbf_gym.physics.constants import TICK
from rtvcbf_gym.physics.geometry import read_cluster, read_cone
from rtvcbf_gym.physics.records import World
from rtvcbf_gym.shield.records import Belief, Board, Track
from rtvcbf_gym.support.jit import Vector, inlined
from rtvcbf_gym.support.lanes import common, some, where
from rtvcbf_gym.support.vectors import norm, scale, zero


@inlined
def survey(world: World, belief: Belief, tracks: Sequence[Track]) -> None:
    """Work out where the estimated craft stands to the cone and to each known cluster."""
    p, v = belief.position, belief.velocity
    nearest, least = -1, math.inf
    for i in range(len(tracks)):
        track = tracks[i]
        reading = read_cluster(p - track.position, v - track.velocity, track.radius, track.growth)
        track.normal, track.distance = reading.normal, reading.distance
        track.clearance, track.opening_rate = reading.clearance, reading.opening_rate
        is_nearer = track.known & (reading.clearance < least)
        nearest, least = where(is_nearer, i, nearest), where(is_nearer, reading.clearance, least)
    belief.reach, belief.speed = norm(p), norm(v)
    belief.cone_clearance = read_cone(world, p, v, belief.time).clearance
    belief.nearest, belief.least_clearance = nearest, min(least, belief.cone_clearance)


@inlined
def time_left(on: Board) -> float:
    """For which a tube must be clear."""
    return min(on.memory.sight, max(0.0, on.world.horizon_ticks * TICK - on.belief.time))


@inlined
def push_of(world: World, u: Vector) -> Vector:
    """The change of velocity that a force commands in a tick."""
    return scale(world.push_per_newton, u)


@inlined
def bound_errors(on: Board) -> None:
    """n_p and n_v. They go by the true range, which is at most the estimated one plus n_p."""
    errors, memory = on.shield.errors, on.memory
    memory.position_bound, memory.velocity_bound = errors.position, errors.velocity
    if some(errors.position_per_metre + errors.velocity_per_metre > 0.0):
        reach = (on.belief.reach + errors.position) / (1.0 - errors.position_per_metre)
        memory.position_bound += errors.position_per_metre * reach
        memory.velocity_bound += errors.velocity_per_metre * reach


@inlined
def sum_queue(on: Board) -> None:
    memory = on.memory
    memory.queued, memory.effort, memory.largest = zero(memory.queued), 0.0, 0.0
    for i in range(common(memory.bounds.delay)):
        push = push_of(on.world, on.queue[i].u)
        size = norm(push)
        memory.queued += push
        memory.effort += size
        if i > 0:
            memory.largest = max(memory.largest, size)
