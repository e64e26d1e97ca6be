"""Where a full, age-structured assessment would probably land, given our median.

The conversions were learnt on `data.official_stocks`. `benchmarks/report_card.py` derives them
afresh, and it and the lecture `report_card` fail if they no longer follow from those stocks.
"""

import math
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from sspm_lib.data import Stock
from sspm_lib.model.distributions import as_gaussian
from sspm_lib.model.priors import Priors, resolve, stated_beliefs
from sspm_lib.statespace.presets import preset

if TYPE_CHECKING:
    from sspm_lib.statespace.result import Fit

LEVELS = (0.5, 0.05, 0.95)
POWERS = {"b_over_bmsy": 2, "f_over_fmsy": 1}
# The poorest data on which the benchmark checks it: years of catch, years with an index value,
# and years from the last of those to the last catch.
FEWEST_YEARS, FEWEST_INDEX_YEARS, LONGEST_WAIT = 20, 10, 3


class Conversion(NamedTuple):
    """The official value is gamma-distributed, with

        mean = level × ours^slope,      variance = scatter × mean^power.

    Too few of our medians lay above `edge` to learn from. There the range grows in proportion to
    ours, so that an alarming estimate is not talked down without evidence. It does so below 0.001
    too, so that no catch means no fishing.
    """

    level: float
    slope: float
    scatter: float
    power: float
    edge: float

    def __call__(self, ours: ArrayLike) -> np.ndarray:
        """The median and the 90% interval, along a new last axis."""
        x = np.asarray(ours, dtype=float)[..., None]
        within = np.clip(x, 0.001, self.edge)
        mean = self.level * within**self.slope
        shape = mean ** (2 - self.power) / self.scatter
        return gamma_quantiles(shape) * mean / shape * x / within


def gamma_quantiles(shape: np.ndarray) -> np.ndarray:
    """The `LEVELS` of the standard gamma distribution, by bisection on its power series.

    SciPy has these, but to import it would add a tenth or more to the time of `sspm fit`.
    """
    low, high = np.full(shape.shape, -700.0), np.log(shape + 3 * np.sqrt(shape) + 3)
    steps = shape[..., None] + np.arange(1, 40 + 12 * math.sqrt(np.nanmax(shape, initial=0)))
    scale = np.vectorize(math.lgamma, otypes=[float])(shape + 1)
    for _ in range(50):
        middle = (low + high) / 2
        x = np.exp(middle)
        series = 1 + np.cumprod(x[..., None] / steps, axis=-1).sum(axis=-1)
        below = np.exp(shape * middle - x - scale) * series < LEVELS
        low, high = np.where(below, middle, low), np.where(below, high, middle)
    return np.exp((low + high) / 2)


CONVERSIONS = {
    "default": {
        "b_over_bmsy": Conversion(1.04, 0.693, 0.213, 2, 2.04),
        "f_over_fmsy": Conversion(0.955, 0.317, 0.237, 1, 0.681),
    },
    "informed": {
        "b_over_bmsy": Conversion(1.07, 0.685, 0.22, 2, 2.44),
        "f_over_fmsy": Conversion(0.757, 0.283, 0.261, 1, 0.986),
    },
}


def full_assessment(fit: "Fit") -> dict[str, Any]:
    """A fit's `full_assessment` for its JSON, or else `no_full_assessment` with the reason."""
    medians = {name: np.median(fit.draws[name]) for name in POWERS}
    reason = _unlike(fit.stock)
    if reason:
        return {"no_full_assessment": reason}
    kind = _kind(fit)
    if kind is None:
        reason = "It was checked only on the defaults and on the informed preset, each unchanged."
        return {"no_full_assessment": reason}
    if not np.isfinite([*medians.values()]).all():
        return {"no_full_assessment": "The draws are not numbers."}
    ranges = {name: CONVERSIONS[kind][name](ours).tolist() for name, ours in medians.items()}
    ends = ("median", "lower", "upper")
    return {"full_assessment": {n: dict(zip(ends, v, strict=True)) for n, v in ranges.items()}}


def _unlike(stock: Stock) -> str | None:
    """How the stock's data fall short of any on which the conversions were checked."""
    if not stock.indices:
        return "It was checked only on fits with an index."
    seen = stock.biomass_years[np.isfinite([*stock.indices.values()]).any(axis=0)]
    for what, count, fewest in (
        ("catch", len(stock.years), FEWEST_YEARS),
        ("index values", len(seen), FEWEST_INDEX_YEARS),
    ):
        if count < fewest:
            return f"It was checked on {fewest} or more years of {what}, and there are {count}."
    wait = stock.years[-1] - seen[-1]
    if wait > LONGEST_WAIT:
        return (
            f"It was checked on indices that end at most {LONGEST_WAIT} years before the catch "
            f"does, and here the gap is {wait}."
        )
    return None


def _kind(fit: "Fit") -> str | None:
    """The key of the fit's `CONVERSIONS`, or None if its priors have none.

    Priors are compared by value, since a saved fit spells out its defaults.
    """
    priors, stock = fit.priors, fit.stock
    options = priors.options.chosen.keys() - {"preset"}
    if options or stated_beliefs(priors) or priors.first_year_noise:
        return None
    ours = resolve(priors, stock)
    for kind, checked in (("default", Priors()), ("informed", preset("informed", stock))):
        theirs = resolve(checked, stock)
        if ours.keys() == theirs.keys() and all(_same(ours[key], theirs[key]) for key in ours):
            return kind if fit.catchability == "sampled" else None
    return None


def _same(one: object, other: object) -> bool:
    a, b = as_gaussian(one), as_gaussian(other)
    if a is None or b is None:
        return isinstance(one, float) and isinstance(other, float) and one == other
    return a.logged == b.logged and math.hypot(a.loc - b.loc, a.scale - b.scale) < 1e-5
