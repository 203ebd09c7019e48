"""The target's orbit from a catalogue: two-line elements, or OMM as JSON, XML, CSV or KVN.

The mean elements are taken as a two-body orbit, as in the paper. Only the mean motion, the
eccentricity and the mean anomaly matter to planar relative motion.
"""

import csv
import io
import json
import math
import re
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple
from xml.etree.ElementTree import ParseError

from sgp4 import omm
from sgp4.alpha5 import from_alpha5
from sgp4.earth_gravity import wgs72
from sgp4.io import compute_checksum, twoline2rv

from rtvcbf_gym.physics.constants import semi_major_axis
from rtvcbf_gym.scenario.text import tidy
from rtvcbf_gym.support.checks import InputError

TLE_LENGTH = 69
LISTED = 5  # objects that an error names


class Entry(NamedTuple):
    name: str
    number: int | None
    epoch: str  # sorts by time among the entries of one file
    data: Any  # an OMM record, or the two (line number, text) of a TLE


def orbit_from_text(text: str, wanted: Any = None) -> dict[str, float]:
    """The orbit of the one object in `text`, or of the one with the `wanted` name or number."""
    text = tidy(text)
    try:
        records = _omm_records(text.strip())
    except (ValueError, ParseError, csv.Error, TypeError, RecursionError) as error:
        raise InputError(f"not readable as OMM: {error}") from error
    entries = list(_tle_entries(text) if records is None else map(_omm_entry, records))
    chosen = _choose(entries, wanted)
    return _orbit_from_tle(chosen.data) if records is None else orbit_from_omm(chosen.data)


def orbit_from_omm(record: Mapping[str, Any]) -> dict[str, float]:
    if str(record.get("CENTER_NAME") or "EARTH").strip().upper() != "EARTH":
        raise InputError(f"CENTER_NAME must be EARTH, got {record['CENTER_NAME']!r}")
    values = []
    for key in ("MEAN_MOTION", "ECCENTRICITY", "MEAN_ANOMALY"):
        if record.get(key) in (None, ""):
            raise InputError(f"the OMM record has no {key}")
        try:
            value = float(str(record[key]))
        except ValueError:
            value = math.nan
        if not math.isfinite(value):
            raise InputError(f"{key} must be a finite number, got {record[key]!r}")
        values.append(value)
    return _orbit(*values)


def _orbit(turns_a_day: float, eccentricity: float, mean_anomaly: float) -> dict[str, float]:
    if not 1e-6 < turns_a_day < 1e6:
        raise InputError(f"the mean motion cannot be {turns_a_day:g} revolutions a day")
    return {
        "semi_major_axis": semi_major_axis(turns_a_day),
        "eccentricity": eccentricity,
        "mean_anomaly_deg": mean_anomaly,
    }


def _choose(entries: list[Entry], wanted: Any) -> Entry:
    """Of several element sets for one object, the latest."""
    if not entries:
        raise InputError("it holds no TLE and no OMM record")
    matches = entries
    if wanted is not None:
        name, number = _simple(str(wanted)), _number(wanted)
        matches = [e for e in entries if number is not None and e.number == number]
        matches = matches or [e for e in entries if _simple(e.name) == name]
    objects = {e.name if e.number is None else e.number: e for e in matches or entries}
    if matches and len(objects) == 1:
        return max(matches, key=lambda entry: entry.epoch)
    shown = ", ".join(f"{e.name} ({e.number})".strip() for e in list(objects.values())[:LISTED])
    shown += ", ..." * (len(objects) > LISTED)
    if not matches:
        raise InputError(f"it has no object {wanted!r}; it holds {shown}")
    how = "name or number" if wanted is None else "number"
    raise InputError(f"{len(objects)} objects match ({shown}); choose one by {how} with `object`")


def _simple(name: str) -> str:
    return " ".join(name.casefold().split())


def _number(value: Any) -> int | None:
    text = re.sub(r"\.0*$", "", str(value).strip())  # A spreadsheet may have made it a float.
    try:
        return int(from_alpha5(text.upper())) if len(text) == 5 else int(text)
    except ValueError:
        return None


def _tle_entries(text: str) -> Iterator[Entry]:
    lines = [(i, line.strip()) for i, line in enumerate(text.split("\n"), 1) if line.strip()]
    name, i = "", 0
    while i < len(lines):
        number, line = lines[i]
        paired = i + 1 < len(lines) and lines[i + 1][1].startswith("2 ")
        if line.startswith("1 ") and paired:
            century = "20" if line[18:20] < "57" else "19"
            yield Entry(name, _number(line[2:7]), century + line[18:32], lines[i : i + 2])
            name, i = "", i + 2
        elif line[:2] in ("1 ", "2 ") and len(line) > TLE_LENGTH // 2:
            raise InputError(f"line {number} is line {line[0]} of a TLE, and the other is missing")
        else:
            name, i = line.removeprefix("0 ").strip(), i + 1


def _orbit_from_tle(lines: list[tuple[int, str]]) -> dict[str, float]:
    for number, line in lines:
        if len(line) != TLE_LENGTH or not line.isascii():
            raise InputError(
                f"line {number} must be {TLE_LENGTH} ASCII characters in a TLE's fixed columns, "
                f"got {len(line)}"
            )
        if line[-1] != str(compute_checksum(line)):
            raise InputError(
                f"line {number} has the checksum {line[-1]}, but its digits give "
                f"{compute_checksum(line)}"
            )
    try:
        satellite = twoline2rv(lines[0][1], lines[1][1], wgs72)
    except (ValueError, ArithmeticError, TypeError) as error:
        cause = str(error).partition("\n")[0]
        raise InputError(f"lines {lines[0][0]} and {lines[1][0]}: {cause}") from error
    # Rounding undoes sgp4's change of units, so that a TLE and its OMM give the same orbit.
    turns_a_day = round(satellite.no_kozai * 1440 / math.tau, 8)
    return _orbit(turns_a_day, satellite.ecco, round(math.degrees(satellite.mo), 4))


def _omm_records(text: str) -> list[Any] | None:
    """None if the text is not OMM."""
    if text.startswith(("{", "[")):
        data = json.loads(text)
        return data if isinstance(data, list) else [data]
    if text.startswith("<"):
        if "<!DOCTYPE" in text or "<!ENTITY" in text:
            raise ValueError("OMM XML declares no document type or entities")
        # The text is decoded already, so the encoding that it declares no longer applies.
        return list(omm.parse_xml(io.StringIO(re.sub(r"^<\?xml[^>]*>", "", text))))
    lines = [line for line in map(str.strip, text.split("\n")) if line]
    first = next((i for i, line in enumerate(lines) if "MEAN_MOTION" in line.upper()), None)
    if first is None:
        return None
    if lines[first].startswith('"') and ":" in lines[first]:
        raise ValueError("it looks like JSON, but has other text before the first [ or {")
    return _kvn_records(lines) if "=" in lines[first] else _csv_records(lines[first:])


def _csv_records(lines: list[str]) -> list[dict[str, str]]:
    delimiter = max(",;\t|", key=lines[0].count)
    header, *rows = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    records = []
    for row in rows:
        if any(cell.strip() for cell in row[len(header) :]):
            raise ValueError(f"the row that starts with {row[0]!r} has more cells than the header")
        if row != header and any(cell.strip() for cell in row):
            cells = zip(header, row, strict=False)
            records.append({key.strip().upper(): _cell(cell, delimiter) for key, cell in cells})
    return records


def _cell(cell: str, delimiter: str) -> str:
    """Spreadsheets that separate with semicolons write decimal commas."""
    cell = cell.strip()
    numeric = not cell.strip("0123456789,eE+-")
    return cell.replace(",", ".") if numeric and delimiter != "," else cell


def _kvn_records(lines: list[str]) -> list[dict[str, str]]:
    records: list[dict[str, str]] = [{}]
    for line in lines:
        key, equals, value = (part.strip() for part in line.partition("="))
        if equals and not key.startswith("COMMENT"):
            if key in records[-1]:
                records.append({})
            records[-1][key] = value if key == "OBJECT_NAME" else value.partition("[")[0].strip()
    return records


def _omm_entry(record: Any) -> Entry:
    if not isinstance(record, Mapping):
        raise InputError(f"an OMM record must be an object with keys, got {record!r:.60}")
    name, epoch = (str(record.get(key) or "").strip() for key in ("OBJECT_NAME", "EPOCH"))
    return Entry(name, _number(record.get("NORAD_CAT_ID")), epoch, record)
