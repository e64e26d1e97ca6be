"""From a table of stocks, and one of their priors, to what `batch` takes."""

import os
from collections.abc import Collection
from dataclasses import asdict
from typing import TYPE_CHECKING, NamedTuple

from sspm_lib import data
from sspm_lib.app.configuration import settings as rules
from sspm_lib.app.configuration.cases import sources_of
from sspm_lib.app.configuration.config_file import settings_of
from sspm_lib.app.configuration.flags import FLAGS, MODEL, READING
from sspm_lib.app.configuration.priors import checked_priors
from sspm_lib.app.configuration.rows import Rows
from sspm_lib.app.configuration.settings import Settings
from sspm_lib.app.reading.options import Options
from sspm_lib.data import Stock
from sspm_lib.errors import InputError

if TYPE_CHECKING:
    from sspm_lib.statespace import Priors

_MOST_NAMED = 5  # Stocks that one message names. It counts the rest.


class BatchInput(NamedTuple):
    """The first two arguments of `batch`, by stock name, with the error in place of a bad one.

    `notes` says how the table of priors was taken, and which stocks only one of the tables has.
    """

    stocks: dict[str, Stock | InputError]
    priors: "dict[str, Priors | InputError]"
    notes: list[str]


def read_batch(
    *sources: str | os.PathLike[str],
    priors: str | os.PathLike[str] | None = None,
    **settings: object,
) -> BatchInput:
    """Read a table of stocks and build each stock's priors, as `sspm batch` does.

    Args:
        sources: The path of a table with a column of stock names; or those of catch, index and SE.
        priors: The path of a table of priors, or of CMSY++'s ID file.
        settings: The command's reading and model flags, valued as in a config file, such as
            `preset="jabba"` or `prior={"r": (0.2, 0.8)}`. A stock's own row overrides them.

    Returns:
        The stocks and their priors, for `batch(stocks, priors)`, and notes on the tables.
    """
    if not sources or not all(isinstance(source, str | os.PathLike) for source in sources):
        raise InputError("Give read_batch the path of a table of stocks.")
    for name in settings:
        if name in FLAGS and name not in READING | MODEL:
            raise InputError(f"read_batch fits nothing, so it takes no {name}. Leave it out.")
    given = {"sources": [os.fspath(source) for source in sources], "priors": priors, **settings}
    table = {
        name: os.fspath(value) if isinstance(value, os.PathLike) else value
        for name, value in given.items()
        if value is not None
    }
    common = rules.merged(settings_of(table, folder="", place="read_batch"))
    rules.check(common)
    return batch_input(common)


def batch_input(common: Settings) -> BatchInput:
    """Each stock and its priors: the `common` settings, overridden by the stock's own row."""
    if "data" in common:
        raise InputError("The config file holds one stock's data. Name a table of stocks too.")
    sources = sources_of(common)
    rows = Rows(common["priors"], common) if "priors" in common else None
    own: dict[str, Settings] = {}
    faults: dict[str, InputError] = {}
    if rows:
        common = rows.common(common)
        for name in rows.rows:
            try:
                settings = rows.over(common, name)
                rules.check(settings)
                own[name] = settings
            except InputError as error:
                faults[name] = error.with_traceback(None)

    unset = asdict(Options())
    by_stock = {name: unset | rules.reading(settings) for name, settings in own.items()}
    stocks = data.read_stocks(*sources, by_stock=by_stock, **rules.reading(common))
    notes = _match(rows, stocks, sources[0], whole="stock" not in common) if rows else []
    stocks |= {name: fault for name, fault in faults.items() if name in stocks}

    sound = {name: stock for name, stock in stocks.items() if isinstance(stock, Stock)}
    priors = {name: _priors(own.get(name, common), stock) for name, stock in sound.items()}
    # If a fault of the common settings leaves nothing to fit, the earlier summary must stay.
    if sound and all(isinstance(one, InputError) for one in priors.values()):
        causes = {str(one) for one in priors.values()}
        for stock in sound.values():
            fault = _priors(common, stock)
            if isinstance(fault, InputError) and str(fault) in causes:
                raise fault
    return BatchInput(stocks, priors, notes)


def some_of(names: list[str]) -> str:
    """The first few names in quotation marks, and a count of the rest."""
    first = ", ".join(map(repr, names[:_MOST_NAMED]))
    more = len(names) - _MOST_NAMED
    return f"{first} and {more} more" if more > 0 else first


def _priors(settings: Settings, stock: Stock) -> "Priors | InputError":
    try:
        return checked_priors(rules.for_stock(settings, stock), stock)
    except InputError as error:
        return error.with_traceback(None)


def _match(rows: Rows, stocks: Collection[str], source: str, whole: bool) -> list[str]:
    """The notes of a `BatchInput`. `whole` is whether every stock of the source was asked for."""
    label = rows.table.label
    if not any(name in rows.rows for name in stocks):
        raise InputError(f"{label} names none of the stocks in {source}. Check both.")
    notes = [*rows.notes]
    missing = [name for name in stocks if name not in rows.rows]
    if missing:
        notes.append(f"{label} has no row for {some_of(missing)}, so the common priors apply.")
    strays = [name for name in rows.rows if name not in stocks]
    if whole and strays:
        notes.append(f"{source} has no data for {some_of(strays)}, named in {label}.")
    return notes
