"""Every day that a written date can mean, in the standard's spellings and in spreadsheets'."""

import functools
import re
import unicodedata
from datetime import date

from rtvcbf_gym.scenario.elements.sets import full_year

# The order of a date's day, month and year. `CERTAIN` is that of a date with one meaning.
CERTAIN, DAY_FIRST, MONTH_FIRST, YEAR_FIRST = "", "dmy", "mdy", "ymd"

# How their names start in English, German, French, Spanish, Italian, Portuguese and Dutch.
_MONTHS = (
    "jan|ene|gen",
    "fe[bv]",
    "mar|mrz|maa|mrt",
    "a[pbv]r",
    "ma[yig]|mei",
    "jun|juin|giu",
    "jul|juil|lug",
    "aug|ago|aou",
    "se[pt]",
    "o[cktu]t",
    "nov",
    "de[cz]|dic",
)
_MONTH = re.compile("|".join(f"({starts})" for starts in _MONTHS))
_FILLER = re.compile(r"(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*|st|nd|rd|th|of|at|de|t|[年月日]")


@functools.lru_cache(maxsize=4096)
def days_of(text: str) -> dict[str, int]:
    """The day's number in each order that makes `text`, in lower case, a date."""
    if found := re.fullmatch(r"(\d{4})-?(\d{3})t?", text):
        return _day_of_year(int(found[1]), int(found[2]))
    if found := re.fullmatch(r"(\d{4})(\d\d)(\d\d)t?", text):
        text = "-".join(found.groups())
    plain = "".join(c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))
    parts = [p for p in re.findall(r"\d+|[^\d\s,./-]+", plain) if not _FILLER.fullmatch(p)]
    numbers = [part for part in parts if part.isdecimal()]
    if len(parts) != 3 or len(numbers) < 2:
        return {}
    if len(numbers) == 3:
        if len(parts[0]) == 4 or re.search(r"\dt$", text):  # Only ISO 8601 writes the T.
            return {CERTAIN: day} if (day := _day(parts, YEAR_FIRST)) else {}
        orders = (DAY_FIRST, MONTH_FIRST, YEAR_FIRST)
        return {order: day for order in orders if (day := _day(parts, order))}
    month = _MONTH.match(next(part for part in parts if part not in numbers))
    if not month:
        return {}
    order = YEAR_FIRST if len(numbers[0]) == 4 else DAY_FIRST
    day = _day([numbers[0], str(month.lastindex), numbers[1]], order)
    return {CERTAIN: day} if day else {}


def _day(parts: list[str], order: str) -> int | None:
    year, month, day = (parts[order.index(letter)] for letter in "ymd")
    if len(year) not in (2, 4) or len(month) > 2 or len(day) > 2:
        return None
    try:
        number = int(year) if len(year) == 4 else full_year(int(year))
        return date(number, int(month), int(day)).toordinal()
    except ValueError:
        return None


def _day_of_year(year: int, day: int) -> dict[str, int]:
    if year == 0:  # The standard writes the days since an event so.
        return {CERTAIN: day}
    number = date(year, 1, 1).toordinal() + day - 1
    return {CERTAIN: number} if day >= 1 and number <= date(year, 12, 31).toordinal() else {}
