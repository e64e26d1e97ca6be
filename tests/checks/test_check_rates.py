"""The checks on real fits of simulated stocks. Each bound is far in a binomial tail."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from benchmarks.check_rates import PRIORS, alarms, fits, flags, peel_flags
from sspm_lib.statespace import check, compare_loo


@pytest.fixture(scope="module")
def sound():
    return fits("sound", 60)


def rates(some):
    return pd.DataFrame([flags(fit, seed) for seed, fit in enumerate(some)]).mean()


def test_no_check_fires_on_sound_fits_much_above_its_nominal_rate(sound):
    assert (rates(sound) <= stats.binom.isf(1e-3, 60, 0.05) / 60).all()


def test_a_sound_fit_seldom_gets_a_caution_though_some_check_often_fires(sound):
    found = pd.DataFrame(map(alarms, sound)).sum()
    assert found["caution"] <= stats.binom.isf(0.01, 60, 0.12) < found["any check"]


def test_the_p_values_of_sound_fits_are_uniform(sound):
    table = pd.concat(check(fit).table() for fit in sound)
    for name, own in table.groupby("check"):
        assert stats.kstest(own["p_value"], "uniform").pvalue > 2e-4, name


def test_the_p_value_of_a_single_posterior_draw_is_uniform_on_sound_fits(sound):
    # A posterior draw is distributed as the truth is. It is the average over draws that is timid.
    rows = []
    for seed, fit in enumerate(sound):
        checks = check(fit, seed=seed)
        residual = checks.indices["cpue"].discrepancies
        pivots = [residual[name] for name in ("spread", "outlier", "autocorrelation")]
        rows.append(
            [np.mean(d.replicated >= d.observed[-1]) for d in (*pivots, checks.persistence)]
        )
    assert stats.kstest(rows, "uniform").pvalue.min() > 2e-4


def test_a_drift_in_one_catchability_fires_the_residual_checks_and_costs_skill():
    drifting = fits("CPUE drifts", 10)
    assert (rates(drifting)[["runs", "autocorrelation", "shift"]] >= 0.5).all()
    assert all("'cpue' miss on one side" in " ".join(fit.cautions) for fit in drifting)
    assert sum(peel_flags(fit)["mase"] for fit in drifting[:4]) >= 3


def test_a_drift_that_the_noise_may_not_absorb_fires_the_spread_and_loses_the_comparison():
    rigid = fits("CPUE drifts", 4, PRIORS.replace(sigma_o=0.1))
    assert all("spread" in check(fit).table().query("flagged")["check"].tolist() for fit in rigid)
    table = compare_loo({"rigid": rigid[0], "free": fits("CPUE drifts", 4)[0]})
    assert table.index[0] == "free"


def test_one_bad_value_fires_the_outlier_and_drawdown_checks():
    spoilt = fits("one bad value", 10)
    assert (rates(spoilt)[["outlier", "drawdown"]] >= 0.4).all()
    assert sum("the largest is in 1979" in " ".join(fit.cautions) for fit in spoilt) >= 7


def test_a_drift_in_every_catchability_fires_persistence_and_mohns_rho():
    assert rates(fits("both rise", 24))["persistence"] >= 5 / 24
    assert sum(peel_flags(fit)["rho"] for fit in fits("both fall late", 8)) >= 2


def test_peels_of_sound_fits_seldom_fire(sound):
    fired = pd.DataFrame([peel_flags(fit) for fit in sound[:8]]).sum()
    assert fired["rho"] <= 2
    assert fired["mase"] <= 6
