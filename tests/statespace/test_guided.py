"""The guided site leaves a model's density and prior alone, and makes NUTS's work easy."""

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from numpyro.infer import Predictive
from numpyro.infer.util import constrain_fn, initialize_model, potential_energy, unconstrain_fn
from scipy import stats

from sspm_lib import InputError
from sspm_lib.statespace import guided_path

YEARS = 12
RANDOM = np.random.default_rng(0)
CATCH, DRIFT = RANDOM.uniform(0.02, 0.1, YEARS), RANDOM.normal(0, 0.1, YEARS)
SIGMA_P, SIGMA_O = np.linspace(0.05, 0.2, YEARS), np.array([[0.1], [0.25]])
# Two indices that start late, end early, overlap in part, and share a gap.
OBSERVED = RANDOM.normal(-0.4, 0.15, (2, YEARS + 1))
OBSERVED[0, :3] = OBSERVED[:, 6:8] = OBSERVED[1, 9:] = OBSERVED[:, [0, -1]] = np.nan
SEEN = np.isfinite(OBSERVED)
FIRST, SLOPE = -0.2, 0.6


def observe(x, level=0.0):
    errors = dist.Normal(level + x, SIGMA_O).mask(SEEN)
    numpyro.sample("y", errors, obs=np.nan_to_num(OBSERVED))


def logistic(x, catch, drift, r):
    return jnp.log(jnp.exp(x) * (1 + r * jnp.exp(drift) * (1 - jnp.exp(x))) - catch)


def nonlinear():
    r, level = numpyro.sample("r", dist.LogNormal(-1, 0.3)), numpyro.sample("level", dist.Normal())
    guide = {"observed": OBSERVED - level, "observed_sd": SIGMA_O}
    x = guided_path("x", lambda *year: logistic(*year, r), FIRST, SIGMA_P, (CATCH, DRIFT), **guide)
    observe(x, level)


def linear(**changes):
    given = {"first": FIRST, "sigma_p": SIGMA_P, "inputs": (DRIFT,), "observed": OBSERVED}
    given |= {"observed_sd": SIGMA_O, "transition": lambda x, drift: SLOPE * x + drift}
    observe(guided_path("x", **given | changes))


def linear_prior():
    """The mean and covariance of the linear model's states after the first."""
    lags = np.subtract.outer(np.arange(YEARS), np.arange(YEARS))
    carry = np.tril(SLOPE ** np.abs(lags))
    return carry @ DRIFT + FIRST * SLOPE * carry[:, 0], carry * SIGMA_P**2 @ carry.T


def linear_posterior():
    """The same given the indices, by conditioning one multivariate normal."""
    mean, covariance = linear_prior()
    index, year = np.nonzero(SEEN)
    across = covariance[:, year - 1]
    gain = across @ np.linalg.inv(across[year - 1] + np.diag(SIGMA_O[index, 0] ** 2))
    return mean + gain @ (OBSERVED[SEEN] - mean[year - 1]), covariance - gain @ across.T


def test_the_samplers_density_is_the_models_times_the_jacobian():
    def path(z, others):
        return constrain_fn(nonlinear, (), {}, others | {"x": z})["x"]

    @jax.jit
    def at(z, others):
        energy = jax.value_and_grad(lambda p: potential_energy(nonlinear, (), {}, p))
        return energy(others | {"x": z}), path(z, others), jax.jacfwd(path)(z, others)

    for log_r, level, *z in np.random.default_rng(1).normal(0, 0.5, (5, YEARS + 2)):
        (energy, gradient), later, jacobian = at(np.array(z), {"r": log_r, "level": level})
        x = np.append(FIRST, later)
        grown = np.exp(x[:-1]) * (1 + np.exp(log_r + DRIFT) * (1 - np.exp(x[:-1])))
        expected = stats.norm.logpdf(log_r, -1, 0.3) + stats.norm.logpdf(level)
        expected += stats.norm.logpdf(later, np.log(grown - CATCH), SIGMA_P).sum()
        expected += stats.norm.logpdf(OBSERVED, level + x, SIGMA_O)[SEEN].sum()
        assert -energy == pytest.approx(expected + np.linalg.slogdet(jacobian)[1], abs=1e-9)
        assert all(np.isfinite(part).all() for part in gradient.values())


@pytest.mark.parametrize("gaps", [{}, {"observed": np.nan_to_num(OBSERVED, nan=9.0), "mask": SEEN}])
def test_guided_coordinates_of_a_linear_model_are_standard_normal_under_its_posterior(gaps):
    def path(z):
        return constrain_fn(linear, (), gaps, {"x": z})["x"]

    mean, covariance = linear_posterior()
    centre, root = jax.jit(lambda z: (path(z), jax.jacfwd(path)(z)))(np.zeros(YEARS))
    # The soft limits on the linearised step leave it a little short of exact.
    np.testing.assert_allclose(centre, mean, atol=1e-3)
    np.testing.assert_allclose(root @ root.T, covariance, atol=1e-4)


def test_a_first_state_with_a_prior_is_guided_like_the_rest():
    def path(z):
        return constrain_fn(linear, (), {"first_sd": 0.3}, {"x": z})["x"]

    @jax.jit
    def at(z):
        energy = potential_energy(linear, (), {"first_sd": 0.3}, {"x": z})
        return energy, path(z), jax.jacfwd(path)(z)

    rests = []
    for z in np.random.default_rng(2).normal(size=(4, YEARS + 1)):
        energy, x, jacobian = at(z)
        expected = stats.norm.logpdf(x[0], FIRST, 0.3) + np.linalg.slogdet(jacobian)[1]
        expected += stats.norm.logpdf(x[1:], SLOPE * x[:-1] + DRIFT, SIGMA_P).sum()
        expected += stats.norm.logpdf(OBSERVED, x, SIGMA_O)[SEEN].sum()
        assert -energy == pytest.approx(expected, abs=1e-9)
        rests.append(energy - z @ z / 2)
    assert np.ptp(rests) < 0.02


def test_a_path_maps_back_to_its_coordinates():
    def there_and_back(position):
        return unconstrain_fn(nonlinear, (), {}, constrain_fn(nonlinear, (), {}, position))

    position = {"r": -1.0, "level": 0.1, "x": np.linspace(-1, 1, YEARS)}
    np.testing.assert_allclose(jax.jit(there_and_back)(position)["x"], position["x"], atol=1e-10)


def test_predictive_draws_from_the_prior_whatever_the_guide_has_seen():
    draws = jax.jit(Predictive(linear, num_samples=20_000, parallel=True))(jax.random.key(0))
    mean, covariance = linear_prior()
    np.testing.assert_allclose(draws["x"].mean(axis=0), mean, atol=0.008)
    np.testing.assert_allclose(np.cov(draws["x"].T), covariance, atol=0.003)
    np.testing.assert_allclose(draws["x_deviation"].std(axis=0), SIGMA_P, rtol=0.03)


def test_each_draw_of_mcmc_is_mapped_by_the_guide_of_its_own_parameters():
    def both_ways(key, position):
        info = initialize_model(key, nonlinear, validate_grad=False)
        return info.postprocess_fn(position)["x"], constrain_fn(nonlinear, (), {}, position)["x"]

    position = {"r": -1.0, "level": 0.1, "x": np.linspace(-1, 1, YEARS)}
    np.testing.assert_allclose(*jax.jit(both_ways)(jax.random.key(0), position))


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"inputs": DRIFT}, "tuple of arrays"),
        ({"inputs": (DRIFT, CATCH[1:])}, "one row for each year"),
        ({"observed": OBSERVED[:, 1:]}, "a row of 13 values"),
        ({"first_sd": 0.0}, "one positive number"),
        ({"sigma_p": 0.0}, "no path to sample"),
        ({"sigma_p": SIGMA_P[1:]}, "one number, or 12"),
        ({"transition": lambda x, drift: x + DRIFT}, "each be one number"),
    ],
)
def test_a_path_that_cannot_be_laid_out_is_refused(changes, words):
    with pytest.raises(InputError, match=words):
        linear(**changes)
