"""Soft rows, which may be missed at a price.

    minimise    |u - u0|² + sum of penalty slack²
    subject to  theta |c2| |u| <= c1 + c2 . u + slack  (soft rows),   the hard rows and the limits

The slack is in the cost and not in the sector, which the exact solver cannot express, so this goes
to Clarabel. Its answer is only a wish: it is then projected on the hard rows like any other.
"""

import math
from typing import Any

import numpy as np

from rtvcbf_gym.filters.program import nearest
from rtvcbf_gym.socp.general import run_clarabel
from rtvcbf_gym.socp.spatial_batch import Bounds, Rows
from rtvcbf_gym.socp.status import CORRECTED
from rtvcbf_gym.support.checks import Floats


def compromise(u0: Floats, hard: Rows, soft: Rows, penalty: Floats, bounds: Bounds) -> Floats:
    """`u0`, with the solution in place of each command whose projection would miss a soft row."""
    out, wishes, weights = nearest(u0, hard, bounds), u0.copy(), np.sqrt(penalty)
    soft = Rows(weights * soft.c1, weights[:, None] * soft.c2, soft.theta)
    misses = np.maximum(0.0, -soft.at(out[:, :-2]))
    reach = min(bounds.radius, math.hypot(*np.maximum(-bounds.low, bounds.high)))
    for i in np.flatnonzero((out[:, -1] <= CORRECTED) & misses.any(axis=1)):
        # A command that costs no more than the projection is no larger than this.
        size = min(reach, math.hypot(*u0[i]) + math.hypot(*(out[i, :-2] - u0[i]), *misses[i]))
        found = run_clarabel(_form(u0[i], hard.of([i]), soft.of([i]), bounds, size))
        if not isinstance(found, int):
            wishes[i] = size * found[: u0.shape[1]]
    return wishes


def _form(u0: Floats, hard: Rows, soft: Rows, bounds: Bounds, size: float) -> tuple[Any, ...]:
    """Clarabel's (P, q, A, b, cones) over (u, s, slack) / size, with |u| <= s.

    Half of |u|² is charged as s², which pins s to |u|.
    """
    import clarabel
    from scipy import sparse

    m, k = len(u0), len(soft.theta)
    axes = np.eye(m + 1 + k)

    def lines(rows: Rows) -> Floats:
        spread = -rows.theta * rows.lengths()[0]
        return np.column_stack([rows.c2[0], spread]) @ axes[: m + 1]

    normals = np.vstack([lines(soft) + axes[m + 1 :], lines(hard), axes[:m], -axes[: m + 1]])
    offsets = np.hstack([soft.c1[0], hard.c1[0], -bounds.low, bounds.high, bounds.radius]) / size
    lengths = np.linalg.norm(normals, axis=1)
    binds = (lengths > 0.0) & (offsets <= 2.0 * lengths)  # The others hold for all |u| <= size.
    normals, offsets = normals[binds] / lengths[binds, None], offsets[binds] / lengths[binds]
    return (
        sparse.csc_matrix(np.diag([0.5] * (m + 1) + [1.0] * k)),
        -u0 / size @ axes[:m],
        sparse.csc_matrix(-np.vstack([normals, axes[m], axes[:m]])),
        np.append(offsets, np.zeros(m + 1)),
        [clarabel.NonnegativeConeT(len(offsets)), clarabel.SecondOrderConeT(m + 1)],
    )
