"""A family of curves with its settings fixed, and the way to run one program on many stocks."""

import dataclasses
import inspect
from collections.abc import Callable
from functools import cache
from typing import Any

import equinox as eqx
import jax
import numpy as np

from sspm_lib import runtime
from sspm_lib.errors import InputError
from sspm_lib.production import Curve
from sspm_lib.production.curve import Scalar

# Life history, which a study takes as known.
LIFE = ("M", "kappa", "a0", "w_inf")
# An accelerator takes at most this many rows at once.
_ROWS_AT_ONCE = 1024


class Family(eqx.Module):
    """Builds curves of one class from reference points, inside or outside `jit`.

    Attributes:
        kind: The class, such as `Schaefer`.
        static, settings: The arguments of its `from_reference_points`, besides F_MSY and B0.
    """

    kind: Any = eqx.field(static=True)
    # The age at maturity shapes the compiled program. Other settings are its inputs.
    static: tuple[tuple[str, float], ...] = eqx.field(static=True)
    settings: dict[str, Scalar]

    @classmethod
    def of(cls, kind: Any, **settings: Scalar) -> "Family":
        """The family of the class `kind`, with settings such as `M` or `depletion` held fixed."""
        static = (("a0", float(settings.pop("a0"))),) if "a0" in settings else ()
        return cls(kind, static, {name: np.asarray(x, float) for name, x in settings.items()})

    def curve(self, f_msy: Scalar, b0: Scalar, **more: Scalar) -> Curve:
        """The family's curve with this F_MSY and B0. `more` adds to its settings."""
        settings = dict(self.static) | self.settings | more
        return self.kind.from_reference_points(f_msy=f_msy, b0=b0, **settings)


def life_names(kind: Any) -> list[str]:
    """The life-history settings that a class of curve takes."""
    if not (isinstance(kind, type) and issubclass(kind, Curve)):
        raise InputError(f"{kind!r} is not a family of curves. Give a class, such as Schaefer.")
    return [field.name for field in dataclasses.fields(kind) if field.name in LIFE]


def has_shape(kind: Any) -> bool:
    """Whether a class of curve has a third parameter, and so can choose its B_MSY/B0."""
    return "depletion" in inspect.signature(kind.from_reference_points).parameters


@runtime.on_cpu()
def each(function: Callable[..., Any], items: Any, *shared: Any) -> Any:
    """`function(item, *shared)` for each row of the pytree `items`, stacked as NumPy arrays.

    An accelerator takes the rows side by side, if they are enough to pay. The CPU takes one at a
    time, so that one small program serves a design of any size, and no row waits for another.
    """
    leaves, structure = jax.tree.flatten(items)
    if runtime.batch_pays(len(leaves[0])):
        runtime.announce_batch(len(leaves[0]), "stocks")
        return _compiled(function, batched=True)(items, shared)
    program = _compiled(function, batched=False)
    shared = jax.device_put(shared)
    singles = (jax.tree.unflatten(structure, row) for row in zip(*leaves, strict=True))
    rows = [program(item, *shared) for item in singles]
    return jax.tree.map(lambda *parts: np.stack(parts), *rows)


def spread(tree: Any, size: int) -> Any:
    """The same pytree with `size` rows in every leaf."""
    return jax.tree.map(lambda x: np.broadcast_to(np.asarray(x, float), size), tree)


@cache
def _compiled(function: Callable[..., Any], batched: bool) -> Callable[..., Any]:
    def side_by_side(items: Any, shared: Any) -> Any:
        return jax.lax.map(lambda item: function(item, *shared), items, batch_size=_ROWS_AT_ONCE)

    return runtime.across_devices(side_by_side) if batched else jax.jit(runtime.fused(function))
