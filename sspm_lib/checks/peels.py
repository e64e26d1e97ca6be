"""Refit without the latest years: would the answers have held, and the forecasts come true?"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from math import nan
from typing import TYPE_CHECKING, Any

import numpy as np

from sspm_lib.data import Stock
from sspm_lib.errors import InputError, check_count
from sspm_lib.model.observation import expected, standard_errors
from sspm_lib.model.options import Options
from sspm_lib.model.priors import BELIEFS, Priors, names
from sspm_lib.model.productivity import drivers
from sspm_lib.model.timeline import efforts
from sspm_lib.statespace.fitting import fit_many
from sspm_lib.statespace.result import Fit
from sspm_lib.statespace.trajectories import trajectory

if TYPE_CHECKING:
    import pandas as pd

USUAL_RHO = (-0.15, 0.20)  # Mohn's rho for biomass gets a warning outside this range.
# Each peel must keep this many years of catch, and this many index values.
_FEWEST_YEARS = 5
_FEWEST_VALUES = 3
_REPLICATES = 4000  # Of each withheld value, for the p-value of MASE.
_MASE_LEVEL = 0.05  # A MASE of 1 or more gets a warning below this p-value.


def peel(stock: Stock, peels: int) -> list[Stock]:
    """The data as they stood 1, 2, ..., `peels` years before the last catch year.

    An index that has a value in the year after the last catch runs a year past each peel's too.
    """
    check_count("peels", peels, 1)
    if not stock.indices:
        raise InputError(
            f"Stock {stock.name!r} has no index, so a peel would show only how its priors were "
            "moved. Leave out the retrospective analysis."
        )
    values = np.isfinite(stock.index_table[0]).sum(axis=0).cumsum()[:-1]
    usable = (values >= _FEWEST_VALUES) & (stock.catch.cumsum() > 0)
    most = int(usable[_FEWEST_YEARS - 1 : -1].sum())
    if peels > most:
        asked = "1 peel" if peels == 1 else f"{peels} peels"
        cure = f"Ask for at most {most}." if most else "Leave out the retrospective analysis."
        raise InputError(
            f"Stock {stock.name!r} has too few years for {asked}: each must keep "
            f"{_FEWEST_YEARS} years, some catch and {_FEWEST_VALUES} index values. {cure}"
        )
    ends = stock.years[-1] - np.arange(1, peels + 1)
    late = _late_indices(stock)
    return [_cut(stock, last, last, a_year_more=late) for last in ends]


def _late_indices(stock: Stock) -> list[str]:
    """The indices that have a value in the year after the last catch."""
    return [name for name, values in stock.indices.items() if np.isfinite(values[-1])]


def _cut(stock: Stock, last_catch: int, last_index: int, a_year_more: Collection[str]) -> Stock:
    """The catch and the indices up to their last years, without any index that is left empty."""
    years = stock.biomass_years[stock.biomass_years <= last_catch + 1]
    indices, se = {}, {}
    for name, values in stock.indices.items():
        known = years <= (last_index + 1 if name in a_year_more else last_index)
        if np.isfinite(values[: len(years)][known]).any():
            indices[name] = np.where(known, values[: len(years)], nan)
            se[name] = np.where(known, stock.se[name][: len(years)], 0.0)
    catch = stock.catch[: len(years) - 1]
    covariates = {name: values[: len(catch)] for name, values in stock.covariates.items()}
    return replace(
        stock, years=years[:-1], catch=catch, indices=indices, se=se, covariates=covariates
    )


def _hindcast_stocks(stock: Stock, options: Options, count: int) -> dict[int, Stock]:
    """For each of the last years of data, the catch through that year and the indices before it.

    It is empty where the peels serve as well: in the yearly model, a year's catch cannot affect
    an index at the start of that year.
    """
    late = _late_indices(stock)
    if not (late or options.steps or options.timing):
        return {}
    # In continuous time an effort observes F, and stays with the catch if there is another index.
    kept = efforts(stock, options) if options.steps else []
    kept = kept if stock.indices.keys() - kept else []
    last_catch = int(stock.years[-1])
    last_year = last_catch + 1 if late else last_catch
    years = [last_year - back for back in range(count)]
    return {year: _cut(stock, min(year, last_catch), year - 1, a_year_more=kept) for year in years}


@dataclass(frozen=True, eq=False, repr=False)
class Retrospective:
    """A fit and its refits. One that failed its verdict counts in neither `rho` nor `mase`.

    Attributes:
        fits: The fits of the peels, from the longest to the shortest.
        hindcast_fits: By year, the fit that forecasts that year's index values, which it has not
            seen. By default each peel forecasts the year after its last.
    """

    full: Fit
    fits: tuple[Fit, ...]
    hindcast_fits: Mapping[int, Fit] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if not self.hindcast_fits:
            by_year = {int(fit.stock.biomass_years[-1]): fit for fit in self.fits}
            object.__setattr__(self, "hindcast_fits", by_year)

    @cached_property
    def rho(self) -> dict[str, float]:
        """Mohn's rho: the mean of (peel − full) / full, in medians, at each peel's last year.

        A year without catch has no relative error in F, and is left out of that mean.
        It is NaN if every peel failed.
        """
        full = trajectory(self.full)
        paths = [trajectory(fit) for fit in self.fits if fit.diagnostics.ok]
        ends = [len(path.years) - 1 for path in paths]
        rho = {}
        for name in ("biomass", "depletion", "b_over_bmsy", "harvest_rate", "f_over_fmsy"):
            now = np.median(getattr(full, name)[:, ends], axis=0)
            then = np.array([np.median(getattr(p, name)[:, len(p.years) - 1]) for p in paths])
            defined = (now > 0) & np.isfinite(now)
            rho[name] = float(np.mean(then[defined] / now[defined] - 1)) if defined.any() else nan
        return rho

    @cached_property
    def hindcasts(self) -> "pd.DataFrame":
        """The median forecast of each index value that was withheld from a hindcast.

        The `naive` forecast is the last value that the hindcast saw.
        """
        import pandas as pd

        rows = []
        for year, fit in sorted(self.hindcast_fits.items()):
            if not fit.diagnostics.ok:
                continue
            ahead = year - fit.stock.years[0]
            means = expected(fit.stock, fit.priors.options, fit.draws, gaps=False)[0][..., ahead]
            for place, (name, known) in enumerate(fit.stock.indices.items()):
                observed = self.full.stock.indices[name][ahead]
                if np.isfinite(observed) and np.isnan(known[ahead]):
                    forecast = np.median(np.exp(means[..., place]))
                    naive = known[np.isfinite(known)][-1]
                    rows.append((name, year, observed, forecast, naive))
        return pd.DataFrame(rows, columns=["index", "year", "observed", "forecast", "naive"])

    @cached_property
    def mase(self) -> dict[str, float]:
        """The forecasts' mean absolute log error over the naive ones'. Below 1 shows skill.

        It is NaN for an index with nothing to forecast, or which never changed.
        """
        scores = dict.fromkeys(self.full.stock.indices, nan)
        for name, rows in self.hindcasts.groupby("index"):
            model, naive = (
                np.abs(np.log(rows[column] / rows["observed"])).mean()
                for column in ("forecast", "naive")
            )
            scores[name] = float(model / naive) if naive else nan
        return scores

    @cached_property
    def mase_p_value(self) -> dict[str, float]:
        """The chance of so high a MASE, if each value came from its hindcast's own forecast."""
        random = np.random.default_rng(self.full.seed)
        # By index, the summed absolute log errors of the model's forecasts and of the naive ones.
        # The first column is for the observed values, and the others for replicates of them.
        errors: dict[str, np.ndarray] = {}
        for name, year, observed, forecast, naive in self.hindcasts.itertuples(index=False):
            fit = self.hindcast_fits[year]
            ahead = year - fit.stock.years[0]
            place = [*fit.stock.indices].index(name)
            draws = {key: fit.flat(key) for key in fit.draws}
            means, variances = expected(fit.stock, fit.priors.options, draws, gaps=False)
            mean = means[:, place, ahead]
            variance = variances[:, place, ahead] + self.full.stock.se[name][ahead] ** 2
            replicates = mean + np.sqrt(variance) * standard_errors(draws, mean.shape, random)
            values = np.append(np.log(observed), random.choice(replicates, _REPLICATES))
            both = np.array([np.abs(values - np.log(one)) for one in (forecast, naive)])
            errors[name] = errors.get(name, 0.0) + both
        found = dict.fromkeys(self.mase, nan)
        for name, (of_model, of_naive) in errors.items():
            if np.isfinite(self.mase[name]):
                scores = of_model / of_naive
                found[name] = float(np.mean(scores[1:] >= scores[0]))
        return found

    @property
    def warnings(self) -> list[str]:
        """A sentence for a retrospective pattern, each index without skill, and each bad refit."""
        found = []
        low, high = USUAL_RHO
        rho = self.rho["biomass"]
        if rho < low or rho > high:
            found.append(
                f"Mohn's rho for biomass is {rho:+.2f}, outside {low:+.2f} to {high:+.2f}: each "
                f"new year of data tends to revise the stock {'down' if rho > 0 else 'up'}."
            )
        found += [
            f"The model forecasts {name!r} no better than its last value does (MASE {score:.2f}), "
            f"and chance is unlikely to be the cause (p = {self.mase_p_value[name]:.3f})."
            for name, score in self.mase.items()
            if score >= 1 and self.mase_p_value[name] < _MASE_LEVEL
        ]
        for fit in self.fits:
            if fit.diagnostics.ok:
                continue
            scores = "Mohn's rho and MASE" if fit in self.hindcast_fits.values() else "Mohn's rho"
            verdict = fit.diagnostics.verdict
            found.append(f"Peel to {fit.stock.years[-1]}: {verdict} It is left out of {scores}.")
        return found + [
            f"Hindcast of {year}: {fit.diagnostics.verdict} It is left out of MASE."
            for year, fit in self.hindcast_fits.items()
            if not (fit.diagnostics.ok or fit in self.fits)
        ]

    def __repr__(self) -> str:
        head = f"{len(self.fits)} peels of {self.full.stock.name!r}."
        return "\n".join([head, *(self.warnings or ["No check is flagged."])])


def retrospective(fit: Fit, peels: int = 5, *, progress: bool = False) -> Retrospective:
    """Refit with the last 1, 2, ..., `peels` years removed, and the same priors and settings.

    The peels reuse the fit's compiled sampler, unless one of them loses a whole index.
    A peel loses any prior on the state in the years that it drops. A hindcast keeps the catch of
    the year that it forecasts, and is a refit of its own wherever that makes it unlike a peel.

    Args:
        fit: The fit to all the data.
        peels: The most years to remove.
        progress: Show a progress bar on standard error.

    Returns:
        The refits, with Mohn's rho and the hindcasts' MASE.
    """
    stocks = peel(fit.stock, peels)
    withheld = _hindcast_stocks(fit.stock, fit.priors.options, peels)
    stocks += withheld.values()
    fits = fit_many(
        stocks,
        [_priors(fit, stock) for stock in stocks],
        seed=fit.seed,
        catchability=fit.catchability,
        sampler=fit.attempts[0].sampler,
        progress=progress,
        pad_to=len(fit.stock.years),
    )
    return Retrospective(fit, tuple(fits[:peels]), dict(zip(withheld, fits[peels:], strict=True)))


def _priors(fit: Fit, peeled: Stock) -> Priors:
    """The fit's priors, without what they say of years and indices that the peel has lost."""
    priors, last, indices = fit.priors, peeled.years[-1], peeled.indices
    # The default for K follows the largest catch, which a peel may have lost.
    changes = {"K": priors.for_stock(fit.stock).get("K")}
    for name in (*names(per_index=True), "timing"):
        given = getattr(priors, name)
        if isinstance(given, Mapping):
            changes[name] = {index: given[index] for index in given if index in indices} or None
    for name in (*BELIEFS, "catch_cv"):
        given = getattr(priors, name)
        if isinstance(given, Mapping):
            changes[name] = {year: given[year] for year in given if year <= last} or None
    if isinstance(priors.catch_cv, Mapping) and not changes["catch_cv"]:
        changes["catch_cv"] = priors.catch_cv[min(priors.catch_cv)]
    for name in ("q", "sigma_o"):
        groups = [
            [i for i in one if i in indices] for one in priors.options.groups(name, fit.stock)
        ]
        changes[f"share_{name}"] = [group for group in groups if len(group) > 1]
    if priors.effort:
        changes["effort"] = [index for index in priors.effort if index in indices]
    if priors.timing == "file" and not any(record.kind == "index" for record in peeled.records):
        changes["timing"] = None
    return priors.replace(**changes | _productivity_until(priors, peeled))


def _productivity_until(priors: Priors, peeled: Stock) -> dict[str, Any]:
    """The settings of changing productivity, without the regimes that a peel has not reached."""
    last = int(peeled.years[-1])
    regimes = [year for year in priors.regimes if year <= last]
    kept = [*drivers(peeled, replace(priors.options, regimes=tuple(regimes)))]
    effect, reference = priors.effect, priors.reference_productivity
    if isinstance(effect, Mapping):
        effect = {name: effect[name] for name in effect if name in kept}
    if not (regimes or peeled.covariates or priors.sigma_r is not None):
        reference = None
    return {
        "regimes": regimes,
        "effect": effect if kept else None,
        "reference_productivity": min(reference, last) if isinstance(reference, int) else reference,
    }
