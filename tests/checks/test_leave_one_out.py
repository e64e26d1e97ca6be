from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from sspm_lib import InputError
from sspm_lib.statespace import compare_loo, loo
from tests.made_up import fit_of, stock_of

LOGS = np.array([0.1, -0.2, 0.05, 0.15, -0.1, 0.0, 0.2, -0.15, 0.1, -0.05])


def normal_mean(logs, sigma=0.15, **others):
    """The exact posterior of log q under a flat prior, when the biomass is known to be 1."""
    noise = np.random.default_rng(0).standard_normal((8000, 1))
    q = np.exp(logs.mean() + sigma / np.sqrt(len(logs)) * noise)
    stock = stock_of([0.1] * len(logs), **others, survey=np.exp(logs))
    return fit_of(stock, 1, size=8000, q=q, sigma_o=sigma)


def exact(logs, sigma=0.15):
    rest = len(logs) - 1
    return stats.norm.logpdf(logs, (logs.sum() - logs) / rest, sigma * np.sqrt(1 + 1 / rest))


def test_loo_matches_exact_refits_of_a_normal_mean():
    result = loo(normal_mean(LOGS))
    assert result.pointwise["elpd"].to_numpy() == pytest.approx(exact(LOGS), abs=0.03)
    assert result.se == pytest.approx(np.sqrt(10) * exact(LOGS).std(ddof=1), rel=0.05)
    assert result.warnings == []


def test_pareto_k_names_a_value_that_the_posterior_leans_on():
    result = loo(normal_mean(np.append(LOGS, 4.0)))
    assert result.pointwise["pareto_k"].idxmax() == ("survey", 2010)
    assert "observations: 'survey' in 2010" in result.warnings[0]


def test_the_better_noise_ranks_first_by_the_exact_difference_in_any_unit():
    table = compare_loo({"wide": normal_mean(LOGS + 7, 0.6), "apt": normal_mean(LOGS)})
    gaps = exact(LOGS, 0.6) - exact(LOGS)
    assert table.index.tolist() == ["apt", "wide"]
    assert table.loc["wide", "difference"] == pytest.approx(gaps.sum(), abs=0.1)
    assert table.loc["wide", "se"] == pytest.approx(np.sqrt(10) * gaps.std(ddof=1), rel=0.05)


def test_fits_are_compared_only_on_the_same_observations():
    alone, joint = normal_mean(LOGS), normal_mean(LOGS, cpue=np.ones(10))
    for other in (joint, normal_mean(LOGS[:-1]), normal_mean(LOGS[::-1])):
        with pytest.raises(InputError, match="different observations"):
            compare_loo({"alone": alone, "other": other})
    shared = compare_loo({"alone": alone, "joint": joint}, indices=["survey"])
    assert shared["difference"].tolist() == pytest.approx([0, 0], abs=0.02)


def test_loo_refuses_a_profiled_q_and_an_unknown_index():
    with pytest.raises(InputError, match="profiled"):
        loo(replace(normal_mean(LOGS), catchability="profiled"))
    with pytest.raises(InputError, match="no index is named 'trawl'"):
        loo(normal_mean(LOGS), ["trawl"])
