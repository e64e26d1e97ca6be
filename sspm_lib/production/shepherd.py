"""Shepherd's recruitment curve, less natural mortality M."""

from typing import Self

import jax
import jax.numpy as jnp
from jax import Array

from sspm_lib.errors import InputError
from sspm_lib.production.curve import Curve, ReferencePoints, Scalar, checked_target
from sspm_lib.production.numerics import increasing_root
from sspm_lib.production.schnute import Schnute


class Shepherd(Curve):
    """P(B) = α B / (1 + β B^(1/γ)) − M B, for α > M and γ > 0. Beverton-Holt is γ = 1.

    Attributes:
        alpha: Recruitment for each unit of biomass as the stock tends to zero, a year.
        beta: The strength of density dependence.
        gamma: The shape. Below 1, recruitment peaks and then falls as biomass grows.
        M: Natural mortality, a year.
    """

    alpha: Scalar
    beta: Scalar
    gamma: Scalar
    M: Scalar

    # As α grows, both families tend to the same power of biomass.
    lowest_depletion = staticmethod(Schnute.lowest_depletion)

    def growth_rate(self, biomass: Scalar) -> Array:
        crowding = jnp.exp(jnp.log(self.beta) + jnp.log(biomass) / self.gamma)
        return self.alpha / (1 + crowding) - self.M

    def reference_points(self) -> ReferencePoints:
        # Total mortality at the peak solves Z² + α (γ − 1) Z = γ α M.
        half = self.alpha * (self.gamma - 1) / 2
        product = self.gamma * self.alpha * self.M
        f_msy = jnp.sqrt(half**2 + product) - half - self.M
        b0 = jnp.exp(self.gamma * (jnp.log(self.alpha / self.M - 1) - jnp.log(self.beta)))
        return ReferencePoints.at(f_msy, _depletion(self.gamma, f_msy / self.M), b0)

    @classmethod
    def from_reference_points(
        cls, f_msy: Scalar, depletion: Scalar, b0: Scalar, M: Scalar = 0.2
    ) -> Self:
        """The curve that has these reference points. The arguments broadcast.

        Args:
            f_msy: F_MSY, a year.
            depletion: B_MSY/B0, between `lowest_depletion` and 1.
            b0: The unfished biomass.
            M: Natural mortality, a year.
        """
        lowest = cls.lowest_depletion(f_msy, M)
        depletion = checked_target("Shepherd", depletion, lowest, f_msy=f_msy, b0=b0, M=M)
        u = f_msy / (M + f_msy)
        gamma = increasing_root(lambda g: depletion - _depletion(g, f_msy / M), 0.0, 1 / u)
        alpha = (M + f_msy) / (1 - gamma * u)
        beta = (alpha / M - 1) * b0 ** (-1 / gamma)
        out_of_range = (beta == 0) | jnp.isinf(beta)
        if not isinstance(out_of_range, jax.core.Tracer) and out_of_range.any():
            raise InputError(
                "Shepherd: a peak so near B0 needs a beta beyond the range of floating point. "
                "Choose a unit of biomass that brings b0 closer to 1."
            )
        return cls(alpha, jnp.where(out_of_range, jnp.nan, beta), gamma, M)


def _depletion(gamma: Scalar, xi: Scalar) -> Array:
    """B_MSY/B0, where ξ = F_MSY / M."""
    return jnp.power(gamma / (1 + xi + gamma), gamma)
