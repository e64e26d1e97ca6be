"""The guided parameterisation: a map from standard normals to a path that follows the index.

A backward pass, the information form of a Kalman smoother, sums up what the observations from
year t onwards say about d, the path's deviation from a reference, as a factor
exp(h d − J d² / 2). A forward pass then draws each year from the product of that factor and the
process noise. The map only shapes the coordinates: the caller evaluates the exact density at
the path, and adds the Jacobian. So it may approximate, and neither loop takes a logarithm.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from sspm_lib.model.recurrence import along_years, recurrence
from sspm_lib.model.transition import Growth, floor, smooth_max


class Evidence(NamedTuple):
    """A Gaussian factor exp(h d − J d² / 2) for each year."""

    J: Array
    h: Array


def capped(reference: Array) -> Array:
    """A log reference held softly below 1.35 K, above which growth turns sharply negative."""
    return -smooth_max(-reference, -0.3, 0.2)


def linear(value: Array, year: Any, _: Any) -> Array:
    """The step of a linear `recurrence`, from each year's slope and offset."""
    return year[0] * value + year[1]


def look_ahead(
    growth: Growth, catch: Array, sigma_p: Array, before: Array, after: Array, seen: Evidence
) -> Evidence:
    """Carry evidence backwards, through steps linearised at the reference `before` and `after`."""
    # A step says log(B' + C) = log(B + P(B)). Each side is linearised at its own year's
    # reference, which needs no difference of biomass and catch, and so never meets the floor.
    # A corner in the curve would make its slope jump, and the whole map with it.
    factor, change = jax.jvp(
        lambda u: smooth_max(growth.factor(u, rounding=0.2), 0.3, 0.1), (before,), (before,)
    )
    lever, ratio = 1 + catch / after, before * factor / (after + catch)
    slope = (1 + change / factor) * lever
    offset = lever * 2 * (ratio - 1) / (ratio + 1)  # Nearly lever × log(ratio).

    def precision(later: Array, year: Any, variance: Array) -> Array:
        return year[0] + year[1] * later / (1 + variance * later)

    zero = jnp.zeros(())
    J = recurrence(precision, zero, (seen.J, slope**2), sigma_p**2, True)
    gain = slope / (1 + sigma_p**2 * J)
    own = seen.h - gain * J * offset
    h = recurrence(linear, zero, (gain, own), (), True)
    return Evidence(seen.J + gain * slope * J, own + gain * h)


def _drawn(expected: Array, reference: Array, shrink: Array, luck: Array) -> Array:
    """Padé's approximation to reference × (expected / reference) ** shrink × luck."""
    total, gap = expected + reference, shrink * (expected - reference)
    return reference * luck * (total + gap) / (total - gap)


def _step(expected: Array, year: Any, growth: Growth) -> Array:
    *pull, catch, least, share = year
    depletion = _drawn(expected, *pull)
    left, cushion = growth.left(depletion, catch), share * (depletion - catch)
    cushion = jnp.where(cushion > least, cushion, least)
    low = (left < cushion) & (cushion > 0)
    return floor(jnp.where(low, cushion**2 / jnp.where(low, 2 * cushion - left, 1.0), left))


def follow(
    growth: Growth,
    start: Array,
    years: tuple[Array, ...],
    ahead: Evidence,
    z: Array,
) -> tuple[Array, Array]:
    """The B / K that `z` stands for, and the share of each year's variance that is left.

    `years` holds the reference, the noise's sd, the catch and two cushions: a level, and a share
    of what the catch leaves. A stock that would fall below either is let down gently. Otherwise,
    in a long gap, a small change in an early z could send the whole path over a cliff: a catch
    that empties the sea, or an overshoot of K so far that negative growth does.
    """
    reference, sd, *limits = years
    shrink = 1 / (1 + sd**2 * ahead.J)
    pull = (reference, shrink, jnp.exp(sd**2 * shrink * ahead.h + sd * jnp.sqrt(shrink) * z))
    return _drawn(along_years(_step, start, (*pull, *limits), growth), *pull), shrink
