from dataclasses import replace

import numpy as np
import pytest
from scipy import optimize, stats

from sspm_lib import InputError, Priors, compare, open_fit
from sspm_lib.app.storage.folder import folder_names
from tests.made_up import fit_of, stock_of


def fit_about(median, size=4000, years=4, seed=0):
    """A posterior whose biomass in year t is log-normal about `median` − t, with B_MSY 50."""
    noise = np.exp(0.2 * np.random.default_rng(seed).standard_normal((size, 1)))
    stock = stock_of([5] * years, survey=[1] * years)
    return fit_of(stock, noise * (median - np.arange(years + 1)), size=size)


def test_the_pool_is_the_even_mixture_however_many_draws_each_variant_has():
    pool = compare({"low": fit_about(33), "high": fit_about(63, 40_000)}).to_dict()["pooled"]

    def below(x):
        return np.mean(stats.lognorm.cdf(x, 0.2, scale=[30 / 50, 60 / 50]))

    expected = [optimize.brentq(lambda x, p=p: below(x) - p, 0.1, 9) for p in (0.5, 0.05, 0.95)]
    assert [*pool["estimates"]["b_over_bmsy"].values()] == pytest.approx(expected, rel=0.02)
    assert pool["status"]["b_below_bmsy"] == pytest.approx(below(1), abs=0.01)


def test_variants_that_end_apart_are_pooled_in_the_last_year_that_they_share():
    summary = compare({"long": fit_about(40, years=20), "short": fit_about(40, seed=1)}).to_dict()
    assert [one["year"] for one in summary["variants"]] == [2019, 2003]
    assert summary["pooled"]["year"] == 2003 and "2003" in summary["cautions"][0]
    assert summary["pooled"]["estimates"]["depletion"]["median"] == pytest.approx(0.37, rel=0.02)


def test_nothing_is_pooled_from_one_sound_fit():
    comparison = compare({"sound": fit_about(40), "pooled": fit_about(60, size=40)})
    assert not comparison.ok and comparison.to_dict()["pooled"] is None
    assert "nothing is pooled" in comparison.warnings[-1]
    assert [*comparison.table().index] == [*comparison.trajectories.variant.unique()]


def test_a_variant_that_changes_nothing_is_pointed_out():
    assert "counts twice" in compare({"a": fit_about(40), "b": fit_about(40)}).cautions[0]


def test_fits_in_different_units_or_without_names_are_refused():
    fit = fit_about(40)
    each = {unit: replace(fit, stock=replace(fit.stock, unit=unit)) for unit in ("t", "kt")}
    with pytest.raises(InputError, match="one unit"):
        compare(each)
    with pytest.raises(InputError, match="by name"):
        compare([fit, fit])


def test_folder_names_are_distinct_and_stay_inside_on_every_system():
    names = ["Fox", "fox", "fox-2", "..", "/", "C:\\a/b", "NUL", "report.html", "Año", "x" * 300]
    assert [*folder_names(names).values()] == [
        *("fox", "fox-2", "fox-2-2", "variant", "variant-2", "c-a-b", "nul-1", "report-html"),
        *("año", "x" * 40),
    ]


def test_a_pool_of_yearly_and_continuous_fits_says_that_their_f_differs(monkeypatch):
    # These made-up fits lack the draws of continuous time, which its checks would read.
    monkeypatch.setattr("sspm_lib.Fit._check_warnings", lambda fit: [])

    def cautioned(*steps):
        fits = {str(n): replace(fit_about(40 + n), priors=Priors(steps=n)) for n in steps}
        return any("two meanings of F" in caution for caution in compare(fits).cautions)

    assert cautioned(0, 4) and not cautioned(4, 16)


def test_a_folder_of_variants_names_the_fits_that_can_be_opened(tmp_path):
    (tmp_path / "variants.json").touch()
    for name in ("base", "fox"):
        (tmp_path / name).mkdir()
        (tmp_path / name / "posterior.nc").touch()
    with pytest.raises(InputError, match=r"holds variants.*base, .*fox\.$"):
        open_fit(tmp_path)
