"""Open a path or a pandas frame."""

import os
from numbers import Real
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

from sspm_lib.app.reading.delimited import text_grid, to_utf8
from sspm_lib.app.reading.grid import Cell, Grid, tidied
from sspm_lib.data.examples import BUNDLED_UNITS
from sspm_lib.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

Source: TypeAlias = "str | os.PathLike[str] | pd.DataFrame"

MAX_BYTES = 50_000_000


class Opened(NamedTuple):
    name: str  # What to call a stock that the contents do not name.
    label: str  # How messages name the source.
    sheets: dict[str, Grid]  # Anything but a workbook has one sheet, with no name.
    text: bytes = b""  # A text file in UTF-8.


def opened(source: Source) -> Opened:
    if not isinstance(source, str | os.PathLike):
        return Opened("stock", "The data frame", {"": _frame_grid(source)})
    name, label = Path(source).stem, os.fspath(source)
    try:
        with open(os.path.expanduser(label), "rb") as file:
            content = file.read(MAX_BYTES + 1)
    except (OSError, ValueError) as error:
        cure = f"Give a file, or a bundled stock: {', '.join(BUNDLED_UNITS)}."
        raise InputError(f"{label}: {getattr(error, 'strerror', error)}. {cure}") from None
    if len(content) > MAX_BYTES:
        raise InputError(f"{label} is over {MAX_BYTES // 10**6} MB. Keep only the yearly series.")
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{label} is an old or password-protected workbook. Save it as xlsx.")
    if content.startswith(b"PK\x03\x04"):
        from sspm_lib.app.reading.workbook import Workbook

        return Opened(name, label, Workbook(content, label).sheets)
    text, notes = to_utf8(content, label)
    return Opened(name, label, {"": text_grid(text, name, label, notes)}, text)


def _frame_grid(frame: "pd.DataFrame") -> Grid:
    import pandas as pd

    if not isinstance(frame, pd.DataFrame | pd.Series):
        raise InputError(f"A {type(frame).__name__} cannot be read. Give a path or a DataFrame.")
    table = pd.DataFrame(frame)
    # The index becomes the first column, since it often holds the years.
    if not table.index.equals(pd.RangeIndex(len(table))) or table.index.name:
        titles = [name or "" for name in table.index.names]
        repeated = titles[0] in [*table] and titles != [""]
        table = table.reset_index(drop=repeated, names=titles, allow_duplicates=True)
    parts = (name if isinstance(name, tuple) else (name,) for name in table.columns)
    rows: list[list[Cell]] = [[" ".join(map(str, part)) for part in parts]]
    for row in table.astype(object).where(table.notna(), "").to_numpy().tolist():
        rows.append([float(cell) if isinstance(cell, Real) else str(cell) for cell in row])
    return Grid("frame", "The data frame", lambda: tidied(enumerate(rows)))
