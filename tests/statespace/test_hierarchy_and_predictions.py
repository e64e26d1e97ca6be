"""The reference model under sampled hyperparameters, and the predictive groups of `idata`."""

from dataclasses import replace

import arviz
import jax
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from matplotlib import pyplot as plt
from numpyro.handlers import scope, seed, trace
from numpyro.infer.util import log_density
from scipy import stats

from sspm_lib import InputError, Priors, load
from sspm_lib.statespace.model import model

STOCKS = {name: load(name).between(last=1972) for name in ("albacore", "hake")}


def two_stocks():
    mean = numpyro.sample("mean", dist.Normal(-1.0, 0.5))
    noise = numpyro.sample("noise", dist.LogNormal(-2.5, 0.3))
    for name, stock in STOCKS.items():
        with scope(prefix=name):
            model(stock, hierarchical={"r": dist.LogNormal(mean, 0.2), "sigma_p": noise})


def test_a_hierarchy_has_the_density_of_its_stocks_under_those_priors():
    sites = trace(seed(two_stocks, 0)).get_trace()
    values = {name: site["value"] for name, site in sites.items() if site["type"] == "sample"}
    density = jax.value_and_grad(lambda values: log_density(two_stocks, (), {}, values)[0])
    found, gradient = jax.jit(density)(values)

    mean, noise = float(values["mean"]), float(values["noise"])
    expected = stats.norm.logpdf(mean, -1, 0.5) + stats.lognorm.logpdf(noise, 0.3, 0, np.exp(-2.5))
    for name, stock in STOCKS.items():
        own = {key.removeprefix(f"{name}/"): value for key, value in values.items()}
        priors = Priors(r=dist.LogNormal(mean, 0.2), sigma_p=noise)
        expected += log_density(model, (stock, priors), {}, own)[0]
    assert found == pytest.approx(expected)
    pull = sum(np.log(values[f"{name}/r"]) - mean for name in STOCKS) / 0.2**2
    assert gradient["mean"] == pytest.approx(pull - (mean + 1) / 0.5**2)


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"growth": 0.3}, "No parameter of this model is named 'growth'"),
        ({"r": dist.Normal(0.3, 0.1)}, "must stay between 0 and inf"),
        ({"r": dist.LogNormal(np.zeros(2))}, "of one number"),
    ],
)
def test_a_hierarchical_prior_that_would_be_wrong_is_refused(given, words):
    with pytest.raises(InputError, match=words):
        seed(model, 0)(STOCKS["hake"], hierarchical=given)


def test_replicated_indices_scatter_about_their_own_draws_path(albacore_fit):
    draws, replicated = albacore_fit.draws, albacore_fit.idata["posterior_predictive"]["log_index"]
    errors = (replicated.values - np.log(draws["q"] * draws["biomass"][..., :23])) / draws[
        "sigma_o"
    ]
    assert replicated.dims == ("chain", "draw", "observation")
    assert stats.kstest(errors.ravel(), "norm").statistic < 0.01


def test_the_prior_groups_are_one_simulation_from_the_priors(albacore_fit):
    prior, simulated = albacore_fit.idata["prior"], albacore_fit.idata["prior_predictive"]
    assert stats.kstest(np.log(prior["r"].values[0]), "norm", (np.log(0.3), 0.6)).statistic < 0.07
    mean = np.log(prior["q"].values * prior["biomass"].sel(year=slice(1967, 1989)).values)
    errors = (simulated["log_index"].values - mean) / prior["sigma_o"].values
    assert stats.kstest(errors.ravel(), "norm").statistic < 0.02


@pytest.mark.parametrize("group", ["prior", "posterior"])
def test_arviz_draws_predictive_checks(albacore_fit, group):
    if hasattr(arviz, "plot_ppc"):
        assert len(arviz.plot_ppc(albacore_fit.idata, group=group, num_pp_samples=5).lines) > 5
    else:
        arviz.plot_ppc_dist(albacore_fit.idata, group=f"{group}_predictive", num_samples=5)
    plt.close("all")


def test_a_prior_that_cannot_be_simulated_is_left_out(albacore_fit):
    improper = Priors(r=dist.ImproperUniform(dist.constraints.positive, (), ()))
    for changes in ({"priors": improper}, {"catchability": "marginalised"}):
        data = replace(albacore_fit, **changes).idata
        assert hasattr(data, "posterior_predictive") and not hasattr(data, "prior")
