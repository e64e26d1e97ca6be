"""One small stock, written in many ways; and the faults that must be refused."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from sspm_lib import InputError, read

ROWS = "2000,1200,0.5\n2001,0,\n2002,980.5,0.25\n"
PLAIN = "year,catch,cpue\n" + ROWS


def table(text):
    """Lines parted by ` / `."""
    return text.replace(" / ", "\n") + "\n"


def assert_is_the_stock(stock):
    assert_array_equal(stock.years, [2000, 2001, 2002])
    assert_array_equal(stock.catch, [1200, 0, 980.5])
    assert_array_equal([*stock.indices.values()], [[0.5, np.nan, 0.25, np.nan]])


SAME = {
    "capitals": PLAIN.upper(),
    "spanish": "Año,Capturas (t),Índice\n" + ROWS,
    "french": "Année,Débarquements,PUE\n" + ROWS,
    "portuguese": "Ano,Captura,Abundância\n" + ROWS,
    "cmsy": "yr,ct,bt\n" + ROWS,
    "standardised": "year,catch,stdCPUE\n" + ROWS,
    "repeated header": PLAIN.replace("2002", "year,catch,cpue\n2002"),
    "prose below spaces": table(
        "year catch cpue / 2000 1200 .5 / 2001 0 NA / 2002 980.5 .25 / Taken from report 12"
    ),
    "grouped years": table("yr;ct;bt / 2.000;1.200;0,5 / 2.001;0; / 2.002;980,5;0,25"),
    "results below": PLAIN + "\nMSY,400\nK,9000\n",
    "letters": "t,C,I\n" + ROWS,
    "catch rate": "Fishing year,Total catch (t/yr),Catch per unit effort\n" + ROWS,
    "rate in brackets": "Year,Catch (t),Catch (kg/hour)\n" + ROWS,
    "titles": "Cod, 2000 to 2002\nYear,2024\nTime,12:30\nRows,3\n\n" + PLAIN,
    "units": "year,catch,cpue\nyr,t,kg/h\n" + ROWS,
    "commented header": "# Cod\n# year,catch,cpue\n" + ROWS + "#2003,5,5\n",
    "footers": PLAIN + ",,\nTotal,2180.5,\nMean 2000-2002,727,0.4\nSource: a report, 2003\n",
    "any order": table("cpue,catch,year / 0.25,980.5,2002 / 0.5,1200,2000 / ,, / NA,0,2001"),
    "semicolons": table("year;catch;cpue / 2000;1.200;0,5 / 2001;0;- / 2002;980,5;0,25"),
    "declared": table("sep=; / year;catch;cpue / 2000;1 200;0,5 / 2001;0;0 / 2002;980,5;0,25"),
    "thousands": table('year,catch,cpue / 2000,"1,200",0.5 / 2001,0,-999 / 2002,980.5,.25'),
    "spaces": table("year  catch\tcpue / 2000 1.2e3 0.5 / 2001\t0  NA / 2002 980.5 0.25"),
    "spaced names": table(
        "Year  Total catch  CPUE / 2000  1200  .5 / 2001  0  NA / 2002  980.5  .25"
    ),
    "tabs and a title": "Cod 2000 2002\n" + PLAIN.replace(",", "\t"),
    "row names": table(
        '"year" "catch" "I" / "1" 2000 1200 .5 / "2" 2001 0 NA / "3" 2002 980.5 .25'
    ),
    "years as row names": ",catch,cpue\n" + ROWS,
    "row numbers": table("index,year,catch,cpue / 0,2000,1200,.5 / 1,2001,0, / 2,2002,980.5,.25"),
    "effort and remarks": table(
        "year,catch,cpue,effort,remark / 2000,1200,.5,9,new / 2001,0,,, / 2002,980.5,.25,7,"
    ),
    "seasons": table("season,catch,cpue / 2000/01,1200,.5 / 2001/02,0, / 2002-2003,980.5,.25"),
    "dates": table("date,catch,cpue / 2000-07-01,1200,.5 / 2001-07-01,0, / 1/7/2002,980.5,.25"),
    "markdown": table(
        "|year|catch|cpue| / |---|---|---| / |2000|1200|.5| / |2001|0|| / |2002|980.5|.25|"
    ),
    "on its side": table("year,2000,2001,2002 / catch,1200,0,980.5 / cpue,0.5,,0.25"),
    "catchless ends": "year,catch,cpue\n1999,,7\n" + ROWS + "2003,NA,\n2004,,8\n",
    "own years before": table(
        "timeC,obsC,timeI,obsI / 2000,1200,2000.9,.5 / 2001,0,2002.5,.25 / 2002,980.5,,"
    ),
    "own years after": table(
        "catch,year,cpue,year / 1200,2000,.5,2000 / 0,2001,.25,2002 / 980.5,2002,,"
    ),
    "own years by name": table(
        "year,catch,cpue,survey_year / 2000,1200,.5,2000 / 2001,0,.25,2002 / 2002,980.5,,"
    ),
    "a second kind of year": table(
        "year,report year,catch,cpue / 2000,2001,1200,.5 / 2001,2002,0, / 2002,2003,980.5,.25"
    ),
    "parts of the catch": table(
        "year,landings,discards,catch,cpue / 2000,1100,100,1200,.5 / 2001,0,0,0, / "
        "2002,980,.5,980.5,.25"
    ),
}


@pytest.mark.parametrize("text", SAME.values(), ids=SAME)
def test_every_layout_reads_to_the_same_stock(write, text):
    assert_is_the_stock(read(write(text)))


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding",
    ["utf-8-sig", "cp1252", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "utf-32-le", "utf-32-be"],
)
def test_encodings_and_line_ends_change_nothing(write, encoding, end):
    stock = read(write(("Año,Captura,Índice\n" + ROWS).replace("\n", end).encode(encoding)))
    assert_is_the_stock(stock)
    assert [*stock.indices] == ["Índice"]


REFUSED = [
    ("", "is empty"),
    ("year,catch,cpue\n", "no column of years with rows of data"),
    ("year,tonnes,cpue\n" + ROWS, "--catch tonnes"),
    ("year,catch,cpue_se\n" + ROWS, "no index of abundance"),
    ("year,catch,temperature\n" + ROWS, "'temperature'.*--index"),
    ("year,catch_a,catch_b,cpue\n2000,1,2,3\n2001,1,2,3\n", "or versions.*--catch"),
    ("year,catch,cpue,ibts\n2000,1,2,\n2001,1,2,3\n2002,1,2,4\n", "'ibts'.*--index"),
    ("year,catch,cpue,cpue_std\n2000,1,2,3\n2001,1,2,3\n", "'cpue_std'.*--index"),
    (PLAIN + "year,cpue,catch\n2003,1,5\n", "line 5 is a second header"),
    ("year,catch,cpue,cpueL95\n2000,1,2,3\n2001,1,2,3\n", "'cpueL95'.*--index"),
    ("year,catch,cpue\n2000,1,2 kg\n2001,1,3 kg\n", "line 2.*'2 kg' is not a number"),
    (PLAIN + "2002,5,1\n", "line 5.*2002 is repeated.*line 4"),
    (PLAIN + "2004,5,1\n", "no catch for 2003"),
    (PLAIN.replace("2001,0", "2001,NA"), "no catch for 2001"),
    (PLAIN + "20201,5,1\n", "line 5.*'20201' is not a year"),
    (PLAIN + "203,5,1\n", "from 203 to 2002.*typing error"),
    (PLAIN + "2OO3,5,1\n", "'2OO3' is not a year"),
    (PLAIN.replace("2000,", "2OOO,"), "'2OOO' is not a year"),
    (PLAIN + ",5,1\n", "line 5.*year is missing"),
    (PLAIN + "2003,-5,1\n", "line 5, column 'catch'.*negative"),
    (PLAIN + "2003,about 5,1\n", "line 5, column 'catch': 'about 5' is not a number"),
    (PLAIN + "2003,5²,1\n", "not a number"),
    (PLAIN + "2003,5,inf\n", "column 'cpue': 'inf' is not a number"),
    (PLAIN + "2003,1e999,1\n", "not a number"),
    (PLAIN + "2003,1,234,0.5\n", "line 5 has 4 cells"),
    (PLAIN + '2003,"5,5",1\n', "'5,5' is not a number with a decimal point"),
    ('year,catch,cpue,note\n2000,1,1,\n2001,1,1,"odd\n2002,1,1,\n', "line 3.*never closed"),
    ("year catch cpue\n2000 1 1\n2001 0.5\n2002 1 1\n", "line 3 has 2 cells.*NA"),
    ("year,catch,cpue\n2000,0,1\n2001,0,1\n", "every catch is zero"),
    ("year,catch,cpue\n2000,1,0\n2001,1,\n", "no index has a positive value"),
    ("year;catch;cpue\n2000;1,234;1\n2001;987;2\n", "mark of 1,234.*--decimal"),
    ("year\tcatch\tcpue\n2000\t1.234\t1\n2001\t987\t2\n", "mark of 1.234.*--decimal"),
    ("stock,year,catch,cpue\na,2000,1,1\nb,2000,1,1\n", "2 stocks: 'a', 'b'.*--stock"),
    ("year,catch,cpue\n" + "2000,1,1\n" * 60_000, "1,000 years"),
    ("year,catch" + ",survey" * 51 + "\n2000,1" + ",1" * 51, "51 indices"),
    ("1," * 150_000, "a line of over"),
    (b"\xd0\xcf\x11\xe0 old", "old or password-protected"),
    (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" + bytes(range(256)), "not a text file"),
]


@pytest.mark.parametrize(("text", "cause"), REFUSED, ids=[cause for _, cause in REFUSED])
def test_a_fault_is_refused_with_its_file_place_and_cause(write, text, cause):
    with pytest.raises(InputError, match=rf"stock\.csv.*{cause}"):
        read(write(text))


def test_a_file_past_the_size_limit_is_refused(write):
    with (path := write(PLAIN)).open("ab") as file:
        file.truncate(50_000_001)
    with pytest.raises(InputError, match="over 50 MB"):
        read(path)


@pytest.mark.parametrize(("decimal", "value"), [("point", 1234), ("comma", 1.234)])
def test_the_decimal_option_settles_a_doubtful_number(write, decimal, value):
    path = write("year;catch;cpue\n2000;1,234;1\n2001;987;2\n")
    assert read(path, decimal=decimal).catch[0] == value


def test_notes_say_what_was_dropped_counted_and_left_out(write):
    text = "year,catch,cpue,effort / 1999,,7,1 / 2000,1,0,1 / 2001,1,,1 / 2002,1,2,1 / 2003,,3,1"
    stock = read(write(table(text)))
    assert_array_equal(stock.indices["cpue"], [np.nan, np.nan, 2, 3])
    for fact in ("dropped 1999", "used 2003", "1 blank or NA and 1 zero", "Trimmed"):
        assert fact in " ".join(stock.notes)


def test_options_name_columns_in_any_case_or_by_number(write):
    path = write("when,a,b,x,y,e\n2000,1,10,5,7,.2\n2001,2,20,6,8,.3\n")
    stock = read(path, year="WHEN", catch="a,3", index=["y", "x"], se="-,e")
    assert_array_equal(stock.catch, [11, 22])
    assert [*stock.indices] == ["y", "x"]
    assert_array_equal([*stock.se.values()], [[0, 0, 0], [0.2, 0.3, 0]])
    assert_is_the_stock(read(write(ROWS), year="1", catch="2", index="3"))


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"index": "nope"}, "no column 'nope'.*'cpue'"),
        ({"catch": "cpue", "index": "cpue"}, "two roles"),
        ({"se": "-,-"}, "2 columns for 1"),
        ({"stock": "cod"}, "no column of stock names"),
        ({"sheet": "data"}, "not a workbook"),
        ({"decimal": "dot"}, "point or comma"),
    ],
)
def test_an_option_that_cannot_apply_is_refused(write, options, cause):
    with pytest.raises(InputError, match=cause):
        read(write(PLAIN), **options)


@pytest.mark.parametrize(
    ("names", "first", "second"),
    [
        ("ibts,se_evhoe,evhoe,IBTS SE", 0.4, 0.2),
        ("index1,se2,index2,se1", 0.4, 0.2),
        ("cpue,se,survey,se", 0.2, 0.4),
        ("cpue,catch_cv,survey,sd", 0, 0.4),
        ("cpue,cv,survey,effort", np.sqrt(np.log(1.04)), 0),
    ],
)
def test_errors_go_to_their_own_index(write, names, first, second):
    stock = read(write(f"year,catch,{names}\n2000,1,5,.2,6,.4\n2001,1,5,.2,6,.4\n"))
    assert_allclose([se[0] for se in stock.se.values()], [first, second])


def test_errors_in_the_unit_of_the_index_are_converted_with_a_note(write):
    stock = read(write("year,catch,survey,se\n2000,1,5000,1000\n2001,1,4000,800\n"))
    assert_allclose(stock.se["survey"][:2], np.sqrt(np.log(1.04)))
    assert "own unit" in stock.cautions[0]


def test_each_of_several_indices_follows_its_own_years(write):
    text = "obsC,obsI1,obsI2,timeC,timeI1,timeI2 / 1,5,7,2000,2001,2000 / 2,6,,2001,2002,"
    stock = read(write(table(text)))
    assert_array_equal([*stock.indices.values()], [[np.nan, 5, 6], [7, np.nan, np.nan]])


def test_a_frame_is_read_with_its_years_in_a_column_or_in_its_index(write):
    frame = pd.read_csv(write(PLAIN))
    shapes = [frame.set_index("year"), frame.set_index("year").rename_axis(None), frame[::-1]]
    for shape in [frame, frame.reset_index(), frame.convert_dtypes(), frame.astype(str), *shapes]:
        assert_is_the_stock(read(shape))


STYLES = [(",", ".", ""), (",", ".", ","), (";", ",", "."), (";", ",", "\xa0"), ("\t", ",", "")]
AMOUNTS = st.integers(1, 10**9)
QUICK = settings(
    derandomize=True,
    max_examples=150,
    deadline=None,
    suppress_health_check=[HealthCheck.function_scoped_fixture],
)


@QUICK
@given(
    rows=st.lists(st.tuples(AMOUNTS, AMOUNTS), min_size=2, max_size=12),
    digits=st.integers(0, 4),
    style=st.sampled_from(STYLES),
    order=st.permutations(range(3)),
    shuffler=st.randoms(),
)
def test_a_saved_table_reads_back_or_names_the_option_that_settles_it(
    write, rows, digits, style, order, shuffler
):
    separator, mark, thousands = style
    marks = str.maketrans({".": mark, ",": thousands})
    values = np.array(rows) / 10**digits
    cells = [
        [1990 + at, *(f"{value:,.{digits}f}".translate(marks) for value in row)]
        for at, row in enumerate(values)
    ]
    shuffler.shuffle(cells)
    lines = [[f'"{row[c]}"' for c in order] for row in [["year", "catch", "cpue"], *cells]]
    path = write("\n".join(map(separator.join, lines)))
    try:
        stock = read(path)
    except InputError as error:
        assert digits in (0, 3) and "--decimal" in str(error)
        stock = read(path, decimal=mark)
    assert_allclose(stock.catch, values[:, 0])
    assert_allclose(stock.indices["cpue"][:-1], values[:, 1])


PIECES = ["year", "catch", "cpue", "se", "stock", "2000", "2001", "2002", "1", "0", "1,234", "0.5"]
PIECES += ["", "NA", "#", '"', "Total", "timeI", "-1", "2000/01", "é"]


@QUICK
@given(
    header=st.sampled_from(["", "year,catch,cpue\n", "stock,year,catch,timeI,cpue,se\n"]),
    rows=st.lists(st.lists(st.sampled_from(PIECES), max_size=6), max_size=6),
    separator=st.sampled_from(",; \t"),
)
def test_any_text_gives_a_stock_or_an_error_that_names_the_file(write, header, rows, separator):
    text = header.replace(",", separator) + "\n".join(map(separator.join, rows))
    try:
        assert read(write(text)).catch.any()
    except InputError as error:
        assert "stock.csv" in str(error)
