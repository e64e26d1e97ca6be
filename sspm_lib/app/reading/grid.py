"""Rows of cells as a file holds them, before anything is known of their meaning."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

from sspm_lib.data.lists import listed

# A spreadsheet or a frame can hand over a number as such; everything else is text.
Cell = str | float
Row = tuple[int, list[Cell]]

SPACES = "spaces"
WIDE_SPACES = "runs of spaces"


@dataclass(frozen=True)
class Grid:
    """A text file, a sheet or a frame.

    `rows` starts a pass over the rows that hold anything, each with its number. Nothing is kept,
    so that input past the limits is refused before it fills the memory.
    """

    name: str  # The file's or the sheet's own name, which may say what it holds.
    label: str  # How messages name it.
    rows: Callable[[], Iterator[Row]]
    separator: str = ""  # Empty for a sheet or a frame.
    notes: tuple[str, ...] = ()

    @property
    def is_spaced(self) -> bool:
        return self.separator in (SPACES, WIDE_SPACES)

    def place(self, number: int) -> str:
        return f"{self.label}, {'line' if self.separator else 'row'} {number}"


def tidied(rows: Iterable[Row]) -> Iterator[Row]:
    """The rows that hold anything, without space round their cells."""
    for number, cells in rows:
        cells = [c.strip().strip("\ufeff\u200b") if isinstance(c, str) else c for c in cells]
        if cells.count("") < len(cells):
            yield number, cells


def at(cells: list[Cell], column: int) -> Cell:
    return cells[column] if column < len(cells) else ""


def filled(cells: list[Cell]) -> list[Cell]:
    return [cell for cell in cells if cell != ""]


def as_text(cell: Cell) -> str:
    return cell if isinstance(cell, str) else f"{cell:.15g}"


def quoted(cell: Cell) -> str:
    """A user's text for a message, cut short if it is long."""
    text = as_text(cell)
    return repr(text if len(text) <= 60 else f"{text[:57]}...")


def named(items: Iterable[Cell], most: int = 12) -> str:
    return listed(map(quoted, items), most)
