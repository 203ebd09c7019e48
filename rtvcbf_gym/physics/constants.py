"""Constants of the model, in SI units, and the two conversions that rest on them."""

import math
from typing import Any

from rtvcbf_gym.support.checks import InputError, check_positive

MU = 3.986e14  # The Earth's gravitational parameter, as in the paper.
EARTH_RADIUS = 6_378_137.0
PAPER_THETA = 0.75  # The thrust error of the paper's example.
SPATIAL_THETA = 0.5  # The default in three dimensions.
TICK = 0.1  # The default time between two commands of the shield.


def semi_major_axis(turns_a_day: float) -> float:
    return math.cbrt(MU / (turns_a_day * math.tau / 86_400.0) ** 2)


def whole_ticks(seconds: Any, tick: float, name: str) -> int:
    ticks = check_positive(seconds, name) / tick
    # The tolerance admits a period that went through float32.
    if not (0.5 < ticks < 2**53 and math.isclose(ticks, round(ticks), rel_tol=1e-7)):
        raise InputError(f"{name} must be a whole multiple of the {tick:g} s tick, got {seconds!r}")
    return round(ticks)
