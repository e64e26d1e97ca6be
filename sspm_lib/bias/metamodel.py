"""The metamodel: the fitted reference points as a smooth function of the true ones."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.spatial import KDTree

from sspm_lib.bias.design import hull
from sspm_lib.bias.process import KERNELS, Process
from sspm_lib.bias.result import Misfit, Surface, check_point, normal_half_width
from sspm_lib.errors import InputError

_FEWEST_FITS, _MOST_FITS = 12, 3000
# Each reference point as a product of powers of F_MSY, ζ and B0.
_POWERS = {
    "f_msy": (1, 0, 0),
    "depletion": (0, 1, 0),
    "b0": (0, 0, 1),
    "b_msy": (0, 1, 1),
    "msy": (1, 1, 1),
}
# The mean and the variance of a process at some points.
Moments = tuple[np.ndarray, np.ndarray]


class Prediction(NamedTuple):
    """Relative bias, (estimate − truth) / truth, with an interval for a direct fit."""

    bias: np.ndarray
    lower: np.ndarray
    upper: np.ndarray

    def covers(self, direct: np.ndarray) -> np.ndarray:
        """Whether each direct value lies in its interval. A failed fit does not."""
        return (self.lower <= direct) & (direct <= self.upper)


@dataclass(frozen=True, eq=False, repr=False)
class Metamodel:
    """Gaussian processes for the log errors of F_MSY and B0, over the true (log F_MSY, ζ).

    Attributes:
        fits: The fits of a design. Only those that converged inform the processes.
        kernel: "matern" (smoothness 5/2, with rotated axes) or "squared-exponential".
        nugget_weight: What each fit's Hessian variance is multiplied by to give its nugget.
            By default it is learnt, since that variance counts a smooth lack of fit as noise.
    """

    fits: Misfit
    kernel: str = "matern"
    nugget_weight: float | None = None

    def __post_init__(self) -> None:
        if self.kernel not in KERNELS:
            raise InputError(f"No kernel is named {self.kernel!r}. Choose from {[*KERNELS]}.")
        if self.nugget_weight is not None and not 0 < self.nugget_weight < np.inf:
            raise InputError(f"nugget_weight is {self.nugget_weight:g}. Give a positive number.")
        count = self.fits.converged.sum()
        if not _FEWEST_FITS <= count <= _MOST_FITS:
            raise InputError(
                f"A metamodel needs {_FEWEST_FITS} to {_MOST_FITS:,} converged fits, and has "
                f"{count} ({self.fits}). Change the size of the design, or the history."
            )
        hull(np.column_stack(self._true))

    def predict(self, name: str, f_msy: Any, depletion: Any, level: float = 0.95) -> Prediction:
        """Predict the bias of a reference point for stocks that were not fitted.

        Args:
            name: The reference point: "f_msy", "b_msy", "msy", "b0" or "depletion".
            f_msy: The stocks' true F_MSY, a year.
            depletion: Their true B_MSY/B0, which broadcasts with `f_msy`.
            level: The probability that the interval holds the bias of a direct fit.

        Returns:
            The relative bias and its interval, each in the shape of the broadcast arguments.
        """
        f_msy, depletion = np.broadcast_arrays(np.asarray(f_msy, float), depletion)
        valid = (f_msy > 0) & (f_msy < np.inf) & (abs(depletion - 0.5) < 0.5)
        if not (f_msy.size and valid.all()):
            raise InputError("Give a positive f_msy, and a depletion between 0 and 1.")
        true = f_msy.ravel(), depletion.ravel()
        moments = [process.predict(self._on_unit_square(*true)) for process in self._processes]
        flat = self._transform(name, true, moments, level)
        return Prediction(*(x.reshape(f_msy.shape)[()] for x in flat))

    def leave_one_out(self, name: str, level: float = 0.95) -> Prediction:
        """The bias of each converged fit, as predicted from all the others.

        `name` and `level` are as in `predict`. Each array has shape (converged fits,).
        """
        moments = [process.leave_one_out() for process in self._processes]
        return self._transform(name, self._true, moments, level)

    def surface(self, name: str, size: int = 80) -> Surface:
        """The predicted bias where successful fits surround it and one of them is nearest.

        Args:
            name: The reference point, as in `predict`.
            size: The number of points along each side of the grid, which spans the design.
        """
        every = np.column_stack([self.fits.true.f_msy.ravel(), self.fits.true.depletion.ravel()])
        axes = np.linspace(every.min(0), every.max(0), size).T
        f_msy, depletion = np.meshgrid(*axes)
        grid = np.stack([f_msy, depletion], -1)
        extent = np.ptp(every, axis=0)
        inside = hull(np.column_stack(self._true)).find_simplex(grid) >= 0
        _, nearest = KDTree(every / extent).query(grid / extent)
        inside &= self.fits.converged.ravel()[nearest]
        bias = self.predict(name, f_msy, depletion).bias
        return Surface(name, axes[0], axes[1], np.where(inside, bias, np.nan), self.fits)

    def __repr__(self) -> str:
        return f"Metamodel ({self.kernel}) of {self.fits}"

    @cached_property
    def _converged(self) -> Misfit:
        return self.fits[self.fits.converged]

    @property
    def _true(self) -> tuple[np.ndarray, np.ndarray]:
        return self._converged.true.f_msy, self._converged.true.depletion

    def _on_unit_square(self, f_msy: np.ndarray, depletion: np.ndarray) -> np.ndarray:
        known = np.column_stack([np.log(self._true[0]), self._true[1]])
        return (np.column_stack([np.log(f_msy), depletion]) - known.min(0)) / np.ptp(known, axis=0)

    @cached_property
    def _processes(self) -> list[Process]:
        x = self._on_unit_square(*self._true)
        processes = []
        for i, name in enumerate(["f_msy", "b0"]):
            log_error = np.log1p(self._converged.bias(name))
            variance = self._converged.covariance[:, i, i]
            processes.append(Process.fit(self.kernel, x, log_error, variance, self.nugget_weight))
        return processes

    @cached_property
    def _correlation(self) -> float:
        """Between the errors of the two processes, as their left-out points show it."""
        left_out = [(process.y, *process.leave_one_out()) for process in self._processes]
        a, b = ((y - mean) / np.sqrt(variance) for y, mean, variance in left_out)
        return a @ b / max(np.sqrt((a @ a) * (b @ b)), 1e-300)

    @cached_property
    def _log_depletion(self) -> CubicSpline:
        """The assumed model's log ζ as a function of its log F_MSY."""
        found = np.log(self._converged.estimate.f_msy)
        log_f = np.linspace(found.min() - 0.5, found.max() + 0.5, 60)
        values = np.log(self.fits.fitted_depletion(np.exp(log_f)))
        return CubicSpline(log_f[np.isfinite(values)], values[np.isfinite(values)])

    def _transform(
        self, name: str, true: tuple[np.ndarray, np.ndarray], moments: list[Moments], level: float
    ) -> Prediction:
        """From the two processes to any reference point, by the delta method in logs."""
        check_point(name)
        (f_error, f_variance), (b_error, b_variance) = moments
        f, zeta, b = _POWERS[name]
        log_f = np.clip(np.log(true[0]) + f_error, *self._log_depletion.x[[0, -1]])
        mean = f * f_error + zeta * (self._log_depletion(log_f) - np.log(true[1])) + b * b_error
        from_f = (f + zeta * self._log_depletion(log_f, 1)) * np.sqrt(f_variance)
        from_b = b * np.sqrt(b_variance)
        deviation = np.sqrt(from_f**2 + from_b**2 + 2 * self._correlation * from_f * from_b)
        # The last term lets an exact prediction cover a direct fit that differs by rounding.
        half_width = normal_half_width(level) * deviation + 1e-9
        return Prediction(*np.expm1([mean, mean - half_width, mean + half_width]))
