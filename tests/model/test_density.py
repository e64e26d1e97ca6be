"""The fast density against the plain NumPyro model, and the guide against linear algebra."""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpyro.infer.util import log_density

from sspm_lib import Priors, Stock, load, preset
from sspm_lib.model import guide
from sspm_lib.model.catch import catch_sd, central_catch
from sspm_lib.model.density import evaluate
from sspm_lib.model.observation import index_centres
from sspm_lib.model.problem import prepare
from sspm_lib.model.recurrence import recurrence
from sspm_lib.model.series import padded_length
from sspm_lib.model.transition import Growth, floor, step
from sspm_lib.production import PellaTomlinson
from sspm_lib.statespace.model import model

GAP = np.nan
STOCK = Stock(
    "made up",
    np.arange(2000, 2008),
    [3, 0, 8, 12, 9, 7, 5, 6],
    {"a": [GAP, GAP, 9, 8, GAP, 5, 6, GAP], "b": [GAP, 0.3, GAP, 0.2, 0.1, GAP, GAP, GAP]},
    se={"b": [0, 0.1, 0, 0.3, 0.2, 0, 0, 0]},
)
UNUSUAL = Priors(
    r=dist.Normal(0.3, 0.2),
    K=dist.Uniform(30, 400),
    phi=dist.Beta(5, 2),
    gamma=dist.Gamma(4, 2),
    sigma_p=dist.HalfNormal(0.2),
    sigma_o={"b": 0.15},
    q={"a": dist.LogUniform(1e-3, 10)},
    level={"b": dist.StudentT(4, 0.5, 1)},
    first_year_noise=True,
)
OPTIONS = [
    {"catch_cv": {2000: 0.0, 2001: 0.3, 2005: 0.1}},
    {"catch_cv": 0.2, "underreporting": True},
    {"smooth_catch": True},
    {"effort": ["b"]},
    {"extra_se": 0.1},
    {"timing": {"a": 0.6, "b": 0.25}},
    {"depletion": {2004: (0.3, 0.6), 2008: dist.Beta(4, 3)}},
    {"b_over_bmsy": {2000: (1, 2)}, "biomass": {2003: (20, 90)}},
    {"f_over_fmsy": {2006: (0.5, 1.5)}},
    {"msy": (4, 15)},
    {"gamma": (0.8, 3)},
    {"share_q": True},
    {"share_sigma_o": True},
    {"creep": {"a": (-0.02, 0.05)}},
    {"sigma_q": (0.02, 0.2)},
    {"beta": {"a": 0.7, "b": (0.5, 1.2)}},
    {"nu": (2, 20)},
    {"rho": (-0.3, 0.8)},
    {"p_lim": (0.5, 0.95), "falling_f_msy": True},
    {"limits": {"depletion": (0.6, 0.8), "harvest_rate": (0, 0.1), "removal": (0, 0.1)}},
    {"limits": {"sigma_p": (0, 0.07), "sigma_o": (0.2, 1)}},
    {"first_year_noise": True},
]


def combinations():
    """Random halves of the options. Both halves of each split are used, so none is left out."""
    random = np.random.default_rng(0)
    for parameterisation in ("guided", "guided", "guided", "non-centred", "centred"):
        half = random.random(len(OPTIONS)) < 0.5
        for chosen in (half, ~half):
            given = {k: v for one in itertools.compress(OPTIONS, chosen) for k, v in one.items()}
            yield STOCK, Priors(**given), parameterisation


def sites_of(stock, priors, problem, state):
    """What the sampler's state is, in the terms of the plain model."""
    scaled, x, errors, wander = problem.parts(state)
    given, unit, x = priors.for_stock(stock), stock.catch.max(), x[: len(stock.biomass_years)]
    every = dict(zip(given, np.exp(scaled), strict=True))
    for key, log in zip(given, scaled, strict=True):
        if key.startswith(("level", "rho", "creep")):
            every[key] = log
    for index, centre in zip(stock.indices, index_centres(stock), strict=True):
        if f"q[{index}]" in every:
            every[f"q[{index}]"] *= np.exp(centre) / unit
    curve = PellaTomlinson(every["r"], 1.0, every["gamma"])
    K = every["K"] = unit * np.exp(scaled[1])
    every["msy"] = K * curve.reference_points().msy
    if not priors.first_year_noise:
        every["phi"] = np.exp(x[0])
    found = {key: every[key] for key, prior in given.items() if hasattr(prior, "log_prob")}

    catch, sd = central_catch(stock, priors.options), catch_sd(stock, priors.options)
    if sd.any():
        catch = catch * np.exp(errors[: len(sd)])
        found["z_catch"] = errors[: len(sd)][sd > 0] / sd[sd > 0]
    for (index, values), path in zip(stock.indices.items(), wander, strict=False):
        steps = np.diff(path[np.isfinite(values).argmax() : len(x)])
        found[f"z_q[{index}]"] = steps / every[f"sigma_q[{index}]"]
    u, rho = np.exp(x[:-1]), every.get("rho", 0.0)
    left = u + curve.production(u) * np.minimum(u / every.get("p_lim", 1e-99), 1) - catch / K
    z = (x[1:] - np.log(floor(left))) / every["sigma_p"]
    found["z"] = np.append(z[0], (z[1:] - rho * z[:-1]) / np.sqrt(1 - rho**2))
    if priors.first_year_noise:
        found["z_first"] = (x[0] - np.log(every["phi"])) / every["sigma_p"]
    return found


@pytest.mark.parametrize(
    ("stock", "priors", "parameterisation"),
    [
        (STOCK, Priors(), "guided"),
        (STOCK, Priors(), "centred"),
        (STOCK, Priors(K=(50, 500), q=(0.01, 1), phi=0.8, gamma=1), "non-centred"),
        (STOCK, UNUSUAL, "guided"),
        (STOCK, preset("jabba", STOCK), "guided"),
        (STOCK.select(), preset("cmsy", STOCK.select()), "guided"),
        *combinations(),
    ],
)
def test_density_is_the_numpyro_models_times_the_jacobian(stock, priors, parameterisation):
    problem = prepare(stock, priors, parameterisation)
    moving, ours = np.flatnonzero(problem.moving), jax.jit(evaluate)
    plain = jax.jit(lambda found: log_density(model, (stock, priors), {}, found)[0])

    def sites(position):
        return sites_of(stock, priors, problem, np.asarray(ours(problem, position)[1]))

    def gap(position):
        columns = [
            np.hstack([*sites(position + nudge).values()])
            - np.hstack([*sites(position - nudge).values()])
            for nudge in 1e-6 * np.eye(position.size)[moving]
        ]
        return plain(sites(position)) + np.linalg.slogdet(columns)[1] - ours(problem, position)[0]

    random = np.random.default_rng(0)
    starts = problem.starts(random, 4)
    gaps = [gap(one + problem.moving * random.normal(0, 0.3, one.size)) for one in starts]
    assert np.ptp(gaps) < 1e-4


@pytest.mark.parametrize("reverse", [False, True])
def test_a_recurrence_has_the_derivatives_of_a_plain_scan(reverse):
    def ours(first, years, growth):
        return recurrence(step, first, years, growth, reverse)

    def plain(first, years, growth):
        return jax.lax.scan(lambda u, y: (step(u, y, growth), u), first, years, reverse=reverse)[1]

    inputs = 0.9, (np.linspace(0.8, 1.2, 12), np.linspace(0.0, 0.15, 12)), Growth(0.5, 1.3)
    found, wanted = (jax.jacrev(each, (0, 1, 2))(*inputs) for each in (ours, plain))
    jax.tree.map(lambda a, b: np.testing.assert_allclose(a, b, atol=1e-12), found, wanted)


def test_guide_gives_the_smoother_of_a_random_walk():
    random = np.random.default_rng(2)
    zero, one, sd = np.zeros(10), np.ones(10), np.append(0.3, np.full(9, 0.1))
    weight, y = random.choice([0.0, 25.0], 10), random.normal(0, 0.2, 10)
    ahead = guide.look_ahead(
        Growth(0.0), zero, 0.1, one, one, guide.Information(weight, weight * y)
    )

    def follow(z):
        return jnp.log(guide.follow(Growth(0.0), 1.0, (one, sd, zero, zero, zero), ahead, z)[0])

    steps = (np.eye(10) - np.eye(10, k=-1)) / sd[:, None]
    covariance = np.linalg.inv(steps.T @ steps + np.diag(weight))
    # The guide's soft limit on growth, and its rational power, are both slightly off.
    root = jax.jacfwd(follow)(np.zeros(10))
    np.testing.assert_allclose(root @ root.T, covariance, rtol=0.02)
    np.testing.assert_allclose(follow(np.zeros(10)), covariance @ (weight * y), atol=0.01)


def test_padding_changes_no_density():
    short, long = (prepare(STOCK, Priors(), years=years) for years in (0, 40))
    position = np.random.default_rng(3).normal(size=short.moving.size) * short.moving
    padded = np.pad(position, (0, long.moving.size - position.size))
    densities = [float(jax.jit(evaluate)(*pair)[0]) for pair in [(short, position), (long, padded)]]
    assert densities[0] == pytest.approx(densities[1], abs=1e-9)


@settings(derandomize=True, deadline=None, max_examples=50)
@given(st.integers(-6, 9), st.integers(-9, 9))
def test_units_leave_no_trace_in_what_the_sampler_is_given(catch_power, index_power):
    stock = load("hake")
    indices = {name: values * 10.0**index_power for name, values in stock.indices.items()}
    scaled = Stock("hake", stock.years, stock.catch * 10.0**catch_power, indices)
    jax.tree.map(np.testing.assert_array_equal, prepare(scaled, Priors()), prepare(stock, Priors()))


@given(st.integers(3, 1001))
@settings(derandomize=True)
def test_padding_wastes_at_most_a_quarter_of_a_long_series(size):
    assert size <= padded_length(size) <= max(16, size + 7, 1.25 * size)


def test_floor_holds_a_collapsed_stock_and_leaves_a_sound_one_alone():
    np.testing.assert_allclose(floor(np.array([-2.0, 0.05, 1.0])), [0.001, 0.05, 1.0], rtol=2e-4)
