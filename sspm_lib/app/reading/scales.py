"""Turn an index that a file gives as logarithms back into abundance."""

import math

from sspm_lib.app.reading import names
from sspm_lib.app.reading.columns import Column
from sspm_lib.app.reading.grid import quoted
from sspm_lib.app.reading.options import Caution, Question, flag
from sspm_lib.app.reading.series import Series
from sspm_lib.errors import check_choice

_BASES = {"linear": 0.0, "log": math.e, "log10": 10.0}
# A logarithm this far from zero is a code, such as -999, and stays a gap.
_LARGEST_LOG = 99


def on_linear_scale(
    series: Series, column: Column, scale: str, indices: list[Column], notes: list[str]
) -> Series:
    """An index in proportion to abundance.

    Args:
        series: The index as the file gives it.
        column: The column that it came from.
        scale: "linear", "log" or "log10"; or "" to go by the column's name.
        indices: All the indices in use, for each of which a question must offer a scale.
        notes: Gains a caution if the name alone decides that these are logarithms.

    Raises:
        Question: If no scale is given or named, and yet the values look like logarithms.
    """
    name = quoted(column.name)
    if not scale and _named_scale(column):
        scale = _named_scale(column)
        cure = "If that is wrong, give --scale linear, log or log10."
        notes.append(Caution(f"{name} is taken as a {scale}, and turned back. {cure}"))
    sign = "" if scale else _sign_of_logarithm(column)
    if sign:
        raise Question(f"{name} {sign}.", _readings(column, indices))
    check_choice("scale", scale or "linear", _BASES)
    base = _BASES[scale or "linear"]
    if not base:
        return series
    logs = [one for one in series.records if abs(one.value) < _LARGEST_LOG]
    return Series(series.name, [one._replace(value=base**one.value) for one in logs])


def _readings(column: Column, indices: list[Column]) -> dict[str, str]:
    """The flags that settle whether a column holds logarithms, each with its meaning."""
    # Each of the other indices keeps the scale that it would have had.
    scales = [_named_scale(c) or ("log" if _sign_of_logarithm(c) else "linear") for c in indices]
    readings = {}
    for choice, meaning in (("log", "it holds logarithms"), ("linear", "it does not")):
        scales[indices.index(column)] = choice
        readings[flag("scale", *scales)] = meaning
    if others := [other.name for other in indices if other is not column]:
        readings[flag("index", *others)] = "it is not an index"
    return readings


def _sign_of_logarithm(column: Column) -> str:
    """What, other than its name, suggests that an index holds logarithms."""
    if texts := [text for text in column.descriptions if names.says(text, "log")]:
        return f"is described as {quoted(texts[0])}"
    values = {record.value for record in column.layout.series(column).records}
    negative_fractions = [value for value in values if value < 0 and value % 1 > 0]
    return "has several negative values" if len(negative_fractions) > 1 else ""


def _named_scale(column: Column) -> str:
    if not names.says(column.title, "log"):
        return ""
    return "log10" if "10" in names.words(column.title) else "log"
