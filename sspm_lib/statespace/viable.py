"""Whole paths for a stock without an index, drawn so that they last and meet the priors.

Such a posterior has two kinds of path: those that stay high, and those that balance low down
between recovery and collapse. A gradient seldom leads from one to the other. But the state is
one number, so a backward pass over a grid finds each state's chance of meeting all later priors
and limits. A forward pass then tilts each year's noise by that chance. The grid only shapes the
proposal, whose weight comes from the exact density.
"""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import ndtr, ndtri

from sspm_lib.model.beliefs import Beliefs, log_factor
from sspm_lib.model.density import evaluate, unpack
from sspm_lib.model.parameters import Numbers
from sspm_lib.model.problem import Problem
from sspm_lib.model.transition import floor

_GRID = np.linspace(np.log(0.005), np.log(1.6), 64)  # Of log(B / K).
# Gauss-Hermite quadrature over a year's noise.
_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(5)
_MIDDLES = np.linspace(-4.65, 4.65, 32)  # Of the cells of a standard normal. Two are open-ended.
_EDGES = np.r_[-9.0, (_MIDDLES[1:] + _MIDDLES[:-1]) / 2, 9.0]
_LOWEST_LOG_CHANCE = -200.0  # Relative to the best state's. It keeps every table finite.
_LARGEST_CATCH_EFFECT = 0.5  # A cap on the sd that the catch's error gives log B, once linearised.


def suits(problem: Problem) -> bool:
    """Whether B / K alone carries the past, and its noise is normal."""
    plain = not (len(problem.series.observed) or problem.underreporting or "rho" in problem.slots)
    return plain and problem.parameterisation == "guided"


def offer(problem: Problem, own: Array, noise: Array) -> tuple[Array, Array]:
    """Propose a path for some parameters, and weigh the proposal.

    Args:
        problem: The model, in its centred form.
        own: The parameters' coordinates.
        noise: Two uniform numbers and a standard normal for each year, shape (years, 3).

    Returns:
        The values that the position stands for, as from `density.evaluate`, and its log weight:
        the log density less that of the proposed path.
    """
    series = problem.series
    _, _, values, growth = unpack(problem, own)
    sigma_p = values["sigma_p"]
    catches = series.catch / values["K"]
    noisy = problem.parts(problem.moving)[1]  # Positive in the years whose state is drawn.
    catch_sds = jnp.zeros_like(catches) if series.catch_sd is None else series.catch_sd
    beliefs = problem.beliefs or Beliefs({}, {}, series.live)

    def expected(x: Array, catch: Array, catch_sd: Array) -> tuple[Array, Array]:
        """The next log(B / K) without noise, and the sd that the catch's error gives it."""
        left = floor(growth.left(jnp.exp(x), catch))
        return jnp.log(left), jnp.minimum(catch_sd * catch / left, _LARGEST_CATCH_EFFECT)

    def backward(later: Array, year: tuple[Beliefs, Array, Array, Array]) -> tuple[Array, Array]:
        """Each grid state's log chance of meeting this year's and all later priors and limits."""
        own_beliefs, catch, catch_sd, is_last = year
        mean, spread = expected(jnp.asarray(_GRID), catch, catch_sd)
        reached = mean + jnp.hypot(spread, sigma_p) * _NODES[:, None]
        ahead = jax.nn.logsumexp(_at(later, reached) + np.log(_WEIGHTS)[:, None], axis=0)
        own_beliefs = own_beliefs._replace(limits=beliefs.limits)
        states = jnp.asarray(_GRID[:, None])
        now = log_factor(own_beliefs, values, growth, states, catch, problem.falling_f_msy)
        chance = now + jnp.where(is_last, 0.0, ahead)
        chance = jnp.maximum(chance - chance.max(), _LOWEST_LOG_CHANCE)
        return chance, chance

    def forward(
        x: Array, year: tuple[Array, Array, Array, Array]
    ) -> tuple[Array, tuple[Array, Array, Array]]:
        """The next log(B / K), the catch's standardised error, and their log proposal density."""
        catch, catch_sd, later, (*uniform, across) = year
        mean, spread = expected(x, catch, catch_sd)
        sd = jnp.hypot(spread, sigma_p)
        # The two errors are rotated: `along` moves the state and is tilted, and `across` does not.
        along, log_tilt = _tilted(later, mean, sd, uniform)
        z = (sigma_p * along + spread * across) / sd
        error = (sigma_p * across - spread * along) / sd
        x = expected(x, catch * jnp.exp(catch_sd * error), catch_sd)[0] + sigma_p * z
        log_proposal = log_tilt - (z**2 + (catch_sd > 0) * error**2) / 2 - jnp.log(sigma_p)
        return x, (x, error, log_proposal)

    # The limits are the same in every year, so they are kept out of the scan.
    years = beliefs._replace(limits={}), catches, catch_sds, beliefs.fished == 0
    _, chances = lax.scan(backward, jnp.zeros(len(_GRID)), years, reverse=True)

    start_sd = jnp.where(noisy[0] > 0, problem.start_sd + problem.first_year_noise * sigma_p, 1.0)
    z, log_tilt = _tilted(chances[0], jnp.log(values["phi"]), start_sd, noise[0, :2])
    first = jnp.log(values["phi"]) + noisy[0] * start_sd * z
    steps = catches[:-1], catch_sds[:-1], chances[1:], noise[1:]
    path, errors, later_logs = lax.scan(forward, first, steps)[1]
    log_proposal = jnp.append(log_tilt - z**2 / 2 - jnp.log(start_sd), later_logs)

    catch_errors: list[Numbers] = [] if series.catch_sd is None else [errors, 0.0]
    position = jnp.where(problem.moving > 0, jnp.hstack([own, first, path, *catch_errors]), 0.0)
    log_density, found = evaluate(problem, position)
    return found, log_density - jnp.sum(jnp.where(noisy > 0, log_proposal, 0.0))


def _at(table: Array, x: Array) -> Array:
    """Interpolate linearly in a table on the grid. Its even spacing spares a search."""
    # Stopping just short of the last point leaves a point above.
    place = jnp.clip((x - _GRID[0]) / (_GRID[1] - _GRID[0]), 0, len(_GRID) - 1.001)
    below = place.astype(jnp.int32)
    low = table.at[below].get(mode="clip")
    high = table.at[below + 1].get(mode="clip")
    return low + (place - below) * (high - low)


def _tilted(
    chance: Array, mean: Array, sd: Array, uniform: Array | Sequence[Array]
) -> tuple[Array, Array]:
    """A standard normal z, tilted by the log `chance` of mean + sd z; and the log of its tilt.

    The first `uniform` number picks a cell of the normal, and the second a place within it.
    """
    edges = ndtr(_EDGES)
    logs = _at(chance, mean + sd * _MIDDLES)
    totals = jnp.cumsum(jnp.diff(edges) * jnp.exp(logs - logs.max()))
    cell = jnp.sum(totals[:-1] < uniform[0] * totals[-1])
    z = ndtri(edges[cell] + uniform[1] * jnp.diff(edges)[cell])
    return z, logs[cell] - logs.max() - jnp.log(totals[-1])
