"""Catch whose years do not begin in January: find when they do, and move every time to match."""

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

from sspm_lib.app.reading import names
from sspm_lib.app.reading.options import Caution
from sspm_lib.data.stock import Record

if TYPE_CHECKING:
    from sspm_lib.app.reading.series import Series

# Of a year. A date in its last days names the year that ends then, and not one that begins.
_YEAR_END = 0.99
# Of a year. Times that were typed with two decimals may be this far from the true ones.
_ROUNDING = 0.02


def year_start(catches: "Sequence[Series]", indices: "Iterable[Series]") -> float:
    """The share of the calendar year at which the catch's years begin, which is usually 0.

    A time is where a catch begins if the file gives its end too, or uses SPiCT's name `obsC`.
    Otherwise a yearly catch's time may only label a calendar year, and is taken so unless an
    index has times within the year as well.
    """
    records = [one for series in catches for one in series.records if one.value >= 0]
    if not records or not (offset := _phase(min(one.start for one in records))):
        return 0.0
    is_spict = any(names.words(series.name)[:2] == ("obs", "c") for series in catches)
    if not (is_spict or any(one.end > one.start for one in records)):
        is_yearly = all(_phase(one.start) == offset for one in records)
        is_timed = any(_phase(one.start) for index in indices for one in index.records)
        return offset if is_yearly and is_timed and offset < _YEAR_END else 0.0
    moved = [series.moved(offset) for series in catches]
    fills_years = all(abs(share - 1) < _ROUNDING for s in moved for share in s.coverage.values())
    intervals = (one for series in catches for one in series.intervals)
    return offset if fills_years or any(map(_passes_new_year, intervals)) else 0.0


def year_cautions(catches: "Sequence[Series]", offset: float) -> list[str]:
    """How the times of the catch were taken, if they lie within the year."""
    if offset:
        return [
            Caution(
                f"The catch's years begin at {offset:g} of the calendar year, so every time was "
                "moved back by that much. A year in the results is the fishing year that begins "
                "in it. If the catch is by calendar year, give it whole years."
            )
        ]
    kept = {one.start for series in catches for one in series.intervals}
    given = {one.start for series in catches for one in series.records if one.value >= 0}
    if not any(_phase(time) < _YEAR_END for time in given - kept):
        return []
    problem = "The yearly catch has times within the year, and each counts as its calendar year's."
    return [Caution(f"{problem} If its years begin at those times, add a column dtc of 1s.")]


def _phase(time: float) -> float:
    return round(time % 1, 6)


def _passes_new_year(interval: Record) -> bool:
    return interval.end > int(interval.start) + 1 + _ROUNDING
