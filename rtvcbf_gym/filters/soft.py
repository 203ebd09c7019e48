"""Soft rows, which may be missed at a price.

    minimise    |u - u0|² + sum of penalty slack²
    subject to  theta |c2| |u| <= c1 + c2 . u + slack  (soft rows),   the hard rows and the limits

A far goal can pull 1e16 times as hard as u0, which a solver that judges by the cost then cannot
see. So this is Newton's method on the conditions of optimality, each held to its own terms. Over
x = (u, s) the rows are linear, and |u| <= s is replaced by planes that touch that cone.
The answer is only a wish: it is then projected on the hard rows like any other.
"""

import contextlib
import math
from typing import Any, NamedTuple

import numpy as np

from rtvcbf_gym.socp.rows import TOLERANCE
from rtvcbf_gym.socp.spatial_batch import Bounds, Rows
from rtvcbf_gym.socp.status import CORRECTED
from rtvcbf_gym.support.checks import Floats

STEPS = 40  # of Newton's method, which as a rule takes under ten
ACCURACY = 1e-5  # the share of |u| that the last step and its rounding may come to
NEAR_REST = 1e-3  # A u below this share of the problem's size is judged as if it were that large.
SAME_PLANE = 0.999  # the cosine above which a new plane replaces an old one
# A hard row gives way by this share of the stiffest soft one, so that rows may be dependent.
RIGID = 1e-24
RADIAL = 1e-10  # The cone is straight along u, but rounding must not make it concave.


class Lines(NamedTuple):
    """offsets + normals . x + give * pull >= 0, where `pull` is the line's multiplier."""

    offsets: Floats
    normals: Floats
    give: Floats  # 1 / (penalty |c2|²)


def compromise(u0: Floats, out: Floats, rows: Rows, penalties: Floats, bounds: Bounds) -> Any:
    """The wishes, and which could not be found. `out` is the answer without the soft rows."""
    wishes, failed, lengths = u0.copy(), np.zeros(len(u0), bool), rows.lengths()
    missed = (rows.at(out[:, :-2]) < 0.0) & (lengths > 0.0) & np.isfinite(penalties)
    m, reach = u0.shape[1], min(bounds.radius, math.hypot(*np.maximum(-bounds.low, bounds.high)))
    limits = np.hstack([-bounds.low, bounds.high, bounds.radius])
    faces = np.vstack([np.eye(m, m + 1), -np.eye(m + 1)])
    for i in np.flatnonzero((out[:, -1] <= CORRECTED) & missed.any(axis=1)):
        with np.errstate(all="ignore"), contextlib.suppress(np.linalg.LinAlgError):
            failed[i] = True
            offsets = np.append(rows.c1[i] / lengths[i], limits)
            normals = np.vstack([np.c_[rows.c2[i] / lengths[i, :, None], -rows.theta], faces])
            give = np.append(1.0 / (penalties * lengths[i] ** 2), np.zeros(len(faces)))
            lines = Lines(*(part[np.isfinite(offsets + give)] for part in (offsets, normals, give)))
            if (found := _optimum(u0[i], out[i, :-2], lines, reach)) is not None:
                wishes[i], failed[i] = found, False
    return wishes, failed


def _optimum(u0: Floats, u: Floats, lines: Lines, reach: float) -> Floats | None:
    """Verified, or None. Half of |u|² is charged as s², which pins s to |u|."""
    m, size, wanted = len(u), math.hypot(*u), np.append(u0, 0.0)
    moves = -(lines.offsets + lines.normals @ np.append(u, size)) / (1.0 + lines.give)
    floor = NEAR_REST * (size + min(reach, math.hypot(*u0) + moves.max(initial=0.0)))
    rigid = RIGID * lines.give.min(initial=1.0, where=lines.give > 0.0)
    planes, pulls, bend = np.zeros((1, m)), np.zeros(len(lines.give)), 0.0
    for _ in range(STEPS):
        curvature, aim = np.eye(m + 1) / 2.0, wanted.copy()
        if size > TOLERANCE * floor:
            way = u / size
            planes = np.vstack([planes[planes @ way < SAME_PLANE], way])
            curvature[:m, :m] += bend / size * (np.eye(m) - (1.0 - RADIAL) * np.outer(way, way))
            aim[:m] += RADIAL * bend * way
        none = np.zeros(len(planes))
        offsets, give = np.append(lines.offsets, none), np.append(lines.give, none)
        normals = np.vstack([lines.normals, np.c_[-planes, none + 1.0]])
        start = np.hstack([pulls[: len(lines.give)], none[1:], bend])
        x, pulls, doubt = _step(curvature, aim, Lines(offsets, normals, give + rigid), start, floor)
        moved, u, bend = math.dist(u, x[:m]), x[:m], pulls[len(lines.give) :].sum()
        x[m] = size = math.hypot(*u)
        room, near = offsets + normals @ x + give * pulls, TOLERANCE * (abs(offsets) + size + floor)
        unbalanced = abs(x / 2.0 - wanted - pulls @ normals)
        unbalanced -= TOLERANCE * (abs(wanted) + pulls @ abs(normals))
        holds = (np.where(pulls > 0.0, abs(room), -room) <= near).all()
        error = np.append(unbalanced, moved + doubt).max()
        if holds and error <= ACCURACY * max(size, ACCURACY * floor):
            return u
    return None


def _step(curvature: Floats, aim: Floats, lines: Lines, pulls: Floats, floor: float) -> Any:
    """A quadratic program's x, its multipliers, and how far rounding may have moved x.

    The method is the dual active-set one of `socp.spatial`, from the multipliers `pulls`.
    """
    n, (offsets, normals, give) = len(aim), lines
    weights = np.append(np.ones(n), give**-0.5)  # The stiffest lines are then the first pivots.
    matrix = weights[:, None] * np.block([[curvature, -normals.T], [normals, np.diag(give)]])
    right, held = weights * np.append(aim, -offsets), np.append(np.ones(n, bool), pulls > 0.0)
    for _ in range(10 * len(held)):
        solution, inverse = np.zeros(len(held)), np.linalg.inv(matrix[held][:, held])
        for _ in range(2):  # The second turn takes out the rounding of the first.
            solution[held] += inverse @ (right - matrix @ solution)[held]
        x, target = solution[:n], solution[n:]
        if (target < 0.0).any():
            shares = np.where(target < 0.0, pulls / (pulls - target), math.inf)
            pulls = np.maximum(0.0, pulls + shares.min() * (target - pulls))
            held[n + shares.argmin()] = False
            continue
        short = -(offsets + normals @ x) - TOLERANCE / 8.0 * (abs(offsets) + abs(x).max() + floor)
        pulls, short[held[n:]] = target, 0.0
        if not short.max() > 0.0:
            terms = (abs(matrix) @ abs(solution))[held]
            return x, pulls, math.ulp(1.0) * (abs(inverse[:n]) @ terms).max()
        held[n + short.argmax()] = True
    return x, pulls, math.inf
