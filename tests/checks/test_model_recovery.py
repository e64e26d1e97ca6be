"""`recover` on NumPyro models, held to a normal mean whose posterior is known."""

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from matplotlib import pyplot as plt

from sspm_lib import InputError, Priors, Sampler, load, plots
from sspm_lib.checks import replicates
from sspm_lib.statespace import recover

QUICK = Sampler(chains=1, warmup=100, draws=400)
Y = np.array([0.3, np.nan, -1.0, 0.5, 0.1])


def normal_mean(y, sd=1.0):
    mean = numpyro.sample("mean", dist.Normal())
    numpyro.deterministic("clipped", jnp.maximum(mean, 0.0))  # Tied with its draws half the time.
    numpyro.deterministic("trend", mean * jnp.arange(10))
    numpyro.deterministic("constant", 1.0)
    numpyro.sample("y", dist.Normal(mean, sd).mask(jnp.isfinite(y)), obs=jnp.nan_to_num(y))


def exact_means(study):
    return np.nansum(study.data["y"], axis=1) / 5  # Four values and the prior, each of weight 1.


@pytest.fixture(scope="module")
def calls():
    return []


@pytest.fixture(scope="module")
def study(calls):
    def model(y):
        calls.append(y)
        normal_mean(y)

    def keep(data):
        return data["y"][0] > -1

    return recover(model, arguments={"y": Y}, replicates=150, keep=keep, sampler=QUICK)


def test_each_replicate_has_the_exact_posterior_of_its_own_data(study):
    assert np.isnan(study.data["y"][:, 1]).all() and (study.data["y"][:, 0] > -1).all()
    assert np.std(study.median["mean"] - exact_means(study)) < 0.07
    width = (study.upper - study.lower)["mean"].mean()
    assert width == pytest.approx(2 * 1.645 / np.sqrt(5), rel=0.03)
    exact_z = (exact_means(study) - study.truth["mean"]) * np.sqrt(5)
    assert np.std(study.z_score["mean"] - exact_z) < 0.15
    # The first value has variance 2, and falls below −1 with probability 0.24.
    assert study.set_aside / (150 + study.set_aside) == pytest.approx(0.24, abs=0.1)


def test_a_sound_model_passes_though_a_quantity_has_ties(study):
    assert [*study.ranks] == ["clipped", "mean", "trend[9]", "log_likelihood"]
    assert study.calibration().ok and study.coverage()["ok"][["mean", "trend[9]"]].all()


def test_the_model_is_not_traced_again_for_each_replicate(study, calls):
    assert len(calls) < 30


def test_the_plots_of_a_study_take_it(study):
    plots.coverage(study), plots.z_against_contraction(study, "trend[9]")
    plots.rank_ecdfs(study.calibration())
    plt.close("all")


def test_a_planted_bug_fails_the_calibration_side_by_side(monkeypatch):
    def with_sd(sd):
        def model():  # It has no argument for its data, and observes nothing until it is told to.
            mean = numpyro.sample("mean", dist.Normal())
            numpyro.sample("y", dist.Normal(mean * jnp.ones(3), sd))

        return model

    monkeypatch.setattr(replicates, "MOST_SIDE_BY_SIDE", 20)  # Three batches, the last one short.
    sampler = Sampler(chains=1, warmup=100, draws=200, batched=True)
    right, variance_for_sd = with_sd(0.2), with_sd(0.2**2)
    found = recover(variance_for_sd, observed=["y"], truth=right, replicates=50, sampler=sampler)
    np.testing.assert_allclose(found.median["mean"], found.data["y"].mean(axis=1), atol=0.02)
    assert "mean" in found.calibration().failures and not found.coverage()["ok"].any()


def with_site(*site, **keywords):
    def model(y):
        normal_mean(y)
        numpyro.sample("extra", *site, **keywords)

    return model


def with_factor(y):
    normal_mean(y)
    numpyro.factor("penalty", -1.0)


@pytest.mark.parametrize(
    ("model", "settings", "words"),
    [
        (normal_mean, {"arguments": {}}, "missing a required argument"),
        (normal_mean, {"observed": ["z"]}, "no site 'z'. It has mean, y"),
        (normal_mean, {"observed": ["y", "mean"]}, "both parameters and data"),
        (normal_mean, {"priors": Priors()}, "takes no priors"),
        (normal_mean, {"truth": Priors()}, "must be functions"),
        (normal_mean, {"keep": lambda data: False}, "Only 0 of 4,000"),
        (with_factor, {}, "simulation would ignore it"),
        (with_site(dist.Bernoulli(0.5)), {}, "discrete site 'extra'"),
        (with_site(dist.ImproperUniform(dist.constraints.real, (), ())), {}, "proper prior"),
        (with_site(dist.Normal(), obs=0.0), {"observed": ["y"]}, "must be simulated"),
        (lambda y: normal_mean(2 * y), {}, "holds other values"),
        (lambda y: normal_mean(np.asarray(y)), {}, "jax.numpy on the data"),
        (load("hake"), {}, "are for a NumPyro model"),
    ],
)
def test_what_cannot_be_calibrated_is_refused(model, settings, words):
    with pytest.raises(InputError, match=words):
        recover(model, **{"arguments": {"y": Y}} | settings)
