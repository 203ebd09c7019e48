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
from rtvcbf_gym.physics.constants import TICK, TICKS_PER_SECOND
from rtvcbf_gym.physics.orbit import advance_orbit, start_orbit
from rtvcbf_gym.physics.records import World
from rtvcbf_gym.support.jit import compiled

# A time this near (s) to its tick's is taken for a rounding of it. It admits a running sum of 0.1
# over the longest horizon, and is no allowance for a loop that really runs unevenly.
TIME_ROUNDING = 1e-6


@compiled
def keep_time(clock: Clock, time: float, delay: int) -> int:
    """Take in the time of a call, and return its faults.

    After an irregular tick, the queue is known again once it holds only commands given since.
    """
    before, started, clock.started = clock.time, clock.started, True
    clock.ticks += 1
    due = clock.origin + clock.ticks / TICKS_PER_SECOND
    clock.regular = started and abs(time - due) <= TIME_ROUNDING
    if not clock.regular:
        clock.ticks = int(time * TICKS_PER_SECOND + 0.5)
        origin = time - clock.ticks / TICKS_PER_SECOND
        clock.origin = origin if abs(origin) > TIME_ROUNDING else 0.0
    clock.time = clock.origin + clock.ticks / TICKS_PER_SECOND
    clock.elapsed = clock.time - before if started else 0.0
    if clock.regular or not started:
        clock.unsettled = max(0, clock.unsettled - 1)
        return UNKNOWN_QUEUE if clock.unsettled > 0 else 0
    clock.unsettled = delay
    if abs(clock.elapsed) <= TIME_ROUNDING:
        return REPEATED_TICK
    if clock.elapsed < TICK:
        return EARLY_TICK
    return LATE_TICK if clock.elapsed < 2.0 * TICK - TIME_ROUNDING else MISSING_TICK


@compiled
def turn_frame(world: World, history: History, belief: Belief, before: float) -> None:
    """Move the target on from the time `before`, in the simulation's own two steps."""
    target, time = history.target, history.clock.time
    if history.clock.regular:
        for share in (0.5, 1.0):
            advance_orbit(world, target, before + share * TICK)
    else:
        start_orbit(world, target, history.mean_anomaly + world.mean_motion * time)
        target.first_mean_anomaly -= world.mean_motion * time
    belief.time, belief.inverse_radius = time, target.inverse_radius
    belief.rate, belief.rate_change = target.rate, target.rate_change
