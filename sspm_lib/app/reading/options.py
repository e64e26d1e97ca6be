"""The choices that settle what a file leaves open, and the questions that ask for them."""

import inspect
import shlex
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeVar

from sspm_lib.app.reading.grid import named, quoted
from sspm_lib.app.reading.names import folded, typeable
from sspm_lib.errors import InputError, check_choice, check_count

Names = str | Sequence[str] | None
ABOUT_INDICES = ("index", "se", "effort", "scale")
_Reader = TypeVar("_Reader", bound=Callable[..., object])


@dataclass(frozen=True)
class Options:
    """The keywords of `read`, which are also the flags of `sspm read`.

    Attributes:
        year: The column of years.
        catch: The columns of catch. "A,B" are summed, and in "A or B", B fills the gaps of A.
        index: The columns of abundance indices.
        se: Their standard errors on the log scale, in the same order, with "-" where there is none.
        stock: The stock to take from several, which may be rows or columns.
        sheet: The sheet to take from a workbook; or its catch, index and SE sheets.
        decimal: The decimal mark, "point" or "comma", where 1,234 could be read either way.
        effort: Columns of effort. The catch over each becomes an index.
        scale: The scale of the indices, "linear", "log" or "log10": one for all, or one for each.
        rows: Read only the rows that meet these conditions, each written "COLUMN=VALUE".
        by: The columns whose rows name fleets, areas or indices.
        header: The number of the header's line. Two lines give a catch table and an index table.
        stock_column: The column that tells stocks apart, or "-" for none.
        gaps: "zero" counts missing catch as 0.
        repeats: "sum" adds up the catch and effort of each year's rows, and averages an index.
        catch_only: Use no index, so that the file needs none.
        start_year: Leave out the years before this one.
        end_year: Leave out the years after this one.
        fewest_values: Unless some index has this many values, read the catch alone, with a caution.
        covariate: Columns that may drive productivity, such as a temperature.
    """

    year: str | None = None
    catch: Names = None
    index: Names = None
    se: Names = None
    stock: str | None = None
    sheet: Names = None
    decimal: str | None = None
    effort: Names = None
    scale: Names = None
    rows: Names = None
    by: Names = None
    header: Names = None
    stock_column: str | None = None
    gaps: str | None = None
    repeats: str | None = None
    catch_only: bool = False
    start_year: int | None = None
    end_year: int | None = None
    fewest_values: int = 0
    covariate: Names = None

    def __post_init__(self) -> None:
        if self.decimal not in (None, "point", ".", "comma", ","):
            raise InputError(f"--decimal is {self.decimal!r}. Give point or comma.")
        check_choice("choice of --gaps", self.gaps or "zero", ["zero"])
        check_choice("choice of --repeats", self.repeats or "sum", ["sum"])
        for name in ABOUT_INDICES:
            if self.catch_only and getattr(self, name):
                problem = f"--catch-only uses no index, but --{name} is about one"
                raise InputError(f"{problem}. Give one.")
        for name, year in (("--start-year", self.start_year), ("--end-year", self.end_year)):
            check_count(name, year or 0, 0)
        if self.start_year and self.end_year and self.start_year >= self.end_year:
            span = f"The years run from {self.start_year} to {self.end_year}"
            raise InputError(f"{span}. Give a start year before the end year.")

    @property
    def needs_index(self) -> bool:
        return not (self.catch_only or self.fewest_values)

    def beyond(self, *names: str) -> bool:
        """Whether any option is given but these and those that apply to every source."""
        free = {*names, "index", "catch_only", "start_year", "end_year", "fewest_values"}
        return any(v != getattr(Options, n) for n, v in vars(self).items() if n not in free)


def showing_options(reader: _Reader) -> _Reader:
    """Add the fields of `Options` to the help and the signature of a function with `**options`."""
    signature = inspect.signature(reader)
    *own, starred = signature.parameters.values()
    keywords = [
        option.replace(kind=inspect.Parameter.KEYWORD_ONLY, annotation=inspect.Parameter.empty)
        for option in inspect.signature(Options).parameters.values()
    ]
    signature = signature.replace(parameters=[*own, *keywords, starred])
    reader.__signature__ = signature  # type: ignore[attr-defined]
    descriptions = inspect.cleandoc(Options.__doc__ or "").partition("Attributes:")[2]
    reader.__doc__ = f"{inspect.cleandoc(reader.__doc__ or '')}\n\nKeyword Args:{descriptions}"
    return reader


class Caution(str):
    """A note that could change the advice."""


class Question(InputError):
    """Input that can be read in several ways. `readings` gives the meaning of each one's flags."""

    def __init__(self, problem: str, readings: dict[str, str] | None = None) -> None:
        super().__init__(problem)
        self.readings = readings or {}

    def __str__(self) -> str:
        cures = "; or ".join(f"{flags} ({meaning})" for flags, meaning in self.readings.items())
        return f"{self.args[0]} Give {cures}." if cures else self.args[0]


def flag(name: str, *values: object) -> str:
    """An option as it is typed. Names match without their own commas, so those are left out."""
    text = ",".join(typeable(str(value)) for value in values)
    return f"--{name}{'=' if text.startswith('-') else ' '}{shlex.quote(text)}"


def pick(wanted: str, choices: Sequence[str], option: str, kind: str = "column") -> int:
    """The place of a name among the choices: as typed, in any case, or as a number from 1."""
    wanted = str(wanted)
    alike = [at for at, choice in enumerate(choices) if folded(choice) == folded(wanted)]
    if wanted in choices or len(alike) == 1:
        return choices.index(wanted) if wanted in choices else alike[0]
    # A stock's name is often a number, so its place in the file never stands for it.
    if kind != "stock" and wanted in map(str, range(1, len(choices) + 1)):
        return int(wanted) - 1
    raise InputError(f"there is no {kind} {quoted(wanted)}. {option} takes {named(choices, 60)}.")


def each(wanted: Names, choices: Sequence[str] = ()) -> list[str]:
    """The names in a list, or in one string with commas between them."""
    if isinstance(wanted, str | int):
        text, known = str(wanted), {*map(folded, choices)}
        parts = [name.strip() for name in text.split(",")]
        # `North,East` is two columns, even beside one named `North East`.
        whole = folded(text) in known and not known.issuperset(map(folded, parts))
        return [text] if whole or text in choices else parts
    return [str(name) for name in wanted or ()]


def fallbacks(wanted: Names, choices: Sequence[str]) -> list[list[str]]:
    """The groups of names in `A,B or C`. An `or` within one of the choices parts nothing."""
    if not isinstance(wanted, str):
        return [each(wanted, choices)]
    groups, known = [list[str]()], {*map(folded, choices)}
    for text in each(wanted, choices):
        pieces = text.split(" or ")
        while pieces:
            runs = (
                n for n in range(len(pieces), 1, -1) if folded(" or ".join(pieces[:n])) in known
            )
            length = next(runs, 1)
            groups[-1].append(" or ".join(pieces[:length]).strip())
            if pieces := pieces[length:]:
                groups.append([])
    return groups


def chosen(wanted: Names, choices: list[str], option: str, kind: str) -> list[str]:
    """The choices that an option names, each once; or all of them if it is not given."""
    found = [choices[pick(name, choices, option, kind)] for name in each(wanted, choices)]
    return [*dict.fromkeys(found)] or choices
