"""Finished blocks on disk, so that an interrupted run loses none."""

import contextlib
from pathlib import Path

from rtvcbf_gym import __version__
from rtvcbf_gym.studies.common.blocks import load_block, save_block
from rtvcbf_gym.studies.common.cells import Cell, join
from rtvcbf_gym.studies.common.flights import blocks_of, changed_names, fly_blocks
from rtvcbf_gym.studies.common.parallel import Workers
from rtvcbf_gym.studies.common.rollout import Columns, simulator_digest
from rtvcbf_gym.support.files import PARTIAL, digest
from rtvcbf_gym.support.folders import set_aside
from rtvcbf_gym.support.user_code import module_digest


def fly_cached(cells: list[Cell], folder: Path, workers: Workers) -> tuple[list[Columns], int]:
    """Each cell's episodes, and how many episodes were found in the folder and not flown."""
    blocks = blocks_of(cells)
    paths = {key: _path(folder, block) for key, block in blocks.items()}
    done = {key: found for key, path in paths.items() if (found := load_block(path))}
    changed = changed_names(blocks, done)
    dropped = [key for key in done if changed & {blocks[key].agent, blocks[key].shield}]
    set_aside(folder, [paths[key] for key in dropped], "the agent or the shield has changed")
    done = {key: columns for key, columns in done.items() if key not in dropped}
    cached = sum(len(columns["outcome"]) for columns in done.values())
    if len(done) < len(blocks):
        fly_blocks(cells, done, workers, lambda key, columns: save_block(paths[key], columns))
    return [join([done[key] for key in blocks if key[0] == c]) for c in range(len(cells))], cached


def forget(cells: list[Cell], folder: Path) -> None:
    """Remove these cells' blocks, and the folder if it holds no others."""
    own = [_path(folder, block) for block in blocks_of(cells).values()]
    with contextlib.suppress(OSError):
        for path in (*own, *folder.glob(PARTIAL)):
            path.unlink()
        folder.rmdir()


def _path(folder: Path, block: Cell) -> Path:
    """Named for the agent's files, the guard and the episodes, so that no other's is taken."""
    setup = vars(block.setup) | {"scenario": block.setup.scenario.model_dump_json()}
    code = block.digest, module_digest(block.shield), simulator_digest(), __version__
    return folder / f"{digest([setup, block.seeds, *code])}.npz"
