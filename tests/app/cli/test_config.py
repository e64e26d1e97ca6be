import json
import shutil
import tomllib
from dataclasses import replace
from pathlib import Path

import numpy as np
import numpyro.distributions as dist
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sspm_lib
from sspm_lib import Priors, Sampler
from sspm_lib.app.cli.command import main
from sspm_lib.app.storage.config import fit_config
from sspm_lib.app.storage.toml_writer import to_toml

SHORT = ["--draws", "20", "--warmup", "40", "--retries", "0", "--quiet"]


def repeated(folder, capsys):
    """The estimates that a folder's config file gives when it has been sent elsewhere alone."""
    Path("elsewhere").mkdir()
    shutil.copy(f"{folder}/config.toml", "elsewhere")
    capsys.readouterr()
    assert main(["fit", "--config", "elsewhere/config.toml", "--json"]) == 3
    return json.loads(capsys.readouterr().out)


def test_paths_start_from_the_file_and_flags_override_it(asked, here):
    (here / "work").mkdir()
    (here / "two.csv").rename("work/two.csv")
    (here / "work/cv.csv").write_text("year,cv\n1965,0.2\n1966,0.1\n")
    (here / "work/run.toml").write_text(
        'sources = "two.csv"\nindex = ["cpue_b"]\nresilience = "low"\nseed = 4\ndraws = 50\n'
        'catch-cv = "cv.csv"\nfirst_year_noise = true\n'
        '[prior]\nK = "1e3..9e3"\nphi = [0.5, 0.9]\n"sigma_o[cpue_b]" = 0.2\n',
        encoding="utf-8-sig",
    )
    stock, given = asked("fit --config work/run.toml --seed 5 --prior r=0.3 --prior msy=250")
    expected = {"r": 0.3, "msy": 250, "phi": (0.5, 0.9), "sigma_o": {"cpue_b": 0.2}}
    expected |= {"catch_cv": {1965: 0.2, 1966: 0.1}, "first_year_noise": True}
    assert repr(given["priors"]) == repr(Priors(**expected)) and [*stock.indices] == ["cpue_b"]
    assert (given["seed"], given["sampler"]) == (5, Sampler(draws=50))
    assert not asked("fit --config work/run.toml --catch-only")[0].indices


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("catchcv = 0.1", "nearest is 'catch-cv'"),
        ("[variant.a]\nseed = 1", "nearest is 'variants'"),
        ("r = 0.3", "under [prior]"),
        ("[priors]\nr = 0.3", "write prior"),
        ("[prior]\nr = 0.3\nseed = 1", "Move it above"),
        ("[prior]\nr = 0.2..0.8", "line 3"),
        ("[prior]\nr = true", "LO..HI"),
        ("draws = 1.5", "whole number"),
        ('catch-only = "maybe"', "true or false"),
        ("catch-cv = 0.1\ncatch_cv = 0.2", "twice"),
        ('variants = ["a"]', "[variants.NAME]"),
        ("[variants.base]\nseed = 1", "name of its own"),
        ("[variants.a]\nshap = 1", "variant 'a': there is no setting 'shap'"),
        ('[variants.a]\n[variants.b]\nprior = ["depletion@1900=0.2..0.5"]', "Variant 'b'"),
        ("[variants.a]\nretro = 40", "Variant 'a'"),
        ("end-year = 1970\n[variants.a]\nstart-year = 1975\nend-year = 'default'", "no year"),
        ("[data]\ncatch = 1", "[data]"),
    ],
)
def test_a_bad_config_is_refused_before_any_variant_is_sampled(content, cause, refusal, here):
    (here / "run.toml").write_text(f'sources = "hake"\n{content}')
    assert cause in refusal("fit --config run.toml --out out")
    assert not (here / "out").exists()


def test_a_folders_config_repeats_the_fit_after_the_data_have_gone(here, capsys):
    frame = pd.read_csv("two.csv")
    frame.assign(time_cpue_b=frame.year + 0.25).to_csv("two.csv", index=False)
    (here / "cv.csv").write_text("year,cv\n1965,0.2\n1976,0.1\n")
    flags = "--catch-cv cv.csv --timing 0.5 --timing cpue_b=file --prior depletion@last=0.2..0.7"
    flags += " --seed 7 --start-year 1967 --limit depletion=0.01..inf"
    assert main(["fit", "two.csv", "--out", "first", *flags.split(), *SHORT]) == 3
    for name in ("two.csv", "cv.csv"):
        (here / name).unlink()
    saved = json.loads((here / "first/summary.json").read_bytes())
    assert repeated("first", capsys) | {"origin": saved["origin"]} == saved


def test_a_config_saved_from_python_repeats_a_fit_to_catch_alone(here, capsys):
    stock = sspm_lib.read("hake", catch_only=True)
    priors = sspm_lib.preset("cmsy", stock, depletion={1980: (0.2, 0.6)}).replace(biomass=None)
    fit = sspm_lib.fit(stock, priors, seed=2, sampler=Sampler(draws=20, retries=0, halvings=8))
    sspm_lib.save(fit, "first")
    assert pd.read_csv("first/index_fits.csv").empty
    assert repeated("first", capsys) == fit.to_dict()


def test_a_prior_that_cannot_be_written_is_named_and_can_be_given_again(
    albacore_fit, asked, refusal, here
):
    fit = replace(albacore_fit, priors=Priors(r=dist.Chi2(3.0), phi=dist.Beta(9, 1)))
    (here / "config.toml").write_bytes(fit_config(fit, 0, None))
    assert "prior on r was made in Python" in (here / "config.toml").read_text()
    assert "prior on r was made in Python" in refusal("fit --config config.toml")
    priors = asked("fit --config config.toml --prior r=0.3")[1]["priors"]
    assert priors.r == 0.3 and priors.phi.concentration1 == 9


@settings(derandomize=True, max_examples=100, deadline=None)
@given(st.text(), st.lists(st.floats(allow_nan=False), max_size=30))
def test_any_name_and_number_survive_toml(name, numbers):
    table = {"data": {"name": name, "indices": {name: numbers}}, "a": {"b": {name: [name] * 9}}}
    assert tomllib.loads(to_toml(table)) == table
    assert tomllib.loads(to_toml({"x": np.array(numbers)})) == {"x": numbers}


def test_variants_get_a_folder_each_and_one_report(here, capsys):
    (here / "run.toml").write_text(
        'sources = "albacore"\nout = "out"\nprior.r = "0.2..0.8"\n'
        '[variants."../<b>=low"]\nresilience = "low"\n'
        '[variants."=short"]\ndraws = 20\nretries = 0\nprior.r = "default"\n'
    )
    assert main(["fit", "--config", "run.toml", "--json"]) == 3
    answer = json.loads(capsys.readouterr().out)
    assert [one["weight"] for one in answer["variants"]] == [0.5, 0.5, 0]
    assert {path.name for path in here.iterdir()} == {"two.csv", "run.toml", "out"}
    base, low, short = (sspm_lib.open_fit(f"out/{name}") for name in ("base", "b-low", "short"))
    medians = [float(np.exp(fit.priors.r.loc)) for fit in (base, low, short)]
    assert medians == pytest.approx([0.4, 0.025**0.5, 0.3])
    pooled = np.median([base.draws["msy"], low.draws["msy"]])
    table = pd.read_csv("out/variants.csv", index_col="variant")
    assert [*table.index] == ["base", "../<b>=low", "'=short", "pooled"]
    assert answer["pooled"]["estimates"]["msy"]["median"] == pooled
    assert table.msy["pooled"] == pytest.approx(pooled)
    page = (here / "out/report.html").read_text(encoding="utf-8")
    assert (
        "../&lt;b&gt;=low" in page and "pool leaves out" in page and "cannot be drawn" not in page
    )
