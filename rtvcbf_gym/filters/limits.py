"""The input's limits and scales. The filter works on u / scale, in which the sector is round."""

import math
from typing import Any, NamedTuple

import numpy as np

from rtvcbf_gym.socp.spatial_batch import Bounds
from rtvcbf_gym.support.checks import Floats, InputError, as_floats, check_positive


class Limits(NamedTuple):
    bounds: Bounds  # on u / scale
    low: Floats  # on u
    high: Floats
    scale: Floats | None

    def within(self, low: Any, high: Any, dtype: Any = np.float64) -> "Limits":
        """These limits and a further box, for a command that is then rounded to `dtype`."""
        low = _round_up(np.maximum(self.low, low), dtype)
        high = -_round_up(-np.minimum(self.high, high), dtype)
        rounding = 0.0 if dtype == np.float64 else float(np.finfo(dtype).eps)
        scale = 1.0 if self.scale is None else self.scale
        bounds = Bounds(self.bounds.radius * (1.0 - rounding), low / scale, high / scale, rounding)
        least = np.linalg.norm(np.clip(0.0, bounds.low, bounds.high))
        if not (low < high).all() or least >= bounds.radius:
            raise InputError(
                f"the input's limits leave no room: from {low} to {high}, within "
                f"{self.bounds.radius * np.max(scale):g}"
            )
        return Limits(bounds, low, high, self.scale)


def make_limits(inputs: int, u_max: float | None, u_box: Any, u_scale: Any = None) -> Limits:
    radius = math.inf if u_max is None else check_positive(u_max, "u_max")
    scale = None if u_scale is None else one_or_each(u_scale, inputs, "u_scale")
    if scale is not None:
        if not (scale > 0.0).all():
            raise InputError(f"u_scale must be above 0, got {u_scale!r}")
        if u_max is not None and (scale != scale[0]).any():
            raise InputError("u_max is a ball, so it needs inputs of one u_scale; use u_box")
        radius /= scale[0]
    ball = Bounds.ball(inputs, radius)
    limits = Limits(ball, ball.low, ball.high, scale)
    if u_box is None:
        return limits
    try:
        low, high = (np.broadcast_to(as_floats(end, "u_box"), inputs) for end in u_box)
    except (TypeError, ValueError):
        raise InputError(
            f"u_box must be (low, high), each a number or {inputs} numbers; got {u_box!r}"
        ) from None
    return limits.within(low, high)


def one_or_each(value: Any, count: int, name: str) -> Floats:
    array = as_floats(value, name)
    if array.shape not in ((), (count,)) or not (np.isfinite(array) & (array >= 0.0)).all():
        raise InputError(
            f"{name} must be one number or {count}, finite and not negative; got {value!r}"
        )
    return np.full(count, array)


def _round_up(values: Floats, dtype: Any) -> Floats:
    with np.errstate(over="ignore"):
        near = values.astype(dtype)
        return np.where(near < values, np.nextafter(near, np.inf), near).astype(np.float64)
