"""Files that could be misread. Each is read right, or asks and prints a command that is right.

In a table ` / ` or `/` ends a line, and ` + ` parts the files.
"""

import shlex
from importlib import import_module

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from sspm_lib import InputError, read
from sspm_lib.app.cli.command import main
from sspm_lib.data import read_stocks
from sspm_lib.data.stock import Record

LL = " + Year,LL/2001,1.2/2002,1.1/2003,0.9"
PIKE = "yr,Pike,Perch/2011,50,7/2012,60,8/2013,40,9 + yr,Pike,Perch/2011,3,1/2012,2,2/2013,1,"
TWO_STOCKS = (
    "stock,yr,landings,catch,cpue/A,2011,50,,1.5/A,2012,60,,1.4/B,2011,40,44,1.1/B,2012,30,33,1.2"
)
RUNS = (
    "stock,run,yr,catch,cpue/A,spring,2011,50,1.5/A,spring,2012,60,1.4/"
    "A,autumn,2011,50,1.6/A,autumn,2012,61,1.3"
)
SPICT = (
    "## Made up/time_start,time_end,fleet,obs,stdevfac/2001,2002,1,10,1 ## first, of two/"
    "2002,2003,1,20,1/##2003,2004,1,99,1/2001.5,2001.5,2,3,1/2002.5,2002.5,2,4,2/"
    "2002.25,2002.25,3,7,1/2001,2002,999,5,1/2002,2003,999,6,1"
)


def by_quarter(header, time):
    """Two years whose quarters catch 1, 2, 3 and 4."""
    rows = (f"{time(year, q)},{q}" for year in (2001, 2002) for q in (1, 2, 3, 4))
    return "/".join([header, *rows]) + LL


def by_year(header, *columns):
    """Six years from 2001, with a value from each column."""
    rows = zip(range(2001, 2007), *columns, strict=True)
    return "/".join([header, *(",".join(map(str, row)) for row in rows)])


SIX = [9, 7, 8, 4, 5, 3]
GAPPED = [4.0, 5.0, 7.0, 8.0, 9.0, 10.0]
CATCH = by_year("year,catch", SIX) + " + "


PLAIN = {
    "catch includes landings": ("Year,Landings,Catch/2001,100,110/2002,120,135/2003,140,160", 405),
    "catch includes discards": (
        "Year,Landings,Discards,Catch/2001,100,10,110/2002,120,15,135/2003,140,20,170",
        415,
    ),
    "a subtotal": (
        "Year,North,South,Canada,US/2001,60,40,100,300/2002,70,50,120,310/2003,80,60,140,280",
        1250,
    ),
    "fleets": ("Year,Trawl,Longline/2001,100,21/2002,120,26/2003,140,30", 437),
    "areas": ("Year,North,South/2001,100,21/2002,120,26/2003,140,30", 437),
    "landings and discards": ("Year,Landings,Discards/2001,100,21/2002,120,26/2003,140,30", 437),
    "fleets as rows": ("Year,fleet,catch/2001,a,1/2001,b,20/2002,a,3/2002,b,40", 64),
    "a total as a row": (
        "Year,gear,catch/2001,a,1/2001,b,20/2001,Total,21/2002,a,3/2002,b,40/2002,Total,43",
        64,
    ),
}
PLAIN = {name: (text + LL, total, {"LL": 3}) for name, (text, total) in PLAIN.items()} | {
    "fleets beside an index": (
        "year,catch_trawl,catch_longline,cpue/2001,1,20,5/2002,3,40,4",
        64,
        {"cpue": 2},
    ),
    "settings in a table on its side": (
        "yr,2011,2012,2013/catch,50,60,40/cpue,1.5,1.4,1.1/growth,0.4,,/growth cv,0.1,,",
        150,
        {"cpue": 3},
    ),
    "settings below": (
        "yr,catch,cpue/2011,50,1.5/2012,60,1.4/2013,40,1.1/,,/SETTINGS,,/12,oldest fish,",
        150,
        {"cpue": 3},
    ),
    "a short last line": ("yr,catch,cpue,se/2011,50,1.5,.1/2012,60", 110, {"cpue": 1}),
    "a short last line with spaces": ("yr catch cpue/2011 50 1.5/2012 60", 110, {"cpue": 1}),
    "the long form of SPiCT": (SPICT, 30, {"index 2": 2, "index 3": 1}),
    "decimal quarters": (by_quarter("timeC,obsC", lambda y, q: y + (q - 1) / 4), 20, {"LL": 3}),
    "numbered quarters": (by_quarter("time,catch", "{}_{}".format), 20, {"LL": 3}),
    "named quarters": (by_quarter("time,catch", "{}-Q{}".format), 20, {"LL": 3}),
    "a column of quarters": (by_quarter("year,quarter,catch", "{},{}".format), 20, {"LL": 3}),
    "stated intervals": (
        by_quarter("timeC,dtc,obsC", lambda y, q: f"{y + (q - 1) / 4},0.25"),
        20,
        {"LL": 3},
    ),
    "months run together": (
        "time,catch/" + "/".join(f"{2001 + n // 12}{n % 12 + 1:02},2" for n in range(24)) + LL,
        48,
        {"LL": 3},
    ),
    "catch on one date a year": (
        "year,month,catch,cpue/2001,7,5,1/2002,6,6,2/2003,7,7,3",
        18,
        {"cpue": 3},
    ),
    "SPiCT's long form with no time in common": (
        "time_start,time_end,fleet,obs/2001,2002,1,10/2002,2003,1,20/2001.5,2001.5,2,3",
        30,
        {"index 2": 1},
    ),
    "a survey that changes": (
        "year,catch,survey,index/2001,5,old,1/2002,6,old,2/2003,7,new,3",
        18,
        {"index old": 2, "index new": 1},
    ),
    "row numbers named as an index": (
        "Indice,Año,Captura,CPUE/1,2001,5,3/2,2002,6,2",
        11,
        {"CPUE": 2},
    ),
    "row numbers under any name": (
        by_year("year,Nr,Trawl", range(1, 7), SIX) + " + " + by_year("yr,Nr,LL", GAPPED, SIX),
        36,
        {"LL": 6},
    ),
    "a small fleet that happens to grow": (
        by_year("year,Alpha,Bravo", GAPPED, SIX) + " + " + by_year("yr,LL", SIX),
        79,
        {"LL": 6},
    ),
    "the only index, though it counts": (by_year("yr,ct,index", SIX, GAPPED), 36, {"index": 6}),
    "a first column that is an index": ("index,yr,ct/1,2001,5/0.8,2002,6", 11, {"index": 2}),
    "the biomass above one age": (
        CATCH + by_year("year,Age 3+ biomass,LL", SIX, SIX[::-1]),
        36,
        {"Age 3+ biomass": 6, "LL": 6},
    ),
    "a code that is no label": ("year,area,ct,bt/2001,7,5,1/2002,7,6,2/2003,8,7,3", 18, {"bt": 3}),
    "numbered fleets and surveys": (
        "year,seas,fleet,catch/2001,1,1,5/2002,1,1,6/2001,1,2,30/2002,1,2,20 + "
        "year,seas,index,obs,se_log/2001,7,3,1.5,.2/2002,7,3,1.4,.2/2002,7,4,90,.3",
        61,
        {"3": 2, "4": 1},
    ),
    "fleets with their own indices": (
        "yr,JPN_LL,Other/2001,5,30/2002,6,20 + yr,JPN_LL,Other/2001,1,2/2002,2,",
        61,
        {"JPN_LL": 2, "Other": 1},
    ),
    "a fleet whose name says more": (
        "yr,New Zealand,Japan estimated/2001,5,30/2002,6,20" + LL,
        61,
        {"LL": 3},
    ),
    "names over merged cells": (
        "Year,Catch,,CPUE,/,Trawl,Line,Trawl,Line/2001,5,30,1,2/2002,6,20,2,",
        61,
        {"CPUE Trawl": 2, "CPUE Line": 1},
    ),
    "footnotes": ("yr,ct,bt/2001,5,1/2002 (prov.),6*,2/* preliminary", 11, {"bt": 2}),
    "DLMtool's settings and ages": (
        "Name,Ling,,/Year,2001,2002,2003/Catch,5,6,7/Abundance index,NA,2,1/Catch Reference,4,,/"
        "Current stock abundance,90,,/CAA 2001,1,3,",
        18,
        {"Abundance index": 2},
    ),
    "a column of months": (
        "year,month,catch/" + "/".join(f"{2001 + n // 12},{n % 12 + 1},2" for n in range(24)) + LL,
        48,
        {"LL": 3},
    ),
}


@pytest.mark.parametrize(("text", "total", "indices"), PLAIN.values(), ids=PLAIN)
def test_a_file_with_one_reading_needs_no_flag(files, sspm, text, total, indices):
    answer = sspm("read", *files(text), "--json")
    assert (answer["total_catch"], answer["indices"]) == (total, indices)
    assert all(row["role"] != "unknown" and row["reason"] for row in answer["roles"])


ASKED = {
    "a gap in the total": (
        "Year,Landings,Discards,Catch/2001,100,10,110/2002,120,NA,NA/2003,140,20,170" + LL,
        "2002",
        {400, 360},
    ),
    "alternatives": (
        "Year,Nominal,GAM/2001,100,210/2002,120,260/2003,140,300" + LL,
        "versions",
        {360, 770},
    ),
    "two breakdowns": (
        "Year,North,South,Trawl,Line/2001,60,40,75,25/2002,70,50,85,35/2003,80,60,99,41" + LL,
        "same series",
        {360},
    ),
    "stocks as columns": (PIKE, "separate stocks", {150, 24, 174}),
    "catch that starts late": (
        "yr,landings,catch,cpue/2011,50,,1.5/2012,60,,1.4/2013,40,44,1.1/2014,30,33,1.2",
        "2011-2012",
        {187, 180, 77},
    ),
    "stocks as rows": (TWO_STOCKS, "2 stocks", {110, 77}),
    "a second header": (
        "yr,catch,survey,stock/2011,50,9,A/2012,60,8,A/,catch,effort,/2011,20,300,B/2012,30,400,B",
        "line 4 is a second header",
        {110, 50},
    ),
    "runs": (RUNS, "repeated", {110, 111}),
    "a missing quarter": (
        by_quarter("time,catch", "{}-Q{}".format).replace("/2002-Q3,3", ""),
        "incomplete 2002",
        {17},
    ),
    "a missing year": ("yr,catch,cpue/2011,50,1/2013,60,2", "no catch for 2012", {110}),
    "no name for the catch": ("yr,x,cpue/2011,50,1/2012,60,2", "named as the catch", {110}),
    "a decimal mark": ("yr;ct;bt/2011;1,500;1/2012;60;2", "decimal mark", {1560, 61.5}),
    "two kinds of year": ("year,yr,ct,bt/2011,2012,5,1/2012,2013,6,2", "the years", {11}),
    "rows that nothing tells apart": (
        "year,catch/2001,1/2001,2/2002,3/2002,4" + LL,
        "2001 is repeated",
        {10},
    ),
    "a label in one file of two": (
        "year,sex,catch/2001,F,1/2001,M,20/2002,F,3/2002,M,40" + LL,
        "repeated",
        {4, 60, 64},
    ),
    "two times in one file of two": (
        "calDate,bioDate,catch/2001,2000,5/2002,2001,6" + LL.replace("Year", "Date"),
        "the years",
        {11},
    ),
    "a closed season": (
        "year,month,catch/2001,5,1/2001,6,2/2002,5,3/2002,6,4/2003,5,5/2003,6,6" + LL,
        "incomplete 2001-2003",
        {21},
    ),
    "species beside one effort": (
        "yr,Solea solea,Octopus vulgaris/2001,5,30/2002,6,20 + effort.csv: yr,All/2001,3/2002,4",
        "separate stocks",
        {11, 50, 61},
    ),
    "regions with their own indices": (
        "region,yr,ct,bt/Erie,2001,5,1/Erie,2002,6,2/Huron,2001,30,4/Huron,2002,20,3",
        "separate stocks",
        {11, 50, 61},
    ),
    "a sector without the word catch": (
        "yr,Commercial catch,Recreational,cpue/2001,30,5,1/2002,20,6,2",
        "'Recreational'",
        {50, 61},
    ),
    "discards and their dead share": (
        "yr,Landings,Discards,Dead discards,cpue/2001,30,10,5,1/2002,20,12,6,2",
        "versions",
        {72, 61},
    ),
    "two units": ("yr,Tonnes,Pounds/2001,1,2205/2002,2,4409" + LL, "versions", {3}),
    "the mean of the indices": (
        "yr,ct/2001,5/2002,6/2003,7 + yr,Q1,Q3,Index/2001,1,3,2/2002,2,6,4/2003,5,1,3",
        "mean of the other",
        {18},
    ),
    "negative values": ("yr,ct,bt/2011,5,-.3/2012,6,-.1/2013,7,.4", "negative", {18}),
}


@pytest.mark.parametrize(("text", "cause", "totals"), ASKED.values(), ids=ASKED)
def test_every_command_that_a_question_prints_gives_a_reading(files, sspm, text, cause, totals):
    question, commands = sspm("read", *files(text), "--json")
    assert cause in question
    assert totals <= {sspm(*command)["total_catch"] for command in commands}


def test_catch_and_index_may_be_two_tables_of_one_file(files, sspm):
    _, commands = sspm("read", *files("Year,Catch/2001,5/2002,6/Year,CPUE/2002,2"), "--json")
    answer = sspm(*commands[-1])
    assert (answer["total_catch"], answer["indices"]) == (11, {"CPUE": 1})


def test_errors_under_the_same_names_in_another_order_are_asked_about(files):
    paths = files("yr,ct/2001,5/2002,6 + yr,A,B/2001,1,2/2002,2,1 + yr,B,A/2001,.1,.3/2002,.1,.3")
    with pytest.raises(InputError, match=r"--se A,B \(match by name.*--se B,A"):
        read(*paths)
    assert [read(*paths, se=se).se["A"][0] for se in ("A,B", "B,A")] == [0.3, 0.1]


def test_points_that_may_group_thousands_between_semicolons_get_a_caution(files):
    stock = read(*files("yr;ct;bt/2001;1.500;0.5/2002;2.600;0.25"))
    assert "1.500 was read as 1.5" in stock.cautions[0]


def test_a_column_of_any_name_may_tell_stocks_apart(files):
    paths = files(ASKED["regions with their own indices"][0].replace("region", "lake"))
    stocks = read_stocks(*paths, stock_column="lake")
    assert {name: stock.catch.sum() for name, stock in stocks.items()} == {"Erie": 11, "Huron": 50}


def test_a_batch_takes_a_pair_of_files_whose_stocks_are_columns(files, tmp_path, monkeypatch):
    given = {}

    def batch(stocks, *_, **__):
        given.update(stocks)
        raise KeyboardInterrupt

    monkeypatch.setattr(import_module("sspm_lib.app.studies.batch"), "batch", batch)
    main(["batch", *files(PIKE), "--out", str(tmp_path / "out")])
    assert {name: stock.catch.sum() for name, stock in given.items()} == {"Pike": 150, "Perch": 24}


def test_a_total_with_a_slip_in_it_is_not_added_to_its_parts(files, sspm):
    table = "yr,A,B,Z/2001,60,40,100/2002,70,50,124/2003,80,30,110/2004,20,70,90/2005,50,9,59"
    question, commands = sspm("read", *files(table + LL), "--json")
    assert "'Z' is about the sum" in question and sspm(*commands[0])["total_catch"] == 483


def test_a_cv_in_percent_under_an_unknown_name_marks_its_index(files):
    stock = read(*files("yr,ct,ibts,ibts_cv/2001,5,3,20/2002,6,2,20"))
    assert_allclose(stock.se["ibts"][:2], np.sqrt(np.log(1.04)))


def test_effort_below_a_second_header_is_not_taken_for_the_survey(files):
    stock = read(*files(ASKED["a second header"][0]), header="4")
    assert_allclose(stock.indices["catch/effort"][:2], [20 / 300, 30 / 400])


def test_rows_of_one_year_sum_the_catch_and_average_the_index(files):
    stock = read(*files("yr,ct,bt/2001,1,2/2001,2,4/2002,3,5"), repeats="sum")
    assert_allclose([stock.catch, stock.indices["bt"][:2]], [[3, 3], [3, 5]])


def test_a_quarter_given_as_a_whole_row_is_not_a_year(files):
    with pytest.raises(InputError, match="incomplete 2001-2003"):
        read(*files("timeC,obsC,dtc/2001,8,.25/2002,9,.25/2003,2,.25" + LL))


def test_areas_that_have_their_own_indices_are_summed_with_a_caution(files):
    table = "yr,North,South/2001,5,30/2002,6,20"
    assert "--stock" in read(*files(f"{table} + {table}")).cautions[0]
    assert read(*files(f"{table} + {table}"), stock="North").catch.sum() == 11


def test_the_terminal_shows_cautions_then_roles_then_notes(files, capsys):
    main(["read", *files("yr,ct,bt,price/2001,5,1,9/2002,6,2,8")])
    out = " ".join(capsys.readouterr().out.split())
    assert out.index("Caution:") < out.index("price ignored its name") < out.index("Note:")


@pytest.mark.parametrize(
    "text",
    [
        "year,catch,effort/2011,50,10/2012,60,15/2013,40,20",
        "yr,Pike/2011,50/2012,60/2013,40 + effort.csv: yr,Pike/2011,10/2012,15/2013,20",
    ],
)
def test_effort_gives_catch_over_effort_and_says_so(files, text):
    stock = read(*files(text))
    assert_allclose([*stock.indices.values()], [[5, 4, 2, np.nan]])
    assert any("over effort" in caution for caution in stock.cautions)


def test_each_stock_has_its_own_choice_of_columns(files):
    for text, totals in [(TWO_STOCKS, {"A": 110, "B": 77}), (PIKE, {"Pike": 150, "Perch": 24})]:
        stocks = read_stocks(*files(text))
        assert {name: stock.catch.sum() for name, stock in stocks.items()} == totals
    assert stocks["Perch"].observations == {"Perch": 2}


@pytest.mark.parametrize("first", ["1.5", "NA"])
def test_a_lone_cv_serves_its_whole_series(files, first):
    stock = read(*files(f"yr,2011,2012,2013/catch,50,60,40/cpue,{first},1.4,1.1/cpue cv,0.1,,"))
    assert_allclose(stock.se["cpue"][1:3], np.sqrt(np.log(1.01)))


@pytest.mark.parametrize("label", ["Source", "survey", "fleet", "area"])
def test_an_index_whose_origin_changes_is_not_joined_unasked(files, sspm, label):
    paths = files(CATCH + by_year(f"year,{label},cpue", [1, 1, 1, 1, 2, 2], SIX))
    question, commands = sspm("read", *paths, "--json")
    assert f"'{label}' changes" in question
    answers = [sspm(*command)["indices"] for command in commands]
    assert answers == [{"cpue 1": 4, "cpue 2": 2}, {"cpue": 6}]


@pytest.mark.parametrize("ages", ["age1,age2", "cpue_age_1,cpue_age_2", "Edad 1,Edad 2+"])
def test_an_index_at_each_age_is_not_taken_for_several_of_biomass(files, sspm, ages):
    paths = files(CATCH + by_year(f"year,{ages},biomass", SIX, SIX[::-1], sorted(SIX)))
    question, commands = sspm("read", *paths, "--json")
    assert "at each age" in question and sspm(*commands[0])["indices"] == {"biomass": 6}
    with pytest.raises(InputError, match="at each age") as asked:
        read(*files(CATCH + by_year(f"year,{ages}", SIX, SIX[::-1])))
    assert "--effort" not in str(asked.value)


def test_a_few_numbered_indices_are_fleets_and_many_may_be_ages(files):
    stock = read(*files(CATCH + by_year("year,X1,X2", SIX, SIX[::-1])))
    assert stock.observations == {"X1": 6, "X2": 6}
    with pytest.raises(InputError, match="at each age"):
        read(*files(CATCH + by_year("year,1,2,3,4", SIX, SIX[::-1], sorted(SIX), SIX)))


@pytest.mark.parametrize("zero", ["0", "0.0"])
def test_a_column_with_years_of_its_own_is_asked_about_however_zero_is_written(files, zero):
    with pytest.raises(InputError, match="'mpd' is an index"):
        read(*files(by_year("year,catch,cpue,mpd", SIX, SIX, [zero, zero, 7, 3, 8, 2])))


def test_a_code_among_the_indices_gets_a_caution(files):
    stock = read(*files(CATCH + by_year("year,LL,q", SIX, [1, 1, 1, 2, 2, 2])))
    assert [text[:9] for text in stock.cautions if "a code" in text] == ["Index 'q'"]


def test_a_missing_error_is_the_median_of_its_index(files):
    stock = read(*files("yr,ct,bt,se/2011,5,1,.1/2012,5,2,/2013,5,3,.2/2014,5,4,.6"))
    assert_allclose(stock.se["bt"][:4], [0.1, 0.2, 0.2, 0.6])


@pytest.mark.parametrize(("name", "base"), [("log_cpue", np.e), ("log10 CPUE", 10)])
def test_a_logarithm_is_turned_back(files, name, base):
    stock = read(*files(f"yr,catch,{name}/2011,5,-0.5/2012,5,0/2013,5,1"))
    assert_allclose(stock.indices[name][:3], base ** np.array([-0.5, 0, 1]))


def test_finer_times_are_kept_beside_the_yearly_series(files):
    records = read(*files(PLAIN["named quarters"][0])).records
    assert records[5] == Record("catch", "catch", 2002.25, 2002.5, 2)
    records = read(*files(SPICT)).records
    assert Record("index", "index 2", 2002.5, 2002.5, 4) in records


def test_an_incomplete_last_year_is_named_and_not_taken_as_whole(files):
    text = "timeC,obsC,dtc/2000,8,1/2001,9,1/2002,2,0.25" + LL
    stock = read(*files(text))
    assert [*stock.catch] == [8, 9] and "2002 is incomplete" in stock.cautions[0]


@pytest.mark.parametrize(
    ("index", "cautions"),
    [
        ([3, 2, 1], ["very short"]),
        ([*range(50, 58)] * 2, ["little contrast"]),
        (range(16, 0, -1), []),
    ],
)
def test_weak_data_get_a_caution_and_ordinary_data_none(files, index, cautions):
    stock = read(*files("yr,ct,bt" + "".join(f"/{2000 + n},5,{v}" for n, v in enumerate(index))))
    assert all(word in text for word, text in zip(cautions, stock.cautions, strict=True))


NAMES = ["Trawl", "Longline", "Seine", "North", "South", "Canada", "Spain", "Alfa", "Bravo", "Kilo"]


@settings(
    derandomize=True,
    max_examples=120,
    deadline=None,
    suppress_health_check=[HealthCheck.function_scoped_fixture],
)
@given(
    seed=st.integers(0, 10**6),
    names=st.permutations(NAMES),
    groups=st.lists(st.integers(1, 3), min_size=1, max_size=3),
    subtotals=st.lists(st.booleans(), min_size=3, max_size=3),
    total=st.sampled_from([None, "Total", "Catch", "Zulu"]),
    rounded=st.booleans(),
    one_file=st.booleans(),
)
def test_parts_totals_and_subtotals_never_give_a_wrong_sum(
    files, seed, names, groups, subtotals, total, rounded, one_file
):
    random, names = np.random.default_rng(seed), [*names]
    columns, truth = {}, np.zeros(8)
    for at, size in enumerate(groups):
        parts = random.lognormal(random.uniform(5, 8, (size, 1)), 0.5, (size, 8))
        columns |= {names.pop(): part for part in parts}
        truth += parts.sum(axis=0)
        if subtotals[at] and size > 1:
            columns[f"Group {at}"] = parts.sum(axis=0)
    columns |= {total: truth} if total else {}
    order = random.permutation([*columns])
    values = np.array([columns[name] for name in order]).T.round(0 if rounded else 6)
    header = ",".join(f"catch {name}" if one_file else name for name in order)
    rows = [f"{2001 + n},{','.join(map(str, row))}" for n, row in enumerate(values)]
    text = "/".join([f"year,{header}", *rows])
    paths = files(text.replace("/", ",cpue/", 1) + ",1" if one_file else text + LL)
    try:
        assert_allclose(read(*paths).catch, truth, atol=5)
    except InputError as question:
        flags = [shlex.split(flags)[1] for flags in question.readings]
        assert any(np.allclose(read(*paths, catch=one).catch, truth, atol=5) for one in flags)
