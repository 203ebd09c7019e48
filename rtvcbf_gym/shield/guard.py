"""The guard: finds an escape velocity for a command, or the nearest command that has one.

Nothing here needs to be right for the promise to hold, except that a command is called certified
only after it passed the test of `certificate.py`. The search decides how freely the craft moves.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from rtvcbf_gym.physics.barriers import half_width, nearest
from rtvcbf_gym.physics.constants import TICK
from rtvcbf_gym.physics.records import WALLS, Barrier, Craft, World
from rtvcbf_gym.shield.bounds import (
    ESCAPE_SHARE,
    Backup,
    backup_within,
    creep_of,
    impulse,
    reach_at,
)
from rtvcbf_gym.shield.certificate import (
    allowance,
    backup_push,
    largest_excess,
    room,
    spread,
    tube_radius,
)
from rtvcbf_gym.shield.settings import Memory, Shield
from rtvcbf_gym.support.jit import compiled, inlined
from rtvcbf_gym.support.plane import dot, into_ball, norm, scale, unit

# Speeds toward the port, as shares of the fastest escape. The last can dock ahead of late debris.
PACES = (0.6, 0.25, 0.98)
TAILORED = 3 + len(PACES)  # escape velocities that `_tailored` builds from the present state
# While the guard keeps acting it tries this many escape velocities a tick, and the rest in turn.
TRIES_A_TICK = 3
CHORD_STEPS = 2
# The creep grows with the depth that is allowed for it, so a first estimate is raised by this.
CREEP_ALLOWANCE = 1.5


class Situation(NamedTuple):
    """What every test of one tick shares."""

    world: World
    shield: Shield
    craft: Craft
    barriers: Sequence[Barrier]
    speed: float


class Escape(NamedTuple):
    backup: Backup
    limit: float  # the largest |v - e| allowed after the tick; below zero if there is none


def escape_fan(world: World) -> Any:
    """Fixed escape velocities: along the cone both ways, and slowly in every direction."""
    top = ESCAPE_SHARE * world.docking_speed
    gamma = math.atan(world.cone_slope)
    back = [-share * np.exp(1j * gamma * tilt) for share in (0.12, 0.45) for tilt in (0, -0.9, 0.9)]
    ring = [share * np.exp(1j * math.tau * k / 8) for share in (0.03, 0.09) for k in range(8)]
    return 1j * world.port_vy + top * np.array([0.0, *back, *ring])


@inlined
def _tailored(at: Situation, index: int, creep: float) -> complex:
    world, craft, top = at.world, at.craft, at.shield.escape_speed
    hover = complex(0.0, world.port_vy)
    if index == 0:
        return craft.velocity
    if index == 1:
        if len(at.barriers) == WALLS:
            return hover
        cluster = at.barriers[nearest(at.barriers, WALLS)]
        return cluster.velocity + scale(cluster.growth + 2.0 * creep, cluster.normal)
    heading = unit(complex(0.0, world.port_y + world.port_vy * craft.time) - craft.position)
    if index == 2:
        pace = min(max(dot(heading, craft.velocity), 0.1 * top), 0.95 * top)
    else:
        pace = PACES[index - 3] * top
    return hover + scale(pace, heading)


@inlined
def backup_for(at: Situation, velocity: complex) -> Backup:
    """The backup with this escape velocity, just deep enough for the widest tube from here."""
    world, shield, to_port = at.world, at.shield, -at.craft.position.real
    time_left, width = world.horizon_ticks * TICK - at.craft.time, half_width(world, to_port)
    far = to_port + max(0.0, -velocity.real) * time_left
    if far < world.max_range and velocity.real < world.docking_speed - shield.escape_speed:
        creep = creep_of(shield, impulse(shield, reach_at(world, shield, far + width)))
        far = to_port + max(0.0, CREEP_ALLOWANCE * creep - velocity.real) * time_left
    # Near the end of authority, depth is paid for in braking. Half way gives the most of both.
    depth = min(far + width, 0.5 * (far + shield.deepest), world.max_range)
    return backup_within(world, shield, velocity, max(depth, to_port))


@inlined
def assess(at: Situation, backup: Backup, needed: float) -> Escape:
    """The limit for one backup. It is cut short if the room is below `needed`."""
    if not backup.braking > 0.0:
        return Escape(backup, -1.0)
    width = room(at.world, at.craft, at.barriers, backup, needed)
    if width < needed:
        return Escape(backup, -1.0)
    now = max(0.0, norm(at.craft.velocity - backup.velocity) - backup.creep)
    excess = allowance(at.world, at.shield, at.craft, backup, now, width)
    return Escape(backup, excess + backup.creep if excess >= 0.0 else -1.0)


@inlined
def slack(at: Situation, escape: Escape, push: complex) -> float:
    """(10): a push passes if this is zero or more. It is concave in the push."""
    error = norm(at.craft.velocity + push - escape.backup.velocity)
    return escape.limit - error - spread(at.shield, escape.backup.j0, at.speed, push)


@inlined
def backup_slack(at: Situation, escape: Escape) -> float:
    return slack(at, escape, backup_push(at.shield, at.craft.velocity, escape.backup.velocity))


@compiled
def search(at: Situation, memory: Memory, fan: Any, push: complex, best: Escape) -> Escape:
    """The backup under which `push` passes or, failing that, comes nearest to passing.

    One whose backup law passes is never given up for one whose backup law does not.
    """
    shield, count = at.shield, TAILORED + len(fan)
    usable = backup_slack(at, best) >= 0.0
    most = slack(at, best, push) if best.limit >= 0.0 else -math.inf
    # No backup brakes better than one that goes no deeper than the craft is, and no tube is wider
    # than the clearance here. That rules out most candidates at a glance.
    ideal = backup_within(at.world, shield, 0j, -at.craft.position.real)
    ahead, blur = at.craft.velocity + push, spread(shield, ideal.j0, at.speed, push)
    here = at.barriers[nearest(at.barriers, 0)].clearance
    ceiling = largest_excess(shield, ideal, 0.0, here) + ideal.creep - blur
    for _ in range(TRIES_A_TICK if usable and memory.was_guarding else count):
        index = memory.turn = memory.turn + 1 if memory.turn + 1 < count else 0
        velocity = _tailored(at, index, ideal.creep) if index < TAILORED else fan[index - TAILORED]
        velocity = into_ball(velocity, shield.escape_speed)
        needed = 0.0
        if usable:
            error = norm(ahead - velocity)
            if ceiling - error <= most:
                continue
            needed = tube_radius(shield, ideal, max(0.0, error + blur + most - ideal.creep))
        trial = assess(at, backup_for(at, velocity), needed)
        if trial.limit < 0.0:
            continue
        gain, works = slack(at, trial, push), backup_slack(at, trial) >= 0.0
        if (works and not usable) or (works == usable and gain > most):
            best, most, usable = trial, gain, works
            if works and gain >= 0.0:
                break
    return best


@inlined
def nearest_passing(at: Situation, escape: Escape, push: complex, safe: complex) -> complex:
    """The point nearest to `push` that passes, on the line to the passing push `safe`.

    The slack is concave, so it lies above each chord, and a chord's root passes. Each is tested.
    """
    spare, short = slack(at, escape, safe), slack(at, escape, push)
    for _ in range(CHORD_STEPS):
        trial = safe + scale(spare / (spare - short), push - safe)
        spare = slack(at, escape, trial)
        if not spare >= 0.0:
            break
        safe = trial
    return safe
