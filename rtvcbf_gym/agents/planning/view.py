"""What `mpc` knows of the world: the mission's fixed figures, and the observation in SI units.

Plane vectors are complex, x + iy.
"""

import math
from typing import NamedTuple, Self

from rtvcbf_gym.observations import nearest as field
from rtvcbf_gym.observations.scales import Scales, scales
from rtvcbf_gym.physics.constants import MU
from rtvcbf_gym.scenario.model import Scenario
from rtvcbf_gym.sim.reward import DEFAULT_WEIGHTS, FUEL_UNIT


class Mission(NamedTuple):
    """A scenario without its start, its clusters and its place on the orbit."""

    acceleration: float
    docking_speed: float
    horizon: float
    slope: float
    half_width: float
    port_y: float
    port_vy: float
    slowest_rate: float  # of the frame, at the apogee
    fastest_rate: float
    time_price: float
    fuel_price: float
    scales: Scales

    @classmethod
    def of(cls, scenario: Scenario) -> Self:
        a, e = scenario.orbit.semi_major_axis, scenario.orbit.eccentricity
        momentum = math.sqrt(MU * a * (1.0 - e * e))
        return cls(
            acceleration=scenario.max_thrust / scenario.mass,
            docking_speed=scenario.docking_speed,
            horizon=scenario.horizon,
            slope=math.tan(math.radians(scenario.cone_half_angle_deg)),
            half_width=scenario.port.half_width,
            port_y=scenario.port.y,
            port_vy=scenario.port.vy,
            slowest_rate=momentum / (a * (1.0 + e)) ** 2,
            fastest_rate=momentum / (a * (1.0 - e)) ** 2,
            time_price=DEFAULT_WEIGHTS["time"] / scenario.horizon,
            fuel_price=DEFAULT_WEIGHTS["fuel"] / (FUEL_UNIT * scenario.docking_speed),
            scales=scales(scenario),
        )


class Cluster(NamedTuple):
    centre: complex
    velocity: complex
    radius: float
    growth: float


class View(NamedTuple):
    time: float
    position: complex
    velocity: complex
    axis: float  # the cone's, now
    clusters: list[Cluster]  # the nearest first
    clearance: float  # from the nearest barrier of any kind
    to_barrier: complex  # a unit vector
    to_cluster: complex  # a unit vector, or zero with no cluster


def read(mission: Mission, seen: list[float]) -> View:
    length, width, speed = mission.scales
    time = (1.0 - seen[field.TIME_LEFT]) * mission.horizon
    axis, slow = mission.port_y + mission.port_vy * time, field.DEBRIS_SPEED_SHARE * speed
    position = complex(seen[field.X] * length, axis + seen[field.OFFSET] * width)
    clusters = []
    for first in range(field.CRAFT_FIELDS, field.OBSERVATION_SIZE, field.DEBRIS_FIELDS):
        if seen[first + field.PRESENT] > 0.0:
            slot = seen[first : first + field.DEBRIS_FIELDS]
            centre = position + complex(slot[field.DX] * length / 2, slot[field.DY] * width)
            drift = complex(slot[field.DEBRIS_VX], slot[field.DEBRIS_VY]) * slow
            radius, growth = slot[field.RADIUS] * width, slot[field.GROWTH] * slow
            clusters.append(Cluster(centre, drift, radius, growth))

    clearance, to_cluster = seen[field.WALL_CLEARANCE] * width, 0j
    to_barrier = direction(complex(mission.slope, math.copysign(1.0, seen[field.OFFSET])))
    if clusters:
        offset = clusters[0].centre - position
        to_cluster = direction(offset)
        if abs(offset) - clusters[0].radius < clearance:
            clearance, to_barrier = abs(offset) - clusters[0].radius, to_cluster
    velocity = complex(seen[field.VX], seen[field.VY]) * speed
    return View(time, position, velocity, axis, clusters, clearance, to_barrier, to_cluster)


def direction(vector: complex) -> complex:
    return vector / abs(vector) if vector else 0j


def drift(rate: float, position: complex, velocity: complex) -> complex:
    """The Clohessy-Wiltshire acceleration."""
    return 3.0 * rate * rate * position.real - 2j * rate * velocity
