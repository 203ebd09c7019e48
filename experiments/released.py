"""The last release's code, as a peer. It needs the repository's history."""

import contextlib
import io
import os
import subprocess
import sys
import tarfile
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from experiments.scoring import ROOT

RELEASE = "1a21804"


@contextlib.contextmanager
def checkout(commit: str) -> Iterator[Path]:
    """A folder with the package as it was at this commit, and no compiled code."""
    command = ["git", "-C", str(ROOT), "archive", commit, "rtvcbf_gym"]
    archive = subprocess.run(command, check=True, capture_output=True).stdout
    with tempfile.TemporaryDirectory() as folder, tarfile.open(fileobj=io.BytesIO(archive)) as tar:
        tar.extractall(folder, filter="data")
        yield Path(folder)


def seconds_for(folder: Path, code: str) -> float:
    """How long Python takes over this code, with the package in this folder."""
    start = time.perf_counter()
    subprocess.run(
        [sys.executable, "-c", code],
        cwd=folder,
        env=os.environ | {"PYTHONPATH": str(folder)},
        check=True,
        capture_output=True,
    )
    return time.perf_counter() - start
