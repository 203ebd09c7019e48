"""Where the craft can be, by all its estimates and commands so far.

Its velocity spans count the impulse that the thrusters hold and have yet to fire. The true velocity
is within `_remainder` of that.
"""

from typing import Any

from rtvcbf_gym.onboard.records import LARGEST_READING, MODEL_MISMATCH, OF_THE_CLOCK, Monitor
from rtvcbf_gym.onboard.spans import Report, coast, fits, forget, narrow
from rtvcbf_gym.physics.belief import Situation, take_estimate
from rtvcbf_gym.shield.bounds import REACH, tick_error
from rtvcbf_gym.shield.estimates import expire
from rtvcbf_gym.shield.records import Bounds, ShieldState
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


@inlined
def _middle(monitor: Monitor, dimensions: int) -> Report:
    """The middle of the spans along the axes, and how far from it the truth can be."""
    x, y, z, third = monitor.craft[0], monitor.craft[1], monitor.craft[2], dimensions == 3
    low = Vector(x.low, y.low, z.low if third else 0.0)
    high = Vector(x.high, y.high, z.high if third else 0.0)
    slow = Vector(x.slow, y.slow, z.slow if third else 0.0)
    fast = Vector(x.fast, y.fast, z.fast if third else 0.0)
    blur = 0.5 * norm(fast - slow) + _remainder(monitor.history.bounds)
    return Report(0.5 * (low + high), 0.5 * (slow + fast), 0.5 * norm(high - low), blur)


@inlined
def _carry_forward(monitor: Monitor, acting: Vector, dimensions: int) -> None:
    """Over the time since the last call."""
    history, bounds, clock = monitor.history, monitor.history.bounds, monitor.history.clock
    last, remainder, tick = _middle(monitor, dimensions), _remainder(bounds), bounds.tick
    speed, size = min(norm(last.velocity) + last.velocity_bound, LARGEST_READING), norm(acting)
    reach = min(norm(last.position) + last.position_bound, REACH)
    seconds, blur, stray = tick, tick_error(bounds, reach, speed, size + remainder), 0.0
    if not clock.regular or history.faults & OF_THE_CLOCK:  # Any thrust may have acted.
        seconds, full = max(tick, abs(clock.elapsed)), bounds.full_push
        blur = size + seconds / tick * (full + tick_error(bounds, reach, speed, full + remainder))
        stray = speed * (seconds - clock.elapsed)  # The clock may be what is wrong.
    stray += (size + blur + remainder) * seconds
    coast(monitor.craft, clock.elapsed)
    for i in range(len(monitor.craft)):
        span, push = monitor.craft[i], dot(load(monitor.directions[i].vector), acting)
        span.low, span.high = span.low - stray, span.high + stray
        span.slow, span.fast = span.slow + push - blur, span.fast + push + blur


@compiled
def read_estimate(shield: ShieldState, monitor: Monitor, estimate: Any) -> bool:
    """Take in the estimate, and return whether there is one."""
    (world, _, belief, _), clock = shield.known, monitor.history.clock
    n, has_estimate = world.dimensions, is_reading(estimate)
    if monitor.history.located:
        _carry_forward(monitor, load(shield.memory.acting), n)
    if has_estimate:
        position, velocity = read_vector(estimate, 0, n), read_vector(estimate, n, n)
        take_estimate(belief, clock.called, position, velocity)
        return True
    belief.estimate.age += 1
    if not clock.regular:  # The shield will carry its belief over one tick.
        rest = (clock.elapsed - world.tick) * load(belief.velocity)
        store(belief.position, load(belief.position) + rest)
    if not (clock.regular and monitor.history.located):
        expire(shield.known)
    return False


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
