"""The agent `glideslope`: an ordinary approach along the cone's axis. It ignores the debris.

The closing speed falls in proportion to the distance d from the port's plane:

    speed = min(cruise, contact + slope d)
"""

import math
from typing import Any

import numpy as np

from rtvcbf_gym.agents import corridors
from rtvcbf_gym.agents.base import StatefulAgent, into_unit_ball
from rtvcbf_gym.agents.estimator import Estimator
from rtvcbf_gym.observations.nearest import layout
from rtvcbf_gym.scenario.model import Scenario
from rtvcbf_gym.support.checks import Floats

CRUISE, CONTACT, SIDEWAYS = 4.0, 0.7, 1.0  # in docking speeds
LIMIT_SHARE = 0.75  # of the scenario's speed limit, if it has one
SLOWING_SHARE = 0.11  # of the horizon is spent between the cruise and the contact speed
BRAKING_SHARE = 0.2  # the most of its thrust that the slope calls for
RESPONSES = 12.0  # time constants of the velocity loop fit in the time to go,
SLOWEST, FASTEST = 0.05, 0.4  # but its rate stays between these, in 1/s
CENTRING = 0.5  # the rate at which an offset decays, as a share of that rate
SEPARATION = 0.03  # the steepest slope, as a share of the loop's fastest rate
SMOOTHING = 20.0  # s over which estimates are averaged
THRUST_DOUBT = 0.15  # the thrust error that its filter expects; it does not read theta


class Glideslope(StatefulAgent):
    """Its state holds its filter. With no state it steers by each report as it is."""

    def __init__(self, scenario: Scenario, period: float) -> None:
        self.scenario, self.period, self.dimensions = scenario, period, scenario.dimensions
        self.estimator = Estimator(scenario, period, SMOOTHING)
        self.memory = np.dtype([*self.common_fields(), *self.estimator.fields])
        self.full_push = scenario.max_thrust / scenario.mass * period
        lag = period + scenario.thrusters.delay
        # With this share of the error corrected in a step, twice the thrust does not overshoot.
        self.largest_share = 0.5 * period / lag
        self.slope = min(
            math.log(CRUISE / CONTACT) / (SLOWING_SHARE * scenario.horizon),
            BRAKING_SHARE * self.full_push / (period * CRUISE * scenario.docking_speed),
            SEPARATION * min(FASTEST, self.largest_share / period),
        )
        self._settable = ()

    def step(self, memory: Any, seen: Floats, fresh: Any, rows: Any) -> None:
        scenario, estimator = self.scenario, self.estimator
        time = (1.0 - seen[:, layout(self.dimensions).time_left]) * scenario.horizon
        port, slide = corridors.port_position(scenario, time), corridors.port_velocity(scenario)
        position, velocity = corridors.read(scenario, seen).state()
        doubt = np.full(len(seen), THRUST_DOUBT)
        estimator.update(memory, port + position, slide + velocity, doubt, fresh)

        place, docking = memory["position"] - port, scenario.docking_speed
        distance = np.maximum(-place[:, 0], corridors.NEAR)
        closing = np.minimum(CRUISE * docking, CONTACT * docking + self.slope * distance)
        closing = np.minimum(closing, LIMIT_SHARE * scenario.speed_limit_at(distance))
        rate = np.clip(RESPONSES * closing / distance, SLOWEST, FASTEST)
        share = np.minimum(-np.expm1(-rate * self.period), self.largest_share)[:, None]
        fastest = SIDEWAYS * docking
        across = fastest * into_unit_ball(-CENTRING * share / self.period * place[:, 1:] / fastest)

        drifted = estimator.drifted(memory)
        error = slide + np.column_stack([closing, across]) - (estimator.coasting(memory) - drifted)
        push = share * error - drifted
        # It brakes with the slope, so that the speed does not lag above it.
        push[:, 0] -= (closing < CRUISE * docking) * self.slope * closing * self.period
        memory["action"] = action = into_unit_ball(push / self.full_push)
        estimator.record(memory, self.full_push * action)
