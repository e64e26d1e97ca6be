from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from jax.scipy.stats import norm
from scipy import interpolate, optimize

from benchmarks.continuous import LATE_HAKE, PRIORS, SPICT, ranks, simulated
from sspm_lib import InputError, Priors, Sampler, Stock, audit, fit, load, preset
from sspm_lib.inference.laplace import minimise
from sspm_lib.model import timeline
from sspm_lib.model.options import Options
from sspm_lib.statespace import log_normal, rank_test, retrospective, simulate, trajectory
from tests.made_up import stock_of

ALBACORE = load("albacore")
FEW = Sampler(chains=1, draws=200)


def estimates(result, names):
    return {name: np.median(result.draws[name]) for name in names}


@pytest.mark.parametrize(("options", "theirs"), SPICT)
def test_both_of_spicts_albacore_fits_are_matched(options, theirs):
    result = fit(ALBACORE, preset("spict", ALBACORE, **options), sampler=FEW)
    assert result.diagnostics.ok
    assert estimates(result, theirs) == pytest.approx(theirs, rel=1e-3)


@pytest.mark.parametrize(("gamma", "peak"), [(1.0, np.exp(-1)), (0.5, 0.25)])
def test_a_shape_fixed_at_1_or_less_has_deterministic_reference_points(gamma, peak):
    result = fit(ALBACORE, preset("spict", ALBACORE, gamma=gamma, sigma_p=0.1), sampler=FEW)
    found = estimates(result, ["r", "K", "b_msy", "f_msy"])
    assert found["b_msy"] == pytest.approx(peak * found["K"])
    assert found["f_msy"] == pytest.approx(found["r"] / gamma)
    assert any("shape fixed at 1 or less" in note for note in result.notes)


def test_peels_and_hindcasts_of_a_late_survey_are_spicts(late_hake_fit):
    retro = retrospective(late_hake_fit, 5)
    assert retro.mase["survey"] == pytest.approx(LATE_HAKE["mase"], abs=0.005)
    assert retro.rho["f_over_fmsy"] == pytest.approx(LATE_HAKE["rho"], abs=0.0005)


def test_the_objective_is_spicts(spict_fit):
    # Theirs has the constants of three priors with an sd of 2, and an unused prior on effort.
    constants = 3 * np.log(2 * np.sqrt(2 * np.pi)) + 3.2239
    assert spict_fit.optimised.objective + constants == pytest.approx(2.0655, abs=2e-4)


def test_the_estimates_depend_on_neither_units_nor_seed(spict_fit):
    other = replace(
        ALBACORE, catch=1e3 * ALBACORE.catch, indices={"i": ALBACORE.indices["cpue"] / 70}, se={}
    )
    result = fit(other, preset("spict", other), seed=5, sampler=FEW)
    ours = estimates(spict_fit, ["msy", "gamma", "final_f_over_fmsy"])
    assert estimates(result, ours) == pytest.approx(ours | {"msy": 1e3 * ours["msy"]}, rel=1e-4)


def test_the_banded_approximation_matches_a_dense_one_with_every_kind_of_data():
    catch = np.array([3, 5, 9, 0, 11, 8.0])
    survey, se = (
        np.array([50, 47, np.nan, 36, 41, 30, 33]),
        np.array([0.1, 0.2, 0, 0.1, 0.1, 0.3, 0.1]),
    )
    effort = np.array([1, 2, 4, np.nan, 6, 5])
    halves = [("catch", "c", 2002, 2002.5, 4.0), ("catch", "c", 2002.5, 2003, 5.0)]
    indices = {"survey": survey, "catch/effort": catch / effort}
    stock = Stock("s", 2000 + np.arange(6), catch, indices, {"survey": se}, records=halves)
    fixed = {"r": 0.5, "K": 60.0, "gamma": 1.4, "sigma_p": 0.1, "sigma_f": 0.4, "sigma_c": 0.05}
    priors = Priors(
        **fixed,
        q={"survey": 0.9, "catch/effort": 0.05},
        sigma_o={"survey": 0.15, "catch/effort": 0.2},
        phi=log_normal(0.8, 0.3),
        first_f=log_normal(0.1, 1.0),
        b_over_bmsy={2004: log_normal(1.2, 0.25)},
        timing={"survey": 0.5},
        **{"steps": 4, "seasons": 1, "laplace": True},
    )
    fished, seen, worked = np.repeat(np.append(catch, 1) > 0, 4), np.isfinite(survey), catch > 0

    def joint(path):
        x, f = path.reshape(2, -1)
        B, F = 60 * jnp.exp(x), jnp.exp(f) * fished
        mean = x + (0.5 / 0.4 * (1 - jnp.exp(0.4 * x)) - F - 0.1**2 / 2) / 4
        yearly, half = (F * B / 4).reshape(7, 4).sum(1), (F * B / 4).reshape(14, 2).sum(1)
        caught = jnp.log(jnp.append(yearly[np.array([0, 1, 4, 5])], half[4:6]))
        spent = jnp.log((F / 4).reshape(7, 4).sum(1)[:6][worked] / 0.05)
        terms = [
            norm.logpdf(x[1:], mean[:-1], 0.1 / 2),
            norm.logpdf(jnp.diff(f), 0, 0.4 / 2),
            norm.logpdf(x[0], np.log(0.8), 0.3) + norm.logpdf(f[0], np.log(0.1), 1.0),
            norm.logpdf(np.log([3, 5, 11, 8, 4, 5]), caught, 0.05),
            norm.logpdf(np.log(effort[worked]), spent, 0.2),
            norm.logpdf(
                np.log(survey[seen]), jnp.log(0.9 * B[2::4][seen]), np.hypot(0.15, se[seen])
            ),
            -(((x[16] + np.log(1.4) / 0.4 - np.log(1.2)) / 0.25) ** 2) / 2,
        ]
        return -sum(term.sum() for term in terms)

    slope, bend = jax.jit(jax.value_and_grad(joint)), jax.jit(jax.hessian(joint))
    start = np.repeat([-0.3, -2.0], 28)
    best = optimize.minimize(slope, start, jac=True, hess=bend, method="trust-exact", tol=1e-9)
    result = fit(stock, priors)
    dense = best.fun + np.linalg.slogdet(bend(best.x) / (2 * np.pi))[1] / 2
    assert result.optimised.objective == pytest.approx(dense, abs=1e-5)
    logs = np.log(result.flat("biomass") / 60)
    assert np.median(logs, axis=0) == pytest.approx(best.x[:28:4], abs=1e-5)
    sd = np.sqrt(np.diag(np.linalg.inv(bend(best.x))))[:28:4]
    assert logs.std(axis=0) == pytest.approx(sd, rel=0.06)
    assert not trajectory(result).f_over_fmsy[:, 3].any()


def test_the_sampled_posterior_is_calibrated_and_a_bias_would_show():
    table, diverged = ranks(40)
    assert rank_test(table, 19).ok and not diverged
    assert not rank_test(np.minimum(table + 6, 19), 19).ok


def test_a_planted_season_is_recovered_from_quarterly_catch():
    stock, truth = simulated(0, steps=8, catches=4, swing=0.8)
    sampler = Sampler(chains=1, warmup=100, draws=200, retries=0)
    for laplace in (True, False):
        result = fit(stock, PRIORS.replace(steps=8, laplace=laplace), sampler=sampler)
        quarters = np.median(result.flat("season"), axis=0).reshape(4, 2).mean(axis=1)
        assert quarters == pytest.approx(truth["season"].reshape(4, 2).mean(axis=1), rel=0.1)


def test_the_seasonal_basis_is_a_cyclic_quadratic_b_spline():
    element = interpolate.BSpline.basis_element(np.arange(4) / 4, extrapolate=False)
    for piece, row in enumerate(timeline.spline(4, 16)):
        expected = np.nan_to_num(element((np.arange(16) / 16 - piece / 4) % 1))
        assert row == pytest.approx(expected)


@settings(derandomize=True, deadline=None, max_examples=60)
@given(st.lists(st.sampled_from([1, 2, 3, 4, 12]), min_size=1, max_size=3), st.integers(1, 48))
def test_intervals_tile_the_years_and_keep_every_fleets_catch(fleets, steps):
    records = [
        ("catch", str(fleet), round(year + k / n, 2), round(year + (k + 1) / n, 2), 12 / n)
        for fleet, n in enumerate(fleets)
        for year in (2000, 2001)
        for k in range(n)
    ]
    found = timeline.catches(replace(stock_of([12 * len(fleets)] * 2), records=records), steps)
    assert [0, *(one.end for one in found)] == [*(one.start for one in found), 2 * steps]
    assert len(found) >= 2 * np.gcd.reduce([*fleets, steps])
    rates = [one.value * steps / (one.end - one.start) for one in found]
    assert rates == pytest.approx([12 * len(fleets)] * len(found), rel=0.15)


def test_an_index_goes_to_the_nearest_step_and_a_tie_to_the_earlier():
    records = [("index", "a", t, t, 2.0) for t in (2000.125, 2000.9, 2001.13)]
    stock = replace(stock_of([1, 1], a=[2, 2]), records=records)
    assert [at for _, at, _ in timeline.sightings(stock, Options(steps=4), "a")] == [0, 4, 5]


@pytest.mark.parametrize(
    ("function", "cause"),
    [
        (lambda a, b: (a - 1) ** 2 + 50 * (b - a**2) ** 2, ""),
        (lambda a, b: (a - 1) ** 2, "the data do not determine b"),
        (lambda a, b: a**2 - b, "b ran off to infinity"),
        (lambda a, b: a**2 - b if b < 1 else np.inf, "no single path is the likeliest"),
        (lambda a, b: np.inf, "at the starting values"),
    ],
)
def test_the_optimiser_names_the_cause_of_each_failure(function, cause):
    with np.errstate(all="ignore"):
        found = minimise(lambda at, _: (function(*at), None), np.zeros(2), None, "ab", np.inf)
    assert cause in found.cause and bool(cause) == bool(found.cause)
    if not cause:
        covariance = np.linalg.inv([[402, -200], [-200, 100]])
        assert found.root @ found.root.T == pytest.approx(covariance, rel=0.01)


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: Priors(laplace=True), "laplace is for continuous time. Give steps"),
        (lambda: Priors(sigma_f=0.2), "sigma_f is for continuous time"),
        (lambda: Priors(steps=2.5), "whole number"),
        (lambda: Priors(steps=5000), "400 or fewer"),
        (lambda: fit(ALBACORE, preset("jabba", ALBACORE, steps=4)), "jabba preset is a yearly"),
        (lambda: fit(ALBACORE, Priors(steps=4, nu=5, rho=0.3)), "cannot take rho, nu. Drop them"),
        (lambda: fit(ALBACORE, Priors(steps=4, sigma_p=0)), "sigma_p fixed at 0"),
        (lambda: fit(ALBACORE, Priors(steps=4), catchability="profiled"), "a profiled q"),
        (lambda: fit(ALBACORE, Priors(steps=4, seasons=4)), "at most 1 in a year"),
        (lambda: fit(ALBACORE.select(), Priors(steps=4)), "needs an index"),
        (lambda: fit(ALBACORE, preset("spict", ALBACORE).replace(laplace=False)), "r has no prior"),
        (lambda: audit(ALBACORE, Priors(steps=4)), "An audit is for the yearly model"),
        (lambda: simulate(ALBACORE, Priors(steps=4)), "Simulation is for the yearly model"),
    ],
)
def test_what_continuous_time_cannot_do_is_refused_with_a_cure(attempt, message, no_sampling):
    with pytest.raises(InputError, match=message):
        attempt()
