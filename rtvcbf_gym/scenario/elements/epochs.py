"""Epochs as times that can be compared, whatever their spelling, zone and time system."""

import bisect
import re
from datetime import date
from decimal import Decimal
from typing import NamedTuple

from rtvcbf_gym.scenario.elements.dates import CERTAIN, days_of
from rtvcbf_gym.scenario.elements.sets import full_year, plain_number

MINUTES_A_DAY = 1440

_CLOCK = re.compile(
    r"(?P<early>午[前後]|[上下]午|오[전후])? ?(?<![\d:])(?P<hour>\d\d?):(?P<minute>\d\d?)"
    r"(?::(?P<second>\d\d?(?:[.,]\d*)?))?(?![\d:.,]) ?(?P<late>[ap]\.? ?m\b\.?)? ?"
    r"(?:z\b|utc|gmt)? ?(?:(?P<sign>[-+])(?P<hours>\d\d?):?(?P<minutes>\d\d)?(?!\d))?"
)
# Clocks without colons: ISO 8601's basic form, and the dots of some Nordic languages.
_OTHER_CLOCKS = (
    re.compile(r"(?<=\dt)(\d\d)(\d\d)(\d\d)?(?!\d)"),
    re.compile(r"(?<=\d{4} )(\d\d?)\.(\d\d)(?:\.(\d\d))?(?![\d:])"),
)
_AFTERNOON = ("p", "午後", "下午", "오후")

# A spreadsheet counts days from here. Other numbers than those of 1957 to 2056 are not its dates.
_SERIAL_ZERO = date(1899, 12, 30).toordinal()
_SERIALS = range(*(date(year, 1, 1).toordinal() - _SERIAL_ZERO for year in (1957, 2057)))

# The first day after each leap second. Before the first, UTC was 10 s behind TAI.
_JANUARIES = (*range(1973, 1981), 1988, 1990, 1991, 1996, 1999, 2006, 2009, 2017)
_JULYS = (1972, 1981, 1982, 1983, 1985, 1992, 1993, 1994, 1997, 2012, 2015)
_LEAPS = sorted(
    date(year, month, 1).toordinal()
    for month, years in ((1, _JANUARIES), (7, _JULYS))
    for year in years
)
# How many seconds each time system is ahead of TAI, leap seconds aside, and by how many more or
# fewer it can be until 2057.
TIME_SYSTEMS = {
    "UTC": ("-10", "0"),
    "UT1": ("-10", "0.9"),
    "TAI": ("0", "0"),
    "GPS": ("-19", "0"),
    "TT": ("32.184", "0"),
    "TDB": ("32.184", "0.002"),
    "TCG": ("33.084", "0.9"),
    "TCB": ("52.184", "20"),
}


class Epoch(NamedTuple):
    days: dict[str, int]  # for each order that the date can be read in; none for a mere count
    minute: int = 0  # from that day's start, at Greenwich
    second: Decimal = Decimal(0)  # 60 or more in a leap second
    dropped: int = 0  # the minutes that it spans, where the seconds or the clock are not written
    number: Decimal | None = None  # where it is written as one number


class Interval(NamedTuple):
    """The earliest and the latest time that an epoch can be."""

    start: Decimal
    end: Decimal


def read_epoch(text: str) -> Epoch | None:
    text = " ".join(text.lower().split())
    if re.fullmatch(r"\d+(\.\d*)?(e\+?\d\d?)?", number := plain_number(text)):
        return _from_number(Decimal(number))
    if ":" not in text:
        for pattern in _OTHER_CLOCKS:
            text = pattern.sub(lambda found: ":".join(filter(None, found.groups())), text, 1)
    clock = _CLOCK.search(text)
    if not clock:
        days = days_of(text.removesuffix("z"))
        return Epoch(days, dropped=MINUTES_A_DAY) if days else None
    days = days_of(f"{text[: clock.start()]} {text[clock.end() :]}".strip())
    hour, minute = int(clock["hour"]), int(clock["minute"])
    second = Decimal((clock["second"] or "0").replace(",", "."))
    half = clock["early"] or clock["late"]
    if half and hour <= 12:
        hour = hour % 12 + 12 * half.startswith(_AFTERNOON)
    if not days or minute > 59 or second >= 61 or (hour, minute, second) > (24, 0, 0):
        return None
    zone = 60 * int(clock["hours"] or 0) + int(clock["minutes"] or 0)
    minute += 60 * hour + (zone if clock["sign"] == "-" else -zone)
    return Epoch(days, minute, second, dropped=int(clock["second"] is None))


def read_tle_epoch(text: str) -> Epoch | None:
    found = re.fullmatch(r"([ \d]\d)( *\d+\.\d*) *", text)
    if not found:
        return None
    return _from_days(date(full_year(int(found[1])), 1, 1).toordinal() - 1, Decimal(found[2]))


def _from_number(number: Decimal) -> Epoch:
    if int(number) in _SERIALS:
        return _from_days(_SERIAL_ZERO, number)._replace(number=number)
    return Epoch({}, number=number)


def _from_days(zero: int, days: Decimal) -> Epoch:
    minute, second = divmod(days * 86_400, 60)
    return Epoch({CERTAIN: zero}, int(minute), second)


def on_one_scale(epochs: list[Epoch]) -> list[Epoch] | None:
    """Counts of an unknown unit, such as Julian dates, compare only with numbers of their size."""
    if all(epoch.days for epoch in epochs):
        return epochs
    numbers = [epoch.number for epoch in epochs if epoch.number is not None]
    # A modified Julian date is only a third more than the spreadsheet's number for its day.
    ratio = Decimal("1.25") if any(epoch.days for epoch in epochs) else 3
    if len(numbers) < len(epochs) or max(numbers) > ratio * min(numbers):
        return None
    return [Epoch({CERTAIN: 0}, second=number, number=number) for number in numbers]


def interval(epoch: Epoch, day: int, system: str | None) -> Interval:
    """The epoch on that day, in TAI if its time `system` is given, and otherwise in its own."""
    minute = day * MINUTES_A_DAY + epoch.minute
    # Every minute has room for a leap second, so that none needs to be in the table.
    length = 61 if system is None else 60
    start = minute * length + epoch.second
    end = start + (epoch.dropped * length - Decimal("1e-9") if epoch.dropped else 0)
    if system is None:
        return Interval(start, end)
    ahead, doubt = map(Decimal, TIME_SYSTEMS[system])
    if system in ("UTC", "UT1"):
        ahead -= bisect.bisect(_LEAPS, minute // MINUTES_A_DAY)
    return Interval(start - ahead - doubt, end - ahead + doubt)
