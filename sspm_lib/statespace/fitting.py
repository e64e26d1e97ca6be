"""Fit one stock or many, and try again where the sampler's verdict fails."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
from jax import Array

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

# A retry may stray into a mode so narrow that it would crawl there for minutes. So its gradients
# for each iteration are capped: at a multiple of the last attempt's, or at the least allowance.
_RETRY_COST_FACTOR = 3
_LEAST_RETRY_ALLOWANCE = 100
# Chains are taken to be in separate modes, which no retry would mend, above the first R-hat after
# a retry, or above the second when an iteration costs more than this many gradients.
_STUCK_R_HAT = 1.5
_STUCK_R_HAT_IF_COSTLY = 1.1
_COSTLY_GRADIENTS = 50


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
        stock: The catch, and any indices of abundance.
        priors: Any priors that differ from the defaults. With `steps`, time is continuous.
        seed: The same seed gives the same draws.
        shape: "schaefer", "fox", "free" or a fixed γ. It overrides `priors.gamma`.
        catchability: Whether q is "sampled" under its prior, "profiled" (set to its best value
            for each path), or "marginalised" under a flat prior on log q.
        sampler: Chain lengths and other settings.
        progress: Show a progress bar on standard error.

    Returns:
        The posterior draws. A sampler that fails raises no error: see the fit's `diagnostics`.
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
    one compilation.

    Args:
        stocks: The stocks to fit.
        priors: One `Priors` for all of them, or a list with one for each.
        seed, catchability, sampler, progress: As for `fit`.
        pad_to: The number of years of the longest stock, so that shorter ones share its
            compilation too.

    Returns:
        A fit for each stock, in their order.
    """
    check_count("seed", seed, 0)
    check_count("pad_to", pad_to, 0)
    check_switch("progress", progress)
    if isinstance(stocks, Stock):
        raise InputError("fit_many takes a list of stocks. For one stock, call fit.")
    sampler = sampler or Sampler()
    if not isinstance(sampler, Sampler):
        raise InputError(f"sampler is {sampler!r}. Give a Sampler, such as Sampler(draws=2000).")
    given = priors if isinstance(priors, list | tuple) else [priors] * len(stocks)
    each = [_checked(one) for one in given]
    if len(each) != len(stocks):
        raise InputError(f"{len(each)} Priors for {len(stocks)} stocks. Give one, or one each.")
    problems = [
        _laid_out(stock, own, sampler.parameterisation, catchability, pad_to, _interim)
        for stock, own in zip(stocks, each, strict=True)
    ]

    fits: dict[int, Fit] = {}

    def attempts(number: int, chains: Chains) -> Work:
        """Sample one stock into `fits`, with stricter settings after each failed verdict."""
        stock, own, problem = stocks[number], each[number], problems[number]
        settings = sampler
        made: list[Attempt] = []
        while True:
            seconds_before, gradients_before = chains.seconds, chains.gradients
            timed_out = False
            try:
                yield from chains.sample(settings)
            except TimeoutError:
                timed_out = True
            gradients = int(chains.gradients - gradients_before)
            made.append(Attempt(settings, chains.seconds - seconds_before, gradients))
            if not (timed_out and number in fits):  # A retry that is cut short changes no draw.
                fits[number] = _from_chains(stock, own, problem, chains.draws(), seed, catchability)
            fits[number] = replace(fits[number], attempts=tuple(made))
            if timed_out or not (settings.retries and _worth_retrying(fits[number])):
                break
            settings = settings.stricter()
            chains.allowance = chains.gradients + _retry_allowance(fits[number], settings)
        chains.runs.clear()
        advance(1)

    with _bar(len(stocks), progress) as advance:
        jobs = []
        for number, (stock, own, problem) in enumerate(zip(stocks, each, problems, strict=True)):
            finished = _without_nuts(stock, own, problem, seed, number, sampler)
            if finished is not None:
                fits[number] = finished
                advance(1)
                continue
            chains = Chains(problem, (seed, number), sampler.chains)
            if _earlier is not None:
                if stock.name in _earlier:
                    chains.follow(_earlier[stock.name])
                _earlier[stock.name] = chains
            jobs.append(Job(chains, attempts(number, chains)))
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
    """The yearly or the continuous model of a stock, checked, and padded to `years`."""
    if not priors.options.steps:
        return prepare(stock, priors, parameterisation, catchability, years)
    check_model(stock, priors, catchability)
    if parameterisation != "guided":
        raise InputError(f"Continuous time has no {parameterisation} path. Leave it guided.")
    return diffusion.lay_out(stock, priors, years, interim)


def _evaluate(problem: Problem | Diffusion, position: Array) -> tuple[Array, Array]:
    """The log density at a position of the sampler, and the values that it stands for."""
    if isinstance(problem, Diffusion):
        return diffusion.evaluate(problem, position)
    return density.evaluate(problem, position)


def _from_chains(
    stock: Stock,
    priors: Priors,
    problem: Problem | Diffusion,
    draws: Draws,
    seed: int,
    catchability: str,
) -> Fit:
    """The fit that NUTS's draws give, as yet without a record of its attempts."""
    statistics = _statistics(draws)
    if isinstance(problem, Diffusion):
        values = in_units(stock, priors, problem, *problem.parts(draws.values))
        return ContinuousFit(stock, priors, values, statistics, (), seed, catchability)
    values = _in_units(stock, priors, catchability, problem, draws.values)
    return Fit(stock, priors, values, statistics, (), seed, catchability)


def _without_nuts(
    stock: Stock,
    priors: Priors,
    problem: Problem | Diffusion,
    seed: int,
    number: int,
    sampler: Sampler,
) -> Fit | None:
    """The fit by Laplace's approximation or the independence sampler, or None if it needs NUTS.

    `number` is the stock's place in its batch, which gives it random numbers of its own.
    """
    if isinstance(problem, Diffusion):
        if priors.options.laplace:
            return laplace_fit(stock, priors, problem, seed, sampler)
        return None
    chains = warmed_up(problem, (seed, number), sampler)
    return _from_proposals(stock, priors, problem, chains, seed, sampler) if chains else None


def _from_proposals(
    stock: Stock, priors: Priors, problem: Problem, chains: Independent, seed: int, sampler: Sampler
) -> Fit:
    """Fit catch alone by the independence sampler, again after each failed verdict."""
    made: tuple[Attempt, ...] = ()
    while True:
        values, accepted = chains.sample(sampler)
        seconds = chains.seconds - sum(one.seconds for one in made)
        made += (Attempt(sampler, seconds, gradients=0),)
        statistics = {
            "divergences": np.zeros(accepted.shape, int),
            "gradients": np.zeros(accepted.shape, int),
            "acceptance_rate": accepted,
        }
        draws = _in_units(stock, priors, "sampled", problem, values)
        found = Fit(stock, priors, draws, statistics, made, seed)
        if found.diagnostics.ok or found.timed_out or not sampler.retries:
            return found
        sampler = sampler.stricter()


@contextmanager
def _bar(stocks: int, shown: bool) -> Iterator[Callable[[int], object]]:
    """A function to call with the number of stocks just fitted, which moves the bar if shown."""
    if not shown:
        yield lambda _: None
        return
    from tqdm import tqdm

    with tqdm(desc="Compiling and fitting", total=stocks, unit="stock") as bar:
        yield bar.update


def _cost(fit: Fit) -> float:
    """Gradients for each iteration."""
    return float(fit.sample_stats["gradients"].mean() / fit.attempts[-1].sampler.thin)


def _retry_allowance(fit: Fit, settings: Sampler) -> float:
    """The gradients that a retry of `fit` with these settings may spend."""
    iterations = settings.chains * (settings.warmup + settings.draws * settings.thin)
    return iterations * max(_LEAST_RETRY_ALLOWANCE, _RETRY_COST_FACTOR * _cost(fit))


def _worth_retrying(fit: Fit) -> bool:
    """Whether the verdict failed, and not because the chains are in separate modes."""
    r_hat = fit.diagnostics.r_hat
    apart_after_retry = r_hat > _STUCK_R_HAT and len(fit.attempts) > 1
    apart_at_great_cost = r_hat > _STUCK_R_HAT_IF_COSTLY and _cost(fit) > _COSTLY_GRADIENTS
    return not (fit.diagnostics.ok or apart_after_retry or apart_at_great_cost)


def _checked(priors: object) -> Priors:
    if priors is not None and not isinstance(priors, Priors):
        raise InputError(f"priors is {priors!r}. Give a Priors, such as Priors(r=(0.2, 0.8)).")
    return priors or Priors()


def _in_units(
    stock: Stock, priors: Priors, catchability: str, problem: Problem, values: np.ndarray
) -> dict[str, np.ndarray]:
    """Return the sampler's values to the stock's units, and add the reference points.

    `values` has shape (chains, draws, size). The result is what `Fit.draws` describes.
    """
    scaled, path, catch_errors, log_q_walk = problem.parts(values)
    options, years = priors.options, len(stock.years)
    draws = {  # Multiplying by 1 makes a copy.
        name: 1 * value if is_signed(name) else np.exp(value)
        for name, value in problem.named(scaled).items()
    }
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
        if options.catch_error:
            errors = catch_errors[..., :years]
        else:
            errors = np.zeros_like(path[..., :years])
        draws["catch"] = central_catch(stock, options) * np.exp(errors)
    if "sigma_q" in draws:
        draws["wander"] = log_q_walk[..., : years + 1].copy()
    if catchability == "profiled":  # The best q leaves residuals with a weighted mean of zero.
        mean, variance = expected(stock, options, draws)
        gaps = np.nansum((np.log(stock.index_table[0]) - mean) / variance, axis=-1)
        draws["q"] *= np.exp(gaps / np.nansum(1 / variance, axis=-1))

    # The status is that of the last catch year. Biomass runs one year further.
    biomass = draws["biomass"][..., -2]
    catch = draws.get("catch", stock.catch)[..., -1]
    draws["depletion"] = depletion[..., -2].copy()
    draws["b_over_bmsy"] = biomass / draws["b_msy"]
    with np.errstate(divide="ignore", invalid="ignore"):
        draws["f_over_fmsy"] = np.where(catch, catch / biomass / draws["f_msy"], 0)
    if options.falling_f_msy:
        draws["f_over_fmsy"] /= np.minimum(draws["depletion"] / draws["p_lim"], 1.0)
    return draws


def _statistics(draws: Draws) -> dict[str, np.ndarray]:
    """What the sampler did for each draw: `Fit.sample_stats`."""
    return {
        "lp": -draws.potential,
        "energy": draws.energy,
        "divergences": draws.tally.divergences.astype(int),
        "gradients": draws.tally.gradients.astype(int),
        "acceptance_rate": draws.tally.acceptance / draws.tally.steps,
        "split_rate": draws.tally.split / draws.tally.steps,
        "step_size": np.exp(draws.log_step),
    }
