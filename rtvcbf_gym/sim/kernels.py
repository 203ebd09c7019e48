"""The compiled entry points of the simulation."""

import math
from typing import Any

from rtvcbf_gym.shield.arming import warn_of_no_authority
from rtvcbf_gym.shield.settings import NO_AUTHORITY
from rtvcbf_gym.sim import episode
from rtvcbf_gym.sim.layout import Batch, view
from rtvcbf_gym.sim.records import RUNNING, Copy
from rtvcbf_gym.support.checks import Floats
from rtvcbf_gym.support.jit import expanded, kernel

# A tick is one long chain of dependent arithmetic. Taking this many copies through each stage
# together lets the processor overlap their chains.
GROUP = 8
OPEN, PROJECT, MARGIN_ROWS, PAPER_ROWS, GUARD, PERTURB, MOVE, CLOSE = range(8)

_sim_kernel = kernel("socp", "physics", "shield", "sim")


@expanded
def _copy(batch: Any, shields: Any, i: int) -> Copy:
    """`batch` is a `Batch` as a plain tuple, which Numba takes in several times faster."""
    world, task, crafts, barriers, rows, memories, fan, ticks, logs, vectors, observations = batch
    return Copy(
        world[0],
        task[0],
        shields[i],
        crafts[i],
        barriers[i],
        rows[i],
        memories[i],
        fan,
        ticks[i],
        logs[i],
        vectors[i],
        observations[i],
    )


@_sim_kernel
def _start_copies(indices: Any, values: Floats, batch: Any, shields: Any) -> int:
    """Returns a copy that has no authority at a start beyond the scenario's own, or -1."""
    unwarned = -1
    for j in range(len(indices)):
        copy = _copy(batch, shields, indices[j])
        episode.start_episode(copy, values[j])
        beyond = -copy.craft.position.real > copy.world.start_depth
        if beyond and copy.log.certificate == NO_AUTHORITY:
            unwarned = indices[j]
    return unwarned


def start_copies(indices: Any, values: Floats, batch: Any, shields: Any) -> None:
    i = _start_copies(indices, values, batch, shields)
    if i >= 0:  # Arming warned of the scenario's starts, but could not know of this one.
        named = Batch(*batch)
        depth = -named.crafts["position"][i].real
        warn_of_no_authority(view(named.world)[0], view(shields)[i], depth)


@_sim_kernel
def step_copies(first: int, last: int, actions: Floats, batch: Any, shields: Any) -> bool:
    """Step the copies that are still running. If an action is not finite, do nothing at all."""
    for i in range(first, last):
        if not (math.isfinite(actions[i, 0]) and math.isfinite(actions[i, 1])):
            return False
    for start in range(first, last, GROUP):
        group = range(start, min(start + GROUP, last))
        for i in group:
            copy = _copy(batch, shields, i)
            copy.tick.in_step = copy.log.outcome == RUNNING
            if copy.tick.in_step:
                episode.open_step(copy, actions[i])
        for _ in range(_copy(batch, shields, start).task.ticks_per_step):
            running = False
            for i in group:
                copy = _copy(batch, shields, i)
                if copy.log.outcome == RUNNING:
                    running = True
                    episode.project(copy)
            if not running:
                break
            for i in group:
                copy = _copy(batch, shields, i)
                if copy.log.outcome == RUNNING:
                    episode.guard(copy)
                    episode.perturb(copy)
            for i in group:
                copy = _copy(batch, shields, i)
                if copy.log.outcome == RUNNING:
                    episode.move(copy)
        for i in group:
            copy = _copy(batch, shields, i)
            if copy.tick.in_step:
                episode.close_step(copy)
    return True


@_sim_kernel
def run_stage(stage: int, i: int, actions: Floats, batch: Any, shields: Any) -> None:
    """One stage for one copy, so that Python can take the place of another."""
    copy = _copy(batch, shields, i)
    if stage == OPEN:
        episode.open_step(copy, actions[i])
    elif stage == PROJECT:
        episode.project(copy)
    elif stage in (MARGIN_ROWS, PAPER_ROWS):
        episode.pose_rows(copy, stage == MARGIN_ROWS)
    elif stage == GUARD:
        episode.guard(copy)
    elif stage == PERTURB:
        episode.perturb(copy)
    elif stage == MOVE:
        episode.move(copy)
    else:
        episode.close_step(copy)
