"""Makes a shield ready for a scenario, and warns of what it cannot promise there."""

import warnings
from typing import Any

import numpy as np

from rtvcbf_gym.physics.constants import TICK
from rtvcbf_gym.physics.records import World
from rtvcbf_gym.shield.bounds import creep_of, impulse, reach_at, shared_bounds
from rtvcbf_gym.shield.settings import SHIELDS, Shield, ShieldSettings
from rtvcbf_gym.support.jit import fill, records

# A port that moves faster than this share of the docking speed gets a warning.
FAST_PORT = 0.1
# The limit of authority is interpolated between these depths (m), which span every `max_range`.
_DEPTHS = np.concatenate([[0.0], np.geomspace(1e-2, 1e5, 600)])


def shield_records(world: World, settings: ShieldSettings, plant_thetas: Any) -> Any:
    """One `Shield` record for each copy."""
    thetas = plant_thetas if settings.theta is None else np.full(len(plant_thetas), settings.theta)
    shields = fill(
        records(Shield, len(thetas)),
        mode=SHIELDS.index(settings.mode),
        theta=thetas,
        alpha=settings.alpha,
        correction_penalty=settings.correction_penalty,
        **shared_bounds(world, thetas),
    )
    weakest = shields.view(np.recarray)[np.argmax(thetas)]
    shields["deepest"] = _deepest(world, weakest, shields["contraction"])
    if settings.mode == "guarded" and world.start_depth >= weakest.deepest:
        warn_of_no_authority(world, weakest, world.start_depth)
    if abs(world.port_vy) > FAST_PORT * world.docking_speed:
        _warn_of_fast_port(world)
    return shields


def _deepest(world: World, shield: Shield, contractions: Any) -> Any:
    """The depth at which the creep reaches the most that (4) allows, for each q."""
    top_creep = min(shield.full_push, world.docking_speed - shield.escape_speed)
    top_j0 = top_creep * (1.0 - contractions) - shield.j1 * shield.escape_speed
    return np.interp(top_j0, impulse(shield, reach_at(world, shield, _DEPTHS)), _DEPTHS)


def warn_of_no_authority(world: World, shield: Shield, depth: float) -> None:
    where = f"beyond {shield.deepest:.4g} m from the port" if shield.deepest > 0.0 else "anywhere"
    warnings.warn(
        f"at theta = {shield.theta:g} the guard has no authority {where}. There it reports "
        f"no_authority and acts as rtvcbf, with no promise. For a start {depth:.4g} m out, "
        f"{_failed_conditions(world, shield, depth)}.",
        stacklevel=2,
    )


def _failed_conditions(world: World, shield: Shield, depth: float) -> str:
    if shield.contraction >= 1.0:
        return (
            f"q < 1 fails: theta and the Coriolis term add up to q = {shield.contraction:.6g}, "
            "so only a smaller theta helps"
        )
    creep = creep_of(shield, impulse(shield, reach_at(world, shield, depth)))
    gentle = world.docking_speed - shield.escape_speed
    failed = []
    # The tighter condition is always named, as the limit of authority is interpolated.
    if creep >= shield.full_push or shield.full_push <= gentle:
        failed.append(
            f"sigma < B fails: beating the drift takes a max_thrust above "
            f"{creep * world.mass / TICK:.4g} N, and it is {world.max_thrust:g} N"
        )
    if creep >= gentle or gentle < shield.full_push:
        failed.append(
            f"V + sigma < v_d fails: the drift leaves a speed error of sigma = {creep:.4g} m/s at "
            f"any thrust, which takes a docking_speed above "
            f"{creep * world.docking_speed / gentle:.4g} m/s, and it is {world.docking_speed:g} m/s"
        )
    return "; and ".join(failed)


def _warn_of_fast_port(world: World) -> None:
    warnings.warn(
        f"the port moves at {abs(world.port_vy):g} m/s (port.vy), but docking_speed "
        f"({world.docking_speed:g} m/s) limits the speed in the target's frame. A contact counts "
        f"as docked, and is certified, at up to {world.docking_speed + abs(world.port_vy):g} m/s "
        "relative to the port.",
        stacklevel=2,
    )
