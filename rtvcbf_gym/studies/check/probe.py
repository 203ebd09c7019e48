"""Asks the guard's own test about single states, as it is asked at a reset."""

import math
from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np

from rtvcbf_gym.constraints.records import LIMITS
from rtvcbf_gym.scenario.fields import ends
from rtvcbf_gym.scenario.model import Scenario
from rtvcbf_gym.shield.laws import resting_hold
from rtvcbf_gym.shield.settings import CERTIFIED, ShieldSettings
from rtvcbf_gym.shield.state import shield_records
from rtvcbf_gym.sim import kernels
from rtvcbf_gym.sim.episode import START, mean_anomaly_place
from rtvcbf_gym.sim.simulation import Simulation

STARTS = 200  # drawn from the scenario's ranges
DEPTH_STEP = 0.8  # from one probed depth to the next
# The closing speeds at which a docking is tried, in docking speeds.
PACES = (16, 8, 4, 2, 1.4, 0.95, 0.85, 0.7, 0.5, 0.35, 0.2, 0.1)
BISECTIONS = 7  # of a speed, between two of those


class Guard:
    """The guard of a scenario at one theta."""

    def __init__(self, scenario: Scenario, theta: float, navigation_error: str) -> None:
        self.simulation = Simulation(1, scenario, theta, navigation_error=navigation_error)
        self.batch = self.simulation.batch
        self._shields = shield_records(self.batch.world, ShieldSettings(), np.array([theta]))

    def certifies(self, values: Any) -> bool:
        """For the vector that fixes an episode."""
        kernels.start_copies(np.zeros(1, np.int64), values[None], tuple(self.batch), self._shields)
        return bool(self.batch.logs["certificate"][0] == CERTIFIED)


def starts(scenario: Scenario, theta: float) -> Iterator[bool]:
    """Whether each of some drawn starts is certified, with its debris and its sensors' errors."""
    guard, rng = Guard(scenario, theta, "mixed"), np.random.default_rng(0)
    return (guard.certifies(guard.simulation.draw(rng)) for _ in range(STARTS))


class Axis:
    """A craft on the cone's axis, with no debris, at time 0 and the orbit's lowest start.

    Its estimate is off to one side by the whole of the sensors' bounds.
    """

    def __init__(self, scenario: Scenario, theta: float) -> None:
        self.scenario, self._guard = scenario, Guard(scenario.replace(debris=[]), theta, "none")
        self._values = self._guard.simulation.low.copy()
        low, high = ends(scenario.orbit.mean_anomaly_deg)
        anomalies = [low, high, *(turn for turn in range(-720, 721, 360) if low <= turn <= high)]
        lowest = max(map(math.radians, anomalies), key=math.cos)
        self._values[mean_anomaly_place(scenario.dimensions)] = lowest
        far, near = -ends(scenario.start.x)[0], 0.1 * scenario.port.half_width
        count = max(1, math.ceil(math.log(near / far, DEPTH_STEP)))
        self.depths: list[float] = (far * DEPTH_STEP ** np.arange(count + 1)).tolist()

    def allows(self, depth: float, speed: float) -> bool:
        n, port = self.scenario.dimensions, self.scenario.port
        state = [-depth, port.y, port.z][:n] + [speed, port.vy, port.vz][:n]
        bounds = self.scenario.navigation
        state[n - 1] += bounds.position + bounds.position_per_metre * depth
        state[-1] += bounds.velocity + bounds.velocity_per_metre * depth
        self._values[START : START + 2 * n] = state
        return self._guard.certifies(self._values)

    def tube(self, depth: float) -> float:
        """The radius within which the guard can hold a craft that is at rest there."""
        self.allows(depth, 0.0)
        bounds = self._guard.batch.memories[0].bounds
        if bounds.spare_push == 0.0:
            return math.inf
        law, hold = resting_hold(bounds, depth)
        return float(hold.last_radius) if hold.ticks_needed <= law.ticks else math.inf

    def _speeds(self, depth: float) -> list[float]:
        """Falling from one that nothing allows."""
        scenario = self.scenario
        stops = math.sqrt(2.0 * depth * scenario.max_thrust / scenario.mass)
        top = min(1.01 * (stops + scenario.docking_speed), scenario.speed_limit_at(depth))
        paces = (pace * scenario.docking_speed for pace in PACES)
        return [top, *(speed for speed in paces if speed < top)]

    def fastest(self, depth: float) -> tuple[float, str]:
        """The largest closing speed that is allowed, or 0, and what refuses a larger one."""
        for high, low in pairwise(self._speeds(depth)):
            if self.allows(depth, low):
                for _ in range(BISECTIONS):
                    middle = math.sqrt(low * high)
                    low, high = (middle, high) if self.allows(depth, middle) else (low, middle)
                break
        else:
            low, high = 0.0, self._speeds(depth)[-1]
        self.allows(depth, high)
        return low, LIMITS[self._guard.batch.logs["limit"][0]]

    def docks(self) -> bool:
        """Whether one speed is allowed at both ends of each stretch, and they are fast enough."""
        seconds = 0.0
        for near, far in pairwise(reversed(self.depths)):
            speeds = self._speeds(near)[1:]
            speed = next((s for s in speeds if self.allows(near, s) and self.allows(far, s)), 0.0)
            if speed == 0.0:
                return False
            seconds += (far - near) / speed
        return seconds <= self.scenario.horizon
