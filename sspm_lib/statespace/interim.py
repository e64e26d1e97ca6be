"""Estimate a fit's states again, with the catch of the year after its data as an observation."""

import math
from dataclasses import replace

import numpy as np

from sspm_lib.continuous import diffusion
from sspm_lib.inference.laplace import covariance_root
from sspm_lib.model import timeline
from sspm_lib.statespace.continuous_fit import ContinuousFit
from sspm_lib.statespace.fitting import fit_many
from sspm_lib.statespace.laplace_fit import Search
from sspm_lib.statespace.result import Fit


def with_interim_catch(fit: Fit, catch: float) -> Fit | None:
    """The fit, with `later_biomass` and `later_mortality` that have seen `catch` too.

    Under Laplace's approximation the parameters keep their estimates, as in SPiCT. A sampled fit
    is sampled again, but only if that year has an index value, which a projection would ignore.

    The result is None where the catch is to be projected instead: in the yearly model, in a
    sampled fit without such a value, after a failed optimisation, or if no path can supply it.
    """
    if not isinstance(fit, ContinuousFit):
        return None
    if fit.optimised:
        return None if fit.optimised.cause else _at_estimates(fit, fit.optimised.starts, catch)
    if not timeline.has_late_index(fit.stock, fit.priors.options):
        return None
    sampler = fit.attempts[0].sampler
    return fit_many([fit.stock], fit.priors, seed=fit.seed, sampler=sampler, _interim=catch)[0]


def _at_estimates(fit: ContinuousFit, starts: int, catch: float) -> Fit | None:
    stock, priors = fit.stock, fit.priors
    # A fit keeps only its draws, so the search that converged is repeated.
    best = Search(stock, priors, diffusion.lay_out(stock, priors)).run(starts - 1, math.inf)
    model = diffusion.lay_out(stock, priors, interim=catch)
    search = Search(stock, priors, model)
    with np.errstate(all="ignore"):
        value, path = search(best.point, model.completed(np.asarray(best.state)))
        if not math.isfinite(value):
            return None
        root = covariance_root(search, best.point, value, path)
        best = best._replace(value=value, state=path, root=best.root if root is None else root)
        draws = search.draws(best, fit.draws["K"].size // 2, fit.seed)
    return replace(fit, draws=draws)
