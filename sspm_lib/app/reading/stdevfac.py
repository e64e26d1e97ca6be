"""Read SPiCT's `stdevfac` columns, which multiply the standard deviation of each observation."""

import math
from collections.abc import Mapping
from dataclasses import replace
from statistics import median

from sspm_lib.app.reading import names
from sspm_lib.app.reading.columns import Column
from sspm_lib.app.reading.grid import named, quoted
from sspm_lib.app.reading.names import Role
from sspm_lib.app.reading.options import Caution
from sspm_lib.app.reading.series import Series
from sspm_lib.data.stock import CATCH_FACTOR, INDEX_FACTOR


def read_factors(
    columns: list[Column], used: Mapping[Column, str], notes: list[str]
) -> list[Series]:
    """The factors of each series that has any but 1. Their columns are given the role of errors.

    Args:
        columns: All of the stock's columns.
        used: Those of its catch, indices and efforts, each with its name in the stock.
        notes: The reader's notes, to which this adds.
    """
    factors = [c for c in columns if names.says(c.title, "factor") and c.role is Role.IGNORED]
    others = [column for column in columns if column.cells and column not in factors]
    found: dict[Column, Series] = {}
    for factor in (factor for factor in factors if factor.cells):
        owners = _owners(factor, [c for c in others if c.layout is factor.layout], used)
        if not owners:
            cure = "Name it after its series, as stdevfacC or stdevfacI1 beside obsI1."
            notes.append(Caution(f"{quoted(factor.name)} fits no one series, so is unused. {cure}"))
        if owners := [owner for owner in owners if owner in used]:
            factor.role = Role.ERROR
            factor.reason = f"its name; it multiplies the sd of {named(c.name for c in owners)}"
        found |= {owner: _series(factor, owner, used[owner]) for owner in owners}
    if all(one.value == 1 for series in found.values() for one in series.records):
        return []
    return [*found.values()]


def _owners(factor: Column, near: list[Column], used: Mapping[Column, str]) -> list[Column]:
    """The series that a column of factors is about, among those of its table."""
    subject = names.subject(factor.title)
    if not subject:  # In SPiCT's long layout, one column of factors serves one column of values.
        in_use = [column for column in near if column in used]
        if len({column.at for column in in_use}) > 1:
            return []
        return [column for column in near if not factor.label or column.label == factor.label]
    if same := [column for column in near if names.subject(column.title) == subject]:
        return [column for column in same if column.role is not Role.ERROR]
    # `stdevfacC` suits any catch. `stdevfacI` suits a lone index, and `stdevfacI2` also `cpue2`.
    role, qualifier = names.role(subject), names.qualifier(factor.title)
    alike = [c for c in near if role is (c.role if c in used else names.role(c.title))]
    if qualifier:
        return [column for column in alike if names.qualifier(column.title) == qualifier]
    return alike if role is Role.CATCH or len({column.at for column in alike}) == 1 else []


def _series(factor: Column, owner: Column, name: str) -> Series:
    """The factor beside each of the owner's values. A blank takes the median of the others."""
    layout = owner.layout
    rows = [row for row in owner.rows if layout.number(row, owner.at) > 0]
    given = {row: layout.number(row, factor.at) for row in rows}
    usual = median([value for value in given.values() if not math.isnan(value)] or [1.0])
    # As an index, the owner has one record for each of these rows, with that row's time.
    times = layout.series(replace(owner, rows=rows, role=Role.INDEX), like=owner).records
    kind = CATCH_FACTOR if owner.role is Role.CATCH else INDEX_FACTOR
    records = [
        one._replace(kind=kind, series=name, value=usual if math.isnan(value) else value)
        for one, value in zip(times, given.values(), strict=True)
    ]
    return Series(name, records)
