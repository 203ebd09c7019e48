"""The feedback laws of a plan, and their bounds. Lemmas are those of docs/proof.md.

At a *look*, with nothing on its way to the thrusters, a law reads the estimate and asks for the
push -beta (u + k z), where z is the offset from the ray and u the error of the velocity. It spreads
that over m ticks at most, and looks again when those and the delay have passed.
"""

import math
from typing import NamedTuple

from rtvcbf_gym.constraints.records import KEEP_OFF
from rtvcbf_gym.physics.constants import TICK
from rtvcbf_gym.shield.records import Bounds
from rtvcbf_gym.support.jit import compiled, inlined

HOLD_TRIES = 8


class Law(NamedTuple):
    gain: float  # k
    ticks: int  # m


class Entry(NamedTuple):
    """How a hold begins, and where its ray goes."""

    offset: float  # a bound on |z|
    slip: float  # and on |u|
    speed: float  # along the ray
    first_reach: float  # the ray's distance from the target at its start
    last_reach: float  # and the largest, up to its end


class Hold(NamedTuple):
    """Lemma 6: bounds at the ray's start and at its end. Between them they are affine."""

    first_radius: float
    last_radius: float
    first_slip: float  # of |u|, but for the excess
    last_slip: float
    excess: float  # of |u|, at first. Each look leaves the share `decay` of it.
    decay: float
    ticks_needed: float  # for the largest push. The bounds hold only if the law has as many.


@inlined
def period_of(bounds: Bounds, ticks: int) -> float:
    """T: from a look with a push of this many ticks to the next."""
    return (ticks + bounds.errors.delay) * TICK


@inlined
def hold_bounds(bounds: Bounds, law: Law, entry: Entry) -> Hold:
    """Lemma 6. It is sound for any law, and a law that cannot hold needs infinitely many ticks."""
    errors, (gain, ticks), look = bounds.errors, law, bounds.hold
    period, share, decay = period_of(bounds, ticks), look.share, look.decay
    kappa = gain * period
    gap = 1.0 - 2.0 * kappa - decay
    if not (gap > 0.0 and gain > 0.0):
        return Hold(math.inf, math.inf, math.inf, math.inf, math.inf, decay, math.inf)
    per_noise = math.sqrt(look.r / (gap * (gap + 2.0 * decay)))  # A
    per_drift = (1.0 + 2.0 * kappa) / gap  # C
    lag, per_gain = period / (1.0 - decay), 1.0 / gain  # L

    # The noise and the drift are affine in the range and the slip, and those in the level W.
    noise = errors.velocity + gain * errors.position
    noise_per_metre = errors.velocity_per_metre + gain * errors.position_per_metre
    drift_per_metre = period * bounds.drift_per_metre
    drift_per_slip = period * bounds.drift_per_speed
    reach_per_level, slip_per_level = (1.0 + gap) * per_gain, 2.0 * (1.0 + gap)
    beside = entry.speed * period + lag * entry.slip  # what the range has beyond the ray's
    drift = period * bounds.disturbance + drift_per_metre * beside
    drift += drift_per_slip * (entry.speed + (1.0 + 2.0 * gain * lag) * entry.slip)
    drift_per_level = drift_per_metre * reach_per_level + drift_per_slip * slip_per_level
    noise += noise_per_metre * beside
    feedback = per_noise * noise_per_metre * reach_per_level + per_drift * drift_per_level
    if not feedback < 1.0:
        return Hold(math.inf, math.inf, math.inf, math.inf, math.inf, decay, math.inf)

    gathered = 1.0 / (1.0 - feedback)
    rounding = look.rounding + ticks * look.rounding_per_tick
    floor = gathered * (per_noise * (noise + rounding) + per_drift * drift)
    per_metre = gathered * (per_noise * noise_per_metre + per_drift * drift_per_metre)
    pull = gain * entry.offset
    first = max(pull, floor + per_metre * entry.first_reach)
    last = max(pull, floor + per_metre * entry.last_reach)
    excess = max(0.0, entry.slip + pull - first)
    added = gain * lag * excess  # to the level, while the excess dies away
    first_drift = drift + drift_per_metre * entry.first_reach + drift_per_level * first
    last_drift = drift + drift_per_metre * entry.last_reach + drift_per_level * last
    most_noise = noise + noise_per_metre * (entry.last_reach + reach_per_level * last)
    return Hold(
        (first + added + first_drift) * per_gain,
        (last + added + last_drift) * per_gain,
        2.0 * (first + added + first_drift),
        2.0 * (last + added + last_drift),
        excess,
        decay,
        share * (last + excess + most_noise) / bounds.spare_push,
    )


@compiled
def choose_hold(bounds: Bounds, entry: Entry) -> tuple[Law, Hold]:
    """A law with a narrow tube, and its bounds. No proof rests on the choice.

    The gain is a `part` of the most that Lemma 6 allows: small where the position's noise sets the
    radius, and large where the velocity's does. It is cut where the entry's offset is the wider.
    """
    errors, theta = bounds.errors, bounds.theta
    position = errors.position + errors.position_per_metre * entry.first_reach
    velocity = errors.velocity + errors.velocity_per_metre * entry.first_reach + bounds.rounding
    drift = bounds.disturbance + bounds.drift_per_metre * entry.first_reach
    drift += bounds.drift_per_speed * entry.speed
    moving = (velocity + drift) * period_of(bounds, 1)
    weight = moving / (moving + 0.075 * (1.0 - theta * theta) * position)
    share, loss, part = bounds.hold.share, 1.0 - bounds.hold.decay, 0.2 + 0.45 * weight
    per_noise = bounds.hold.per_noise

    ticks = int(share * (1.1 * entry.slip + 3.0 * velocity) / bounds.spare_push) + 1
    for attempt in range(HOLD_TRIES):
        period = period_of(bounds, ticks)
        gain = 0.5 * part * loss / period
        level = per_noise * (velocity + gain * position) + 2.0 * period * drift / loss
        least = 8.0 * (
            per_noise * errors.velocity_per_metre + period * bounds.drift_per_metre / loss
        )
        law = Law(min(gain, max(level / entry.offset, least)), ticks)
        hold = hold_bounds(bounds, law, entry)
        if not ticks < hold.ticks_needed < math.inf:
            break
        ticks = math.ceil(hold.ticks_needed * (1.0 + 0.25 * attempt))
        if attempt > 0:  # Thrust is short, and a lower gain takes less of it.
            part *= 0.7
    return law, hold


@inlined
def resting_hold(bounds: Bounds, reach: float) -> tuple[Law, Hold]:
    """The hold of a craft that is estimated to be at rest at this range."""
    errors = bounds.errors
    offset = errors.position + errors.position_per_metre * reach
    slip = errors.velocity + errors.velocity_per_metre * reach
    return choose_hold(bounds, Entry(max(offset, KEEP_OFF), slip, 0.0, reach, reach))


@compiled
def has_authority(bounds: Bounds, reach: float) -> bool:
    """Whether the thrust is enough to keep the craft at rest at this range."""
    if bounds.spare_push == 0.0:
        return False
    law, hold = resting_hold(bounds, reach)
    return hold.ticks_needed <= law.ticks
