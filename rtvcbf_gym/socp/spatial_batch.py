"""The solver for any number of inputs, on a batch of problems in the paper's form, (c1, c2)."""

import math
from typing import Any, NamedTuple

from rtvcbf_gym.socp.batch import SAFE_MAGNITUDE
from rtvcbf_gym.socp.exact import ROUNDING
from rtvcbf_gym.socp.spatial import solve_work
from rtvcbf_gym.socp.status import CORRECTED, INFEASIBLE_THRUST, PASSED, SOLVER_FAILED
from rtvcbf_gym.socp.working_set import Work, buffers, clear, work_in
from rtvcbf_gym.support.checks import Floats
from rtvcbf_gym.support.jit import compiled, inlined, kernel


class _Loaded(NamedTuple):
    rows: int  # those that can bind
    required: float  # Theorem 3
    neediest: int
    hopeless: bool  # The input cannot move a row that is broken.
    finite: bool


@inlined
def _length(vector: Floats) -> float:
    """With no overflow, and not finite if any value is not."""
    largest, total = 0.0, 0.0
    for value in vector:
        largest = max(largest, abs(value))
    scale = largest if largest > 0.0 else 1.0
    for value in vector:
        total += (value / scale) ** 2
    return scale * math.sqrt(total)


@inlined
def _load_rows(work: Work, c1: Floats, c2: Floats, theta: Floats) -> _Loaded:
    m, count, required, neediest, hopeless, finite = c2.shape[1], 0, 0.0, 0, False, True
    for i in range(len(c1)):
        length, row = _length(c2[i]), work.rows[count]
        finite = finite and math.isfinite(c1[i]) and math.isfinite(length)
        offset = c1[i] / length if length > 0.0 else (math.inf if c1[i] >= 0.0 else -math.inf)
        if math.isfinite(offset):
            for j in range(m):
                row[j] = c2[i, j] / length
            row[m], row[m + 1] = -theta[i], offset
            if -offset > required * (1.0 - theta[i]):
                required, neediest = -offset / (1.0 - theta[i]), count
            count += 1
        elif offset < 0.0:
            hopeless = True
    return _Loaded(count, required, neediest, hopeless, finite)


@compiled
def _solve_loaded(work: Work, loaded: _Loaded, u0: Floats, u_max: float, out: Floats) -> int:
    """Solve in units of the problem's size, so that no power overflows. `out` gets a correction."""
    m, rows, wanted = len(u0), loaded.rows, _length(u0)
    size = max(min(wanted, u_max), loaded.required)
    if size == 0.0:
        return PASSED
    # So far outside the ball, only the command's direction counts.
    unit = max(size, wanted / SAFE_MAGNITUDE)
    for j in range(m):
        work.wanted[j] = u0[j] / unit
    work.wanted[m] = 0.0
    if u_max < math.inf:
        clear(work.rows[rows], m)
        work.rows[rows, m], work.rows[rows, m + 1] = -1.0, u_max
        rows += 1
    for i in range(rows):
        work.rows[i, m + 1] /= size
    status = solve_work(work, rows, 1.0)
    if status == CORRECTED:
        factor = min(size, u_max / _length(work.x[:m])) if _length(work.x[:m]) > 0.0 else 0.0
        for j in range(m):
            out[j] = factor * work.x[j]
    return status


@kernel("socp")
def _solve_part(
    u0: Floats, c1: Floats, c2: Floats, theta: Floats, u_max: float, memory: Any, out: Floats
) -> None:
    work, m = work_in(memory[0], memory[1]), u0.shape[1]
    for i in range(len(u0)):
        loaded, answer = _load_rows(work, c1[i], c2[i], theta), out[i]
        for j in range(m):
            answer[j] = u0[i, j]
        if not (loaded.finite and math.isfinite(_length(u0[i]))):
            answer[m + 1] = SOLVER_FAILED
            continue
        status = INFEASIBLE_THRUST
        if loaded.required <= u_max * (1.0 + ROUNDING):
            status = _solve_loaded(work, loaded, u0[i], u_max, answer)
        if status > CORRECTED:
            effort = u_max if u_max < math.inf else loaded.required
            for j in range(m):
                answer[j] = effort * work.rows[loaded.neediest, j]
        answer[m] = math.inf if loaded.hopeless else loaded.required
        answer[m + 1] = INFEASIBLE_THRUST if loaded.hopeless and status < SOLVER_FAILED else status


def solve_spatial(
    first: int, last: int, u0: Floats, c1: Floats, c2: Floats, theta: Floats, u_max: float, out: Any
) -> None:
    """Write `[u, required thrust, status]` to `out`. With SOLVER_FAILED, the rest means nothing."""
    memory, part = buffers(u0.shape[1], c1.shape[1] + 1), slice(first, last)
    _solve_part(u0[part], c1[part], c2[part], theta, u_max, memory, out[part])
