"""The units that make an observation's values of order 1, in any scenario."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rtvcbf_gym.scenario.model import Scenario
from rtvcbf_gym.support.jit import inlined

OBSERVATION_LIMIT = 20.0
Output = NDArray[np.float32]


class Scales(NamedTuple):
    length: float  # 10 m in the built-in scenarios
    width: float  # the cone's half-width at half that distance
    speed: float  # 0.1 m/s


def scales(scenario: Scenario) -> Scales:
    length = scenario.max_range / 1.5
    slope = math.tan(math.radians(scenario.cone_half_angle_deg))
    return Scales(length, scenario.port.half_width + slope * length / 2, 2 * scenario.docking_speed)


class Scaling:
    """`Scales` as a record."""

    length: float
    width: float
    speed: float


@inlined
def put(out: Output, at: int, value: float) -> int:
    """Write one value, and return the place of the next."""
    out[at] = min(OBSERVATION_LIMIT, max(-OBSERVATION_LIMIT, value))
    return at + 1
