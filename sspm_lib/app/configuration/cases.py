"""From layers of settings to one stock that is ready to be fitted."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

from sspm_lib import data
from sspm_lib.app.configuration import settings as rules
from sspm_lib.app.configuration.config_file import BASE
from sspm_lib.app.configuration.priors import checked_priors, sampler_of
from sspm_lib.app.configuration.rows import Rows
from sspm_lib.app.configuration.settings import Settings
from sspm_lib.app.reading.options import Options
from sspm_lib.app.reading.reader import FOR_ANY_STOCK
from sspm_lib.app.reading.series import narrowed
from sspm_lib.data import Stock
from sspm_lib.errors import InputError, check_count


class Case(NamedTuple):
    """A stock that is ready to be fitted.

    Attributes:
        options: The keywords of `fit`: priors, seed, sampler, progress and perhaps catchability.
        settings: What the options came from, as a saved config file records it.
        notes: How the settings were taken. The reader's notes are in the stock.
    """

    stock: Stock
    options: dict[str, Any]
    settings: Settings
    notes: list[str]

    @property
    def remarks(self) -> list[str]:
        """The notes on the settings and then those on the data, as a command prints them."""
        return [f"Note: {note}" for note in self.notes] + stock_remarks(self.stock)


def case_of(layers: list[Settings], quiet: bool) -> Case:
    """Read the stock and build its priors. Whatever is wrong with either is refused here.

    Args:
        layers: Settings, each of which overrides those before it.
        quiet: Whether the fit is to show no progress.
    """
    settings = rules.merged(*layers)
    rules.check(settings)
    notes: list[str] = []
    if "priors" in settings:
        settings, notes = _with_row(layers, settings)
        rules.check(settings)

    stock = read_source(settings)
    idle = [] if stock.indices else rules.about_indices(settings)
    if idle:
        notes.append(f"There is no index, so these have no effect: {', '.join(idle)}.")
    settings = rules.for_stock(settings, stock)

    options = sampling_options(settings, quiet)
    options["priors"] = checked_priors(settings, stock)
    if "catchability" in settings:
        options["catchability"] = settings["catchability"]
    return Case(stock, options, settings, notes)


def sampling_options(settings: Settings, quiet: bool) -> dict[str, Any]:
    """The keywords `seed`, `sampler` and `progress`, which `fit`, `audit` and `batch` all take."""
    seed = settings.get("seed", 0)
    check_count("--seed", seed, 0)
    return {"seed": seed, "sampler": sampler_of(settings), "progress": not quiet}


def sources_of(settings: Settings) -> list[str]:
    """The files, or the bundled stock, that the settings name. There must be one."""
    if not settings.get("sources"):
        raise InputError("There is nothing to read. Name a file, or give --config with sources.")
    return settings["sources"]


def read_source(settings: Settings) -> Stock:
    """The stock that the settings name, or that a saved config file holds."""
    if "data" not in settings:
        return data.read(*sources_of(settings), **rules.reading(settings))
    options = Options(**rules.reading(settings))
    if options.beyond():
        raise InputError(f"The config file holds the data itself, so only {FOR_ANY_STOCK}.")
    return narrowed(settings["data"], options)


def stock_remarks(stock: Stock) -> list[str]:
    """What the reader has to say: its cautions first, and then its routine notes."""
    return [f"{'Caution' if note in stock.cautions else 'Note'}: {note}" for note in stock.notes]


@contextmanager
def naming(variant: str) -> Iterator[None]:
    """Say which variant an error belongs to."""
    try:
        yield
    except InputError as error:
        if variant == BASE:
            raise
        raise InputError(f"Variant {variant!r}: {error}") from None


def _with_row(layers: list[Settings], settings: Settings) -> tuple[Settings, list[str]]:
    """The settings with the stock's row from their table of priors, and notes on that table.

    As in a batch, the row lies over the layer that names its table.
    """
    rows = Rows(settings["priors"], settings)
    plain = rules.merged(settings, {"catch_only": True})  # The row may say that it has no index.
    name = rows.find(settings.get("stock") or read_source(plain).name)
    after = 1 + max(at for at, layer in enumerate(layers) if "priors" in layer)
    below = rules.merged(*layers[:after])
    own = rows.over(below, name)
    lost = [rules.spelled(key) for key in below if own.get(key) != below[key]]
    if lost:
        rows.notes.append(f"The row of {name!r} in {rows.table.label} overrides {', '.join(lost)}.")
    return rules.merged(own, *layers[after:]), rows.notes
