"""Flies the cells of a comparison."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from rtvcbf_gym.agents.loading import SHIPPED, applied
from rtvcbf_gym.studies.common.depth import depth_of
from rtvcbf_gym.studies.common.failures import AgentError, failure
from rtvcbf_gym.studies.common.parallel import WorkerDiedError, Workers
from rtvcbf_gym.studies.common.rollout import Columns, flight_cost
from rtvcbf_gym.studies.common.statistics import summarise
from rtvcbf_gym.studies.compare.cells import (
    DRAWN,
    Cell,
    describe,
    fly_cells,
    join,
    sharing,
    start,
    version_of,
)
from rtvcbf_gym.studies.compare.plan import VERSION, CompareSettings, Result, label
from rtvcbf_gym.studies.compare.store import Key, Store, blocks_of, digests_of
from rtvcbf_gym.support.progress import progress_bar
from rtvcbf_gym.support.vectors import columns as as_columns


def compare(
    settings: CompareSettings,
    folder: Path | None,
    workers: Workers,
    resume: bool = False,
    refly: bool = False,
) -> list[Result]:
    """Fly every cell. With a folder, keep each finished block there and write the report.

    `resume` flies only what the folder lacks, and refuses an agent that has changed. With `refly`
    too, such an agent's episodes are dropped and flown again.
    """
    if folder is None:
        cells = _tried(settings.cells())
        return _results(cells, _fly(cells, {}, digests_of(cells), workers, lambda *_: None))

    with Store(folder, resume) as store:
        cells = _tried(settings.cells(store.renamed))
        digests = digests_of(cells)
        cells, done = store.open(settings, cells, digests, refly)
        try:
            results = _results(cells, _fly(cells, done, digests, workers, store.save))
        except AgentError as error:
            raise AgentError(
                f"{error}. Finished work is kept: go on with --out {folder} --resume, and add "
                "--refly if you change the agent"
            ) from error
        store.finish(settings, results)
    return results


def _tried(cells: list[Cell]) -> list[Cell]:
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


def _fly(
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
    if len(blocks) > 1:  # Code is imported once, but each batch reads a policy's file anew.
        read = (c for c, *_ in tasks if c.source in SHIPPED or Path(c.source).is_absolute())
        for agent, digest in digests_of(read).items():
            if digest != digests[agent]:
                raise AgentError(f"the agent {agent!r} changed while it was being flown")
    return done


def _results(cells: list[Cell], done: dict[Key, Columns]) -> list[Result]:
    results = []
    for c, cell in enumerate(cells):
        columns = join([_completed(done[c, b], cell) for b in range(len(cell.blocks()))])
        results.append(Result(cell, columns, label(cell) | summarise(columns)))
    return results


def _completed(block: Columns, cell: Cell) -> Columns:
    """A block of any version, with the columns of the latest in their order."""
    count, block, version = len(block["time"]), dict(block), version_of(block)
    if DRAWN + "debris" in block:  # Before version 3, planar clusters as complex numbers.
        numbers = as_columns(block.pop(DRAWN + "debris"))
        block[DRAWN + "clusters"] = numbers.reshape(*numbers.shape[:2], 8)[..., [0, 1, 2, 3, 4, 6]]
    later = {
        "flight_cost": flight_cost(cell.setup.scenario, block["time"], block["delta_v"]),
        "depth": depth_of(block),
        # Earlier releases knew every cluster, and did not note why a step was not certified.
        "new_debris_steps": block.get("new_debris_steps", np.zeros(count, int)),
        "lost_steps": block.get("lost_steps", np.full(count, np.nan)),
        VERSION: np.full(count, version),
    }
    return {key: values for key, values in block.items() if key not in later} | later
