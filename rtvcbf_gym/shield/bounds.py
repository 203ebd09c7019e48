"""The bounds on one tick. Numbers in brackets are lines of docs/proof.md."""

import math

from rtvcbf_gym.physics.constants import MU, TICK
from rtvcbf_gym.physics.orbit import least_radius
from rtvcbf_gym.physics.records import World
from rtvcbf_gym.shield.records import Bounds, Shield
from rtvcbf_gym.support.jit import compiled, inlined
from rtvcbf_gym.support.vectors import dimensions_of

# (2): the slack eta (m/s) in each tick's bound. It makes the induction strict, and covers the
# rounding of a tick and the error of the simulation's integrator.
SLACK = 1e-9
# (1): the gravity gradient is bounded within this distance (m) of the target.
REACH = 60_000.0
# An orbit whose radius changes by less than this share is bounded by its perigee throughout, so
# that the guard does not depend on the target's place on it.
NEARLY_CIRCULAR = 0.01


@inlined
def lowest_radius(world: World, mean_anomaly: float) -> float:
    """r_min: of the target, up to the horizon. With an anomaly of NaN, the perigee."""
    if 2.0 * world.eccentricity < NEARLY_CIRCULAR or math.isnan(mean_anomaly):
        return world.semi_major_axis * (1.0 - world.eccentricity)
    return least_radius(world, mean_anomaly, world.horizon_ticks * TICK)


@compiled
def set_bounds(world: World, shield: Shield, radius: float, bounds: Bounds) -> None:
    """For a target that stays at least `radius` from the Earth's centre."""
    errors, rate = shield.errors, world.angular_momentum / (radius * radius)
    lowest = radius - REACH
    tide = rate * rate + 2.0 * MU * (  # (1)
        world.eccentricity / (radius * radius * radius) + 1.0 / (lowest * lowest * lowest)
    )
    seconds = TICK / (1.0 - 2.0 * rate * TICK)  # (2)
    bounds.j0 = errors.disturbance * seconds + SLACK
    bounds.j0_per_metre, bounds.j1 = tide * seconds, 2.0 * rate * seconds
    bounds.theta, bounds.theta_bar = shield.theta, shield.theta + 2.0 * bounds.j1
    bounds.full_push = world.max_thrust / world.mass * TICK
    bounds.grain = math.sqrt(dimensions_of(world.port)) * errors.minimum_impulse / world.mass
    bounds.delay, bounds.lead = errors.delay, (errors.delay + 1) * TICK
    sensors = (
        errors.position + errors.position_per_metre + errors.velocity + errors.velocity_per_metre
    )
    bounds.exact = sensors + bounds.grain + errors.disturbance + errors.delay == 0.0


@inlined
def spread(bounds: Bounds, j0: float, speed: float, push_size: float) -> float:
    """(2): how far a tick can end from where its push alone would take the virtual velocity."""
    return bounds.theta_bar * (push_size + bounds.grain) + bounds.j1 * speed + j0
