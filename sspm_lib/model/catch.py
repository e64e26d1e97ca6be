"""The catch that was taken, which may differ from the catch that was reported.

log true catch ~ Normal(log reported, cv),   or   true = reported × exp|ε| if under-reported
"""

from collections.abc import Mapping

import numpy as np

from sspm_lib.data import Stock
from sspm_lib.model.options import Options
from sspm_lib.model.sd_factors import catch_factors

_SMOOTHING_SD = 1.11195  # In years. Both are CMSY++'s.
_SMOOTHING_REACH = 4


def smoothed(catch: np.ndarray) -> np.ndarray:
    """CMSY++'s running mean: a Gaussian kernel over the years, with its tails cut off."""
    years = np.arange(len(catch))
    gaps = years[:, None] - years
    weights = np.exp(-((gaps / _SMOOTHING_SD) ** 2) / 2) * (np.abs(gaps) <= _SMOOTHING_REACH)
    return weights @ catch / weights.sum(axis=1)


def central_catch(stock: Stock, options: Options) -> np.ndarray:
    """The catch of each year, before its error."""
    return smoothed(stock.catch) if options.smooth_catch else stock.catch


def differs_from_reported(stock: Stock, options: Options) -> bool:
    """Whether the catch that the model removes may be other than the reported one."""
    adjusted = not np.array_equal(central_catch(stock, options), stock.catch)
    return options.catch_error or options.smooth_catch or adjusted


def catch_sd(stock: Stock, options: Options) -> np.ndarray:
    """The log standard deviation of each year's catch. A catch of zero has none."""
    cv = options.catch_cv
    if isinstance(cv, Mapping):
        latest = np.searchsorted([*cv], stock.years, side="right") - 1
        cv = np.array([*cv.values()])[np.maximum(latest, 0)]
    if not options.steps:  # In continuous time, each interval of catch has its own factor.
        cv = cv * catch_factors(stock, stock.years)
    return cv * (central_catch(stock, options) > 0)
