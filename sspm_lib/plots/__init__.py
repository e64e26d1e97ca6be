"""Figures in one style.

Each function takes results and an optional Matplotlib `ax`. It draws there, or else in a new
figure, and returns the axes. Those that draw several panels return the figure.
"""

from sspm_lib.plots.advice import kobe, kobe_matrix, projections
from sspm_lib.plots.audit import by_shape
from sspm_lib.plots.bias import bias_arrows, bias_map, bias_maps, yield_curves
from sspm_lib.plots.fit import (
    catch,
    deviations,
    hindcast,
    history,
    index_fit,
    indices,
    one_step,
    peels,
    prior_posterior,
    productivity,
    residuals,
    season,
)
from sspm_lib.plots.labels import plain
from sspm_lib.plots.style import (
    DATA,
    DIVERGING,
    GUIDE,
    POSTERIOR,
    PRIOR,
    SERIES,
    TRUTH,
    fan,
    use_style,
)
from sspm_lib.plots.validation import (
    coverage,
    rank_ecdf,
    rank_ecdfs,
    simulated_biomass,
    simulated_index,
    z_against_contraction,
)

__all__ = [
    "DATA",
    "DIVERGING",
    "GUIDE",
    "POSTERIOR",
    "PRIOR",
    "SERIES",
    "TRUTH",
    "bias_arrows",
    "bias_map",
    "bias_maps",
    "by_shape",
    "catch",
    "coverage",
    "deviations",
    "fan",
    "hindcast",
    "history",
    "index_fit",
    "indices",
    "kobe",
    "kobe_matrix",
    "one_step",
    "peels",
    "plain",
    "prior_posterior",
    "productivity",
    "projections",
    "rank_ecdf",
    "rank_ecdfs",
    "residuals",
    "season",
    "simulated_biomass",
    "simulated_index",
    "use_style",
    "yield_curves",
    "z_against_contraction",
]
