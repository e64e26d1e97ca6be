"""A stock and its priors as the arrays that the sampler takes.

Everything that differs between two fits of a similar size is an array here, so that one
compiled sampler serves them all: series are padded to a few lengths, and a fixed parameter
is a coordinate that does not move.
"""

import math
from dataclasses import dataclass, field, replace
from typing import Any

import jax
import numpy as np

from sspm_lib.data import Stock
from sspm_lib.errors import InputError
from sspm_lib.model.beliefs import Beliefs, lay_out
from sspm_lib.model.distributions import as_gaussian, bounds, fixed_at, is_flat, is_signed, is_whole
from sspm_lib.model.family import Family
from sspm_lib.model.observation import TERMS, Term, index_centres, parameters
from sspm_lib.model.parameters import Shared
from sspm_lib.model.priors import Priors, is_default, is_member, resolve
from sspm_lib.model.productivity import family_of
from sspm_lib.model.series import Series, padded_length, rounded, series_of
from sspm_lib.model.suitability import check_model
from sspm_lib.model.transition import reference_points

_SLOTS = {"q": "level", "msy": "K", "index_ratio": "sigma_o", "catch_ratio": "sigma_c"}
_STATIC = {"static": True}


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class OtherPrior:
    """A prior that is not log-normal, sampled through a map from the line onto its range."""

    distribution: Any
    low: Any
    high: Any
    slot: int = field(metadata=_STATIC)
    ends: tuple[bool, bool] = field(metadata=_STATIC)  # Which of `low` and `high` is finite.
    signed: bool = field(metadata=_STATIC)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Problem:
    """A posterior over P coordinates for the parameters, and then N for the path.

    With catch error N more follow, then N for each index if catchability follows a random
    walk, and then N if productivity does.
    A parameter's logarithm, or the parameter itself if it is signed, is
    `centre + spread × coordinate`, or `centre` plus that of its `OtherPrior` or of its leader.
    """

    series: Series
    centre: Any
    spread: Any
    normal: Any  # (P,), 1 where the coordinate has a standard normal prior.
    guess: Any  # (P,), plausible values to start from.
    is_q: Any  # (J,), 1 where a level's slot holds log q instead.
    start_sd: Any  # A log-normal φ is drawn as part of the path, with this log sd.
    first_year_noise: Any
    moving: Any  # 1 for each coordinate that is free.
    beliefs: Beliefs | None
    leaders: Any  # (P, P), 1 where a row's parameter follows a column's. None if none does.
    others: tuple[OtherPrior, ...]
    slots: tuple[str, ...] = field(metadata=_STATIC)  # The parameter behind each of the P.
    terms: tuple[Term, ...] = field(metadata=_STATIC)
    family: Family | None  # None for Pella-Tomlinson's curve.
    schaefer: bool = field(metadata=_STATIC)
    parameterisation: str = field(metadata=_STATIC)
    profiled: bool = field(metadata=_STATIC)
    by_msy: bool = field(metadata=_STATIC)  # Whether K's coordinate is that of MSY.
    underreporting: bool = field(metadata=_STATIC)
    falling_f_msy: bool = field(metadata=_STATIC)

    @property
    def leading(self) -> int:
        return len(self.slots)

    @property
    def scale(self) -> np.ndarray:
        """A first guess at each coordinate's posterior standard deviation."""
        scale = np.ones(self.moving.size)
        scale[: self.leading] = 0.2
        self.parts(scale)[1][:] = 0.1 if self.parameterisation == "centred" else 1.0
        return scale

    @property
    def name(self) -> str | None:
        """A user's term, prior or curve may change between runs, so its program gets no name."""
        homes = {part.__module__ for term in self.terms for part in (term.mean, term.variance)}
        if self.others or (self.family and not self.family.built_in) or homes != {Term.__module__}:
            return None
        return str(jax.tree.structure(replace(self, terms=())))

    def parts(self, values: Any) -> tuple[Any, Any, Any, Any]:
        """Split the last axis into the parameters, the path, the catch's errors and the wander."""
        years, start = len(self.series.catch), self.leading
        end = start + years * (1 + (self.series.catch_sd is not None))
        walks = self.slots.count("sigma_q")
        wander = values[..., end : end + walks * years].reshape(*values.shape[:-1], walks, years)
        path, errors = values[..., start : start + years], values[..., start + years : end]
        return values[..., :start], path, errors, wander

    def productivity_walk(self, values: Any) -> Any:
        """The part of the last axis that holds the random walk in productivity."""
        return values[..., -len(self.series.catch) :]

    def named(self, values: Any) -> dict[str, Any]:
        """Split the last axis of `values` by parameter."""
        names = (*self.slots, "level", "sigma_o")
        return {name: values[..., _place(self.slots, name)] for name in names}

    def levels(self, values: Any) -> Any:
        named = self.named(values)
        return named["level"] + self.is_q * named["K"][..., None]

    def starts(self, random: np.random.Generator, count: int) -> np.ndarray:
        """Positions scattered about plausible values, one to a row."""
        jitter = random.uniform(-1, 1, (count, self.leading))
        levels, capacity = _place(self.slots, "level"), _place(self.slots, "K")
        wanted = self.guess + jitter * np.where(np.array(self.slots) == "level", 0.4, 0.7)
        # A plausible q depends on where K starts.
        sizes = wanted[:, capacity, None].copy()
        if self.by_msy:
            r, gamma = (np.exp(self.named(wanted)[name]) for name in ("r", "gamma"))
            sizes -= np.log(reference_points(r, 1.0, gamma)["msy"])[:, None]
        wanted[:, levels] -= self.is_q * sizes
        own = np.subtract(wanted, self.centre, out=0 * jitter, where=np.isfinite(self.centre))
        found = np.clip(own / np.where(self.spread > 0, self.spread, 1.0), -2.0, 2.0)
        for other in self.others:
            value = own[:, other.slot] if other.signed else np.exp(own[:, other.slot])
            with np.errstate(all="ignore"):
                below, above = np.log(value - other.low), np.log(other.high - value)
                u = {(1, 1): below - above, (1, 0): below, (0, 1): above, (0, 0): value}[other.ends]
            found[:, other.slot] = np.where(np.isfinite(u), u, jitter[:, other.slot])
        path = self.series.trend - (wanted[:, levels] + self.is_q * sizes) @ self.series.loadings
        starts = np.zeros((count, self.moving.size))
        self.parts(starts)[0][:] = found
        self.parts(starts)[1][:] = path * (self.parameterisation == "centred")
        return np.where(self.moving > 0, starts, 0.0)

    def adapted(self, values: np.ndarray) -> "Problem":
        """The problem with its guide's reference moved to the mean path of some draws.

        The reference begins as the smoothed index, which is a poor guess where the index is very
        noisy or absent.
        """
        trends = self.parts(values)[1] + self.levels(values) @ self.series.loadings
        trend = np.where(np.isfinite(trends).all(axis=0), trends.mean(axis=0), self.series.trend)
        return replace(self, series=self.series._replace(trend=trend))


def _place(slots: tuple[str, ...], name: str) -> Any:
    first = slots.index(name) if name in slots else 0
    per_index = not is_member(name) and parameters()[name].per_index
    return slice(first, first + slots.count(name)) if per_index else first


def prepare(
    stock: Stock,
    priors: Priors,
    parameterisation: str = "guided",
    catchability: str = "sampled",
    years: int = 0,
) -> Problem:
    """Check that `priors` suit `stock`, and lay both out, padded to at least `years`."""
    check_model(stock, priors, catchability)
    given, unit, known = resolve(priors, stock), stock.catch.max(), parameters()
    names = [key.partition("[")[0] for key in given]
    slots = tuple(
        key if is_member(key) else _SLOTS.get(name, name)
        for key, name in zip(given, names, strict=True)
    )
    levels, capacity, phi = (_place(slots, name) for name in ("level", "K", "phi"))
    is_q = np.array([name == "q" for name in names[levels]])
    centre, spread, guess = np.zeros((3, len(slots)))
    centre[levels] = is_q * (math.log(unit) - index_centres(stock))
    if "K" in given and is_default(priors, "K"):
        given["K"] = known["K"].default
    else:
        centre[capacity] = -math.log(unit)

    others, leaders = [], np.zeros((len(slots), len(slots)))
    centres = dict(zip(stock.indices, index_centres(stock), strict=True))
    for slot, (key, prior) in enumerate(given.items()):
        signed, gaussian = is_signed(key), as_gaussian(prior)
        if isinstance(prior, Shared):
            leaders[slot, [*given].index(f"{names[slot]}[{prior.leader}]")] = 1.0
            gap = centres[prior.leader] - centres[key[len(names[slot]) + 1 : -1]]
            centre[slot] = gap * (slots[slot] == "level")
        elif isinstance(prior, float):
            centre[slot] += prior if signed else math.log(prior) if prior else -math.inf
            guess[slot] = centre[slot]
        elif gaussian and gaussian.logged != signed and is_whole(key, gaussian):
            centre[slot] += gaussian.loc
            guess[slot], spread[slot] = centre[slot], 1.0 if is_flat(prior) else gaussian.scale
        else:
            prior = gaussian.distribution if gaussian else prior
            low, high = bounds(key, prior)
            ends = (math.isfinite(low), math.isfinite(high))
            others.append(OtherPrior(prior, low, high, slot, ends, signed))
            typical = known["level" if names[slot] == "q" else names[slot]].typical
            guess[slot] = typical if signed else math.log(typical)

    length = padded_length(max(years, len(stock.years)) + 1)
    beliefs = lay_out(stock, priors, length)
    series = series_of(stock, priors.options, length, guess[phi], beliefs)
    guess[levels] = series.trend.max() + 0.2
    start_sd = 0.0
    if not priors.first_year_noise:
        start_sd, spread[phi] = spread[phi], 0.0
    normal = (spread > 0) & ~np.array([*map(is_flat, given.values())])
    if catchability != "sampled":
        centre[levels], spread[levels], normal[levels] = 0.0, 1.0, False
    noisy = not fixed_at(given["sigma_p"], 0.0)
    start_moves = start_sd > 0 or (priors.first_year_noise and noisy)
    free: list[Any] = [spread > 0, [start_moves], series.live[1:] * noisy]
    free += [series.catch_sd > 0] if series.catch_sd is not None else []
    for index, age in zip(stock.indices, series.design.age, strict=True):
        if "sigma_q" in slots:
            free.append((age > 0) * (not fixed_at(given[f"sigma_q[{index}]"], 0.0)))
    if "sigma_r" in slots:  # The walk starts from zero, and ends with the last catch.
        year = np.arange(length)
        free.append((year > 0) * (year < len(stock.years)) * (not fixed_at(given["sigma_r"], 0.0)))
    moving = np.concatenate(free)
    moving[[other.slot for other in others]] = 1.0
    if not moving.any():
        raise InputError("Every parameter is fixed, so there is nothing to fit. Free at least one.")
    problem = Problem(
        series,
        rounded(centre),
        rounded(spread),
        normal,
        rounded(guess),
        is_q,
        start_sd,
        priors.first_year_noise,
        moving,
        beliefs,
        leaders if leaders.any() else None,
        tuple(others),
        slots,
        tuple(TERMS),
        family_of(priors.options),
        schaefer=fixed_at(given["gamma"], 2.0) and priors.options.curve is None,
        # Without process noise the parameters set the path, and there is nothing to guide.
        parameterisation=parameterisation if noisy else "non-centred",
        profiled=catchability == "profiled",
        by_msy="msy" in given,
        underreporting=priors.options.underreporting,
        falling_f_msy=priors.options.falling_f_msy,
    )
    return jax.tree.map(lambda leaf: np.asarray(leaf, dtype=float), problem)
