"""Productivity that changes from year to year, and the curve of each draw in each year.

    production in year t = exp(Σ effect[k] × driver[k, t] + walk[t]) × P(B)

A driver is a standardised covariate, or else 1 during a regime and 0 outside it. The random walk
starts from zero, and its steps have the standard deviation σr. K and B_MSY do not change.
Reference points and projections use one productivity, which `reference_productivity` chooses.
"""

from collections.abc import Mapping

import jax
import numpy as np

from sspm_lib.data import Stock
from sspm_lib.model.family import Family
from sspm_lib.model.options import Options
from sspm_lib.model.parameters import Gaussian, Numbers, members
from sspm_lib.model.transition import Conditions, Growth, namespace

# Two standard deviations of a covariate, or a change of regime, may well double production.
DEFAULT_EFFECT = Gaussian(0.0, 0.5, logged=False)
WALK = "productivity_walk"

Draws = Mapping[str, np.ndarray]


def family_of(options: Options) -> Family | None:
    """The family of curves that is fitted, or None for Pella-Tomlinson's."""
    return None if options.curve is None else Family(options.curve)


def standardised(stock: Stock) -> dict[str, np.ndarray]:
    """Each covariate less its mean, over its standard deviation. A gap counts as the mean."""
    found = {}
    for name, values in stock.covariates.items():
        known = values[np.isfinite(values)]
        varies = known.size > 0 and np.ptp(known) > 0
        scores = (values - known.mean()) / known.std() if varies else np.zeros(len(values))
        found[name] = np.nan_to_num(scores)
    return found


def curve_covariates(stock: Stock, options: Options) -> dict[str, np.ndarray]:
    """The standardised covariates that the curve function takes, and which so get no `effect`."""
    family = family_of(options)
    taken = family.arguments if family and not family.built_in else ()
    return {name: values for name, values in standardised(stock).items() if name in taken}


def drivers(stock: Stock, options: Options) -> dict[str, np.ndarray]:
    """What each effect multiplies in each catch year. A regime's name is "from YEAR"."""
    taken = curve_covariates(stock, options)
    found = {name: values for name, values in standardised(stock).items() if name not in taken}
    regime = np.searchsorted(options.regimes, stock.years, side="right")
    for number, start in enumerate(options.regimes, 1):
        found[f"from {start}"] = 1.0 * (regime == number)
    return found


def conditions(
    effects: Mapping[str, Numbers],
    series: Mapping[str, Numbers],
    covariates: Mapping[str, Numbers],
    walk: Numbers | None,
) -> Conditions | None:
    """What the curve meets in each year, or None if all years are alike.

    Args:
        effects: Each effect by name, which must broadcast with its driver in `series`.
        series: Each driver by name, with years along the last axis.
        covariates: Those that the curve function takes.
        walk: The random walk in log productivity, if there is one.
    """
    terms = [effects[name] * driver for name, driver in series.items()]
    terms += [] if walk is None else [walk]
    if not (terms or covariates):
        return None
    return Conditions(namespace(*terms).exp(sum(terms)) if terms else None, dict(covariates))


def past_growth(stock: Stock, options: Options, draws: Draws) -> Growth:
    """Each draw's curve in each catch year. Its arrays have the draws' axes, and one for years."""
    scalars = {name: v[..., None] for name, v in draws.items() if v.shape == draws["r"].shape}
    yearly = conditions(
        members("effect", scalars),
        drivers(stock, options),
        curve_covariates(stock, options),
        draws.get(WALK),
    )
    return _growth(options, scalars, yearly)


def reference_growth(stock: Stock, options: Options, draws: Draws) -> Growth:
    """Each draw's curve for reference points and projections. Its arrays have the draws' axes."""
    choice = options.reference_productivity
    year = stock.years[-1] if isinstance(choice, str) else choice
    weights = np.full(len(stock.years), 1 / len(stock.years))
    if choice != "mean":
        weights = 1.0 * (stock.years == year)

    def at_reference(series: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
        # Next year's covariates are not known, so the current productivity takes their means.
        neutral = stock.covariates if choice == "current" else ()
        return {name: values @ weights * (name not in neutral) for name, values in series.items()}

    reference = conditions(
        members("effect", draws),
        at_reference(drivers(stock, options)),
        at_reference(curve_covariates(stock, options)),
        draws[WALK] @ weights if WALK in draws else None,
    )
    return _growth(options, draws, reference)


def _growth(options: Options, draws: Draws, year: Conditions | None) -> Growth:
    family = family_of(options)
    gamma = None if family is None and (draws["gamma"] == 2).all() else draws["gamma"]
    own = members("curve_parameter", draws)
    return Growth(draws["r"], gamma, draws.get("p_lim"), family, own, year)


def derived(stock: Stock, options: Options, draws: Draws) -> dict[str, np.ndarray]:
    """Each draw's `msy`, `b_msy` and `f_msy`; and its `productivity` by year, if that changes."""
    found = reference_growth(stock, options, draws).reference_points(draws["K"])
    yearly = past_growth(stock, options, draws).year
    if yearly and yearly.productivity is not None:
        found["productivity"] = yearly.productivity
    return found


def each_year(growth: Growth, years: int) -> list[Growth]:
    """The curves of `past_growth` one year at a time, without the axis for years."""

    def in_year(year: int) -> Growth:
        return jax.tree.map(lambda leaf: leaf[..., min(year, leaf.shape[-1] - 1)], growth)

    return [in_year(year) for year in range(years)]
