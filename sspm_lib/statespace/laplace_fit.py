"""Fit the model in continuous time as SPiCT does: maximise Laplace's approximation."""

import math
import time
from typing import Any, NamedTuple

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
from sspm_lib.model.parameters import Numbers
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
_BLOCK = 2_000_000  # States that are drawn at once, which bounds the memory.
_START_DRAWS = 200  # The first start is the median of this many of the sampler's starts.
_START_SCATTER = 0.7  # The sd of each later start about the first, in each log parameter.
_DIFFERENCE = 1e-5  # The step of a central difference, in posterior sds.


class _NewtonStep(NamedTuple):
    """What `diffusion.newton` returns."""

    progress: Numbers  # The value, distance and fall that `settle` reads.
    path: Numbers  # After the step.
    scaled: Numbers  # All the parameters, on their sampled scale.
    expansion: markov.Pull


class Search:
    """The objective of one stock, over its free parameters on their log scale.

    The objective is minus the log posterior, with the path integrated out by Laplace's
    approximation. A `point` holds the free parameters, and a `path` the state at each time.

    Attributes:
        free: Which of the model's parameters are estimated.
        names: Those parameters' names.
        units: What each is divided by to give the model's own coordinate.
    """

    def __init__(self, stock: Stock, priors: Priors, model: Diffusion) -> None:
        self.stock, self.priors, self.model = stock, priors, model
        self.free = model.moving[: model.leading] > 0
        seasons = [f"season {number}" for number in range(2, len(model.splines) + 2)]
        self.names = np.array([*resolve(priors, stock), *seasons])[self.free]
        spread = np.where(model.problem.spread > 0, model.problem.spread, 1.0)
        self.units = np.append(spread, [diffusion.SEASON_SD] * len(seasons))[self.free]

        def newton(constants: Numbers, *arguments: Numbers) -> tuple[Any, ...]:
            return diffusion.newton(like(model, constants), *arguments)

        # Models with the same structure and shapes share one compiled program.
        self.constants = flattened(model)
        example = self.constants, np.zeros(model.leading), model.trend, np.ones(2)
        leaves, structure = jax.tree.flatten(model)
        shapes = [np.shape(leaf) for leaf in leaves]
        name = model.name and f"Laplace {model.name} {shapes}"
        self.program = program_for(
            (diffusion.newton, structure, tuple(shapes)),
            lambda: programs.compiled(newton, example, name),
        )
        with float64():
            self.constants = jax.device_put(self.constants, programs.cpu())

    def _newton(self, point: np.ndarray, path: Numbers, exact: bool, share: float) -> _NewtonStep:
        """A `share` of a Newton step to the likeliest path, with the `exact` Hessian or not."""
        coordinates = np.zeros(len(self.free))
        coordinates[self.free] = point / self.units
        how = np.array([exact, share], float)
        with float64():
            return _NewtonStep(*self.program(self.constants, coordinates, path, how))

    def __call__(self, point: np.ndarray, path: Numbers) -> tuple[float, Numbers]:
        """The objective at `point`, and the likeliest path there, sought from `path`."""

        def newton(start: Numbers, exact: bool, share: float) -> tuple[list[float], Numbers]:
            step = self._newton(point, start, exact, share)
            return np.asarray(step.progress).tolist(), step.path

        return settle(newton, path)

    def expansion(self, point: np.ndarray, path: Numbers) -> tuple[np.ndarray, markov.Pull]:
        """The parameters on their sampled scale, and the expansion about their likeliest path."""
        _, likeliest = self(point, path)
        step = self._newton(point, likeliest, exact=True, share=1.0)
        return jax.tree.map(np.asarray, (step.scaled, step.expansion))

    def run(self, number: int, deadline: float) -> Optimum:
        """Search from one start.

        Args:
            number: Start 0 is SPiCT's, and the others are scattered about it.
            deadline: When to give up, by `time.perf_counter`.
        """
        model, problem = self.model, self.model.problem
        starts = problem.starts(np.random.default_rng(0), _START_DRAWS)[:, : problem.leading]
        no_season = 0 * model.splines[:, 0]
        point = np.append(np.median(starts, axis=0), no_season)[self.free] * self.units
        if number > 0:
            point += np.random.default_rng(number).normal(0, _START_SCATTER, len(point))
        with np.errstate(all="ignore"):
            scaled = np.asarray(self._newton(point, model.trend, exact=False, share=1.0).scaled)
            path = model.completed(model.reference(scaled))
            return minimise(self, point, path, self.names, deadline)

    def _differences(self, best: Optimum, scaled: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Central differences of the parameters and of their likeliest path, not yet divided.

        Each has a first axis over the independent directions of the normal approximation.
        """
        of_parameters = np.zeros((len(best.root), len(scaled)))
        of_path = []
        for row, move in zip(of_parameters, _DIFFERENCE * best.root.T, strict=True):
            scaled_up, up = self.expansion(best.point + move, best.state)
            scaled_down, down = self.expansion(best.point - move, best.state)
            np.subtract(scaled_up, scaled_down, out=row, where=np.isfinite(scaled))
            of_path.append((up.reference - down.reference)[:, : markov.NOISY])
        return of_parameters, np.array(of_path)

    def draws(self, best: Optimum, pairs: int, seed: int) -> Draws:
        """Mirrored draws of the normal approximation at `best`, in the stock's units.

        Returns:
            What `ContinuousFit.draws` describes, as one chain of 2 × `pairs` draws.
        """
        model = self.model
        random = np.random.default_rng(seed)
        scaled, expansion = self.expansion(best.point, best.state)
        shape = (len(expansion.h), markov.NOISY)
        parameter_changes, path_changes = self._differences(best, scaled)
        path_changes = path_changes.reshape(-1, *shape)
        width = 2 * _DIFFERENCE
        chain = model.chain(scaled)[0]

        blocks: list[Draws] = []
        block_size = max(_BLOCK // shape[0], 1)
        for count in np.diff([*range(0, pairs, block_size), pairs]):
            parameter_noise = NUDGE * random.standard_normal((len(parameter_changes), count + 1))
            path_noise = NUDGE * random.standard_normal((*shape, count + 1))
            # A block starts with the estimate. One pair is the estimate too, and so the median.
            still = 1 if blocks else 2
            parameter_noise[..., :still] = 0.0
            path_noise[..., :still] = 0.0
            # The likeliest path moves with the parameters, and has its own spread about that.
            path = markov.follow(diffusion.step, chain, expansion, path_noise)[0][:, : markov.NOISY]
            shift = np.tensordot(parameter_noise.T / width, path_changes, 1)
            path = np.moveaxis(path, -1, 0) + shift
            parameters = scaled + parameter_noise.T @ parameter_changes / width
            blocks.append(mirrored(in_units(self.stock, self.priors, model, parameters, path)))
        return {name: _joined([block[name] for block in blocks])[None] for name in blocks[0]}


def _joined(blocks: list[np.ndarray]) -> np.ndarray:
    """Blocks of mirrored draws as one, whose second half mirrors its first place by place."""
    halves = [np.split(block, 2) for block in blocks]
    return np.concatenate([first for first, _ in halves] + [second for _, second in halves])


def laplace_fit(
    stock: Stock, priors: Priors, model: Diffusion, seed: int, sampler: Sampler
) -> ContinuousFit:
    """Maximise from one start after another, until one converges or `STARTS` have failed.

    Args:
        stock, priors: What to fit.
        model: Both of those, from `diffusion.lay_out`.
        seed: Of the draws. The estimates do not depend on it.
        sampler: Only its number of draws and its time limit count.

    Returns:
        The fit at the best optimum. If the search failed, its `optimised.cause` says why.
    """
    search = Search(stock, priors, model)
    began = time.perf_counter()
    deadline = began + (sampler.time_limit or math.inf)
    tried: list[Optimum] = []
    while len(tried) < STARTS and all(one.cause for one in tried):
        tried.append(search.run(len(tried), deadline))
        if time.perf_counter() > deadline:
            break
    best = min(tried, key=lambda one: (bool(one.cause), one.value))
    with np.errstate(all="ignore"):
        draws = search.draws(best, sampler.chains * sampler.draws // 2, seed)
    cause = tried[-1].cause if best.cause and time.perf_counter() > deadline else best.cause
    objective = best.value if math.isfinite(best.value) else None
    optimised = Optimised(objective, len(tried), cause)
    statistics = {"divergences": np.zeros(draws["r"].shape, int)}
    attempts = (Attempt(sampler, time.perf_counter() - began, gradients=0),)
    return ContinuousFit(stock, priors, draws, statistics, attempts, seed, optimised=optimised)
