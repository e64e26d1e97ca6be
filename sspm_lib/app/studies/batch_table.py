"""A batch's results as one table, with a row for each stock."""

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING

from sspm_lib.app.storage import formats
from sspm_lib.app.storage.folder import Folder
from sspm_lib.app.storage.journal import Row
from sspm_lib.data import Stock
from sspm_lib.data.suspect import data_cautions
from sspm_lib.errors import InputError
from sspm_lib.statespace import Fit
from sspm_lib.statespace.result import ESTIMATES

if TYPE_CHECKING:
    import pandas as pd

FILE_NAME = "summary.csv"
_FIRST_COLUMNS = ("stock", "ok", "r_hat", "ess", "divergences", *ESTIMATES, "error")
_REMARKS = ("cautions", "notes")
_UNFINISHED = "The batch was interrupted before this stock. Run it again to carry on."


def row_of_fit(fit: Fit) -> Row:
    """A fit's verdict, estimates and remarks, by column."""
    summary = fit.to_dict()
    return {
        **summary["diagnostics"],
        **formats.flattened(summary),
        **formats.full_columns(summary),
        "floor_share": fit.floor_share,
        "attempts": len(fit.attempts),
        "timed_out": fit.timed_out,
        # The reader's remarks stay out, since a row is reused wherever the numbers are the same.
        **{kind: [r for r in summary[kind] if r not in fit.stock.notes] for kind in _REMARKS},
    }


def row_of_error(error: BaseException) -> Row:
    """The row of a stock that could not be fitted. An unexpected error is named by its class."""
    kind = "" if isinstance(error, InputError) else f"{type(error).__name__}: "
    return {"error": f"{kind}{error}"}


def summary_table(
    stocks: Mapping[str, Stock | InputError], rows: Mapping[str, Row], folder: Folder | None
) -> "pd.DataFrame":
    """The table of a batch, indexed by stock. It is also written to the `folder`, if there is one.

    A stock that is missing from `rows` is marked as interrupted.
    """
    import pandas as pd  # Workers do without it.

    table = [_completed(name, stock, rows.get(name)) for name, stock in stocks.items()]
    fitted = [rows[name] for name in stocks if name in rows and "error" not in rows[name]]
    columns = _columns(fitted)
    frame = pd.DataFrame(table, columns=columns)
    if folder:
        folder.write({FILE_NAME: formats.to_csv(table, columns)})
    return frame.set_index("stock")


def holds_a_whole_batch(folder: Folder) -> bool:
    """Whether the folder has the table of a batch that was not interrupted."""
    file = folder.path / FILE_NAME
    return file.exists() and _UNFINISHED.encode() not in file.read_bytes()


def _completed(name: str, stock: Stock | InputError, result: Row | None) -> Row:
    """A stock's result, with what is known from its data, and its remarks joined into texts."""
    row: Row = dict.fromkeys(_FIRST_COLUMNS)
    row |= {"stock": name, "ok": False, "error": "", "cautions": "", "notes": ""}
    row |= {"error": _UNFINISHED} if result is None else result
    if isinstance(stock, Stock):
        cautions = [*data_cautions(stock), *row["cautions"]]
        notes = [*cautions, *stock.notes, *row["notes"]]
        row |= {"last_year": int(stock.years[-1]), "indices": len(stock.indices)}
        row |= {"cautions": _joined(cautions), "notes": _joined(notes)}
    return row


def _columns(fitted: list[Row]) -> list[str]:
    """The columns in order. Estimates that only some stocks have follow those that all have."""
    every = dict.fromkeys(key for row in fitted for key in row if key not in _REMARKS)
    partial = sorted(key for key in every if not all(key in row for row in fitted))
    shared = [key for key in every if key not in partial]
    return [*dict.fromkeys([*_FIRST_COLUMNS, *shared, *partial, "last_year", "indices", *_REMARKS])]


def _joined(remarks: Iterable[str]) -> str:
    return " ".join(dict.fromkeys(remarks))
