"""The year of advice as either model sees it, behind one interface for the scenarios."""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from sspm_lib.advice.projection import project
from sspm_lib.advice.within_year import fish
from sspm_lib.model import timeline
from sspm_lib.statespace import Fit, Trajectory, trajectory
from sspm_lib.statespace.continuous_fit import Draws, linearised
from sspm_lib.statespace.interim import with_interim_catch


class Outcome(NamedTuple):
    """What follows from a year's catch, draw by draw."""

    biomass: np.ndarray  # At the end of the year.
    f_over_fmsy: np.ndarray


class Outlook(NamedTuple):
    """What a model says of the year of advice. Each array has shape (draws,).

    Attributes:
        fit: Whose draws these are. It may have seen an interim catch as one more observation.
        year: The year of advice.
        interim: The catch of the year before, if that lies after the data.
        biomass: At the start of the year.
        catch: From "current_f" or "f_msy", and a multiple of that rate, the year's catch.
        outcome: From a catch, what would follow if it were taken.
    """

    fit: Fit
    year: int
    interim: np.ndarray | None
    biomass: np.ndarray
    catch: Callable[[str, float], np.ndarray]
    outcome: Callable[[float], Outcome]


def outlook_of(fit: Fit, interim: float | str | None, seed: int) -> Outlook:
    """The outlook under the fit's own model. The arguments are those of `advise`, checked."""
    if fit.priors.options.steps:
        return _continuous(fit, interim, seed)
    return _yearly(fit, interim, seed)


def _yearly(fit: Fit, interim: float | str | None, seed: int) -> Outlook:
    """Each draw is fished at its own last harvest rate, or at its own F_MSY."""
    past = trajectory(fit)
    rates = {"current_f": past.harvest_rate[:, -1]}
    interim_catch = rates["current_f"] * past.biomass[:, -1] if interim == "current_f" else interim

    def future(catch: float) -> Trajectory:
        """Any interim year, and then the year of advice with this catch."""
        catches: list = [catch] if interim_catch is None else [interim_catch, catch]
        return project(fit, rule=lambda _: catches.pop(0), years=len(catches), seed=seed)

    unfished = future(0.0)
    start = unfished.biomass[:, -2]
    if interim is not None:
        rates["current_f"] = unfished.harvest_rate[:, 0]
    rates["f_msy"] = unfished.f_msy_by_year[:, -2]

    def catch(base: str, factor: float) -> np.ndarray:
        return factor * rates[base] * start

    def outcome(catch: float) -> Outcome:
        path = future(catch)
        return Outcome(path.biomass[:, -1], path.f_over_fmsy[:, -1])

    taken = None if interim is None else unfished.catch[:, 0]
    return Outlook(fit, unfished.years[-1], taken, start, catch, outcome)


def _continuous(fit: Fit, interim: float | str | None, seed: int) -> Outlook:
    """As in SPiCT, a scenario multiplies F once, by the same factor in every draw."""
    stock, options = fit.stock, fit.priors.options
    updated = None if isinstance(interim, str | None) else with_interim_catch(fit, interim)
    fit = updated or fit
    draws = {name: fit.flat(name) for name in fit.draws if name not in ("fitted", "luck")}
    count = len(draws["K"])
    random = np.random.default_rng(seed)
    interim_noise, advice_noise = random.standard_normal((2, count, 2, options.steps))

    def carried(draws: Draws, noise: np.ndarray, catch: float | None = None) -> Draws:
        if options.laplace:
            return linearised(partial(_one_year, catch=catch), draws, noise)
        return _one_year(draws, noise, catch)

    draws |= {"b": draws["biomass"][:, -1], "f": draws["next_mortality"]}
    # The fit's own state at the end of the interim year has seen any index value of that year.
    later = {"b": draws["later_biomass"], "f": draws["later_mortality"]}
    if updated:
        draws |= later | {"taken": np.full(count, interim, dtype=float)}
    elif not isinstance(interim, str | None):
        draws |= carried(draws, interim_noise, interim)
    elif interim or timeline.has_late_index(stock, options):
        draws |= carried(draws, interim_noise) | later

    def catch(base: str, factor: float) -> np.ndarray:
        f = draws["f"]
        if base == "f_msy":
            current = np.median(f)  # A closed fishery has no F to multiply.
            f = f / current * np.median(draws["f_msy"]) if current > 0 else draws["f_msy"]
        return carried(draws | {"f": factor * f}, advice_noise)["taken"]

    def outcome(catch: float) -> Outcome:
        biomass, _, mean_f = fish(draws, draws["b"], advice_noise[:, 0], catch=catch)
        return Outcome(biomass, mean_f / draws["f_msy"])

    taken = draws.get("taken")
    year = stock.years[-1] + (1 if taken is None else 2)
    return Outlook(fit, year, taken, draws["b"], catch, outcome)


def _one_year(draws: Draws, noise: np.ndarray, catch: float | None = None) -> Draws:
    """A year in continuous time, in which log F goes on with its random walk unless a catch is set.

    Args:
        draws: The fit's draws, with the biomass "b" and the F "f" at the start of the year.
        noise: Standard normals for biomass and for F, shape (draws, 2, steps).
        catch: The catch to take, if any is set.

    Returns:
        "b" and "f" at the end of the year, and the catch that was "taken".
    """
    biomass_noise, f_noise = noise[:, 0], noise[:, 1]
    steps = noise.shape[-1]
    walk = np.cumsum(f_noise, axis=1) * draws["sigma_f"][:, None] / math.sqrt(steps)
    if catch is None:
        f = draws["f"][:, None] * np.exp(np.pad(walk, [(0, 0), (1, 0)]))
        biomass, taken, _ = fish(draws, draws["b"], biomass_noise, mortality=f[:, :-1])
        return {"b": biomass, "f": f[:, -1], "taken": taken}
    biomass, taken, mean_f = fish(draws, draws["b"], biomass_noise, catch=catch)
    # The catch settles the year's mean F, and the walk how far from that mean F ends.
    last_f = mean_f * np.exp(walk[:, -1] - walk.mean(axis=1))
    return {"b": biomass, "f": last_f, "taken": taken}
