"""What happens between two ticks: the least clearance, and contact with the port's plane."""

import math

from rtvcbf_gym.physics.barriers import radius_at, read
from rtvcbf_gym.physics.constants import TICK
from rtvcbf_gym.physics.dynamics import Arc, position_at, velocity_at
from rtvcbf_gym.physics.geometry import Reading
from rtvcbf_gym.physics.records import Barrier, World
from rtvcbf_gym.support.jit import Vector, compiled, inlined
from rtvcbf_gym.support.lanes import common, lane_of, lanes_of, negate, with_lane
from rtvcbf_gym.support.vectors import lateral, norm, x_of, y_of, z_of

# Over a piece of path this short, as a share of the distance to a cluster's centre or the cone's
# axis, the clearance is so nearly cubic that the cubic shows every dip. A path that needs more
# pieces than there are is so fast that a piece is straight, and has one dip at most.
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
def _read_at(world: World, barrier: Barrier, arc: Arc, s: float) -> Reading:
    return read(world, barrier, position_at(arc, s), velocity_at(arc, s), arc.time + s)


@inlined
def _size(a: Vector) -> float:
    """At least the norm, and with no root."""
    return abs(x_of(a)) + abs(y_of(a)) + abs(z_of(a))


@inlined
def acceleration_bound(arc: Arc) -> float:
    return 2.0 * _size(arc.bend) + 6.0 * TICK * _size(arc.twist)


@inlined
def least_clearance(
    world: World, barrier: Barrier, arc: Arc, span: float, end: Reading, floor: float, live: bool
) -> float:
    """The least of `floor` and the barrier's clearance over the first `span` seconds of the arc.

    The barrier holds its reading at the arc's start, and `end` is the one at `span`.
    """
    least = min(min(floor, barrier.clearance), end.clearance)
    sag = 0.5 * acceleration_bound(arc) * span * span
    if common(barrier.is_cone):
        # Concave in the position, so it falls below its chord only as far as the path bends.
        rise = abs(end.clearance - barrier.clearance)
        settled = (rise >= sag) | (min(barrier.clearance, end.clearance) - 0.25 * sag >= least)
    else:
        # Convex in the position, so it bends down no faster than the craft accelerates.
        onward, back = barrier.opening_rate * span, end.opening_rate * span
        settled = max(barrier.clearance + onward, end.clearance - back) - sag >= least
    for lane in lanes_of(live & negate(settled)):
        dip = _search(world, lane_of(barrier, lane), lane_of(arc, lane), lane_of(span, lane))
        least = with_lane(least, lane, min(lane_of(least, lane), dip))
    return least


@inlined
def _pieces(barrier: Barrier, arc: Arc, span: float) -> int:
    relative, bend = arc.velocity - barrier.velocity, acceleration_bound(arc) * span * span
    travel = norm(lateral(relative) if barrier.is_cone else relative) * span + bend
    closest, most = max(barrier.distance - travel, radius_at(barrier, arc.time)), float(MAX_PIECES)
    if barrier.is_cone:
        # The clearance has a corner on the axis, where no cubic fits. But it is concave, so with
        # `most` pieces none sags below its ends by the tolerance.
        closest = max(barrier.distance - travel, TOLERANCE)
        most = min(most, math.sqrt(bend / (8.0 * TOLERANCE)))
    return 1 + int(min(most, travel / (PIECE * closest)))


@compiled
def _search(world: World, barrier: Barrier, arc: Arc, span: float) -> float:
    pieces = _pieces(barrier, arc, span)
    step = span / pieces
    value, slope = barrier.clearance, barrier.opening_rate
    least = value
    for piece in range(pieces):
        end = _read_at(world, barrier, arc, (piece + 1) * step)
        low, _ = _turning_points(value, slope * step, end.clearance, end.opening_rate * step)
        if slope < 0.0 < end.opening_rate:
            guess = (piece + (low if 0.0 < low < 1.0 else 0.5)) * step
            least = min(
                least, _bottom(world, barrier, arc, piece * step, guess, (piece + 1) * step)
            )
        elif 0.0 < low < 1.0:
            least = min(least, _read_at(world, barrier, arc, (piece + low) * step).clearance)
        value, slope = end.clearance, end.opening_rate
        least = min(least, value)
    return least


@inlined
def _bottom(
    world: World, barrier: Barrier, arc: Arc, closing: float, guess: float, opening: float
) -> float:
    """The least clearance between a time at which it falls and a later one at which it rises."""
    least = math.inf
    for _ in range(BISECTIONS):
        reading = _read_at(world, barrier, arc, guess)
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
def contact_time(arc: Arc, live: bool) -> float:
    """When the arc first reaches px = 0, or infinity if it does not within the tick."""
    reach = (max(x_of(arc.velocity), 0.0) + acceleration_bound(arc) * TICK) * TICK
    contact = math.inf
    for lane in lanes_of(live & negate(x_of(arc.start) + reach < 0.0)):
        contact = with_lane(contact, lane, _first_crossing(lane_of(arc, lane)))
    return contact


@compiled
def _first_crossing(arc: Arc) -> float:
    end, end_speed = x_of(position_at(arc, TICK)), x_of(velocity_at(arc, TICK))
    _, peak = _turning_points(x_of(arc.start), x_of(arc.velocity) * TICK, end, end_speed * TICK)
    if 0.0 < peak < 1.0 and x_of(position_at(arc, peak * TICK)) >= 0.0:
        after = peak * TICK  # It touches the plane and may turn back within the tick.
    elif end >= 0.0:
        after = TICK
    else:
        return math.inf
    before = 0.0
    for _ in range(BISECTIONS):
        middle = 0.5 * (before + after)
        if x_of(position_at(arc, middle)) >= 0.0:
            after = middle
        else:
            before = middle
    return after
