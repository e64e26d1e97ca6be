"""Recovery and simulation-based calibration of any NumPyro model. `recover` is its public face."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

import jax
import numpy as np
from tqdm import tqdm

from sspm_lib.checks.recovery_tests import RANK_DRAWS, RecoveryTests
from sspm_lib.checks.replicates import (
    COMPILER_OPTIONS,
    Model,
    Outcome,
    Values,
    checked_model,
    fit_replicates,
    take,
)
from sspm_lib.errors import InputError, check_count
from sspm_lib.inference.convergence import diagnose
from sspm_lib.inference.settings import Sampler
from sspm_lib.runtime import float64

if TYPE_CHECKING:
    import pandas as pd

Keep: TypeAlias = Callable[[dict[str, np.ndarray]], bool]
"""Whether to fit a replicate, given its simulated data by site."""

# NumPyro's NUTS cannot split a step, so it needs shorter steps than the library's sampler does.
SAMPLER = Sampler(chains=2, warmup=400, draws=1000, acceptance=0.95)
# Simulations for each replicate, so that `keep` may refuse most; and the fewest, for a prior sd.
OVERSAMPLING, FEWEST_SIMULATIONS = 20, 4000


@dataclass(frozen=True, eq=False, repr=False)
class ModelRecovery(RecoveryTests):
    """What the fits of a NumPyro model made of N simulated data sets.

    Each table has a row for each replicate. Its columns are the sampled and deterministic sites
    that vary under the prior. Of a site with more than eight values, only the last is there.

    Attributes:
        data: The simulated data that were fitted, by site, with a first axis of length N.
        truth, median, lower, upper: True values, posterior medians and central 90% intervals.
        z_score: Posterior mean less truth, over the posterior sd. A quantity that is always
            positive is on the log scale, here and in `contraction`.
        contraction: 1 − posterior variance / prior variance.
        ranks: How many of `rank_draws` thinned draws lie below the truth. A further column,
            `log_likelihood`, ranks the joint density of the data.
        failed: Whether each fit failed the sampler's verdict. Those that did are in every table.
        divergences: The number of divergent trajectories in each fit.
        set_aside: The number of simulations that `keep` refused, or that were not finite.
    """

    data: Mapping[str, np.ndarray]
    truth: "pd.DataFrame"
    median: "pd.DataFrame"
    lower: "pd.DataFrame"
    upper: "pd.DataFrame"
    z_score: "pd.DataFrame"
    contraction: "pd.DataFrame"
    ranks: "pd.DataFrame"
    rank_draws: int
    failed: np.ndarray
    divergences: np.ndarray
    set_aside: int

    def __repr__(self) -> str:
        fitted = len(self.failed)
        return (
            f"Simulated {fitted + self.set_aside:,} data sets, and set aside {self.set_aside:,}.\n"
            f"Fitted {fitted:,} ({self.failed.sum():,} failed the sampler's verdict, "
            f"{np.count_nonzero(self.divergences):,} with divergences), and kept them all."
        )


def recover_model(
    function: Callable[..., object],
    arguments: Mapping[str, Any] | None,
    observed: Sequence[str] | None,
    keep: Keep | None,
    truth: Callable[..., object] | None,
    replicates: int,
    seed: int,
    sampler: Sampler | None,
    progress: bool,
) -> ModelRecovery:
    """`recover` for a model function. It describes the arguments."""
    import pandas as pd

    check_count("replicates", replicates, 1)
    check_count("seed", seed, 0)
    if not isinstance(sampler, Sampler | None):
        raise InputError(f"sampler is {sampler!r}. Give a Sampler, such as Sampler(draws=2000).")
    if not all(given is None or callable(given) for given in (keep, truth)):
        raise InputError("With a NumPyro model, keep and truth must be functions.")
    model = checked_model(function, arguments, observed)
    true_model = model if truth is None else checked_model(truth, arguments, model.observed)

    simulation_key, sampling_key = jax.random.split(jax.random.PRNGKey(seed))
    keys = jax.random.split(simulation_key, max(OVERSAMPLING * replicates, FEWEST_SIMULATIONS))
    pool = _simulations(true_model, keys, keep, replicates)
    prior = pool if truth is None else _simulations(model, keys, keep, 1)
    # A quantity that is fixed has no rank, and one that the truth lacks has no true value.
    varying = {
        name: values
        for name, values in take(prior.outcome.quantities, prior.kept).items()
        if name in pool.outcome.quantities and np.ptp(values) > 0
    }
    if not varying:
        raise InputError("The model and its truth share no site that varies. Name them alike.")

    chosen, random = pool.kept[:replicates], np.random.default_rng(seed)
    data, rows, failed, divergences = take(pool.data, chosen), [], [], []
    others = take(prior.parameters, np.setdiff1d(np.arange(len(keys)), chosen))
    fits = fit_replicates(model, data, others, sampling_key, sampler or SAMPLER)
    bar = tqdm(fits, desc="Fitting", total=replicates, unit="replicate", disable=not progress)
    try:
        for number, (draws, diverged) in zip(chosen, bar, strict=True):
            rows.append(_compare(draws, take(pool.outcome, number), varying, random))
            failed.append(not diagnose({n: draws.quantities[n] for n in varying}, diverged).ok)
            divergences.append(diverged)
    except jax.errors.JAXTypeError as error:
        raise _untraceable("the data") from error
    return ModelRecovery(
        data,
        rank_draws=min(RANK_DRAWS, draws.log_likelihood.size),
        failed=np.array(failed),
        divergences=np.array(divergences),
        set_aside=int(chosen[-1]) + 1 - replicates,
        **{table: pd.DataFrame([row[table] for row in rows]) for table in rows[0]},
    )


def _untraceable(what: str) -> InputError:
    return InputError(
        f"The model cannot be compiled for all replicates at once. Use jax.numpy on {what}, "
        "not numpy, Python's `if` or a boolean index. Leave gaps out with `.mask(seen)`."
    )


class _Simulations(NamedTuple):
    """What `Model.simulate` gives for each key, and the positions of those that may be fitted."""

    data: Values
    parameters: Values
    outcome: Outcome
    kept: np.ndarray


def _simulations(model: Model, keys: jax.Array, keep: Keep | None, fewest: int) -> _Simulations:
    try:
        with float64():
            program = jax.jit(jax.vmap(model.simulate)).lower(keys).compile(COMPILER_OPTIONS)
            data, parameters, true = jax.device_get(program(keys))
    except jax.errors.JAXTypeError as error:
        raise _untraceable("sampled values") from error
    kept = np.flatnonzero(np.isfinite(true.log_likelihood))
    if keep is not None:
        kept = kept[[bool(keep(take(data, number))) for number in kept.tolist()]]
    if len(kept) < fewest:
        raise InputError(
            f"Only {len(kept):,} of {len(keys):,} simulated data sets are finite and pass keep. "
            "Look at what the priors simulate, with numpyro.infer.Predictive, and narrow them."
        )
    return _Simulations(data, parameters, true, kept)


def _compare(
    draws: Outcome, true: Outcome, prior: Mapping[str, np.ndarray], random: np.random.Generator
) -> dict[str, dict[str, float]]:
    """One replicate's row of each table."""
    tables = ("truth", "median", "lower", "upper", "z_score", "contraction", "ranks")
    row: dict[str, dict[str, float]] = {table: {} for table in tables}
    for name, before in prior.items():
        after, actual = draws.quantities[name].ravel(), true.quantities[name]
        row["truth"][name] = actual
        ends = np.quantile(after, [0.05, 0.5, 0.95])
        row["lower"][name], row["median"][name], row["upper"][name] = ends
        row["ranks"][name] = _rank(actual, after, random)
        with np.errstate(divide="ignore", invalid="ignore"):  # A stuck chain has no spread.
            if (before > 0).all():
                before, after, actual = np.log(before), np.log(after), np.log(actual)
            row["z_score"][name] = (after.mean() - actual) / after.std()
        row["contraction"][name] = 1 - after.var() / before.var()
    row["ranks"]["log_likelihood"] = _rank(true.log_likelihood, draws.log_likelihood, random)
    return row


def _rank(actual: float, draws: np.ndarray, random: np.random.Generator) -> int:
    """How many thinned draws lie below `actual`. Ties, as on a floor, are broken at random."""
    places = np.linspace(0, draws.size - 1, min(RANK_DRAWS, draws.size)).astype(int)
    thinned = draws.ravel()[places]
    return int(np.sum(thinned < actual) + random.integers(np.sum(thinned == actual) + 1))
