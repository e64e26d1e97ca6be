"""Least squares over log F_MSY and log B0, by profiling: a global scan, and then zooms.

When the catch is known, the best fit can lie on a ridge beside collapse that is far too
thin for a grid or for a joint descent. But at a fixed F_MSY a larger stock is always
further from collapse, so a bracketed search in B0 finds the ridge however thin it is.
That leaves a smooth curve in F_MSY alone, which we scan whole and then magnify.

A free q adds valleys in B0 away from the ridge. So we first match the stock's depletion,
which always rises with B0, and free q only from there.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

# Residuals, of shape (years, LANES), as a function of log B0 and of whether q is free.
Errors = Callable[[Array, Array], Array]

# The values of F_MSY that are tried side by side. Each is called a lane.
LANES = 32
# B0 is sought within a factor of 100 of the truth, which is 1 here.
LOG_B0_LIMIT = 4.6
# After the scan come so many zooms, each of which divides the lanes' spacing by the magnification.
_ZOOMS = 3
_MAGNIFICATION = 8
# The search in log B0 ends after this many steps, in a bracket this narrow, or this near a limit.
_MOST_STEPS = 100
_NARROWEST_BRACKET = 1e-14
_NEAR_LIMIT = 1e-3
# A Gauss-Newton step is taken only if it is shorter than this share of the one before.
_STEP_SHRINKAGE = 0.7
# Below this curvature in log B0, the sum of squares says nothing of B0.
LEAST_CURVATURE = 1e-20
# Tolerances on the fall in the sum of squares that another step predicts: the looser pair
# counts a point as converged, and the tighter pair ends the search.
_CONVERGED_RTOL, _CONVERGED_ATOL = 1e-6, 1e-10
_STOP_RTOL, _STOP_ATOL = 1e-13, 1e-26


class Optimum(NamedTuple):
    """The least sum of squares S, where it lies, and the shape of S around it.

    Attributes:
        log_f: The best log F_MSY.
        log_b0: The log of the best B0 over the true one.
        squares: S there.
        profile_curvature: S″/2 in log F_MSY, with B0 at its best for each F_MSY.
        b0_curvature: S″/2 in log B0 at a fixed F_MSY, by the Gauss-Newton approximation.
        profile_slope: d log B0 / d log F_MSY along the profile.
        converged: Whether the search in B0 found a stationary point, and not the brink of
            collapse or a bound.
    """

    log_f: Array
    log_b0: Array
    squares: Array
    profile_curvature: Array
    b0_curvature: Array
    profile_slope: Array
    converged: Array


class _Lanes(NamedTuple):
    """A point in each lane. The fields are those of `Optimum`, each of shape (LANES,)."""

    log_b0: Array
    squares: Array
    b0_curvature: Array
    converged: Array


class _Bracket(NamedTuple):
    """The state of the search in log B0: the best point so far, and the next one to try."""

    best: _Lanes
    trial: Array
    low: Array
    high: Array
    last_step: Array
    done: Array


class _Grid(NamedTuple):
    """The lanes' next values of log F_MSY, and the optimum so far in each of two valleys."""

    log_f: Array
    start_log_b0: Array
    spacing: Array
    optima: Optimum


def total(terms: Array) -> Array:
    """The sum over years, as a loop: XLA hands a long sum to a library that it cannot fuse."""
    return jax.lax.scan(lambda so_far, term: (so_far + term, None), terms[0], terms[1:])[0]


def _profile(errors: Errors, free_q: Array, start: Array, can_rescue: Array) -> _Lanes:
    """The best log B0 in each lane, by Gauss-Newton steps that fall back on bisection."""

    def unfinished(counted: tuple[Array, _Bracket]) -> Array:
        steps, state = counted
        return (steps < _MOST_STEPS) & ~state.done.all()

    def improve(counted: tuple[Array, _Bracket]) -> tuple[Array, _Bracket]:
        steps, (best, trial, low, high, last_step, done) = counted
        r, dr = jax.jvp(lambda x: errors(x, free_q), (trial,), (jnp.ones_like(trial),))
        squares, gradient, curvature = total(jnp.stack([r * r, r * dr, dr * dr], 1))
        alive = jnp.isfinite(squares + curvature)
        predicted_fall = jnp.where(curvature > LEAST_CURVATURE, gradient**2 / curvature, 0.0)
        converged = predicted_fall <= _CONVERGED_RTOL * squares + _CONVERGED_ATOL
        here = _Lanes(trial, squares, curvature, converged)
        better = alive & ~done & (squares <= best.squares)
        best = jax.tree.map(lambda new, old: jnp.where(better, new, old), here, best)

        too_small = ~alive | jnp.where(free_q & ~better, trial < best.log_b0, gradient < 0)
        low = jnp.where(too_small, trial, low)
        high = jnp.where(too_small, high, trial)
        newton = trial - gradient / curvature
        trusted = alive & (newton > low) & (newton < high)
        trusted &= jnp.abs(newton - trial) < _STEP_SHRINKAGE * last_step
        next_trial = jnp.where(trusted, newton, (low + high) / 2)

        done |= jnp.where(alive, predicted_fall <= _STOP_RTOL * squares + _STOP_ATOL, ~can_rescue)
        closed = high - low < _NARROWEST_BRACKET
        at_limit = LOG_B0_LIMIT - jnp.abs(trial) < _NEAR_LIMIT
        done |= closed | (at_limit & ~trusted)
        last_step = jnp.where(trusted, jnp.abs(next_trial - trial), jnp.inf)
        return steps + 1, _Bracket(best, next_trial, low, high, last_step, done)

    limit = jnp.full(LANES, LOG_B0_LIMIT)
    infinite = jnp.full(LANES, jnp.inf)
    false = jnp.full(LANES, False)
    start = jnp.clip(start, -0.99 * limit, 0.99 * limit)
    untried = _Lanes(start, infinite, infinite, false)
    first = _Bracket(untried, start, -limit, limit, infinite, false)
    _, last = jax.lax.while_loop(unfinished, improve, (jnp.asarray(0), first))
    return last.best


def minimise(
    residuals: Callable[[Array], Errors], low: Array, high: Array, can_rescue: Array, fit_q: Array
) -> Optimum:
    """The global optimum of the sum of squared residuals, over log F_MSY and log B0.

    The scan's two deepest valleys are both magnified, with half of the lanes each, since the
    shallower can win when seen closely.

    Args:
        residuals: Gives the `Errors` for a log F_MSY in each lane, shape (LANES,).
        low, high: The bounds on log F_MSY.
        can_rescue: Whether a larger B0 can save a stock that collapses.
        fit_q: Whether q is estimated, which takes a second search in B0.
    """
    lane = jnp.arange(LANES)
    half = LANES // 2
    offset = lane % half - half // 2

    def zoom(stage: Array, grid: _Grid) -> _Grid:
        log_f, start, spacing, _ = grid
        errors = residuals(log_f)
        zero = jnp.zeros(LANES)
        found = jax.lax.fori_loop(
            0,
            1 + fit_q,
            lambda turn, last: _profile(errors, turn > 0, last.log_b0, can_rescue),
            _Lanes(start, zero, zero, zero > 0),
        )
        squares = jnp.where((log_f >= low - 1e-9) & (log_f <= high + 1e-9), found.squares, jnp.inf)

        # The best two lanes: in the scan, the deepest valleys, and later the lowest of each half.
        padded = jnp.pad(squares, 1, constant_values=jnp.inf)
        valleys = jnp.where((squares <= padded[:-2]) & (squares <= padded[2:]), squares, jnp.inf)
        deepest = valleys.argmin()
        others = jnp.where(lane == deepest, jnp.inf, valleys)
        second = jnp.where(jnp.isfinite(others.min()), others.argmin(), deepest)
        halves = squares.reshape(2, half)[:, 1:-1].argmin(1) + jnp.array([1, half + 1])
        best = jnp.where(stage == 0, jnp.stack([deepest, second]), halves)

        # A parabola through each and its neighbours gives the curvature, and the next centre.
        left, middle, right = (padded[best + i] for i in range(3))
        second_difference = left - 2 * middle + right
        inside = jnp.isfinite(second_difference) & (second_difference > 0)
        shift = jnp.where(inside, jnp.clip((left - right) / (2 * second_difference), -1, 1), 0.0)
        b0_right, b0_left = (found.log_b0[jnp.clip(best + i, 0, LANES - 1)] for i in (1, -1))
        slope = jnp.where(inside, (b0_right - b0_left) / (2 * spacing), 0.0)
        optima = Optimum(
            log_f=log_f[best],
            log_b0=found.log_b0[best],
            squares=middle,
            profile_curvature=second_difference / (2 * spacing**2),
            b0_curvature=found.b0_curvature[best],
            profile_slope=slope,
            converged=found.converged[best],
        )
        move = spacing * (shift.repeat(half) + offset / _MAGNIFICATION)
        start = optima.log_b0.repeat(half) + slope.repeat(half) * move
        return _Grid(optima.log_f.repeat(half) + move, start, spacing / _MAGNIFICATION, optima)

    spacing = (high - low) / (LANES - 1)
    blank = Optimum(*[jnp.zeros(2)] * 6, jnp.zeros(2, bool))  # type: ignore[call-arg]
    scan = _Grid(low + spacing * lane, jnp.zeros(LANES), spacing, blank)
    optima = jax.lax.fori_loop(0, _ZOOMS + 1, zoom, scan).optima
    return jax.tree.map(lambda x: x[optima.squares.argmin()], optima)
