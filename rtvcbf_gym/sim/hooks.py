"""A step whose ticks pass through Python: for a callable perturbation or an outside solver."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rtvcbf_gym.sim import kernels
from rtvcbf_gym.sim.layout import Batch
from rtvcbf_gym.sim.records import RUNNING
from rtvcbf_gym.socp.projection import solve
from rtvcbf_gym.socp.status import CORRECTED
from rtvcbf_gym.support.checks import Floats, InputError, check_array

Perturbation = Callable[[Floats, float, Floats], ArrayLike]

# A w on the sector's edge computed in float32 may stick out by this share. It is pulled in.
SECTOR_ROUNDING = 1e-6


def step_with_hooks(
    batch: Batch, shields: Any, actions: Floats, solver: str, phi: Perturbation | None
) -> None:
    """Step the running copies. If anything is raised, all of them stay as they were."""
    saved = [array.copy() for array in batch]
    try:
        for i in np.flatnonzero(batch.logs["outcome"] == RUNNING).tolist():
            _step_copy(batch, shields, i, actions[i], solver, phi)
    except BaseException:
        for array, before in zip(batch, saved, strict=True):
            array[...] = before
        raise


def _step_copy(
    batch: Batch, shields: Any, i: int, action: Floats, solver: str, phi: Perturbation | None
) -> None:
    data = (tuple(batch), shields)
    u0 = kernels.open_stage(i, action[0], action[1], *data)
    for ticks_left in range(batch.task["ticks_per_step"][0], 0, -1):
        if solver == "auto":
            decision = kernels.shield_stage(i, u0, *data)
        else:
            decision = kernels.guard_stage(i, *_solve_outside(batch, shields, i, u0, solver), *data)
        u = decision[0]
        w = kernels.error_stage(i, u, *data) if phi is None else _call(phi, batch.crafts[i], u)
        if kernels.move_stage(i, u0, decision, w, ticks_left == 1, *data):
            break


def _solve_outside(
    batch: Batch, shields: Any, i: int, u0: complex, solver: str
) -> tuple[complex, int]:
    """`project_command`, with Clarabel or cvxpy in place of the exact solver."""
    rows = batch.rows[i]
    for with_margin in (True, False):
        margin = kernels.rows_stage(i, with_margin, tuple(batch), shields)
        normals = np.column_stack([rows["normal"].real, rows["normal"].imag])
        ux, uy, _, status = solve(
            np.array([[u0.real, u0.imag]]),
            rows["offset"][None],
            normals[None],
            rows["theta"],
            batch.world["max_thrust"][0],
            solver,
        )[0]
        if status <= CORRECTED or margin == 0.0:
            break
    return complex(ux, uy), int(status)


def _call(phi: Perturbation, craft: Any, u: complex) -> complex:
    p, v, time = craft["position"], craft["velocity"], float(craft["time"])
    answer = phi(np.array([u.real, u.imag]), time, np.array([p.real, p.imag, v.real, v.imag]))
    w = complex(*check_array(answer, (2,), f"the perturbation's w at t = {time:g} s"))
    allowed = float(craft["theta"]) * abs(u)
    if abs(w) > allowed * (1.0 + SECTOR_ROUNDING):
        raise InputError(
            f"the perturbation left the sector at t = {time:g} s: |w| = {abs(w):.6g} N, but "
            f"theta |u| = {craft['theta']:g} * {abs(u):.6g} N allows at most {allowed:.6g} N"
        )
    return w * (allowed / abs(w)) if abs(w) > allowed else w
