import math

import numpy as np
import pytest

from sspm_lib import InputError, Priors, Sampler, fit, load
from sspm_lib.inference.scheduling import _PROGRAMS
from sspm_lib.statespace import Retrospective, peel, retrospective
from tests.made_up import fit_of, passed, stock_of

GAP = np.nan


def by_hand(failing=0):
    catch = [5, 5, 5, 5, 0, 5, 5]
    stock = stock_of(catch, survey=[9, 9, 9, 100, GAP, 200, 100], old=[1, 1, *[GAP] * 5])
    longer, shorter = peel(stock, 2)
    fits = fit_of(longer, [*[50] * 5, 60, 80], q=[2, 1]), fit_of(shorter, [*[50] * 4, 70, 100], q=2)
    return Retrospective(fit_of(stock, 50), (*fits[:failing], *map(passed, fits[failing:])))


def test_mohns_rho_is_the_mean_relative_revision_of_each_last_year():
    retro = by_hand()
    assert retro.rho["biomass"] == pytest.approx((0.2 + 0.4) / 2)
    assert retro.rho["harvest_rate"] == pytest.approx(50 / 60 - 1)  # One year has no catch.
    assert "revise the stock down" in retro.warnings[0]


def test_mase_sets_forecasts_against_the_last_value_seen():
    retro = by_hand()
    rows = [["survey", 2005, 200, 200, 100], ["survey", 2006, 100, 160, 200]]
    assert retro.hindcasts.round(9).to_numpy().tolist() == rows
    assert retro.mase["survey"] == pytest.approx(math.log(1.6) / (2 * math.log(2)))
    assert math.isnan(retro.mase["old"])


def test_a_failed_peel_is_left_out_and_named():
    retro = by_hand(failing=1)
    assert retro.rho["biomass"] == pytest.approx(0.4)
    assert retro.hindcasts["year"].tolist() == [2005]
    assert retro.warnings[-1].startswith("Peel to 2005: The sampler FAILED")
    assert retro.warnings[-1].endswith("left out of Mohn's rho and MASE.")
    retro = by_hand(failing=2)
    assert np.isnan([*retro.rho.values(), *retro.mase.values()]).all()
    assert [warning[:7] for warning in retro.warnings] == ["Peel to"] * 2


def test_an_index_runs_past_the_catch_in_a_peel_only_if_it_does_in_the_data():
    stock = stock_of([5] * 8, late=np.arange(1, 10), cpue=np.arange(1, 9))
    for back, peeled in enumerate(peel(stock, 3), 1):
        assert peeled.years[-1] == 2007 - back
        assert peeled.observations == {"late": 9 - back, "cpue": 8 - back}


def test_a_yearly_hindcast_of_a_late_index_has_not_seen_it():
    albacore = load("albacore")
    stock = stock_of(albacore.catch, cpue=np.append(albacore.indices["cpue"][:-1], 100))
    retro = retrospective(fit(stock), 2)
    assert retro.hindcasts["year"].tolist() == [2022, 2023]
    for year, one in retro.hindcast_fits.items():
        assert one.stock.years[-1] == 2022 and one.stock.observations == {"cpue": year - 2000}
    assert retro.hindcasts["forecast"].max() < 30


@pytest.mark.parametrize(
    ("stock", "peels", "message"),
    [
        (stock_of([5] * 8, a=[1] * 8), 4, "too few years for 4 peels.*at most 3"),
        (stock_of([5] * 5, a=[1] * 5), 1, "too few years for 1 peel:.*Leave out"),
        (stock_of([5] * 9, a=[GAP] * 5 + [1] * 4), 2, "at most 1"),
        (stock_of([0] * 7 + [5, 5], a=[1] * 9), 2, "at most 1"),
        (stock_of([5] * 9, a=[1] * 9), 0, "peels is 0"),
    ],
)
def test_too_few_years_for_a_peel_are_refused_with_the_most_allowed(stock, peels, message):
    with pytest.raises(InputError, match=message):
        peel(stock, peels)


def test_peels_reuse_the_compilation_and_the_priors_of_their_fit():
    stock = load("albacore")
    full = fit(stock, sampler=Sampler(chains=1, retries=0))
    compiled = len(_PROGRAMS)
    retro = retrospective(full, 9)  # Unpadded, the shortest would fall in a smaller size.
    assert len(_PROGRAMS) == compiled
    shortest = retro.fits[-1]
    assert shortest.stock.catch.max() < stock.catch.max()
    assert math.exp(shortest.priors.K.loc) == pytest.approx(8 * stock.catch.max())


def test_a_peel_may_lose_an_index_that_has_its_own_prior():
    albacore = load("albacore")
    stock = stock_of(albacore.catch, cpue=albacore.indices["cpue"], new=[GAP] * 22 + [3])
    full = fit(stock, Priors(sigma_o={"new": 0.2}))
    retro = retrospective(full, 2)
    assert [*retro.fits[0].stock.indices] == ["cpue"]
    assert retro.mase["cpue"] > 0
    assert math.isnan(retro.mase["new"])
