"""Draws of a user's model as a fit, held to the built-in fit whose draws they copy."""

import json

import numpy as np
import pandas as pd
import pytest
from numpyro.infer import MCMC, NUTS

import sspm_lib
from sspm_lib import InputError, advice
from sspm_lib.statespace import check, from_numpyro, loo, retrospective, trajectory


def schaefer(biomass, sites):
    return sites["growth"] * biomass * (1 - biomass / sites["K"])


@pytest.fixture(scope="module")
def sites(albacore_fit):
    draws = albacore_fit.draws
    kept = {name: draws[name] for name in ("biomass", "K", "b_msy", "f_msy", "sigma_p")}
    # These names mean something to the built-in model, and must not be taken to mean it here.
    namesakes = dict.fromkeys(("r", "rho", "p_lim", "mortality", "depletion"), draws["phi"] / 2)
    return kept | namesakes | {"growth": draws["r"], "diverging": 0 * draws["K"]}


@pytest.fixture(scope="module")
def own(sites, albacore_fit):
    return from_numpyro(sites, albacore_fit.stock, production=schaefer)


def test_the_same_draws_and_production_give_the_same_status_and_advice(own, albacore_fit):
    assert own.status == albacore_fit.status
    rows = ["K", "msy", "depletion", "b_over_bmsy", "f_over_fmsy"]
    for table in (
        lambda fit: fit.summary().loc[rows, ["median", "lower", "upper"]],
        lambda fit: trajectory(fit).to_frame(),
        lambda fit: advice.advise(fit, interim=20).table(),
        advice.kobe_table,
    ):
        pd.testing.assert_frame_equal(table(own), table(albacore_fit))


def test_projections_follow_the_users_production_and_say_so_if_msy_does_not(sites, own):
    calm = sites | {"sigma_p": 0 * sites["K"]}
    fit = from_numpyro(calm, own.stock, production=lambda biomass, _: 0 * biomass + 7)
    path = advice.project(fit, catch=2, years=3).biomass
    np.testing.assert_allclose(np.diff(path), 5, atol=0.01)
    assert "different productivity" in repr(fit) and "different productivity" not in repr(own)


def test_a_true_catch_sets_the_fishing_pressure(sites, own):
    catch = np.broadcast_to(2 * own.stock.catch, (*sites["K"].shape, 23))
    fit = from_numpyro(sites | {"catch": catch}, own.stock)
    np.testing.assert_allclose(fit.draws["f_over_fmsy"], 2 * own.draws["f_over_fmsy"])
    np.testing.assert_allclose(trajectory(fit).f_over_fmsy, 2 * trajectory(own).f_over_fmsy)


def test_the_verdict_covers_divergences_and_the_users_own_sites(sites, own):
    assert own.diagnostics.ok
    apart = sites["growth"] + np.arange(4)[:, None]
    for change, words in (
        ({"diverging": np.eye(4, 1000)}, "4 of its trajectories diverged"),
        ({"effect": np.stack([sites["growth"], apart], axis=-1)}, "disagree about effect[1]"),
    ):
        assert words in from_numpyro(sites | change, own.stock).diagnostics.verdict


def test_its_json_claims_no_check_and_no_range_for_a_full_assessment(own):
    found = json.loads(json.dumps(advice.advise(own).to_dict() | own.to_dict(), allow_nan=False))
    assert "growth" in found["estimates"] and "full_assessment" not in found
    assert any("has not checked its residuals" in caution for caution in found["cautions"])


def test_what_needs_the_model_itself_is_refused_and_nothing_is_written(sites, own, tmp_path):
    bare = from_numpyro(sites, own.stock)
    for task in (
        lambda: advice.advise(bare),
        lambda: advice.project(bare, catch=1),
        lambda: check(own),
        lambda: retrospective(own),
        lambda: loo(own),
        lambda: own.idata,
        lambda: own.floor_share,
        lambda: own.priors.r,
        lambda: sspm_lib.save(own, tmp_path / "fit"),
        lambda: sspm_lib.save(advice.advise(own), tmp_path / "advice"),
    ):
        with pytest.raises(InputError, match="your own NumPyro model"):
            task()
    assert not [*tmp_path.iterdir()]


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda s: {n: v for n, v in s.items() if n != "b_msy"}, "no site named b_msy"),
        (lambda s: s | {"biomass": s["biomass"][..., 1:]}, "24 values, one for each year"),
        (lambda s: s | {"biomass": s["biomass"] / s["K"][..., None]}, "unit of the stock's catch"),
        (lambda s: s | {"b_msy": s["b_msy"] / s["K"]}, "unit of the stock's catch"),
        (lambda s: s | {"f_msy": np.log(s["f_msy"])}, "not its logarithm"),
        (lambda s: s | {"f_msy": s["biomass"]}, "Record one number"),
        (lambda s: {n: v[0] for n, v in s.items()}, "Group them by chain"),
        (lambda s: {n: v[:, :3] for n, v in s.items()}, "at least 10"),
        (lambda s: s | {"growth": s["growth"] * np.nan}, "one finite number for each biomass"),
        (lambda s: MCMC(NUTS(schaefer), num_warmup=1, num_samples=1), "no draws yet"),
        (lambda s: [s], "or a mapping"),
    ],
)
def test_draws_that_cannot_be_a_fit_are_refused(sites, own, change, words):
    with pytest.raises(InputError, match=words):
        from_numpyro(change(sites), own.stock, production=schaefer)
