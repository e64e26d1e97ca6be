"""Python's entries to config files and tables of priors agree with the commands."""

import json
from pathlib import Path

import pandas as pd
import pytest

import sspm_lib
from sspm_lib import InputError
from sspm_lib.app.cli.command import main
from sspm_lib.app.storage.formats import fit_summary
from tests.app.cli import stand_ins

CONFIG = """\
sources = "two.csv"
index = "cpue_b"
resilience = "low"
seed = 4
chains = 2
warmup = 20
draws = 20
retries = 0
"""
TABLES = {
    "priors": "stock,r_low,r_high,shape\nA,0.1,0.3,fox\nB,0.5,0.2,\nelsewhere,0.1,0.2,\n",
    "ID file": "Stock,Resilience,stb.low,stb.hi,btype\nA,Low,0.5,0.9,CPUE\nB,High,NA,NA,None\n",
}


@pytest.mark.parametrize(
    ("more", "kind", "summary_of"),
    [
        ("", "Fit", lambda fit: fit.to_dict()),
        ("retro = 1", "Retrospective", lambda retro: fit_summary(retro.full, retro)),
        ('[variants.Fox]\nshape = "fox"', "Comparison", lambda both: both.to_dict()),
    ],
)
def test_a_config_file_gives_what_the_command_prints(
    more, kind, summary_of, here, monkeypatch, capsys
):
    stand_ins.install(monkeypatch)
    (here / "run.toml").write_text(CONFIG + more)
    result = sspm_lib.fit_from_config(Path("run.toml"))
    assert type(result).__name__ == kind and capsys.readouterr() == ("", "")
    main(["fit", "--config", "run.toml", "--json", "--quiet"])
    assert json.loads(capsys.readouterr().out) == json.loads(json.dumps(summary_of(result)))


def test_a_remark_on_the_settings_is_a_warning_and_nothing_is_written(here, monkeypatch):
    stand_ins.install(monkeypatch)
    (here / "priors.csv").write_text("stock,r_low,r_high\ntwo,0.1,0.3\n")
    (here / "run.toml").write_text(CONFIG + 'priors = "priors.csv"\nout = "out"')
    with pytest.warns(UserWarning, match="overrides --resilience"):
        sspm_lib.fit_from_config("run.toml")
    assert not (here / "out").exists()


@pytest.mark.parametrize("table", TABLES)
def test_a_batch_is_read_as_the_command_reads_it(table, asked, here, capsys):
    hake = sspm_lib.load("hake").to_frame().set_axis(["catch", "cpue"], axis=1)
    pd.concat(dict.fromkeys("ABC", hake), names=["stock"]).to_csv("stocks.csv")
    (here / "priors.csv").write_text(TABLES[table])
    stocks, priors, notes = sspm_lib.read_batch(
        "stocks.csv", priors=here / "priors.csv", end_year=1985, prior={"K": (1e3, 9e3)}
    )
    assert capsys.readouterr() == ("", "") and stocks["A"].years[-1] == 1985
    assert any("no row for 'C'" in note for note in notes)

    line = "batch stocks.csv --out out --end-year 1985 --prior K=1e3..9e3 --priors"
    its_stocks, its_priors, _ = asked(f"{line} '{here / 'priors.csv'}'")
    assert repr((stocks, priors)) == repr((its_stocks, its_priors))
    assert capsys.readouterr().err.splitlines() == [f"Note: {note}" for note in notes]


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: sspm_lib.fit_from_config({"seed": 1}), "path of a TOML file"),
        (lambda: sspm_lib.read_batch(), "path of a table"),
        (lambda: sspm_lib.read_batch("two.csv", seed=1), "takes no seed"),
        (lambda: sspm_lib.read_batch("two.csv", shap="fox"), "nearest is 'shape'"),
    ],
)
def test_bad_arguments_are_refused(call, cause, here):
    with pytest.raises(InputError, match=cause):
        call()
