"""Fit many stocks, and carry on where an interrupted run stopped."""

import os
import threading
from collections.abc import Generator, Iterable, Mapping
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import closing, nullcontext
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from threadpoolctl import threadpool_limits
from tqdm import tqdm

from sspm_lib import statespace
from sspm_lib.app.storage import formats, origin
from sspm_lib.app.storage.folder import Folder
from sspm_lib.app.storage.journal import Journal, Row
from sspm_lib.app.studies.workers import outcomes
from sspm_lib.data import Stock
from sspm_lib.data.suspect import data_cautions
from sspm_lib.errors import InputError, check_count
from sspm_lib.model.problem import prepare
from sspm_lib.runtime import batch_pays, cores, smallest_batch
from sspm_lib.statespace import Fit, Priors, Sampler
from sspm_lib.statespace.result import ESTIMATES

if TYPE_CHECKING:
    import pandas as pd

MOST_CHAINS = 128  # In a group of stocks that are fitted together. It bounds memory and lost work.
_Case = tuple[Stock, Priors]
_COLUMNS = ("stock", "ok", "r_hat", "ess", "divergences", *ESTIMATES, "error")
_REMARKS = ("cautions", "notes")
_UNFINISHED = "The batch was interrupted before this stock. Run it again to carry on."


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
        executor: Any `concurrent.futures` executor. By default, a thread for each core.
    """
    check_count("seed", seed, 0)
    _check_executor(executor)
    sampler = sampler or Sampler()
    named = _by_name(stocks)
    together, most_chains = bool(sampler.batched), MOST_CHAINS
    if sampler.batched is None and not executor and batch_pays(len(named) * sampler.chains):
        # A group that turns out too small, as the last one may, is still left to the CPU.
        together, most_chains = True, 2 * smallest_batch()
    else:
        sampler = replace(sampler, threads=1, batched=together)
    each = priors if isinstance(priors, Mapping) else dict.fromkeys(named, priors)
    for stray in each.keys() - named.keys():
        raise InputError(f"There are priors for {stray!r}, but no such stock. Check the name.")
    folder = None if out is None else Folder(out, "batch", ["summary.csv"])
    journal = Journal(folder, seed, sampler)

    rows: dict[str, Row] = {}
    cases: dict[str, _Case] = {}
    shapes: dict[str, tuple[int, ...]] = {}
    for name, stock in named.items():
        own = each.get(name) or Priors()
        if isinstance(stock, InputError) or isinstance(own, InputError):
            rows[name] = {"error": str(stock if isinstance(stock, InputError) else own)}
        elif not isinstance(own, Priors):
            raise InputError(f"The priors of {name!r} are {own!r}. Give a Priors.")
        elif row := journal.recall(stock, own):
            rows[name] = row
        else:
            try:
                shapes[name], cases[name] = prepare(stock, own).series.observed.shape, (stock, own)
            except Exception as error:
                rows[name] = _failure(error)

    settings = (seed, sampler, origin.CODE)
    tasks: dict[tuple[str, ...], tuple]
    if together:
        groups = _groups(shapes, max(1, most_chains // sampler.chains))
        tasks = {group: (_fit_rows, [*map(cases.get, group)], *settings) for group in groups}
    else:
        tasks = {(name,): (_fit_row, *cases[name], *settings) for name in _staggered(shapes)}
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
            for group, found in results:
                if not isinstance(found, list):
                    found = [_failure(found) if isinstance(found, BaseException) else found]
                    found *= len(group)
                for name, row in zip(group, found, strict=True):
                    rows[name] = {key: row[key] for key in row if key != "reusable"}
                    if row.get("reusable", "error" not in row):
                        journal.note(*cases[name], rows[name])
                bar.update(len(group))
    except KeyboardInterrupt:
        if folder and not _holds_a_whole_batch(folder):
            _summary(named, rows, folder)
        raise
    return _summary(named, rows, folder)


def _staggered(shapes: Mapping[str, tuple[int, ...]]) -> list[str]:
    """Stocks of one shape share a program, so one of each goes ahead of the rest to compile it.

    Other workers meanwhile fit the shape before. The largest come first, so that all end together.
    """
    order = sorted({*shapes.values()}, reverse=True)
    firsts = {shape: name for name, shape in reversed([*shapes.items()])}.values()
    return sorted(shapes, key=lambda name: order.index(shapes[name]) - 1.5 * (name in firsts))


def _groups(shapes: Mapping[str, tuple[int, ...]], most: int) -> Iterable[tuple[str, ...]]:
    """Stocks with as many indices, and as near in length as may be."""
    for indices in sorted({shape[0] for shape in shapes.values()}):
        names = sorted((n for n in shapes if shapes[n][0] == indices), key=shapes.__getitem__)
        yield from (tuple(names[at : at + most]) for at in range(0, len(names), most))


def _summary(stocks: Mapping, rows: Mapping[str, Row], folder: Folder | None) -> "pd.DataFrame":
    import pandas as pd  # Workers do without it.

    table = []
    for name, stock in stocks.items():
        row = {"stock": name, "ok": False, "error": ""} | dict.fromkeys(_REMARKS, "")
        row |= rows.get(name, {"error": _UNFINISHED})
        if isinstance(stock, Stock):
            row |= {"last_year": int(stock.years[-1]), "indices": len(stock.indices)}
            cautions = [*data_cautions(stock), *row.get("cautions", ())]
            notes = [*cautions, *stock.notes, *row.get("notes", ())]
            row |= {"cautions": _joined(cautions), "notes": _joined(notes)}
        table.append(dict.fromkeys(_COLUMNS) | row)
    # The estimates that only some stocks have follow those that all have.
    fitted = [rows[name] for name in stocks if "error" not in rows.get(name, ["error"])]
    every = dict.fromkeys(key for row in fitted for key in row if key not in _REMARKS)
    partial = sorted(key for key in every if not all(key in row for row in fitted))
    shared = [key for key in every if key not in partial]
    columns = [*dict.fromkeys([*_COLUMNS, *shared, *partial, "last_year", "indices", *_REMARKS])]
    frame = pd.DataFrame(table, columns=columns)
    if folder:
        folder.write({"summary.csv": formats.to_csv(table, columns)})
    return frame.set_index("stock")


def _joined(remarks: Iterable[str]) -> str:
    return " ".join(dict.fromkeys(remarks))


def _holds_a_whole_batch(folder: Folder) -> bool:
    file = folder.path / "summary.csv"
    return file.exists() and _UNFINISHED.encode() not in file.read_bytes()


def _by_name(stocks: Any) -> dict[str, Stock | InputError]:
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
            return [_failure(error)]
    halves = cases[: len(cases) // 2], cases[len(cases) // 2 :]
    return [row for half in halves for row in _fit_rows(half, seed, sampler, code)]


def _row(fit: Fit, code: str) -> Row:
    summary = fit.to_dict()
    return {
        **summary["diagnostics"],
        **formats.flattened(summary),
        **formats.full_columns(summary),
        "floor_share": fit.floor_share,
        "attempts": len(fit.attempts),
        "timed_out": fit.timed_out,
        # The reader's remarks stay out, since a row is reused wherever the numbers are the same.
        **{kind: [r for r in summary[kind] if r not in fit.stock.notes] for kind in _REMARKS},
        # A worker elsewhere may have other code.
        "reusable": code == origin.CODE and not fit.timed_out,
    }


def _failure(error: BaseException) -> Row:
    kind = "" if isinstance(error, InputError) else f"{type(error).__name__}: "
    return {"error": f"{kind}{error}"}
