"""The model in continuous time, after Pedersen and Berg (2017), in Euler steps of length dt.

    d log B = [P(B) / B − F − σp² / 2] dt + σp dW,      d log F = d season + σf dV
    log catch ~ Normal(log Σ F B dt, σc),      log index ~ Normal(log q B, σo)
    log effort ~ Normal(log Σ F dt / q, σo)

A state is log(B / K), log F, and the logarithms of those sums so far. With the sums in the
state, each observation sees one state alone, however many steps its interval holds.
There are N states, each of D parts, J indices, and S splines for the season.
"""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from sspm_lib.continuous import markov
from sspm_lib.data import Stock
from sspm_lib.model import timeline
from sspm_lib.model.catch import catch_sd
from sspm_lib.model.density import parameters_at
from sspm_lib.model.observation import index_centres
from sspm_lib.model.parameters import Numbers
from sspm_lib.model.priors import Priors, resolve
from sspm_lib.model.problem import Problem, prepare
from sspm_lib.model.series import rounded
from sspm_lib.model.transition import Growth, namespace, reference_points

BIOMASS, FISHING, CATCH, EFFORT = range(4)  # The parts of a state.
SEASON_SD = 5.0  # Of the prior on each coefficient of the season.
_LEAST_SD = 1e-4  # What is known exactly is given this much room.
_TINY = 1e-100  # Added to a sum, so that its logarithm exists when nothing was caught.


class Inputs(NamedTuple):
    """What happens in the step into each of N states."""

    dt: Numbers
    fished: Numbers  # dt, but 0 where the catch was zero.
    same_catch: Numbers  # 1 where the sum of the catch goes on, and 0 where it starts afresh.
    same_year: Numbers  # Likewise for the sum of the effort, which starts afresh each year.
    season: Numbers  # The change in the logarithm of the seasonal pattern.


def drift(log_depletion: Numbers, growth: Growth, sigma_p: Numbers) -> Numbers:
    """The rate at which log B changes without fishing or noise."""
    return growth.rate(log_depletion) - sigma_p**2 / 2


def step(state: Numbers, inputs: Inputs, shared: tuple[Growth, Numbers]) -> Numbers:
    """The next state before its noise. `shared` holds the curve and σp."""
    xp = namespace(state)
    x, f = state[BIOMASS], state[FISHING]
    removed = inputs.fished * xp.exp(f)
    sums = [(inputs.same_catch, removed * xp.exp(x)), (inputs.same_year, removed)]
    logs = [
        xp.log(same * xp.exp(so_far) + more + _TINY)
        for so_far, (same, more) in zip(state[CATCH:], sums, strict=False)
    ]
    return xp.stack([x + inputs.dt * drift(x, *shared) - removed, f + inputs.season, *logs])


def stochastic_points(
    r: Numbers, K: Numbers, gamma: Numbers, sigma_p: Numbers
) -> dict[str, Numbers]:
    """The reference points under process noise, by Bordet and Rivest's approximation."""
    points = reference_points(r, K, gamma)
    variance = sigma_p**2
    f = points["f_msy"]
    return {
        "msy": points["msy"] * (1 - gamma * variance / (2 * f * (2 - f))),
        "b_msy": points["b_msy"] * (1 - variance * (1 + f * (gamma - 2) / 2) / (f * (2 - f) ** 2)),
        "f_msy": f - variance * (gamma - 1) * (1 - f) / (2 - f) ** 2,
    }


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Diffusion:
    """A posterior over the parameters of `problem`, S for the season, and two for each state.

    The J indices and then the catch are the rows of `logs`, `count` and `variance`.
    It is a `Target` of the sampler, as `problem` is in the yearly model.
    """

    problem: Problem
    inputs: Inputs
    splines: Numbers  # (S, N)
    logs: Numbers  # (J + 1, N), centred, and free of units.
    count: Numbers  # (J + 1, N), the number of values in that mean, each counting as 1 / stdevfac².
    variance: Numbers  # (J + 1, N), the known squared standard errors.
    relative: Numbers  # (J + 1,), 1 where a noise's slot holds its ratio to σp or σf.
    first_sd: Numbers  # (2,), of the first state.
    beliefs: (
        Numbers  # (3, 2, N): the mean and precision of log B over K, B_MSY and the largest catch.
    )
    trend: Numbers  # (N, D) and (J, N): see `reference`.
    loadings: Numbers
    moving: Numbers
    sees: tuple[int, ...] = field(metadata={"static": True})  # The part that each row observes.

    @property
    def leading(self) -> int:
        return self.problem.leading + len(self.splines)

    @property
    def scale(self) -> np.ndarray:
        season = np.full(len(self.splines), 0.2 / SEASON_SD)
        parameters = 0.2 / np.maximum(self.problem.spread, 1.0)
        return np.concatenate([parameters, season, np.ones(self.moving.size - self.leading)])

    @property
    def name(self) -> str | None:
        return self.problem.name and f"{self.problem.name} in continuous time {self.sees}"

    def starts(self, random: np.random.Generator, count: int) -> np.ndarray:
        size = self.problem.leading
        starts = np.zeros((count, self.moving.size))
        starts[:, :size] = self.problem.starts(random, count)[:, :size]
        starts[:, size : self.leading] = random.normal(0, 0.02, (count, len(self.splines)))
        return starts * self.moving

    def parts(self, values: Numbers) -> tuple[Numbers, Numbers]:
        """Split the last axis into the parameters, and log(B / K) and log F with shape (N, 2)."""
        path = values[..., self.leading :]
        return values[..., : self.leading], path.reshape(*path.shape[:-1], -1, markov.NOISY)

    def named(self, scaled: Numbers) -> dict[str, Numbers]:
        """Each parameter's logarithm. `noise` is that of each row, and `season` the weights."""
        xp = namespace(scaled)
        logs = self.problem.named(scaled)
        logs["level"] = self.problem.levels(scaled)
        own = xp.concatenate([logs["sigma_o"], logs["sigma_c"][..., None]], axis=-1)
        bases = xp.stack([logs["sigma_f" if k == CATCH else "sigma_p"] for k in self.sees], axis=-1)
        season = scaled[..., self.problem.leading :]
        return logs | {"noise": own + self.relative * bases, "season": season}

    def _shift(self, scaled: Numbers) -> Numbers:
        """(N, D), the part of the `reference` that depends on K and the levels."""
        xp = namespace(scaled)
        logs = self.named(scaled)
        level = sum(logs["level"][j] * row for j, row in enumerate(self.loadings))
        parts = [-level, level - logs["K"], 0 * level - logs["K"], level - logs["K"]]
        return xp.stack(parts[: self.trend.shape[1]], axis=1)

    def reference(self, scaled: Numbers) -> Numbers:
        """A path that suits the indices and the catch, under any K and catchabilities."""
        return self.trend + self._shift(scaled)

    def completed(self, path: np.ndarray) -> np.ndarray:
        """A path of log(B / K) and log F, with the sums that follow from it."""
        x, f = np.roll(path[:, : markov.NOISY], 1, axis=0).T
        removed = self.inputs.fished * np.exp(f)
        sums = np.zeros((len(path), 2))
        same = np.column_stack([self.inputs.same_catch, self.inputs.same_year])
        for t, more in enumerate(np.column_stack([removed * np.exp(x), removed])):
            sums[t] = same[t] * sums[t - 1] + more + _TINY
        return np.column_stack([path[:, : markov.NOISY], np.log(sums)])[:, : self.trend.shape[1]]

    def adapted(self, values: np.ndarray) -> "Diffusion":
        """The same, with its reference moved to the mean path of some draws."""
        scaled, path = self.parts(values.mean(axis=0))
        with np.errstate(all="ignore"):
            trend = self.completed(path) - self._shift(scaled)
        return replace(self, trend=trend) if np.isfinite(trend).all() else self

    def observations(self, scaled: Numbers) -> tuple[Numbers, Numbers]:
        """What each row says of its part of the state, and with what variance."""
        xp = namespace(scaled)
        logs = self.named(scaled)
        offsets = []
        for row, part in enumerate(self.sees):
            if part == CATCH:
                offsets.append(-logs["K"])
            elif part == BIOMASS:
                offsets.append(-logs["level"][row])
            else:
                offsets.append(logs["level"][row] - logs["K"])
        variance = self.variance + xp.exp(2 * logs["noise"])[:, None] + _LEAST_SD**2 / 100
        count = xp.where(self.count > 0, self.count, 1.0)
        return self.logs + xp.stack(offsets)[:, None], variance / count

    def chain(self, scaled: Numbers) -> tuple[markov.Chain, Numbers]:
        """The hidden chain, and for each time the part of −log density that no path changes."""
        xp = namespace(scaled)
        logs = self.named(scaled)
        size = self.trend.shape[1]
        values = {name: xp.exp(logs[name]) for name in ("r", "gamma", "sigma_p", "sigma_f")}
        growth = Growth(values["r"], None if self.problem.schaefer else values["gamma"])
        season = sum((c * row for c, row in zip(logs["season"], self.splines, strict=True)), 0.0)
        inputs = self.inputs._replace(season=self.inputs.season + season)
        sd = xp.sqrt(inputs.dt)[:, None] * xp.stack([values["sigma_p"], values["sigma_f"]])
        sd = xp.where(np.arange(len(sd))[:, None] == 0, self.first_sd, sd)
        start = xp.stack([logs["phi"], logs["first_f"], *[0 * logs["phi"]] * (size - 2)])

        # Each row, and each prior on the state, gives a part of the state a value y and a weight w.
        said, variance = self.observations(scaled)
        rows = [*zip(self.sees, said, (self.count > 0) / variance, strict=True)]
        if self.beliefs is not None:
            peak = reference_points(values["r"], 1.0, values["gamma"])["b_msy"]
            units = zip(self.beliefs, (0.0, xp.log(peak), -logs["K"]), strict=True)
            rows += [(BIOMASS, mean + unit, weight) for (mean, weight), unit in units]

        # Pool those of each part into a weighted mean. Their scatter about it depends on no path.
        zero = 0 * inputs.season
        precision = [sum((w for k, _, w in rows if k == part), zero) for part in range(size)]
        seen = []
        for part, weight in enumerate(precision):
            weighted = sum((w * y for k, y, w in rows if k == part), zero)
            seen.append(weighted / xp.where(weight > 0, weight, 1.0))
        rest = sum(w * (y - seen[k]) ** 2 for k, y, w in rows)
        rest += sum(xp.where(self.count > 0, xp.log(2 * np.pi * variance), 0.0))
        shared = growth, values["sigma_p"]
        chain = markov.Chain(start, inputs, shared, sd, xp.stack(seen, 1), xp.stack(precision, 1))
        return chain, rest / 2

    def parameters(self, coordinates: Array) -> tuple[Array, Array]:
        """As `parameters_at`, with the season's weights after the others."""
        own, season = jnp.split(coordinates, [self.problem.leading])
        scaled, log_prior = parameters_at(self.problem, own)
        return jnp.append(scaled, SEASON_SD * season), log_prior - jnp.sum(season**2) / 2


def evaluate(model: Diffusion, position: Array) -> tuple[Array, Array]:
    """A position's exact log density, and what it stands for. The guide only shapes the path."""
    coordinates, z = model.parts(position)
    scaled, log_prior = model.parameters(coordinates)
    chain, rest = model.chain(scaled)
    pull = markov.look_ahead(step, chain, model.reference(scaled))
    path, noises = markov.follow(step, chain, pull, z)
    rest += jnp.log(pull.pivot[:, 0] * pull.pivot[:, 1]) / 2
    log_density = log_prior - markov.misfit(chain, path, noises) - markov.total(rest)
    return log_density, jnp.append(scaled, path[:, : markov.NOISY])


def newton(
    model: Diffusion, coordinates: Array, path: Array, how: Array
) -> tuple[Array, Array, Array, markov.Pull]:
    """`markov.newton` under some parameters, whose prior it adds to the value.

    Args:
        model: The posterior.
        coordinates: Those of the parameters and the season.
        path: (N, D), where the step starts.
        how: `curved` and `share`, in one array.

    Returns:
        The value, distance and fall in one array; the new path; the parameters on their sampled
        scale; and the expansion at the old path.
    """
    scaled, log_prior = model.parameters(coordinates)
    chain, rest = model.chain(scaled)
    found = markov.newton(step, chain, path, curved=how[0], share=how[1])
    value = found.value + markov.total(rest) - log_prior
    return jnp.stack([value, found.distance, found.fall]), found.path, scaled, found.pull


def lay_out(
    stock: Stock, priors: Priors, years: int = 0, interim: float | None = None
) -> Diffusion:
    """Check that `priors` suit `stock`, and lay both out on the grid, padded to `years`.

    An `interim` catch is one more observation, of the year after the data.
    """
    problem = prepare(stock, priors, years=years)
    options = priors.options
    steps = options.steps
    unit = stock.catch.max()
    length = len(problem.series.catch)
    time = np.arange(length * steps + 1)
    live = (time > 0) & (time <= len(stock.biomass_years) * steps)
    logs, count, variance = np.zeros((3, len(stock.indices) + 1, len(time)))

    # The indices. One that is the catch over an effort is turned back into that effort.
    efforts = timeline.efforts(stock, options)
    catch = np.append(stock.catch, 0.0) / unit
    for j, (index, centre) in enumerate(zip(stock.indices, index_centres(stock), strict=True)):
        for year, at, value, factor in timeline.sightings_with_factors(stock, options, index):
            if index not in efforts or catch[year]:
                log = np.log(value) - centre
                logs[j, at] += (np.log(catch[year]) - log if index in efforts else log) / factor**2
                count[j, at] += 1 / factor**2
                variance[j, at] = problem.series.design.variance[j, year]

    # The catch of each interval, which the state at its end observes.
    fished = live.astype(float)
    same_catch = live.astype(float)
    errors = catch_sd(stock, options)
    rate = np.full(len(time), np.nan)  # The log catch per year, for the reference path.
    catches = timeline.catches(stock, steps)
    factors = timeline.interval_factors(stock, steps)
    if interim is not None:
        catches.append(timeline.Catch(catches[-1].end, catches[-1].end + steps, interim))
        errors = np.append(errors, errors[-1])
        factors = np.append(factors, 1.0)
    for (start, end, value), factor in zip(catches, factors, strict=True):
        same_catch[start + 1] = 0.0
        fished[start + 1 : end + 1] = value > 0
        if value > 0:
            logs[-1, end] = np.log(value / unit) / factor**2
            count[-1, end] = 1 / factor**2
            variance[-1, end] = errors[start // steps] ** 2
            rate[start:end] = np.log(value / unit) - np.log((end - start) / steps)
    # The year after the data has the closed seasons of the last year that was fished.
    last = steps * np.flatnonzero(stock.catch)[-1] + 1
    end = steps * len(stock.years) + 1
    next_catch = stock.catch[-1] if interim is None else interim
    fished[end : end + steps] = fished[last : last + steps] * (next_catch > 0)
    pattern = timeline.spline(timeline.seasons(stock, options), steps)[:, time % steps]
    splines = np.diff(pattern, prepend=0.0) * (live | (time == 0))
    inputs = Inputs(
        dt=live / steps,
        fished=fished / steps,
        same_catch=same_catch,
        same_year=live & ((time - 1) % steps > 0),
        season=0 * time,
    )

    # A log-normal first F is drawn as part of the path, as φ is.
    slot = problem.slots.index("first_f")
    spread = problem.spread.copy()
    normal = problem.normal.copy()
    first_sd = np.maximum([problem.start_sd, spread[slot]], _LEAST_SD)
    moving = problem.moving[: problem.leading].copy()
    if spread[slot]:
        moving[slot] = 0.0
    spread[slot] = normal[slot] = 0.0
    noisy = np.repeat(live | (time == 0), markov.NOISY)

    sees = (*(EFFORT if index in efforts else BIOMASS for index in stock.indices), CATCH)
    given = resolve(priors, stock)
    keys = [*(f"index_ratio[{index}]" for index in stock.indices), "catch_ratio"]
    lines = [problem.series.trend, *problem.series.loadings]
    trend, *loadings = (np.interp(time / steps, np.arange(length), line) for line in lines)
    known = np.isfinite(rate)
    rate = np.interp(time, time[known], rate[known])
    model = Diffusion(
        problem=replace(problem, spread=spread, normal=normal),
        inputs=inputs,
        splines=splines,
        logs=rounded(logs / np.where(count > 0, count, 1.0)),
        count=count,
        variance=variance,
        relative=np.array([key in given for key in keys]),
        first_sd=first_sd,
        beliefs=_beliefs(problem, steps),
        trend=np.zeros((len(time), max(sees) + 1)),
        loadings=np.array(loadings),
        moving=np.concatenate([moving, np.ones(len(splines)), noisy]),
        sees=sees,
    )
    model = jax.tree.map(lambda leaf: np.asarray(leaf, dtype=float), model)
    return replace(model, trend=rounded(model.completed(np.column_stack([trend, rate - trend]))))


def _beliefs(problem: Problem, steps: int) -> np.ndarray | None:
    """The priors on the state, at the first step of their years: see `Diffusion.beliefs`."""
    stated = problem.beliefs.priors if problem.beliefs else {}
    if not stated:
        return None
    table = np.zeros((3, 2, len(problem.series.catch) * steps + 1))
    for row, name in zip(table, ("depletion", "b_over_bmsy", "biomass"), strict=True):
        row[:, :-1:steps] = stated[name][:2] if name in stated else 0.0
    return table
