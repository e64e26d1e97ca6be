"""The sheets of an xlsx workbook.

The XML is streamed here because openpyxl may parse a whole sheet before it yields a row, and
shows a formula that has no saved value as an empty cell.
"""

import io
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from xml.etree.ElementTree import Element, ParseError, iterparse
from zipfile import BadZipFile, ZipFile

from openpyxl.styles.numbers import BUILTIN_FORMATS, is_date_format
from openpyxl.utils.cell import column_index_from_string
from openpyxl.utils.datetime import MAC_EPOCH, WINDOWS_EPOCH, from_excel

from sspm_lib.app.reading.grid import Cell, Grid, Row, tidied
from sspm_lib.errors import InputError

MAX_UNPACKED_BYTES = 200_000_000
# Real cells take a few bytes each, however well they are packed; mere padding takes far less.
FREE_ELEMENTS, ELEMENTS_PER_BYTE = 400_000, 4
_DAMAGE = (BadZipFile, zlib.error, ParseError, EOFError, LookupError, ValueError, OverflowError)


class Workbook:
    """A workbook, whose `sheets` are grids by name."""

    def __init__(self, content: bytes, label: str) -> None:
        self.spare = FREE_ELEMENTS + ELEMENTS_PER_BYTE * len(content)
        self.label, self.sheets, self.epoch = label, dict[str, Grid](), WINDOWS_EPOCH
        with self._refusing():
            self.archive = ZipFile(io.BytesIO(content))
            if sum(part.file_size for part in self.archive.infolist()) > MAX_UNPACKED_BYTES:
                raise InputError(f"unpacks to over {MAX_UNPACKED_BYTES // 10**6} MB, the limit")
            self._open()

    @contextmanager
    def _refusing(self) -> Iterator[None]:
        try:
            yield
        except (*_DAMAGE, RuntimeError) as error:
            problem = error if isinstance(error, InputError) else "is damaged, or is not xlsx"
            raise InputError(f"{self.label} {problem}. Save the one table as CSV.") from None

    def _open(self) -> None:
        parts: dict[str, dict[str, str]] = {"worksheet": {}, "sharedStrings": {}, "styles": {}}
        for link in self._elements("_rels/workbook.xml.rels", "Relationship"):
            kind = link.attrib["Type"].rpartition("/")[2]
            parts.get(kind, {})[link.attrib["Id"]] = link.attrib["Target"]
        for element in self._elements("workbook.xml", "sheet", "workbookPr"):
            facts = {key.rpartition("}")[2]: value for key, value in element.attrib.items()}
            self.epoch = MAC_EPOCH if facts.get("date1904") in ("1", "true") else self.epoch
            if part := parts["worksheet"].get(facts.get("id", "")):
                name, rows = facts["name"], partial(self._rows, part)
                self.sheets[name] = Grid(name, f"{self.label}, sheet {name!r}", rows)
        shared = parts["sharedStrings"].values()
        self.strings = [_text(item) for part in shared for item in self._elements(part, "si")]
        formats, self.dates = dict(BUILTIN_FORMATS), set[str]()
        for part in parts["styles"].values():
            for group in self._elements(part, "numFmts", "cellXfs"):
                for style, item in enumerate(group):
                    number = int(item.get("numFmtId", 0))
                    if "formatCode" in item.attrib:
                        formats[number] = item.attrib["formatCode"]
                    elif is_date_format(formats.get(number)):
                        self.dates.add(str(style))

    def _elements(self, part: str, *tags: str) -> Iterator[Element]:
        file = self.archive.open(part[1:] if part.startswith("/") else f"xl/{part}")
        for event, element in iterparse(file, ("start", "end")):
            self.spare -= event == "start"
            if self.spare < 0:
                raise InputError("is full of XML that holds no data")
            if event == "end" and element.tag.rpartition("}")[2] in tags:
                yield element
                element.clear()

    def _rows(self, part: str) -> Iterator[Row]:
        cells, number, column = list[Cell](), 0, 0
        with self._refusing():
            for element in self._elements(part, "c", "row"):
                if element.tag.endswith("c"):
                    letters = element.get("r", "").rstrip("0123456789")
                    column = column_index_from_string(letters) if letters else column + 1
                    if len(element) and (cell := self._cell(element)) != "":
                        cells += [""] * (column - len(cells))
                        cells[column - 1] = cell
                else:
                    number = int(element.get("r", number + 1))
                    yield from tidied([(number, cells)])
                    cells, column = [], 0

    def _cell(self, element: Element) -> Cell:
        kind, value = element.get("t", "n"), element.findtext("{*}v")
        if kind == "inlineStr":
            return "".join(map(_text, element.findall("{*}is")))
        if not value:
            unsaved = kind != "str" and element.find("{*}f") is not None
            return "a formula with no saved value" if unsaved else ""
        if kind == "s":
            return self.strings[int(value)]
        if kind != "n":
            return str(value == "1").upper() if kind == "b" else value
        is_date = element.get("s") in self.dates
        return str(from_excel(float(value), self.epoch)) if is_date else float(value)


def _text(element: Element) -> str:
    return "".join(run.text or "" for run in element.findall("{*}t") + element.findall("{*}r/{*}t"))
