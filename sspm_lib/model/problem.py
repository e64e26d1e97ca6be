"""A stock and its priors as the arrays that the sampler takes.

The sampler moves a *position*: a flat vector of D unbounded numbers, its *coordinates*. For a
stock with J indices, and N yearly biomasses, they come in these blocks:

    P       the parameters
    N       the path of log(B / K)
    N       the errors of the catch, if it has any
    J × N   the steps of a random walk in each log q, if there are such walks
    N       the steps of a random walk in log productivity, if there is one

Each of the first P places is a *slot*, and is named after its parameter. A parameter that each
index has, such as `sigma_o`, takes J slots in a row. A parameter is handled on its *sampled
scale*: as its logarithm, or as itself if it is signed, which means that it may be negative.

    value on the sampled scale = centre + spread × coordinate

So under a log-normal prior the coordinate is standard normal, and a fixed parameter has no spread.
Nothing has units: biomass and catch are over the largest catch, and each log index is less its
mean. The *level* of an index is what that centred log index would be at B = K.

Everything that differs between two fits of a similar size is an array here, so that one
compiled sampler serves them all: series are padded to a few lengths, and a fixed parameter
or a padded year keeps its coordinate, which does not move. `density.py` gives the density.
"""

import math
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import jax
import numpy as np

from sspm_lib.data import Stock
from sspm_lib.errors import InputError
from sspm_lib.model.beliefs import Beliefs, lay_out
from sspm_lib.model.distributions import as_gaussian, bounds, fixed_at, is_flat, is_signed, is_whole
from sspm_lib.model.family import Family
from sspm_lib.model.observation import TERMS, Term, index_centres, parameters
from sspm_lib.model.parameters import Numbers, Prior, Shared
from sspm_lib.model.priors import Priors, is_default, is_member, resolve
from sspm_lib.model.productivity import family_of
from sspm_lib.model.series import Series, padded_length, rounded, series_of
from sspm_lib.model.suitability import check_model
from sspm_lib.model.transition import reference_points

# Each prior takes another's slot. The ratios, to sigma_p and to sigma_f, serve continuous time.
_SLOTS = {"q": "level", "msy": "K", "index_ratio": "sigma_o", "catch_ratio": "sigma_c"}
_STATIC = {"static": True}  # Such a field is no array: each value of it compiles anew.

# These only begin the warm-up, which learns better ones.
_PARAMETER_SD = 0.2  # A guess at the posterior sd of a parameter's coordinate,
_CENTRED_PATH_SD = 0.1  # and of log(B / K).
_JITTER = 0.7  # Chains start up to this far from the guess, on the sampled scale,
_LEVEL_JITTER = 0.4  # or this far for a level,
_FARTHEST_START = 2.0  # and within this many prior sds of the prior's centre.
_LEVEL_MARGIN = 0.2  # The guess at a level puts K this far above the highest log biomass.


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class OtherPrior:
    """A prior that is not log-normal, sampled through a map from the line onto its range."""

    distribution: Prior
    low: Numbers
    high: Numbers
    slot: int = field(metadata=_STATIC)
    ends: tuple[bool, bool] = field(metadata=_STATIC)  # Which of `low` and `high` is finite.
    signed: bool = field(metadata=_STATIC)


class Parts(NamedTuple):
    """Blocks of a position, or of anything that is laid out like one. Absent ones are empty."""

    parameters: Numbers  # (..., P)
    path: Numbers  # (..., N)
    catch_errors: Numbers  # (..., N)
    q_walks: Numbers  # (..., J, N)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Problem:
    """All that the posterior of one stock depends on. `prepare` makes it.

    Attributes:
        series: The catch and the indices, padded and free of units.
        centre: (P,), each parameter on its sampled scale, when its coordinate is zero.
        spread: (P,), its prior sd on that scale. It is 0 if the parameter is fixed, or if its
            value comes from `others` or `leaders` and is then added to `centre`.
        normal: (P,), 1 where the coordinate has a standard normal prior.
        guess: (P,), plausible values on the sampled scale, near which chains start.
        is_q: (J,), 1 where the prior is on q, so that the level's slot holds the level less log K.
        start_sd: A log-normal φ is drawn as the first year of the path, with this log sd.
        first_year_noise: 1 if the first year has a process error, as the later ones have.
        moving: (D,), 1 for each coordinate that is free. The others stay at zero.
        beliefs: Priors and soft limits on the stock's state in given years.
        leaders: (P, P), 1 where a row's index shares the parameter of a column's, or else None.
        others: The priors that are neither log-normal nor normal.
        slots: The name of each of the P slots.
        terms: The terms of the observation equation, so that an added one compiles anew.
        family: The family of production curves, or None for Pella-Tomlinson's.
        schaefer: Whether the curve is Schaefer's, which is cheaper.
        parameterisation: What the path's coordinates are: "guided", "non-centred" or "centred".
        profiled: Whether the likelihood is maximised over q, instead of q having a prior.
        by_msy: Whether the prior is on MSY, so that K's coordinate is that of MSY.
        underreporting: Whether the true catch can only exceed the reported one.
        falling_f_msy: Whether F_MSY falls with biomass below `p_lim`.
    """

    series: Series
    centre: Numbers
    spread: Numbers
    normal: Numbers
    guess: Numbers
    is_q: Numbers
    start_sd: Numbers
    first_year_noise: Numbers
    moving: Numbers
    beliefs: Beliefs | None
    leaders: Numbers | None
    others: tuple[OtherPrior, ...]
    slots: tuple[str, ...] = field(metadata=_STATIC)
    terms: tuple[Term, ...] = field(metadata=_STATIC)
    family: Family | None
    schaefer: bool = field(metadata=_STATIC)
    parameterisation: str = field(metadata=_STATIC)
    profiled: bool = field(metadata=_STATIC)
    by_msy: bool = field(metadata=_STATIC)
    underreporting: bool = field(metadata=_STATIC)
    falling_f_msy: bool = field(metadata=_STATIC)

    @property
    def leading(self) -> int:
        """P, the number of parameters. The sampler learns the correlations of these alone."""
        return len(self.slots)

    @property
    def scale(self) -> np.ndarray:
        """(D,), a first guess at each coordinate's posterior standard deviation."""
        scale = np.ones(self.moving.size)
        scale[: self.leading] = _PARAMETER_SD
        if self.parameterisation == "centred":
            self.parts(scale).path[:] = _CENTRED_PATH_SD
        return scale

    @property
    def name(self) -> str | None:
        """The key under which the compiled sampler is kept on disk, or None if it must not be.

        A user's term, prior or curve may change between runs, so its program gets no name.
        """
        modules = {part.__module__ for term in self.terms for part in (term.mean, term.variance)}
        has_own_term = modules != {Term.__module__}
        has_own_curve = self.family and not self.family.built_in
        if self.others or has_own_curve or has_own_term:
            return None
        return str(jax.tree.structure(replace(self, terms=())))

    def parts(self, values: Numbers) -> Parts:
        """Split (..., D) `values` into blocks, which are views if `values` is a NumPy array."""
        years = len(self.series.catch)
        path_end = self.leading + years
        errors_end = path_end if self.series.catch_sd is None else path_end + years
        walks = self.slots.count("sigma_q")
        q_walks = values[..., errors_end : errors_end + walks * years]
        return Parts(
            q_walks=q_walks.reshape(*values.shape[:-1], walks, years),
            path=values[..., self.leading : path_end],
            catch_errors=values[..., path_end:errors_end],
            parameters=values[..., : self.leading],
        )

    def productivity_walk(self, values: Numbers) -> Numbers:
        """The last block of (..., D) `values`, if productivity follows a random walk."""
        return values[..., -len(self.series.catch) :]

    def named(self, values: Numbers) -> dict[str, Numbers]:
        """Split (..., P) `values` by slot name. A parameter of each index keeps a last axis."""
        names = (*self.slots, "level", "sigma_o")  # Without an index, the last two are empty.
        return {name: values[..., _place(self.slots, name)] for name in names}

    def levels(self, values: Numbers) -> Numbers:
        """(..., J), the level of each index, from parameters on their sampled scale."""
        named = self.named(values)
        return named["level"] + self.is_q * named["K"][..., None]

    def starts(self, random: np.random.Generator, count: int) -> np.ndarray:
        """(count, D), positions that are scattered about plausible values."""
        # Choose the parameters on their sampled scale.
        jitter = random.uniform(-1, 1, (count, self.leading))
        is_level = np.array(self.slots) == "level"
        wanted = self.guess + jitter * np.where(is_level, _LEVEL_JITTER, _JITTER)
        log_k = wanted[:, _place(self.slots, "K"), None].copy()
        if self.by_msy:
            r, gamma = (np.exp(self.named(wanted)[name]) for name in ("r", "gamma"))
            log_k -= np.log(reference_points(r, 1.0, gamma)["msy"])[:, None]
        level_slots = _place(self.slots, "level")
        wanted[:, level_slots] -= self.is_q * log_k  # A plausible q depends on where K starts.

        # Find the coordinates that stand for them. A parameter fixed at 0 has a centre of −∞.
        offsets = np.subtract(wanted, self.centre, out=0 * jitter, where=np.isfinite(self.centre))
        coordinates = offsets / np.where(self.spread > 0, self.spread, 1.0)
        coordinates = np.clip(coordinates, -_FARTHEST_START, _FARTHEST_START)
        for prior in self.others:
            found = _coordinate_of(prior, offsets[:, prior.slot])
            coordinates[:, prior.slot] = np.where(np.isfinite(found), found, jitter[:, prior.slot])

        # Only a centred path needs a start of its own: the smoothed index less its level.
        levels = wanted[:, level_slots] + self.is_q * log_k
        path = self.series.trend - levels @ self.series.loadings
        starts = np.zeros((count, self.moving.size))
        self.parts(starts).parameters[:] = coordinates
        self.parts(starts).path[:] = path * (self.parameterisation == "centred")
        return np.where(self.moving > 0, starts, 0.0)

    def adapted(self, values: np.ndarray) -> "Problem":
        """The same posterior, with the guide's reference moved to the mean path of some draws.

        Guided coordinates come from a Gaussian approximation about a reference path. That begins
        as the smoothed index, which is a poor guess where the index is very noisy or absent.

        Args:
            values: (draws, D), the unknowns that `density.evaluate` returned for each draw.
        """
        trends = self.parts(values).path + self.levels(values) @ self.series.loadings
        trend = np.where(np.isfinite(trends).all(axis=0), trends.mean(axis=0), self.series.trend)
        return replace(self, series=self.series._replace(trend=trend))


def _place(slots: tuple[str, ...], name: str) -> int | slice:
    """A parameter's slot, or its slice of slots if each index has one. `effect[x]` has one slot."""
    first = slots.index(name) if name in slots else 0
    per_index = not is_member(name) and parameters()[name].per_index
    return slice(first, first + slots.count(name)) if per_index else first


def _coordinate_of(prior: OtherPrior, scaled: np.ndarray) -> np.ndarray:
    """The coordinate for a value on the sampled scale. Outside the prior's range it is NaN."""
    value = scaled if prior.signed else np.exp(scaled)
    has_low, has_high = prior.ends
    with np.errstate(all="ignore"):
        if has_low and has_high:
            return np.log(value - prior.low) - np.log(prior.high - value)
        if has_low:
            return np.log(value - prior.low)
        return np.log(prior.high - value) if has_high else value


def prepare(
    stock: Stock,
    priors: Priors,
    parameterisation: str = "guided",
    catchability: str = "sampled",
    years: int = 0,
) -> Problem:
    """Check that `priors` suit `stock`, and lay both out as a `Problem` of NumPy arrays.

    Args:
        stock: The data.
        priors: The priors and the model's options.
        parameterisation: "guided", "non-centred" or "centred".
        catchability: Unless it is "sampled", each level has a flat prior, whatever `priors` say.
        years: Pad the series as for a stock with at least this many years of catch.
    """
    check_model(stock, priors, catchability)
    given = resolve(priors, stock)  # A prior for each slot, under a key such as "q[survey]".
    slots = tuple(key if is_member(key) else _SLOTS.get(_name(key), _name(key)) for key in given)
    level_slots, phi_slot = _place(slots, "level"), slots.index("phi")

    # Priors on q and K are in the stock's units, which these offsets take out.
    log_unit = math.log(stock.catch.max())
    is_q = np.array([_name(key) == "q" for key in given])[level_slots]
    offsets = np.zeros(len(slots))
    offsets[level_slots] = is_q * (log_unit - index_centres(stock))
    if "K" in given and is_default(priors, "K"):
        given["K"] = parameters()["K"].default  # It is stated without units.
    else:
        offsets[_place(slots, "K")] = -log_unit
    centre, spread, guess, others, leaders = _lay_out_priors(stock, given, slots, offsets)

    length = padded_length(max(years, len(stock.years)) + 1)
    beliefs = lay_out(stock, priors, length)
    series = series_of(stock, priors.options, length, guess[phi_slot], beliefs)
    guess[level_slots] = series.trend.max() + _LEVEL_MARGIN

    start_sd = 0.0
    if not priors.first_year_noise:  # The spread of φ passes to the first year of the path.
        start_sd = spread[phi_slot]
        spread[phi_slot] = 0.0
    normal = (spread > 0) & ~np.array([is_flat(prior) for prior in given.values()])
    if catchability != "sampled":  # `check_model` has refused any prior on q.
        centre[level_slots] = 0.0
        spread[level_slots] = 1.0
        normal[level_slots] = False

    noisy = not fixed_at(given["sigma_p"], 0.0)
    start_moves = start_sd > 0 or (priors.first_year_noise and noisy)
    later_blocks = _moving_errors_and_walks(stock, given, slots, series)
    moving = np.concatenate([spread > 0, [start_moves], series.live[1:] & noisy, *later_blocks])
    moving[[prior.slot for prior in others]] = 1.0
    if not moving.any():
        raise InputError("Every parameter is fixed, so there is nothing to fit. Free at least one.")

    problem = Problem(
        series=series,
        centre=rounded(centre),
        spread=rounded(spread),
        normal=normal,
        guess=rounded(guess),
        is_q=is_q,
        start_sd=start_sd,
        first_year_noise=priors.first_year_noise,
        moving=moving,
        beliefs=beliefs,
        leaders=leaders if leaders.any() else None,
        others=others,
        slots=slots,
        terms=tuple(TERMS),
        family=family_of(priors.options),
        schaefer=fixed_at(given["gamma"], 2.0) and priors.options.curve is None,
        # Without process noise the parameters set the path, and there is nothing to guide.
        parameterisation=parameterisation if noisy else "non-centred",
        profiled=catchability == "profiled",
        by_msy="msy" in given,
        underreporting=priors.options.underreporting,
        falling_f_msy=priors.options.falling_f_msy,
    )
    return jax.tree.map(lambda leaf: np.asarray(leaf, dtype=float), problem)


def _name(key: str) -> str:
    return key.partition("[")[0]


class _PriorArrays(NamedTuple):
    """The fields of `Problem` that come from the parameters' priors."""

    centre: np.ndarray
    spread: np.ndarray
    guess: np.ndarray
    others: tuple[OtherPrior, ...]
    leaders: np.ndarray


def _lay_out_priors(
    stock: Stock, given: dict[str, Prior], slots: tuple[str, ...], offsets: np.ndarray
) -> _PriorArrays:
    """Fill each slot from its prior, which is shared, fixed, Gaussian or of any other kind."""
    centre = offsets.copy()
    spread, guess = np.zeros((2, len(slots)))
    leaders = np.zeros((len(slots), len(slots)))
    others = []
    index_centre = dict(zip(stock.indices, index_centres(stock), strict=True))
    for slot, (key, prior) in enumerate(given.items()):
        name, signed, gaussian = _name(key), is_signed(key), as_gaussian(prior)
        if isinstance(prior, Shared):
            leaders[slot, list(given).index(f"{name}[{prior.leader}]")] = 1.0
            # Two indices with the same q differ in level by as much as their centres do.
            gap = index_centre[prior.leader] - index_centre[key[len(name) + 1 : -1]]
            centre[slot] = gap if slots[slot] == "level" else 0.0
        elif isinstance(prior, float):
            if signed:
                centre[slot] += prior
            else:
                centre[slot] += math.log(prior) if prior else -math.inf
            guess[slot] = centre[slot]
        elif gaussian and gaussian.logged != signed and is_whole(key, gaussian):
            # It is normal on the sampled scale, and no bound of the parameter cuts it.
            centre[slot] += gaussian.loc
            guess[slot] = centre[slot]
            spread[slot] = 1.0 if is_flat(prior) else gaussian.scale
        else:
            distribution = gaussian.distribution if gaussian else prior
            low, high = bounds(key, distribution)
            ends = (math.isfinite(low), math.isfinite(high))
            others.append(OtherPrior(distribution, low, high, slot, ends, signed))
            typical = parameters()["level" if name == "q" else name].typical
            guess[slot] = typical if signed else math.log(typical)
    return _PriorArrays(centre, spread, guess, tuple(others), leaders)


def _moving_errors_and_walks(
    stock: Stock, given: dict[str, Prior], slots: tuple[str, ...], series: Series
) -> list[np.ndarray]:
    """For each block of N coordinates after the path, which of them are free."""
    blocks = []
    if series.catch_sd is not None:
        blocks.append(series.catch_sd > 0)
    if "sigma_q" in slots:  # Each walk starts from zero, at the first value of its index.
        for index, age in zip(stock.indices, series.design.age, strict=True):
            varies = not fixed_at(given[f"sigma_q[{index}]"], 0.0)
            blocks.append((age > 0) & varies)
    if "sigma_r" in slots:  # The walk starts from zero, and ends with the last catch.
        year = np.arange(len(series.catch))
        varies = not fixed_at(given["sigma_r"], 0.0)
        blocks.append((year > 0) & (year < len(stock.years)) & varies)
    return blocks
