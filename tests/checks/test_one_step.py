import numpy as np
import pytest
from scipy import stats

from benchmarks.continuous import PRIORS, simulated
from sspm_lib import Sampler, fit, load
from sspm_lib.checks import significance
from sspm_lib.checks.shapiro_wilk import shapiro_wilk
from sspm_lib.statespace import check, checklist
from tests.made_up import fit_of, stock_of


def test_a_random_walk_gives_the_residuals_of_a_dense_gaussian():
    # Without growth, and with next to no catch, log B is a random walk from an unknown start.
    y = np.random.default_rng(0).normal(0, 0.2, 12).cumsum()
    stock = stock_of([1e-9] * 12, survey=50 * np.exp(y))
    found = check(fit_of(stock, 50, r=1e-9, sigma_p=0.15, sigma_o=0.1)).one_step["survey"]
    steps = np.diff(np.eye(12), axis=0)
    root = np.linalg.cholesky(0.15**2 * np.eye(11) + 0.1**2 * steps @ steps.T)
    assert found.times.tolist() == [*range(2001, 2012)]
    assert found.values == pytest.approx(np.linalg.solve(root, np.diff(y)), abs=1e-3)


def test_with_known_noises_the_p_values_are_the_textbooks():
    values = np.random.default_rng(1).normal(0.3, 1.2, 25)
    found = significance.tests(values, np.tile(values, (4, 1)), normal=True, sized=True)
    p = {name: p_value for name, _, p_value in found}
    assert p["bias"] == pytest.approx(stats.ttest_1samp(values, 0).pvalue, abs=0.02)
    assert p["spread"] == pytest.approx(stats.chi2.sf(values @ values, 25), abs=0.02)
    assert p["normality"] == pytest.approx(stats.shapiro(values).pvalue)


@pytest.mark.parametrize("count", [4, 5, 6, 11, 12, 60, 1000])
def test_shapiro_wilk_agrees_with_scipy(count):
    samples = np.random.default_rng(count).gamma(5.0, size=(20, count))
    assert np.array(shapiro_wilk(samples)) == pytest.approx(
        np.array(stats.shapiro(samples, axis=1)), abs=1e-6
    )


def test_only_the_first_values_of_a_series_lack_a_residual():
    lingcod = load("lingcod")
    checks = check(fit(lingcod))
    for name, one in checks.one_step.items():
        observed = lingcod.biomass_years[np.isfinite(lingcod.indices[name])]
        assert one.times.tolist() == observed[observed >= one.times[0]].tolist()
    runs = checks.table().query("series == 'trawl_cpue' and check == 'runs'")
    assert runs["p_value"].item() == pytest.approx(0.067, abs=0.03)


def test_pooled_p_values_are_uniform_where_their_mean_is_timid():
    random = np.random.default_rng(2)
    scores = 0.8 * random.standard_normal((3000, 1)) + 0.6 * random.standard_normal((3000, 24))
    each = stats.norm.cdf(scores)
    assert np.mean(each.mean(axis=1) < 0.05) < 0.025
    assert np.mean([significance.pooled(row) < 0.05 for row in each]) == pytest.approx(
        0.05, abs=0.012
    )


def test_residuals_in_continuous_time_are_independent_standard_normals():
    priors, sampler = PRIORS.replace(laplace=True), Sampler(chains=1, draws=100)
    stocks = [simulated(seed, catches=4, swing=0.5)[0] for seed in range(10)]
    found = [check(fit(stock, priors, sampler=sampler)).one_step for stock in stocks]
    for series in ("survey", "catch"):
        values = np.concatenate([one[series].values for one in found])
        assert stats.kstest(values, "norm").pvalue > 0.001
        assert abs(significance.persistence(values)) < 3.3 / np.sqrt(len(values))


def test_the_checklist_fails_what_it_should_and_leaves_unjudged_what_was_not_run():
    stock = stock_of([5] * 20, survey=50 * np.exp(np.sin(np.arange(20) / 2)))
    spread = np.exp(np.linspace(-4, 4, 40))
    met = checklist(check(fit_of(stock, 50, gamma=0.05, r=0.01 * spread))).set_index("criterion")[
        "met"
    ]
    assert met["Residuals are not autocorrelated"] is False
    assert met["There is no retrospective pattern"] is None
    assert met["B_MSY / K is between 0.1 and 0.9"] is False
    assert met["The 95% limits of both ratios span at most one order of magnitude"] is False
