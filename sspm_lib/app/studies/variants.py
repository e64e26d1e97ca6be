"""Several fits of one stock side by side, and pooled with equal weights.

The pool is the mixture of the posteriors: pick a variant at random, and then one of its draws.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from sspm_lib.app.report.phrases import listed
from sspm_lib.app.storage import formats
from sspm_lib.app.storage.folder import folder_names
from sspm_lib.data import Stock
from sspm_lib.errors import InputError
from sspm_lib.statespace import Fit, Retrospective, trajectory
from sspm_lib.statespace.result import status_events

# r is not among them, because its meaning changes with the curve's shape.
_CONSTANTS = ("K", "msy", "b_msy", "f_msy")
_RATIOS = ("depletion", "b_over_bmsy", "f_over_fmsy")
_YEARLY = ("biomass", *_RATIOS)
_ENDS = {"median": 0.5, "lower": 0.05, "upper": 0.95}

Years = Sequence[int] | np.ndarray


def compare(fits: Mapping[str, Fit | Retrospective]) -> "Comparison":
    """Compare named fits of one stock, and pool them. `save` writes the report.

    Args:
        fits: Two or more fits by name, of which the first is the base case. A retrospective
            analysis may stand in place of its fit.
    """
    results = dict(fits) if isinstance(fits, Mapping) else {}
    named = all(isinstance(name, str) and name.strip() for name in results)
    fitted = all(isinstance(one, Fit | Retrospective) for one in results.values())
    if len(results) < 2 or not (named and fitted):
        raise InputError('Give two or more fits by name, as in {"base": fit, "Fox": other}.')
    peeled = {name: one for name, one in results.items() if isinstance(one, Retrospective)}
    whole = {name: one if isinstance(one, Fit) else one.full for name, one in results.items()}
    check_comparable({name: fit.stock for name, fit in whole.items()})
    return Comparison(whole, peeled)


def check_comparable(stocks: Mapping[str, Stock]) -> None:
    """Refuse variants whose data could not be pooled."""
    for (name, one), (other, two) in combinations(stocks.items(), 2):
        pair = f"The variants {name!r} and {other!r}"
        if one.unit and two.unit and one.unit != two.unit:
            raise InputError(f"{pair} have catch in {one.unit!r} and {two.unit!r}. Use one unit.")
        if not np.intersect1d(one.years, two.years).size:
            raise InputError(f"{pair} share no year of catch. Fit them separately.")


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """Fits by the names of their variants, with the retrospective analyses of any that have one."""

    fits: Mapping[str, Fit]
    retrospectives: Mapping[str, Retrospective]

    @property
    def ok(self) -> bool:
        """Whether every fit passed the sampler's verdict."""
        return all(fit.diagnostics.ok for fit in self.fits.values())

    @property
    def pooled(self) -> list[str]:
        """The variants in the pool: those that passed the verdict, if two or more did."""
        passed = [name for name, fit in self.fits.items() if fit.diagnostics.ok]
        return passed if len(passed) >= 2 else []

    @property
    def years(self) -> range:
        """The catch years that the pooled variants share. The pool's status is that of the last."""
        stocks = [self.fits[name].stock for name in self.pooled or self.fits]
        return range(max(s.years[0] for s in stocks), min(s.years[-1] for s in stocks) + 1)

    def draws(self, variant: str, quantity: str, years: Years) -> np.ndarray:
        """A variant's draws of a yearly quantity, with shape (draws, years)."""
        own_years, values = trajectory(self.fits[variant]).series(quantity)
        return values[:, np.subtract(years, own_years[0])]

    def _pool(self) -> dict[str, Any] | None:
        """The pool's estimates and status in its last year, or None if there is no pool."""
        if not self.pooled:
            return None
        fits = [self.fits[name] for name in self.pooled]
        year = self.years[-1]
        # For each quantity, an array of draws from each variant.
        draws = {name: [fit.flat(name) for fit in fits] for name in _CONSTANTS}
        for ratio in _RATIOS:
            draws[ratio] = [self.draws(name, ratio, [year])[:, 0] for name in self.pooled]
        ratios_by_variant = zip(*(draws[ratio] for ratio in _RATIOS), strict=True)
        events = [status_events(*ratios) for ratios in ratios_by_variant]
        status = {name: float(np.mean([own[name].mean() for own in events])) for name in events[0]}
        return {
            "variants": self.pooled,
            "year": year,
            "estimates": {
                name: dict(zip(_ENDS, map(formats.finite, _quantiles(own)), strict=True))
                for name, own in draws.items()
            },
            "status": status,
        }

    @cached_property
    def trajectories(self) -> pd.DataFrame:
        """Medians and 90% intervals by `variant` and `year`. The pool's rows have `pool` true."""
        tables = [
            self._trajectory({"variant": name, "pool": False}, [name], fit.stock.years)
            for name, fit in self.fits.items()
        ]
        if self.pooled:
            label = {"variant": self._pool_name, "pool": True}
            tables.append(self._trajectory(label, self.pooled, self.years))
        return pd.concat(tables, ignore_index=True)

    def _trajectory(
        self, label: Mapping[str, object], variants: list[str], years: Years
    ) -> pd.DataFrame:
        """The yearly quantiles of the mixture of these variants, after the columns of `label`."""
        columns = {**label, "year": years}
        for quantity in _YEARLY:
            points = _quantiles([self.draws(name, quantity, years) for name in variants])
            headings = quantity, f"{quantity}_lower", f"{quantity}_upper"
            columns |= dict(zip(headings, points, strict=True))
        return pd.DataFrame(columns)

    @property
    def _pool_name(self) -> str:
        name = "pooled"
        while name in self.fits:
            name = f"({name})"
        return name

    @property
    def warnings(self) -> list[str]:
        """Which fits failed, and what that does to the pool."""
        failed = {name: fit for name, fit in self.fits.items() if not fit.diagnostics.ok}
        found = [f"Variant {name!r}: {fit.diagnostics.verdict}" for name, fit in failed.items()]
        if failed and self.pooled:
            found.append(
                f"The pool leaves out {listed(map(repr, failed))}, and so may understate the "
                "uncertainty. Sample again with more care before you use it."
            )
        elif failed:
            found.append("Fewer than two variants passed the verdict, so nothing is pooled.")
        return found

    @property
    def cautions(self) -> list[str]:
        """What could mislead in the pool, and then the cautions of the variants."""
        found = []
        pool = {name: self.fits[name] for name in self.pooled}
        if len({fit.stock.years[-1] for fit in pool.values()}) > 1:
            found.append(
                f"The variants end in different years. The pooled status is that of "
                f"{self.years[-1]}, the last that they share, and not the latest."
            )
        if len({bool(fit.priors.options.steps) for fit in pool.values()}) > 1:
            found.append(
                "The pool mixes two meanings of F and F_MSY: a share of the biomass in the yearly "
                "model, and a rate in continuous time. Their ratios compare better than F_MSY does."
            )
        for (name, one), (other, two) in combinations(pool.items(), 2):
            if np.array_equal(one.draws["biomass"], two.draws["biomass"]):
                found.append(f"{name!r} and {other!r} are the same fit, which so counts twice.")
        owners: dict[str, list[str]] = {}
        for name, fit in self.fits.items():
            peels = self.retrospectives[name].warnings if name in self.retrospectives else []
            for caution in dict.fromkeys([*fit.cautions, *peels]):
                owners.setdefault(caution, []).append(repr(name))
        return found + [
            caution if len(names) == len(self.fits) else f"In {listed(names)}: {caution}"
            for caution, names in owners.items()
        ]

    def to_dict(self) -> dict[str, Any]:
        """What `sspm fit --config --json` prints for variants."""
        folders = folder_names(self.fits)
        variants = [
            {"name": name, "folder": folders[name], "year": int(fit.stock.years[-1])}
            | {"weight": 1 / len(self.pooled) if name in self.pooled else 0.0}
            | formats.fit_summary(fit, self.retrospectives.get(name))
            for name, fit in self.fits.items()
        ]
        return {
            "format": 1,
            "stock": variants[0]["stock"],
            "ok": self.ok,
            "variants": variants,
            "pooled": self._pool(),
            "warnings": self.warnings,
            "cautions": self.cautions,
        }

    def table(self) -> pd.DataFrame:
        """A row for each variant and one for the pool: the verdict, estimates and status."""
        summary = self.to_dict()
        rows = [
            {"variant": one["name"], "pool": False}
            | {key: one[key] for key in ("folder", "year", "weight")}
            | {key: one["diagnostics"][key] for key in ("ok", "r_hat", "ess", "divergences")}
            | formats.flattened(one)
            for one in summary["variants"]
        ]
        pool = summary["pooled"]
        if pool:
            about = {"variant": self._pool_name, "pool": True, "year": pool["year"], "ok": self.ok}
            rows.append(about | formats.flattened(pool))
        return pd.DataFrame(rows).set_index("variant")

    def __repr__(self) -> str:
        return " ".join([f"Comparison of {listed(map(repr, self.fits))}.", *self.warnings])


def _quantiles(each: Sequence[np.ndarray]) -> np.ndarray:
    """The median and 90% interval of a mixture whose parts count alike, whatever their sizes."""
    values = np.concatenate(each)
    points = [*_ENDS.values()]
    with np.errstate(invalid="ignore"):
        if len({len(part) for part in each}) == 1:
            return np.quantile(values, points, axis=0)
        weights = np.concatenate([np.full(len(part), 1 / len(part)) for part in each])
        return np.quantile(values, points, axis=0, weights=weights, method="inverted_cdf")
