"""A row of CMSY++'s ID file as settings. The columns that only describe a stock are left."""

import math
import re
from typing import Any

from sspm_lib.app.configuration import values
from sspm_lib.app.configuration.settings import Settings
from sspm_lib.app.reading.grid import quoted
from sspm_lib.app.reading.prior_table import PriorTable
from sspm_lib.errors import InputError
from sspm_lib.model.preset_traits import traits_of

_BIOMASS_Q = (0.9, 1.1)  # The prior on q for an index that the file calls biomass.
# How R and its users write that a value is not given, beyond the gaps that every table may have.
_NO = {"f", "false", "no", "none"}
_NOT_GIVEN = _NO | {"na_real_", "na_integer_", "na_character_"}


def is_id_file(table: PriorTable) -> bool:
    """Whether the table has any of CMSY++'s ranges for the first, middle or last biomass."""
    return bool({"stb", "intb", "endb"} & {name.lower() for name in table.pairs})


def _kind_of_index(value: Any) -> str:
    kind = str(value).lower()
    if kind not in ("none", "cpue", "biomass"):
        raise ValueError("Give None, CPUE or biomass.")
    return kind


def _creep(value: Any) -> float:
    """The yearly rise of log q that undoes a yearly discount of this many per cent."""
    if not (isinstance(value, float) and abs(value) < 100):
        raise ValueError("Give a percentage, such as 2, or NA for no creep.")
    return -math.log1p(-value / 100)


_COLUMNS: dict[str, values.Parser] = {
    "startyear": values.whole,
    "endyear": values.whole,
    "intyr": values.whole,
    "resilience": values.word,
    "btype": _kind_of_index,
    "forcecmsy": values.switch,
    "ecreep": _creep,
}


def _is_given(table: PriorTable, row: int, column: int) -> bool:
    value = table.value(row, column)
    return value is not None and str(value).lower() not in _NOT_GIVEN


def _range(table: PriorTable, row: int, name: str | None) -> tuple[float, float] | None:
    """The range in a pair of columns, or None if the table lacks them or neither end is given."""
    if name is None or not any(_is_given(table, row, column) for column in table.pairs[name]):
        return None
    return table.range(row, name)


def _cells(table: PriorTable, row: int) -> dict[str, Any]:
    found = {}
    for at, heading in table.plain.items():
        name = re.sub("[ ._-]", "", heading.lower())
        if name not in _COLUMNS or (value := table.value(row, at)) is None:
            continue
        if name == "btype" and str(value).lower() in _NO:  # No index, where NA leaves it open.
            found[name] = "none"
        elif _is_given(table, row, at):
            try:
                found[name] = _COLUMNS[name](value)
            except ValueError as cure:
                problem = f"{quoted(value)} cannot be read"
                raise InputError(f"{table.place(row, at)}: {problem}. {cure}") from None
    return found


def settings(table: PriorTable, preset: str, row: int) -> Settings:
    """The settings of one row, which depend on the `preset` that it is fitted under."""
    cells = _cells(table, row)
    pairs = {name.lower(): name for name in table.pairs}
    r, start, middle, end = (
        _range(table, row, pairs.get(name)) for name in ("r", "stb", "intb", "endb")
    )
    has_rule = traits_of(preset).has_depletion_rule
    found = {
        "start_year": cells.get("startyear"),
        "end_year": cells.get("endyear"),
        "resilience": None if r else cells.get("resilience"),
        "prior r": r[0] if r and r[0] == r[1] else r,
        # Outside its own preset, a second prior on the first year would fight that on phi.
        "prior depletion@first" if has_rule else "prior phi": start,
        "prior depletion@last": end,
    }
    if year := cells.get("intyr"):
        ruled = has_rule and year not in (found["start_year"], found["end_year"])
        found[f"prior depletion@{year}"] = middle or ("auto" if ruled else None)
    elif middle:
        place = table.place(row, table.pairs[pairs["intb"]][0])
        raise InputError(f"{place}: the range has no year. Give int.yr, or blank the range.")
    if cells.get("btype") == "none" or cells.get("forcecmsy"):
        found["catch_only"] = True
    elif cells.get("btype") == "biomass":
        found["prior q"] = _BIOMASS_Q
    else:
        found["prior creep"] = cells.get("ecreep") or None
    return {key: value for key, value in found.items() if value is not None}
