"""The arrays that a simulation's compiled code works on."""

import math
from typing import Any, NamedTuple

import numpy as np

from rtvcbf_gym.physics.perturbations import PERTURBATION_DRAWS
from rtvcbf_gym.physics.records import CONE, FIRST_DEBRIS, Barrier, Command, Craft
from rtvcbf_gym.scenario.fields import ends
from rtvcbf_gym.scenario.model import Scenario
from rtvcbf_gym.scenario.world import world_of
from rtvcbf_gym.shield.state import shield_arrays
from rtvcbf_gym.sim.records import Log, Tick, places
from rtvcbf_gym.support.checks import Floats
from rtvcbf_gym.support.jit import fill, records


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
    # The fields of `ShieldArrays`. The tuple is flat, since Numba takes that in far faster.
    beliefs: Any
    tracks: Any
    memories: Any
    queues: Any
    rows: Any
    numbers: Any
    active: Any


SHARED = ("world", "task")
FIRST_OF_SHIELD = Batch._fields.index("beliefs")


def new_batch(scenario: Scenario, task: Any, thetas: Floats, observation_size: int) -> Batch:
    n, count, world = scenario.dimensions, len(thetas), world_of(scenario)
    barriers = records(Barrier, count, FIRST_DEBRIS + len(scenario.debris))
    fill(
        barriers[:, CONE],
        is_cone=True,
        origin=world["port"],
        velocity=world["port_velocity"],
        first_radius=scenario.port.half_width,
    )
    return Batch(
        world=world,
        task=task,
        crafts=fill(records(Craft, count), dimensions=n, theta=thetas),
        barriers=barriers,
        lines=records(Command, count, scenario.delay_ticks),
        ticks=records(Tick, count),
        logs=records(Log, count),
        vectors=np.zeros((count, places(n).executed.stop)),
        observations=np.zeros((count, observation_size), np.float32),
        **shield_arrays(world[0], count, len(scenario.debris))._asdict(),
    )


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
