"""A check on the simulation that shares none of its dynamics.

Target and craft are integrated as two separate satellites in an inertial frame, with small steps.
An inertial vector is a pair: its part in the target's orbital plane, as a complex number, and its
part along that plane's normal.
"""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.optimize import brentq

from rtvcbf_gym.physics.constants import MU
from rtvcbf_gym.scenario.model import Scenario

# The scenario's x axis over the radial direction: from below, or from behind.
_APPROACH = {"r-bar": 1.0, "v-bar": 1j}
_TARGET, _CRAFT = 0, 1


def fly_inertial(
    scenario: Scenario, mean_anomaly: Any, state: Any, forces: Any, substeps: int, spans: Any = None
) -> Iterator[tuple[Any, Any, Any]]:
    """Yield the time and the craft's relative position and velocity, after each substep.

    `mean_anomaly` and `state` have a row for each craft. `forces` has those rows for each tick,
    over which a force is fixed in the rotating frame. With `spans`, each force lasts that long, and
    each craft has a time of its own.
    """
    n, turn = scenario.dimensions, _APPROACH[scenario.approach]
    on_orbit = np.array([_on_orbit(scenario, m) for m in mean_anomaly]).T
    axis, spin = _frame(on_orbit, turn)
    p, v = _pair(state[:, :n]), _pair(state[:, n:])
    v[0] += spin * p[0]
    # Each value is `y + low`. An orbit's radius alone would leave only nanometres of precision, and
    # thousands of steps would add that up to micrometres.
    y, low = np.zeros((2, 2, 2, 2, len(state)), complex)  # position or velocity, part, body, row
    y[:, 0] = on_orbit[:, None]
    low[:, :, _CRAFT] = p, v
    low[:, 0] *= axis
    y, low = _add(y, low)

    def slope(y: Any, push: Any) -> Any:
        radius = np.hypot(np.abs(y[0, 0]), y[0, 1].real)
        acceleration = y[0] * (-MU / radius**3)
        acceleration[0, _CRAFT] += push[0] * turn * y[0, 0, _TARGET] / radius[_TARGET]
        acceleration[1, _CRAFT] += push[1]
        return np.array([y[1], acceleration])

    spans = np.full(len(forces), scenario.tick) if spans is None else spans
    for force, span, end in zip(forces, spans, np.cumsum(spans, axis=0), strict=True):
        push, h = _pair(force) / scenario.mass, span / substeps
        for substep in range(1, substeps + 1):
            k1 = slope(y, push)
            k2 = slope(y + h / 2 * k1, push)
            k3 = slope(y + h / 2 * k2, push)
            k4 = slope(y + h * k3, push)
            y, low = _add(y, low + h / 6 * (k1 + 2 * (k2 + k3) + k4))
            axis, spin = _frame(y[:, 0, _TARGET], turn)
            apart = (y[:, :, _CRAFT] - y[:, :, _TARGET]) + (low[:, :, _CRAFT] - low[:, :, _TARGET])
            apart[:, 0] /= axis
            apart[1, 0] -= spin * apart[0, 0]
            rows = np.stack([apart[:, 0].real, apart[:, 0].imag, apart[:, 1].real], axis=-1)
            position, velocity = rows[..., :n]
            yield end - span + substep * h, position, velocity


def fired(scenario: Scenario, commands: Any) -> Any:
    """What the thrusters fire in each tick, before their error. Both have a row for each tick."""
    wait = np.zeros((scenario.delay_ticks, scenario.dimensions))
    late, least = np.vstack([wait, commands])[: len(commands)], scenario.thrusters.minimum_impulse
    pulses, owed = np.zeros(late.shape), np.zeros(scenario.dimensions)
    for pulse, command in zip(pulses, late, strict=True):
        owed += scenario.tick * command
        pulse[:] = np.where(np.abs(owed) >= least, owed, 0.0)
        owed -= pulse
    return pulses / scenario.tick


def _pair(rows: Any) -> Any:
    return np.array([rows[:, 0] + 1j * rows[:, 1], rows[:, 2:].sum(axis=1)])


def _add(total: Any, small: Any) -> tuple[Any, Any]:
    """The rounded sum, and what the rounding lost."""
    rounded = total + small
    return rounded, small - (rounded - total)


def _frame(target: Any, turn: complex) -> tuple[Any, Any]:
    """The direction of the scenario's x axis, and i times its rate of turn."""
    position, velocity = target
    return turn * position / np.abs(position), 1j * (velocity / position).imag


def _on_orbit(scenario: Scenario, mean_anomaly: float) -> tuple[complex, complex]:
    a, e = scenario.orbit.semi_major_axis, scenario.orbit.eccentricity
    anomaly = brentq(
        lambda x: x - e * math.sin(x) - mean_anomaly, mean_anomaly - 1, mean_anomaly + 1, xtol=1e-14
    )
    cos, sin, squash = math.cos(anomaly), math.sin(anomaly), math.sqrt(1 - e * e)
    speed = math.sqrt(MU / a) / (1 - e * cos)
    return a * complex(cos - e, squash * sin), speed * complex(-sin, squash * cos)
