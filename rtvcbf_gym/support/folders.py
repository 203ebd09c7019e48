"""Output folders that record their settings, so that work in them can be resumed."""

import json
import platform
from importlib import metadata
from pathlib import Path
from typing import Any

from rtvcbf_gym import __version__
from rtvcbf_gym.support.checks import InputError
from rtvcbf_gym.support.files import format_header, read_versioned, write_json

_LIBRARIES = ("numpy", "numba", "gymnasium", "stable_baselines3", "torch")


def versions() -> dict[str, str]:
    found = {"python": platform.python_version(), "rtvcbf-gym": __version__}
    for name in _LIBRARIES:
        try:
            found[name] = metadata.version(name)
        except metadata.PackageNotFoundError:
            continue
    return found


def unused(path: Path) -> Path:
    """`path`, or the first of `path-2`, `path-3`, ... that does not exist."""
    candidate, number = path, 1
    while candidate.exists():
        number += 1
        candidate = path.with_name(f"{path.stem}-{number}{path.suffix}")
    return candidate


def check_empty(folder: Path, hint: str = "choose another --out") -> None:
    """Refuse a folder that already holds anything."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file, not a folder")
    if folder.exists() and any(not item.name.startswith(".partial-") for item in folder.iterdir()):
        raise InputError(f"{folder} is not empty; {hint}")


class Manifest:
    """The file `<kind>.json` in an output folder: settings, versions, and whether it is done."""

    def __init__(self, folder: Path, kind: str, version: int) -> None:
        self.folder, self.kind, self.version = folder, kind, version
        self.path = folder / f"{kind}.json"

    def read(self) -> dict[str, Any]:
        data = read_versioned(self.path, self.kind, self.version)
        if not isinstance(data.get("settings"), dict) or "finished" not in data:
            raise InputError(f"{self.path} is damaged: it lacks its settings")
        return data

    def open(self, settings: dict[str, Any], resume: bool) -> bool:
        """Start the folder or, to resume, check its settings. Returns whether it is finished."""
        settings = json.loads(json.dumps(settings))
        if not (resume and self.path.exists()):
            again = "add --resume to go on with it, or " if self.path.exists() else ""
            check_empty(self.folder, f"{again}choose another --out")
            header = format_header(self.kind, self.version)
            write_json(
                self.path,
                header | {"finished": False, "settings": settings, "versions": versions()},
            )
            return False
        stored = self.read()
        changes = _differences(stored["settings"], settings)
        if changes:
            raise InputError(
                f"cannot resume {self.folder} with other settings: {'; '.join(changes)}"
            )
        for leftover in self.folder.rglob(".partial-*"):
            leftover.unlink()
        return bool(stored["finished"])

    def finish(self) -> None:
        write_json(self.path, self.read() | {"finished": True})


def _differences(old: dict[str, Any], new: dict[str, Any], prefix: str = "") -> list[str]:
    found = []
    for key in old | new:
        was, now = old.get(key), new.get(key)
        if isinstance(was, dict) and isinstance(now, dict):
            found += _differences(was, now, f"{prefix}{key}.")
        elif was != now:
            found.append(f"{prefix}{key} was {was!r} and is now {now!r}")
    return found
