"""The model in continuous time, after Pedersen and Berg (2017), in Euler steps of length dt.

    d log B = [P(B) / B − F − σp² / 2] dt + σp dW,      d log F = d season + σf dV
    log catch ~ Normal(log Σ F B dt, σc),      log index ~ Normal(log q B, σo)
    log effort ~ Normal(log Σ F dt / q, σo)

A state is log(B / K), log F, and the logarithms of those sums so far. With the sums in the
state, each observation sees one state alone, however many steps its interval holds.
"""

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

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
from sspm_lib.model.priors import Priors, resolve
from sspm_lib.model.problem import Problem, prepare
from sspm_lib.model.series import rounded
from sspm_lib.model.transition import Growth, namespace, reference_points

BIOMASS, FISHING, CATCH, EFFORT = range(4)
SEASON_SD = 5.0  # Of the prior on each coefficient of the season.
_LEAST_SD = 1e-4  # What is known exactly is given this much room.


class Inputs(NamedTuple):
    """What happens in the step into each of N states."""

    dt: Any
    fished: Any  # dt, but 0 where the catch was zero.
    same_catch: Any  # 1 where the sum of the catch goes on, and 0 where it starts afresh.
    same_year: Any
    season: Any  # The change in the logarithm of the seasonal pattern.


def drift(log_depletion: Any, growth: Growth, sigma_p: Any) -> Any:
    """The rate at which log B changes without fishing or noise."""
    return growth.rate(log_depletion) - sigma_p**2 / 2


def step(state: Any, inputs: Inputs, shared: tuple[Growth, Any]) -> Any:
    xp, x, f = namespace(state), state[BIOMASS], state[FISHING]
    removed = inputs.fished * xp.exp(f)
    sums = [(inputs.same_catch, removed * xp.exp(x)), (inputs.same_year, removed)]
    logs = [
        xp.log(same * xp.exp(so_far) + more + 1e-100)
        for so_far, (same, more) in zip(state[CATCH:], sums, strict=False)
    ]
    return xp.stack([x + inputs.dt * drift(x, *shared) - removed, f + inputs.season, *logs])


def stochastic_points(r: Any, K: Any, gamma: Any, sigma_p: Any) -> dict[str, Any]:
    """The reference points under process noise, by Bordet and Rivest's approximation."""
    points, variance = reference_points(r, K, gamma), sigma_p**2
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
    """

    problem: Problem
    inputs: Inputs
    splines: Any  # (S, N)
    logs: Any  # (J + 1, N), centred, and free of units.
    count: Any  # (J + 1, N), the number of values in that mean, each counting as 1 / stdevfac².
    variance: Any  # (J + 1, N), the known squared standard errors.
    relative: Any  # (J + 1,), 1 where a noise's slot holds its ratio to σp or σf.
    first_sd: Any  # (2,), of the first state.
    beliefs: Any  # (3, 2, N): the mean and precision of log B over K, B_MSY and the largest catch.
    trend: Any  # (N, D) and (J, N): see `reference`.
    loadings: Any
    moving: Any
    sees: tuple[int, ...] = field(metadata={"static": True})  # The part that each row observes.

    @property
    def leading(self) -> int:
        return self.problem.leading + len(self.splines)

    @property
    def scale(self) -> np.ndarray:
        widths = np.full(len(self.splines), 0.2 / SEASON_SD)
        own = 0.2 / np.maximum(self.problem.spread, 1.0)
        return np.concatenate([own, widths, np.ones(self.moving.size - self.leading)])

    @property
    def name(self) -> str | None:
        return self.problem.name and f"{self.problem.name} in continuous time {self.sees}"

    def starts(self, random: np.random.Generator, count: int) -> np.ndarray:
        starts, size = np.zeros((count, self.moving.size)), self.problem.leading
        starts[:, :size] = self.problem.starts(random, count)[:, :size]
        starts[:, size : self.leading] = random.normal(0, 0.02, (count, len(self.splines)))
        return starts * self.moving

    def parts(self, values: Any) -> tuple[Any, Any]:
        """Split the last axis into the parameters, and log(B / K) and log F with shape (N, 2)."""
        path = values[..., self.leading :]
        return values[..., : self.leading], path.reshape(*path.shape[:-1], -1, markov.NOISY)

    def named(self, scaled: Any) -> dict[str, Any]:
        """Each parameter's logarithm. `noise` is that of each row, and `season` the weights."""
        xp, logs = namespace(scaled), self.problem.named(scaled)
        logs["level"] = self.problem.levels(scaled)
        own = xp.concatenate([logs["sigma_o"], logs["sigma_c"][..., None]], axis=-1)
        bases = xp.stack([logs["sigma_f" if k == CATCH else "sigma_p"] for k in self.sees], axis=-1)
        season = scaled[..., self.problem.leading :]
        return logs | {"noise": own + self.relative * bases, "season": season}

    def _shift(self, scaled: Any) -> Any:
        xp, logs = namespace(scaled), self.named(scaled)
        level = sum(logs["level"][j] * row for j, row in enumerate(self.loadings))
        parts = [-level, level - logs["K"], 0 * level - logs["K"], level - logs["K"]]
        return xp.stack(parts[: self.trend.shape[1]], axis=1)

    def reference(self, scaled: Any) -> Any:
        """A path that suits the indices and the catch, under any K and catchabilities."""
        return self.trend + self._shift(scaled)

    def completed(self, path: np.ndarray) -> np.ndarray:
        """A path of log(B / K) and log F, with the sums that follow from it."""
        x, f = np.roll(path[:, : markov.NOISY], 1, axis=0).T
        removed, sums = self.inputs.fished * np.exp(f), np.zeros((len(path), 2))
        same = np.column_stack([self.inputs.same_catch, self.inputs.same_year])
        for t, more in enumerate(np.column_stack([removed * np.exp(x), removed])):
            sums[t] = same[t] * sums[t - 1] + more + 1e-100
        return np.column_stack([path[:, : markov.NOISY], np.log(sums)])[:, : self.trend.shape[1]]

    def adapted(self, values: np.ndarray) -> "Diffusion":
        """The same, with its reference moved to the mean path of some draws."""
        scaled, path = self.parts(values.mean(axis=0))
        with np.errstate(all="ignore"):
            trend = self.completed(path) - self._shift(scaled)
        return replace(self, trend=trend) if np.isfinite(trend).all() else self

    def observations(self, scaled: Any) -> tuple[Any, Any]:
        """What each row says of its part of the state, and with what variance."""
        xp, logs = namespace(scaled), self.named(scaled)
        offsets = [
            -logs["K"] if k == CATCH else -logs["level"][j]
            if k == BIOMASS else logs["level"][j] - logs["K"]
            for j, k in enumerate(self.sees)
        ]  # fmt: skip
        variance = self.variance + xp.exp(2 * logs["noise"])[:, None] + _LEAST_SD**2 / 100
        count = xp.where(self.count > 0, self.count, 1.0)
        return self.logs + xp.stack(offsets)[:, None], variance / count

    def chain(self, scaled: Any) -> tuple[markov.Chain, Any]:
        """The hidden chain, and for each time the part of −log density that no path changes."""
        xp, logs, size = namespace(scaled), self.named(scaled), self.trend.shape[1]
        values = {name: xp.exp(logs[name]) for name in ("r", "gamma", "sigma_p", "sigma_f")}
        growth = Growth(values["r"], None if self.problem.schaefer else values["gamma"])
        season = sum((c * row for c, row in zip(logs["season"], self.splines, strict=True)), 0.0)
        inputs = self.inputs._replace(season=self.inputs.season + season)
        sd = xp.sqrt(inputs.dt)[:, None] * xp.stack([values["sigma_p"], values["sigma_f"]])
        sd = xp.where(np.arange(len(sd))[:, None] == 0, self.first_sd, sd)
        start = xp.stack([logs["phi"], logs["first_f"], *[0 * logs["phi"]] * (size - 2)])

        said, variance = self.observations(scaled)
        rows = [*zip(self.sees, said, (self.count > 0) / variance, strict=True)]
        if self.beliefs is not None:
            peak = reference_points(values["r"], 1.0, values["gamma"])["b_msy"]
            units = zip(self.beliefs, (0.0, xp.log(peak), -logs["K"]), strict=True)
            rows += [(BIOMASS, mean + unit, weight) for (mean, weight), unit in units]
        zero = 0 * inputs.season
        precision = [sum((w for k, _, w in rows if k == part), zero) for part in range(size)]
        seen = [
            sum((w * y for k, y, w in rows if k == part), zero) / xp.where(all > 0, all, 1.0)
            for part, all in enumerate(precision)
        ]
        rest = sum(w * (y - seen[k]) ** 2 for k, y, w in rows)
        rest += sum(xp.where(self.count > 0, xp.log(2 * np.pi * variance), 0.0))
        shared, tables = (growth, values["sigma_p"]), (xp.stack(v, 1) for v in (seen, precision))
        return markov.Chain(start, inputs, shared, sd, *tables), rest / 2

    def parameters(self, coordinates: Array) -> tuple[Array, Array]:
        """As `parameters_at`, with the season's weights after the others."""
        own, season = jnp.split(coordinates, [self.problem.leading])
        scaled, log_prior = parameters_at(self.problem, own)
        return jnp.append(scaled, SEASON_SD * season), log_prior - jnp.sum(season**2) / 2


def evaluate(model: Diffusion, position: Array) -> tuple[Array, Array]:
    """A position's exact log density, and what it stands for. The guide only shapes the path."""
    own, z = model.parts(position)
    scaled, log_prior = model.parameters(own)
    chain, rest = model.chain(scaled)
    pull = markov.look_ahead(step, chain, model.reference(scaled))
    path, noises = markov.follow(step, chain, pull, z)
    rest += jnp.log(pull.pivot[:, 0] * pull.pivot[:, 1]) / 2
    height = log_prior - markov.misfit(chain, path, noises) - markov.total(rest)
    return height, jnp.append(scaled, path[:, : markov.NOISY])


def newton(model: Diffusion, coordinates: Array, path: Array, how: Array) -> tuple[Any, ...]:
    """`markov.newton` under some parameters, whose prior it adds to the value."""
    scaled, log_prior = model.parameters(coordinates)
    chain, rest = model.chain(scaled)
    moved, pull, value, *others = markov.newton(step, chain, path, how[0], how[1])
    return jnp.stack([value + markov.total(rest) - log_prior, *others]), moved, scaled, pull


def lay_out(
    stock: Stock, priors: Priors, years: int = 0, interim: float | None = None
) -> Diffusion:
    """Check that `priors` suit `stock`, and lay both out on the grid, padded to `years`.

    An `interim` catch is one more observation, of the year after the data.
    """
    problem, options = prepare(stock, priors, years=years), priors.options
    steps, unit, length = options.steps, stock.catch.max(), len(problem.series.catch)
    time = np.arange(length * steps + 1)
    live = (time > 0) & (time <= len(stock.biomass_years) * steps)
    logs, count, variance = np.zeros((3, len(stock.indices) + 1, len(time)))

    efforts, catch = timeline.efforts(stock, options), np.append(stock.catch, 0.0) / unit
    for j, (index, centre) in enumerate(zip(stock.indices, index_centres(stock), strict=True)):
        for year, at, value, factor in timeline.sightings_with_factors(stock, options, index):
            if index not in efforts or catch[year]:
                log = np.log(value) - centre
                logs[j, at] += (np.log(catch[year]) - log if index in efforts else log) / factor**2
                count[j, at] += 1 / factor**2
                variance[j, at] = problem.series.design.variance[j, year]
    fished, same_catch, errors = 1.0 * live, 1.0 * live, catch_sd(stock, options)
    rate = np.full(len(time), np.nan)
    catches, factors = timeline.catches(stock, steps), timeline.interval_factors(stock, steps)
    if interim is not None:
        catches.append(timeline.Catch(catches[-1].end, catches[-1].end + steps, interim))
        errors, factors = np.append(errors, errors[-1]), np.append(factors, 1.0)
    for (start, end, value), factor in zip(catches, factors, strict=True):
        same_catch[start + 1], fished[start + 1 : end + 1] = 0.0, value > 0
        if value > 0:
            logs[-1, end], count[-1, end] = np.log(value / unit) / factor**2, 1 / factor**2
            variance[-1, end] = errors[start // steps] ** 2
            rate[start:end] = np.log(value / unit) - np.log((end - start) / steps)
    # The year after the data has the closed seasons of the last year that was fished.
    last, end = steps * np.flatnonzero(stock.catch)[-1] + 1, steps * len(stock.years) + 1
    next_catch = stock.catch[-1] if interim is None else interim
    fished[end : end + steps] = fished[last : last + steps] * (next_catch > 0)
    pattern = timeline.spline(timeline.seasons(stock, options), steps)[:, time % steps]
    splines = np.diff(pattern, prepend=0.0) * (live | (time == 0))
    inputs = Inputs(
        live / steps, fished / steps, same_catch, live * ((time - 1) % steps > 0), 0 * time
    )

    # A log-normal first F is drawn as part of the path, as φ is.
    slot, spread, normal = (
        problem.slots.index("first_f"),
        problem.spread.copy(),
        problem.normal.copy(),
    )
    first_sd = np.maximum([problem.start_sd, spread[slot]], _LEAST_SD)
    moving = problem.moving[: problem.leading].copy()
    moving[slot] *= not spread[slot]
    spread[slot] = normal[slot] = 0.0
    noisy = np.repeat(live | (time == 0), markov.NOISY)

    sees = (*(EFFORT if index in efforts else BIOMASS for index in stock.indices), CATCH)
    given, known = resolve(priors, stock), np.isfinite(rate)
    keys = [*(f"index_ratio[{index}]" for index in stock.indices), "catch_ratio"]
    lines = [problem.series.trend, *problem.series.loadings]
    trend, *loadings = (np.interp(time / steps, np.arange(length), line) for line in lines)
    rate = np.interp(time, time[known], rate[known])
    model = Diffusion(
        replace(problem, spread=spread, normal=normal),
        inputs,
        splines,
        rounded(logs / np.where(count > 0, count, 1.0)),
        count,
        variance,
        np.array([key in given for key in keys]),
        first_sd,
        _beliefs(problem, steps),
        np.zeros((len(time), max(sees) + 1)),
        np.array(loadings),
        np.concatenate([moving, np.ones(len(splines)), noisy]),
        sees,
    )
    model = jax.tree.map(lambda leaf: np.asarray(leaf, dtype=float), model)
    return replace(model, trend=rounded(model.completed(np.column_stack([trend, rate - trend]))))


def _beliefs(problem: Problem, steps: int) -> np.ndarray | None:
    if not (problem.beliefs and (stated := problem.beliefs.priors)):
        return None
    table = np.zeros((3, 2, len(problem.series.catch) * steps + 1))
    for row, name in zip(table, ("depletion", "b_over_bmsy", "biomass"), strict=True):
        row[:, :-1:steps] = stated[name][:2] if name in stated else 0.0
    return table
