"""The guard: finds an escape velocity for a command, or the nearest command that has one.

Nothing here needs to be right for the promise to hold, except that a command is called certified
only after it passed the test of `certificate.py`. The search decides how freely the craft moves.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from rtvcbf_gym.physics.barriers import nearest
from rtvcbf_gym.physics.records import WALLS, Barrier, Craft, World
from rtvcbf_gym.shield.bounds import ESCAPE_SHARE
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

TAILORED = 5  # escape velocities that `_tailored` builds from the present state
# While the guard keeps acting it tries this many escape velocities a tick, and the rest in turn.
TRIES_A_TICK = 3
CHORD_STEPS = 2


class Situation(NamedTuple):
    """What every test of one tick shares."""

    world: World
    shield: Shield
    craft: Craft
    barriers: Sequence[Barrier]
    speed: float


class Escape(NamedTuple):
    velocity: complex
    limit: float  # the largest |v - velocity| allowed after the tick; below zero if there is none


def escape_fan(world: World) -> Any:
    """Fixed escape velocities: along the cone both ways, and slowly in every direction."""
    top = ESCAPE_SHARE * world.docking_speed
    gamma = math.atan(world.cone_slope)
    back = [-share * np.exp(1j * gamma * tilt) for share in (0.12, 0.45) for tilt in (0, -0.9, 0.9)]
    ring = [share * np.exp(1j * math.tau * k / 8) for share in (0.03, 0.09) for k in range(8)]
    return 1j * world.port_vy + top * np.array([0.0, *back, *ring])


@inlined
def _tailored(at: Situation, index: int) -> complex:
    world, craft, top = at.world, at.craft, at.shield.escape_speed
    hover = complex(0.0, world.port_vy)
    if index == 0:
        return craft.velocity
    if index == 1:
        if len(at.barriers) == WALLS:
            return hover
        cluster = at.barriers[nearest(at.barriers, WALLS)]
        return cluster.velocity + scale(cluster.growth + 2.0 * at.shield.creep, cluster.normal)
    heading = unit(complex(0.0, world.port_y + world.port_vy * craft.time) - craft.position)
    if index == 2:
        pace = min(max(dot(heading, craft.velocity), 0.1 * top), 0.95 * top)
    else:
        pace = 0.6 * top if index == 3 else 0.25 * top
    return hover + scale(pace, heading)


@inlined
def _excess(at: Situation, escape: complex) -> float:
    return max(0.0, norm(at.craft.velocity - escape) - at.shield.creep)


@inlined
def assess(at: Situation, escape: complex, needed: float) -> Escape:
    """The limit for one escape velocity. It is cut short if the room is below `needed`."""
    width = room(at.world, at.shield, at.craft, at.barriers, escape, needed)
    if width < needed:
        return Escape(escape, -1.0)
    excess = allowance(at.world, at.shield, at.craft, escape, _excess(at, escape), width)
    return Escape(escape, excess + at.shield.creep if excess >= 0.0 else -1.0)


@inlined
def slack(at: Situation, escape: Escape, push: complex) -> float:
    """(10): a push passes if this is zero or more. It is concave in the push."""
    error = norm(at.craft.velocity + push - escape.velocity)
    return escape.limit - error - spread(at.shield, at.speed, push)


@inlined
def backup_slack(at: Situation, escape: Escape) -> float:
    return slack(at, escape, backup_push(at.shield, at.craft.velocity, escape.velocity))


@compiled
def search(at: Situation, memory: Memory, fan: Any, push: complex, best: Escape) -> Escape:
    """The escape velocity under which `push` passes or, failing that, comes nearest to passing.

    One whose backup law passes is never given up for one whose backup law does not.
    """
    shield, count = at.shield, TAILORED + len(fan)
    usable = backup_slack(at, best) >= 0.0
    most = slack(at, best, push) if best.limit >= 0.0 else -math.inf
    ahead, blur = at.craft.velocity + push, spread(shield, at.speed, push)
    # No tube is wider than the clearance here, which rules out most candidates at a glance.
    here = at.barriers[nearest(at.barriers, 0)].clearance
    ceiling = largest_excess(shield, 0.0, here) + shield.creep - blur
    for _ in range(TRIES_A_TICK if usable and memory.was_guarding else count):
        index = memory.turn = memory.turn + 1 if memory.turn + 1 < count else 0
        velocity = _tailored(at, index) if index < TAILORED else fan[index - TAILORED]
        velocity = into_ball(velocity, shield.escape_speed)
        needed = 0.0
        if usable:
            error = norm(ahead - velocity)
            if ceiling - error <= most:
                continue
            needed = tube_radius(shield, max(0.0, error + blur + most - shield.creep))
        trial = assess(at, velocity, needed)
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


@inlined
def left_prediction(shield: Shield, before: complex, after: complex, push: complex) -> bool:
    """Whether a tick ended outside the set of velocities that (3) predicts."""
    miss, allowed = after - before - push, spread(shield, norm(before), push)
    return not dot(miss, miss) <= allowed * allowed
