"""The program for any number of inputs, through an interior-point solver.

This module normalises the problem, checks Theorems 2 and 3, and verifies what the solver returns.
`solve_clarabel` and `solve_cvxpy` only state the problem.
"""

import functools
import math
import os
import threading
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from rtvcbf_gym.socp.exact import ROUNDING
from rtvcbf_gym.socp.status import (
    CORRECTED,
    INFEASIBLE_JOINT,
    INFEASIBLE_THRUST,
    PASSED,
    SOLVER_FAILED,
)
from rtvcbf_gym.support.checks import Floats

# An interior-point answer counts as feasible within this share of the problem's size.
RESIDUAL = 1e-8
# Clarabel's u is accurate to about the root of its duality gap, so the gap is driven very low.
TIGHT = {"tol_gap_abs": 1e-13, "tol_gap_rel": 1e-13, "tol_feas": 1e-12}
CAUTIOUS = {"max_step_fraction": 0.8, "static_regularization_constant": 1e-12}
# Pushed past its reach Clarabel stalls, and says "almost solved" if it met the reduced tolerances.
# Each attempt asks for less, and the last for Clarabel's usual accuracy.
ATTEMPTS = [
    TIGHT | steps | {f"reduced_{name}": least for name in TIGHT}
    for least in (1e-11, 1e-8)
    for steps in ({}, CAUTIOUS)
] + [{prefix + name: 1e-8 for name in TIGHT for prefix in ("", "reduced_")}]
# Rows that only bind at this multiple of the problem's size spoil its conditioning. They are left
# out at first, and the answer is checked against them like any other row.
DISTANT = 1e4


class Problem(NamedTuple):
    """`theta |u| <= offsets + normals @ u`, with unit normals, and `|u| <= u_max`."""

    u0: Floats
    offsets: Floats
    normals: Floats
    theta: Floats
    u_max: float

    def shortfalls(self, u: Floats) -> Floats:
        return self.theta * np.linalg.norm(u) - self.offsets - self.normals @ u


# A back end returns u, or the status that says why it has none.
Backend = Callable[[Problem], Floats | int]


def solve_general(
    backend: Backend, u0: Floats, c1: Floats, c2: Floats, theta: Floats, u_max: float
) -> tuple[Floats, float, int]:
    """One problem's command, required thrust and status."""
    lengths = np.hypot.reduce(c2, axis=1, initial=0.0)
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        offsets = c1 / lengths
    live = np.isfinite(offsets)
    problem = Problem(u0, offsets[live], c2[live] / lengths[live, None], theta[live], u_max)
    needs = -problem.offsets / (1.0 - problem.theta)
    required = max(0.0, float(needs.max(initial=0.0)))
    wanted = math.hypot(*u0)
    nearest = u0 * (u_max / wanted) if wanted > u_max * (1.0 + ROUNDING) else u0

    answer: Floats | int
    if required > u_max * (1.0 + ROUNDING):
        answer = INFEASIBLE_THRUST
    elif (problem.shortfalls(nearest) <= ROUNDING * min(wanted, u_max)).all():
        answer = nearest
    else:
        answer = _solve_verified(backend, problem, max(min(wanted, u_max), required))

    if not isinstance(answer, int):
        u, status = answer, PASSED if answer is u0 else CORRECTED
    elif required > 0.0:
        u = problem.normals[needs.argmax()] * (u_max if u_max < math.inf else required)
        status = answer
    else:  # No row needs thrust, so coasting meets them all, whatever the solver said.
        u, status = np.zeros_like(u0), SOLVER_FAILED
    if (offsets == -math.inf).any():
        return u, math.inf, INFEASIBLE_THRUST
    return u, required, status


def meets_each_row(u: Floats, c1: Floats, c2: Floats, theta: Floats) -> bool:
    """To a share of the row's own terms, which may be far smaller than the problem."""
    with np.errstate(all="ignore"):
        spread = theta * np.hypot.reduce(c2, axis=1, initial=0.0) * math.hypot(*u)
        terms = abs(c1) + abs(c2) @ abs(u) + spread
        return bool((c1 + c2 @ u - spread >= -RESIDUAL * terms).all())


def _solve_verified(backend: Backend, problem: Problem, size: float) -> Floats | int:
    u0, offsets, normals, theta, u_max = problem
    for reach in (DISTANT * size, math.inf):
        kept = offsets <= reach
        limit = u_max / size if u_max <= reach else math.inf
        answer = backend(
            Problem(u0 / size, offsets[kept] / size, normals[kept], theta[kept], limit)
        )
        if isinstance(answer, int):
            return answer
        u = answer * size
        length = float(np.linalg.norm(u))
        if length > u_max:
            u, length = u * (u_max / length), u_max
        if (problem.shortfalls(u) <= RESIDUAL * max(size, length)).all():
            return u
    return SOLVER_FAILED


def clarabel_form(problem: Problem) -> tuple[Any, ...]:
    """Clarabel's (P, q, A, b, cones) over (u, t): |u| <= t, theta t <= row, t <= u_max."""
    import clarabel
    from scipy import sparse

    inputs = len(problem.u0)
    linear = np.column_stack([-problem.normals, problem.theta])
    bounds = problem.offsets
    if problem.u_max < math.inf:
        linear = np.vstack([linear, np.eye(inputs + 1)[-1]])
        bounds = np.append(bounds, problem.u_max)
    cone = -np.roll(np.eye(inputs + 1), 1, axis=0)
    # With neither a ball nor a sector t has no upper bound, so it gets a cost that pins it to zero.
    unused = problem.u_max == math.inf and not problem.theta.any()
    if unused:
        cone[1:] = 0.0
    return (
        sparse.csc_matrix(np.diag([1.0] * inputs + [float(unused)])),
        np.append(-problem.u0, 0.0),
        sparse.csc_matrix(np.vstack([linear, cone])),
        np.concatenate([bounds, np.zeros(inputs + 1)]),
        [clarabel.NonnegativeConeT(len(bounds)), clarabel.SecondOrderConeT(inputs + 1)],
    )


def solve_clarabel(problem: Problem) -> Floats | int:
    import clarabel

    form = clarabel_form(problem)
    for attempt in ATTEMPTS:
        settings = clarabel.DefaultSettings()
        settings.verbose = False
        for name, value in attempt.items():
            setattr(settings, name, value)
        solution = clarabel.DefaultSolver(*form, settings).solve()
        verdict = str(solution.status)
        if verdict == "PrimalInfeasible":
            return INFEASIBLE_JOINT
        if verdict in ("Solved", "AlmostSolved"):
            return np.array(solution.x[:-1])
    return SOLVER_FAILED


@functools.lru_cache(maxsize=32)
def cvxpy_form(inputs: int, rows: int, limited: bool) -> Any:
    """The paper's rotated-cone program, with its data as parameters."""
    import cvxpy as cp

    u, q = cp.Variable(inputs, name="u"), cp.Variable(name="q")
    u0 = cp.Parameter(inputs, name="u0")
    c1 = cp.Parameter(rows, name="offsets")
    c2 = cp.Parameter((rows, inputs), name="normals")
    theta = cp.Parameter(rows, nonneg=True, name="theta")  # Times |c2|, which is 1 here.
    constraints = [
        theta * cp.norm(u) <= c1 + c2 @ u,
        cp.norm(cp.hstack([math.sqrt(2.0) * u, q - 1])) <= q + 1,
    ]
    if limited:
        constraints.append(cp.norm(u) <= cp.Parameter(nonneg=True, name="u_max"))
    return cp.Problem(cp.Minimize(q - u0 @ u), constraints)


# A cached program holds one problem's data, and cvxpy keeps global state while it compiles one.
_CVXPY_TURN = threading.Lock()
if hasattr(os, "register_at_fork"):  # A child must not inherit it locked.
    os.register_at_fork(
        before=_CVXPY_TURN.acquire,
        after_in_parent=_CVXPY_TURN.release,
        after_in_child=_CVXPY_TURN.release,
    )


def solve_cvxpy(problem: Problem) -> Floats | int:
    with _CVXPY_TURN:
        return _solve_cvxpy(problem)


def _solve_cvxpy(problem: Problem) -> Floats | int:
    import warnings

    import cvxpy as cp

    rows, inputs = problem.normals.shape
    program = cvxpy_form(inputs, rows, problem.u_max < math.inf)
    for name, parameter in program.param_dict.items():
        parameter.value = getattr(problem, name)
    for attempt in ATTEMPTS:
        try:
            with warnings.catch_warnings():  # "Inaccurate" still meets the reduced tolerances.
                warnings.filterwarnings("ignore", "Solution may be inaccurate")
                program.solve(solver=cp.CLARABEL, warm_start=False, **attempt)
        except cp.SolverError:
            continue
        if program.status == cp.INFEASIBLE:
            return INFEASIBLE_JOINT
        if program.status in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
            return np.array(program.var_dict["u"].value)
    return SOLVER_FAILED
