"""Where the craft can be, by all its estimates and commands so far.

Its velocity spans count the impulse that the thrusters hold and have yet to fire. The true velocity
is within `_remainder` of that.
"""

from typing import Any

from rtvcbf_gym.onboard.records import LARGEST_READING, MODEL_MISMATCH, OF_THE_CLOCK, Monitor
from rtvcbf_gym.onboard.spans import Report, coast, fits, forget, narrow
from rtvcbf_gym.physics.belief import Situation
from rtvcbf_gym.physics.constants import TICK
from rtvcbf_gym.shield.bounds import REACH, tick_error
from rtvcbf_gym.shield.records import Bounds
from rtvcbf_gym.support.jit import compiled, inlined
from rtvcbf_gym.support.vectors import Vector, dot, load, norm, read_vector, store


@inlined
def _remainder(bounds: Bounds) -> float:
    """The most that the thrusters can hold, as a velocity: a pulse on each axis."""
    return 2.0 * bounds.rounding


@compiled
def is_reading(numbers: Any) -> bool:
    usable = True
    for value in numbers:
        usable &= abs(value) <= LARGEST_READING
    return usable


@compiled
def reckoned(monitor: Monitor, dimensions: int) -> Report:
    """The middle of the spans along the axes, and how far from it the truth can be."""
    x, y, z, third = monitor.craft[0], monitor.craft[1], monitor.craft[2], dimensions == 3
    low = Vector(x.low, y.low, z.low if third else 0.0)
    high = Vector(x.high, y.high, z.high if third else 0.0)
    slow = Vector(x.slow, y.slow, z.slow if third else 0.0)
    fast = Vector(x.fast, y.fast, z.fast if third else 0.0)
    blur = 0.5 * norm(fast - slow) + _remainder(monitor.history.bounds)
    return Report(0.5 * (low + high), 0.5 * (slow + fast), 0.5 * norm(high - low), blur)


@inlined
def _carry_forward(monitor: Monitor, dimensions: int) -> None:
    """Over the time since the last call."""
    history, bounds, clock = monitor.history, monitor.history.bounds, monitor.history.clock
    last, acting, remainder = (
        reckoned(monitor, dimensions),
        load(history.acting),
        _remainder(bounds),
    )
    speed, size = min(norm(last.velocity) + last.velocity_bound, LARGEST_READING), norm(acting)
    reach = min(norm(last.position) + last.position_bound, REACH)
    seconds, blur, stray = TICK, tick_error(bounds, reach, speed, size + remainder), 0.0
    if not clock.regular or history.faults & OF_THE_CLOCK:  # Any thrust may have acted.
        seconds, full = max(TICK, abs(clock.elapsed)), bounds.full_push
        blur = size + seconds / TICK * (full + tick_error(bounds, reach, speed, full + remainder))
        stray = speed * (seconds - clock.elapsed)  # The clock may be what is wrong.
    stray += (size + blur + remainder) * seconds
    coast(monitor.craft, clock.elapsed)
    for i in range(len(monitor.craft)):
        span, push = monitor.craft[i], dot(load(monitor.directions[i].vector), acting)
        span.low, span.high = span.low - stray, span.high + stray
        span.slow, span.fast = span.slow + push - blur, span.fast + push + blur


@compiled
def locate(known: Situation, monitor: Monitor, estimate: Any) -> bool:
    """Write the belief's position and velocity. Returns False if they had to be reckoned."""
    n, has_estimate = known.world.dimensions, is_reading(estimate)
    if monitor.history.located:
        _carry_forward(monitor, n)
    position, velocity = read_vector(estimate, 0, n), read_vector(estimate, n, n)
    if not has_estimate:
        position, velocity, _, _ = reckoned(monitor, n)
    store(known.belief.position, position)
    store(known.belief.velocity, velocity)
    return has_estimate


@compiled
def explain(known: Situation, monitor: Monitor) -> int:
    """Hold a surveyed estimate against the spans, and return its faults.

    One that is not explained is flown on, but leaves the spans as they are.
    """
    history, belief, faults = monitor.history, known.belief, 0
    blur = belief.velocity_bound + _remainder(history.bounds)
    report = Report(load(belief.position), load(belief.velocity), belief.position_bound, blur)
    if history.located and not fits(monitor.craft, monitor.directions, report):
        faults = MODEL_MISMATCH
        if abs(belief.time - history.explained_at) <= history.forget_after:
            return faults
    if faults or not history.located:
        forget(monitor.craft)
    narrow(monitor.craft, monitor.directions, report)
    history.located, history.explained_at = True, belief.time
    return faults
