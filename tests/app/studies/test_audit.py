import json
from dataclasses import replace

import numpy as np
import numpyro.distributions as dist
import pytest

import sspm_lib
from sspm_lib import InputError, Priors
from sspm_lib.advice import advise
from sspm_lib.app.cli.command import main
from sspm_lib.app.studies.audit import _scaled
from sspm_lib.model.problem import prepare
from sspm_lib.statespace import sample_prior

ALBACORE = sspm_lib.load("albacore")


@pytest.fixture(scope="module")
def audit():
    return sspm_lib.audit(ALBACORE, grid=[0.6, 0.2])


def test_each_fit_has_its_shape_and_the_same_prior_on_f_msy(audit):
    assert [*audit.fits] == [0.2, 0.5, 0.6] and audit.assumed == 0.5
    for share, fit in audit.fits.items():
        np.testing.assert_allclose(fit.draws["b_msy"] / fit.draws["K"], share)
        prior = sample_prior(ALBACORE, fit.priors)["f_msy"]
        np.testing.assert_allclose(prior, sample_prior(ALBACORE)["f_msy"])


def test_every_shape_takes_the_same_compiled_sampler(audit):
    assert not any(prepare(ALBACORE, fit.priors).schaefer for fit in audit.fits.values())


def test_any_prior_on_r_can_be_scaled():
    assert _scaled(0.2, 3.0) == pytest.approx(0.6)
    scaled = Priors(r=_scaled(dist.Uniform(0.1, 0.5), 3.0))
    draws = sample_prior(ALBACORE, scaled)["r"]
    assert 0.3 < draws.min() < 0.32 and 1.48 < draws.max() < 1.5


def test_the_assumed_shape_agrees_with_a_plain_fit(audit, albacore_fit):
    for name in ("msy", "f_msy", "b_over_bmsy"):
        plain = np.median(albacore_fit.draws[name])
        assert audit.table()[name][0.5] == pytest.approx(plain, rel=0.08)


def test_the_range_is_the_hull_of_the_intervals(audit):
    table = audit.table()
    assert audit.span("f_msy") == (table["f_msy_lower"].min(), table["f_msy_upper"].max())


def test_the_advice_changes_only_if_some_shape_disagrees(audit):
    assert [*audit.table()["quadrant"]] == ["green", "red", "red"]
    assert audit.advice_changes and "depends" in audit.headline
    assert audit.findings[0].endswith("with overfishing if B_MSY/K is 0.5 or 0.6.")
    alike = replace(audit, fits={share: audit.fits[share] for share in (0.5, 0.6)})
    assert not alike.advice_changes and "does not depend" in alike.headline
    assert all(finding.endswith("under every shape.") for finding in alike.findings[:2])


def test_the_bias_vanishes_where_the_assumed_curve_is_true(audit):
    low, right, _ = audit.misfits.bias("b_msy")
    assert np.nanmax(np.abs(right)) < 0.01 and np.nanmin(low) > 0.3


def test_too_few_index_values_leave_out_the_map_but_not_the_audit(tmp_path):
    index = np.where(np.arange(24) % 10, np.nan, ALBACORE.indices["cpue"])
    short = sspm_lib.audit(replace(ALBACORE, indices={"cpue": index}), grid=[0.4])
    sspm_lib.save(short, tmp_path)
    assert short.to_dict()["bias"] == [] and "too short" in short.findings[-1]
    assert "A map needs" in (tmp_path / "audit.html").read_text(encoding="utf-8")


def test_the_command_prints_and_writes_the_audit(tmp_path, capsys):
    assert main(["audit", "albacore", "--grid", "0.2,0.6", "--json", "--out", str(tmp_path)]) == 0
    answer = json.loads(capsys.readouterr().out)
    assert (answer["format"], answer["stock"]) == (1, "albacore")
    assert [shape["b_msy_over_k"] for shape in answer["shapes"]] == [0.2, 0.5, 0.6]
    assert all(shape["diagnostics"]["ok"] and shape["estimates"] for shape in answer["shapes"])
    assert len(answer["bias"]) == 12
    assert answer.items() <= json.loads((tmp_path / "audit.json").read_bytes()).items()
    page = (tmp_path / "audit.html").read_text(encoding="utf-8")
    assert page.count("<img") == 8 and "&lt;p" not in page


def test_an_audit_that_reaches_its_time_limit_says_so_and_maps_no_bias(tmp_path, capsys):
    words = ["--grid", "0.3", "--draws", "100000000", "--time-limit", "0.01", "--json"]
    assert main(["audit", "albacore", *words, "--out", str(tmp_path)]) == 3
    answer = json.loads(capsys.readouterr().out)
    assert [("time limit" in caution) for caution in answer["cautions"]] == [True, True]
    assert answer["bias"] == [] and "time limit" in answer["findings"][-1]
    assert "within its time limit" in (tmp_path / "audit.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("--shape free", "Fix the shape"),
        ("--prior r=0", "no curve"),
        ("--grid 0.3;0.4", "cannot be read"),
        ("--grid 0.3,1", "0.05 to 0.9"),
        ("--grid nan", "0.05 to 0.9"),
        ("--grid 0.5", "Add another"),
    ],
)
def test_an_impossible_audit_is_refused_before_any_sampling(words, cause, no_sampling, capsys):
    assert main(["audit", "albacore", *words.split()]) == 2
    assert cause in capsys.readouterr().err


def test_an_unknown_estimate_is_refused(audit):
    with pytest.raises(InputError, match="f_msy"):
        audit.span("Fmsy")


def test_the_catch_at_f_msy_is_that_of_the_advice_where_f_msy_falls_with_the_stock():
    priors = Priors(p_lim=0.6, falling_f_msy=True)
    sampler = sspm_lib.Sampler(warmup=100, draws=50, retries=0)
    audit = sspm_lib.audit(ALBACORE, priors, grid=[0.4], sampler=sampler)
    fit, catch = audit.fits[0.5], audit.table()["catch_at_fmsy"][0.5]
    assert catch == pytest.approx(advise(fit).catch["f_msy"])
    assert catch < 0.8 * np.median(fit.draws["f_msy"] * fit.draws["biomass"][..., -1])
    assert any("p_lim is above" in caution for caution in audit.to_dict()["cautions"])
