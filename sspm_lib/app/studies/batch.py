"""Fit many stocks, and carry on where an interrupted run stopped."""

import os
import threading
from collections.abc import Generator, Iterable, Mapping
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import closing, nullcontext
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

from threadpoolctl import threadpool_limits
from tqdm import tqdm

from sspm_lib import statespace
from sspm_lib.app.storage import origin
from sspm_lib.app.storage.folder import Folder
from sspm_lib.app.storage.journal import Journal, Row
from sspm_lib.app.studies import batch_table
from sspm_lib.app.studies.batch_table import row_of_error
from sspm_lib.app.studies.workers import outcomes
from sspm_lib.data import Stock
from sspm_lib.errors import InputError, check_count
from sspm_lib.model.problem import prepare
from sspm_lib.runtime import batch_pays, cores, smallest_batch
from sspm_lib.statespace import Fit, Priors, Sampler

if TYPE_CHECKING:
    import pandas as pd

MOST_CHAINS = 128  # In a group of stocks that are fitted together. It bounds memory and lost work.
Group = tuple[str, ...]  # The names of the stocks that one task fits.


class _Case(NamedTuple):
    stock: Stock
    priors: Priors


class _Shape(NamedTuple):
    """The size of a stock's padded data. Stocks of one shape share a compiled program."""

    indices: int
    years: int


def batch(
    stocks: Mapping[str, Stock | InputError] | Iterable[Stock],
    priors: Priors | Mapping[str, Priors | InputError] | None = None,
    *,
    out: str | os.PathLike[str] | None = None,
    seed: int = 0,
    sampler: Sampler | None = None,
    executor: Executor | None = None,
    progress: bool = False,
) -> "pd.DataFrame":
    """Fit every stock, and return a row for each: its verdict, its estimates, or its error.

    Each result is that of `fit(stock, priors, seed=seed)`, whatever else is in the batch.
    With enough chains for an accelerator, or with `Sampler(batched=True)`, groups of stocks are
    fitted together, and the two agree only within Monte Carlo error.

    Args:
        stocks: Stocks, or the mapping that `read_stocks` returns.
        priors: One `Priors` for all, or a mapping by stock name. Others take the defaults.
        out: A folder for `summary.csv`. Each fit is noted there as it ends, and a later call
            reuses it if the data, priors, settings and software are all the same. A fit that
            reached its time limit is not kept.
        seed: The seed of every fit.
        sampler: The settings of every fit.
        executor: Any `concurrent.futures` executor. By default, a thread for each core.
        progress: Whether to show a progress bar on standard error.

    Returns:
        The table of `summary.csv`, indexed by stock. `ok` is the verdict, and `error` is empty
        unless the stock could not be fitted.
    """
    check_count("seed", seed, 0)
    _check_executor(executor)
    sampler = sampler or Sampler()
    named = _by_name(stocks)
    if sampler.batched is None and not executor and batch_pays(len(named) * sampler.chains):
        together = True
        # A group that turns out too small, as the last one may, is still left to the CPU.
        most_chains = 2 * smallest_batch()
    else:
        together = bool(sampler.batched)
        most_chains = MOST_CHAINS
        sampler = replace(sampler, threads=1, batched=together)
    priors_by_name = priors if isinstance(priors, Mapping) else dict.fromkeys(named, priors)
    strays = [name for name in priors_by_name if name not in named]
    if strays:
        raise InputError(f"There are priors for {strays[0]!r}, but no such stock. Check the name.")
    folder = None if out is None else Folder(out, "batch", [batch_table.FILE_NAME])
    journal = Journal(folder, seed, sampler)
    rows, cases, shapes = _triage(named, priors_by_name, journal)

    settings = (seed, sampler, origin.CODE)
    tasks: dict[Group, tuple] = {}  # Each is a function, and then its arguments.
    if together:
        for group in _groups(shapes, max(1, most_chains // sampler.chains)):
            tasks[group] = (_fit_rows, [cases[name] for name in group], *settings)
    else:
        for name in _staggered(shapes):
            tasks[(name,)] = (_fit_row, *cases[name], *settings)
    results: Generator
    if together and not executor:  # In this thread, where Ctrl-C reaches the sampler.
        results = ((group, work(*arguments)) for group, (work, *arguments) in tasks.items())
    else:  # A compiled sampler releases the GIL, and threads share each compilation.
        results = outcomes(tasks, executor or ThreadPoolExecutor(cores()))

    bar = tqdm(
        desc="Fitting", total=len(named), initial=len(rows), unit="stock", disable=not progress
    )
    try:
        with bar, closing(results), threadpool_limits(1, "blas"):
            for group, outcome in results:
                for name, row in zip(group, _rows_of(outcome, len(group)), strict=True):
                    rows[name] = {key: row[key] for key in row if key != "reusable"}
                    if row.get("reusable", "error" not in row):
                        journal.note(*cases[name], rows[name])
                bar.update(len(group))
    except KeyboardInterrupt:
        if folder and not batch_table.holds_a_whole_batch(folder):
            batch_table.summary_table(named, rows, folder)
        raise
    return batch_table.summary_table(named, rows, folder)


def _triage(
    stocks: Mapping[str, Stock | InputError],
    priors: Mapping[str, Priors | InputError | None],
    journal: Journal,
) -> tuple[dict[str, Row], dict[str, _Case], dict[str, _Shape]]:
    """Sort the stocks into those that need a fit and those that do not.

    Returns:
        The rows of the stocks that are faulty or already fitted; and the case and the shape of
        each other stock.
    """
    rows, cases, shapes = {}, {}, {}
    for name, stock in stocks.items():
        own = priors.get(name) or Priors()
        if isinstance(stock, InputError):
            rows[name] = row_of_error(stock)
        elif isinstance(own, InputError):
            rows[name] = row_of_error(own)
        elif not isinstance(own, Priors):
            raise InputError(f"The priors of {name!r} are {own!r}. Give a Priors.")
        elif row := journal.recall(stock, own):
            rows[name] = row
        else:
            try:
                shape = prepare(stock, own).series.observed.shape
            except Exception as error:
                rows[name] = row_of_error(error)
            else:
                cases[name] = _Case(stock, own)
                shapes[name] = _Shape(*shape)
    return rows, cases, shapes


def _rows_of(outcome: list[Row] | Row | BaseException, count: int) -> list[Row]:
    """A row for each of a task's `count` stocks, from whatever the task gave."""
    if isinstance(outcome, list):
        return outcome
    row = row_of_error(outcome) if isinstance(outcome, BaseException) else outcome
    return [row] * count


def _staggered(shapes: Mapping[str, _Shape]) -> list[str]:
    """Stocks of one shape share a program, so one of each goes ahead of the rest to compile it.

    Other workers meanwhile fit the shape before. The largest come first, so that all end together.
    """
    largest_first = sorted({*shapes.values()}, reverse=True)
    first_of: dict[_Shape, str] = {}
    for name, shape in shapes.items():
        first_of.setdefault(shape, name)

    def turn(name: str) -> float:
        place = largest_first.index(shapes[name])
        # One and a half places earlier is just ahead of the bulk of the shape before.
        return place - 1.5 if first_of[shapes[name]] == name else place

    return sorted(shapes, key=turn)


def _groups(shapes: Mapping[str, _Shape], most: int) -> Iterable[Group]:
    """Groups of up to `most` stocks with as many indices, and as near in length as may be."""
    for indices in sorted({shape.indices for shape in shapes.values()}):
        names = [name for name, shape in shapes.items() if shape.indices == indices]
        names.sort(key=lambda name: shapes[name].years)
        for start in range(0, len(names), most):
            yield tuple(names[start : start + most])


def _by_name(stocks: object) -> dict[str, Stock | InputError]:
    if isinstance(stocks, Mapping):
        pairs = [*stocks.items()]
    else:
        listed = stocks if isinstance(stocks, Iterable) else []
        pairs = [(getattr(stock, "name", ""), stock) for stock in listed]
    if not pairs or not all(isinstance(stock, Stock | InputError) for _, stock in pairs):
        raise InputError("Give one or more stocks: a list, or sspm_lib.data.read_stocks(table).")
    if len(dict(pairs)) < len(pairs):
        raise InputError("Two stocks have the same name. Give a mapping from names to stocks.")
    return dict(pairs)


def _check_executor(executor: Executor | None) -> None:
    if executor is not None and not isinstance(executor, Executor):
        raise InputError("Give a concurrent.futures executor; for Dask, client.get_executor().")
    context = getattr(executor, "_mp_context", None)
    if context and context.get_start_method() == "fork":
        raise InputError(
            "JAX hangs in a forked process. Give the ProcessPoolExecutor "
            'mp_context=multiprocessing.get_context("spawn"), or use threads.'
        )


def _fit_row(stock: Stock, priors: Priors, seed: int, sampler: Sampler, code: str) -> Row:
    """Fit one stock. `code` is the fingerprint of the library that asked for it."""
    # The limit holds for a whole process, so a thread leaves it to whoever started the process.
    alone = threading.current_thread() is threading.main_thread()
    with threadpool_limits(1, "blas") if alone else nullcontext():
        return _row(statespace.fit(stock, priors, seed=seed, sampler=sampler), code)


def _fit_rows(cases: list[_Case], seed: int, sampler: Sampler, code: str) -> list[Row]:
    """Fit a group together. If that fails, as when memory runs out, fit each half."""
    stocks, priors = zip(*cases, strict=True)
    longest = max(len(stock.years) for stock in stocks)
    try:
        fits = statespace.fit_many(stocks, priors, seed=seed, sampler=sampler, pad_to=longest)
        return [_row(fit, code) for fit in fits]
    except Exception as error:
        if len(cases) == 1:
            return [row_of_error(error)]
    middle = len(cases) // 2
    halves = cases[:middle], cases[middle:]
    return [row for half in halves for row in _fit_rows(half, seed, sampler, code)]


def _row(fit: Fit, code: str) -> Row:
    """A fit's row, with whether a later batch may reuse it."""
    same_code = code == origin.CODE  # A worker elsewhere may have other code.
    return batch_table.row_of_fit(fit) | {"reusable": same_code and not fit.timed_out}
