"""Each stock's own settings, from a table of priors or from CMSY++'s ID file."""

import os
import re
from functools import partial

from sspm_lib.app.configuration import cmsy_id, values
from sspm_lib.app.configuration.flags import FLAGS, MODEL, parsed
from sspm_lib.app.configuration.settings import (
    OF_INDEX,
    OF_YEAR,
    Settings,
    displaces,
    merged,
    without_index,
)
from sspm_lib.app.reading.cells import is_number
from sspm_lib.app.reading.grid import named
from sspm_lib.app.reading.options import pick
from sspm_lib.app.reading.prior_table import PriorTable
from sspm_lib.errors import InputError
from sspm_lib.model.declarations import optional
from sspm_lib.model.preset_traits import CMSY

_OPTIONS = {*MODEL, "catch_only", "start_year", "end_year"} - {"prior", "limit"}
# A plain column such as `K` or `MSY` is often there for reference, so only these fix a value.
_PARAMETERS = tuple(optional())
_HEADING = re.compile(r"([\w .-]+?)\s*(?:\[(.*)\]|@(\w+))?", re.DOTALL)


class Rows:
    """A table's rows as settings.

    Args:
        path: The table of priors, or the ID file.
        settings: The common settings, for their decimal mark and preset.

    Attributes:
        rows: Each stock's own settings, or the error in its row.
        notes: How the columns were taken.
    """

    def __init__(self, path: str, settings: Settings) -> None:
        self.table = table = PriorTable(path, settings.get("decimal"), _meaning)
        self.is_cmsy = cmsy_id.is_id_file(table)
        self.notes: list[str] = []
        if table.stops_in_a_row:
            self.notes.append(
                f"{path} stops in the middle of its last row, so it may have been cut short. "
                "The missing cells are taken as blank."
            )
        if self.is_cmsy:
            preset = settings.get("preset", CMSY.name)
            self.notes.append(
                f"{path} is read as {CMSY.title}'s ID file, under the preset {preset}."
            )
            self.rows = table.each(partial(cmsy_id.settings, table, preset))
            return
        self._folder = os.path.dirname(path)
        # A column such as depletion_year dates the range of depletion_low and depletion_high.
        self._years = {
            heading[:-5].lower(): at
            for at, heading in table.plain.items()
            if heading.lower().endswith("year") and heading[:-5].lower() in OF_YEAR
        }
        self._plain = self._plain_columns()
        self.rows = table.each(self._settings)

    def common(self, settings: Settings) -> Settings:
        """The settings of every stock. An ID file brings its own tool's preset."""
        implied = self.is_cmsy and "saved_priors" not in settings
        return merged({"preset": CMSY.name} if implied else {}, settings)

    def find(self, stock: str) -> str:
        """The table's spelling of a stock's name."""
        try:
            return [*self.rows][pick(stock, [*self.rows], "The table", "stock")]
        except InputError:
            problem = f"{self.table.label} has no row for {stock!r}, only for {named(self.rows)}"
            raise InputError(f"{problem}. Add one, or leave out --priors.") from None

    def over(self, settings: Settings, stock: str) -> Settings:
        """The stock's row laid over the common settings."""
        row = self.rows.get(stock, {})
        if isinstance(row, InputError):
            raise row
        if settings.get("catch_only") and "catch_only" not in row:
            row = without_index(row)
        return merged(self.common(settings), row)

    def _plain_columns(self) -> dict[int, tuple[str, str]]:
        """Beside a pair of bounds, a column of that parameter is only for the reader's eye."""
        ranged: list[str] = []
        for name, columns in self.table.pairs.items():
            try:
                ranged += self._range(name, (1.0, 2.0), 2000)  # Only its key matters here.
            except InputError as error:
                cells = (cell for at in columns for cell in self.table.columns[at])
                if any(map(is_number, cells)):
                    raise InputError(f"{self.table.label}: {error}") from None
        found = {}
        for at, heading in self.table.plain.items():
            if meaning := _meaning(heading):
                key = meaning[0] == "prior" and self._key(meaning[1])
                if not any(key and displaces(other, key) for other in ranged):
                    found[at] = meaning
        headings, label = self.table.plain, self.table.label
        if len({*found.values()}) < len(found):
            twice = (headings[at] for at, it in found.items() if [*found.values()].count(it) > 1)
            raise InputError(f"{label} has the columns {named(twice)}. Keep one of each.")
        if found:
            taken = named((headings[at] for at in found), 30)
            self.notes.append(f"In {label}, these columns set an option or fix a value: {taken}.")
        used = {*found, *self._years.values()}
        left = [heading for at, heading in headings.items() if at not in used]
        if left:
            self.notes.append(f"Left out of {label}: {named(left, 30)}.")
        return found

    def _key(self, name: str) -> str:
        try:
            return values.prior_key(name)
        except InputError as error:
            raise InputError(f"{self.table.label}: {error}") from None

    def _range(self, name: str, ends: tuple[float, float], year: float | str | None) -> Settings:
        """The setting that the pair of columns `name` gives: a limit or a prior."""
        if name.lower().startswith("limit["):
            return parsed("limit", {name[6:-1]: ends})
        if name.lower() in self._years:
            when = f"{year:g}" if isinstance(year, float) else year or ""
            name = f"{name}@{when}"
        values.prior_key(name)
        return parsed("prior", {name: ends[0] if ends[0] == ends[1] else ends})

    def _settings(self, row: int) -> Settings:
        table = self.table
        ranges = table.ranges(row)
        every_cell = {meaning: table.value(row, at) for at, meaning in self._plain.items()}
        cells = {meaning: value for meaning, value in every_cell.items() if value is not None}
        years = {name: table.value(row, at) for name, at in self._years.items()}
        cvs = {part: cells.pop((n, part)) for n, part in [*cells] if n == "catch_cv" and part}
        try:
            found = parsed("catch_cv", cvs) if cvs else {}
            for (name, part), value in cells.items():
                if name in found:
                    raise InputError(f"{name} is given both for all years and by year. Keep one.")
                found |= parsed(name, {part: value} if FLAGS[name].keyed else value)
            bounds: Settings = {}
            for name, ends in ranges.items():
                bounds |= self._range(name, ends, years.get(name.lower()))
        except InputError as error:
            raise InputError(f"{table.grid.place(table.numbers[row])}: {error}") from None
        path = found.get("catch_cv")
        if isinstance(path, str):
            found["catch_cv"] = os.path.join(self._folder, os.path.expanduser(path))
        # A range says more than a resilience or a named shape.
        kept = {k: v for k, v in found.items() if not any(displaces(b, k, found) for b in bounds)}
        return kept | bounds


def _meaning(heading: str) -> tuple[str, str] | None:
    """The flag that a plain column stands for, and the part of it: a prior, index or year."""
    match = _HEADING.fullmatch(heading)
    if not match:
        return None
    name = re.sub("[ .-]", "_", match[1].lower())
    index, year = match[2], match[3]
    if (name in OF_YEAR and year) or (name in _PARAMETERS and not year):
        unit = index is not None and name not in OF_INDEX  # As in `p_lim [share]`.
        return None if unit else ("prior", name + heading[len(match[1]) :])
    if name in ("limit", "timing") and index:
        return name, index
    if name == "catch_cv" and year:
        return name, year
    return (name, "") if name in _OPTIONS and index is None and year is None else None
