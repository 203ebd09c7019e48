"""The compiled entry points of the simulation."""

import math
from typing import Any

from rtvcbf_gym.physics.perturbations import thrust_error
from rtvcbf_gym.shield.decision import Decision, decide, first_margin, project_command
from rtvcbf_gym.shield.rows import write_rows
from rtvcbf_gym.shield.settings import NO_GUARD, NO_SHIELD
from rtvcbf_gym.sim.episode import (
    close_step,
    command_of,
    move,
    open_step,
    situation,
    start_episode,
)
from rtvcbf_gym.sim.records import RUNNING, Copy
from rtvcbf_gym.socp.status import PASSED
from rtvcbf_gym.support.checks import Floats
from rtvcbf_gym.support.jit import compiled, expanded, kernel

_sim_kernel = kernel("socp", "physics", "shield", "sim")


@expanded
def _copy(batch: Any, shields: Any, i: int) -> Copy:
    """`batch` is a `Batch` as a plain tuple, which Numba takes in several times faster."""
    world, task, crafts, barriers, rows, memories, fan, logs, vectors, observations = batch
    return Copy(
        world[0],
        task[0],
        shields[i],
        crafts[i],
        barriers[i],
        rows[i],
        memories[i],
        fan,
        logs[i],
        vectors[i],
        observations[i],
    )


@compiled
def _shield_tick(copy: Copy, u0: complex) -> Decision:
    if copy.shield.mode == NO_SHIELD:
        return Decision(u0, PASSED, NO_GUARD)
    at = situation(copy)
    solution = project_command(at, copy.rows, u0)
    copy.log.required_thrust = max(copy.log.required_thrust, solution.required_thrust)
    return decide(at, copy.memory, copy.fan, copy.rows, solution.u, solution.status)


@_sim_kernel
def start_copies(indices: Any, values: Floats, batch: Any, shields: Any) -> None:
    for j in range(len(indices)):
        start_episode(_copy(batch, shields, indices[j]), values[j])


@_sim_kernel
def step_copies(first: int, last: int, actions: Floats, batch: Any, shields: Any) -> bool:
    """Step the copies that are still running. If an action is not finite, do nothing at all."""
    for i in range(len(actions)):
        if not (math.isfinite(actions[i, 0]) and math.isfinite(actions[i, 1])):
            return False
    for i in range(first, last):
        copy = _copy(batch, shields, i)
        if copy.log.outcome != RUNNING:
            continue
        u0 = command_of(copy, actions[i, 0], actions[i, 1])
        open_step(copy)
        for _ in range(copy.task.ticks_per_step):
            decision = _shield_tick(copy, u0)
            move(
                copy, u0, decision, thrust_error(copy.world, copy.craft, copy.barriers, decision.u)
            )
            if copy.log.outcome != RUNNING:
                break
        close_step(copy)
    return True


# The same stages one at a time, for a tick that has to pass through Python.


@_sim_kernel
def open_stage(i: int, x: float, y: float, batch: Any, shields: Any) -> complex:
    copy = _copy(batch, shields, i)
    open_step(copy)
    return command_of(copy, x, y)


@_sim_kernel
def shield_stage(i: int, u0: complex, batch: Any, shields: Any) -> tuple[complex, int, int]:
    u, status, certificate = _shield_tick(_copy(batch, shields, i), u0)
    return u, status, certificate


@_sim_kernel
def rows_stage(i: int, with_margin: bool, batch: Any, shields: Any) -> float:
    """Write the rows for an outside solver, and return the margin that they have."""
    copy = _copy(batch, shields, i)
    margin = first_margin(situation(copy)) if with_margin else 0.0
    required = write_rows(copy.world, copy.shield, copy.craft, copy.barriers, margin, copy.rows)
    copy.log.required_thrust = max(copy.log.required_thrust, required)
    return margin


@_sim_kernel
def guard_stage(
    i: int, u: complex, status: int, batch: Any, shields: Any
) -> tuple[complex, int, int]:
    copy = _copy(batch, shields, i)
    u, status, certificate = decide(situation(copy), copy.memory, copy.fan, copy.rows, u, status)
    return u, status, certificate


@_sim_kernel
def error_stage(i: int, u: complex, batch: Any, shields: Any) -> complex:
    copy = _copy(batch, shields, i)
    return thrust_error(copy.world, copy.craft, copy.barriers, u)


@_sim_kernel
def move_stage(
    i: int, u0: complex, decision: Any, w: complex, closing: bool, batch: Any, shields: Any
) -> bool:
    """Fly the tick, and return whether it was the step's last."""
    copy = _copy(batch, shields, i)
    u, status, certificate = decision
    move(copy, u0, Decision(u, status, certificate), w)
    if closing or copy.log.outcome != RUNNING:
        close_step(copy)
        return True
    return False
