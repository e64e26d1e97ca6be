"""What a parameter is, and the one kind of prior that needs no NumPyro."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, NamedTuple, TypeAlias

Prior: TypeAlias = Any
"""A NumPyro distribution of one number, or a number that fixes the parameter."""

Numbers: TypeAlias = Any
"""A number, or a NumPy or JAX array of them."""

Models: TypeAlias = Literal["yearly", "continuous", "both"]


@dataclass(frozen=True)
class Gaussian:
    """A log-normal prior, or a normal one. Importing NumPyro takes longer than a fit does."""

    loc: float
    scale: float
    logged: bool = True

    @cached_property
    def distribution(self) -> Any:
        import numpyro.distributions as dist

        return (dist.LogNormal if self.logged else dist.Normal)(self.loc, self.scale)


def around(median: float, log_sd: float) -> Gaussian:
    return Gaussian(math.log(median), log_sd)


def flat(start: float) -> Gaussian:
    """No prior at all, on the log scale. A search for the optimum begins at `start`."""
    return around(start, math.inf)


class Parameter(NamedTuple):
    """A named unknown of the model.

    Attributes:
        default: Its prior when the user gives none. With None it is then left out of the model.
        typical: A value from which chains can start.
        per_index: Whether each index has its own.
        signed: Whether it may be negative. If not, it is sampled as a logarithm.
        may_vanish: Whether it may be fixed at zero, though it is not signed.
        off: The value at which it does nothing, for an index that is given no prior.
        largest: What its size must stay below.
        has_members: Whether it stands for several named unknowns, such as `effect[temperature]`.
        meaning: Its label in a table of estimates.
        phrase: For an option, what it does to the model, as a report says it.
        help: What the help of `Priors` says beyond that.
        models: Which of the yearly and the continuous-time model have it.
        needs_index: Whether it is about the indices.
    """

    name: str
    default: Prior
    typical: float
    per_index: bool = False
    signed: bool = False
    may_vanish: bool = False
    off: float | None = None
    largest: float = math.inf
    has_members: bool = False
    meaning: str = ""
    phrase: str = ""
    help: str = ""
    models: Models = "yearly"
    needs_index: bool = False


def members(name: str, values: Mapping[str, Numbers]) -> dict[str, Numbers]:
    """Those of the `values` whose key is `name[MEMBER]`, by member."""
    start = f"{name}["
    return {key[len(start) : -1]: value for key, value in values.items() if key.startswith(start)}


@dataclass(frozen=True)
class Shared:
    """Stands for the prior of an index whose parameter is that of another index."""

    leader: str

    def __str__(self) -> str:
        return f"the same as for {self.leader}"
