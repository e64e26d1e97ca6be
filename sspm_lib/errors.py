"""The one error that the library raises on purpose, and the commonest checks that raise it."""

import re
from collections.abc import Collection
from numbers import Integral, Real

# Control characters, line separators, and the marks that reverse the direction of text.
_CONTROL = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069]")


class InputError(ValueError):
    """Data or settings that cannot be used. The message names the cause and the cure."""


def printable(line: str) -> str:
    """The line with its control characters spelled out, so that no name can drive the terminal."""
    return _CONTROL.sub(lambda match: ascii(match[0])[1:-1], line)


def check_choice(what: str, choice: object, choices: Collection[str]) -> None:
    """Refuse a name that is not among `choices`."""
    if not isinstance(choice, str) or choice not in choices:
        raise InputError(f"No {what} is named {choice!r}. Choose from {', '.join(choices)}.")


def check_count(name: str, value: object, lowest: int) -> None:
    """Refuse a setting that is not a whole number of at least `lowest`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < lowest:
        raise InputError(f"{name} is {value!r}. Give a whole number, {lowest} or more.")


def check_switch(name: str, value: object) -> None:
    """Refuse a value that only passes for true or false, such as "no". None is the default."""
    if not (value is None or (getattr(value, "ndim", 0) == 0 and value in (False, True))):
        raise InputError(f"{name} is {value!r}. Give True or False.")


def check_fraction(name: str, value: object, above: float = 0) -> None:
    """Refuse anything but a number strictly between `above` and 1."""
    if not (isinstance(value, Real) and above < float(value) < 1):
        raise InputError(f"{name} is {value!r}. Give a number above {above:g} and below 1.")
