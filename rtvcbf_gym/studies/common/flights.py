"""Flies many cells, a block at a time, over the workers."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from pathlib import Path

import numpy as np

from rtvcbf_gym.agents.loading import SHIPPED, applied, fingerprint
from rtvcbf_gym.studies.common.cells import Cell, describe, fly_cells, sharing, start
from rtvcbf_gym.studies.common.failures import AgentError, failure, loading
from rtvcbf_gym.studies.common.parallel import WorkerDiedError, Workers
from rtvcbf_gym.studies.common.rollout import Columns
from rtvcbf_gym.support.progress import progress_bar

Key = tuple[int, int]  # the number of a cell, and of a block in it


def blocks_of(cells: list[Cell]) -> dict[Key, Cell]:
    return {(c, b): block for c, cell in enumerate(cells) for b, block in enumerate(cell.blocks())}


def digests_of(cells: Iterable[Cell]) -> dict[str, str]:
    """By agent, and by task if the cells have one: a built-in name has a version for each."""
    digests = {}
    for name, cell in _by_version(cells).items():
        with loading(cell.agent):
            digests[name] = fingerprint(cell.source, cell.setup.scenario.dimensions)
    return digests


def _by_version(cells: Iterable[Cell]) -> dict[str, Cell]:
    return {cell.agent + (cell.task and f" on {cell.task}"): cell for cell in cells}


def tried(cells: list[Cell]) -> list[Cell]:
    """A trial step finds a bad agent before anything is written, and compiles once for all workers.

    Returns the cells with what is applied to their agents.
    """
    notes: dict[str, tuple[str, ...]] = {}
    for cell in cells:
        if cell.agent not in notes:
            fleet, policy = start([replace(cell, seeds=cell.seeds[:2])])
            fleet.step(policy(np.ones(fleet.simulation.count, bool)))
            notes[cell.agent] = tuple(applied(cell.source, fleet))
    return [replace(cell, notes=notes[cell.agent]) for cell in cells]


def fly_blocks(
    cells: list[Cell],
    done: dict[Key, Columns],
    digests: dict[str, str],
    workers: Workers,
    keep: Callable[[Key, Columns], None],
) -> dict[Key, Columns]:
    blocks = blocks_of(cells)
    # Batches are always whole, so that a resumed comparison rounds as an unbroken one does.
    missing = [keys for keys in sharing(blocks) if not done.keys() >= set(keys)]
    tasks = [[blocks[key] for key in keys] for keys in missing]
    try:
        with progress_bar("flying", len(blocks), len(done)) as update:
            for task, parts in workers.run(fly_cells, tasks):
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
        check_unchanged((first for first, *_ in tasks), digests)
    return done


def check_unchanged(cells: Iterable[Cell], digests: dict[str, str]) -> None:
    """Code is imported once, but each batch reads a policy's file anew."""
    read = (cell for cell in cells if cell.source in SHIPPED or Path(cell.source).is_absolute())
    for name, cell in _by_version(read).items():
        if digests_of([cell])[name] != digests[name]:
            raise AgentError(f"the agent {cell.agent!r} changed while it was being flown")
