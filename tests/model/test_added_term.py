"""The example of docs/contributing.md, run as printed: a term added from outside the library."""

import re
from dataclasses import replace
from pathlib import Path

import jax
import numpy as np
import numpyro.distributions as dist
import pytest
from scipy import stats

import sspm_lib
from sspm_lib import Priors, Sampler, load
from sspm_lib.model import observation
from sspm_lib.model.density import evaluate
from sspm_lib.model.observation import Term
from sspm_lib.model.parameters import Parameter
from sspm_lib.model.problem import prepare
from sspm_lib.statespace import check, recover, simulate

MANUAL = Path(__file__).parents[2] / "docs" / "contributing.md"
LATE = np.arange(24) >= 12


@pytest.fixture(scope="module")
def example():
    section = MANUAL.read_text(encoding="utf-8").partition("## Add an observation term")[2]
    before, names = [*observation.TERMS], {}
    exec(re.search("```python\n(.*?)```", section, re.DOTALL)[1], names)
    yield names
    observation.TERMS[:] = before


def test_new_gear_is_the_same_as_dividing_it_out_of_the_index(example):
    stock, q = load("albacore"), (0.05, 1.0)
    corrected = replace(stock, indices={"cpue": stock.indices["cpue"] / np.exp(0.3 * LATE)})
    added = sspm_lib.fit(stock, Priors(gear=0.3, q=q))
    divided = sspm_lib.fit(corrected, Priors(q=q))
    assert "gear" not in divided.draws
    for name in ("depletion", "msy", "q"):
        assert np.median(added.draws[name]) == pytest.approx(
            np.median(divided.draws[name]), rel=0.05
        )


def test_a_term_sees_the_years_and_covariates_of_a_stock_of_any_length(example):
    depth = Parameter("depth", default=None, typical=0.0, per_index=True, signed=True)
    term = Term((depth,), mean=lambda values, path: values["depth"] * values["covariates"]["depth"])
    observation.TERMS.append(term)
    whole = replace(load("albacore"), covariates={"depth": np.arange(23.0)})
    stock = whole.between(1970, 1986)
    exact = {"gear": 0.3, "depth": 0.1, "effect": 0.0, "sigma_o": 1e-9, "q": 1.0}
    made = simulate(stock, Priors(**exact), draws=1)
    expected = 0.3 * (stock.years >= 1979) + 0.1 * stats.zscore(stock.years)
    assert np.log(made.index[0, 0] / made.draws["biomass"][0])[:-1] == pytest.approx(
        expected, abs=1e-7
    )
    problem = prepare(stock, Priors(gear=0.3, depth=0.1))
    assert np.isfinite(jax.jit(evaluate)(problem, 0 * problem.moving)[0])
    observation.TERMS.remove(term)


def test_simulation_and_the_likelihood_follow(example):
    fit = example["fit"]
    mean = np.log(fit.draws["q"] * fit.draws["biomass"]) + fit.draws["gear"] * LATE
    density = stats.norm.logpdf(np.log(fit.stock.indices["cpue"]), mean, fit.draws["sigma_o"])
    np.testing.assert_allclose(fit.log_likelihood()[:, :, 0], density, atol=1e-9)
    made = simulate(fit.stock, Priors(gear=-0.1, sigma_o=1e-9, q=1.0), draws=3)
    catchability = made.index[:, 0, :23] / made.draws["biomass"][:, :23]
    np.testing.assert_allclose(catchability, np.tile(np.exp(-0.1 * LATE[:23]), (3, 1)), rtol=1e-6)


def test_checks_saving_and_the_report_follow(example, tmp_path):
    fit = example["fit"]
    assert fit.diagnostics.ok and np.isfinite(check(fit).contraction.loc["gear[cpue]"]).all()
    sspm_lib.save(fit, tmp_path / "fit")
    opened = sspm_lib.open_fit(tmp_path / "fit")
    np.testing.assert_array_equal(opened.draws["gear"], fit.draws["gear"])
    assert isinstance(opened.priors.gear, dist.Normal)
    assert opened.to_dict()["indices"]["cpue"]["gear"] == fit.to_dict()["indices"]["cpue"]["gear"]
    assert (tmp_path / "fit" / "report.html").read_text(encoding="utf-8").count("gear[cpue]") >= 2


def test_calibration_follows(example):
    fit = example["fit"]
    found = recover(fit.stock, fit.priors, replicates=60, sampler=Sampler(chains=2, retries=0))
    assert "gear[cpue]" in found.ranks and found.calibration().ok
    assert (found.truth["gear[cpue]"] < 0).any()
