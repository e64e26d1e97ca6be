"""Fit every stock of a long table, or of a pair. Run it again to carry on after an interruption."""

import argparse
import logging
from collections.abc import Collection, Iterator
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING

from sspm_lib.app.cli.console import SAMPLER_FAILED, Outcome, paragraphs, tell
from sspm_lib.app.cli.fitting_options import (
    add_fitting_options,
    base_layers,
    checked_priors,
    sampling_options,
)
from sspm_lib.app.cli.reading_options import add_reading_options, sources_of
from sspm_lib.app.cli.rows import Rows
from sspm_lib.app.reading.options import Options
from sspm_lib.app.studies import settings as rules
from sspm_lib.app.studies.settings import Settings
from sspm_lib.data import Stock, read_stocks
from sspm_lib.errors import InputError, check_count

if TYPE_CHECKING:
    from sspm_lib.statespace import Priors

_LISTED = 20


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "sources",
        nargs="*",
        metavar="TABLE",
        help="a table with a column of stock names; or those of catch, index and SE",
    )
    parser.add_argument("--out", metavar="DIR", help="the folder for summary.csv; required")
    parser.add_argument("--jobs", type=int, metavar="N", help="fits at once; default, one a core")
    parser.add_argument("--scheduler", metavar="ADDRESS", help="fit on this Dask cluster")
    add_reading_options(parser)
    add_fitting_options(parser)


def run(args: argparse.Namespace) -> Outcome:
    if args.jobs is not None:
        check_count("--jobs", args.jobs, 1)
        if args.scheduler is not None:
            raise InputError("A Dask cluster sets its own size. Give --jobs or --scheduler.")
    rules.check(common := rules.merged(*base_layers(args)))
    if (out := common.get("out")) is None:
        raise InputError("A batch needs a folder for its results. Give --out DIR.")
    stocks, priors = _cases(common)
    options = sampling_options(common, args.quiet)

    from sspm_lib.app.studies.batch import batch

    with _executor(args.jobs, args.scheduler) as executor:
        try:
            table = batch(stocks, priors, **options, out=out, executor=executor)
        except KeyboardInterrupt:
            tell(f"Finished fits are kept in {out}. Run the same command to carry on.")
            raise

    causes: dict[str, list[str]] = {}
    for name, row in table[~table.ok].iterrows():
        causes.setdefault(row.error or row.verdict, []).append(name)
    faults = [f"{_some(names)}: {cause}" for cause, names in causes.items()]
    passed, unfitted = table.ok.sum(), (table.error != "").sum()
    summary = Path(out) / "summary.csv"
    if unfitted == len(table):
        raise InputError(f"No stock could be fitted; {summary} gives each cause. {faults[0]}")
    optimised = any(getattr(own, "laplace", False) for own in priors.values())
    whose = "the" if optimised else "the sampler's"
    lines = paragraphs(
        f"Stocks: {len(table)}. Passed {whose} verdict: {passed}. "
        f"Failed it: {len(table) - passed - unfitted}. Not fitted: {unfitted}.",
        *faults[:_LISTED],
        *([f"And {len(faults) - _LISTED} more."] if len(faults) > _LISTED else []),
    )
    if cautioned := [*table.index[table.cautions != ""]]:
        lines += paragraphs(f"Caution: read the column 'cautions' for {_some(cautioned)}.")
    return Outcome([*lines, f"Wrote {summary}"], exit_code=SAMPLER_FAILED if faults else 0)


def _cases(
    common: Settings,
) -> "tuple[dict[str, Stock | InputError], dict[str, Priors | InputError]]":
    """Each stock and its priors: the common settings, overridden by the stock's own row."""
    if "data" in common:
        raise InputError("The config file holds one stock's data. Name a table of stocks too.")
    sources, own, faults = sources_of(common), dict[str, Settings](), dict[str, InputError]()
    if rows := Rows(common["priors"], common) if "priors" in common else None:
        common = rows.common(common)
        for name in rows.rows:
            try:
                rules.check(settings := rows.over(common, name))
                own[name] = settings
            except InputError as error:
                faults[name] = error.with_traceback(None)
    unset = asdict(Options())
    by_stock = {name: unset | rules.reading(settings) for name, settings in own.items()}
    stocks = read_stocks(*sources, by_stock=by_stock, **rules.reading(common))
    if rows:
        _match(rows, stocks, sources[0], whole="stock" not in common)
    stocks |= {name: fault for name, fault in faults.items() if name in stocks}

    sound = {name: stock for name, stock in stocks.items() if isinstance(stock, Stock)}
    priors = {name: _priors(own.get(name, common), stock) for name, stock in sound.items()}
    # If a fault of the common settings leaves nothing to fit, the earlier summary must stay.
    if sound and all(isinstance(one, InputError) for one in priors.values()):
        causes = {str(one) for one in priors.values()}
        for stock in sound.values():
            if isinstance(fault := _priors(common, stock), InputError) and str(fault) in causes:
                raise fault
    return stocks, priors


def _priors(settings: Settings, stock: Stock) -> "Priors | InputError":
    try:
        return checked_priors(rules.for_stock(settings, stock), stock)
    except InputError as error:
        return error.with_traceback(None)


def _match(rows: Rows, stocks: Collection[str], source: str, whole: bool) -> None:
    """Say how the table of priors was taken, and which stocks only one of the tables has."""
    label = rows.table.label
    if not any(name in rows.rows for name in stocks):
        raise InputError(f"{label} names none of the stocks in {source}. Check both.")
    for note in rows.notes:
        tell(f"Note: {note}")
    if missing := [name for name in stocks if name not in rows.rows]:
        tell(f"Note: {label} has no row for {_some(missing)}, so the common priors apply.")
    if whole and (strays := [name for name in rows.rows if name not in stocks]):
        tell(f"Note: {source} has no data for {_some(strays)}, named in {label}.")


def _some(names: list[str]) -> str:
    return ", ".join(map(repr, names[:5])) + (f" and {len(names) - 5} more" if names[5:] else "")


@contextmanager
def _executor(jobs: int | None, scheduler: str | None) -> Iterator[Executor | None]:
    if scheduler is None:
        yield ThreadPoolExecutor(jobs) if jobs else None
        return
    try:
        from distributed import Client

        client = Client(scheduler, timeout=10, set_as_default=False)
    except ImportError:
        raise InputError('--scheduler needs Dask: pip install "sspm-lib[dask]".') from None
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {scheduler} ({error}). Check the address."
        ) from None
    logging.getLogger("distributed.client").setLevel(logging.CRITICAL)  # The rows name a fault.
    try:
        yield client.get_executor(pure=False)
    finally:
        with suppress(OSError):  # A scheduler that has stopped answering times out.
            client.close(timeout=0.5)
