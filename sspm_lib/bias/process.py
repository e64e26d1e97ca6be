"""A Gaussian process on the unit square, with a linear mean and a nugget for each point."""

from dataclasses import dataclass
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.linalg import cho_solve, solve_triangular
from scipy.optimize import minimize
from scipy.spatial import KDTree
from threadpoolctl import threadpool_limits
from tinygp import GaussianProcess, kernels, transforms

from sspm_lib.runtime import on_cpu

KERNELS = ("squared-exponential", "matern")
# Data are padded to a multiple of this size, so that designs share a compiled program.
_PADDED_POINTS = 128
# The places of the hyperparameters in a vector `p`. The weight and the floor are the nugget's.
_LOG_AMPLITUDE, _LOG_LENGTHS, _ANGLE, _LOG_WEIGHT, _LOG_FLOOR = 0, slice(1, 3), 3, 4, 5
# Their bounds, and two places from which to start the optimiser.
_BOUNDS = [(-7, 3), (-4, 3), (-4, 3), (-np.pi, np.pi), (-12, 3), (-18, 0)]
_STARTS = [[-1, -0.5, -0.5, 0, -2, -9], [-1, 0, -1.5, 0.5, -5, -6]]
# A wide normal prior on the linear mean's coefficients carries their uncertainty along.
_MEAN_VARIANCE = 10
# So much noise leaves a point of padding no influence.
_PADDING_VARIANCE = 1e12
# The optimiser is given this in place of a loss that is not finite.
_FAILED_LOSS = 1e10


def _covariance(kernel: str, p: Array) -> kernels.Kernel:
    stretch = jnp.diag(jnp.exp(-p[_LOG_LENGTHS]))
    local: kernels.Kernel
    if kernel == "matern":
        cos, sin = jnp.cos(p[_ANGLE]), jnp.sin(p[_ANGLE])
        turn = jnp.array([[cos, sin], [-sin, cos]])
        local = transforms.Linear(stretch @ turn, kernels.Matern52(distance=kernels.L2Distance()))
    else:
        local = transforms.Linear(stretch, kernels.ExpSquared())
    return jnp.exp(2 * p[_LOG_AMPLITUDE]) * local + _MEAN_VARIANCE * (1 + kernels.DotProduct())


@partial(jax.jit, static_argnums=0)
def _matrix(kernel: str, p: Array, x: Array, other: Array) -> Array:
    return _covariance(kernel, p)(x, other)


@partial(jax.jit, static_argnums=0)
@partial(jax.value_and_grad, argnums=1)
def _loss(kernel: str, p: Array, x: Array, y: Array, variance: Array, is_data: Array) -> Array:
    """The negative log marginal likelihood. The decorators add its gradient in `p`."""
    nugget = jnp.exp(p[_LOG_WEIGHT]) * variance + jnp.exp(p[_LOG_FLOOR])
    nugget = jnp.where(is_data, nugget, _PADDING_VARIANCE)
    return -GaussianProcess(_covariance(kernel, p), x, diag=nugget).log_probability(y)


def _padded(values: np.ndarray) -> np.ndarray:
    return np.concatenate([values, np.zeros((-len(values) % _PADDED_POINTS, *values.shape[1:]))])


@dataclass(frozen=True, eq=False)
class Process:
    """A fitted Gaussian process.

    Attributes:
        kernel: One of `KERNELS`.
        parameters: The fitted hyperparameters, shape (6,).
        x: The points, shape (n, 2).
        y: The value at each point, shape (n,).
        nugget: The variance of each value's noise, shape (n,).
        factor: The lower Cholesky factor of the values' covariance, shape (n, n).
    """

    kernel: str
    parameters: np.ndarray
    x: np.ndarray
    y: np.ndarray
    nugget: np.ndarray
    factor: np.ndarray

    @classmethod
    @on_cpu()
    def fit(
        cls, kernel: str, x: np.ndarray, y: np.ndarray, variance: np.ndarray, weight: float | None
    ) -> "Process":
        """Choose the hyperparameters that maximise the marginal likelihood.

        Args:
            kernel, x, y: As in `Process`.
            variance: Each value's own variance, shape (n,).
            weight: The nugget is `weight` × `variance` plus a floor. With None it is estimated.
        """
        data = jax.device_put([_padded(a) for a in (x, y, variance, np.ones(len(y)))])
        bounds: list[tuple[float, float]] = list(_BOUNDS)
        if weight is not None:
            bounds[_LOG_WEIGHT] = (np.log(weight),) * 2

        def loss(p: np.ndarray) -> tuple[float, np.ndarray]:
            value, gradient = jax.device_get(_loss(kernel, p, *data))
            return (value, gradient) if np.isfinite(value) else (_FAILED_LOSS, np.zeros_like(p))

        starts = np.clip(_STARTS, *np.transpose(bounds))
        # On matrices this small, BLAS threads fight XLA's and cost several times the arithmetic.
        with threadpool_limits(1, "blas"):
            runs = [minimize(loss, p, jac=True, bounds=bounds, tol=1e-6) for p in starts]
        p = min(runs, key=lambda run: run.fun).x
        nugget = np.exp(p[_LOG_WEIGHT]) * variance + np.exp(p[_LOG_FLOOR])
        factor = np.linalg.cholesky(_between(kernel, p, x, x) + np.diag(nugget))
        return cls(kernel, p, x, y, nugget, factor)

    def predict(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The mean and variance, each of shape (m,), of new values at points `x` of shape (m, 2).

        Each new value takes the nugget of the nearest fitted point.
        """
        cross = _between(self.kernel, self.parameters, x, self.x)
        whitened = solve_triangular(self.factor, cross.T, lower=True)
        mean = whitened.T @ solve_triangular(self.factor, self.y, lower=True)
        prior = np.exp(2 * self.parameters[_LOG_AMPLITUDE]) + _MEAN_VARIANCE * (1 + (x**2).sum(1))
        _, nearest = KDTree(self.x).query(x)
        nugget = self.nugget[nearest]
        return mean, np.maximum(prior - (whitened**2).sum(0), 0) + nugget

    def leave_one_out(self) -> tuple[np.ndarray, np.ndarray]:
        """The mean and variance of each value given all the others, from one inverse."""
        precision = cho_solve((self.factor, True), np.eye(len(self.y)))
        variance = 1 / precision.diagonal()
        return self.y - variance * (precision @ self.y), variance


@on_cpu()
def _between(kernel: str, p: np.ndarray, x: np.ndarray, other: np.ndarray) -> np.ndarray:
    """The covariance of each point of `x` with each of `other`, without the nugget."""
    blocks = _padded(x).reshape(-1, _PADDED_POINTS, 2)
    rows = [_matrix(kernel, p, block, _padded(other)) for block in blocks]
    return np.concatenate(rows)[: len(x), : len(other)]
