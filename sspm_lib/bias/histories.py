"""Fishing histories: how hard the true stock is fished, year by year."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from sspm_lib.data import load
from sspm_lib.data.stock import MAX_YEARS
from sspm_lib.errors import InputError

# The three ways to state fishing, both to drive the truth and to inform the fitted model.
CONVENTIONS = ("relative", "rate", "catch")
_YEARS = {"constant": 45, "flat": 45, "contrast": 45, "long": 90, "jittery": 45, "hake": 23}


@dataclass(frozen=True, eq=False)
class History:
    """Fishing at the start of each year, taken as linear in between.

    Attributes:
        values: One number a year. Zeros are allowed.
        kind: "relative" for multiples of the true F_MSY, "rate" for F itself, or "catch"
            for the catch, in the unit of the true B0.
    """

    values: np.ndarray
    kind: str = "relative"

    def __post_init__(self) -> None:
        check_convention(self.kind)
        try:
            values = np.array(self.values, dtype=float)
        except (TypeError, ValueError):
            raise InputError("A history must be a name or hold one number a year.") from None
        if values.ndim != 1 or not 5 <= len(values) <= MAX_YEARS:
            raise InputError(
                f"The history has shape {values.shape}. "
                f"Give one number a year, for 5 to {MAX_YEARS:,} years."
            )
        bad = ~(np.isfinite(values) & (values >= 0))
        if bad.any():
            raise InputError(
                f"The history is {values[bad][0]:g} in year {bad.argmax() + 1}. "
                "Fishing cannot be negative or missing: give 0 or more."
            )
        if not values.any():
            raise InputError("The history is zero in every year. An unfished stock shows no curve.")
        values.flags.writeable = False
        object.__setattr__(self, "values", values)

    @classmethod
    def named(cls, name: str, years: int | None = None, seed: int = 0) -> "History":
        """One of the study's histories, at its usual length unless `years` is given.

        "constant", or "flat", holds F_MSY. "contrast" rises geometrically from 0.2 to 2 times
        F_MSY in 15 years, falls to F_MSY in 15 more, and stays. "long" adds 45 years to that.
        "jittery" multiplies it by log-normal noise with standard deviation 0.3, drawn with `seed`.
        "hake" is the Namibian hake catch of 1965 to 1987, removed as it stands.
        """
        if name not in _YEARS:
            raise InputError(f"No history is named {name!r}. Choose from {', '.join(_YEARS)}.")
        t = np.arange(_YEARS[name] if years is None else years)
        if name == "hake":
            if len(t) > _YEARS[name]:
                raise InputError(f"The hake catch covers {_YEARS[name]} years. Ask for no more.")
            return cls(load("hake").catch[: len(t)], "catch")
        if name in ("constant", "flat"):
            return cls(np.ones(len(t)))
        rise = 10 ** np.minimum(t / 15 - 1, 0)  # From a tenth to 1, in the first 15 years.
        fall = np.interp(t, [15, 30], [2, 1])
        values = fall * rise
        if name == "jittery":
            values *= np.random.default_rng(seed).lognormal(0, 0.3, len(t))
        return cls(values)


def as_history(history: History | str | ArrayLike) -> History:
    """A history from itself, its name, or an array of multiples of F_MSY."""
    if isinstance(history, History):
        return history
    if isinstance(history, str):
        return History.named(history)
    return History(history)  # type: ignore[arg-type]


def check_convention(name: str) -> None:
    """Refuse a name that is not one of `CONVENTIONS`."""
    if name not in CONVENTIONS:
        raise InputError(
            f"No convention for fishing is named {name!r}. Choose from {', '.join(CONVENTIONS)}."
        )
