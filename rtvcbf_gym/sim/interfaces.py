"""What a policy sees, names and is paid. The plant and the shield are the same behind each."""

from collections.abc import Mapping
from typing import NamedTuple

from rtvcbf_gym.observations.table import OBSERVATIONS
from rtvcbf_gym.scenario.model import Scenario
from rtvcbf_gym.sim.reward import DEFAULT_WEIGHTS

THRUST, LIDAR = "thrust", "lidar"


class Interface(NamedTuple):
    observation: str  # in `observations/table.py`
    seconds: int  # of a step, in the scenario's default periods
    reward_weights: Mapping[str, float]
    correction_penalty: float

    def size(self, dimensions: int) -> int:
        return OBSERVATIONS[self.observation].size(dimensions)

    def default_period(self, scenario: Scenario) -> float:
        ticks = self.seconds * round(scenario.default_period / scenario.tick)
        return ticks / (1.0 / scenario.tick)


INTERFACES = {
    THRUST: Interface("nearest", 1, DEFAULT_WEIGHTS, 0.0),
    # Smaller prizes do not drown the flight's cost. With no charge, a learner leans on its shield.
    LIDAR: Interface("lidar", 5, DEFAULT_WEIGHTS | {"docking": 1.0, "failure": 5.0}, 20.0),
}
