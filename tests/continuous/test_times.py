"""Times and factors as SPiCT's files give them, from the reader to the fit."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import norm

from benchmarks.continuous import CATCHES
from sspm_lib import InputError, Priors, Sampler, fit, load, open_fit, preset, read
from sspm_lib.advice import advise
from sspm_lib.app.storage.config import fit_config, read_toml, saved_stock
from sspm_lib.app.storage.netcdf import to_netcdf
from sspm_lib.model.catch import catch_sd
from sspm_lib.statespace import peel
from tests.made_up import fit_of

ALBACORE = load("albacore")
YEARS, CATCH, CPUE = ALBACORE.years, ALBACORE.catch, ALBACORE.indices["cpue"][:-1]
FEW = Sampler(chains=1, draws=100)


def frame(**columns):
    return pd.DataFrame({name: pd.Series(values) for name, values in columns.items()})


def test_catch_and_index_moved_by_half_a_year_give_spicts_advice():
    stock = read(frame(timeC=YEARS + 0.5, obsC=CATCH, timeI=YEARS + 0.5, obsI=CPUE))
    catch = advise(fit(stock, preset("spict", stock))).catch
    assert catch["ices"] == pytest.approx(CATCHES["ices"], rel=0.005)
    assert any("begin at 0.5 of the calendar year" in caution for caution in stock.cautions)


@pytest.mark.parametrize("offset", [0.1, 0.25, 0.5, 0.75, 0.9])
@pytest.mark.parametrize("parts", [1, 4])
@pytest.mark.parametrize("dtc", [False, True])
def test_moving_every_time_alike_leaves_the_stock_as_it_was(offset, parts, dtc):
    def moved(by):
        times = YEARS[0] + np.arange(len(YEARS) * parts) / parts + by
        amounts = np.repeat(CATCH, parts) / parts
        columns = {"timeC": times, "obsC": amounts, "timeE": times, "obsE": np.sqrt(amounts)}
        columns |= {"dtc": np.full(len(times), 1 / parts)} if dtc else {}
        columns |= {"timeI": YEARS + 0.5 + by, "obsI": CPUE, "obsI_se": CPUE / 500}
        return read(frame(**columns), index="obsI", effort="obsE")

    plain, later = moved(0), moved(offset)
    assert_array_equal(later.years, YEARS)
    assert_allclose(later.to_frame(), plain.to_frame())
    assert later.records == plain.records


def test_a_mid_year_date_of_catch_beside_an_index_by_year_is_its_calendar_year():
    stock = read(frame(catch_year=YEARS + 0.5, catch=CATCH, cpue_year=YEARS, cpue=CPUE))
    assert_array_equal(stock.indices["cpue"][:-1], CPUE)
    assert any("counts as its calendar year's" in caution for caution in stock.cautions)


def test_a_step_a_quarter_fits_any_quarterly_pattern_but_is_called_too_coarse():
    shares = np.array([0.1, 0.2, 0.65, 0.05])
    errors = np.random.default_rng(0).lognormal(0, 0.05, (len(YEARS), 4))
    times = YEARS[0] + np.arange(errors.size) / 4
    amounts = (np.outer(CATCH, shares) * errors).ravel()
    stock = read(frame(timeC=times, obsC=amounts, timeI=YEARS, obsI=CPUE))
    result = fit(stock, preset("spict", stock, steps=4), sampler=FEW)
    assert np.median(result.draws["sigma_c"]) == pytest.approx(0.05, rel=0.3)
    assert np.median(result.flat("season"), axis=0) == pytest.approx(4 * shares, rel=0.1)
    for steps, is_coarse in ((2, True), (4, True), (8, True), (12, False), (16, False)):
        notes = replace(result, priors=result.priors.replace(steps=steps)).notes
        assert any("too coarse" in note and "--steps 16" in note for note in notes) == is_coarse


FACTORS = np.where(YEARS < 1975, 3.0, np.where(YEARS > 1985, 0.5, 1.0))


def with_factors(**columns):
    return read(frame(timeC=YEARS, obsC=CATCH, timeI=YEARS + 0.25, obsI=CPUE, **columns))


def factors_of(stock):
    found = {}
    for one in (one for one in stock.records if one.kind.endswith("factor")):
        found.setdefault(one.series, []).append(one.value)
    return found


def test_factors_on_fixed_noises_are_like_known_errors_of_that_size():
    stock = with_factors(stdevfacI=FACTORS, stdevfacC=FACTORS[::-1])
    noises = {"sigma_p": 0.05, "sigma_o": 0.1, "sigma_c": 0.05}
    scaled = fit(stock, preset("spict", stock, **noises), sampler=FEW)
    stock = with_factors(obsI_se=0.1 * FACTORS)
    errors = {"catch_cv": dict(zip(YEARS, 0.05 * FACTORS[::-1], strict=True)), "sigma_o": 0.0}
    known = fit(stock, preset("spict", stock, sigma_p=0.05, **errors), sampler=FEW)
    assert scaled.diagnostics.ok
    assert scaled.optimised.objective == pytest.approx(known.optimised.objective, abs=1e-4)
    assert np.median(scaled.draws["msy"]) == pytest.approx(np.median(known.draws["msy"]), rel=1e-4)
    assert_allclose(scaled.log_likelihood()[0, 0], known.log_likelihood()[0, 0], atol=1e-3)


def test_the_yearly_model_uses_factors_or_says_that_it_cannot():
    stock = with_factors(stdevfacI=FACTORS, stdevfacC=FACTORS)
    made_up = fit_of(stock, 50)
    expected = norm.logpdf(np.log(CPUE), np.log(50), 0.1 * FACTORS)
    assert_allclose(made_up.log_likelihood()[0, 0, 0, :-1], expected)
    assert any("stdevfac is not used" in caution for caution in made_up.to_dict()["cautions"])
    assert_allclose(catch_sd(stock, Priors(catch_cv=0.1).options), 0.1 * FACTORS)


def test_factors_follow_a_stock_through_cuts_and_files(tmp_path):
    stock = with_factors(stdevfacI=FACTORS, stdevfacC=FACTORS)
    assert factors_of(stock.between(1970))["obsI"] == [*FACTORS[3:]]
    assert factors_of(peel(stock, 2)[1])["obsC"] == [*FACTORS[:-2]]
    assert [*factors_of(stock.select())] == ["obsC"]
    result = fit(stock, preset("spict", stock), sampler=FEW)
    (tmp_path / "posterior.nc").write_bytes(to_netcdf(result))
    (tmp_path / "config.toml").write_bytes(fit_config(result, 0, {}))
    repeated = saved_stock(read_toml(str(tmp_path / "config.toml"))[0]["data"])
    assert open_fit(tmp_path).stock.records == repeated.records == stock.records


def test_each_column_of_factors_finds_its_own_series():
    two = {"year": YEARS, "catch": CATCH, "obsI1": CPUE, "obsI2": CPUE[::-1]}
    blank = np.append(np.nan, FACTORS[1:])
    assert factors_of(read(frame(**two, stdevfacI2=blank))) == {"obsI2": [1, *FACTORS[1:]]}
    assert not read(frame(**two, stdevfacI2=FACTORS), index="obsI1").records
    unclear = read(frame(**two, stdevfacI=FACTORS))
    assert not unclear.records and any("fits no one series" in one for one in unclear.cautions)
    effort = read(frame(year=YEARS, obsC=CATCH, obsE=CATCH / CPUE, stdevfacE=FACTORS))
    assert factors_of(effort) == {"catch/effort": [*FACTORS]}


@pytest.mark.parametrize("of_catch", [FACTORS, FACTORS[::-1]])
def test_the_long_layout_has_a_factor_on_every_row(of_catch):
    catch = frame(time_start=YEARS, time_end=YEARS + 1, obs=CATCH, stdevfac=of_catch)
    index = frame(time_start=YEARS, time_end=YEARS, obs=CPUE, stdevfac=FACTORS)
    stock = read(pd.concat([catch.assign(fleet=1), index.assign(fleet=2)], ignore_index=True))
    assert factors_of(stock) == {"catch": [*of_catch], "index 2": [*FACTORS]}


def test_a_factor_of_zero_is_refused():
    with pytest.raises(InputError, match="stdevfac of 'obsI' is 0 in 1975"):
        with_factors(stdevfacI=FACTORS * (YEARS != 1975))
