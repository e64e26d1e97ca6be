"""How the stock moves from year to year, with biomass and catch measured in units of K.

    log u[1] = log φ,   log u[t + 1] ~ Normal(log floor(grown(u[t]) − catch[t]), σp),   u = B / K

With ρ, each year's deviation has that correlation with the one before, and still has sd σp.
Each function takes NumPy or JAX arrays, and answers in kind.
"""

from collections.abc import Mapping
from types import ModuleType
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from sspm_lib.model.family import Family
from sspm_lib.model.parameters import Numbers

FLOOR = 0.001


def namespace(*arrays: Numbers) -> ModuleType:
    """`jax.numpy` if any of the arrays is JAX's, and else `numpy`."""
    return jnp if any(isinstance(array, jax.Array) for array in arrays) else np


def _exprel(x: Numbers) -> Numbers:
    """(exp(x) − 1) / x, whose slope stays right at zero."""
    xp, small = namespace(x), abs(x) < 1e-4
    safe = xp.where(small, 1.0, x)
    return xp.where(small, 1 + x / 2 + x**2 / 6, xp.expm1(safe) / safe)


class Conditions(NamedTuple):
    """What differs between years: a factor on production, and the curve function's covariates."""

    productivity: Numbers | None
    covariates: dict[str, Numbers]


class Growth(NamedTuple):
    """The production curve that every part of the yearly model uses. Its arrays broadcast.

    Attributes:
        r: The growth rate.
        gamma: Pella-Tomlinson's shape. None stands for Schaefer's curve, which is cheaper.
        p_lim: Below this B / K, production is multiplied by (B / K) / p_lim.
        family: Another family of curves, in place of Pella-Tomlinson's.
        own: That family's own parameters, by name.
        year: The conditions in each year, if they change.
    """

    r: Numbers
    gamma: Numbers | None = None
    p_lim: Numbers | None = None
    family: Family | None = None
    own: dict[str, Numbers] | None = None
    year: Conditions | None = None

    @classmethod
    def of(cls, draws: Mapping[str, np.ndarray]) -> "Growth":
        """Each draw's Pella-Tomlinson curve, with a last axis for years."""
        r, gamma = draws["r"][..., None], draws["gamma"][..., None]
        p_lim = draws["p_lim"][..., None] if "p_lim" in draws else None
        return cls(r, None if (gamma == 2).all() else gamma, p_lim)

    @property
    def productivity(self) -> Numbers | None:
        """The factor on production, or None if there is none."""
        return self.year.productivity if self.year else None

    def scaled(self, factor: Numbers) -> "Growth":
        """The same curve, with its production multiplied by `factor`."""
        productivity = factor if self.productivity is None else self.productivity * factor
        return self._replace(year=Conditions(productivity, self._covariates))

    def factor(self, depletion: Numbers, rounding: float = 0.0) -> Numbers:
        """(B + P(B)) / B. The corner at `p_lim` may be given some `rounding`."""
        xp = namespace(depletion)
        # Pella-Tomlinson's production is proportional to r, so r joins the other factors.
        scale = 1.0 if self.family else self.r
        if self.productivity is not None:
            scale = scale * self.productivity
        if self.p_lim is not None:
            share = depletion / self.p_lim
            share = -smooth_max(-share, -1.0, rounding) if rounding else xp.minimum(share, 1.0)
            scale = scale * share
        if self.family:
            return 1 + scale * self.family.growth_rate(self._by_name, depletion)
        if self.gamma is None:
            return 1 + scale * (1 - depletion)
        log_depletion = xp.log(depletion)
        return 1 - scale * log_depletion * _exprel((self.gamma - 1) * log_depletion)

    def rate(self, log_depletion: Numbers) -> Numbers:
        """Pella-Tomlinson's P(B) / B, which is all that continuous time uses."""
        if self.gamma is None:
            return -self.r * namespace(log_depletion).expm1(log_depletion)
        return -self.r * log_depletion * _exprel((self.gamma - 1) * log_depletion)

    def left(self, depletion: Numbers, catch: Numbers) -> Numbers:
        """(B + P(B) − C) / K, before the floor and the noise."""
        return depletion * self.factor(depletion) - catch

    def reference_points(self, K: Numbers) -> dict[str, Numbers]:
        """The `msy`, `b_msy` and `f_msy` of a stock of this size. `p_lim` moves none of them."""
        productivity = 1.0 if self.productivity is None else self.productivity
        if self.family is None:
            gamma = 2.0 if self.gamma is None else self.gamma
            return reference_points(self.r * productivity, K, gamma)
        f_msy, depletion = self.family.peak(self._by_name)
        f_msy, b_msy = f_msy * productivity, depletion * K
        return {"msy": f_msy * b_msy, "b_msy": b_msy, "f_msy": f_msy}

    @property
    def _covariates(self) -> dict[str, Numbers]:
        return self.year.covariates if self.year else {}

    @property
    def _by_name(self) -> dict[str, Numbers]:
        return {"r": self.r, "gamma": self.gamma} | (self.own or {}) | self._covariates


def smooth_max(a: Numbers, b: Numbers, width: float) -> Numbers:
    """The larger of `a` and `b`, with the corner rounded over about `width`."""
    return (a + b + namespace(a, b).sqrt((a - b) ** 2 + width**2)) / 2


def floor(depletion: Numbers) -> Numbers:
    """Keep B / K above 0.001, so that its logarithm exists whatever the catch."""
    return smooth_max(depletion, FLOOR, FLOOR)


def step(expected: Numbers, year: tuple[Numbers, Numbers], growth: Growth) -> Numbers:
    """Next year's B / K before its process error.

    Args:
        expected: This year's B / K before its process error.
        year: That error as a factor, and the catch over K.
        growth: This year's curve.
    """
    process_error, catch = year
    return floor(growth.left(expected * process_error, catch))


def reference_points(r: Numbers, K: Numbers, gamma: Numbers) -> dict[str, Numbers]:
    """The `msy`, `b_msy` and `f_msy` of Pella-Tomlinson's curve."""
    xp = namespace(gamma)
    f_msy, b_msy = r / gamma, K * xp.exp(-1 / _exprel(xp.log(gamma)))
    return {"msy": f_msy * b_msy, "b_msy": b_msy, "f_msy": f_msy}
