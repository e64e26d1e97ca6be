"""Management strategy evaluation: data, an assessment, a quota and a catch, over and over."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cache, partial
from typing import TypeAlias

import numpy as np
import pandas as pd

from sspm_lib.advice.operating import OperatingModel, TrueStocks
from sspm_lib.advice.projection import check_amount
from sspm_lib.data import Stock
from sspm_lib.data.stock import MAX_YEARS
from sspm_lib.errors import InputError, check_count
from sspm_lib.inference.chains import Chains
from sspm_lib.inference.convergence import mixing
from sspm_lib.inference.settings import Sampler
from sspm_lib.model.priors import Priors
from sspm_lib.statespace import Fit, Trajectory, fit_many

QUICK = Sampler(chains=2, warmup=50, draws=80, acceptance=0.7, retries=0)
# A refit is accepted below this R-hat, if at most this share of its draws diverged.
MAX_R_HAT = 1.1
MOST_DIVERGENT = 0.01
ESTIMATES = ("biomass", "f_msy", "b_msy", "msy")


class _NoFit(Exception):
    """A procedure asked for a refit that failed."""


@dataclass(frozen=True, eq=False)
class Evidence:
    """All that a manager knows at the start of a year.

    Attributes:
        stock: The catches so far, and their index, which is named "index".
        quota: The quota in force. At first it is the last catch of the history.
    """

    stock: Stock
    quota: float
    _refit: Callable[[], Fit] = field(repr=False)

    @property
    def index(self) -> np.ndarray:
        """The index values that are known, oldest first."""
        values = self.stock.indices["index"]
        return values[np.isfinite(values)]

    @property
    def fit(self) -> Fit:
        """This year's assessment. It is made only if a procedure asks for it."""
        return self._refit()


Procedure: TypeAlias = Callable[[Evidence], float]


@dataclass(frozen=True, eq=False, repr=False)
class Loop:
    """What happened to each stock. Every array has a row for each.

    Attributes:
        past, future: The truth before and after the procedure takes over, in year 0.
        index: The index at the start of every year of both.
        years: The years in which a quota was set. The rest have a column for each of these.
        quota: What was set.
        failed: Whether the procedure asked for a refit that failed, so that the fallback acted.
        estimates: The refits' medians of `biomass`, `f_msy`, `b_msy` and `msy`, or NaN.
    """

    past: Trajectory
    future: Trajectory
    index: np.ndarray
    years: np.ndarray
    quota: np.ndarray
    failed: np.ndarray
    estimates: Mapping[str, np.ndarray]

    def scores(self, limit: float = 0.5) -> pd.DataFrame:
        """A row for each stock. Subtract another procedure's table to compare them in pairs.

        `yield` is the mean catch over the true MSY, and `risk` the share of years that end below
        `limit` × B_MSY. `variability` is the mean change in catch from year to year over the mean
        catch, and `closed` the share of years without any. `lowest` and `final` are B / B_MSY.
        `failed` counts the refits that failed.
        """
        check_amount("limit", limit)
        path = self.future
        mean = path.catch.mean(axis=1)
        change = np.abs(np.diff(path.catch)).mean(axis=1)
        ratio = path.b_over_bmsy[:, 1:]
        columns = {
            "yield": mean / (path.f_msy * path.b_msy)[:, 0],
            "risk": (ratio < limit).mean(axis=1),
            "variability": change / np.where(mean > 0, mean, 1),
            "closed": (path.catch == 0).mean(axis=1),
            "lowest": ratio.min(axis=1),
            "final": ratio[:, -1],
            "failed": self.failed.sum(axis=1),
        }
        return pd.DataFrame(columns).rename_axis("stock")

    def __repr__(self) -> str:
        made = int(np.isfinite(self.estimates["msy"]).sum())
        return (
            f"Closed loop of {len(self.quota)} stocks over {len(self.future.years)} years: "
            f"{made} refits were accepted, and {self.failed.sum()} failed."
        )


def closed_loop(
    model: OperatingModel,
    procedure: Procedure,
    *,
    stocks: int = 100,
    years: int = 30,
    every: int = 3,
    priors: Priors | Sequence[Priors] | None = None,
    sampler: Sampler = QUICK,
    fallback: Procedure = lambda evidence: evidence.quota,
    seed: int = 0,
) -> Loop:
    """Let `procedure` manage stocks of `model`. Loops with the same seed meet the same noise.

    Args:
        model: What is true.
        procedure: A function from one stock's `Evidence` to its quota.
        stocks: How many stocks to simulate.
        years: How long the procedure manages them.
        every: The years for which a quota stands.
        priors: Those of the refits, for all stocks or for each.
        sampler: The refits' settings. The default is short, since a quota needs only a median or
            a central quantile. A refit is accepted if R-hat is below 1.1 for each of the
            `estimates`, and at most 1% of its draws diverged. If not, it is run once more, longer.
        fallback: The procedure that acts if that fails too. The default keeps the quota in force.
        seed: Of the stocks' noise, and of the refits.

    Returns:
        The truth, the quotas and the refits' estimates. Its `scores` sums them up.
    """
    if not isinstance(model, OperatingModel):
        raise InputError("Give an operating model, such as OperatingModel(curve, history).")
    if not (callable(procedure) and callable(fallback)):
        raise InputError("A procedure is a function, such as lambda evidence: evidence.quota.")
    if not isinstance(sampler, Sampler):
        raise InputError(f"sampler is {sampler!r}. Give a Sampler, such as Sampler(chains=2).")
    check_count("stocks", stocks, 1)
    check_count("years", years, 2)
    check_count("every", every, 1)
    check_count("seed", seed, 0)
    each = priors if isinstance(priors, list | tuple) else [priors] * stocks
    if len(each) != stocks:
        raise InputError(f"{len(each)} Priors for {stocks} stocks. Give one, or one each.")
    before = np.size(model.history)
    decisions = np.arange(0, years, every)
    if before + years > MAX_YEARS:
        raise InputError(f"There are {before + years} years in all. Give at most {MAX_YEARS:,}.")

    truth = TrueStocks(model, stocks, years, seed)
    quota = truth.catch[-1].copy()
    earlier: dict[str, Chains] = {}
    longest = before + int(decisions[-1])  # Every refit is padded to this, to compile only once.
    quotas = np.zeros((stocks, len(decisions)))
    failed = np.zeros(quotas.shape, bool)
    estimates = np.full((len(ESTIMATES), *quotas.shape), np.nan)
    for turn, year in enumerate(decisions.tolist()):
        records = zip(np.transpose(truth.catch), truth.index(), strict=True)
        data = [
            Stock(f"stock {n}", np.arange(-before, year), catch, {"index": index})
            for n, (catch, index) in enumerate(records)
        ]
        # The first procedure to ask has every stock refitted, which lets the fits share the cores.
        refits = cache(partial(_refits, data, each, sampler, earlier, seed + year, longest))
        for n, stock in enumerate(data):
            refit = partial(_refit_of, refits, failed[:, turn], n)
            quota[n] = _decide(procedure, fallback, Evidence(stock, float(quota[n]), refit))
        quotas[:, turn] = quota
        was_refitted = refits.cache_info().currsize > 0
        for n, fit in enumerate(refits() if was_refitted else ()):
            if fit is not None:
                estimates[:, n, turn] = np.median(_estimates(fit), axis=(0, 1))
        for _ in range(min(every, years - year)):
            truth.fish(quota)

    biomass, catch = np.transpose(truth.biomass), np.transpose(truth.catch)
    points = [point[:, None] for point in (truth.points.b0, truth.points.b_msy, truth.points.f_msy)]
    past = Trajectory(np.arange(-before, 0), biomass[:, : before + 1], catch[:, :before], *points)
    return Loop(
        past=past,
        future=Trajectory(np.arange(years), biomass[:, before:], catch[:, before:], *points),
        index=truth.index(),
        years=decisions,
        quota=quotas,
        failed=failed,
        estimates=dict(zip(ESTIMATES, estimates, strict=True)),
    )


def _decide(procedure: Procedure, fallback: Procedure, evidence: Evidence) -> float:
    """The procedure's quota, or the fallback's if the procedure asks for a refit that failed."""
    stock = evidence.stock
    for rule in (procedure, fallback):
        with suppress(_NoFit):
            given = np.asarray(rule(evidence))
            quota = given.item() if given.size == 1 else given
            check_amount(f"The quota of {stock.name} in year {stock.years[-1] + 1}", quota)
            return float(quota)
    raise InputError("The fallback asked for the fit that failed. Give one that needs no fit.")


def _refit_of(refits: Callable[[], list[Fit | None]], failed: np.ndarray, number: int) -> Fit:
    """One stock's refit. If it failed, mark that in `failed` and raise `_NoFit`."""
    fit = refits()[number]
    if fit is None:
        failed[number] = True
        raise _NoFit
    return fit


def _refits(
    stocks: list[Stock],
    priors: Sequence,
    sampler: Sampler,
    earlier: dict[str, Chains],
    seed: int,
    pad_to: int,
) -> list[Fit | None]:
    """Each fit starts from the stock's `earlier` chains. A second try starts afresh."""
    found: list[Fit | None] = [None] * len(stocks)
    for settings in (sampler, replace(sampler, retries=1).stricter()):
        left = [n for n, fit in enumerate(found) if fit is None]
        batch, own = [stocks[n] for n in left], [priors[n] for n in left]
        fits = fit_many(batch, own, seed=seed, sampler=settings, pad_to=pad_to, _earlier=earlier)
        for n, fit in zip(left, fits, strict=True):
            if _accepted(fit):
                found[n] = fit
            else:
                earlier.pop(fit.stock.name, None)
    return found


def _estimates(fit: Fit) -> np.ndarray:
    """Draws of the `ESTIMATES`, along a last axis. The biomass is the latest."""
    draws = {**fit.draws, "biomass": fit.draws["biomass"][..., -1]}
    return np.stack([draws[name] for name in ESTIMATES], axis=-1)


def _accepted(fit: Fit) -> bool:
    draws = _estimates(fit)
    if fit.timed_out or not np.isfinite(draws).all():
        return False
    if fit.priors.laplace:
        return fit.diagnostics.ok
    r_hat = np.fmax.reduce(mixing(draws)[0])  # It is NaN for a quantity that is fixed.
    return bool(r_hat < MAX_R_HAT and fit.sample_stats["divergences"].mean() <= MOST_DIVERGENT)
