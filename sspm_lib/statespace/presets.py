"""Other tools' models and default priors, and our own priors learnt from assessed stocks.

docs/other_tools.md lists where ours differ from theirs, and docs/validation.md grades them all.
"""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from sspm_lib.data import Stock
from sspm_lib.errors import InputError, check_choice
from sspm_lib.model import timeline
from sspm_lib.model.distributions import as_gaussian
from sspm_lib.model.options import by_year
from sspm_lib.model.parameters import Gaussian, Prior, around, flat
from sspm_lib.model.priors import RESILIENCE, Priors, check_keywords, restored
from sspm_lib.statespace.depletion_ranges import intermediate_year, rule, typical_msy

_CONSULTED = {"effort", "catch_cv", "share_sigma_o"}


def preset(name: str, stock: Stock, **priors: Any) -> Priors:
    """The model and the default priors of "informed", "jabba", "cmsy" or "spict".

    Any keyword of `Priors` overrides the preset's own. Under "cmsy", a prior on r also moves
    those that CMSY++ derives from it, and a range for `depletion` becomes its beta prior.
    """
    check_choice("preset", name, PRESETS)
    if not isinstance(stock, Stock):
        raise InputError(f"Give the stock too, as in preset({name!r}, load('albacore')).")
    check_keywords(priors, name)
    given = {key: prior for key, prior in priors.items() if prior is not None}
    own = PRESETS[name](stock, given)
    for one, other in (("K", "msy"), ("msy", "K"), ("level", "q")):
        if one in given and not isinstance(given[one], Mapping):
            own.pop(other, None)
    for key in ("q", "sigma_o"):  # An index that the user leaves out keeps the preset's prior.
        if key in own and (key not in given or isinstance(given[key], Mapping)):
            given[key] = _for_each_index(stock, key, own[key], given)
    if "limits" in own and isinstance(given.get("limits"), Mapping):
        given["limits"] = own["limits"] | dict(given["limits"])
    given["preset"] = name
    return restored(own | given)


def _for_each_index(stock: Stock, key: str, own: Any, given: dict[str, Any]) -> Any:
    rival = given.get("level" if key == "q" else "index_ratio")
    stated = [*given.get(key, ()), *(rival if isinstance(rival, Mapping) else ())]
    if not (stated or isinstance(own, Mapping)):
        return own
    # A group has one prior: the user's, or else that of its first index.
    shared: dict[str, Any] = {f"share_{key}": given.get(f"share_{key}")}
    for group in Priors(**shared).options.groups(key, stock):
        stated += group if {*group} & {*stated} else group[1:]
    each = own if isinstance(own, Mapping) else dict.fromkeys(stock.indices, own)
    return {index: each[index] for index in each if index not in stated} | {**given.get(key, {})}


def noise(shape: float, rate: float) -> Prior:
    """The prior of a standard deviation whose precision has a gamma prior."""
    import numpyro.distributions as dist

    precision = dist.Gamma(shape, rate)
    return dist.TransformedDistribution(precision, dist.transforms.PowerTransform(-0.5))


def _informed(stock: Stock, given: dict[str, Any]) -> dict[str, Any]:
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


def _jabba(stock: Stock, given: dict[str, Any]) -> dict[str, Any]:
    import numpyro.distributions as dist

    values = stock.index_table[0]
    # JABBA's q stops at 1,000 in any units. Ours goes further where the units call for it.
    largest = 1000 * max(1.0, np.nanmax(values, initial=0.0) / stock.catch.max())
    limits = {"depletion": (0.02, 1.3), "sigma_p": (0, 0.2), "sigma_o": (0, 1)}
    return {
        "r": around(0.2, 0.5),
        "K": around(8 * stock.catch.max(), math.sqrt(math.log(2))),
        "phi": around(0.9, math.sqrt(math.log1p(0.25**2))),
        "first_year_noise": True,
        "sigma_p": noise(4, 0.01),
        "catch_cv": 0.1,
        "limits": limits,
    } | (
        {
            "sigma_o": noise(0.001, 0.001),
            "q": dist.Uniform(0.0, largest),
            # JABBA's signature says 0.1 for an index without standard errors. But R evaluates
            # that default only after JABBA has filled in a table of them, so 0.001 always holds.
            "extra_se": 0.001,
        }
        if stock.indices
        else {}
    )


def _cmsy(stock: Stock, given: dict[str, Any]) -> dict[str, Any]:
    """It takes from `given` what it turns into priors of its own."""
    r = Priors(r=given.setdefault("r", RESILIENCE["medium"]))._stated("r")
    if not (isinstance(r, float) and r > 0) and not ((r := as_gaussian(r)) and r.logged):
        raise InputError("The cmsy preset derives priors from r. Give r a range, or a number.")
    middle, s = (r, 0.0) if isinstance(r, float) else (math.exp(r.loc), r.scale)
    msy = typical_msy(stock.catch)
    least, most = 4 * msy / middle * np.exp(np.array([-1.96, 1.96]) * math.hypot(0.3, s))

    first, ranges = int(stock.years[0]), _depletion_ranges(stock, given)
    own = {
        # This is the sd of log(r K) under CMSY++'s joint prior on r and K.
        "msy": around(msy, math.sqrt(max(0.0864 - 0.0792 * s**2, 0.01))),
        "depletion": {year: _beta(one) for year, one in ranges.items()},
        "first_year_noise": True,
        "sigma_p": noise(4, 0.01),
        "catch_cv": 0.15,
        "smooth_catch": True,
        "p_lim": 0.25,
        "falling_f_msy": given.get("p_lim") != 0,
        "limits": {"depletion": (0.011, 1.1), "harvest_rate": (0, 0.9)},
    }
    if isinstance(start := ranges.get(first), list | tuple):
        own["phi"] = around(mid := sum(start) / 2, math.log(mid / start[0]) / 4)
        if not (stock.indices or given.keys() & {"K", "msy"}):
            # Its pseudo-observation has a variance of 0.2², plus about 0.08² for τ².
            size = (least * start[0] + most * start[1]) / 2
            own["biomass"] = {first: around(size, math.hypot(0.2, 0.08))}
    if stock.indices:
        top = {name: np.sort(v[np.isfinite(v)])[-3:].mean() for name, v in stock.indices.items()}
        spread = math.log(4 * most / least) / 4
        q = {
            name: around(2 * value / math.sqrt(least * most), spread) for name, value in top.items()
        }
        own |= {"q": q, "sigma_o": noise(2, 0.01), "extra_se": 0.2}
    return own


def _spict(stock: Stock, given: dict[str, Any]) -> dict[str, Any]:
    """Sampling needs proper priors, and a catch error that stays off zero, so it takes our own."""
    if given.get("steps") == 0:
        raise InputError("The spict preset is in continuous time. Give 1 or more steps a year.")
    own: dict[str, Any] = {"steps": 16, "laplace": True, "stochastic_msy": True}
    own |= {"gamma": around(2.0, 2.0), "phi": around(0.8, 10.0)}
    options = Priors(**{n: given[n] for n in given.keys() & _CONSULTED}).options
    efforts, stated = timeline.efforts(stock, options), given.get("sigma_o", {})
    if isinstance(stated, Mapping) and isinstance(ratios := given.get("index_ratio", {}), Mapping):
        own |= {"sigma_o": around(0.4, 10.0)} if efforts else {}
        apart = {*stated, *efforts, *ratios}
        apart |= {
            i for group in options.groups("sigma_o", stock) if apart & {*group} for i in group
        }
        usual = {index: around(1.0, 2.0) for index in stock.indices if index not in apart}
        given |= {"index_ratio": usual | dict(ratios)} if usual else {}
    if given.get("laplace", True):
        if not (given.keys() & {"sigma_c", "catch_ratio"} or options.catch_error):
            own["catch_ratio"] = around(1.0, 2.0)
        largest = stock.catch.max()  # What has no prior starts from SPiCT's own values.
        own |= {"r": flat(stock.catch.mean() / largest), "K": flat(4 * largest)}
        own |= {"sigma_p": flat(0.2), "sigma_f": flat(0.2)}
        if {*efforts} >= {*stock.indices}:  # Its prior on the ratio then has a fixed σo of 0.2.
            own["sigma_p"] = around(0.2, 2.0)
        own["level"] = Gaussian(0.0, math.inf, logged=False)
    return own


def _depletion_ranges(stock: Stock, given: dict[str, Any]) -> dict[int, Prior]:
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
    mean, sd = sum(prior) / 2, (prior[1] - prior[0]) / 3.92
    size = mean * (1 - mean) / sd**2 - 1
    a, b = mean * size, (1 - mean) * size
    return dist.Beta(a, b) if min(a, b) >= 1 else prior


PRESETS: dict[str, Callable[[Stock, dict[str, Any]], dict[str, Any]]] = {
    "informed": _informed,
    "jabba": _jabba,
    "cmsy": _cmsy,
    "spict": _spict,
}
