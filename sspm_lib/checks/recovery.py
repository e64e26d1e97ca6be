"""Fit many simulated stocks, and compare each posterior with the truth that made its data."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import TYPE_CHECKING, Any, overload

import numpy as np
import numpyro.distributions as dist
from tqdm import tqdm

from sspm_lib.checks.model_recovery import Keep, ModelRecovery, recover_model
from sspm_lib.checks.recovery_tests import RANK_DRAWS, RecoveryTests
from sspm_lib.data import Stock
from sspm_lib.errors import InputError, check_count
from sspm_lib.inference.settings import Sampler
from sspm_lib.model.distributions import is_signed
from sspm_lib.model.observation import index_centres, pointwise
from sspm_lib.model.parameters import Prior, Shared
from sspm_lib.model.priors import Priors, by_key
from sspm_lib.model.simulation import Simulation, simulate
from sspm_lib.runtime import batch_pays, smallest_batch
from sspm_lib.statespace.fitting import fit_many
from sspm_lib.statespace.result import Fit

if TYPE_CHECKING:
    import pandas as pd

_OVERSAMPLING = 20
_CRASH = 0.05


@dataclass(frozen=True, eq=False, repr=False)
class Recovery(RecoveryTests):
    """What the fits made of N simulated stocks. Each table has a row a replicate.

    Its columns are the parameters that are not fixed, MSY and the last catch year's depletion.
    With catch error there is the `total_catch` too.

    Attributes:
        simulation: The replicates that were fitted. Every one of them is in every table.
        truth, median, lower, upper: True values, posterior medians and central 90% intervals.
        z_score: Posterior mean less truth, over the posterior sd, all of logarithms.
        contraction: 1 − posterior variance / prior variance, of logarithms. The prior is
            that of the stocks which would not be set aside.
        ranks: How many of `rank_draws` thinned draws lie below the truth. A further column,
            `log_likelihood`, ranks the joint density of all the index values.
        biomass_covered: Whether each year's 90% interval holds the true biomass, (N, T + 1).
        failed: Whether each fit failed the sampler's verdict.
        set_aside: The simulated stocks that were passed over because an index crashed.
    """

    simulation: Simulation
    truth: "pd.DataFrame"
    median: "pd.DataFrame"
    lower: "pd.DataFrame"
    upper: "pd.DataFrame"
    z_score: "pd.DataFrame"
    contraction: "pd.DataFrame"
    ranks: "pd.DataFrame"
    rank_draws: int
    biomass_covered: np.ndarray
    failed: np.ndarray
    set_aside: Simulation

    def __repr__(self) -> str:
        fitted, aside = self.simulation, self.set_aside
        return (
            f"Simulated {len(fitted) + len(aside):,} stocks.\n"
            f"Set aside {len(aside):,} whose index crashed ({aside.collapsed.sum():,} collapsed).\n"
            f"Fitted {len(fitted):,} ({fitted.collapsed.sum():,} collapsed, "
            f"{self.failed.sum():,} failed the sampler's verdict), and kept them all."
        )


@overload
def recover(
    stock: Stock,
    priors: Priors | None = None,
    *,
    truth: Priors | None = None,
    replicates: int = 200,
    crash: float = _CRASH,
    seed: int = 0,
    sampler: Sampler | None = None,
    progress: bool = False,
) -> Recovery: ...


@overload
def recover(
    stock: Callable[..., object],
    *,
    arguments: Mapping[str, Any] | None = None,
    observed: Sequence[str] | None = None,
    keep: Keep | None = None,
    truth: Callable[..., object] | None = None,
    replicates: int = 200,
    seed: int = 0,
    sampler: Sampler | None = None,
    progress: bool = False,
) -> ModelRecovery: ...


def recover(
    stock: Stock | Callable[..., object],
    priors: Priors | None = None,
    *,
    truth: Any = None,
    replicates: int = 200,
    crash: float = _CRASH,
    seed: int = 0,
    sampler: Sampler | None = None,
    progress: bool = False,
    arguments: Mapping[str, Any] | None = None,
    observed: Sequence[str] | None = None,
    keep: Keep | None = None,
) -> Recovery | ModelRecovery:
    """Simulate many data sets, fit each, and compare each posterior with its truth.

    Args:
        stock: A stock, which lends its catch and its gaps to the library's model under `priors`.
            Or a NumPyro model function of your own, which states its own priors.
        truth: What the true values are drawn from: other `Priors`, or another model function.
            Only under the default, the fitted model itself, must coverage be 90% and ranks uniform.
        replicates: The number of fits. They share one compilation.
        crash: A stock is set aside, and counted, if an index falls below this share of its
            own peak; 0 keeps all. The rule sees only data, so it leaves the checks exact.
        arguments: A model function's arguments, by name. One that has the name of an observed
            site is replaced by each replicate's data, and keeps its NaN gaps.
        observed: The sites of a model function that hold data. By default, those with `obs`.
        keep: For a model function, in place of `crash`: whether to fit a replicate, given its
            data by site.
    """
    if callable(stock):
        if priors is not None or crash != _CRASH:
            raise InputError(
                "A NumPyro model takes no priors and no crash. Give its arguments as "
                "arguments={...}, and any rule for setting data aside as keep."
            )
        return recover_model(
            stock, arguments, observed, keep, truth, replicates, seed, sampler, progress
        )
    if not (arguments is None and observed is None and keep is None):
        raise InputError("arguments, observed and keep are for a NumPyro model. Give that first.")

    import pandas as pd

    check_count("replicates", replicates, 1)
    if not (isinstance(crash, Real) and 0 <= crash < 1):
        raise InputError(f"crash is {crash!r}. Give a share from 0 up to 1, such as 0.05.")
    size = max(_OVERSAMPLING * replicates, 4000)
    prior = simulate(stock, priors, draws=size, seed=seed)
    pool = prior if truth is None else simulate(stock, truth, draws=size, seed=seed)
    crashed = _crashed(pool, crash)
    chosen = np.flatnonzero(~crashed)[:replicates]
    if len(chosen) < replicates or _crashed(prior, crash).all():
        raise InputError(
            f"An index crashes in nearly all of {size:,} simulated stocks: the priors cannot "
            "bear this catch. Look at simulate(stock, priors), and raise the prior on K or r."
        )
    simulation = pool.select(chosen)
    before = _logs(stock, prior.select(~_crashed(prior, crash)).draws)
    variance = {name: logs.var() for name, logs in before.items() if np.ptp(logs) > 1e-9}

    # Batches bound the memory. They are of one size, since each size compiles on an accelerator.
    batches = math.ceil(replicates / _batch_size(replicates, sampler))
    order = np.resize(np.arange(replicates), (batches, math.ceil(replicates / batches)))
    rows = []
    with tqdm(desc="Fitting", total=order.size, unit="stock", disable=not progress) as bar:
        for place, batch in enumerate(order):
            stocks = [simulation.replicate(number) for number in batch]
            each = [_anchored(priors or Priors(), stock, own) for own in stocks]
            fits = fit_many(stocks, each, seed=seed * batches + place, sampler=sampler)
            for number, fit in zip(batch, fits, strict=True):
                rows.append(_compare(fit, simulation.select(number).draws, variance))
            bar.update(len(batch))
    columns = {key: [row[key] for row in rows[:replicates]] for key in rows[0]}
    return Recovery(
        simulation,
        set_aside=pool.select(np.flatnonzero(crashed[: chosen[-1]])),
        rank_draws=columns.pop("rank_draws")[0],
        failed=np.array(columns.pop("failed")),
        biomass_covered=np.array(columns.pop("biomass_covered")),
        **{key: pd.DataFrame(table) for key, table in columns.items()},
    )


def _batch_size(replicates: int, sampler: Sampler | None) -> int:
    """The most stocks that are fitted at once. Half of an accelerator's batch must still pay."""
    chains = sampler.chains if isinstance(sampler, Sampler) else Sampler.chains
    if not batch_pays(replicates * chains):
        return 50
    return max(500, 2 * math.ceil(smallest_batch() / chains))


def _crashed(simulation: Simulation, crash: float) -> np.ndarray:
    index = simulation.index
    return (np.nanmin(index, axis=-1) < crash * np.nanmax(index, axis=-1)).any(axis=-1)


def _anchored(priors: Priors, original: Stock, replicate: Stock) -> Priors:
    """The priors that made `replicate`, in which a level is relative to the original's index.

    Left alone, a prior on the level would follow the replicate's own data.
    """

    def shifted(prior: Prior, shift: float) -> Prior:
        if isinstance(prior, float):
            return prior + shift
        if type(prior) is dist.Normal:
            return dist.Normal(float(prior.loc) + shift, prior.scale)
        return dist.TransformedDistribution(prior, dist.transforms.AffineTransform(shift, 1.0))

    given, shifts = priors.for_stock(original), index_centres(original) - index_centres(replicate)
    levels = {
        name: shifted(given[f"level[{name}]"], float(shift))
        for name, shift in zip(original.indices, shifts, strict=True)
        if not isinstance(given.get(f"level[{name}]"), Shared | None)
    }
    return priors.replace(level=levels)


def _logs(stock: Stock, draws: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """The logarithm of each quantity that is checked. One that is zero, so fixed, stays finite."""
    values = by_key(stock, {name: value for name, value in draws.items() if name != "msy"})
    values |= {name: draws[name] for name in ("msy", "depletion")}
    if "catch" in draws:
        values["total_catch"] = draws["catch"].sum(axis=-1)
    return {n: v if is_signed(n) else np.log(np.maximum(v, 1e-300)) for n, v in values.items()}


def _log_likelihood(fit: Fit, draws: Mapping[str, np.ndarray]) -> np.ndarray:
    return np.nansum(pointwise(fit.stock, fit.priors.options, draws), axis=(-2, -1))


def _compare(
    fit: Fit, truth: Mapping[str, np.ndarray], prior_variance: Mapping[str, float]
) -> dict[str, Any]:
    """One replicate's entry in each field of a `Recovery`."""
    draws, truth = {name: fit.flat(name) for name in fit.draws}, dict(truth)
    if "catch" in draws:
        truth.setdefault("catch", fit.stock.catch)
    both = _logs(fit.stock, draws), _logs(fit.stock, truth)
    names = [name for name in prior_variance if name in both[1]]  # The truth may lack an option.
    logs, true = (np.array([named[name] for name in names]) for named in both)
    total = logs.shape[1]
    thinned = np.linspace(0, total - 1, min(RANK_DRAWS, total)).astype(int)
    points = np.array([*np.quantile(logs, [0.05, 0.5, 0.95], axis=1), true])
    lower, median, upper, actual = np.where([*map(is_signed, names)], points, np.exp(points))
    with np.errstate(divide="ignore"):  # A chain that never moved has no spread.
        z_score = (logs.mean(axis=1) - true) / logs.std(axis=1)
    tables = {
        "truth": actual,
        "median": median,
        "lower": lower,
        "upper": upper,
        "z_score": z_score,
        "contraction": 1 - logs.var(axis=1) / [prior_variance[name] for name in names],
        "ranks": (logs[:, thinned] < true[:, None]).sum(axis=1),
    }
    row = {key: dict(zip(names, values, strict=True)) for key, values in tables.items()}
    if fit.stock.indices:
        fitted = _log_likelihood(fit, {name: value[thinned] for name, value in draws.items()})
        row["ranks"]["log_likelihood"] = (fitted < _log_likelihood(fit, truth)).sum()
    # The margin lets a biomass that is fixed count as covered, whatever its rounding.
    low, high = np.quantile(draws["biomass"] / truth["biomass"], [0.05, 0.95], axis=0)
    covered = (low < 1 + 1e-8) & (high > 1 - 1e-8)
    return row | {
        "biomass_covered": covered,
        "rank_draws": len(thinned),
        "failed": not fit.diagnostics.ok,
    }
