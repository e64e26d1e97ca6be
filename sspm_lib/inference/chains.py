"""The chains of one posterior, from their start through warm-up to their draws.

An iteration is a few *jumps*, which are Metropolis-Hastings proposals for all the parameters at
once, from a fitted mixture, and then a trajectory of the No-U-Turn sampler (`nuts.py`). A leapfrog
step whose energy error is large is split in two, up to `halvings` times. `halvings=0` asks for
textbook NUTS, so it turns off the jumps and the early stop too. Sampling has these steps:

1. Start each chain at a scattered *position*: a vector of D coordinates, of which the first P,
   the *leading* ones, are the model's parameters.
2. Warm up in five windows. Each chain tunes its step size. After a window the chains pool their
   draws to learn a step size, a whitening, a proposal for the jumps, and better coordinates for
   the posterior itself. The *whitening* is a linear map that makes the posterior nearly standard
   normal, and so does the work of a mass matrix. A *point* is a position after whitening.
3. Freeze all that, and draw. From here on the chains are independent.

Nothing here calls JAX. The compiled *kernel* advances one chain for a moment: it takes a
`Request`, which holds the posterior, the chain's state and its next random numbers, and gives an
`Answer` with the new state and the finished iterations. The methods that need it are generators,
which yield a list of requests and are sent the list of answers. So `scheduling.py` is free to
serve them on threads, or side by side on a GPU, and to stop between any two.
"""

from collections.abc import Generator, Sequence
from dataclasses import replace
from typing import NamedTuple, Protocol

import numpy as np

from sspm_lib.inference import nuts
from sspm_lib.inference.adaptation import Proposal, Whitening
from sspm_lib.inference.convergence import mixing
from sspm_lib.inference.kernel import Answer, Request, flattened
from sspm_lib.inference.settings import Sampler

JUMPS = 3  # Before each trajectory.
_WINDOWS = (0.1, 0.15, 0.25, 0.3, 0.2)  # The share of warm-up that each takes.
_WINDOWS_ADAPTING_TARGET = 3  # Its coordinates then stay, so that the whitening can settle on them.
_FIRST_STEP_SIZE = 0.3
_STEP_JITTER = (0.85, 1.15)  # Factors on the step size, so that no trajectory keeps one period.
_SPARE_STARTS = 100  # Beyond one a chain, to fit the first proposal to.
_FEWEST_DRAWS = 10  # Of each chain, from which anything is learnt.
_BLOCK = 1024  # Iterations whose random numbers are drawn at once.

# A request stays brief, so that a time limit or a Ctrl-C acts at once.
_ITERATIONS_PER_REQUEST = 512
_WORK_PER_REQUEST = 500_000  # Gradients times coordinates.

# Chains are given up on if they are both slow and far apart: see `Chains.hopeless`.
_PATIENCE = 300  # Gradients for each iteration that was asked for, before they are first judged.
_PATIENCE_GROWTH = 1.5  # They are judged again whenever their gradients have grown by this factor.
_DRAWS_TO_JUDGE = 200
_HOPELESS_R_HAT = 1.2

Work = Generator[list[Request], list[Answer], None]
"""A computation that yields requests for the kernel, and is sent their answers."""

_Rows = list[np.ndarray]
"""One chain's draws, in blocks of rows. A row holds the fields of `Draws`, side by side."""


class Target(Protocol):
    """A posterior, as a pytree of arrays. Its density is a separate function."""

    @property
    def moving(self) -> np.ndarray:
        """(D,), 1 for each coordinate that is free, and 0 for each that stays at zero."""

    @property
    def leading(self) -> int:
        """P: how many coordinates, the first ones, are strongly dependent."""

    @property
    def scale(self) -> np.ndarray:
        """(D,), a guess at each coordinate's standard deviation."""

    @property
    def name(self) -> str | None:
        """What the density's program depends on, beside shapes. None if it must not be kept."""

    def starts(self, random: np.random.Generator, count: int) -> np.ndarray:
        """(count, D), scattered positions."""

    def adapted(self, values: np.ndarray) -> "Target":
        """The same posterior, in coordinates that suit the `Draws.values` of some draws."""


class Draws(NamedTuple):
    """Arrays whose first two axes are chains and draws. The first three have a last axis of D."""

    points: np.ndarray
    gradients: np.ndarray  # Of the potential, with respect to the point.
    values: np.ndarray  # The model's unknowns, which the density works out from the position.
    potential: np.ndarray  # The negative log density.
    energy: np.ndarray  # The potential plus the kinetic energy.
    log_step: np.ndarray
    tally: nuts.Tally  # Counts of all that happened since the draw before.


class Chains:
    """Several chains on one posterior, and what their warm-up has learnt.

    Args:
        target: The posterior.
        seed: Whole numbers from which all random numbers follow.
        count: The number of chains.

    Attributes:
        points: (chains, D), where each chain stands.
        streams: Each chain's own random numbers.
        runs: Each chain's draws in the last two runs. A run is a window, or the final sampling.
        rows: The most iterations that one request may finish.
        ticks: The most gradients that one request may spend.
        seconds: The time spent so far, which whoever serves the requests adds up.
        gradients: The gradients spent so far, likewise.
        allowance: The `gradients` past which the chains are `hopeless`.
    """

    def __init__(self, target: Target, seed: Sequence[int], count: int) -> None:
        self.target = target
        self.rows = _ITERATIONS_PER_REQUEST
        self.ticks = _WORK_PER_REQUEST // target.moving.size + 1
        self.seconds = 0.0
        self.gradients = 0.0
        self.allowance = np.inf
        self.runs: list[list[_Rows]] = []
        self._judge_at = np.inf  # The `gradients` at which `hopeless` next compares the chains.
        self._first_window = 0

        random, *self.streams = np.random.default_rng(seed).spawn(count + 1)
        leading = target.leading
        scale = target.scale * target.moving
        positions = target.starts(random, count + _SPARE_STARTS)
        origin = positions.mean(axis=0)
        self.whitening = Whitening(origin, np.diag(scale[:leading]), scale[leading:])
        points = self.whitening.inverse().apply(positions - origin)
        self.proposal = Proposal.fitted(points[:, :leading], target.moving[:leading], rounds=1)
        self.points = points[:count]
        self.log_step = np.log(_FIRST_STEP_SIZE)

    def follow(self, earlier: "Chains") -> None:
        """Start where chains on a similar posterior ended, and warm up in the last two windows."""
        leading = self.target.leading
        origin = np.append(earlier.whitening.origin[:leading], self.whitening.origin[leading:])
        self.whitening = Whitening(origin, earlier.whitening.dense, self.whitening.diagonal)
        self.points[:, :leading] = earlier.points[:, :leading]
        self.proposal = earlier.proposal
        self.log_step = earlier.log_step
        self._first_window = len(_WINDOWS) - 2

    @property
    def constants(self) -> tuple[Target, Whitening, Proposal]:
        """What all the chains share, and what stays the same throughout a run."""
        return self.target, self.whitening, self.proposal

    @property
    def has_draws(self) -> bool:
        return any(_length(run) >= _FEWEST_DRAWS for run in self.runs)

    def hopeless(self) -> bool:
        """Whether the allowance is spent, or a chain is crawling in a narrow mode of its own."""
        if self.gradients > self._judge_at and _length(self.runs[-1]) >= _DRAWS_TO_JUDGE:
            self._judge_at = _PATIENCE_GROWTH * self.gradients
            r_hat = mixing(self.draws().values)[0]
            if (r_hat > _HOPELESS_R_HAT).any():
                return True
        return self.gradients > self.allowance

    def draws(self) -> Draws:
        """Those of the latest run that has a few. If sampling was cut short, it may be warm-up."""
        run = next(run for run in reversed(self.runs) if _length(run) >= _FEWEST_DRAWS)
        rows = np.array([np.concatenate(blocks)[: _length(run)] for blocks in run])
        size = self.points.shape[1]
        points, gradients, values, statistics = np.split(rows, [size, 2 * size, 3 * size], axis=-1)
        potential, energy, log_step, *totals = np.moveaxis(statistics, -1, 0).copy()
        tally = nuts.Tally(*np.diff(totals, prepend=0))
        return Draws(points, gradients, values, potential, energy, log_step, tally)

    def sample(self, sampler: Sampler) -> Work:
        """Warm up, and then make the `draws`. A second call builds on what the first one learnt."""
        yield from self._warm_up(sampler)
        iterations = sampler.draws * sampler.thin
        if sampler.retries:  # Whoever wants no retry gets every draw, whatever it costs.
            self._judge_at = self.gradients + _PATIENCE * sampler.chains * iterations
        yield from self._run(sampler, iterations, tuning=False)
        self._judge_at = np.inf

    def _warm_up(self, sampler: Sampler) -> Work:
        resumed = self.has_draws
        if resumed:
            self._learn(self.draws(), skip=0, adapt_target=True)
        first_window = self._first_window
        self._first_window = 0
        for window in range(first_window, len(_WINDOWS)):
            length = max(int(np.ceil(_WINDOWS[window] * sampler.warmup)), _FEWEST_DRAWS)
            # A chain that starts where the density is very steep would split its steps for long.
            halvings = min(sampler.halvings, 2 + window)
            yield from self._run(replace(sampler, halvings=halvings), length, tuning=True)
            draws = self.draws()
            self.log_step = draws.log_step[:, length // 2 :].mean()
            if window < len(_WINDOWS) - 1:  # The last window tunes the step to the last whitening.
                # The very first draws are still on their way to the posterior.
                skip = length // 2 if window == 0 and not resumed else 0
                adapt_target = window < _WINDOWS_ADAPTING_TARGET or window == first_window
                earlier_points = self._learn(draws, skip, adapt_target)
        # The final proposal is fitted to the last two windows.
        points = np.vstack([earlier_points, *draws.points[..., : self.target.leading]])
        self.proposal = Proposal.fitted(points, self.proposal.moving)

    def _learn(self, draws: Draws, skip: int, adapt_target: bool) -> np.ndarray:
        """Improve the whitening and the proposal, from all but each chain's first `skip` draws.

        Returns the leading coordinates of those draws, under the new whitening.
        """
        points = np.concatenate(draws.points[:, skip:])
        gradients = np.concatenate(draws.gradients[:, skip:])
        old = self.whitening
        new = old.improved(points, gradients)
        inverse = new.inverse()

        def rewhitened(points: np.ndarray) -> np.ndarray:
            return inverse.apply(old.apply(points) + old.origin - new.origin)

        self.whitening = new
        self.points = rewhitened(self.points)
        leading_points = rewhitened(points)[:, : self.target.leading]
        self.proposal = Proposal.fitted(leading_points, self.proposal.moving, rounds=3)
        if adapt_target:  # The same points then stand for nearby paths, which warm-up can afford.
            self.target = self.target.adapted(np.concatenate(draws.values[:, skip:]))
        return leading_points

    def _run(self, sampler: Sampler, iterations: int, tuning: bool) -> Work:
        """Advance every chain. While `tuning`, the step size adapts and no draw is thinned out."""
        # Stopping before the full U-turn suits an easy posterior. Whoever thins has met a hard one.
        short = sampler.halvings and sampler.thin == 1
        settings = nuts.Settings(
            acceptance=sampler.acceptance,
            pieces=2**sampler.halvings,
            jumps=JUMPS if sampler.halvings else 0,
            turn=nuts.THIRD_OF_A_TURN if short else nuts.U_TURN,
            ticks=self.ticks,
        )
        plan = _Plan(
            flattened(self.constants), settings, iterations, 1 if tuning else sampler.thin, tuning
        )
        run: list[_Rows] = [[] for _ in self.streams]
        self.runs = [*self.runs[-1:], run]
        each = zip(self.points, self.streams, run, strict=True)
        yield from together([self._run_one(plan, *chain) for chain in each])
        self.points = np.array([blocks[-1][-1, : self.points.shape[1]] for blocks in run])

    def _run_one(
        self, plan: "_Plan", point: np.ndarray, random: np.random.Generator, kept: _Rows
    ) -> Work:
        """Advance one chain from `point`, and append its draws to `kept` as they come."""
        state = flattened(nuts.Machine.at(point, self.log_step))
        counts = len(nuts.Tally._fields)  # They are the last columns of a row.
        total = np.zeros(counts)
        for start in range(0, plan.iterations, _BLOCK):
            pending = np.arange(start, min(start + _BLOCK, plan.iterations))
            noise = self._noise(random, pending, plan.tuning)
            while len(pending):
                settings = plan.settings._replace(rows=min(len(pending), self.rows))
                request = Request(
                    plan.constants, np.array(settings, float), state, noise[: self.rows]
                )
                [answer] = yield [request]
                state, rows, (finished, _) = answer
                if not finished:  # The request ended within a trajectory, which the next resumes.
                    continue
                # Counts become running totals, so that thinning loses none.
                totals = total + np.cumsum(rows[:finished, -counts:], axis=0)
                total = totals[-1]
                chosen = np.flatnonzero((pending[:finished] + 1) % plan.thin == 0)
                if len(chosen):
                    kept.append(np.hstack([rows[chosen, :-counts], totals[chosen]]))
                noise = noise[finished:]
                pending = pending[finished:]

    def _noise(
        self, random: np.random.Generator, iterations: np.ndarray, tuning: bool
    ) -> np.ndarray:
        """A row of `nuts.Noise` for each of the `iterations`, then zeros to fill any request."""
        count, moving = len(iterations), self.target.moving
        proposals = self.proposal.draw(random, count * JUMPS)
        momentum = random.standard_normal((count, moving.size)) * moving
        choices = random.random((count, 3 * nuts.MAX_DEPTH))
        step_factor = random.uniform(*_STEP_JITTER, (count, 1))
        gain = _tuning_gain(iterations[:, None]) if tuning else np.zeros((count, 1))
        log_uniforms = -random.exponential(size=len(proposals))
        jumps = np.column_stack([proposals, log_uniforms]).reshape(count, -1)

        parts = [momentum, choices, step_factor, gain, jumps]
        noise = np.zeros((count + self.rows, sum(part.shape[1] for part in parts)))
        np.concatenate(parts, axis=1, out=noise[:count])
        return noise


class _Plan(NamedTuple):
    """What every chain is to do in one run."""

    constants: np.ndarray  # `Chains.constants`, flattened.
    settings: nuts.Settings
    iterations: int
    thin: int
    tuning: bool


def _tuning_gain(iteration: np.ndarray) -> np.ndarray:
    """How far the log step size moves for each unit by which acceptance misses its aim.

    The gain falls as in Robbins and Monro's scheme, so that the step size settles in a window.
    """
    return 1.5 / (iteration + 3) ** 0.75


def _length(run: list[_Rows]) -> int:
    """The number of draws that every chain has."""
    return min(sum(len(block) for block in blocks) for blocks in run)


def together(works: Sequence[Work]) -> Work:
    """Advance several pieces of work side by side, until all are done."""
    waiting = {work: next(work) for work in works}
    while waiting:
        answers = yield [request for requests in waiting.values() for request in requests]
        unread = iter(answers)
        for work, requests in list(waiting.items()):
            try:
                waiting[work] = work.send([next(unread) for _ in requests])
            except StopIteration:
                del waiting[work]
