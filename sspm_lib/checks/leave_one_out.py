"""Leave-one-out cross-validation, by Pareto-smoothed importance sampling (PSIS).

One index value is left out at a time, and every other stays, from later years too. So the
score measures how well a model fills a gap in an index. It does not measure forecasting,
for which there are hindcasts, nor whether the stock's size is right.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from math import log10, nan
from typing import TYPE_CHECKING

import numpy as np

from sspm_lib.errors import InputError
from sspm_lib.statespace.result import Fit

if TYPE_CHECKING:
    import pandas as pd

_MOST_NAMED = 3  # Observations that a warning lists.


def _standard_error(terms: np.ndarray) -> float:
    """The standard error of a sum of independent terms."""
    return float(np.sqrt(len(terms) * np.var(terms, ddof=1))) if len(terms) > 1 else nan


@dataclass(frozen=True, eq=False, repr=False)
class Loo:
    """How well each log index value is predicted from all the others.

    Attributes:
        pointwise: By index and year: the value `observed`, its log predictive density `elpd`,
            its `pareto_k`, and whether that is small enough for the estimate to be `reliable`.
    """

    pointwise: "pd.DataFrame"

    @property
    def elpd(self) -> float:
        """The summed log predictive density. Higher is better, on the same observations."""
        return float(self.pointwise["elpd"].sum())

    @property
    def se(self) -> float:
        """The standard error of `elpd`."""
        return _standard_error(self.pointwise["elpd"].to_numpy())

    @property
    def warnings(self) -> list[str]:
        """A sentence that names the observations with a high Pareto k, if there are any."""
        high = self.pointwise[~self.pointwise["reliable"]].sort_values("pareto_k", ascending=False)
        if high.empty:
            return []
        worst = [f"{name!r} in {year} ({k:.2f})" for (name, year), k in high["pareto_k"].items()]
        if len(worst) > _MOST_NAMED:
            worst = [*worst[:_MOST_NAMED], "..."]
        return [
            f"Pareto k is high for {len(high)} of {len(self.pointwise)} observations: "
            f"{', '.join(worst)}. Such a value moves its own "
            "year's biomass so far that its leave-one-out score is unreliable, and likely too high."
        ]

    def __repr__(self) -> str:
        head = f"elpd {self.elpd:.1f} ± {self.se:.1f} over {len(self.pointwise)} observations."
        return "\n".join([head, *self.warnings])


def loo(fit: Fit, indices: Sequence[str] | None = None) -> Loo:
    """Score the observations of the named indices, or of all."""
    import pandas as pd

    from sspm_lib.statespace.arviz_data import pareto_smoothed_loo

    if fit.catchability == "profiled":
        raise InputError("A profiled q has seen the value left out. Sample or marginalise q.")
    if not fit.stock.indices:
        raise InputError("This fit has no index, so no value can be left out. Fit with an index.")
    stock = fit.stock
    names = [indices] if isinstance(indices, str) else indices
    chosen = stock.indices if names is None else stock.select(*names).indices
    values = np.array([*stock.indices.values()])
    seen = np.isfinite(values) & np.array([[name in chosen] for name in stock.indices])
    elpd, k = pareto_smoothed_loo(fit.log_likelihood()[..., seen])
    # Vehtari and others (2024): with few draws, even a k below 0.7 is too high.
    reliable = k <= min(0.7, 1 - 1 / log10(fit.draws["K"].size))
    labels = [([*stock.indices][j], stock.biomass_years[t]) for j, t in np.argwhere(seen)]
    columns = {"observed": values[seen], "elpd": elpd, "pareto_k": k, "reliable": reliable}
    return Loo(pd.DataFrame(columns, pd.MultiIndex.from_tuples(labels, names=["index", "year"])))


def compare_loo(fits: Mapping[str, Fit], indices: Sequence[str] | None = None) -> "pd.DataFrame":
    """Rank named fits by their leave-one-out score on the same observations, best first.

    Args:
        fits: Two or more fits, by name.
        indices: Those to score, by default all. Fits to different sets of indices can be compared
            on the ones that they share.

    Returns:
        A row for each fit: its `elpd`, its `difference` from the best, the standard error `se` of
        that difference, and the number of `unreliable` observations.
    """
    import pandas as pd

    if not isinstance(fits, Mapping) or len(fits) < 2:
        raise InputError('Give two or more fits by name, such as {"Schaefer": a, "Fox": b}.')
    scores = {name: loo(fit, indices).pointwise.sort_index() for name, fit in fits.items()}
    ranked = sorted(scores, key=lambda name: -scores[name]["elpd"].sum())
    best = scores[ranked[0]]
    rows = []
    for name in ranked:
        score = scores[name]
        if not (score.index.equals(best.index) and _proportional(score, best)):
            raise InputError(
                f"{name!r} and {ranked[0]!r} were fitted to different observations, so their "
                "scores cannot be compared. Name the indices that they share, with indices=[...]."
            )
        gaps = (score["elpd"] - best["elpd"]).to_numpy()
        unreliable = (~score["reliable"]).sum()
        rows.append((score["elpd"].sum(), gaps.sum(), _standard_error(gaps), unreliable))
    return pd.DataFrame(rows, ranked, ["elpd", "difference", "se", "unreliable"])


compare = compare_loo  # Its released name, which `sspm_lib.compare` has for another purpose.


def _proportional(one: "pd.DataFrame", other: "pd.DataFrame") -> bool:
    """Whether each index is the same but for its unit, which the density of a log ignores."""
    ratio = one["observed"] / other["observed"]
    return np.allclose(ratio / ratio.groupby("index").transform("first"), 1)
