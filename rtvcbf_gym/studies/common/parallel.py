"""Runs independent tasks here, in worker processes, or on a Dask cluster."""

import contextlib
import functools
import importlib.util
import multiprocessing
import os
import platform
import signal
import sys
import threading
import uuid
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

from rtvcbf_gym.support.checks import InputError, check_count, require
from rtvcbf_gym.support.files import digest
from rtvcbf_gym.support.threads import THREADS_VARIABLE, core_count

T = TypeVar("T")
R = TypeVar("R")

Code = tuple[tuple[str, str, bytes], ...]  # each module's name, path and source

UPDATE = "start the workers anew, with the same modules, data and environment variables"
CONNECT_SECONDS = 15
MOST_ON_WINDOWS = 61  # Python's limit on a pool of processes there
_NEVER_SENT = ("__main__", "rtvcbf_gym")  # The worker is running its own.
_LIBRARY_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
_THREAD_VARIABLES = (THREADS_VARIABLE, *_LIBRARY_VARIABLES)

# In a worker: memory shared with the parent, where each task has its process, item and time.
_TRACE = 3
_traces: Any = None
_slot = 0
_installing = threading.Lock()


@dataclass(frozen=True)
class Workers:
    """`count` processes (0: one for each core), or the workers of a Dask `scheduler`."""

    count: int = 0
    scheduler: str | None = None
    home: Path = field(default_factory=Path.cwd, init=False)  # An agent may leave it.

    def __post_init__(self) -> None:
        check_count(self.count, "workers", 0)

    def run(
        self, function: Callable[[T], R], tasks: Sequence[T], modules: Iterable[str] = ()
    ) -> Iterator[tuple[int, R]]:
        """Yield each task's index and result as it finishes. A cluster is sent the `modules`."""
        count = min(self.count or core_count(), len(tasks))
        count = min(count, MOST_ON_WINDOWS) if sys.platform == "win32" else count
        if self.scheduler is not None and tasks:
            return _on_cluster(self.scheduler, function, tasks, modules)
        if count > 1:
            return _in_processes(count, function, tasks, self.home)
        return _here(function, tasks)


class WorkerDiedError(InputError):
    """A worker ended with no answer. Its `task`, and its last trace, are None if unknown."""

    def __init__(
        self, how: str, task: int | None = None, item: int | None = None, time: float | None = None
    ) -> None:
        super().__init__(f"a worker process died ({how})")
        self.task, self.item, self.time = task, item, time


def here() -> str:
    return f"{platform.node()}:{os.getpid()}"


def signed(function: Callable[[T], R], task: T) -> tuple[str, R]:
    """The task's result, and where it was run."""
    return here(), function(task)


def leave_trace(item: int, time: float) -> None:
    """Note where a task is, in case its process dies. `item` is -1 for none in particular."""
    if _traces is not None:
        _traces[_slot + 1], _traces[_slot + 2] = item, time


def _here(function: Callable[[T], R], tasks: Sequence[T]) -> Iterator[tuple[int, R]]:
    """As in a worker, NumPy has one thread unless the user chose. More would only spin."""
    is_chosen = any(name in os.environ for name in _LIBRARY_VARIABLES)
    libraries = ThreadpoolController()
    for index, task in enumerate(tasks):
        with libraries.limit(limits=None if is_chosen else 1, user_api="blas"):
            result = function(task)
        yield index, result


def _in_processes(
    count: int, function: Callable[[T], R], tasks: Sequence[T], home: Path
) -> Iterator[tuple[int, R]]:
    """After a failure, the tasks that have started still finish and are yielded."""
    context = multiprocessing.get_context("spawn")
    traces = context.RawArray("d", _TRACE * len(tasks))
    others = set(multiprocessing.active_children())
    pool = ProcessPoolExecutor(count, context, _start_worker, (traces,))
    errors: dict[int, BaseException] = {}
    try:
        with _one_thread_each(), contextlib.chdir(home):
            futures = {pool.submit(_traced, function, i, task): i for i, task in enumerate(tasks)}
        processes = set(multiprocessing.active_children()) - others
        while futures:
            for future in wait(futures, return_when=FIRST_COMPLETED).done:
                index, error = futures.pop(future), future.exception()
                if error is None:
                    yield index, future.result()
                else:
                    errors[index] = error
            if errors and not any(isinstance(e, BrokenProcessPool) for e in errors.values()):
                futures = {future: i for future, i in futures.items() if not future.cancel()}
    except BaseException:  # After Ctrl-C nobody takes their results, and one may never end.
        for process in set(multiprocessing.active_children()) - others:
            process.kill()
        raise
    finally:
        pool.shutdown(cancel_futures=True)
    if errors:
        first = errors[min(errors)]  # which one worker would have met too
        raise _death(processes, traces) if isinstance(first, BrokenProcessPool) else first


def _traced(function: Callable[[T], R], index: int, task: T) -> R:
    global _slot
    _slot = _TRACE * index
    _traces[_slot : _slot + _TRACE] = os.getpid(), -1, -1
    try:
        return function(task)
    finally:
        _traces[_slot] = 0


def _death(processes: Iterable[Any], traces: Any) -> WorkerDiedError:
    """The pool ends the other workers with SIGTERM, so the one that ended otherwise was first."""
    codes = {p.pid: p.exitcode for p in processes if p.exitcode not in (None, -signal.SIGTERM)}
    for task in range(len(traces) // _TRACE):
        pid, item, time = traces[_TRACE * task : _TRACE * (task + 1)]
        if pid in codes:
            code = codes[pid]
            how = f"exit status {code}" if code >= 0 else f"signal: {signal.strsignal(-code)}"
            place = None if item < 0 else int(item), None if time < 0 else time
            return WorkerDiedError(how, task, *place)
    return WorkerDiedError("it was killed, or could not start")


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


def _start_worker(traces: Any) -> None:
    """Leave Ctrl-C to the parent, and do not outlive it if it is killed."""
    global _traces
    _traces = traces
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    parent: Any = multiprocessing.parent_process()

    def follow_parent() -> None:
        parent.join()
        os._exit(1)

    threading.Thread(target=follow_parent, daemon=True).start()


def _on_cluster(
    address: str, function: Callable[[T], R], tasks: Sequence[T], modules: Iterable[str]
) -> Iterator[tuple[int, R]]:
    distributed = require("distributed", "cluster", "--scheduler")
    try:
        client = distributed.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot reach a Dask scheduler at {address}: {error}") from error
    own = (sys.modules[name] for name in modules if name.partition(".")[0] not in _NEVER_SENT)
    files = {module.__name__: getattr(module, "__file__", None) or "" for module in own}
    code = tuple((n, f, Path(f).read_bytes()) for n, f in files.items() if f.endswith(".py"))
    remote = functools.partial(_as_sent, _package_digest(), uuid.uuid4().hex, code, function)
    with client:  # The scheduler gives a lost worker's tasks to another.
        futures = {client.submit(remote, task, pure=False): i for i, task in enumerate(tasks)}
        for future in distributed.as_completed(futures, loop=client.loop):
            index = futures.pop(future)
            try:
                result = future.result()
            except distributed.KilledWorker as error:
                raise WorkerDiedError("each that was given this task", index) from error
            yield index, result


@functools.cache
def _package_digest() -> str:
    paths = sorted(Path(__file__).parents[2].rglob("*.py"))
    return digest(path.read_text("utf-8") for path in paths)


def _as_sent(package: str, run: str, code: Code, function: Callable[[T], R], task: T) -> R:
    """On a cluster's worker, which outlives a run and so may hold any earlier code."""
    if package != _package_digest():
        raise InputError("a worker has another version of rtvcbf-gym; install this, and restart it")
    with _installing:
        _install(run, code)
    return function(task)


@functools.lru_cache(maxsize=1)
def _install(run: str, code: Code) -> None:
    """Once in each `run`, so that what a module reads when it is imported is new too."""
    if str(Path.cwd()) not in sys.path:
        sys.path.append(str(Path.cwd()))
    for name, path, source in code:
        try:
            own = importlib.util.find_spec(name)  # The worker's own path leads to its own data.
            spec: Any = own or importlib.util.spec_from_file_location(name, path)
            module = sys.modules.setdefault(name, importlib.util.module_from_spec(spec))
            exec(compile(source, spec.origin, "exec"), vars(module))
        except Exception as error:
            raise InputError(f"a worker cannot import {name}: {error!r}") from error
