"""The guided parameterisation: a map from standard normals to a path that follows the index.

A backward pass, the information form of a Kalman smoother, sums up what the observations from
year t onwards say about d, the deviation of log(B / K) from a reference path, as a factor
exp(h d − J d² / 2). A forward pass then draws each year from the product of that factor and the
process noise. If the dynamics expect the deviation m, and the process error has sd σ, that is

    d = shrink × (m + σ² h) + σ √shrink × z,     shrink = 1 / (1 + σ² J)

The map only shapes the coordinates: the caller evaluates the exact density at the path, and adds
the Jacobian. So it may approximate, and neither loop takes a logarithm. For the same reason, the
constants here affect how well chains mix, and never the posterior. Series have shape (N,).
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from sspm_lib.model.recurrence import along_years, recurrence
from sspm_lib.model.transition import Growth, floor, smooth_max

_HIGHEST_LOG_REFERENCE = 0.3  # 1.35 K, above which growth turns sharply negative.
_LEAST_GROWTH_FACTOR = 0.3  # The linearisation divides by (B + P(B)) / B, so it must stay positive.
_HIGHEST_R = 1.6  # Safely below 2, past which the yearly dynamics oscillate and then turn chaotic.
_SMALL_SIGMA_P = 0.01  # The process noise at which the steps are softened by half.
_CUSHION_LEVEL = 0.65  # Of next year's reference, when the catch is heavy.
_HEAVY_CATCH = 0.1  # The catch, over next year's reference, at which that level is halved.
_CUSHION_SHARE = 0.8  # Of what the catch leaves.


class Information(NamedTuple):
    """A Gaussian factor exp(h d − J d² / 2) for each year: J is a precision, and h / J a mean."""

    J: Array
    h: Array


class Years(NamedTuple):
    """What the forward pass needs of each year."""

    reference: Array  # B / K.
    sd: Array  # Of the process error.
    catch: Array  # Over K.
    cushion_level: Array  # See `cushions`.
    cushion_share: Array


class _Pull(NamedTuple):
    """How a year's B / K follows from what the dynamics expect: see `_drawn`."""

    reference: Array
    shrink: Array
    factor: Array  # exp(σ² shrink × h + σ √shrink × z)


def capped(log_reference: Array) -> Array:
    """A reference for log(B / K), held softly below its highest value."""
    return -smooth_max(-log_reference, -_HIGHEST_LOG_REFERENCE, width=0.2)


def softness(sigma_p: Array) -> Array:
    """How far the forward pass may depart from the true dynamics, from 0 to 1.

    With almost no process noise, the path has no room to stray from them.
    """
    return sigma_p / (sigma_p + _SMALL_SIGMA_P)


def without_chaos(growth: Growth, softness: Array) -> Growth:
    """The curve with r capped smoothly, since a map that followed chaos would be chaotic too."""

    def reduction(r: Array) -> Array:
        return (1 + softness * (r / _HIGHEST_R) ** 8) ** -0.125

    if growth.productivity is None:
        return growth._replace(r=growth.r * reduction(growth.r))
    return growth.scaled(reduction(growth.r * growth.productivity))


def cushions(softness: Array, catch: Array, next_reference: Array) -> tuple[Array, Array]:
    """A level of B / K, and a share of what the catch leaves, below which a step falls gently.

    Otherwise, in a long gap, a small change in an early z could make the whole path collapse:
    by a catch that takes the whole stock, or an overshoot of K so far that negative growth does.
    """
    heaviness = catch / (catch + _HEAVY_CATCH * next_reference)
    return _CUSHION_LEVEL * softness * heaviness * next_reference, _CUSHION_SHARE * softness


def linear(value: Array, year: tuple[Array, Array], _: object) -> Array:
    """The step of a linear `recurrence`, from each year's slope and offset."""
    slope, offset = year
    return slope * value + offset


def look_ahead(
    growth: Growth,
    catch: Array,
    sigma_p: Array,
    reference: Array,
    next_reference: Array,
    each_year: Information,
) -> Information:
    """The backward pass: the information about each year from that year and all later ones.

    Args:
        growth: The production curve.
        catch: The catch over K.
        sigma_p: The sd of the process error.
        reference: The B / K at which each year's step is linearised.
        next_reference: That of the year after.
        each_year: The information from each year's own observations.
    """

    def growth_factor(depletion: Array) -> Array:
        # A corner in the curve would make its slope jump, and the whole map with it.
        return smooth_max(growth.factor(depletion, rounding=0.2), _LEAST_GROWTH_FACTOR, width=0.1)

    # A step says log(B' + C) = log(B + P(B)). Each side is linearised at its own year's
    # reference, which needs no difference of biomass and catch, and so never meets the floor.
    # The result is d' = slope × d + offset.
    factor, change = jax.jvp(growth_factor, (reference,), (reference,))
    leverage = 1 + catch / next_reference
    ratio = reference * factor / (next_reference + catch)
    slope = (1 + change / factor) * leverage
    offset = leverage * 2 * (ratio - 1) / (ratio + 1)  # Nearly leverage × log(ratio).

    def precision(next_J: Array, year: tuple[Array, Array], variance: Array) -> Array:
        own_J, squared_slope = year
        return own_J + squared_slope * next_J / (1 + variance * next_J)

    zero = jnp.zeros(())
    next_J = recurrence(precision, zero, (each_year.J, slope**2), sigma_p**2, reverse=True)
    gain = slope / (1 + sigma_p**2 * next_J)
    own_h = each_year.h - gain * next_J * offset
    next_h = recurrence(linear, zero, (gain, own_h), (), reverse=True)
    return Information(each_year.J + gain * slope * next_J, own_h + gain * next_h)


def follow(
    growth: Growth, start: Array, years: Years, ahead: Information, z: Array
) -> tuple[Array, Array]:
    """The forward pass.

    Args:
        growth: The production curve.
        start: The first year's B / K before its process error.
        years: The reference, the sd, the catch and the cushions.
        ahead: The result of `look_ahead`.
        z: The path's coordinates.

    Returns:
        The B / K for which `z` stands, and `shrink`: the share of each year's process variance
        that is left once the data are known.
    """
    reference, sd, catch, cushion_level, cushion_share = years
    shrink = 1 / (1 + sd**2 * ahead.J)
    factor = jnp.exp(sd**2 * shrink * ahead.h + sd * jnp.sqrt(shrink) * z)
    pull = _Pull(reference, shrink, factor)
    expected = along_years(_step, start, (pull, catch, cushion_level, cushion_share), growth)
    return _drawn(expected, pull), shrink


def _drawn(expected: Array, pull: _Pull) -> Array:
    """Padé's approximation to reference × (expected / reference) ** shrink × factor."""
    total = expected + pull.reference
    gap = pull.shrink * (expected - pull.reference)
    return pull.reference * pull.factor * (total + gap) / (total - gap)


def _step(expected: Array, year: tuple[_Pull, Array, Array, Array], growth: Growth) -> Array:
    """From this year's expected B / K to next year's."""
    pull, catch, cushion_level, cushion_share = year
    depletion = _drawn(expected, pull)
    left = growth.left(depletion, catch)
    cushion = cushion_share * (depletion - catch)
    cushion = jnp.where(cushion > cushion_level, cushion, cushion_level)
    # Below the cushion a hyperbola takes over, which joins with the same slope and stays positive.
    below = (left < cushion) & (cushion > 0)
    cushioned = cushion**2 / jnp.where(below, 2 * cushion - left, 1.0)
    return floor(jnp.where(below, cushioned, left))
