"""The first release's code, as the peer in timings. It needs the repository's history."""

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

RELEASE = "0b9842d"


@contextlib.contextmanager
def checkout(commit: str) -> Iterator[Path]:
    """A folder with the package as it was at this commit, and no compiled code."""
    command = ["git", "-C", str(ROOT), "archive", commit, "rtvcbf_gym"]
    archive = subprocess.run(command, check=True, capture_output=True).stdout
    with tempfile.TemporaryDirectory() as folder, tarfile.open(fileobj=io.BytesIO(archive)) as tar:
        tar.extractall(folder, filter="data")
        yield Path(folder)


def seconds_for(folder: Path, line: str) -> float:
    """How long `rtvcbf <line>` takes in this folder, with the package there and no thread limit."""
    usual = {name: value for name, value in os.environ.items() if not name.endswith("_THREADS")}
    start = time.perf_counter()
    subprocess.run(
        [sys.executable, "-m", "rtvcbf_gym", *line.split()],
        cwd=folder,
        env=usual | {"PYTHONPATH": str(folder)},
        check=True,
        capture_output=True,
    )
    return time.perf_counter() - start
