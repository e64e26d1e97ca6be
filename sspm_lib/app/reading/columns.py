"""A table's numbers as named columns of one stock, each with the times that it follows."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from itertools import islice, pairwise

from sspm_lib.app.reading import names
from sspm_lib.app.reading.catches import ROUNDED
from sspm_lib.app.reading.cells import (
    calendar_year,
    is_missing,
    is_number,
    is_value,
    periods_of,
    times_of,
)
from sspm_lib.app.reading.grid import Cell, as_text, quoted
from sspm_lib.app.reading.header import Header
from sspm_lib.app.reading.names import Role
from sspm_lib.app.reading.options import Options, Question, each, flag
from sspm_lib.app.reading.series import Series, yearly
from sspm_lib.app.reading.table import Table
from sspm_lib.data.stock import Record
from sspm_lib.errors import InputError

SAMPLE_CELLS = 200
MAX_LABELS = 500
_SPICT = {"time_start", "time_end", "fleet", "obs"}


@dataclass(eq=False)
class Column:
    """A column of numbers, or those of its rows that bear one `label`."""

    layout: "Layout"
    at: int
    rows: Sequence[int]
    name: str
    title: str  # The part of the name that says what it holds.
    label: str = ""
    parted_by: str = ""  # The heading of the label, if that is a fleet, a gear or an area.
    role: Role = Role.IGNORED
    reason: str = "it belongs to another stock"

    @property
    def descriptions(self) -> list[str]:
        """What the table's rows of descriptions and units say of the column."""
        return self.layout.header.about(self.at)

    @cached_property
    def cells(self) -> dict[int, Cell]:
        """The cells that are not missing, by row."""
        cells = self.layout.columns[self.at]
        return {row: cells[row] for row in self.rows if not is_missing(cells[row])}


class Layout(Table):
    """Which columns of a table place its numbers in time or label them, and which hold them.

    `kind` is what the table holds, or UNKNOWN if it stands alone. `keys` gives the role and
    reason of each column that holds no series.
    """

    def __init__(self, header: Header, options: Options, kind: Role) -> None:
        super().__init__(header, options)
        self.kind, self.titles = kind, header.cells
        self._times = cache(lambda c: times_of(self.columns[c], self.mark(c)[0]))
        given = ((cell for cell in cells if not is_missing(cell)) for cells in self.columns)
        self._samples = [list(islice(cells, SAMPLE_CELLS)) for cells in given]
        self._by = self.held(each(options.by, self.names))
        self._asked_year = self.held([options.year] if options.year else [])
        self.keys = keys = {c: key for c in range(len(self.names)) if (key := self._key(c))}
        self._years = self._year_columns()
        roles = "label", "interval", "period"
        self._labels, self._ends, periods = ([c for c in keys if keys[c][0] == r] for r in roles)
        self._periods = {c: periods_of(self.columns[c], self.titles[c]) for c in periods}

    def _key(self, column: int) -> tuple[str, str] | None:
        title, cells = self.titles[column], self._samples[column]
        role, words = names.role(title), set(names.words(title))
        if column == self.stock:
            return "stock", "--stock-column" if self.options.stock_column else "its name"
        if column in self._by:
            return "label", "--by"
        if not cells or column in self._asked_year:
            return None
        period = names.only(title, "period") or words == {"season"}
        if period and periods_of(cells, title) and column not in self.header.years[:1]:
            return "period", "its name"
        ends = role is Role.YEAR and "end" in words and not self._stands_still(column)
        if words in ({"dtc"}, {"dte"}) or ends:
            return "interval", "its name"
        unknown = role is Role.UNKNOWN and self.kind is Role.UNKNOWN
        # In a series, cells such as `1.2 kg` are faults to report, and not text to pass over.
        series = unknown or role in (Role.CATCH, Role.INDEX)
        figures = any(is_value(c) or (series and as_text(c)[0].isdigit()) for c in cells)
        if not figures or (unknown and sum(map(is_number, cells)) < len(cells) / 2):
            return "label", "it holds text"
        valued = any(names.only(other, "value") for other in self.titles)
        # Beside another index, a `survey` whose every value recurs holds the surveys' codes.
        indices = [other for other in self.titles if names.role(other) is Role.INDEX]
        valued |= len(indices) > 1 and 1 < min(Counter(cells).values()) < len(cells)
        whole = all(as_text(cell).isdecimal() for cell in cells)
        codes = whole and len({*cells}) < len(cells)
        if codes and names.only(title, "parts label" + " series" * valued):
            return "label", "its name"
        counts = whole and cells[0] in (0, 1, "0", "1") and names.only(title, "count numbering")
        if column == 0 and (counts or not title) and not self._is_calendar(0):
            return "ignored", "it numbers the rows"
        return None

    def _is_calendar(self, column: int) -> bool:
        return sum(map(bool, map(calendar_year, cells := self._samples[column]))) > len(cells) / 2

    def _stands_still(self, column: int) -> bool:
        """Whether a column mostly repeats itself, while the years move on."""
        cells = self._samples[column]
        years = max((len({*self._samples[year]}) for year in self.header.years), default=0)
        return 2 * len({*cells}) <= min(len(cells), years)

    def _dates_no_row(self, column: int, series: set[str]) -> bool:
        """Whether a column of years is a fact about the stock, as `first_catch_year` is.

        `series` holds the subjects of the other columns, each of which may have years of its own.
        """
        title, constant = self.titles[column], len({*self._samples[column]}) == 1
        if names.subject(title) in series:
            return constant and self._stands_still(column)
        return names.says(title, "milestone") or self._stands_still(column)

    def _year_columns(self) -> list[int]:
        titles, asked = self.titles, self._asked_year
        free = [c for c, cells in enumerate(self._samples) if cells and c not in self.keys]
        timely = [column for column in free if names.role(titles[column]) is Role.YEAR]
        calendar = [column for column in timely if self._is_calendar(column)]
        years = sorted({*asked, *calendar}) or timely[:1] or self.header.years
        series = {names.subject(titles[c]) for c in free if c not in timely} - {""}
        years = [c for c in years if c in asked or not self._dates_no_row(c, series)] or years
        bare = asked or [column for column in years if names.only(titles[column], "year")]
        about = {year: names.subject(titles[year]) for year in years}
        loose = [y for y, s in about.items() if s not in series and names.role(s) is Role.UNKNOWN]
        # Side by side and naming no series, two columns are rivals and not each a series' own.
        # So is one that mostly repeats itself, such as the year of the assessment.
        rivals = {c for pair in pairwise(loose) if pair[1] - pair[0] == 1 for c in pair}
        rivals |= {c for c in loose if len(set(self._samples[c])) <= len(self._samples[c]) / 2}
        if len(rivals & {*bare}) > 1 or (len(rivals) > 1 and not bare):
            readings = {flag("year", self.names[c]): "these are the years" for c in sorted(rivals)}
            raise Question(f"{self.label}: several columns may be the years.", readings)
        years = [column for column in years if column in bare or column not in rivals] or years
        self.keys |= dict.fromkeys(calendar, ("label", "another column gives the years"))
        self.keys |= dict.fromkeys(years, ("year", "its name" if timely else "its values"))
        self.keys |= dict.fromkeys(asked, ("year", "--year"))
        return years

    def _year_of(self, column: Column) -> int:
        """The column of years that a series follows: by name, or else as the others are placed."""
        titles, is_catch = self.titles, column.role is Role.CATCH
        if (is_catch and self._asked_year) or len(self._years) == 1:
            return (self._asked_year or self._years)[0]
        about = {year: names.role(names.subject(titles[year])) for year in self._years}
        rival = Role.INDEX if is_catch else Role.CATCH
        years = [year for year in self._years if about[year] is not rival] or self._years
        own = [years[at] for at in names.namesakes(column.title, [titles[y] for y in years])]
        series = [c for c in range(len(titles)) if c not in self.keys]
        spoken_for = {names.subject(titles[c]) for c in series if c != column.at} - {""}
        years = own or [y for y in years if names.subject(titles[y]) not in spoken_for] or years
        years = [year for year in years if about[year] is column.role] or years
        before, after = [y for y in years if y < column.at], [y for y in years if y > column.at]
        return before[-1] if before and (self._years[0] < series[0] or not after) else after[0]

    def columns_of(self, stock: str) -> list[Column]:
        """The stock's columns of numbers, each parted by the fleet or series that its rows name."""
        rows, placing = self.rows_of(stock), (self._years[0], *self._periods)
        moments = {row: tuple(self.columns[c][row] for c in placing) for row in rows}
        groups, parted_by = self._labelled_rows(moments)
        if len(groups) > MAX_LABELS:
            raise InputError(f"the rows name over {MAX_LABELS} series. Take some with --rows.")
        found = []
        for at in (column for column in range(len(self.names)) if column not in self.keys):
            whole = Column(self, at, rows, self.names[at], self.titles[at])
            used = [label for label, own in groups.items() if whole.cells.keys() & own]
            if names.only(whole.title, "value") and any(used):
                found += [Column(self, at, own, n, n, n, parted_by) for n, own in groups.items()]
            elif len(used) < 2:
                found.append(Column(self, at, rows, whole.name, whole.title, "".join(used)))
            elif once := _single(whole, moments):
                found.append(Column(self, at, once, whole.name, whole.title))
            else:
                for label, own in groups.items():
                    name = f"{whole.name} {label}".strip()
                    found.append(Column(self, at, own, name, whole.title, label, parted_by))
        return [column for column in found if column.title or column.cells]

    def _labelled_rows(self, moments: dict[int, tuple]) -> tuple[dict[str, list[int]], str]:
        """The rows of each fleet or series; and the names of the labels' columns, if of parts."""
        labels, parted_by = dict.fromkeys(moments, ""), []
        years = {row: calendar_year(time[0]) or time[0] for row, time in moments.items()}
        for column in self._labels:
            title, cells = self.titles[column], self.columns[column]
            own = {row: "" if is_missing(cells[row]) else as_text(cells[row]) for row in moments}
            if names.folded(title) == "fleet" and _SPICT.issubset(map(names.folded, self.titles)):
                codes = {"1": "catch", "999": "effort"}
                own = {row: codes.get(code, f"index {code}") for row, code in own.items()}
            joined = {row: f"{labels[row]} {own[row]}".strip() for row in moments}
            says_role = bool({Role.CATCH, Role.INDEX} & {*map(names.role, own.values())})
            repeats = len({*years.values()}) < len({(years[row], own[row]) for row in own})
            parts = column in self._by or (names.says(title, "parts") and not says_role)
            known = parts or says_role or names.only(title, "series parts label")
            # Labels that follow one another in time part only series, as when a survey changes.
            serial = names.only(title, "series gears") and not any(map(is_number, own.values()))
            splits = column in self._by or serial or (known and repeats)
            before = max(len({*labels.values()} - {""}), not says_role)
            if splits and len({*joined.values()}) > before:
                labels = joined
                parted_by.append(("fleet" if column in self._by else title) if parts else "")
        groups: dict[str, list[int]] = {}
        for row, label in labels.items():
            groups.setdefault(label, []).append(row)
        return groups, " ".join(parted_by) if all(parted_by) else ""

    def changing_labels(self, column: Column) -> list[str]:
        """The columns of labels which say that an index's values have more than one origin."""
        kinds = "origin series gears" + " parts" * (self.kind is Role.INDEX)
        labels = [c for c in self._labels if names.only(self.titles[c], kinds)]
        seen = {self.names[c]: {self.columns[c][row] for row in column.cells} for c in labels}
        return [name for name, cells in seen.items() if sum(not is_missing(c) for c in cells) > 1]

    def series(self, column: Column, like: Column | None = None) -> Series:
        """A column's values with their times, which are those of `like` if it is given."""
        year = self._year_of(like if like and like.layout is self else column)
        is_catch, records, seen = column.role is Role.CATCH, [], dict[float, int]()
        is_signed = column.role is Role.COVARIATE
        for row in column.rows:
            value = self.number(row, column.at)
            unused = math.isnan(value) or (value <= 0 and not is_catch and not is_signed)
            # Columns of unequal length are padded with blanks or zeros.
            if unused and is_missing(self.columns[year][row]):
                continue
            start, end = self._interval(row, year, column.role)
            if is_catch and value < 0:
                problem = f"the catch of {int(start)} is negative ({value:g})"
                raise InputError(f"{self.place(row, column.at)}: {problem}. Correct or blank it.")
            if self.options.repeats:
                start = end = int(start)
            elif not unused and seen.setdefault(start, row) != row:
                raise self._repeated(column, seen[start], row, start)
            records.append(Record(str(column.role), column.name, start, end, value))
        if self.options.repeats and column.role in (Role.CATCH, Role.EFFORT):
            return yearly(str(column.role), column.name, Series("", records).totals)
        return Series(column.name, records)

    def _interval(self, row: int, year: int, role: Role) -> tuple[float, float]:
        """When a row's value starts and ends. The two are equal unless the table gives the end."""
        if (start := self._times(year).get(cell := self.columns[year][row])) is None:
            problem = f"{quoted(cell)} is not a year" if cell != "" else "the year is missing"
            raise InputError(f"{self.place(row, year)}: {problem}. Correct it, or remove the row.")
        for column, offsets in self._periods.items():
            start += 0 if start % 1 else offsets.get(self.columns[column][row], 0)
        end = start = round(start, 6)
        for column in self._ends:
            owner = {"dtc": Role.CATCH, "dte": Role.EFFORT}.get(names.folded(self.titles[column]))
            given = self._times(column).get(self.columns[column][row])
            if given and owner in (None, role):
                end = start + given if owner else max(given, start)
        return start, end

    def _repeated(self, column: Column, first: int, row: int, time: float) -> Question:
        """The question that points to whatever tells two rows of one time apart."""
        readings: dict[str, str] = {}
        is_catch = column.role is Role.CATCH
        summable = not (is_catch and self._rows_overlap(column))
        for other in sorted(range(len(self.names)), key=lambda c: c not in self._labels):
            name, cells = self.names[other], self.columns[other]
            values = [*dict.fromkeys(as_text(cells[row]) for row in column.rows)]
            if other == column.at or cells[first] == cells[row] or other in self._years:
                continue
            if 2 * len(values) <= len(column.rows) + (other in self._labels) and len(readings) < 9:
                key = other + 1 if "=" in name else name
                readings |= {flag("rows", f"{key}={v}"): "only those rows" for v in values[:8]}
                versions = is_catch and all(names.only(value, "version") for value in values)
                versions |= is_catch and names.only(name, "version")
                totals = is_catch and any(names.says(value, "total") for value in values)
                summable &= not (versions or totals)
                if not versions:
                    by = flag("by", *each(self.options.by), name)
                    readings[by] = "they are fleets or surveys"
            elif self._is_calendar(other):
                readings[flag("year", name)] = "these are the times"
        if summable:
            readings[flag("repeats", "sum")] = "add up each year's catch, and average its index"
        again = f"the time {time:.7g} is repeated (first at {self.grid.place(self.numbers[first])})"
        return Question(f"{self.place(row, column.at)}: {again}. Keep one row for it.", readings)

    def _rows_overlap(self, column: Column) -> bool:
        """Whether the rows of each repeated time are copies, or hold a total of the others."""
        times, amounts = self.columns[self._year_of(column)], dict[Cell, list[float]]()
        for row in column.cells:
            if (value := self.number(row, column.at)) > 0:
                amounts.setdefault(times[row], []).append(value)
        return all(
            len({*values}) == 1 or math.isclose(2 * max(values), sum(values), rel_tol=ROUNDED)
            for values in amounts.values()
        )


def _single(column: Column, moments: dict[int, tuple]) -> list[int]:
    """One row for each time, if a catch is given once, or merely copied onto each series' row."""
    cells, once = column.cells, {moments[row]: row for row in column.cells}
    if len(once) == len(cells):
        return [*cells] if names.role(column.title) is Role.CATCH else []
    same = all(cells[once[moments[row]]] == cell for row, cell in cells.items())
    return [*once.values()] if same and len({*cells.values()}) > 1 else []
