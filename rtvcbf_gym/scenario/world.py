"""A scenario as the record that the compiled code reads."""

import math
from typing import Any

import numpy as np

from rtvcbf_gym.physics.constants import MU
from rtvcbf_gym.physics.records import SPATIAL_WALLS, World
from rtvcbf_gym.scenario.model import Scenario
from rtvcbf_gym.support.jit import fill, records

# Away from the Earth. From behind, x is along track and z the orbit's normal, so y points down.
UP = {"r-bar": (1.0, 0.0, 0.0), "v-bar": (0.0, -1.0, 0.0)}


def world_of(scenario: Scenario) -> Any:
    """An array of one `World` record."""
    n, port, navigation = scenario.dimensions, scenario.port, scenario.navigation
    a, e = scenario.orbit.semi_major_axis, scenario.orbit.eccentricity
    gamma, port_velocity = math.radians(scenario.cone_half_angle_deg), (0.0, port.vy, port.vz)
    world = fill(
        records(World, 1),
        dimensions=n,
        mass=scenario.mass,
        tick=scenario.tick,
        ticks_per_second=1.0 / scenario.tick,
        push_per_newton=scenario.tick / scenario.mass,
        max_thrust=scenario.max_thrust,
        docking_speed=scenario.docking_speed,
        limit_at_port=scenario.speed_limit_at(0.0),
        limit_per_metre=scenario.speed_limit.per_metre if scenario.speed_limit else 0.0,
        max_range=scenario.max_range,
        horizon_ticks=round(scenario.horizon / scenario.tick),
        cone_slope=math.tan(gamma),
        cone_sine=math.sin(gamma),
        cone_cosine=math.cos(gamma),
        port_half_width=port.half_width,
        port=(0.0, port.y, port.z),
        port_velocity=port_velocity,
        resting_velocity=port_velocity if n == 3 else 0.0,
        up=UP[scenario.approach],
        semi_major_axis=a,
        eccentricity=e,
        mean_motion=math.sqrt(MU / a**3),
        angular_momentum=math.sqrt(MU * a * (1.0 - e * e)),
        detection_range=navigation.detection_range or math.inf,
    )
    fill(
        world["errors"],
        **navigation.bounds,
        period=scenario.period_ticks,
        delay=scenario.delay_ticks,
        jitter=scenario.thrusters.jitter,
        minimum_impulse=scenario.thrusters.minimum_impulse,
        disturbance=scenario.disturbance,
    )
    _set_walls(world[0])
    return world


def _set_walls(world: World) -> None:
    """In the plane, the paper's h2 and then its h3. In space, a pyramid inscribed in the cone."""
    if world.dimensions == 2:
        outward, inset, length = np.array([[1.0, 0.0], [-1.0, 0.0]]), 1.0, 1.0
    else:
        angles = np.arange(SPATIAL_WALLS) * math.tau / SPATIAL_WALLS
        outward = np.column_stack([np.cos(angles), np.sin(angles)])
        inset = math.cos(math.pi / SPATIAL_WALLS)
        length = math.hypot(inset * world.cone_sine, world.cone_cosine)
    sine, cosine = inset * world.cone_sine / length, world.cone_cosine / length
    world.walls, world.wall_clearance = len(outward), cosine * inset * world.port_half_width
    normals = np.column_stack([np.full(len(outward), sine), cosine * outward])
    world.wall_normals[: len(outward)] = -normals
