"""One stock's experiment, in pure JAX: fish the truth, and then fit the assumed model."""

from functools import partial
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from sspm_lib.bias.family import Family
from sspm_lib.bias.search import LEAST_CURVATURE, Errors, Optimum, minimise, total
from sspm_lib.production import Curve, ReferencePoints, integrate
from sspm_lib.production.curve import Scalar
from sspm_lib.production.delay import Delayed

# Truths can be stiff near B0, and each is solved only once, so they get finer steps.
_TRUTH_STEP_FACTOR = 8


class Setting(eqx.Module):
    """What every stock of a study shares.

    A convention for fishing is held as a weight for each of `CONVENTIONS`, of which one is 1 and
    the others 0, so that one compiled program serves them all.

    Attributes:
        rows: The times in a year at which fishing and biomass are held.
        history: The fishing at each of those times, shape ((years − 1) × rows + 1,).
        driven_by: The convention in which `history` is stated, shape (3,).
        known: The convention in which the fitted model is told of the fishing, shape (3,).
        observed: True for each year that has an index value, shape (years,).
        initial: The first biomass, as a share of B0.
        fit_q: Whether catchability is estimated.
        log_f_range: The lowest and highest log F_MSY to search, shape (2,).
    """

    rows: int = eqx.field(static=True)
    history: Array | np.ndarray
    driven_by: Array | np.ndarray
    known: Array | np.ndarray
    observed: Array | np.ndarray
    initial: Scalar
    fit_q: Scalar
    log_f_range: np.ndarray


class Fished(NamedTuple):
    """A true stock, with its biomass, fishing rate and catch at `rows` times a year."""

    points: ReferencePoints
    biomass: Array
    rate: Array
    catch: Array
    stiff: Array


class Fitted(NamedTuple):
    """The assumed model at its best fit, with its biomass at the start of each year."""

    optimum: Optimum
    curve: Curve
    points: ReferencePoints
    biomass: Array
    stiff: Array


def fish(truth: Curve, setting: Setting) -> Fished:
    """Run one true stock through the study's fishing history, without process error."""
    points = truth.reference_points()
    relative, absolute, by_catch = setting.driven_by
    rate = (relative * points.f_msy + absolute) * setting.history
    catch = by_catch * setting.history
    solve = partial(integrate, steps=_TRUTH_STEP_FACTOR * setting.rows, rows=setting.rows)
    biomass = solve(truth, setting.initial * points.b0, rate=rate, catch=catch)
    rate_of_catch = jnp.where(biomass > 0, catch / biomass, 0.0)
    stiff = _is_stiff(truth, points.b0, biomass, rate, _TRUTH_STEP_FACTOR * setting.rows)
    return Fished(points, biomass, rate + rate_of_catch, catch + rate * biomass, stiff)


def fit(item: tuple[Family, Fished, Array], setting: Setting) -> Fitted:
    """Fit the assumed family to one stock by least squares on the log index.

    Args:
        item: The assumed family, the fished truth, and the log of the index over the true q,
            shape (years,).
        setting: What the study's stocks share.
    """
    family, true, log_index = item
    relative, absolute, by_catch = setting.known
    observed = setting.observed[:, None]
    solve = partial(integrate, steps=setting.rows, rows=setting.rows)
    target = log_index[:, None] - jnp.log(true.points.b0)

    def rate(log_f: Array) -> Array:
        return true.rate[:, None] * (relative * jnp.exp(log_f) / true.points.f_msy + absolute)

    def log_biomass(log_f: Array, curve: Curve, log_b0: Array) -> Array:
        # Every family keeps its shape when biomass is rescaled, so we solve for B / B0.
        share = by_catch * jnp.exp(-log_b0) / true.points.b0
        path = solve(curve, setting.initial, rate=rate(log_f), catch=true.catch[:, None] * share)
        return log_b0 + jnp.log(path[:: setting.rows])

    def residuals(log_f: Array) -> Errors:
        curve = family.curve(jnp.exp(log_f), 1.0)

        def at(log_b0: Array, free_q: Array) -> Array:
            error = jnp.where(observed, log_biomass(log_f, curve, log_b0) - target, 0.0)
            # Until it is freed, q cancels B0, so that we match the stock's depletion.
            offset = jnp.where(free_q, total(error) / observed.sum(), log_b0)
            return error - setting.fit_q * observed * offset

        return at

    low, high = setting.log_f_range
    best = minimise(residuals, low, high, by_catch > 0, setting.fit_q)
    f_msy = jnp.where(jnp.isfinite(best.squares), jnp.exp(best.log_f), jnp.nan)
    # Unless it is told the catch or q, the model has nothing to set its scale by.
    b0 = jnp.where(
        best.b0_curvature > LEAST_CURVATURE, true.points.b0 * jnp.exp(best.log_b0), jnp.nan
    )
    b0 = jnp.where(jnp.isnan(f_msy), jnp.nan, b0)
    unit = family.curve(f_msy, 1.0)
    path = log_biomass(best.log_f[None], unit, best.log_b0[None])[:, 0]
    points = ReferencePoints.at(f_msy, unit.reference_points().depletion, b0)
    depletion = jnp.exp(path - best.log_b0)
    yearly_rate = rate(best.log_f)[:: setting.rows, 0]
    stiff = _is_stiff(unit, 1.0, depletion, yearly_rate, setting.rows)
    return Fitted(best, family.curve(f_msy, b0), points, b0 * depletion, stiff)


def _is_stiff(curve: Curve, b0: Scalar, biomass: Array, rate: Array, steps: int) -> Array:
    """Whether a path anywhere relaxes at over twice `steps`. The solver fails at 2.78 times."""
    if isinstance(curve, Delayed):
        return jnp.any(curve.kappa + curve.M + jnp.nan_to_num(rate) > 2 * steps)
    # The power form has an infinite slope at B0, which does no harm so close to it.
    at = jnp.where(jnp.abs(biomass / b0 - 1) < 1e-3, 0.999 * b0, biomass)
    slope = jax.jvp(curve.production, (at,), (jnp.ones_like(at),))[1]
    return jnp.any(rate - slope > 2 * steps)


def depletion_at(item: tuple[Family, Array]) -> Array:
    """The B_MSY/B0 that a fitted family is bound to at a given F_MSY."""
    family, f_msy = item
    return family.curve(f_msy, 1.0).reference_points().depletion


@jax.jit
def production_and_jacobian(family: Family, at: Array, biomass: Array) -> tuple[Array, Array]:
    """A fitted family's production, and its derivatives in `at`: log F_MSY and log B0."""

    def production(at: Array) -> Array:
        return family.curve(*jnp.exp(at)).production(biomass)

    return production(at), jax.jacfwd(production)(at)
