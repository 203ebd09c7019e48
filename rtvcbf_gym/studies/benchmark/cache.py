"""Finished blocks on disk, so that an interrupted run loses none."""

from pathlib import Path

from rtvcbf_gym import __version__
from rtvcbf_gym.agents.digests import digest
from rtvcbf_gym.studies.common.blocks import load_block, save_block
from rtvcbf_gym.studies.common.cells import Cell, join
from rtvcbf_gym.studies.common.flights import (
    Key,
    blocks_of,
    check_unchanged,
    digests_of,
    fly_blocks,
)
from rtvcbf_gym.studies.common.parallel import Workers
from rtvcbf_gym.studies.common.rollout import Columns
from rtvcbf_gym.support.jit import SIMULATION, source_digest


def simulator_digest() -> str:
    """Of the source of the plant and the guard."""
    return source_digest(SIMULATION)


def fly_cached(
    cells: list[Cell], fingerprints: dict[str, str], folder: Path, workers: Workers
) -> tuple[list[Columns], int]:
    """Each cell's episodes, and how many episodes were found in the folder and not flown.

    `fingerprints` are the agents', by task. A block's file is named for all that decides its
    episodes, so one from another agent or another guard is never taken.
    """

    def path(block: Cell) -> Path:
        scenario = block.setup.scenario.model_dump_json()
        setup = vars(block.setup) | {"scenario": scenario}
        parts = [fingerprints[block.task], setup, block.seeds, simulator_digest(), __version__]
        return folder / f"{digest(parts)}.npz"

    def store(key: Key, columns: Columns) -> None:
        check_unchanged([blocks[key]], digests)
        save_block(path(blocks[key]), columns)

    blocks, digests = blocks_of(cells), digests_of(cells)
    done = {key: found for key, block in blocks.items() if (found := load_block(path(block)))}
    cached = sum(len(columns["outcome"]) for columns in done.values())
    if len(done) < len(blocks):
        fly_blocks(cells, done, digests, workers, store)
    return [join([done[key] for key in blocks if key[0] == c]) for c in range(len(cells))], cached
