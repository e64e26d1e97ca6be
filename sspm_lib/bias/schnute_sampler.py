"""Grunloh's way round inverting Schnute's curve: sample γ so that B_MSY/B0 is nearly uniform."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import least_squares
from scipy.special import exprel, stdtr, stdtrit

from sspm_lib.errors import InputError


def sample_schnute_shape(
    f_msy: ArrayLike, M: float = 0.2, seed: int = 0
) -> tuple[np.ndarray, np.ndarray]:
    """One γ for each value of `f_msy`, and the B_MSY/B0 that it gives.

    ζ(γ) rises from its lowest value to 1, as a distribution function does. We fit a
    truncated Student's t to it by least squares and draw γ from that, so ζ is close to
    uniform over its reachable range. A `Design` inverts ζ exactly, and needs none of this.

    Args:
        f_msy: Each stock's F_MSY, a year, shape (stocks,).
        M: Natural mortality, a year.
        seed: Decides the draws.

    Returns:
        γ and B_MSY/B0, each of shape (stocks,).
    """
    rates = np.atleast_1d(np.asarray(f_msy, float))
    if not (np.isfinite(rates + M).all() and (rates > 0).all() and M > 0):
        raise InputError("f_msy and M must be positive, finite numbers.")
    probability = np.random.default_rng(seed).random(rates.shape)
    u = rates / (M + rates)
    gamma = np.empty_like(rates)
    for share in np.unique(u):
        gamma[u == share] = _fitted_quantile(share, probability[u == share])
    return gamma, _depletion(gamma, u)


def _depletion(gamma: np.ndarray, u: ArrayLike) -> np.ndarray:
    """ζ(γ), for γ > −1/u, where u = F_MSY / (M + F_MSY)."""
    log_s = np.log1p(-np.asarray(u))
    return u / (u - log_s * exprel(gamma * log_s))


def _fitted_quantile(u: float, probability: np.ndarray) -> np.ndarray:
    """The γ at each probability, under the truncated t that best matches ζ(γ)."""
    # γ is measured in units of 1/u. At the end of this grid ζ is above 0.98.
    x = np.linspace(-1, 60, 600)
    target = _depletion(x / u, u)

    def student_cdf(p: np.ndarray) -> np.ndarray:
        location, log_scale, log_degrees = p
        return stdtr(np.exp(log_degrees), (x - location) / np.exp(log_scale))

    def residuals(p: np.ndarray) -> np.ndarray:
        cdf = student_cdf(p)
        return target[0] + (1 - target[0]) * (cdf - cdf[0]) / (1 - cdf[0]) - target

    p = least_squares(residuals, np.zeros(3)).x
    cut = student_cdf(p)[0]
    location, log_scale, log_degrees = p
    standard = stdtrit(np.exp(log_degrees), cut + probability * (1 - cut))
    return (location + np.exp(log_scale) * standard) / u
