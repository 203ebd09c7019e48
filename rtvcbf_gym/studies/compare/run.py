"""Flies the cells of a comparison."""

from pathlib import Path

import numpy as np

from rtvcbf_gym.sim.own_shield import ShieldError
from rtvcbf_gym.sim.reward import flight_cost
from rtvcbf_gym.studies.common.cells import DRAWN, Cell, join, version_of
from rtvcbf_gym.studies.common.depth import depth_of
from rtvcbf_gym.studies.common.failures import AgentError
from rtvcbf_gym.studies.common.flights import Key, fly_blocks, tried
from rtvcbf_gym.studies.common.parallel import Workers
from rtvcbf_gym.studies.common.rollout import Columns
from rtvcbf_gym.studies.common.statistics import summarise
from rtvcbf_gym.studies.compare.plan import VERSION, CompareSettings, Result, label
from rtvcbf_gym.studies.compare.price import safety_and_price
from rtvcbf_gym.studies.compare.store import Store


def compare(
    settings: CompareSettings,
    folder: Path | None,
    workers: Workers,
    resume: bool = False,
    refly: bool = False,
) -> list[Result]:
    """Fly every cell. With a folder, keep each finished block there and write the report.

    `resume` flies only what the folder lacks, and refuses an agent that has changed. With `refly`
    too, such an agent's episodes are set aside and flown again.
    """
    if folder is None:
        cells = tried(settings.cells())
        return _results(cells, fly_blocks(cells, {}, workers, lambda *_: None))

    with Store(folder.absolute(), resume) as store:  # An agent may change the working folder.
        cells = tried(settings.cells(store.renamed))
        cells, done = store.start(settings, cells, refly)
        try:
            results = _results(cells, fly_blocks(cells, done, workers, store.save))
            is_audited = store.read()["settings"].get("hostile")
            prices = (
                safety_and_price(settings, results, store.folder, workers) if is_audited else []
            )
        except (AgentError, ShieldError) as error:
            raise type(error)(
                f"{error}. Finished work is kept: go on with --out {folder} --resume, and add "
                f"--refly if you change the {'agent' if type(error) is AgentError else 'shield'}"
            ) from error
        store.conclude(settings, results, prices)
    return results


def _results(cells: list[Cell], done: dict[Key, Columns]) -> list[Result]:
    results, is_timed = [], any("call_seconds" in block for block in done.values())
    for c, cell in enumerate(cells):
        columns = join([_completed(done[c, b], cell) for b in range(len(cell.blocks()))])
        if is_timed:  # Every row of a table has the same columns. Our shields are not timed.
            columns["call_seconds"] = columns.pop("call_seconds", np.full(len(cell.seeds), np.nan))
        results.append(Result(cell, columns, label(cell) | summarise(columns)))
    return results


def _completed(block: Columns, cell: Cell) -> Columns:
    """A block of any version, with the columns of the latest in their order."""
    count, block, version = len(block["time"]), dict(block), version_of(block)
    if DRAWN + "debris" in block:  # Before version 3, planar clusters as complex numbers.
        stored = block.pop(DRAWN + "debris")
        numbers = np.stack([stored.real, stored.imag], -1)
        block[DRAWN + "clusters"] = numbers.reshape(*numbers.shape[:2], 8)[..., [0, 1, 2, 3, 4, 6]]
    later = {
        "flight_cost": flight_cost(cell.setup.scenario, block["time"], block["delta_v"]),
        "depth": depth_of(block),
        # Earlier releases knew every cluster, and did not note why a step was not certified.
        "new_debris_steps": block.get("new_debris_steps", np.zeros(count, int)),
        "lost_steps": block.get("lost_steps", np.full(count, np.nan)),
        "certified_start": block.get("certified_start", np.full(count, np.nan)),
        VERSION: np.full(count, version),
    }
    return {key: values for key, values in block.items() if key not in later} | later
