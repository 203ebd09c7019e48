"""Two-line element sets (TLEs), with or without a line for the name."""

import math
import re
from collections.abc import Iterator

from sgp4.earth_gravity import wgs72
from sgp4.io import compute_checksum, twoline2rv

from rtvcbf_gym.scenario.elements.sets import ElementSet, numbered_lines
from rtvcbf_gym.support.checks import InputError

COLUMNS = 68  # before the checksum
MAX_OTHER_LINES = 100_000  # in a row; a file with more is something else
FIRST_LINE = re.compile(r"^[ \t]*+1 [ \w]{6} .{14}\.", re.MULTILINE)


def read_tle(text: str) -> Iterator[ElementSet]:
    name, first, first_number, others = "", "", 0, 0
    for number, line in numbered_lines(text):
        line = line.strip()
        if line.startswith("2 ") and first:
            yield ElementSet(
                f"line {first_number}",
                f"line {number}",
                object_name=name,
                object_id=first[9:17].strip(),
                norad_cat_id=first[2:7].strip(),
                tle_line1=first,
                tle_line2=line,
            )
            name, first, others = "", "", 0
            continue
        others += 1
        if others > MAX_OTHER_LINES:
            raise InputError(f"it holds no TLE in the {MAX_OTHER_LINES:,} lines before {number}")
        if line.startswith("#"):
            continue
        if first:  # It was a name that starts with "1 ", or else half a set.
            _refuse_half(first, first_number)
            name, first = first, ""
        if line.startswith("1 "):
            first, first_number = line, number
        else:
            _refuse_half(line, number)
            name = line.removeprefix("0 ").strip()
    _refuse_half(first, first_number)


def _refuse_half(line: str, number: int) -> None:
    """Names are short, and none starts like a TLE's line that was cut off after its number."""
    if line.startswith(("1 ", "2 ")) and (
        len(line) > COLUMNS // 2 or re.match(r". [ \w]{4}\d[UCS ] ", line)
    ):
        raise InputError(f"line {number} is line {line[0]} of a TLE, and the other is missing")


def _checked(line: str, place: str) -> str:
    """The line's columns. A checksum may follow them, and then anything that stands apart."""
    columns, checksum, after = line[:COLUMNS], line[COLUMNS:][:1].strip(), line[COLUMNS + 1 :][:1]
    if len(columns) < COLUMNS or not columns.isascii() or (checksum and after.isalnum()):
        raise InputError(
            f"{place} must be {COLUMNS + 1} ASCII characters in a TLE's fixed columns, or "
            f"{COLUMNS} without the checksum, got {len(line)}: {line[:80]!a}"
        )
    if checksum and checksum != str(compute_checksum(columns)):
        raise InputError(
            f"{place} has the checksum {checksum}, but its digits give {compute_checksum(columns)}"
        )
    return columns + checksum


def tle_epoch(tle: ElementSet) -> str:
    """The year's two digits, then the day of the year. The checksum vouches for them."""
    return _checked(tle.tle_line1, tle.place)[18:32]


def tle_elements(tle: ElementSet) -> tuple[float, float, float]:
    """The mean motion in revolutions a day, the eccentricity, and the mean anomaly in degrees."""
    second_place = tle.second_place or tle.place
    first, second = _checked(tle.tle_line1, tle.place), _checked(tle.tle_line2, second_place)
    # A line that lost a character looks like one with no checksum. sgp4 checks the other columns.
    if len(second) == COLUMNS and not re.fullmatch(r"[ \d]\d\.\d{8}", second[52:63]):
        raise InputError(f"{second_place} must have the mean motion in columns 53 to 63")
    try:
        satellite = twoline2rv(first, second, wgs72)
    except (ValueError, ArithmeticError, TypeError) as error:
        cause = str(error).partition("\n")[0]
        cause = cause.replace("TLE format error", "the fields are not in a TLE's fixed columns")
        raise InputError(f"the TLE at {tle.place}: {cause}") from error
    # Rounding undoes sgp4's change of units, so that a TLE and its OMM give the same orbit.
    turns_a_day = round(satellite.no_kozai * 1440 / math.tau, 8)
    return turns_a_day, satellite.ecco, round(math.degrees(satellite.mo), 4)
