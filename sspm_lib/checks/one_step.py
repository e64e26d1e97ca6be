"""One-step-ahead residuals: each observation's surprise, given only those that came before it.

A fitted path has bent towards its data, so the residuals about it are small and tied together.
These come from a Kalman filter, for the model linearised about the fit, and are independent
standard normals if the model is right. The noises keep their fitted sizes. Every other free
parameter is learnt afresh as the data come in, and the first values of a series, which go to
settle it, are left out. No later value is, since a gap would join two runs of one sign.
"""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from sspm_lib.continuous import diffusion
from sspm_lib.continuous.diffusion import BIOMASS, CATCH, EFFORT, FISHING
from sspm_lib.model import timeline
from sspm_lib.model.catch import catch_sd, central_catch
from sspm_lib.model.distributions import is_signed
from sspm_lib.model.observation import design_of, expected, index_centres
from sspm_lib.model.priors import by_key
from sspm_lib.model.productivity import WALK, past_growth
from sspm_lib.model.transition import Growth, floor
from sspm_lib.statespace.continuous_fit import Draws
from sspm_lib.statespace.result import Fit
from sspm_lib.statespace.trajectories import deviations

_VAGUE = 10.0  # The standard deviation of what is to be learnt.
_UNSETTLED = 0.3  # A series starts once less of a forecast's variance than this has that source.
_NUDGE = 1e-6
_DRAWS = 24

Sighting = tuple[int, float, np.ndarray]  # A series' place, a time, and each filter's residual.


class Surprises(NamedTuple):
    """The n standardised residuals of one series, and their times in decimal years.

    A catch or an effort counts at the end of its interval.
    `values` takes each noise at its estimate, and each row of `draws` at a posterior draw.
    """

    times: np.ndarray
    values: np.ndarray
    draws: np.ndarray


class Filter:
    """Kalman filters in square-root form, one for each size of the noises, along a first axis.

    Each row of `forms` is a part of the state. Its columns hold the mean, the weight on each
    thing that was `unknown` at the start, and the weights on independent standard normals.
    """

    def __init__(self, unknown: np.ndarray) -> None:
        forms = np.column_stack([0.0 * unknown, _VAGUE * np.eye(len(unknown))[:, unknown]])
        self.forms, self.kept = np.tile(forms, (_DRAWS + 1, 1, 1)), forms.shape[1]
        self.started: set[int] = set()  # The series that have had a residual.

    def move(self, slopes: np.ndarray, shift: np.ndarray, sd: Mapping[int, Any]) -> None:
        """Make the first parts `slopes @ state + shift`, and add noise to some."""
        self.forms[:, : len(slopes)] = slopes @ self.forms
        self.forms[:, : len(shift), 0] += shift
        fresh = np.zeros((*self.forms.shape[:2], len(sd)))
        for column, part in enumerate(sd):
            fresh[:, part, column] = sd[part]
        self.forms = np.dstack([self.forms, fresh])
        if self.forms.shape[2] > self.kept + 4 * self.forms.shape[1]:
            known, noise = np.dsplit(self.forms, [self.kept])
            self.forms = np.dstack([known, np.asarray(np.linalg.qr(noise.mT, mode="r")).mT])

    def see(self, series: int, row: np.ndarray, value: float, variance: np.ndarray) -> np.ndarray:
        """Learn that `row @ state` was seen as `value`. Give its residual, or NaN if too early."""
        error = row @ self.forms
        error[:, 0] -= value
        total = np.sum(error[:, 1:] ** 2, axis=1) + variance
        unsettled = np.sum(error[:, 1 : self.kept] ** 2, axis=1)
        gain = self.forms[..., 1:] @ error[:, 1:, None] / total[:, None, None]
        fresh = gain * np.sqrt(variance)[:, None, None]
        self.forms = np.dstack([self.forms - gain * error[:, None], fresh])
        if unsettled[0] < _UNSETTLED * total[0]:
            self.started.add(series)
        return np.where(series in self.started, -error[:, 0] / np.sqrt(total - unsettled), np.nan)


def one_step_ahead(fit: Fit) -> dict[str, Surprises]:
    """The residuals of each index, and in continuous time those of the catch, which come last."""
    names, walk = [*fit.stock.indices], _continuous if fit.priors.options.steps else _yearly
    if walk is _continuous:
        names.append("catch" if "catch" not in names else "the catch itself")
    with np.errstate(all="ignore"):
        centre = {name: np.median(fit.flat(name), axis=0)[None] for name in fit.draws}
        some = np.linspace(0, fit.draws["K"].size, _DRAWS, endpoint=False, dtype=int)
        sizes = [name for name in centre if name.startswith("sigma_")]
        noises = {name: np.concatenate([centre[name], fit.flat(name)[some]]) for name in sizes}
        sound = names and all(np.isfinite(v).all() for v in (centre["biomass"], *noises.values()))
        found = [[j, time, *e] for j, time, e in walk(fit, centre, noises)] if sound else []
    rows = np.reshape(found, (-1, 3 + _DRAWS))
    rows = rows[np.isfinite(rows).all(axis=1)]
    each = (rows[rows[:, 0] == j].T for j in range(len(names)))
    return {name: Surprises(own[1], own[2], own[3:]) for name, own in zip(names, each, strict=True)}


def _free(fit: Fit) -> list[str]:
    """The keys of the parameters that were estimated."""
    return [key for key, draws in by_key(fit.stock, fit.draws).items() if np.ptp(draws) > 0]


def _yearly(fit: Fit, centre: Draws, noises: Draws) -> Iterator[Sighting]:
    stock, options, count = fit.stock, fit.priors.options, len(fit.stock.indices)
    free = [key for key in _free(fit) if not key.startswith(("sigma_", "phi", "rho", "nu"))]
    free += [WALK] * (WALK in centre)  # It is a part of the state that moves, and starts known.
    # Each copy of the centre but the last is nudged in one way: biomass, catch, or a parameter.
    copies = {name: np.repeat(value, len(free) + 3, axis=0) for name, value in centre.items()}
    catch = copies.get("catch", np.tile(stock.catch, (len(free) + 3, 1)))
    copies["biomass"][0] *= 1 + _NUDGE
    catch[1] *= 1 + _NUDGE
    for place, key in enumerate(free, 2):
        column = (copies | by_key(stock, copies))[key]
        column[place] += _NUDGE * (1.0 if is_signed(key) or key == WALK else column[place])
    K = copies["K"][:, None]
    curves = past_growth(stock, options, copies)
    grown = np.log(K * floor(curves.left(copies["biomass"][:, :-1] / K, catch / K)))
    means = expected(stock, options, copies)[0]
    variances = expected(stock, options, centre | noises)[1]
    growth, sight = ((values[:-1] - values[-1]) / _NUDGE for values in (grown, means))
    misses, luck = np.log(stock.index_table[0]) - means[-1], np.median(deviations(fit), axis=0)

    design, sd = design_of(stock, options), catch_sd(stock, options)
    errors = np.nan_to_num(np.log(catch[-1] / central_catch(stock, options)))
    if options.underreporting:  # The mean and sd of a half-normal.
        errors, sd = errors - 0.8 * sd, 0.6 * sd
    rho, sigma_q = centre.get("rho", [0.0])[0], noises.get("sigma_q", np.zeros((1, 0))).T
    wander = np.diff(centre.get("wander", np.zeros((1, *misses.shape)))[0], prepend=0.0)

    # The state: next year's log B, this year's, the errors of its catch and of its growth, each
    # index's wander, and the parameters. All but the error of growth are less their fitted values.
    size = 4 + count + len(free)
    unknown = np.array([True] + [False] * (3 + count) + [key != WALK for key in free])
    eye, state = np.eye(size), Filter(unknown)
    for t, year in enumerate(stock.biomass_years):
        fished, memory = t < len(stock.years), rho * (t > 0)
        slopes = np.vstack([eye[0], eye[0], 0 * eye[0], memory * eye[3], eye[4 : 4 + count]])
        noise = {2: sd[t] if fished else 0.0, 3: noises["sigma_p"] * np.sqrt(1 - memory**2)}
        noise |= {4 + j: own for j, own in enumerate(sigma_q) if design.age[j, t]}
        shift = -np.array(
            [0, 0, errors[t] if fished else 0, 0, *wander[:, t], *np.zeros(len(free))]
        )
        if WALK in centre and t and fished:
            shift[-1] = centre[WALK][0, t - 1] - centre[WALK][0, t]
            noise[size - 1] = noises["sigma_r"]
        state.move(slopes, shift, noise)
        if fished:
            row = np.concatenate([[0, *growth[:2, t], 1], np.zeros(count), growth[2:, t]])
            state.move(row[None], -luck[t, None], {})
        late = np.zeros(count) if design.timing is None else design.timing[:, t]
        for j in (j for j in np.argsort(late, kind="stable") if np.isfinite(misses[j, t])):
            power, by_catch, *others = sight[:, j, t]
            weights = [
                power * late[j],
                power * (1 - late[j]),
                by_catch,
                0,
                *eye[j, :count],
                *others,
            ]
            residuals = state.see(int(j), np.array(weights), misses[j, t], variances[:, j, t])
            yield j, year + late[j], residuals


def _continuous(fit: Fit, centre: Draws, noises: Draws) -> Iterator[Sighting]:
    stock, steps, free = fit.stock, fit.priors.options.steps, _free(fit)
    model, at = diffusion.lay_out(stock, fit.priors), {n: v[0] for n, v in centre.items()}
    time, years = np.arange(len(model.trend)) / steps, np.arange(len(stock.biomass_years))
    fished = stock.catch > 0
    season = np.resize(np.log(np.where(at["season"] > 0, at["season"], 1.0)), len(time))
    x = np.interp(time, years, np.log(at["biomass"] / at["K"]))
    f = np.interp(time, years[:-1][fished] + 0.5, np.log(at["mortality"][fished])) + season
    path, size = model.completed(np.column_stack([x, f])), model.trend.shape[1]

    def stepped(nudge: np.ndarray) -> np.ndarray:
        growth = Growth(*np.array([at["r"], at["gamma"]]) * np.exp(nudge[size:]))
        before = np.vstack([path[:1], path[:-1]]) + nudge[:size]
        return diffusion.step(before.T, model.inputs, (growth, at["sigma_p"])).T

    # The state: the model's own, then log r, log γ, the season, log K and each log q.
    ahead, seasons = stepped(np.zeros(size + 2)), len(model.splines)
    slopes = np.zeros((len(time), size, size + 2 + seasons + 1 + len(stock.indices)))
    for place, nudge in enumerate(_NUDGE * np.eye(size + 2)):
        slopes[..., place] = (stepped(nudge) - ahead) / _NUDGE
    slopes[:, FISHING, size + 2 : size + 2 + seasons] = model.splines.T
    pattern = timeline.spline(seasons + 1, steps)[:, at["season"] > 0]
    basis = np.column_stack([pattern.T, np.ones(pattern.shape[1])])
    weights = np.linalg.lstsq(basis, np.log(at["season"][at["season"] > 0]))[0][:-1]
    ahead[:, FISHING] += weights @ model.splines
    keys = ["r", "gamma", *[""] * seasons, "K", *(f"q[{index}]" for index in stock.indices)]
    state = Filter(np.array([k < 2 for k in range(size)] + [not k or k in free for k in keys]))

    eye, K = np.eye(slopes.shape[-1]), size + 2 + seasons
    levels = np.log(at["q"] * at["K"]) - index_centres(stock)
    log_K, errors = np.log(at["K"] / stock.catch.max()), [*noises["sigma_o"].T, noises["sigma_c"]]
    sd = {BIOMASS: noises["sigma_p"] / steps**0.5, FISHING: noises["sigma_f"] / steps**0.5}
    for t in range(np.flatnonzero(model.count.any(axis=0))[-1] + 1):
        if t:
            state.move(slopes[t], ahead[t] - path[t], sd)
        # An interval that has just ended comes before what is seen at this moment.
        for j in sorted(np.flatnonzero(model.count[:, t]), key=lambda j: model.sees[j] == BIOMASS):
            part = model.sees[j]
            row, offset = eye[K], log_K
            if part != CATCH:
                effort = (-eye[K + 1 + j], log_K - levels[j])
                row, offset = effort if part == EFFORT else (eye[K] + eye[K + 1 + j], levels[j])
            miss = model.logs[j, t] - offset - path[t, part]
            variance = (model.variance[j, t] + errors[j] ** 2) / model.count[j, t]
            yield (
                int(j),
                stock.years[0] + time[t],
                state.see(int(j), eye[part] + row, miss, variance),
            )
