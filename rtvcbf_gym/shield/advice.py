"""Says which condition of the proof fails, where a scenario's bounds leave no way to certify."""

import math
import warnings
from typing import Any

from rtvcbf_gym.physics.constants import TICK
from rtvcbf_gym.physics.geometry import half_width
from rtvcbf_gym.physics.records import Errors, World
from rtvcbf_gym.shield.bounds import lowest_radius, set_bounds
from rtvcbf_gym.shield.laws import ESCAPE_SHARE, has_authority, sigma_at, tune
from rtvcbf_gym.shield.records import Memory, Shield
from rtvcbf_gym.support.jit import records, view
from rtvcbf_gym.support.vectors import dimensions_of, norm

# A port that moves faster than this share of the docking speed gets a warning.
FAST_PORT = 0.1
# The least depth at which the craft can wait is sought among depths this factor apart.
DEPTH_STEP = 0.8


def warn_of_bounds(world: World, shield: Shield, depth: float, anomaly: float = math.nan) -> None:
    """Warn if the guard cannot certify a start at this depth, or cannot certify docking."""
    fault = failed_condition(world, shield, depth, anomaly)
    if fault:
        warnings.warn(f"at theta = {shield.theta:g} {fault}.", stacklevel=3)


def failed_condition(world: World, shield: Shield, depth: float, anomaly: float) -> str | None:
    """None does not mean that every start is certified: debris and speed are left out here."""
    memory = _tuned(world, shield, depth, anomaly)
    bounds, creep = memory.bounds, memory.creep
    no_promise = "There it reports no_authority and acts as rtvcbf, with no promise"
    if not creep.works:
        cure = "a smaller theta or a shorter thrusters.delay" if bounds.delay else "a smaller theta"
        return (
            f"the guard has no authority anywhere. {no_promise}. q < 1 fails: no backup law "
            "shrinks a speed error faster than the thrust error and the Coriolis term grow it, so "
            f"only {cure} helps"
        )
    if not has_authority(memory, depth):
        sigma = sigma_at(creep, depth, ESCAPE_SHARE * world.docking_speed, 0.0)
        thrust = creep.share * sigma * world.mass / TICK
        return (
            f"the guard has no authority {depth:.4g} m out. {no_promise}. beta sigma < B fails: "
            f"beating {_causes(shield)} takes a max_thrust above {thrust:.4g} N, and it is "
            f"{world.max_thrust:g} N"
        )
    radius, space = _waiting_radius(world, memory, depth), _space(world, depth)
    if radius > space and not _can_dock(world, memory, depth):
        return (
            f"no start {depth:.4g} m out can be certified. W <= room fails: {_causes(shield)} take "
            f"a tube of radius {radius:.3g} m, and the cone leaves {space:.3g} m"
        )
    return _docking_fault(world, shield, _tuned(world, shield, 0.0, anomaly), depth)


def _docking_fault(world: World, shield: Shield, memory: Memory, start: float) -> str | None:
    depth = start
    while depth > 0.01 * world.port_half_width:
        if _waiting_radius(world, memory, depth) > _space(world, depth):
            break
        depth *= DEPTH_STEP
    else:
        depth = 0.0
    waits = min(start, depth / DEPTH_STEP)
    if _can_dock(world, memory, waits):
        return None
    sigma = sigma_at(memory.creep, waits, 0.0, 0.0) + memory.bounds.grain
    if sigma >= world.docking_speed:
        return (
            f"the guard cannot certify docking. x_d > 0 fails: {_causes(shield)} leave a speed "
            f"error of {sigma:.3g} m/s, and docking_speed is {world.docking_speed:g} m/s"
        )
    return (
        f"the guard cannot certify docking, and keeps the craft about {waits:.2g} m out. W <= room "
        f"fails at the port: {_causes(shield)} take a tube wider than port.half_width "
        f"({world.port_half_width:g} m)"
    )


def _tuned(world: World, shield: Shield, depth: float, anomaly: float) -> Any:
    memory = view(records(Memory, 1)[0])
    set_bounds(world, shield, lowest_radius(world, anomaly), memory.bounds)
    tune(world, shield.errors, memory, max(depth, 2.0 * world.port_half_width))
    return memory


def _space(world: World, depth: float) -> float:
    return world.cone_cosine * half_width(world, depth)


def _waiting_radius(world: World, memory: Memory, depth: float) -> float:
    """Of the narrowest tube that stays at this depth until the horizon."""
    seconds = [(memory.creep, world.horizon_ticks * TICK)]
    if memory.hold.works:
        seconds.append((memory.hold, 1.0 / memory.hold.gain))
    grain = memory.bounds.grain
    radii = [(sigma_at(law, depth, 0.0, 0.0) + grain) * time for law, time in seconds]
    return min([radii[0] + _position_error(world.errors, depth), *radii[1:]])


def _position_error(errors: Errors, depth: float) -> float:
    return errors.position + errors.position_per_metre * depth


def _can_dock(world: World, memory: Memory, depth: float) -> bool:
    """Whether a tube from the axis at this depth fits through the port, and gently."""
    creep = sigma_at(memory.creep, depth, world.docking_speed, 0.0) + memory.bounds.grain
    speed = min(ESCAPE_SHARE * world.docking_speed, world.docking_speed - creep)
    if speed <= 0.0:
        return False
    radius = creep * depth / speed + _position_error(world.errors, depth)
    return min(radius, _waiting_radius(world, memory, 0.0)) <= _space(world, 0.0)


def _causes(shield: Shield) -> str:
    errors = shield.errors
    sensors = (
        errors.position,
        errors.position_per_metre,
        errors.velocity,
        errors.velocity_per_metre,
    )
    named = {
        "navigation": any(sensors),
        "thrusters.delay": errors.delay,
        "thrusters.minimum_impulse": errors.minimum_impulse,
        "disturbance": errors.disturbance,
    }
    return (
        ", ".join(["theta", *(name for name, value in named.items() if value)]) + " and the drift"
    )


def warn_of_fast_port(world: World) -> None:
    speed = norm(world.port_velocity)
    if dimensions_of(world.port) == 2 and speed > FAST_PORT * world.docking_speed:
        warnings.warn(
            f"the port moves at {speed:g} m/s (port.vy), but docking_speed "
            f"({world.docking_speed:g} m/s) limits the speed in the target's frame. A contact "
            f"counts as docked, and is certified, at up to {world.docking_speed + speed:g} m/s "
            "relative to the port.",
            stacklevel=3,
        )
