"""What flags, a config file and a table of priors ask for, and how they override each other.

Settings are one flat mapping, so that one rule lays each source over another. A key is a flag's
name, such as `catch_cv`, or one part of a flag that may be repeated: `prior r`, `prior q[survey]`,
`prior depletion@1990`, `limit sigma_p` or `timing [survey]`. A value of None restores the default.
"""

import re
from collections.abc import Collection, Mapping
from dataclasses import fields
from typing import Any, NamedTuple

from sspm_lib.app.reading.catch_errors import read_catch_cv
from sspm_lib.app.reading.options import ABOUT_INDICES, Options
from sspm_lib.data import Stock
from sspm_lib.errors import InputError
from sspm_lib.model import declarations
from sspm_lib.model.declarations import declared
from sspm_lib.model.options import DECLARED
from sspm_lib.model.preset_traits import traits_of

Settings = dict[str, Any]

# The names that `--prior` takes. A level has no unit that a user could know, so it is not one.
OF_STOCK = tuple(n for n, own in declared().items() if not (own.per_index or own.has_members))
OF_INDEX = tuple(n for n, own in declared().items() if own.per_index and n != "level")
WITH_MEMBERS = tuple(n for n, own in declared().items() if own.has_members)
OF_YEAR = ("depletion", "b_over_bmsy", "f_over_fmsy", "biomass")
READING = tuple(one.name for one in fields(Options))
# The options whose flag has another name, or is given in parts.
FLAG_OF = {"effort": "from_effort", "limits": "limit"}
LIFE_HISTORY = ("natural_mortality", "longevity", "growth", "maturity", "selection", "steepness")
# Pairs of settings that decide the same thing, and what that is.
_RIVALS = {
    **{
        (life, other): "the prior on r"
        for life in LIFE_HISTORY
        for other in ("resilience", "prior r")
    },
    ("natural_mortality", "longevity"): "the natural mortality",
    ("resilience", "prior r"): "the prior on r",
    ("shape", "prior gamma"): "the shape",
    ("prior K", "prior msy"): "the stock's size",
    ("prior sigma_o", "prior index_ratio"): "the noise of the indices",
    ("prior sigma_c", "prior catch_ratio"): "the error of the catch",
    ("sources", "data"): "the data",
    ("preset", "saved_priors"): "every prior",
}
_KEY = re.compile(r"(\w+) ?(\w*)(?:\[(.*)\]|@(.*))?", re.DOTALL)


class KeyParts(NamedTuple):
    """The parts of a key: `prior q[survey]` has the flag `prior`, the name `q`, and `survey`."""

    flag: str
    name: str  # Empty if the flag takes none.
    which: str | None  # The index or the year.


def parts(key: str) -> KeyParts:
    """Take a key of `Settings` apart."""
    match = _KEY.fullmatch(key)
    assert match
    flag, name, index, year = match.groups()
    return KeyParts(flag, name, year if index is None else index)


def spelled(key: str) -> str:
    """A key as it is typed on the command line."""
    flag, space, rest = key.partition(" ")
    return f"--{flag.replace('_', '-')}{space}{rest}".rstrip()


def _rivals(settings: Collection[str]) -> dict[tuple[str, str], str]:
    """The rivals among these settings. With a curve, a life history sets no prior."""
    if "curve" not in settings:
        return _RIVALS
    return {pair: what for pair, what in _RIVALS.items() if "natural_mortality" not in pair}


def displaces(new: str, old: str, beside: Collection[str] = ()) -> bool:
    """Whether the setting `new` takes the place of `old`, when those `beside` are given too."""
    are_rivals = any({new, old} == {*pair} for pair in _rivals(beside))
    return old == new or old.startswith(f"{new}[") or are_rivals


def merged(*layers: Mapping[str, Any]) -> Settings:
    """Each layer laid over those before it.

    A setting removes the earlier ones that it `displaces`, and `catch_only` those about indices.
    """
    found: Settings = {}
    for layer in layers:
        given = {key: value for key, value in layer.items() if value is not None}
        if given.get("catch_only"):
            found = without_index(found)
        together = found | given
        kept = {
            old: value
            for old, value in found.items()
            if old not in layer and not any(displaces(new, old, together) for new in given)
        }
        found = kept | given
    return found


def without_index(settings: Mapping[str, Any]) -> Settings:
    """The settings that still mean something when there is no index."""
    options = [FLAG_OF.get(name, name) for name, own in DECLARED.items() if own.needs_index]

    def needs_index(key: str) -> bool:
        flag, name, _ = parts(key)
        return flag in (*ABOUT_INDICES, *options) or declarations.about_indices(name)

    return {key: value for key, value in settings.items() if not needs_index(key)}


def check(settings: Settings) -> None:
    """Refuse settings that contradict each other, whatever the stock."""
    for pair, what in _rivals(settings).items():
        if {*pair} <= settings.keys():
            both = " and ".join(map(spelled, pair))
            raise InputError(f"{both} both set {what}. Give one of them.")
    if settings.get("catch_only"):
        _refuse_index_settings(settings, "--catch-only uses no index")


def about_indices(settings: Settings) -> list[str]:
    """The flags that ask for something of an index. One that turns an option off asks nothing."""
    harmless = without_index(settings)
    return [spelled(key) for key, value in settings.items() if value and key not in harmless]


def _refuse_index_settings(settings: Settings, lack: str) -> None:
    flags = about_indices(settings)
    if flags:
        raise InputError(f"{lack}, but {flags[0]} is about one. Leave it out, or use an index.")


def reading(settings: Settings) -> dict[str, Any]:
    """The keywords for `read`. CMSY++ passes over an index that is too short, and so do we."""
    keywords = {name: settings[name] for name in READING if name in settings}
    if fewest := traits_of(settings.get("preset")).fewest_index_values:
        keywords["fewest_values"] = fewest
    return keywords


def for_stock(settings: Settings, stock: Stock) -> Settings:
    """The settings of a stock that has been read. They depend on no file."""
    if not stock.indices:
        if not traits_of(settings.get("preset")).index_is_optional:
            _refuse_index_settings(settings, f"{stock.name!r} has no index")
        settings = without_index(settings)
    catch_cv = settings.get("catch_cv")
    if isinstance(catch_cv, str):  # The path of a table.
        settings = settings | {"catch_cv": read_catch_cv(catch_cv, stock, settings.get("decimal"))}
    spent = (*READING, "sources", "data", "priors", "out")
    return {key: value for key, value in settings.items() if key not in spent}
