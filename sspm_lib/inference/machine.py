"""What the No-U-Turn sampler of `nuts.py` is given, remembers and returns.

A position has D coordinates, of which the first P are the leading ones, which jumps replace.
"""

from typing import Any, NamedTuple, TypeAlias

import numpy as np

Numbers: TypeAlias = Any
"""A number, or a NumPy or JAX array of them."""

MAX_DEPTH = 10  # The most doublings of a trajectory, as in Stan and NumPyro.


class Noise(NamedTuple):
    """The random numbers of some iterations, one to a row."""

    momentum: Numbers  # (rows, D), zero for a coordinate that must not move.
    choices: Numbers  # (rows, MAX_DEPTH, 3) uniforms: the side, a leaf of the branch, the branch.
    jumps: Numbers  # (rows, jumps, P + 2): a proposal, its log density, and a log uniform.
    steps: Numbers  # (rows, 2): a factor on the step size, and the gain with which it is tuned.


class Settings(NamedTuple):
    """How to sample, and for how long. They are all numbers, so none compiles anew."""

    acceptance: Numbers  # The rate for which the step size is tuned.
    pieces: Numbers  # The most that a step may be split into.
    jumps: Numbers  # Before each trajectory.
    turn: Numbers  # The cosine that ends a trajectory, such as `nuts.U_TURN`.
    rows: Numbers = 0  # Stop after this many iterations,
    ticks: Numbers = 0  # or this many gradients.


class Point(NamedTuple):
    """A point of a trajectory, in phase space."""

    position: Numbers
    momentum: Numbers
    gradient: Numbers  # Of the potential, which is the negative log density.
    energy: Numbers  # The potential plus the kinetic energy.


class Draw(NamedTuple):
    """A state of the chain, with all that is recorded about it."""

    position: Numbers
    gradient: Numbers
    values: Numbers  # What the position stands for.
    potential: Numbers
    energy: Numbers


class Tally(NamedTuple):
    """What happened in one iteration."""

    gradients: Numbers = 0.0
    steps: Numbers = 0.0
    split: Numbers = 0.0  # The steps that had to be split.
    acceptance: Numbers = 0.0  # Summed over steps, each judged before it was split.
    divergences: Numbers = 0.0
    jumped: Numbers = 0.0  # The jumps that were accepted.


class Results(NamedTuple):
    """The draw of each iteration, one to a row."""

    positions: Numbers
    gradients: Numbers
    values: Numbers
    statistics: Numbers  # The potential, the energy, the log step size, and then the `Tally`.


class Machine(NamedTuple):
    """All that a chain must remember between two ticks."""

    draw: Draw  # The chain's state, which is also the tree's candidate for the next one.
    candidate: Draw  # That of the growing branch.
    here: Point  # Where the integrator stands.
    end: Point  # The end of the tree that is growing,
    far: Point  # and the other one.
    marks: Numbers  # (MAX_DEPTH, 2, D): position and momentum at each open subtree's first leaf.
    log_step: Numbers

    # The iteration.
    tally: Tally = Tally()
    row: Numbers = 0  # Its row of the noise and of the results.
    jump: Numbers = -1  # The jumps made so far. At −1 the start is still to be evaluated.
    proposal_density: Numbers = 0.0  # The proposal's log density at the chain's state.

    # The tree. A leaf's weight is exp(energy at the start − its own energy).
    energy: Numbers = 0.0  # At the start of the trajectory.
    span: Numbers = 0.0  # The step, with its sign.
    depth: Numbers = 0  # The doublings so far. The growing branch is to have 2 ** depth leaves.
    tree_weight: Numbers = 0.0

    # The growing branch.
    leaves: Numbers = 0
    branch_weight: Numbers = 0.0
    uniform: Numbers = 0.0  # The random number that chooses its candidate.

    # The step from one leaf to the next.
    pieces: Numbers = 1  # How many it is split into,
    piece: Numbers = 0  # and how many of those are done.
    backward: Numbers = False  # Whether it is being retraced, to check that it is reversible.
    lowest: Numbers = 0.0  # The range of the energy within it.
    highest: Numbers = 0.0

    valid: Numbers = True  # False once the trajectory has to end.

    @classmethod
    def at(cls, position: np.ndarray, log_step: float) -> "Machine":
        """A chain that is about to start from `position`, with this log step size."""
        zero = np.zeros_like(position)
        draw = Draw(position, gradient=zero, values=zero, potential=np.inf, energy=0.0)
        point = Point(zero, zero, zero, energy=0.0)
        marks = np.zeros((MAX_DEPTH, 2, zero.size))
        return cls(draw, draw, point, point, point, marks, log_step)
