"""The observation: the craft, then the nearest clusters. docs/environment.md has the table."""

import math
from typing import NamedTuple

import numpy as np

from rtvcbf_gym.physics.barriers import radius_at
from rtvcbf_gym.physics.constants import TICK
from rtvcbf_gym.physics.records import WALLS, Barrier
from rtvcbf_gym.scenario.model import Scenario
from rtvcbf_gym.sim.records import Copy
from rtvcbf_gym.support.jit import compiled, inlined

X, OFFSET, VX, VY, TIME_LEFT, ACROSS_CONE, WALL_CLEARANCE, NEAR_PORT, CRAFT_FIELDS = range(9)
PRESENT, DX, DY, RADIUS, NEARNESS, DEBRIS_VX, DEBRIS_VY, GROWTH, DEBRIS_FIELDS = range(9)
DEBRIS_SLOTS = 3
OBSERVATION_SIZE = CRAFT_FIELDS + DEBRIS_SLOTS * DEBRIS_FIELDS
OBSERVATION_LIMIT = 20.0
# Debris moves far more slowly than the craft: its speeds are in this share of the speed scale.
DEBRIS_SPEED_SHARE = 0.025


class Scales(NamedTuple):
    length: float  # 10 m in the built-in scenarios
    width: float  # the cone's half-width at half that distance
    speed: float  # 0.1 m/s


def scales(scenario: Scenario) -> Scales:
    length = scenario.max_range / 1.5
    slope = math.tan(math.radians(scenario.cone_half_angle_deg))
    return Scales(length, scenario.port.half_width + slope * length / 2, 2 * scenario.docking_speed)


@inlined
def _put(copy: Copy, index: int, value: float) -> None:
    copy.observation[index] = min(OBSERVATION_LIMIT, max(-OBSERVATION_LIMIT, value))


@inlined
def _observe_cluster(copy: Copy, first: int, cluster: Barrier) -> None:
    task = copy.task
    per_width, per_speed = 1.0 / task.width_scale, 1.0 / (DEBRIS_SPEED_SHARE * task.speed_scale)
    _put(copy, first + PRESENT, 1.0)
    _put(copy, first + DX, -2.0 * cluster.distance * cluster.normal.real / task.length_scale)
    _put(copy, first + DY, -cluster.distance * cluster.normal.imag * per_width)
    _put(copy, first + RADIUS, radius_at(cluster, copy.craft.time) * per_width)
    _put(copy, first + NEARNESS, 1.0 / (1.0 + 2.0 * max(0.0, cluster.clearance) * per_width))
    _put(copy, first + DEBRIS_VX, cluster.velocity.real * per_speed)
    _put(copy, first + DEBRIS_VY, cluster.velocity.imag * per_speed)
    _put(copy, first + GROWTH, cluster.growth * per_speed)


@compiled
def observe(copy: Copy) -> None:
    world, task, craft, barriers = copy.world, copy.task, copy.craft, copy.barriers
    to_port = max(0.0, -craft.position.real)
    offset = craft.position.imag - world.port_y - world.port_vy * craft.time
    _put(copy, X, craft.position.real / task.length_scale)
    _put(copy, OFFSET, offset / task.width_scale)
    _put(copy, VX, craft.velocity.real / task.speed_scale)
    _put(copy, VY, craft.velocity.imag / task.speed_scale)
    _put(copy, TIME_LEFT, 1.0 - craft.time / (world.horizon_ticks * TICK))
    _put(copy, ACROSS_CONE, offset / (world.port_half_width + world.cone_slope * to_port))
    _put(copy, WALL_CLEARANCE, min(barriers[0].clearance, barriers[1].clearance) / task.width_scale)
    _put(copy, NEAR_PORT, 1.0 / (1.0 + 20.0 * to_port / task.length_scale))

    # Each slot takes the next cluster in the order of (clearance, index).
    last, last_clearance = -1, -np.inf
    for slot in range(DEBRIS_SLOTS):
        best, least = -1, np.inf
        for i in range(WALLS, len(barriers)):
            clearance = barriers[i].clearance
            later = clearance > last_clearance or (clearance == last_clearance and i > last)
            if later and clearance < least:
                best, least = i, clearance
        if best < 0:
            break  # The slots that no cluster fills stay zero.
        _observe_cluster(copy, CRAFT_FIELDS + slot * DEBRIS_FIELDS, barriers[best])
        last, last_clearance = best, least
