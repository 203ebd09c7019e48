"""Where the craft can be, by all its estimates and commands so far.

Its velocity spans hold the virtual velocity of docs/proof.md, which counts the impulse that is yet
to fire. The true velocity is within `Bounds.grain` of that.
"""

from typing import Any

from rtvcbf_gym.onboard.records import (
    LARGEST_READING,
    MODEL_MISMATCH,
    OF_THE_CLOCK,
    Lookout,
)
from rtvcbf_gym.onboard.spans import Report, coast, fits, forget, narrow
from rtvcbf_gym.physics.constants import TICK
from rtvcbf_gym.shield.belief import bound_errors
from rtvcbf_gym.shield.bounds import spread
from rtvcbf_gym.shield.decision import DRIFT_TRAVEL
from rtvcbf_gym.shield.records import Belief, Board
from rtvcbf_gym.support.jit import Vector, compiled, inlined
from rtvcbf_gym.support.vectors import dimensions_of, dot, like, load, norm


@compiled
def is_reading(numbers: Any) -> bool:
    usable = True
    for value in numbers:
        usable &= abs(value) <= LARGEST_READING
    return usable


@compiled
def reckoned(out: Lookout, kind: Vector) -> Report:
    """The middle of the spans along the axes, and how far from it the truth can be."""
    x, y, z = out.craft[0], out.craft[1], out.craft[dimensions_of(kind) - 1]
    low, high = like(kind, x.low, y.low, z.low), like(kind, x.high, y.high, z.high)
    slow, fast = like(kind, x.slow, y.slow, z.slow), like(kind, x.fast, y.fast, z.fast)
    position = like(kind, 0.5 * (x.low + x.high), 0.5 * (y.low + y.high), 0.5 * (z.low + z.high))
    velocity = like(kind, 0.5 * (x.slow + x.fast), 0.5 * (y.slow + y.fast), 0.5 * (z.slow + z.fast))
    blur = 0.5 * norm(fast - slow) + out.watch.bounds.grain
    return Report(position, velocity, 0.5 * norm(high - low), blur)


@inlined
def _carry_forward(out: Lookout) -> None:
    """By (2) of docs/proof.md, over the time since the last call."""
    watch, bounds, clock = out.watch, out.watch.bounds, out.watch.clock
    last, size = reckoned(out, watch.acting), norm(watch.acting)
    speed = min(norm(last.velocity) + last.velocity_bound, LARGEST_READING)
    reach = norm(last.position) + last.position_bound + DRIFT_TRAVEL + speed * TICK
    j0 = bounds.j0 + bounds.j0_per_metre * min(reach, LARGEST_READING)
    seconds, blur, stray = TICK, spread(bounds, j0, speed, size), 0.0
    if not clock.regular or watch.faults & OF_THE_CLOCK:  # Any thrust may have acted.
        seconds, full = max(TICK, abs(clock.elapsed)), bounds.full_push
        blur = size + seconds / TICK * (full + spread(bounds, j0, speed, full))
        stray = speed * (seconds - clock.elapsed)  # The clock may be what is wrong.
    stray += (size + blur + bounds.grain) * seconds
    coast(out.craft, clock.elapsed)
    for i in range(len(out.craft)):
        span, push = out.craft[i], dot(out.directions[i].vector, watch.acting)
        span.low, span.high = span.low - stray, span.high + stray
        span.slow, span.fast = span.slow + push - blur, span.fast + push + blur


@compiled
def locate(belief: Belief, out: Lookout, estimate: Any) -> bool:
    """Write the belief's position and velocity. Returns False if they had to be reckoned."""
    kind = belief.position
    if out.watch.located:
        _carry_forward(out)
    if is_reading(estimate):
        belief.position = load(kind, estimate, 0)
        belief.velocity = load(kind, estimate, dimensions_of(kind))
        return True
    guess = reckoned(out, kind)
    belief.position, belief.velocity = guess.position, guess.velocity
    return False


@compiled
def explain(on: Board, out: Lookout) -> int:
    """Hold a surveyed estimate against the spans, and return its faults.

    One that is not explained is flown on, but leaves the spans as they are.
    """
    watch, belief, memory = out.watch, on.belief, on.memory
    bound_errors(on)
    blur = memory.velocity_bound + watch.bounds.grain
    report, faults = Report(belief.position, belief.velocity, memory.position_bound, blur), 0
    if watch.located and not fits(out.craft, out.directions, report):
        faults = MODEL_MISMATCH
        if abs(belief.time - watch.explained_at) <= watch.forget_after:
            return faults
    if faults or not watch.located:
        forget(out.craft)
    narrow(out.craft, out.directions, report)
    watch.located, watch.explained_at = True, belief.time
    return faults
