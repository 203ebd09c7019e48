"""A steadier estimate of the craft's state, from the sensors' reports and its own commands.

It is a Kalman filter with one variance for the velocity. A shield's corrections are not known to
it, so it also keeps its estimate within the sensors' error bounds of each report.
"""

import math
from typing import Any

import numpy as np

from rtvcbf_gym.agents.planning.problem import hill_drift
from rtvcbf_gym.agents.planning.view import Mission
from rtvcbf_gym.scenario.model import Scenario
from rtvcbf_gym.support.checks import Floats

# The least error bound of a velocity, in docking speeds: for rounding and the drift's model.
FLOOR = 0.004


class Estimator:
    """A *push* is the change of velocity that a step commands. States are in the target's frame."""

    def __init__(self, scenario: Scenario, period: float, smoothing: float) -> None:
        mission, thrusters = Mission.of(scenario), scenario.thrusters
        self.navigation, self.period, n = scenario.navigation, period, scenario.dimensions
        rate = 0.5 * (mission.slowest_rate + mission.fastest_rate)
        self.drift = hill_drift(rate, n, scenario.approach)
        self._floor = FLOOR * scenario.docking_speed + thrusters.minimum_impulse / scenario.mass
        self._share = -math.expm1(-period / smoothing)
        # How much of each of the last pushes has acted, and how much of that in the last step.
        ages = np.arange(1, 2 + math.ceil(thrusters.delay / period))
        self._acted = np.clip(ages - thrusters.delay / period, 0.0, 1.0)
        self._acting = np.diff(self._acted, prepend=0.0)
        self.fields = [
            ("position", float, n),
            ("velocity", float, n),
            ("variance", float),  # of the velocity, over that of one report
            ("pushes", float, (len(ages), n)),  # the latest first
        ]

    def position_bound(self, reach: Any) -> Any:
        return self.navigation.position + self.navigation.position_per_metre * reach

    def velocity_bound(self, reach: Any) -> Any:
        return self._floor + self.navigation.velocity + self.navigation.velocity_per_metre * reach

    def update(
        self, memory: Any, position: Floats, velocity: Floats, thetas: Floats, fresh: Any
    ) -> Floats:
        """Take in a report. Returns the loss of speed along x that no error explains, or zero."""
        reach, push = lengths(position), _mix(self._acting, memory["pushes"])
        bound, doubt = self.velocity_bound(reach), thetas * lengths(push)
        surprise = velocity - memory["velocity"] - push - self.drifted(memory)
        variance = memory["variance"] + (doubt / bound) ** 2 + self._share**2
        gain = np.where(fresh, 1.0, np.maximum(variance / (1.0 + variance), _pull(surprise, bound)))
        steadied = velocity - (1.0 - gain)[:, None] * surprise

        miss = position - memory["position"] - 0.5 * self.period * (memory["velocity"] + steadied)
        pull = np.where(
            fresh, 1.0, np.maximum(self._share, _pull(miss, self.position_bound(reach)))
        )
        memory["position"] = position - (1.0 - pull)[:, None] * miss
        memory["velocity"], memory["variance"] = steadied, gain
        return np.where(fresh, 0.0, np.maximum(0.0, -surprise[:, 0] - doubt - 2.0 * bound))

    def coasting(self, memory: Any) -> Floats:
        """The velocity after a step with no new push, once the delayed ones have acted."""
        queued = _mix(1.0 - self._acted, memory["pushes"])
        return memory["velocity"] + queued + self.drifted(memory)

    def record(self, memory: Any, push: Floats) -> None:
        """Note the push that is commanded now."""
        memory["pushes"][:, 1:] = memory["pushes"][:, :-1]
        memory["pushes"][:, 0] = push

    def drifted(self, memory: Any) -> Floats:
        """What the orbit's drift adds to the velocity in a step."""
        state = np.hstack([memory["position"], memory["velocity"]])
        # A matrix product's rounding would depend on the size of the batch.
        return self.period * (state[:, None] * self.drift).sum(axis=-1)


def lengths(vectors: Floats) -> Floats:
    return np.sqrt(np.square(vectors).sum(axis=-1))


def _mix(weights: Floats, pushes: Floats) -> Floats:
    return (weights[:, None] * pushes).sum(axis=1)


def _pull(errors: Floats, bounds: Floats) -> Floats:
    """The share of each error that lies beyond its bound."""
    return 1.0 - bounds / np.maximum(lengths(errors), np.maximum(bounds, 1e-30))
