"""When each call truly comes, and when its command truly begins to act.

The plant flies from call to call. A command acts until the next one begins.
"""

from collections.abc import Sequence

from rtvcbf_gym.physics.noise import CALLS, HOSTILE, SWITCHES, to_safety, uniform
from rtvcbf_gym.physics.perturbations import thrust_error
from rtvcbf_gym.physics.records import EARLY, LATE, OWN, Barrier, Command, Craft, World
from rtvcbf_gym.support.jit import compiled, inlined
from rtvcbf_gym.support.vectors import ZERO, dot, load, store


@inlined
def _share(craft: Craft, stream: int, tick: int) -> float:
    """Of the jitter, from -1 to 1. Half of the draws are on the bound."""
    return min(1.0, max(-1.0, 4.0 * uniform(craft.noise_key, stream, tick) - 2.0))


@inlined
def call_time(world: World, craft: Craft, tick: int) -> float:
    """An episode begins and times out on its ticks."""
    time = tick / world.ticks_per_second
    if world.errors.jitter > 0.0 and 0 < tick < world.horizon_ticks:
        time += world.errors.jitter * _share(craft, CALLS, tick)
    return time


@compiled
def cut_tick(
    world: World, craft: Craft, barriers: Sequence[Barrier], line: Sequence[Command]
) -> None:
    """Share the time up to the next call among the pieces. `LATE` and `OWN` have their forces.

    Of two commands in a row, a hostile jitter lets the more harmful act for longer.
    """
    late, own, early = craft.pieces[LATE], craft.pieces[OWN], craft.pieces[EARLY]
    errors, coming = world.errors, load(line[0].u) if len(line) else ZERO
    store(early.fired, coming)
    store(early.w, thrust_error(world, craft, barriers, coming))
    share = _share(craft, SWITCHES, craft.ticks)
    if craft.state_shape == HOSTILE:
        share = 1.0 if dot(coming - load(own.fired), to_safety(craft, barriers)) > 0.0 else -1.0
    lag = max(0.0, errors.delay * world.tick + share * errors.jitter)
    call = call_time(world, craft, craft.ticks + 1)
    late.span = max(0.0, craft.switch - craft.time)
    craft.switch = call_time(world, craft, craft.ticks + 1 - errors.delay) + lag
    early.span = max(0.0, call - craft.switch)
    own.span = call - craft.time - late.span - early.span
