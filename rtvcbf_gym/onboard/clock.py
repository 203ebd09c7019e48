"""Whether a call came on time, and where the target then is on its orbit."""

from rtvcbf_gym.onboard.records import (
    EARLY_TICK,
    LATE_TICK,
    MISSING_TICK,
    REPEATED_TICK,
    UNKNOWN_QUEUE,
    Clock,
    History,
)
from rtvcbf_gym.physics.belief import Belief
from rtvcbf_gym.physics.orbit import advance_orbit, start_orbit
from rtvcbf_gym.physics.records import World
from rtvcbf_gym.support.jit import compiled

# A time this near (s) to its tick's is taken for a rounding of it. It admits a running sum of 0.1
# over the longest horizon. A loop that really runs unevenly needs `thrusters.jitter`.
TIME_ROUNDING = 1e-6


@compiled
def keep_time(world: World, clock: Clock, time: float) -> int:
    """Take in the time of a call, and return its faults.

    After an irregular tick, the queue is known again once it holds only commands given since.
    """
    before, started, clock.started = clock.time, clock.started, True
    jitter, rate = world.errors.jitter, world.ticks_per_second
    clock.ticks += 1
    off = time - (clock.origin + clock.ticks / rate)
    clock.regular = started and abs(off) <= jitter + TIME_ROUNDING
    if not clock.regular:
        clock.ticks = int(time * rate + 0.5)
        origin = time - clock.ticks / rate
        clock.origin = origin if abs(origin) > jitter + TIME_ROUNDING else 0.0
    clock.time = clock.origin + clock.ticks / rate
    called = min(max(time, clock.time - jitter), clock.time + jitter)
    clock.elapsed = clock.time - before if started else 0.0
    clock.called, clock.since_call = called, called - clock.called if started else 0.0
    if clock.regular or not started:
        clock.unsettled = max(0, clock.unsettled - 1)
        return UNKNOWN_QUEUE if clock.unsettled > 0 else 0
    # With jitter, the command before the one that acts matters too.
    clock.unsettled = world.errors.delay + (jitter > 0.0)
    if abs(clock.elapsed) <= TIME_ROUNDING:
        return REPEATED_TICK
    if off < 0.0:
        return EARLY_TICK
    return LATE_TICK if clock.elapsed < 2.0 * world.tick - TIME_ROUNDING else MISSING_TICK


@compiled
def turn_frame(world: World, history: History, belief: Belief, before: float) -> None:
    """Move the target on from the time `before`, in the simulation's own two steps."""
    target, time = history.target, history.clock.time
    if history.clock.regular:
        for share in (0.5, 1.0):
            advance_orbit(world, target, before + share * world.tick)
    else:
        start_orbit(world, target, history.mean_anomaly + world.mean_motion * time)
        target.first_mean_anomaly -= world.mean_motion * time
    belief.time, belief.inverse_radius = time, target.inverse_radius
    belief.rate, belief.rate_change = target.rate, target.rate_change
