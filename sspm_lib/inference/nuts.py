"""The No-U-Turn sampler as a state machine that spends one gradient on each *tick*.

Chains that run side by side therefore do equal work: none waits for another's trajectory.
For the same reason a tick works out every case, and `_choose` keeps the one that applies.

The tree is that of Hoffman and Gelman, with multinomial sampling. A trajectory is a *tree* whose
*leaves* are one step apart, and it doubles by growing a *branch* at either end. Its steps split
as in the WALNUTS scheme of Bou-Rabee, Carpenter, Kleppe and Liu. A step along which the energy
varies by more than `TOLERANCE` is taken again in 2, 4, 8, ... pieces. The reverse step must choose
the same split, or the trajectory ends there: that keeps the chain reversible, and so exact.

A step follows the standard normal exactly, by a rotation, and kicks the momentum with what is
left of the gradient. So it can be long where the posterior is nearly that normal.

Before each trajectory come a few jumps: Metropolis-Hastings proposals that replace the leading
coordinates by an independent draw. They cross a long or bent ridge at the cost of one tick.

The caller whitens the coordinates, so the mass matrix here is the identity, and every random
number is the caller's. The state, which is `m` throughout, is described in `machine.py`.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

from sspm_lib.inference.machine import MAX_DEPTH as MAX_DEPTH
from sspm_lib.inference.machine import Draw, Numbers, Point, Results
from sspm_lib.inference.machine import Machine as Machine
from sspm_lib.inference.machine import Noise as Noise
from sspm_lib.inference.machine import Settings as Settings
from sspm_lib.inference.machine import Tally as Tally

TOLERANCE = 1.0
DIVERGENCE = 1000.0  # The energy error that Stan and NumPyro also call a divergence.
LONGEST = 200_000  # A trajectory that needs more gradients is given up, and counts as one too.
_LARGEST_LOG_WEIGHT = 600.0  # So that a sum of weights cannot overflow.

# Values of `Settings.turn`.
U_TURN = 0.0  # The usual rule, which ends a trajectory after half a circle.
THIRD_OF_A_TURN = 0.5  # Enough to forget the start when the posterior is nearly normal.

Potential = Callable[[Array], tuple[Array, Array, Array]]
"""From a position to its negative log density, the gradient of that, and its values."""

State = TypeVar("State")


class _Progress(NamedTuple):
    machine: Machine
    results: Results
    ticks: Numbers


def advance(
    potential: Potential,
    proposal_density: Callable[[Array], Array],
    machine: Machine,
    noise: Noise,
    settings: Settings,
) -> tuple[Machine, Results, Array]:
    """Advance a chain until it has made `settings.rows` iterations or `settings.ticks` ticks.

    Args:
        potential: The posterior.
        proposal_density: The log density, at a position, of the distribution of the jumps.
        machine: The chain's state, which may be in the middle of a trajectory.
        noise: The random numbers, from those of the unfinished iteration onwards.
        settings: How to sample, and when to stop.

    Returns:
        The new state, whose `row` counts the finished iterations. The results, in which only
        that many rows are complete. And the number of ticks.
    """

    def tick(progress: _Progress) -> _Progress:
        m, results, ticks = progress

        # 1. Spend the gradient on a jump, or else on one piece of a step.
        jumping = m.jump < settings.jumps
        starting = m.jump < 0
        offer = _at(_at(noise.jumps, m.row), jnp.maximum(m.jump, 0))
        point, draw = _move(m, potential, offer, jumping, starting)
        m = _judge_jump(m, draw, proposal_density, offer, jumping, starting)
        m = _integrate(m, point, draw, settings, active=~jumping)

        # 2. That may finish the step, the step may finish its branch, and the branch the tree.
        step_done = (m.pieces == 0) | ~m.valid
        m = _choose(step_done, m._replace(pieces=1, backward=False), m)
        branch_done = step_done & (~m.valid | (m.leaves == 1 << m.depth))
        m = _choose(branch_done, _merge_branch(m, noise, settings.turn), m)
        results = _record(m, results)
        tree_done = branch_done & ~m.valid

        # 3. Begin whatever comes next.
        m = _choose(tree_done, _next_iteration(m, noise, settings.acceptance), m)
        new_tree = (jumping | tree_done) & (m.jump == settings.jumps)
        m = _choose(new_tree, _start_tree(m, noise), m)
        m = _choose(new_tree | branch_done, _start_branch(m, noise), m)
        m = m._replace(here=_choose(m.piece == 0, m.end, point))
        return _Progress(m, results, ticks + 1)

    def unfinished(progress: _Progress) -> Array:
        return (progress.machine.row < settings.rows) & (progress.ticks < settings.ticks)

    empty = jnp.zeros_like(noise.momentum)
    results = Results(empty, empty, empty, jnp.zeros((len(empty), 3 + len(Tally._fields))))
    return lax.while_loop(unfinished, tick, _Progress(machine._replace(row=0), results, 0))


def _move(
    m: Machine, potential: Potential, offer: Array, jumping: Array, starting: Array
) -> tuple[Point, Draw]:
    """Evaluate the potential where a jump would land, or after the next piece of a step."""
    leading = len(offer) - 2
    landing = _choose(starting, m.draw.position[:leading], offer[:leading])
    landing = lax.dynamic_update_slice(m.draw.position, landing, (0,))

    # Half a kick, a rotation, and half a kick. A standard normal's gradient is the position itself.
    size = jnp.where(m.backward, -m.span, m.span) / m.pieces
    kick = size / 2
    cos = (1 - kick**2) / (1 + kick**2)
    sin = size / (1 + kick**2)
    start = m.here.position
    momentum = m.here.momentum - kick * (m.here.gradient - start)
    position = jnp.where(jumping, landing, cos * start + sin * momentum)
    value, gradient, values = potential(position)
    momentum = cos * momentum - sin * start - kick * (gradient - position)
    energy = value + jnp.sum(momentum**2) / 2
    point = Point(position, momentum, gradient, energy)
    return point, Draw(position, gradient, values, value, energy)


def _judge_jump(
    m: Machine,
    draw: Draw,
    proposal_density: Callable[[Array], Array],
    offer: Array,
    jumping: Array,
    starting: Array,
) -> Machine:
    """Accept or refuse the jump to `draw`, if this tick is one, and count the gradient.

    `offer` ends with the proposal's log density at `draw`, and a log uniform number.
    """
    moved = m.jump == 0  # A trajectory has moved the chain since the density was worked out.
    current = lax.cond(moved, proposal_density, lambda _: m.proposal_density, m.draw.position)
    log_uniform = offer[-1]
    log_ratio = m.draw.potential - draw.potential + current - offer[-2]
    accepted = jumping & (log_uniform < log_ratio)
    return m._replace(
        draw=_choose(accepted | (starting & (draw.potential < jnp.inf)), draw, m.draw),
        proposal_density=jnp.where(accepted, offer[-2], current),
        jump=m.jump + jumping,
        tally=m.tally._replace(
            gradients=m.tally.gradients + 1, jumped=m.tally.jumped + (accepted & ~starting)
        ),
    )


def _integrate(m: Machine, point: Point, draw: Draw, settings: Settings, active: Array) -> Machine:
    """Double a step's pieces until it is accurate; then try each coarser split backwards.

    The step is done when `pieces` has been halved to 0. If a coarser split turns out to be
    accurate backwards, the step is not reversible, and the trajectory ends.
    """
    first_piece = m.piece == 0
    forward = ~m.backward
    lowest = jnp.minimum(jnp.where(first_piece, m.end.energy, m.lowest), point.energy)
    highest = jnp.maximum(jnp.where(first_piece, m.end.energy, m.highest), point.energy)
    accurate = (highest - lowest <= TOLERANCE) | (m.pieces >= settings.pieces)
    arrived = accurate & (m.piece + 1 == m.pieces)
    attempt_over = active & (arrived | ~accurate)

    # The step size is tuned on how the whole step would have fared.
    unsplit = active & forward & (m.pieces == 1)
    rate = jnp.where(unsplit, jnp.exp(jnp.minimum(m.energy - point.energy, 0.0)), 0.0)
    acceptance = m.tally.acceptance + jnp.where(rate > 0, rate, 0.0)  # NaN counts as 0.
    m = m._replace(tally=m.tally._replace(steps=m.tally.steps + unsplit, acceptance=acceptance))

    m = _add_leaf(m, point, draw, active & forward & arrived, settings.turn)
    finer = forward & ~arrived
    return m._replace(
        lowest=lowest,
        highest=highest,
        piece=jnp.where(active & ~attempt_over, m.piece + 1, 0),
        pieces=jnp.where(attempt_over, jnp.where(finer, 2 * m.pieces, m.pieces >> 1), m.pieces),
        backward=jnp.where(attempt_over, ~finer, m.backward),
        valid=m.valid & ~(m.backward & arrived),
    )


def _add_leaf(m: Machine, leaf: Point, draw: Draw, real: Array, turn: Array) -> Machine:
    """Add a leaf to the branch if it is `real`, and test each subtree that it completes."""
    error = leaf.energy - m.energy
    diverged = ~(error <= DIVERGENCE) | (m.tally.gradients > LONGEST)  # So is an error of NaN.
    weight = jnp.where(diverged, 0.0, jnp.exp(jnp.minimum(-error, _LARGEST_LOG_WEIGHT)))
    share = weight / (m.branch_weight + weight)
    taken = m.uniform < share

    # In binary, a leaf's number has a 1 for each finished subtree before it, and ends with a 1
    # for each subtree that it completes. An odd leaf, or one that is not yet real, writes to a
    # slot that no open subtree holds.
    slot = lax.population_count(m.leaves)
    m = m._replace(marks=_put(m.marks, jnp.stack([leaf.position, leaf.momentum]), slot))

    def test_subtree(back: Array, turned: Array) -> Array:
        position, momentum = _at(m.marks, slot - 1 - back)
        return turned | _turned(position, momentum, leaf, m.span, turn)

    completed = real * lax.population_count(m.leaves & ~(m.leaves + 1))
    grown = m._replace(
        end=leaf,
        # What is left of a uniform number after a choice is uniform again.
        uniform=jnp.where(taken, m.uniform / share, (m.uniform - share) / (1 - share)),
        branch_weight=m.branch_weight + weight,
        leaves=m.leaves + 1,
        valid=~diverged & ~lax.fori_loop(0, completed, test_subtree, False),
        tally=m.tally._replace(split=m.tally.split + (m.pieces > 1), divergences=1.0 * diverged),
    )
    return _choose(real, grown, m)._replace(candidate=_choose(real & taken, draw, m.candidate))


def _turned(position: Array, momentum: Array, last: Point, span: Array, turn: Array) -> Array:
    """Whether either end of a stretch moves at an angle to it whose cosine is `turn` or less."""
    gap = span * (last.position - position)
    least = turn**2 * jnp.sum(gap**2)

    def moves_along(momentum: Array) -> Array:
        along = jnp.sum(gap * momentum)
        return along * abs(along) > least * jnp.sum(momentum**2)  # Squared, to save the roots.

    return ~(moves_along(momentum) & moves_along(last.momentum))


def _merge_branch(m: Machine, noise: Noise, turn: Array) -> Machine:
    """Join the finished branch to the tree, which stays `valid` while it may still grow."""
    uniform = _at(_at(noise.choices, m.row), m.depth)[2]
    moved = m.valid & (uniform * m.tree_weight < m.branch_weight)
    turned = _turned(m.far.position, m.far.momentum, m.end, m.span, turn)
    return m._replace(
        draw=_choose(moved, m.candidate, m.draw),
        tree_weight=m.tree_weight + m.branch_weight,
        depth=m.depth + 1,
        valid=m.valid & ~turned & (m.depth + 1 < MAX_DEPTH),
    )


def _record(m: Machine, results: Results) -> Results:
    """Write the chain's state to its iteration's row, where that of the last tick stays."""
    statistics = jnp.stack([m.draw.potential, m.draw.energy, m.log_step, *m.tally])
    return Results(
        _put(results.positions, m.draw.position, m.row),
        _put(results.gradients, m.draw.gradient, m.row),
        _put(results.values, m.draw.values, m.row),
        _put(results.statistics, statistics, m.row),
    )


def _next_iteration(m: Machine, noise: Noise, wanted_acceptance: Array) -> Machine:
    """Tune the step size, which a gain of zero leaves as it is, and go on to the next row."""
    surplus = m.tally.acceptance / m.tally.steps - wanted_acceptance
    gain = _at(noise.steps, m.row)[1]
    # A step longer than 1 could turn so far that it only changes every sign.
    log_step = jnp.minimum(m.log_step + gain * surplus, 0.0)
    return m._replace(row=m.row + 1, jump=0, tally=Tally(), log_step=log_step)


def _start_tree(m: Machine, noise: Noise) -> Machine:
    """Start a trajectory from the chain's state, with a fresh momentum."""
    momentum = _at(noise.momentum, m.row)
    energy = m.draw.potential + jnp.sum(momentum**2) / 2
    root = Point(m.draw.position, momentum, m.draw.gradient, energy)
    return m._replace(
        draw=m.draw._replace(energy=energy),
        end=root,
        far=root,
        energy=energy,
        span=jnp.exp(m.log_step) * _at(noise.steps, m.row)[0],
        depth=0,
        tree_weight=1.0,
    )


def _start_branch(m: Machine, noise: Noise) -> Machine:
    """Start a branch at either end of the tree, with equal chances."""
    side, uniform, _ = _at(_at(noise.choices, m.row), m.depth)
    end, far, span = _choose(side < 0.5, (m.far, m.end, -m.span), (m.end, m.far, m.span))
    return m._replace(
        end=end, far=far, span=span, uniform=uniform, leaves=0, branch_weight=0.0, valid=True
    )


def _choose(condition: Array, yes: State, no: State) -> State:
    """`yes` if the condition holds, and else `no`. An array that both share costs nothing."""
    return jax.tree.map(lambda a, b: a if a is b else jnp.where(condition, a, b), yes, no)


def _at(array: Array, place: Array) -> Array:
    """`array[place]`, without the check for a negative place."""
    return lax.dynamic_index_in_dim(array, place, keepdims=False, allow_negative_indices=False)


def _put(array: Array, row: Array, place: Array) -> Array:
    """`array.at[place].set(row)`, without the check for a negative place."""
    return lax.dynamic_update_index_in_dim(array, row, place, 0, allow_negative_indices=False)
