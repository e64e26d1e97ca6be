"""Names, descriptions and arithmetic as evidence. `/` ends a line, and ` + ` parts the files."""

import pytest
from numpy.testing import assert_allclose

from sspm_lib import InputError, read


def table(header, *columns):
    """Three years from 2001, with a value from each column."""
    rows = zip(range(2001, 2004), *columns, strict=True)
    return "/".join([header, *(",".join(map(str, row)) for row in rows)])


CATCH, INDEX, CV, OTHER = (100, 120, 90), (9, 7, 5), (0.2, 0.3, 0.2), (500, 450, 550)
NORWAY, RUSSIA = (60, 70, 55), (40, 50, 35)
CATCH_FILE = table("year,catch", CATCH) + " + "
INDEX_FILE = " + " + table("year,LL", INDEX)
DESCRIBED = "/,2001,1000,0.10,100/,2002,800,0.15,120/,2003,300,0.30,90"
NAMES = "Category,Year,Spawners,Index,Catch"
WORDS = "Description,,Survey biomass,Exploitation rate,Reported catch"


def reading(paths, **options):
    stock = read(*paths, **options)
    return stock.catch.sum(), [*stock.indices]


def test_a_surveys_area_and_coverage_are_not_indices(files):
    index = table("year,index,cv,survey_area,coverage", INDEX, CV, OTHER, (0.8, 0.72, 0.88))
    assert reading(files(CATCH_FILE + index)) == (310, ["index"])


@pytest.mark.parametrize(
    "name",
    [
        *("survey_area", "Area (km2)", "n_tows", "number of stations", "sample size", "mean depth"),
        *("bottom temp", "survey_days", "area_campana", "numero de lances", "couverture"),
        *("exploitation rate", "fishing mortality", "cpue_coverage"),
    ],
)
@pytest.mark.parametrize("start", [CATCH_FILE + "year", "year,catch"])
def test_a_fact_about_a_survey_is_no_index_in_either_layout(files, start, name):
    columns = [INDEX, OTHER] if " + " in start else [CATCH, INDEX, OTHER]
    assert reading(files(table(f"{start},cpue,{name}", *columns))) == (310, ["cpue"])


@pytest.mark.parametrize("name", ["Area 1", "Swept area survey", "survey_n", "Acoustic", "NWFSC"])
def test_an_index_with_a_like_name_is_still_an_index(files, name):
    paths = files(CATCH_FILE + table(f"year,cpue_trawl,{name}", INDEX, OTHER))
    assert reading(paths) == (310, ["cpue_trawl", name])


def test_an_unknown_column_is_no_index_merely_for_standing_beside_one(files):
    stock = read(*files(CATCH_FILE + table("year,biomass,se,gizmo", INDEX, CV, OTHER)))
    assert [*stock.indices] == ["biomass"] and "'gizmo' was left out" in stock.cautions[0]
    with pytest.raises(InputError, match="'gizmo' is an index"):
        read(*files(CATCH_FILE + table("year,index,gizmo", INDEX, OTHER)))


def test_a_catcher_is_a_fleet_and_no_catch(files):
    text = table("year,Catcher-processor,Shoreside,Mothership", (10, 20, 30), (50, 70, 40), CATCH)
    assert reading(files(text), catch_only=True) == (530, [])


@pytest.mark.parametrize("name", ["Catchment", "Harvester", "Recapture", "Sport catch"])
def test_no_name_takes_the_whole_catch_by_holding_a_word_for_it(files, sspm, name):
    paths = files(table(f"year,{name},Alpha,Bravo", (10, 20, 30), (50, 70, 40), CATCH))
    _, commands = sspm("read", *paths, "--catch-only", "--json")
    assert 530 in {sspm(*command)["total_catch"] for command in commands}


@pytest.mark.parametrize("header", ["totalcatch,surveysummer", "obsc,obsi", "catcht,cpuexyz"])
def test_words_that_are_run_together_are_still_known(files, header):
    assert reading(files(table(f"year,{header}", CATCH, INDEX))) == (310, header.split(",")[1:])


@pytest.mark.parametrize(
    "text",
    [
        f"{NAMES}/{WORDS}/Unit,,Tons,Rate,Tons{DESCRIBED}",
        f"{NAMES}/Unit,,1000,Rate,Tons/Source,,a,b,c/Kind,,d,e,f/{WORDS}{DESCRIBED}",
        f"{WORDS}/{NAMES}{DESCRIBED}",
        f"{NAMES}{DESCRIBED}/{WORDS}",
        f"{NAMES}/,Year,Survey biomass,F at ages 4-7,Total landings in tonnes{DESCRIBED}",
        f"{NAMES}/Descripción,,Biomasa del crucero,Tasa de explotación,Captura{DESCRIBED}",
        f"{NAMES}/Définition,,Biomasse,Mortalité par pêche,Prises{DESCRIBED}",
        f"{NAMES}/Description,,Biomass in terminal year,Recruitment,Reported catch{DESCRIBED}",
    ],
)
def test_a_description_tells_the_index_from_a_column_that_is_only_named_so(files, text):
    stock = read(*files(text))
    assert (stock.catch.sum(), [*stock.indices]) == (310, ["Spawners"])
    assert "'Index' was left out" in stock.cautions[0]


@pytest.mark.parametrize("year", ["", "Year", "Calendar year"])
@pytest.mark.parametrize("label", ["Description", "Remarks"])
def test_a_description_is_not_taken_for_the_header(files, label, year):
    text = (
        f"Category,Year,Spawners,Catch/{label},{year},Biomass in terminal year,Reported catch"
        "/,2001,900,100/,2002,800,120/,2003,600,90"
    )
    assert reading(files(text), index="Spawners") == (310, ["Spawners"])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (table("year,C1,C2/,Nominal catch,Estimated catch", CATCH, OTHER) + INDEX_FILE, "versions"),
        (table("year,Trawl,Line/,t,kg", CATCH, OTHER) + INDEX_FILE, "different units"),
        (table("year,catch,cpue/,t,log scale", CATCH, CV), "--scale log"),
        (table("year,catch,cpue/,Total allowable catch,", CATCH, INDEX), "named as the catch"),
    ],
)
def test_a_description_that_unsettles_a_reading_is_asked_about(files, text, cause):
    with pytest.raises(InputError, match=cause):
        read(*files(text))


def test_a_comment_below_the_header_describes_no_column(files):
    text = table("year,catch,cpue/# landings in t, survey biomass in kg", CATCH, INDEX)
    assert reading(files(text)) == (310, ["cpue"])


def test_a_description_that_agrees_changes_nothing(files):
    words = "/,Landings in tonnes,Landings (t),Catch in kg per hour with a CV of 20%"
    paths = files(table(f"year,Trawl catch,Line catch,cpue{words}", NORWAY, RUSSIA, INDEX))
    assert reading(paths) == (310, ["cpue"])


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("first_catch_year", [2001] * 3),
        ("catch_year", [2001] * 3),
        ("end_year", [2003] * 3),
        ("last_survey_year", [2003, "", ""]),
        ("assessment year", [2002, 2003, 2004]),
        ("virgin biomass", [2000] * 3),
        ("catch cap", [150] * 3),
    ],
)
@pytest.mark.parametrize("place", range(3))
def test_a_fact_about_the_stock_is_neither_the_years_nor_a_series(files, name, values, place):
    columns = [("catch", CATCH), ("biomass", (900, 800, 600))]
    columns.insert(place, (name, values))
    titles, cells = zip(*columns, strict=True)
    stock = read(*files(table(",".join(["year", *titles]), *cells)))
    assert [*stock.years] == [2001, 2002, 2003] and stock.catch.sum() == 310
    assert_allclose([values[:3] for values in stock.indices.values()], [[900, 800, 600]])


SERIES = "yr,catch,cpue/2011,50,1.5/2012,60,1.4"


@pytest.mark.parametrize(
    "text",
    [
        f"rate,base year,cap/0.2,70,0.4/{SERIES}",
        f"rate,base year,cap/0.2,2005,0.4/{SERIES}",
        f"year,r,K/2020,0.2,400/{SERIES}",
        f"rule,years,cap/a,10,400/b,20,500//{SERIES}",
        f"catch,start year/100,2011/{SERIES}",
        f"{SERIES}/rate,base year,cap/0.2,70,0.4",
        "rate,base year,cap/0.2,70,0.4/yr,2011,2012,2013/catch,50,60,0/cpue,1.5,1.4,1",
    ],
)
def test_a_table_of_settings_is_skipped(files, text):
    assert reading(files(text)) == (110, ["cpue"])


@pytest.mark.parametrize("first", [1, 2001])
def test_a_remark_about_a_year_never_cuts_a_series_short_unasked(files, first):
    rows = [f"{first + n},10,{n + 1}" for n in range(4)]
    with pytest.raises(InputError, match="second header"):
        read(*files("/".join(["year,catch,cpue", *rows[:2], ",,first year", *rows[2:]])))


@pytest.mark.parametrize("name", ["lpue (kg)", "lpue_kg", "lpue [kg per hour]", "lpue kg per day"])
def test_an_index_keeps_its_errors_whatever_its_unit(files, name):
    stock = read(*files(table(f"year,catch,{name},survey,lpue_se", CATCH, INDEX, OTHER, CV)))
    assert_allclose([stock.se[name][:3], stock.se["survey"][:3]], [CV, [0, 0, 0]])


def test_errors_for_one_area_do_not_go_to_another(files):
    header = "year,catch,cpue_se (south),cpue (north),cpue (south)"
    stock = read(*files(table(header, CATCH, CV, INDEX, OTHER)))
    assert [se.any() for se in stock.se.values()] == [False, True]


@pytest.mark.parametrize(
    ("text", "totals"),
    [
        (table("year,Norway,Russia,Total", NORWAY, RUSSIA, CATCH), {310}),
        (table("year,Alpha,Bravo,Zulu,cpue", NORWAY, RUSSIA, CATCH, INDEX), {310}),
        (table("year,Norway,Russia,Total catch", NORWAY, RUSSIA, CATCH), {310}),
        (table("year,Norway,Russia,Total,cpue", NORWAY, RUSSIA, OTHER, INDEX), {310, 1500}),
        (
            table("year,Trawl north,Trawl south,Trawl total,Line", NORWAY, RUSSIA, OTHER, INDEX)
            + INDEX_FILE,
            {331, 1521},
        ),
        (
            table("year,North,South,Trawl,Line", NORWAY, RUSSIA, (75, 85, 80), (25, 35, 10))
            + INDEX_FILE,
            {310},
        ),
        (
            table("yr,Pike,Perch,Total", NORWAY, RUSSIA, CATCH)
            + " + "
            + table("yr,Pike,Perch", INDEX, OTHER),
            {185, 125, 310},
        ),
        (
            "year,sex,catch/2001,F,1/2001,M,20/2001,Both,21/2002,F,3/2002,M,40/2002,Both,43"
            + INDEX_FILE,
            {4, 60, 64},
        ),
        ("year,catch,cpue/2001,5,1/2002,6,2/2002,6,2", set()),
        (table("year,Nominal or raw,GAM,Discards", CATCH, OTHER, INDEX) + INDEX_FILE, {331, 1521}),
    ],
)
def test_no_printed_command_counts_a_catch_twice(files, sspm, text, totals):
    _, commands = sspm("read", *files(text), "--json")
    assert {sspm(*command)["total_catch"] for command in commands} == totals


def test_a_flag_that_adds_a_total_to_its_parts_is_not_obeyed_in_silence(files):
    paths = files(table("year,A,B,Total,Z", NORWAY, RUSSIA, CATCH, CATCH))
    with pytest.raises(InputError, match="counts them twice"):
        read(*paths, catch="A,B,Total", catch_only=True)
    assert "counts them twice" in read(*paths, catch="A,B,Z", catch_only=True).cautions[0]


def test_a_small_index_is_not_lost_in_the_rounding_of_a_total(files):
    text = table("year,A,B,catch,ibts", NORWAY, RUSSIA, (100.4, 120, 90.3), (0.3, 0.2, 0.1))
    with pytest.raises(InputError, match=r"if 'ibts' is an index"):
        read(*files(text))


@pytest.mark.parametrize(
    ("catch", "total"),
    [("Nominal or raw,North", 495), ("nominal or raw or North", 310), ("North,East", 310)],
)
def test_a_list_of_columns_is_parted_only_between_their_names(files, catch, total):
    text = table("year,Nominal or raw,North,East,North East", CATCH, NORWAY, RUSSIA, OTHER)
    assert reading(files(text), catch=catch, catch_only=True) == (total, [])


def test_the_scale_that_is_offered_for_one_index_leaves_the_others_alone(files, sspm):
    paths = files(table("year,catch,cpue,survey", CATCH, INDEX, (-0.5, -0.2, 0.1)))
    _, commands = sspm("read", *paths, "--json")
    assert commands[0][-2:] == ["--scale", "linear,log"]


def test_a_question_whose_every_answer_fails_names_the_fault_and_prints_no_command(files, sspm):
    question, commands = sspm("read", *files("yr,x,cpue/2001,-5,1/2002,6,2"), "--json")
    assert "is negative" in question and not commands
