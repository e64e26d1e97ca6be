"""Every output shows the same list of cautions, in the same order."""

import html
import json
import re
import shlex
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import sspm_lib
from sspm_lib.advice import advise
from sspm_lib.app.cli.command import main
from sspm_lib.app.studies.variants import compare
from sspm_lib.checks import findings
from sspm_lib.checks.findings import Result, conflict_warnings, misfit_warnings

YEARS = np.arange(30)
CYCLE = sspm_lib.Stock("cycle", 1990 + YEARS, [100] * 30, {"index": np.exp(np.sin(YEARS / 2))})


@pytest.fixture(scope="module")
def cycle_fit():
    return sspm_lib.fit(CYCLE)


def on_page(path):
    box = re.search(r'id="cautions".*?</div>', path.read_text(encoding="utf-8"), re.DOTALL)[0]
    return [html.unescape(re.sub("</?sub>", "", one)) for one in re.findall("<li>(.*)</li>", box)]


def test_a_sound_fit_is_quiet(albacore_fit):
    assert albacore_fit.cautions == []


def test_an_index_that_the_catch_cannot_explain_is_cautioned(cycle_fit):
    text = " ".join(cycle_fit.cautions)
    assert "Surprises persist" in text and "'index' miss on one side" in text
    assert re.search(r"pull sigma_p [\d.]+ prior standard deviations up", text)


def test_every_output_has_the_same_list(cycle_fit, tmp_path, capsys):
    file, cautions = tmp_path / "cycle.csv", cycle_fit.cautions
    CYCLE.to_frame().assign(stock="cycle").to_csv(file)

    main(["fit", str(file), "--out", str(tmp_path / "fit")])
    printed = " ".join(capsys.readouterr().out.split())
    assert printed.replace("- ", "-").endswith(" ".join(f"Caution: {one}" for one in cautions))
    assert json.loads((tmp_path / "fit/summary.json").read_bytes())["cautions"] == cautions
    assert on_page(tmp_path / "fit/report.html") == cautions
    assert sspm_lib.open_fit(tmp_path / "fit").cautions == cautions

    main(["advise", str(tmp_path / "fit"), "--json", "--out", str(tmp_path / "advice")])
    advised = json.loads(capsys.readouterr().out)["cautions"]
    assert advised[: len(cautions)] == cautions
    assert len(on_page(tmp_path / "advice/advice.html")) == len(advised)

    main(["batch", str(file), "--out", str(tmp_path / "batch")])
    assert "'cautions' for 'cycle'" in capsys.readouterr().out
    assert pd.read_csv(tmp_path / "batch/summary.csv").cautions[0] == " ".join(cautions)


def test_a_comparison_with_cautions_shows_no_green_box(cycle_fit, tmp_path):
    comparison = compare({"base": cycle_fit, "again": replace(cycle_fit)})
    assert comparison.cautions[1:] == cycle_fit.cautions
    sspm_lib.save(comparison, tmp_path)
    assert on_page(tmp_path / "report.html") == comparison.cautions
    assert 'class="box"' not in (tmp_path / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("typed", [216, 21600])
def test_a_mistyped_catch_is_named_and_leaves_the_guard_on_advice_in_force(typed):
    stock = sspm_lib.load("albacore")
    stock = replace(stock, catch=np.where(stock.years == 1977, typed, stock.catch))
    cautions = advise(sspm_lib.fit(stock)).cautions
    assert cautions[0].startswith("The catch of 1977")
    assert any("times the largest on record" in caution for caution in cautions)


def test_a_warning_allows_for_the_number_of_tests():
    def warned(series):
        others = [Result("runs", f"index {n}", 0.0, 0.5) for n in range(series - 1)]
        return misfit_warnings([Result("runs", "survey", 0.0, 0.004), *others], {}, False)

    assert warned(1) and not warned(10)
    many = {f"q[{n}]": 0.0 for n in range(10)}
    assert conflict_warnings({"q[a]": 2.5}) and not conflict_warnings({"q[a]": 2.5} | many)


def test_the_clearest_misfit_comes_first():
    results = [Result("runs", "a", 0.0, 0.01), Result("outlier", "a", 0.0, 0.001)]
    first, second = misfit_warnings(results, {"a": 1999}, False)
    assert "1999" in first and "one side" in second


def test_every_flag_that_a_warning_suggests_is_accepted(monkeypatch):
    class Reached(Exception):
        pass

    def stop(*args, **kwargs):
        raise Reached

    monkeypatch.setattr("sspm_lib.statespace.fit", stop)
    advice = " ".join(kind.advice for kind in findings.MISFITS)
    for flags in re.findall(r"\((--[\w-]+ [^)]+)\)", advice):
        with pytest.raises(Reached):
            main(["fit", "albacore", *shlex.split(flags)])


def test_the_checks_of_a_default_fit_load_no_heavy_library():
    script = (
        "import sys, sspm_lib; sspm_lib.fit(sspm_lib.load('albacore')).to_dict(); "
        "print(*sys.modules)"
    )
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert not {"pandas", "scipy.stats", "numpyro"} & {*loaded}
