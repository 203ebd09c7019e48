"""The feedback laws of a plan, and their bounds. Lemmas are those of docs/proof.md.

At a *look*, with nothing on its way to the thrusters, a law waits for an estimate, and asks for the
push -beta (u + k z), where z is the offset from the ray and u the error of the velocity. A hold
adds the push that cancels the modelled drift. The law spreads that over m ticks at most, and looks
again when those and the delay have passed.
"""

import math
from typing import NamedTuple

from rtvcbf_gym.constraints.records import KEEP_OFF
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
    return (bounds.wait + ticks + bounds.errors.delay) * bounds.tick


@inlined
def hold_bounds(bounds: Bounds, law: Law, entry: Entry, most: float = math.inf) -> Hold:
    """Lemma 6. It is sound for any law, and a law that cannot hold needs infinitely many ticks.

    `most` is a bound on the law's pushes, if one is known already.
    """
    errors, (gain, ticks), look = bounds.errors, law, bounds.hold
    period, share, decay = period_of(bounds, ticks), look.share, look.decay
    kappa = gain * period
    gap = 1.0 - 2.0 * kappa - decay
    if not (gap > 0.0 and gain > 0.0):
        return Hold(math.inf, math.inf, math.inf, math.inf, math.inf, decay, math.inf)
    per_noise = math.sqrt(look.r / (gap * (gap + 2.0 * decay)))  # A
    per_drift = (1.0 + 2.0 * kappa) / gap  # C
    lag, per_gain = period / (1.0 - decay), 1.0 / gain  # L

    # The law cancels the modelled drift on the ray. What is left is its misfit and thrust error.
    known_per_metre, known_per_speed = 3.0 * period * bounds.rate**2, 2.0 * period * bounds.rate
    known = known_per_metre * entry.last_reach + known_per_speed * entry.speed
    left_per_metre = period * bounds.misfit_per_metre + bounds.uneven_theta * known_per_metre
    left_per_speed = period * bounds.misfit_per_speed + bounds.uneven_theta * known_per_speed
    sent = min(ticks * bounds.full_push, most + (ticks + 1) * bounds.rounding)
    shifted = bounds.shift * (1.0 + bounds.theta) * sent / period
    ripple = (1.0 + kappa) * (0.5 * known + shifted) + (bounds.ripple if ticks > 1 else 0.0)

    # The offset and the slip are affine in the level, and the noise n and the drift j in those.
    offset = entry.speed * period + lag * entry.slip + ripple * per_gain + bounds.twin_offset
    slip = (1.0 + 2.0 * gain * lag) * entry.slip + 2.0 * ripple + 0.5 * known
    offset_per_level, slip_per_level = (1.0 + gap) * per_gain, 2.0 * (1.0 + gap)
    stretch = 1.0 + gain * bounds.lateness
    stale = stretch * bounds.lateness / period  # the noise that a late estimate has of K + j
    per_drift += per_noise * stale
    noise_per_metre = stretch * errors.velocity_per_metre + gain * errors.position_per_metre
    noise = stretch * errors.velocity + gain * errors.position + noise_per_metre * offset
    noise += stale * known + stretch * bounds.unfinished + 2.0 * gain * bounds.twin_offset
    per_offset, per_slip = period * bounds.drift_per_metre, period * bounds.drift_per_speed
    drift = period * bounds.disturbance + left_per_speed * entry.speed
    drift += per_offset * offset + per_slip * slip
    drift_per_level = per_offset * offset_per_level + per_slip * slip_per_level
    feedback = per_noise * noise_per_metre * offset_per_level + per_drift * drift_per_level
    if not feedback < 1.0:
        return Hold(math.inf, math.inf, math.inf, math.inf, math.inf, decay, math.inf)

    gathered = 1.0 / (1.0 - feedback)
    floor = per_noise * (noise + bounds.rounding / share) + per_drift * drift
    floor = gathered * (floor + 2.0 * kappa / gap * ripple)
    per_metre = gathered * (per_noise * noise_per_metre + per_drift * left_per_metre)
    pull = gain * entry.offset
    first = max(pull, floor + per_metre * entry.first_reach)
    last = max(pull, floor + per_metre * entry.last_reach)
    excess = max(0.0, entry.slip + pull - first)
    added = drift + ripple + gain * lag * excess  # what k|z| can have beyond the level
    first_pull = first + added + left_per_metre * entry.first_reach + drift_per_level * first
    last_pull = last + added + left_per_metre * entry.last_reach + drift_per_level * last
    most_noise = noise + noise_per_metre * (entry.last_reach + offset_per_level * last)
    most_noise += stale * (drift + left_per_metre * entry.last_reach + drift_per_level * last)
    most_push = known + share * (last + excess + most_noise)
    return Hold(
        first_pull * per_gain, last_pull * per_gain,
        2.0 * first_pull + 0.5 * known, 2.0 * last_pull + 0.5 * known,
        excess, decay, most_push / bounds.spare_push,
    )  # fmt: skip


@compiled
def choose_hold(bounds: Bounds, entry: Entry) -> tuple[Law, Hold]:
    """A law with a narrow tube, and its bounds. No proof rests on the choice.

    The gain is a `part` of the most that Lemma 6 allows: small where the position's noise sets the
    radius, and large where the velocity's does. It is cut where the entry's offset is the wider,
    and where that noise would take more thrust than the drift leaves.
    """
    errors, theta, look = bounds.errors, bounds.theta, bounds.hold
    position = errors.position + errors.position_per_metre * entry.first_reach
    velocity = errors.velocity + errors.velocity_per_metre * entry.first_reach + bounds.rounding
    velocity += bounds.unfinished
    known = bounds.drift_per_metre * entry.last_reach + bounds.drift_per_speed * entry.speed
    drift = bounds.disturbance + (theta + 0.2) * known + bounds.drift_per_speed * entry.slip
    share, loss, thrust = look.share, 1.0 - look.decay, bounds.spare_push * bounds.ticks_per_second
    spare = max(0.1, 1.0 - (known + share * drift / loss) / thrust)  # as a share of the thrust
    moving = (velocity + drift) * period_of(bounds, 1)
    weight = moving / (moving + 0.075 * (1.0 - theta * theta) * position)
    part = min(0.2 + 0.45 * weight, 0.5 * spare / (4.0 - 3.0 * spare))
    affordable = 0.85 * spare * thrust / ((look.per_noise + 1.0) * share * position + KEEP_OFF)

    pushes = share * (1.1 * entry.slip + 3.5 * velocity) / bounds.spare_push
    ticks = int((pushes + (1.0 - spare) * (bounds.wait + errors.delay)) / spare) + 1
    for attempt in range(HOLD_TRIES):
        period = period_of(bounds, ticks)
        gain = min(0.5 * part * loss / period, affordable * period)
        level = look.per_noise * (velocity + gain * position)
        level += period * (known + 2.0 * drift / loss)
        least = look.per_noise * errors.velocity_per_metre + period * bounds.drift_per_metre / loss
        law = Law(min(gain, max(2.0 * level / entry.offset, 8.0 * least)), ticks)
        hold = hold_bounds(bounds, law, entry, math.inf)
        if not ticks < hold.ticks_needed < math.inf:
            break
        ticks = math.ceil(hold.ticks_needed)
        if attempt > 0:  # Thrust is short, and a lower gain takes less of it.
            part, affordable = 0.85 * part, 0.85 * affordable
    if bounds.shift > 0.0 and hold.ticks_needed <= law.ticks:  # Smaller pushes are shifted less.
        hold = hold_bounds(bounds, law, entry, hold.ticks_needed * bounds.spare_push)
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
