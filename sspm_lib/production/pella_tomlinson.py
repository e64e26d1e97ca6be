"""Curves with a growth rate r and a carrying capacity K."""

from typing import Self

import jax
import jax.numpy as jnp
from jax import Array

from sspm_lib.production.curve import Curve, ReferencePoints, Scalar, checked_rate, checked_target
from sspm_lib.production.numerics import exprel, increasing_root, logrel

# The search for log γ starts from this bracket. At its low end, γ rounds to zero.
_LOG_SHAPE_RANGE = (-750.0, 50.0)


class Schaefer(Curve):
    """Logistic surplus production, P(B) = r B (1 − B / K).

    Attributes:
        r: The intrinsic growth rate, a year.
        K: The carrying capacity, which is the unfished biomass B0.
    """

    r: Scalar
    K: Scalar

    def growth_rate(self, biomass: Scalar) -> Array:
        return self.r * (1 - jnp.asarray(biomass) / self.K)

    def reference_points(self) -> ReferencePoints:
        return ReferencePoints.at(self.r / 2, 0.5, self.K)

    @classmethod
    def from_reference_points(cls, f_msy: Scalar, *, b0: Scalar) -> Self:
        """The curve with this F_MSY, a year, and unfished biomass. B_MSY/B0 is then 1/2."""
        return cls(2 * checked_rate("Schaefer", f_msy, b0=b0), b0)


class Fox(Curve):
    """P(B) = r B log(K / B), the limit of Pella-Tomlinson as γ → 1.

    Attributes:
        r: The scale of the growth rate, a year. It equals F_MSY.
        K: The carrying capacity, which is the unfished biomass B0.
    """

    r: Scalar
    K: Scalar

    def growth_rate(self, biomass: Scalar) -> Array:
        return self.r * jnp.log(self.K / jnp.asarray(biomass))

    def reference_points(self) -> ReferencePoints:
        return ReferencePoints.at(self.r, jnp.exp(-1.0), self.K)

    @classmethod
    def from_reference_points(cls, f_msy: Scalar, *, b0: Scalar) -> Self:
        """The curve with this F_MSY, a year, and unfished biomass. B_MSY/B0 is then 1/e."""
        return cls(checked_rate("Fox", f_msy, b0=b0), b0)


class PellaTomlinson(Curve):
    """P(B) = r B (1 − (B / K)^(γ − 1)) / (γ − 1), for γ > 0. Schaefer is γ = 2.

    Attributes:
        r: The scale of the growth rate, a year. It equals γ F_MSY.
        K: The carrying capacity, which is the unfished biomass B0.
        gamma: The shape. It puts B_MSY/B0 at γ^(1 / (1 − γ)).
    """

    r: Scalar
    K: Scalar
    gamma: Scalar

    def growth_rate(self, biomass: Scalar) -> Array:
        log_depletion = jnp.log(jnp.asarray(biomass) / self.K)
        return -self.r * log_depletion * exprel((self.gamma - 1) * log_depletion)

    def reference_points(self) -> ReferencePoints:
        return ReferencePoints.at(self.r / self.gamma, jnp.exp(-logrel(self.gamma - 1.0)), self.K)

    @classmethod
    def from_reference_points(cls, f_msy: Scalar, depletion: Scalar, b0: Scalar) -> Self:
        """The curve that has these reference points. The arguments broadcast.

        Args:
            f_msy: F_MSY, a year.
            depletion: B_MSY/B0, between 0 and 1.
            b0: The unfished biomass.
        """
        gamma = _shape(checked_target("Pella-Tomlinson", depletion, f_msy=f_msy, b0=b0))
        return cls(gamma * f_msy, b0, gamma)


@jax.jit
def _shape(depletion: Array) -> Array:
    """The γ that puts B_MSY/B0 at `depletion`."""
    # With g = log γ, log ζ = −1 / exprel(g), which keeps its digits as γ → 0.
    log_gamma = increasing_root(lambda g: -1 / exprel(g) - jnp.log(depletion), *_LOG_SHAPE_RANGE)
    return jnp.exp(log_gamma)


class PowerPellaTomlinson(Curve):
    """P(B) = r B (1 − B / K)^(γ − 1) / (γ − 1), for γ > 1.

    It meets the standard form only at γ = 2. Above K the power keeps the sign of its
    base, so that the stock falls back to K.

    Attributes:
        r: The scale of the growth rate, a year.
        K: The carrying capacity, which is the unfished biomass B0.
        gamma: The shape. It puts B_MSY/B0 at 1 / γ.
    """

    r: Scalar
    K: Scalar
    gamma: Scalar

    def growth_rate(self, biomass: Scalar) -> Array:
        shortfall = 1 - jnp.asarray(biomass) / self.K
        at_capacity = shortfall == 0
        # At K the slope is 0, 1 or infinite as γ passes 2; the last is reported as 0.
        nonzero = jnp.abs(shortfall + at_capacity)  # 1 at K, which keeps the power finite.
        scale = jnp.where(at_capacity, self.gamma == 2, nonzero ** (self.gamma - 2.0))
        return self.r * shortfall * scale / (self.gamma - 1)

    def reference_points(self) -> ReferencePoints:
        depletion = 1 / self.gamma
        return ReferencePoints.at(self.growth_rate(depletion * self.K), depletion, self.K)

    @classmethod
    def from_reference_points(cls, f_msy: Scalar, depletion: Scalar, b0: Scalar) -> Self:
        """The curve that has these reference points. The arguments broadcast.

        Args:
            f_msy: F_MSY, a year.
            depletion: B_MSY/B0, between 0 and 1.
            b0: The unfished biomass.
        """
        gamma = 1 / checked_target("Power Pella-Tomlinson", depletion, f_msy=f_msy, b0=b0)
        return cls(f_msy * (gamma - 1) * (1 - 1 / gamma) ** (1 - gamma), b0, gamma)
