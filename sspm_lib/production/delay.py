"""Schnute's delay-difference model: recruits mature after a delay, and then grow.

    dB/dt = w(a0) R + κ (w∞ N − B) − (M + F) B
    dN/dt = R − (M + F) N

Recruits R depend on the biomass a0 years earlier, and weight at age is
w(a) = w∞ (1 − e^(−κ a)). `integrate` solves these equations.
"""

from abc import abstractmethod
from typing import Self

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array

from sspm_lib.errors import InputError
from sspm_lib.production import schnute
from sspm_lib.production.curve import Curve, ReferencePoints, Scalar, checked_target


class Delayed(Curve):
    """Growth and maturity, under any recruitment. Its `production` is equilibrium yield.

    Attributes:
        M: Natural mortality, a year.
        kappa: The von Bertalanffy growth rate, a year.
        a0: The age at maturity, in years. It sizes the solver's memory, so it is one plain number.
        w_inf: The weight that a fish tends to with age.
    """

    M: Scalar = eqx.field(kw_only=True, default=0.2)
    kappa: Scalar = eqx.field(kw_only=True, default=0.3)
    a0: float = eqx.field(kw_only=True, default=2.0, static=True, converter=float)
    w_inf: Scalar = eqx.field(kw_only=True, default=1.0)

    def __check_init__(self) -> None:
        if not 0.01 <= self.a0 <= 100:
            raise InputError(f"a0 is {self.a0:g}. Give an age at maturity from 0.01 to 100 years.")

    @abstractmethod
    def recruitment_rate(self, biomass: Scalar) -> Array:
        """The number of recruits for each unit of spawning biomass."""

    @property
    def recruit_weight(self) -> Array:
        """Weight at maturity, w(a0)."""
        return -self.w_inf * jnp.expm1(-self.kappa * self.a0)

    def per_recruit(self, mortality: Scalar) -> Array:
        """Equilibrium biomass for each recruit a year, b(Z), at total mortality Z."""
        growth = self.kappa * self.w_inf / mortality
        return (self.recruit_weight + growth) / (self.kappa + mortality)

    def growth_rate(self, biomass: Scalar) -> Array:
        # The stock replaces itself where rate × b(Z) = 1, which is a quadratic in Z.
        rate = self.recruitment_rate(biomass)
        half = (self.kappa - rate * self.recruit_weight) / 2
        return jnp.sqrt(half**2 + rate * self.kappa * self.w_inf) - half - self.M


class SchnuteDelay(Delayed):
    """The delay-difference model with recruits R = α B (1 − β γ B)^(1/γ)."""

    alpha: Scalar
    beta: Scalar
    gamma: Scalar

    def recruitment_rate(self, biomass: Scalar) -> Array:
        return schnute.recruitment_rate(self.alpha, self.beta, self.gamma, biomass)

    def reference_points(self) -> ReferencePoints:
        return schnute.peak(self.alpha, self.beta, self.gamma, self.M, self.per_recruit)

    @classmethod
    def from_reference_points(
        cls, f_msy: Scalar, depletion: Scalar, b0: Scalar, **life: Scalar
    ) -> Self:
        """The curve that has these reference points. The arguments broadcast.

        Args:
            f_msy: F_MSY, a year.
            depletion: B_MSY/B0, between `lowest_depletion` and 1.
            b0: The unfished biomass.
            life: Any of `M`, `kappa`, `a0` and `w_inf`, as in `Delayed`.
        """
        life_history = _life_history(life)
        found = schnute.invert(
            "The delay model", f_msy, depletion, b0, life_history.M, life_history.per_recruit
        )
        return cls(*found, **life)

    @staticmethod
    def lowest_depletion(f_msy: Scalar, **life: Scalar) -> Array:
        """The bound that B_MSY/B0 must exceed at this F_MSY."""
        life_history = _life_history(life)
        return schnute.lowest_depletion(f_msy, life_history.M, life_history.per_recruit)


class BevertonHoltDelay(Delayed):
    """The delay-difference model with recruits R = α B / (1 + β B)."""

    alpha: Scalar
    beta: Scalar

    def recruitment_rate(self, biomass: Scalar) -> Array:
        return self.alpha / (1 + self.beta * jnp.asarray(biomass))

    def reference_points(self) -> ReferencePoints:
        return schnute.peak(self.alpha, self.beta, -1.0, self.M, self.per_recruit)

    @classmethod
    def from_reference_points(cls, f_msy: Scalar, *, b0: Scalar, **life: Scalar) -> Self:
        """The inverse of `reference_points`. `life` may set `M`, `kappa`, `a0` and `w_inf`.

        F_MSY must be below the rate at which yield per recruit peaks, if it has a peak.
        """
        life_history = _life_history(life)
        checked_target("The Beverton-Holt delay model", f_msy=f_msy, b0=b0)
        # Yield peaks where α times the slope of yield per recruit, F b(M + F), is 1.
        f = jnp.asarray(f_msy, dtype=float)

        def yield_per_recruit(f: Array) -> Array:
            return f * life_history.per_recruit(life_history.M + f)

        _, slope = jax.jvp(yield_per_recruit, (f,), (jnp.ones_like(f),))
        if not isinstance(slope, jax.core.Tracer) and (slope <= 0).any():
            raise InputError(
                f"The Beverton-Holt delay model cannot put F_MSY at {f.max():g}: with this growth, "
                "yield per recruit peaks at a lower rate. Lower F_MSY, or raise kappa or a0."
            )
        alpha = jnp.where(slope > 0, 1 / slope, jnp.nan)
        return cls(alpha, (alpha * life_history.per_recruit(life_history.M) - 1) / b0, **life)


def _life_history(life: dict[str, Scalar]) -> Delayed:
    """A model whose only use is its growth and mortality, once those are checked."""
    life_history = BevertonHoltDelay(1.0, 1.0, **life)
    checked_target(
        "The delay model", M=life_history.M, kappa=life_history.kappa, w_inf=life_history.w_inf
    )
    return life_history
