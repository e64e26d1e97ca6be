"""How a constant catch risks collapse, and the largest catch that keeps the risk in bounds."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from sspm_lib.advice.projection import check_amount, project
from sspm_lib.errors import InputError, check_fraction
from sspm_lib.statespace import Fit, Trajectory

LIMIT = 0.25  # The B / K below which a stock counts as collapsed, by default.
_BISECTIONS = 24  # They narrow a catch to under a ten-millionth of its first bracket.


def shortfall(path: Trajectory, limit: float) -> np.ndarray:
    """How far B / K falls below `limit` at its lowest, after the first year's fishing."""
    check_fraction("limit", limit, above=0.01)  # The model's floor would hide a lower one.
    return limit - path.depletion[:, 1:].min(axis=1)


def collapse_probability(
    fit: Fit, catch: float, *, limit: float = LIMIT, years: int = 1, seed: int = 0
) -> float:
    """The probability that a constant catch ever leaves the stock below a limit.

    Args:
        fit: The posterior to project.
        catch: What is taken each year, in the stock's unit.
        limit: The B / K that counts as a collapse.
        years: How many years to fish.
        seed: Of the future's process noise.
    """
    path = project(fit, catch=catch, years=years, seed=seed)
    return float(np.mean(shortfall(path, limit) > 0))


def safe_catch(
    fit: Fit, risk: float = 0.05, *, limit: float = LIMIT, years: int = 1, seed: int = 0
) -> float:
    """The largest constant catch whose `collapse_probability` is at most `risk`.

    It is NaN if even a closed fishery runs a greater risk.
    """
    check_fraction("risk", risk)
    return _largest(
        lambda catch: collapse_probability(fit, catch, limit=limit, years=years, seed=seed) <= risk,
        fit,
    )


def cvar(losses: ArrayLike, risk: float = 0.05) -> float:
    """Conditional value at risk: the mean of the largest share `risk` of the losses.

    This is the formula of Rockafellar and Uryasev, which is exact with ties, and when that
    share is not a whole number of draws.
    """
    check_fraction("risk", risk)
    losses = np.asarray(losses, dtype=float)
    if not (losses.size and np.isfinite(losses).all()):
        raise InputError("The losses are empty or not finite. Give one finite number a draw.")
    threshold = np.quantile(losses, 1 - risk, method="inverted_cdf")
    return float(threshold + np.maximum(losses - threshold, 0).mean() / risk)


def cvar_catch(
    fit: Fit,
    risk: float = 0.05,
    *,
    limit: float = LIMIT,
    tolerance: float = 0.0,
    years: int = 1,
    seed: int = 0,
) -> float:
    """The largest constant catch at which the CVaR of `limit` − B / K is at most `tolerance`.

    B is the lowest biomass over `years`. The result is NaN if even a closed fishery fails.
    """
    check_fraction("limit", limit, above=0.01)
    check_amount("tolerance", tolerance, limit - 0.01)

    def acceptable(catch: float) -> bool:
        path = project(fit, catch=catch, years=years, seed=seed)
        return cvar(shortfall(path, limit), risk) <= tolerance

    return _largest(acceptable, fit)


def _largest(acceptable: Callable[[float], bool], fit: Fit) -> float:
    """Bisect for the edge of the acceptable catches, and stay on its safe side."""
    if not acceptable(0.0):
        return math.nan
    low, high = 0.0, float(np.median(fit.draws["K"]))
    while acceptable(high):
        if high > 10 * fit.draws["biomass"].max():  # Nothing is left, and more changes nothing.
            return math.inf
        low, high = high, 2 * high
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        low, high = (middle, high) if acceptable(middle) else (low, middle)
    return low
