"""Lays a tube along an escape velocity. Numbers in brackets are lines of docs/proof.md.

A law, a width, a time to leave and a top speed are first guessed. Any guess is sound: the bounds
are then worked out for it, and the room is cut to what it really allows.
"""

import math
from typing import NamedTuple

from rtvcbf_gym.physics.constants import TICK
from rtvcbf_gym.shield.belief import time_left
from rtvcbf_gym.shield.bounds import REACH
from rtvcbf_gym.shield.laws import largest_excess, sigma_at
from rtvcbf_gym.shield.records import UNVERIFIED, Board, Bounds, Law, Tube
from rtvcbf_gym.shield.room import (
    KEEP_OFF,
    centre,
    cluster_room,
    cone_gap,
    cone_room,
    passage,
    surely_leaves,
)
from rtvcbf_gym.support.jit import Vector, compiled, inlined
from rtvcbf_gym.support.lanes import where
from rtvcbf_gym.support.space import copy_record
from rtvcbf_gym.support.vectors import norm, x_of

# A guess that must not fall short is raised by this factor.
GENEROUS = 1.2
# (5): a sigma that changes at the rate sigma' adds this many times |sigma'| TICK to j.
CHANGE_TERMS = 5.0
# Any tube may have the excess that costs this share of the braking that can be spared.
FREE_SHARE = 0.05
# A tube allows at least this excess, in docking speeds, beyond what the craft has.
LEAST_EXCESS = 0.1
# The craft should be able to stop within this share of the detection range.
SIGHT_SHARE = 0.7


class _Guess(NamedTuple):
    width: float  # omega
    leaves: float  # the age at which the tube is past the port or the range; infinite if never
    excess: float  # that the tube should allow


@inlined
def pull_limit(bounds: Bounds, tube: Tube, sigma: float) -> float:
    """(6): nu, the fastest that the law draws the craft to the ray."""
    return where(tube.law.gain > 0.0, sigma + bounds.grain + max(0.0, -tube.widening), 0.0)


@inlined
def ray_span(on: Board, velocity: Vector) -> float:
    """About how long a ray from the estimated position lasts."""
    depth, advance, span = -x_of(on.belief.position), x_of(velocity), time_left(on)
    if advance == 0.0:
        return span
    way = depth if advance > 0.0 else on.world.max_range - depth
    return max(TICK, min(span, way / abs(advance)))


@inlined
def _choose_law(on: Board, tube: Tube, here: float) -> float:
    """Give the tube the law that leaves it narrower, and return a guess at its widening."""
    memory, span, grain = on.memory, ray_span(on, tube.velocity), on.memory.bounds.grain
    far = norm(centre(tube, span))
    creep, hold, top = memory.creep, memory.hold, tube.speed + on.world.docking_speed
    rate = GENEROUS * (sigma_at(creep, max(here, far), tube.speed, top) + grain)
    if hold.works:
        radius = (sigma_at(hold, min(here, far), tube.speed, top) + grain) * hold.time_constant
        if radius + hold.sluggishness < rate * span + creep.sluggishness:
            copy_record(tube.law, hold)
            return (far - here) / max(span, TICK) * hold.per_metre / (hold.gain - hold.per_metre)
    copy_record(tube.law, creep)
    return rate


@inlined
def _guess(on: Board, tube: Tube, widening: float, push_size: float) -> _Guess:
    world, memory = on.world, on.memory
    depth, advance = -x_of(tube.anchor), x_of(tube.velocity)
    width, leaves, remaining = on.belief.least_clearance, math.inf, time_left(on)
    # Near the end of authority, width is paid for in braking. Half way gives the most of both.
    width = max(0.0, min(width, 0.5 * (tube.law.farthest - on.belief.reach)))
    if advance > max(0.0, widening):
        arrival = max(0.0, depth) / advance
        gap = cone_gap(world, centre(tube, arrival), tube.time + arrival)
        through = max(0.0, min(width, gap - widening * arrival))
        leaves = max(0.0, (depth + through) / (advance - widening))
        width = through if leaves < remaining else width
    elif -advance > abs(widening):
        leaves = max(0.0, (world.max_range - depth + width) / (-advance - widening))
    pushes = (1.0 + memory.bounds.theta_bar) * (memory.effort + push_size)
    error = norm(on.belief.velocity - tube.velocity) + pushes
    if memory.bounds.delay > 0:
        error = max(error, max(memory.largest, push_size) / tube.law.share)
    excess = GENEROUS * error + LEAST_EXCESS * world.docking_speed
    return _Guess(width, leaves if leaves < remaining else math.inf, excess)


@inlined
def sight_speed(on: Board, law: Law, braking: float) -> float:
    """About the most at which the craft could stop short of a cluster that it has just detected.

    No promise rests on it, since an unknown cluster may come at any speed.
    """
    errors = on.memory.position_bound + on.shield.errors.debris_position
    sight = SIGHT_SHARE * (on.world.detection_range - errors)
    return max(0.0, largest_excess(law, braking, on.memory.bounds.lead, sight))


@inlined
def _bound(on: Board, tube: Tube, here: float, guess: _Guess) -> None:
    """(5) to (7): sigma, the widening and the braking, for a radius of `guess.width` at most."""
    law, bounds, duration = tube.law, on.memory.bounds, tube.duration
    far, grain = norm(centre(tube, duration)), bounds.grain
    farthest = max(here, far) + guess.width
    roughly = sigma_at(law, farthest, tube.speed, tube.speed + guess.excess)
    top_excess = max(guess.excess, min(bounds.full_push, 2.0 * on.world.docking_speed))
    tube.top_speed = tube.speed + top_excess + 4.0 * (roughly + grain)
    if law.gain > 0.0:
        growth = (far - here) / (duration * (1.0 - law.per_metre / law.gain))  # R'
        start = here + guess.width + abs(growth) * bounds.lead
        tube.sigma_rate = law.per_metre * growth
        tube.sigma = sigma_at(law, start, tube.speed, tube.top_speed) + (
            CHANGE_TERMS * abs(tube.sigma_rate) * TICK * law.settling
        )
        tube.widening = tube.sigma_rate * law.time_constant
        farthest = start + max(0.0, growth) * duration
    else:
        # The tube's own widening adds to the range, and so to sigma.
        steady = 1.0 - law.per_metre * duration
        sigma = sigma_at(law, farthest + grain * duration, tube.speed, tube.top_speed)
        tube.sigma, tube.sigma_rate = sigma / steady if steady > 0.0 else math.inf, 0.0
        tube.widening = tube.sigma + grain
        farthest += tube.widening * duration
    tube.j0 = bounds.j0 + bounds.j0_per_metre * farthest

    sigma = tube.sigma + max(0.0, tube.sigma_rate) * duration
    unsaturated = bounds.full_push / law.share - sigma  # x_B
    spare = unsaturated / law.settling
    most = 0.5 * spare / law.coupling  # Beyond it, the coupling would take half of the braking.
    top_excess = min(unsaturated + most, max(top_excess, unsaturated + FREE_SHARE * most))
    if bounds.delay > 0:
        rest = tube.speed + sigma + pull_limit(bounds, tube, sigma) + grain
        top_excess = min(top_excess, tube.top_speed - rest)
    tube.top_excess = top_excess
    if law.works and unsaturated > 0.0 and top_excess >= 0.0 and farthest <= REACH:
        tube.braking = (spare - law.coupling * max(0.0, top_excess - unsaturated)) * (1 / TICK)
        if on.world.detection_range < math.inf:
            # A start that is too fast for the sensors still gets a plan, which then slows it down.
            least = LEAST_EXCESS * on.world.docking_speed
            if on.memory.standing == UNVERIFIED:
                least += GENEROUS * norm(on.belief.velocity - tube.velocity)
            allowed = sight_speed(on, law, tube.braking) - tube.speed
            tube.top_excess = min(top_excess, max(allowed, least))


@inlined
def _exit_room(on: Board, tube: Tube, leaves: float) -> float:
    """(7): the largest r with which the episode has ended a tick after the age `leaves`."""
    x, advance = x_of(centre(tube, leaves)), x_of(tube.velocity)
    if advance > 0.0:
        return x - tube.widening * leaves - KEEP_OFF
    if advance + tube.widening > 0.0:
        return -math.inf
    return -on.world.max_range - x - tube.widening * leaves - KEEP_OFF


@compiled
def lay(on: Board, tube: Tube, velocity: Vector, push_size: float, needed: float) -> None:
    """Lay `tube` from the estimated position. Its room is cut short once it is below `needed`."""
    belief, here = on.belief, on.belief.reach
    tube.time, tube.anchor = belief.time, belief.position
    tube.velocity, tube.speed = velocity, norm(velocity)
    tube.contact_speed = norm(velocity - on.world.resting_velocity)
    tube.braking, tube.room, tube.is_whole = 0.0, -math.inf, on.memory.sight == math.inf
    tube.pinch = -1
    if not on.memory.creep.works:
        return
    guess = _guess(on, tube, _choose_law(on, tube, here), push_size)
    # The margin of a tick also covers the rounding of the times.
    tube.duration = min(guess.leaves, time_left(on)) + on.memory.bounds.lead + TICK
    _bound(on, tube, here, guess)
    if not tube.braking > 0.0:
        return
    room = min(guess.width, cone_room(on.world, tube))
    if guess.leaves < math.inf:
        room = min(room, _exit_room(on, tube, guess.leaves))
    errors = on.shield.errors
    for i in range(len(on.tracks)):
        if room < needed:
            return
        track = on.tracks[i]
        if track.known and not surely_leaves(passage(errors, tube, track, 0.0), room):
            left = cluster_room(errors, tube, track, 0.0)
            if left < room:
                room, tube.pinch = left, i
    tube.room = room
