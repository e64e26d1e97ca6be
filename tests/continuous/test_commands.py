import json
import shlex

import numpy as np
import pandas as pd
import pytest

import sspm_lib
from benchmarks.continuous import simulated
from sspm_lib.app.cli.command import main
from sspm_lib.statespace import loo

QUICK = "--preset spict --steps 4 --chains 1 --draws 200 --quiet"


@pytest.fixture
def sspm(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def run(line, code=0):
        assert main(shlex.split(line)) == code
        out, err = capsys.readouterr()
        return json.loads(out) if "--json" in line else out + err

    return run


def test_a_quarterly_file_is_fitted_saved_reopened_repeated_and_advised_on(sspm, tmp_path):
    stock = simulated(1, catches=4, swing=0.6)[0]
    rows = {(one.start, one.series): one.value for one in stock.records}
    pd.Series(rows).unstack().rename_axis("year").to_csv("quarters.csv")
    first = sspm(f"fit quarters.csv {QUICK} --prior r=0.3..0.8 --retro 2 --out out --json")
    assert first["diagnostics"]["ok"] and first["diagnostics"]["r_hat"] is None
    assert first["final"].keys() == {"b_over_bmsy", "f_over_fmsy"}
    assert "full_assessment" not in first
    assert sspm("fit --config out/config.toml --json") == first

    page = (tmp_path / "out/report.html").read_text()
    assert "cannot be drawn" not in page and "harvest rate" not in page
    assert all(words in page for words in ("seasonal pattern of 4", "other starts", "Mohn's rho"))
    saved = sspm_lib.open_fit("out")
    assert saved.to_dict() | {"retrospective": first["retrospective"]} == first
    assert np.ptp(np.median(saved.flat("season"), axis=0)) > 0.5
    assert saved.idata["posterior"]["season"].shape == (1, 200, 4)
    assert np.isfinite(loo(saved).elpd)

    advice = sspm("advise out --json --out out")
    assert advice == sspm(f"advise quarters.csv {QUICK} --prior r=0.3..0.8 --json")
    assert advice["year"] == 2015 and "ICES rule" in (tmp_path / "out/advice.html").read_text()
    assert "which --steps cannot change" in sspm("advise out --steps 8", 2)
    assert "Give a catch of 0 or more" in sspm("advise out --interim lots", 2)
    assert "There is no file" in sspm("advise .", 2)


def test_a_fit_made_in_python_is_repeated_from_its_folder(spict_fit, sspm, monkeypatch):
    monkeypatch.setattr("sspm_lib.app.report.pages.fit_page", lambda *_: b"")
    sspm_lib.save(spict_fit, "out")
    again = sspm("fit --config out/config.toml --json --quiet")
    assert again["estimates"]["K"] == pytest.approx(spict_fit.to_dict()["estimates"]["K"], rel=1e-3)


def test_a_failed_optimisation_names_its_cause_and_exits_with_3(sspm, tmp_path, monkeypatch):
    monkeypatch.setattr("sspm_lib.statespace.laplace_fit.STARTS", 1)
    # An index without any noise sends the estimate of that noise to zero.
    pd.DataFrame({"year": range(2000, 2012), "catch": 5.0, "cpue": 2.0}).to_csv(
        "flat.csv", index=False
    )
    said = " ".join(sspm(f"fit flat.csv {QUICK} --out out", 3).split())
    assert "The optimiser FAILED: " in said
    assert "The optimiser FAILED" in (tmp_path / "out/report.html").read_text()
    assert not sspm("advise out --json", 3)["diagnostics"]["ok"]
    late = sspm(f"fit albacore {QUICK} --time-limit 1e-9 --json", 3)
    assert "stopped at its time limit" in late["diagnostics"]["verdict"]


def test_a_batch_gives_each_stock_its_own_fit(sspm):
    frames = {
        n: sspm_lib.load(n).to_frame().set_axis(["catch", "cpue"], axis=1)
        for n in ("albacore", "hake")
    }
    pd.concat(frames, names=["stock"]).to_csv("both.csv")
    sspm(f"batch both.csv {QUICK} --out out")
    row = pd.read_csv("out/summary.csv", index_col="stock").loc["hake"]
    alone = sspm(f"fit hake {QUICK} --json")
    assert row["final_b_over_bmsy"] == pytest.approx(alone["final"]["b_over_bmsy"]["median"])


def test_an_effort_is_an_observation_of_f_with_its_own_noise(sspm):
    frame = sspm_lib.load("albacore").to_frame().set_axis(["catch", "effort"], axis=1)
    frame.assign(effort=frame.catch / frame.effort).to_csv("effort.csv")
    by_effort, by_index = (sspm(f"fit {one} {QUICK} --json") for one in ("effort.csv", "albacore"))
    assert by_effort["estimates"]["msy"]["median"] == pytest.approx(
        by_index["estimates"]["msy"]["median"], rel=0.1
    )
