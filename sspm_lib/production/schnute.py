"""Schnute's recruitment curve, and its two best-known cases, less natural mortality M."""

from collections.abc import Callable
from typing import Self

import jax
import jax.numpy as jnp
from jax import Array

from sspm_lib.production.curve import Curve, ReferencePoints, Scalar, checked_rate, checked_target
from sspm_lib.production.numerics import exprel, increasing_root, logrel

# Equilibrium biomass per recruit, b(Z), at total mortality Z. It is 1 / Z without growth.
PerRecruit = Callable[[Scalar], Array]
# The search for log F_MSY starts from this bracket.
_LOG_F_RANGE = (-30.0, 30.0)


class Schnute(Curve):
    """P(B) = α B (1 − β γ B)^(1/γ) − M B, for α > M.

    Beverton-Holt is γ = −1, Ricker is γ = 0, and the logistic curve is γ = 1.

    Attributes:
        alpha: Recruitment for each unit of biomass as the stock tends to zero, a year.
        beta: The strength of density dependence, for each unit of biomass.
        gamma: The shape.
        M: Natural mortality, a year.
    """

    alpha: Scalar
    beta: Scalar
    gamma: Scalar
    M: Scalar

    def growth_rate(self, biomass: Scalar) -> Array:
        return recruitment_rate(self.alpha, self.beta, self.gamma, biomass) - self.M

    def reference_points(self) -> ReferencePoints:
        return peak(self.alpha, self.beta, self.gamma, self.M, jnp.reciprocal)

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
        return cls(*invert("Schnute", f_msy, depletion, b0, M, jnp.reciprocal), M)

    @staticmethod
    def lowest_depletion(f_msy: Scalar, M: Scalar = 0.2) -> Array:
        """The bound that B_MSY/B0 must exceed at this F_MSY."""
        return lowest_depletion(f_msy, M, jnp.reciprocal)


class BevertonHolt(Curve):
    """P(B) = α B / (1 + β B) − M B, for α > M.

    Attributes:
        alpha: Recruitment for each unit of biomass as the stock tends to zero, a year.
        beta: The strength of density dependence, for each unit of biomass.
        M: Natural mortality, a year.
    """

    alpha: Scalar
    beta: Scalar
    M: Scalar

    def growth_rate(self, biomass: Scalar) -> Array:
        return self.alpha / (1 + self.beta * jnp.asarray(biomass)) - self.M

    def reference_points(self) -> ReferencePoints:
        f_msy = jnp.sqrt(self.alpha * self.M) - self.M
        b0 = (self.alpha / self.M - 1) / self.beta
        return ReferencePoints.at(f_msy, 1 / (f_msy / self.M + 2), b0)

    @classmethod
    def from_reference_points(cls, f_msy: Scalar, *, b0: Scalar, M: Scalar = 0.2) -> Self:
        """The curve with this F_MSY, unfished biomass and natural mortality, which fix B_MSY/B0."""
        f_msy = checked_rate("Beverton-Holt", f_msy, b0=b0, M=M)
        alpha = (M + f_msy) ** 2 / M
        return cls(alpha, (alpha / M - 1) / b0, M)


class Ricker(Curve):
    """P(B) = α B exp(−β B) − M B, for α > M.

    Attributes:
        alpha: Recruitment for each unit of biomass as the stock tends to zero, a year.
        beta: The strength of density dependence, for each unit of biomass.
        M: Natural mortality, a year.
    """

    alpha: Scalar
    beta: Scalar
    M: Scalar

    def growth_rate(self, biomass: Scalar) -> Array:
        return self.alpha * jnp.exp(-self.beta * jnp.asarray(biomass)) - self.M

    def reference_points(self) -> ReferencePoints:
        return Schnute(self.alpha, self.beta, 0.0, self.M).reference_points()

    @classmethod
    def from_reference_points(cls, f_msy: Scalar, *, b0: Scalar, M: Scalar = 0.2) -> Self:
        """The curve with this F_MSY, unfished biomass and natural mortality, which fix B_MSY/B0."""
        f_msy = checked_rate("Ricker", f_msy, b0=b0, M=M)
        alpha = (M + f_msy) * jnp.exp(f_msy / (M + f_msy))
        return cls(alpha, jnp.log(alpha / M) / b0, M)


def recruitment_rate(alpha: Scalar, beta: Scalar, gamma: Scalar, biomass: Scalar) -> Array:
    """Recruits per unit of biomass, α (1 − β γ B)^(1/γ), and none once the base is negative."""
    crowding = beta * jnp.asarray(biomass)
    no_recruits = gamma * crowding >= 1
    rate = alpha * jnp.exp(-crowding * logrel(jnp.where(no_recruits, 0.0, -gamma * crowding)))
    return jnp.where(no_recruits, 0.0, rate)


def _elasticity(f: Scalar, M: Scalar, per_recruit: PerRecruit) -> Array:
    """u = −F b′(Z) / b(Z), at Z = M + F."""
    mortality = 1.0 * jnp.asarray(M + f)
    value, slope = jax.jvp(per_recruit, (mortality,), (jnp.ones_like(mortality),))
    return -f * slope / value


def peak(
    alpha: Scalar, beta: Scalar, gamma: Scalar, M: Scalar, per_recruit: PerRecruit
) -> ReferencePoints:
    """Reference points. With L = log(α b(Z)), yield peaks where (e^(γL) − 1) / γ = u.

    Args:
        alpha, beta, gamma: The parameters of `recruitment_rate`.
        M: Natural mortality, a year.
        per_recruit: b(Z), from which u = −F b′(Z) / b(Z) at Z = M + F.
    """

    def log_replacement(f: Scalar) -> Array:
        return jnp.log(alpha * per_recruit(1.0 * M + f))

    def equilibrium(f: Scalar) -> Array:
        return log_replacement(f) * exprel(-gamma * log_replacement(f)) / beta

    def excess(log_f: Array) -> Array:
        f = jnp.exp(log_f)
        u = _elasticity(f, M, per_recruit)
        return u - log_replacement(f) * exprel(gamma * log_replacement(f))

    f_msy = jnp.exp(increasing_root(excess, *_LOG_F_RANGE))
    b0 = equilibrium(0.0)
    return ReferencePoints.at(f_msy, equilibrium(f_msy) / b0, b0)


def lowest_depletion(f_msy: Scalar, M: Scalar, per_recruit: PerRecruit) -> Array:
    """s^(1/u), where s = b(M + F_MSY) / b(M): the limit of B_MSY/B0 as α grows without end."""
    s = per_recruit(1.0 * M + f_msy) / per_recruit(1.0 * M)
    return s ** (1 / _elasticity(f_msy, M, per_recruit))


def invert(
    family: str, f_msy: Scalar, depletion: Scalar, b0: Scalar, M: Scalar, per_recruit: PerRecruit
) -> tuple[Array, Array, Array]:
    """α, β and γ for given reference points, from ζ = γu / (1 + γu − s^γ).

    Here u = −F b′(Z) / b(Z) and s = b(Z) / b(M), at F = F_MSY and Z = M + F.

    Args:
        family: The name of the family, for the message if it cannot reach `depletion`.
        f_msy, depletion, b0: F_MSY, ζ = B_MSY/B0, and the unfished biomass.
        M: Natural mortality, a year.
        per_recruit: b(Z).
    """
    lowest = lowest_depletion(f_msy, M, per_recruit)
    depletion = checked_target(family, depletion, lowest, f_msy=f_msy, b0=b0, M=M)
    u = _elasticity(f_msy, M, per_recruit)
    log_s = u * jnp.log(lowest)

    def excess(gamma: Array) -> Array:
        return u / (u - log_s * exprel(gamma * log_s)) - depletion

    # ζ exceeds γu / (1 + γu) for γ > 0, which bounds the root from above.
    gamma = increasing_root(excess, -1 / u, 1 / (u * (1 - depletion)))
    log_replacement = u * logrel(gamma * u) - log_s
    alpha = jnp.exp(log_replacement) / per_recruit(1.0 * M)
    beta = log_replacement * exprel(-gamma * log_replacement) / b0
    return alpha, beta, gamma
