"""The rows of data under a header, without comments and footers, and their cells as numbers."""

from collections.abc import Sequence
from functools import cache, cached_property

from sspm_lib.app.reading import names
from sspm_lib.app.reading.cells import (
    MarkClues,
    calendar_year,
    is_missing,
    is_number,
    is_value,
    to_number,
)
from sspm_lib.app.reading.grid import Cell, as_text, at, filled, named, quoted
from sspm_lib.app.reading.header import MAX_COLUMNS, Header, is_describing
from sspm_lib.app.reading.names import Role, folded
from sspm_lib.app.reading.options import Caution, Options, Question, flag, pick
from sspm_lib.data.lists import listed
from sspm_lib.errors import InputError

MAX_STOCKS = 10_000
# Room for one stock's long series by month and fleet.
MAX_ROWS = 50_000
MAX_CELLS = 500_000
_TOO_LARGE = "one stock may have 1,000 years and 50 indices. Name the column of stocks 'stock'."
_SERIES = (Role.YEAR, Role.CATCH, Role.INDEX, Role.EFFORT, Role.ERROR)


class Table:
    """Columns of equal length under distinct names. `stock` is the one that tells stocks apart."""

    def __init__(self, header: Header, options: Options) -> None:
        self.header, self.options, self.names = header, options, header.names
        self.grid, self.label, self.notes = header.grid, header.grid.label, [*header.grid.notes]
        found = [c for c, name in enumerate(header.cells) if names.role(name) is Role.STOCK]
        self.stock = max(found, key=lambda c: names.says(self.names[c], "stock"), default=None)
        if (asked := options.stock_column) is not None:
            self.stock = None if asked == "-" else pick(asked, self.names, "--stock-column")
        self.numbers: list[int] = []  # Each row's place in the grid.
        self.groups: dict[str, list[int]] = {}  # The rows of each stock, if any are named.
        self.faults: dict[str, InputError] = {}  # A bad row spoils only its own stock.
        self.mark = cache(self._mark)
        self.columns = list(zip(*self._rows(), strict=True))
        if not self.columns:
            raise InputError(f"{self.label} has a header but no rows of data. Add them.")
        if nameless := self.groups.pop("", []):
            if len(self.groups) > 1:
                place = self.grid.place(self.numbers[nameless[0]])
                raise InputError(f"{place}: the stock has no name. Give it on every row.")
            self.groups = {name: sorted(rows + nameless) for name, rows in self.groups.items()}

    def held(self, wanted: list[str]) -> list[int]:
        """The places of those columns that this table has. The rest may be in another."""
        known = [*map(folded, self.names), *map(str, range(1, len(self.names) + 1))]
        return [pick(name, self.names, "") for name in wanted if folded(str(name)) in known]

    def place(self, row: int, column: int) -> str:
        return f"{self.grid.place(self.numbers[row])}, column {quoted(self.names[column])}"

    def has(self, stock: str) -> bool:
        # A table of one stock may spell its name differently from the others.
        return stock in self.groups or len(self.groups) <= (self.options.stock is None)

    def rows_of(self, stock: str) -> Sequence[int]:
        if stock in self.faults:
            raise self.faults[stock]
        if not self.has(stock):
            raise InputError(f"{self.label} has no rows for stock {quoted(stock)}. Add them.")
        rows: Sequence[int] = self.groups.get(stock, range(len(self.numbers)))
        for name, values in conditions(self.options).items():
            for column in self.held([name]):
                cells = {row: as_text(self.columns[column][row]) for row in rows}
                if not (rows := [row for row in rows if folded(cells[row]) in values]):
                    every = named(dict.fromkeys(cells.values()))
                    raise InputError(f"{self.label}: no row meets --rows. {name!r} has {every}.")
        return rows

    def _rows(self) -> list[list[Cell]]:
        rows, skipped, width = list[list[Cell]](), [], len(self.names)
        headed, last_width = False, width
        for number, cells in self.grid.rows():
            if not self.grid.separator and any(map(is_number, cells[width:])):
                self.notes.append(f"{self.label}: numbers right of the header were left out.")
                cells = cells[:width]
            if number < self.header.start or not filled(cells):
                continue
            if self._is_remark(cells, bool(rows) and number > self.numbers[-1] + 1, headed):
                if rows and self._ends_at(number, cells):
                    break
                headed |= bool(rows) and not any(map(is_number, cells))
                skipped.append(number)
                if len(skipped) > MAX_ROWS:
                    raise InputError(f"{self.label}: {_TOO_LARGE}")
                continue
            name = "" if self.stock is None else as_text(at(cells, self.stock))
            if fault := self._width_fault(number, cells, last_width):
                # In a row of the wrong width, only the first cell is sure to be in its column.
                # But a table without years has a row a stock, so no other stock loses anything.
                if not name or (self.stock and self.header.years) or self.grid.is_spaced:
                    raise fault
                self.faults.setdefault(name, fault)
            (own := self.groups.setdefault(name, [])).append(len(rows))
            if len(self.groups) > MAX_STOCKS:
                raise InputError(f"{self.label} holds over {MAX_STOCKS:,} stocks. Split it.")
            if len(own) > min(MAX_ROWS, MAX_CELLS / width) or filled(cells[MAX_COLUMNS:]):
                raise InputError(f"{self.grid.place(number)}: {_TOO_LARGE}")
            self.numbers.append(number)
            rows.append(cells[:width] + [""] * (width - len(cells)))
            headed, last_width = False, len(cells)
        if skipped:
            self.notes.append(f"Comments, totals or settings in {self.label}: {listed(skipped)}.")
        return rows

    def _is_remark(self, cells: list[Cell], apart: bool, headed: bool) -> bool:
        """Whether a row is a comment, a total or a setting. A row with a mistyped year is not.

        `apart` says that it does not follow a row of data, and `headed` that words came between.
        """
        first = as_text(cells[0])
        if first.startswith("##" if self.stock == 0 else "#") and not first.endswith(("!", "/A")):
            return True
        years = [at(cells, column) for column in self.header.years]
        if not years or (not apart and any(map(is_value, years))):
            return False
        if is_describing(cells) and not any(map(is_value, years)):
            return True
        numbers = sum(map(is_number, cells))
        others = (cell for column, cell in enumerate(cells) if column != self.stock or apart)
        words = [as_text(cell) for cell in others if not is_value(cell) and not is_missing(cell)]
        if any(map(is_value, years)):
            signs = [numbers <= 1, headed and self.stock is None and bool(words)]
            return all(signs) if any(map(calendar_year, years)) else any(signs)
        year = "".join(as_text(cell) for cell in years if not is_missing(cell))
        return (
            not numbers
            or ":" in year
            or (apart and bool(year) and (headed or not any(map(str.isdigit, year))))
            or (self.grid.is_spaced and len(words) > numbers + 1)
            or any(names.says(word, "total average") for word in words)
            or names.says(first, "total")
        )

    def _ends_at(self, number: int, cells: list[Cell]) -> bool:
        """Whether another table begins here. Unless `--header` has chosen, that is a question."""
        words = {c: as_text(cell) for c, cell in enumerate(cells) if cell != ""}
        new = any(word != at([*self.header.cells], c) for c, word in words.items())
        known = any(names.role(word) in _SERIES and len(word) < 40 for word in words.values())
        plain = not any(map(is_value, cells)) and not as_text(cells[0]).startswith("#")
        plain &= not is_describing(cells)
        if (ends := new and known and plain and max(words) > 0) and self.options.header is None:
            if self._only_settings_follow(number, [*words.values()]):
                self.notes.append(f"The table at {self.grid.place(number)} has no series of years.")
                return True
            top = self.header.top
            readings = {flag("header", top): "the table above", flag("header", number): "the next"}
            if self.stock is None:
                readings[flag("header", top, number)] = "catch above, and indices below"
            problem = f"is a second header ({named(words.values())}), so a second table may follow"
            raise Question(f"{self.grid.place(number)} {problem}.", readings)
        return ends

    def _only_settings_follow(self, number: int, header: list[str]) -> bool:
        """Whether the table under a second header has no series of years, as `base year` is not."""
        roles = {names.role(word) for word in header if not names.says(word, "milestone")}
        if roles & {*_SERIES}:
            return False
        rows, years = self.grid.rows(), self.header.years
        dated = (line for line, cells in rows if any(calendar_year(at(cells, c)) for c in years))
        return max(dated, default=number) < number

    def _width_fault(self, number: int, cells: list[Cell], last_width: int) -> InputError | None:
        width, count = len(self.names), len(cells)
        cure = "Name every column, and quote any number that holds the separator."
        # Between spaces a gap leaves no trace, so only the last lines may stop short.
        if self.grid.is_spaced and count > last_width:
            if last_width < width:
                number, count = self.numbers[-1], last_width
            cure = "Write NA in each gap, and put quotes round names with spaces."
        elif not any(map(is_number, cells[width:])):
            if self.grid.is_spaced and count < last_width:
                self.notes.append(Caution(f"{self.grid.place(number)} stops short, so ends blank."))
            return None
        return InputError(f"{self.grid.place(number)} has {count} cells, not {width}. {cure}")

    def number(self, row: int, column: int) -> float:
        """The cell's value, or NaN where it is missing."""
        cell, mark = self.columns[column][row], self.mark(column)[0]
        if (value := to_number(cell, mark)) is None:
            other = to_number(cell, "comma" if mark == "point" else "point") is not None
            problem = f"{quoted(cell)} is not a number{f' with a decimal {mark}' * other}"
            raise InputError(f"{self.place(row, column)}: {problem}. Correct it, or blank it.")
        return value

    @cached_property
    def _mark_clues(self) -> list[MarkClues]:
        return [MarkClues(cells) for cells in self.columns]

    def _mark(self, column: int) -> tuple[str, list[str]]:
        """The column's decimal mark, with a note if the value of some cell depends on it."""
        if self.options.decimal is not None:
            return "point" if self.options.decimal in ("point", ".") else "comma", []
        own, separator = self._mark_clues[column], self.grid.separator
        mark, cell = own.mark(self._mark_clues, separator), "".join(own.ambiguous[:1])
        where = f"{self.label}, column {quoted(self.names[column])}"
        if mark is None:
            cures = {f"--decimal {m}": f"it is {to_number(cell, m):g}" for m in ("point", "comma")}
            raise Question(f"{where}: the file does not settle the decimal mark of {cell}.", cures)
        if not cell or (mark == "point" and "," not in cell and (own.marks or separator == ",")):
            return mark, []
        note = f"{where}: {cell} was read as {to_number(cell, mark):g}."
        # Semicolons go with decimal commas, so another column's points do not quite settle it.
        shown = any(it.marks for it in self._mark_clues) and (separator, mark) != (";", "point")
        return mark, [note if shown else Caution(f"{note} If it is not, give --decimal comma.")]


def conditions(options: Options) -> dict[str, set[str]]:
    """The values that `--rows COL=VALUE` allows in each column."""
    wanted: dict[str, set[str]] = {}
    for text in [options.rows] if isinstance(options.rows, str) else options.rows or ():
        name, _, value = text.partition("=")
        wanted.setdefault(folded(name), set()).add(folded(value))
    return wanted
