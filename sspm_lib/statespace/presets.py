"""Other tools' models and default priors, and our own priors learnt from assessed stocks.

docs/other_tools.md lists where ours differ from theirs, and docs/validation.md grades them all.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from sspm_lib.data import Stock
from sspm_lib.errors import InputError, check_choice
from sspm_lib.model import timeline
from sspm_lib.model.distributions import as_gaussian
from sspm_lib.model.options import by_year
from sspm_lib.model.parameters import Gaussian, Prior, around, flat
from sspm_lib.model.preset_traits import CMSY, INFORMED, JABBA, SPICT, Traits
from sspm_lib.model.priors import RESILIENCE, Priors, check_keywords, restored
from sspm_lib.statespace.depletion_ranges import intermediate_year, rule, typical_msy

Keywords = dict[str, Any]  # Keywords of `Priors`.

# The options that decide which of the spict preset's ratios of noises apply.
_CONSULTED = {"effort", "catch_cv", "share_sigma_o"}
# The user's prior on the first of a pair stands in place of the preset's on the second.
_DISPLACES = (("K", "msy"), ("msy", "K"), ("level", "q"))
_Z_95 = 1.96  # A normal's central 95% lies within this many sds of its mean.


@dataclass(frozen=True)
class Preset:
    """A whole model with its default priors.

    Attributes:
        traits: Its name and title, and what it changes besides priors.
        build: From a stock and the user's keywords, the preset's own. It may edit the user's,
            to take out those that it turns into priors of its own, or to fill gaps in them.
    """

    traits: Traits
    build: Callable[[Stock, Keywords], Keywords]

    def priors(self, stock: Stock, overrides: Keywords) -> Priors:
        """Its priors for `stock`, under the `overrides` that are not None."""
        given = {key: prior for key, prior in overrides.items() if prior is not None}
        own = self.build(stock, given)
        for name, displaced in _DISPLACES:
            if name in given and not isinstance(given[name], Mapping):
                own.pop(displaced, None)
        for key in ("q", "sigma_o"):  # An index that the user leaves out keeps the preset's prior.
            if key in own and (key not in given or isinstance(given[key], Mapping)):
                given[key] = _for_each_index(stock, key, own[key], given)
        if "limits" in own and isinstance(given.get("limits"), Mapping):
            given["limits"] = own["limits"] | dict(given["limits"])
        given["preset"] = self.traits.name
        return restored(own | given)


def preset(name: str, stock: Stock, **priors: Any) -> Priors:
    """Another tool's model and default priors for a stock, or our own informed ones.

    Args:
        name: "informed", "jabba", "cmsy" or "spict".
        stock: The stock, whose catch and indices set the scale of some priors.
        **priors: Any keyword of `Priors`, which overrides the preset's own. Under "cmsy", a prior
            on r also moves those that CMSY++ derives from it, and a range for `depletion`
            becomes its beta prior.
    """
    check_choice("preset", name, PRESETS)
    if not isinstance(stock, Stock):
        raise InputError(f"Give the stock too, as in preset({name!r}, load('albacore')).")
    check_keywords(priors, name)
    return PRESETS[name].priors(stock, priors)


def _for_each_index(stock: Stock, key: str, own: Prior, given: Keywords) -> Prior:
    """The user's priors on q or sigma_o by index, with the preset's `own` for the other indices."""
    rival = given.get("level" if key == "q" else "index_ratio")
    stated = [*given.get(key, ())]
    if isinstance(rival, Mapping):
        stated.extend(rival)
    if not (stated or isinstance(own, Mapping)):
        return own
    # A group has one prior: the user's, or else that of its first index.
    shared: Keywords = {f"share_{key}": given.get(f"share_{key}")}
    for group in Priors(**shared).options.groups(key, stock):
        stated += group if {*group} & {*stated} else group[1:]
    each = own if isinstance(own, Mapping) else dict.fromkeys(stock.indices, own)
    kept = {index: prior for index, prior in each.items() if index not in stated}
    return kept | {**given.get(key, {})}


def noise(shape: float, rate: float) -> Prior:
    """The prior of a standard deviation whose precision has a gamma prior."""
    import numpyro.distributions as dist

    precision = dist.Gamma(shape, rate)
    return dist.TransformedDistribution(precision, dist.transforms.PowerTransform(-0.5))


def _informed(stock: Stock, given: Keywords) -> Keywords:
    """What `data.official_stocks` support: slow growth, an unknown shape, and a fished stock."""
    own = {
        "r": around(0.1, 0.9),
        "gamma": around(1.5, 0.7),
        "phi": around(0.75, 0.5),
        # Having to supply the catch rules out the low end, which lifts this to about 1.
        "msy": around(0.75 * usual_catch(stock.catch), 0.5),
    }
    if stock.indices:
        # Over an index's years the stock averages about 0.45 K. Several indices say so only once.
        own["level"] = Gaussian(0.8, 0.6 * math.sqrt(len(stock.indices)), logged=False)
    return own


def usual_catch(catch: np.ndarray) -> float:
    """The mean catch since it first reached a tenth of its peak, which leaves out a slow start."""
    return float(catch[np.argmax(catch >= 0.1 * catch.max()) :].mean())


def _jabba(stock: Stock, given: Keywords) -> Keywords:
    """JABBA's default priors, catch error and soft limits."""
    import numpyro.distributions as dist

    own = {
        "r": around(0.2, 0.5),
        "K": around(8 * stock.catch.max(), math.sqrt(math.log(2))),  # A CV of 1.
        "phi": around(0.9, math.sqrt(math.log1p(0.25**2))),  # A CV of 0.25.
        "first_year_noise": True,
        "sigma_p": noise(4, 0.01),
        "catch_cv": 0.1,
        "limits": {"depletion": (0.02, 1.3), "sigma_p": (0, 0.2), "sigma_o": (0, 1)},
    }
    if stock.indices:
        own["sigma_o"] = noise(0.001, 0.001)
        # JABBA's q stops at 1,000 in any units. Ours goes further where the units call for it.
        largest_index = np.nanmax(stock.index_table[0], initial=0.0)
        own["q"] = dist.Uniform(0.0, 1000 * max(1.0, largest_index / stock.catch.max()))
        # JABBA's signature says 0.1 for an index without standard errors. But R evaluates
        # that default only after JABBA has filled in a table of them, so 0.001 always holds.
        own["extra_se"] = 0.001
    return own


def _cmsy(stock: Stock, given: Keywords) -> Keywords:
    """CMSY++'s model. It takes from `given` the ranges of depletion, which become beta priors."""
    r_median, r_log_sd = _median_and_log_sd(given.setdefault("r", RESILIENCE["medium"]))
    msy = typical_msy(stock.catch)
    # The 95% range of Schaefer's K = 4 MSY / r, if log MSY has a sd of 0.3.
    k_log_sd = math.hypot(0.3, r_log_sd)
    k_low, k_high = 4 * msy / r_median * np.exp(np.array([-_Z_95, _Z_95]) * k_log_sd)

    first = int(stock.years[0])
    ranges = _depletion_ranges(stock, given)
    own = {
        # This is the sd of log(r K) under CMSY++'s joint prior on r and K.
        "msy": around(msy, math.sqrt(max(0.0864 - 0.0792 * r_log_sd**2, 0.01))),
        "depletion": {year: _beta(one) for year, one in ranges.items()},
        "first_year_noise": True,
        "sigma_p": noise(4, 0.01),
        "catch_cv": 0.15,
        "smooth_catch": True,
        "p_lim": 0.25,
        "falling_f_msy": given.get("p_lim") != 0,
        "limits": {"depletion": (0.011, 1.1), "harvest_rate": (0, 0.9)},
    }
    start = ranges.get(first)
    if isinstance(start, list | tuple):
        middle = sum(start) / 2
        own["phi"] = around(middle, math.log(middle / start[0]) / 4)
        if not (stock.indices or given.keys() & {"K", "msy"}):
            # Its pseudo-observation has a variance of 0.2², plus about 0.08² for τ².
            first_biomass = (k_low * start[0] + k_high * start[1]) / 2
            own["biomass"] = {first: around(first_biomass, math.hypot(0.2, 0.08))}
    if stock.indices:
        q_log_sd = math.log(4 * k_high / k_low) / 4
        own["q"] = {}
        for index, values in stock.indices.items():
            peak = np.sort(values[np.isfinite(values)])[-3:].mean()  # Taken to be seen at K / 2.
            own["q"][index] = around(2 * peak / math.sqrt(k_low * k_high), q_log_sd)
        own["sigma_o"] = noise(2, 0.01)
        own["extra_se"] = 0.2
    return own


def _median_and_log_sd(r: Prior) -> tuple[float, float]:
    """Those of a prior on r, which must be log-normal or a positive number."""
    stated = Priors(r=r)._stated("r")
    if isinstance(stated, float) and stated > 0:
        return stated, 0.0
    normal = as_gaussian(stated)
    if not (normal and normal.logged):
        raise InputError("The cmsy preset derives priors from r. Give r a range, or a number.")
    return math.exp(normal.loc), normal.scale


def _spict(stock: Stock, given: Keywords) -> Keywords:
    """SPiCT's model, priors and starting values. It adds to `given` its priors on `index_ratio`.

    Sampling needs proper priors, and a catch error that stays off zero, so it takes our own.
    """
    if given.get("steps") == 0:
        raise InputError("The spict preset is in continuous time. Give 1 or more steps a year.")
    own: Keywords = {
        "steps": 16,
        "laplace": True,
        "stochastic_msy": True,
        "gamma": around(*SPICT.free_shape),
        "phi": around(0.8, 10.0),
    }
    options = Priors(**{name: given[name] for name in given.keys() & _CONSULTED}).options
    efforts = timeline.efforts(stock, options)
    errors = given.get("sigma_o", {})
    ratios = given.get("index_ratio", {})
    if isinstance(errors, Mapping) and isinstance(ratios, Mapping):
        if efforts:
            own["sigma_o"] = around(0.4, 10.0)
        # The usual ratio is for each index whose error is not settled, by itself or in its group.
        settled = {*errors, *efforts, *ratios}
        groups = [group for group in options.groups("sigma_o", stock) if settled & {*group}]
        settled = settled.union(*groups)
        usual = {index: around(1.0, 2.0) for index in stock.indices if index not in settled}
        if usual:
            given["index_ratio"] = usual | dict(ratios)
    if given.get("laplace", True):
        if not (given.keys() & {"sigma_c", "catch_ratio"} or options.catch_error):
            own["catch_ratio"] = around(1.0, 2.0)
        largest = stock.catch.max()  # What has no prior starts from SPiCT's own values.
        own["r"] = flat(stock.catch.mean() / largest)
        own["K"] = flat(4 * largest)
        own["sigma_p"] = flat(0.2)
        own["sigma_f"] = flat(0.2)
        if {*efforts} >= {*stock.indices}:  # Its prior on the ratio then has a fixed σo of 0.2.
            own["sigma_p"] = around(0.2, 2.0)
        own["level"] = Gaussian(0.0, math.inf, logged=False)
    return own


def _depletion_ranges(stock: Stock, given: Keywords) -> dict[int, Prior]:
    """The priors on B / K in the first, an intermediate and the last year, and any others given.

    A prior of the user's on the status in one of those three stands in place of the rule's.
    """
    stated = by_year("The prior on depletion", given.pop("depletion", {}))
    first, last = int(stock.years[0]), int(stock.years[-1])
    if first not in stated and isinstance(given.get("phi"), list | tuple):
        stated[first] = given["phi"]
    ranges = {year: one for year, one in stated.items() if one is not None}
    Priors(depletion=ranges)  # Refuses a range that is impossible.

    ratios = [by_year(name, given.get(name, {})) for name in ("b_over_bmsy", "f_over_fmsy")]
    covered = set(stated).union(*ratios)
    missing = stated.keys() - ranges.keys()
    if first not in stated and "phi" not in given:
        missing.add(first)
    between = range(first + 1, last)
    if between and covered.isdisjoint(between):
        missing.add(intermediate_year(stock))
    if covered.isdisjoint({last, last + 1}):
        missing.add(last)
    start = _mean(ranges.get(first, given.get("phi")))
    return ranges | {year: rule(stock, year, start) for year in sorted(missing)}


def _mean(prior: Prior) -> float | None:
    """The mean of a prior on B / K, or None if there is no prior or its mean is unknown."""
    if isinstance(prior, list | tuple):
        return sum(prior) / 2
    if prior is None:
        return None
    prior = Priors(phi=prior).phi  # A number, or a NumPyro distribution.
    try:
        return prior if isinstance(prior, float) else float(prior.mean)
    except NotImplementedError:
        return None


def _beta(prior: Prior) -> Prior:
    """The beta whose mean ± 1.96 sd spans a range. One that cannot hold it stays a range."""
    import numpyro.distributions as dist

    if not isinstance(prior, list | tuple):
        return prior
    mean = sum(prior) / 2
    sd = (prior[1] - prior[0]) / (2 * _Z_95)
    size = mean * (1 - mean) / sd**2 - 1
    a, b = mean * size, (1 - mean) * size
    return dist.Beta(a, b) if min(a, b) >= 1 else prior


PRESETS = {
    one.traits.name: one
    for one in (
        Preset(INFORMED, _informed),
        Preset(JABBA, _jabba),
        Preset(CMSY, _cmsy),
        Preset(SPICT, _spict),
    )
}
