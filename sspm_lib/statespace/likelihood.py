"""Maximum likelihood for the observation-error model: the state-space model with σp = 0.

The parameters are the logarithms of r, K / largest catch, φ, γ and each index's σo. The search
profiles q out. The Hessian takes it in again, so that q gets an interval too.
"""

from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from scipy.special import ndtri

from sspm_lib.data import Stock
from sspm_lib.errors import InputError, check_count
from sspm_lib.model import observation
from sspm_lib.model.parameters import Numbers
from sspm_lib.model.priors import Priors
from sspm_lib.model.problem import prepare
from sspm_lib.model.series import Series
from sspm_lib.model.transition import FLOOR, Growth, reference_points, step
from sspm_lib.runtime import on_cpu

if TYPE_CHECKING:
    import pandas as pd

_WIDEST = 5.0  # A log standard error past this means that the likelihood has no peak to speak of.
_SAME_PEAK = 1e-4  # A start agrees with the best if its −log L is within this.
_CONVERGED = 1e-6  # The largest squared distance to the peak, in standard errors.


class _Peak(NamedTuple):
    """The best point. Derivatives are by the parameters and then each index's level."""

    logs: Numbers  # Of r, K, φ, γ, each σo, each q, MSY and the last depletion, in scaled units.
    jacobian: Numbers  # Of `logs`.
    gradient: Numbers  # Of −log L.
    hessian: Numbers
    path: Numbers  # log(B / K) in each year.


@dataclass(frozen=True, eq=False, repr=False)
class MaximumLikelihood:
    """The best fit that any start reached.

    Attributes:
        estimates: The `estimate` of each free parameter, of MSY and of the last catch year's
            depletion. `lower` and `upper` bound a 90% interval from the Hessian, symmetric in
            the logarithm. They are NaN unless the fit converged.
        negative_log_likelihood: Of the log indices, constants included.
        biomass: The fitted path, over `stock.biomass_years`.
        starts: Where each search began and ended, best first.
        status: "converged"; "flat" if some direction leaves the likelihood nearly unchanged;
            "collapsed" if the path meets the floor; or "stalled" short of a peak, as at the
            limit of r = 2.
    """

    stock: Stock
    estimates: "pd.DataFrame"
    negative_log_likelihood: float
    biomass: np.ndarray
    starts: "pd.DataFrame"
    status: str

    def __repr__(self) -> str:
        best = self.negative_log_likelihood
        agreeing = (self.starts["negative_log_likelihood"] < best + _SAME_PEAK).sum()
        return (
            f"Maximum likelihood for {self.stock.name!r}: {self.status}, −log L = {best:.4f}, "
            f"reached from {agreeing} of {len(self.starts)} starts."
        )


@on_cpu()
def maximum_likelihood(
    stock: Stock,
    *,
    shape: str | float = "schaefer",
    phi: str | float = 1.0,
    starts: int = 16,
    seed: int = 0,
) -> MaximumLikelihood:
    """Fit deterministic dynamics to the indices, by BFGS from several starts at once.

    Args:
        stock: The catch and the indices.
        shape: "schaefer", "fox", "free" or a fixed γ.
        phi: The first year's biomass over K, or "free".
        starts: Searches, from values of r between 0.05 and 1 and stocks that survive the catch.
        seed: Of those starts.

    Returns:
        The best fit. A search that fails raises no error: see its `status`.
    """
    import pandas as pd

    check_count("starts", starts, 1)
    check_count("seed", seed, 0)
    free_phi = isinstance(phi, str) and phi == "free"
    given = Priors(phi=1.0 if free_phi else phi).with_shape(shape)
    free_shape = shape == "free"
    if not (isinstance(given.phi, float) and (free_shape or isinstance(given.gamma, float))):
        raise InputError(
            'Maximum likelihood takes no prior. Give phi and shape a number or "free".'
        )
    if isinstance(stock, Stock) and stock.covariates:
        raise InputError("Maximum likelihood takes no covariates. Leave them out, or use fit.")
    series = prepare(stock, given).series
    count = len(stock.indices)
    # Of r, K, φ and γ, then each σo and each level.
    free = np.array([True, True, free_phi, free_shape] + [True] * 2 * count)
    if min(stock.observations.values(), default=0) < 2 or series.observed.sum() <= free.sum():
        raise InputError(
            f"Stock {stock.name!r} has too few index values for {free.sum()} parameters. Give "
            "more values than parameters and two or more for each index, or use fit with priors."
        )

    random = np.random.default_rng(seed)
    unit = stock.catch.max()
    first = np.tile(np.log([1, 1, given.phi, 2 if free_shape else given.gamma]), (starts, 1))
    # The range of log r is cut into equal parts, with one start in each.
    first[:, 0] = np.log(0.05) + np.log(20) * (np.arange(starts) + random.random(starts)) / starts
    first[:, 1] = random.uniform(0.05, 1.0, starts)
    first = np.hstack([first, np.full((starts, count), np.log(0.2))])
    began, ended, values = jax.device_get(_search(series, free[:-count], first))
    order = np.argsort(values)
    peak = jax.device_get(_inspect(series, ended[order[0]]))

    path = peak.path[: len(stock.years) + 1]
    hessian = peak.hessian[np.ix_(free, free)]
    status = _status(path, peak.gradient[free], hessian)
    error = np.full(len(peak.logs), np.nan)
    if status == "converged":  # The delta method.
        jacobian = peak.jacobian[:, free]
        error = np.sqrt(np.sum(jacobian @ np.linalg.inv(hessian) * jacobian, axis=1))
    q_units = np.exp(observation.index_centres(stock)) / unit
    logs = peak.logs + np.log([1, unit, 1, 1, *[1] * count, *q_units, unit, 1])
    per_index = [f"{name}[{index}]" for name in ("sigma_o", "q") for index in stock.indices]
    estimates = pd.DataFrame(
        np.exp(logs[:, None] + np.outer(error, ndtri([0.5, 0.05, 0.95]))),
        index=["r", "K", "phi", "gamma", *per_index, "msy", "depletion"],
        columns=["estimate", "lower", "upper"],
    ).assign(estimate=np.exp(logs))
    searches = pd.DataFrame(
        np.column_stack([np.exp([*began.T[:2], *ended.T[:2]]).T * [1, unit, 1, unit], values]),
        columns=["first_r", "first_K", "r", "K", "negative_log_likelihood"],
    )
    return MaximumLikelihood(
        stock,
        estimates[np.append(free, [True, True])],
        float(values[order[0]]),
        np.exp(logs[1] + path),
        searches.iloc[order].reset_index(drop=True),
        status,
    )


def _status(path: np.ndarray, gradient: np.ndarray, hessian: np.ndarray) -> str:
    if not path.min() > np.log(2 * FLOOR):
        return "collapsed"
    if not (np.isfinite(hessian).all() and np.linalg.eigvalsh(hessian)[0] > _WIDEST**-2):
        return "flat"
    return "converged" if gradient @ np.linalg.solve(hessian, gradient) < _CONVERGED else "stalled"


def _path(series: Series, theta: Array) -> Array:
    """log(B / K) in each year."""
    r, capacity, phi, gamma = jnp.exp(theta[:4])

    def advance(depletion: Array, catch: Array) -> tuple[Array, Array]:
        return step(depletion, (1.0, catch), Growth(r, gamma)), depletion

    return jnp.log(lax.scan(advance, phi, series.catch / capacity)[1])


def _misfit(series: Series, theta: Array, level: Array | None = None) -> tuple[Array, Array]:
    """−log L and the levels, log(q K) of each centred index. The best are taken by default."""
    values = {"sigma_o": jnp.exp(theta[4:]), "level": jnp.zeros(len(series.observed))}
    mean, variance = observation.moments(values, _path(series, theta), series.design)
    variance = jnp.where(series.observed > 0, variance, 1.0)
    if level is None:
        level = jnp.average(series.log_index - mean, axis=1, weights=series.observed / variance)
    density = observation.log_density(series.log_index, mean + level[:, None], variance)
    return -jnp.sum(series.observed * density), level


@jax.jit
@partial(jax.vmap, in_axes=(None, None, 0))
def _search(series: Series, free: Array, start: Array) -> tuple[Array, Array, Array]:
    """Start, end and −log L of one search. `start[1]` is log K above the least that survives."""
    import optimistix

    # From a stock that collapses the likelihood is flat, and shows no way out.
    sizes = jnp.linspace(0.0, 9.0, 91)
    lowest = jax.vmap(lambda size: _path(series, start.at[1].set(size)).min())(sizes)
    start = start.at[1].add(sizes[jnp.argmax(lowest > jnp.log(10 * FLOOR))])

    def objective(theta: Array, _: None) -> Array:
        value = _misfit(series, jnp.where(free, theta, start))[0]
        # Past r = 2 the path oscillates of its own accord, and can be tuned to follow any noise.
        allowed = jnp.isfinite(value) & (theta[0] < jnp.log(2.0))
        return jnp.where(allowed, value, jnp.inf) / series.observed.sum()

    solver: Any = optimistix.BFGS(rtol=1e-10, atol=1e-10)
    found: Any = optimistix.minimise(objective, solver, start, max_steps=1000, throw=False)
    return start, found.value, objective(found.value, None) * series.observed.sum()


@jax.jit
def _inspect(series: Series, theta: Array) -> _Peak:
    """The estimates at `theta`, and the derivatives that give their intervals."""
    size = len(theta)

    def derived(full: Array) -> tuple[Any, Any]:
        r, capacity, _, gamma = jnp.exp(full[:4])
        msy = reference_points(r, capacity, gamma)["msy"]
        last = _path(series, full)[series.live.sum().astype(int) - 2]
        logs = jnp.hstack([full[:size], full[size:] - full[1], jnp.log(msy), last])
        both = logs, jax.grad(lambda full: _misfit(series, full[:size], full[size:])[0])(full)
        return both, both

    full = jnp.append(theta, _misfit(series, theta)[1])
    (jacobian, hessian), (logs, gradient) = jax.jacfwd(derived, has_aux=True)(full)
    return _Peak(logs, jacobian, gradient, hessian, _path(series, theta))
