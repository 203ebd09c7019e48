"""The test of `certificate.py`, solved for the push: which pushes would pass with a tube.

The search ranks tubes and corrects commands by it. What it picks is still put to the test itself.
"""

import math

from rtvcbf_gym.physics.constants import TICK
from rtvcbf_gym.shield.certificate import approach, outlook, pull_bound
from rtvcbf_gym.shield.laws import largest_excess
from rtvcbf_gym.shield.records import Board, Bounds, Tube
from rtvcbf_gym.shield.room import KEEP_OFF
from rtvcbf_gym.support.jit import Vector, compiled, inlined
from rtvcbf_gym.support.vectors import into_ball, norm, scale

# Limits are drawn in by this length (m) and this share, so that rounding cannot fail the test.
HAIR, INSIDE = 1e-10, 1.0 - 1e-9
CHORD_STEPS = 2


@inlined
def _port_limit(on: Board, tube: Tube, base: float, worst: float) -> float:
    """The largest excess with which any contact is gentle."""
    port, law = approach(on, tube), tube.law
    way = port.depth - base - HAIR
    limit = -math.inf
    if way >= port.advance * port.left:
        limit = largest_excess(law, tube.braking, 0.0, way - port.advance * port.left)
    if port.gentle > 0.0:
        way -= port.advance * (on.memory.bounds.lead + TICK)
        slope = port.advance / port.slowing
        in_time = largest_excess(law, tube.braking, slope, way + slope * port.gentle)
        if in_time < port.gentle:
            is_slow = worst <= port.spare
            in_time = port.gentle if is_slow else largest_excess(law, tube.braking, 0.0, way)
        limit = max(limit, in_time)
    return limit


@compiled
def assess(on: Board, tube: Tube) -> None:
    """Work out the tube's limits in this tick.

    If it is too narrow, its `limit` is its shortfall in metres, by which hopeless tubes are ranked.
    """
    law, bounds = tube.law, on.memory.bounds
    tube.limit, tube.push_limit = -math.inf, 0.0
    if tube.room == -math.inf:
        return
    now = outlook(on, tube)
    spare = now.room - now.base - HAIR
    if not spare >= 0.0:
        tube.limit = min(spare, -KEEP_OFF) if tube.braking > 0.0 else -math.inf
        return
    excess = min(tube.top_excess, largest_excess(law, tube.braking, 0.0, spare))
    excess = min(excess, _port_limit(on, tube, now.base, now.worst))
    bound = INSIDE * (now.sigma + excess)
    push_limit = law.share * bound if bounds.delay > 0 else math.inf
    if excess >= 0.0 and on.memory.largest <= push_limit:
        tube.ahead, tube.blur, tube.push_limit = now.ahead, now.blur, push_limit
        tube.limit = bound - pull_bound(bounds, tube, now.sigma, now.offset, bound)


@inlined
def slack(bounds: Bounds, tube: Tube, push: Vector) -> float:
    """A push is within an assessed tube's limits if this is zero or more. It is concave."""
    if not tube.limit >= 0.0:
        return -math.inf
    size = norm(push)
    error = norm(tube.ahead + push) + tube.blur + bounds.theta_bar * size
    return min(tube.limit - error, tube.push_limit - size)


@inlined
def _safest_push(bounds: Bounds, tube: Tube) -> Vector:
    """The push that leaves the least U, a little inside the tube's limit on its size."""
    return into_ball(-tube.ahead, min(bounds.full_push, 0.9 * tube.push_limit))


@inlined
def is_usable(bounds: Bounds, tube: Tube) -> bool:
    """Whether any push is within an assessed tube's limits."""
    return tube.limit >= 0.0 and slack(bounds, tube, _safest_push(bounds, tube)) >= 0.0


@inlined
def nearest_passing(bounds: Bounds, tube: Tube, push: Vector) -> Vector:
    """A push near `push` within a usable tube's limits, on the line from its safest.

    The slack is concave, so it lies above each chord, and a chord's root is within the limits.
    """
    safe, push = _safest_push(bounds, tube), into_ball(push, INSIDE * tube.push_limit)
    spare, short = slack(bounds, tube, safe), slack(bounds, tube, push)
    if short >= 0.0:
        return push
    for _ in range(CHORD_STEPS):
        trial = safe + scale(INSIDE * spare / (spare - short), push - safe)
        spare = slack(bounds, tube, trial)
        if not spare >= 0.0:
            break
        safe = trial
    return safe
