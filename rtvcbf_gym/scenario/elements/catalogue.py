"""Finds a catalogue's format, and takes the orbit of one object from it."""

import re
from collections.abc import Iterable, Iterator, Mapping
from numbers import Real
from pathlib import Path
from typing import Any

from rtvcbf_gym.scenario.elements.latest import latest_orbit
from rtvcbf_gym.scenario.elements.objects import sets_of_object
from rtvcbf_gym.scenario.elements.omm_csv import find_header, read_csv
from rtvcbf_gym.scenario.elements.omm_json import read_json, read_records
from rtvcbf_gym.scenario.elements.omm_kvn import KVN_LINE, read_kvn
from rtvcbf_gym.scenario.elements.omm_xml import read_xml
from rtvcbf_gym.scenario.elements.sets import MAX_SETS, ElementSet
from rtvcbf_gym.scenario.elements.tle import FIRST_LINE, read_tle
from rtvcbf_gym.scenario.text import decode, read_bytes, tidy
from rtvcbf_gym.support.checks import InputError

MEGABYTES = 50
# A real catalogue of that size stays below these. They stop a malformed one early.
MAX_EMPTY = 50_000
MAX_LINES = 4_000_000
HEAD = 1_000_000  # the characters in which a format must show


def orbit_from_file(path: Path, wanted: Any) -> dict[str, float]:
    data = read_bytes(path, MEGABYTES)
    try:
        text = decode(data)
    except InputError:
        # Spreadsheets save in a code page. Only names can depend on which, so the commonest serves.
        sets = _collect(_read(tidy(data.decode("cp1252", errors="replace"))))
        if not sets:
            raise
        return _orbit(sets, wanted)
    del data
    return _orbit(_collect(_read(text)), wanted)


def orbit_from_value(source: Any, wanted: Any) -> dict[str, float]:
    """From text, a list of its lines, an OMM record, or a list of records."""
    if isinstance(source, Mapping):
        (record,) = read_records([source])
        # There is nothing to choose, but `wanted` must not be another object.
        return _orbit([record], wanted if record.object_name and record.norad_cat_id else None)
    if isinstance(source, list | tuple):
        if not all(isinstance(item, str) for item in source):
            return _orbit(_collect(read_records(source)), wanted)
        source = "\n".join(source)
    if not isinstance(source, str):
        raise InputError(f"must be text, got {source!r:.60}")
    return _orbit(_collect(_read(tidy(source))), wanted)


def _orbit(sets: list[ElementSet], wanted: Any) -> dict[str, float]:
    if isinstance(wanted, bool) or not isinstance(wanted, str | Real | None):
        raise InputError(f"`object` must be a name or a number, got {wanted!r:.60}")
    if not sets:
        raise InputError("it holds no TLE and no OMM record")
    return latest_orbit(sets_of_object(sets, wanted), sets)


def _collect(sets: Iterable[ElementSet]) -> list[ElementSet]:
    kept, empty = [], 0
    for found in sets:
        if any(found[1:]):
            kept.append(found)
        empty += not (found.mean_anomaly or found.tle_line1)
        if empty > MAX_EMPTY:
            raise InputError(f"it has over {MAX_EMPTY:,} records with no MEAN_ANOMALY")
        if len(kept) > MAX_SETS:
            raise InputError(f"it has over {MAX_SETS:,} element sets")
    return kept


def _read(text: str) -> Iterator[ElementSet]:
    """A file's content tells its format, whatever its name."""
    if text.count("\n") > MAX_LINES:
        raise InputError(f"it has over {MAX_LINES:,} lines")
    head = text[:HEAD]
    if head.lstrip().startswith(("{", "[")):
        return read_json(text)
    if head.lstrip().startswith("<"):
        return read_xml(text)
    if KVN_LINE.search(head):
        return read_kvn(text)
    if FIRST_LINE.search(head):
        return read_tle(text)
    if re.search(r'"MEAN_ANOMALY"\s*:', head):
        raise InputError("it looks like JSON, but has other text before the first [ or {")
    header_line = find_header(text)
    return read_csv(text, header_line) if header_line else read_tle(text)
