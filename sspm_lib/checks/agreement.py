"""How well estimates agree with official values, and how to learn a range that agrees better.

A table of `estimates` has a row for each stock: the median, and then the ends of a 90% interval.
"""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike
from scipy import optimize, stats

from sspm_lib.statespace.full_assessment import LEVELS, Conversion

Predictor = Callable[[np.ndarray], np.ndarray]
Learner = Callable[[np.ndarray, np.ndarray], Predictor]


def grade(estimates: ArrayLike, official: ArrayLike) -> dict[str, float]:
    """Coverage, median ratio, typical error and interval score, where there is an official value.

    The typical error is the median factor between the two values. The interval score is the mean,
    on the log scale, of the interval's width plus 20 times the distance by which it misses.
    """
    truth = np.log(np.asarray(official, dtype=float))
    known = np.isfinite(truth)
    truth = truth[known]
    median, lower, upper = np.log(np.asarray(estimates)[known]).T
    miss = np.maximum(lower - truth, 0) + np.maximum(truth - upper, 0)
    return {
        "covered": float(np.mean(miss == 0)),
        "ratio": float(np.exp(np.median(median - truth))),
        "error": float(np.exp(np.median(abs(median - truth)))),
        "score": float(np.mean(upper - lower + 20 * miss)),
    }


def cross_validate(
    learn: Learner,
    ours: ArrayLike,
    official: ArrayLike,
    groups: ArrayLike,
    tested: ArrayLike | None = None,
) -> np.ndarray:
    """Each stock's estimates, as learnt from our medians for the stocks of all other groups.

    What is learnt is applied to the medians `tested`, such as those of poorer data, or to `ours`.
    """
    x, y, labels = np.asarray(ours), np.asarray(official), np.asarray(groups)
    new = x if tested is None else np.asarray(tested)
    estimates = np.empty((len(x), 3))
    for group in np.unique(labels):
        seen = (labels != group) & np.isfinite(y)
        estimates[labels == group] = learn(x[seen], y[seen])(new[labels == group])
    return estimates


def one_interval(ours: np.ndarray, official: np.ndarray) -> Predictor:
    """The same range for every stock, whatever we found."""
    return _least_squares(ours, official, 1)


def straight_line(ours: np.ndarray, official: np.ndarray) -> Predictor:
    """The prediction interval of a straight line between the logarithms."""
    return _least_squares(ours, official, 2)


def _least_squares(ours: np.ndarray, official: np.ndarray, terms: int) -> Predictor:
    design = np.vander(np.log(ours), terms)
    freedom = len(ours) - terms
    line, (squares,), *_ = np.linalg.lstsq(design, np.log(official))

    def predict(new: np.ndarray) -> np.ndarray:
        rows = np.vander(np.log(new), terms)
        leverage = np.sum(rows @ np.linalg.inv(design.T @ design) * rows, axis=1)
        sd = np.sqrt(squares / freedom * (1 + leverage))
        return np.exp((rows @ line)[:, None] + sd[:, None] * stats.t.ppf(LEVELS, freedom))

    return predict


def conversion(ours: np.ndarray, official: np.ndarray, power: float) -> Conversion:
    """The `Conversion` under which the official values, where there are any, are most likely."""
    ours, official = ours[np.isfinite(official)], official[np.isfinite(official)]

    def misfit(values: np.ndarray) -> float:
        mean = np.exp(values[0]) * ours ** values[1]
        shape = mean ** (2 - power) / np.exp(values[2])
        return -stats.gamma.logpdf(official, shape, scale=mean / shape).sum()

    level, slope, scatter = optimize.minimize(misfit, [0.0, 0.5, -1.0]).x.tolist()
    # As in a regression, a new stock scatters more than those that set the two coefficients.
    widening = (len(ours) + 2) / (len(ours) - 2)
    edge = float(np.quantile(ours, 0.95))
    return Conversion(math.exp(level), slope, widening * math.exp(scatter), power, edge)
