"""Each stock's own settings, from a table of priors or from CMSY++'s ID file."""

import os
import re
from functools import partial
from typing import Any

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

_OPTIONS = {*MODEL, "catch_only", "start_year", "end_year"} - {"prior", "limit"}
# A plain column such as `K` or `MSY` is often there for reference, so only these fix a value.
_PARAMETERS = tuple(optional())
_HEADING = re.compile(r"([\w .-]+?)\s*(?:\[(.*)\]|@(\w+))?", re.DOTALL)


class Rows:
    """A table's rows as settings. `notes` says how its columns were taken."""

    def __init__(self, path: str, settings: Settings) -> None:
        self.table = table = PriorTable(path, settings.get("decimal"), _meaning)
        self.is_cmsy, self.notes = cmsy_id.is_id_file(table), list[str]()
        if table.stops_in_a_row:
            self.notes.append(
                f"{path} stops in the middle of its last row, so it may have been cut short. "
                "The missing cells are taken as blank."
            )
        if self.is_cmsy:
            preset = settings.get("preset", "cmsy")
            self.notes.append(f"{path} is read as CMSY++'s ID file, under the preset {preset}.")
            self.rows = table.each(partial(cmsy_id.settings, table, preset))
            return
        self._folder = os.path.dirname(path)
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
        return merged({"preset": "cmsy"} if implied else {}, settings)

    def find(self, stock: str) -> str:
        """The table's spelling of a stock's name."""
        try:
            return [*self.rows][pick(stock, [*self.rows], "The table", "stock")]
        except InputError:
            problem = f"{self.table.label} has no row for {stock!r}, only for {named(self.rows)}"
            raise InputError(f"{problem}. Add one, or leave out --priors.") from None

    def over(self, settings: Settings, stock: str) -> Settings:
        """The stock's row laid over the common settings."""
        if isinstance(row := self.rows.get(stock, {}), InputError):
            raise row
        if settings.get("catch_only") and "catch_only" not in row:
            row = without_index(row)
        return merged(self.common(settings), row)

    def _plain_columns(self) -> dict[int, tuple[str, str]]:
        """Beside a pair of bounds, a column of that parameter is only for the reader's eye."""
        ranged: list[str] = []
        for name, columns in self.table.pairs.items():
            try:
                ranged += self._range(name, (1.0, 2.0), 2000)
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
        if left := [h for at, h in headings.items() if at not in (*found, *self._years.values())]:
            self.notes.append(f"Left out of {label}: {named(left, 30)}.")
        return found

    def _key(self, name: str) -> str:
        try:
            return values.prior_key(name)
        except InputError as error:
            raise InputError(f"{self.table.label}: {error}") from None

    def _range(self, name: str, ends: tuple[float, float], year: Any) -> Settings:
        if name.lower().startswith("limit["):
            return parsed("limit", {name[6:-1]: ends})
        if name.lower() in self._years:
            name = f"{name}@{f'{year:g}' if isinstance(year, float) else year or ''}"
        values.prior_key(name)
        return parsed("prior", {name: ends[0] if ends[0] == ends[1] else ends})

    def _settings(self, row: int) -> Settings:
        table, ranges = self.table, self.table.ranges(row)
        cells = {it: v for at, it in self._plain.items() if (v := table.value(row, at)) is not None}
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
        if isinstance(path := found.get("catch_cv"), str):
            found["catch_cv"] = os.path.join(self._folder, os.path.expanduser(path))
        # A range says more than a resilience or a named shape.
        kept = {k: v for k, v in found.items() if not any(displaces(b, k, found) for b in bounds)}
        return kept | bounds


def _meaning(heading: str) -> tuple[str, str] | None:
    """The flag that a plain column stands for, and the part of it: a prior, index or year."""
    if not (match := _HEADING.fullmatch(heading)):
        return None
    name, index, year = re.sub("[ .-]", "_", match[1].lower()), match[2], match[3]
    if (name in OF_YEAR and year) or (name in _PARAMETERS and not year):
        unit = index is not None and name not in OF_INDEX  # As in `p_lim [share]`.
        return None if unit else ("prior", name + heading[len(match[1]) :])
    if name in ("limit", "timing") and index:
        return name, index
    if name == "catch_cv" and year:
        return name, year
    return (name, "") if name in _OPTIONS and index is year is None else None
