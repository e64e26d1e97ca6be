"""Text files: their encoding, and what parts their cells."""

import csv
import io
import json
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import islice

from sspm_lib.app.reading.cells import calendar_year, is_value
from sspm_lib.app.reading.grid import SPACES, WIDE_SPACES, Grid, Row, tidied
from sspm_lib.errors import InputError

MAX_LINES = 5_000_000
MAX_LINE_BYTES = 100_000
SAMPLE_LINES = 300
SAMPLE_BYTES = 100_000

# In order of preference, where two explain a file equally well.
_SEPARATORS = ["\t", ";", "|", ",", SPACES, WIDE_SPACES]
_WORDS = {
    SPACES: re.compile(r'"([^"]*)"|([^ \t\r\n]+)'),
    WIDE_SPACES: re.compile(r'"([^"]*)"|([^ \t\r\n]+(?: [^ \t\r\n]+)*)'),
}
# SPiCT's comment at the end of a line. Excel's #### is a number that did not fit.
_REMARK = re.compile(rb'^([^"#\n]*[^"#\s])[ \t]*##(?!#).*', re.MULTILINE)


def to_utf8(content: bytes, label: str) -> tuple[bytes, tuple[str, ...]]:
    """The file's text in UTF-8 with plain line ends, and a note if its encoding was assumed."""
    notes: tuple[str, ...] = ()
    encoding = json.detect_encoding(content).removesuffix("-sig")
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError:
        if encoding != "utf-8":
            raise InputError(f"{label} is damaged {encoding} text. Save it again as CSV.") from None
        text = content.removeprefix("\ufeff".encode()).decode("cp1252", errors="replace")
        notes = (f"{label} is not UTF-8, so its names were read as Windows-1252.",)
    # Old editors end a file with Ctrl-Z.
    content = text.lstrip("\ufeff").rstrip("\x1a\0").encode()
    del text
    if not content.strip():
        raise InputError(f"{label} is empty. Save the table again.")
    if b"\0" in content or content.startswith(b"%PDF"):
        raise InputError(f"{label} is not a text file or an xlsx workbook. Save it as CSV or xlsx.")
    content = content.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    if content.count(b"\n") > MAX_LINES:
        raise InputError(f"{label} has over {MAX_LINES:,} lines. Split it, or remove empty ones.")
    starts = range(0, len(content) - MAX_LINE_BYTES, MAX_LINE_BYTES)
    if any(content.find(b"\n", start, start + MAX_LINE_BYTES) < 0 for start in starts):
        raise InputError(f"{label} has a line of over {MAX_LINE_BYTES:,} characters. Break it up.")
    return content, notes


def lines_of(content: bytes) -> Iterator[str]:
    return io.TextIOWrapper(io.BytesIO(content), encoding="utf-8")


def text_grid(content: bytes, name: str, label: str, notes: tuple[str, ...]) -> Grid:
    """Split UTF-8 text by the separator that it declares, or else the one that fits it best."""
    if b"##" in content:
        content = _REMARK.sub(rb"\1", content)
    if declared := re.match(rb'"?sep=([\t;|,: ])"?[\t;,]*\n', content, re.IGNORECASE):
        separator = declared[1].decode()
        content = content[declared.end() - 1 :]
    else:
        start = content[: content.find(b"\n", SAMPLE_BYTES) + 1] or content
        sample = list(islice(filter(str.strip, lines_of(start)), SAMPLE_LINES))
        separator = max(_SEPARATORS, key=lambda separator: _fit(sample, separator))
    notes = (f"Read {label} with {separator!r} between its cells.", *notes)
    return Grid(name, label, lambda: tidied(_split(lines_of(content), separator)), separator, notes)


def _fit(lines: list[str], separator: str) -> tuple[int, int]:
    """How many rows of one width hold a number or a year; and, for a tie, how many are split."""
    try:
        rows = [cells for _, cells in _split(lines, separator, check=False) if len(cells) > 1]
    except InputError:
        return 0, 0
    scores, wordy = Counter[int](), set()
    for row in rows:
        cells = [str(cell).strip() for cell in row[:30]]
        if any(map(is_value, cells)):
            scores[len(row)] += 1 + any(map(calendar_year, cells))
        else:
            wordy.add(len(row))
    # A header of the same width counts for more than a title that happens to hold a year.
    best = max((score + 2 * (width in wordy) for width, score in scores.items()), default=0)
    return best, 0 if best else len(rows)


def _split(lines: Iterable[str], separator: str, check: bool = True) -> Iterator[Row]:
    if separator in _WORDS:
        for number, line in enumerate(lines, 1):
            if words := _WORDS[separator].findall(line.partition(" # ")[0]):
                yield number, [inside or bare for inside, bare in words]
        return
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=separator != " ")
    number = 1
    try:
        for cells in reader:
            if check and reader.line_num > number and _swallows_rows(cells, separator):
                raise csv.Error
            if any(cells):
                yield number, [*cells]
            number = reader.line_num + 1
    except csv.Error:
        raise InputError(f"line {number} has a quotation mark that is never closed.") from None


def _swallows_rows(cells: list[str], separator: str) -> bool:
    """Whether a cell of several lines holds what should have been rows of the table."""
    later = (line.split(separator) for cell in cells for line in cell.split("\n")[1:])
    return any(len(parts) > 1 and any(map(calendar_year, parts)) for parts in later)
