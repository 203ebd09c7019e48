"""The robust barrier projection.

minimise    |u - u0|
subject to  theta |c2[i]| |u| <= c1[i] + c2[i] . u    for each row i
            |u| <= u_max
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from rtvcbf_gym.socp.batch import solve_batch
from rtvcbf_gym.socp.exact import Row
from rtvcbf_gym.socp.general import meets_each_row, solve_clarabel, solve_cvxpy, solve_general
from rtvcbf_gym.socp.spatial_batch import Bounds, Rows, solve_spatial
from rtvcbf_gym.socp.status import CORRECTED, SOLVER_FAILED, STATUS_NAMES
from rtvcbf_gym.support.checks import (
    Floats,
    InputError,
    as_floats,
    check_finite,
    check_name,
    check_positive,
    check_theta,
)
from rtvcbf_gym.support.jit import records
from rtvcbf_gym.support.threads import run_split

SOLVERS = ("auto", "clarabel", "cvxpy")
# Handing work to a thread costs about as much as this many solves.
GRAIN = 2048
_NAMES = np.array(STATUS_NAMES)


class Projection(NamedTuple):
    """What `project` found. For a batch, each field has a leading batch axis."""

    u: Floats
    """The nearest command that meets every row or, if there is none, the emergency command."""
    feasible: Any
    """Whether `u` was checked to meet every row and the limit."""
    status: Any
    """`passed`, `corrected`, `infeasible_joint`, `infeasible_thrust` or `solver_failed`."""
    required_thrust: Any
    """The least `u_max` with which each row, taken alone, can be met (Theorem 3)."""


def project(
    u0: ArrayLike,
    c1: ArrayLike,
    c2: ArrayLike,
    theta: float,
    u_max: float | None = None,
    solver: str = "auto",
) -> Projection:
    """Return the command nearest to `u0` that meets every barrier row for any error in the sector.

    Args:
        u0: The desired command, of shape (m,) or (n, m).
        c1: The rows' constant terms, (k,) or (n, k).
        c2: The rows' input terms, (k, m) or (n, k, m).
        theta: The sector bound, in [0, 1): the input error obeys |w| <= theta |u|.
        u_max: The radius of the input ball, or None for no limit.
        solver: `auto` (compiled and exact), `clarabel` or `cvxpy`.

    When no command exists, `u` is full thrust along `c2` of the row that needs the most thrust.
    """
    theta = check_theta(theta)
    limit = math.inf if u_max is None or u_max == math.inf else check_positive(u_max, "u_max")
    wanted, c1, c2 = as_floats(u0, "u0"), as_floats(c1, "c1"), as_floats(c2, "c2")
    single = wanted.ndim == 1 and c1.ndim == 1 and c2.ndim <= 2
    if single and len(wanted) and c2.shape == (len(c1), len(wanted)):
        wanted, c1, c2 = wanted[None], c1[None], c2[None]
    else:
        wanted, c1, c2 = _broadcast(wanted, c1, c2)
    thetas = np.empty(c1.shape[1])
    thetas.fill(theta)
    return unpack(solve(wanted, c1, c2, thetas, limit, solver), single)


def solve(u0: Floats, c1: Floats, c2: Floats, theta: Floats, u_max: float, solver: str) -> Floats:
    """Solve a batch into rows of `[u, required thrust, status code]`.

    The arrays are contiguous float64 with a batch axis. `theta` has one value a row: the sector
    bound, or 0 for a plain half-plane.
    """
    check_name(solver, SOLVERS, "solver")
    count, inputs = u0.shape
    out = np.empty((count, inputs + 2))
    left: Any = range(count)
    if solver == "auto":
        # One compiled signature: Numba would compile again for read-only arrays.
        if not (u0.flags.writeable and c1.flags.writeable and c2.flags.writeable):
            u0, c1, c2 = u0.copy(), c1.copy(), c2.copy()
        if inputs <= 2:
            rows = records(Row, *c1.shape)
            run_split(solve_batch, count, GRAIN, u0, c1, c2, theta, u_max, rows, out)
        else:
            bounds = Bounds.ball(inputs, u_max)
            run_split(solve_spatial, count, GRAIN, u0, Rows(c1, c2, theta), bounds, False, out)
        if out[0, -1] != SOLVER_FAILED if count == 1 else (out[:, -1] != SOLVER_FAILED).all():
            return out
        left = np.flatnonzero(out[:, -1] == SOLVER_FAILED)
    _refuse_non_finite(u0, c1, c2)
    backend = solve_cvxpy if solver == "cvxpy" else solve_clarabel

    def verify(i: int, guessed: bool) -> None:
        rows, bounds = Rows(c1[[i]], c2[[i]], theta.copy()), Bounds.ball(inputs, u_max)
        solve_spatial(0, 1, u0[[i]], rows, bounds, guessed, out[i : i + 1])

    for i in left:
        if solver == "auto" and inputs <= 2:
            verify(i, False)
            if out[i, -1] != SOLVER_FAILED:
                continue
        u, out[i, -2], out[i, -1] = solve_general(backend, u0[i], c1[i], c2[i], theta, u_max)
        out[i, :-2] = u
        if out[i, -1] <= CORRECTED and not meets_each_row(u, c1[i], c2[i], theta):
            verify(i, True)
    return out


def unpack(out: Floats, single: bool, names: Any = _NAMES) -> Projection:
    """Name the columns that `solve` returns, without the batch axis if `single`."""
    if single:
        code = int(out.item(-1))
        return Projection(out[0, :-2], code <= CORRECTED, names.item(code), out.item(-2))
    codes = out[:, -1].astype(np.intp)
    return Projection(out[:, :-2].copy(), codes <= CORRECTED, names[codes], out[:, -2].copy())


def _refuse_non_finite(u0: Floats, c1: Floats, c2: Floats) -> None:
    for name, array in (("u0", u0), ("c1", c1), ("c2", c2)):
        check_finite(array[0] if len(array) == 1 else array, name)
    with np.errstate(over="ignore"):
        check_finite(np.hypot.reduce(c2, axis=2, initial=0.0), "|c2|")


def _broadcast(u0: Floats, c1: Floats, c2: Floats) -> tuple[Floats, Floats, Floats]:
    error = InputError(
        "u0, c1 and c2 must have shapes (m,), (k,) and (k, m) with m >= 1, each with or without "
        f"the same leading batch axis; got {u0.shape}, {c1.shape} and {c2.shape}"
    )
    if u0.ndim not in (1, 2) or c1.ndim not in (1, 2) or u0.shape[-1] == 0:
        raise error
    inputs, rows = u0.shape[-1], c1.shape[-1]
    if rows == 0 and c2.shape == c1.shape:  # `[]` is a natural way to write no rows.
        c2 = c2.reshape(*c1.shape, inputs)
    sizes = {len(array) for array, axes in ((u0, 2), (c1, 2), (c2, 3)) if array.ndim == axes}
    if c2.ndim > 3 or c2.shape[-2:] != (rows, inputs) or len(sizes) > 1:
        raise error
    count = sizes.pop() if sizes else 1
    u0, c1, c2 = (
        array if array.ndim == axes else np.repeat(array[None], count, axis=0)
        for array, axes in ((u0, 2), (c1, 2), (c2, 3))
    )
    return u0, c1, c2
