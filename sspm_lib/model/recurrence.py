"""A scan over one number a year, whose derivative is worked out for all years at once."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from sspm_lib.model.transition import Growth


@partial(jax.custom_jvp, nondiff_argnums=(0, 4))
def recurrence(
    step: Callable[..., Array], first: Array, years: Any, shared: Any, reverse: bool = False
) -> Array:
    """The value that enters each year, if `step(value, year, shared)` makes the next one.

    `step` must work elementwise. What the last year makes is dropped.
    """
    advance = lambda value, year: (step(value, year, shared), value)  # noqa: E731
    return lax.scan(advance, first, years, reverse=reverse)[1]


def along_years(step: Callable[..., Array], first: Array, years: Any, growth: Growth) -> Array:
    """The `recurrence` of `step(value, year, growth)`, in which each year has its own curve."""

    def in_year(value: Array, year: Any, lasting: Growth) -> Array:
        inputs, conditions = year
        return step(value, inputs, lasting._replace(year=conditions))

    return recurrence(in_year, first, (years, growth.year), growth._replace(year=None))


@recurrence.defjvp
def _tangent(step: Callable[..., Array], reverse: bool, primals: Any, tangents: Any) -> Any:
    # Only a multiply-add is left in the loop. Differentiating the scan itself would store and
    # replay every intermediate number, one year at a time.
    first, *inputs = primals
    values = recurrence(step, first, *inputs, reverse)
    slopes = jax.jvp(lambda value: step(value, *inputs), (values,), (jnp.ones_like(values),))[1]
    pushes = jax.jvp(partial(step, values), inputs, list(tangents[1:]))[1]

    def changes(start: Array, pushes: Array) -> Array:
        advance = lambda change, year: (year[0] * change + year[1], change)  # noqa: E731
        return lax.scan(advance, start, (slopes, pushes), reverse=reverse)[1]

    # This map is linear, and so its own derivative. JAX 0.7 can transpose a scan only in that form.
    return values, jax.jvp(changes, (first, values), (tangents[0], pushes))[1]
