"""The guard's search: a tube with which a command passes, or comes nearest to passing.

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
from rtvcbf_gym.shield.laws import ESCAPE_SHARE, transient
from rtvcbf_gym.shield.limits import assess, is_usable, slack
from rtvcbf_gym.shield.records import UNVERIFIED, VERIFIED, Board, Heading
from rtvcbf_gym.shield.room import cone_gap, passage, tightest
from rtvcbf_gym.shield.tubes import lay, ray_span, sight_speed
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
# While the guard keeps acting, it tries this many escape velocities a tick: with no error but the
# thrust's, with others, and with no plan.
EXACT_TRIES, NOISY_TRIES, UNCERTIFIED_TRIES = 1, 2, 8
FIRST_NOISY_TRIES = 10
# A short detection range slows the escapes, to no less than this share.
SLOWEST_TOP = 0.2
# With noise, a try that only refines a usable tube is earned in this many seconds, and this many
# can be saved up. So a policy that fights the guard at every tick does not make it slow.
TRY_PRICE, SAVED_TRIES = 0.4, 100
# A nudge changes the best velocity so far by about this share, at most.
NUDGE_SHARE = 0.8
# (s) No change of the velocity widens a pinch that is this near.
TOO_SOON = 1.0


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
def _nudged(on: Board, ahead: Vector, turn: int) -> Vector:
    """A change of the best velocity so far: by turns at random, and off what narrows its tube."""
    best, top = on.memory.scratch.best, ESCAPE_SHARE * on.world.docking_speed
    shrink = 1.0 / (1 + turn % 3)
    if turn % 2 and best.pinch >= 0 and best.room > -math.inf:
        way = passage(on.shield.errors, best, on.tracks[best.pinch], on.belief.time - best.time)
        s = tightest(way)
        if s > TOO_SOON:
            lost = shrink * (on.belief.least_clearance - best.room)
            return best.velocity + scale(lost / s, unit(way.d + scale(s, way.z)))
    change = in_ball(ahead, 0, 0, turn) + unit(ahead - best.velocity)
    return best.velocity + scale(NUDGE_SHARE * shrink * (best.speed + 0.1 * top), change)


@inlined
def _next_velocity(on: Board, fan: Sequence[Heading], refining: bool) -> Vector:
    """Half of the tries that refine a tube are nudges. Any other search goes round all the fan."""
    memory = on.memory
    memory.turn += 1
    turn, ahead = memory.turn, on.belief.velocity + memory.queued
    if refining:
        nudge = turn // 2 if turn % 2 else -1
        index = TAILORED + turn // 4 % len(fan) if turn % 4 else turn // 4 % TAILORED
    elif dimensions_of(ahead) == 3:
        nudge = -1 if turn % 3 else turn // 3
        index = (turn - turn // 3) % (TAILORED + len(fan))
    else:
        nudge, index = -1, turn % (TAILORED + len(fan))
    if nudge >= 0:
        return _nudged(on, ahead, nudge)
    return _tailored(on, index, ahead) if index < TAILORED else fan[index - TAILORED].velocity


@inlined
def _least_room(on: Board, error: float) -> float:
    """About the least room with which a tube allows this speed error."""
    memory = on.memory
    sigma = memory.hold.sigma if memory.hold.works else memory.creep.sigma
    return transient(memory.creep, memory.creep.braking, max(0.0, error - sigma))


@inlined
def _is_shut(on: Board, velocity: Vector, needed: float) -> bool:
    """Whether the ray's ends leave too little room for a tube. It saves laying one."""
    belief, best = on.belief, on.memory.scratch.best
    if needed > belief.least_clearance:
        return True
    span = ray_span(on, velocity)
    end = belief.position + scale(span, velocity)
    gap, held = cone_gap(on.world, end, belief.time + span), best.sigma * best.law.time_constant
    if 0.0 < held < on.memory.creep.sigma * span:  # It would hold its ray, as the best one does.
        gap -= (norm(end) - belief.reach) * best.law.per_metre * best.law.time_constant
        needed = max(needed, held)
    return min(gap, belief.least_clearance) < needed


@inlined
def _tries(on: Board, fan: Sequence[Heading], usable: bool) -> int:
    """How many escape velocities to try in this tick. The next tick goes on from there."""
    memory, everything = on.memory, (TAILORED + len(fan)) * dimensions_of(on.belief.position) // 2
    if not memory.was_guarding:  # Noise makes the guard start to act far more often.
        return FIRST_NOISY_TRIES if usable and not memory.bounds.exact else everything
    if usable and memory.bounds.exact:
        return EXACT_TRIES
    return NOISY_TRIES if usable or memory.standing == VERIFIED else UNCERTIFIED_TRIES


@compiled
def search(on: Board, fan: Sequence[Heading], push: Vector) -> None:
    """Make `best` a tube with which `push` passes or, failing that, comes nearest to it.

    It starts from the plan. A usable tube is never given up for one that is not.
    """
    memory, bounds = on.memory, on.memory.bounds
    best, trial = memory.scratch.best, memory.scratch.trial
    size, first = norm(push), 0
    if bounds.exact:  # With no noise, a tube laid afresh is all but always better than the stored.
        lay(on, best, memory.plan.velocity, size, -math.inf)
        assess(on, best)
        first = int(is_usable(bounds, best))
    if not first:
        copy_record(best, memory.plan)
        if not best.is_whole and memory.sight == math.inf:
            best.room = -math.inf
        assess(on, best)
    usable, most = first > 0 or is_usable(bounds, best), slack(bounds, best, push)
    if first and most >= 0.0:
        return
    ahead, top = on.belief.velocity + memory.queued + push, ESCAPE_SHARE * on.world.docking_speed
    if on.world.detection_range < math.inf and memory.standing != UNVERIFIED:
        seen = sight_speed(on, memory.creep, memory.creep.braking)
        top = min(top, max(ESCAPE_SHARE * seen, SLOWEST_TOP * top))
    velocity = best.velocity  # The first attempt is the plan's own, from where the craft now is.
    memory.spent = max(memory.spent, on.belief.time - SAVED_TRIES * TRY_PRICE)
    for attempt in range(first, 1 + _tries(on, fan, usable)):
        refining = attempt > 0 and usable and not bounds.exact
        if refining and memory.spent > on.belief.time:
            break
        if attempt > 0:
            velocity = into_ball(_next_velocity(on, fan, refining), top)
        needed = -math.inf
        if usable and attempt > 0:
            needed = _least_room(on, norm(ahead - velocity) + bounds.theta_bar * size + most)
            if _is_shut(on, velocity, needed):
                continue
        memory.spent += TRY_PRICE * refining
        lay(on, trial, velocity, size, needed)
        assess(on, trial)
        gain = slack(bounds, trial, push)
        works = gain >= 0.0 or is_usable(bounds, trial)
        better = gain > most or (gain == most and trial.limit > best.limit)
        if (works and not usable) or (works == usable and better):
            copy_record(best, trial)
            most, usable = gain, works
            if gain >= 0.0:
                break
