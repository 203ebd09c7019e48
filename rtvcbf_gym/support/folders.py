"""Output folders that record their settings, so that work in them can be resumed."""

import contextlib
import json
import platform
import warnings
from collections.abc import Callable, Iterable, Iterator
from importlib import metadata
from pathlib import Path
from typing import Any, Self

from rtvcbf_gym import __version__
from rtvcbf_gym.support.checks import InputError
from rtvcbf_gym.support.files import PARTIAL, format_header, read_versioned, write_json
from rtvcbf_gym.support.locks import LOCK_FILE, folder_lock, new_folder

_LIBRARIES = ("numpy", "numba", "gymnasium", "stable_baselines3", "torch")


def versions() -> dict[str, str]:
    found = {"python": platform.python_version(), "rtvcbf-gym": __version__}
    for name in _LIBRARIES:
        try:
            found[name] = metadata.version(name)
        except metadata.PackageNotFoundError:
            continue
    return found


def check_empty(folder: Path, hint: str = "choose another --out") -> None:
    """Refuse a folder that already holds anything."""
    if any(item.name != LOCK_FILE and not item.match(PARTIAL) for item in folder.iterdir()):
        raise InputError(f"{folder} is not empty; {hint}")


@contextlib.contextmanager
def empty_folder(folder: Path) -> Iterator[None]:
    """Be the only writer of a folder that is new or empty."""
    with folder_lock(folder):
        check_empty(folder)
        yield


def set_aside(folder: Path, files: Iterable[Path], why: str) -> None:
    """Move these files of the folder into a new folder within it, and say so."""
    if found := [file for file in files if file.exists()]:
        with new_folder(folder / "earlier") as place:
            for file in found:
                target = place / file.relative_to(folder)
                target.parent.mkdir(exist_ok=True)
                file.replace(target)
        warnings.warn(f"{why}. The earlier files are kept in {place}", stacklevel=1)


class Manifest:
    """The file `<kind>.json` in an output folder: settings, versions, and whether it is done.

    Anyone may `read` it. To write in the folder, enter it with `with`, which takes the lock.
    """

    def __init__(self, folder: Path, kind: str, version: int) -> None:
        self.folder, self.kind, self.version = folder, kind, version
        self.path = folder / f"{kind}.json"
        self._held: contextlib.ExitStack | None = None

    def __enter__(self) -> Self:
        held = contextlib.ExitStack()
        held.enter_context(folder_lock(self.folder))
        self._held = held
        return self

    def __exit__(self, *_: object) -> None:
        held, self._held = self._held, None
        if held is not None:
            held.close()

    def read(self) -> dict[str, Any]:
        data = read_versioned(self.path, self.kind, self.version)
        if not isinstance(data.get("settings"), dict) or "finished" not in data:
            raise InputError(f"{self.path} is damaged: it lacks its settings")
        return data

    def open(
        self,
        settings: dict[str, Any],
        resume: bool,
        migrate: Callable[[dict[str, Any]], dict[str, Any]] | None = None,
    ) -> bool:
        """Start the folder or, to resume, check its settings. Returns whether it is finished.

        `migrate` is given the stored file, and returns its settings as this release states them.
        """
        if not (resume and self.path.exists()):
            again = "add --resume to go on with it, or " if self.path.exists() else ""
            check_empty(self.folder, f"{again}choose another --out")
            header = format_header(self.kind, self.version)
            self._write(header | {"finished": False, "settings": settings, "versions": versions()})
            return False
        stored = self.read()
        before = stored["settings"] if migrate is None else migrate(stored)
        changes = _differences(*json.loads(json.dumps([before, settings])))
        if changes:
            raise InputError(
                f"cannot resume {self.folder} with other settings: {'; '.join(changes)}"
            )
        self._check_held()
        for leftover in self.folder.rglob(PARTIAL):
            leftover.unlink()
        return bool(stored["finished"])

    def update(self, **fields: Any) -> None:
        self._write(self.read() | fields)

    def finish(self) -> None:
        self.update(finished=True)

    def _write(self, data: dict[str, Any]) -> None:
        self._check_held()
        write_json(self.path, data)

    def _check_held(self) -> None:
        if self._held is None:
            raise RuntimeError(f"{self.path} may be changed only inside `with Manifest(...)`")


def _differences(old: dict[str, Any], new: dict[str, Any], prefix: str = "") -> list[str]:
    found = []
    for key in old | new:
        was, now = old.get(key), new.get(key)
        if isinstance(was, dict) and isinstance(now, dict):
            found += _differences(was, now, f"{prefix}{key}.")
        elif was != now:
            found.append(f"{prefix}{key} was {was!r} and is now {now!r}")
    return found
