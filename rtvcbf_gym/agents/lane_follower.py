"""The agent `lqr-fast` in three dimensions: a regulator on velocity that picks a clear lane."""

import math
from dataclasses import dataclass

import numpy as np

from rtvcbf_gym.agents import lanes
from rtvcbf_gym.agents.base import BatchAgent, into_unit_ball
from rtvcbf_gym.scenario.model import Scenario
from rtvcbf_gym.sim.observation import scales
from rtvcbf_gym.support.checks import Floats

RINGS = 5  # of lanes round the axis: 91 lanes
BRAKING_SHARE = 0.2  # the most of its thrust that it plans to brake with
STEEPEST = 1.5  # slope of its line of aim


@dataclass(frozen=True)
class LaneProfile:
    """The settings of `LaneFollower`, in the observation's scales. See agents/lqr-fast."""

    cruise: float = 0.6  # speed far from the port
    arrival: float = 0.35  # speed at the port
    braking: float = 1.5  # growth of the squared speed with the distance to the port
    along_gain: float = 0.2  # 1/s
    across_gain: float = 0.2  # 1/s
    acceleration: float = 0.1  # the most that it asks for, in speed scales a second
    lead: float = 0.03  # the nearest that it aims ahead
    merge: float = 0.15  # the length over which it joins a lane
    spread: float = 0.8  # the outermost lane, as a share of the cone's slope
    berth: float = 0.25  # the clearance from a cluster below which a lane has a cost
    caution: float = 60.0  # the cost of a lane that touches a cluster
    centring: float = 2.0  # the cost of the outermost lane
    steadiness: float = 3.0  # the cost of a turn by the cone's slope


class LaneFollower(BatchAgent):
    """It scores every lane by its clearance from all observed clusters, and joins the best.

    The score is a sum over the clusters, so their order and number do not matter.
    """

    def __init__(self, scenario: Scenario, profile: LaneProfile | None = None) -> None:
        self.scenario, self.profile = scenario, profile or LaneProfile()
        self.dimensions = scenario.dimensions

    def act(self, observations: Floats) -> Floats:
        scenario, profile = self.scenario, self.profile
        length, _, speed = scales(scenario)
        sight, most = lanes.read(scenario, observations), scenario.max_thrust / scenario.mass
        braking = min(profile.braking, 2.0 * BRAKING_SHARE * most * length / speed**2)
        ramp = np.sqrt(profile.arrival**2 + braking * sight.distance / length)
        heading = np.column_stack([np.ones(len(observations)), self._slope(sight)])
        pace = speed * np.minimum(profile.cruise, ramp) / np.linalg.norm(heading, axis=1)
        error = pace[:, None] * heading - np.column_stack([sight.along, sight.across])
        gains = np.repeat([profile.along_gain, profile.across_gain], [1, self.dimensions - 1])
        limit = min(1.0, profile.acceleration * speed / most)
        return limit * into_unit_ball(error * gains / (limit * most))

    def _slope(self, sight: lanes.Sight) -> Floats:
        """Of the line of aim, against the cone's axis."""
        profile, (length, width, speed) = self.profile, scales(self.scenario)
        cone = math.tan(math.radians(self.scenario.cone_half_angle_deg))
        cone = max(cone, self.scenario.port.half_width / length)  # A cone may be a cylinder.
        fan, merge = lanes.fan(self.dimensions, RINGS), profile.merge * length
        choices, pace = profile.spread * cone * fan, profile.cruise * speed
        own = sight.offset / np.maximum(sight.distance, profile.lead * length)[:, None]

        room = lanes.clearances(sight, own, choices, merge, pace)
        short = np.maximum(0.0, 1.0 - room / (profile.berth * width))
        costs = profile.caution * np.einsum("osl,osl->ol", short, short)
        costs += profile.centring * np.square(fan).sum(axis=1)
        # Lane q needs the slope (q - own) * lever - own now. The square of the turn to it, less
        # what is the same for every lane:
        lever = sight.distance[:, None] / merge
        held = sight.across / np.maximum(sight.along, 0.5 * pace)[:, None] + own * (1.0 + lever)
        turn = lever * (lever * np.square(choices).sum(axis=1) - 2.0 * held @ choices.T)
        costs += profile.steadiness / cone**2 * turn
        slope = (lanes.blend(choices, costs) - own) * lever - own
        return STEEPEST * into_unit_ball(slope / STEEPEST)
