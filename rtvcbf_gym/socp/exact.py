"""The exact solver for one and two inputs.

    minimise |u - u0|   subject to   theta |u| <= offset + normal . u  (each row),   |u| <= u_max

A row is the paper's `theta |c2| |u| <= c1 + c2 . u` divided by `|c2|`. Its feasible set is the
inside of one branch of a hyperbola. In the plane at most two constraints fix the solution, so the
solver adds the most violated row to a working set and picks the best of: the projection on that
row, its crossings with the ball, and its crossings with each earlier row. Every candidate is
checked against the whole working set, and the answer against every row.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

from rtvcbf_gym.socp.edge import nearest_on_edge
from rtvcbf_gym.socp.plane import dot, norm, perpendicular, scale
from rtvcbf_gym.socp.status import (
    CORRECTED,
    INFEASIBLE_JOINT,
    INFEASIBLE_THRUST,
    PASSED,
)
from rtvcbf_gym.support.jit import compiled, inlined

# A point computed on a row's edge misses it by a few roundings of |u| and the offset.
ROUNDING = 1e-13
# Asymptotes closer than this (rad) are parallel: their "crossing" would be an artefact of rounding.
PARALLEL = 1e-12


class Row:
    offset: float  # c1 / |c2|, in the input's unit
    normal: complex  # c2 / |c2|
    theta: float  # the same for all rows, but for a plain half-plane, which has 0


class Solution(NamedTuple):
    u: complex
    status: int
    required_thrust: float


@inlined
def shortfall(row: Row, u: complex, size: float) -> float:
    """Above zero when `u`, of norm `size`, breaks the row by more than rounding."""
    return (row.theta - ROUNDING) * size - row.offset - dot(row.normal, u)


@inlined
def _nearest_on_row(row: Row, u0: complex) -> complex:
    across = dot(perpendicular(row.normal), u0)
    x, y = nearest_on_edge(row.offset, row.theta, dot(row.normal, u0), abs(across))
    return complex(x, math.copysign(y, across)) * row.normal


@inlined
def _ball_crossings(row: Row, u_max: float) -> tuple[complex, complex]:
    x = min(u_max, max(-u_max, row.theta * u_max - row.offset))
    y = math.sqrt((u_max - x) * (u_max + x))
    return complex(x, y) * row.normal, complex(x, -y) * row.normal


@inlined
def _line_crossings(row: Row, across: complex, y: float) -> tuple[complex, complex]:
    """Where the line `across . u = y` may meet a row's edge; NaN or infinite where it cannot.

    Along the line the edge is theta sqrt(x² + y²) = b + c x, a quadratic in x once squared.
    """
    along = perpendicular(across)
    theta = row.theta
    b = row.offset + y * dot(row.normal, across)
    c = dot(row.normal, along)
    lead = (c - theta) * (c + theta) if abs(abs(c) - theta) > PARALLEL else 0.0
    root = theta * math.sqrt(max(0.0, b * b + lead * y * y))
    stable = -(b * c + math.copysign(root, b * c))
    first = stable / lead if lead != 0.0 else math.nan
    second = first
    if theta > 0.0 and stable != 0.0:
        second = (b - theta * y) * (b + theta * y) / stable
    foot = scale(y, across)
    return foot + scale(first, along), foot + scale(second, along)


@inlined
def _row_crossings(one: Row, other: Row) -> tuple[complex, complex]:
    """Where two edges may meet. Eliminating |u| between them leaves a straight line."""
    if one.theta == 0.0:
        return _line_crossings(other, one.normal, -one.offset)
    if other.theta == 0.0:
        return _line_crossings(one, other.normal, -other.offset)
    apart = one.normal - other.normal
    # The difference of nearly equal normals has a noisy direction; their sum does not.
    across = apart if dot(apart, apart) > 2.0 else perpendicular(one.normal + other.normal)
    across = scale(1.0 / norm(across), across)
    spread = dot(apart, across)
    y = (other.offset - one.offset) / spread if spread != 0.0 else math.nan
    return _line_crossings(one, across, y)


@inlined
def _meets(rows: Sequence[Row], count: int, u: complex, u_max: float) -> bool:
    size = norm(u)
    if not (size <= u_max * (1.0 + ROUNDING) and size < math.inf):
        return False
    for i in range(count):  # noqa: SIM110 (Numba compiles no generator here)
        if not shortfall(rows[i], u, size) <= 0.0:
            return False
    return True


@compiled
def _best_corner(
    rows: Sequence[Row], newest: int, u0: complex, u_max: float
) -> tuple[complex, bool]:
    """The best point where row `newest` meets the ball or an earlier row, if one is feasible."""
    best, least = 0j, math.inf
    for other in range(newest + 1):
        if other < newest:
            corners = _row_crossings(rows[newest], rows[other])
        elif u_max < math.inf:
            corners = _ball_crossings(rows[newest], u_max)
        else:
            break
        for u in corners:
            cost = dot(u, u - u0 - u0)
            if cost < least and _meets(rows, newest + 1, u, u_max):
                best, least = u, cost
    return best, least < math.inf


@inlined
def _swap(one: Row, other: Row) -> None:
    one.offset, other.offset = other.offset, one.offset
    one.normal, other.normal = other.normal, one.normal
    one.theta, other.theta = other.theta, one.theta


@compiled
def solve_rows(rows: Sequence[Row], u0: complex, u_max: float) -> Solution:
    """Solve the program; `u_max` may be infinite. The rows are reordered.

    Without a solution, the command is full thrust along the row that needs the most (or just what
    that row needs, if there is no limit).
    """
    required, neediest = 0.0, 0j
    for row in rows:
        if -row.offset > required * (1.0 - row.theta):  # Theorem 3
            required, neediest = -row.offset / (1.0 - row.theta), row.normal
    if required > u_max * (1.0 + ROUNDING):
        return Solution(scale(u_max, neediest), INFEASIBLE_THRUST, required)

    u, status = u0, PASSED
    if dot(u0, u0) > u_max * u_max * (1.0 + ROUNDING):
        u, status = scale(u_max / norm(u0), u0), CORRECTED
    for working in range(len(rows)):
        size, worst, most = norm(u), -1, 0.0
        for i in range(working, len(rows)):
            missing = shortfall(rows[i], u, size)
            if missing > most:
                worst, most = i, missing
        if worst < 0:
            break
        _swap(rows[working], rows[worst])
        status = CORRECTED
        u = u0
        if shortfall(rows[working], u0, norm(u0)) > 0.0:
            u = _nearest_on_row(rows[working], u0)
        if not _meets(rows, working + 1, u, u_max):
            u, found = _best_corner(rows, working, u0, u_max)
            if not found:
                effort = u_max if u_max < math.inf else required
                return Solution(scale(effort, neediest), INFEASIBLE_JOINT, required)
    return Solution(u, status, required)
