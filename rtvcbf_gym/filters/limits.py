"""The cone program with a box on the input as well as, or in place of, the ball."""

import math
from typing import Any, NamedTuple

import numpy as np

from rtvcbf_gym.socp.projection import solve
from rtvcbf_gym.socp.status import INFEASIBLE_JOINT, INFEASIBLE_THRUST
from rtvcbf_gym.support.checks import Floats, InputError, as_floats, check_positive


class Limits(NamedTuple):
    """Any of these may be infinite."""

    radius: float
    low: Floats
    high: Floats

    def within(self, low: Floats, high: Floats) -> "Limits":
        """These limits and a further box."""
        low, high = np.maximum(self.low, low), np.minimum(self.high, high)
        if not (low < high).all() or np.linalg.norm(np.clip(0.0, low, high)) >= self.radius:
            raise InputError(
                f"the input's limits leave no room: from {low} to {high}, within {self.radius:g}"
            )
        return Limits(self.radius, low, high)


def make_limits(inputs: int, u_max: float | None, u_box: Any) -> Limits:
    radius = math.inf if u_max is None else check_positive(u_max, "u_max")
    limits = Limits(radius, np.full(inputs, -math.inf), np.full(inputs, math.inf))
    if u_box is None:
        return limits
    try:
        low, high = (np.broadcast_to(as_floats(end, "u_box"), inputs) for end in u_box)
    except (TypeError, ValueError):
        raise InputError(
            f"u_box must be (low, high), each a number or {inputs} numbers; got {u_box!r}"
        ) from None
    return limits.within(low, high)


def solve_limited(
    u0: Floats, c1: Floats, c2: Floats, theta: float, limits: Limits, solver: str
) -> Floats:
    """Like `solve`. The box's faces are rows with no sector."""
    inputs = u0.shape[1]
    bounds = np.concatenate([-limits.low, limits.high])
    faces = np.vstack([np.eye(inputs), -np.eye(inputs)])[np.isfinite(bounds)]
    bounds = bounds[np.isfinite(bounds)]

    def run(u0: Floats, c1: Floats, c2: Floats) -> Floats:
        return solve(
            u0,
            np.hstack([c1, np.tile(bounds, (len(u0), 1))]),
            np.hstack([c2, np.tile(faces, (len(u0), 1, 1))]),
            np.concatenate([np.full(c1.shape[1], theta), np.zeros(len(bounds))]),
            limits.radius,
            solver,
        )

    out = run(u0, c1, c2)
    if not len(bounds):
        return out
    with np.errstate(divide="ignore", invalid="ignore"):
        needs = np.where(c1 < 0.0, -c1 / ((1.0 - theta) * np.hypot.reduce(c2, 2, initial=0.0)), 0.0)
    out[:, -2] = needs.max(axis=1, initial=0.0)
    for i in np.flatnonzero(out[:, -1] >= INFEASIBLE_JOINT):
        if out[i, -1] == INFEASIBLE_JOINT:  # Theorem 3 knows nothing of the box.
            alone = run(np.tile(u0[i], (c1.shape[1], 1)), c1[i][:, None], c2[i][:, None])[:, -1]
            if np.isin(alone, (INFEASIBLE_JOINT, INFEASIBLE_THRUST)).any():
                out[i, -1] = INFEASIBLE_THRUST
        out[i, :-2] = _full_effort(c2[i, needs[i].argmax()], theta, limits, out[i, -2])
    out[:, :-2] = np.clip(out[:, :-2], limits.low, limits.high)
    return out


def _full_effort(c2: Floats, theta: float, limits: Limits, required: float) -> Floats:
    """The command along `c2`, bent by the box, that helps its row most under the worst error."""
    rest = np.clip(0.0, limits.low, limits.high)
    if not c2.any():
        return rest
    normal = c2 / math.hypot(*c2)
    with np.errstate(divide="ignore", invalid="ignore"):
        lengths = np.concatenate([limits.low / normal, limits.high / normal])
    lengths = np.append(lengths, [limits.radius, required])
    options = np.clip(np.outer(lengths[np.isfinite(lengths)], normal), limits.low, limits.high)
    sizes = np.linalg.norm(options, axis=1)
    allowed = sizes <= limits.radius * (1.0 + 1e-12)
    gains = np.where(allowed, options @ normal - theta * sizes, -math.inf)
    return options[gains.argmax()] if allowed.any() else rest
