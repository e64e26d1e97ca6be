"""Every call to ArviZ, whose interface changed at 1.0. Both generations work."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from sspm_lib.data import Stock
from sspm_lib.statespace.result import own_axes

with warnings.catch_warnings():
    warnings.simplefilter("ignore", FutureWarning)  # ArviZ 0.23 announces 1.0 once a day.
    try:
        import arviz
    except FileNotFoundError:  # Two processes raced to note that announcement, and this one lost.
        import arviz


def to_arviz(
    stock: Stock,
    draws: Mapping[str, Any],
    statistics: Mapping[str, Any],
    pointwise: np.ndarray,
    predictive: Mapping[str, Mapping[str, np.ndarray]] | None = None,
) -> Any:
    """Draws, sampler statistics, and the log index with its pointwise log likelihood.

    `predictive` holds further groups by name, such as the prior and the posterior predictive.
    """
    log_index = np.log(stock.index_table[0])
    seen, names = np.isfinite(log_index), [*stock.indices]
    groups: dict[str, Any] = {
        "posterior": dict(draws),
        "sample_stats": {**statistics, "diverging": statistics["divergences"] > 0},
        "log_likelihood": {"log_index": pointwise[..., seen]},
        "observed_data": {"log_index": log_index[seen]},
        **(predictive or {}),
    }
    labels = [f"{names[j]} {stock.biomass_years[t]}" for j, t in np.argwhere(seen)]
    layout: dict[str, Any] = {
        "coords": {
            "index": names,
            "year": stock.biomass_years,
            "catch_year": stock.years,
            "observation": labels,
        },
        "dims": {name: [*own_axes(name)] for name in draws} | {"log_index": ["observation"]},
    }
    if arviz.__version__.startswith("0."):
        return arviz.from_dict(**groups, **layout)
    return arviz.from_dict(groups, **layout)


def pareto_smoothed_loo(log_likelihood: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each observation's leave-one-out log density and Pareto k, from (chains, draws, n)."""
    groups: dict[str, Any] = {
        "posterior": {"y": log_likelihood},
        "log_likelihood": {"y": log_likelihood},
    }
    old = arviz.__version__.startswith("0.")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # The caller reports a high k, and names the observation.
        data = arviz.from_dict(**groups) if old else arviz.from_dict(groups)
        result = arviz.loo(data, pointwise=True)
    return np.asarray(result.loo_i if old else result.elpd_i), np.asarray(result.pareto_k)
