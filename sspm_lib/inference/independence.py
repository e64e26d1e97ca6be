"""Metropolis-Hastings in which no offer depends on the chain's state, so all are weighed at once.

Warm-up fits a mixture to the leading coordinates by importance sampling. The target itself
offers the rest. A chain moves to an offer with chance min(1, its weight / the current weight),
where a weight is the posterior's density over the offer's. So it crosses freely between modes.
"""

import time
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sspm_lib.inference.adaptation import Proposal
from sspm_lib.inference.settings import Sampler

BLOCK = 200  # Offers that are weighed in one call.
_ROUNDS = 4  # Of warm-up.
_NEVER = -1e300  # The log weight of an impossible offer. It is finite, so differences are not NaN.
_FLATTENING = 0.9  # The factor on the log weights, each time that they are flattened.
_RESAMPLED = 1000  # The most offers that are drawn by weight, to fit the next proposal to.
_FEWEST_DRAWS = 10  # Of each chain, which are made even past the time limit.
_EFFECTIVE = 60  # Weights are flattened until they are worth this many draws, to learn from.

Weigh = Callable[[np.ndarray, np.random.Generator], tuple[np.ndarray, np.ndarray]]
"""From a BLOCK of leading coordinates to rows of values, and their weights' logarithms.

A weight does not yet count the density with which those coordinates were offered."""


class Offers(NamedTuple):
    """Proposed states, one to a row."""

    points: np.ndarray  # The leading coordinates.
    values: np.ndarray  # What each whole offer stands for.
    log_weights: np.ndarray


class Independent:
    """Chains whose offers are at first spread about `centre` by `scale`, which is 0 if fixed."""

    def __init__(
        self, weigh: Weigh, centre: np.ndarray, scale: np.ndarray, seed: tuple[int, ...]
    ) -> None:
        self.weigh, self.centre, self.scale = weigh, centre, scale
        self.random = np.random.default_rng(seed)
        self.seconds = 0.0
        moving = (scale > 0).astype(float)
        self.proposal = Proposal.fitted(self.random.standard_normal((500, len(scale))), moving, 1)

    def warm_up(self, sampler: Sampler) -> float:
        """Improve the offers. Returns the share of the last round that was effective."""
        for _ in range(_ROUNDS):
            offers = self._offers(sampler.chains * sampler.warmup // 3, sampler.time_limit)
            self._learn(offers)
        possible = offers.log_weights.max() > _NEVER
        return _effective(offers.log_weights) / len(offers.points) if possible else 0.0

    def sample(self, sampler: Sampler) -> tuple[np.ndarray, np.ndarray]:
        """Values over chains and draws, and the share of offers accepted for each draw."""
        burn = min(sampler.warmup, BLOCK // 4)
        wanted = sampler.chains * (burn + sampler.draws * sampler.thin)
        fewest = sampler.chains * (burn + _FEWEST_DRAWS * sampler.thin)
        offers = self._offers(wanted, sampler.time_limit, fewest)
        draws = min(sampler.draws, (len(offers.points) // sampler.chains - burn) // sampler.thin)
        steps = burn + draws * sampler.thin
        # The number of the offer that each chain gets at each step, and of the one it then holds.
        offered = np.arange(steps * sampler.chains).reshape(steps, sampler.chains)
        states = offered.copy()
        log_weights = offers.log_weights
        exponentials = self.random.exponential(size=offered[1:].shape)  # Each is −log(uniform).
        for step, exponential in enumerate(exponentials, 1):
            stay = log_weights[offered[step]] + exponential < log_weights[states[step - 1]]
            states[step, stay] = states[step - 1, stay]
        self._learn(offers)
        shape = (sampler.chains, draws, -1)  # The last axis is over the steps of one draw.
        kept = states[burn:].T.reshape(shape)
        moved = (states == offered)[burn:].T.reshape(shape)
        return offers.values[kept[..., -1]], moved.mean(axis=-1)

    def _offers(self, count: int, limit: float | None, fewest: int = 1) -> Offers:
        """At least `count` offers, or only the `fewest` once `limit` seconds are spent."""
        blocks: list[Offers] = []
        while True:
            made = BLOCK * len(blocks)
            late = limit and self.seconds >= limit
            if made >= fewest and (made >= count or late):
                break
            began = time.perf_counter()
            rows = self.proposal.draw(self.random, BLOCK)
            points = self.centre + self.scale * rows[:, :-1]
            values, log_weights = self.weigh(points, self.random)
            log_weights = np.nan_to_num(log_weights - rows[:, -1], nan=_NEVER, neginf=_NEVER)
            blocks.append(Offers(points, values, log_weights))
            self.seconds += time.perf_counter() - began
        return Offers(*map(np.concatenate, zip(*blocks, strict=True)))

    def _learn(self, offers: Offers) -> None:
        """Fit the proposal to offers that are resampled by their weights."""
        logs = np.maximum(offers.log_weights - offers.log_weights.max(), -1e4)
        while _effective(logs) < _EFFECTIVE:
            logs = _FLATTENING * logs
        chances = np.exp(logs) / np.exp(logs).sum()
        points = self.random.choice(offers.points, min(len(logs), _RESAMPLED), p=chances)
        moving = self.proposal.moving
        self.centre = points.mean(axis=0)
        self.scale = np.maximum(points.std(axis=0), 1e-6) * moving
        whitened = (points - self.centre) / np.where(moving > 0, self.scale, 1.0)
        self.proposal = Proposal.fitted(whitened, moving)


def _effective(log_weights: np.ndarray) -> float:
    """Kish's effective sample size."""
    weights = np.exp(log_weights - log_weights.max())
    return float(weights.sum() ** 2 / np.sum(weights**2))
