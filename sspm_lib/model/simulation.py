"""Stocks simulated from the priors under a known catch, by the very model that is fitted."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import jax
import numpy as np

from sspm_lib.data import Stock
from sspm_lib.errors import InputError
from sspm_lib.model.beliefs import Beliefs, lay_out, log_factor
from sspm_lib.model.catch import catch_sd, central_catch, differs_from_reported
from sspm_lib.model.observation import design_of, expected, standard_errors
from sspm_lib.model.prior_draws import sample_prior
from sspm_lib.model.priors import Priors
from sspm_lib.model.productivity import each_year, past_growth
from sspm_lib.model.suitability import check_options, check_yearly
from sspm_lib.model.transition import FLOOR, step

_ROUND = 20_000  # Histories that are tried at once, where only some are kept.
_MOST_TRIED = 4_000_000  # If the wanted number would clearly take more, it is refused.


@dataclass(frozen=True, eq=False, repr=False)
class Simulation:
    """N possible histories of a stock with T catch years and J indices.

    Attributes:
        stock: The stock that lent its catch, its gaps and its standard errors.
        draws: The true values, as from `sample_prior`, with the last catch year's `depletion`,
            shape (N,), and `biomass`, shape (N, T + 1). Options add `catch` and `wander`.
        index: The simulated indices, shape (N, J, T + 1), with NaN in the stock's gaps.
        emptied: Whether each year's catch left less than the floor of 0.001 K, shape (N, T).
    """

    stock: Stock
    draws: Mapping[str, np.ndarray]
    index: np.ndarray
    emptied: np.ndarray

    @property
    def collapsed(self) -> np.ndarray:
        """Whether the catch emptied each history in any year, shape (N,)."""
        return self.emptied.sum(axis=1) > 0

    @property
    def collapse_by_year(self) -> np.ndarray:
        """The share of histories that have collapsed by the end of each catch year."""
        return np.maximum.accumulate(self.emptied, axis=1).mean(axis=0)

    def select(self, which: np.ndarray) -> "Simulation":
        """The histories that a boolean mask, or an array of positions, picks out."""
        draws = {name: values[which] for name, values in self.draws.items()}
        return Simulation(self.stock, draws, self.index[which], self.emptied[which])

    def replicate(self, number: int) -> Stock:
        """One history as an assessor would see it: the catch and the simulated indices."""
        indices = dict(zip(self.stock.indices, self.index[number], strict=True))
        name = f"{self.stock.name} {number}"
        first = self.stock.years[0]
        times = tuple(
            record._replace(value=indices[record.series][int(record.start) - first])
            for record in self.stock.records
            if record.kind == "index"
        )
        times += tuple(one for one in self.stock.records if one.kind.endswith("factor"))
        return replace(self.stock, name=name, indices=indices, notes=(), cautions=(), records=times)

    def __len__(self) -> int:
        return len(self.index)

    def __repr__(self) -> str:
        return (
            f"{len(self):,} simulated histories of {self.stock.name!r}, "
            f"of which the catch collapses {self.collapsed.sum():,}."
        )


def simulate(
    stock: Stock, priors: Priors | None = None, *, draws: int = 1000, seed: int = 0
) -> Simulation:
    """Draw parameters from `priors`, and from each draw a biomass path and its indices.

    Fix parameters with numbers to simulate from a known truth. The stock's own index values
    matter only to a prior on the `level`, which is relative to their geometric mean.
    Under priors on the state or soft limits, each history is kept with a chance equal to their
    factor, until there are enough.
    """
    if not isinstance(stock, Stock) or not isinstance(priors, Priors | None):
        raise InputError("Give a Stock and then Priors: simulate(load('hake'), Priors(r=0.3)).")
    priors = priors or Priors()
    check_yearly(priors, "Simulation")
    check_options(stock, priors)
    truth = sample_prior(stock, priors, draws=draws, seed=seed)
    random = np.random.default_rng([seed, 1])
    truth = _histories(stock, priors, truth, random)
    if beliefs := lay_out(stock, priors, len(stock.years) + 1):
        truth = _believed(stock, priors, beliefs, truth, random)
    if "sigma_q" in truth:
        moves = design_of(stock, priors.options).age > 0
        steps = moves * random.standard_normal((draws, *moves.shape))
        truth["wander"] = truth["sigma_q"][..., None] * steps.cumsum(axis=-1)
    mean, variance = expected(stock, priors.options, truth)
    index = np.exp(mean + np.sqrt(variance) * standard_errors(truth, mean.shape, random))
    K = truth["K"][:, None]
    growth = past_growth(stock, priors.options, truth)
    left = growth.left(truth["biomass"][:, :-1] / K, truth.get("catch", stock.catch) / K)
    return Simulation(stock, truth, index, left < FLOOR)


def _histories(
    stock: Stock, priors: Priors, truth: dict[str, np.ndarray], random: np.random.Generator
) -> dict[str, np.ndarray]:
    """Draws of the parameters, each with the path of its biomass."""
    options = priors.options
    K = truth["K"][:, None]
    shocks = random.standard_normal((len(K), len(stock.years) + 1))
    shocks[:, 0] *= priors.first_year_noise
    if "rho" in truth:
        for year in range(2, shocks.shape[1]):
            innovation = np.sqrt(1 - truth["rho"] ** 2) * shocks[:, year]
            shocks[:, year] = truth["rho"] * shocks[:, year - 1] + innovation
    catch = central_catch(stock, options)
    if differs_from_reported(stock, options):
        errors = catch_sd(stock, options) * random.standard_normal((len(K), len(catch)))
        catch = truth["catch"] = catch * np.exp(abs(errors) if options.underreporting else errors)
    curves = each_year(past_growth(stock, options, truth), len(stock.years))
    process_errors = np.exp(truth["sigma_p"] * shocks.T)
    means = [truth["phi"]]  # Each year's B / K before its process error.
    for error, removed, growth in zip(process_errors, (catch / K).T, curves, strict=False):
        means.append(step(means[-1], (error, removed), growth))
    depletion = np.array(means) * process_errors
    return truth | {"depletion": depletion[-2], "biomass": K * depletion.T}


def _with_last_repeated(values: np.ndarray) -> np.ndarray:
    return np.concatenate([values, values[..., -1:]], axis=-1)


def _believed(
    stock: Stock,
    priors: Priors,
    beliefs: Beliefs,
    truth: dict[str, np.ndarray],
    random: np.random.Generator,
) -> dict[str, np.ndarray]:
    """As many histories as `truth` has, from the prior times the beliefs, by rejection."""
    wanted = len(truth["K"])
    tried = 0
    kept = []
    while True:
        values = {name: v[:, None] if v.ndim == 1 else v for name, v in truth.items()}
        K, catch = values["K"], truth.get("catch", stock.catch)
        values["K"] = K / stock.catch.max()
        path = np.log(truth["biomass"] / K)
        # The path has one more year than the curves, in which nothing is caught.
        removed = np.pad(catch / K, [(0, 0), (0, 1)])
        growth = past_growth(stock, priors.options, truth)
        growth = growth._replace(year=jax.tree.map(_with_last_repeated, growth.year))
        log_chance = log_factor(beliefs, values, growth, path, removed, priors.falling_f_msy)
        chosen = -random.exponential(size=len(K)) < log_chance
        kept.append({name: draws[chosen] for name, draws in truth.items()})
        tried += len(K)
        found = sum(len(one["K"]) for one in kept)
        if found >= wanted:
            return {name: np.concatenate([one[name] for one in kept])[:wanted] for name in truth}
        if (found + 10) * _MOST_TRIED < wanted * tried:
            raise InputError(
                f"Only {found:,} of {tried:,} simulated histories agree with the priors on the "
                "state and the soft limits. Widen those, or ask for fewer draws."
            )
        fresh = sample_prior(stock, priors, draws=_ROUND, seed=int(random.integers(2**31)))
        truth = _histories(stock, priors, fresh, random)
