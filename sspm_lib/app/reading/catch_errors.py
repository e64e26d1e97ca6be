"""A table of the catch's CV by year, as JABBA's users keep it."""

import math

from sspm_lib.app.reading import names
from sspm_lib.app.reading.columns import Layout
from sspm_lib.app.reading.grid import named
from sspm_lib.app.reading.header import headers_of
from sspm_lib.app.reading.options import Options, Question
from sspm_lib.app.reading.series import LARGEST_LOG_SE
from sspm_lib.app.reading.sources import Source, opened
from sspm_lib.data.lists import spans
from sspm_lib.data.stock import Stock
from sspm_lib.errors import InputError


def read_catch_cv(source: Source, stock: Stock, decimal: str | None = None) -> dict[int, float]:
    """The CV that holds from each of the stock's years on. The table may cover other years too."""
    file, options = opened(source), Options(decimal=decimal)
    (grid, *others), role = file.sheets.values(), names.Role.ERROR
    layout = Layout(headers_of(grid, options)[0], options, role)
    columns = [column for column in layout.columns_of(stock.name) if column.cells]
    if columns[1:]:  # Among several, only a column that is named as the catch's error will do.
        errors = [column for column in columns if names.role(column.title) is role]
        about = {c: names.subject(c.title) for c in errors}
        own = [c for c in errors if names.role(about[c]) is names.Role.CATCH]
        indexed = any(names.role(c.title) is names.Role.INDEX for c in columns)
        columns = own or [c for c in errors if not about[c] and not indexed]
    elif columns and names.role(columns[0].title) is names.Role.INDEX:
        columns = []
    if len(columns) != 1 or others:
        problem = f"{file.label} has {named(layout.names)}, and the catch's CV is not clear"
        raise InputError(f"{problem}. Give one table, with the columns year and catch_cv.")

    try:
        cvs = {int(one.start): one.value for one in layout.series(columns[0]).records}
    except Question as doubt:  # The flags that would settle it are about the stock's own file.
        raise InputError(f"{doubt.args[0]} Give one plain CV for each year.") from None
    cvs = {year: cv for year, cv in sorted(cvs.items()) if not math.isnan(cv)}
    if bad := [year for year, cv in cvs.items() if not 0 <= cv <= LARGEST_LOG_SE]:
        problem = f"{file.label}: the CV is not between 0 and {LARGEST_LOG_SE} in {spans(bad)}"
        raise InputError(f"{problem}. Give a share, such as 0.1 for 10%.")
    first, last = stock.years[[0, -1]].tolist()
    if not any(first <= year <= last for year in cvs):
        raise InputError(f"{file.label} has no CV for {first} to {last}. Check its years.")
    return {max(year, first): cv for year, cv in cvs.items() if year <= last}
