"""The compiled entry points of the simulation."""

import math
from typing import Any

import numpy as np

from rtvcbf_gym.physics.perturbations import thrust_error
from rtvcbf_gym.physics.thrusters import fire
from rtvcbf_gym.shield.decision import begin, certify, decide, prepare
from rtvcbf_gym.shield.program import project
from rtvcbf_gym.shield.records import Board, Kit
from rtvcbf_gym.shield.rows import Margins, steering_margins, write_rows
from rtvcbf_gym.shield.settings import GUARDED_MODE, NO_AUTHORITY, NO_SHIELD
from rtvcbf_gym.sim import episode
from rtvcbf_gym.sim.observation import observe
from rtvcbf_gym.sim.records import RUNNING, Ledger, Plant
from rtvcbf_gym.socp.status import PASSED
from rtvcbf_gym.support.checks import Floats
from rtvcbf_gym.support.jit import expanded, kernel
from rtvcbf_gym.support.space import typed

# A tick is one long chain of dependent arithmetic. Taking this many copies through each stage
# together lets the processor overlap their chains.
GROUP = 8
# The stages of a step, as bits, so that Python can take the place of one (see `hooks.py`).
OPEN, PROJECT, GUARD, PERTURB, MOVE, LOOK, CLOSE = (1 << bit for bit in range(7))
WHOLE_STEP = (1 << 7) - 1

_sim_kernel = kernel("socp", "physics", "shield", "sim")

# A `Batch` comes as a plain tuple, which Numba takes in several times faster.
(
    _WORLD, _TASK, _CRAFTS, _BARRIERS, _LINES, _TICKS, _LOGS, _VECTORS, _OBSERVATIONS,
    _BELIEFS, _TRACKS, _MEMORIES, _QUEUES, _WALLS, _FAN, _ROWS, _NUMBERS, _ACTIVE,
) = range(18)  # fmt: skip


@expanded
def _plant(batch: Any, i: int) -> Plant:
    world, craft = typed(batch[_WORLD])[0], typed(batch[_CRAFTS])[i]
    return Plant(world, craft, typed(batch[_BARRIERS])[i], typed(batch[_LINES])[i])


@expanded
def _ledger(batch: Any, i: int) -> Ledger:
    return Ledger(batch[_TASK][0], typed(batch[_TICKS])[i], batch[_LOGS][i], batch[_VECTORS][i])


@expanded
def _board(batch: Any, shields: Any, i: int) -> Board:
    world, belief, tracks = (
        typed(batch[_WORLD])[0],
        typed(batch[_BELIEFS])[i],
        typed(batch[_TRACKS])[i],
    )
    return Board(
        world, shields[i], belief, tracks, typed(batch[_MEMORIES])[i], typed(batch[_QUEUES])[i]
    )


@expanded
def _kit(batch: Any, i: int) -> Kit:
    walls, fan, rows = typed(batch[_WALLS]), typed(batch[_FAN]), typed(batch[_ROWS])[i]
    return Kit(walls, fan, rows, batch[_NUMBERS][i], batch[_ACTIVE][i])


@_sim_kernel
def start_copies(indices: Any, values: Floats, batch: Any, shields: Any) -> int:
    """Returns a copy in which the guard has no authority, or -1."""
    powerless = -1
    for j in range(len(indices)):
        i: Any = np.uint64(indices[j])
        plant, on, ledger = _plant(batch, i), _board(batch, shields, i), _ledger(batch, i)
        episode.start_plant(plant, ledger, values[j])
        begin(on, plant.craft.target.first_mean_anomaly)
        episode.look(plant, on, ledger)
        ledger.log.certificate = certify(on, _kit(batch, i))
        if ledger.log.certificate == NO_AUTHORITY:
            powerless = indices[j]
        episode.publish(plant, on, ledger)
        observe(on.world, ledger.task.scales, on.belief, on.tracks, batch[_OBSERVATIONS][i])
    return powerless


@_sim_kernel
def step_copies(
    first: int, last: int, stages: int, actions: Floats, batch: Any, shields: Any
) -> bool:
    """Step the copies that are still running, or take them through some stages of one tick.

    If an action is not finite, it does nothing at all.
    """
    for i in range(first, last):
        for value in actions[i]:
            if not math.isfinite(value):
                return False
    ticks = batch[_TASK][0].ticks_per_step if stages == WHOLE_STEP else 1
    for start in range(first, last, GROUP):
        # Unsigned, or Numba would test each index for a negative one.
        group = range(np.uint64(start), np.uint64(min(start + GROUP, last)))
        if stages & OPEN:
            for i in group:
                on, ledger = _board(batch, shields, i), _ledger(batch, i)
                ledger.tick.in_step = ledger.log.outcome == RUNNING
                if ledger.tick.in_step:
                    episode.open_step(on.world, ledger, actions[i])
                    if on.shield.mode == GUARDED_MODE:  # The last step may have had another shield.
                        prepare(on)
        for count in range(ticks):
            running = False
            for i in group:
                on, ledger = _board(batch, shields, i), _ledger(batch, i)
                tick, log = ledger.tick, ledger.log
                tick.in_tick = log.outcome == RUNNING or stages == LOOK
                running |= tick.in_tick
                if tick.in_tick and stages & PROJECT:
                    tick.u, tick.status = tick.wanted, PASSED
                    if on.shield.mode != NO_SHIELD:
                        margins = steering_margins(on)
                        tick.u, tick.status, required = project(on, _kit(batch, i), margins, tick.u)
                        log.required_thrust = max(log.required_thrust, required)
            if not running:
                break
            for i in group:
                plant, tick = _plant(batch, i), _ledger(batch, i).tick
                if tick.in_tick and stages & GUARD:
                    on, kit = _board(batch, shields, i), _kit(batch, i)
                    tick.u, tick.status, tick.certificate = decide(on, kit, tick.u, tick.status)
                    tick.fired = fire(plant.world, plant.craft, plant.line, tick.u)
                if tick.in_tick and stages & PERTURB:
                    tick.w = thrust_error(plant.world, plant.craft, plant.barriers, tick.fired)
            for i in group:
                ledger = _ledger(batch, i)
                if ledger.tick.in_tick and stages & MOVE:
                    episode.move(_plant(batch, i), ledger)
            for i in group:
                on, ledger = _board(batch, shields, i), _ledger(batch, i)
                # With no shield, nothing reads the sensors before the step's end.
                is_read = on.shield.mode != NO_SHIELD or count + 1 == ticks
                if (
                    ledger.tick.in_tick
                    and stages & LOOK
                    and (is_read or ledger.log.outcome != RUNNING)
                ):
                    episode.look(_plant(batch, i), on, ledger)
        if stages & CLOSE:
            for i in group:
                plant, on, ledger = _plant(batch, i), _board(batch, shields, i), _ledger(batch, i)
                if ledger.tick.in_step:
                    episode.close_step(plant, ledger, on.shield.correction_penalty)
                    episode.publish(plant, on, ledger)
                    observe(
                        on.world, ledger.task.scales, on.belief, on.tracks, batch[_OBSERVATIONS][i]
                    )
    return True


@_sim_kernel
def pose_rows(i: int, with_margins: bool, batch: Any, shields: Any) -> int:
    """Write one copy's rows for an outside solver, and return their number."""
    on, log = _board(batch, shields, i), batch[_LOGS][i]
    margins = steering_margins(on) if with_margins else Margins(0.0, 0.0)
    written = write_rows(on, _kit(batch, i), margins)
    log.required_thrust = max(log.required_thrust, written.required_thrust)
    return written.rows
