"""Fit one stock or many, and try again where the sampler's verdict fails."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from sspm_lib.continuous import diffusion
from sspm_lib.continuous.diffusion import Diffusion
from sspm_lib.data import Stock
from sspm_lib.errors import InputError, check_count, check_switch
from sspm_lib.inference.chains import Chains, Draws, Work
from sspm_lib.inference.independence import Independent
from sspm_lib.inference.scheduling import Job, run
from sspm_lib.inference.settings import Sampler
from sspm_lib.model import density
from sspm_lib.model.catch import central_catch, differs_from_reported
from sspm_lib.model.distributions import is_signed
from sspm_lib.model.observation import expected, index_centres
from sspm_lib.model.priors import Priors, restore_fixed
from sspm_lib.model.problem import Problem, prepare
from sspm_lib.model.productivity import WALK, derived
from sspm_lib.model.suitability import check_model
from sspm_lib.statespace.continuous_fit import ContinuousFit, in_units
from sspm_lib.statespace.laplace_fit import laplace_fit
from sspm_lib.statespace.no_index import warmed_up
from sspm_lib.statespace.result import Attempt, Fit


def fit(
    stock: Stock,
    priors: Priors | None = None,
    *,
    seed: int = 0,
    shape: str | float | None = None,
    catchability: str = "sampled",
    sampler: Sampler | None = None,
    progress: bool = False,
) -> Fit:
    """Fit the state-space surplus production model to a stock.

    Args:
        priors: Any priors that differ from the defaults. With `steps`, time is continuous.
        seed: The same seed gives the same draws.
        shape: "schaefer", "fox", "free" or a fixed γ. It overrides `priors.gamma`.
        catchability: Whether q is "sampled" under its prior, "profiled" (set to its best value
            for each path), or "marginalised" under a flat prior on log q.
        sampler: Chain lengths and other settings.
        progress: Show a progress bar on standard error.
    """
    priors = _checked(priors)
    return fit_many(
        [stock],
        priors if shape is None else priors.with_shape(shape),
        seed=seed,
        catchability=catchability,
        sampler=sampler,
        progress=progress,
    )[0]


def fit_many(
    stocks: Sequence[Stock],
    priors: Priors | Sequence[Priors] | None = None,
    *,
    seed: int = 0,
    catchability: str = "sampled",
    sampler: Sampler | None = None,
    progress: bool = False,
    pad_to: int = 0,
    _earlier: dict[str, Chains] | None = None,  # By name, the chains of a fit to fewer years.
    _interim: float | None = None,  # In continuous time, a catch of the year after the data.
) -> list[Fit]:
    """Fit several stocks as one batch, with the same priors or one `Priors` for each.

    Stocks of a similar length, with as many indices and the same families of priors, share
    one compilation. Shorter ones join in if `pad_to` is the number of years of the longest.
    """
    check_count("seed", seed, 0)
    check_count("pad_to", pad_to, 0)
    check_switch("progress", progress)
    if isinstance(stocks, Stock):
        raise InputError("fit_many takes a list of stocks. For one stock, call fit.")
    sampler = sampler or Sampler()
    if not isinstance(sampler, Sampler):
        raise InputError(f"sampler is {sampler!r}. Give a Sampler, such as Sampler(draws=2000).")
    each = [*map(_checked, priors if isinstance(priors, list | tuple) else [priors] * len(stocks))]
    if len(each) != len(stocks):
        raise InputError(f"{len(each)} Priors for {len(stocks)} stocks. Give one, or one each.")
    problems = [
        _laid_out(stock, own, sampler.parameterisation, catchability, pad_to, _interim)
        for stock, own in zip(stocks, each, strict=True)
    ]

    fits: dict[int, Fit] = {}

    def attempts(number: int, chains: Chains) -> Work:
        settings, made = sampler, []
        while True:
            late, spent = False, (chains.seconds, chains.gradients)
            try:
                yield from chains.sample(settings)
            except TimeoutError:
                late = True
            made += [Attempt(settings, chains.seconds - spent[0], int(chains.gradients - spent[1]))]
            if not (late and number in fits):  # A retry that is cut short changes no draw.
                draws = chains.draws()
                stock, own, problem = stocks[number], each[number], problems[number]
                if isinstance(problem, Diffusion):
                    values = in_units(stock, own, problem, *problem.parts(draws.values))
                else:
                    values = _in_units(stock, own, catchability, problem, draws.values)
                kind = ContinuousFit if own.options.steps else Fit
                fits[number] = kind(stock, own, values, _statistics(draws), (), seed, catchability)
            fits[number] = replace(fits[number], attempts=tuple(made))
            if late or not (settings.retries and _worth_retrying(fits[number])):
                break
            settings = settings.stricter()
            # A retry may wander into a mode so narrow that it would crawl there for minutes.
            iterations = settings.chains * (settings.warmup + settings.draws * settings.thin)
            chains.allowance = chains.gradients + iterations * max(100, 3 * _cost(fits[number]))
        chains.runs.clear()
        advance(1)

    with _bar(len(stocks), progress) as advance:
        jobs = []
        for n, problem in enumerate(problems):
            if isinstance(problem, Diffusion) and each[n].options.laplace:
                fits[n] = laplace_fit(stocks[n], each[n], problem, seed, sampler)
                advance(1)
            elif isinstance(problem, Problem) and (
                offering := warmed_up(problem, (seed, n), sampler)
            ):
                fits[n] = _from_offers(stocks[n], each[n], problem, offering, seed, sampler)
                advance(1)
            else:
                chains = Chains(problem, (seed, n), sampler.chains)
                if _earlier is not None:
                    if stocks[n].name in _earlier:
                        chains.follow(_earlier[stocks[n].name])
                    _earlier[stocks[n].name] = chains
                jobs.append(Job(chains, attempts(n, chains)))
        run(jobs, _evaluate, sampler)
    return [fits[number] for number in range(len(stocks))]


def _laid_out(
    stock: Stock,
    priors: Priors,
    parameterisation: str,
    catchability: str,
    years: int,
    interim: float | None = None,
) -> Problem | Diffusion:
    if not priors.options.steps:
        return prepare(stock, priors, parameterisation, catchability, years)
    check_model(stock, priors, catchability)
    if parameterisation != "guided":
        raise InputError(f"Continuous time has no {parameterisation} path. Leave it guided.")
    return diffusion.lay_out(stock, priors, years, interim)


def _evaluate(problem: Problem | Diffusion, position: Any) -> Any:
    if isinstance(problem, Diffusion):
        return diffusion.evaluate(problem, position)
    return density.evaluate(problem, position)


def _from_offers(
    stock: Stock, priors: Priors, problem: Problem, chains: Independent, seed: int, sampler: Sampler
) -> Fit:
    made: tuple[Attempt, ...] = ()
    while True:
        values, accepted = chains.sample(sampler)
        made += (Attempt(sampler, chains.seconds - sum(one.seconds for one in made), 0),)
        statistics = {name: np.zeros(accepted.shape, int) for name in ("divergences", "gradients")}
        draws = _in_units(stock, priors, "sampled", problem, values)
        found = Fit(stock, priors, draws, statistics | {"acceptance_rate": accepted}, made, seed)
        if found.diagnostics.ok or found.timed_out or not sampler.retries:
            return found
        sampler = sampler.stricter()


@contextmanager
def _bar(stocks: int, shown: bool) -> Iterator[Callable[[int], object]]:
    if not shown:
        yield lambda _: None
        return
    from tqdm import tqdm

    with tqdm(desc="Compiling and fitting", total=stocks, unit="stock") as bar:
        yield bar.update


def _cost(fit: Fit) -> float:
    """Gradients for each iteration."""
    return float(fit.sample_stats["gradients"].mean() / fit.attempts[-1].sampler.thin)


def _worth_retrying(fit: Fit) -> bool:
    """Chains that are far apart, after a retry or at great cost, are in separate modes."""
    r_hat = fit.diagnostics.r_hat
    stuck = (r_hat > 1.5 and len(fit.attempts) > 1) or (r_hat > 1.1 and _cost(fit) > 50)
    return not fit.diagnostics.ok and not stuck


def _checked(priors: object) -> Priors:
    if priors is not None and not isinstance(priors, Priors):
        raise InputError(f"priors is {priors!r}. Give a Priors, such as Priors(r=(0.2, 0.8)).")
    return priors or Priors()


def _in_units(
    stock: Stock, priors: Priors, catchability: str, problem: Problem, values: np.ndarray
) -> dict[str, np.ndarray]:
    """Return the sampler's values to the stock's units, and add the reference points."""
    scaled, path, errors, wander = problem.parts(values)
    options, years = priors.options, len(stock.years)
    draws = {n: 1 * v if is_signed(n) else np.exp(v) for n, v in problem.named(scaled).items()}
    depletion = np.exp(path[..., : years + 1])
    draws["K"] *= stock.catch.max()
    if not priors.first_year_noise:
        draws["phi"] = depletion[..., 0].copy()
    del draws["level"]
    draws["q"] = np.exp(problem.levels(scaled) + index_centres(stock)) / draws["K"][..., None]
    restore_fixed(priors, stock, draws)
    if "sigma_r" in draws:
        draws[WALK] = problem.productivity_walk(values)[..., :years].copy()
    draws |= derived(stock, options, draws)
    if priors.msy is not None and "productivity" not in draws:
        restore_fixed(priors, stock, {"msy": draws["msy"]})

    draws["biomass"] = draws["K"][..., None] * depletion
    if differs_from_reported(stock, options):
        errors = errors[..., :years] if options.catch_error else np.zeros_like(path[..., :years])
        draws["catch"] = central_catch(stock, options) * np.exp(errors)
    if "sigma_q" in draws:
        draws["wander"] = wander[..., : years + 1].copy()
    if catchability == "profiled":
        mean, variance = expected(stock, options, draws)
        gaps = np.nansum((np.log(stock.index_table[0]) - mean) / variance, axis=-1)
        draws["q"] *= np.exp(gaps / np.nansum(1 / variance, axis=-1))
    last, catch = draws["biomass"][..., -2], draws.get("catch", stock.catch)[..., -1]
    draws["depletion"] = depletion[..., -2].copy()
    draws["b_over_bmsy"] = last / draws["b_msy"]
    with np.errstate(divide="ignore", invalid="ignore"):
        draws["f_over_fmsy"] = np.where(catch, catch / last / draws["f_msy"], 0)
    if options.falling_f_msy:
        draws["f_over_fmsy"] /= np.minimum(draws["depletion"] / draws["p_lim"], 1.0)
    return draws


def _statistics(draws: Draws) -> dict[str, np.ndarray]:
    return {
        "lp": -draws.potential,
        "energy": draws.energy,
        "divergences": draws.tally.divergences.astype(int),
        "gradients": draws.tally.gradients.astype(int),
        "acceptance_rate": draws.tally.acceptance / draws.tally.steps,
        "split_rate": draws.tally.split / draws.tally.steps,
        "step_size": np.exp(draws.log_step),
    }
