import pytest

from sspm_lib import InputError, load, read
from sspm_lib.data import read_stocks


@pytest.mark.parametrize(
    "text",
    [
        "year,catch\n2001,3\n2002,5\n2003,4",
        "Yr,Total\n2001,3\n2002,5\n2003,4",
        "Yr,LL,PS\n2001,1,2\n2002,1,4\n2003,3,1",
        "yr,ct,bt\n2001,3,NA\n2002,5,NA\n2003,4,NA",
        "yr,ct,bt\n2001,3,0\n2002,5,0\n2003,4,0",
    ],
)
def test_a_file_without_an_index_is_read_only_on_request(text, write):
    stock = read(path := write(text), catch_only=True)
    assert [*stock.catch] == [3, 5, 4] and not stock.indices and not stock.cautions
    with pytest.raises(InputError, match="--catch-only"):
        read(path)


def test_catch_alone_never_takes_an_index_for_catch(write):
    stock = read(write("year,catch,cpue,ibts\n2001,3,-1.5,7\n2002,5,-2.5,9"), catch_only=True)
    assert [*stock.catch] == [3, 5] and "'ibts' was left out" in stock.cautions[0]
    with pytest.raises(InputError, match="--catch tonnes"):
        read(write("year,tonnes,ibts\n2001,3,7\n2002,5,9"), catch_only=True)


def test_a_stock_that_the_index_table_lacks_can_be_read_from_its_catch(tmp_path):
    rows = [f"{name},{year},{year - 2000}" for name in "ABC" for year in (2001, 2002, 2003)]
    (catch := tmp_path / "catch.csv").write_text("\n".join(["stock,year,catch", *rows]))
    (index := tmp_path / "index.csv").write_text("\n".join(["stock,year,cpue", *rows[:5]]))
    assert not any(one.indices for one in read_stocks(catch, index, catch_only=True).values())
    stocks = read_stocks(catch, index, fewest_values=3)
    assert [bool(stock.indices) for stock in stocks.values()] == [True, False, False]
    assert all("catch alone" in stocks[name].cautions[-1] for name in "BC")


def test_a_bundled_stock_and_its_file_are_cut_to_the_same_years():
    whole = load("hake").to_frame()
    for source in ("hake", whole):
        assert read(source, start_year=1970, end_year=1980).to_frame().equals(whole.loc[1970:1980])
