"""The verdict on a sampler, from the rank-normalised statistics of Vehtari and others (2021).

These are ArviZ's definitions, computed for every quantity at once and without its import time.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from statistics import NormalDist
from typing import Any

import numpy as np

MAX_R_HAT = 1.01
MIN_ESS = 400
_AT_ONCE = 16  # Quantities. A few at a time stay in the processor's cache.


def _ess(draws: np.ndarray) -> np.ndarray:
    """Geyer's initial monotone estimate, from draws with shape (quantities, chains, draws).

    Lags are added only while some quantity needs them, which is seldom more than a few dozen.
    """
    quantities, chains, length = draws.shape
    means = draws.mean(axis=2, keepdims=True)
    centred = draws - means
    between = means.var(axis=(1, 2), ddof=1)

    def covariance(lag: int) -> np.ndarray:
        return np.vecdot(centred[..., lag:], centred[..., : length - lag]).mean(axis=1) / length

    within = covariance(0) * length / (length - 1)
    total = covariance(0) + between
    time = np.full(quantities, -1.0)  # The integrated autocorrelation time.
    pair = np.full(quantities, np.inf)  # The last sum of two autocorrelations, which may not rise.
    left = np.arange(quantities)  # Those whose pairs are still positive.
    for lag in range(0, length - 1, 2):
        even, odd = (1 - (within[left] - covariance(k)) / total[left] for k in (lag, lag + 1))
        if lag == 0:
            time[left] += 2 * (1 + odd)
        else:
            pair[left] = np.minimum(pair[left], even + odd)
            time[left] += 2 * np.maximum(pair[left], 0)
        going = pair[left] > 0
        if not going.all():
            left, centred = left[going], centred[going]
        if not left.size:
            break
    size = chains * length
    return size / np.maximum(time, 1 / np.log10(size))


def _r_hat(draws: np.ndarray) -> np.ndarray:
    """Gelman and Rubin's statistic, from draws with shape (quantities, chains, draws)."""
    length = draws.shape[2]
    means = draws.mean(axis=2, dtype=float)
    within = (np.vecdot(draws, draws) - length * means**2).mean(axis=1) / (length - 1)
    return np.sqrt((length - 1) / length + means.var(axis=1, ddof=1) / within)


@lru_cache(maxsize=4)
def _scores(size: int) -> np.ndarray:
    """The normal score of each rank, in half steps for the sake of ties."""
    shares = (np.arange(2 * size - 1) / 2 + 5 / 8) / (size + 1 / 4)
    return np.array([*map(NormalDist().inv_cdf, shares.tolist())])


def _normal_scores(ordered: np.ndarray, places: np.ndarray) -> np.ndarray:
    """The score of each rank in some sorted rows, put back at its place in the flattened draws."""
    size, table = ordered.shape[1], _scores(ordered.shape[1])
    scores = np.tile(table[::2], len(ordered))
    tied = np.flatnonzero(np.diff(ordered, prepend=np.nan) == 0)  # Each equals the one before.
    starts, ends = np.diff(tied, prepend=-1) > 1, np.diff(tied, append=np.inf) > 1
    first = tied[starts] - 1
    shared = table[first % size + tied[ends] % size]
    scores[first], scores[tied] = shared, shared[np.cumsum(starts) - 1]
    placed = np.empty_like(scores)
    placed[places.ravel()] = scores
    return placed


def _mixing(split: np.ndarray) -> np.ndarray:
    """Rows of R-hat, bulk ESS and tail ESS, from (quantities, half chains, draws)."""
    rows = split.reshape(len(split), -1)
    starts = np.arange(0, rows.size, rows.shape[1])[:, None]
    places = np.argsort(rows) + starts
    ordered = rows.take(places)
    at = (np.array([0.05, 0.5, 0.95]) * (rows.shape[1] - 1)).astype(int)
    below, above = ordered[:, at], ordered[:, at + 1]
    median = (above - (above - below) / 2)[:, 1:2]
    distance = np.abs(ordered - median)
    merged = np.argsort(distance, kind="stable") + starts  # Two sorted runs merge at once.
    bulk = _normal_scores(ordered, places).reshape(split.shape)
    folded = _normal_scores(distance.take(merged), places.take(merged)).reshape(split.shape)
    tails = [_ess(1.0 * (split <= below[:, end, None, None])) for end in (0, 2)]
    return np.array([np.fmax(_r_hat(bulk), _r_hat(folded)), _ess(bulk), np.fmin(*tails)])


def mixing(draws: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """R-hat, bulk ESS and tail ESS of draws with shape (chains, draws, quantities).

    Each is NaN for a quantity that never changes.
    """
    half = draws.shape[1] // 2
    whole = np.moveaxis(draws, -1, 0)
    split = np.concatenate([whole[..., :half], whole[..., -half:]], axis=1)
    split = np.ascontiguousarray(split, dtype=float)
    found = np.full((3, len(whole)), np.nan)
    with np.errstate(all="ignore"):
        varying = np.flatnonzero(np.ptp(split, axis=(1, 2)) > 0)
        for start in range(0, len(varying), _AT_ONCE):
            some = varying[start : start + _AT_ONCE]
            found[:, some] = _mixing(split[some])
    return found[0], found[1], found[2]


@dataclass(frozen=True)
class Diagnostics:
    """The worst values over every parameter, reference point and year's biomass.

    Attributes:
        ok: R-hat is below 1.01, bulk and tail ESS are above 400, and nothing diverged.
        ess: The smaller of bulk and tail ESS.
        verdict: The same in words, naming the quantity at fault.
    """

    ok: bool
    r_hat: float
    ess: float
    divergences: int
    verdict: str

    def __getitem__(self, name: str) -> Any:
        return vars(self)[name]

    def __str__(self) -> str:
        return self.verdict


def diagnose(quantities: Mapping[str, np.ndarray], divergences: int) -> Diagnostics:
    """Judge named quantities, each with shape (chains, draws)."""
    names, draws = [*quantities], np.stack([*quantities.values()], axis=-1)
    r_hats, bulk, tail = mixing(draws) if np.isfinite(draws).all() else np.full((3, 1), np.nan)
    if np.isnan(r_hats).all():
        verdict = (
            "The sampler FAILED: its chains never moved, or left the range of numbers. "
            "Check that the priors suit the data's units."
        )
        return Diagnostics(False, float("inf"), 0.0, divergences, verdict)
    sizes = np.fmin(bulk, tail)
    r_hat, ess = float(np.nanmax(r_hats)), float(np.nanmin(sizes))
    faults = []
    if not r_hat < MAX_R_HAT:
        name = names[np.nanargmax(r_hats)]
        faults.append(f"the chains disagree about {name} (R-hat {r_hat:.3f}, limit {MAX_R_HAT})")
    if not ess > MIN_ESS:
        name = names[np.nanargmin(sizes)]
        faults.append(f"{name} has too few effective draws ({ess:.0f}, need over {MIN_ESS})")
    if divergences:
        faults.append(f"{divergences} of its trajectories diverged, so it may have missed a region")
    verdict = (
        f"The sampler FAILED: {'; '.join(faults)}. Do not rely on these estimates."
        if faults
        else f"The sampler passed: R-hat at most {r_hat:.3f}, at least {ess:.0f} effective draws, "
        "no divergences."
    )
    return Diagnostics(not faults, r_hat, ess, divergences, verdict)
