"""What a user should know about the options of a fit, above all which the data cannot inform."""

from collections.abc import Mapping

import numpy as np

from sspm_lib.data import Stock
from sspm_lib.errors import InputError
from sspm_lib.model.catch import catch_sd, central_catch
from sspm_lib.model.declarations import optional
from sspm_lib.model.distributions import is_signed
from sspm_lib.model.observation import design_of
from sspm_lib.model.options import Options
from sspm_lib.model.prior_draws import sample_prior
from sspm_lib.model.priors import Priors, by_key, is_member, stated_beliefs
from sspm_lib.model.sd_factors import catch_factors

# A posterior is little more than its prior if it keeps this share of the prior's variance, and
# its mean has moved by less than this many of the prior's standard deviations.
KEPT, MOVED = 0.7, 0.5


def option_cautions(stock: Stock, priors: Priors, draws: Mapping[str, np.ndarray]) -> list[str]:
    """A sentence for each option that limits what the posterior `draws` can be taken to show."""
    options = priors.options
    found = []
    if not stock.indices:
        source = "the priors on the state" if stated_beliefs(priors) else "the priors on its size"
        found.append(
            "There is no index, so the stock's status comes from the priors, not from data. "
            f"The catch only rules out stocks too small to supply it, and {source} do the rest."
        )
    names = _uninformed(stock, priors, draws)
    if names:
        found.append(
            f"The data say little about {', '.join(names)}: the posterior is close to the prior. "
            "The option widens the intervals, but any correction is the one that you assumed."
        )
    if not options.catch_error and (catch_factors(stock, stock.years) != 1).any():
        found.append(
            "The catch's stdevfac is not used, since this model takes the catch as exact. Give "
            "--catch-cv for it to multiply, or fit in continuous time with --steps 16."
        )
    if "creep" in draws and np.ptp(draws["creep"], axis=(0, 1)).all():
        found.append(
            "No index is free of creep, so only the production curve and the priors tell creep "
            "from a change in the stock. Its estimate is no evidence that there was none."
        )
    if "p_lim" in draws and np.median(draws["p_lim"] * draws["K"] / draws["b_msy"]) > 1:
        found.append(
            "p_lim is above B_MSY / K. The reference points are those of the curve without it, "
            "so they overstate what the stock can yield."
        )
    if (
        design_of(stock, options).timing is not None
        and np.isfinite(stock.index_table[0][:, -1]).any()
    ):
        found.append(
            f"An index value of {stock.biomass_years[-1]} counts at the start of that year, "
            "whatever its timing, since that year's catch is not known."
        )
    return found


def _uninformed(stock: Stock, priors: Priors, draws: Mapping[str, np.ndarray]) -> list[str]:
    """The optional parameters whose posterior is close to their prior."""
    pairs = {}
    options = [*optional(), *filter(is_member, draws)]
    judged = [name for name in options if name in draws and np.ptp(draws[name]) > 0]
    if judged:
        try:
            prior = sample_prior(stock, priors, draws=4000)
        except InputError:  # An improper prior has no variance to keep.
            return []
        before, after = (by_key(stock, {n: one[n] for n in judged}) for one in (prior, draws))
        for key in (key for key in before if np.ptp(before[key]) > 0):
            both = before[key], after[key]
            pairs[key] = both if is_signed(key) else (*map(np.log, both),)
    if priors.options.underreporting:
        pairs["the unreported catch"] = _unreported(stock, priors.options, draws)
    return [
        name
        for name, (prior, posterior) in pairs.items()
        if posterior.var() > KEPT * prior.var()
        and abs(posterior.mean() - prior.mean()) < MOVED * prior.std()
    ]


def _unreported(
    stock: Stock, options: Options, draws: Mapping[str, np.ndarray]
) -> tuple[np.ndarray, np.ndarray]:
    """The true catch of all years together, under the prior and under the posterior."""
    sizes = np.abs(np.random.default_rng(0).standard_normal((4000, len(stock.years))))
    prior = central_catch(stock, options) * np.exp(catch_sd(stock, options) * sizes)
    return prior.sum(axis=-1), draws["catch"].sum(axis=-1)
