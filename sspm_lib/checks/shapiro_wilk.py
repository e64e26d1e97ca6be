"""Shapiro and Wilk's test of normality, by Royston's approximations (algorithm AS R94).

SciPy has this test, and ours is checked against it. But every fit runs it, and importing
`scipy.stats` would add a third to the time of `sspm fit`.
"""

import math
from statistics import NormalDist

import numpy as np
from numpy.polynomial.polynomial import polyval

# Polynomials in 1 / √n, lowest power first, that correct the weights of the two largest values.
_CORRECTIONS = (
    (0.0, 0.221157, -0.147981, -2.071190, 4.434685, -2.706056),
    (0.0, 0.042981, -0.293762, -1.752461, 5.682633, -3.582633),
)


def shapiro_wilk(samples: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The statistic W and its p-value for each row of `samples`, whose shape is (rows, n ≥ 4)."""
    count = samples.shape[-1]
    w = (np.sort(samples) @ _weights(count)) ** 2 / (count * samples.var(axis=-1))
    gap = np.log(np.maximum(1 - w, 1e-300))
    # Under normality, a transform of W is nearly normal, with a mean and sd that depend on n.
    if count <= 11:
        gap = -np.log(np.maximum(0.459 * count - 2.273 - gap, 1e-300))
        mean = polyval(count, (0.5440, -0.39978, 0.025054, -0.0006714))
        log_sd = polyval(count, (1.3822, -0.77857, 0.062767, -0.0020322))
    else:
        mean = polyval(math.log(count), (-1.5861, -0.31082, -0.083751, 0.0038915))
        log_sd = polyval(math.log(count), (-0.4803, -0.082676, 0.0030302))
    scores = (gap - mean) / math.exp(log_sd)
    return w, np.array([NormalDist().cdf(-score) for score in scores])


def _weights(count: int) -> np.ndarray:
    """The weights of the ordered values: their normal scores, corrected at the ends."""
    shares = (np.arange(1, count + 1) - 0.375) / (count + 0.25)
    scores = np.array([NormalDist().inv_cdf(share) for share in shares])
    ends = 2 if count > 5 else 1
    largest = scores[::-1][:ends] / np.linalg.norm(scores)
    largest += [polyval(count**-0.5, terms) for terms in _CORRECTIONS[:ends]]
    middle = scores[ends:-ends]
    middle = middle * math.sqrt(1 - 2 * largest @ largest) / np.linalg.norm(middle)
    return np.concatenate([-largest, middle, largest[::-1]])
