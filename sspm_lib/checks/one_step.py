"""One-step-ahead residuals: each observation's surprise, given only those that came before it.

A fitted path has bent towards its data, so the residuals about it are small and tied together.
These come from a Kalman filter, for the model linearised about the fit, and are independent
standard normals if the model is right. The noises keep their fitted sizes. Every other free
parameter is learnt afresh as the data come in, and the first values of a series, which go to
settle it, are left out. No later value is, since a gap would join two runs of one sign.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sspm_lib.checks.kalman import Filter
from sspm_lib.continuous import diffusion
from sspm_lib.continuous.diffusion import BIOMASS, CATCH, EFFORT, FISHING, Diffusion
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

_NUDGE = 1e-6  # The step of a finite difference.
_DRAWS = 24  # Posterior draws of the noises' sizes. Each has a filter, beside the estimates' own.
_HALF_NORMAL_MEAN = 0.8  # Of the absolute value of a standard normal.
_HALF_NORMAL_SD = 0.6

# The yearly filter's state begins with four parts: next year's log B, this year's, the error of
# this year's catch, and its process error. Then come each index's random walk in log q, and the
# parameters. All but the process error are less their fitted values.
_NEXT_BIOMASS, _CATCH_ERROR, _PROCESS_ERROR, _FIRST_WALK = 0, 2, 3, 4


class _Residual(NamedTuple):
    """One observation's residual in each filter. `series` is its place among the series."""

    series: int
    time: float
    values: np.ndarray


class Surprises(NamedTuple):
    """The n standardised residuals of one series, and their times in decimal years.

    A catch or an effort counts at the end of its interval.
    `values` takes each noise at its estimate, and each row of `draws` at a posterior draw.
    """

    times: np.ndarray
    values: np.ndarray
    draws: np.ndarray


def one_step_ahead(fit: Fit) -> dict[str, Surprises]:
    """The residuals of each index by name, and last, in continuous time, those of the catch.

    Every series is empty if the fit's estimates are not numbers.
    """
    names = [*fit.stock.indices]
    filtered = _yearly
    if fit.priors.options.steps:
        filtered = _continuous
        names.append("catch" if "catch" not in names else "the catch itself")
    found = []
    with np.errstate(all="ignore"):
        centre = {name: np.median(fit.flat(name), axis=0)[None] for name in fit.draws}
        some = np.linspace(0, fit.draws["K"].size, _DRAWS, endpoint=False, dtype=int)
        sizes = [name for name in centre if name.startswith("sigma_")]
        noises = {name: np.concatenate([centre[name], fit.flat(name)[some]]) for name in sizes}
        if names and all(np.isfinite(one).all() for one in (centre["biomass"], *noises.values())):
            found = [[one.series, one.time, *one.values] for one in filtered(fit, centre, noises)]
    rows = np.reshape(found, (-1, 3 + _DRAWS))
    rows = rows[np.isfinite(rows).all(axis=1)]
    surprises = {}
    for series, name in enumerate(names):
        columns = rows[rows[:, 0] == series].T
        surprises[name] = Surprises(times=columns[1], values=columns[2], draws=columns[3:])
    return surprises


def _free(fit: Fit) -> list[str]:
    """The keys of the parameters that were estimated."""
    return [key for key, draws in by_key(fit.stock, fit.draws).items() if np.ptp(draws) > 0]


class _Linearised(NamedTuple):
    """The yearly model about the posterior medians.

    A gradient's first axis runs over log B, the log catch, and then each free parameter.
    """

    growth_gradient: np.ndarray  # Of next year's log B, by catch year.
    index_gradient: np.ndarray  # Of each expected log index, by index and year.
    log_index: np.ndarray  # What is expected at the medians, by index and year.
    catch: np.ndarray  # The median true catch, by catch year.


def _linearise_yearly(fit: Fit, centre: Draws, free: list[str]) -> _Linearised:
    """Take finite differences about `centre`, all in one evaluation of the model."""
    stock, options = fit.stock, fit.priors.options
    # Each copy of the centre but the last is nudged in one way: biomass, catch, or a parameter.
    count = len(free) + 3
    copies = {name: np.repeat(value, count, axis=0) for name, value in centre.items()}
    catch = copies.get("catch", np.tile(stock.catch, (count, 1)))
    copies["biomass"][0] *= 1 + _NUDGE
    catch[1] *= 1 + _NUDGE
    for place, key in enumerate(free, 2):
        column = (copies | by_key(stock, copies))[key]
        # A positive parameter is nudged in its logarithm.
        column[place] += _NUDGE * (1.0 if is_signed(key) or key == WALK else column[place])
    K = copies["K"][:, None]
    curves = past_growth(stock, options, copies)
    log_next = np.log(K * floor(curves.left(copies["biomass"][:, :-1] / K, catch / K)))
    log_index = expected(stock, options, copies)[0]
    return _Linearised(
        growth_gradient=(log_next[:-1] - log_next[-1]) / _NUDGE,
        index_gradient=(log_index[:-1] - log_index[-1]) / _NUDGE,
        log_index=log_index[-1],
        catch=catch[-1],
    )


def _yearly(fit: Fit, centre: Draws, noises: Draws) -> Iterator[_Residual]:
    """Filter the yearly model.

    Args:
        fit: The fit to check.
        centre: Each quantity's posterior median, with a first axis of length 1.
        noises: Each noise's sd, with a first axis over the filters.
    """
    stock, options = fit.stock, fit.priors.options
    indices = len(stock.indices)
    free = [key for key in _free(fit) if not key.startswith(("sigma_", "phi", "rho", "nu"))]
    if WALK in centre:  # It is a part of the state that moves, and starts known.
        free.append(WALK)
    linear = _linearise_yearly(fit, centre, free)
    misses = np.log(stock.index_table[0]) - linear.log_index
    variances = expected(stock, options, centre | noises)[1]
    design = design_of(stock, options)

    # The fitted errors, from which the state is measured.
    process_errors = np.median(deviations(fit), axis=0)
    catch_errors = np.nan_to_num(np.log(linear.catch / central_catch(stock, options)))
    catch_sds = catch_sd(stock, options)
    if options.underreporting:
        catch_errors = catch_errors - _HALF_NORMAL_MEAN * catch_sds
        catch_sds = _HALF_NORMAL_SD * catch_sds
    log_q_walk = centre.get("wander", np.zeros((1, *misses.shape)))[0]
    log_q_steps = np.diff(log_q_walk, prepend=0.0)
    sigma_q = noises.get("sigma_q", np.zeros((1, 0))).T
    rho = centre.get("rho", [0.0])[0]

    walks = slice(_FIRST_WALK, _FIRST_WALK + indices)
    size = walks.stop + len(free)
    eye = np.eye(size)
    unknown = np.zeros(size, bool)
    unknown[_NEXT_BIOMASS] = True
    unknown[walks.stop :] = [key != WALK for key in free]
    state = Filter(unknown, _DRAWS + 1)

    for t, year in enumerate(stock.biomass_years):
        # Enter the year: next year's biomass becomes this year's, and new errors are drawn.
        fished = t < len(stock.years)
        memory = rho * (t > 0)  # The first process error has none before it.
        biomass = eye[_NEXT_BIOMASS]
        transition = np.vstack(
            [biomass, biomass, np.zeros(size), memory * eye[_PROCESS_ERROR], eye[walks]]
        )
        shift = np.zeros(size)
        shift[walks] = -log_q_steps[:, t]
        if fished:
            shift[_CATCH_ERROR] = -catch_errors[t]
        sd = {
            _CATCH_ERROR: catch_sds[t] if fished else 0.0,
            _PROCESS_ERROR: noises["sigma_p"] * np.sqrt(1 - memory**2),
        }
        sd |= {_FIRST_WALK + j: own for j, own in enumerate(sigma_q) if design.age[j, t]}
        if WALK in centre and t and fished:
            shift[-1] = centre[WALK][0, t - 1] - centre[WALK][0, t]
            sd[size - 1] = noises["sigma_r"]
        state.predict(transition, shift, sd)

        if fished:  # Grow and fish the stock, which gives next year's biomass.
            by_biomass, by_catch, *by_parameters = linear.growth_gradient[:, t]
            row = np.array([0, by_biomass, by_catch, 1, *np.zeros(indices), *by_parameters])
            state.predict(row[None], -process_errors[t, None], {})

        # Observe the indices in their order within the year, each between the two biomasses.
        timing = np.zeros(indices) if design.timing is None else design.timing[:, t]
        for j in np.argsort(timing, kind="stable"):
            if not np.isfinite(misses[j, t]):
                continue
            by_biomass, by_catch, *by_parameters = linear.index_gradient[:, j, t]
            by_next = by_biomass * timing[j]
            by_current = by_biomass * (1 - timing[j])
            row = np.array([by_next, by_current, by_catch, 0, *eye[j, :indices], *by_parameters])
            residuals = state.update(int(j), row, misses[j, t], variances[:, j, t])
            yield _Residual(int(j), year + timing[j], residuals)


def _median_path(fit: Fit, model: Diffusion, median: Draws, time: np.ndarray) -> np.ndarray:
    """The state at each `time` of the grid, interpolated from the medians that are kept by year."""
    years = np.arange(len(fit.stock.biomass_years))
    fished = fit.stock.catch > 0
    log_depletion = np.interp(time, years, np.log(median["biomass"] / median["K"]))
    log_f = np.interp(time, years[:-1][fished] + 0.5, np.log(median["mortality"][fished]))
    log_season = np.log(np.where(median["season"] > 0, median["season"], 1.0))
    log_f = log_f + np.resize(log_season, len(time))
    return model.completed(np.column_stack([log_depletion, log_f]))


def _linearise_continuous(
    fit: Fit, model: Diffusion, median: Draws, path: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each step into the states of `path`, as a linear function of the filter's state.

    Returns:
        Where each step leads from the state before, shape (times, the model's parts), and its
        Jacobian, with a further axis over the parts of the filter's state.
    """
    size, seasons = model.trend.shape[1], len(model.splines)

    def stepped(nudge: np.ndarray) -> np.ndarray:
        growth = Growth(*np.array([median["r"], median["gamma"]]) * np.exp(nudge[size:]))
        before = np.vstack([path[:1], path[:-1]]) + nudge[:size]
        return diffusion.step(before.T, model.inputs, (growth, median["sigma_p"])).T

    first_season = size + 2  # After the model's own parts, log r and log γ.
    ahead = stepped(np.zeros(first_season))
    jacobian = np.zeros((len(path), size, first_season + seasons + 1 + len(fit.stock.indices)))
    for place, nudge in enumerate(_NUDGE * np.eye(first_season)):
        jacobian[..., place] = (stepped(nudge) - ahead) / _NUDGE
    jacobian[:, FISHING, first_season : first_season + seasons] = model.splines.T

    # A fit keeps the season but not its spline's weights, which least squares recovers.
    is_open = median["season"] > 0
    pattern = timeline.spline(seasons + 1, fit.priors.options.steps)[:, is_open]
    basis = np.column_stack([pattern.T, np.ones(pattern.shape[1])])
    weights = np.linalg.lstsq(basis, np.log(median["season"][is_open]))[0][:-1]
    ahead[:, FISHING] += weights @ model.splines
    return ahead, jacobian


def _continuous(fit: Fit, centre: Draws, noises: Draws) -> Iterator[_Residual]:
    """Filter the model in continuous time. The arguments are those of `_yearly`.

    The state holds the model's own parts, then log r, log γ, the season's weights, log K and
    each log q, all less their fitted values.
    """
    stock, steps = fit.stock, fit.priors.options.steps
    model = diffusion.lay_out(stock, fit.priors)
    median = {name: value[0] for name, value in centre.items()}
    time = np.arange(len(model.trend)) / steps
    path = _median_path(fit, model, median, time)
    ahead, jacobian = _linearise_continuous(fit, model, median, path)

    free = _free(fit)
    unknown = [part in (BIOMASS, FISHING) for part in range(model.trend.shape[1])]
    unknown += ["r" in free, "gamma" in free]
    unknown += [True] * len(model.splines)
    place_of_k = len(unknown)
    unknown += ["K" in free, *(f"q[{index}]" in free for index in stock.indices)]
    state = Filter(np.array(unknown), _DRAWS + 1)

    eye = np.eye(len(unknown))
    levels = np.log(median["q"] * median["K"]) - index_centres(stock)
    log_k = np.log(median["K"] / stock.catch.max())
    observation_sds = [*noises["sigma_o"].T, noises["sigma_c"]]
    sd = {BIOMASS: noises["sigma_p"] / steps**0.5, FISHING: noises["sigma_f"] / steps**0.5}
    last_observed = np.flatnonzero(model.count.any(axis=0))[-1]
    for t in range(last_observed + 1):
        if t:
            state.predict(jacobian[t], ahead[t] - path[t], sd)
        # An interval that has just ended comes before what is seen at this moment.
        for j in sorted(np.flatnonzero(model.count[:, t]), key=lambda j: model.sees[j] == BIOMASS):
            part = model.sees[j]
            place_of_q = place_of_k + 1 + j
            if part == CATCH:
                row, offset = eye[place_of_k], log_k
            elif part == EFFORT:
                row, offset = -eye[place_of_q], log_k - levels[j]
            else:
                row, offset = eye[place_of_k] + eye[place_of_q], levels[j]
            miss = model.logs[j, t] - offset - path[t, part]
            variance = (model.variance[j, t] + observation_sds[j] ** 2) / model.count[j, t]
            residuals = state.update(int(j), eye[part] + row, miss, variance)
            yield _Residual(int(j), stock.years[0] + time[t], residuals)
