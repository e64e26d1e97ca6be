"""What a misspecified fit found, beside the truth."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import KDTree
from scipy.special import ndtri

from sspm_lib.bias import experiment
from sspm_lib.bias.family import Family, each, spread
from sspm_lib.errors import InputError
from sspm_lib.production import Curve, ReferencePoints
from sspm_lib.runtime import on_cpu


class Surface(NamedTuple):
    """The relative bias of one reference point, on a grid of true stocks.

    Attributes:
        name: The reference point, such as "f_msy".
        f_msy: The true F_MSY of each column, a year.
        depletion: The true B_MSY/B0 of each row.
        bias: (estimate − truth) / truth, NaN where fits fail, shape (depletion, f_msy).
        fits: The fits that it was made from.
    """

    name: str
    f_msy: np.ndarray
    depletion: np.ndarray
    bias: np.ndarray
    fits: "Misfit"


@dataclass(frozen=True, eq=False, repr=False)
class Misfit:
    """Fits of an assumed model. For a design, every array has a first axis of stocks.

    Attributes:
        truth, curve: The true curve and the fitted one.
        true, estimate: Their reference points.
        status: "converged"; "bound" if the best fit is at the edge of the search;
            "collapsed" if the truth dies out, or the best fit cannot be told from one that
            does; "flat" if the standard error of log F_MSY or log B0 exceeds 1; "stiff" if
            either model changes too fast for the solver's step.
        q, sigma: The fitted catchability and residual standard deviation.
        covariance: Of the estimates of log F_MSY and log B0, from the Hessian; (2, 2).
        biomass, catch, index, fitted_biomass: At the start of each year.
    """

    truth: Curve
    curve: Curve
    true: ReferencePoints
    estimate: ReferencePoints
    status: Any
    q: Any
    sigma: Any
    covariance: np.ndarray
    biomass: np.ndarray
    catch: np.ndarray
    index: np.ndarray
    fitted_biomass: np.ndarray
    _family: Family = field(kw_only=True)

    @property
    def converged(self) -> Any:
        """True for each fit whose status is "converged"."""
        return np.asarray(self.status) == "converged"

    def bias(self, name: str) -> Any:
        """(estimate − truth) / truth for a reference point, or NaN if the fit failed.

        Args:
            name: "f_msy", "b_msy", "msy", "b0" or "depletion".

        Returns:
            One value for each stock, in the shape of `status`.
        """
        check_point(name)
        ratio = getattr(self.estimate, name) / getattr(self.true, name)
        return np.where(self.converged, ratio - 1, np.nan)[()]

    def surface(self, name: str) -> Surface:
        """The bias of the fits that `misfit_grid` returns, ready to draw."""
        if np.ndim(self.status) != 2:
            raise InputError("These fits are not on a grid. Use Metamodel(fits).surface instead.")
        return Surface(name, self.true.f_msy[0], self.true.depletion[:, 0], self.bias(name), self)

    def fitted_depletion(self, f_msy: ArrayLike) -> np.ndarray:
        """The B_MSY/B0 that the assumed model is bound to at each F_MSY; NaN if out of reach."""
        if any(np.ptp(x) > 0 for x in jax.tree.leaves(self._family)):
            raise InputError("The assumed model differs between stocks. Give them all one shape.")
        f_msy = np.asarray(f_msy, float)
        family = spread(jax.tree.map(lambda x: np.ravel(x)[0], self._family), f_msy.size)
        return each(experiment.depletion_at, (family, f_msy.ravel())).reshape(f_msy.shape)

    def excess(self) -> np.ndarray:
        """How much further each fit lands from its truth than the assumed model's nearest point.

        Distance is in the plane of F_MSY and B_MSY/B0, each in units of its range in the design.
        """
        true, found = (np.stack([p.f_msy, p.depletion], -1) for p in (self.true, self.estimate))
        extent = np.ptp(true.reshape(-1, 2), axis=0)
        if not (extent > 1e-9).all():
            raise InputError("The excess needs a design that varies both F_MSY and B_MSY/B0.")
        f_msy = np.linspace(1e-3, 2 * self.true.f_msy.max(), 1000)
        line = np.column_stack([f_msy, self.fitted_depletion(f_msy)])
        shortest = KDTree(line[np.isfinite(line[:, 1])] / extent).query(true / extent)[0]
        moved = np.linalg.norm((found - true) / extent, axis=-1)
        return np.where(self.converged, np.maximum(moved - shortest, 0), np.nan)

    @on_cpu()
    def production_band(self, biomass: ArrayLike, level: float = 0.95) -> np.ndarray:
        """Lower and upper limits for one fitted production curve, by the delta method.

        Args:
            biomass: Where to find the limits, shape (n,).
            level: The confidence level at each biomass.

        Returns:
            The lower and the upper production, in biomass a year, shape (2, n).
        """
        if np.ndim(self.status):
            raise InputError("A band belongs to one fit. Choose it first, as in fits[0].")
        at = np.log([self.estimate.f_msy, self.estimate.b0])
        biomass = np.asarray(biomass, float)
        middle, jacobian = experiment.production_and_jacobian(self._family, at, biomass)
        deviation = np.sqrt(np.einsum("...i,ij,...j", jacobian, self.covariance, jacobian))
        half_width = normal_half_width(level) * deviation
        return np.array([middle - half_width, middle + half_width])

    def __getitem__(self, stocks: Any) -> "Misfit":
        """Some of the fits of a design, or one."""
        return Misfit(**jax.tree.map(lambda x: x[stocks], vars(self)))

    def __repr__(self) -> str:
        kinds, counts = np.unique(self.status, return_counts=True)
        tally = ", ".join(f"{count} {kind}" for kind, count in zip(kinds, counts, strict=True))
        return f"{type(self.curve).__name__} fitted to {type(self.truth).__name__}: {tally}"


def check_point(name: str) -> None:
    """Refuse a name that is not one of the `ReferencePoints`."""
    if name not in ReferencePoints._fields:
        names = ", ".join(ReferencePoints._fields)
        raise InputError(f"No reference point is named {name!r}. Choose from {names}.")


def normal_half_width(level: float) -> float:
    """Half the width of a central normal interval, in standard deviations."""
    if not 0 < level < 1:
        raise InputError(f"level is {level:g}. Give a probability between 0 and 1.")
    return ndtri((1 + level) / 2)
