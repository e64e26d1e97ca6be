"""The choices about a model that are no parameter's prior, and their checks."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, fields
from numbers import Integral, Real
from types import MappingProxyType
from typing import Any

import numpy as np

from sspm_lib.data import Stock
from sspm_lib.errors import InputError, check_choice, check_count
from sspm_lib.model.curves import checked_curve

LIMITED = ("depletion", "harvest_rate", "removal", "sigma_p", "sigma_o")
MOST_STEPS = 400


@dataclass(frozen=True)
class Options:
    """Each is a keyword of `Priors`, whose help describes it."""

    catch_cv: Any = 0.0
    underreporting: bool = False
    smooth_catch: bool = False
    extra_se: float = 0.0
    timing: Any = 0.0
    share_q: Any = ()
    share_sigma_o: Any = ()
    effort: tuple[str, ...] | None = None
    falling_f_msy: bool = False
    limits: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    preset: str | None = None
    steps: int = 0
    laplace: bool = False
    seasons: int = 0
    stochastic_msy: bool = False
    curve: Any = None
    regimes: tuple[int, ...] = ()
    reference_productivity: str | int = "current"

    def __post_init__(self) -> None:
        for name, checked in _CHECKS.items():
            object.__setattr__(self, name, checked(name, getattr(self, name)))
        if self.underreporting and not self.catch_error:
            raise InputError("Under-reporting needs a size. Give catch_cv too, such as 0.2.")
        for name in ("laplace", "seasons", "stochastic_msy"):
            if getattr(self, name) and not self.steps:
                raise InputError(f"{name} is for continuous time. Give steps too, such as 16.")

    @property
    def chosen(self) -> dict[str, Any]:
        """Those that differ from the default, as plain data."""
        found = {n: v for n, v in vars(self).items() if v != getattr(_PLAIN, n)}
        return {name: dict(v) if isinstance(v, Mapping) else v for name, v in found.items()}

    @property
    def catch_error(self) -> bool:
        cv = self.catch_cv
        return any(cv.values()) if isinstance(cv, Mapping) else cv > 0

    def groups(self, name: str, stock: Stock) -> tuple[tuple[str, ...], ...]:
        """The sets of indices that share the parameter `name`."""
        given = {"q": self.share_q, "sigma_o": self.share_sigma_o}.get(name, ())
        return (tuple(stock.indices),) if given is True else given

    def check(self, stock: Stock) -> None:
        """Refuse a year or an index that the stock does not have."""
        for year in self.catch_cv if isinstance(self.catch_cv, Mapping) else ():
            check_year("catch_cv", year, stock.years)
        for year in self.regimes:
            check_year("A new regime", year, stock.years[1:])
        if not isinstance(self.reference_productivity, str):
            check_year("reference_productivity", self.reference_productivity, stock.years)
        timings = self.timing if isinstance(self.timing, Mapping) else {}
        named = {"timing": [*timings], "effort": list(self.effort or ())}
        for name in ("q", "sigma_o"):
            groups = self.groups(name, stock)
            if groups and len(stock.indices) < 2:
                raise InputError(
                    f"share_{name} needs two indices, and {stock.name!r} has "
                    f"{len(stock.indices)}. Leave it out."
                )
            named[f"share_{name}"] = [index for group in groups for index in group]
        for option, indices in named.items():
            check_indices(option, indices, stock)
        if self.timing and not stock.indices:
            raise InputError(f"timing is about an index, and {stock.name!r} has none. Drop it.")
        timed = {record.series for record in stock.records if record.kind == "index"}
        lacking = [index for index, time in timings.items() if time == "file"]
        if {*lacking} - timed or (self.timing == "file" and not timed):
            raise InputError(
                f"timing is to come from the file, but in {stock.name!r} the index's years are "
                "whole numbers. Give a share of the year instead, such as 0.5."
            )

    def __reduce__(self) -> tuple[Any, ...]:
        return Options, tuple(dict(v) if isinstance(v, Mapping) else v for v in vars(self).values())


def check_year(option: str, year: int, years: np.ndarray) -> None:
    if not years[0] <= year <= years[-1]:
        raise InputError(
            f"{option} is given for {year}, which is outside the series. "
            f"Give a year from {years[0]} to {years[-1]}."
        )


def check_indices(option: str, indices: Iterable[str], stock: Stock) -> None:
    for stray in (index for index in indices if index not in stock.indices):
        cure = f"Choose from {[*stock.indices]}." if stock.indices else "Leave it out."
        raise InputError(
            f"{option} names the index {stray!r}, which {stock.name!r} does not have. {cure}"
        )


def by_year(name: str, given: Any) -> dict[int, Any]:
    """A mapping whose keys are years, in order."""
    if not (isinstance(given, Mapping) and all(isinstance(year, Integral) for year in given)):
        raise InputError(f"{name} is {given!r}. Give a mapping from whole years, as {{1990: ...}}.")
    return {int(year): given[year] for year in sorted(given)}


def _number(name: str, value: Any, most: float) -> float:
    if isinstance(value, bool) or not (isinstance(value, Real) and 0 <= float(value) <= most):
        raise InputError(f"{name} is {value!r}. Give a share from 0 to {most:g}, such as 0.1.")
    return float(value)


def _switch(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} is {value!r}. Give True or False.")
    return bool(value)


def _count(name: str, value: Any) -> int:
    check_count(name, value, 0)
    if value > MOST_STEPS:
        raise InputError(f"{name} is {value}, in each year. Give {MOST_STEPS} or fewer.")
    return int(value)


def _catch_cv(name: str, value: Any) -> Any:
    if not isinstance(value, Mapping):
        return _number(name, value, 2)
    years = {y: _number(f"{name} in {y}", cv, 2) for y, cv in by_year(name, value).items()}
    return MappingProxyType(years) if years else 0.0


def _timing(name: str, value: Any) -> Any:
    def one(time: Any) -> Any:
        return time if isinstance(time, str) and time == "file" else _number(name, time, 1)

    if isinstance(value, Mapping):
        return MappingProxyType({index: one(time) for index, time in value.items()})
    return one(value)


def _names(name: str, value: Any) -> tuple[str, ...]:
    names = (value,) if isinstance(value, str) else value
    if not (isinstance(names, list | tuple) and all(isinstance(one, str) for one in names)):
        raise InputError(f"{name} holds {value!r}. Give a list of the names of indices.")
    return tuple(names)


def _groups(name: str, value: Any) -> Any:
    if isinstance(value, bool):
        return value or ()
    nested = isinstance(value, list | tuple) and not any(isinstance(one, str) for one in value)
    groups = tuple(_names(name, group) for group in (value if nested else [value]))
    members = [index for group in groups for index in group]
    if len({*members}) < len(members) or any(len(group) < 2 for group in groups):
        raise InputError(
            f"{name} is {value!r}. Give groups of two or more indices, and name each index once."
        )
    return groups


def _limits(name: str, value: Any) -> Mapping[str, tuple[float, float]]:
    if not isinstance(value, Mapping):
        raise InputError(f"{name} is {value!r}. Give a mapping, as {{'depletion': (0.02, 1.3)}}.")
    for quantity, ends in value.items():
        check_choice("limited quantity", quantity, LIMITED)
        pair = isinstance(ends, list | tuple) and [isinstance(e, Real) for e in ends] == [True] * 2
        if not (pair and 0 <= ends[0] < ends[1] <= math.inf):
            raise InputError(f"The limits of {quantity} are {ends!r}. Give (low, high), from 0 up.")
    return MappingProxyType({n: (float(value[n][0]), float(value[n][1])) for n in sorted(value)})


def _regimes(name: str, value: Any) -> tuple[int, ...]:
    years = [value] if isinstance(value, Integral) else value
    listed = isinstance(years, list | tuple | np.ndarray)
    if not (listed and all(map(_is_year, years)) and len({*years}) == len(years)):
        raise InputError(f"{name} is {value!r}. Give the first year of each new regime, once.")
    return tuple(sorted(map(int, years)))


def _reference_productivity(name: str, value: Any) -> str | int:
    if not (_is_year(value) or value in ("current", "mean")):
        raise InputError(f"{name} is {value!r}. Give current, mean or a year.")
    return value if isinstance(value, str) else int(value)


def _is_year(value: Any) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool)


_CHECKS = {
    "curve": checked_curve,
    "regimes": _regimes,
    "reference_productivity": _reference_productivity,
    "catch_cv": _catch_cv,
    **dict.fromkeys(("underreporting", "smooth_catch", "falling_f_msy"), _switch),
    "extra_se": lambda name, value: _number(name, value, 2),
    "timing": _timing,
    **dict.fromkeys(("share_q", "share_sigma_o"), _groups),
    "effort": lambda name, value: None if value is None else _names(name, value),
    "limits": _limits,
    **dict.fromkeys(("steps", "seasons"), _count),
    **dict.fromkeys(("laplace", "stochastic_msy"), _switch),
}
OPTIONS = tuple(one.name for one in fields(Options))
_PLAIN = Options()
