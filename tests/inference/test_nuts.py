"""The sampler on targets whose answers are known, and that have nothing to do with fish."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

from sspm_lib.inference import nuts
from sspm_lib.inference.adaptation import Proposal, Whitening
from sspm_lib.inference.chains import Chains
from sspm_lib.inference.convergence import mixing
from sspm_lib.inference.scheduling import Job, run
from sspm_lib.inference.settings import Sampler
from sspm_lib.runtime import fused

ROWS = 12


def funnel(position):
    """Neal's funnel in the first two coordinates; the third is a standard normal."""
    log_scale, inner, other = position
    return ((log_scale / 1.5) ** 2 + (inner / jnp.exp(log_scale)) ** 2 + other**2) / 2 + log_scale


def exact_draws(count=10_000):
    draws = np.random.default_rng(0).normal(size=(count, 3))
    draws[:, 0] *= 1.5
    draws[:, 1] *= np.exp(draws[:, 0])
    return draws


# A poor proposal for the first coordinate, which only a right acceptance rule can undo.
PROPOSAL = Proposal.fitted(np.random.default_rng(1).gamma(2, size=(200, 1)) - 1, np.ones(1))


@jax.jit
@fused
def advance_all(starts, noise, settings):
    def chain(task):
        machine = nuts.Machine.at(np.zeros(3), np.log(0.7))
        machine = machine._replace(draw=machine.draw._replace(position=task[0]))
        _, rows, _ = nuts.advance(
            lambda x: (*jax.value_and_grad(funnel)(x), x),
            jax.tree.map(jnp.asarray, PROPOSAL).log_density,
            machine,
            task[1],
            settings,
        )
        return rows[0][-1], rows[-1][:, 3:].sum(axis=0)

    return jax.lax.map(chain, (starts, noise))


def advance(starts, halvings, jumps=0, turn=0.0):
    random, shape = np.random.default_rng(2), (len(starts), ROWS)
    offers = PROPOSAL.draw(random, len(starts) * ROWS * 2).reshape(*shape, 2, 2)
    noise = nuts.Noise(
        random.normal(size=(*shape, 3)),
        random.random((*shape, nuts.MAX_DEPTH, 3)),
        np.concatenate([offers, np.log(random.random((*shape, 2, 1)))], axis=-1),
        np.broadcast_to([1.0, 0.0], (*shape, 2)),
    )
    ends, tally = advance_all(
        starts, noise, nuts.Settings(0.8, 2**halvings, jumps, turn, ROWS, 1e9)
    )
    return np.asarray(ends), nuts.Tally(*np.sum(tally, axis=0))


@pytest.mark.parametrize(("jumps", "turn"), [(0, 0.0), (0, 0.5), (2, 0.5)])
def test_steps_and_jumps_move_the_chain_and_leave_the_funnel_unchanged(jumps, turn):
    starts = exact_draws()
    ends, tally = advance(starts, 10, jumps, turn)
    assert tally.split > 0.02 * tally.steps and (tally.jumped > len(starts)) == bool(jumps)
    assert abs(np.corrcoef(starts[:, 0], ends[:, 0])[0, 1]) < 0.6
    for standard in (ends[:, 0] / 1.5, ends[:, 1] / np.exp(ends[:, 0]), ends[:, 2]):
        assert stats.kstest(standard, "norm").pvalue > 1e-3


def test_splitting_cures_the_divergences_of_plain_nuts():
    plain, split = (advance(exact_draws(), halvings)[1] for halvings in (0, 10))
    assert plain.split == 0
    assert plain.divergences > 0.01 * 10_000 * ROWS
    assert split.divergences < plain.divergences / 100


def test_a_whitening_finds_a_gaussians_covariance_from_few_draws():
    root = np.array([[3.0, 0, 0], [2.9, 0.5, 0], [0, 0, 0.1]])
    points = np.random.default_rng(3).normal(size=(200, 3)) @ root.T
    gradients = points @ np.linalg.inv(root @ root.T)
    whitening = Whitening(np.zeros(3), np.eye(2), np.ones(1)).improved(points, gradients)
    np.testing.assert_allclose(
        whitening.dense @ whitening.dense, (root @ root.T)[:2, :2], rtol=0.03
    )
    assert whitening.diagonal[0] == pytest.approx(0.1, rel=0.1)


class Banana(NamedTuple):
    """x ~ Normal(5, 2) and y ~ Normal(x² / 4, 1), then a fixed coordinate and a narrow one."""

    moving: np.ndarray = np.array([1.0, 1.0, 0.0, 1.0])
    leading, scale, name = 3, np.ones(4), None

    def starts(self, random, count):
        return random.normal(size=(count, 4)) * self.moving

    def adapted(self, values):
        return self


def banana(_, position):
    x, y, _, z = position
    return -(((x - 5) / 2) ** 2 + (y - x**2 / 4) ** 2 + (z / 0.01) ** 2) / 2, position


def sample(sampler, ticks=10_000):
    chains = Chains(Banana(), [0], sampler.chains)
    chains.ticks = ticks
    run([Job(chains, chains.sample(sampler))], banana, sampler)
    return chains


@pytest.mark.parametrize("batched", [False, True])
def test_chains_find_a_bent_posterior_from_afar(batched):
    x, y, fixed, z = np.moveaxis(sample(Sampler(thin=3, batched=batched)).draws().values, -1, 0)
    standard = np.stack([(x - 5) / 2, y - x**2 / 4, z / 0.01], axis=-1)
    assert not fixed.any() and mixing(standard)[1].min() > 1000
    np.testing.assert_allclose(standard.mean(axis=(0, 1)), 0, atol=0.12)
    np.testing.assert_allclose(standard.std(axis=(0, 1)), 1, atol=0.08)


def test_a_chain_that_is_interrupted_within_its_trajectories_draws_the_same():
    sampler = Sampler(chains=2, warmup=50, draws=30, thin=2)
    whole, broken = sample(sampler), sample(sampler, ticks=7)
    np.testing.assert_array_equal(broken.draws().values, whole.draws().values)
    assert broken.gradients == whole.gradients
