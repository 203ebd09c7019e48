"""The guard's one test. Numbers in brackets are lines of docs/proof.md.

The backup law brings the velocity to an escape velocity. Whatever the thrust error does, the craft
then stays in a tube around the ray `position + escape * time`. A command passes if the tube from
every state that it can lead to is clear.
"""

import math
from collections.abc import Sequence

from rtvcbf_gym.physics.barriers import radius_at
from rtvcbf_gym.physics.constants import TICK
from rtvcbf_gym.physics.records import Barrier, Craft, World
from rtvcbf_gym.shield.settings import Shield
from rtvcbf_gym.support.jit import inlined
from rtvcbf_gym.support.plane import cross, dot, into_ball, norm, scale

# The tube stays this far (m) from every barrier, so that rounding cannot give a negative clearance.
KEEP_OFF = 1e-6


@inlined
def spread(shield: Shield, speed: float, push: complex) -> float:
    """(3): how far from v + push the velocity can be after a tick. `push` is u TICK / mass."""
    return shield.theta_bar * norm(push) + shield.j1 * speed + shield.j0


@inlined
def backup_push(shield: Shield, velocity: complex, escape: complex) -> complex:
    """(4): the backup law."""
    return into_ball(escape - velocity, shield.full_push)


@inlined
def tube_radius(shield: Shield, excess: float) -> float:
    """(5): rho(x), for a speed error that exceeds the creep by x."""
    return excess * (0.5 * excess / shield.braking + shield.lag)


@inlined
def _wall_room(
    shield: Shield, wall: Barrier, escape: complex, time_left: float, to_port: float
) -> float:
    """(7): the widest tube that a wall leaves until the end, or until the tube is past the port."""
    slope = dot(wall.normal, escape - wall.velocity) - shield.creep
    if slope >= 0.0:
        return wall.clearance
    room = wall.clearance + slope * time_left
    advance = escape.real - shield.creep
    if advance > 0.0:
        room = max(room, (wall.clearance * advance + slope * to_port) / (advance - slope))
    return room


@inlined
def _debris_room(
    shield: Shield, cluster: Barrier, escape: complex, time: float, time_left: float
) -> float:
    """(8): the least over the time left of |d + w s| - r - g s, which is convex in s."""
    w, g = escape - cluster.velocity, cluster.growth + shield.creep
    if dot(cluster.normal, w) >= g:
        return cluster.clearance
    d, w_squared, s = scale(cluster.distance, cluster.normal), dot(w, w), time_left
    if w_squared > g * g:
        s = min(s, (g * abs(cross(d, w)) / math.sqrt(w_squared - g * g) - dot(d, w)) / w_squared)
    return norm(d + scale(s, w)) - radius_at(cluster, time) - g * s


@inlined
def room(
    world: World,
    shield: Shield,
    craft: Craft,
    barriers: Sequence[Barrier],
    escape: complex,
    needed: float,
) -> float:
    """(6): the largest radius whose tube is clear. It stops early once that is below `needed`."""
    time_left = world.horizon_ticks * TICK - craft.time
    least = math.inf
    for barrier in barriers:
        if barrier.is_wall:
            gap = _wall_room(shield, barrier, escape, time_left, -craft.position.real)
        else:
            gap = _debris_room(shield, barrier, escape, craft.time, time_left)
        least = min(least, gap - KEEP_OFF)
        if least < needed:
            break
    return least


@inlined
def largest_excess(shield: Shield, slope: float, length: float) -> float:
    """The largest x with rho(x) + (slope + TICK / 2) x <= length; negative if `length` is."""
    linear = shield.lag + 0.5 * TICK + slope
    root = math.sqrt(linear * linear + 2.0 * max(length, 0.0) / shield.braking)
    return 2.0 * length / (linear + root)


@inlined
def allowance(
    world: World, shield: Shield, craft: Craft, escape: complex, excess: float, width: float
) -> float:
    """(10): the largest excess that the next state may have. Below zero, nothing passes.

    `excess` is the present one, and `width` is the `room` for this escape velocity.
    """
    way_there = 0.5 * TICK * excess
    limit = min(shield.top_excess, largest_excess(shield, 0.0, width - way_there))

    # (9): the craft is at docking speed, or gets down to it before it can reach the port.
    gentle = world.docking_speed - norm(escape) - shield.creep
    advance = max(escape.real, 0.0) + shield.creep
    slope = advance / min(shield.braking, (1.0 - shield.contraction) * gentle * (1 / TICK))
    length = -craft.position.real - KEEP_OFF - advance * TICK - way_there
    if tube_radius(shield, limit) + (slope + 0.5 * TICK) * limit > length:
        in_time = largest_excess(shield, slope, length)
        limit = min(limit, max(in_time, gentle) if excess <= gentle else in_time)
    return limit if excess <= shield.top_excess else -1.0
