"""Flies many cells, a block at a time, over the workers."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from rtvcbf_gym.agents.base import FunctionAgent
from rtvcbf_gym.agents.loading import applied, fingerprint
from rtvcbf_gym.studies.common.cells import Cell, describe, fly_cells, sharing, start
from rtvcbf_gym.studies.common.failures import (
    AgentError,
    CheckedPolicy,
    failure,
    loading,
    shares_memory,
)
from rtvcbf_gym.studies.common.parallel import UPDATE, WorkerDiedError, Workers, here, signed
from rtvcbf_gym.studies.common.repeats import flies_again
from rtvcbf_gym.studies.common.rollout import Columns
from rtvcbf_gym.support.checks import InputError
from rtvcbf_gym.support.progress import progress_bar
from rtvcbf_gym.support.user_code import module_of

Key = tuple[int, int]  # the number of a cell, and of a block in it
_CHANGED = "it changed while it was being flown, or it remembers other episodes"


def blocks_of(cells: list[Cell]) -> dict[Key, Cell]:
    return {(c, b): block for c, cell in enumerate(cells) for b, block in enumerate(cell.blocks())}


def tried(cells: list[Cell]) -> list[Cell]:
    """A trial step finds bad code before anything is written, and compiles once for all workers.

    Returns the cells with their agents' digests, and with what is applied to those.
    """
    firsts = {cell.agent: cell for cell in reversed(cells)}
    found = {agent: trial(firsts[agent])[0] for agent in dict.fromkeys(c.agent for c in cells)}
    for cell in {cell.shield: cell for cell in cells if module_of(cell.shield)}.values():
        trial(cell)
    return [replace(c, notes=found[c.agent].notes, digest=found[c.agent].digest) for c in cells]


def trial(cell: Cell) -> tuple[Cell, Any, CheckedPolicy]:
    """As `tried`, for one cell. Also returns the first actions, and the policy."""
    fleet, policy = start([replace(cell, seeds=cell.seeds[:2])])
    seen = policy.observations
    first, actions = seen[0].copy(), policy(np.ones(len(seen), bool))
    fleet.step(actions)
    with loading(cell.agent):
        if isinstance(policy.own, FunctionAgent) and shares_memory(policy.own, first, seen[-1]):
            raise InputError(
                f"the agent {cell.agent!r} has one memory for all the episodes that fly at once; "
                "name a class that keeps it in self, and each episode gets its own instance"
            )
        digest = fingerprint(cell.source, cell.setup.scenario.dimensions)
    notes = tuple(applied(cell.source, fleet, policy.adapted))
    return replace(cell, notes=notes, digest=digest), actions, policy


def changed_names(blocks: dict[Key, Cell], done: dict[Key, Columns]) -> set[str]:
    """The agents, and the user's shields, that now fly otherwise than in a first or last block.

    Under a user's shield, the change is the shield's unless the agent shows one under ours too.
    """
    ends: set[Key] = set()
    for keys in (sorted(done), sorted(done, reverse=True)):
        ends.update({(blocks[k].agent, blocks[k].task, blocks[k].shield): k for k in keys}.values())
    other = [blocks[key] for key in ends if not flies_again(blocks[key], done[key])]
    names = {block.agent for block in other if not module_of(block.shield)}
    unexplained = [block for block in other if block.agent not in names]
    coded = {block.agent for block in unexplained if module_of(block.source)}
    return names | coded | {block.shield for block in unexplained}


def fly_blocks(
    cells: list[Cell],
    done: dict[Key, Columns],
    workers: Workers,
    keep: Callable[[Key, Columns], None],
) -> dict[Key, Columns]:
    """Fly what is not `done`. A user's code must fly alike everywhere, and from first to last."""
    blocks = blocks_of(cells)
    # Batches are always whole, so that a resumed comparison rounds as an unbroken one does.
    missing = [keys for keys in sharing(blocks) if not done.keys() >= set(keys)]
    tasks = [[blocks[key] for key in keys] for keys in missing]
    modules = {name for cell in cells for name in cell.modules}
    first: dict[tuple[Any, str], Key] = {}  # the first block of each user's code in each place
    try:
        with progress_bar("flying", len(blocks), len(done)) as update:
            for task, (place, parts) in workers.run(partial(signed, fly_cells), tasks, modules):
                block, key = tasks[task][0], missing[task][0]
                where = place if workers.scheduler else ""  # This machine's workers are all alike.
                is_first = (
                    first.setdefault(((block.agent, block.task, block.modules), where), key) == key
                )
                if is_first and place != here():
                    _check(block, parts[0], f"on the worker {place} than here; {UPDATE}")
                for key, columns in zip(missing[task], parts, strict=True):
                    if key not in done:
                        keep(key, columns)
                        done[key] = columns
                update(len(done))
    except WorkerDiedError as death:
        if death.task is None:
            raise
        seeds = tasks[death.task][0].seeds
        suspects = seeds if death.item is None else [seeds[death.item]]
        raise failure(describe(tasks[death.task]), suspects, death.time, str(death)) from death
    if len(blocks) > 1:
        for key in {agent: key for (agent, _), key in reversed(first.items())}.values():
            _check(blocks[key], done[key], f"than at first: {_CHANGED}")
    return done


def _check(block: Cell, flown: Columns, how: str) -> None:
    if block.modules and not flies_again(block, flown):
        raise AgentError(f"{describe([block])} flies otherwise {how}")
