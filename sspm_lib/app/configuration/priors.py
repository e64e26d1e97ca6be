"""The `Priors` and the `Sampler` that settings ask for."""

import math
from collections.abc import Mapping
from dataclasses import fields
from typing import TYPE_CHECKING, Any

from sspm_lib.app.configuration.settings import (
    FLAG_OF,
    LIFE_HISTORY,
    OF_YEAR,
    Settings,
    parts,
    spelled,
)
from sspm_lib.data import Stock
from sspm_lib.errors import InputError, check_choice
from sspm_lib.model.options import DECLARED
from sspm_lib.model.preset_traits import traits_of

if TYPE_CHECKING:
    from sspm_lib.statespace import Priors, Sampler

Keywords = dict[str, Any]  # Those of `Priors`.
_OF_PROBLEM = ("parameterisation", "catchability")


def sampler_of(settings: Settings) -> "Sampler":
    """The default sampler, changed by each setting that is named after one of its fields."""
    from sspm_lib.statespace import Sampler

    given = {one.name: settings[one.name] for one in fields(Sampler) if one.name in settings}
    if given.get("time_limit") == "none":
        given["time_limit"] = None
    return Sampler(**given)


def checked_priors(settings: Settings, stock: Stock) -> "Priors":
    """The result of `priors_of`, once the model has accepted it for this stock."""
    from sspm_lib.model.problem import prepare

    priors = priors_of(settings, stock)
    prepare(stock, priors, **{name: settings[name] for name in _OF_PROBLEM if name in settings})
    return priors


def priors_of(settings: Settings, stock: Stock) -> "Priors":
    """The priors of a stock, under the settings that `settings.for_stock` gave for it."""
    given = _keywords(settings, stock)
    life = {name: settings[name] for name in LIFE_HISTORY if name in settings}
    if life and "curve" in settings:
        given["curve_parameter"] = _with_mortality(given.get("curve_parameter", {}), life)
    elif life:
        given = _from_life_history(life, settings) | given

    priors = _built(settings, stock, given)
    if priors.steps and settings.get("timing ") == 0 and not priors.timing:
        # A plain 0 is the default. By index it shows as asked for, so that a fit can speak of it.
        priors = priors.replace(timing=dict.fromkeys(stock.indices, 0.0))
    if "shape" in settings:
        priors = priors.with_shape(settings["shape"])
    return priors


def _keywords(settings: Settings, stock: Stock) -> Keywords:
    """The keywords of `Priors` that the settings state directly."""
    from sspm_lib.model.priors import RESILIENCE

    flags = {name: FLAG_OF.get(name, name) for name in ("first_year_noise", *DECLARED)}
    del flags["preset"]  # It supplies the priors that the others then change.
    given = {name: settings[flag] for name, flag in flags.items() if flag in settings}
    if "resilience" in settings:
        check_choice("resilience", settings["resilience"], RESILIENCE)
        given["r"] = RESILIENCE[settings["resilience"]]

    by_member: dict[str, dict[str, Any]] = {}
    for key, value in settings.items():
        flag, name, which = parts(key)
        if flag == "limit":
            given.setdefault("limits", {})[name] = value
        elif flag == "prior" and name in OF_YEAR:
            _add_year(given.setdefault(name, {}), key, value, stock, settings.get("preset"))
        elif flag in ("prior", "timing"):
            keyword = name or flag
            if which is None:
                given[keyword] = value
            else:
                by_member.setdefault(keyword, {})[which] = value
    for keyword, own in by_member.items():
        given[keyword] = _joined(given.get(keyword), own, _members(keyword, stock, given))
    return given


def _with_mortality(curve_parameters: object, life: dict[str, float]) -> Keywords:
    """A curve's own parameters with M, which is all that it takes from a life history."""
    if not isinstance(curve_parameters, Mapping) or "M" in curve_parameters:
        raise InputError("Give M once, and each other parameter as curve_parameter[NAME].")
    others = [name for name in life if name != "natural_mortality"]
    if others:
        raise InputError(
            f"{spelled(others[0])} sets priors on Pella-Tomlinson's curve, so --curve cannot take "
            "it. Give --natural-mortality alone."
        )
    return {"M": life["natural_mortality"], **curve_parameters}


def _members(keyword: str, stock: Stock, given: Keywords) -> list[str]:
    """What one value of a keyword stands for: each effect, or else each index."""
    if keyword != "effect":
        return [*stock.indices]
    regimes = [f"from {year}" for year in given.get("regimes", ())]
    return [*stock.covariates, *regimes]


def _from_life_history(life: dict[str, float], settings: Settings) -> Keywords:
    """The priors on r and the shape that a life history implies.

    A shape that is set some other way stays, and r then keeps the life history's F_MSY.
    """
    from sspm_lib.statespace.biology import life_history

    usual = traits_of(settings.get("preset")).life_history_shape
    shape: Any = settings.get("prior gamma", settings.get("shape", usual))
    if isinstance(shape, list | tuple):  # A log-normal's range, whose median stands for it.
        shape = math.sqrt(abs(math.prod(shape)))
    return life_history(**life, shape=shape)


def _add_year(
    by_year: dict[int, object], key: str, value: object, stock: Stock, preset: str | None
) -> None:
    """Enter a setting such as `prior depletion@last` among the priors on its quantity."""
    _, name, when = parts(key)
    if when == "first":
        year = int(stock.years[0])
    elif when == "last":
        year = int(stock.years[-1])
    else:
        year = int(when or 0)
    if year in by_year:
        raise InputError(f"There are two priors on {name} in {year}. Give one.")
    if value == "auto" and not (name == "depletion" and traits_of(preset).has_depletion_rule):
        raise InputError(
            f"{spelled(key)}: only --preset cmsy has a rule, for depletion. Give LO..HI."
        )
    by_year[year] = None if value == "auto" else value


def _joined(earlier: object, own: dict, members: list[str]) -> dict:
    """Values for some indices, years or limits. The others keep what they had.

    Args:
        earlier: A mapping by member, one value for all the `members`, or None.
        own: The new values, by member.
    """
    if earlier is None:
        return dict(own)
    if isinstance(earlier, Mapping):
        return {**earlier, **own}
    return dict.fromkeys(members, earlier) | own


def _built(settings: Settings, stock: Stock, given: Keywords) -> "Priors":
    """The defaults, a preset or saved priors, with the `given` keywords in their place."""
    if "saved_priors" in settings:
        from sspm_lib.app.storage.config import saved_priors

        saved = saved_priors(settings["saved_priors"], given)
        state = saved.__getstate__()
        joined = {
            name: _joined(state.get(name), own, _members(name, stock, state | given))
            for name, own in given.items()
            if isinstance(own, dict) and name != "catch_cv"
        }
        return saved.replace(**(given | joined))
    if settings.get("preset", "none") == "none":
        from sspm_lib.statespace import Priors

        return Priors(**given)
    from sspm_lib.statespace.presets import preset

    return preset(settings["preset"], stock, **given)
