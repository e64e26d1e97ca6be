"""What a cell holds: a gap, a number under either decimal mark, or a time."""

import math
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable
from functools import lru_cache

from sspm_lib.app.reading import names
from sspm_lib.app.reading.grid import Cell, as_text

_MISSING = {"", "-", "--", "---", "–", "—", "−", ".", "..", "...", "…", "?", "<na>", "null", "none"}
_MISSING |= {"na", "n/a", "n.a.", "#n/a", "nan", "nd", "n/d", "n.d.", "#n/d", "s/d", "s/i", ":"}


def _numeral(mark: str, thousands: str) -> re.Pattern[str]:
    whole = rf"(?:[1-9]\d{{0,2}}(?P<gap>[{thousands} '’])\d{{3}}(?:(?P=gap)\d{{3}})*|\d+)"
    return re.compile(rf"[+-]?(?:{whole}(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][+-]?\d+)?\**")


_NUMERALS = {"point": _numeral(".", ","), "comma": _numeral(",", ".")}
_TO_PYTHON = {"point": str.maketrans("", "", ", '’*"), "comma": str.maketrans(",", ".", ". '’*")}
_TWO_WAYS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}\**")
_YEAR = r"(?P<year>1[5-9]\d\d|2[01]\d\d)"
_FORMS = (
    rf"{_YEAR}(?:[.,]\d*|\s?\*+| ?\(\D{{1,20}}\))?",
    rf"{_YEAR} ?[-/–_ ]?(?P<unit>[QTM])(?P<part>\d\d?)",
    rf"{_YEAR} ?[-/–_] ?(?P<part>\d\d?|\d{{4}})\**",
    rf"(?P<unit>[QT]?)(?P<part>\d\d?)[-/_ ]{_YEAR}",
    rf"{_YEAR}[-/.](?P<month>\d\d?)[-/.](?P<day>\d\d?)(?:[ T][\d:.+Z]+)?",
    rf"(?P<day>\d\d?)[-/.](?P<month>\d\d?)[-/.]{_YEAR}",
)
_MONTHS = "jan|ene feb|fev mar apr|a[bv]r ma[yi] jun|juin jul|juil aug|ago|aou se[pt] o[cu]t nov d"


def _plain(text: str) -> str:
    """The text with ordinary digits, spaces and minus signs. A raised digit is a footnote."""
    if text.isascii() or any(c.isdigit() and not c.isdecimal() for c in text):
        return text
    return unicodedata.normalize("NFKC", text).replace("−", "-")


def is_missing(cell: Cell) -> bool:
    return isinstance(cell, str) and cell.lower() in _MISSING


def is_number(cell: Cell) -> bool:
    """Whether the cell is a number under either decimal mark."""
    if not isinstance(cell, str) or cell.isdecimal():
        return True
    return any(numeral.fullmatch(_plain(cell)) for numeral in _NUMERALS.values())


def to_number(cell: Cell, mark: str) -> float | None:
    """The cell's finite value, NaN if it is marked as missing, and None if it is neither."""
    if isinstance(cell, str):
        if mark == "point" and cell.replace(".", "", 1).isdecimal():
            cell = float(cell)
        elif _NUMERALS[mark].fullmatch(text := _plain(cell)):
            cell = float(text.translate(_TO_PYTHON[mark]))
        else:
            return math.nan if is_missing(cell) else None
    return cell if math.isfinite(cell) else None


class MarkClues:
    """What a column's cells say about the decimal mark."""

    def __init__(self, cells: Iterable[Cell]) -> None:
        self.marks: dict[str, int] = Counter()  # How many cells are numbers under one mark alone.
        self.ambiguous: list[str] = []  # The cells, like 1,234, whose value depends on the mark.
        self.whole: list[float] = []  # The cells that are written with digits alone.
        for text in (_plain(cell) for cell in dict.fromkeys(cells) if isinstance(cell, str)):
            if text.isdecimal():
                self.whole.append(float(text))
            elif _TWO_WAYS.fullmatch(text):
                self.ambiguous.append(text)
            elif len(fits := [m for m, form in _NUMERALS.items() if form.fullmatch(text)]) == 1:
                self.marks[fits[0]] += 1

    def mark(self, file: list["MarkClues"], separator: str) -> str | None:
        """The column's mark by its own cells, or else by the file's; None if that is open."""
        marks = set(self.marks) or {mark for column in file for mark in column.marks}
        if not self.ambiguous or len(marks) == 1:
            # One slip must not condemn a whole batch: only the cells in the minority are refused.
            return max(sorted(marks)[::-1], key=lambda mark: self.marks[mark], default="point")
        if marks or any("," in cell for cell in self.ambiguous):
            return None
        # 987 beside 1.234 suggests thousands, and so do the semicolons of a European export.
        small = any(0 < size < 1000 for size in self.whole)
        ungrouped = any(n >= 1000 and not 1500 <= n < 2200 for it in file for n in it.whole)
        plain = separator == "," or (not small and (separator != ";" or ungrouped))
        return "point" if plain else None


@lru_cache(maxsize=8192)
def _fields(cell: Cell) -> dict[str, str]:
    matches = (re.fullmatch(form, as_text(cell), re.IGNORECASE) for form in _FORMS)
    return next((match.groupdict() for match in matches if match), {})


def calendar_year(cell: Cell) -> int | None:
    """The year, if the cell could be a time whatever its column is called."""
    return int(_fields(cell)["year"]) if _fields(cell) else None


def is_value(cell: Cell) -> bool:
    """Whether the cell is a number or a time, and so is not a word."""
    return is_number(cell) or bool(_fields(cell))


def times_of(cells: Iterable[Cell], mark: str) -> dict[Cell, float]:
    """Each cell that is a time. The whole column says if 2001-02 is a season or a month."""
    numbers = {cell: to_number(cell, mark) for cell in set(cells)}
    times = {cell: t for cell, t in numbers.items() if t is not None and 0 <= t < 10_000}
    found = {c: _fields(re.sub(r"^(\d{4})(\d\d)$", r"\1-\2", as_text(c))) for c in numbers}
    found = {cell: fields for cell, fields in found.items() if fields and cell not in times}
    # Of the two small numbers in a date, the month is at most 12, and else is the one that varies.
    sides = {k: {int(it[k]) for it in found.values() if k in it} for k in ("month", "day")}
    month, day = sorted(sides, key=lambda k: (max(sides[k], default=0) > 12, -len(sides[k])))
    parts = {cell: it["part"] for cell, it in found.items() if "part" in it}
    seasons = [c for c, n in parts.items() if n[1:] and f"{int(found[c]['year']) + 1}".endswith(n)]
    unit = "".join(it.get("unit", "") for it in found.values())
    offsets = _offsets({cell: int(part) for cell, part in parts.items()}, unit)
    offsets = dict.fromkeys(seasons, 0.0) if len(seasons) > len(parts) / 2 else offsets
    for cell, it in found.items():
        if "day" in it:
            offsets[cell] = min(max((int(it[month]) - 1) / 12 + (int(it[day]) - 1) / 372, 0), 0.999)
        if cell in offsets or cell not in parts:
            times[cell] = int(it["year"]) + offsets.get(cell, 0)
    return times


def _offsets(numbers: dict[Cell, int], unit: str) -> dict[Cell, float]:
    """Where each period starts. Their unit's first letter, or else their numbers, say how many."""
    count = next((count for count in (1, 2, 4) if max(numbers.values(), default=0) <= count), 12)
    count = {"q": 4, "t": 4, "m": 12}.get(unit[:1].lower(), count)
    return {cell: (n - 1) / count for cell, n in numbers.items() if 1 <= n <= count}


def periods_of(cells: Iterable[Cell], name: str) -> dict[Cell, float]:
    """Each cell of a column of months or quarters, as a time within the year."""
    numbers = {}
    for cell in set(cells):
        text = names.folded(as_text(cell))
        found = [n for n, start in enumerate(_MONTHS.split(), 1) if re.match(start, text)]
        numbers[cell] = int(next(iter(re.findall(r"^[a-z ]*(\d\d?)$", text) or found), 0))
    return _offsets(numbers, name if names.only(name, "period") else "")
