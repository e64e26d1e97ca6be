from dataclasses import replace

import numpy as np
import pytest
from scipy import integrate

from benchmarks.continuous import CATCHES, LATE_HAKE, PRIORS, simulated
from sspm_lib import InputError, Priors, Sampler, fit, preset
from sspm_lib.advice import Evidence, advise, procedures, project, status
from sspm_lib.advice.within_year import fish
from tests.made_up import fit_of, standing_at, stock_of


def test_spicts_catches_for_1990_are_matched(spict_fit):
    advice = advise(spict_fit)
    assert advice.year == 1990
    assert {name: advice.catch[name] for name in CATCHES} == pytest.approx(CATCHES, rel=0.005)
    table = advice.table().sort_values("catch")
    assert table["p_b_below_bmsy"].is_monotonic_increasing
    assert table.loc["f_msy", "p_f_above_fmsy"] == pytest.approx(0.5, abs=0.03)


def test_an_interim_year_at_the_current_f_is_one_at_its_catch(spict_fit):
    by_f, by_catch = (advise(spict_fit, interim=one) for one in ("current_f", 24.736))
    assert by_f.year == 1991 and by_f.interim == pytest.approx(24.736, rel=1e-3)
    assert by_f.catch["f_msy"] == pytest.approx(by_catch.catch["f_msy"], rel=0.005)
    assert advise(spict_fit, interim=0).catch["f_msy"] > 1.3 * by_f.catch["f_msy"]


def test_a_survey_after_the_last_catch_makes_its_year_an_interim_one(spict_fit):
    cpue = np.append(spict_fit.stock.indices["cpue"][:-1], 22.0)
    stock = replace(spict_fit.stock, indices={"cpue": cpue})
    priors = preset("spict", stock, timing=0.5)
    assert advise(fit(stock, priors, sampler=Sampler(chains=1, draws=100))).year == 1991


def test_an_interim_catch_and_a_late_survey_give_spicts_advice(late_hake_fit):
    assert advise(late_hake_fit).catch["ices"] == pytest.approx(LATE_HAKE["ices"], rel=0.01)
    advice = advise(late_hake_fit, interim=360)
    assert advice.catch["ices"] == pytest.approx(LATE_HAKE["ices after 360"], rel=0.01)
    assert (advice.year, advice.interim) == (1989, 360) and advice.fit is late_hake_fit


def test_a_sampled_interim_year_is_like_one_more_year_of_data():
    stock = simulated(3)[0]
    # The last survey is precise, and far below what the year's catch would explain.
    survey = np.append(stock.indices["survey"][:14], 0.5 * stock.indices["survey"][13])
    whole = replace(stock, indices={"survey": survey}, se={}, records=())
    late = replace(whole.between(last=2013), indices={"survey": survey}, se={})
    priors = PRIORS.replace(timing=0.75, sigma_o=0.05, sigma_p=0.2)
    sampler = Sampler(chains=1, warmup=100, draws=400, retries=0)
    known = fit(whole, priors, sampler=sampler)
    advice = advise(fit(late, priors, sampler=sampler), interim=stock.catch[-1])
    expected = np.median(known.flat("biomass")[:, -1] / known.flat("b_msy"))
    assert np.median(advice.start) == pytest.approx(expected, rel=0.08)


def test_an_interim_catch_that_no_path_can_supply_is_cut(spict_fit):
    advice = advise(spict_fit, interim=1e4)
    assert advice.interim < 100 and advice.catch["ices"] == 0


def test_a_year_of_small_steps_follows_the_differential_equation():
    draws = {"gamma": 1.5, "sigma_p": 0.0, "f_msy": 0.4, "b_msy": 100 / 1.5**2}
    draws = {name: np.array([value]) for name, value in draws.items()}
    draws["season"], still = np.ones((1, 400)), np.zeros((1, 400))
    exact = integrate.solve_ivp(
        lambda _, B: 1.2 * B * (1 - (B / 100) ** 0.5) - 25, (0, 1), [50], rtol=1e-9
    )
    biomass, taken, _ = fish(draws, np.array([50.0]), still, catch=25.0)
    assert (biomass[0], taken[0]) == pytest.approx((exact.y[0, -1], 25), rel=1e-3)


def test_a_projection_in_continuous_time_cuts_a_catch_that_is_not_there(spict_fit):
    future = project(spict_fit, catch=1e4, years=2)
    assert (future.biomass > 0).all() and future.mortality.max() == pytest.approx(5)
    assert np.median(future.catch[:, 0]) < 100


@pytest.mark.parametrize(("biomass", "stick", "ices"), [(40, 8, 8), (20, 3.2, 3.2), (14, 1.568, 0)])
def test_the_yearly_rule_matches_cases_worked_by_hand(biomass, stick, ices):
    # F_MSY is 0.2, B_MSY is 50, and the last catch was 5.
    catch = advise(standing_at(biomass)).catch
    expected = {"f_msy": 0.2 * biomass, "hockey_stick": stick, "ices": ices, "current_f": 5}
    assert {name: catch[name] for name in expected} == pytest.approx(expected)


def test_rules_advice_and_projections_share_an_f_msy_that_falls():
    # At B / K = 0.125, half of p_lim, F_MSY is half of r / 2.
    low = standing_at(12.5, p_lim=0.25, priors=Priors(p_lim=0.25, falling_f_msy=True))
    seen = Evidence(low.stock, 5.0, lambda: low)
    assert procedures.f_msy_rule(seen) == pytest.approx(0.1 * 12.5)
    assert procedures.forty_ten_rule(seen) == pytest.approx(0.1 * (12.5 - 10) * 4 / 3)
    assert advise(low).catch["f_msy"] == pytest.approx(0.1 * 12.5)
    assert project(low, catch=1.25, years=1).f_over_fmsy == pytest.approx(1)
    assert status(project(low, catch=1.3, years=1))["f_above_fmsy"].item() == 1


def test_the_f_msy_rule_in_continuous_time_is_spicts(spict_fit):
    seen = Evidence(spict_fit.stock, 25.0, lambda: spict_fit)
    assert procedures.f_msy_rule(seen) == pytest.approx(CATCHES["f_msy"], rel=0.005)


def test_the_ices_rule_takes_the_35th_percentile_and_risks_count_draws():
    advice = advise(standing_at(np.linspace(30, 70, 400), size=400))
    assert advice.catch["ices"] == pytest.approx(0.2 * 44)
    assert any("1.8 times the largest on record" in caution for caution in advice.cautions)
    assert advice.to_dict()["risk"]["ices"]["f_above_fmsy"] == pytest.approx(0.35, abs=0.003)


def test_a_yearly_interim_catch_comes_off_first():
    advice = advise(fit_of(stock_of([5, 5], survey=[1, 1]), 50), interim=20)
    assert (advice.year, advice.interim) == (2003, 20)
    assert advice.catch["f_msy"] == pytest.approx(0.2 * (50 + 10 - 20), rel=1e-4)


@pytest.mark.parametrize("interim", [-1, np.nan, True, "more"])
def test_an_impossible_interim_year_is_refused(interim):
    with pytest.raises(InputError, match="interim"):
        advise(standing_at(50), interim=interim)
