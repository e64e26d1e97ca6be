"""The compiled step of sampling, which advances a chain for a moment and returns to Python.

All goes in and out as flat arrays, since each further argument of a call costs as much as a
gradient. The chain's state is a point, which is a position after `Whitening`.
"""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from sspm_lib.inference import nuts
from sspm_lib.inference.adaptation import Proposal, Whitening

if TYPE_CHECKING:
    from sspm_lib.inference.chains import Target

Tree = TypeVar("Tree")

Density = Callable[[Any, Array], tuple[Array, Array]]
"""From a target and a position to the log density, and the values that the position stands for."""


class Request(NamedTuple):
    """All that the kernel needs to advance one chain."""

    constants: np.ndarray  # The target, its whitening and its proposal, flattened.
    settings: np.ndarray  # `nuts.Settings`, flattened.
    state: np.ndarray  # `nuts.Machine`, flattened.
    noise: np.ndarray  # A row an iteration: the momentum, choices, steps and jumps of `Noise`.


class Answer(NamedTuple):
    """What the kernel made of a request."""

    state: np.ndarray  # For the chain's next request.
    rows: np.ndarray  # The `nuts.Results` side by side. Only those of finished iterations count.
    used: np.ndarray  # The number of iterations finished, and of gradients spent.


def flattened(tree: object) -> np.ndarray:
    """All the numbers of a pytree, as one vector of floats."""
    return np.concatenate(jax.tree.leaves(tree), axis=None, dtype=float)


def like(template: Tree, flat: Array | np.ndarray) -> Tree:
    """The inverse of `flattened`: a pytree with the structure, shapes and types of `template`."""
    leaves, structure = jax.tree.flatten(template)
    parts = jnp.split(flat, np.cumsum([np.size(leaf) for leaf in leaves[:-1]]))
    shaped = [
        part.reshape(np.shape(leaf)).astype(np.asarray(leaf).dtype)
        for part, leaf in zip(parts, leaves, strict=True)
    ]
    return jax.tree.unflatten(structure, shaped)


def kernel(
    density: Density, template: tuple["Target", Whitening, Proposal]
) -> Callable[[Request], tuple[Array, Array, Array]]:
    """The function, still to be compiled, from a `Request` to the fields of its `Answer`.

    Args:
        density: The log density of the targets that it will serve.
        template: An example of a request's constants. Only its structure and shapes matter.
    """
    size, leading = template[0].moving.size, template[0].leading
    blank_machine = nuts.Machine.at(np.zeros(size), 0.0)
    blank_settings = nuts.Settings(acceptance=0.0, pieces=0, jumps=0, turn=0.0)

    def serve(request: Request) -> tuple[Array, Array, Array]:
        target, whitening, proposal = like(template, request.constants)
        edges = np.cumsum([size, 3 * nuts.MAX_DEPTH, 2])
        momentum, choices, steps, jumps = jnp.split(request.noise, edges, axis=1)
        choices = choices.reshape(len(steps), -1, 3)
        jumps = jumps.reshape(len(steps), -1, leading + 2)

        def potential(point: Array) -> tuple[Array, Array, Array]:
            position = whitening.origin + whitening.apply(point)
            evaluate = jax.value_and_grad(density, argnums=1, has_aux=True)
            (log_density, values), gradient = evaluate(target, position)
            value = -log_density
            gradient = jnp.where(target.moving > 0, gradient, 0.0)
            # The scaling is symmetric, so it also carries the gradient back to the point.
            return value, -whitening.apply(gradient), values

        machine, results, ticks = nuts.advance(
            potential,
            proposal.log_density,
            like(blank_machine, request.state),
            nuts.Noise(momentum, choices, jumps, steps),
            like(blank_settings, request.settings),
        )
        state = jnp.concatenate([jnp.ravel(leaf) for leaf in jax.tree.leaves(machine)], dtype=float)
        return state, jnp.hstack(results), jnp.stack([machine.row, ticks])

    return serve
