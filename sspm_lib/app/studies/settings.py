"""What flags, a config file and a table of priors ask for, and the priors that follow for a stock.

Settings are one flat mapping, so that one rule lays each source over another. A key is a flag's
name, such as `catch_cv`, or one part of a flag that may be repeated: `prior r`, `prior q[survey]`,
`prior depletion@1990`, `limit sigma_p` or `timing [survey]`. A value of None restores the default.
"""

import math
import re
from collections.abc import Collection, Mapping
from dataclasses import fields
from typing import TYPE_CHECKING, Any

from sspm_lib.app.reading.catch_errors import read_catch_cv
from sspm_lib.app.reading.options import ABOUT_INDICES, Options
from sspm_lib.data import Stock
from sspm_lib.errors import InputError, check_choice
from sspm_lib.model import declarations
from sspm_lib.model.declarations import declared
from sspm_lib.model.options import DECLARED
from sspm_lib.model.preset_traits import traits_of

if TYPE_CHECKING:
    from sspm_lib.statespace import Priors, Sampler

Settings = dict[str, Any]

# The names that `--prior` takes. A level has no unit that a user could know, so it is not one.
OF_STOCK = tuple(n for n, own in declared().items() if not (own.per_index or own.has_members))
OF_INDEX = tuple(n for n, own in declared().items() if own.per_index and n != "level")
WITH_MEMBERS = tuple(n for n, own in declared().items() if own.has_members)
OF_YEAR = ("depletion", "b_over_bmsy", "f_over_fmsy", "biomass")
READING = tuple(one.name for one in fields(Options))
# The options whose flag has another name, or is given in parts.
FLAG_OF = {"effort": "from_effort", "limits": "limit"}
_LIFE = ("natural_mortality", "longevity", "growth", "maturity", "selection", "steepness")
_RIVALS = {
    **{(life, other): "the prior on r" for life in _LIFE for other in ("resilience", "prior r")},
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


def parts(key: str) -> tuple[str, str, str | None]:
    """A key's flag, the name that follows it, and the index or the year if it has one."""
    match = _KEY.fullmatch(key)
    assert match
    return match[1], match[2], match[4] if match[3] is None else match[3]


def spelled(key: str) -> str:
    """A key as it is typed on the command line."""
    flag, space, rest = key.partition(" ")
    return f"--{flag.replace('_', '-')}{space}{rest}".rstrip()


def _rivals(settings: Collection[str]) -> dict[tuple[str, str], str]:
    """Pairs of settings that decide the same thing. With a curve, a life history sets no prior."""
    if "curve" not in settings:
        return _RIVALS
    return {pair: what for pair, what in _RIVALS.items() if "natural_mortality" not in pair}


def displaces(new: str, old: str, beside: Collection[str] = ()) -> bool:
    """Whether the setting `new` takes the place of `old`, when those `beside` are given too."""
    are_rivals = any({new, old} == {*pair} for pair in _rivals(beside))
    return old == new or old.startswith(f"{new}[") or are_rivals


def merged(*layers: Mapping[str, Any]) -> Settings:
    """Each layer laid over those before it."""
    found: Settings = {}
    for layer in layers:
        given = {key: value for key, value in layer.items() if value is not None}
        found = without_index(found) if given.get("catch_only") else found
        found = {
            old: value
            for old, value in found.items()
            if old not in layer and not any(displaces(new, old, found | given) for new in given)
        }
        found |= given
    return found


def without_index(settings: Mapping[str, Any]) -> Settings:
    """The settings that still mean something when there is no index."""

    def needs_one(flag: str, name: str, _: object) -> bool:
        options = [FLAG_OF.get(key, key) for key, own in DECLARED.items() if own.needs_index]
        return flag in (*ABOUT_INDICES, *options) or declarations.about_indices(name)

    return {key: value for key, value in settings.items() if not needs_one(*parts(key))}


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
    for flag in about_indices(settings):
        raise InputError(f"{lack}, but {flag} is about one. Leave it out, or use an index.")


def reading(settings: Settings) -> dict[str, Any]:
    """The keywords for `read`. CMSY++ passes over an index that is too short, and so do we."""
    needed = traits_of(settings.get("preset")).fewest_index_values
    fewest = {"fewest_values": needed} if needed else {}
    return {name: settings[name] for name in READING if name in settings} | fewest


def for_stock(settings: Settings, stock: Stock) -> Settings:
    """The settings of a stock that has been read. They depend on no file."""
    if not stock.indices:
        if not traits_of(settings.get("preset")).index_is_optional:
            _refuse_index_settings(settings, f"{stock.name!r} has no index")
        settings = without_index(settings)
    if isinstance(table := settings.get("catch_cv"), str):
        settings = settings | {"catch_cv": read_catch_cv(table, stock, settings.get("decimal"))}
    spent = (*READING, "sources", "data", "priors", "out")
    return {key: value for key, value in settings.items() if key not in spent}


def sampler_of(settings: Settings) -> "Sampler":
    from sspm_lib.statespace import Sampler

    given = {one.name: settings[one.name] for one in fields(Sampler) if one.name in settings}
    if given.get("time_limit") == "none":
        given["time_limit"] = None
    return Sampler(**given)


def priors_of(settings: Settings, stock: Stock) -> "Priors":
    """The priors of a stock under the settings that `for_stock` gave."""
    from sspm_lib.model.priors import RESILIENCE

    flags = {name: FLAG_OF.get(name, name) for name in ("first_year_noise", *DECLARED)}
    del flags["preset"]  # It supplies the priors that the others then change.
    given = {name: settings[flag] for name, flag in flags.items() if flag in settings}
    if "resilience" in settings:
        check_choice("resilience", settings["resilience"], RESILIENCE)
        given["r"] = RESILIENCE[settings["resilience"]]
    by_index: dict[str, dict[str, Any]] = {}
    for key, value in settings.items():
        flag, name, which = parts(key)
        if flag == "limit":
            given.setdefault("limits", {})[name] = value
        elif flag == "prior" and name in OF_YEAR:
            _add_year(given.setdefault(name, {}), key, value, stock, settings.get("preset"))
        elif flag in ("prior", "timing"):
            home = given if which is None else by_index.setdefault(name or flag, {})
            home[name or flag if which is None else which] = value

    for name, own in by_index.items():
        given[name] = _joined(given.get(name), own, _members(name, stock, given))
    life = {name: settings[name] for name in _LIFE if name in settings}
    if life and "curve" in settings:
        given["curve_parameter"] = _with_mortality(given.get("curve_parameter", {}), life)
    elif life:
        given = _from_life(life, settings) | given
    priors = _start(settings, stock, given)
    if priors.steps and settings.get("timing ") == 0 and not priors.timing:
        # A plain 0 is the default. By index it shows as asked for, so that a fit can speak of it.
        priors = priors.replace(timing=dict.fromkeys(stock.indices, 0.0))
    return priors.with_shape(settings["shape"]) if "shape" in settings else priors


def _with_mortality(own: Any, life: dict[str, float]) -> dict[str, Any]:
    """A curve's own parameters with M, which is all that it takes from a life history."""
    if not isinstance(own, Mapping) or "M" in own:
        raise InputError("Give M once, and each other parameter as curve_parameter[NAME].")
    for name in life.keys() - {"natural_mortality"}:
        raise InputError(
            f"{spelled(name)} sets priors on Pella-Tomlinson's curve, so --curve cannot take it. "
            "Give --natural-mortality alone."
        )
    return {"M": life["natural_mortality"], **own}


def _members(name: str, stock: Stock, given: Mapping[str, Any]) -> list[str]:
    """What one value of a setting stands for: each effect, or else each index."""
    if name != "effect":
        return [*stock.indices]
    return [*stock.covariates, *(f"from {year}" for year in given.get("regimes", ()))]


def _from_life(life: dict[str, float], settings: Settings) -> dict[str, Any]:
    """A shape that is set some other way stays, and r then keeps the life history's F_MSY."""
    from sspm_lib.statespace.biology import life_history

    usual = traits_of(settings.get("preset")).life_history_shape
    shape: Any = settings.get("prior gamma", settings.get("shape", usual))
    if isinstance(shape, list | tuple):
        shape = math.sqrt(abs(math.prod(shape)))
    return life_history(**life, shape=shape)


def _add_year(years: dict, key: str, value: Any, stock: Stock, preset: str | None) -> None:
    _, name, when = parts(key)
    year = int({"first": stock.years[0], "last": stock.years[-1]}.get(str(when), when or 0))
    if year in years:
        raise InputError(f"There are two priors on {name} in {year}. Give one.")
    if value == "auto" and not (name == "depletion" and traits_of(preset).has_depletion_rule):
        raise InputError(
            f"{spelled(key)}: only --preset cmsy has a rule, for depletion. Give LO..HI."
        )
    years[year] = None if value == "auto" else value


def _joined(rest: Any, own: dict, members: list[str]) -> dict:
    """Values for some indices, years or limits. The others keep what they had."""
    if not isinstance(rest, Mapping):
        rest = {} if rest is None else dict.fromkeys(members, rest)
    return {**rest, **own}


def _start(settings: Settings, stock: Stock, given: dict[str, Any]) -> "Priors":
    """The defaults, a preset or saved priors, with the `given` keywords in their place."""
    if "saved_priors" in settings:
        from sspm_lib.app.storage.config import saved_priors

        saved = saved_priors(settings["saved_priors"], given)
        partial = [n for n in given if isinstance(given[n], dict) and n != "catch_cv"]
        state = saved.__getstate__()
        joined = {
            name: _joined(state.get(name), given[name], _members(name, stock, state | given))
            for name in partial
        }
        return saved.replace(**given | joined)
    if settings.get("preset", "none") == "none":
        from sspm_lib.statespace import Priors

        return Priors(**given)
    from sspm_lib.statespace.presets import preset

    return preset(settings["preset"], stock, **given)
