"""Production curves other than Pella-Tomlinson's: those that have a name, and a user's own.

A curve function takes `r` and `K`, and returns a `sspm_lib.production.Curve`. It may also take
`gamma`, parameters of its own, and covariates, each by name. The model measures biomass in units
of K, so it always passes K = 1.
"""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np

from sspm_lib.errors import InputError, check_choice
from sspm_lib.model.parameters import Gaussian, Numbers, Prior, around
from sspm_lib.runtime import float64, on_cpu

if TYPE_CHECKING:
    from sspm_lib.production import Curve

CurveFunction: TypeAlias = "Callable[..., Curve]"


# In these four, r = α − M is the growth rate of a very small stock, and β makes K the unfished
# biomass. They import their classes late, since a default fit needs none of them.
def beverton_holt(r: Numbers, K: Numbers, M: Numbers) -> "Curve":
    from sspm_lib.production.schnute import BevertonHolt

    return BevertonHolt(r + M, r / M / K, M)


def ricker(r: Numbers, K: Numbers, M: Numbers) -> "Curve":
    from sspm_lib.production.schnute import Ricker

    return Ricker(r + M, jnp.log1p(r / M) / K, M)


def schnute(r: Numbers, K: Numbers, M: Numbers, shape: Numbers) -> "Curve":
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


def checked_curve(name: str, curve: object) -> "str | CurveFunction | None":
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


@jax.tree_util.register_static
@dataclass(frozen=True)
class Family:
    """The curves that one name or one function gives, for NumPy or JAX arrays of its arguments."""

    curve: "str | CurveFunction"

    @property
    def built_in(self) -> NamedCurve | None:
        return NAMED_CURVES[self.curve] if isinstance(self.curve, str) else None

    @property
    def function(self) -> CurveFunction:
        return NAMED_CURVES[self.curve].function if isinstance(self.curve, str) else self.curve

    @property
    def title(self) -> str:
        """The curve's name, for reports."""
        if self.built_in:
            return self.built_in.title
        name = getattr(self.curve, "__name__", "")
        return f"Custom ({name})" if name.isidentifier() else "Custom"

    @cached_property
    def arguments(self) -> tuple[str, ...]:
        """The names that the function takes, other than K."""
        return tuple(name for name in inspect.signature(self.function).parameters if name != "K")

    @cached_property
    def required(self) -> tuple[str, ...]:
        """Those of the `arguments` that have no default value."""
        given = inspect.signature(self.function).parameters
        return tuple(name for name in self.arguments if given[name].default is given[name].empty)

    def growth_rate(self, values: Mapping[str, Numbers], depletion: Numbers) -> Numbers:
        """P(B) / B at each B / K, for the curve that has these `values` by name."""
        return self._evaluated(_growth_rate, values, depletion)

    def peak(self, values: Mapping[str, Numbers]) -> tuple[Numbers, Numbers]:
        """F_MSY and B_MSY / K of the curve that has these `values` by name."""
        return self._evaluated(_peak, values)

    def _evaluated(self, quantity: Callable[..., Any], values: Mapping, *more: Numbers) -> Any:
        taken = {name: values[name] for name in self.arguments if name in values}
        if any(isinstance(leaf, jax.Array) for leaf in (*taken.values(), *more)):
            with float64():
                return quantity(self.function, taken, *more)
        with on_cpu():
            return jax.tree.map(np.asarray, _compiled(quantity, self.function)(taken, *more))


def _growth_rate(function: CurveFunction, values: Mapping, depletion: Numbers) -> Numbers:
    return function(K=1.0, **values).growth_rate(depletion)


def _peak(function: CurveFunction, values: Mapping) -> tuple[Numbers, Numbers]:
    points = function(K=1.0, **values).reference_points()
    return points.f_msy, points.b_msy


@lru_cache(maxsize=32)
def _compiled(quantity: Callable[..., Any], function: CurveFunction) -> Callable[..., Any]:
    return jax.jit(lambda *arguments: quantity(function, *arguments))
