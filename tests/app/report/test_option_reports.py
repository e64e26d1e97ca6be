"""Options travel with a fit: into its folder and its report, and back."""

from dataclasses import replace

import numpy as np
import numpyro.distributions as dist
import pytest
import xarray as xr

import sspm_lib
from sspm_lib import Priors, Sampler, load, preset
from sspm_lib.app.report import option_phrases
from sspm_lib.model.priors import restored
from sspm_lib.statespace import check, retrospective

HAKE = load("hake")
TWO = replace(HAKE, indices={"<b>": HAKE.indices["cpue"], "late": HAKE.indices["cpue"]}, se={})
EVERY = Priors(
    msy=(150, 500),
    rho=(0, 0.5),
    p_lim=0.2,
    falling_f_msy=True,
    nu=5,
    beta={"late": (0.9, 1.1)},
    creep=(-0.001, 0.001),
    sigma_q=0.01,
    depletion={1980: dist.Beta(2, 4)},
    f_over_fmsy={1987: (0.3, 2)},
    catch_cv={1965: 0.2, 1970: 0.2, 1980: 0.05},
    underreporting=True,
    smooth_catch=True,
    extra_se=0.1,
    timing={"late": 0.5},
    share_q=True,
    share_sigma_o=True,
    effort=["<b>"],
    limits={"depletion": (0.02, np.inf)},
)
EVERY = restored(EVERY.__getstate__() | {"preset": "jabba"})


def saved(fit, folder):
    """The report, once the folder has been shown to hold the whole fit."""
    sspm_lib.save(fit, folder)
    opened = sspm_lib.open_fit(folder)
    np.testing.assert_equal(dict(opened.draws), dict(fit.draws))
    assert opened.to_dict() == fit.to_dict() and opened.priors.options == fit.priors.options
    with xr.open_datatree(folder / "posterior.nc", engine="h5netcdf") as tree:
        assert tree.attrs["sspm_format"] == 2
    page = (folder / "report.html").read_text(encoding="utf-8")
    assert "cannot be drawn" not in page
    return page


def test_every_option_is_saved_and_shown(tmp_path):
    fit = sspm_lib.fit(TWO, EVERY, sampler=Sampler(chains=2, warmup=150, draws=300, retries=0))
    page = saved(fit, tmp_path)
    for name in EVERY.__getstate__().keys() - {"first_year_noise", "limits"}:
        assert f"<td>{name}" in page
    assert "0.2, then 0.05 from 1980" in page and "above 0.02<" in page and "as reported" in page
    assert "enters &lt;b&gt;" in page and "takes as exact" not in page
    (caution,) = [note for note in fit.notes if "say little" in note]
    assert "creep[late]" in caution and "sigma_q" not in caution


def test_a_report_without_an_index_says_where_status_comes_from(tmp_path):
    stock = HAKE.select()
    fit = sspm_lib.fit(stock, preset("cmsy", stock))
    page = saved(fit, tmp_path)
    assert fit.diagnostics.ok and 'href="#fit"' not in page
    assert '"headline">With no index, status comes from the priors' in page
    with pytest.raises(sspm_lib.InputError, match="has no index"):
        retrospective(fit, 1)


def test_the_default_model_has_no_options_to_show():
    assert option_phrases.rows(HAKE, Priors())[1:] == []


def test_creep_is_learnt_beside_a_steady_index_and_cautioned_without_one():
    priors = Priors(creep={"late": (-0.02, 0.02)})
    assert not [note for note in sspm_lib.fit(TWO, priors).notes if "creep" in note]
    assert "No index is free of creep" in repr(sspm_lib.fit(TWO.select("late"), priors))


def test_jabbas_uniform_prior_on_q_is_not_said_to_disagree_with_the_data():
    checks = check(sspm_lib.fit(HAKE, preset("jabba", HAKE)))
    assert checks.contraction["shift"]["q[cpue]"] < -2
    assert not [warning for warning in checks.warnings if "q[cpue]" in warning]
