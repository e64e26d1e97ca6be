"""A Gaussian process on the unit square, with a linear mean and a nugget for each point."""

from dataclasses import dataclass
from functools import partial
from typing import Any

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
_BLOCK = 128
# Log amplitude, two log length scales, the angle, and the logs of the nugget's weight and floor.
_BOUNDS = [(-7, 3), (-4, 3), (-4, 3), (-np.pi, np.pi), (-12, 3), (-18, 0)]
_STARTS = [[-1, -0.5, -0.5, 0, -2, -9], [-1, 0, -1.5, 0.5, -5, -6]]


def _covariance(kernel: str, p: Array) -> kernels.Kernel:
    stretch = jnp.diag(jnp.exp(-p[1:3]))
    local: kernels.Kernel
    if kernel == "matern":
        cos, sin = jnp.cos(p[3]), jnp.sin(p[3])
        turn = jnp.array([[cos, sin], [-sin, cos]])
        local = transforms.Linear(stretch @ turn, kernels.Matern52(distance=kernels.L2Distance()))
    else:
        local = transforms.Linear(stretch, kernels.ExpSquared())
    # A wide normal prior on the linear mean's coefficients carries their uncertainty along.
    return jnp.exp(2 * p[0]) * local + 10 * (1 + kernels.DotProduct())


@partial(jax.jit, static_argnums=0)
def _matrix(kernel: str, p: Array, x: Array, other: Array) -> Array:
    return _covariance(kernel, p)(x, other)


@partial(jax.jit, static_argnums=0)
@partial(jax.value_and_grad, argnums=1)
def _loss(kernel: str, p: Array, x: Array, y: Array, variance: Array, real: Array) -> Array:
    nugget = jnp.where(real, jnp.exp(p[4]) * variance + jnp.exp(p[5]), 1e12)
    return -GaussianProcess(_covariance(kernel, p), x, diag=nugget).log_probability(y)


def _padded(values: np.ndarray) -> np.ndarray:
    return np.concatenate([values, np.zeros((-len(values) % _BLOCK, *values.shape[1:]))])


@dataclass(frozen=True, eq=False)
class Process:
    """A fitted process: values `y` at points `x`, each with noise of variance `nugget`."""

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
        """Maximise the marginal likelihood. The nugget is `weight` × `variance` plus a floor."""
        data = jax.device_put([_padded(a) for a in (x, y, variance, np.ones(len(y)))])
        bounds: list[Any] = list(_BOUNDS)
        if weight is not None:
            bounds[4] = (np.log(weight),) * 2

        def loss(p: np.ndarray) -> tuple[float, np.ndarray]:
            value, gradient = jax.device_get(_loss(kernel, p, *data))
            return (value, gradient) if np.isfinite(value) else (1e10, np.zeros_like(p))

        starts = np.clip(_STARTS, *np.transpose(bounds))
        # On matrices this small, BLAS threads fight XLA's and cost several times the arithmetic.
        with threadpool_limits(1, "blas"):
            runs = [minimize(loss, p, jac=True, bounds=bounds, tol=1e-6) for p in starts]
        p = min(runs, key=lambda run: run.fun).x
        nugget = np.exp(p[4]) * variance + np.exp(p[5])
        factor = np.linalg.cholesky(_between(kernel, p, x, x) + np.diag(nugget))
        return cls(kernel, p, x, y, nugget, factor)

    def predict(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The mean and variance of a new value, whose nugget is that of the nearest point."""
        cross = _between(self.kernel, self.parameters, x, self.x)
        whitened = solve_triangular(self.factor, cross.T, lower=True)
        mean = whitened.T @ solve_triangular(self.factor, self.y, lower=True)
        prior = np.exp(2 * self.parameters[0]) + 10 * (1 + (x**2).sum(1))
        nugget = self.nugget[KDTree(self.x).query(x)[1]]
        return mean, np.maximum(prior - (whitened**2).sum(0), 0) + nugget

    def leave_one_out(self) -> tuple[np.ndarray, np.ndarray]:
        """The mean and variance of each value given all the others, from one inverse."""
        precision = cho_solve((self.factor, True), np.eye(len(self.y)))
        variance = 1 / precision.diagonal()
        return self.y - variance * (precision @ self.y), variance


@on_cpu()
def _between(kernel: str, p: np.ndarray, x: np.ndarray, other: np.ndarray) -> np.ndarray:
    blocks = _padded(x).reshape(-1, _BLOCK, 2)
    rows = [_matrix(kernel, p, block, _padded(other)) for block in blocks]
    return np.concatenate(rows)[: len(x), : len(other)]
