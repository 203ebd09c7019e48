"""Turns a scenario into the arrays that the compiled code works on."""

import math
from typing import Any, NamedTuple

import numpy as np

from rtvcbf_gym.physics.constants import MU, TICKS_PER_SECOND
from rtvcbf_gym.physics.perturbations import PERTURBATION_DRAWS
from rtvcbf_gym.physics.records import WALLS, Barrier, Craft, World
from rtvcbf_gym.scenario.fields import ends
from rtvcbf_gym.scenario.model import Debris, Scenario
from rtvcbf_gym.shield.guard import escape_fan
from rtvcbf_gym.shield.settings import Memory
from rtvcbf_gym.sim.observation import OBSERVATION_SIZE
from rtvcbf_gym.sim.records import VECTORS, Log, Tick
from rtvcbf_gym.socp.exact import Row
from rtvcbf_gym.support.checks import Floats
from rtvcbf_gym.support.jit import fill, records


class Batch(NamedTuple):
    """The whole state of a simulation. But for `world`, `task` and `fan`, a row is a copy."""

    world: Any
    task: Any
    crafts: Any
    barriers: Any
    rows: Any
    memories: Any
    fan: Any
    ticks: Any
    logs: Any
    vectors: Floats
    observations: Any


def world_of(scenario: Scenario) -> Any:
    """An array of one `World` record."""
    a, e = scenario.orbit.semi_major_axis, scenario.orbit.eccentricity
    return fill(
        records(World, 1),
        mass=scenario.mass,
        max_thrust=scenario.max_thrust,
        docking_speed=scenario.docking_speed,
        max_range=scenario.max_range,
        start_depth=-ends(scenario.start.x)[0],
        debris_extent=max((_extent(c, scenario.horizon) for c in scenario.debris), default=0.0),
        horizon_ticks=round(scenario.horizon * TICKS_PER_SECOND),
        cone_slope=math.tan(math.radians(scenario.cone_half_angle_deg)),
        port_half_width=scenario.port.half_width,
        port_y=scenario.port.y,
        port_vy=scenario.port.vy,
        semi_major_axis=a,
        eccentricity=e,
        mean_motion=math.sqrt(MU / a**3),
        angular_momentum=math.sqrt(MU * a * (1.0 - e * e)),
    )


def _extent(cluster: Debris, horizon: float) -> float:
    def total(*spans: Any) -> float:
        return sum(max(map(abs, ends(span))) for span in spans)

    rates = total(cluster.vx, cluster.vy, cluster.growth)
    return total(cluster.x, cluster.y, cluster.radius) + rates * horizon


def view(array: Any) -> Any:
    """An array of records whose elements have fields as attributes, as they do in compiled code."""
    return array.view(np.recarray)


def new_batch(scenario: Scenario, task: Any, thetas: Floats) -> Batch:
    count, world = len(thetas), world_of(scenario)
    barriers = records(Barrier, count, WALLS + len(scenario.debris))
    gamma, port = math.radians(scenario.cone_half_angle_deg), scenario.port
    for wall, side in enumerate((1.0, -1.0)):  # The paper's h2, then h3.
        fill(
            barriers[:, wall],
            is_wall=True,
            origin=1j * (port.y + side * port.half_width),
            velocity=1j * port.vy,
            normal=complex(-math.sin(gamma), -side * math.cos(gamma)),
        )
    return Batch(
        world=world,
        task=task,
        crafts=fill(records(Craft, count), theta=thetas),
        barriers=barriers,
        rows=records(Row, *barriers.shape),
        memories=records(Memory, count),
        fan=escape_fan(view(world)[0]),
        logs=records(Log, count),
        vectors=np.zeros((count, VECTORS)),
        observations=np.zeros((count, OBSERVATION_SIZE), np.float32),
        ticks=records(Tick, count),
    )


def value_ranges(scenario: Scenario) -> tuple[Floats, Floats]:
    """The low and high ends of the vector that fixes an episode (see `episode.START`)."""
    start = scenario.start
    spans = [(0.0, 1.0)] * PERTURBATION_DRAWS
    spans += [ends(span) for span in (start.x, start.y, start.vx, start.vy)]
    low, high = ends(scenario.orbit.mean_anomaly_deg)
    spans.append((math.radians(low), math.radians(high)))
    for c in scenario.debris:
        spans += [ends(span) for span in (c.x, c.y, c.vx, c.vy, c.radius, c.growth)]
    lows, highs = np.array(spans).T
    return lows.copy(), highs.copy()
