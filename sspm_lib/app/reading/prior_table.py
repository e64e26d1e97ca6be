"""The table that gives each stock of a batch its own priors and options."""

import math
import re
from collections.abc import Callable
from typing import TypeVar

from sspm_lib.app.reading import names
from sspm_lib.app.reading.cells import is_missing, is_number
from sspm_lib.app.reading.grid import as_text, quoted
from sspm_lib.app.reading.header import Header, head_of
from sspm_lib.app.reading.options import Options
from sspm_lib.app.reading.sources import Source, opened
from sspm_lib.app.reading.table import Table
from sspm_lib.errors import InputError

Ranges = dict[str, tuple[float, float]]
Found = TypeVar("Found")
_BOUND = re.compile(r"(.+?)[ ._-](?:(low|lo|lower)|high|hi|upper)", re.IGNORECASE)


def read_priors(source: Source, *, decimal: str | None = None) -> dict[str, Ranges | InputError]:
    """Each stock's ranges by parameter, from the columns `stock`, `NAME_low` and `NAME_high`.

    A pair left blank gives no range, and a stock whose row is unusable gets the error in place
    of its ranges. Parameters are named as the header spells them.
    """
    table = PriorTable(source, decimal)
    return table.each(table.ranges)


class PriorTable(Table):
    """A table with a row for each stock, and either pairs of bounds or a column that is `known`.

    `pairs` gives the two columns of each range, and `plain` the place of every other column.
    `stops_in_a_row` is whether the text ends before its last row does, as a cut file would.
    """

    def __init__(
        self, source: Source, decimal: str | None, known: Callable[[str], object] = lambda _: False
    ) -> None:
        file = opened(source)
        for grid, (number, row) in ((g, row) for g in file.sheets.values() for row in head_of(g)):
            cells = [as_text(cell) for cell in row]
            bounds = {at: match for at, c in enumerate(cells) if (match := _BOUND.fullmatch(c))}
            lows, highs = (
                {m[1]: at for at, m in bounds.items() if (not m[2]) == n} for n in (0, 1)
            )
            paired = lows.keys() == highs.keys() and len(bounds) == 2 * len(lows)
            useful = bounds or any(map(known, cells))
            if paired and useful and names.Role.STOCK in map(names.role, cells):
                header = Header(grid, cells, [], number, number + 1)
                super().__init__(header, Options(decimal=decimal))
                self.pairs = {name: (lows[name], highs[name]) for name in lows}
                others = {*range(len(cells))} - {*bounds, self.stock}
                self.plain = {at: cells[at] for at in sorted(others) if cells[at]}
                unended = file.text.rpartition(b"\n")[2].decode().strip(" ")
                separator = None if grid.is_spaced else grid.separator
                self.stops_in_a_row = bool(unended) and len(unended.split(separator)) < len(cells)
                return
        raise InputError(
            f"{file.label} needs the column stock, and pairs such as r_low and r_high."
        )

    def each(self, read: Callable[[int], Found]) -> dict[str, Found | InputError]:
        """What `read` makes of each stock's row, or the error that it raises."""
        found: dict[str, Found | InputError] = {}
        for stock in self.groups:
            try:
                row, *others = self.rows_of(stock)
                if others:
                    problem = f"stock {quoted(stock)} has a second row"
                    raise InputError(f"{self.label}: {problem}. Keep one.")
                found[stock] = read(row)
            except InputError as error:
                found[stock] = error.with_traceback(None)
        return found

    def ranges(self, row: int) -> Ranges:
        return {name: ends for name in self.pairs if (ends := self.range(row, name))}

    def range(self, row: int, name: str) -> tuple[float, float] | None:
        low, high = (self.number(row, column) for column in self.pairs[name])
        if math.isnan(low) and math.isnan(high):
            return None
        if not low <= high:
            place = self.place(row, self.pairs[name][0])
            raise InputError(f"{place}: give both ends, the lower first.")
        return low, high

    def value(self, row: int, column: int) -> float | str | None:
        """A cell's number or text, or None if it is blank. The word "none" is a choice."""
        if is_number(cell := self.columns[column][row]):
            return self.number(row, column)
        return None if is_missing(cell) and as_text(cell).lower() != "none" else cell
