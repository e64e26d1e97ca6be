import argparse
import csv
import json
import subprocess
import sys

import numpy as np
import pytest

import sspm_lib
from sspm_lib.app.cli.command import main
from sspm_lib.app.cli.fitting_options import add_fitting_options
from sspm_lib.app.cli.flags import typed
from sspm_lib.app.configuration.cases import case_of
from sspm_lib.app.report import phrases
from sspm_lib.app.storage.folder import fit_file_names
from tests.made_up import stock_of


def options(*words, indices=("a", "b")):
    parser = argparse.ArgumentParser()
    add_fitting_options(parser)
    stock = stock_of([1, 2, 3], **dict.fromkeys(indices, (3, 2, 1)))
    return case_of([{"data": stock}, typed(parser.parse_args(words))], quiet=True).options


def test_json_holds_the_python_fit_and_progress_goes_to_standard_error(albacore_fit, capsys):
    assert main(["fit", "albacore", "--json"]) == 0
    out, err = capsys.readouterr()
    answer = json.loads(out)
    assert answer["estimates"] == albacore_fit.to_dict()["estimates"]
    assert answer["format"] == 1 and answer["diagnostics"]["ok"]
    assert "100%" in err and "The sampler passed" in err


def test_a_plain_fit_speaks_plainly_and_loads_no_heavy_library():
    script = (
        "import sys; from sspm_lib.app.cli.command import main; main(['fit', 'albacore']);"
        "print({'matplotlib', 'arviz', 'pandas', 'h5py', 'jinja2'} & sys.modules.keys())"
    )
    out = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout
    assert "very likely below B_MSY" in out and "Maximum sustainable yield (kt a year)" in out
    assert out.endswith("set()\n")


def test_a_failed_verdict_gives_exit_code_3_and_a_report_that_says_so(tmp_path, capsys):
    words = ["fit", "albacore", "--chains", "1", "--draws", "20"]  # too few for an ESS of 400
    assert main([*words, "--retries", "0", "--out", str(tmp_path)]) == 3
    assert "FAILED" in capsys.readouterr().out
    assert 'class="box fail"' in (tmp_path / "report.html").read_text(encoding="utf-8")
    assert not sspm_lib.open_fit(tmp_path).diagnostics.ok


def test_out_beside_the_input_keeps_it_and_drops_an_earlier_runs_peels(
    tmp_path, monkeypatch, capsys
):
    monkeypatch.chdir(tmp_path)
    sspm_lib.load("hake").to_frame().to_csv("hake.csv")
    before = (tmp_path / "hake.csv").read_bytes()
    assert main(["fit", "hake.csv", "--out", ".", "--retro", "2", "--json"]) == 0
    printed = json.loads(capsys.readouterr().out)
    saved = json.loads((tmp_path / "summary.json").read_bytes())
    assert saved.pop("origin")["command"] == "sspm fit hake.csv --out . --retro 2 --json"
    assert saved == printed and printed["retrospective"]["peels"] == 2
    assert {path.name for path in tmp_path.glob("[!.]*")} == {"hake.csv", *fit_file_names(True)}
    with open("trajectories.csv", newline="") as file:
        last = {row["year"]: row for row in csv.DictReader(file)}["1987"]
    assert float(last["depletion"]) == pytest.approx(printed["estimates"]["depletion"]["median"])

    assert main(["fit", "hake.csv", "--out", "."]) == 0
    assert {path.name for path in tmp_path.glob("[!.]*")} == {"hake.csv", *fit_file_names(False)}
    assert (tmp_path / "hake.csv").read_bytes() == before


def test_options_become_priors_and_settings():
    given = options(
        *("--prior", "k=1e3..4e3", "--prior", "sigma_o=0.1", "--prior", "sigma_o[b]=0.3"),
        *("--prior", "q[a]=2", "--resilience", "Medium", "--shape", "Fox", "--first-year-noise"),
        *("--seed", "7", "--thin", "3"),
    )
    priors = given["priors"]
    assert np.allclose(priors.K.icdf(np.array([0.025, 0.975])), [1e3, 4e3])
    assert np.allclose(priors.r.icdf(np.array([0.025, 0.975])), [0.2, 0.8])
    assert priors.sigma_o == {"a": 0.1, "b": 0.3} and priors.q == {"a": 2.0}
    assert priors.gamma == 1 and priors.first_year_noise
    assert given["seed"] == 7 and given["sampler"] == sspm_lib.Sampler(thin=3)


def test_an_index_name_may_hold_the_signs_of_the_prior_syntax():
    name = "=1+1 [a..b]@1"
    assert options("--prior", f"q[{name}]=2", indices=[name])["priors"].q == {name: 2.0}


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("--prior r", "NAME=LO..HI"),
        ("--prior r=0,2..0,8", "decimal point"),
        ("--prior r=0.1...5", "NAME=LO..HI"),
        ("--prior r=nan", "NAME=LO..HI"),
        ("--prior r=0.8..0.2", "smaller first"),
        ("--prior K=-1", "positive"),
        ("--prior growth=1", "'growth'"),
        ("--prior r[cpue]=1", "belong to an index"),
        ("--prior q[survey]=1", "'survey'"),
        ("--prior r=0.2 --prior r=0.3", "twice"),
        ("--prior r=0.2 --resilience low", "one of them"),
        ("--prior gamma=1..3 --shape fox", "one of them"),
        ("--resilience tough", "very-low"),
        ("--shape ricker", "schaefer, fox"),
        ("--shape 0", "positive"),
        ("--seed -1", "--seed"),
        ("--chains 0", "chains"),
        ("--acceptance 1", "between 0 and 1"),
        ("--retro -1", "--retro"),
        ("--retro 30", "at most 18"),
        ("--out taken", "not a folder"),
        ("--out taken/inside", "Cannot write"),
        ("--out .", "estimates.csv is in the way"),
        ("--out new/folder --shape ricker", "ricker"),
    ],
)
def test_bad_options_are_refused_before_any_sampling(
    words, cause, no_sampling, tmp_path, monkeypatch, capsys
):
    monkeypatch.chdir(tmp_path)
    for name in ("taken", "estimates.csv"):
        (tmp_path / name).write_text("mine")
    assert main(["fit", "albacore", "--json", *words.split()]) == 2
    out, err = capsys.readouterr()
    assert not out and cause in err and err.count("\n") == 1
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine", "mine"]


@pytest.mark.parametrize(
    ("low", "hard", "sentence"),
    [
        (0.95, 0.7, "The stock is very likely below B_MSY, and overfishing is likely."),
        (0.3, 0.02, "The stock is likely above B_MSY, and fishing is very likely within F_MSY."),
        (0.6, 0.4, "The stock may be above or below B_MSY, and fishing may be above or below"),
    ],
)
def test_the_status_is_stated_no_more_firmly_than_its_probability(low, hard, sentence):
    headline = phrases.status_headline({"b_below_bmsy": low, "f_above_fmsy": hard})
    assert headline.startswith(sentence)


def test_figures_keep_three_digits_and_chances_never_claim_certainty():
    values = [1234567, 99.96, 1.1, 0.000012345, 0, None]
    assert [*map(phrases.figure, values)] == ["1,230,000", "100", "1.10", "1.23e-05", "0", "n/a"]
    assert [*map(phrases.chance, [0, 0.5, 1])] == ["under 1%", "50%", "over 99%"]
