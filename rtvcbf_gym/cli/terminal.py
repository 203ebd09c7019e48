"""Tables and notes that stay within 100 columns. Nothing is cut short or read as markup."""

from collections.abc import Sequence

from rich.cells import cell_len
from rich.console import Console
from rich.text import Text

WIDTH = 100


def say(text: str, indent: int = 0) -> None:
    for line in Text(text).wrap(Console(width=WIDTH), WIDTH - indent, overflow="fold"):
        print(" " * indent + line.plain.rstrip())


def table_lines(rows: Sequence[Sequence[str]], left: int) -> list[str]:
    """The first `left` columns are aligned left. They move closer if they would not fit."""
    widths = [max(map(cell_len, column)) for column in zip(*rows, strict=True)]
    gap = " " * (2 if sum(widths) + 2 * (len(widths) - 1) <= WIDTH else 1)

    def padded(place: int, text: str) -> str:
        room = " " * (widths[place] - cell_len(text))
        return text + room if place < left else room + text

    return [gap.join(padded(*cell) for cell in enumerate(row)).rstrip() for row in rows]


def print_table(headings: Sequence[str], rows: Sequence[Sequence[str]], left: int) -> None:
    """A heading may have two lines."""
    print("\n".join(table_lines([*heading_rows(headings), *rows], left)))


def heading_rows(headings: Sequence[str]) -> list[list[str]]:
    parts = [heading.rpartition("\n") for heading in headings]
    rows = [[part[0] for part in parts], [part[2] for part in parts]]
    return [row for row in rows if any(row)]
