"""Says which condition of the proof fails, where a scenario's bounds leave no way to certify."""

import copy
import math
import warnings

from rtvcbf_gym.physics.geometry import half_width
from rtvcbf_gym.physics.records import World
from rtvcbf_gym.shield.bounds import lowest_radius, set_bounds
from rtvcbf_gym.shield.laws import has_authority, resting_hold
from rtvcbf_gym.shield.records import COAST_PIECE, COAST_PIECES, Bounds, Shield
from rtvcbf_gym.support.jit import records
from rtvcbf_gym.support.vectors import load, norm

# A port that moves faster than this share of the docking speed gets a warning.
FAST_PORT = 0.1
# The least depth at which the craft can wait, and the least thrust, are sought in these steps.
DEPTH_STEP, THRUST_STEP = 0.8, 1.05
MOST_THRUST = 1e6  # times the craft's own


def warn_of_bounds(world: World, shield: Shield, depth: float, anomaly: float = math.nan) -> None:
    """Warn if the guard cannot certify a start at this depth, or cannot certify docking."""
    fault = failed_condition(world, shield, depth, anomaly)
    if fault:
        warnings.warn(f"at theta = {shield.theta:g} {fault}.", stacklevel=3)


def failed_condition(world: World, shield: Shield, depth: float, anomaly: float) -> str | None:
    """None does not mean that every start is certified: debris and speed are left out here."""
    bounds, causes = _bounds(world, shield, anomaly), _causes(shield)
    if not has_authority(bounds, depth):
        thrust = _thrust_needed(world, shield, depth, anomaly)
        cure = f"beating {causes} takes a max_thrust above {thrust:.4g} N"
        cure += f", and it is {world.max_thrust:g} N"
        if thrust == math.inf:
            cure = f"no thrust beats {causes}, so only a smaller theta or smaller bounds help"
        return (
            f"the guard has no authority {depth:.4g} m out. There it reports no_authority and acts "
            f"as rtvcbf, with no promise. The thrust condition fails: {cure}"
        )
    radius, space = resting_hold(bounds, depth)[1].last_radius, _space(world, depth)
    if radius > space and not _coasts_in(world, bounds, depth):
        return (
            f"no start {depth:.4g} m out can be certified. The room condition fails: {causes} take "
            f"a tube of radius {radius:.3g} m, and the cone leaves {space:.3g} m"
        )

    waits = depth  # the nearest place at which it can
    while waits > 0.01 * world.port_half_width and _can_wait(world, bounds, DEPTH_STEP * waits):
        waits *= DEPTH_STEP
    if _coasts_in(world, bounds, waits):
        return None
    slip = shield.errors.velocity + shield.errors.velocity_per_metre * waits
    if slip >= world.docking_speed:
        return (
            f"the guard cannot certify docking. The contact condition fails: navigation leaves a "
            f"speed error of {slip:.3g} m/s, and docking_speed is {world.docking_speed:g} m/s"
        )
    return (
        f"the guard cannot certify docking, and keeps the craft about {waits:.2g} m out. The room "
        f"condition fails at the port: {causes} take a tube wider than port.half_width "
        f"({world.port_half_width:g} m)"
    )


def _bounds(world: World, shield: Shield, anomaly: float) -> Bounds:
    bounds = records(Bounds, 1)[0]
    set_bounds(world, shield, lowest_radius(world, anomaly), bounds)
    return bounds


def _thrust_needed(world: World, shield: Shield, depth: float, anomaly: float) -> float:
    stronger = copy.deepcopy(world)
    while stronger.max_thrust < MOST_THRUST * world.max_thrust:
        stronger.max_thrust *= THRUST_STEP
        if has_authority(_bounds(stronger, shield, anomaly), depth):
            return stronger.max_thrust
    return math.inf


def _space(world: World, depth: float) -> float:
    return world.cone_cosine * half_width(world, depth)


def _can_wait(world: World, bounds: Bounds, depth: float) -> bool:
    return resting_hold(bounds, depth)[1].last_radius <= _space(world, depth)


def _coasts_in(world: World, bounds: Bounds, depth: float) -> bool:
    """Whether a coast from the axis at this depth fits through the port, and gently."""
    errors = bounds.errors
    slip = errors.velocity + errors.velocity_per_metre * depth
    offset, speed = errors.position + errors.position_per_metre * depth, world.docking_speed - slip
    if speed <= 0.0 or depth > speed * COAST_PIECES * COAST_PIECE:
        return False
    seconds = (depth + offset) / speed
    return offset + seconds * (slip + 0.5 * seconds * bounds.disturbance) <= _space(world, 0.0)


def _causes(shield: Shield) -> str:
    errors = shield.errors
    of_position = errors.position + errors.position_per_metre
    named = {
        "navigation": of_position + errors.velocity + errors.velocity_per_metre,
        "navigation.period": errors.period - 1,
        "thrusters.delay": errors.delay,
        "thrusters.jitter": errors.jitter,
        "thrusters.minimum_impulse": errors.minimum_impulse,
        "disturbance": errors.disturbance,
    }
    causes = ["theta", *(name for name, value in named.items() if value)]
    return ", ".join(causes) + " and the drift"


def warn_of_fast_port(world: World) -> None:
    speed = norm(load(world.port_velocity))
    if world.dimensions == 2 and speed > FAST_PORT * world.docking_speed:
        warnings.warn(
            f"the port moves at {speed:g} m/s (port.vy), but docking_speed "
            f"({world.docking_speed:g} m/s) limits the speed in the target's frame. A contact "
            f"counts as docked, and is certified, at up to {world.docking_speed + speed:g} m/s "
            "relative to the port.",
            stacklevel=3,
        )
