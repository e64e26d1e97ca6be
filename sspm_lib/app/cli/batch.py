"""Fit every stock of a long table, or of a pair. Run it again to carry on after an interruption."""

import argparse
import logging
from collections.abc import Iterator
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path

from sspm_lib.app.cli.console import SAMPLER_FAILED, Outcome, paragraphs, tell
from sspm_lib.app.cli.fitting_options import add_fitting_options, base_layers
from sspm_lib.app.cli.reading_options import add_reading_options
from sspm_lib.app.configuration import settings as rules
from sspm_lib.app.configuration.batch_input import batch_input, some_of
from sspm_lib.app.configuration.cases import sampling_options
from sspm_lib.errors import InputError, check_count

_LISTED = 20  # Causes of failure that are printed. The summary has them all.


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
    common = rules.merged(*base_layers(args))
    rules.check(common)
    out = common.get("out")
    if out is None:
        raise InputError("A batch needs a folder for its results. Give --out DIR.")
    stocks, priors, notes = batch_input(common)
    for note in notes:
        tell(f"Note: {note}")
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
    faults = [f"{some_of(names)}: {cause}" for cause, names in causes.items()]
    passed = table.ok.sum()
    unfitted = (table.error != "").sum()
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
        lines += paragraphs(f"Caution: read the column 'cautions' for {some_of(cautioned)}.")
    return Outcome([*lines, f"Wrote {summary}"], exit_code=SAMPLER_FAILED if faults else 0)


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
