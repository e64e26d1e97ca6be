"""The interface that every production curve shares."""

from abc import abstractmethod
from typing import Any, NamedTuple, TypeAlias

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from sspm_lib.errors import InputError
from sspm_lib.runtime import require_float64

# A number, or an array of them: parameters broadcast, so one curve can stand for many.
Scalar: TypeAlias = Any


class ReferencePoints(NamedTuple):
    """The peak of a production curve, and its unfished biomass.

    Attributes:
        f_msy: The fishing rate that gives the largest equilibrium yield, a year.
        b_msy: The equilibrium biomass at that rate.
        msy: The maximum sustainable yield, F_MSY × B_MSY, in biomass a year.
        b0: The equilibrium biomass without fishing.
        depletion: B_MSY / B0, written ζ in the lectures.
    """

    f_msy: Scalar
    b_msy: Scalar
    msy: Scalar
    b0: Scalar
    depletion: Scalar

    @classmethod
    def at(cls, f_msy: Scalar, depletion: Scalar, b0: Scalar) -> "ReferencePoints":
        """All five points from the three that are free. NaN if the stock cannot persist."""
        require_float64()
        f_msy, depletion, b0 = jnp.broadcast_arrays(1.0 * f_msy, 1.0 * depletion, 1.0 * b0)
        f_msy, depletion, b0 = (jnp.where(b0 < 0, jnp.nan, x) for x in (f_msy, depletion, b0))
        return cls(f_msy, depletion * b0, f_msy * depletion * b0, b0, depletion)


class Curve(eqx.Module):
    """Surplus production as a function of biomass: an immutable pytree of parameters.

    A family defines `growth_rate`, `reference_points` and the class method
    `from_reference_points`, which inverts it. A family with two parameters cannot
    choose its depletion, so its inverse takes only `f_msy` and `b0`.
    """

    def __check_init__(self) -> None:
        require_float64()

    @abstractmethod
    def growth_rate(self, biomass: Scalar) -> Array:
        """Production per unit of biomass, P(B) / B, for B > 0."""

    @abstractmethod
    def reference_points(self) -> ReferencePoints:
        """Where the curve peaks, and where it returns to zero."""

    def production(self, biomass: Scalar) -> Array:
        """Surplus production P(B), in biomass a year. B and the parameters broadcast."""
        require_float64()
        # Some growth rates are infinite in an empty sea, where production is still zero.
        empty = jnp.asarray(biomass) <= 0
        return jnp.where(empty, 0.0, biomass * self.growth_rate(jnp.where(empty, 1.0, biomass)))


def checked_target(
    family: str, depletion: Scalar = 0.5, lowest: Scalar = 0.0, **positive: Scalar
) -> Array:
    """Return `depletion` if `family` can reach it and every other argument is positive.

    Otherwise raise an error that states the reachable range. Under `jit` or `vmap` the
    values are not known, so an unreachable target gives NaN instead.

    Args:
        family: The name of the family, for the message.
        depletion: The B_MSY/B0 that is asked for.
        lowest: The bound that it must exceed.
        positive: Other values, by the names that a message should give them.
    """
    require_float64()
    valid = (jnp.asarray(depletion) > lowest) & (jnp.asarray(depletion) < 1)
    for name, value in positive.items():
        usable = jnp.isfinite(value) & (jnp.asarray(value) > 0)
        if not isinstance(usable, jax.core.Tracer) and not usable.all():
            raise InputError(
                f"{family}: {name} is {_first(value, ~usable):g}. Give a positive, finite number."
            )
        valid &= usable
    if not isinstance(valid, jax.core.Tracer) and not valid.all():
        raise InputError(
            f"{family} cannot put B_MSY/B0 at {_first(depletion, ~valid):g}. With these settings "
            f"it reaches only values between {_first(lowest, ~valid):.6g} and 1, ends excluded."
        )
    return jnp.where(valid, depletion, jnp.nan)


def checked_rate(family: str, f_msy: Scalar, **positive: Scalar) -> Array:
    """Return `f_msy`, checked as `checked_target` does, for a family with a fixed depletion."""
    return jnp.where(jnp.isnan(checked_target(family, f_msy=f_msy, **positive)), jnp.nan, f_msy)


def _first(values: Scalar, where: Array) -> float:
    """The first of the values at which `where` is true, for a message."""
    return float(np.broadcast_to(jax.lax.stop_gradient(values), where.shape)[where][0])
