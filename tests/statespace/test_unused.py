"""A keyword of Python's is applied, refused, or reported as unused."""

import inspect
import json
import pickle
from dataclasses import fields, replace

import numpy as np
import pytest
import xarray as xr

import sspm_lib
from sspm_lib import InputError, Priors, Sampler, fit, preset
from sspm_lib.app.storage.netcdf import to_netcdf
from sspm_lib.app.storage.prior_records import from_record, to_record
from sspm_lib.data.stock import Record
from sspm_lib.model.options import OPTIONS
from sspm_lib.model.priors import BELIEFS, names, restored
from sspm_lib.statespace import fit_many
from sspm_lib.statespace.result import Attempt
from sspm_lib.statespace.unused import unused_settings
from tests.made_up import fit_of, stock_of

TWO = stock_of([5, 6, 7, 6, 5], a=[5, 4, 3, 2, 2], b=[3, 3, 2, 2, 1])
TIMED = replace(TWO, records=[Record("index", "a", 2000.5, 2000.5, 5.0)])
ALONE, RANGE = TWO.select(), (0.5, 2)
OF_FIT = [name for name in inspect.signature(fit).parameters if name != "stock"]


def notes(stock, priors, sampler=None, gradients=1, **parts):
    made = fit_of(TWO, 50, priors=priors)
    attempts = (Attempt(sampler or Sampler(), 1.0, gradients),)
    return unused_settings(replace(made, stock=stock, attempts=attempts, **parts))


def kinds(priors):
    """Which prior each index has, in place of its rival."""
    return {key for key in priors.for_stock(TWO) if "[" in key}


@pytest.mark.parametrize("value", ["no", [1, 2, 3], float("nan")])
def test_every_keyword_refuses_nonsense_by_name(value, no_sampling):
    for name in (*names(), *BELIEFS, *OPTIONS, "first_year_noise"):
        with pytest.raises(InputError, match=name):
            fit(TWO, Priors(**{name: value}))
    for name in (one.name for one in fields(Sampler)):
        with pytest.raises(InputError, match=name):
            Sampler(**{name: value})
    for name in OF_FIT:
        with pytest.raises(InputError, match="shape|gamma" if name == "shape" else name):
            fit(TWO, **{name: value})
    with pytest.raises(InputError, match="pad_to"):
        fit_many([TWO], pad_to=value)


def test_a_switch_may_be_zero_or_one_but_a_number_is_never_true():
    assert Priors(first_year_noise=1).first_year_noise is True
    assert Priors(first_year_noise=np.False_).first_year_noise is False
    with pytest.raises(InputError, match="time_limit is True"):
        Sampler(time_limit=True)


@pytest.mark.parametrize("name", ["jabba", "banana"])
def test_a_preset_is_never_only_a_name(name):
    cmsy = preset("cmsy", TWO)
    for make in (Priors, cmsy.replace, lambda **given: preset("spict", TWO, **given)):
        with pytest.raises(InputError, match=rf"sspm_lib.preset\('{name}', stock\)"):
            make(preset=name)
    for copy in (cmsy.with_shape("fox"), pickle.loads(pickle.dumps(cmsy))):
        assert (copy.preset, copy.catch_cv) == ("cmsy", cmsy.catch_cv)
    assert cmsy.replace(preset=None).preset is None


@pytest.mark.parametrize(
    ("noise", "ratio"), [(0.1, RANGE), ({"a": 0.1}, RANGE), ({"a": 0.1}, {"a": 1, "b": 1})]
)
def test_two_priors_on_the_noise_of_one_index_are_refused(noise, ratio):
    for make in (Priors, Priors().replace, lambda **given: preset("spict", TWO, **given)):
        with pytest.raises(InputError, match="sigma_o and index_ratio both"):
            make(steps=16, sigma_o=noise, index_ratio=ratio)


def test_a_replaced_prior_displaces_its_rival_for_its_own_indices_only():
    spict, jabba = preset("spict", TWO), preset("jabba", TWO)
    assert kinds(spict.replace(sigma_o={"a": 0.1})) >= {"sigma_o[a]", "index_ratio[b]"}
    assert kinds(spict.replace(sigma_o=0.1)) >= {"sigma_o[a]", "sigma_o[b]"}
    assert kinds(jabba.replace(level=0.5)) >= {"level[a]", "level[b]"}
    assert kinds(Priors(q={"a": 1, "b": 2}).replace(level={"a": 0.5})) >= {"level[a]", "q[b]"}
    assert not notes(TWO, Priors(level=0.5).replace(q=1))
    assert not notes(TWO, Priors(steps=4, sigma_o=0.1).replace(index_ratio=RANGE))


@pytest.mark.parametrize("name", [*names(per_index=True), "timing"])
def test_a_setting_for_an_index_that_is_not_there_is_refused(name, no_sampling):
    priors = Priors(**{name: {"c": 0.5}}, steps=4 * (name == "index_ratio"))
    for stock in (TWO, ALONE):
        with pytest.raises(InputError, match=r"'c'|has none|needs an index"):
            fit(stock, priors)


@pytest.mark.parametrize("name", [*BELIEFS, "catch_cv"])
@pytest.mark.parametrize("year", [1999, 2006])
def test_a_setting_for_a_year_outside_the_stock_is_refused(name, year, no_sampling):
    with pytest.raises(InputError, match=f"{year}, which is outside"):
        fit(TWO, Priors(**{name: {year: 0.1 if name == "catch_cv" else RANGE}}))


@pytest.mark.parametrize(
    ("stock", "given", "idle"),
    [
        (TWO, {"q": 1, "level": 0.5}, "level"),
        (TWO, {"q": 1, "level": {"b": 0.5}}, "level[b]"),
        (TWO, {"q": {"a": 1, "b": 2}, "level": 0.5}, "level"),
        (TWO, {"steps": 4, "index_ratio": {"a": 1, "b": 2}, "sigma_o": 0.1}, "sigma_o"),
        (TWO, {"effort": ["a"]}, "effort"),
        (TWO, {"steps": 4, "effort": ["a"], "timing": {"a": 0.5, "b": 0.5}}, "timing[a]"),
        (TWO, {"steps": 4, "effort": ["a", "b"], "timing": 0.5}, "timing"),
        (TIMED, {"steps": 4, "timing": {"a": 0, "b": 0}}, "timing[a]"),
        (TWO, {"sigma_p": 0, "first_year_noise": True}, "first_year_noise"),
        (TWO, {"sigma_p": 0.1, "limits": {"sigma_p": (0, 0.05)}}, "limits[sigma_p]"),
        (TWO, {"sigma_o": 0.1, "limits": {"sigma_o": (0, 0.05)}}, "limits[sigma_o]"),
        (TWO, {"r": 0, "p_lim": 0.2}, "p_lim"),
        (TWO, {"phi": 1, "depletion": {2000: RANGE, 2001: RANGE}}, "depletion[2000]"),
        (TWO, {"phi": 1, "b_over_bmsy": {2000: RANGE}}, "b_over_bmsy[2000]"),
        (ALONE, {"q": 1}, "q"),
        (ALONE, {"sigma_o": RANGE}, "sigma_o"),
        (ALONE, {"extra_se": 0.1}, "extra_se"),
        (ALONE, {"limits": {"sigma_o": (0, 1)}}, "limits[sigma_o]"),
    ],
)
def test_an_unused_setting_is_named_before_and_after_saving(stock, given, idle):
    priors = Priors(**given)
    (note,) = notes(stock, priors)
    assert note.startswith(f"The setting {idle} has no effect, since ")
    assert notes(stock, from_record(to_record(priors))) == [note]


def test_a_method_names_the_settings_that_it_has_no_use_for():
    careful = Sampler(thin=2, acceptance=0.9, draws=50)
    (note,) = notes(TWO, Priors(steps=4, laplace=True), careful)
    assert note.startswith("The settings thin, acceptance have no effect")
    (note,) = notes(ALONE, Priors(), careful, gradients=0)
    assert note.startswith("The setting acceptance has")
    assert not notes(ALONE, Priors(), careful) and not notes(TWO, Priors(), careful)
    assert (
        "parameterisation" in notes(TWO, Priors(sigma_p=0), Sampler(parameterisation="centred"))[0]
    )
    assert "catchability" in notes(ALONE, Priors(), catchability="profiled")[0]


@pytest.mark.parametrize(
    ("stock", "priors"),
    [
        (TWO, Priors()),
        (ALONE, Priors()),
        (TWO, Priors(q={"a": 1}, level=0.5, effort=["a"], smooth_catch=True)),
        (TWO, Priors(steps=4, index_ratio=RANGE)),
        (TWO, Priors(phi=1, first_year_noise=True, depletion={2000: RANGE})),
        (TWO, Priors(phi=1, biomass={2000: RANGE})),
        (TWO, preset("informed", TWO, q=1)),
        (TWO, preset("jabba", TWO, sigma_p=0)),
        (ALONE, preset("jabba", ALONE)),
        (TWO, preset("spict", TWO, q=1)),
        (TWO, preset("spict", TWO, effort=["a"], sigma_o={"a": 0.1})),
    ],
)
def test_what_counts_or_came_with_a_preset_is_not_named(stock, priors):
    assert not notes(stock, priors) and not notes(stock, from_record(to_record(priors)))


def test_a_saved_fit_opens_with_settings_that_are_refused_in_a_new_one(albacore_fit, tmp_path):
    old = replace(albacore_fit, priors=restored({"preset": "banana", "q": 1, "level": 0.5}))
    (tmp_path / "new.nc").write_bytes(to_netcdf(old))
    with xr.open_datatree(tmp_path / "new.nc", engine="h5netcdf") as tree:
        about = json.loads(tree.attrs["sspm"])
        about["attempts"][0]["sampler"] |= {"batched": "no", "time_limit": True}
        tree.attrs["sspm"] = json.dumps(about)
        tree.to_netcdf(tmp_path / "old.nc", engine="h5netcdf")
    opened = sspm_lib.open_fit(tmp_path / "old.nc")
    assert opened.priors.replace(r=0.3).preset == "banana"
    assert any("level has no effect" in note for note in opened.to_dict()["cautions"])

    record = to_record(Priors(steps=4, index_ratio=RANGE)) | {"sigma_o": 0.1}
    assert "sigma_o has no effect" in notes(TWO, from_record(record).replace(r=0.3))[0]
