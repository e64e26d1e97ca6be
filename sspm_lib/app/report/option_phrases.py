"""The options of a model in words."""

import math
from collections.abc import Mapping
from itertools import pairwise

from sspm_lib.app.report.phrases import listed
from sspm_lib.data import Stock
from sspm_lib.model import timeline
from sspm_lib.model.beliefs import limits_of
from sspm_lib.model.declarations import optional
from sspm_lib.model.observation import design_of
from sspm_lib.model.options import DECLARED
from sspm_lib.model.priors import Priors, is_default
from sspm_lib.model.productivity import family_of

_LIMITED = {
    "depletion": "B / K",
    "harvest_rate": "the harvest rate",
    "removal": "the share of the grown stock that is caught",
}


def rows(stock: Stock, priors: Priors) -> list[list[str]]:
    """A table of the options in force, headings first."""
    options = priors.options
    found = {"Option": "Effect"}
    for name, value in options.chosen.items():
        if phrase := DECLARED[name].phrase:
            found[name] = phrase.format(value)
    if options.steps:
        pieces = timeline.seasons(stock, options)
        if pieces > 1:
            found["seasons"] = f"F follows a seasonal pattern of {pieces} pieces"
        if efforts := timeline.efforts(stock, options):
            found["effort"] = f"the effort behind {listed(efforts)} is proportional to F"
    if family := family_of(options):
        found["curve"] = f"production follows this curve: {family.title}"
    if stock.covariates:
        found["covariate"] = f"production changes with {listed(stock.covariates)}"
    if options.regimes:
        found["regimes"] = f"productivity shifts in {listed(map(str, options.regimes))}"
    if options.catch_error:
        cv = options.catch_cv
        steps = _changes(cv) if isinstance(cv, Mapping) else f"{cv:g}"
        found["catch_cv"] = f"the true catch has a log sd of {steps}"
    timings = options.timing
    timings = timings if isinstance(timings, Mapping) else dict.fromkeys(stock.indices, timings)
    for index, time in timings.items():
        if not time:
            continue
        when = "the file's times" if time == "file" else f"{time:g} of the year"
        found[f"timing[{index}]"] = f"observed at {when}"
    for name in ("q", "sigma_o"):
        if groups := options.groups(name, stock):
            found[f"share_{name}"] = "; ".join(f"{listed(one)} have one {name}" for one in groups)
    if options.steps:
        return [[*row] for row in found.items()]
    effort = design_of(stock, options).effort
    if effort is not None:
        made = [index for index, row in zip(stock.indices, effort, strict=True) if row.any()]
        found["effort"] = f"the error of the catch also enters {listed(made)}"
    found |= {name: own.phrase for name, own in optional().items() if not is_default(priors, name)}
    for name, (low, high) in limits_of(stock, priors).items():
        ends = []
        if low > 0:
            ends.append(f"above {low:g}")
        if high < math.inf:
            ends.append(f"below {high:g}")
        found[f"limit on {name}"] = f"{_LIMITED.get(name, name)} is held softly {listed(ends)}"
    return [[*row] for row in found.items()]


def _changes(by_year: Mapping[int, float]) -> str:
    """The first value and then each change, as in "0.3, then 0.1 from 1980"."""
    first = next(iter(by_year.values()))
    steps = [f"{first:g}"]
    for (_, before), (year, value) in pairwise(by_year.items()):
        if value != before:
            steps.append(f"{value:g} from {year}")
    return ", then ".join(steps)
