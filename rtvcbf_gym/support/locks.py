"""One writer for each output folder or file.

The lock is the operating system's, so it ends with its process, however that ends. Worker
processes do not inherit it. A lock file that a killed process left behind means nothing.
"""

import contextlib
import errno
import itertools
import os
import warnings
from collections.abc import Iterator
from pathlib import Path

from rtvcbf_gym.support.checks import InputError

LOCK_FILE = ".rtvcbf.lock"
_NO_LOCKS = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP)  # as on some NFS and Lustre mounts


class BusyError(InputError):
    """Another process is writing there."""


@contextlib.contextmanager
def folder_lock(folder: Path) -> Iterator[None]:
    """Be the folder's only writer, or raise `BusyError`. It is made if need be."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file, not a folder")
    with _lock(folder.absolute() / LOCK_FILE, folder):
        yield


@contextlib.contextmanager
def file_lock(path: Path) -> Iterator[Path]:
    """Be the file's only writer, or raise `BusyError`."""
    with _lock(path.parent.absolute() / f".{path.name}{LOCK_FILE}", path):
        yield path


@contextlib.contextmanager
def new_folder(path: Path) -> Iterator[Path]:
    """Make the first of `path`, `path-2`, ... that does not exist. No two callers get the same."""
    home, made = Path.cwd(), _missing(path.parent)
    for folder in _numbered(path):
        folder.parent.mkdir(parents=True, exist_ok=True)
        with contextlib.suppress(FileExistsError):
            folder.mkdir()
            break
    try:
        yield folder
    finally:
        _remove_empty([home / name for name in (folder, *made)])


@contextlib.contextmanager
def new_file(path: Path) -> Iterator[Path]:
    """Lock the first of `path`, `path-2`, ... that neither exists nor is being written."""
    for file in _numbered(path):
        with contextlib.ExitStack() as stack:
            try:
                stack.enter_context(file_lock(file))
            except BusyError:
                continue
            if not file.exists():
                yield file
                return


@contextlib.contextmanager
def _lock(lock_file: Path, output: Path) -> Iterator[None]:
    from filelock import FileLock, Timeout

    folder = lock_file.parent
    if folder.is_dir() and not os.access(folder, os.W_OK):  # Finished work can still be read.
        yield
        return
    made = _missing(folder)
    folder.mkdir(parents=True, exist_ok=True)
    lock = FileLock(lock_file, fallback_to_soft=False)  # A marker would outlive a killed job.
    try:
        lock.acquire(blocking=False)
    except Timeout:
        raise BusyError(
            f"{output} is being written by another process; wait for it, or choose another --out"
        ) from None
    except OSError as error:
        if error.errno not in _NO_LOCKS:
            raise
        warnings.warn(f"{output} cannot be locked: let no other command write there", stacklevel=1)
    try:
        yield
    finally:
        # Removed while it is held: filelock refuses a lock on a file that has lost its name.
        with contextlib.suppress(OSError):
            lock_file.unlink()
        lock.release()
        _remove_empty(made)


def _numbered(path: Path) -> Iterator[Path]:
    yield path
    for number in itertools.count(2):
        yield path.with_name(f"{path.stem}-{number}{path.suffix}")


def _missing(folder: Path) -> list[Path]:
    """The folders that must be made for this one to exist, the innermost first."""
    return [path for path in (folder, *folder.parents) if not path.exists()]


def _remove_empty(folders: list[Path]) -> None:
    """So that a command that was refused leaves nothing behind."""
    with contextlib.suppress(OSError):
        for folder in folders:
            folder.rmdir()
