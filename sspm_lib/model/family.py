"""Evaluate the curves that a name or a user's function gives, on NumPy or JAX arrays."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import jax
import numpy as np

from sspm_lib.errors import InputError
from sspm_lib.model.curves import NAMED_CURVES, CurveFunction, NamedCurve
from sspm_lib.model.parameters import Numbers
from sspm_lib.runtime import float64, on_cpu


@jax.tree_util.register_static
@dataclass(frozen=True)
class Family:
    """The curves that one name or one function gives, for NumPy or JAX arrays of its arguments."""

    curve: str | CurveFunction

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

    def check(self) -> None:
        """Refuse a user's function that gives no `Curve`, or one whose size does not follow K."""
        if self.built_in:
            return
        typical = dict.fromkeys(self.required, 0.5) | {"r": 0.3, "gamma": 2.0}
        values = {name: typical[name] for name in self.arguments if name in typical}
        values = {name: np.float64(value) for name, value in values.items()}
        with on_cpu(), np.errstate(all="ignore"):
            small, large = (self.function(K=K, **values) for K in (1.0, 1000.0))
            if not all(hasattr(small, name) for name in ("growth_rate", "reference_points")):
                raise InputError(
                    f"The curve function gives no Curve, but a {type(small).__name__}. Return one "
                    "from sspm_lib.production, or a subclass of Curve."
                )
            rates = [float(small.growth_rate(0.4)), float(large.growth_rate(400.0))]
        if np.isfinite(rates).all() and not np.isclose(rates[0], rates[1]):
            raise InputError(
                "The model measures biomass in units of K, so the curve's size must be "
                "proportional to K. Write every biomass in the curve function as a share of K."
            )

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
