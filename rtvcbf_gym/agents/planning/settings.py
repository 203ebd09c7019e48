"""The settings of `mpc`. The recipes in agents/mpc record how they were tuned."""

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
    0.0: Settings(0.16, 0.98, 1.0, 0.3, 0.06, 0.05, 1.0, 0.01, 1.0, 1.0),
    0.5: Settings(0.13, 0.98, 0.3, 0.3, 0.06, 0.05, 1.0, 0.01, 0.9, 1.0),
    0.75: Settings(0.105, 0.98, 0.3, 0.15, 0.06, 0.05, 0.25, 0.01, 0.9, 1.0),
    0.9: Settings(0.06, 0.95, 0.15, 0.05, 0.12, 0.3, 0.5, 0.01, 0.9, 1.0),
}


def settings_at(schedule: Mapping[float, Settings], theta: float) -> Settings:
    """Linear between the schedule's thetas, which rise, and constant beyond them."""
    columns = zip(*schedule.values(), strict=True)
    return Settings(*(float(np.interp(theta, list(schedule), column)) for column in columns))


class SpatialSettings(NamedTuple):
    """For three dimensions. L, W and V are the observation's scales, and T is L / V."""

    cruise: float  # the top speed, in V
    arrival: float  # as a share of the docking speed
    braking: float  # the deceleration that it plans with, in V / T
    wariness: float  # the fixed margin around a cluster, in bounds of the navigation error there
    berth: float  # these three are as in the plane
    narrowing: float
    firmness: float
    caution: float  # what the search charges for a pass with no berth, in flight times
    foresight: float  # the search also avoids where a cluster will go within this time, in T
    impatience: float  # and within this many times as long as the craft has been held up
    patience: float  # the time that it takes to return to its course, in T
    response: float  # the rate at which it corrects its velocity, in 1/s
    acceleration: float  # the most that it asks for, in V a second
    deadband: float  # the sideways velocity error that it lets be, in bounds of the sensors' error
    along_band: float  # the same toward the port, as a share of the planned speed
    smoothing: float  # the time over which estimates are averaged, in T
    recovery: float  # how fast it regains speed after a shield has braked it, in V / T
    crawl: float  # the share of the arrival speed down to which it gives way to a shield


SPATIAL = SpatialSettings(
    cruise=0.859,
    arrival=0.811,
    braking=2.37,
    wariness=2.02,
    berth=0.182,
    narrowing=0.395,
    firmness=0.529,
    caution=0.149,
    foresight=0.635,
    impatience=8.54,
    patience=0.19,
    response=0.758,
    acceleration=0.323,
    deadband=0.744,
    along_band=0.0131,
    smoothing=0.0804,
    recovery=0.133,
    crawl=0.765,
)
