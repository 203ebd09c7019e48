"""Solves the cone program of one tick, with the exact solver for its number of inputs."""

import math
from typing import Any

from rtvcbf_gym.shield.records import Board, Kit
from rtvcbf_gym.shield.rows import Margins, write_rows
from rtvcbf_gym.socp.exact import ROUNDING, Solution, nearest_on_edge, solve_rows
from rtvcbf_gym.socp.spatial import solve_work
from rtvcbf_gym.socp.status import CORRECTED, INFEASIBLE_THRUST, PASSED
from rtvcbf_gym.socp.working_set import clear, work_in
from rtvcbf_gym.support.jit import Vector, inlined
from rtvcbf_gym.support.vectors import (
    by_dimensions,
    dot,
    into_ball,
    load,
    norm,
    scale,
    store,
    unit,
    zero,
)


def _in_the_plane(u0: Vector, kit: Kit, count: int, u_max: float) -> Solution:
    return solve_rows(kit.rows[:count], u0, u_max)


def _in_space(u0: Vector, kit: Kit, count: int, u_max: float) -> Solution:
    """As `solve_rows`, for a `u0` in the ball."""
    required, neediest = 0.0, zero(u0)
    for i in range(count):
        row = kit.rows[i]
        if -row.offset > required * (1.0 - row.theta):
            required, neediest = -row.offset / (1.0 - row.theta), row.normal
    if required > u_max * (1.0 + ROUNDING):
        return Solution(scale(u_max, neediest), INFEASIBLE_THRUST, required)

    # Most often one row settles it, in the plane of its normal and the command.
    worst, most, length = kit.rows[0], -math.inf, norm(u0)
    for row in kit.rows[:count]:
        shortfall = row.theta * length - row.offset - dot(row.normal, u0)
        if shortfall > most:
            worst, most = row, shortfall
    along = dot(worst.normal, u0)
    side = u0 - scale(along, worst.normal)
    point = nearest_on_edge(worst.offset, worst.theta, along, norm(side))
    u = scale(point.real, worst.normal) + scale(point.imag, unit(side))
    if norm(u) <= u_max and _meets_rows(kit, count, u):
        return Solution(u, CORRECTED, required)

    # The solver works in units of the problem's size. Rows that the ball implies are left out.
    work, size, used = work_in(kit.numbers, kit.active), max(length, required), 1
    clear(work.rows[0], 3)
    work.rows[0, 3], work.rows[0, 4] = -1.0, u_max / size
    for i in range(count):
        row = kit.rows[i]
        if not row.offset >= (1.0 + row.theta) * u_max:
            store(row.normal, work.rows[used], 0)
            work.rows[used, 3], work.rows[used, 4] = -row.theta, row.offset / size
            used += 1
    store(scale(1.0 / size, u0), work.wanted, 0)
    work.wanted[3] = 0.0
    status = solve_work(work, used, 1.0)
    if status > CORRECTED:
        return Solution(scale(u_max, neediest), status, required)
    u = into_ball(scale(size, load(u0, work.x, 0)), u_max)
    return Solution(u0 if status == PASSED else u, status, required)


_solve: Any = by_dimensions(_in_the_plane, _in_space)


@inlined
def _meets_rows(kit: Kit, count: int, u: Vector) -> bool:
    size, meets = norm(u), True
    for row in kit.rows[:count]:
        meets &= (row.theta - ROUNDING) * size <= row.offset + dot(row.normal, u)
    return meets


@inlined
def project(on: Board, kit: Kit, margins: Margins, u0: Vector) -> Solution:
    """Solve for a command within the thrust limit. The verdict is that of the paper's rows.

    Rows with margins are tried first. They are tighter than the paper's, so a solution to them
    shows that the paper's program is feasible too.
    """
    while True:
        written = write_rows(on, kit, margins)
        if _meets_rows(kit, written.rows, u0):
            return Solution(u0, PASSED, written.required_thrust)
        solution = _solve(u0, kit, written.rows, on.world.max_thrust)
        if solution.status <= CORRECTED or margins.wall + margins.debris == 0.0:
            return Solution(solution.u, solution.status, written.required_thrust)
        margins = Margins(0.0, 0.0)
