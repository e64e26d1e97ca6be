"""The best harvest policy for a known curve and an exactly observed stock."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import make_interp_spline
from scipy.special import ndtr

from sspm_lib.advice.projection import check_amount
from sspm_lib.errors import InputError, check_count, check_fraction

if TYPE_CHECKING:
    from sspm_lib.production import Curve

_MOST_POINTS = 351  # The table of transitions holds the cube of this many numbers.


class Policy(NamedTuple):
    """What to do at each `biomass` of a grid. Call it to use it as a harvest rule.

    Attributes:
        escapement: What is left after growth and fishing, before next year's noise.
        value: The expected discounted reward from following the policy.
    """

    biomass: np.ndarray
    catch: np.ndarray
    escapement: np.ndarray
    value: np.ndarray

    def __call__(self, biomass: ArrayLike) -> np.ndarray:
        return np.interp(np.asarray(biomass, dtype=float), self.biomass, self.catch)


def optimal_policy(
    curve: "Curve",
    sigma_p: float = 0.0,
    *,
    discount: float = 0.95,
    exponent: float = 1.0,
    points: int = 201,
) -> Policy:
    """Maximise the expected sum of discount^t × catch^exponent, with QuantEcon's `DiscreteDP`.

    The state is the biomass, on `points` values from 0 to 1.5 times the unfished biomass. The
    action is the share of the grown stock that is caught. An escapement between two grid points
    is a lottery between them.

    Args:
        curve: The true production curve.
        sigma_p: The sd of the process noise in log biomass.
        discount: What next year's reward is worth, as a share of this year's.
        exponent: Below 1, a steady catch is preferred.
        points: The number of biomasses, and of actions at each.

    Returns:
        The best catch at each biomass, and its value.
    """
    from sspm_lib.production import Curve  # Importing it turns JAX's 64-bit floats on.

    if not isinstance(curve, Curve):
        raise InputError("Give a production curve, such as Schaefer(r=0.3, K=1000).")
    check_amount("sigma_p", sigma_p)
    check_fraction("discount", discount)
    if exponent != 1:
        check_fraction("exponent, if not 1,", exponent)
    check_count("points", points, 10)
    if points > _MOST_POINTS:
        raise InputError(f"points is {points}. Give at most {_MOST_POINTS}, to fit in memory.")
    from quantecon.markov import DiscreteDP  # It loads Numba, which takes seconds.

    grid = np.linspace(0, 1.5 * float(curve.reference_points().b0), points)
    grown = np.append(0, np.maximum(grid[1:] + np.asarray(curve.production(grid[1:])), 0))
    # Squaring crowds the choices towards a small catch, where most years are spent.
    catch = grown[:, None] * np.linspace(0, 1, points) ** 2
    escapement = np.minimum(grown[:, None] - catch, grid[-1])
    moves = make_interp_spline(grid, _noise(grid, sigma_p), k=1)(escapement)
    solution = DiscreteDP(catch**exponent, moves, discount).solve("policy_iteration")
    best = catch[np.arange(points), solution.sigma]
    return Policy(grid, best, grown - best, solution.v)


def _noise(grid: np.ndarray, sigma_p: float) -> np.ndarray:
    """The chance that log-normal noise takes each grid point nearest to each other."""
    moves = np.eye(len(grid))
    if sigma_p:
        edges = (grid[1:] + grid[:-1]) / 2
        below = ndtr(np.log(edges / grid[1:, None]) / sigma_p)
        moves[1:] = np.diff(below, prepend=0, append=1)
    return moves
