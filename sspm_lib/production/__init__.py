"""Production curves, their reference points and their dynamics, in pure JAX."""

from typing import Any

from sspm_lib.production.ages import AgeStructured
from sspm_lib.production.continuous import integrate
from sspm_lib.production.curve import Curve, ReferencePoints
from sspm_lib.production.delay import BevertonHoltDelay, SchnuteDelay
from sspm_lib.production.discrete import simulate, step
from sspm_lib.production.pella_tomlinson import Fox, PellaTomlinson, PowerPellaTomlinson, Schaefer
from sspm_lib.production.schnute import BevertonHolt, Ricker, Schnute
from sspm_lib.production.shepherd import Shepherd
from sspm_lib.runtime import turn_on_float64

__all__ = [
    "AgeStructured",
    "BevertonHolt",
    "BevertonHoltDelay",
    "Curve",
    "Fox",
    "PellaTomlinson",
    "PowerPellaTomlinson",
    "ReferencePoints",
    "Ricker",
    "Schaefer",
    "Schnute",
    "SchnuteDelay",
    "Shepherd",
    "integrate",
    "simulate",
    "step",
]

# Python runs this file once, perhaps for an audit, which leaves the user's floats alone. So each
# name is handed out by a function, and a later import still turns 64-bit floats on.
_EXPORTS = {name: globals().pop(name) for name in __all__}
turn_on_float64()


def __getattr__(name: str) -> Any:
    if name not in _EXPORTS:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    turn_on_float64()
    return _EXPORTS[name]


def __dir__() -> list[str]:
    return sorted({*globals(), *_EXPORTS})
