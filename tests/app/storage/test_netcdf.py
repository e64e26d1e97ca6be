import json
import pickle
from dataclasses import replace

import h5py
import numpy as np
import numpyro.distributions as dist
import pytest
import xarray as xr
from scipy import stats

import sspm_lib
from sspm_lib import InputError, Priors
from sspm_lib.app.storage import prior_records
from sspm_lib.app.storage.netcdf import to_netcdf
from sspm_lib.model.suitability import check_model
from sspm_lib.statespace import loo

# Format 1, as the manual defines it. Every release must open this: never edit it.
FORMAT_1 = """{
  "version": "0.1.0",
  "stock": {"name": "made up", "unit": "t", "notes": ["A note."]},
  "indices": ["survey"],
  "priors": {
    "first_year_noise": true,
    "r": {"class": "LogNormal", "loc": -1.0, "scale": 0.5},
    "K": null,
    "phi": 1.0,
    "sigma_p": {
      "class": "TransformedDistribution",
      "base_dist": {"class": "Gamma", "concentration": 4.0, "rate": 0.01},
      "transforms": [{"class": "PowerTransform", "exponent": -0.5}]
    },
    "gamma": 2.0,
    "sigma_o": {"by_index": {"survey": {"unrecorded": "Mine(width 2)"}}},
    "q": null,
    "level": {"class": "Normal", "loc": 0.7, "scale": 2.0}
  },
  "seed": 5,
  "catchability": "sampled",
  "attempts": [{"seconds": 1.5, "gradients": 900, "sampler": {
    "chains": 2, "warmup": 400, "draws": 10, "thin": 1, "acceptance": 0.8, "halvings": 6,
    "parameterisation": "guided", "retries": 2, "batched": null, "threads": null
  }}]
}"""


def write_format_1(path, about=FORMAT_1, version=1):
    """A tiny saved fit, written by xarray and not by the library."""
    axes, r = ("chain", "draw"), np.linspace(0.2, 0.4, 20).reshape(2, 10)
    one = np.ones_like(r)
    scalars = {"r": r, "K": 100, "phi": 1, "sigma_p": 0.05, "gamma": 2, "msy": 25 * r}
    scalars |= {"b_msy": 50, "f_msy": r / 2, "depletion": 0.8, "b_over_bmsy": 1.6}
    posterior = {name: (axes, value * one) for name, value in scalars.items()}
    posterior["f_over_fmsy"] = (axes, 0.2 / r)
    posterior["q"] = posterior["sigma_o"] = ((*axes, "index"), 0.1 * one[..., None])
    posterior["biomass"] = ((*axes, "year"), one[..., None] * [100, 80, 75])
    data = {
        "catch": ("year", [20, 8, np.nan]),
        "abundance": (("index", "year"), [[10, np.nan, 7.5]]),
        "se": (("index", "year"), [[0.1, 0, 0]]),
    }
    coords = {"index": ["survey"], "year": [2000, 2001, 2002]}
    groups = {
        "/": xr.Dataset(attrs={"sspm_format": version, "sspm": about}),
        "posterior": xr.Dataset(posterior, coords),
        "sample_stats": xr.Dataset({"divergences": (axes, np.eye(2, 10, dtype=int))}),
        "constant_data": xr.Dataset(data, coords),
    }
    xr.DataTree.from_dict(groups).to_netcdf(path / "posterior.nc", engine="h5netcdf")
    return path


def reopened(fit, folder):
    (folder / "posterior.nc").write_bytes(to_netcdf(fit))
    return sspm_lib.open_fit(folder)


def test_format_1_opens(tmp_path):
    fit = sspm_lib.open_fit(write_format_1(tmp_path))
    assert fit.to_dict()["estimates"]["msy"]["median"] == pytest.approx(7.5)
    assert fit.diagnostics.divergences == 2 and fit.status["green"] == 1
    stock = fit.stock
    assert (stock.name, stock.unit, stock.notes) == ("made up", "t", ("A note.",))
    assert [*stock.years, *stock.catch, *stock.se["survey"]] == [2000, 2001, 20, 8, 0.1, 0, 0]
    assert stock.observations == {"survey": 2}
    assert fit.priors.r.loc == -1 and fit.priors.sigma_p.base_dist.rate == 0.01
    assert fit.priors.first_year_noise and fit.seed == 5 and fit.attempts[0].sampler.draws == 10


def test_a_fit_comes_back_whole_without_pickle(albacore_fit, tmp_path, monkeypatch):
    for name in ("load", "loads"):
        monkeypatch.setattr(pickle, name, lambda *_: pytest.fail("Something was unpickled."))
    fit = reopened(albacore_fit, tmp_path)
    np.testing.assert_equal(dict(fit.draws), dict(albacore_fit.draws))
    np.testing.assert_equal(dict(fit.sample_stats), dict(albacore_fit.sample_stats))
    assert fit.attempts == albacore_fit.attempts and fit.to_dict() == albacore_fit.to_dict()
    again = sspm_lib.fit(fit.stock, fit.priors, seed=fit.seed, sampler=fit.attempts[0].sampler)
    np.testing.assert_equal(again.draws["msy"], fit.draws["msy"])


def test_xarray_reads_the_file(albacore_fit, tmp_path):
    reopened(albacore_fit, tmp_path)
    tree = xr.open_datatree(tmp_path / "posterior.nc", engine="h5netcdf")
    biomass = tree["posterior"]["biomass"].sel(year=1967)
    np.testing.assert_equal(biomass.values, albacore_fit.draws["biomass"][..., 0])
    assert tree["sample_stats"]["diverging"].dtype == bool


@pytest.mark.filterwarnings("ignore")
def test_arviz_scores_the_file_as_the_library_scores_the_fit(albacore_fit, tmp_path):
    import arviz

    reopened(albacore_fit, tmp_path)
    data = arviz.from_netcdf(tmp_path / "posterior.nc")
    result = arviz.loo(data)
    elpd = result.elpd_loo if arviz.__version__.startswith("0.") else result.elpd
    assert elpd == pytest.approx(loo(albacore_fit).elpd, abs=0.3)

    draws, observed = albacore_fit.draws, albacore_fit.stock.indices["cpue"][3]
    fitted = np.log(draws["q"][..., 0] * draws["biomass"][..., 3])
    expected = stats.norm.logpdf(np.log(observed), fitted, draws["sigma_o"][..., 0])
    saved = data["log_likelihood"]["log_index"].sel(observation="cpue 1970")
    np.testing.assert_allclose(saved, expected)


@pytest.mark.parametrize("name", ["<script>", "=1+1", "../x", "a/b", "鱈 \x00\udc80", "year"])
def test_any_name_comes_back_as_it_was(renamed, tmp_path, name):
    stock = reopened(renamed(name), tmp_path).stock
    assert (stock.name, *stock.indices, stock.unit, *stock.notes) == (name,) * 4


@pytest.mark.parametrize(
    "prior",
    [
        *(dist.Beta(2.0, 3.0), dist.Gamma(2.0, 3.0), dist.InverseGamma(2.0, 3.0)),
        *(dist.Uniform(0.1, 2.0), dist.LogUniform(0.1, 2.0), dist.Exponential(2.0)),
        *(dist.HalfNormal(0.2), dist.HalfCauchy(0.2), dist.StudentT(3.0, 1.0, 2.0)),
        *(dist.Weibull(2.0, 3.0), dist.Pareto(0.1, 3.0), dist.Kumaraswamy(2.0, 3.0)),
        dist.TruncatedNormal(1.0, 2.0, low=0.1),
        dist.TruncatedNormal(1.0, 2.0, high=3.0),
        dist.FoldedDistribution(dist.Laplace(1.0, 2.0)),
        dist.TransformedDistribution(
            dist.TruncatedNormal(0.0, 2.0, low=-3.0, high=1.0),
            [dist.transforms.ExpTransform(), dist.transforms.AffineTransform(0.1, 2.0)],
        ),
    ],
    ids=lambda prior: type(prior).__name__,
)
def test_a_recorded_prior_keeps_its_density(prior):
    text = json.dumps(prior_records.to_record(Priors(q={"a": prior})))
    again = prior_records.from_record(json.loads(text)).q["a"]
    assert type(again) is type(prior) and again.log_prob(0.4) == prior.log_prob(0.4)


def test_a_prior_of_an_unlisted_class_is_kept_in_words(albacore_fit, tmp_path):
    fit = reopened(replace(albacore_fit, priors=Priors(r=dist.Chi2(3.0))), tmp_path)
    assert fit.summary().equals(albacore_fit.summary()) and "Chi2(df 3)" in repr(fit.priors)
    with pytest.raises(InputError, match=r"Chi2.* saved in words"):
        sspm_lib.fit(fit.stock, fit.priors)


def test_a_profiled_fit_can_be_repeated_from_its_file(albacore_fit, tmp_path):
    fit = reopened(replace(albacore_fit, catchability="profiled"), tmp_path)
    assert fit.catchability == "profiled"
    check_model(fit.stock, fit.priors, fit.catchability)


def test_a_newer_format_is_refused_by_name(tmp_path):
    with pytest.raises(InputError, match=r"format 4.*Upgrade"):
        sspm_lib.open_fit(write_format_1(tmp_path, "another layout", version=4))


def test_a_file_can_name_no_class_but_the_listed_ones(tmp_path):
    with pytest.raises(InputError, match="not a saved fit"):
        sspm_lib.open_fit(write_format_1(tmp_path, FORMAT_1.replace('"Gamma"', '"print"')))


def test_a_missing_or_damaged_file_is_refused(albacore_fit, tmp_path):
    with pytest.raises(InputError, match="There is no file"):
        sspm_lib.open_fit(tmp_path)
    path, content = tmp_path / "posterior.nc", to_netcdf(albacore_fit)
    path.write_bytes(content)
    with h5py.File(path) as file:
        inside = file["posterior/msy"].id.get_chunk_info(0).byte_offset
    flipped = content[:inside] + bytes([content[inside] ^ 1]) + content[inside + 1 :]
    for damaged in (b"", b"year,catch", content[: len(content) // 2], flipped):
        path.write_bytes(damaged)
        with pytest.raises(InputError, match="damaged"):
            sspm_lib.open_fit(path)
