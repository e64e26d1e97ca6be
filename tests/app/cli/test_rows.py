import math

import numpy as np
import pandas as pd
import pytest

import sspm_lib
from sspm_lib import InputError
from sspm_lib.app.cli.command import main

# Made-up rows under the headings of CMSY++'s ID file, each line ending in a comma.
ID = """\
Region,Stock,Name,StartYear,EndYear,Fmsy,MSY,Resilience,r.low,r.hi,stb.low,stb.hi,int.yr,intb.low,\
intb.hi,endb.low,endb.hi,btype,e.creep,force.cmsy,Comments,
Sur,Año,"Merluza, común",1970,1985,0.2,55,Very low,NA,NA,0.5,0.9,1978,0.2,0.6,0.1,0.4,CPUE,2,F,Sí,
Sur,B,NA,1965,1987,NA,NA,Low,0.3,0.7,NA,NA,1975,NA,NA,NA,NA,biomass,2,FALSE,,
Sur,C,NA,1965,1987,NA,NA,High,NA,NA,NA,NA,NA,NA,NA,0.2,0.6,None,NA,F,NA,
Sur,D,NA,1965,1987,NA,NA,High,NA,NA,NA,NA,NA,NA,NA,NA,NA,CPUE,1,T,NA,
Sur,few,NA,NA,NA,NA,NA,Medium,NA,NA,NA,NA,NA,NA,NA,NA,NA,CPUE,2,F,NA,
"""


def ends(prior):
    return pytest.approx(np.asarray(prior.icdf(np.array([0.025, 0.975]))))


@pytest.fixture(autouse=True)
def catch_file(here):
    hake = sspm_lib.load("hake").to_frame().set_axis(["ct", "bt"], axis=1).rename_axis("yr")
    frames = dict.fromkeys(["Año", "B", "C", "D"], hake)
    frames["Año"] = hake.drop(1967)  # A gap before StartYear does no harm.
    frames["few"] = hake.assign(bt=hake.bt.where(hake.index > 1985))
    pd.concat(frames, names=["Stock"]).to_csv("catch.csv", na_rep="NA", encoding="latin-1")
    (here / "id.csv").write_text(ID, encoding="latin-1")


def test_an_id_file_gives_each_stock_its_years_index_and_priors(asked):
    stocks, priors, _ = asked("batch catch.csv --priors id.csv --out out")
    assert {one.preset for one in priors.values()} == {"cmsy"}
    assert [name for name, stock in stocks.items() if stock.indices] == ["Año", "B"]
    assert "catch alone" in stocks["few"].cautions[-1] and priors["few"].creep is None

    first, second = priors["Año"], priors["B"]
    assert [*stocks["Año"].years] == [*range(1970, 1986)] and stocks["Año"].observations == {
        "bt": 16
    }
    means = {year: float(prior.mean) for year, prior in first.depletion.items()}
    assert means == pytest.approx({1970: 0.7, 1978: 0.4, 1985: 0.25})
    assert ends(first.r) == [0.015, 0.1] and math.exp(-first.creep) == pytest.approx(0.98)
    assert ends(second.r) == [0.3, 0.7] and ends(second.q) == [0.9, 1.1] and second.creep is None
    assert [*second.depletion] == [1965, 1975, 1987]


@pytest.mark.parametrize("word", ["F", "FALSE", "False", "NULL", "NaN", "NA_real_", "None", ""])
def test_r_has_many_words_for_a_value_that_is_not_given(word, asked, here):
    line = "batch catch.csv --priors id.csv --out out"
    usual = asked(line)[1]
    (here / "id.csv").write_text(ID.replace(",NA", f",{word}"), encoding="latin-1")
    assert repr(asked(line)[1]) == repr(usual)


def test_false_means_no_creep_and_no_index(asked, here):
    (here / "id.csv").write_text(
        ID.replace("CPUE,2,F,Sí", "CPUE,F,F,Sí").replace("biomass", "FALSE"), encoding="latin-1"
    )
    stocks, priors, _ = asked("batch catch.csv --priors id.csv --out out")
    assert stocks["Año"].indices and priors["Año"].creep is None and not stocks["B"].indices


def test_every_route_gives_the_three_priors_on_depletion(asked):
    hake = sspm_lib.load("hake").select()
    expected = sspm_lib.preset("cmsy", hake, r=(0.6, 1.5))
    assert [*expected.depletion] == [1965, 1981, 1987]
    for priors in (
        asked("batch catch.csv --priors id.csv --out out")[1]["D"],
        asked("fit catch.csv --stock D --priors id.csv")[1]["priors"],
        asked("fit hake --preset cmsy --catch-only --resilience high")[1]["priors"],
    ):
        assert repr(priors) == repr(expected)


def test_an_id_file_serves_another_preset_catch_alone_and_one_stock(asked):
    priors = asked("batch catch.csv --priors id.csv --out out --preset jabba")[1]["Año"]
    assert priors.preset == "jabba" and ends(priors.phi) == [0.5, 0.9]
    stocks, priors, _ = asked("batch catch.csv --priors id.csv --out out --catch-only")
    assert not any(stock.indices for stock in stocks.values()) and priors["B"].q is None
    stock, given = asked("fit catch.csv --stock año --priors id.csv --catch-only")
    assert [*stock.years] == [*stocks["Año"].years] and repr(given["priors"]) == repr(priors["Año"])


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("biomass", "SSB", "line 3, column 'btype'"),
        ("Low,0.3,0.7", "Tough,NA,NA", "very-low"),
        ("0.3,0.7", "0.3,NA", "both ends"),
        ("0.3,0.7", "0.3,F", "'F' is not a number"),
        ("biomass,2", "CPUE,T", "a percentage"),
        ("1975,NA,NA", "NA,0.2,0.6", "int.yr"),
        ("1975,NA,NA", "1900,0.2,0.6", "outside the series"),
        ("B,NA,1965", "B,NA,1950", "1965 to 1987"),
        ("FALSE,,", "FALSE,see,1999,2000,", "cells"),
    ],
)
def test_a_bad_row_of_an_id_file_fails_its_stock_alone(old, new, cause, asked, here):
    (here / "id.csv").write_text(ID.replace(old, new), encoding="latin-1")
    stocks, priors, _ = asked("batch catch.csv --priors id.csv --out out")
    faults = {name: str(it) for name, it in (stocks | priors).items() if isinstance(it, InputError)}
    assert [*faults] == ["B"] and cause in faults["B"]


def test_a_table_takes_options_and_its_rows_override_the_flags(asked, here):
    (here / "own.csv").write_text(
        "stock;preset;catch_only;shape;Resilience;p_lim;msy_low;msy_high;creep[bt];catch-cv;"
        "depletion_year;depletion_low;depletion_high;biomass@last_lo;biomass@last_hi;timing\n"
        "B;jabba;;fox;Very low;0,8;200;400;-0,01;0,3;1980;0,2;0,6;;;0,5\n"
        "C;;TRUE;;;;;;;;;;;900;2000;\n"
        "D;;yes;;;;;;0,02;;;;;;;\n"
    )
    line = "batch catch.csv --priors own.csv --out out --prior K=1e3..9e3 --extra-se 0.2"
    stocks, priors, _ = asked(line)
    b, c = priors["B"], priors["C"]
    assert (b.preset, b.gamma, b.p_lim, b.creep, b.K) == ("jabba", 1, 0.8, {"bt": -0.01}, None)
    assert (b.catch_cv, b.timing, b.extra_se) == (0.3, 0.5, 0.2) and ends(b.msy) == [200, 400]
    assert ends(b.r) == [0.015, 0.1] and ends(b.depletion[1980]) == [0.2, 0.6]
    assert not stocks["C"].indices and ends(c.biomass[1987]) == [900, 2000] and not c.extra_se
    assert "uses no index" in str(stocks["D"]) and ends(priors["few"].K) == [1e3, 9e3]


def test_columns_beside_a_range_and_stray_ones_change_nothing(asked, here, capsys):
    (here / "own.csv").write_text(
        "species,stock,r,r.low,r.hi,resilience,MSY,btype\n"
        "Gadus morhua,B,0.5,0.3,0.7,High,0.4,None\nGadus morhua,C,0.5,,,,0.4,None\n"
    )
    stocks, priors, _ = asked("batch catch.csv --priors own.csv --out out")
    assert repr(priors["B"]) == repr(sspm_lib.Priors(r=(0.3, 0.7))) and stocks["B"].indices
    assert repr(priors["C"]) == repr(sspm_lib.Priors())
    assert "'species', 'r', 'MSY', 'btype'" in capsys.readouterr().err


def test_stocks_with_different_options_share_one_tidy_summary(here):
    (here / "own.csv").write_text("stock,catch_only,rho_low,rho_high\nB,,0,0.8\nC,true,,\n")
    table = pd.read_csv("catch.csv", encoding="latin-1")
    table[table.Stock.isin(["B", "C"])].to_csv("pair.csv", index=False)
    main(
        [
            "batch",
            "pair.csv",
            "--priors",
            "own.csv",
            "--out",
            "out",
            "--draws",
            "50",
            "--retries",
            "0",
        ]
    )
    summary = pd.read_csv("out/summary.csv", index_col="stock")
    assert summary.error.isna().all() and summary.msy.notna().all()
    assert [*summary.rho.notna()] == [True, False] and [*summary][-2:] == ["cautions", "notes"]


@pytest.mark.parametrize(
    ("row", "noted"),
    [("hake,0.2,0.6", True), ("hake,0.2,0.6\n", False), ("hake,0.2,0.6,", False)],
)
def test_a_table_that_stops_in_the_middle_of_a_row_gets_a_note(row, noted, asked, here, capsys):
    (here / "priors.csv").write_text(f"stock,r_low,r_high,creep\n{row}")
    asked("fit hake --priors priors.csv")
    assert ("cut short" in capsys.readouterr().err) == noted
