"""The guard's constants for a scenario. Numbers in brackets are lines of docs/proof.md."""

import math
from typing import Any, NamedTuple

import numpy as np

from rtvcbf_gym.physics.constants import EARTH_RADIUS, MU, TICK
from rtvcbf_gym.physics.records import World
from rtvcbf_gym.shield.settings import SHIELDS, Shield, ShieldSettings
from rtvcbf_gym.support.jit import fill, records

# Added to each tick's velocity bound (m/s). It covers the integrator's error and rounding, so that
# the induction's inequalities hold strictly in floating point.
NUMERICAL_SLACK = 1e-9
# The fastest escape velocity, as a share of the docking speed.
ESCAPE_SHARE = 0.9


class DriftBound(NamedTuple):
    """(1): within `reach` of the target, |drift| <= d0 + d1 |v|."""

    reach: float
    d0: float
    d1: float


def widest_half_width(world: World) -> float:
    return world.port_half_width + world.cone_slope * world.max_range


def drift_bound(world: World) -> DriftBound:
    """(1), from the orbit's perigee and the farthest point that a certified tick can visit."""
    acceleration = world.max_thrust / world.mass
    top_speed = (
        world.docking_speed
        + math.sqrt(2.0 * acceleration * widest_half_width(world))
        + 4.0 * acceleration * TICK
    )
    last_port_y = world.port_y + world.port_vy * world.horizon_ticks * TICK
    sideways = max(abs(world.port_y), abs(last_port_y)) + widest_half_width(world)
    reach = math.hypot(world.max_range, sideways) + top_speed * TICK
    perigee = world.semi_major_axis * (1.0 - world.eccentricity)
    rate = world.angular_momentum / perigee**2
    rate_change = 2.0 * MU * world.eccentricity / perigee**3
    if reach > EARTH_RADIUS / 2:  # Far beyond any use; the gravity gradient has no bound here.
        return DriftBound(reach, math.inf, 2.0 * rate)
    gradient = 2.0 * MU / (perigee - reach) ** 3
    return DriftBound(reach, (rate**2 + rate_change + gradient) * reach, 2.0 * rate)


def guard_bounds(world: World, theta: float) -> dict[str, Any]:
    """The guard's fields of a `Shield` record."""
    _, d0, d1 = drift_bound(world)
    full_push = world.max_thrust / world.mass * TICK
    j1 = d1 * TICK / (1.0 - d1 * TICK)  # (2)
    j0 = d0 * TICK / (1.0 - d1 * TICK) + NUMERICAL_SLACK
    theta_bar = theta + 2.0 * j1  # (3)
    prediction = {"theta_bar": theta_bar, "j0": j0, "j1": j1, "full_push": full_push}

    escape_speed = ESCAPE_SHARE * world.docking_speed
    leak = j0 + j1 * escape_speed
    contraction = theta_bar + j1  # (4)
    creep = leak / (1.0 - contraction) if contraction < 1.0 else math.inf
    spare = (1.0 - theta_bar) * full_push - leak - j1 * creep
    if not (spare > 0.0 and escape_speed + creep < world.docking_speed):
        return prediction | {"has_authority": False}
    # No tube fits in the cone above the first speed. Above the second, the Coriolis term would
    # take more than half of the braking.
    top_excess = min(math.sqrt(2.0 * spare / TICK * widest_half_width(world)), spare / (2.0 * j1))
    braking = (spare - j1 * top_excess) / TICK
    lag = 0.5 * TICK * (1.0 + contraction) / (1.0 - contraction)  # (5)
    return prediction | {
        "has_authority": True,
        "escape_speed": escape_speed,
        "contraction": contraction,
        "creep": creep,
        "braking": braking,
        "lag": lag,
        "top_excess": top_excess,
        "stopping": 0.5 * TICK / ((1.0 - theta_bar) * full_push),
    }


def shield_records(world: World, settings: ShieldSettings, plant_thetas: Any) -> Any:
    """One `Shield` record for each copy."""
    thetas = plant_thetas if settings.theta is None else np.full(len(plant_thetas), settings.theta)
    distinct, index = np.unique(thetas, return_inverse=True)
    shields = fill(
        records(Shield, len(distinct)),
        mode=SHIELDS.index(settings.mode),
        theta=distinct,
        alpha=settings.alpha,
        correction_penalty=settings.correction_penalty,
    )
    for i, theta in enumerate(distinct):
        fill(shields[i], **guard_bounds(world, float(theta)))
    return shields[index]
