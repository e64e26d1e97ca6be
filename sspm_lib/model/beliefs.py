"""What is believed of the stock's state: priors on it in given years, and soft limits.

The parameters and the catch already imply a prior for the state, so a belief cannot replace
one. It multiplies the density by a factor of at most 1, as one more observation would.
Each function takes NumPy or JAX arrays, whose last axis stands for years.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from sspm_lib.data import Stock
from sspm_lib.model.parameters import Gaussian, Numbers
from sspm_lib.model.priors import Priors, stated_beliefs
from sspm_lib.model.transition import Growth, floor, namespace, reference_points, smooth_max

MOST_REMOVED = 0.95  # The default limit on the catch, as a share of B + P(B).
_STIFFNESS = 1000.0  # JABBA's: a value that is 3% past a limit is one standard deviation out.


class Belief(NamedTuple):
    """One quantity's priors by year: normal in its logarithm, or beta where `a` is positive.

    A beta prior has its `mean` and `precision` too, as an approximation for the guide.
    """

    mean: Numbers
    precision: Numbers
    a: Numbers
    b: Numbers


class Beliefs(NamedTuple):
    """`limits` holds the logarithms of both ends. They apply in the years that are `fished`."""

    priors: dict[str, Belief]
    limits: dict[str, Numbers]
    fished: Numbers


def limits_of(stock: Stock, priors: Priors) -> dict[str, tuple[float, float]]:
    """The soft limits in force.

    An uncertain catch must have been there to take. And without an index, nothing else would
    rule out a history in which the stock is long gone.
    """
    viable = priors.options.catch_error or not stock.indices
    given = {"removal": (0.0, MOST_REMOVED)} if viable else {}
    return {n: ends for n, ends in (given | dict(priors.limits)).items() if ends != (0, math.inf)}


def lay_out(stock: Stock, priors: Priors, length: int) -> Beliefs | None:
    """The beliefs over `length` years, with biomass in units of the largest catch."""
    found = {}
    for name, years in stated_beliefs(priors).items():
        table = np.zeros((len(Belief._fields), length))
        unit = math.log(stock.catch.max()) if name == "biomass" else 0.0
        for year, prior in years.items():
            if isinstance(prior, Gaussian):
                row = prior.loc - unit, prior.scale**-2, 0.0, 0.0
            else:
                a, b = float(prior.concentration1), float(prior.concentration0)
                row = math.log(a / (a + b)), a * (a + b + 1) / b, a, b
            table[:, year - stock.years[0]] = row
        found[name] = Belief(*table)
    limits = {n: np.log(np.clip(v, 1e-300, 1e300)) for n, v in limits_of(stock, priors).items()}
    fished = np.arange(length) < len(stock.years)
    return Beliefs(found, limits, fished) if found or limits else None


def log_state(
    name: str, values: Mapping[str, Numbers], path: Numbers, catch: Numbers, falling: bool
) -> Numbers:
    """The logarithm of a quantity, from parameters that broadcast with log(B / K) and C / K.

    Args:
        name: "depletion", "biomass", "b_over_bmsy", "f_over_fmsy", or else the harvest rate.
        values: The parameters by name, with K in units of the largest catch.
        path: (..., N), log(B / K).
        catch: (..., N), the catch over K.
        falling: Whether F_MSY falls with biomass below `p_lim`.
    """
    xp = namespace(path)
    if name in ("depletion", "biomass"):
        return path if name == "depletion" else path + xp.log(values["K"])
    points = reference_points(values["r"], 1.0, values["gamma"])
    if name == "b_over_bmsy":
        return path - xp.log(points["b_msy"])
    rate = xp.log(xp.where(catch > 0, catch, 1e-30)) - path
    if name == "f_over_fmsy":
        fall = xp.minimum(path - xp.log(values["p_lim"]), 0.0) if falling else 0.0
        return rate - xp.log(points["f_msy"]) - fall
    return rate


def log_factor(
    beliefs: Beliefs,
    values: Mapping[str, Numbers],
    growth: Growth,
    path: Numbers,
    catch: Numbers,
    falling: bool,
) -> Numbers:
    """The logarithm of the product of all the factors, which is at most 0.

    The arguments are as for `log_state`, and the result has the shape of `path` without its years.
    """
    xp = namespace(path)
    total = 0.0
    for name, (mean, precision, a, b) in beliefs.priors.items():
        each = -precision * (log_state(name, values, path, catch, falling) - mean) ** 2 / 2
        if name == "depletion":
            each = xp.where(a > 0, _log_beta(path, xp.maximum(a, 1.0), xp.maximum(b, 1.0)), each)
        total += each.sum(axis=-1)
    for name, (low, high) in beliefs.limits.items():
        if name.startswith("sigma"):
            value, applies = xp.log(xp.atleast_1d(values[name]) + 1e-300), 1.0
        elif name == "removal":
            depletion = xp.exp(path)
            removal = catch / floor(depletion * growth.factor(depletion))
            value, applies = xp.log(xp.where(catch > 0, removal, 1.0)), catch > 0
        else:
            value = log_state(name, values, path, catch, falling)
            applies = beliefs.fished if name == "depletion" else catch > 0
        past = xp.maximum(low - value, 0.0) + xp.maximum(value - high, 0.0)
        total -= _STIFFNESS * (applies * past**2).sum(axis=-1) / 2
    return total


def _log_beta(path: Numbers, a: Numbers, b: Numbers) -> Numbers:
    """A beta density over its peak. B / K may pass 1, so that edge is rounded by about 0.01."""
    xp = namespace(path)
    mode = (a - 1 + 1e-9) / (a + b - 2 + 2e-9)
    gap = smooth_max(1 - xp.exp(path), 0.0, 0.02)
    return (a - 1) * (path - xp.log(mode)) + (b - 1) * xp.log(gap / (1 - mode))
