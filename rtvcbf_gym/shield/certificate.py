"""The guard's one test, and the flight of a plan that passed it. See docs/proof.md.

A tick is certified only if its command is that of a plan which `test` gave a margin above zero:
by `adopt` in this tick, or by `follow` in the ticks after it.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

from rtvcbf_gym.constraints import clusters
from rtvcbf_gym.constraints.records import BY_THRUST, KEEP_OFF, NO_LIMIT, Leg, Margin
from rtvcbf_gym.constraints.table import tighten
from rtvcbf_gym.physics.belief import Situation
from rtvcbf_gym.physics.records import Command
from rtvcbf_gym.shield.bounds import REACH, modelled_drift, tick_error
from rtvcbf_gym.shield.laws import period_of
from rtvcbf_gym.shield.pulses import part_of
from rtvcbf_gym.shield.records import Memory, Plan
from rtvcbf_gym.shield.tube import Prediction, fly_open_loop, lay
from rtvcbf_gym.support.jit import compiled, inlined
from rtvcbf_gym.support.vectors import ZERO, Vector, into_ball, load, norm, norm_bound, store

# The test starts from this margin. To know how much more there is would take longer.
ENOUGH = Margin(KEEP_OFF, 0.0, ZERO, NO_LIMIT)
# (s) One leg's end and the next one's start can differ by this much.
TIME_ROUNDING = 1e-6


class Forecast(NamedTuple):
    """The ticks that earlier commands have already decided."""

    end: Prediction
    margin: Margin
    reach: float  # Until then the craft stays this near to its estimated position.


@compiled
def leg_margin(known: Situation, leg: Leg, margin: Margin) -> Margin:
    """The lesser of `margin` and the leg's, against every constraint."""
    travel = leg.duration * (norm_bound(load(leg.velocity)) + leg.widening)
    if not norm_bound(load(leg.start)) + leg.radius + travel <= REACH:
        return Margin(-math.inf, leg.time, ZERO, BY_THRUST)
    return tighten(known, leg, margin)


@compiled
def _since_call(known: Situation, memory: Memory) -> Leg:
    """A leg of no length that holds the craft from an early call up to its tick."""
    world, errors, belief, _ = known
    bounds, leg = memory.bounds, memory.plans[1 - memory.stored].legs[0]
    far, fast = (
        belief.position_bound + bounds.twin_offset,
        belief.velocity_bound + bounds.twin_speed,
    )
    error = tick_error(bounds, belief.reach + far, belief.speed + fast, bounds.full_push)
    fast += errors.jitter * world.ticks_per_second * (bounds.full_push + error)
    leg.time, leg.duration, leg.widening, leg.speed_change = belief.time, 0.0, 0.0, 0.0
    store(leg.start, load(belief.position))
    store(leg.velocity, ZERO)
    leg.radius = far + errors.jitter * (belief.speed + fast + norm(load(world.port_velocity)))
    leg.speed = norm(load(belief.velocity) - load(world.resting_velocity)) + fast
    return leg


@inlined
def forecast(known: Situation, memory: Memory, queue: Sequence[Command]) -> Forecast:
    """From the estimate, through the commands that are on their way to the thrusters."""
    world, belief, leg = known.world, known.belief, memory.plans[1 - memory.stored].legs[0]
    p, v, margin = load(belief.position), load(belief.velocity), ENOUGH
    now = Prediction(belief.time, p, v, belief.position_bound, belief.velocity_bound)
    reach = belief.position_bound
    if known.errors.jitter > 0.0:
        margin = leg_margin(known, _since_call(known, memory), margin)
    for command in queue:
        push = world.push_per_newton * load(command.u)
        now = fly_open_loop(world, memory.bounds, now, push, 1, leg)
        margin = leg_margin(known, leg, margin)
        farthest = max(norm_bound(load(leg.start) - p), norm_bound(now.position - p))
        reach = max(reach, farthest + leg.radius + leg.widening * world.tick)
    return Forecast(now, margin, reach)


@compiled
def test(known: Situation, memory: Memory, ahead: Forecast, push: Vector, floor: float) -> Margin:
    """The margin of the plan on trial, with `push` as its command. It passes if that is above 0.

    Once it has failed, with a margin of `floor` or less, the rest is not looked at.
    """
    plan, margin = memory.plans[1 - memory.stored], ahead.margin
    cap = lay(known.world, memory, plan, ahead.end, push)
    for i in range(plan.leg_count):
        margin = leg_margin(known, plan.legs[i], margin)
        if not margin.metres > min(floor, 0.0):
            break
    return Margin(cap, margin.time, margin.away, BY_THRUST) if cap < margin.metres else margin


@inlined
def spare(known: Situation, memory: Memory) -> Margin:
    """What the rest of the stored plan has to spare, by this tick's tracks.

    It has passed, so it has more than nothing, even if the noise of a track now says otherwise.
    """
    plan, margin = memory.plans[memory.stored], Margin(math.inf, 0.0, ZERO, NO_LIMIT)
    for i in range(plan.leg_count):
        leg = plan.legs[i]
        if leg.time + leg.duration >= known.belief.time or i + 1 == plan.leg_count:
            margin = leg_margin(known, leg, margin)
    return Margin(max(margin.metres, KEEP_OFF), margin.time, margin.away, margin.limit)


@inlined
def adopt(memory: Memory) -> None:
    """Store the plan on trial, which has just passed."""
    memory.stored = 1 - memory.stored
    plan = memory.plans[memory.stored]
    plan.age, plan.looks, plan.parts, plan.parts_sent = 0, 0, 0, 0
    plan.next_look = _first_look(memory, plan)


@inlined
def avoids(known: Situation, memory: Memory, ahead: Forecast, i: int) -> bool:
    """Whether the stored plan also stays clear of track `i`, which its test did not know."""
    plan, track, errors = memory.plans[memory.stored], known.tracks[i], known.errors
    if plan.age < errors.delay:  # Its tube begins when its command acts.
        seconds = errors.delay * known.world.tick + errors.jitter
        gap = track.clearance - errors.debris_position - track.pace * seconds
        if not gap > ahead.reach + KEEP_OFF:
            return False
    alone, margin = Situation(known.world, errors, known.belief, known.tracks[i : i + 1]), ENOUGH
    if errors.jitter > 0.0:
        margin = clusters.tighten(alone, _since_call(known, memory), margin)
    for j in range(plan.leg_count):
        margin = clusters.tighten(alone, plan.legs[j], margin)
    return margin.metres > 0.0


@inlined
def _first_look(memory: Memory, plan: Plan) -> int:
    """The plan's age when its burn has acted, and its first look has waited for an estimate."""
    return 1 + plan.coast + plan.burn + memory.bounds.errors.delay + memory.bounds.wait


@inlined
def _is_in_tube(known: Situation, plan: Plan) -> bool:
    """Whether the estimate is one that the plan allows."""
    belief = known.belief
    for i in range(plan.leg_count):
        leg = plan.legs[i]
        age = belief.time - leg.time
        if age < 0.0:  # The tube has not yet begun.
            return True
        if age <= leg.duration + TIME_ROUNDING:
            offset = load(belief.position) - load(leg.start) - age * load(leg.velocity)
            allowed = leg.radius + leg.widening * age + belief.position_bound + KEEP_OFF
            return norm(offset) <= allowed
    # The tube has ended in the port or out of range, but a call can come just before its tick.
    last = plan.legs[plan.leg_count - 1]
    return belief.time - known.errors.jitter < last.time + last.duration


@compiled
def follow(known: Situation, memory: Memory) -> tuple[Vector, bool]:
    """The stored plan's push for this tick, and whether the plan still stands.

    It falls to an estimate that it does not allow, and at a look for which none has come.
    """
    plan, bounds, belief = memory.plans[memory.stored], memory.bounds, known.belief
    is_allowed = _is_in_tube(known, plan)
    if plan.age <= plan.coast:
        return ZERO, is_allowed
    if plan.age <= plan.coast + plan.burn:
        return load(plan.burn_push), is_allowed
    if plan.age == plan.next_look:
        share, gain, ticks = bounds.hold.share, plan.gain, plan.hold_ticks
        if plan.looks < plan.trims:
            share, gain, ticks = bounds.trim.share, 0.0, plan.trim_ticks[plan.looks]
        if ticks == 0:  # The tube ended before this look.
            return ZERO, is_allowed
        estimate = belief.estimate
        if estimate.age >= bounds.errors.period:
            return ZERO, False
        escape, seconds = load(plan.escape), (plan.age - _first_look(memory, plan)) * bounds.tick
        on_ray, velocity = load(plan.anchor) + seconds * escape, load(estimate.velocity)
        late = estimate.time - belief.time + bounds.wait * bounds.tick
        offset = load(estimate.position) - late * velocity - on_ray
        push = -share * (velocity - escape + gain * offset)
        if plan.looks >= plan.trims:
            push -= period_of(bounds, ticks) * modelled_drift(known.world, bounds, on_ray, escape)
        plan.parts, plan.parts_sent = min(int(norm(push) / bounds.spare_push) + 1, ticks), 0
        store(plan.push, into_ball(push, ticks * bounds.spare_push))
        plan.looks += 1
        plan.next_look += bounds.wait + ticks + bounds.errors.delay
    if plan.parts_sent == plan.parts:
        return ZERO, is_allowed
    plan.parts_sent += 1
    return part_of(bounds, load(plan.push), plan.parts, plan.parts_sent - 1), is_allowed
