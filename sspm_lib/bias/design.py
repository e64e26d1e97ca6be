"""Designs: true stocks that are placed by their reference points, not by their parameters."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import jax
import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import Delaunay, KDTree, QhullError

from sspm_lib.bias.family import Family, each, has_shape, life_names, spread
from sspm_lib.errors import InputError
from sspm_lib.production import Curve
from sspm_lib.production.curve import Scalar

Range = tuple[float, float]
# On the edge of a family's reach its parameters are infinite, so designs stay this far inside.
_MARGIN = 0.005
_MAX_SIZE = 100_000
# `refine` chooses among this many random points, and so many more for each stock that it adds.
_CANDIDATES = 2000
_CANDIDATES_PER_STOCK = 20


@dataclass(frozen=True, eq=False, repr=False)
class Design:
    """True stocks of a three-parameter family, at given values of F_MSY and B_MSY/B0.

    Attributes:
        family: A class of curve that can choose its B_MSY/B0, such as `PellaTomlinson`.
        f_msy: Each stock's F_MSY, a year, shape (stocks,).
        depletion: Each stock's B_MSY/B0, shape (stocks,).
        b0: The unfished biomass of every stock.
        life: Any of `M`, `kappa`, `a0` and `w_inf` that the family takes.
    """

    family: Any
    f_msy: np.ndarray
    depletion: np.ndarray
    b0: float = 1e4
    life: dict[str, float] = field(default_factory=dict)

    def __post_init__(self) -> None:
        _check_family(self.family, self.life)
        try:
            points = np.broadcast_arrays(*(np.asarray(x, float) for x in self._points))
        except ValueError:
            raise InputError("Give numbers for f_msy and depletion, as many of each.") from None
        _check_size(points[0].size)
        object.__setattr__(self, "f_msy", points[0].ravel())
        object.__setattr__(self, "depletion", points[1].ravel())
        leaves = jax.tree.leaves(self.truth)
        invalid = ~np.isfinite(leaves).all(0) | ~(self.f_msy > 0) | (not 0 < self.b0 < np.inf)
        if invalid.any():
            f_msy, depletion = np.column_stack(self._points)[invalid][0]
            # Outside `jit`, the family itself says what it can reach.
            self.family.from_reference_points(f_msy, depletion, self.b0, **self.life)
            raise InputError(f"B_MSY/B0 = {depletion:g} is too extreme to invert. Move it inward.")

    @cached_property
    def truth(self) -> Curve:
        """The stocks, as one curve whose parameters are vectors."""
        items = (Family.of(self.family, **self.life), *self._points, self.b0)
        return each(_invert, spread(items, len(self)))

    @classmethod
    def latin_hypercube(
        cls,
        family: Any,
        size: int,
        f_msy: Range = (0.1, 0.7),
        depletion: Range = (0.2, 0.6),
        *,
        seed: int = 0,
        b0: float = 1e4,
        **life: float,
    ) -> "Design":
        """One stock in each of `size` strips of F_MSY, and in each of `size` strips of B_MSY/B0.

        Where the family cannot reach the lowest values, the strips divide what it can reach.

        Args:
            family, b0, life: As in `Design`.
            size: The number of stocks.
            f_msy: The lowest and highest F_MSY, a year.
            depletion: The lowest and highest B_MSY/B0.
            seed: Decides how the strips are paired, and where each stock lies within its own.
        """
        _check_family(family, life)
        _check_size(size)
        f_low, f_high = checked_range("f_msy", f_msy)
        low, high = checked_range("depletion", depletion, 1)
        rng = np.random.default_rng(seed)
        across, up = ((rng.permutation(size) + rng.random(size)) / size for _ in range(2))
        rates = f_low + across * (f_high - f_low)
        floor = np.maximum(low, _floor(family, np.append(rates, f_low), life))
        if (floor >= high).any():
            raise InputError(
                f"{family.__name__} cannot reach B_MSY/B0 of {low:g} to {high:g} at F_MSY = "
                f"{np.append(rates, f_low)[floor.argmax()]:.3g}: there it needs more than "
                f"{floor.max():.3g}. Raise the range of depletion, or that of f_msy."
            )
        return cls(family, rates, floor[:-1] + up * (high - floor[:-1]), b0, life)

    def refine(self, size: int, successful: ArrayLike | None = None, *, seed: int = 0) -> "Design":
        """This design and `size` more stocks, each put in the largest hole that is left.

        Holes are sought inside the convex hull of the `successful` stocks (by default, all),
        so that new ones go neither to the far edges nor where fits are known to fail.

        Args:
            size: The number of stocks to add, which follow the present ones.
            successful: True for each stock whose fit converged, shape (stocks,).
            seed: Decides the random points among which the new stocks are chosen.
        """
        _check_size(size)
        kept = np.ones(len(self), bool) if successful is None else np.asarray(successful, bool)
        if kept.shape != (len(self),):
            raise InputError(f"successful needs one value for each of the {len(self)} stocks.")
        points = np.column_stack(self._points)
        inside = hull(points[kept])
        corner, extent = points.min(0), np.ptp(points, axis=0)
        count = _CANDIDATES + _CANDIDATES_PER_STOCK * size
        candidates = corner + extent * np.random.default_rng(seed).random((count, 2))
        candidates = candidates[inside.find_simplex(candidates) >= 0]
        candidates = candidates[candidates[:, 1] > _floor(self.family, candidates[:, 0], self.life)]
        if len(candidates) < size:
            raise InputError("The successful stocks enclose too little room. Add fewer stocks.")
        gaps = KDTree(points / extent).query(candidates / extent)[0]
        for _ in range(size):
            new = candidates[gaps.argmax()]
            points = np.vstack([points, new])
            gaps = np.minimum(gaps, np.linalg.norm((candidates - new) / extent, axis=1))
        return replace(self, f_msy=points[:, 0], depletion=points[:, 1])

    @property
    def _points(self) -> tuple[np.ndarray, np.ndarray]:
        return self.f_msy, self.depletion

    def __len__(self) -> int:
        return len(self.f_msy)

    def __repr__(self) -> str:
        return f"Design of {len(self)} {self.family.__name__} stocks"


def hull(points: np.ndarray) -> Delaunay:
    """A triangulation of the region that some points, shape (stocks, 2), enclose."""
    try:
        return Delaunay(points)
    except (QhullError, ValueError):
        raise InputError(
            f"The {len(points)} successful stocks enclose no area. Use a larger design that "
            "varies both F_MSY and B_MSY/B0."
        ) from None


def checked_range(name: str, ends: Range, highest: float = np.inf) -> Range:
    """The two ends of the setting `name`, if 0 < low < high < `highest`."""
    if np.shape(ends) != (2,) or not 0 < ends[0] < ends[1] < highest:
        raise InputError(f"{name} is {ends}. Give (low, high), with 0 < low < high < {highest:g}.")
    return float(ends[0]), float(ends[1])


def _check_size(size: int) -> None:
    if not (isinstance(size, int | np.integer) and 1 <= size <= _MAX_SIZE):
        raise InputError(f"The number of stocks is {size}. Give from 1 to {_MAX_SIZE:,}.")


def _check_family(family: Any, life: dict[str, float]) -> None:
    names = life_names(family)
    if not has_shape(family):
        raise InputError(
            f"{family.__name__} cannot choose its B_MSY/B0. Give a family with three "
            "parameters, such as PellaTomlinson or Schnute."
        )
    for name, value in life.items():
        if name not in names:
            raise InputError(f"{family.__name__} has no setting {name!r}. It takes {names}.")
        if not 0 < value < np.inf:
            raise InputError(f"{name} is {value:g}. Give a positive, finite number.")


def _invert(item: tuple[Family, Scalar, Scalar, Scalar]) -> Curve:
    family, f_msy, depletion, b0 = item
    return family.curve(f_msy, b0, depletion=depletion)


def _floor(family: Any, f_msy: np.ndarray, life: dict[str, float]) -> np.ndarray:
    """The lowest B_MSY/B0 that a design may use at each F_MSY."""
    if not hasattr(family, "lowest_depletion"):
        return np.zeros_like(f_msy)
    return np.asarray(family.lowest_depletion(f_msy, **life)) + _MARGIN
