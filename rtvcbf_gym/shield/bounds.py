"""The bounds that hold throughout an episode. Lemmas are those of docs/proof.md."""

import math

from rtvcbf_gym.physics.constants import MU
from rtvcbf_gym.physics.orbit import least_radius
from rtvcbf_gym.physics.records import World
from rtvcbf_gym.shield.records import COAST_PIECE, Bounds, Look, Shield
from rtvcbf_gym.support.jit import compiled, inlined
from rtvcbf_gym.support.vectors import Vector, dot, load, perpendicular

# A plan stays clear for this long (s) past the horizon.
OVERTIME = 30.0
# Added to the disturbance (m/s²). It makes each bound strict, and covers the rounding of a tick and
# the error of the simulation's integrator.
SLACK = 1e-8
# The drift is bounded within this distance (m) of the target.
REACH = 60_000.0
# An orbit whose radius changes by less than this share is bounded by its perigee throughout, so
# that the guard does not depend on the target's place on it.
NEARLY_CIRCULAR = 0.01
# The least pulse that is sent is this factor above the minimum, so that rounding cannot stop it.
SURE_PULSE = 1.0 + 1e-6
# Lemma 4 needs beta < 1. These are the largest with noise, and with none.
NOISY_SHARE, EXACT_SHARE = 0.95, 0.99


@inlined
def lowest_radius(world: World, mean_anomaly: float) -> float:
    """Of the target, for as long as a plan lasts. With an anomaly of NaN, the perigee."""
    if 2.0 * world.eccentricity < NEARLY_CIRCULAR or math.isnan(mean_anomaly):
        return world.semi_major_axis * (1.0 - world.eccentricity)
    return least_radius(world, mean_anomaly, world.horizon_ticks * world.tick + OVERTIME)


@inlined
def _share(theta: float, position_noise: float, velocity_noise: float) -> float:
    """Any share is sound. A small one passes less noise on, and a large one settles sooner."""
    if position_noise > 0.0:
        return min(1.0 - theta * min(3.0 * theta, 1.0 - 0.4 * theta), NOISY_SHARE)
    return min(1.0 - 0.15 * theta, NOISY_SHARE) if velocity_noise > 0.0 else EXACT_SHARE


@inlined
def set_look(look: Look, theta: float, share: float) -> None:
    """Lemma 4."""
    look.share = share
    look.q = 1.0 - look.share * (1.0 - theta * theta)
    look.r, look.decay = look.q * look.share / (1.0 - look.share), math.sqrt(look.q)
    look.per_noise = math.sqrt(look.r / (1.0 - look.q))


@inlined
def _allow_for_timing(bounds: Bounds) -> None:
    """Lemma 0, and the wait of a look."""
    errors, theta = bounds.errors, bounds.given_theta
    bounds.shift = 2.0 * errors.jitter
    share = bounds.shift * bounds.ticks_per_second
    bounds.theta = theta + 2.0 * share * (1.0 + theta)
    bounds.twin_speed = share * (1.0 + bounds.theta) * bounds.full_push
    bounds.twin_offset = 0.5 * bounds.shift * bounds.twin_speed
    bounds.wait = errors.period - 1
    bounds.lateness = bounds.wait * bounds.tick + errors.jitter
    bounds.unfinished = share * (0.75 + 1.5 * theta) * bounds.full_push


@compiled
def set_bounds(world: World, shield: Shield, lowest: float, bounds: Bounds) -> None:
    """For a target that stays at least `lowest` from the Earth's centre."""
    bounds.given_theta = shield.theta
    bounds.errors = shield.errors
    bounds.tick, bounds.ticks_per_second = world.tick, world.ticks_per_second
    bounds.coast_piece = round(COAST_PIECE * world.ticks_per_second)
    bounds.full_push = world.max_thrust * world.push_per_newton
    _allow_for_timing(bounds)
    bounds.pulse = SURE_PULSE * shield.errors.minimum_impulse / world.mass
    bounds.rounding = 0.5 * math.sqrt(world.dimensions) * bounds.pulse
    spare = math.sqrt(max(0.0, bounds.full_push**2 - 4.0 * bounds.rounding**2))
    uneven = math.inf  # theta', for a push that is sent in pulses
    if spare > bounds.rounding:
        uneven = bounds.theta * math.hypot(1.0, 2.0 * bounds.rounding / (spare - bounds.rounding))
    bounds.spare_push = spare if uneven < 1.0 else 0.0
    bounds.ripple, bounds.uneven_theta = (1.0 + bounds.theta) * bounds.rounding, uneven
    if uneven < 1.0:
        of_position = shield.errors.position + shield.errors.position_per_metre
        of_velocity = shield.errors.velocity + shield.errors.velocity_per_metre + bounds.rounding
        set_look(bounds.trim, uneven, _share(uneven, 0.0, of_velocity))
        set_look(bounds.hold, uneven, _share(uneven, of_position, of_velocity))

    # Lemma 1.
    highest = world.semi_major_axis * (1.0 + world.eccentricity)
    fastest, slowest = world.angular_momentum / lowest**2, world.angular_momentum / highest**2
    strongest, weakest = MU / lowest**3, MU / highest**3
    rate = 0.5 * (fastest + slowest)
    bounds.rate, bounds.misfit_per_speed = rate, fastest - slowest
    bounds.misfit_per_metre = (
        2.0 * world.eccentricity * strongest
        + (fastest**2 - rate**2)
        + 2.0 * max(strongest - rate**2, rate**2 - weakest)
        + 3.0 * MU * REACH / (lowest - REACH) ** 4
    )
    bounds.drift_per_speed = 2.0 * rate + bounds.misfit_per_speed
    bounds.drift_per_metre = 3.0 * rate**2 + bounds.misfit_per_metre
    # The twin has the craft's drift.
    twin = bounds.drift_per_metre * bounds.twin_offset
    twin += bounds.drift_per_speed * bounds.twin_speed
    bounds.disturbance = shield.errors.disturbance + SLACK + twin


@inlined
def modelled_drift(world: World, bounds: Bounds, p: Vector, v: Vector) -> Vector:
    """Lemma 1: the Clohessy-Wiltshire acceleration."""
    up, rate = load(world.up), bounds.rate
    tide = 3.0 * dot(p, up) * up - Vector(0.0, 0.0, p.z)
    return rate * rate * tide - 2.0 * rate * perpendicular(v)


@inlined
def unknown_over(bounds: Bounds, seconds: float, steady: float, far: float, fast: float) -> float:
    """Lemma 2: the largest unknown acceleration over these seconds.

    At a state that is off by (dp, dv), it is at most `steady` + Gamma |dp| + Lambda |dv|. The state
    starts within `far`, and but for this acceleration its velocity stays within `fast`.
    """
    feedback = seconds * (bounds.drift_per_speed + seconds * bounds.drift_per_metre)
    if feedback > 0.5:
        return math.inf
    most = steady + bounds.drift_per_metre * (far + seconds * fast) + bounds.drift_per_speed * fast
    return most * (1.0 + 2.0 * feedback)


@inlined
def tick_error(bounds: Bounds, reach: float, speed: float, push: float) -> float:
    """How far a tick's change of velocity can be from its push, of this size.

    It starts within `reach` of the target, at `speed` or less.
    """
    if not reach <= REACH:
        return math.inf
    fast = speed + (1.0 + bounds.theta) * push + bounds.twin_speed
    drift = unknown_over(bounds, bounds.tick, bounds.disturbance, reach, fast)
    return bounds.theta * push + bounds.tick * drift
