"""Solves the cone program of one tick, with the exact solver for its number of inputs."""

import math
from typing import Any

from rtvcbf_gym.shield.records import Board, Kit
from rtvcbf_gym.shield.rows import Margins, row_count, write_rows
from rtvcbf_gym.socp.edge import nearest_on_edge
from rtvcbf_gym.socp.exact import ROUNDING, Solution, shortfall, solve_rows
from rtvcbf_gym.socp.spatial import solve_work
from rtvcbf_gym.socp.status import CORRECTED, INFEASIBLE_THRUST, PASSED, SOLVER_FAILED
from rtvcbf_gym.socp.working_set import clear, work_in
from rtvcbf_gym.support.jit import Vector, compiled, inlined
from rtvcbf_gym.support.lanes import lane_of, lanes_of, negate, some, where, with_lane
from rtvcbf_gym.support.vectors import (
    by_dimensions,
    dimensions_of,
    dot,
    into_ball,
    load,
    norm,
    perpendicular,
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

    # The solver works in units of the problem's size. Rows that the ball implies are left out.
    work, size, used = work_in(kit.numbers, kit.active), max(norm(u0), required), 1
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
def _is_feasible(on: Board, kit: Kit, u: Vector) -> bool:
    size = norm(u)
    meets = size <= on.world.max_thrust * (1.0 + ROUNDING)
    for i in range(row_count(on, kit)):
        meets &= shortfall(kit.rows[i], u, size) <= 0.0
    return meets


@inlined
def _onto_row(offset: float, normal: Vector, theta: float, u0: Vector, is_wanted: bool) -> Vector:
    """The nearest point of a row that `u0` breaks. It is in the plane of `u0` and the normal."""
    along = dot(normal, u0)
    if dimensions_of(u0) == 2:  # To the last bit as `solve_rows`, as the released episodes need.
        across = dot(perpendicular(normal), u0)
        side, across = scale(math.copysign(1.0, across), perpendicular(normal)), abs(across)
    else:
        side = u0 - scale(along, normal)
        side, across = unit(side), norm(side)
    x, y = nearest_on_edge(offset, theta, along, across, is_wanted)
    return scale(x, normal) + scale(y, side)


@inlined
def _by_one_row(on: Board, kit: Kit, u0: Vector) -> tuple[Vector, int]:
    """Most programs have one active row at most. For any other, the status is `SOLVER_FAILED`.

    The projection on one row solves the program if it meets the other rows and the ball too.
    """
    size, most, passes = norm(u0), 0.0, True
    offset, normal, theta = kit.rows[0].offset, kit.rows[0].normal, kit.rows[0].theta
    for i in range(row_count(on, kit)):
        row = kit.rows[i]
        missing = shortfall(row, u0, size)
        passes &= missing <= 0.0
        offset = where(missing > most, row.offset, offset)
        normal, most = where(missing > most, row.normal, normal), max(most, missing)
    u, status, is_wanted = u0, where(passes, PASSED, SOLVER_FAILED), on.live & negate(passes)
    if some(is_wanted):
        u = where(passes, u0, _onto_row(offset, normal, theta, u0, is_wanted))
        status = where(is_wanted & _is_feasible(on, kit, u), CORRECTED, status)
    return u, status


@compiled
def _in_full(on: Board, kit: Kit, margins: Margins, u0: Vector) -> tuple[Vector, int]:
    u, status, _ = _solve(u0, kit, row_count(on, kit), on.world.max_thrust)
    if status > CORRECTED and margins.wall + margins.debris != 0.0:
        write_rows(on, kit, Margins(0.0, 0.0))
        u, status = _by_one_row(on, kit, u0)
        if status > CORRECTED:
            u, status, _ = _solve(u0, kit, row_count(on, kit), on.world.max_thrust)
    return u, status


@inlined
def project(on: Board, kit: Kit, margins: Margins, u0: Vector) -> Solution:
    """Solve for a command within the thrust limit. The verdict is that of the paper's rows.

    Rows with margins are tried first. They are tighter than the paper's, so a solution to them
    shows that the paper's program is feasible too.
    """
    required_thrust = write_rows(on, kit, margins)
    u, status = _by_one_row(on, kit, u0)
    for lane in lanes_of(on.live & (status > CORRECTED)):
        one, its_status = _in_full(
            lane_of(on, lane), lane_of(kit, lane), lane_of(margins, lane), lane_of(u0, lane)
        )
        u, status = with_lane(u, lane, one), with_lane(status, lane, its_status)
    return Solution(u, status, required_thrust)
