"""Runs independent tasks here, in worker processes, or on a Dask cluster."""

import contextlib
import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from dataclasses import dataclass
from typing import Any, TypeVar

from rtvcbf_gym.support.checks import InputError, check_count, require
from rtvcbf_gym.support.threads import THREADS_VARIABLE, core_count

T = TypeVar("T")
R = TypeVar("R")

CONNECT_SECONDS = 15
_THREAD_VARIABLES = (THREADS_VARIABLE, "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


@dataclass(frozen=True)
class Workers:
    """`count` processes (0: one for each core), or the workers of a Dask `scheduler`."""

    count: int = 0
    scheduler: str | None = None

    def __post_init__(self) -> None:
        check_count(self.count, "workers", 0)

    def run(self, function: Callable[[T], R], tasks: Sequence[T]) -> Iterator[tuple[int, R]]:
        """Yield each task's index and result as it finishes."""
        count = min(self.count or core_count(), len(tasks))
        if self.scheduler is not None and tasks:
            return _on_cluster(self.scheduler, function, tasks)
        if count > 1:
            return _in_processes(count, function, tasks)
        return enumerate(map(function, tasks))


def _in_processes(
    count: int, function: Callable[[T], R], tasks: Sequence[T]
) -> Iterator[tuple[int, R]]:
    pool = ProcessPoolExecutor(count, multiprocessing.get_context("spawn"), _start_worker)
    try:
        with _one_thread_each():
            futures = {pool.submit(function, task): i for i, task in enumerate(tasks)}
        for future in as_completed(futures):
            yield futures.pop(future), future.result()
    finally:
        pool.shutdown(cancel_futures=True)


@contextlib.contextmanager
def _one_thread_each() -> Iterator[None]:
    """Workers read these when they start. They fill the cores already."""
    unset = [name for name in _THREAD_VARIABLES if name not in os.environ]
    os.environ.update(dict.fromkeys(unset, "1"))
    try:
        yield
    finally:
        for name in unset:
            del os.environ[name]


def _start_worker() -> None:
    """Leave Ctrl-C to the parent, and do not outlive it if it is killed."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    parent: Any = multiprocessing.parent_process()

    def follow_parent() -> None:
        parent.join()
        os._exit(1)

    threading.Thread(target=follow_parent, daemon=True).start()


def _on_cluster(
    address: str, function: Callable[[T], R], tasks: Sequence[T]
) -> Iterator[tuple[int, R]]:
    distributed = require("distributed", "cluster", "--scheduler")
    try:
        client = distributed.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot reach a Dask scheduler at {address}: {error}") from error
    with client:  # The scheduler gives a lost worker's tasks to another.
        futures = {client.submit(function, task, pure=False): i for i, task in enumerate(tasks)}
        for future in distributed.as_completed(futures, loop=client.loop):
            yield futures.pop(future), future.result()
