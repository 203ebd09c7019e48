"""The solver for any number of inputs, with a box, and with the command itself verified.

`solve_work` is accurate to a share of |u|, which is too coarse for an input that is far smaller
than another. So its answer is clipped to the box and checked against each row's own terms. One that
fails is repaired: the rows are linearised about it, and the same solver finds the least step that
meets them. That problem is only as large as the miss, so each repair gains many digits.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from rtvcbf_gym.socp.exact import ROUNDING
from rtvcbf_gym.socp.rows import SAFE_MAGNITUDE, TOLERANCE, length_of, row_at
from rtvcbf_gym.socp.spatial import solve_work
from rtvcbf_gym.socp.status import CORRECTED, INFEASIBLE_JOINT, PASSED, SOLVER_FAILED
from rtvcbf_gym.socp.working_set import Work, buffers, clear
from rtvcbf_gym.support.checks import Floats
from rtvcbf_gym.support.jit import compiled, inlined

REPAIRS = 8  # Convergence is quadratic, so this is ample.
# A repair measures its step in the inputs as given, then as shares of the box, then by their effect
# on the rows.
AS_GIVEN, BY_BOX, BY_ROWS = range(3)
# Where those units differ by more than this, a claim that no command exists is tried again in them.
UNEVEN = 1e3


class Program(NamedTuple):
    """theta |u| <= offsets + normals . u,  low <= u <= high,  |u| <= u_max."""

    u0: Floats
    offsets: Floats  # A row whose offset is not finite is left out.
    normals: Floats
    theta: Floats
    low: Floats
    high: Floats
    u_max: float
    margin: float  # a share of its terms by which each row must be exceeded
    units: Floats  # scratch


def memory_for(inputs: int, rows: int) -> tuple[Any, ...]:
    """The two arrays of a `Work`, and a `Program`'s offsets, normals and units."""
    numbers, active = buffers(inputs, rows + 2 * inputs + 1)
    return numbers, active, np.empty(rows), np.empty((rows, inputs)), np.empty(inputs)


@compiled
def meets(program: Program, u: Floats) -> bool:
    """Whether `u`, which lies in the box, meets the ball and every row."""
    size = length_of(u)
    if not (size <= program.u_max * (1.0 + ROUNDING) and size < math.inf):
        return False
    for i in range(len(program.offsets)):
        if math.isfinite(program.offsets[i]):
            spread = program.theta[i] * size
            value, terms = row_at(program.offsets[i], program.normals[i], spread, u)
            if not value >= (program.margin - TOLERANCE) * terms:
                return False
    return True


@compiled
def place(u: Floats, source: Floats, factor: float, low: Floats, high: Floats) -> None:
    """Set `u` to `factor * source`, clipped to the box."""
    for j in range(len(u)):
        u[j] = min(high[j], max(low[j], factor * source[j]))


@inlined
def _put_face(work: Work, count: int, axis: int, sign: float, offset: float) -> int:
    if offset == math.inf:
        return count
    row = work.rows[count]
    clear(row, len(row))
    row[axis], row[len(row) - 1] = sign, offset
    return count + 1


@inlined
def _need(work: Work, count: int) -> float:
    """The largest command that one of the first `count` rows requires."""
    m, need = len(work.basis) - 1, 0.0
    for i in range(count):
        if work.rows[i, m + 1] < 0.0:
            need = max(need, -work.rows[i, m + 1] / (1.0 + work.rows[i, m]))
    return need


@compiled
def _solve_once(work: Work, program: Program, u: Floats) -> int:
    """Solve in units of the problem's size, so that no power overflows."""
    m, count, corner = len(u), 0, 0.0
    for i in range(len(program.offsets)):
        if math.isfinite(program.offsets[i]):
            row = work.rows[count]
            for j in range(m):
                row[j] = program.normals[i, j]
            row[m], row[m + 1] = -program.theta[i], program.offsets[i]
            count += 1
    for j in range(m):
        count = _put_face(work, count, j, 1.0, -program.low[j])
        count = _put_face(work, count, j, -1.0, program.high[j])
        corner += max(-program.low[j], program.high[j])
    need, wanted = _need(work, count), length_of(program.u0)
    if need > program.u_max * (1.0 + ROUNDING):
        return INFEASIBLE_JOINT
    count = _put_face(work, count, m, -1.0, program.u_max)
    size = max(min(wanted, min(program.u_max, corner)), need)
    place(u, program.u0, 1.0, program.low, program.high)
    if size == 0.0:
        return PASSED
    unit = max(size, wanted / SAFE_MAGNITUDE)  # So far out, only the command's direction counts.
    for j in range(m):
        work.wanted[j] = program.u0[j] / unit
    work.wanted[m] = 0.0
    for i in range(count):
        work.rows[i, m + 1] /= size
    status = solve_work(work, count, 1.0)
    if status == CORRECTED:
        factor = min(size, program.u_max / length_of(work.x[:m]))
        place(u, work.x, factor, program.low, program.high)
    return status


@compiled
def _choose_units(program: Program, kind: int) -> float:
    """Set `units`, and return the ratio of the largest to the least."""
    least, most = math.inf, 0.0
    for j in range(len(program.units)):
        unit, effect = 1.0, 0.0
        if kind == BY_BOX:
            unit = program.high[j] - program.low[j]
        if kind == BY_ROWS or unit == math.inf:
            for i in range(len(program.offsets)):
                effect = max(effect, abs(program.normals[i, j]))
            unit = 1.0 / effect if effect > 1.0 / SAFE_MAGNITUDE else 1.0
        program.units[j], least, most = unit, min(least, unit), max(most, unit)
    return most / least


@compiled
def _step(work: Work, program: Program, u: Floats) -> bool:
    """Move `u` by the least step that meets the rows and the ball, linearised about it."""
    m, count, size, units = len(u), 0, length_of(u), program.units
    rows, aim = len(program.offsets), 2.0 * program.margin - TOLERANCE / 8.0
    for i in range(rows + 1):
        row = work.rows[count]
        if i < rows:
            theta = program.theta[i]
            value, terms = row_at(program.offsets[i], program.normals[i], theta * size, u)
            value -= aim * terms
        else:
            theta, value = 1.0, program.u_max * (1.0 + ROUNDING / 8.0) - size
        for j in range(m):
            along = program.normals[i, j] if i < rows else 0.0
            row[j] = units[j] * (along - (theta * u[j] / size if size > 0.0 else 0.0))
        length = length_of(row[:m])
        if math.isfinite(value) and length > 0.0:
            for j in range(m):
                row[j] /= length
            row[m], row[m + 1] = 0.0, value / length
            count += 1
    for j in range(m):
        count = _put_face(work, count, j, 1.0, (u[j] - program.low[j]) / units[j])
        count = _put_face(work, count, j, -1.0, (program.high[j] - u[j]) / units[j])
    need = _need(work, count)
    if not 0.0 < need < math.inf:
        return False
    for i in range(count):
        work.rows[i, m + 1] /= need
    clear(work.wanted, m + 1)
    if solve_work(work, count, 1.0) != CORRECTED:
        return False
    for j in range(m):
        u[j] += need * units[j] * work.x[j]
    place(u, u, 1.0, program.low, program.high)
    return True


@compiled
def solve_verified(work: Work, program: Program, u: Floats, guessed: bool) -> int:
    """Set `u` to the solution. With `guessed`, it holds another solver's answer to start from.

    The status is PASSED or CORRECTED only if `meets` holds. Otherwise `u` means nothing.
    """
    status = CORRECTED if guessed else _solve_once(work, program, u)
    place(u, u, 1.0, program.low, program.high)
    found = status <= CORRECTED and meets(program, u)
    for kind in range(BY_ROWS + 1):
        if found:
            break
        if _choose_units(program, kind) < UNEVEN and status == INFEASIBLE_JOINT:
            continue
        if status > CORRECTED:
            place(u, program.u0, 1.0, program.low, program.high)
        for _ in range(REPAIRS):
            moved = _step(work, program, u)
            found = meets(program, u)
            if found or not moved:
                break
    if not found:  # At the tip of a cone no linearisation helps, but the least command may do.
        place(u, program.u0, 0.0, program.low, program.high)
        if not meets(program, u):
            return INFEASIBLE_JOINT if status == INFEASIBLE_JOINT else SOLVER_FAILED
    for j in range(len(u)):
        if u[j] != program.u0[j]:
            return CORRECTED
    return PASSED
