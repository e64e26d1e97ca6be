"""A square-root Kalman filter whose residuals allow for parameters that are still being learnt."""

from collections.abc import Mapping

import numpy as np

_VAGUE = 10.0  # The standard deviation of what is to be learnt.
_UNSETTLED = 0.3  # A series starts once less of a forecast's variance than this has that source.
_NOISES_A_PART = 4  # The columns of noise that may pile up for each part before they are merged.


class Filter:
    """Several Kalman filters of one linear model, each with its own sizes of the noises.

    Args:
        unknown: For each part of the state, whether it starts vague. The others start at zero.
        count: The number of filters. The first decides when a series' residuals start.

    Attributes:
        forms: Each part of the state as a linear form, shape (count, parts, columns). The columns
            hold the mean, the weight on each thing that was unknown at the start, and the weights
            on independent standard normals.
        first_noise: The column at which those last weights begin.
        started: The series that have had a residual.
    """

    def __init__(self, unknown: np.ndarray, count: int) -> None:
        means = np.zeros(len(unknown))
        forms = np.column_stack([means, _VAGUE * np.eye(len(unknown))[:, unknown]])
        self.forms = np.tile(forms, (count, 1, 1))
        self.first_noise = forms.shape[1]
        self.started: set[int] = set()

    def predict(
        self, transition: np.ndarray, shift: np.ndarray, sd: Mapping[int, float | np.ndarray]
    ) -> None:
        """Move the state on by one step.

        Args:
            transition: The first k parts become `transition @ state`. Shape (k, parts).
            shift: What is then added to the first parts' means.
            sd: By part, the sd of new noise: a number, or one for each filter.
        """
        count, parts = self.forms.shape[:2]
        self.forms[:, : len(transition)] = transition @ self.forms
        self.forms[:, : len(shift), 0] += shift
        fresh = np.zeros((count, parts, len(sd)))
        for column, part in enumerate(sd):
            fresh[:, part, column] = sd[part]
        self.forms = np.dstack([self.forms, fresh])
        if self.forms.shape[2] > self.first_noise + _NOISES_A_PART * parts:
            # A QR factorisation gives the same covariance with one column for each part.
            kept, noise = np.dsplit(self.forms, [self.first_noise])
            merged = np.asarray(np.linalg.qr(noise.mT, mode="r")).mT
            self.forms = np.dstack([kept, merged])

    def update(
        self, series: int, row: np.ndarray, value: float, variance: np.ndarray
    ) -> np.ndarray:
        """Learn from one observation.

        Args:
            series: The number of the series that it belongs to.
            row: It observes `row @ state`. Shape (parts,).
            value: What was observed.
            variance: That of its error, for each filter.

        Returns:
            Each filter's standardised residual, or NaN if the series has not yet started.
        """
        error = row @ self.forms
        error[:, 0] -= value
        total = np.sum(error[:, 1:] ** 2, axis=1) + variance
        unsettled = np.sum(error[:, 1 : self.first_noise] ** 2, axis=1)
        gain = self.forms[..., 1:] @ error[:, 1:, None] / total[:, None, None]
        fresh = gain * np.sqrt(variance)[:, None, None]
        self.forms = np.dstack([self.forms - gain * error[:, None], fresh])
        if unsettled[0] < _UNSETTLED * total[0]:
            self.started.add(series)
        return np.where(series in self.started, -error[:, 0] / np.sqrt(total - unsettled), np.nan)
