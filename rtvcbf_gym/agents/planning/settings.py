"""The settings of `mpc`. agents/mpc/recipe.json records how they were tuned."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np


class Settings(NamedTuple):
    pace: float  # the top speed above the arrival speed, in the speed that stops within W
    arrival: float  # as a share of the docking speed
    thrust: float  # the share of the full thrust that it plans with
    braking: float  # the share that it plans to slow down with
    berth: float  # the room that it likes around a cluster, in W, beyond its fixed margin
    narrowing: float  # and the share of the cone's slope that it likes to leave unused
    firmness: float  # the seconds of flight that it pays for a second with all that room
    deadband: float  # the sideways velocity error that it lets be, in docking speeds
    trust: float  # the share of the fitted thrust error that it corrects for
    yielding: float  # the share of its speed that it keeps after a shield has braked it


# By the theta that is assumed on board.
SCHEDULE = {
    0.0: Settings(0.16, 0.98, 1.0, 0.3, 0.12, 0.05, 1.0, 0.01, 1.0, 1.0),
    0.5: Settings(0.13, 0.98, 0.3, 0.3, 0.12, 0.2, 0.5, 0.02, 0.9, 1.0),
    0.75: Settings(0.09, 0.95, 0.3, 0.1, 0.17, 0.3, 1.0, 0.01, 0.9, 1.0),
    0.9: Settings(0.05, 0.9, 0.15, 0.05, 0.25, 0.45, 1.0, 0.02, 0.9, 1.0),
}


def settings_at(schedule: Mapping[float, Settings], theta: float) -> Settings:
    """Linear between the schedule's thetas, which rise, and constant beyond them."""
    columns = zip(*schedule.values(), strict=True)
    return Settings(*(float(np.interp(theta, list(schedule), column)) for column in columns))
