"""Times and factors as SPiCT's files give them, from the reader to the fit."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from benchmarks.continuous import CATCHES
from sspm_lib import fit, load, preset, read
from sspm_lib.advice import advise

ALBACORE = load("albacore")
YEARS, CATCH, CPUE = ALBACORE.years, ALBACORE.catch, ALBACORE.indices["cpue"][:-1]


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
