"""Turns a scenario into the arrays that the compiled code works on."""

import math
from typing import Any, NamedTuple

import numpy as np

from rtvcbf_gym.physics.constants import MU, TICK, TICKS_PER_SECOND
from rtvcbf_gym.physics.perturbations import PERTURBATION_DRAWS
from rtvcbf_gym.physics.records import CONE, FIRST_DEBRIS, Barrier, Command, Craft, World
from rtvcbf_gym.scenario.fields import ends
from rtvcbf_gym.scenario.model import Scenario
from rtvcbf_gym.shield.arming import new_avionics
from rtvcbf_gym.shield.records import Shield
from rtvcbf_gym.sim.kernels import GRAIN, records_of
from rtvcbf_gym.sim.observation import layout
from rtvcbf_gym.sim.records import Log, Tick, places
from rtvcbf_gym.support.bench import new_benches
from rtvcbf_gym.support.checks import Floats
from rtvcbf_gym.support.jit import fill, records
from rtvcbf_gym.support.vectors import as_field

# Away from the Earth. From behind, x is along track and z the orbit's normal, so y points down.
UP = {"r-bar": (1.0, 0.0, 0.0), "v-bar": (0.0, -1.0, 0.0)}


class Batch(NamedTuple):
    """The whole state of a simulation. But for the `SHARED` arrays, a row is a copy."""

    world: Any
    task: Any
    crafts: Any
    barriers: Any
    lines: Any
    ticks: Any
    logs: Any
    vectors: Floats
    observations: Any
    # On board: the fields of `arming.Avionics`.
    beliefs: Any
    tracks: Any
    memories: Any
    queues: Any
    walls: Any
    fan: Any
    rows: Any
    numbers: Any
    active: Any
    benches: Any  # scratch, a row for each thread


SHARED = ("world", "task", "walls", "fan", "benches")


def world_of(scenario: Scenario) -> Any:
    """An array of one `World` record."""
    n, port, navigation = scenario.dimensions, scenario.port, scenario.navigation
    a, e = scenario.orbit.semi_major_axis, scenario.orbit.eccentricity
    gamma, port_velocity = math.radians(scenario.cone_half_angle_deg), (0.0, port.vy, port.vz)[:n]
    world = fill(
        records(World, 1, dimensions=n),
        mass=scenario.mass,
        push_per_newton=TICK / scenario.mass,
        max_thrust=scenario.max_thrust,
        docking_speed=scenario.docking_speed,
        max_range=scenario.max_range,
        horizon_ticks=round(scenario.horizon * TICKS_PER_SECOND),
        cone_slope=math.tan(gamma),
        cone_sine=math.sin(gamma),
        cone_cosine=math.cos(gamma),
        port_half_width=port.half_width,
        port=as_field((0.0, port.y, port.z)[:n]),
        port_velocity=as_field(port_velocity),
        resting_velocity=as_field(port_velocity if n == 3 else (0.0, 0.0)),
        up=as_field(UP[scenario.approach][:n]),
        semi_major_axis=a,
        eccentricity=e,
        mean_motion=math.sqrt(MU / a**3),
        angular_momentum=math.sqrt(MU * a * (1.0 - e * e)),
        detection_range=navigation.detection_range or math.inf,
    )
    fill(
        world["errors"],
        **{key: value for key, value in navigation if key != "detection_range"},
        delay=scenario.thrusters.delay_ticks,
        minimum_impulse=scenario.thrusters.minimum_impulse,
        disturbance=scenario.disturbance,
    )
    return world


def new_batch(scenario: Scenario, task: Any, thetas: Floats) -> Batch:
    n, count, world = scenario.dimensions, len(thetas), world_of(scenario)
    barriers = records(Barrier, count, FIRST_DEBRIS + len(scenario.debris), dimensions=n)
    fill(
        barriers[:, CONE],
        is_cone=True,
        origin=world["port"],
        velocity=world["port_velocity"],
        first_radius=scenario.port.half_width,
    )
    batch = Batch(
        world=world,
        task=task,
        crafts=fill(records(Craft, count, dimensions=n), theta=thetas),
        barriers=barriers,
        lines=records(Command, count, scenario.thrusters.delay_ticks, dimensions=n),
        ticks=records(Tick, count, dimensions=n),
        logs=records(Log, count),
        vectors=np.zeros((count, places(n).estimate.stop)),
        observations=np.zeros((count, layout(n).size), np.float32),
        **new_avionics(world, count, len(scenario.debris))._asdict(),
        benches=None,
    )
    grouped = records_of(batch, records(Shield, 1))
    return batch._replace(benches=new_benches(grouped, count // GRAIN + 1))


def value_ranges(scenario: Scenario) -> tuple[Floats, Floats]:
    """The low and high ends of the vector that fixes an episode (see `episode.START`)."""
    spans = [(0.0, 1.0)] * PERTURBATION_DRAWS
    spans += [ends(getattr(scenario.start, key)) for key in scenario.state_keys]
    low, high = ends(scenario.orbit.mean_anomaly_deg)
    spans.append((math.radians(low), math.radians(high)))
    for cluster in scenario.debris:
        spans += [ends(getattr(cluster, key)) for key in (*scenario.state_keys, "radius", "growth")]
    lows, highs = np.array(spans).T
    return lows.copy(), highs.copy()
