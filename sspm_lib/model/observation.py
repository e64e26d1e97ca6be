"""How the indices see the stock: a list of terms, each adding to a mean and to a variance.

    log I[j, t] ~ Normal(sum of the terms' means, √(se[j, t]² + sum of the terms' variances))

Numbers `stdevfac` multiplies that standard deviation.
With ν it is Student's t of that scale. The terms are in `declarations.py`.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from jax import lax

from sspm_lib.data import Stock
from sspm_lib.model.catch import differs_from_reported
from sspm_lib.model.declarations import TERMS, parameters
from sspm_lib.model.declarations import Term as Term
from sspm_lib.model.options import Options
from sspm_lib.model.parameters import Numbers
from sspm_lib.model.productivity import standardised
from sspm_lib.model.sd_factors import index_factors
from sspm_lib.model.timeline import efforts, sightings
from sspm_lib.model.transition import namespace


class Design(NamedTuple):
    """How each of J indices was observed in N years. What does not apply is None."""

    variance: Numbers  # (J, N), the known squared standard errors.
    age: Numbers = None  # (J, N), years since the first value.
    timing: Numbers = None  # (J, N), the share of the year that had gone by.
    effort: Numbers = None  # (J, N), 1 where the index is the reported catch over an effort.
    sd_factor: Numbers = None  # (J, N), what multiplies the whole standard deviation.
    year: Numbers = None  # (N,), the calendar year.
    covariates: Numbers = None  # Each (N,) and standardised, by name.

    def variance_with(self, noise_variance: Numbers) -> Numbers:
        """The variance of each log index, given what it has beyond the known standard errors."""
        total = self.variance + noise_variance
        return total if self.sd_factor is None else total * self.sd_factor**2


def design_of(stock: Stock, options: Options) -> Design:
    """How the stock's indices were observed, over its `biomass_years`."""
    values, errors = stock.index_table
    age = np.arange(values.shape[1]) - np.isfinite(values).argmax(axis=1)[:, None]
    timing = np.zeros(values.shape)
    for row, index in zip(timing, stock.indices, strict=True):
        time = options.timing
        time = time.get(index, 0.0) if isinstance(time, Mapping) else time
        row[:] = _recorded_times(stock, index) if time == "file" else time
    timing[:, -1] = 0.0  # Nothing is known of the catch of that year.
    named = efforts(stock, options)
    effort = np.outer([index in named for index in stock.indices], np.append(stock.catch > 0, 0.0))
    factors = np.array([index_factors(stock, index) for index in stock.indices])
    return Design(
        variance=errors**2 + options.extra_se**2,
        age=np.maximum(age, 0.0),
        timing=timing if timing.any() else None,
        effort=effort if effort.any() and differs_from_reported(stock, options) else None,
        sd_factor=factors if (factors != 1).any() else None,
        year=stock.biomass_years,
        covariates={name: np.append(values, 0.0) for name, values in standardised(stock).items()},
    )


def _recorded_times(stock: Stock, index: str) -> np.ndarray:
    """The mean time of each year's records, as a share of that year."""
    total, count = np.zeros((2, len(stock.biomass_years)))
    for record in (one for one in stock.records if one[:2] == ("index", index)):
        year = int(record.start)
        total[year - stock.years[0]] += min((record.start + record.end) / 2 - year, 1.0)
        count[year - stock.years[0]] += 1
    return total / np.maximum(count, 1)


def moments(
    values: Mapping[str, Numbers], path: Numbers, design: Design
) -> tuple[Numbers, Numbers]:
    """The centre and squared scale of each centred log index, with shape (..., J, N).

    Args:
        values: Each parameter, with shape (...) or (..., J). Numbers `excess`, the logarithm of the
            true catch over the reported, has shape (..., N). Numbers `wander`, the random walk in
            log q, has shape (..., J, N).
        path: (..., N), log(B / K).
        design: How the indices were observed.
    """
    known = parameters()
    shaped = {
        name: value[..., None] if known[name].per_index else value[..., None, None]
        for name, value in values.items()
        if name in known
    } | {"wander": values.get("wander")}
    shaped |= {"age": design.age, "year": design.year, "covariates": design.covariates}
    path = path[..., None, :]
    if design.timing is not None:
        path = path + design.timing * (namespace(path).roll(path, -1, axis=-1) - path)
    # A later term replaces an earlier one with the same parameters.
    terms = {tuple(own.name for own in term.parameters): term for term in TERMS}
    active = [term for names, term in terms.items() if all(name in shaped for name in names)]
    mean = sum((term.mean(shaped, path) for term in active), np.zeros((len(design.variance), 1)))
    if design.effort is not None:
        mean = mean - design.effort * values["excess"][..., None, :]
    return mean, design.variance_with(sum(term.variance(shaped, path) for term in active))


def log_density(
    log_index: Numbers, mean: Numbers, variance: Numbers, nu: Numbers = None
) -> Numbers:
    """The log density of each value: normal, or Student's t with `nu` degrees of freedom."""
    xp = namespace(variance)
    squares = (log_index - mean) ** 2 / variance
    if nu is None:
        return -(squares + xp.log(2 * np.pi * variance)) / 2
    log_gamma = np.vectorize(math.lgamma) if xp is np else lax.lgamma
    log_peak = log_gamma((nu + 1) / 2) - log_gamma(nu / 2) - xp.log(np.pi * nu * variance) / 2
    return log_peak - (nu + 1) / 2 * xp.log1p(squares / nu)


def index_centres(stock: Stock) -> np.ndarray:
    """The mean of each log index."""
    return np.array([np.nanmean(np.log(values)) for values in stock.indices.values()])


def expected(
    stock: Stock, options: Options, draws: Mapping[str, np.ndarray], gaps: bool = True
) -> tuple[np.ndarray, np.ndarray]:
    """The `moments` of each log index under each draw, in the index's own units.

    Returns:
        The centre and the squared scale, each with the draws' axes and then (J, N). With `gaps`,
        both are NaN in the years in which an index has no value.
    """
    blank = np.where(gaps & np.isnan(stock.index_table[0]), np.nan, 0.0)
    if "fitted" in draws:  # In continuous time, a year may hold several values of an index.
        variance = design_of(stock, options).variance_with(draws["sigma_o"][..., None] ** 2)
        return np.log(draws["fitted"]) + blank, variance / _counts(stock, options) + blank
    K = draws["K"][..., None]
    centres = index_centres(stock)
    values = {**draws, "level": np.log(draws["q"] * K) - centres}
    if "catch" in draws:
        ratio = np.ones(draws["biomass"].shape)
        np.divide(draws["catch"], stock.catch, out=ratio[..., :-1], where=stock.catch > 0)
        values["excess"] = np.log(ratio)
    mean, variance = moments(values, np.log(draws["biomass"] / K), design_of(stock, options))
    return mean + centres[:, None] + blank, variance + blank


def _counts(stock: Stock, options: Options) -> np.ndarray:
    """(J, N), the number of values that each index has in each year, but at least 1."""
    places = ([year for year, *_ in sightings(stock, options, index)] for index in stock.indices)
    return np.maximum([np.bincount(p, minlength=len(stock.biomass_years)) for p in places], 1)


def pointwise(stock: Stock, options: Options, draws: Mapping[str, np.ndarray]) -> np.ndarray:
    """The log density of each log index value under each draw, with NaN in gaps."""
    nu = draws["nu"][..., None, None] if "nu" in draws else None
    return log_density(np.log(stock.index_table[0]), *expected(stock, options, draws), nu)


def standard_errors(
    draws: Mapping[str, np.ndarray], shape: tuple[int, ...], random: np.random.Generator
) -> np.ndarray:
    """Errors of unit scale, whose first axis is that of the draws."""
    if "nu" not in draws:
        return random.standard_normal(shape)
    return random.standard_t(np.expand_dims(draws["nu"], (*range(1, len(shape)),)), shape)
