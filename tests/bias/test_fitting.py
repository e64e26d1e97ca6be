import os
import subprocess
import sys

import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import odeint
from scipy.optimize import bisect, least_squares

from sspm_lib import InputError, runtime
from sspm_lib.bias import Design, History, misfit, misfit_grid
from sspm_lib.production import (
    BevertonHolt,
    BevertonHoltDelay,
    Fox,
    PellaTomlinson,
    PowerPellaTomlinson,
    Schaefer,
    Schnute,
    SchnuteDelay,
    Shepherd,
    integrate,
)

PT = PellaTomlinson
STOCK = PT(0.3626442, 1e4, 0.9066104)
# Fitted F_MSY and B0 from a separate SciPy study, under "relative" and then under "rate".
NOISE_FREE = [
    (PT, Schaefer, "flat", 0.1, 0.2, (0.0615, 5218), (0.0538, 8776)),
    (PT, Schaefer, "flat", 0.1, 0.6, (0.1759, 12085), (0.1229, 10248)),
    (PT, Schaefer, "flat", 0.7, 0.2, (0.2486, 4101), (0.4729, 7558)),
    (PT, Schaefer, "flat", 0.7, 0.6, (1.007, 11958), (0.8493, 10219)),
    (PT, Schaefer, "flat", 0.4, 0.35, (0.2304, 7055), (0.3218, 9167)),
    (PT, Schaefer, "contrast", 0.1, 0.2, (0.1055, 6160), (0.0639, 8845)),
    (PT, Schaefer, "contrast", 0.1, 0.6, (0.0901, 10634), (0.1052, 10468)),
    (PT, Schaefer, "contrast", 0.7, 0.2, (0.3662, 5045), (0.7397, 4837)),
    (PT, Schaefer, "contrast", 0.4, 0.35, (0.3270, 8040), (0.4161, 7730)),
    (Schnute, BevertonHolt, "contrast", 0.3, 0.45, (0.2449, 12476), (0.3645, 12276)),
    (Schnute, BevertonHolt, "contrast", 0.1, 0.6, (0.0678, 11027), (0.1374, 10925)),
    (Schnute, BevertonHolt, "flat", 0.7, 0.3, (0.5312, 13386), None),
]


def found(fit):
    return np.array([fit.estimate.f_msy, fit.estimate.b0])


@pytest.mark.parametrize("row", NOISE_FREE)
def test_noise_free_fits_match_an_independent_study(row):
    family, fitted, history, f_msy, depletion, *expected = row
    for known, values in zip(["relative", "rate"], expected, strict=True):
        fit = misfit(Design(family, f_msy, depletion), fitted, history, known=known)[0]
        assert fit.status == ("converged" if values else "bound")
        if values:
            np.testing.assert_allclose(found(fit), values, rtol=2e-3)


def test_the_flat_draft_is_reproduced_and_its_fourth_corner_is_a_local_mode():
    corners = Design(PowerPellaTomlinson, [0.7, 0.1, 0.7, 0.1], [0.6, 0.2, 0.2, 0.6])
    history = History.named("flat", 31)
    best, local = (misfit(corners, Schaefer, history, f_range=(low, 5)) for low in (0.002, 0.08))
    np.testing.assert_allclose(best.estimate.f_msy / 0.2, [4.59, 0.43, 1.52, 0.15], atol=0.005)
    np.testing.assert_allclose(best.estimate.b0, [11935, 5784, 4155, 9086], rtol=1e-3)
    # Grunloh's table comes from one noisy sample.
    np.testing.assert_allclose(local.estimate.f_msy / 0.2, [4.70, 0.43, 1.52, 0.80], rtol=0.05)
    np.testing.assert_allclose(local.estimate.b0, [11934.8, 5769.3, 4145.7, 11982.7], rtol=0.01)
    assert local.converged.all()
    assert local.sigma[3] > 1.2 * best.sigma[3]


def test_the_hake_draft_is_reproduced_and_its_fastest_stock_is_unidentified():
    corners = Design(PowerPellaTomlinson, [0.2, 0.2, 0.7, 0.7], [0.2, 0.55, 0.2, 0.6])
    fits = misfit(corners, Schaefer, "hake", known="catch", fit_q=True)
    np.testing.assert_allclose(fits.estimate.f_msy / 0.2, [0.13, 1.53, 0.24, 17.7], 0.005, 0.005)
    np.testing.assert_allclose(fits.estimate.b0[:3], [8527, 9938, 7894], rtol=1e-3)
    assert list(fits.status) == ["converged"] * 3 + ["flat"]


def test_estimates_q_and_standard_errors_match_scipy_when_the_catch_is_known():
    years, catch = np.arange(30.0), np.interp(np.arange(30), [0, 12, 20], [300, 1700, 700])
    seen = years % 4 != 1
    options = {"known": "catch", "fit_q": True, "noise": 0.03, "initial": 0.7, "observed": seen}
    fit = misfit(STOCK, Schaefer, History(catch, "catch"), **options)

    def residuals(p):
        f_msy, b0, q = np.exp(p)

        def slope(b, t):
            return 2 * f_msy * b * (1 - b / b0) - np.interp(t, years, catch) * min(b[0], 1)

        path = odeint(slope, 0.7 * b0, years, rtol=1e-11, tcrit=years)[:, 0]
        return np.log(fit.index / (q * np.maximum(path, 1)))[seen]

    best = least_squares(residuals, np.log([0.4, 1e4, 5e-4]), diff_step=1e-6)
    np.testing.assert_allclose([*found(fit), fit.q], np.exp(best.x), rtol=1e-3)
    assert fit.curve.r == pytest.approx(2 * fit.estimate.f_msy)
    assert fit.sigma == pytest.approx(best.fun.std(), rel=1e-4)
    steps = 2e-4 * np.eye(3)

    def bend(a, b):
        corners = [np.sum(residuals(best.x + x) ** 2) for x in (a + b, -a - b, a - b, b - a)]
        return np.dot(corners, [1, 1, -1, -1]) / (4 * 2e-4**2)

    covariance = 2 * best.fun.var() * np.linalg.inv([[bend(a, b) for a in steps] for b in steps])
    np.testing.assert_allclose(fit.covariance, covariance[:2, :2], rtol=0.02)


def test_estimating_q_recovers_schaefer_stocks_however_productive():
    fits = misfit(Design(PT, np.linspace(0.1, 0.7, 13), 0.5), Schaefer, known="catch", fit_q=True)
    assert np.abs([fits.bias("f_msy"), fits.bias("b0"), fits.q / 5e-4 - 1]).max() < 2e-3


def test_estimating_q_does_as_well_as_a_scan_beside_collapse():
    truth, rate = PT.from_reference_points(0.63, 0.43, 1.0), np.full(353, 0.63)
    biomass = np.asarray(integrate(truth, 1.0, rate=rate, steps=64, rows=8))

    def paths(b0):
        return np.asarray(integrate(Schaefer(1.3, b0), b0, catch=rate * biomass, steps=8, rows=8))

    edge = bisect(lambda b0: (paths(b0)[-1] > 0) - 0.5, 0.1, 10, xtol=1e-14)
    scan = np.log(paths(edge + np.geomspace(1e-12, 5, 2000)) / biomass[:, None])[::8].std(0)
    fit = misfit(truth, Schaefer, "constant", known="catch", fit_q=True)
    assert 0.9 * scan.min() < fit.sigma < 1.001 * scan.min()


def test_the_band_covers_the_true_curve_at_its_nominal_rate():
    fits = misfit(Schaefer(np.full(200, 0.6), 1e4), Schaefer, known="rate", noise=0.05)
    low, high = np.transpose([fits[i].production_band(3000.0, 0.8) for i in range(200)])
    assert np.mean((low < 1260) & (high > 1260)) == pytest.approx(0.8, abs=0.09)


@pytest.mark.parametrize("family", [PT, PowerPellaTomlinson, Schnute, Shepherd, SchnuteDelay])
def test_fitting_the_true_family_returns_the_truth(family):
    design = Design(family, [0.1, 0.4], [0.6, 0.3])
    for known in ("relative", "rate", "catch"):
        fits = misfit(design, family, known=known)
        assert np.abs([fits.bias("f_msy"), fits.bias("b0")]).max() < 5e-4


@pytest.mark.parametrize(
    ("family", "fitted"),
    [
        (PT, Schaefer),
        (PT, Fox),
        (Schnute, BevertonHolt),
        (Shepherd, BevertonHolt),
        (SchnuteDelay, BevertonHoltDelay),
    ],
)
def test_bias_vanishes_on_the_fitted_models_own_reference_points(family, fitted):
    f_msy = np.array([0.1, 0.25, 0.4])
    own = jax.jit(lambda f: fitted.from_reference_points(f, b0=1.0).reference_points())(f_msy)
    fits = misfit(Design(family, f_msy, own.depletion), fitted, "jittery")
    assert np.abs([fits.bias(name) for name in own._fields]).max() < 2e-4


@settings(derandomize=True, max_examples=15, deadline=None, database=None)
@given(st.floats(0.05, 0.5), st.floats(0.2, 0.6), st.floats(-3, 9))
def test_bias_does_not_depend_on_the_unit_of_biomass(f_msy, depletion, power):
    small, large = (
        misfit(Design(PT, f_msy, depletion, b0), Schaefer, known="catch") for b0 in (1, 10**power)
    )
    assert small.converged.all()
    np.testing.assert_allclose(small.bias("msy"), large.bias("msy"), atol=1e-3)


def test_a_seed_fixes_the_noise():
    first, again, other = (misfit(STOCK, Schaefer, noise=0.1, seed=s).index for s in (1, 1, 2))
    assert (first == again).all()
    assert (first != other).all()


def test_failures_are_named_and_have_no_bias():
    fits = misfit(Design(PT, [0.05, 0.5], 0.4), Schaefer, History([900] * 30, "catch"))
    assert list(fits.status) == ["collapsed", "converged"]
    assert list(np.isnan(fits.bias("msy"))) == [True, False]
    assert misfit(STOCK, Schaefer, known="rate", fit_q=True).status == "flat"


def test_a_stiff_stock_is_flagged_and_more_steps_cure_it():
    steep = Design(PT, 0.7, 0.9)
    assert misfit(steep, PT, "flat").status[0] == "stiff"
    assert misfit(steep, PT, "flat", steps=32).bias("f_msy") == pytest.approx(0, abs=1e-3)


def test_the_accelerator_path_agrees_and_calls_its_program_once(monkeypatch):
    design = Design(PT, [0.1, 0.3, 0.5], [0.25, 0.55, 0.4])
    expected = misfit(design, Schaefer, known="catch")
    batches, lax_map = [], jax.lax.map

    def recording(function, items, **options):
        batches.append(len(jax.tree.leaves(items)[0]))
        return lax_map(function, items, **options)

    monkeypatch.setattr(runtime, "on_accelerator", lambda: True)
    monkeypatch.setattr(jax.lax, "map", recording)
    np.testing.assert_array_equal(found(misfit(design, Schaefer, known="catch")), found(expected))
    assert batches == []  # Three stocks are too few.
    monkeypatch.setattr(runtime, "smallest_batch", lambda: 3)
    fits = misfit(design, Schaefer, known="catch")
    assert batches == [3, 3]
    assert fits.converged.all()
    np.testing.assert_allclose(found(fits), found(expected), rtol=1e-4)


def test_a_design_shared_among_several_devices_gives_the_same_fits():
    script = """
import jax, numpy as np
from sspm_lib import bias, runtime
from sspm_lib.production import PellaTomlinson, Schaefer
assert jax.device_count() == 3
design = bias.Design(PellaTomlinson, [0.1, 0.3, 0.5, 0.2], [0.25, 0.55, 0.4, 0.3])
in_turn = bias.misfit(design, Schaefer).bias("msy")
runtime.on_accelerator, runtime.smallest_batch = lambda: True, lambda: 4
runtime.cpu = lambda: jax.devices()[2]
runtime.select_device()  # A default device does not hold a batch back.
np.testing.assert_allclose(bias.misfit(design, Schaefer).bias("msy"), in_turn, atol=1e-4)
"""
    flags = {"XLA_FLAGS": "--xla_force_host_platform_device_count=3", "JAX_PLATFORMS": "cpu"}
    subprocess.run([sys.executable, "-c", script], env=os.environ | flags, check=True)


@pytest.mark.parametrize(("shape", "years"), [(2, 150), (1, 30), (0.5, 30)])
def test_a_grid_under_a_depleted_stocks_history_is_unbiased_only_at_its_shape(shape, years):
    own = {2: 0.5, 1: np.exp(-1), 0.5: 0.25}[shape]
    history = 1 + 0.7 * np.sin(np.arange(years) / 4)
    grid = misfit_grid(history, [0.1, 0.2, 0.3], [own, 0.6], shape=shape, initial=0.4)
    surface = grid.surface("f_msy")
    np.testing.assert_allclose(surface.f_msy, [0.1, 0.2, 0.3])
    np.testing.assert_allclose(surface.depletion, [own, 0.6])
    np.testing.assert_allclose(grid.biomass[..., 0], 4000)
    assert np.abs(surface.bias[0]).max() < 2e-3
    assert np.abs(grid.bias("b0")[1]).min() > 0.01


def test_the_excess_is_the_detour_beyond_a_straight_drop_to_schaefers_line():
    fits = misfit(Design(PT, [0.1, 0.7], [0.6, 0.2]), Schaefer, "flat")
    drop = np.array([0.1, 0.3]) / 0.4
    expected = np.hypot(np.array([0.1759 - 0.1, 0.2486 - 0.7]) / 0.6, drop) - drop
    np.testing.assert_allclose(fits.excess(), expected, atol=1e-3)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"known": "effort"}, "relative, rate, catch"),
        ({"history": [1, 1, -0.5, 1, 1]}, "-0.5 in year 3"),
        ({"history": [1, 1, np.nan, 1, 1]}, "year 3"),
        ({"history": np.zeros(9)}, "zero in every year"),
        ({"history": [1, 2]}, "5 to"),
        ({"history": "steep"}, "flat, contrast"),
        ({"noise": -1}, "noise"),
        ({"initial": 0}, "initial"),
        ({"steps": 0}, "steps"),
        ({"observed": [True] * 3}, "observed"),
        ({"f_range": (1, 0.1)}, "f_range"),
        ({"shape": 2}, "PellaTomlinson"),
        ({"fitted": "Schaefer"}, "class"),
        ({"truth": Schaefer}, "must be a curve"),
        ({"truth": PT(-0.3, 1e4, 2.0)}, "no reference points"),
    ],
)
def test_bad_input_is_refused_by_name(options, message):
    with pytest.raises(InputError, match=message):
        misfit(**{"truth": STOCK, "fitted": Schaefer} | options)
