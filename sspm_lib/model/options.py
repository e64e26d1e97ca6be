"""The choices about a model that are no parameter's prior, each declared once.

A field of `Options` gives a keyword of `Priors`, a flag, a key of a config file and a column of a
table of priors. It is checked, saved and reported as its `Declaration` says.
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, fields
from typing import Any, NamedTuple

import numpy as np

from sspm_lib.data import Stock
from sspm_lib.errors import InputError
from sspm_lib.model import option_values as values
from sspm_lib.model.curves import NAMED_CURVES, checked_curve
from sspm_lib.model.option_values import LIMITED as LIMITED
from sspm_lib.model.option_values import by_year as by_year
from sspm_lib.model.parameters import Models


class Declaration(NamedTuple):
    """What is known of an option.

    Attributes:
        check: From the option's name and a user's value to the value that is kept.
        help: What it does, for `--help` and for the help of `Priors`.
        metavar: How its value is typed after the flag. A switch has none.
        in_python: The forms that its value takes in Python, where those differ.
        phrase: What it does, as a report says it, with {} for the value. An option that needs
            more words leaves this empty, and is described in `report/option_phrases.py`.
        models: Which of the yearly and the continuous-time model have it.
        needs_index: Whether it is about the indices.
    """

    check: Callable[[str, Any], Any]
    help: str
    metavar: str = ""
    in_python: str = ""
    phrase: str = ""
    models: Models = "yearly"
    needs_index: bool = False


def option(default: Any, check: Callable[[str, Any], Any], help: str, **more: Any) -> Any:
    """A field of `Options`. The further keywords are those of `Declaration`."""
    about = {"declaration": Declaration(check, help, **more)}
    return field(default_factory=lambda: default, metadata=about)


_SHARED = "indices that have one {}; all of them if none is named. The flag may be repeated"
_GROUPS = "Groups of names, or True for all."


@dataclass(frozen=True)
class Options:
    """Each is a keyword of `Priors`, whose help describes it."""

    catch_cv: Any = option(
        0.0,
        values.checked_catch_cv,
        "error in the catch: one CV, one from each year on, or a table of year and CV; 0 for none",
        metavar="CV|YEAR=CV,...|TABLE",
        in_python="A log sd, or a mapping by year whose first value holds before its year too.",
        models="both",
    )
    underreporting: bool = option(
        False,
        values.checked_switch,
        "let that error only add to the reported catch",
        phrase="the error can only add to the reported catch",
    )
    smooth_catch: bool = option(
        False,
        values.checked_switch,
        "smooth the catch first, as CMSY++ does",
        phrase="the catch is smoothed over neighbouring years",
    )
    extra_se: float = option(
        0.0,
        values.checked_number,
        "add this, in variance, to every standard error",
        metavar="SE",
        phrase="{:g} is added in variance to each standard error",
        models="both",
        needs_index=True,
    )
    timing: Any = option(
        0.0,
        values.checked_timing,
        "when the indices are observed, from 0 to 1 of the year, or at the file's own times",
        metavar="[INDEX=]SHARE|file",
        in_python='A share or "file": one for all, or a mapping by index.',
        models="both",
        needs_index=True,
    )
    share_q: Any = option(
        (),
        values.checked_groups,
        _SHARED.format("q"),
        metavar="INDEX,INDEX",
        in_python=_GROUPS,
        models="both",
        needs_index=True,
    )
    share_sigma_o: Any = option(
        (),
        values.checked_groups,
        _SHARED.format("sigma_o"),
        metavar="INDEX,INDEX",
        in_python=_GROUPS,
        models="both",
        needs_index=True,
    )
    effort: tuple[str, ...] | None = option(
        None,
        values.checked_names_or_none,
        "the indices that are reported catch over effort, and so share the catch's error",
        metavar="INDEX,INDEX|none",
        in_python="Default: those that were read as effort.",
        models="both",
        needs_index=True,
    )
    falling_f_msy: bool = option(
        False,
        values.checked_switch,
        "lower F_MSY when biomass is below p_lim, as CMSY++ does",
        phrase="F_MSY falls in proportion to biomass below p_lim",
    )
    limits: Mapping[str, tuple[float, float]] = option(
        {},
        values.checked_limits,
        "soft limits on depletion, harvest_rate, removal, sigma_p or sigma_o",
        metavar="NAME=LO..HI|off",
        in_python="A mapping to (low, high). `removal` is the catch's share of the grown stock.",
    )
    preset: str | None = option(
        None,
        lambda name, value: value,
        "a whole model with its priors: informed, jabba, cmsy or spict; any flag overrides it",
        metavar="NAME",
        in_python="Only `sspm_lib.preset` sets it.",
        phrase="{}, for whatever was not set otherwise",
        models="both",
    )
    steps: int = option(
        0,
        values.checked_count,
        "fit in continuous time, with N steps a year, such as 16",
        metavar="N",
        phrase="time is continuous, in {} steps a year",
        models="continuous",
    )
    laplace: bool = option(
        False,
        values.checked_switch,
        "in continuous time, maximise Laplace's approximation, as SPiCT does",
        phrase="the path is integrated out by Laplace's approximation, and the rest maximised",
        models="continuous",
    )
    seasons: int = option(
        0,
        values.checked_count,
        "pieces in the seasonal pattern of F; 1 for none (default: up to 4)",
        metavar="N",
        models="continuous",
    )
    stochastic_msy: bool = option(
        False,
        values.checked_switch,
        "let the reference points allow for process noise",
        phrase="the reference points allow for process noise",
        models="continuous",
    )
    curve: Any = option(
        None,
        checked_curve,
        "another production curve in place of Pella-Tomlinson's; it needs the natural mortality",
        metavar="|".join(NAMED_CURVES),
        in_python="A name, or a function that takes `r` and `K` and gives a `Curve`.",
    )
    regimes: tuple[int, ...] = option(
        (),
        values.checked_regimes,
        "the first year of each new regime of productivity",
        metavar="YEAR,YEAR",
    )
    reference_productivity: str | int = option(
        "current",
        values.checked_reference_productivity,
        "the productivity for reference points and projections, if it changes (default: current)",
        metavar="current|mean|YEAR",
        phrase="reference points and projections use this productivity: {}",
    )

    def __post_init__(self) -> None:
        for name, declared in DECLARED.items():
            object.__setattr__(self, name, declared.check(name, getattr(self, name)))
        if self.underreporting and not self.catch_error:
            raise InputError("Under-reporting needs a size. Give catch_cv too, such as 0.2.")
        for name, declared in DECLARED.items():
            if declared.models == "continuous" and getattr(self, name) and not self.steps:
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
            check_year("One of the regimes", year, stock.years[1:])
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


DECLARED: dict[str, Declaration] = {f.name: f.metadata["declaration"] for f in fields(Options)}
OPTIONS = tuple(DECLARED)
_PLAIN = Options()
