"""The compiled entry points of the simulation. One loop serves a single environment and a batch.

Each tick runs: plant -> sensors -> belief -> shield -> thrusters -> plant. The policy acts between
steps, and its action is held over each step's ticks.
"""

import math
from typing import Any

from rtvcbf_gym.constraints.records import RUNNING
from rtvcbf_gym.shield.decision import begin, certify, decide, margin_of, resume
from rtvcbf_gym.shield.program import pose, project, theta_of
from rtvcbf_gym.shield.settings import GUARDED_MODE, NO_AUTHORITY, NO_SHIELD, OWN_MODE
from rtvcbf_gym.shield.state import ShieldArrays, state_of
from rtvcbf_gym.shield.steering import standoff
from rtvcbf_gym.sim import episode
from rtvcbf_gym.sim.layout import FIRST_OF_SHIELD, Batch
from rtvcbf_gym.sim.records import Copy, Plant
from rtvcbf_gym.socp.status import PASSED
from rtvcbf_gym.support.checks import Floats
from rtvcbf_gym.support.jit import SIMULATION, expanded, inlined, kernel
from rtvcbf_gym.support.vectors import load, read_vector, store

# Handing work to a thread costs about as much as stepping this many copies.
GRAIN = 128
# The stages of a step, as bits, so that Python can take the place of one (see `hooks.py`).
OPEN, PROJECT, GUARD, MOVE, LOOK, CLOSE = (1 << bit for bit in range(6))
WHOLE_STEP = (1 << 6) - 1


@expanded
def copy_of(arrays: tuple[Any, ...], shields: Any, i: int) -> Copy:
    """`arrays` is a `Batch` as a plain tuple, which Numba takes in several times faster."""
    batch, world = Batch(*arrays), arrays[0][0]
    own = ShieldArrays(*arrays[FIRST_OF_SHIELD:])
    shield = state_of(world, shields[i], own, i, batch.tracks.shape[1])
    plant = Plant(world, batch.crafts[i], batch.barriers[i], batch.lines[i])
    return Copy(plant, shield, batch.task[0], batch.ticks[i], batch.logs[i])


@inlined
def _run_tick(copy: Copy, stages: int, is_last: bool) -> None:
    plant, shield, task, tick, log = copy
    is_shielded = shield.settings.mode != NO_SHIELD
    if stages & PROJECT:
        u, tick.status = load(tick.wanted), PASSED
        if is_shielded:
            u, tick.status, required = project(shield, standoff(shield), u)
            log.required_thrust = max(log.required_thrust, required)
        store(tick.u, u)
    if stages & GUARD:
        decision = decide(shield, load(tick.u), tick.status)
        if shield.settings.mode != OWN_MODE:  # A user's shield has written its own.
            tick.status, tick.certificate = decision.status, decision.certificate
            store(tick.u, decision.u)
            store(tick.meant, decision.meant)
        episode.actuate(plant, decision.u)
    if stages & MOVE:
        episode.move(copy)
    is_last |= log.outcome != RUNNING
    if stages & MOVE and is_last:
        log.margin, log.limit = margin_of(shield, tick.certificate)
    is_due = task.loop_ticks > 0 and plant.craft.ticks % task.loop_ticks == 0
    # With no shield, only the policy and its velocity loop read an estimate.
    if stages & LOOK and (is_shielded or is_last or is_due or plant.world.errors.period > 1):
        episode.look(copy)
        if is_due:
            episode.follow_action(copy)


@kernel(*SIMULATION)
def start_copies(indices: Any, values: Floats, arrays: tuple[Any, ...], shields: Any) -> int:
    """Returns a copy in which the guard has no authority, or -1."""
    powerless, batch = -1, Batch(*arrays)
    for j, i in enumerate(indices):
        copy = copy_of(arrays, shields, i)
        episode.start_plant(copy, values[j])
        begin(copy.shield, copy.plant.craft.target.first_mean_anomaly)
        episode.look(copy)
        copy.log.certificate = certify(copy.shield)
        copy.log.margin, copy.log.limit = margin_of(copy.shield, copy.log.certificate)
        if copy.log.certificate == NO_AUTHORITY:
            powerless = i
        episode.report(copy, batch.vectors[i], batch.observations[i])
    return powerless


@kernel(*SIMULATION)
def step_copies(
    first: int, last: int, stages: int, actions: Floats, arrays: tuple[Any, ...], shields: Any
) -> bool:
    """Step the copies that are still running, or take them through some stages of one tick.

    It stops, and returns False, at an action that is not finite.
    """
    batch = Batch(*arrays)
    for i in range(first, last):
        copy = copy_of(arrays, shields, i)
        if stages & OPEN:
            action = read_vector(actions[i], 0, copy.plant.world.dimensions)
            if not (math.isfinite(action.x) & math.isfinite(action.y) & math.isfinite(action.z)):
                return False
            if copy.log.outcome != RUNNING:
                continue
            episode.take_action(copy, action)
            episode.clear_log(copy)
            if copy.shield.settings.mode == GUARDED_MODE:
                resume(copy.shield)
        ticks = copy.task.ticks_per_step if stages == WHOLE_STEP else 1
        for count in range(ticks):
            _run_tick(copy, stages, count + 1 == ticks)
            if copy.log.outcome != RUNNING:
                break
        if stages & CLOSE:
            episode.close_step(copy, batch.vectors[i, 0])
            episode.report(copy, batch.vectors[i], batch.observations[i])
    return True


@kernel(*SIMULATION)
def pose_rows(i: int, arrays: tuple[Any, ...], shields: Any) -> tuple[int, float]:
    """Write one copy's rows for an outside solver. Returns their number, and their theta."""
    _, shield, _, _, log = copy_of(arrays, shields, i)
    count, required = pose(shield, standoff(shield))
    log.required_thrust = max(log.required_thrust, required)
    return count, theta_of(shield)
