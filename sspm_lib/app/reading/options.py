"""The choices that settle what a file leaves open, and the questions that ask for them."""

import shlex
from collections.abc import Sequence
from dataclasses import dataclass

from sspm_lib.app.reading.grid import named, quoted
from sspm_lib.app.reading.names import folded, typeable
from sspm_lib.errors import InputError, check_choice, check_count

Names = str | Sequence[str] | None
ABOUT_INDICES = ("index", "se", "effort", "scale")


@dataclass(frozen=True)
class Options:
    """The flags of `sspm read`.

    With `fewest_values`, a stock is read as catch alone, with a caution, unless some index has
    that many values.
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
        for name in (name for name in ABOUT_INDICES if self.catch_only and getattr(self, name)):
            raise InputError(f"--catch-only uses no index, but --{name} is about one. Give one.")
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
