"""The agent `lqr-fast` in three dimensions: a regulator on velocity that picks a clear corridor."""

from dataclasses import dataclass

import numpy as np

from rtvcbf_gym.agents import corridors
from rtvcbf_gym.agents.base import BatchAgent, into_unit_ball
from rtvcbf_gym.observations.scales import scales
from rtvcbf_gym.scenario.model import Scenario
from rtvcbf_gym.support.checks import Floats

BRAKING_SHARE = 0.2  # the most of its thrust that it plans to brake with


@dataclass(frozen=True)
class CorridorProfile(corridors.Steering):
    """The settings of `CorridorFollower`, in the observation's scales. See agents/lqr-fast."""

    cruise: float  # speed far from the port
    arrival: float  # speed at the port
    braking: float  # growth of the squared speed with the distance to the port
    along_gain: float  # 1/s
    across_gain: float  # 1/s
    acceleration: float  # the most that it asks for, in speed scales a second


TUNED = CorridorProfile(
    lead=0.0227,
    merge=0.456,
    spread=0.878,
    berth=0.164,
    caution=54.9,
    centring=1.48,
    loyalty=13.7,
    steadiness=0.64,
    cruise=0.782,
    arrival=0.361,
    braking=1.2,
    along_gain=0.177,
    across_gain=0.31,
    acceleration=0.0528,
)


class CorridorFollower(BatchAgent):
    """It scores every corridor by its clearance from all observed clusters, and joins the best."""

    def __init__(self, scenario: Scenario, profile: CorridorProfile = TUNED) -> None:
        self.scenario, self.profile = scenario, profile
        self.dimensions = scenario.dimensions
        self._settable = ("scenario", "profile")

    def act(self, observations: Floats) -> Floats:
        scenario, profile = self.scenario, self.profile
        length, _, speed = scales(scenario)
        view, most = corridors.read(scenario, observations), scenario.max_thrust / scenario.mass
        braking = min(profile.braking, 2.0 * BRAKING_SHARE * most * length / speed**2)
        ramp = np.sqrt(profile.arrival**2 + braking * view.distance / length)
        slope = corridors.choose(scenario, view, profile, profile.cruise * speed).slope
        heading = np.column_stack([np.ones(len(observations)), slope])
        pace = speed * np.minimum(profile.cruise, ramp) / np.linalg.norm(heading, axis=1)
        error = pace[:, None] * heading - np.column_stack([view.along, view.across])
        gains = np.repeat([profile.along_gain, profile.across_gain], [1, self.dimensions - 1])
        limit = min(1.0, profile.acceleration * speed / most)
        return limit * into_unit_ball(error * gains / (limit * most))
