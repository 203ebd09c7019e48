"""Writing files so that a reader sees the old content or the new, never a part."""

import contextlib
import csv
import hashlib
import io
import json
import os
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

from rtvcbf_gym.support.checks import InputError

PARTIAL = ".partial-*"  # files that are being written, or that a killed process left
# A spreadsheet runs a cell that starts with one of these as a formula.
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


@contextlib.contextmanager
def atomic_path(path: Path) -> Iterator[Path]:
    """Yield a scratch path with the same suffix, which replaces `path` if the block succeeds."""
    path.parent.mkdir(parents=True, exist_ok=True)
    scratch = path.with_name(PARTIAL.replace("*", f"{os.getpid()}-{path.name}"))
    try:
        yield scratch
        with scratch.open("rb+") as file:
            os.fsync(file.fileno())
        scratch.replace(path)
    finally:
        scratch.unlink(missing_ok=True)


def write_text(path: Path, text: str) -> None:
    with atomic_path(path) as scratch:
        scratch.write_text(text, encoding="utf-8", newline="")


def write_json(path: Path, data: Any) -> None:
    write_text(path, json.dumps(data, indent=2) + "\n")


def write_csv(path: Path, rows: Iterable[Mapping[str, Any]]) -> None:
    """A column for each key of any row. Text that looks like a formula gets a leading quote."""
    text, rows = io.StringIO(), list(rows)
    writer = csv.writer(text, lineterminator="\n")
    if names := list(dict.fromkeys(name for row in rows for name in row)):
        writer.writerow(names)
    writer.writerows([_cell(row.get(name)) for name in names] for row in rows)
    write_text(path, text.getvalue())


def _cell(value: Any) -> Any:
    if isinstance(value, str) and value.startswith(_FORMULA_STARTS):
        return "'" + value
    if isinstance(value, float):
        return "" if value != value else f"{value:.10g}"
    return value


def digest(parts: Iterable[Any]) -> str:
    """Of the contents of the paths among the parts, and of how the others print."""
    whole = hashlib.sha256()
    for part in parts:
        data = part.read_bytes() if isinstance(part, Path) else repr(part).encode()
        whole.update(hashlib.sha256(data).digest())
    return whole.hexdigest()[:16]


def check_format(header: Any, kind: str, version: int, path: Path) -> None:
    """Refuse stored data of another kind, or from a later release."""
    if not isinstance(header, dict) or header.get("format") != f"rtvcbf-gym/{kind}":
        raise InputError(f"{path} is not a {kind} file of rtvcbf-gym")
    found = header.get("format_version")
    if not isinstance(found, int):
        raise InputError(f"{path} is damaged: format version {found!r} is no whole number")
    if not 1 <= found <= version:
        raise InputError(
            f"{path} has format version {found!r}, and this release reads up to {version}; "
            "upgrade rtvcbf-gym"
        )


def format_header(kind: str, version: int) -> dict[str, Any]:
    return {"format": f"rtvcbf-gym/{kind}", "format_version": version}


def read_versioned(path: Path, kind: str, version: int) -> dict[str, Any]:
    """Read a JSON file that starts with a `format_header`."""
    try:
        data = json.loads(path.read_bytes())
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from error
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is damaged: {error}") from error
    check_format(data, kind, version, path)
    return dict(data)
