"""What warm-up learns from draws: a whitening, which acts as the mass matrix, and a proposal.

Of a position's D coordinates, the first P are the leading ones, which are strongly dependent.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from sspm_lib.inference.machine import Numbers

COMPONENTS = 3
_FREEDOM = 5  # Of each component. A chain would stick in any tail heavier than the proposal's.
_RIDGE = 0.5  # Added to each sum of squares, so that draws that did not move give no zero scale.
_TINY = 1e-300  # Keeps a divisor above zero.
_LEAST_EIGENVALUE = 1e-14  # Over the largest. Anything smaller is rounding error.


class Whitening(NamedTuple):
    """position = origin + scaling × point, so that the points are nearly standard normal.

    The scaling is the square root of the inverse mass matrix. It is a symmetric matrix on the
    leading coordinates, and diagonal on the rest. A fixed coordinate has a scale of zero.
    """

    origin: Numbers  # (D,)
    dense: Numbers  # (P, P)
    diagonal: Numbers  # (D − P,)

    def apply(self, vectors: Numbers) -> Numbers:
        """Multiply one JAX vector, or each row of a NumPy array, by the scaling."""
        leading = vectors[..., : len(self.dense)]
        rest = vectors[..., len(self.dense) :]
        if isinstance(vectors, np.ndarray):
            return np.hstack([leading @ self.dense, self.diagonal * rest])
        return jnp.append(jnp.sum(self.dense * leading, axis=1), self.diagonal * rest)

    def inverse(self) -> "Whitening":
        """The opposite scaling, with the same origin. A scale of zero stays zero."""
        diagonal = (self.diagonal > 0) / np.maximum(self.diagonal, _TINY)
        return self._replace(dense=_power(self.dense, -1.0), diagonal=diagonal)

    def improved(self, points: np.ndarray, gradients: np.ndarray) -> "Whitening":
        """The whitening under which these draws and their gradients have the same covariance.

        For a Gaussian this finds the exact covariance from very few draws, and elsewhere it
        balances the broad parts of the posterior against its steep ones.

        Args:
            points: (draws, D), under the present whitening.
            gradients: (draws, D), of the log density or its negative, with respect to the points.
        """
        position_dense, position_diagonal = self._scatter(points)
        gradient_dense, gradient_diagonal = self.inverse()._scatter(gradients)
        scatters = (position_dense, position_diagonal, gradient_dense, gradient_diagonal)
        if not all(np.isfinite(scatter).all() for scatter in scatters):
            return self
        # Solve covariance × gradient scatter × covariance = position scatter.
        root = _power(position_dense, 0.5)
        covariance = root @ _power(root @ gradient_dense @ root, -0.5) @ root
        diagonal = (position_diagonal / np.maximum(gradient_diagonal, _TINY)) ** 0.25
        origin = self.origin + self.apply(points.mean(axis=0))
        return Whitening(origin, _power(covariance, 0.5), diagonal)

    def _scatter(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The scatter matrix of the scaled rows: its leading block, and its diagonal beyond."""
        size = len(self.dense)
        rows = rows - rows.mean(axis=0)
        leading = rows[:, :size].T @ rows[:, :size] + _RIDGE * np.eye(size)
        rest = np.sum(rows[:, size:] ** 2, axis=0) + _RIDGE
        return self.dense @ leading @ self.dense, self.diagonal**2 * rest


def _power(matrix: np.ndarray, power: float) -> np.ndarray:
    """A power of a symmetric matrix, whose empty rows and columns stay empty."""
    used = np.diag(matrix) > 0
    block = np.ix_(used, used)
    values, vectors = np.linalg.eigh(matrix[block])
    values = np.maximum(values, _LEAST_EIGENVALUE * values.max(initial=0))
    result = np.zeros_like(matrix)
    result[block] = (vectors * values**power) @ vectors.T
    return result


class Proposal(NamedTuple):
    """A mixture of K Student-t distributions over the leading coordinates, for the jumps."""

    weights: Numbers  # (K,)
    centres: Numbers  # (K, P)
    inverse_roots: Numbers  # (K, P, P), of each scale matrix.
    peak_densities: Numbers  # (K,), each weighted density at its centre, up to a common factor.
    moving: Numbers  # (P,), 1 for each coordinate that is free.

    @classmethod
    def fitted(cls, points: np.ndarray, moving: np.ndarray, rounds: int = 8) -> "Proposal":
        """The mixture for (draws, P) whitened `points`, by `rounds` of expectation-maximisation."""
        size = len(moving)
        points = points * moving
        # Begin by giving each component an equal slice of the draws, along the most skewed axis.
        skewed_axis = np.sum(points**2, axis=1) @ points
        ranks = np.argsort(np.argsort(points @ skewed_axis))
        component = ranks * COMPONENTS // len(points)
        shares = (component == np.arange(COMPONENTS)[:, None]).astype(float)  # (K, draws)
        columns = points.T.copy()
        for _ in range(rounds):
            # A few imagined draws from the standard normal keep a small component wide.
            counts = shares.sum(axis=1) + size
            centres = shares @ points / counts[:, None]
            gaps = columns - centres[..., None]
            scatter = (shares[:, None] * gaps) @ gaps.mT + size * np.eye(size)
            scatter = np.where(moving > 0, scatter / counts[:, None, None], np.eye(size))
            inverse = np.linalg.inv(np.linalg.cholesky(scatter))
            weights = counts / counts.sum()
            mixture = cls(weights, centres, inverse, weights * np.linalg.det(inverse), moving)
            shares = mixture._densities(mixture._squared_distances(gaps).T).T + _TINY
            shares /= shares.sum(axis=0)
        return mixture

    def log_density(self, point: Array) -> Array:
        """The log density of one point's leading coordinates, up to a constant, in JAX."""
        gaps = point[: len(self.moving)] * self.moving - self.centres
        squares = jnp.sum(jnp.sum(self.inverse_roots * gaps[:, None], axis=2) ** 2, axis=1)
        return jnp.log(jnp.sum(self._densities(squares)))

    def draw(self, random: np.random.Generator, count: int) -> np.ndarray:
        """(count, P + 1): in each row a random point, and then its `log_density`."""
        component = np.searchsorted(np.cumsum(self.weights)[:-1], random.random(count))
        noise = random.standard_normal((len(self.moving), count)) * self.moving[:, None]
        noise *= np.sqrt(_FREEDOM / random.chisquare(_FREEDOM, count))
        from_each = np.linalg.inv(self.inverse_roots) @ noise + self.centres[..., None]
        points = np.take_along_axis(from_each, component[None, None], axis=0)[0]
        squares = self._squared_distances(points - self.centres[..., None])
        log_densities = np.log(self._densities(squares.T).sum(axis=1))
        return np.vstack([points, log_densities]).T

    def _squared_distances(self, gaps: np.ndarray) -> np.ndarray:
        """(K, draws) Mahalanobis distances, squared, from (K, P, draws) gaps to the centres."""
        standard = self.inverse_roots @ gaps
        return np.einsum("kpn,kpn->kn", standard, standard)

    def _densities(self, squares: Numbers) -> Numbers:
        """Each component's weighted density, from (..., K) squared distances."""
        base = 1 + squares / _FREEDOM
        return self.peak_densities * base ** (-(_FREEDOM + self.moving.sum()) / 2)
