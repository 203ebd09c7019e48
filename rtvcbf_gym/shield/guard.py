"""The guard's search: a tube for a command, or the nearest command that has one.

Nothing here needs to be right for the promise to hold, except that a command is called certified
only after it passed the test of `certificate.py`. The search decides how freely the craft moves.
"""

import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from rtvcbf_gym.physics.geometry import from_port
from rtvcbf_gym.physics.noise import in_ball
from rtvcbf_gym.physics.records import World
from rtvcbf_gym.shield.certificate import assess, safest_push, slack
from rtvcbf_gym.shield.laws import ESCAPE_SHARE, transient
from rtvcbf_gym.shield.records import VERIFIED, Board, Bounds, Heading, Tube
from rtvcbf_gym.shield.tubes import lay
from rtvcbf_gym.support.jit import Vector, compiled, fill, inlined, records
from rtvcbf_gym.support.space import copy_record
from rtvcbf_gym.support.vectors import (
    as_field,
    columns,
    dimensions_of,
    dot,
    into_ball,
    norm,
    scale,
    unit,
)

# Speeds toward the port, as shares of the fastest escape. The last can dock ahead of late debris.
PACES = (0.6, 0.25, 0.98)
AS_NOW, FROM_DEBRIS, AT_OWN_PACE, FIRST_PACE = range(4)
TAILORED = FIRST_PACE + len(PACES)  # escape velocities that are built from the present state
# While the guard keeps acting it tries this many escape velocities a tick, and the rest in turn.
TRIES_A_TICK = 3
# In space, one try in this many is a small change of the best velocity so far.
NUDGE_EVERY, NUDGE_SHARE = 3, 0.3
CHORD_STEPS = 2


def escape_fan(world: World) -> Any:
    """Fixed escape velocities: back along the cone, and slowly in every direction."""
    n, gamma = dimensions_of(world.port), math.atan(world.cone_slope)
    around: list[Any]
    if n == 2:
        sides = [[0.0], [-1.0], [1.0]]
        around = [[math.cos(a), math.sin(a)] for a in np.arange(8) * math.tau / 8]
    else:
        sides = [[0.0, 0.0], *([math.cos(a), math.sin(a)] for a in np.arange(6) * math.tau / 6)]
        around = [*np.eye(3), *-np.eye(3), *itertools.product([-(3**-0.5), 3**-0.5], repeat=3)]
    tilted = [math.sin(0.9 * gamma) * np.array(side) for side in sides]
    back = [-np.array([math.sqrt(1.0 - side @ side), *side]) for side in tilted]
    shares = [np.zeros(n), *(share * way for share in (0.12, 0.45) for way in back)]
    shares += [share * np.array(way) for share in (0.03, 0.09) for way in around]
    hover = columns(world.port_velocity)
    velocities = hover + ESCAPE_SHARE * world.docking_speed * np.array(shares)
    return fill(records(Heading, len(shares), dimensions=n), velocity=as_field(velocities))


@inlined
def _tailored(on: Board, index: int, ahead: Vector) -> Vector:
    world, belief, top = on.world, on.belief, ESCAPE_SHARE * on.world.docking_speed
    if index == AS_NOW:
        return ahead
    if index == FROM_DEBRIS:
        if belief.nearest < 0:
            return world.port_velocity
        track, holds = on.tracks[belief.nearest], on.memory.hold.works
        creep = 0.0 if holds else 2.0 * on.memory.creep.sigma
        speed = track.growth + 2.0 * on.shield.errors.debris_velocity + creep
        return track.velocity + scale(speed, track.normal)
    heading = -unit(from_port(world, belief.position, belief.time))
    if index == AT_OWN_PACE:
        pace = min(max(dot(heading, ahead), 0.1 * top), 0.95 * top)
    else:
        pace = PACES[index - FIRST_PACE] * top
    return world.port_velocity + scale(pace, heading)


@inlined
def _next_velocity(on: Board, fan: Sequence[Heading]) -> Vector:
    memory, top = on.memory, ESCAPE_SHARE * on.world.docking_speed
    memory.turn += 1
    turn, ahead = memory.turn, on.belief.velocity + memory.queued
    if dimensions_of(ahead) == 3:
        if turn % NUDGE_EVERY == 0:
            best = memory.best.velocity
            change = in_ball(best, 0, 0, turn) + unit(ahead - best)
            size = NUDGE_SHARE * (memory.best.speed + 0.1 * top) / (1 + turn // NUDGE_EVERY % 3)
            return best + scale(size, change)
        turn -= turn // NUDGE_EVERY
    index = turn % (TAILORED + len(fan))
    return _tailored(on, index, ahead) if index < TAILORED else fan[index - TAILORED].velocity


@inlined
def is_usable(bounds: Bounds, tube: Tube) -> bool:
    """Whether any push passes with an assessed tube."""
    return slack(bounds, tube, safest_push(bounds, tube)) >= 0.0


@inlined
def _least_room(on: Board, velocity: Vector, push: Vector, slack_to_beat: float) -> float:
    """About the room below which a tube with this velocity cannot beat that slack."""
    memory = on.memory
    law = memory.hold if memory.hold.works else memory.creep
    error = norm(on.belief.velocity + memory.queued + push - velocity)
    error += memory.bounds.theta_bar * norm(push) + slack_to_beat - law.sigma
    return transient(memory.creep, memory.creep.braking, max(0.0, error))


@compiled
def search(on: Board, fan: Sequence[Heading], push: Vector) -> None:
    """Set `memory.best` to a tube with which `push` passes or, failing that, comes nearest to it.

    It starts from the assessed plan. A usable tube is never given up for one that is not.
    """
    memory, bounds, best, trial = on.memory, on.memory.bounds, on.memory.best, on.memory.trial
    copy_record(best, memory.plan)
    usable, most, size = is_usable(bounds, best), slack(bounds, best, push), norm(push)
    everything = (TAILORED + len(fan)) * dimensions_of(push) // 2
    velocity, top = best.velocity, ESCAPE_SHARE * on.world.docking_speed
    for attempt in range(1 + everything):
        if attempt > 0:  # The first is the plan's own velocity, from where the craft now is.
            if (
                attempt > TRIES_A_TICK
                and memory.was_guarding
                and (usable or memory.standing == VERIFIED)
            ):
                break
            velocity = into_ball(_next_velocity(on, fan), top)
        needed = _least_room(on, velocity, push, most) if usable else -math.inf
        if needed > on.belief.least_clearance:
            continue
        lay(on, trial, velocity, size, needed)
        assess(on, trial)
        gain, works = slack(bounds, trial, push), is_usable(bounds, trial)
        better = gain > most or (gain == most and trial.limit > best.limit)
        if (works and not usable) or (works == usable and better):
            copy_record(best, trial)
            most, usable = gain, works
            if gain >= 0.0:
                break


@inlined
def nearest_passing(bounds: Bounds, tube: Tube, push: Vector) -> Vector:
    """A push near `push` that passes with a usable tube, on the line from its safest.

    The slack is concave, so it lies above each chord, and a chord's root passes. Each is tested.
    """
    safe, push = safest_push(bounds, tube), into_ball(push, 0.999 * tube.push_limit)
    spare, short = slack(bounds, tube, safe), slack(bounds, tube, push)
    if short >= 0.0:
        return push
    for _ in range(CHORD_STEPS):
        trial = safe + scale(spare / (spare - short), push - safe)
        spare = slack(bounds, tube, trial)
        if not spare >= 0.0:
            break
        safe = trial
    return safe
