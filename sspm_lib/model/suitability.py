"""Refuse priors and options that do not suit each other or the stock, before any sampling."""

from collections.abc import Mapping

import numpy as np

from sspm_lib.data import Stock
from sspm_lib.errors import InputError, check_choice
from sspm_lib.model import timeline
from sspm_lib.model.declarations import about_indices, optional, parameters
from sspm_lib.model.distributions import as_gaussian, bounds, fixed_at, for_numpyro, is_flat
from sspm_lib.model.observation import design_of
from sspm_lib.model.options import DECLARED, check_year
from sspm_lib.model.parameters import Shared
from sspm_lib.model.preset_traits import traits_of
from sspm_lib.model.priors import Priors, is_default, resolve, stated_beliefs
from sspm_lib.model.productivity import family_of

CATCHABILITIES = ("sampled", "profiled", "marginalised")


def check_model(stock: Stock, priors: Priors, catchability: str) -> None:
    """Refuse priors and a treatment of q that do not suit each other, or the stock."""
    if not isinstance(stock, Stock):
        raise InputError("Give a Stock, from sspm_lib.load(name) or sspm_lib.read(file).")
    check_choice("catchability", catchability, CATCHABILITIES)
    if catchability != "sampled" and not (is_default(priors, "q") and is_default(priors, "level")):
        raise InputError(f"A {catchability} q takes no prior. Remove the prior, or sample q.")
    if catchability != "sampled" and (priors.options.share_q or not is_default(priors, "nu")):
        raise InputError(f"A {catchability} q needs normal errors, and cannot be shared. Sample q.")
    check_options(stock, priors)
    given, design = resolve(priors, stock), design_of(stock, priors.options)
    for key in (key for key in given if is_flat(given[key]) and not priors.options.laplace):
        raise InputError(f"{key} has no prior, so it cannot be sampled. Give it one, as a range.")
    if priors.options.steps:
        _check_continuous(stock, priors, catchability)
    for (name, values), variance in zip(stock.indices.items(), design.variance, strict=True):
        noise = given.get(f"sigma_o[{name}]")
        noise = given[f"sigma_o[{noise.leader}]"] if isinstance(noise, Shared) else noise
        if fixed_at(noise, 0.0) and not variance[np.isfinite(values)].all():
            raise InputError(
                f"sigma_o is fixed at 0, but index {name!r} lacks standard errors. "
                "Give one for each value, or let sigma_o be positive."
            )


def _check_continuous(stock: Stock, priors: Priors, catchability: str) -> None:
    options, cure = priors.options, "or fit the yearly model, without steps"
    if not stock.indices:
        raise InputError(f"Continuous time needs an index or an effort. Give one, {cure}.")
    yearly = [name for name, own in parameters().items() if own.models == "yearly"]
    unfit = [name for name in (*yearly, "f_over_fmsy") if not is_default(priors, name)]
    unfit += ["first_year_noise"] * priors.first_year_noise
    unfit += [name for name in options.chosen if DECLARED[name].models == "yearly"]
    unfit += ["covariates"] * bool(stock.covariates)
    unfit += [f"a {catchability} q"] * (catchability != "sampled")
    unfit += [
        f"{name} fixed at 0" for name in ("r", "sigma_p") if fixed_at(priors._stated(name), 0.0)
    ]
    if not all(map(as_gaussian, stated_beliefs(priors).get("depletion", {}).values())):
        unfit.append("a beta prior on depletion")
    if unfit and traits_of(options.preset).yearly_only:
        raise InputError(
            f"The {options.preset} preset is a yearly model: continuous time cannot take "
            f"{', '.join(unfit)}. Use the spict or informed preset, {cure}."
        )
    if unfit:
        these = "it" if len(unfit) == 1 else "them"
        raise InputError(f"Continuous time cannot take {', '.join(unfit)}. Drop {these}, {cure}.")
    if options.seasons > (most := timeline.most_seasons(stock, options.steps)):
        raise InputError(
            f"seasons is {options.seasons}, but with {options.steps} steps a year the catch has "
            f"at most {most} in a year. Give fewer seasons, finer catch, or steps that suit it."
        )


def check_yearly(priors: Priors, task: str) -> None:
    """Refuse the model in continuous time, for a task that only the yearly one has."""
    if priors.options.steps:
        raise InputError(f"{task} is for the yearly model. Leave out steps, and the spict preset.")


def check_options(stock: Stock, priors: Priors) -> None:
    """Refuse options about a year or an index that the stock does not have."""
    priors.options.check(stock)
    _check_curve(priors)
    _check_productivity(stock, priors)
    for name in filter(about_indices, optional()):
        if not (stock.indices or is_default(priors, name)):
            raise InputError(f"{name} is about an index, and {stock.name!r} has none. Drop it.")
    for name, years in stated_beliefs(priors).items():
        for year in years:
            fishing = name == "f_over_fmsy"
            check_year(f"A prior on {name}", year, stock.years if fishing else stock.biomass_years)
            if fishing and not stock.catch[year - stock.years[0]]:
                raise InputError(f"Nothing was caught in {year}, so F is 0. Drop its prior.")


def _check_curve(priors: Priors) -> None:
    """Refuse what only Pella-Tomlinson's curve can take, and values that a named curve cannot."""
    if (family := family_of(priors.options)) is None:
        return
    if "gamma" not in family.arguments and not fixed_at(priors._stated("gamma"), 2.0):
        raise InputError(
            f"gamma is Pella-Tomlinson's shape, but the curve is {family.title}. Leave out the "
            "shape and any preset that sets it. A curve's own shape is curve_parameter[shape]."
        )
    for name in ("msy", "b_over_bmsy", "f_over_fmsy"):
        if not is_default(priors, name):
            raise InputError(
                f"A prior on {name}, from you or a preset, needs Pella-Tomlinson's curve. Put one "
                "on K or on depletion instead."
            )
    if not family.built_in:
        family.check()
        return
    if fixed_at(priors._stated("r"), 0.0):
        raise InputError(f"With r fixed at 0 there is no {family.title} curve. Let r be positive.")
    given = priors._stated("curve_parameter")
    for name, prior in given.items() if isinstance(given, Mapping) else ():
        least = prior if isinstance(prior, float) else bounds("effect", for_numpyro(prior))[0]
        if (name == "M" or family.curve == "shepherd") and (least < 0 or fixed_at(prior, 0.0)):
            raise InputError(
                f"{family.title}'s {name} must be positive. Give a positive number, or in Python "
                "a distribution such as between(0.1, 0.3)."
            )


def _check_productivity(stock: Stock, priors: Priors) -> None:
    """Refuse changes in productivity that nothing could inform, or that a prior would ignore."""
    options = priors.options
    if not (stock.covariates or options.regimes or not is_default(priors, "sigma_r")):
        if options.reference_productivity != "current":
            raise InputError(
                "reference_productivity chooses among years, but productivity does not change. "
                "Leave it out, or give a covariate, regimes or a prior on sigma_r."
            )
        return
    if not stock.indices:
        raise InputError(
            f"Only an index can show that productivity changed, and {stock.name!r} has none. "
            "Leave out covariates, regimes and sigma_r."
        )
    if not is_default(priors, "f_over_fmsy"):
        raise InputError(
            "A prior on f_over_fmsy needs one F_MSY, but productivity changes. Put a prior on "
            "b_over_bmsy or on depletion instead."
        )
