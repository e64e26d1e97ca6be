"""Every setting of the command: how it is typed, how its value is read, and its help.

Each is a flag and a key of a config file, and one in MODEL is also a column of a table of priors.
The model's options and parameters come from their declarations in `sspm_lib.model`.
"""

from collections.abc import Callable
from dataclasses import Field, fields
from typing import Any, NamedTuple

from sspm_lib.app.configuration import values
from sspm_lib.app.configuration.settings import (
    FLAG_OF,
    OF_INDEX,
    OF_STOCK,
    OF_YEAR,
    WITH_MEMBERS,
    Settings,
)
from sspm_lib.app.configuration.values import number, switch, text, texts, whole, word
from sspm_lib.errors import InputError
from sspm_lib.model.options import DECLARED, Options


class Flag(NamedTuple):
    """One setting.

    Attributes:
        parse: The function of `values` that reads what was given.
        metavar: What stands for the value in the command's help.
        repeats: Whether the flag may be typed several times, which gives a list.
        keyed: Whether it is given once for each NAME=VALUE. `parse` then takes both.
    """

    parse: Callable[..., Any]
    metavar: str
    help: str
    repeats: bool = False
    keyed: bool = False


READING = {
    "year": Flag(text, "COL", "the column of years"),
    "catch": Flag(texts, "COL", "the catch; A,B are summed, and in 'A or B' B fills the gaps of A"),
    "index": Flag(texts, "COL,COL", "the columns of abundance indices"),
    "se": Flag(
        texts, "COL,COL", "their log-scale standard errors, in the same order; - where none"
    ),
    "covariate": Flag(texts, "COL,COL", "columns that may drive productivity, such as temperature"),
    "stock": Flag(text, "NAME", "the stock to take from several, which may be rows or columns"),
    "sheet": Flag(
        texts, "NAME", "the sheet to take from a workbook; or its catch, index and SE sheets"
    ),
    "decimal": Flag(text, "point|comma", "the decimal mark, where the file leaves 1,234 in doubt"),
    "effort": Flag(texts, "COL,COL", "use catch over this effort as an index"),
    "scale": Flag(
        texts, "linear|log|log10", "the scale of the indices; one for all, or one for each"
    ),
    "rows": Flag(texts, "COL=VALUE", "read only these rows; may be repeated", repeats=True),
    "by": Flag(texts, "COL,COL", "the columns whose rows name fleets, areas or indices"),
    "header": Flag(
        texts, "LINE", "the line of the header; two lines give a catch and an index table"
    ),
    "stock_column": Flag(text, "COL", "the column that tells stocks apart; - for none"),
    "gaps": Flag(text, "zero", "count missing catch as 0"),
    "repeats": Flag(
        text, "sum", "add up the catch and effort of each year's rows, and average an index"
    ),
    "catch_only": Flag(switch, "", "use no index, so that the file needs none"),
    "start_year": Flag(whole, "YEAR", "leave out the years before this one"),
    "end_year": Flag(whole, "YEAR", "leave out the years after this one"),
}
# How an option's value is read, where its type does not say.
_PARSERS: dict[str, Callable[..., Any]] = {
    "preset": word,
    "catch_cv": values.cv_by_year,
    "timing": values.timing,
    "share_q": values.groups,
    "share_sigma_o": values.groups,
    "effort": values.indices,
    "limits": values.limit,
    "curve": word,
    "regimes": values.years,
    "reference_productivity": values.year_or_word,
}


def _flag_of(option: Field) -> Flag:
    """The flag of a field of the model's `Options`."""
    by_type: dict[Any, Callable[..., Any]] = {bool: switch, int: whole, float: number, str: word}
    parse = _PARSERS.get(option.name) or by_type[option.type]
    declared = DECLARED[option.name]
    keyed = parse in (values.timing, values.limit)
    return Flag(parse, declared.metavar, declared.help, repeats=parse is values.groups, keyed=keyed)


MODEL = {
    "shape": Flag(
        values.number_or(),
        "schaefer|fox|free|NUMBER",
        "the production curve; a number is Pella-Tomlinson's gamma (2 Schaefer, 1 Fox)",
    ),
    "resilience": Flag(
        word, "very-low|low|medium|high", "take the prior on r from FishBase's range"
    ),
    "natural_mortality": Flag(
        number,
        "M",
        "take the priors on r and the shape from life history, with this yearly rate; "
        "or the M of --curve",
    ),
    "longevity": Flag(number, "YEARS", "the same, from the greatest age"),
    "growth": Flag(number, "RATE", "for a life history: von Bertalanffy's yearly rate"),
    "maturity": Flag(number, "AGE", "for a life history: the age at which half are mature"),
    "selection": Flag(number, "AGE", "for a life history: the age at which half can be caught"),
    "steepness": Flag(number, "H", "for a life history: the steepness of recruitment, such as 0.7"),
    "prior": Flag(
        values.prior,
        "NAME=LO..HI",
        "a prior with this central 95%%, or NAME=VALUE to fix the parameter. Give it once for "
        f"each of {', '.join(OF_STOCK)}; of {', '.join(OF_INDEX)}, where NAME[INDEX] sets one "
        f"index; of {', '.join(WITH_MEMBERS)}, as NAME[WHICH]; "
        f"and of {', '.join(OF_YEAR)}, as NAME@YEAR",
        keyed=True,
    ),
    "first_year_noise": Flag(
        switch, "", "let process noise act on the first biomass too, as JABBA does"
    ),
} | {FLAG_OF.get(option.name, option.name): _flag_of(option) for option in fields(Options)}
SAMPLER = {
    "seed": Flag(whole, "N", "the same seed gives the same result (default 0)"),
    "chains": Flag(whole, "N", "independent chains"),
    "warmup": Flag(whole, "N", "iterations that tune each chain"),
    "draws": Flag(whole, "N", "draws kept from each chain"),
    "thin": Flag(whole, "N", "iterations for each draw that is kept"),
    "acceptance": Flag(
        number, "RATE", "the acceptance rate to aim for; higher means shorter steps"
    ),
    "retries": Flag(
        whole, "N", "how often to sample again, more carefully, after a failed verdict"
    ),
    "time_limit": Flag(
        values.number_or("none"),
        "SECONDS",
        "stop sampling a stock after this long, with exit code 3 (default 600), or none",
    ),
}
# A command adds the first four itself. The rest have no flag, and repeat a fit made in Python.
_OTHERS = {
    "sources": lambda value: [*map(text, values.listed(value))],
    "out": text,
    "priors": text,
    "retro": whole,
    "halvings": whole,
    "parameterisation": word,
    "batched": switch,
    "catchability": word,
}
FLAGS = READING | MODEL | SAMPLER | {name: Flag(parse, "", "") for name, parse in _OTHERS.items()}


def parsed(name: str, value: Any, dashes: str = "") -> Settings:
    """The settings that one flag's value gives. An error names the flag after `dashes`."""
    flag = FLAGS[name]
    label = dashes + name.replace("_", "-")
    if not flag.keyed:
        return {name: _attempt(f"{label} {value}", flag.parse, value)}
    pairs = value.items() if isinstance(value, dict) else map(_split, values.listed(value))
    found: Settings = {}
    for part, one in pairs:
        shown = f"{label} {part}={one}" if part else f"{label} {one}"
        for key, setting in _attempt(shown, flag.parse, part, one).items():
            if key in found:
                raise InputError(f"{label} sets {part or 'every index'} twice. Give it once.")
            found[key] = setting
    return found


def _split(given: object) -> tuple[str, object]:
    """The two sides of NAME=VALUE. A value that stands alone has an empty name."""
    if not isinstance(given, str):
        return "", given
    name, _, value = given.rpartition("=")
    return name, value


def _attempt(shown: str, parse: Callable[..., Any], *given: Any) -> Any:
    try:
        return parse(*given)
    except InputError as error:
        raise InputError(f"{shown}: {error}") from None
    except ValueError as cure:
        raise InputError(f"{shown} cannot be read. {cure}") from None
