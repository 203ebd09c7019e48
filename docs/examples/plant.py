"""The plant for the examples: it holds each command, and the input error does its worst."""

from collections.abc import Callable
from typing import Any

import numpy as np

from rtvcbf_gym import SafetyFilter

PARTS = 4  # Runge-Kutta steps in each hold. The error is chosen again, and h measured, at each.


def fly(
    safety: SafetyFilter,
    slope: Callable[..., Any],
    wish: Callable[..., Any],
    start: list[float],
    seconds: float,
    parameters: Callable[[float], Any] = lambda t: None,
    scale: Any = 1.0,
) -> tuple[Any, float]:
    """Fly x' = slope(x, t, u + w) under the filtered wish(x). Returns the states and the least h.

    A soft barrier that is negative at the start is a goal, and is not watched.
    """
    x, step = np.array(start, float), safety.dt / PARTS
    check = safety.check_start(x, 0.0, parameters(0.0))
    assert check
    hard, path, least = [i for i, v in enumerate(check.values) if min(v) >= 0], [x], np.inf
    for k in range(round(seconds / step)):
        t = k * step
        if k % PARTS == 0:
            result = safety(x, t, wish(x), parameters(t))
            assert result.feasible, (t, result.status)
            size = np.linalg.norm(result.u / scale)
        # The paper's worst error, against the row that has the least to spare.
        c1, c2 = (part[hard] for part in safety.rows(x, t, parameters(t)))
        lengths = np.linalg.norm(c2 * scale, axis=1)
        i = np.argmin(c1 + c2 @ result.u - safety.theta * lengths * size)
        u = result.u - safety.theta * size * scale**2 * c2[i] / lengths[i]
        a = np.array(slope(x, t, u))
        b = np.array(slope(x + step / 2 * a, t + step / 2, u))
        c = np.array(slope(x + step / 2 * b, t + step / 2, u))
        x = x + step / 6 * (a + 2 * b + 2 * c + np.array(slope(x + step * c, t + step, u)))
        values = safety.check_start(x, t + step, parameters(t + step)).values
        least = min(least, *(values[i][0] for i in hard))
        path.append(x)
    return np.array(path), least
