import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import sspm_lib
from sspm_lib import Priors, preset
from sspm_lib.app.cli.command import main
from sspm_lib.app.storage.netcdf import to_netcdf
from sspm_lib.statespace.full_assessment import (
    CONVERSIONS,
    LEVELS,
    Conversion,
    full_assessment,
    gamma_quantiles,
)

ALBACORE = sspm_lib.load("albacore")
EVERY = [one for kind in CONVERSIONS.values() for one in kind.values()]


def test_a_conversion_is_the_stated_gamma_and_is_proportional_beyond_its_ends():
    convert = Conversion(0.8, 0.5, 0.2, 1, edge=4.0)
    assert convert(0.25) == pytest.approx(stats.gamma.ppf([0.5, 0.05, 0.95], 2, scale=0.2))
    assert convert([12, 5e-4, 0]) == pytest.approx(convert([4, 1e-3, 1]) * [[3], [0.5], [0]])


@settings(derandomize=True, max_examples=50, deadline=None)
@given(st.sampled_from(EVERY), st.floats(1e-9, 1e6))
def test_a_range_is_ordered_and_rises_with_our_estimate(convert, ours):
    median, lower, upper = convert(ours)
    assert 0 < lower < median < upper and (convert(1.1 * ours) > convert(ours)).all()


@pytest.mark.parametrize("kind", CONVERSIONS)
def test_each_checked_kind_has_its_own_range_and_keeps_it_when_saved(albacore_fit, kind, tmp_path):
    priors = Priors(gamma=2) if kind == "default" else preset(kind, ALBACORE)
    summary = (fit := replace(albacore_fit, priors=priors)).to_dict()
    for name, convert in CONVERSIONS[kind].items():
        expected = convert(summary["estimates"][name]["median"])
        assert [*summary["full_assessment"][name].values()] == pytest.approx(expected)
    (tmp_path / "posterior.nc").write_bytes(to_netcdf(fit))
    opened = sspm_lib.open_fit(tmp_path).to_dict()
    assert opened["full_assessment"] == summary["full_assessment"]
    assert "no_full_assessment" not in opened


@pytest.mark.parametrize(
    "change",
    [
        {"priors": Priors(r=(0.2, 0.8))},
        {"priors": Priors(gamma=1)},
        {"priors": Priors(msy=(10, 30))},
        {"priors": Priors(extra_se=0.1)},
        {"priors": Priors(first_year_noise=True)},
        {"priors": Priors(depletion={1980: (0.2, 0.6)})},
        {"priors": preset("informed", ALBACORE, r=(0.2, 0.8))},
        {"priors": preset("informed", sspm_lib.load("hake"))},
        {"priors": preset("jabba", ALBACORE)},
        {"catchability": "profiled"},
    ],
)
def test_any_other_model_gets_a_reason_and_no_range(albacore_fit, change):
    summary = replace(albacore_fit, **change).to_dict()
    assert "full_assessment" not in summary and "unchanged" in summary["no_full_assessment"]


def surveyed(first, last, start=1967):
    kept = (first <= ALBACORE.biomass_years) & (ALBACORE.biomass_years <= last)
    index = np.where(kept, ALBACORE.indices["cpue"], np.nan)
    return replace(ALBACORE, indices={"cpue": index}, se={}).between(start)


@pytest.mark.parametrize(
    ("stock", "reason"),
    [
        (surveyed(1977, 1986, start=1970), ""),
        (surveyed(1977, 1986, start=1971), "years of catch, and there are 19"),
        (surveyed(1978, 1986), "index values, and there are 9"),
        (surveyed(1970, 1985), "the gap is 4"),
        (ALBACORE.select(), "with an index"),
    ],
)
def test_data_poorer_than_any_checked_get_a_reason(albacore_fit, stock, reason):
    summary = full_assessment(replace(albacore_fit, stock=stock))
    assert reason in summary["no_full_assessment"] if reason else "full_assessment" in summary


@pytest.fixture
def unsampled(albacore_fit, monkeypatch):
    def fit(stock, priors, **_):
        return replace(albacore_fit, priors=priors)

    monkeypatch.setattr(sspm_lib.statespace, "fit", fit)


def test_a_batch_has_the_columns_and_leaves_them_blank_with_a_reason(
    unsampled, albacore_fit, tmp_path
):
    sspm_lib.batch({"a": ALBACORE, "b": ALBACORE}, {"b": Priors(gamma=1)}, out=tmp_path)
    table = pd.read_csv(tmp_path / "summary.csv", index_col="stock")
    for name, expected in albacore_fit.to_dict()["full_assessment"].items():
        columns = table[[f"full_{name}", f"full_{name}_lower", f"full_{name}_upper"]]
        assert [*columns.loc["a"]] == pytest.approx([*expected.values()])
        assert columns.loc["b"].isna().all()
    assert [*table["no_full_assessment"].isna()] == [True, False]


def test_the_terminal_and_the_report_show_the_range_and_its_basis(unsampled, capsys, tmp_path):
    assert main(["fit", "albacore", "--out", str(tmp_path)]) == 0
    full = json.loads((tmp_path / "summary.json").read_bytes())["full_assessment"]["b_over_bmsy"]
    for text in (capsys.readouterr().out, (tmp_path / "report.html").read_text(encoding="utf-8")):
        for part in (f"({full['lower']:#.3g} to {full['upper']:#.3g})", "proxies", "simulated"):
            assert part in text
    assert main(["fit", "albacore", "--shape", "fox"]) == 0
    printed = " ".join(capsys.readouterr().out.split())
    assert "We give no range" in printed and "proxies" not in printed


def test_the_gamma_quantiles_are_scipys():
    shapes = np.geomspace(0.05, 3000, 60)[:, None]
    np.testing.assert_allclose(gamma_quantiles(shapes), stats.gamma.ppf(LEVELS, shapes), rtol=1e-9)
