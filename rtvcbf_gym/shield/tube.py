"""Lays a plan's tube, leg by leg. Lemmas are those of docs/proof.md.

A plan is: the command, a coast, a burn to the escape velocity, a trim of the velocity's error, and
a hold of the ray. Its tube ends as soon as the episode is surely over.
"""

import math
from typing import NamedTuple

from rtvcbf_gym.constraints.records import KEEP_OFF, Leg
from rtvcbf_gym.physics.records import World
from rtvcbf_gym.shield.bounds import modelled_drift, unknown_over
from rtvcbf_gym.shield.laws import Entry, choose_hold, period_of
from rtvcbf_gym.shield.pulses import rounded
from rtvcbf_gym.shield.records import COAST_PIECES, MOST_TRIMS, Bounds, Memory, Plan
from rtvcbf_gym.support.jit import compiled, inlined
from rtvcbf_gym.support.vectors import ZERO, Vector, load, norm, norm_bound, store

# A trim goes on while a look gains this share of what it would with no noise,
TRIM_PROGRESS = 0.3
# and while what is left to fly would add this share to the radius.
TRIM_REMAINDER = 0.07


class Prediction(NamedTuple):
    """At this time, the craft is within these errors of this position and velocity."""

    time: float
    position: Vector
    velocity: Vector
    position_error: float
    velocity_error: float


@inlined
def _widen_for_craft(bounds: Bounds, leg: Leg) -> None:
    """Lemma 0: make a leg that holds the twin hold the craft."""
    leg.radius += bounds.twin_offset
    leg.speed += bounds.twin_speed


@compiled
def fly_open_loop(
    world: World, bounds: Bounds, before: Prediction, push: Vector, ticks: int, leg: Leg
) -> Prediction:
    """Lemma 3: the same push acts in each of these ticks. Writes the leg, and predicts its end."""
    time, p, v, far, fast = before
    seconds, drift = ticks * world.tick, modelled_drift(world, bounds, p, v)
    thrust, speed = norm(push) * world.ticks_per_second, norm_bound(v)
    steady = bounds.disturbance + bounds.drift_per_metre * seconds * speed
    steady += bounds.misfit_per_metre * norm_bound(p) + bounds.misfit_per_speed * speed
    strayed = fast + seconds * ((1.0 + bounds.theta) * thrust + norm_bound(drift))
    ripple = bounds.shift * (1.0 + bounds.theta) * thrust
    unknown = bounds.theta * thrust + unknown_over(bounds, seconds, steady, far, strayed + ripple)

    change = seconds * (world.ticks_per_second * push + drift)
    mean, widening = v + 0.5 * change, fast + 0.5 * seconds * unknown + ripple
    after = Prediction(
        time + seconds, p + seconds * mean, v + change,
        far + seconds * widening, fast + seconds * unknown,
    )  # fmt: skip
    resting = load(world.resting_velocity)
    leg.time, leg.duration = time, seconds
    store(leg.start, p)
    store(leg.velocity, mean)
    leg.radius, leg.widening = far + 0.125 * seconds * norm(change), widening
    leg.speed = norm(v - resting) + fast
    leg.speed_change = (norm(after.velocity - resting) + after.velocity_error - leg.speed) / seconds
    _widen_for_craft(bounds, leg)
    return after


@inlined
def _add_leg(world: World, memory: Memory, plan: Plan) -> bool:
    """Count the leg that was just written. Returns whether the episode is over by its end.

    A leg is cut short where all of it has passed the port's plane, or at the end of time.
    """
    leg = plan.legs[plan.leg_count]
    plan.leg_count += 1
    is_last = leg.time + leg.duration >= memory.end
    leg.duration = min(leg.duration, memory.end - leg.time)
    x, advance = load(leg.start).x, load(leg.velocity).x
    back = x - leg.radius - KEEP_OFF
    if back + (advance - leg.widening) * leg.duration >= 0.0:
        leg.duration = 0.0 if back >= 0.0 else -back / (advance - leg.widening)
        return True
    front = x + leg.radius + KEEP_OFF + (advance + leg.widening) * leg.duration
    if memory.bounds.shift > 0.0:  # It must be out of range for so long that a call sees it.
        seconds = world.tick + memory.bounds.shift
        earlier = front - seconds * (advance + leg.widening)
        front = max(front, earlier) if seconds <= leg.duration else 0.0
    return is_last or front < -world.max_range


@inlined
def _trim_noise(bounds: Bounds, reach: float, speed: float) -> float:
    """The error of a look's velocity, for a craft within this range and speed at the look."""
    errors, seconds, drifted = bounds.errors, bounds.lateness, 0.0
    if seconds > 0.0:
        reach, speed = reach + bounds.twin_offset, speed + 2.0 * bounds.twin_speed
        drifted = seconds * unknown_over(bounds, seconds, bounds.disturbance, reach, speed)
        reach += seconds * (speed + drifted)
    return errors.velocity + errors.velocity_per_metre * reach + drifted + bounds.unfinished


@inlined
def _trim(world: World, bounds: Bounds, plan: Plan, before: Prediction) -> Prediction:
    """Lemma 5: looks with no gain, for as long as they pay. Writes their leg."""
    time, anchor, escape, offset, slip = before
    share, speed = bounds.trim.share, norm(escape)
    q, r, loss = bounds.trim.q, bounds.trim.r, 1.0 - bounds.trim.decay
    per_push, rounding = share / bounds.spare_push, bounds.rounding / share
    reach, seconds, most = norm(anchor), 0.0, slip
    while plan.trims < MOST_TRIMS:
        noise = _trim_noise(bounds, reach + offset, speed + slip)
        ticks = int(per_push * (slip + noise)) + 1
        period = period_of(bounds, ticks)
        steady = bounds.disturbance + bounds.drift_per_metre * (reach + speed * period)
        steady += bounds.drift_per_speed * speed
        fastest = slip + bounds.ripple + bounds.twin_speed
        drift = period * unknown_over(bounds, period, steady, offset, fastest)
        noise += rounding
        after = math.sqrt(q * slip * slip + r * noise * noise) + drift
        gains = after < (1.0 - TRIM_PROGRESS * loss) * slip
        if not (gains and period * slip > TRIM_REMAINDER * loss * offset):
            break
        plan.trim_ticks[plan.trims] = ticks
        plan.trims += 1
        offset, most = offset + period * (fastest + drift), max(most, fastest + drift)
        slip, reach, seconds = after, reach + speed * period, seconds + period
    leg = plan.legs[plan.leg_count]
    leg.time, leg.duration, leg.radius, leg.widening = time, seconds, offset, 0.0
    store(leg.start, anchor)
    store(leg.velocity, escape)
    leg.speed, leg.speed_change = norm(escape - load(world.resting_velocity)) + most, 0.0
    _widen_for_craft(bounds, leg)
    return Prediction(time + seconds, anchor + seconds * escape, escape, offset, slip)


@inlined
def _hold_time(world: World, memory: Memory, start: Prediction) -> float:
    """A guess at how long the ray must be held until the episode is over, in whole ticks."""
    seconds, depth, advance = memory.end - start.time, -start.position.x, start.velocity.x
    if advance > 0.0:
        width = min(world.port_half_width, 4.0 * start.position_error + 0.25 * abs(depth))
        seconds = min(seconds, (depth + width) / advance)
    elif advance < 0.0:
        width = 2.0 * start.position_error + 0.2 * world.max_range
        seconds = min(seconds, (world.max_range - depth + width) / -advance)
    return (max(0, math.ceil(seconds * world.ticks_per_second)) + 1) * world.tick


@inlined
def _hold(world: World, memory: Memory, plan: Plan, start: Prediction) -> bool:
    """Lemma 6. Writes the leg, and returns whether the thrust is enough for it."""
    time, anchor, escape, offset, slip = start
    seconds, reach = _hold_time(world, memory, start), norm(anchor)
    entry = Entry(offset, slip, norm(escape), reach, max(reach, norm(anchor + seconds * escape)))
    law, hold = choose_hold(memory.bounds, entry)
    plan.gain, plan.hold_ticks = law
    looks = seconds / period_of(memory.bounds, law.ticks)
    first_slip = hold.first_slip + hold.excess / hold.decay
    last_slip = hold.last_slip + hold.excess / (hold.decay + (1.0 - hold.decay) * looks)
    leg = plan.legs[plan.leg_count]
    leg.time, leg.duration = time, seconds
    store(leg.start, anchor)
    store(leg.velocity, escape)
    leg.radius, leg.widening = hold.first_radius, (hold.last_radius - hold.first_radius) / seconds
    leg.speed = norm(escape - load(world.resting_velocity)) + first_slip
    leg.speed_change = (last_slip - first_slip) / seconds
    _widen_for_craft(memory.bounds, leg)
    return hold.ticks_needed <= law.ticks


@compiled
def lay(world: World, memory: Memory, plan: Plan, start: Prediction, push: Vector) -> float:
    """Work out the rest of a plan whose `coast` and `escape` are set, and all of its legs.

    `start` is at the time when `push` begins to act. Returns a cap on the plan's margin: infinity
    if the tube lasts until the episode is over, and otherwise zero or less.
    """
    bounds, escape = memory.bounds, load(plan.escape)
    plan.leg_count, plan.burn, plan.trims, plan.hold_ticks = 0, 0, 0, 0
    plan.coast = min(max(plan.coast, 0), COAST_PIECES * bounds.coast_piece)
    now = fly_open_loop(world, bounds, start, push, 1, plan.legs[0])
    if _add_leg(world, memory, plan):
        return math.inf
    for done in range(0, plan.coast, bounds.coast_piece):
        ticks = min(bounds.coast_piece, plan.coast - done)
        now = fly_open_loop(world, bounds, now, ZERO, ticks, plan.legs[plan.leg_count])
        if _add_leg(world, memory, plan):
            return math.inf

    drift = world.tick * modelled_drift(world, bounds, now.position, now.velocity)
    change, spare = escape - now.velocity, bounds.spare_push - norm(drift)
    if not spare > 0.0:
        return -math.inf
    plan.burn = int(norm(change) / spare) + 1
    part = rounded(bounds, 1.0 / plan.burn * change - drift)
    store(plan.burn_push, part)
    now = fly_open_loop(world, bounds, now, part, plan.burn, plan.legs[plan.leg_count])
    if not now.position_error < math.inf:
        return -math.inf
    if _add_leg(world, memory, plan):
        return math.inf

    store(plan.anchor, now.position)
    slip = now.velocity_error + norm(now.velocity - escape)
    now = Prediction(now.time, now.position, escape, now.position_error, slip)
    now = _trim(world, bounds, plan, now)
    if plan.trims > 0 and _add_leg(world, memory, plan):
        return math.inf
    if not _hold(world, memory, plan, now):
        return -math.inf
    return math.inf if _add_leg(world, memory, plan) else 0.0
