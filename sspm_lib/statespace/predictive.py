"""A fit's prior, prior predictive and posterior predictive draws, laid out as ArviZ's groups."""

from typing import TYPE_CHECKING

import numpy as np

from sspm_lib.errors import InputError
from sspm_lib.model.observation import expected, standard_errors
from sspm_lib.model.simulation import simulate

if TYPE_CHECKING:
    from sspm_lib.statespace.result import Fit

PRIOR_DRAWS = 1000


def predictive_groups(fit: "Fit") -> dict[str, dict[str, np.ndarray]]:
    """Arrays by group and name, whose first axes are the chain and the draw.

    `log_index` has a last axis over the observations, index by index. The two prior groups have
    one chain. They are left out where the prior cannot be simulated: in continuous time, under an
    improper prior, and for a q that is not sampled.
    """
    seen = np.isfinite(fit.stock.index_table[0])
    groups = {"posterior_predictive": {"log_index": _replicated_log_index(fit)[..., seen]}}
    if fit.catchability != "sampled":
        return groups
    try:
        prior = simulate(fit.stock, fit.priors, draws=PRIOR_DRAWS, seed=fit.seed)
    except InputError:
        return groups
    groups["prior"] = {name: values[None] for name, values in prior.draws.items()}
    groups["prior_predictive"] = {"log_index": np.log(prior.index[None][..., seen])}
    return groups


def _replicated_log_index(fit: "Fit") -> np.ndarray:
    """Fresh observation errors about each draw's own path: (chains, draws, indices, years)."""
    draws = {name: fit.flat(name) for name in fit.draws}
    mean, variance = expected(fit.stock, fit.priors.options, draws)
    errors = standard_errors(draws, mean.shape, np.random.default_rng(fit.seed))
    replicated = mean + np.sqrt(variance) * errors
    return replicated.reshape(fit.draws["K"].shape + mean.shape[1:])
