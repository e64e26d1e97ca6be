"""Tables as CSV and records as JSON, with users' text kept as text."""

import csv
import io
import json
import math
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from sspm_lib.statespace import Fit, Retrospective

# Where a spreadsheet would start a formula. Some split cells at a semicolon or a tab.
_FORMULA = re.compile(r"(^|[;\t\r\n])(?=[\s\"]*[=+\-@])")
_MAX_RECORD_BYTES = 1_000_000  # A batch's row for a stock with 50 indices has a few per cent of it.


def to_csv(rows: Sequence[Mapping[str, Any]], columns: Sequence[str]) -> bytes:
    """Rows as UTF-8 CSV. A missing number is blank, and an apostrophe disarms a formula."""

    def cell(value: object) -> object:
        if isinstance(value, str):
            return _FORMULA.sub(r"\1'", value)
        return None if isinstance(value, float) and math.isnan(value) else value

    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(map(cell, columns))
    for row in rows:
        writer.writerow([cell(row.get(name)) for name in columns])
    # Without a byte order mark, Excel reads anything beyond ASCII in the local code page.
    content = text.getvalue()
    return content.encode("ascii" if content.isascii() else "utf-8-sig", "backslashreplace")


def to_json(record: Mapping[str, Any]) -> bytes:
    """A record as indented JSON. Its numbers must be finite: see `finite`."""
    return (json.dumps(record, indent=2, allow_nan=False) + "\n").encode()


def read_record(file: Path) -> dict[str, Any]:
    """One of our hidden JSON records. It is empty if the file is missing or damaged."""
    try:
        with file.open("rb") as opened:
            content = opened.read(_MAX_RECORD_BYTES + 1)
        record = json.loads(content) if len(content) <= _MAX_RECORD_BYTES else None
    except (OSError, ValueError, RecursionError):
        return {}
    return record if isinstance(record, dict) else {}


def finite(value: float) -> float | None:
    """A number that JSON can hold, or None."""
    return float(value) if math.isfinite(value) else None


def fit_summary(fit: "Fit", retro: "Retrospective | None") -> dict[str, Any]:
    """What `sspm fit --json` prints."""
    if retro is None:
        return fit.to_dict()
    scores = {
        "peels": len(retro.fits),
        "ok": all(peel.diagnostics.ok for peel in retro.fits),
        "rho": {name: finite(rho) for name, rho in retro.rho.items()},
        "mase": {index: finite(score) for index, score in retro.mase.items()},
        "mase_p_value": {index: finite(p) for index, p in retro.mase_p_value.items()},
        "warnings": retro.warnings,
    }
    summary = fit.to_dict()
    remarks = {kind: summary[kind] + retro.warnings for kind in ("cautions", "notes")}
    return summary | remarks | {"retrospective": scores}


def flattened(summary: Mapping[str, Any]) -> dict[str, Any]:
    """A fit's JSON as one row: each median, then NAME_lower and NAME_upper, then the status."""
    final = {f"final_{name}": one for name, one in summary.get("final", {}).items()}
    estimates = summary["estimates"] | final
    medians = {name: estimate["median"] for name, estimate in estimates.items()}
    ends = {
        f"{name}_{end}": estimate[end]
        for name, estimate in estimates.items()
        for end in ("lower", "upper")
    }
    status = {f"p_{event}": probability for event, probability in summary["status"].items()}
    return medians | ends | status


def full_columns(summary: Mapping[str, Any]) -> dict[str, Any]:
    """A fit's `full_assessment` as part of a row: blank where it has none, and then the reason."""
    row = {}
    for name in ("b_over_bmsy", "f_over_fmsy"):
        estimate = summary.get("full_assessment", {}).get(name, {})
        row[f"full_{name}"] = estimate.get("median")
        row[f"full_{name}_lower"] = estimate.get("lower")
        row[f"full_{name}_upper"] = estimate.get("upper")
    row["no_full_assessment"] = summary.get("no_full_assessment", "")
    return row
