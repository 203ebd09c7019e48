"""Whether a report can be true together with all the earlier ones.

Each report confines a body's position and velocity to two balls. Along a few fixed directions, the
spans hold what all those balls, carried forward to now, have in common. The truth is always in
them, so a report that misses them shows that some bound was broken, however slowly that came about.
"""

import itertools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from rtvcbf_gym.constraints.records import KEEP_OFF
from rtvcbf_gym.onboard.records import Direction, Span
from rtvcbf_gym.support.jit import compiled, fill, records
from rtvcbf_gym.support.vectors import Vector, dot, load

# Allowed for the rounding of a reported length (m), and of a speed (m/s). Over the longest horizon
# both stay far below what a tube keeps off.
LENGTH_ROUNDING, SPEED_ROUNDING = 0.1 * KEEP_OFF, 1e-12


class Report(NamedTuple):
    position: Vector
    velocity: Vector
    position_bound: float
    velocity_bound: float


def directions_of(n: int) -> Any:
    """The axes and the diagonals. Along the best of them, any vector shows 88% of its length."""
    ways = [way for way in itertools.product((0, 1, -1), repeat=n) if way > (0,) * n]
    vectors = np.array([*np.eye(n), *(way for way in ways if np.count_nonzero(way) > 1)])
    vectors /= np.linalg.norm(vectors, axis=1, keepdims=True)
    return fill(records(Direction, len(ways)), vector=np.pad(vectors, ((0, 0), (0, 3 - n))))


@compiled
def forget(spans: Sequence[Span]) -> None:
    for span in spans:
        span.low, span.high, span.slow, span.fast = -math.inf, math.inf, -math.inf, math.inf


@compiled
def coast(spans: Sequence[Span], seconds: float) -> None:
    """Carry the spans forward, or back, at a constant velocity."""
    for span in spans:
        one, other = seconds * span.slow, seconds * span.fast
        span.low += min(one, other)
        span.high += max(one, other)


@compiled
def fits(spans: Sequence[Span], directions: Sequence[Direction], report: Report) -> bool:
    far, fast = report.position_bound + LENGTH_ROUNDING, report.velocity_bound + SPEED_ROUNDING
    for i in range(len(spans)):
        span, way = spans[i], load(directions[i].vector)
        p, v = dot(way, report.position), dot(way, report.velocity)
        if not (
            span.low - far <= p <= span.high + far and span.slow - fast <= v <= span.fast + fast
        ):
            return False
    return True


@compiled
def narrow(spans: Sequence[Span], directions: Sequence[Direction], report: Report) -> None:
    """Take in a report that fits."""
    far, fast = report.position_bound + LENGTH_ROUNDING, report.velocity_bound + SPEED_ROUNDING
    for i in range(len(spans)):
        span, way = spans[i], load(directions[i].vector)
        p, v = dot(way, report.position), dot(way, report.velocity)
        span.low, span.high = max(span.low, p - far), min(span.high, p + far)
        span.slow, span.fast = max(span.slow, v - fast), min(span.fast, v + fast)
