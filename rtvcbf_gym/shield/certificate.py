"""The guard's one test. Numbers in brackets are lines of docs/proof.md.

The backup law brings the velocity to an escape velocity. Whatever the thrust error does, the craft
then stays in a tube around the ray `position + escape * time`. A command passes if the tube from
every state that it can lead to is clear.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

from rtvcbf_gym.physics.barriers import radius_at
from rtvcbf_gym.physics.constants import TICK
from rtvcbf_gym.physics.events import BISECTIONS
from rtvcbf_gym.physics.records import Barrier, Craft, World
from rtvcbf_gym.shield.bounds import Backup
from rtvcbf_gym.shield.settings import Shield
from rtvcbf_gym.support.jit import compiled, inlined
from rtvcbf_gym.support.plane import cross, dot, into_ball, norm, scale

# The tube stays this far (m) from every barrier, so that rounding cannot give a negative clearance.
KEEP_OFF = 1e-6


@inlined
def spread(shield: Shield, j0: float, speed: float, push: complex) -> float:
    """(3): how far from v + push the velocity can be after a tick. `push` is u TICK / mass."""
    return shield.theta_bar * norm(push) + shield.j1 * speed + j0


@inlined
def backup_push(shield: Shield, velocity: complex, escape: complex) -> complex:
    """(4): the backup law."""
    return into_ball(escape - velocity, shield.full_push)


@inlined
def tube_radius(shield: Shield, backup: Backup, excess: float) -> float:
    """(5): rho(x), for a speed error that exceeds the creep by x."""
    return excess * (0.5 * excess / backup.braking + shield.lag)


@inlined
def _back_room(world: World, backup: Backup, time_left: float, to_port: float) -> float:
    """(7), for the back wall. At `max_range` there is none: the episode ends beyond it."""
    if backup.depth >= world.max_range:
        return math.inf
    return backup.depth - to_port + min(0.0, backup.velocity.real - backup.creep) * time_left


@inlined
def _wall_room(backup: Backup, wall: Barrier, time_left: float, to_port: float) -> float:
    """(7): the widest tube that a wall leaves until the end, or until the tube is past the port."""
    slope = dot(wall.normal, backup.velocity - wall.velocity) - backup.creep
    if slope >= 0.0:
        return wall.clearance
    room = wall.clearance + slope * time_left
    advance = backup.velocity.real - backup.creep
    if advance > 0.0:
        room = max(room, (wall.clearance * advance + slope * to_port) / (advance - slope))
    return room


class _Passage(NamedTuple):
    """(8): a tube's way past a cluster, which leaves the gap |d + z s| - radius - g s at time s."""

    d: complex
    z: complex
    radius: float
    g: float


@inlined
def _gap(way: _Passage, s: float) -> float:
    return norm(way.d + scale(s, way.z)) - way.radius - way.g * s


@inlined
def _debris_room(
    backup: Backup, cluster: Barrier, craft: Craft, time_left: float, enough: float
) -> float:
    """(8): the widest tube that a cluster leaves, or a lower bound that is at least `enough`."""
    z, g = backup.velocity - cluster.velocity, cluster.growth + backup.creep
    if dot(cluster.normal, z) >= g:
        return cluster.clearance
    d, z_squared, s = scale(cluster.distance, cluster.normal), dot(z, z), time_left
    if z_squared > g * g:
        s = min(s, (g * abs(cross(d, z)) / math.sqrt(z_squared - g * g) - dot(d, z)) / z_squared)
    way = _Passage(d, z, radius_at(cluster, craft.time), g)
    gap, advance = _gap(way, s), backup.velocity.real - backup.creep
    if gap < enough and advance > 0.0 and craft.position.real + advance * s > gap:
        return _room_before_the_port(way, craft.position.real, advance, s)
    return gap


@compiled
def _room_before_the_port(way: _Passage, px: float, advance: float, late: float) -> float:
    """(8): the radius of the tube that is just past the port when the cluster first touches it."""
    early = 0.0
    for _ in range(BISECTIONS):
        middle = 0.5 * (early + late)
        if _gap(way, middle) > px + advance * middle:
            early = middle
        else:
            late = middle
    return px + advance * early


@inlined
def room(
    world: World, craft: Craft, barriers: Sequence[Barrier], backup: Backup, needed: float
) -> float:
    """(6): the largest radius whose tube is clear. It stops early once that is below `needed`."""
    time_left, to_port = world.horizon_ticks * TICK - craft.time, -craft.position.real
    least = _back_room(world, backup, time_left, to_port)
    for barrier in barriers:
        if least - KEEP_OFF < needed:
            break
        if barrier.is_wall:
            least = min(least, _wall_room(backup, barrier, time_left, to_port))
        else:
            least = min(least, _debris_room(backup, barrier, craft, time_left, least))
    return least - KEEP_OFF


@inlined
def largest_excess(shield: Shield, backup: Backup, slope: float, length: float) -> float:
    """The largest x with rho(x) + (slope + TICK / 2) x <= length; negative if `length` is."""
    linear = shield.lag + 0.5 * TICK + slope
    root = math.sqrt(linear * linear + 2.0 * max(length, 0.0) / backup.braking)
    return 2.0 * length / (linear + root)


@inlined
def allowance(
    world: World, shield: Shield, craft: Craft, backup: Backup, excess: float, width: float
) -> float:
    """(10): the largest excess that the next state may have. Below zero, nothing passes.

    `excess` is the present one, and `width` is the `room` for this backup.
    """
    way_there = 0.5 * TICK * excess
    limit = min(backup.top_excess, largest_excess(shield, backup, 0.0, width - way_there))

    # (9): the craft is at docking speed, or gets down to it before it can reach the port.
    gentle = world.docking_speed - norm(backup.velocity) - backup.creep
    advance = max(backup.velocity.real, 0.0) + backup.creep
    slope = advance / min(backup.braking, (1.0 - shield.contraction) * gentle * (1 / TICK))
    length = -craft.position.real - KEEP_OFF - advance * TICK - way_there
    if tube_radius(shield, backup, limit) + (slope + 0.5 * TICK) * limit > length:
        in_time = largest_excess(shield, backup, slope, length)
        limit = min(limit, max(in_time, gentle) if excess <= gentle else in_time)
    return limit if excess <= backup.top_excess else -1.0
