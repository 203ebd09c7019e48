"""The backup laws and their bounds. Numbers in brackets are lines of docs/proof.md.

`design` works out what is proved of a law. Any law is sound, and `tune` only picks good ones.
"""

import math

from rtvcbf_gym.physics.constants import TICK
from rtvcbf_gym.physics.records import Errors, World
from rtvcbf_gym.shield.records import Bounds, Law, Memory
from rtvcbf_gym.support.jit import compiled, inlined
from rtvcbf_gym.support.lanes import lane_of, lanes_of, negate
from rtvcbf_gym.support.space import copy_record

# The fastest escape velocity, as a share of the docking speed.
ESCAPE_SHARE = 0.9
# A law is tuned again once the range has changed by this factor.
RETUNE = 1.5
# It should have authority this share of the range farther out.
SPARE_RANGE = 0.15
# The shares beta that are tried, each this factor of the last.
SHARES, SHARE_STEP = 34, 0.75
# A gain k is tried at these shares of the most that leaves q below 1.
GAINS = (0.5, 0.38, 0.27, 0.15, 0.05)
# Laws are compared by the radius that they take at this excess, in docking speeds.
TYPICAL_EXCESS = 0.3


@inlined
def phi(share: float, theta: float, noise: float) -> float:
    """(3): the share of its bound that a speed error keeps, if the share `noise` of it is noise."""
    return math.sqrt((1.0 - share) ** 2 + 2.0 * share * (1.0 - math.sqrt(1.0 - noise * noise))) + (
        theta * share
    )


@compiled
def design(bounds: Bounds, errors: Errors, share: float, gain: float, law: Law) -> None:
    """(4), (5): the constants of the law with beta = `share` and k = `gain`."""
    theta, mu, d, j1 = bounds.theta_bar, bounds.grain, bounds.delay, bounds.j1
    law.works, law.share, law.gain = False, share, gain
    law.time_constant = 1.0 / gain if gain > 0.0 else 0.0
    law.coupling = 2.0 * (j1 + gain * TICK) if gain > 0.0 else j1
    carried = 1.0 + gain * d * TICK  # An error of the velocity is also one of the position ahead.
    fastest, earlier, queued = 1.0 - share * (1.0 - theta), 1.0, 0.0
    for _ in range(d):
        earlier /= fastest
        queued += earlier
    nu0 = theta * share * queued * carried
    if not (nu0 < 1.0 and (gain == 0.0 or gain * TICK >= j1)):
        return
    q = law.contraction = phi(share, theta, nu0) + law.coupling
    if not q < 1.0:
        return
    lost = law.coupling + theta * share
    cosine = (share * share + lost * (2.0 - lost)) / (2.0 * share)
    nu1 = math.sqrt(max(0.0, 1.0 - cosine * cosine))
    if not nu1 > nu0:
        return
    gain_of_noise, settling = 1.0 / (nu1 - nu0), 1.0 / (1.0 - q)  # A
    noise = carried * (errors.velocity + mu + d * (theta * mu + bounds.j0)) + gain * (
        errors.position + d * TICK * mu
    )
    noise_per_metre = (
        carried * (errors.velocity_per_metre + d * bounds.j0_per_metre)
        + gain * errors.position_per_metre
    )
    law.floor = gain_of_noise * noise + settling * ((theta + law.coupling) * mu + bounds.j0)
    law.per_metre = gain_of_noise * noise_per_metre + settling * bounds.j0_per_metre
    law.per_escape, law.per_top = settling * j1, gain_of_noise * carried * d * j1
    law.settling, law.lag = settling, 0.5 * TICK * (1.0 + q) * settling
    law.works = gain == 0.0 or law.per_metre < 0.5 * gain


@inlined
def sigma_at(law: Law, reach: float, escape_speed: float, top_speed: float) -> float:
    """(5): within `reach` of the target, if that does not change."""
    return (
        law.floor + law.per_metre * reach + law.per_escape * escape_speed + law.per_top * top_speed
    )


@inlined
def _knee(law: Law, braking: float) -> float:
    return law.contraction * braking * TICK * law.settling


@inlined
def transient(law: Law, braking: float, excess: float) -> float:
    """(6): rho(x), the distance that an excess x adds while it dies away."""
    beyond = max(0.0, excess - _knee(law, braking))
    return law.lag * excess + beyond * beyond * (0.5 / braking)


@inlined
def largest_excess(law: Law, braking: float, slope: float, length: float) -> float:
    """The largest x with rho(x) + (slope + TICK / 2) x <= length; negative if `length` is."""
    linear, knee = law.lag + 0.5 * TICK + slope, _knee(law, braking)
    beyond = length - linear * knee
    if beyond <= 0.0:
        return length / linear
    return knee + 2.0 * beyond / (linear + math.sqrt(linear * linear + 2.0 * beyond / braking))


@compiled
def _rate(world: World, bounds: Bounds, reach: float, law: Law) -> float:
    """Note how the law does at this range, and return the radius that it typically takes."""
    if not law.works:
        return math.inf
    speed = world.docking_speed
    law.sigma = sigma_at(law, reach, 0.5 * speed, 2.0 * speed)
    spare = bounds.full_push / law.share - law.sigma
    law.braking = max(spare, 0.01 * law.sigma) / (law.settling * TICK)
    law.stopping = 0.5 * TICK * law.settling * law.share / bounds.full_push
    law.sluggishness = transient(law, law.braking, TYPICAL_EXCESS * speed)
    to_port = (reach + world.port_half_width) / (ESCAPE_SHARE * speed)
    seconds = 1.0 / law.gain if law.gain > 0.0 else min(world.horizon_ticks * TICK, to_port)
    radius = (law.sigma + bounds.grain) * seconds + law.sluggishness
    law.farthest = (bounds.full_push / law.share - law.floor) / law.per_metre
    if spare > law.per_metre * reach * SPARE_RANGE:
        return radius
    # For want of a better, the creeping law with the most authority is kept.
    return math.inf if law.gain > 0.0 else 1e30 * law.share * law.sigma


@compiled
def tune(world: World, errors: Errors, memory: Memory, reach: float) -> None:
    """Pick the best law of each kind for this range."""
    bounds, law = memory.bounds, memory.scratch.trial.law
    memory.tuned_range, memory.creep.works, memory.hold.works = reach, False, False
    share, best_creep, best_hold = 1.0, math.inf, math.inf
    for _ in range(1 if bounds.exact else SHARES):
        design(bounds, errors, share, 0.0, law)
        radius = _rate(world, bounds, reach, law)
        if radius < best_creep:
            copy_record(memory.creep, law)
            best_creep = radius
        if law.works and not bounds.exact:
            most = (1.0 - law.contraction) / (2.0 * TICK)
            for part in GAINS:
                design(bounds, errors, share, part * most, law)
                radius = _rate(world, bounds, reach, law)
                if radius < best_hold:
                    copy_record(memory.hold, law)
                    best_hold = radius
        share *= SHARE_STEP


@inlined
def keep_tuned(world: World, errors: Errors, memory: Memory, reach: float, live: bool) -> None:
    reach = max(reach, 2.0 * world.port_half_width)
    tuned = memory.tuned_range
    suits = (tuned < RETUNE * reach) & (RETUNE * reach < RETUNE * RETUNE * tuned)
    for lane in lanes_of(live & negate(suits)):
        tune(world, lane_of(errors, lane), lane_of(memory, lane), lane_of(reach, lane))


@inlined
def has_authority(memory: Memory, reach: float) -> bool:
    """(5): whether some law could keep the craft at rest at this range."""
    law = memory.creep
    return law.works & (law.share * sigma_at(law, reach, 0.0, 0.0) < memory.bounds.full_push)
