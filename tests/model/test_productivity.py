"""Other curves and changing productivity, against formulas that are written out here."""

from dataclasses import replace

import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, stats

import sspm_lib
from sspm_lib import InputError, Priors
from sspm_lib.model.density import evaluate
from sspm_lib.model.problem import prepare
from sspm_lib.model.productivity import standardised
from sspm_lib.production import BevertonHolt, Schaefer
from sspm_lib.statespace import sample_prior, simulate

ALBACORE = sspm_lib.load("albacore")
TEMPERATURE = 14 + 2 * np.sin(np.arange(23) / 2)
SCORES = stats.zscore(TEMPERATURE)
WARM = replace(ALBACORE, covariates={"temperature": TEMPERATURE})
EXACT = {"r": 0.4, "K": 500.0, "phi": 1.0, "sigma_p": 0.0}

# Production per unit of biomass at B / K = u, with r = 0.4 and M = 0.2, so that α = 0.6.
TEXTBOOK = {
    "beverton-holt": ({}, lambda u: 0.6 / (1 + 2 * u) - 0.2),
    "ricker": ({}, lambda u: 0.6 * 3.0**-u - 0.2),
    "schnute": ({"shape": 0.5}, lambda u: 0.6 * (1 - (1 - 3**-0.5) * u) ** 2 - 0.2),
    "shepherd": ({"shape": 0.5}, lambda u: 0.6 / (1 + 2 * u**2) - 0.2),
}


def history(rate):
    """The biomass under the albacore catch, if `rate(year, B / K)` is P(B) / B."""
    biomass = [500.0]
    for year, catch in enumerate(ALBACORE.catch):
        biomass.append(biomass[-1] * (1 + rate(year, biomass[-1] / 500)) - catch)
    return pytest.approx(biomass, rel=1e-5)


@pytest.mark.parametrize("name", TEXTBOOK)
def test_a_named_curve_has_its_textbook_dynamics_and_peak(name):
    own, rate = TEXTBOOK[name]
    priors = Priors(**EXACT, curve=name, curve_parameter={"M": 0.2} | own)
    made = simulate(ALBACORE, priors, draws=1).draws
    assert made["biomass"][0] == history(lambda _, u: rate(u))
    peak = optimize.minimize_scalar(lambda u: -u * rate(u), bounds=(0, 1), method="bounded")
    assert made["b_msy"][0] == pytest.approx(500 * peak.x, rel=1e-3)
    assert made["msy"][0] == pytest.approx(-500 * peak.fun)


def test_covariates_and_regimes_multiply_production():
    effects = {"temperature": 0.3, "from 1975": -0.5, "from 1985": 0.2}
    made = simulate(WARM, Priors(**EXACT, regimes=[1985, 1975], effect=effects), draws=1).draws
    factor = np.exp(0.3 * SCORES + np.repeat([0, -0.5, 0.2], [8, 10, 5]))
    assert made["productivity"][0] == pytest.approx(factor)
    assert made["biomass"][0] == history(lambda t, u: factor[t] * 0.4 * (1 - u))


def test_a_curve_function_gets_its_own_parameters_and_the_covariates_that_it_names():
    def warming(r, K, slope, temperature):
        return Schaefer(r, K * jnp.exp(slope * temperature))

    priors = Priors(**EXACT, curve=warming, curve_parameter={"slope": 0.1})
    made = simulate(WARM, priors, draws=1).draws
    assert "effect[temperature]" not in made
    assert made["biomass"][0] == history(lambda t, u: 0.4 * (1 - u / np.exp(0.1 * SCORES[t])))
    assert made["msy"][0] == pytest.approx(50)


@pytest.mark.parametrize(
    ("choice", "log_factor"),
    [("current", -0.5), ("mean", -0.5 * 10 / 23), (1970, 0.3 * SCORES[3])],
)
def test_reference_points_use_the_chosen_productivity(choice, log_factor):
    effects = {"temperature": 0.3, "from 1980": -0.5}
    priors = Priors(**EXACT, regimes=1980, effect=effects, reference_productivity=choice)
    drawn = sample_prior(WARM, priors, draws=1)
    assert drawn["f_msy"][0] == pytest.approx(0.2 * np.exp(log_factor))
    assert drawn["b_msy"][0] == pytest.approx(250)


def test_the_density_of_a_centred_path_is_the_sum_of_its_normal_terms():
    priors = Priors(
        **EXACT | {"sigma_p": 0.1, "sigma_o": 0.2, "q": 0.1, "sigma_r": 0.05},
        curve=BevertonHolt,
        curve_parameter={"M": 0.2},
    )
    problem, random = prepare(WARM, priors, "centred", years=30), np.random.default_rng(0)

    def difference():
        position = problem.moving * random.normal(0, 0.3, problem.moving.size)
        scores, path = position[problem.slots.index("effect[temperature]")], problem.parts(position)
        u, steps = np.exp(path[1][:24]), problem.productivity_walk(position)[:23]
        factor = np.exp(0.5 * scores * SCORES + 0.05 * steps.cumsum())
        left = u[:-1] * (1 + factor * TEXTBOOK["beverton-holt"][1](u[:-1])) - WARM.catch / 500
        terms = [
            stats.norm.logpdf([scores, *steps[1:]]),
            stats.norm.logpdf(np.log(u[1:]), np.log(left), 0.1),
            stats.norm.logpdf(np.log(WARM.indices["cpue"][:-1]), np.log(50 * u[:-1]), 0.2),
        ]
        return float(evaluate(problem, position)[0]) - np.concatenate(terms).sum()

    assert difference() == pytest.approx(difference(), abs=1e-3)


@settings(derandomize=True, deadline=None, max_examples=25)
@given(st.floats(-1e3, 1e3), st.floats(1e-3, 1e3))
def test_a_covariate_has_no_unit(offset, scale):
    other = replace(ALBACORE, covariates={"x": offset + scale * TEMPERATURE})
    assert standardised(other)["x"] == pytest.approx(SCORES, abs=1e-6)


def test_a_covariate_follows_its_years_and_a_gap_counts_as_the_mean():
    assert WARM.between(1970, 1986).covariates["temperature"] == pytest.approx(TEMPERATURE[3:20])
    stock = replace(ALBACORE.between(last=1969), covariates={"x": [1, np.nan, 3]})
    assert standardised(stock)["x"].tolist() == [-1, 0, 1]


RICKER = {"curve": "ricker", "curve_parameter": {"M": 0.2}}


@pytest.mark.parametrize(
    ("stock", "keywords", "words"),
    [
        (ALBACORE, {"curve": "banana"}, "beverton-holt"),
        (ALBACORE, {"curve": np.exp}, "takes r and K"),
        (ALBACORE, {"curve": "ricker"}, "--natural-mortality"),
        (ALBACORE, {"curve": "ricker", "curve_parameter": {"M": -0.2}}, "must be positive"),
        (ALBACORE, {"curve": "ricker", "curve_parameter": {"M": 0.2, "h": 1}}, "no parameter 'h'"),
        (ALBACORE, {"curve": lambda r, K, a: Schaefer(a, K)}, "a prior for a"),
        (ALBACORE, {"curve": lambda r, K: r}, "gives no Curve"),
        (ALBACORE, {"curve": lambda r, K: Schaefer(r, 300.0)}, "proportional to K"),
        (ALBACORE, RICKER | {"gamma": 1}, "Pella-Tomlinson's shape"),
        (ALBACORE, RICKER | {"msy": (10, 30)}, "prior on msy"),
        (ALBACORE, RICKER | {"steps": 4}, "Continuous time cannot take"),
        (WARM, {"steps": 4}, "covariates"),
        (WARM, {"effect": {"salinity": 0.1}}, "temperature"),
        (WARM.select(), {}, "Only an index"),
        (ALBACORE, {"effect": 0.1}, "no covariate or regime"),
        (ALBACORE, {"regimes": [1967]}, "from 1968 to 1989"),
        (ALBACORE, {"regimes": [1980, 1980]}, "once"),
        (ALBACORE, {"reference_productivity": "mean"}, "does not change"),
    ],
)
def test_what_cannot_be_fitted_is_refused_with_a_cure(stock, keywords, words):
    with pytest.raises(InputError, match=words):
        prepare(stock, Priors(**keywords))
