"""What happens between two ticks: the least clearance, and contact with the port's plane."""

import math
from typing import NamedTuple

from rtvcbf_gym.physics.barriers import radius_at, read, remember
from rtvcbf_gym.physics.dynamics import Arc, position_at, velocity_at
from rtvcbf_gym.physics.geometry import Reading
from rtvcbf_gym.physics.records import Barrier, Craft, World
from rtvcbf_gym.support.jit import compiled, inlined
from rtvcbf_gym.support.vectors import Vector, lateral, load, norm, norm_bound

# Over a piece of path this short, as a share of the distance to a cluster's centre or the cone's
# axis, the clearance is so nearly cubic that the cubic shows every dip. A path that needs more
# pieces than there are is so fast that a piece is straight, and has one dip at most.
PIECE = 0.03
MAX_PIECES = 4096
TOLERANCE = 1e-9  # (m) to which the bottom of a dip is found
BISECTIONS = 52  # one for each bit of a double


class Path(NamedTuple):
    """What the craft flew in a tick, or in a piece of one."""

    arc: Arc
    span: float  # the seconds of it: the whole arc, or up to the contact
    touched: bool  # It ends on the port's plane.
    # At its end.
    time: float
    position: Vector
    velocity: Vector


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
def acceleration_bound(arc: Arc) -> float:
    return 2.0 * norm_bound(arc.bend) + 6.0 * arc.span * norm_bound(arc.twist)


@inlined
def pass_by(world: World, barrier: Barrier, path: Path, floor: float) -> float:
    """The least of `floor` and the barrier's clearance along the path.

    The barrier holds its reading at the path's start, and is left with the one at its end.
    """
    span, end = path.span, read(world, barrier, path.position, path.velocity, path.time)
    least = min(floor, barrier.clearance, end.clearance)
    sag = 0.5 * acceleration_bound(path.arc) * span * span
    if barrier.is_cone:
        # Concave in the position, so it falls below its chord only as far as the path bends.
        rise = abs(end.clearance - barrier.clearance)
        is_settled = rise >= sag or min(barrier.clearance, end.clearance) - 0.25 * sag >= least
    else:
        # Convex in the position, so it bends down no faster than the craft accelerates.
        onward, back = barrier.opening_rate * span, end.opening_rate * span
        is_settled = max(barrier.clearance + onward, end.clearance - back) - sag >= least
    if not is_settled:
        least = min(least, _search(world, barrier, path.arc, span))
    remember(barrier, end)
    return least


@inlined
def _pieces(barrier: Barrier, arc: Arc, span: float) -> int:
    relative, bend = arc.velocity - load(barrier.velocity), acceleration_bound(arc) * span * span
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
def path_of(arc: Arc, craft: Craft) -> Path:
    """The arc that the craft has just flown, cut short where it first reaches px = 0."""
    reach = (max(arc.velocity.x, 0.0) + acceleration_bound(arc) * arc.span) * arc.span
    span = math.inf if arc.start.x + reach < 0.0 else _first_crossing(arc)
    if span > arc.span:
        return Path(arc, arc.span, False, craft.time, load(craft.position), load(craft.velocity))
    time = min(craft.time, arc.time + span)
    return Path(arc, span, True, time, lateral(position_at(arc, span)), velocity_at(arc, span))


@compiled
def _first_crossing(arc: Arc) -> float:
    end, end_speed = position_at(arc, arc.span).x, velocity_at(arc, arc.span).x
    _, peak = _turning_points(arc.start.x, arc.velocity.x * arc.span, end, end_speed * arc.span)
    if 0.0 < peak < 1.0 and position_at(arc, peak * arc.span).x >= 0.0:
        after = peak * arc.span  # It touches the plane and may turn back within the tick.
    elif end >= 0.0:
        after = arc.span
    else:
        return math.inf
    before = 0.0
    for _ in range(BISECTIONS):
        middle = 0.5 * (before + after)
        if position_at(arc, middle).x >= 0.0:
            after = middle
        else:
            before = middle
    return after
