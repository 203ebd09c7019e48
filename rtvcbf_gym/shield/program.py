"""The cone program of one tick: each constraint's rows at the estimate, and their solution.

minimise |u - u0|   subject to   theta |u| <= offset + normal . u  (each row),   |u| <= u_max
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

from rtvcbf_gym.constraints.records import Posing, Row
from rtvcbf_gym.constraints.table import write_rows
from rtvcbf_gym.physics.dynamics import Frame, drift
from rtvcbf_gym.physics.records import World
from rtvcbf_gym.shield.records import ShieldState
from rtvcbf_gym.shield.settings import TVCBF
from rtvcbf_gym.socp.edge import nearest_on_edge
from rtvcbf_gym.socp.exact import ROUNDING
from rtvcbf_gym.socp.spatial import solve_work
from rtvcbf_gym.socp.status import CORRECTED, INFEASIBLE_THRUST, PASSED
from rtvcbf_gym.socp.working_set import clear, work_in
from rtvcbf_gym.support.checks import Floats
from rtvcbf_gym.support.jit import compiled, inlined
from rtvcbf_gym.support.vectors import (
    ZERO,
    Vector,
    dot,
    into_ball,
    load,
    norm,
    perpendicular,
    read_vector,
    unit,
    write_vector,
)


class Solution(NamedTuple):
    u: Vector
    status: int
    required_thrust: float  # by the paper's rows (Theorem 3)


@inlined
def force_of(world: World, action: Vector) -> Vector:
    """The action times the full thrust, and scaled into the ball."""
    # First into the box, so that a huge action cannot overflow.
    shrink = 1.0 / max(1.0, abs(action.x), abs(action.y), abs(action.z))
    return world.max_thrust * into_ball(shrink * action, 1.0)


@inlined
def theta_of(shield: ShieldState) -> float:
    return 0.0 if shield.settings.mode == TVCBF else shield.settings.theta


@inlined
def pose(shield: ShieldState, standoff: float) -> tuple[int, float]:
    """Write the rows. Returns their number, and the thrust that the paper's rows require."""
    world, _, belief, _ = shield.known
    frame = Frame(belief.inverse_radius, belief.rate, belief.rate_change)
    free = drift(world, frame, load(belief.position), load(belief.velocity))
    count = write_rows(shield.known, Posing(shield.rows, shield.settings.alpha, free, standoff), 0)
    least = 0.0
    for i in range(count):
        least = min(least, shield.rows[i].plain_offset)
    return count, (0.0 - least) / (1.0 - theta_of(shield))


@inlined
def _most_broken(rows: Sequence[Row], theta: float, u: Vector) -> int:
    """The row that `u` breaks most, by more than rounding; or -1."""
    spread, worst, most = (theta - ROUNDING) * norm(u), -1, 0.0
    for i in range(len(rows)):
        missing = spread - rows[i].offset - dot(load(rows[i].normal), u)
        if not missing <= most:
            worst, most = i, missing
    return worst


@inlined
def _onto_row(world: World, row: Row, theta: float, u0: Vector) -> Vector:
    """The nearest point of a row that `u0` breaks. It is in the plane of `u0` and the normal."""
    normal = load(row.normal)
    along = dot(normal, u0)
    side = u0 - along * normal
    side, across = unit(side), norm(side)
    if world.dimensions == 2:  # `sideways` picks its side by the last bit of this.
        across = dot(perpendicular(normal), u0)
        side, across = math.copysign(1.0, across) * perpendicular(normal), abs(across)
    x, y = nearest_on_edge(row.offset, theta, along, across)
    return x * normal + y * side


@compiled
def _solve_in_full(
    world: World, rows: Sequence[Row], theta: float, u0: Vector, numbers: Floats, active: Any
) -> tuple[Vector, int]:
    """With no solution, the command is full thrust along the row that needs the most."""
    u_max, required, neediest = world.max_thrust, 0.0, ZERO
    for row in rows:
        if -row.offset > required * (1.0 - theta):
            required, neediest = -row.offset / (1.0 - theta), load(row.normal)
    if required > u_max * (1.0 + ROUNDING):
        return u_max * neediest, INFEASIBLE_THRUST

    # The solver works in units of the problem's size. Rows that the ball implies are left out.
    work, size, used, n = work_in(numbers, active), max(norm(u0), required), 1, world.dimensions
    clear(work.rows[0], n)
    work.rows[0, n], work.rows[0, n + 1] = -1.0, u_max / size
    for row in rows:
        if not row.offset >= (1.0 + theta) * u_max:
            write_vector(work.rows[used], 0, n, load(row.normal))
            work.rows[used, n], work.rows[used, n + 1] = -theta, row.offset / size
            used += 1
    write_vector(work.wanted, 0, n, 1.0 / size * u0)
    work.wanted[n] = 0.0
    status = solve_work(work, used, 1.0)
    if status > CORRECTED:
        return u_max * neediest, status
    return u0 if status == PASSED else into_ball(size * read_vector(work.x, 0, n), u_max), status


@inlined
def _solve(shield: ShieldState, count: int, u0: Vector) -> tuple[Vector, int]:
    """Most programs have one active row at most, and the projection on it meets the others."""
    world, rows, theta = shield.known.world, shield.rows[:count], theta_of(shield)
    worst = _most_broken(rows, theta, u0)
    if worst < 0:
        return u0, PASSED
    u = _onto_row(world, rows[worst], theta, u0)
    if norm(u) <= world.max_thrust * (1.0 + ROUNDING) and _most_broken(rows, theta, u) < 0:
        return u, CORRECTED
    return _solve_in_full(world, rows, theta, u0, shield.numbers, shield.active)


@compiled
def project(shield: ShieldState, standoff: float, u0: Vector) -> Solution:
    """Solve for a command within the thrust limit. The verdict is that of the paper's rows.

    Rows with a standoff are tried first. They are tighter than the paper's, so a solution to them
    shows that the paper's program is feasible too.
    """
    count, required_thrust = pose(shield, standoff)
    while True:
        u, status = _solve(shield, count, u0)
        if status <= CORRECTED or standoff == 0.0:
            return Solution(u, status, required_thrust)
        standoff = 0.0
        for i in range(count):
            shield.rows[i].offset = shield.rows[i].plain_offset
