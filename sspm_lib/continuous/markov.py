"""A hidden Markov chain with normal noise: its likeliest path, and normal draws about that path.

    state[t] = step(state[t − 1]) + sd[t] × noise,    seen[t] ~ Normal(state[t], 1 / √precision[t])

A state has D parts, and only the first two have noise. The Hessian over a path is banded, so
one backward pass factorises it, one state at a time: the information form of a Kalman smoother.
A forward pass then maps standard normals to a path, and zeros give a step of Newton's method.
The cost of each is linear in the number of states, N.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from sspm_lib.model.parameters import Numbers
from sspm_lib.model.recurrence import Tree
from sspm_lib.model.transition import namespace

NOISY = 2  # How many parts of a state, the first ones, have noise.
_PIECE = 4000  # The most values in one sum: see `total`.

Step = Callable[[Numbers, Tree, Tree], Numbers]
"""From a state, with its parts along the first axis, its inputs and what is shared, to the next."""


class Chain(NamedTuple):
    """All that the density of a path depends on, apart from the `Step`."""

    start: Numbers  # (D,), the state before the first.
    inputs: Tree  # Arrays over N, for the step into each state.
    shared: Tree  # What every step takes alike.
    sd: Numbers  # (N, 2)
    seen: Numbers  # (N, D)
    precision: Numbers  # (N, D), 0 where nothing is seen.


class Pull(NamedTuple):
    """What is seen from each time on, as a factor exp(h d − d J d / 2) in d = state − `reference`.

    It holds the row of J and of h that belongs to each noise, when that noise is drawn.
    """

    reference: Numbers  # (N, D)
    J: Numbers  # (N, 2, D)
    h: Numbers  # (N, 2)
    pivot: Numbers  # (N, 2), each noise's precision. Their product is the Hessian's determinant.


def before(chain: Chain, path: Numbers) -> Numbers:
    """The state before each of a path."""
    return namespace(path).concatenate([chain.start[None], path[:-1]])


def expected(step: Step, chain: Chain, path: Numbers) -> Numbers:
    """Each state of a path before its noise."""
    return step(before(chain, path).T, chain.inputs, chain.shared).T


def look_ahead(step: Step, chain: Chain, path: Array, curved: Array | None = None) -> Pull:
    """The backward pass, from a quadratic expansion of the `misfit` about an (N, D) `path`.

    If `curved` is 1 the Hessian is exact. If it is 0 or None, it is Gauss-Newton's.
    """

    def each(derivative: Step) -> Array:
        return jax.vmap(derivative, (0, 0, None))(before(chain, path), chain.inputs, chain.shared)

    jacobians = each(jax.jacfwd(step))
    hessians = None if curved is None else curved * each(jax.jacfwd(jax.jacfwd(step)))
    size = len(chain.start)
    gaps = expected(step, chain, path) - path

    def back(later: tuple[Array, Array], now: Tree) -> tuple[tuple[Array, Array], Array]:
        J, h = later
        precision, own_h, variance, gap, jacobian, hessian = now
        # Add what is seen now, integrate out each noise, and go back through the step.
        J = J + precision * np.eye(size)
        h = h + own_h
        rows: list[Array] = []
        for k in reversed(range(NOISY)):
            pivot = 1 + variance[k] * J[k, k]
            rows.insert(0, jnp.concatenate([J[k], h[k, None], pivot[None]]))
            gain = variance[k] / pivot * J[k]
            J = J - gain[:, None] * J[k]
            h = h - gain * h[k]
        h = h - _short_sum(J * gap[:, None])
        J = _short_sum(
            jacobian[:, :, None] * _short_sum(J[:, :, None] * jacobian[:, None])[:, None]
        )
        J = J if hessian is None else J - _short_sum(h[:, None, None] * hessian)
        return ((J + J.T) / 2, _short_sum(jacobian * h[:, None])), jnp.stack(rows)

    own_h = chain.precision * (chain.seen - path)
    times = chain.precision, own_h, chain.sd**2, gaps, jacobians, hessians
    rows = lax.scan(back, (jnp.zeros((size, size)), jnp.zeros(size)), times, reverse=True)[1]
    return Pull(path, rows[..., :size], rows[..., size], rows[..., size + 1])


def _short_sum(terms: Numbers) -> Numbers:
    """The sum over a short first axis, written out, which compiles to less than a loop does."""
    return sum(terms[1:], terms[0])


def follow(step: Step, chain: Chain, pull: Pull, z: Numbers) -> tuple[Numbers, Numbers]:
    """The path that standard normals `z` stand for, and its noises, both with time first.

    With NumPy arrays, `z` has shape (N, 2, draws), and the results have that last axis too.
    """
    xp = namespace(z)

    def advance(state: Numbers, now: Tree) -> tuple[Numbers, tuple[Numbers, Numbers]]:
        inputs, sd, reference, J, h, pivot, own = now
        parts = [*step(state, inputs, chain.shared)]
        noises = []
        for k in range(NOISY):
            force = h[k] - sum(J[k, i] * (part - reference[i]) for i, part in enumerate(parts))
            noises.append(sd[k] * force / pivot[k] + own[k])
            parts[k] = parts[k] + sd[k] * noises[k]
        return xp.stack(parts), (xp.stack(parts), xp.stack(noises))

    spread = pull.pivot**-0.5
    times = chain.inputs, chain.sd, *pull, z * (spread if xp is jnp else spread[..., None])
    if xp is jnp:
        return lax.scan(advance, chain.start, times)[1]
    state = np.repeat(chain.start[:, None], z.shape[-1], axis=1)
    path, noises = np.empty((len(z), *state.shape)), np.empty(z.shape)
    for t in range(len(z)):
        state, (path[t], noises[t]) = advance(state, jax.tree.map(lambda v, t=t: v[t], times))
    return path, noises


def total(values: Array) -> Numbers:
    """The sum of a long array, in pieces, since XLA fuses no loop that holds one large sum."""
    return sum(values[at : at + _PIECE].sum() for at in range(0, len(values), _PIECE))


def misfit(chain: Chain, path: Array, noises: Array) -> Array:
    """The negative log density of some noises and of what is seen, less its constants."""
    return (
        total(_short_sum(noises.T**2) + _short_sum((chain.precision * (path - chain.seen) ** 2).T))
        / 2
    )


class NewtonStep(NamedTuple):
    """The outcome of a step of Newton's method from an old path."""

    path: Array  # The new one.
    pull: Pull  # The expansion at the old one.
    value: Array  # Laplace's approximation to −log ∫ exp(−misfit), if the old is the likeliest.
    distance: Array  # From the old path to the likeliest, in standard deviations, and squared.
    fall: Array  # In the misfit.


def newton(step: Step, chain: Chain, path: Array, curved: Array, share: Array) -> NewtonStep:
    """Go a `share` of the way along Newton's step from a path. `curved` is as for `look_ahead`."""
    pull = look_ahead(step, chain, path, curved)
    offsets = expected(step, chain, path) - path
    noises = jnp.where(chain.sd > 0, -offsets[:, :NOISY] / chain.sd, 0.0)
    z = []
    for k in range(NOISY):  # The inverse of `follow`.
        force = pull.h[:, k] - _short_sum((pull.J[:, k] * offsets).T)
        z.append(noises[:, k] - chain.sd[:, k] * force / pull.pivot[:, k])
        offsets *= np.arange(path.shape[1]) != k
    here = jnp.stack(z, axis=1) * jnp.sqrt(pull.pivot)  # The standard normals of the old path.
    old_misfit = misfit(chain, path, noises)
    value = old_misfit + total(_short_sum(jnp.log(pull.pivot).T)) / 2
    distance = total(_short_sum(here.T**2))
    move = partial(follow, step, chain, pull, (1 - share) * here)
    moved, noises = lax.cond(distance > 1e-17, move, lambda: (path, noises))
    return NewtonStep(moved, pull, value, distance, old_misfit - misfit(chain, moved, noises))
