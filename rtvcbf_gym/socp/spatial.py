"""The exact solver for any number of inputs.

    minimise |u - u0|   subject to   theta |u| <= offset + normal . u  (each row),   |u| <= u_max

With a variable s >= |u| in place of |u|, the rows and the ball are half-spaces, and the cost is
s²/2 - u0 . u. The solver is a dual active-set method, like Lawson and Hanson's for least squares.
It adds the most violated row to a working set, finds in closed form the best point at which the
working rows are equalities, and moves the multipliers toward that point's. A row whose multiplier
reaches zero on the way is dropped. The dual cost rises at each move, so no working set recurs.

An answer is checked against every row, and a claim that there is none against its multipliers.
"""

import math

from rtvcbf_gym.socp.exact import ROUNDING
from rtvcbf_gym.socp.status import CORRECTED, INFEASIBLE_JOINT, PASSED, SOLVER_FAILED
from rtvcbf_gym.socp.working_set import (
    Work,
    add_to,
    clear,
    factor_row,
    inner,
    solve_equalities,
)
from rtvcbf_gym.support.jit import compiled, inlined

# Each row is eased by this share of the problem's size. A feasible set that is a single point, such
# as the origin, then has an inside, so that multipliers exist.
EASING = 1e-14
# A proof of infeasibility may be out by this share: it rules out all but absurdly large commands.
PROOF_ROUNDING = 1e-10
MOVES_A_ROW = 10  # Far more than it takes, unless rounding makes it cycle.


@inlined
def _most_violated(work: Work, rows: int, size: float) -> int:
    """The row that `x` breaks most, by more than rounding; -1 if none."""
    m = len(work.basis) - 1
    length = math.sqrt(inner(work.x, work.x, m))
    worst, most = -1, ROUNDING * length + EASING * size
    for i in range(rows):
        row = work.rows[i]
        shortfall = -(inner(row, work.x, m) + row[m] * length + row[m + 1])
        if not shortfall <= most:
            worst, most = i, shortfall
    return worst


@inlined
def _first_to_vanish(work: Work, count: int, bounded: bool) -> int:
    """Move the multipliers to `target`, or along it, until one reaches zero. -1 if none does."""
    weights, target = work.weights, work.target
    first, step = -1, 1.0 if bounded else math.inf
    if bounded:
        add_to(target, -1.0, weights, count)
    for i in range(count):
        if target[i] < 0.0 and weights[i] < -step * target[i]:
            first, step = i, -weights[i] / target[i]
    if step < math.inf:
        for i in range(count):
            weights[i] = max(0.0, weights[i] + step * target[i])
    return first


@inlined
def _proves_infeasible(work: Work, count: int) -> bool:
    """Whether the mix `target` of the working rows is a row that no command meets."""
    m, mix, total = len(work.basis) - 1, work.scratch, 0.0
    clear(mix, m + 2)
    for i in range(count):
        add_to(mix, max(0.0, work.target[i]), work.rows[work.active[i]], m + 2)
        total += max(0.0, work.target[i])
    return mix[m + 1] < 0.0 and math.sqrt(inner(mix, mix, m)) + mix[m] <= PROOF_ROUNDING * total


@compiled
def solve_work(work: Work, rows: int, size: float) -> int:
    """Solve for `wanted` and the first `rows` rows, of which the ball is one. The answer is in `x`.

    `size` is the larger of the thrust that the rows require, and of `wanted` within the ball.
    """
    n = len(work.basis)
    for i in range(n):
        clear(work.basis[i], n)
        work.basis[i, i], work.x[i] = 1.0, work.wanted[i]
    if _most_violated(work, rows, 0.0) < 0:
        return PASSED
    for i in range(rows):
        eased = work.rows[i, n] + EASING * size
        work.rows[i, n] = eased if eased != 0.0 else EASING * size

    count, factored, settled = 0, 0, True
    for _ in range(MOVES_A_ROW * (rows + n)):
        if settled:
            worst = _most_violated(work, rows, size)
            if worst < 0:
                return CORRECTED
            work.active[count], work.weights[count] = worst, 0.0
            count += 1
        clear(work.target, count)
        while factored < count and factor_row(work, factored):
            factored += 1
        bounded = factored == count and solve_equalities(work, count)
        if not bounded and _proves_infeasible(work, count):
            return INFEASIBLE_JOINT
        dropped = _first_to_vanish(work, count, bounded)
        settled = dropped < 0
        if settled and not bounded:
            break
        if not settled:
            count, factored = count - 1, min(factored, dropped)
            for i in range(dropped, count):
                work.active[i], work.weights[i] = work.active[i + 1], work.weights[i + 1]
    return SOLVER_FAILED
