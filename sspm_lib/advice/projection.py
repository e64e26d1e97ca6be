"""Carry each posterior draw forward under a constant catch, a constant rate or a rule."""

import math
from collections.abc import Callable
from dataclasses import replace
from numbers import Real
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from sspm_lib.advice.within_year import fish
from sspm_lib.errors import InputError, check_count
from sspm_lib.model.transition import FLOOR, floor
from sspm_lib.statespace import Fit, Trajectory, trajectory
from sspm_lib.statespace.trajectories import deviations

Rule: TypeAlias = Callable[[np.ndarray], ArrayLike]
"""A harvest rule: from an array of estimated biomasses to the catch that each calls for."""


def check_amount(name: str, value: Any, most: float = math.inf) -> None:
    """Refuse anything but a finite number from 0 to `most`."""
    if not (isinstance(value, Real) and 0 <= float(value) <= most and math.isfinite(value)):
        allowed = "0 or more" if most == math.inf else f"from 0 to {most:g}"
        raise InputError(f"{name} is {value}. Give one finite number, {allowed}.")


def project(
    fit: Fit,
    *,
    catch: float | None = None,
    rate: float | None = None,
    rule: Rule | None = None,
    years: int = 10,
    error: float = 0.0,
    seed: int = 0,
) -> Trajectory:
    """Project the stock from the start of the year after the last catch.

    Each draw keeps its own parameters and meets fresh process noise. Calls with the same seed
    meet the same noise, so that they differ by the policy alone. A catch that the stock cannot
    supply is cut to what is there. Productivity is that of the reference points, and if that is
    the current one, any random walk in it goes on.

    Args:
        catch: The same catch every year. Give this, `rate` or `rule`.
        rate: The share of the estimated biomass that is taken every year.
        rule: A function from estimated biomass to catch.
        error: The log standard deviation of each year's estimate of biomass about the truth.
    """
    rule = _as_rule(catch, rate, rule)
    check_count("years", years, 1)
    check_count("seed", seed, 0)
    check_amount("error", error)
    options, draws = fit.priors.options, {name: fit.flat(name) for name in fit.draws}
    K, sigma_p = draws["K"], draws["sigma_p"]
    productivity = 1.0  # Relative to that of the reference points.
    walks_on = "sigma_r" in draws and options.reference_productivity == "current"
    rho, deviation = np.zeros((2, len(K)))
    if "rho" in fit.draws:  # A run of good or bad years goes on.
        rho, deviation = fit.flat("rho"), deviations(fit)[:, -1]
    past, random = trajectory(fit), np.random.default_rng(seed)
    biomass, taken, rates = [past.biomass[:, -1]], list[np.ndarray](), list[np.ndarray]()
    for _ in range(years):
        shock, misreading = random.standard_normal((2, len(K)))
        wanted = np.asarray(rule(biomass[-1] * np.exp(error * misreading)), dtype=float)
        if wanted.shape not in ((), K.shape) or not (np.isfinite(wanted) & (wanted >= 0)).all():
            raise InputError("The rule must return one catch, 0 or more, for each biomass.")
        if steps := options.steps:
            year = fish(draws, biomass[-1], random.standard_normal((len(K), steps)), catch=wanted)
            for series, values in zip((biomass, taken, rates), year, strict=True):
                series.append(values)
            continue
        grown = fit.grown(biomass[-1])
        if walks_on:
            productivity *= np.exp(draws["sigma_r"] * random.standard_normal(len(K)))
            grown = biomass[-1] + productivity * (grown - biomass[-1])
        taken.append(np.clip(grown - FLOOR * K, 0, wanted))
        deviation = rho * deviation + np.sqrt(1 - rho**2) * sigma_p * shock
        biomass.append(K * floor((grown - wanted) / K) * np.exp(deviation))
    return replace(
        past,
        years=past.years[-1] + 1 + np.arange(years),
        biomass=np.column_stack(biomass),
        catch=np.column_stack(taken),
        mortality=np.column_stack(rates) if rates else None,
    )


def forecast(fit: Fit, catch: float, *, seed: int = 0) -> np.ndarray:
    """Draws of the biomass that follows one more year of fishing, with this catch."""
    return project(fit, catch=catch, years=1, seed=seed).biomass[:, -1]


def _as_rule(catch: float | None, rate: float | None, rule: Rule | None) -> Rule:
    if sum(given is not None for given in (catch, rate, rule)) != 1:
        raise InputError("Give exactly one of catch, rate and rule.")
    if catch is not None:
        check_amount("catch", catch)
        return lambda biomass: catch
    if rate is not None:
        check_amount("rate", rate, 1)
        return lambda biomass: rate * biomass
    if not callable(rule):
        raise InputError(f"rule is {rule!r}. Give a function from biomass to catch.")
    return rule
