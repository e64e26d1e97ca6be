"""Values that are read without trouble, but are probably wrong, get a caution."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sspm_lib
from sspm_lib.data import official_stocks
from sspm_lib.data.suspect import catch_cautions, largest_credible_catch

ALBACORE = sspm_lib.load("albacore")


def mistyped(years, factor):
    return replace(
        ALBACORE, catch=ALBACORE.catch * np.where(np.isin(ALBACORE.years, years), factor, 1)
    )


@settings(derandomize=True, deadline=None, max_examples=60)
@given(st.integers(1968, 1989), st.sampled_from([0.01, 0.1, 10, 1000]))
def test_a_slipped_decimal_point_in_any_year_is_named(year, factor):
    (caution,) = catch_cautions(mistyped([year], factor))
    assert f"The catch of {year} (" in caution
    assert largest_credible_catch(mistyped([year], factor).catch) <= ALBACORE.catch.max()


def test_several_years_in_another_unit_are_named_together():
    (caution,) = catch_cautions(mistyped([1986, 1987, 1988, 1989], 1000))
    assert "1986-1989" in caution


def test_few_real_catch_histories_get_a_caution():
    stocks = [*official_stocks(), *map(sspm_lib.load, ["albacore", "hake", "lingcod"])]
    assert sum(bool(catch_cautions(stock)) for stock in stocks) <= 0.05 * len(stocks)


def test_a_closure_is_no_typing_error():
    assert catch_cautions(mistyped([1977], 0)) == []


def read(tmp_path, survey, catch=None):
    catch = catch or [100] * len(survey)
    rows = [f"{2000 + t},{catch[t]},{value}" for t, value in enumerate(survey)]
    (tmp_path / "stock.csv").write_text("\n".join(["year,catch,survey", *rows]))
    return sspm_lib.read(tmp_path / "stock.csv")


def test_the_reader_names_a_mistyped_catch_first(tmp_path):
    stock = read(tmp_path, [9, 8, 7, 6, 5, 4], catch=[20, 22, 216, 21, 25, 24])
    assert stock.cautions[0].startswith("The catch of 2002 (216)")


@pytest.mark.parametrize(
    ("survey", "years"),
    [
        ([9, 8, 0, 0, 0, 0, 0, 3, 4], "2002-2006"),
        ([9, 8, 5, 3, 1, 0], "2005"),
        (["", 0, 0, 3, 5, 8], "2001-2002"),
        ([0, 0, 0, 9, 8, 7, 5], None),
        ([9, 8, 0, 6, 5], None),
        ([9, 8, "", "", "", 6, 5], None),
    ],
)
def test_zeros_in_a_survey_get_a_caution_unless_they_look_like_gaps(tmp_path, survey, years):
    found = [caution for caution in read(tmp_path, survey).cautions if "is zero in" in caution]
    assert [f"is zero in {years}," in caution for caution in found] == [True] * bool(years)
