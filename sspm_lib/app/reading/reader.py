"""Read stocks from the files that people keep them in."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from itertools import permutations
from typing import Any

from sspm_lib.app.reading import names
from sspm_lib.app.reading.aspic import is_aspic, read_aspic
from sspm_lib.app.reading.columns import Layout
from sspm_lib.app.reading.evidence import holds_only_catch
from sspm_lib.app.reading.grid import named, quoted
from sspm_lib.app.reading.header import Header, find_header, headers_of
from sspm_lib.app.reading.names import Role
from sspm_lib.app.reading.options import (
    Caution,
    Options,
    Question,
    chosen,
    each,
    flag,
    pick,
    showing_options,
)
from sspm_lib.app.reading.roles import Reading
from sspm_lib.app.reading.series import narrowed
from sspm_lib.app.reading.sources import Opened, Source, opened
from sspm_lib.app.reading.table import conditions
from sspm_lib.app.reading.trials import trying_readings
from sspm_lib.data.examples import BUNDLED_UNITS, load
from sspm_lib.data.stock import Stock
from sspm_lib.errors import InputError

_KINDS = [Role.CATCH, Role.INDEX, Role.ERROR, Role.EFFORT]
# A reading that is offered for a whole table is tried on only so many of its stocks.
_TRIAL_STOCKS = 2
FOR_ANY_STOCK = "--index, --catch-only, --start-year and --end-year apply"


@showing_options
def read(*sources: Source, **options: Any) -> Stock:
    """Read one stock. Its `roles`, `cautions` and `notes` say what was read and assumed.

    Args:
        sources: A bundled name; one path or pandas frame; or JABBA's catch, index and
            optional SE tables, in that order.
        options: The keywords below, which settle what the file leaves open. Give a column by its
            name or by its number from 1, and several as a list or with commas between them.

    Raises:
        InputError: If the input is unusable or ambiguous, with the place and the cure.
    """
    asked = Options(**options)
    if len(sources) == 1 and isinstance(name := sources[0], str) and name in BUNDLED_UNITS:
        if asked.beyond():
            raise InputError(f"{name} is bundled, so only {FOR_ANY_STOCK}. A file is ./{name}.")
        return narrowed(load(name), asked)
    if not 1 <= len(sources) <= 3:
        raise InputError(f"{len(sources)} sources were given. Give one, or catch, index and SE.")
    files = [opened(source) for source in sources]
    with trying_readings(partial(_one_stock, files), files, asked):
        return _one_stock(files, asked)


def _one_stock(files: list[Opened], asked: Options) -> Stock:
    with _naming(files):
        if len(files) == 1 and is_aspic(files[0].text):
            return read_aspic(files[0].text, files[0].name, asked)
        layouts, every, wanted = _stocks(files, asked, in_columns=asked.stock is not None)
        if len(wanted) > 1:
            readings = {flag("stock", name): "that stock" for name in every[:12]}
            raise Question(f"there are {len(every):,} stocks: {named(every, 120)}.", readings)
    with _naming(files, wanted[0] if every[1:] else ""):
        return Reading(layouts, wanted[0], every, asked).stock()


@showing_options
def read_stocks(
    source: Source,
    *others: Source,
    by_stock: Mapping[str, Mapping[str, Any]] | None = None,
    **options: Any,
) -> dict[str, Stock | InputError]:
    """Read every stock: the rows of a long table, or the columns that catch and index tables share.

    Args:
        source: A path or a pandas frame.
        others: The index table and the SE table, if `source` holds only the catch.
        by_stock: Options for one stock alone, by its name, such as `catch_only` or `start_year`.
        options: The keywords below, as for `read`.

    Returns:
        The stocks by name, in the file's order, with the error in place of one that is unusable.

    Raises:
        InputError: Only if a whole table is unusable or ambiguous.
    """
    asked, files = Options(**options), [opened(one) for one in (source, *others)]
    read_all = partial(_every_stock, files, by_stock or {})
    with trying_readings(partial(read_all, most=_TRIAL_STOCKS), files, asked):
        return read_all(asked)


def _every_stock(
    files: list[Opened],
    by_stock: Mapping[str, Mapping[str, Any]],
    asked: Options,
    most: int | None = None,
) -> dict[str, Stock | InputError]:
    with _naming(files):
        layouts, every, wanted = _stocks(files, asked, in_columns=True)
    stocks: dict[str, Stock | InputError] = {}
    for name in wanted[:most]:
        try:
            with _naming(files, name if every else ""):
                own = replace(asked, **by_stock.get(name, {}))
                stocks[name] = Reading(layouts, name, every, own).stock()
        except InputError as error:
            stocks[name] = error.with_traceback(None)
    # A question that every stock asks is about the table.
    cures = {(*getattr(stock, "readings", ()),) for stock in stocks.values()}
    first = stocks[wanted[0]]
    if isinstance(first, InputError) and (not every or (len(cures) == 1 and any(cures))):
        raise first
    return stocks


@contextmanager
def _naming(files: list[Opened], stock: str = "") -> Iterator[None]:
    """Begin an error with the files and the stock, unless it gives a closer place."""
    try:
        yield
    except InputError as error:
        if not str(error).startswith(labels := tuple(file.label for file in files)):
            place = " and ".join(labels) + (f", stock {quoted(stock)}" if stock else "")
            error.args = (f"{place}: {error.args[0]}",)
        raise


def _stocks(
    files: list[Opened], options: Options, in_columns: bool
) -> tuple[list[Layout], list[str], list[str]]:
    """The tables; the names of all the stocks, if there are any; and of those that are wanted."""
    layouts, name = _layouts(files, options), files[0].name
    every = next(([*layout.groups] for layout in layouts if layout.groups), [])
    if not every and in_columns and (options.catch is None or options.stock is not None):
        every = Reading(layouts, name, [], options).stocks(sure=options.stock is not None)
    if options.stock is None:
        return layouts, every, every or [name]
    if not every:
        raise InputError("there is no column of stock names. Name it with --stock-column.")
    return layouts, every, [every[pick(options.stock, every, "--stock", "stock")]]


def _layouts(files: list[Opened], options: Options) -> list[Layout]:
    if options.sheet is not None and all("" in file.sheets for file in files):
        raise InputError("this is not a workbook. Leave out --sheet.")
    headers = [header for file in files for header in _headers(file, options, len(files) == 1)]
    every = [name for header in headers for name in header.names]
    for name in [*conditions(options), *each(options.by, every), *filter(None, [options.year])]:
        pick(name, every, "--year, --by or --rows COL=VALUE")
    # The tables' names say what they hold, if they make sense together. Or else their order.
    kinds = [_kind(header.grid.name) or _KINDS[min(at, 2)] for at, header in enumerate(headers)]
    if not _fit_together(kinds):
        if len(headers) > 3:
            raise InputError("there are too many tables. Give those of catch, index and SE.")
        lone = not (options.needs_index or options.index) and holds_only_catch(headers[0])
        kinds = _KINDS if headers[1:] or lone else [Role.UNKNOWN]
    return [Layout(header, options, kind) for header, kind in zip(headers, kinds, strict=False)]


def _kind(name: str) -> Role | None:
    both = names.says(name, "effort") and names.says(name, "index")
    return names.role(name) if names.role(name) in _KINDS and len(name) > 1 and not both else None


def _fit_together(kinds: Sequence[Role | None]) -> bool:
    observed = Role.INDEX in kinds or Role.EFFORT in kinds
    return observed and kinds.count(Role.CATCH) == 1 and kinds.count(Role.ERROR) <= 1


def _headers(file: Opened, options: Options, alone: bool) -> list[Header]:
    sheets, notes = [*file.sheets], []
    if options.sheet is not None and "" not in sheets:
        sheets = chosen(options.sheet, sheets, "--sheet", "sheet")
    elif len(sheets) > 1:
        dated = {n: it for n in sheets if (it := find_header(file.sheets[n], options.year))}
        sheets = _usable_sheets(dated, alone)
        if others := [name for name in file.sheets if name not in sheets]:
            note = f"Sheets not read: {named(others)}."
            notes.append(Caution(note) if dated.keys() & others else note)
    grids = [replace(g, notes=(*g.notes, *notes)) for g in (file.sheets[n] for n in sheets)]
    return [header for grid in grids for header in headers_of(grid, options)]


def _usable_sheets(dated: dict[str, Header], alone: bool) -> list[str]:
    """The one sheet that holds a whole stock, or else the sheets that hold its parts."""
    roles = {name: {*map(names.role, header.cells)} for name, header in dated.items()}
    kinds = {n: _kind(n) or next((k for k in _KINDS if k in roles[n]), None) for n in dated}
    whole = [n for n in dated if Role.CATCH in roles[n] and roles[n] & {Role.INDEX, Role.EFFORT}]
    parts = [name for kind in _KINDS for name in dated if kinds[name] is kind]
    if alone and not whole and _fit_together([kinds[name] for name in parts]):
        return parts
    catch = [name for name in dated if kinds[name] is Role.CATCH and len(roles[name]) > 2]
    if len(usable := (whole or catch if alone else []) or [*dated]) == 1:
        return usable
    readings = {flag("sheet", name): "that sheet" for name in usable[:12]}
    for pair in permutations(usable[:3], 2) if alone and not whole else ():
        readings[flag("sheet", *pair)] = "catch, then index"
    raise Question(f"the sheets with a column of years are {named(usable) or 'none'}.", readings)
