"""Priors on the production curve, from what is known about the fish."""

from collections.abc import Callable
from functools import cache, lru_cache
from numbers import Real
from typing import Any

import jax
import numpy as np

from sspm_lib.errors import InputError
from sspm_lib.model.parameters import Numbers
from sspm_lib.model.priors import Priors, is_fixed
from sspm_lib.runtime import on_cpu

_DRAWS = 1000
_LIFESPAN = 5.4  # M times the greatest age (Hamel and Cope, 2022).
_RANGES = {
    "natural_mortality": (0.02, 2.0, "a rate a year, such as 0.2"),
    "longevity": (2.7, 270.0, "the greatest age in years"),
    "growth": (0.01, 5.0, "von Bertalanffy's rate a year, such as 0.2"),
    "maturity": (0.2, 80.0, "an age in years"),
    "selection": (0.2, 80.0, "an age in years"),
    "steepness": (0.25, 0.99, "a share, such as 0.7"),
}
Range = tuple[float, float]


def life_history(
    *,
    natural_mortality: float | None = None,
    longevity: float | None = None,
    growth: float | None = None,
    maturity: float | None = None,
    selection: float | None = None,
    steepness: float | None = None,
    shape: str | float = "free",
) -> dict[str, Any]:
    """Central 95% ranges for `r` and `gamma`, to pass on as `Priors(**ranges)`.

    It draws age-structured stocks around the values given, and finds for each the
    Pella-Tomlinson curve with the same F_MSY and B_MSY / K. What is left out is drawn more widely.
    The same values always give the same ranges.

    Args:
        natural_mortality: M, a year. Give this or `longevity`.
        longevity: The greatest age, which stands for M = 5.4 / longevity.
        growth: The von Bertalanffy rate. Default: about M / 1.5.
        maturity: The age at which half are mature. Default: about 1.65 / M.
        selection: The age at which half can be caught. Default: about 0.75 × maturity.
        steepness: The share of unfished recruitment from a fifth of the spawners. Default: 0.7.
        shape: "schaefer", "fox" or a number fixes γ, and r then keeps F_MSY = r / γ as it was.
    """
    given = (natural_mortality, longevity, growth, maturity, selection, steepness)
    for (name, (low, high, what)), value in zip(_RANGES.items(), given, strict=True):
        number = isinstance(value, Real) and not isinstance(value, bool)
        if value is not None and not (number and low <= value <= high):
            raise InputError(f"{name} is {value!r}. Give {what}, from {low:g} to {high:g}.")
    if (natural_mortality is None) == (longevity is None):
        raise InputError("A life history needs the natural mortality or the longevity. Give one.")
    mortality = _LIFESPAN / longevity if longevity else natural_mortality or 0.0
    for name, age in (("maturity", maturity), ("selection", selection)):
        if age and age * mortality >= _LIFESPAN:
            raise InputError(
                f"{name} is {age:g} years, but fish with M = {mortality:.3g} live to about "
                f"{_LIFESPAN / mortality:.3g}. Check both, and give ages in years."
            )
    curve = Priors().with_shape(shape)
    r, gamma, (least, most) = _ranges(mortality, growth, maturity, selection, steepness)
    if is_fixed(curve, "gamma"):
        return {"r": (curve.gamma * least, curve.gamma * most), "gamma": curve.gamma}
    return {"r": r, "gamma": gamma}


@lru_cache
@on_cpu()
def _ranges(
    mortality: float,
    growth: float | None,
    maturity: float | None,
    selection: float | None,
    steepness: float | None,
) -> tuple[Range, Range, Range]:
    """The central 95% ranges of r, γ and F_MSY."""
    from sspm_lib.production.ages import MOST_TAKEN

    random = np.random.default_rng(0)

    def drawn(value: float | None, otherwise: Numbers, log_sd: float = 0.2) -> np.ndarray:
        """Log-normal draws about `value`, or twice as widely about `otherwise` if it is None."""
        scatter = log_sd * random.standard_normal(_DRAWS)
        return value * np.exp(scatter) if value else otherwise * np.exp(2 * scatter)

    M = drawn(mortality, None, 0.31)
    mature = drawn(maturity, 1.65 / M)  # This default and that of growth are Jensen's (1996).
    # Steepness lies between 0.2 and 1, so it is the odds of its place there that are log-normal.
    odds = drawn(steepness and (steepness - 0.2) / (1 - steepness), 0.5 / 0.3, 0.4)
    caught = drawn(selection, 0.75 * mature, 0.1)
    lives = M, drawn(growth, M / 1.5), mature, caught, 1 - 0.8 / (1 + odds)
    f_msy, gamma = map(np.asarray, _matching_curves()(*lives))
    # Past r = 2 a yearly curve never settles.
    share = np.mean((f_msy > 0.99 * MOST_TAKEN) | (gamma * f_msy > 2))
    if share > 1 / 3:
        raise InputError(
            f"In {share:.0%} of stocks with this life history, the fish spawn so long before they "
            "are caught, or die so soon, that the best catch takes most of them. A yearly model "
            "cannot turn that into a curve. Give a prior on r, or a resilience, instead."
        )
    return _span(gamma * f_msy), _span(gamma), _span(f_msy)


def _span(draws: np.ndarray) -> Range:
    """A log-normal's central 95%, from the quartiles, which a few extreme stocks do not move."""
    low, middle, high = np.quantile(draws, [0.25, 0.5, 0.75]).tolist()
    # A normal's quartiles are 1.349 sds apart, and its central 95% reaches 1.96 sds each way.
    factor = (high / low) ** (1.96 / 1.349)
    return middle / factor, middle * factor


@cache
def _matching_curves() -> Callable[..., tuple[Numbers, Numbers]]:
    """A function from arrays of life histories to the F_MSY and γ of each."""
    from sspm_lib.production import AgeStructured, PellaTomlinson

    def match(
        M: Numbers, kappa: Numbers, mature: Numbers, caught: Numbers, h: Numbers
    ) -> tuple[Numbers, Numbers]:
        # If they all spawned before any were caught, it would pay to take every short-lived fish.
        fish = AgeStructured(M, kappa, mature, caught, h, early=0.5, oldest=150)
        points = fish.reference_points()
        return points.f_msy, PellaTomlinson.from_reference_points(1.0, points.depletion, 1.0).gamma

    return jax.jit(jax.vmap(match))
