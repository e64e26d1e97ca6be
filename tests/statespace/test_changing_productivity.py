"""Fits with another curve or changing productivity, and all that follows from a fit."""

import json
from dataclasses import replace

import jax.numpy as jnp
import numpy as np
import pytest
import xarray as xr

import sspm_lib
from benchmarks.productivity import CASES, planted
from sspm_lib import InputError, Priors, Sampler
from sspm_lib.advice import advise, project
from sspm_lib.app.cli.command import main
from sspm_lib.production import Schaefer
from sspm_lib.statespace import check, recover, retrospective, trajectory
from tests.made_up import fit_of, stock_of

QUICK = Sampler(chains=1, warmup=200, draws=500, retries=0)


@pytest.fixture(scope="module")
def fits():
    return {name: sspm_lib.fit(planted(name)[0], CASES[name].priors) for name in CASES}


@pytest.mark.parametrize("name", CASES)
def test_a_planted_truth_is_recovered(fits, name):
    fit, key, truth = fits[name], CASES[name].key, planted(name)[1]
    low, high = np.quantile(fit.draws[key], [0.001, 0.999])
    assert fit.diagnostics.ok and low < truth[key] < high
    assert check(fit).contraction.loc[key, "contraction"] > 0.5


def test_a_fit_with_all_of_them_at_once_is_calibrated():
    stock = CASES["covariate"].stock.between(last=1989)
    priors = CASES["beverton-holt"].priors.replace(regimes=[1975], sigma_r=(0.02, 0.15))
    study = recover(stock, priors, replicates=60, sampler=QUICK)
    assert {"effect[temperature]", "effect[from 1975]", "sigma_r"} < {*study.ranks}
    assert study.calibration(false_alarm=0.003).ok


@pytest.mark.parametrize("name", CASES)
def test_fishing_at_f_msy_leads_to_b_msy_in_projections(fits, name):
    fit = replace(fits[name], draws=fits[name].draws | {"sigma_p": 0 * fits[name].draws["r"]})
    future = project(fit, rule=lambda biomass: fit.flat("f_msy") * biomass, years=400)
    assert future.b_over_bmsy[:, -1] == pytest.approx(1, abs=0.01)


def test_a_random_walk_in_productivity_goes_on_in_projections():
    exact = {"biomass": 50, "size": 4000, "sigma_r": 0.1}
    walking = fit_of(stock_of([5, 5], survey=[1, 1]), **exact, priors=Priors(sigma_r=0.1))
    production = project(walking, catch=0, years=1).biomass[:, -1] - 50
    assert np.log(production / 10).std() == pytest.approx(0.1, rel=0.05)


@pytest.mark.parametrize("name", ["covariate", "regime"])
def test_the_change_explains_what_a_plain_fit_takes_for_process_noise(fits, name):
    plain = sspm_lib.fit(replace(fits[name].stock, covariates={}), CASES["covariate"].priors)
    assert np.median(fits[name].draws["sigma_p"]) < np.median(plain.draws["sigma_p"])
    residuals = check(fits[name]).one_step["survey"].values
    assert 0.7 < residuals.std() < 1.3


def test_a_peel_loses_the_regimes_that_it_has_not_reached(fits):
    stock = fits["covariate"].stock
    last = int(stock.years[-1])
    priors = CASES["covariate"].priors.replace(
        regimes=[last - 1], effect={f"from {last - 1}": (-1, 1)}, reference_productivity=last
    )
    longer, shorter = retrospective(sspm_lib.fit(stock, priors, sampler=QUICK), 2).fits
    assert longer.priors.regimes == (last - 1,) and shorter.priors.regimes == ()
    assert shorter.draws["productivity"].shape[-1] == len(stock.years) - 2


def test_the_command_reads_fits_saves_and_repeats_a_covariate(fits, tmp_path, capsys):
    stock, out = fits["covariate"].stock, tmp_path / "out"
    table = stock.to_frame().rename(columns={"temperature": "sea/air"})
    table.assign(**{"sea/air": table["sea/air"] - 15}).to_csv(file := tmp_path / "stock.csv")
    main(["fit", str(file), "--covariate", "sea/air", "--json", "--out", str(out)])
    summary = json.loads(capsys.readouterr().out)
    assert [*summary["indices"]] == ["survey"]
    assert summary["estimates"]["effect[sea/air]"]["lower"] > 0

    page = (out / "report.html").read_text(encoding="utf-8")
    assert "with each covariate at its mean" in page and "cannot be drawn" not in page
    opened = sspm_lib.open_fit(out)
    assert opened.to_dict() == summary
    with xr.open_datatree(out / "posterior.nc", engine="h5netcdf") as saved:
        assert saved.attrs["sspm_format"] == 3
    main(["fit", "--config", str(out / "config.toml"), "--json"])
    assert json.loads(capsys.readouterr().out)["estimates"] == summary["estimates"]


def test_a_curve_function_gives_the_built_in_posterior_and_opens_again(fits, tmp_path):
    def warming(r, K, slope, temperature):
        return Schaefer(r * jnp.exp(slope * temperature), K)

    built_in = fits["covariate"]
    priors = built_in.priors.replace(curve=warming, curve_parameter={"slope": (-0.98, 0.98)})
    own = sspm_lib.fit(built_in.stock, priors)
    slope, effect = own.draws["curve_parameter[slope]"], built_in.draws["effect[temperature]"]
    assert abs(slope.mean() - effect.mean()) < 0.2 * effect.std()
    assert advise(own).catch["ices"] == pytest.approx(advise(built_in).catch["ices"], rel=0.03)

    sspm_lib.save(own, tmp_path)
    with pytest.raises(InputError, match="curve function 'warming'"):
        sspm_lib.open_fit(tmp_path)
    opened = sspm_lib.open_fit(tmp_path, curve=warming)
    assert trajectory(opened).to_frame().equals(trajectory(own).to_frame())
    assert opened.cautions == own.cautions
