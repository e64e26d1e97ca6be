"""Whether ranks are uniform, by a band that holds their whole ECDF at once.

The band is that of Säilynoja, Bürkner and Vehtari (2022): binomial limits at each rank, all
at one tail probability, which is lowered until the whole curve stays inside often enough.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import scipy  # It loads scipy.stats, which is slow to import, on first use.
from numpy.typing import ArrayLike

from sspm_lib.errors import InputError, check_count, check_fraction


@dataclass(frozen=True, eq=False, repr=False)
class Calibration:
    """The ECDF of each quantity's ranks, less that of uniform ranks, and the band around zero.

    Attributes:
        grid: The uniform ECDF, from 0 to 1, at which the curves are given.
        difference: Each quantity's curve.
        lower, upper: The band. With uniform ranks, the chance that any curve leaves it
            anywhere is at most `false_alarm`.
    """

    grid: np.ndarray
    difference: Mapping[str, np.ndarray]
    lower: np.ndarray
    upper: np.ndarray
    replicates: int
    false_alarm: float

    @property
    def failures(self) -> list[str]:
        """The quantities whose curve leaves the band."""
        curves = self.difference.items()
        return [name for name, d in curves if ((d < self.lower) | (d > self.upper)).any()]

    @property
    def ok(self) -> bool:
        """Whether every curve stays inside the band."""
        return not self.failures

    def __repr__(self) -> str:
        verdict = "passed" if self.ok else f"FAILED for {', '.join(self.failures)}"
        return (
            f"Calibration {verdict} ({len(self.difference)} quantities, {self.replicates:,} "
            f"replicates, false-alarm rate {100 * self.false_alarm:g}%)."
        )


def rank_test(
    ranks: Mapping[str, ArrayLike], draws: int, *, false_alarm: float = 0.01
) -> Calibration:
    """Test ranks for uniformity. Each counts how many of `draws` draws fell below a truth.

    Args:
        ranks: By quantity, one rank for each replicate. A DataFrame serves.
        draws: The highest possible rank.
        false_alarm: The chance that uniform ranks fail. The quantities share it equally, so it
            holds however they are correlated.
    """
    check_count("draws", draws, 1)
    check_fraction("false_alarm", false_alarm)
    columns = {name: np.asarray(values) for name, values in ranks.items()}
    shapes = [*{values.shape for values in columns.values()}]
    if len(shapes) != 1 or len(shapes[0]) != 1 or not shapes[0][0]:
        raise InputError("Give each quantity one rank for each replicate, and at least one.")
    size = shapes[0][0]
    grid = np.linspace(0, 1, draws + 2)
    difference = {}
    for name, values in columns.items():
        if not np.isin(values, np.arange(draws + 1)).all():
            raise InputError(f"The ranks of {name} must be whole numbers from 0 to {draws}.")
        counts = np.bincount(values.astype(int) + 1, minlength=draws + 2)
        difference[name] = np.cumsum(counts) / size - grid
    low, high = _band(size, grid, false_alarm / len(columns))
    return Calibration(grid, difference, low / size - grid, high / size - grid, size, false_alarm)


def _band(size: int, grid: np.ndarray, false_alarm: float) -> np.ndarray:
    """The lowest and highest cumulative count allowed at each point of `grid`."""

    def limits(log_tail: float) -> np.ndarray:
        low = scipy.stats.binom.ppf(np.exp(log_tail) / 2, size, grid)
        return np.array([low, size - low[::-1]], dtype=int)

    # Bonferroni's tail over the whole grid is safe, and the pointwise one is not.
    safe, risky = np.log(false_alarm / len(grid)), np.log(false_alarm)
    for _ in range(12):
        middle = (safe + risky) / 2
        if _chance_inside(size, *limits(middle)) >= 1 - false_alarm:
            safe = middle
        else:
            risky = middle
    return limits(safe)


def _chance_inside(size: int, low: np.ndarray, high: np.ndarray) -> float:
    """The chance that `size` uniform ranks keep their cumulative counts within the limits."""
    # Counts of uniform ranks are independent Poisson counts, given that they sum to `size`.
    step = scipy.stats.poisson.pmf(
        np.arange((high[1:] - low[:-1]).max() + 1), size / (len(low) - 1)
    )
    chance = np.ones(1)
    for before, first, last in zip(low, low[1:], high[1:], strict=False):
        chance = np.convolve(chance, step)[first - before : last - before + 1]
    return float(chance[0] / scipy.stats.poisson.pmf(size, size))
