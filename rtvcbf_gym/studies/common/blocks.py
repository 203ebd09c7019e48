"""Finished work on disk, so that a study can be resumed."""

import zipfile
import zlib
from pathlib import Path

import numpy as np

from rtvcbf_gym.studies.common.rollout import Columns
from rtvcbf_gym.support.files import atomic_path


def save_block(path: Path, columns: Columns) -> None:
    with atomic_path(path) as scratch:
        np.savez_compressed(scratch, **columns)


def load_block(path: Path) -> Columns | None:
    """None if it is missing or damaged: it is then flown again."""
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as arrays:
            return dict(arrays)
    except (OSError, ValueError, EOFError, zipfile.BadZipFile, zlib.error):
        return None
