"""The cmsy preset's three priors on depletion, against CMSY++'s rules worked by hand."""

import numpy as np
import numpyro.distributions as dist
import pytest

import sspm_lib
from sspm_lib import Stock, preset
from sspm_lib.statespace.depletion_ranges import intermediate_year, rule

HAKE = sspm_lib.load("hake")  # Its catch is least in 1981.


def in_steps(*steps):
    """A stock from 1960, whose catch holds each (level, years) in turn."""
    catch = np.concatenate([np.full(years, float(level)) for level, years in steps])
    return Stock("made up", 1960 + np.arange(len(catch)), catch, {})


def with_dips(**dips):
    """A catch of 100 from 1960 to 2009, with a peak in 1990, and lower in the years named."""
    catch = np.full(50, 100.0)
    catch[30] = 200
    for year, level in dips.items():
        catch[int(year[1:]) - 1960] = level
    return Stock("made up", np.arange(1960, 2010), catch, {})


@pytest.mark.parametrize(
    ("stock", "year"),
    [
        (in_steps((100, 11), (90, 11)), 1970),  # Flat, so the middle, rounded down.
        (in_steps((100, 3), (10, 4)), 1963),  # Too short to search.
        (with_dips(y1984=1, y1998=40), 1998),  # A dip after the peak beats a deeper one before.
        (with_dips(y1970=1, y1998=40), 1998),
        (in_steps((1, 5), (50, 5), (100, 20)), 1964),  # It only rose: the fifth year is least.
        (in_steps((1, 20), (50, 1), (100, 29)), 1980),  # The search goes back 30 years.
        (in_steps((100, 20), (50, 5), (1, 5)), 1984),  # And it leaves out the last five.
    ],
)
def test_the_intermediate_year_is_that_of_a_recent_dip(stock, year):
    assert intermediate_year(stock) == year


def test_a_small_catch_is_a_large_stock_before_the_peak_and_a_small_one_after():
    stock = in_steps((15, 15), (200, 15), (30, 15))  # The guess at MSY is 150.
    for year in (1960, 1966):
        assert rule(stock, year) == pytest.approx((0.755, 0.9953))
    assert rule(stock, 1982) == (0.256, 0.721)
    for year in (1997, 2004):
        assert rule(stock, year) == pytest.approx((0.0506, 0.2862))


def test_a_fishery_that_starts_large_starts_in_the_low_range():
    stock = in_steps((120, 15), (200, 15))
    assert rule(stock, 1960) == pytest.approx((0.1724, 0.5448))


def test_a_last_catch_that_has_fallen_counts_for_more_than_the_mean_of_five():
    stock = in_steps((200, 15), (150, 10), (0, 2))
    weights = np.exp(-((np.arange(5) / 1.11195) ** 2) / 2)
    share = weights[2:].sum() / weights.sum()
    assert rule(stock, 1986) == pytest.approx((0.01 + 0.203 * share, 0.2 + 0.431 * share))


@pytest.mark.parametrize(
    "start",
    [
        {"depletion": {1960: (0.05, 0.2)}},
        {"depletion": {1960: dist.Beta(3, 20)}},
        {"phi": (0.05, 0.2)},
        {"phi": 0.1},
        {"phi": sspm_lib.statespace.log_normal(0.1, 0.3)},
    ],
)
def test_a_small_catch_does_not_rebuild_a_stock_that_is_said_to_start_low(start):
    stock = in_steps((15, 15), (200, 15), (170, 5))
    year = intermediate_year(stock)
    assert preset("cmsy", stock).depletion[year].mean == pytest.approx(0.87515)
    assert preset("cmsy", stock, **start).depletion[year].mean == pytest.approx(0.1367)


@pytest.mark.parametrize("stock", [HAKE, HAKE.select()])
@pytest.mark.parametrize(
    ("given", "years"),
    [
        ({}, [1965, 1981, 1987]),
        ({"depletion": {1987: (0.2, 0.6)}}, [1965, 1981, 1987]),
        ({"depletion": {1975: (0.2, 0.6)}}, [1965, 1975, 1987]),
        ({"depletion": {1975: None}}, [1965, 1975, 1987]),
        ({"b_over_bmsy": {1975: (0.5, 1.5)}}, [1965, 1987]),
    ],
)
def test_three_priors_are_on_unless_the_user_gives_their_like(stock, given, years):
    assert [*preset("cmsy", stock, **given).depletion] == years


def test_the_ranges_do_not_depend_on_the_unit_of_catch():
    tonnes = Stock("hake", HAKE.years, 1000 * HAKE.catch, {})
    for year in HAKE.years:
        assert rule(tonnes, year) == pytest.approx(rule(HAKE, year))
