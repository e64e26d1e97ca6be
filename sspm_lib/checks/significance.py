"""Tests of residuals that should be independent standard normals.

All but `spread` ignore the residuals' size, since that was estimated from the same data.
"""

from collections.abc import Callable, Iterator
from functools import lru_cache
from math import nan
from statistics import NormalDist

import numpy as np

from sspm_lib.checks.runs import runs_test
from sspm_lib.checks.shapiro_wilk import shapiro_wilk

FEWEST = 4  # A shorter series is not tested.
_REPLICATES = 4000  # Of a statistic under the null hypothesis.
_LEAST_VARIANCE = 0.4  # A floor on the variance by which `pooled` scales up a score.
_MOST_FOR_NORMALITY = 5000  # Only so many of the latest values enter Shapiro and Wilk's test.

Statistic = Callable[[np.ndarray], np.ndarray]


def bias(values: np.ndarray) -> np.ndarray:
    """The size of Student's t for a mean of zero, along the last axis."""
    return np.abs(values.mean(axis=-1)) / values.std(axis=-1, ddof=1) * values.shape[-1] ** 0.5


def autocorrelation(values: np.ndarray) -> np.ndarray:
    """Box and Pierce's sum of squared correlations, up to a lag of 4."""
    values = values - values.mean(axis=-1, keepdims=True)
    products = [np.vecdot(values[..., lag:], values[..., :-lag]) for lag in range(1, 5)]
    return values.shape[-1] * sum(np.square(products)) / np.vecdot(values, values) ** 2


def persistence(values: np.ndarray) -> np.ndarray:
    """The correlation of neighbours, about the model's mean of zero."""
    return np.vecdot(values[..., 1:], values[..., :-1]) / np.vecdot(values, values)


def spread(values: np.ndarray) -> np.ndarray:
    """The root mean square."""
    return np.sqrt(np.mean(values**2, axis=-1))


def outlier(values: np.ndarray) -> np.ndarray:
    """The largest residual, over the root mean square."""
    return np.abs(values).max(axis=-1) / spread(values)


def drawdown(values: np.ndarray) -> np.ndarray:
    """The furthest fall below a forecast, over the root mean square."""
    return -values.min(axis=-1) / spread(values)


def simulated(statistic: Statistic, values: np.ndarray, draws: np.ndarray) -> tuple[float, float]:
    """A statistic of `values`, and the chance that a sound fit gives one as large."""
    if len(values) < FEWEST or not np.ptp(values):
        return nan, nan
    above = _REPLICATES - np.searchsorted(_null(statistic, len(values)), statistic(draws))
    return float(statistic(values)), pooled((above + 0.5) / (_REPLICATES + 1))


@lru_cache(maxsize=256)
def _null(statistic: Statistic, count: int) -> np.ndarray:
    """Sorted draws of a statistic of `count` independent standard normals."""
    return np.sort(statistic(np.random.default_rng(0).standard_normal((_REPLICATES, count))))


def pooled(p_values: np.ndarray) -> float:
    """One p-value from those of many posterior draws.

    On sound data, the normal score of one draw's p-value has a variance of 1. Their mean lacks the
    part of that which lies among the draws, and would fire too seldom if it were not scaled up.
    """
    scores = np.array([NormalDist().inv_cdf(p) for p in np.clip(p_values, 1e-9, 1 - 1e-9)])
    return NormalDist().cdf(scores.mean() / np.sqrt(max(1 - scores.var(ddof=1), _LEAST_VARIANCE)))


def tests(
    values: np.ndarray, draws: np.ndarray, normal: bool, sized: bool
) -> Iterator[tuple[str, float, float]]:
    """Each test's name, statistic and p-value.

    Args:
        values: One series' residuals, with each noise at its estimate. Shape (n,).
        draws: The same under posterior draws of the noises. Shape (draws, n).
        normal: Whether the model takes the errors to be normal.
        sized: Whether their size was fixed, and so can be tested.
    """
    yield "runs", runs_test(values).runs, simulated(_few_runs, values, draws)[1]
    chosen = [bias, autocorrelation]
    if sized and normal:
        chosen.append(spread)
    if normal:
        chosen += [outlier, drawdown]
    for statistic in chosen:
        yield statistic.__name__, *simulated(statistic, values, draws)
    if normal and len(values) >= FEWEST and np.ptp(values):
        w, p_values = shapiro_wilk(np.vstack([values, draws])[:, -_MOST_FOR_NORMALITY:])
        yield "normality", float(w[0]), pooled(p_values[1:])


def _few_runs(values: np.ndarray) -> np.ndarray:
    """Minus the changes of sign. Persistence breaks ties, which would make the test timid."""
    return persistence(values) / 2 - np.count_nonzero(np.diff(values > 0), axis=-1)
