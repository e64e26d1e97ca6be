"""Carry the draws of a fit in continuous time through a year, step by step."""

from collections.abc import Mapping

import numpy as np

from sspm_lib.continuous.diffusion import drift
from sspm_lib.model.transition import FLOOR, Growth, reference_points

MOST_F = 5.0  # A year. No fleet fishes harder, whatever catch it is allowed.


def fish(
    draws: Mapping[str, np.ndarray],
    biomass: np.ndarray,
    shocks: np.ndarray,
    *,
    catch: np.ndarray | float | None = None,
    mortality: np.ndarray | None = None,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The biomass a year on, the catch and the mean F, under a `catch` or else a `mortality`.

    Args:
        draws: The fit's draws, with the chains joined.
        biomass: At the start of the year, shape (draws,). Each result has this shape too.
        shocks: Standard normals for the process noise, shape (draws, steps).
        catch: What the fleet tries to take in the year.
        mortality: F at each step, before its season, shape (draws, steps).
    """
    # Laplace's draws are each normal in their logarithm, and so bend the ties between them. The
    # curve is therefore laid through each draw's reference points, which matter most.
    suffix = "_deterministic" if "msy_deterministic" in draws else ""
    gamma, sigma_p, season = draws["gamma"], draws["sigma_p"], draws["season"]
    K = draws[f"b_msy{suffix}"] / reference_points(1.0, 1.0, gamma)["b_msy"]
    growth = Growth(gamma * draws[f"f_msy{suffix}"], gamma)
    steps = season.shape[1]
    season = season / season.mean(axis=1, keepdims=True)
    x = np.log(biomass / K)
    taken = np.zeros(len(K))
    mean_f = np.zeros(len(K))
    with np.errstate(over="ignore"):
        for step in range(steps):
            now = K * np.exp(x)
            rate = np.minimum(catch / now, MOST_F) if mortality is None else mortality[:, step]
            removed = rate * season[:, step] / steps
            taken = taken + removed * now
            mean_f = mean_f + removed
            # Growth stops at K, however long the step.
            grown = np.clip(drift(x, growth, 0.0) / steps, -abs(x), abs(x)) - sigma_p**2 / 2 / steps
            noise = sigma_p * shocks[:, step] / np.sqrt(steps)
            x = np.maximum(x + grown - removed + noise, np.minimum(x, np.log(FLOOR)))
    return K * np.exp(x), taken, mean_f
