"""A check on the simulation that shares none of its dynamics.

Target and craft are integrated as two separate satellites in an inertial frame, with small steps.
"""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.optimize import brentq

from rtvcbf_gym.physics.constants import MU, TICK
from rtvcbf_gym.scenario.model import Scenario


def fly_inertial(
    scenario: Scenario, mean_anomaly: Any, state: Any, forces: Any, substeps: int
) -> Iterator[tuple[float, Any, Any]]:
    """Yield the time and the craft's relative position and velocity, after each substep.

    Vectors are complex. `mean_anomaly` is (n,), `state` is (n, 4), and `forces` is (ticks, n) and
    fixed in the rotating frame for each tick.
    """
    target, target_velocity = np.array([_on_orbit(scenario, m) for m in mean_anomaly]).T
    axis, spin = _frame(target, target_velocity)
    p, v = state[:, 0] + 1j * state[:, 1], state[:, 2] + 1j * state[:, 3]
    # Each value is `y + low`. An orbit's radius alone would leave only nanometres of precision, and
    # thousands of steps would add that up to micrometres.
    y = np.array([[target, target], [target_velocity, target_velocity]])
    low = np.array([[0 * p, p * axis], [0 * p, (v + spin * p) * axis]])
    y, low = _add(y, low)

    def slope(y: Any, push: Any) -> Any:
        radius = np.abs(y[0])
        acceleration = y[0] * (-MU / radius**3)
        acceleration[1] += push * y[0, 0] / radius[0]
        return np.array([y[1], acceleration])

    h = TICK / substeps
    for tick, force in enumerate(forces):
        push = force / scenario.mass
        for substep in range(1, substeps + 1):
            k1 = slope(y, push)
            k2 = slope(y + h / 2 * k1, push)
            k3 = slope(y + h / 2 * k2, push)
            k4 = slope(y + h * k3, push)
            y, low = _add(y, low + h / 6 * (k1 + 2 * (k2 + k3) + k4))
            axis, spin = _frame(y[0, 0], y[1, 0])
            p, v = ((y[:, 1] - y[:, 0]) + (low[:, 1] - low[:, 0])) / axis
            yield tick * TICK + substep * h, p, v - spin * p


def _add(total: Any, small: Any) -> tuple[Any, Any]:
    """The rounded sum, and what the rounding lost."""
    rounded = total + small
    return rounded, small - (rounded - total)


def _frame(position: Any, velocity: Any) -> tuple[Any, Any]:
    """The radial direction, and i times its rate of turn."""
    return position / np.abs(position), 1j * (velocity / position).imag


def _on_orbit(scenario: Scenario, mean_anomaly: float) -> tuple[complex, complex]:
    a, e = scenario.orbit.semi_major_axis, scenario.orbit.eccentricity
    anomaly = brentq(
        lambda x: x - e * math.sin(x) - mean_anomaly, mean_anomaly - 1, mean_anomaly + 1, xtol=1e-14
    )
    cos, sin, squash = math.cos(anomaly), math.sin(anomaly), math.sqrt(1 - e * e)
    speed = math.sqrt(MU / a) / (1 - e * cos)
    return a * complex(cos - e, squash * sin), speed * complex(-sin, squash * cos)
