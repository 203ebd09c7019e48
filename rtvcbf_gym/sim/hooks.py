"""A step whose ticks pass through Python: for a callable error, a solver or a user's shield."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from rtvcbf_gym.constraints.records import RUNNING
from rtvcbf_gym.physics.noise import INSIDE
from rtvcbf_gym.physics.records import OWN
from rtvcbf_gym.sim import kernels
from rtvcbf_gym.sim.kernels import CLOSE, GUARD, LOOK, MOVE, OPEN, PROJECT
from rtvcbf_gym.sim.layout import Batch
from rtvcbf_gym.sim.own_shield import OwnShield
from rtvcbf_gym.socp.projection import solve
from rtvcbf_gym.socp.status import CORRECTED
from rtvcbf_gym.support.checks import Floats, InputError, check_array

Perturbation = Callable[[Floats, float, Floats], ArrayLike]
NavigationError = Callable[[float, Floats], ArrayLike]

# An error on its bound computed in float32 may stick out by this share. It is pulled in.
BOUND_ROUNDING = 1e-6


class Hooks(NamedTuple):
    solver: str
    own_shield: OwnShield | None
    perturbation: Perturbation | None
    navigation_error: NavigationError | None


def step_with_hooks(
    batch: Batch, shields: Any, hooks: Hooks, run: Callable[[int, int], Any]
) -> None:
    """Step the running copies. If anything is raised, all of them stay as they were.

    `run(i, stages)` takes copy `i` through some stages of the kernel.
    """
    with restored_on_error(batch):
        for i in np.flatnonzero(batch.logs["outcome"] == RUNNING).tolist():
            _step_copy(batch, shields, i, hooks, run)


@contextmanager
def restored_on_error(arrays: Sequence[Any]) -> Iterator[None]:
    arrays = [array.view(np.uint8) for array in arrays if array.size]  # Records copy slowly.
    saved = [array.copy() for array in arrays]
    try:
        yield
    except BaseException:
        for array, before in zip(arrays, saved, strict=True):
            array[...] = before
        raise


def _step_copy(
    batch: Batch, shields: Any, i: int, hooks: Hooks, run: Callable[[int, int], Any]
) -> None:
    """Stages with no hook between them are run in one call."""
    craft, outcomes, n = batch.crafts[i], batch.logs["outcome"], batch.world["dimensions"][0]
    run(i, OPEN)
    ask = hooks.own_shield and hooks.own_shield.asker(batch, i, float(shields["theta"][i]))
    for count in range(batch.task["ticks_per_step"][0]):
        stages = GUARD
        if ask:
            ask(count)
        elif hooks.solver != "auto":
            _solve_outside(batch, i, *kernels.pose_rows(i, tuple(batch), shields), hooks.solver)
        else:
            stages |= PROJECT
        if hooks.perturbation is not None:
            run(i, stages)
            stages, piece = 0, craft["pieces"][OWN]
            piece["w"][:n] = _thrust_error(hooks.perturbation, craft, piece["fired"][:n].copy())
        stages |= MOVE
        if hooks.navigation_error is not None:
            run(i, stages)
            stages = 0
            errors = state_error(hooks.navigation_error, batch.world, craft["time"], _state(craft))
            craft["position_error"][:n], craft["velocity_error"][:n] = errors
        run(i, stages | LOOK)
        if outcomes[i] != RUNNING:
            break
    run(i, CLOSE)


def _solve_outside(batch: Batch, i: int, count: int, theta: float, solver: str) -> None:
    """As `shield.program.project`, with this solver."""
    rows, tick, world = batch.rows[i, :count], batch.ticks[i], batch.world[0]
    n, thetas = world["dimensions"], np.full(count, theta)
    u0, normals = tick["wanted"][None, :n].copy(), rows["normal"][None, :, :n].copy()
    for offsets in (rows["offset"], rows["plain_offset"]):
        answer = solve(u0, offsets[None].copy(), normals, thetas, world["max_thrust"], solver)[0]
        if answer[-1] <= CORRECTED or np.array_equal(offsets, rows["plain_offset"]):
            break
    tick["u"][:n], tick["status"] = answer[:-2], answer[-1]


def _state(craft: Any) -> Floats:
    n = craft["dimensions"]
    return np.concatenate([craft["position"][:n], craft["velocity"][:n]])


def _within(error: Floats, bound: float) -> Floats | None:
    size = float(np.linalg.norm(error))
    if size > bound * (1.0 + BOUND_ROUNDING):
        return None
    return error * (bound / size) if size > bound else error


def _thrust_error(phi: Perturbation, craft: Any, u: Floats) -> Floats:
    time, size = float(craft["time"]), float(np.linalg.norm(u))
    answer = phi(u.copy(), time, _state(craft))
    w = check_array(answer, u.shape, f"the perturbation's w at t = {time:g} s")
    allowed = float(craft["theta"]) * size
    inside = _within(w, allowed)
    if inside is None:
        raise InputError(
            f"the perturbation left the sector at t = {time:g} s: |w| = {np.linalg.norm(w):.6g} N, "
            f"but theta |u| = {craft['theta']:g} * {size:.6g} N allows at most {allowed:.6g} N"
        )
    return inside


def state_error(function: NavigationError, world: Any, time: float, state: Floats) -> Floats:
    """The checked errors of the position and of the velocity, as two rows."""
    answer = function(float(time), state.copy())
    errors = check_array(answer, state.shape, f"navigation_error at t = {time:g} s").reshape(2, -1)
    bounds, reach, checked = world["errors"][0], np.linalg.norm(state[: len(state) // 2]), []
    for error, name, unit in zip(errors, ("position", "velocity"), ("m", "m/s"), strict=True):
        # A hair inside, so that the rounding of the estimate cannot put it outside.
        bound = float(bounds[name] + bounds[f"{name}_per_metre"] * reach)
        checked.append(_within(error, bound * INSIDE))
        if checked[-1] is None:
            raise InputError(
                f"navigation_error left its bound at t = {time:g} s: the {name} is out by "
                f"{np.linalg.norm(error):.6g} {unit}, but navigation.{name} and "
                f"navigation.{name}_per_metre allow {bound:.6g} {unit} at {reach:.6g} m"
            )
    return np.array(checked)
