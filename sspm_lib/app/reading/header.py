"""Find a table's header, below any titles."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice, pairwise, takewhile

from sspm_lib.app.reading import names
from sspm_lib.app.reading.cells import calendar_year, is_missing, is_number, is_value
from sspm_lib.app.reading.grid import Cell, Grid, Row, as_text, at, filled, named
from sspm_lib.app.reading.names import Role
from sspm_lib.app.reading.options import Options, each
from sspm_lib.errors import InputError

HEAD_ROWS = 200
# A header is at most so many rows above the data, with descriptions and units between.
HEADER_DEPTH = 8
MAX_COLUMNS = 1000
# DLMtool's rows of catch at age and at length do not follow the years above them.
_BY_SIZE = re.compile(r"CA[AL][ _](\d{4}|bins|mids)|Vuln ")


@dataclass(frozen=True)
class Header:
    """A table's column names, and where in its grid they and the data begin."""

    grid: Grid
    cells: list[str]  # The names as written, some perhaps blank or repeated.
    years: list[int]  # Columns whose cells show that a row holds data.
    top: int
    start: int
    is_turned: bool = False  # The years ran across.
    descriptions: tuple[list[str], ...] = ()  # Rows that describe the columns, or give units.

    def about(self, column: int) -> list[str]:
        """What the rows of descriptions and units say of a column."""
        return [row[column] for row in self.descriptions if column < len(row) and row[column]]

    @property
    def names(self) -> list[str]:
        """The names, made distinct."""
        counts, numbered = Counter([*self.cells, ""]), enumerate(self.cells, 1)
        return [c if counts[c] == 1 else f"{c} column {n}".strip() for n, c in numbered]


def head_of(grid: Grid) -> list[Row]:
    return [(number, cells[:MAX_COLUMNS]) for number, cells in islice(grid.rows(), HEAD_ROWS)]


def find_header(grid: Grid, year: str | None) -> Header | None:
    """The header over a column of years, known by its name or else by its values."""
    head = head_of(grid)
    first = header = _by_name(grid, head, year)
    rest = head
    while header and _holds_settings(header, head, year):
        rest = [row for row in head if row[0] > header.start]
        header = _by_name(grid, rest, year)
    header = header or _across(grid, rest) or _by_values(grid, rest)
    # No new table begins without a header, or with one that is merely repeated.
    if not (first and header) or header.cells == first.cells or not _is_wordy([*header.cells]):
        return first or header
    note = f"The table at {grid.place(first.top)} has no series of years, and is skipped."
    return replace(header, grid=replace(header.grid, notes=(*header.grid.notes, note)))


def _holds_settings(header: Header, head: list[Row], year: str | None) -> bool:
    """Whether a table only mentions a year, as in `rate,base year`, and has no series of them."""
    below = (cells for number, cells in head if number >= header.start)
    rows = [*takewhile(lambda cells: _holds_values(cells) and not _runs_across(cells), below)]
    times = [[at(cells, column) for cells in rows] for column in header.years]
    exact = any(_is_exactly_year(header.cells[column], year) for column in header.years)
    series = bool({Role.CATCH, Role.INDEX, Role.EFFORT} & {*map(names.role, header.cells)})
    if exact and (series or any(map(names.kinds, header.cells))):
        return False
    if not any(calendar_year(cell) for cells in times for cell in cells):
        return not any(map(_counts_up, times))
    return all(len({*cells}) < 2 for cells in times) and not (series and rows[1:])


def _counts_up(cells: list[Cell]) -> bool:
    whole = [int(text) for text in map(as_text, cells) if text.isdecimal() and len(text) < 5]
    return any(later == earlier + 1 for earlier, later in pairwise(whole))


def _holds_values(cells: list[Cell]) -> bool:
    return any(map(is_value, cells)) and not is_describing(cells)


def is_describing(cells: list[Cell]) -> bool:
    """Whether a row begins with a word such as `Description` or `Unit`, and holds no year."""
    label = as_text(next((cell for cell in cells if cell != ""), ""))
    return names.only(label, "describing") and not any(map(calendar_year, cells))


def _is_exactly_year(word: str, year: str | None) -> bool:
    return names.only(word, "year time") or names.folded(word) == names.folded(year or "?")


def headers_of(grid: Grid, options: Options) -> list[Header]:
    """The grid's first header, or those at the lines that `--header` gives."""
    if not (header := find_header(grid, options.year)):
        number, cells = next(grid.rows(), (1, [""]))
        problem = f"no column of years with rows of data follows {named(cells)}"
        raise InputError(f"{grid.place(number)}: {problem}. Add one, or name it with --year.")
    if not all(map(str.isdecimal, lines := each(options.header))):
        raise InputError(f"--header is {options.header!r}. Give the number of a line.")
    grids = [_from_line(grid, int(line), header.cells) for line in lines]
    return [headers_of(one, replace(options, header=None))[0] for one in grids] or [header]


def _from_line(grid: Grid, line: int, above: list[str]) -> Grid:
    """The grid from a later header on. Where that leaves a name blank, the one above stands."""

    def rows() -> Iterator[Row]:
        for number, cells in grid.rows():
            if number == line and len(cells) <= len(above):
                cells = [at(cells, column) or name for column, name in enumerate(above)]
            if number >= line:
                yield number, cells

    return replace(grid, rows=rows)


def _is_wordy(cells: list[Cell]) -> bool:
    """Whether a row could be a header: several cells, with words, and not a title like Cod,2024."""
    full, years = filled(cells), sum(map(bool, map(calendar_year, cells)))
    worded = not all(is_value(cell) or is_missing(cell) for cell in full)
    return worded and len(full) > 1 + years and years < 2


def _by_name(grid: Grid, head: list[Row], year: str | None) -> Header | None:
    for first, (_, cells) in enumerate(head):
        options = []
        for top in range(max(first - HEADER_DEPTH, 0), first) if _holds_values(cells) else ():
            words = _over(grid, head[top][1], cells)
            asked = [names.folded(word) == names.folded(year or "?") for word in words]
            years = [c for c, word in enumerate(words) if asked[c] or names.role(word) is Role.YEAR]
            if _is_wordy(head[top][1]) and any(is_value(at(cells, column)) for column in years):
                options.append((_merit(words, years, cells), top, words, years))
        if options:
            _, top, words, years = max(options)
            rivals = [row for _, row, theirs, _ in options if len(theirs) == len(words)]
            return _header(grid, head, top, words, years, rivals)
    return None


def _merit(words: list[str], years: list[int], cells: list[Cell]) -> tuple[int, ...]:
    """What tells a header over these cells from a title or a description, best evidence first."""
    return (
        any(calendar_year(at(cells, column)) for column in years),
        len(words) == len(cells),
        not is_describing([*words]),
        not any(word and not names.without(word, "unit") for word in words[1:]),
        sum(names.only(word, "year time catch landings index effort") for word in words),
        sum(names.role(word) is not Role.UNKNOWN for word in words),
    )


def _over(grid: Grid, header: list[Cell], row: list[Cell]) -> list[str]:
    """The header's names, each over its own cell of the row."""
    words = [" ".join(as_text(cell).split()) for cell in header]
    if not words[0].strip("#") and words[0] and len(words) > len(row):
        return words[1:]
    # R writes no name over its row names.
    if grid.separator and len(row) == len(words) + 1 and row[-1] != "":
        year = next((c for c, word in enumerate(words) if names.role(word) is Role.YEAR), None)
        if year is None or (calendar_year(row[year + 1]) and not calendar_year(row[year])):
            return ["", *words]
    return [words[0].lstrip("# "), *words[1:]]


def _header(
    grid: Grid,
    head: list[Row],
    top: int,
    words: list[str],
    years: list[int],
    rivals: Sequence[int] = (),
) -> Header:
    """The header at row `top` of the head. `rivals` are other rows that could have been it."""
    below = range(top + 1, len(head))
    first = next((row for row in below if _holds_values(head[row][1])), len(head) - 1)
    descriptions = []
    for row, (_, cells) in enumerate(head):
        texts = [as_text(cell) for cell in cells]
        if top < row < first:
            descriptions.append(_complete(words, texts))
        elif row != top and (row in rivals or is_describing(cells)):
            descriptions.append(texts)
    # A comment of another width does not line up with the columns, nor does any row between spaces.
    aligned = tuple(
        texts
        for texts in descriptions
        if len(texts) == len(words) or not (grid.is_spaced or texts[0].startswith("#"))
    )
    note = f"{grid.place(head[top][0])} is the header, and other lines above the data are skipped."
    grid = replace(grid, notes=(*grid.notes, note)) if first > 1 else grid
    return Header(grid, words, years, head[top][0], head[first][0], descriptions=aligned)


def _complete(words: list[str], texts: list[str]) -> list[str]:
    """Complete the names, which may span merged cells, from a row below. Returns what is left."""
    given, left = words[:1], [*texts]
    for word, text in zip(words[1:], texts[1:], strict=False):
        given.append(word or (given[-1] if text else ""))
    for column, (word, text) in enumerate(zip(given, texts, strict=False)):
        if given.count(word) > 1 or not word or names.described(text) is Role.ERROR:
            words[column], left[column] = f"{word} {text}".strip(), ""
    return left


def _counts_years(cells: list[Cell]) -> bool:
    years = [calendar_year(cell) or 0 for cell in cells]
    return len(years) > 2 and {b - a for a, b in pairwise(years)} in ({1}, {-1})


def _by_values(grid: Grid, head: list[Row]) -> Header | None:
    for first, (_, cells) in enumerate(head):
        for column in range(len(cells)) if len(cells) > 1 else ():
            if _counts_years([at(row, column) for _, row in head[first : first + 3]]):
                # Rows above may be data too, with a gap in their years or a slip of the hand.
                while first and is_value(at(head[first - 1][1], column)):
                    first -= 1
                if first and len(above := head[first - 1][1]) > 1 and filled(above[1:]):
                    return _header(grid, head, first - 1, _over(grid, above, cells), [column])
                width = max(len(cells) for _, cells in head[first:])
                return Header(grid, [""] * width, [column], head[first][0], head[first][0])
    return None


def _years_across(cells: list[Cell]) -> dict[int, Cell]:
    """A row's years by column, written 1950, X1950 or [1950]."""
    bare = (re.sub(r"^[XYxy\[]_?(\d{4})\]?$", r"\1", as_text(cell)) for cell in cells)
    return {column: cell for column, cell in enumerate(bare) if calendar_year(cell)}


def _runs_across(cells: list[Cell]) -> bool:
    return _counts_years([*_years_across(cells).values()][:3])


def _across(grid: Grid, head: list[Row]) -> Header | None:
    """Recast a table whose years run across as a long one: its labels, a year and a value."""
    runs = (row for row in head if _runs_across(row[1]))
    top, cells = next(runs, (0, []))
    width = min(_years_across(cells), default=0)
    if not width or grid.is_spaced or any(map(is_number, cells[:width])):
        return None
    labels = [as_text(cell) for cell in cells[:width]]
    if names.role(labels[-1]) is Role.YEAR or not labels[-1]:
        labels[-1] = "series"

    def rows() -> Iterator[Row]:
        years, above = _years_across(cells), ""
        for number, row in grid.rows():
            name = as_text(at(row, width - 1))
            if number > top and names.role(name) is Role.YEAR and _years_across(row):
                years = _years_across(row)
            elif number > top and any(map(is_number, row[width:])) and not _BY_SIZE.match(name):
                # A row named only `se` or `cv` belongs to the one above.
                above = f"{above} {name}" if names.only(name, "error cv log") else name
                for column, year in years.items():
                    yield number, [*row[: width - 1], above, year, at(row, column)]

    note = f"The years of {grid.label} run across. Only the numbers under a year were read."
    long = replace(grid, rows=rows, notes=(*grid.notes, note))
    return Header(long, [*labels, "year", "value"], [width], top, top, is_turned=True)
