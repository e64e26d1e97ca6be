"""Removable singularities and a bracketed root, all safe under `jit`, `vmap` and `grad`."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array

from sspm_lib.production.curve import Scalar

# Inside this distance of zero, six terms of a series are exact to rounding.
_SERIES_RADIUS = 2e-3
# Each halves the bracket, so these leave 2^−64 of its width.
_BISECTIONS = 64


def exprel(x: Scalar) -> Array:
    """(exp(x) − 1) / x, which is 1 at x = 0."""
    near = jnp.abs(x) < _SERIES_RADIUS
    far = jnp.where(near, 1.0, x)
    series = 1 + x * (1 / 2 + x * (1 / 6 + x * (1 / 24 + x * (1 / 120 + x / 720))))
    return jnp.where(near, series, jnp.expm1(far) / far)


def logrel(x: Scalar) -> Array:
    """log(1 + x) / x, which is 1 at x = 0."""
    near = jnp.abs(x) < _SERIES_RADIUS
    far = jnp.where(near, 1.0, x)
    series = 1 - x * (1 / 2 - x * (1 / 3 - x * (1 / 4 - x * (1 / 5 - x / 6))))
    return jnp.where(near, series, jnp.log1p(far) / far)


def increasing_root(f: Callable[[Array], Array], low: Scalar, high: Scalar) -> Array:
    """The zero of an increasing, elementwise `f` between `low` and `high`; NaN if `f` is.

    Bisection takes the same number of steps for every element of a batch. Derivatives
    come from the implicit function theorem, not from those steps.
    """
    middle = (jnp.asarray(low) + high) / 2
    shape = jax.eval_shape(f, middle).shape
    bracket = jax.lax.stop_gradient(tuple(jnp.broadcast_to(1.0 * x, shape) for x in (low, high)))

    def bisect(f: Callable[[Array], Array], _: Array) -> Array:
        def halve(_: int, ends: tuple[Array, Array]) -> tuple[Array, Array]:
            left, right = ends
            middle = (left + right) / 2
            below = f(middle) < 0
            return jnp.where(below, middle, left), jnp.where(below, right, middle)

        left, right = jax.lax.fori_loop(0, _BISECTIONS, halve, bracket)
        root = (left + right) / 2
        return jnp.where(jnp.isnan(f(root)), jnp.nan, root)

    def solve_linear(linear: Callable[[Array], Array], y: Array) -> Array:
        return y / linear(jnp.ones_like(y))

    return jax.lax.custom_root(f, bracket[0], bisect, solve_linear)
