"""Fit the model in continuous time as SPiCT does: maximise Laplace's approximation."""

import math
import time
from typing import Any

import jax
import numpy as np

from sspm_lib import programs
from sspm_lib.continuous import diffusion, markov
from sspm_lib.continuous.diffusion import Diffusion
from sspm_lib.data import Stock
from sspm_lib.inference.kernel import flattened, like
from sspm_lib.inference.laplace import Optimum, minimise, settle
from sspm_lib.inference.scheduling import program_for
from sspm_lib.inference.settings import Sampler
from sspm_lib.model.priors import Priors, resolve
from sspm_lib.runtime import float64
from sspm_lib.statespace.continuous_fit import (
    NUDGE,
    ContinuousFit,
    Draws,
    Optimised,
    in_units,
    mirrored,
)
from sspm_lib.statespace.result import Attempt

STARTS = 6  # The most that are tried, if none converges.
_BLOCK = 2_000_000  # States that are drawn at once.


class Search:
    """The objective of one stock, over its free parameters on their log scale."""

    def __init__(self, stock: Stock, priors: Priors, model: Diffusion) -> None:
        problem, seasons = model.problem, range(2, len(model.splines) + 2)
        self.stock, self.priors, self.model = stock, priors, model
        self.free = model.moving[: model.leading] > 0
        self.names = np.array([*resolve(priors, stock), *(f"season {n}" for n in seasons)])[
            self.free
        ]
        spread = np.where(problem.spread > 0, problem.spread, 1.0)
        self.units = np.append(spread, [diffusion.SEASON_SD] * len(seasons))[self.free]

        def newton(constants: Any, *arguments: Any) -> Any:
            return diffusion.newton(like(model, constants), *arguments)

        self.constants = flattened(model)
        example = self.constants, np.zeros(model.leading), model.trend, np.ones(2)
        leaves, structure = jax.tree.flatten(model)
        self.program = program_for(
            (diffusion.newton, structure, tuple(map(np.shape, leaves))),
            lambda: programs.compiled(
                newton, example, model.name and f"Laplace {model.name} {[*map(np.shape, leaves)]}"
            ),
        )
        with float64():
            self.constants = jax.device_put(self.constants, programs.cpu())

    def _newton(self, point: np.ndarray, path: Any, exact: bool, share: float) -> Any:
        coordinates = np.zeros(len(self.free))
        coordinates[self.free] = point / self.units
        with float64():
            return self.program(self.constants, coordinates, path, np.array([exact, share], float))

    def __call__(self, point: np.ndarray, path: Any) -> tuple[float, Any]:
        def newton(*arguments: Any) -> Any:
            numbers, moved, *_ = self._newton(point, *arguments)
            return np.asarray(numbers).tolist(), moved

        return settle(newton, path)

    def expansion(self, point: np.ndarray, path: Any) -> tuple[np.ndarray, markov.Pull]:
        """The parameters on their sampled scale, and the expansion about their likeliest path."""
        return jax.tree.map(np.asarray, self._newton(point, self(point, path)[1], True, 1.0)[2:])

    def run(self, number: int, deadline: float) -> Optimum:
        """Search from one start. The first is SPiCT's, and the others are scattered about it."""
        model, random = self.model, np.random.default_rng(number)
        starts = model.problem.starts(np.random.default_rng(0), 200)[:, : model.problem.leading]
        point = (
            np.append(np.median(starts, axis=0), 0 * model.splines[:, 0])[self.free] * self.units
        )
        point += (number > 0) * random.normal(0, 0.7, len(point))
        with np.errstate(all="ignore"):
            scaled = np.asarray(self._newton(point, model.trend, False, 1.0)[2])
            path = model.completed(model.reference(scaled))
            return minimise(self, point, path, self.names, deadline)

    def draws(self, best: Optimum, pairs: int, seed: int) -> Draws:
        """Mirrored draws of the normal approximation, in the stock's units."""
        model, random, h = self.model, np.random.default_rng(seed), 1e-5
        scaled, pull = self.expansion(best.point, best.state)
        # The likeliest path moves with the parameters, and has its own spread about that.
        turns, shifts = np.zeros((len(best.root), len(scaled))), []
        for turn, move in zip(turns, h * best.root.T, strict=True):
            up, down = (self.expansion(best.point + way, best.state) for way in (move, -move))
            np.subtract(up[0], down[0], out=turn, where=np.isfinite(scaled))
            shifts.append((up[1].reference - down[1].reference)[:, : markov.NOISY])
        shape, chain = (len(pull.h), markov.NOISY), model.chain(scaled)[0]
        parts, size = list[Draws](), max(_BLOCK // shape[0], 1)
        for count in np.diff([*range(0, pairs, size), pairs]):
            u, z = (NUDGE * random.standard_normal((*s, count + 1)) for s in ([len(turns)], shape))
            still = 1 if parts else 2  # One pair is the estimate itself, which is so the median.
            u[..., :still], z[..., :still] = 0.0, 0.0
            path = markov.follow(diffusion.step, chain, pull, z)[0][:, : markov.NOISY]
            path = np.moveaxis(path, -1, 0) + np.tensordot(
                u.T / (2 * h), np.reshape(shifts, (-1, *shape)), 1
            )
            nudged = in_units(self.stock, self.priors, model, scaled + u.T @ turns / (2 * h), path)
            parts.append(mirrored(nudged))
        # Each draw of the first half has its mirror image at the same place in the second.
        return {
            name: np.concatenate(
                [np.split(part[name], 2)[half] for half in (0, 1) for part in parts]
            )[None]
            for name in parts[0]
        }


def laplace_fit(
    stock: Stock, priors: Priors, model: Diffusion, seed: int, sampler: Sampler
) -> ContinuousFit:
    """The estimates do not depend on the seed. Of the sampler, only its draws and limit count."""
    search, began, tried = Search(stock, priors, model), time.perf_counter(), list[Optimum]()
    deadline = began + (sampler.time_limit or math.inf)
    while len(tried) < STARTS and all(one.cause for one in tried):
        tried.append(search.run(len(tried), deadline))
        if time.perf_counter() > deadline:
            break
    best = min(tried, key=lambda one: (bool(one.cause), one.value))
    with np.errstate(all="ignore"):
        draws = search.draws(best, sampler.chains * sampler.draws // 2, seed)
    cause = tried[-1].cause if best.cause and time.perf_counter() > deadline else best.cause
    found = Optimised(best.value if math.isfinite(best.value) else None, len(tried), cause)
    statistics = {"divergences": np.zeros(draws["r"].shape, int)}
    attempts = (Attempt(sampler, time.perf_counter() - began, 0),)
    return ContinuousFit(stock, priors, draws, statistics, attempts, seed, optimised=found)
