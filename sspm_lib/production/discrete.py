"""Dynamics in yearly steps: the stock grows, and then the catch is removed."""

import jax
import jax.numpy as jnp
from jax import Array

from sspm_lib.errors import InputError
from sspm_lib.production.curve import Curve, Scalar


def step(curve: Curve, biomass: Scalar, catch: Scalar) -> Array:
    """Next year's biomass, B + P(B) − C, or zero if the catch takes everything."""
    return jnp.maximum(biomass + curve.production(biomass) - catch, 0.0)


@jax.jit
def simulate(curve: Curve, initial: Scalar, catch: Scalar) -> Array:
    """Apply `step` year after year, without process error.

    Args:
        curve: The production curve.
        initial: Biomass at the start of the first year.
        catch: The catch of each year, in the unit of biomass, shape (T, ...).

    Returns:
        Biomass at the start of each year and after the last, shape (T + 1, ...). Further axes of
        `catch` broadcast with `initial` and with the curve's parameters.
    """
    catch = jnp.asarray(catch, dtype=float)
    if catch.ndim == 0 or len(catch) == 0:
        raise InputError("Give `catch` as an array with one row for each year.")
    first = initial + jnp.zeros_like(step(curve, initial, catch[0]))

    def advance(biomass: Array, removed: Array) -> tuple[Array, Array]:
        return step(curve, biomass, removed), biomass

    last, path = jax.lax.scan(advance, first, catch)
    return jnp.concatenate([path, last[None]])
