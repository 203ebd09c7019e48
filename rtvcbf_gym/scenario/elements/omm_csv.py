"""OMM as a table, as catalogues write it and as spreadsheets save it again."""

import csv
import itertools
import re
from collections.abc import Iterator

from rtvcbf_gym.scenario.elements.sets import (
    KEYS,
    MAX_SETS,
    QUANTITIES,
    ElementSet,
    element_set,
    numbered_lines,
    plain_number,
)
from rtvcbf_gym.support.checks import InputError

DELIMITERS = ",;\t|"
MAX_TITLE_LINES = 1000
MAX_COLUMNS = 1000
MAX_ROWS = 2**20  # a spreadsheet's own limit
_END = "end of the table"
_HEADING = re.compile(r"""[#'"\s]*+(\w[\w ]*+)(?:[\[(](.*)[\])])?['"\s]*+""")
_MEASURED = QUANTITIES | {"epoch", "tle_line1"}
_DIGIT = re.compile(r"\d")
_IN_HEADERS = re.compile("eccentricity|anomaly|tle_line")


def find_header(text: str) -> int | None:
    """The number of the first line that names OMM's keywords as columns."""
    for number, line in itertools.islice(numbered_lines(text), MAX_TITLE_LINES):
        if _Header.of(line.split(_delimiter(line))):
            return number
    return None


def _delimiter(header: str) -> str:
    return max(DELIMITERS, key=header.count)


class _Header:
    def __init__(self, cells: list[str]) -> None:
        self.cells, self.width = cells, len(cells)
        self.columns: list[tuple[int, str, str]] = []  # index, keyword and units
        for index, cell in enumerate(cells[:MAX_COLUMNS]):
            found = _HEADING.fullmatch(cell)
            if found and (key := "_".join(found[1].lower().split())) in KEYS:
                self.columns.append((index, key, f" [{found[2]}]" if found[2] else ""))
        self._measured = [index for index, key, _ in self.columns if key in _MEASURED]

    @classmethod
    def of(cls, cells: list[str]) -> "_Header | None":
        """One keyword alone could be a word in a title."""
        header = cls(cells)
        return header if len(header.columns) > 1 else None

    def holds_a_set(self, row: list[str]) -> bool:
        """Unlike a note, a row of units or a count of rows."""
        if row[0].startswith("#") and len(row) != self.width:
            return False
        return any(_DIGIT.search(row[i]) for i in self._measured if i < len(row))

    def read(self, row: list[str], number: int, unfinished: bool) -> ElementSet:
        if "".join(row[self.width :]).strip():
            raise InputError(f"line {number} has more cells than the header")
        pairs = []
        for index, key, units in self.columns:
            if index < len(row) and (cell := _unprotected(row[index].strip())):
                pairs.append((key, plain_number(cell) + units if key in QUANTITIES else cell))
        cut_off = unfinished and len(row) <= self.columns[-1][0]
        return element_set(f"line {number}", pairs, "the file ends inside this row" * cut_off)


def _unprotected(cell: str) -> str:
    """People write ="..." or '... to keep a spreadsheet from changing a value."""
    return cell[2:-1] if cell[:2] == '="' and cell[-1] == '"' else cell.removeprefix("'")


def read_csv(text: str, header_line: int) -> Iterator[ElementSet]:
    if next(itertools.islice(re.finditer(r"[0-9].*", text), MAX_SETS + 1, None), None):
        raise InputError(f"it has over {MAX_SETS:,} rows of numbers")
    rows = _rows(text, header_line)
    header = _Header(next(rows)[2])
    last_line = text.count("\n") + 1  # blank, unless the text stops short of a line's end
    for count, (first, last, row) in enumerate(rows):
        if count > MAX_ROWS:
            raise InputError(f"it has over {MAX_ROWS:,} rows")
        if last > first and len(row) != header.width:
            raise InputError(f"line {first} opens a quotation that runs into the next rows")
        if len(row) - row.count("") < 2:  # a note, or an empty row
            cell = "".join(row)
            if cell.count(_delimiter(cell)) >= max(header.width - 1, 2) and cell[0] != "#":
                raise InputError(f"line {first} has a whole row in one cell")
            continue
        # Tables that were joined repeat the header, perhaps with other columns.
        if row == header.cells:
            continue
        if _IN_HEADERS.search("".join(row).lower()) and (another := _Header.of(row)):
            header = another
        elif header.holds_a_set(row):
            yield header.read(row, first, unfinished=last == last_line)


def _rows(text: str, header_line: int) -> Iterator[tuple[int, int, list[str]]]:
    """The cells of each row from the header on, after the numbers of its first and last lines."""
    lines = itertools.dropwhile(lambda item: item[0] < header_line, numbered_lines(text))
    header = next(lines)
    numbers: list[int] = []

    def feed() -> Iterator[str]:
        # A quotation that is never closed swallows the closing line too, and so it shows.
        for number, line in itertools.chain([header], lines, [(0, _END)]):
            numbers.append(number)
            if len(numbers) > MAX_TITLE_LINES:
                raise csv.Error("a quotation is never closed")
            yield line + "\n"

    try:
        for row in csv.reader(feed(), delimiter=_delimiter(header[1]), skipinitialspace=True):
            if numbers == [0]:
                return
            if numbers[-1] == 0:
                raise csv.Error("a quotation is never closed")
            yield numbers[0], numbers[-1], row
            numbers.clear()
    except csv.Error as error:
        raise InputError(f"not readable as OMM in CSV: line {numbers[0]}: {error}") from error
