"""Says which condition of the proof fails, where a scenario's bounds leave no way to certify."""

import math
import warnings

from rtvcbf_gym.physics.geometry import half_width
from rtvcbf_gym.physics.records import Errors, World
from rtvcbf_gym.shield.bounds import lowest_radius, set_bounds
from rtvcbf_gym.shield.laws import has_authority, resting_hold
from rtvcbf_gym.shield.records import Bounds, Shield
from rtvcbf_gym.support.jit import records
from rtvcbf_gym.support.vectors import load, norm

# A port that moves faster than this share of the docking speed gets a warning.
FAST_PORT = 0.1


def warn_of_bounds(world: World, shield: Shield, depth: float, anomaly: float = math.nan) -> None:
    pass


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
