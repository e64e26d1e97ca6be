"""A setting's value from what was typed, or from what a TOML file or a table's cell holds.

Each function raises a ValueError whose message is the cure.
"""

import math
import re
from collections.abc import Callable
from typing import Any

from sspm_lib.app.configuration.settings import OF_INDEX, OF_STOCK, OF_YEAR, WITH_MEMBERS, Settings
from sspm_lib.errors import InputError

Parser = Callable[[Any], Any]
_NAME = re.compile(r"\s*(\w+)\s*(?:\[(.*)\]|@\s*(\w*))?\s*", re.DOTALL)
_SWITCHES = {"true": True, "t": True, "yes": True, "y": True, "1": True, "1.0": True}
_SWITCHES |= dict.fromkeys(("false", "f", "no", "n", "0", "0.0"), False)


def number(value: Any) -> float:
    """A finite number."""
    try:
        if not isinstance(value, bool) and math.isfinite(float(value)):
            return float(value)
    except (TypeError, ValueError, OverflowError):
        pass
    raise ValueError("Give a finite number, with a decimal point.")


def whole(value: Any) -> int:
    """A whole number, which a table's cell may hold as a float."""
    if isinstance(value, float) and value.is_integer():
        return int(value)
    try:
        return int(str(value))
    except ValueError:
        raise ValueError("Give a whole number.") from None


def switch(value: Any) -> bool:
    """True or false, in any of their usual spellings."""
    found = _SWITCHES.get(str(value).lower())
    if found is None:
        raise ValueError("Give true or false.")
    return found


def text(value: Any) -> str:
    """One name or path, as it was given."""
    if isinstance(value, bool) or not isinstance(value, str | int):
        raise ValueError("Give one name, in quotation marks.")
    return str(value)


def word(value: Any) -> str:
    """A choice in its one spelling: `Very low` becomes `very-low`."""
    return re.sub("[ _]+", "-", text(value).strip().lower())


def texts(value: Any) -> str | list[str]:
    """One text, whose commas the reader interprets, or a list."""
    return [*map(text, value)] if isinstance(value, list) else text(value)


def listed(value: Any) -> list:
    return value if isinstance(value, list) else [value]


def number_or(*words: str) -> Parser:
    """A number or one of these words. With none named, any word is left for the model to judge."""

    def parse(value: Any) -> float | str:
        try:
            return number(value)
        except ValueError:
            if isinstance(value, str) and (word(value) in words or not words):
                return word(value)
        raise ValueError(f"Give a finite number or {' or '.join(words) or 'a name'}.")

    return parse


def indices(value: Any) -> list[str]:
    """The names of indices, from a list or with commas between them; or none."""
    names = [name.strip() for name in value.split(",")] if isinstance(value, str) else listed(value)
    return [] if names in (["none"], [False]) else [*map(text, names)]


def years(value: Any) -> list[int]:
    """Years with commas or semicolons between them, or a list of years, or none."""
    given = re.split("[,;]", value) if isinstance(value, str) else listed(value)
    try:
        return [] if given == ["none"] else [*map(whole, given)]
    except ValueError:
        raise ValueError("Give whole years with commas between them, such as 1977,1989.") from None


def year_or_word(value: Any) -> int | str:
    try:
        return whole(value)
    except ValueError:
        return word(value)


def groups(value: Any) -> bool | list[list[str]]:
    """All indices, none, or groups of them: "a,b;c,d", ["a,b", "c,d"] or [["a", "b"], ...]."""
    given = listed(value)
    if len(given) == 1 and (said := str(given[0]).lower()) in ("all", "none", *_SWITCHES):
        return _SWITCHES.get(said, said == "all")
    split = (one.split(";") if isinstance(one, str) else [one] for one in given)
    found = [indices(group) for several in split for group in several]
    if len(found) > 1 and all(len(group) == 1 for group in found):
        return [[group[0] for group in found]]  # A flat list of names is one group.
    return found


def cv_by_year(value: Any) -> float | dict[int, float] | str:
    """One CV, a CV from each of several years on, or the path of a table of them."""
    if isinstance(value, str) and re.match(r"\s*\d+\s*=", value):
        pairs = [pair.partition("=")[::2] for pair in re.split("[,;]", value)]
    elif isinstance(value, dict):
        pairs = [*value.items()]
    else:
        is_path = isinstance(value, str) and not re.fullmatch(r"[-+\d.,e%\s]*|nan|inf", value)
        return value if is_path else number(value)
    try:
        found = {whole(year): number(cv) for year, cv in pairs}
    except ValueError:
        found = {}
    if len(found) < max(len(pairs), 1):
        raise ValueError("Give each year once, as in 1950=0.3,1980=0.1, with decimal points.")
    return found


def _ends(value: Any) -> list:
    """The two ends of `LO..HI` or of a pair, or else the one value."""
    if isinstance(value, str):
        return [None] if "..." in value else value.split("..")
    return [*value] if isinstance(value, list | tuple) and len(value) == 2 else [value]


def prior_key(spelling: str) -> str:
    """The key of a prior whose name is in any letter case, and may have [INDEX] or @YEAR."""
    known = {name.lower(): name for name in (*OF_STOCK, *OF_INDEX, *WITH_MEMBERS, *OF_YEAR)}
    match = _NAME.fullmatch(spelling)
    name = known.get(match[1].lower()) if match else None
    if not match or not name:
        by_year = (f"{name}@YEAR" for name in OF_YEAR)
        choices = ", ".join([*OF_STOCK, *OF_INDEX, *WITH_MEMBERS, *by_year])
        named = match[1] if match else spelling
        raise InputError(f"no parameter is named {named!r}. Choose from {choices}.")
    index, year = match[2], match[3]
    if index is not None and name not in (*OF_INDEX, *WITH_MEMBERS):
        raise InputError(f"only {', '.join(OF_INDEX)} belong to an index. Write {name} alone.")
    if name in OF_YEAR:
        year = (year or "").lower()
        if not re.fullmatch("[0-9]{1,9}|first|last", year):
            raise InputError(f"{name} needs a year. Write {name}@1990, @first or @last.")
        return f"prior {name}@{int(year) if year.isdigit() else year}"
    if year is not None:
        raise InputError(f"only {', '.join(OF_YEAR)} belong to a year. Write {name} alone.")
    return f"prior {name}" + ("" if index is None else f"[{index}]")


def prior(name: str, value: Any) -> Settings:
    """The setting for one prior: a range, a fixed value, `auto`, or None for the default."""
    try:
        ends = None if value in ("default", "auto") else tuple(map(number, _ends(value)))
    except ValueError:
        ends = ()
    if not name or not (ends is None or len(ends) in (1, 2)):
        cure = "such as r=0.2..0.8, or NAME=VALUE, with a decimal point"
        raise ValueError(f"Write NAME=LO..HI, {cure}.")
    key = prior_key(name)
    if value != "default" and "@" in key.partition("[")[0]:
        if ends and not ends[0] < ends[-1]:
            raise InputError("a prior on a year is a range. Give LO..HI, the smaller first.")
        return {key: ends or "auto"}
    if value == "auto":
        raise InputError("only depletion in a year can be auto. Give a range or a number.")
    if ends is not None and len(ends) == 1:
        return {key: ends[0]}
    return {key: ends}


def limit(name: str, value: Any) -> Settings:
    """The setting for one soft limit: its two ends, or None for the default."""
    name = name.strip().lower()
    if not re.fullmatch(r"\w+", name):
        raise ValueError("Write NAME=LO..HI, such as depletion=0.02..1.3, or NAME=off.")
    if value == "default":
        return {f"limit {name}": None}
    try:
        low, high = (0, math.inf) if value in ("off", False) else _ends(value)
        top = math.inf if high in ("inf", "", math.inf) else number(high)
        return {f"limit {name}": (number(low or 0), top)}
    except ValueError:
        raise ValueError("Write the limits as LO..HI, with 0 or inf for an open end.") from None


def timing(index: str, value: Any) -> Settings:
    """The setting for when one index is observed, or every index if `index` is empty."""
    key = f"timing [{index}]" if index else "timing "
    return {key: None if value == "default" else number_or("file")(value)}
