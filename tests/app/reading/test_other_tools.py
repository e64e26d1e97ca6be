"""JABBA's tables, CMSY's long table, ASPIC input, and the table of priors."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sspm_lib import InputError, read
from sspm_lib.data import read_priors, read_stocks

CATCH = "Year,Longline,Hook and line\n2000,10,1\n2001,20,\n2002,30,3\n"
INDEX = "Year,North,Unused,South\n2002,3,,6\n2001,2,,\n"
SE = "Year,a,b,c\n2001,0.1,,\n2002,0.2,,0.3\n"


@pytest.fixture
def jabba(write):
    return lambda *texts, **options: read(
        *(write(text, f"{at}.csv") for at, text in enumerate(texts)), **options
    )


def test_jabba_catches_are_summed_and_errors_match_by_position(jabba):
    stock = jabba(CATCH, INDEX, SE)
    assert_array_equal(stock.catch, [11, 20, 33])
    assert_array_equal(stock.indices["North"], [np.nan, 2, 3, np.nan])
    assert_array_equal([*stock.se.values()], [[0, 0.1, 0.2, 0], [0, 0, 0.3, 0]])
    assert any("sum of 'Longline', 'Hook and line'" in note for note in stock.notes)
    assert_array_equal(jabba(CATCH, INDEX, SE, index="South").se["South"], [0, 0, 0.3, 0])


def test_an_index_column_is_split_by_the_survey_that_each_row_names(jabba):
    stock = jabba(CATCH, "year,survey,index,se\n2000,old,5,.1\n2001,new,6,.2\n2002,new,7,.3\n")
    assert stock.observations == {"index old": 1, "index new": 2}
    assert_array_equal(stock.se["index new"], [0, 0.2, 0.3, 0])


def test_a_total_beside_its_fleets_is_not_counted_twice(jabba):
    stock = jabba("Year,A,B,All\n2000,1,2,3\n2001,4,,4\n2002,5,5,10\n", INDEX)
    assert_array_equal(stock.catch, [3, 4, 10])


@pytest.mark.parametrize(
    ("texts", "cause"),
    [
        ((INDEX, "Year,Catch\n2000,1\n2001,2\n"), "order catch, index, SE"),
        ((CATCH, INDEX, "Year,a\n2001,0.1\n2002,0.1\n"), "1 columns of errors for the 3"),
        (("Year,A,Total\n2000,9,5\n2001,2,5\n", INDEX), "may not include.*--catch"),
        ((CATCH, "Year,LL_NE,LL_SE\n2000,1,5\n2001,2,5\n"), "'LL_SE'.*--index"),
        ((CATCH,) * 4, "4 sources"),
    ],
)
def test_jabba_tables_that_do_not_fit_together_are_refused(jabba, texts, cause):
    with pytest.raises(InputError, match=cause):
        jabba(*texts)


LONG = """Stock,yr,ct,bt
cod,2000,1,5
ling,2000,1,5
cod,2001,2,6
ling,2001,oops,5
tusk,2000,3,NA
tusk,2001,4,NA
sole,2000,1,234,5
Total mean,2000,3,1
Total mean,2001,4,2
"""


def test_one_stock_is_taken_from_a_long_table_whatever_is_wrong_with_the_others(write):
    stock = read(write(LONG), stock="COD")
    assert (stock.name, [*stock.catch]) == ("cod", [1, 2])


def test_a_bad_stock_does_not_stop_the_rest(write):
    stocks = read_stocks(write(LONG))
    assert [*stocks] == ["cod", "ling", "tusk", "sole", "Total mean"]
    assert "line 8 has 5 cells" in str(stocks["sole"])
    assert "line 5" in str(stocks["ling"]) and "no index" in str(stocks["tusk"])
    assert_array_equal(stocks["Total mean"].catch, [3, 4])


def test_more_than_ten_thousand_stocks_are_refused(write):
    rows = "".join(f"s{stock},2000,1,1\n" for stock in range(10_001))
    with pytest.raises(InputError, match="over 10,000 stocks"):
        read_stocks(write("stock,year,catch,index\n" + rows))


def test_priors_are_ranges_by_stock_and_a_bad_row_spoils_only_its_own(write):
    text = "Stock;species;r_low;r_high;K_low;K_high\na;x;0,2;0,8;;\nb;x;0,5;0,1;;\nc;x;;;10;1.000\n"
    priors = read_priors(write(text))
    assert (priors["a"], priors["c"]) == ({"r": (0.2, 0.8)}, {"K": (10, 1000)})
    assert "line 3" in str(priors["b"])
    assert read_priors(write("stock,r_low,r_high\ncod 7,0.1,0.2")) == {"cod 7": {"r": (0.1, 0.2)}}


@pytest.mark.parametrize("text", ["stock,r_low\na,1\n", "name,r_low,r_high\na,1,2\n"])
def test_a_table_of_priors_needs_stocks_and_both_ends(write, text):
    with pytest.raises(InputError, match="r_high"):
        read_priors(write(text))


SERIES = """"Trawl"
CC
2000  -1.0  10
2001  2.0d0 20
"Nets"
"CE"
2000  4  2
2001  0  0
"Autumn survey"
I2
2000  7
2001  8
"""
VERSION_5 = 'FIT ## Run type\n"Made up"\nLOGISTIC YLD SSE\n3 ## Series\n2 2 2 ## Years\n' + SERIES
VERSION_7 = 'ASPIC-V7\n# Title\n"Made up"\nFIT 2\nLOGISTIC YLD MLE\n2 3\nDATA\n' + SERIES


@pytest.mark.parametrize("text", [VERSION_5, VERSION_7])
def test_aspic_series_are_read_by_their_codes(write, text):
    stock = read(write(text, "run.inp"))
    assert_array_equal(stock.catch, [12, 20])
    expected = [[np.nan, 2, np.nan], [0.5, np.nan, np.nan], [np.nan, 7, 8]]
    assert_array_equal([*stock.indices.values()], expected)
    assert [*read(write(text), index="nets").indices] == ["Nets"]


def test_aspic_cvs_become_log_scale_errors(write):
    stock = read(write(VERSION_7.replace("  7\n", "  7 0.2\n").replace("  8\n", "  8 0.2\n")))
    assert_allclose(stock.se["Autumn survey"][1:], np.sqrt(np.log(1.04)))


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("2001  8\n", "", "has 1 years"),
        ("2001  0  0", "2003  0  0", "line 13.*out of sequence"),
        ("2000  4  2", "2000  4  x", "line 12.*should be a year"),
        ("2000  4  2", "2000  4,5  2,5", "line 12.*decimal points"),
    ],
)
def test_damaged_aspic_input_is_refused(write, old, new, cause):
    with pytest.raises(InputError, match=cause):
        read(write(VERSION_5.replace(old, new)))
