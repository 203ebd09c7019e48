"""The guard's one test, and the plan that it stores. Brackets give lines of docs/proof.md.

A push passes with a tube if, whatever the errors do, the tube's law can take over after it and
keep the craft in the tube's clear part, and slow enough at the port. A tick is certified only by
`adopt`, or by `follow` after it.
"""

import math
from typing import NamedTuple

from rtvcbf_gym.physics.constants import TICK
from rtvcbf_gym.shield.belief import push_of
from rtvcbf_gym.shield.bounds import spread
from rtvcbf_gym.shield.laws import transient
from rtvcbf_gym.shield.records import BLOCKED, VERIFIED, Board, Bounds, Tube
from rtvcbf_gym.shield.room import KEEP_OFF, centre
from rtvcbf_gym.shield.tubes import pull_limit
from rtvcbf_gym.support.jit import Vector, compiled, inlined
from rtvcbf_gym.support.lanes import common, where
from rtvcbf_gym.support.vectors import into_ball, norm, scale, x_of


class Outlook(NamedTuple):
    """(9): how the craft stands to a tube once the queue has acted, whatever the next push is."""

    ahead: Vector  # the estimated velocity, less e
    blur: float  # how wrong that can be after one more tick with no push
    worst: float  # the largest U so far
    sigma: float  # when the law takes over
    offset: float  # Z, but for the last push
    base: float  # the radius W with no excess
    room: float  # the radius that is clear now; minus infinity if the tube is of no use


class Approach(NamedTuple):
    """(10): how a tube stands to the port."""

    depth: float  # L
    advance: float  # b
    left: float  # the time to the tube's end
    spare: float  # how far from e the velocity may be at contact
    gentle: float  # x_d
    slowing: float  # a'


@inlined
def sigma_when(tube: Tube, age: float) -> float:
    return tube.sigma + tube.sigma_rate * age


@inlined
def outlook(on: Board, tube: Tube) -> Outlook:
    memory, bounds, age = on.memory, on.memory.bounds, on.belief.time - tube.time
    grain = bounds.grain
    ahead, blur = on.belief.velocity - tube.velocity, memory.velocity_bound + grain
    error = worst = norm(ahead) + blur
    for i in range(common(bounds.delay)):
        push = push_of(on.world, on.queue[i].u)
        blur += spread(bounds, tube.j0, tube.speed + error + grain, norm(push))
        ahead += push
        error = norm(ahead) + blur
        worst = max(worst, error)
    blur += spread(bounds, tube.j0, tube.speed + error + grain, 0.0)

    sigma = sigma_when(tube, age + bounds.lead)
    offset = norm(on.belief.position - centre(tube, age)) + memory.position_bound
    offset += TICK * (bounds.delay * (worst + grain) + 0.5 * error + grain)
    base = offset + 0.5 * TICK * sigma + max(0.0, -tube.widening) * bounds.lead
    base = max(base, pull_limit(bounds, tube, sigma_when(tube, age)) * tube.law.time_constant)
    is_valid = (tube.braking > 0.0) & (sigma > 0.0) & (age + bounds.lead <= tube.duration)
    if common(bounds.delay) > 0:
        is_valid &= tube.speed + worst + grain <= tube.top_speed
    room = where(is_valid, tube.room + tube.widening * age, -math.inf)
    return Outlook(ahead, blur, worst, sigma, offset, base, room)


@inlined
def approach(on: Board, tube: Tube) -> Approach:
    bounds, age = on.memory.bounds, on.belief.time - tube.time
    sigma = max(sigma_when(tube, age), sigma_when(tube, tube.duration))
    spare = on.world.docking_speed - tube.contact_speed - bounds.grain
    gentle = spare - sigma - pull_limit(bounds, tube, sigma)
    return Approach(
        -x_of(centre(tube, age)) - KEEP_OFF,
        max(0.0, x_of(tube.velocity) + tube.widening),
        tube.duration - age,
        spare,
        gentle,
        min(tube.braking, (1.0 - tube.law.contraction) * gentle * (1 / TICK)),
    )


@inlined
def _touches_gently(on: Board, tube: Tube, excess: float, radius: float, worst: float) -> bool:
    """(10): the craft cannot reach the port, or is slow already, or slows before it can."""
    port = approach(on, tube)
    way = port.depth - radius
    stays_off = way >= port.advance * port.left
    is_slow = (excess <= port.gentle) & (worst <= port.spare)
    way -= port.advance * (on.memory.bounds.lead + TICK)
    to_lose = max(0.0, excess - port.gentle)
    slows = (port.gentle > 0.0) & (way * port.slowing >= port.advance * to_lose)
    return stays_off | is_slow | slows


@inlined
def pull_bound(bounds: Bounds, tube: Tube, sigma: float, offset: float, error: float) -> float:
    """(9): on |g|, when the law takes over, if U is at most `error`."""
    return min(pull_limit(bounds, tube, sigma), tube.law.gain * (offset + 0.5 * TICK * error))


@inlined
def adopt(on: Board, tube: Tube, push: Vector, is_eligible: bool) -> bool:
    """The test. If the push passes, its schedule is stored, and `tube` must become the plan."""
    memory, bounds, size, now = on.memory, on.memory.bounds, norm(push), outlook(on, tube)
    error = norm(now.ahead + push) + now.blur + bounds.theta_bar * size  # U
    bound = error + pull_bound(bounds, tube, now.sigma, now.offset, error)  # S
    if common(bounds.delay) > 0:
        bound = max(bound, max(memory.largest, size) / tube.law.share)
    excess = max(bound - now.sigma, 0.0)
    radius = now.base + 0.5 * TICK * excess + transient(tube.law, tube.braking, excess)
    passes = is_eligible & (radius <= now.room) & (bound - now.sigma <= tube.top_excess)
    passes &= _touches_gently(on, tube, excess, radius, now.worst)
    at_first = radius - tube.widening * (on.belief.time - tube.time)
    memory.excess = where(passes, excess, memory.excess)
    memory.radius = where(passes, at_first, memory.radius)
    memory.standing = where(passes, where(tube.is_whole, VERIFIED, BLOCKED), memory.standing)
    memory.on_schedule |= passes
    return passes


@compiled
def follow(on: Board) -> tuple[Vector, bool]:
    """(3): the plan's push for this tick, and whether the estimate is one that the plan allows."""
    memory, belief, tube, bounds = on.memory, on.belief, on.memory.plan, on.memory.bounds
    law, age, delay = tube.law, belief.time - tube.time, bounds.delay
    offset, error = belief.position - centre(tube, age), belief.velocity - tube.velocity
    inside = norm(offset) <= memory.radius + tube.widening * age + memory.position_bound + KEEP_OFF
    for i in range(delay):
        push = push_of(on.world, on.queue[i].u)
        offset += scale(TICK, error + scale(0.5, push))
        error += push
    sigma = sigma_when(tube, age + delay * TICK)
    error += into_ball(scale(law.gain, offset), pull_limit(bounds, tube, sigma))
    bound = sigma + memory.excess  # S. The estimate of the error is out by S at most.
    memory.excess = max(law.contraction * memory.excess, memory.excess - tube.braking * TICK)
    holds = inside and norm(error) <= 2.0 * bound and age + bounds.lead <= tube.duration
    return into_ball(-error, min(bounds.full_push, law.share * bound)), holds
