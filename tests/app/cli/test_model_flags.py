import math

import numpy as np
import pytest

from sspm_lib import load
from sspm_lib.app.configuration import settings
from sspm_lib.app.configuration.flags import FLAGS, MODEL, SAMPLER
from sspm_lib.app.configuration.values import switch
from sspm_lib.model.options import OPTIONS
from sspm_lib.model.priors import BELIEFS, names


def central(prior):
    return pytest.approx(np.asarray(prior.icdf(np.array([0.025, 0.975]))))


def test_every_option_of_the_model_has_a_flag():
    renamed = {"effort": "from_effort", "limits": "limit"}
    assert {renamed.get(name, name) for name in OPTIONS} <= MODEL.keys()
    assert {*settings.OF_STOCK, *settings.OF_INDEX, *settings.WITH_MEMBERS} == {*names()} - {
        "level"
    }
    assert {*settings.OF_YEAR} == {*BELIEFS}


def test_flags_become_the_models_options(asked):
    _, given = asked(
        "fit two.csv --catch-cv 1965=0.3,1980=0.1 --underreporting --extra-se 0.05 --smooth-catch "
        "--timing 0.5 --timing cpue_b=0.9 --share-q --share-sigma-o cpue_a,cpue_b "
        "--from-effort cpue_a --limit depletion=0.1..inf --prior msy=200..400 --prior nu=4 "
        "--prior rho=-0.2..0.8 --prior creep[cpue_b]=-0.01..0.03 --prior p_lim=0.2 --falling-f-msy "
        "--prior depletion@1970=0.3..0.7 --prior F_over_Fmsy@last=0.5..2 --prior beta=0.5..1"
    )
    priors = given["priors"]
    assert priors.catch_cv == {1965: 0.3, 1980: 0.1} and priors.extra_se == 0.05
    assert priors.underreporting and priors.smooth_catch and priors.falling_f_msy
    assert priors.timing == {"cpue_a": 0.5, "cpue_b": 0.9} and priors.effort == ("cpue_a",)
    assert priors.share_q is True and priors.share_sigma_o == (("cpue_a", "cpue_b"),)
    assert priors.limits == {"depletion": (0.1, math.inf)} and (priors.nu, priors.p_lim) == (4, 0.2)
    assert central(priors.msy) == [200, 400] and central(priors.rho) == [-0.2, 0.8]
    assert [*priors.creep] == ["cpue_b"] and central(priors.creep["cpue_b"]) == [-0.01, 0.03]
    assert central(priors.depletion[1970]) == [0.3, 0.7]
    assert central(priors.f_over_fmsy[1987]) == [0.5, 2]


def test_a_flag_overrides_a_preset_and_leaves_the_rest_of_it(asked):
    usual = asked("fit two.csv --preset cmsy")[1]["priors"]
    assert usual.smooth_catch and usual.first_year_noise and usual.catch_cv == 0.15
    priors = asked(
        "fit two.csv --preset cmsy --no-smooth-catch --no-first-year-noise --catch-cv 0 "
        "--prior p_lim=0 --limit harvest_rate=off --prior q[cpue_a]=0.001 --prior K=1e3..9e3 "
        "--shape fox"
    )[1]["priors"]
    assert not (priors.smooth_catch or priors.first_year_noise or priors.catch_cv or priors.p_lim)
    assert priors.limits == {"depletion": (0.011, 1.1), "harvest_rate": (0, math.inf)}
    assert priors.q["cpue_a"] == 0.001 and priors.q["cpue_b"].loc == usual.q["cpue_b"].loc
    assert priors.gamma == 1 and priors.msy is None and priors.extra_se == 0.2


def test_a_table_of_catch_cvs_may_cover_more_years_than_the_stock(asked, here):
    (here / "cv.csv").write_text("Yr;CV\n1950;0,5\n1960;0,4\n1970;NA\n1980;0,1\n1999;0,05\n")
    assert asked("fit hake --catch-cv cv.csv")[1]["priors"].catch_cv == {1965: 0.4, 1980: 0.1}


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        ("year,cv\n1970,10\n1971,20\n", "0.1 for 10%"),
        ("year,cv\n2001,0.1\n2002,0.2\n", "no CV for 1965 to 1987"),
        ("year,cpue,cv\n1970,3,0.1\n1971,4,0.2\n", "catch_cv"),
        ("year,cv\n1970,0.1\n1970,0.2\n", "repeated"),
    ],
)
def test_a_doubtful_table_of_catch_cvs_is_refused(table, cause, refusal, here):
    (here / "cv.csv").write_text(table)
    assert cause in refusal("fit hake --catch-cv cv.csv")


@pytest.mark.parametrize("command", ["fit", "audit", "batch --out out"])
@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("--prior K=1e3..9e3 --prior msy=200..400", "one of them"),
        ("--underreporting", "catch"),
        ("--preset jabba --catch-cv 0 --underreporting", "catch"),
        ("--catch-only --index cpue_a", "--index is about one"),
        ("--catch-only --extra-se 0.1", "--extra-se is about one"),
        ("--catch-only --prior creep=0.02", "--prior creep is about one"),
        ("--prior depletion@1950=0.2..0.6", "from 1965 to"),
        ("--prior depletion=0.2..0.6", "needs a year"),
        ("--prior depletion@1970=0.5", "a range"),
        ("--prior depletion@1970=auto", "--preset cmsy"),
        ("--prior depletion@last=0.1..0.3 --prior depletion@1987=0.2..0.4", "two priors"),
        ("--prior r@1970=0.2..0.4", "belong to a year"),
        ("--catch-cv 1900=0.2", "from 1965 to"),
        ("--catch-cv 0,1", "decimal point"),
        ("--start-year 1900", "1965 to 1987"),
        ("--start-year 1980 --end-year 1970", "before the end"),
        ("--timing file", "whole numbers"),
        ("--timing june", "file"),
        ("--share-q cpue_a,cpue_c", "'cpue_c'"),
        ("--limit biomass=1..2", "harvest_rate"),
        ("--preset jaba", "jabba"),
        ("--steps 4 --prior index_ratio=0.5..2 --prior sigma_o[cpue_a]=0.1", "both set the noise"),
    ],
)
def test_a_contradiction_is_refused_before_anything_is_written(
    command, words, cause, refusal, here
):
    assert cause in refusal(f"{command} two.csv {words}")
    assert not (here / "out").exists()


@pytest.mark.parametrize("name", [*MODEL, *SAMPLER, "halvings", "parameterisation", "batched"])
def test_nonsense_is_refused_as_a_flag_a_config_key_and_a_column(name, refusal, here):
    (here / "bad.toml").write_text(f'{name} = "banana"')
    assert "banana" in refusal("fit two.csv --config bad.toml")
    if name in (*MODEL, *SAMPLER) and FLAGS[name].parse is not switch:
        assert "banana" in refusal(f"fit two.csv {settings.spelled(name)} banana")
    if name in MODEL.keys() - {"prior", "limit"}:
        (here / "bad.csv").write_text(f"stock,{name}\ntwo,banana\n")
        assert "banana" in refusal("fit two.csv --priors bad.csv")


@pytest.mark.parametrize(
    ("line", "note"),
    [
        ("fit two.csv --index cpue_a --index cpue_b", "--index cpue_b replaces --index cpue_a"),
        ("advise two.csv --config retro.toml", "retro in retro.toml has no effect"),
        ("fit alone.csv --preset cmsy --extra-se 0.1", "have no effect: --extra-se"),
    ],
)
def test_a_command_says_what_it_leaves_out(line, note, asked, here, capsys):
    (here / "retro.toml").write_text("retro = 3")
    load("hake").select().to_frame().to_csv("alone.csv")
    asked(line)
    assert note in capsys.readouterr().err
