"""Production curves other than Pella-Tomlinson's: those that have a name, and a user's own.

A curve function takes `r` and `K`, and returns a `sspm_lib.production.Curve`. It may also take
`gamma`, parameters of its own, and covariates, each by name. The model measures biomass in units
of K, so it always passes K = 1.
"""

import inspect
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

from sspm_lib.errors import InputError, check_choice
from sspm_lib.model.parameters import Gaussian, Numbers, Prior, around

if TYPE_CHECKING:
    from sspm_lib.production import Curve

CurveFunction: TypeAlias = Callable[..., "Curve"]


# In these four, r = α − M is the growth rate of a very small stock, and β makes K the unfished
# biomass. They import late, since the command lists their names before it loads JAX.
def beverton_holt(r: Numbers, K: Numbers, M: Numbers) -> "Curve":
    from sspm_lib.production.schnute import BevertonHolt

    return BevertonHolt(r + M, r / M / K, M)


def ricker(r: Numbers, K: Numbers, M: Numbers) -> "Curve":
    import jax.numpy as jnp

    from sspm_lib.production.schnute import Ricker

    return Ricker(r + M, jnp.log1p(r / M) / K, M)


def schnute(r: Numbers, K: Numbers, M: Numbers, shape: Numbers) -> "Curve":
    import jax.numpy as jnp

    from sspm_lib.production.numerics import exprel
    from sspm_lib.production.schnute import Schnute

    log_ratio = jnp.log1p(r / M)
    return Schnute(r + M, log_ratio * exprel(-shape * log_ratio) / K, shape, M)


def shepherd(r: Numbers, K: Numbers, M: Numbers, shape: Numbers) -> "Curve":
    from sspm_lib.production.shepherd import Shepherd

    return Shepherd(r + M, r / M / K ** (1 / shape), shape, M)


class NamedCurve(NamedTuple):
    """A curve's name in prose, its function, and the default priors of its own parameters."""

    title: str
    function: CurveFunction
    defaults: Mapping[str, Prior]


# Each default shape has Beverton-Holt's curve well inside it, and leans towards Ricker's dome.
NAMED_CURVES = {
    "beverton-holt": NamedCurve("Beverton-Holt", beverton_holt, {}),
    "ricker": NamedCurve("Ricker", ricker, {}),
    "schnute": NamedCurve("Schnute", schnute, {"shape": Gaussian(-0.5, 0.5, logged=False)}),
    "shepherd": NamedCurve("Shepherd", shepherd, {"shape": around(0.8, 0.4)}),
}


def checked_curve(name: str, curve: object) -> str | CurveFunction | None:
    """What a user gave as `curve`: the name of a built-in one, or a curve function."""
    if isinstance(curve, type) and curve.__module__.startswith("sspm_lib."):
        titles = {one.title.replace("-", ""): key for key, one in NAMED_CURVES.items()}
        curve = titles.get(curve.__name__, curve)
    if isinstance(curve, str):
        check_choice(name, curve, NAMED_CURVES)
    if curve is None or isinstance(curve, str):
        return curve
    if not (callable(curve) and {"r", "K"} <= {*inspect.signature(curve).parameters}):
        raise InputError(
            f"{name} is {curve!r}. Give one of {', '.join(NAMED_CURVES)}, or a class or a function "
            "that takes r and K by name, such as lambda r, K: Schaefer(r, K)."
        )
    return curve
