"""Check the value of an option. Each function takes its name and the value, and gives that back."""

import math
from collections.abc import Mapping
from numbers import Integral, Real
from types import MappingProxyType
from typing import Any

import numpy as np

from sspm_lib.errors import InputError, check_choice, check_count

LIMITED = ("depletion", "harvest_rate", "removal", "sigma_p", "sigma_o")
MOST_STEPS = 400


def by_year(name: str, given: Any) -> dict[int, Any]:
    """A mapping whose keys are years, in order."""
    if not (isinstance(given, Mapping) and all(isinstance(year, Integral) for year in given)):
        raise InputError(f"{name} is {given!r}. Give a mapping from whole years, as {{1990: ...}}.")
    return {int(year): given[year] for year in sorted(given)}


def checked_number(name: str, value: Any, most: float = 2) -> float:
    if isinstance(value, bool) or not (isinstance(value, Real) and 0 <= float(value) <= most):
        raise InputError(f"{name} is {value!r}. Give a share from 0 to {most:g}, such as 0.1.")
    return float(value)


def checked_switch(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} is {value!r}. Give True or False.")
    return bool(value)


def checked_count(name: str, value: Any) -> int:
    check_count(name, value, 0)
    if value > MOST_STEPS:
        raise InputError(f"{name} is {value}, in each year. Give {MOST_STEPS} or fewer.")
    return int(value)


def checked_catch_cv(name: str, value: Any) -> Any:
    if not isinstance(value, Mapping):
        return checked_number(name, value, 2)
    years = {y: checked_number(f"{name} in {y}", cv, 2) for y, cv in by_year(name, value).items()}
    return MappingProxyType(years) if years else 0.0


def checked_timing(name: str, value: Any) -> Any:
    def one(time: Any) -> Any:
        return time if isinstance(time, str) and time == "file" else checked_number(name, time, 1)

    if isinstance(value, Mapping):
        return MappingProxyType({index: one(time) for index, time in value.items()})
    return one(value)


def checked_names(name: str, value: Any) -> tuple[str, ...]:
    names = (value,) if isinstance(value, str) else value
    if not (isinstance(names, list | tuple) and all(isinstance(one, str) for one in names)):
        raise InputError(f"{name} holds {value!r}. Give a list of the names of indices.")
    return tuple(names)


def checked_groups(name: str, value: Any) -> Any:
    if isinstance(value, bool):
        return value or ()
    nested = isinstance(value, list | tuple) and not any(isinstance(one, str) for one in value)
    groups = tuple(checked_names(name, group) for group in (value if nested else [value]))
    members = [index for group in groups for index in group]
    if len({*members}) < len(members) or any(len(group) < 2 for group in groups):
        raise InputError(
            f"{name} is {value!r}. Give groups of two or more indices, and name each index once."
        )
    return groups


def checked_limits(name: str, value: Any) -> Mapping[str, tuple[float, float]]:
    if not isinstance(value, Mapping):
        raise InputError(f"{name} is {value!r}. Give a mapping, as {{'depletion': (0.02, 1.3)}}.")
    for quantity, ends in value.items():
        check_choice("limited quantity", quantity, LIMITED)
        pair = isinstance(ends, list | tuple) and [isinstance(e, Real) for e in ends] == [True] * 2
        if not (pair and 0 <= ends[0] < ends[1] <= math.inf):
            raise InputError(f"The limits of {quantity} are {ends!r}. Give (low, high), from 0 up.")
    return MappingProxyType({n: (float(value[n][0]), float(value[n][1])) for n in sorted(value)})


def checked_regimes(name: str, value: Any) -> tuple[int, ...]:
    years = [value] if isinstance(value, Integral) else value
    listed = isinstance(years, list | tuple | np.ndarray)
    if not (listed and all(map(_is_year, years)) and len({*years}) == len(years)):
        raise InputError(f"{name} is {value!r}. Give the first year of each new regime, once.")
    return tuple(sorted(map(int, years)))


def checked_reference_productivity(name: str, value: Any) -> str | int:
    if not (_is_year(value) or value in ("current", "mean")):
        raise InputError(f"{name} is {value!r}. Give current, mean or a year.")
    return value if isinstance(value, str) else int(value)


def _is_year(value: Any) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool)


def checked_names_or_none(name: str, value: Any) -> tuple[str, ...] | None:
    return None if value is None else checked_names(name, value)
