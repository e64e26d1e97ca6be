"""Does the fitted model look like its data, and what did the data add to the priors?"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from sspm_lib.checks import significance
from sspm_lib.checks.findings import Result, conflict_warnings, misfit_warnings
from sspm_lib.checks.one_step import Surprises, one_step_ahead
from sspm_lib.checks.runs import RunsTest, runs_test
from sspm_lib.checks.significance import persistence as autocorrelation
from sspm_lib.checks.significance import spread
from sspm_lib.data import Stock
from sspm_lib.errors import InputError, check_count
from sspm_lib.model import timeline
from sspm_lib.model.distributions import is_signed
from sspm_lib.model.observation import expected, standard_errors
from sspm_lib.model.prior_draws import sample_prior
from sspm_lib.model.priors import by_key, resolve
from sspm_lib.statespace.result import Fit
from sspm_lib.statespace.trajectories import deviations

if TYPE_CHECKING:
    import pandas as pd

LEVEL = 0.05
_FEWEST = 3  # Values that a series needs before it is checked.


def outlier(values: np.ndarray) -> np.ndarray:
    """The largest absolute value along the last axis."""
    return np.abs(values).max(axis=-1)


def drawdown(log_index: np.ndarray) -> np.ndarray:
    """The largest share of an index that is lost from one observation to the next."""
    return -np.expm1(np.diff(log_index).min(axis=-1))


class Discrepancy(NamedTuple):
    """One statistic under each posterior draw: of the data, and of a replicate of the data."""

    observed: np.ndarray
    replicated: np.ndarray

    @property
    def p_value(self) -> float:
        """The share of draws whose replicate is at least as extreme as the data."""
        return float(np.mean(self.replicated >= self.observed))


@dataclass(frozen=True, eq=False, repr=False)
class IndexCheck:
    """How one index is fitted, over the n years in which it was observed.

    Attributes:
        residuals: log(index) less its posterior median, shape (n,).
        replicates: Posterior predictive draws of the index, shape (draws, n).
        discrepancies: The "spread", "outlier" and "autocorrelation" of standardised residuals,
            and the "drawdown" of the index. Empty for fewer than three observations.
    """

    years: np.ndarray
    residuals: np.ndarray
    replicates: np.ndarray
    runs: RunsTest
    discrepancies: Mapping[str, Discrepancy]


@dataclass(frozen=True, eq=False, repr=False)
class Checks:
    """The checks of one fit that need no refitting.

    Its table and warnings test the one-step-ahead residuals. The posterior predictive checks in
    `indices` and `persistence` use the fitted path, and so seldom fire.

    Attributes:
        deviations: log B less what the model expected from the year before, by the year of
            the step, shape (draws, T).
        persistence: The autocorrelation of the deviations over the years that the indices
            span. None without process noise, or for fewer than three steps.
        parameters: Prior and posterior draws of each free parameter, and of MSY. Empty if a
            prior is improper.
    """

    fit: Fit
    indices: Mapping[str, IndexCheck]
    deviations: np.ndarray
    persistence: Discrepancy | None
    parameters: Mapping[str, tuple[np.ndarray, np.ndarray]]

    @cached_property
    def one_step(self) -> Mapping[str, Surprises]:
        """The one-step-ahead residuals of each index, and in continuous time of the "catch"."""
        return one_step_ahead(self.fit)

    @cached_property
    def _rows(self) -> list[Result]:
        rows, draws = list[Result](), self.fit.draws
        # An estimated noise grows to fit any spread, so only a fixed one is tested.
        noises = [*np.moveaxis(draws["sigma_o"], -1, 0), draws.get("sigma_c", 0.0)]
        for (name, one), noise in zip(self.one_step.items(), noises, strict=False):
            found = significance.tests(*one[1:], "nu" not in draws, not np.ptp(noise))
            rows += [Result(test, name, value, p_value) for test, value, p_value in found]
        if self.persistence:
            times, *both = map(np.hstack, zip(*map(self.one_step.get, self.indices), strict=True))
            years = times[:, None] // 1 == np.unique(times // 1)
            yearly = (values @ (years / np.sqrt(years.sum(axis=0))) for values in both)
            value, p_value = significance.simulated(autocorrelation, *yearly)
            # Forecasts that learn r and K afresh can absorb a drift that the priors rule out. The
            # fitted deviations then show it, and they almost never fire on a sound fit.
            if (fitted := self.persistence.p_value) < LEVEL:
                p_value = float(np.fmin(p_value, fitted))
            rows.append(Result("persistence", "process", value, p_value))
        return rows

    def table(self) -> "pd.DataFrame":
        """A row for each check of each series, `flagged` where its p-value is below 0.05."""
        import pandas as pd

        table = pd.DataFrame(self._rows, columns=["check", "series", "value", "p_value"])
        return table.assign(flagged=table["p_value"] < LEVEL)

    @cached_property
    def contraction(self) -> "pd.DataFrame":
        """What the data did to the logarithm of each parameter.

        `contraction` is 1 − posterior variance / prior variance: near 0, the estimate is the
        prior's. `shift` is how far the mean moved, in prior standard deviations.
        """
        import pandas as pd

        rows = self._moves
        return pd.DataFrame([*rows.values()], [*rows], ["contraction", "shift"], dtype=float)

    @cached_property
    def _moves(self) -> dict[str, tuple[float, float]]:
        moves = {}
        for name, draws in self.parameters.items():
            prior, posterior = draws if is_signed(name) else map(np.log, draws)
            shift = (posterior.mean() - prior.mean()) / prior.std()
            moves[name] = (1 - posterior.var() / prior.var(), shift)
        return moves

    @property
    def warnings(self) -> list[str]:
        """What is wrong with the fit and what to try, allowing for the number of tests.

        Misfits come first, and then the priors that the data contradict.
        """
        fit = self.fit
        # A uniform prior has no middle to be pulled from, though its logarithm seems to.
        given = resolve(fit.priors, fit.stock)
        flat = [name for name, prior in given.items() if type(prior).__name__ == "Uniform"]
        shifts = {name: shift for name, (_, shift) in self._moves.items() if name not in flat}
        continuous = bool(fit.priors.options.steps)
        misfits = misfit_warnings(self._rows, self._worst_years(), continuous)
        return misfits + conflict_warnings(shifts)

    def _worst_years(self) -> dict[str, int]:
        """The year of each series' largest residual."""
        stock, options, years = self.fit.stock, self.fit.priors.options, {}
        efforts = timeline.efforts(stock, options) if options.steps else ()
        for name, one in self.one_step.items():
            if len(one.values):
                time = one.times[np.abs(one.values).argmax()]
                ends_an_interval = name not in stock.indices or name in efforts
                years[name] = math.ceil(time) - 1 if ends_an_interval else math.floor(time)
        return years

    def __repr__(self) -> str:
        found = self.warnings or ["The checks give no warning."]
        return "\n".join([f"Checks of {self.fit.stock.name!r}.", *found])


def check(fit: Fit, *, seed: int = 0) -> Checks:
    """Test the residuals, replicate the indices, and compare priors with posteriors."""
    check_count("seed", seed, 0)
    found = deviations(fit)  # First, since a fit whose transition is not known refuses here.
    random = np.random.default_rng(seed)
    draws = {name: fit.flat(name) for name in fit.draws}
    means, variances = expected(fit.stock, fit.priors.options, draws)
    indices = {
        name: _check_index(fit.stock, name, means[:, place], variances[:, place], draws, random)
        for place, name in enumerate(fit.stock.indices)
    }

    # Outside the indices' span the deviations are the prior's, and would only dilute the check.
    seen = np.flatnonzero(np.isfinite(fit.stock.index_table[0]).any(axis=0))
    informed, persistence = found[:, seen[0] : seen[-1]] if indices else found[:, :0], None
    if "rho" in draws:  # Only what the autocorrelation leaves is checked.
        informed = informed[:, 1:] - draws["rho"][:, None] * informed[:, :-1]
    if draws["sigma_p"].any() and informed.shape[1] >= _FEWEST:
        fresh = random.standard_normal(informed.shape)
        persistence = Discrepancy(autocorrelation(informed), autocorrelation(fresh))
    return Checks(fit, indices, found, persistence, _parameters(fit, seed))


def _check_index(
    stock: Stock,
    name: str,
    mean: np.ndarray,
    variance: np.ndarray,
    draws: Mapping[str, np.ndarray],
    random: np.random.Generator,
) -> IndexCheck:
    seen = np.isfinite(stock.indices[name])
    observed, mean, sd = np.log(stock.indices[name][seen]), mean[:, seen], variance[:, seen] ** 0.5
    noise = standard_errors(draws, mean.shape, random)
    replicates = mean + sd * noise

    discrepancies = {}
    if len(observed) >= _FEWEST:
        statistics = {"spread": spread, "outlier": outlier, "autocorrelation": autocorrelation}
        for label, statistic in statistics.items():
            discrepancies[label] = Discrepancy(statistic((observed - mean) / sd), statistic(noise))
        fall = np.full(len(mean), drawdown(observed))
        discrepancies["drawdown"] = Discrepancy(fall, drawdown(replicates))
    residuals = observed - np.median(mean, axis=0)
    years = stock.biomass_years[seen]
    return IndexCheck(years, residuals, np.exp(replicates), runs_test(residuals), discrepancies)


def _parameters(fit: Fit, seed: int) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    try:
        prior = sample_prior(fit.stock, fit.priors, draws=10_000, seed=seed)
    except InputError:  # An improper prior has no variance to contract.
        return {}
    draws = {name: fit.flat(name) for name in prior if name != "q" or fit.catchability == "sampled"}
    before, after = (by_key(fit.stock, one) | {"msy": one["msy"]} for one in (prior, draws))
    names = sorted(after, key=lambda name: "[" in name)
    return {name: (before[name], after[name]) for name in names if np.ptp(before[name]) > 0}
