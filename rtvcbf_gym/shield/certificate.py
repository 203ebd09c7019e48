"""The guard's one test, and the plan that it stores. Brackets give lines of docs/proof.md.

A command passes with a tube if, whatever the errors do, the tube's law can take over after it and
keep the craft in the tube's clear part, and slow enough at the port.
"""

import math

from rtvcbf_gym.physics.constants import TICK
from rtvcbf_gym.shield.belief import push_of
from rtvcbf_gym.shield.bounds import spread
from rtvcbf_gym.shield.laws import largest_excess, transient
from rtvcbf_gym.shield.records import VERIFIED, Board, Bounds, Tube
from rtvcbf_gym.shield.room import KEEP_OFF, centre
from rtvcbf_gym.shield.tubes import pull_limit
from rtvcbf_gym.support.jit import Vector, compiled, inlined
from rtvcbf_gym.support.vectors import into_ball, norm, scale, x_of


@inlined
def sigma_when(tube: Tube, age: float) -> float:
    return tube.sigma + tube.sigma_rate * age


@inlined
def _radius(tube: Tube, excess: float) -> float:
    """(9): W, the radius that the tube takes now."""
    return tube.base + 0.5 * TICK * excess + transient(tube.law, tube.braking, excess)


@inlined
def _through_queue(on: Board, tube: Tube) -> tuple[float, float]:
    """(9): write `ahead` and `blur`. Returns the largest U so far, and the last."""
    bounds = on.memory.bounds
    ahead, blur = on.belief.velocity - tube.velocity, on.memory.velocity_bound + bounds.grain
    error = worst = norm(ahead) + blur
    for i in range(bounds.delay):
        push = push_of(on.world, on.queue[i].u)
        blur += spread(bounds, tube.j0, tube.speed + error + bounds.grain, norm(push))
        ahead += push
        error = norm(ahead) + blur
        worst = max(worst, error)
    tube.ahead = ahead
    tube.blur = blur + spread(bounds, tube.j0, tube.speed + error + bounds.grain, 0.0)
    return worst, error


@inlined
def _port_limit(on: Board, tube: Tube, age: float, excess: float, worst: float) -> float:
    """(10): the largest x, up to `excess`, with which any contact is gentle."""
    law, bounds, left = tube.law, on.memory.bounds, tube.duration - age
    depth = -x_of(centre(tube, age)) - KEEP_OFF
    advance, way = max(0.0, x_of(tube.velocity) + tube.widening), depth - _radius(tube, excess)
    if way >= advance * left:
        return excess
    never = largest_excess(law, tube.braking, 0.0, depth - tube.base - advance * left)
    first = way / advance if way > 0.0 else 0.0  # The craft cannot touch before this.
    sigma = max(sigma_when(tube, age + first), sigma_when(tube, tube.duration))
    spare = on.world.docking_speed - norm(tube.velocity - on.world.resting_velocity) - bounds.grain
    gentle = spare - sigma - pull_limit(bounds, tube, sigma)  # x_d
    if not gentle > 0.0:
        return never
    slope = advance / min(tube.braking, gentle / (law.settling * TICK))
    length = depth - tube.base - advance * (bounds.lead + TICK) + slope * gentle
    in_time = largest_excess(law, tube.braking, slope, length)
    if in_time < gentle:
        in_time = gentle if worst <= spare or first >= bounds.lead else never
    return min(excess, max(never, in_time))


@compiled
def assess(on: Board, tube: Tube) -> None:
    """(9), (10): work out what the tube allows in this tick.

    If it is too narrow, its `limit` is its shortfall in metres, by which hopeless tubes are ranked.
    """
    memory, law, bounds = on.memory, tube.law, on.memory.bounds
    age, grain = on.belief.time - tube.time, bounds.grain
    tube.limit = tube.push_limit = -math.inf
    if not (tube.braking > 0.0 and tube.room > -math.inf and age + bounds.lead <= tube.duration):
        return
    worst, last = _through_queue(on, tube)
    sigma = sigma_when(tube, age + bounds.lead)
    offset = norm(on.belief.position - centre(tube, age)) + memory.position_bound
    offset += TICK * (bounds.delay * (worst + grain) + 0.5 * last + grain)
    tube.base = offset + 0.5 * TICK * sigma + max(0.0, -tube.widening) * bounds.lead
    if law.gain > 0.0:
        tube.base = max(tube.base, pull_limit(bounds, tube, sigma_when(tube, age)) / law.gain)
    spare = tube.room + tube.widening * age - tube.base
    if not (spare >= 0.0 and sigma > 0.0):
        tube.limit, tube.push_limit = min(spare, -KEEP_OFF), 0.0
        return
    excess = min(tube.top_excess, largest_excess(law, tube.braking, 0.0, spare))
    excess = _port_limit(on, tube, age, excess, worst)
    if not excess >= 0.0:
        return
    bound, push_limit = sigma + excess, math.inf
    if bounds.delay > 0:
        push_limit = law.share * bound
        if memory.largest > push_limit or tube.speed + worst + grain > tube.top_speed:
            return
    tube.pull = min(pull_limit(bounds, tube, sigma), law.gain * (offset + 0.5 * TICK * bound))
    tube.limit, tube.push_limit = bound - tube.pull, push_limit


@inlined
def _error_after(bounds: Bounds, tube: Tube, push: Vector, size: float) -> float:
    """(9): U."""
    return norm(tube.ahead + push) + tube.blur + bounds.theta_bar * size


@inlined
def slack(bounds: Bounds, tube: Tube, push: Vector) -> float:
    """A push passes with an assessed tube if this is zero or more. It is concave in the push."""
    if not tube.limit >= 0.0:
        return -math.inf
    size = norm(push)
    return min(tube.limit - _error_after(bounds, tube, push, size), tube.push_limit - size)


@inlined
def safest_push(bounds: Bounds, tube: Tube) -> Vector:
    """The push that leaves the least U, a little inside the tube's limit on its size."""
    return into_ball(-tube.ahead, min(bounds.full_push, 0.9 * max(0.0, tube.push_limit)))


@inlined
def adopt(on: Board, push: Vector) -> None:
    """Start the schedule of `memory.plan`, with which `push` has passed."""
    memory, tube, bounds = on.memory, on.memory.plan, on.memory.bounds
    age, size = on.belief.time - tube.time, norm(push)
    bound = _error_after(bounds, tube, push, size) + tube.pull
    if bounds.delay > 0:
        bound = max(bound, max(memory.largest, size) / tube.law.share)
    memory.excess = max(0.0, bound - sigma_when(tube, age + bounds.lead))
    memory.radius = _radius(tube, memory.excess) - tube.widening * age
    memory.standing = VERIFIED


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
