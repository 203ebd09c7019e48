"""A step whose ticks pass through Python: for a callable perturbation or an outside solver."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rtvcbf_gym.shield.settings import GUARDED_MODE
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
            _step_copy(batch, shields, i, actions, solver, phi)
    except BaseException:
        for array, before in zip(batch, saved, strict=True):
            array[...] = before
        raise


def _step_copy(
    batch: Batch, shields: Any, i: int, actions: Floats, solver: str, phi: Perturbation | None
) -> None:
    data, tick = tuple(batch), batch.ticks[i]

    def run(stage: int) -> None:
        kernels.run_stage(stage, i, actions, data, shields)

    run(kernels.OPEN)
    for _ in range(batch.task["ticks_per_step"][0]):
        if solver == "auto":
            run(kernels.PROJECT)
        else:  # As `project_command` does it.
            run(kernels.MARGIN_ROWS)
            _solve_outside(batch, i, solver)
            if tick["status"] > CORRECTED and shields["mode"][i] == GUARDED_MODE:
                run(kernels.PAPER_ROWS)
                _solve_outside(batch, i, solver)
        run(kernels.GUARD)
        if phi is None:
            run(kernels.PERTURB)
        else:
            tick["w"] = _call(phi, batch.crafts[i], complex(tick["u"]))
        run(kernels.MOVE)
        if batch.logs["outcome"][i] != RUNNING:
            break
    run(kernels.CLOSE)


def _solve_outside(batch: Batch, i: int, solver: str) -> None:
    rows, tick = batch.rows[i], batch.ticks[i]
    u0 = np.array([[tick["wanted"].real, tick["wanted"].imag]])
    normals = np.column_stack([rows["normal"].real, rows["normal"].imag])
    u_max = batch.world["max_thrust"][0]
    answer = solve(u0, rows["offset"][None], normals[None], rows["theta"], u_max, solver)
    ux, uy, _, status = answer[0]
    tick["u"], tick["status"] = complex(ux, uy), status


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
