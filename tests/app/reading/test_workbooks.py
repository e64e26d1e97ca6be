import datetime
import zipfile

import openpyxl
import pytest
from numpy.testing import assert_array_equal

from sspm_lib import InputError, read

DATA = [["year", "catch", "cpue"], [2000, 1.234, 5], [2001, "987", 6]]


@pytest.fixture
def save(tmp_path):
    def save(far_cell=None, **sheets):
        book = openpyxl.Workbook()
        book.remove(book.active)
        for name, rows in sheets.items():
            sheet = book.create_sheet(name)
            for row in rows:
                sheet.append(row)
        if far_cell:
            sheet[far_cell] = 1
        book.save(tmp_path / "book.xlsx")
        return tmp_path / "book.xlsx"

    return save


def test_the_one_usable_sheet_is_read_and_the_others_are_named(save):
    offset = [["Cod"], [], *([None, *row] for row in DATA)]
    stock = read(save(about=[["Read me"]], data=offset, far_cell="XFD1048576"))
    assert_array_equal(stock.catch, [1.234, 987])
    assert "Sheets not read: 'about'." in stock.notes


def test_several_usable_sheets_are_listed_until_one_is_chosen(save):
    path = save(north=DATA, south=[*DATA, [2002, 3, 3]])
    with pytest.raises(InputError, match=r"'north', 'south'.*--sheet"):
        read(path)
    assert read(path, sheet="South").years[-1] == 2002


def test_catch_and_index_may_be_on_separate_sheets(save):
    path = save(c=[row[:2] for row in DATA], i=[row[::2] for row in DATA])
    assert read(path).observations == read(path, sheet="c,i").observations == {"cpue": 2}


def test_dates_give_years(save):
    rows = [[datetime.date(year, 7, 1), 1, 1] for year in (2000, 2001)]
    assert_array_equal(read(save(data=[DATA[0], *rows])).years, [2000, 2001])


@pytest.mark.parametrize(
    ("cell", "cause"),
    [("=B2*2", "no saved value"), (datetime.date(2024, 5, 1), "2024-05-01"), ("#REF!", "#REF!")],
)
def test_a_cell_that_only_looks_like_a_number_is_refused(save, cell, cause):
    with pytest.raises(InputError, match=f"sheet 'data', row 4, column 'catch'.*{cause}"):
        read(save(data=[*DATA, [2002, cell, 1]]))


def test_a_workbook_that_unpacks_past_the_limit_is_refused(save):
    path = save(data=DATA)
    with (
        zipfile.ZipFile(path, "a", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
        archive.open("padding", "w") as part,
    ):
        for _ in range(201):
            part.write(bytes(10**6))
    with pytest.raises(InputError, match="over 200 MB"):
        read(path)


@pytest.mark.parametrize("padding", [b"<x/>", b'<c r="A1"/>', b"<row><x/></row>"])
def test_a_small_workbook_that_is_padded_with_xml_is_refused(save, tmp_path, padding):
    with (
        zipfile.ZipFile(save(data=DATA)) as sound,
        zipfile.ZipFile(tmp_path / "padded.xlsx", "w", zipfile.ZIP_DEFLATED) as padded,
    ):
        for name in sound.namelist():
            start = b"<sheetData>"
            padded.writestr(name, sound.read(name).replace(start, start + padding * 10**6))
    with pytest.raises(InputError, match="holds no data"):
        read(tmp_path / "padded.xlsx")


def test_a_workbook_cut_short_is_refused(save):
    path = save(data=DATA)
    path.write_bytes(path.read_bytes()[:2000])
    with pytest.raises(InputError, match="damaged"):
        read(path)
