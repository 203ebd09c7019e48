"""An element set as a file spells it, and what the readers of all formats share."""

import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from rtvcbf_gym.support.checks import InputError

# Far above anything that a catalogue holds. They bound the work that a malformed file can cause.
MAX_VALUE = 200
MAX_RECORD = 100_000
MAX_SETS = 500_000
MAX_PAIRS = 1000


class ElementSet(NamedTuple):
    """The keywords of an Orbit Mean-Elements Message (OMM) that matter here, as text.

    Nothing is checked until it is used, so a damaged set does not spoil the other objects'.
    """

    place: str  # where it stands in its file, for messages
    second_place: str = ""  # where a TLE's second line stands
    fault: str = ""  # why it cannot be used
    object_name: str = ""
    object_id: str = ""
    norad_cat_id: str = ""
    center_name: str = ""
    time_system: str = ""
    creation_date: str = ""
    epoch: str = ""
    mean_motion: str = ""
    semi_major_axis: str = ""
    eccentricity: str = ""
    mean_anomaly: str = ""
    gm: str = ""
    # Space-Track adds these three.
    semimajor_axis: str = ""
    tle_line1: str = ""
    tle_line2: str = ""

    @property
    def is_tle(self) -> bool:
        return bool(self.tle_line1 and self.tle_line2 and not self.mean_motion)


KEYS = frozenset(ElementSet._fields) - {"place", "second_place", "fault"}
QUANTITIES = frozenset(
    {"mean_motion", "semi_major_axis", "semimajor_axis", "eccentricity", "mean_anomaly", "gm"}
)


def element_set(place: str, pairs: Iterable[tuple[str, str]], fault: str = "") -> ElementSet:
    """A set from (key, value) pairs, whose keys are among `KEYS`."""
    fields: dict[str, str] = {}
    for key, value in pairs:
        value = value.strip()
        if len(value) > MAX_VALUE:
            value = value[:MAX_VALUE] + "…"
        if value and fields.setdefault(key, value) != value:
            fault = f"{key.upper()} is given twice, as {fields[key]!r} and {value!r}"
    return ElementSet(place, fault=fault, **fields)


def numbered_lines(text: str) -> Iterator[tuple[int, str]]:
    """The lines that are not blank, without splitting the whole text at once."""
    start, number = 0, 1
    while start < len(text):
        end = text.find("\n", start + MAX_RECORD)
        end = len(text) if end < 0 else end
        lines = text[start:end].split("\n")
        if len(lines[-1]) > MAX_RECORD:
            raise InputError(f"line {number + len(lines) - 1} has over {MAX_RECORD:,} characters")
        for offset, line in enumerate(lines, number):
            if line and not line.isspace():
                yield offset, line
        start, number = end + 1, number + len(lines)


def plain_number(text: str) -> str:
    """A spreadsheet's number with a decimal point, and without separators of thousands."""
    if "," not in text and " " not in text and "'" not in text:
        return text
    if re.fullmatch(r"\d{1,3}([, ']\d{3})+\.\d+", text):
        return re.sub("[, ']", "", text)
    if re.fullmatch(r"\d{1,3}([. ']\d{3})+,\d+", text):
        text = re.sub("[. ']", "", text)
    return text.replace(",", ".") if re.fullmatch(r"[-+]?\d*,\d+([eE][-+]?\d+)?", text) else text


def full_year(two_digits: int) -> int:
    """As in a TLE: nothing was in orbit before 1957."""
    return two_digits + (2000 if two_digits < 57 else 1900)
