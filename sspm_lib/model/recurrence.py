"""A scan over one number a year, whose derivative is worked out for all years at once."""

from collections.abc import Callable
from functools import partial
from typing import Any, TypeAlias

import jax
import jax.numpy as jnp
from jax import Array, lax

from sspm_lib.model.transition import Growth

Tree: TypeAlias = Any
"""An array, or any nest of tuples and dictionaries of arrays."""


@partial(jax.custom_jvp, nondiff_argnums=(0, 4))
def recurrence(
    step: Callable[..., Array], first: Array, years: Tree, shared: Tree, reverse: bool = False
) -> Array:
    """The value that enters each year, if `step(value, year, shared)` makes the next one.

    Args:
        step: It must work elementwise, so that it can also take all years at once.
        first: The value that enters the first year. What the last year makes is dropped.
        years: Arrays with shape (N,), of which each step sees one element.
        shared: Arrays that every step sees whole.
        reverse: Whether to go from the last year to the first.
    """

    def advance(value: Array, year: Tree) -> tuple[Array, Array]:
        return step(value, year, shared), value

    return lax.scan(advance, first, years, reverse=reverse)[1]


def along_years(step: Callable[..., Array], first: Array, years: Tree, growth: Growth) -> Array:
    """The `recurrence` of `step(value, year, growth)`, in which each year has its own curve."""

    def in_year(value: Array, year: Tree, lasting: Growth) -> Array:
        inputs, conditions = year
        return step(value, inputs, lasting._replace(year=conditions))

    return recurrence(in_year, first, (years, growth.year), growth._replace(year=None))


@recurrence.defjvp
def _tangent(
    step: Callable[..., Array], reverse: bool, primals: Tree, tangents: Tree
) -> tuple[Array, Array]:
    # Only a multiply-add is left in the loop. Differentiating the scan itself would store and
    # replay every intermediate number, one year at a time.
    first, *inputs = primals
    values = recurrence(step, first, *inputs, reverse)
    # A change in one value passes to the next by its slope. A change in the inputs adds a push.
    slopes = jax.jvp(lambda value: step(value, *inputs), (values,), (jnp.ones_like(values),))[1]
    pushes = jax.jvp(partial(step, values), inputs, list(tangents[1:]))[1]

    def changes(start: Array, pushes: Array) -> Array:
        def advance(change: Array, year: tuple[Array, Array]) -> tuple[Array, Array]:
            slope, push = year
            return slope * change + push, change

        return lax.scan(advance, start, (slopes, pushes), reverse=reverse)[1]

    # This map is linear, and so its own derivative. JAX 0.7 can transpose a scan only in that form.
    return values, jax.jvp(changes, (first, values), (tangents[0], pushes))[1]
