"""What happens between two ticks: the least clearance, and contact with the port's plane."""

import math

from rtvcbf_gym.physics.barriers import Reading, radius_at, read
from rtvcbf_gym.physics.constants import TICK
from rtvcbf_gym.physics.dynamics import Arc, position_at, velocity_at
from rtvcbf_gym.physics.records import Barrier
from rtvcbf_gym.support.jit import compiled, inlined
from rtvcbf_gym.support.plane import norm

# Over a piece of path this short, as a share of the distance to a cluster's centre, the clearance
# is so nearly cubic that the cubic shows every dip. A path that needs more pieces than there are is
# so fast that a piece is straight, and has one dip at most.
PIECE = 0.03
MAX_PIECES = 4096
TOLERANCE = 1e-9  # (m) to which the bottom of a dip is found
BISECTIONS = 52  # one for each bit of a double


@inlined
def _turning_points(
    start: float, slope: float, end: float, end_slope: float
) -> tuple[float, float]:
    """The minimum and maximum of the cubic with these values and slopes at 0 and 1, or NaN."""
    rise = end - start
    b = 3.0 * rise - 2.0 * slope - end_slope
    a = 3.0 * (slope + end_slope - 2.0 * rise)
    discriminant = b * b - a * slope
    if discriminant <= 0.0:
        return math.nan, math.nan
    stable = -(b + math.copysign(math.sqrt(discriminant), b))
    near, far = slope / stable, stable / a if a != 0.0 else math.nan
    return (near, far) if stable < 0.0 else (far, near)


@inlined
def _read_at(barrier: Barrier, arc: Arc, s: float) -> Reading:
    return read(barrier, position_at(arc, s), velocity_at(arc, s), arc.time + s)


@inlined
def acceleration_bound(arc: Arc) -> float:
    bend, twist = arc.bend, arc.twist
    return 2.0 * (abs(bend.real) + abs(bend.imag)) + 6.0 * TICK * (
        abs(twist.real) + abs(twist.imag)
    )


@inlined
def least_clearance(barrier: Barrier, arc: Arc, span: float, end: Reading, floor: float) -> float:
    """The least of `floor` and the barrier's clearance over the first `span` seconds of the arc.

    The barrier holds its reading at the arc's start, and `end` is the one at `span`.
    """
    least = min(floor, barrier.clearance, end.clearance)
    # The clearance is convex in the position, so it bends down no faster than the craft
    # accelerates. That bounds it from below from either end, which settles nearly every tick.
    sag = 0.5 * acceleration_bound(arc) * span * span
    if barrier.clearance + barrier.opening_rate * span - sag >= least:
        return least
    if end.clearance - end.opening_rate * span - sag >= least:
        return least
    return min(least, _search(barrier, arc, span))


@compiled
def _search(barrier: Barrier, arc: Arc, span: float) -> float:
    pieces = 1
    if not barrier.is_wall:  # A wall's clearance is exactly cubic.
        travel = (norm(arc.velocity - barrier.velocity) + acceleration_bound(arc) * span) * span
        closest = max(barrier.distance - travel, radius_at(barrier, arc.time))
        pieces += int(min(MAX_PIECES, travel / (PIECE * closest)))
    step = span / pieces
    value, slope = barrier.clearance, barrier.opening_rate
    least = value
    for piece in range(pieces):
        end = _read_at(barrier, arc, (piece + 1) * step)
        low, _ = _turning_points(value, slope * step, end.clearance, end.opening_rate * step)
        if slope < 0.0 < end.opening_rate:
            guess = (piece + (low if 0.0 < low < 1.0 else 0.5)) * step
            least = min(least, _bottom(barrier, arc, piece * step, guess, (piece + 1) * step))
        elif 0.0 < low < 1.0:
            least = min(least, _read_at(barrier, arc, (piece + low) * step).clearance)
        value, slope = end.clearance, end.opening_rate
        least = min(least, value)
    return least


@inlined
def _bottom(barrier: Barrier, arc: Arc, closing: float, guess: float, opening: float) -> float:
    """The least clearance between a time at which it falls and a later one at which it rises."""
    least = math.inf
    for _ in range(BISECTIONS):
        reading = _read_at(barrier, arc, guess)
        least = min(least, reading.clearance)
        if reading.opening_rate < 0.0:
            closing = guess
        else:
            opening = guess
        if abs(reading.opening_rate) * (opening - closing) <= TOLERANCE:  # A dip is convex.
            break
        guess = 0.5 * (closing + opening)
    return least


@inlined
def contact_time(arc: Arc) -> float:
    """When the arc first reaches px = 0, or infinity if it does not within the tick."""
    reach = (max(arc.velocity.real, 0.0) + acceleration_bound(arc) * TICK) * TICK
    return math.inf if arc.start.real + reach < 0.0 else _first_crossing(arc)


@compiled
def _first_crossing(arc: Arc) -> float:
    end, end_speed = position_at(arc, TICK).real, velocity_at(arc, TICK).real
    _, peak = _turning_points(arc.start.real, arc.velocity.real * TICK, end, end_speed * TICK)
    if 0.0 < peak < 1.0 and position_at(arc, peak * TICK).real >= 0.0:
        after = peak * TICK  # It touches the plane and may turn back within the tick.
    elif end >= 0.0:
        after = TICK
    else:
        return math.inf
    before = 0.0
    for _ in range(BISECTIONS):
        middle = 0.5 * (before + after)
        if position_at(arc, middle).real >= 0.0:
            after = middle
        else:
            before = middle
    return after
