"""ASPIC input, versions 5 and 7: settings, and then each series under its title and its code.

CC is CPUE and catch, and CE is effort and catch. I and B are indices and biomasses, taken at the
start of the year (0), over it (1), or at its end (2), which is the start of the next.
"""

import math
import re
from dataclasses import replace
from itertools import islice, pairwise

from sspm_lib.app.reading.cells import to_number
from sspm_lib.app.reading.delimited import lines_of
from sspm_lib.app.reading.grid import quoted
from sspm_lib.app.reading.options import Options, chosen
from sspm_lib.app.reading.series import build_stock, yearly
from sspm_lib.data.stock import MAX_INDICES, MAX_YEARS, Stock
from sspm_lib.errors import InputError

MAX_LINES = 2 * MAX_YEARS * MAX_INDICES
_START = re.compile(rb"(?:\s*#.*\n){0,50}\s*[\"']?(?:ASPIC-V\d|FIT|BOT|IRF)\b", re.IGNORECASE)
_MODEL = re.compile(rb"\b(YLD|EFT|YIELD|EFFORT)\b.*\b(SSE|LAV|MLE|MAP)\b", re.IGNORECASE)
_CODE = re.compile(r"[\"']?(C[CE]|[IB][012])[\"']?(?:[ \t]+[^\d\s].*)?", re.IGNORECASE)
_ROW = re.compile(r"\d\S*[\s,]+[-+.\d]")


def is_aspic(content: bytes) -> bool:
    return bool(_START.match(content[:20_000]) and _MODEL.search(content[:20_000]))


def read_aspic(content: bytes, name: str, options: Options) -> Stock:
    if options.beyond("decimal", "gaps"):
        raise InputError("ASPIC input has fixed columns. Give only --index.")
    texts = islice(lines_of(content), MAX_LINES)
    raw = [re.sub(r"^([^\"'#]*)#.*", r"\1", t).strip() for t in texts]
    lines = [(number, text) for number, text in enumerate(raw, 1) if text]
    pairs = enumerate(pairwise(text for _, text in lines))
    starts = [at for at, (text, row) in pairs if at and _CODE.fullmatch(text) and _ROW.match(row)]
    if len(raw) == MAX_LINES or not 0 < len(starts) <= MAX_INDICES:
        raise InputError(f"ASPIC input needs 1 to {MAX_INDICES} series, under titles and codes.")
    settings = {word for _, text in lines[: starts[0] - 1] for word in re.split(r"[\s,]+", text)}
    catches, indices, roles = [], dict[str, tuple](), []
    for at, end in pairwise([*starts, len(lines) + 1]):
        code, body = lines[at][1].strip("\"'")[:2].upper(), lines[at + 1 : end - 1]
        title = re.sub(r"^([\"'])(.*?)\1.*", r"\2", lines[at - 1][1]).strip()
        title = title if title and title not in indices else f"{title} {len(indices) + 1}".strip()
        while body and not _ROW.match(body[-1][1]):
            body.pop()
        rows = _rows(body, width := 2 if code[0] == "C" else 1)
        if str(len(rows)) not in settings:
            raise InputError(f"{quoted(title)} has {len(rows)} years. Make the settings agree.")
        index = {year + (code[1] == "2"): row[0] for year, row in rows.items()}
        cvs = {year + (code[1] == "2"): max([*row[width:], 0]) for year, row in rows.items()}
        if code == "CE":
            index = {year: row[1] / row[0] if row[0] > 0 else 0 for year, row in rows.items()}
        if width == 2:
            catches.append(yearly("catch", title, {year: row[1] for year, row in rows.items()}))
        indices[title] = yearly("index", title, index), yearly("error", f"{title} CV", cvs)
        roles.append((name, title, "catch and index" if width == 2 else "index", f"code {code}"))
    if not catches:
        raise InputError("no series has catch. Add one with the code CC or CE.")
    used = [indices[title] for title in chosen(options.index, [*indices], "--index", "series")]
    notes = ["This is ASPIC input. Its settings and weights are not used."]
    stock = build_stock(name, catches, [] if options.catch_only else used, notes, options)
    return replace(stock, roles=(*roles,))


def _rows(body: list[tuple[int, str]], width: int) -> dict[int, list[float]]:
    rows: dict[int, list[float]] = {}
    for number, text in body:
        # Fortran may write an exponent with D.
        words = re.split(r",\s*|\s+", text.rstrip(",").lower().replace("d", "e"))
        fields = [to_number(word, "point") for word in words]
        year, *values = [field for field in fields if field is not None] or [math.nan]
        if None in fields[: width + 1] or not width <= len(values) <= width + 1:
            raise InputError(f"line {number} should be a year and numbers with decimal points.")
        if not year.is_integer() or (rows and year != next(reversed(rows)) + 1):
            raise InputError(f"line {number} is out of sequence. List every year once, in order.")
        rows[int(year)] = values
    return rows
