"""How much of an assessment rests on the shape of its production curve.

The stock is refitted at several values of B_MSY/K. As F_MSY = r / γ, one prior on r for every
shape would move the prior on F_MSY tenfold across the grid, and so supply the answer. Instead r
is scaled with γ: every fit has the same prior on F_MSY, and differences come from the data.
"""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
import numpyro.distributions as dist
import pandas as pd

from sspm_lib.app.report.phrases import AUDITED, MAPPED, QUADRANTS, curve_name, figure, listed
from sspm_lib.app.storage import formats
from sspm_lib.data import Stock
from sspm_lib.errors import InputError, check_choice
from sspm_lib.model.parameters import Prior
from sspm_lib.model.suitability import check_yearly
from sspm_lib.model.transition import reference_points
from sspm_lib.runtime import float64
from sspm_lib.statespace import Fit, Priors, Sampler, fit_many, trajectory

with float64():  # An audit hands over no JAX array, so it leaves the user's setting alone.
    from sspm_lib import bias
    from sspm_lib.production import PellaTomlinson

GRID = (0.2, 0.3, 0.4, 0.5, 0.6)
_TRUE_F_MSY = np.array([0.5, 1.0, 1.5, 2.0])  # As multiples of the estimate.
_SAME_SHAPE = 0.005  # A value of the grid this near to the assumed B_MSY/K is not fitted again.
# The least data for a map of bias: years of catch, and years with an index.
_FEWEST_YEARS = 5
_FEWEST_OBSERVED = 4


@dataclass(frozen=True, eq=False, repr=False)
class Audit:
    """One stock fitted under several shapes.

    Attributes:
        fits: The fit at each B_MSY/K, in rising order.
        assumed: The B_MSY/K of the curve under audit, which is among the keys of `fits`.
        priors: The priors of that curve.
    """

    fits: Mapping[float, Fit]
    assumed: float
    priors: Priors

    @property
    def stock(self) -> Stock:
        return self.fits[self.assumed].stock

    @property
    def ok(self) -> bool:
        """Whether every fit passed the sampler's verdict."""
        return all(fit.diagnostics.ok for fit in self.fits.values())

    def span(self, name: str) -> tuple[float, float]:
        """The range of an estimate that holds every shape's 90% interval."""
        check_choice("estimate", name, self._shapes[0]["estimates"])
        ends = np.array([np.quantile(fit.draws[name], [0.05, 0.95]) for fit in self.fits.values()])
        return float(ends.min()), float(ends.max())

    @cached_property
    @float64()
    def misfits(self) -> bias.Misfit | None:
        """The assumed curve fitted to noise-free stocks of each shape, fished as this one was.

        They have its harvest rates, first depletion and years with an index, and 0.5 to 2 times
        its F_MSY. There are none for a stock with under 5 years, or under 4 with an index,
        or whose fit reached its time limit.
        """
        fit = self.fits[self.assumed]
        stock = self.stock
        observed = np.isfinite(stock.index_table[0]).sum(axis=0)[:-1] > 0
        rates = stock.catch / np.median(fit.flat("biomass"), axis=0)[:-1]
        too_short = len(rates) < _FEWEST_YEARS or observed.sum() < _FEWEST_OBSERVED
        if fit.timed_out or too_short or not np.isfinite(rates).all():
            return None
        return bias.misfit_grid(
            bias.History(rates, "rate"),
            f_msy=np.median(fit.draws["f_msy"]) * _TRUE_F_MSY,
            depletion=[*self.fits],
            shape=self.priors.gamma,
            initial=float(np.median(fit.draws["phi"])),
            observed=observed,
        )

    @cached_property
    def _shapes(self) -> list[dict[str, Any]]:
        """Each fit's advice, estimates, status and diagnostics, as plain data."""
        shapes = []
        for share, fit in self.fits.items():
            summary = fit.to_dict()
            catch = _catch_at_fmsy(fit)
            advice = {
                "quadrant": max(QUADRANTS, key=summary["status"].__getitem__),
                "catch_at_fmsy": formats.finite(catch),
                "cut_catch": bool(catch < self.stock.catch[-1]),
            }
            shapes.append(
                {"b_msy_over_k": share, "gamma": round(fit.priors.gamma, 9), "advice": advice}
                | {part: summary[part] for part in ("estimates", "status", "diagnostics")}
            )
        return shapes

    @property
    def advice_changes(self) -> bool:
        """Whether the shapes differ on the likeliest status, or on the need to cut the catch."""
        return len({(s["advice"]["quadrant"], s["advice"]["cut_catch"]) for s in self._shapes}) > 1

    def table(self) -> pd.DataFrame:
        """A row for each B_MSY/K: the verdict, the advice, medians and 90% intervals."""
        rows = [
            {"gamma": shape["gamma"], "ok": shape["diagnostics"]["ok"], **shape["advice"]}
            | formats.flattened(shape)
            for shape in self._shapes
        ]
        return pd.DataFrame(rows, pd.Index([*self.fits], name="b_msy_over_k"))

    @property
    def headline(self) -> str:
        """Whether the advice would change, in one sentence."""
        verb = "depends" if self.advice_changes else "does not depend"
        low, *_, high = self.fits
        return f"The advice {verb} on the curve's shape, for B_MSY/K from {low:.3g} to {high:.3g}."

    @property
    def findings(self) -> list[str]:
        """How far the advice and each estimate move, and how biased the assumed curve would be."""
        table = self.table()
        unit = f" {self.stock.unit}".rstrip()

        def where(holds: pd.Series) -> str:
            if holds.all():
                return "under every shape"
            if not holds.any():
                return "under no shape"
            return f"if B_MSY/K is {listed((f'{s:.3g}' for s in table.index[holds]), 'or')}"

        quadrants = table["quadrant"]
        catches = table["catch_at_fmsy"]
        states = [f"{QUADRANTS[name]} {where(quadrants == name)}" for name in quadrants.unique()]
        found = [
            f"The likeliest status is {'; '.join(states)}.",
            f"Fishing at F_MSY in {self.stock.years[-1] + 1} would take {figure(catches.min())} to "
            f"{figure(catches.max())}{unit}. That is a cut from the last catch, "
            f"{figure(self.stock.catch[-1])}{unit}, {where(table['cut_catch'])}.",
        ]
        for name, label in AUDITED.items():
            medians = table[name]
            here = medians[self.assumed]
            moves = f" ({_percentages(medians / here - 1)})" if here else ""
            found.append(
                f"{label} is {figure(here)} under {curve_name(self.priors)}, and its median runs "
                f"from {figure(medians.min())} to {figure(medians.max())}{moves}."
            )
        return found + self._bias_findings()

    def _bias_findings(self) -> list[str]:
        if self.fits[self.assumed].timed_out:
            return ["There is no map of bias, since the fit that it needs reached its time limit."]
        if not self.stock.indices:
            return ["With no index, status comes from the priors, and there is no map of bias."]
        fits = self.misfits
        if fits is None:
            return ["The series is too short for a map of bias."]
        sound = fits.converged
        count = sound.size
        curve = curve_name(self.priors)
        if not sound.any():
            return [f"Under this fishing history, {curve} fits none of {count} noise-free stocks."]

        def misses(chosen: np.ndarray) -> str:
            return listed(f"{AUDITED[n]} by {_percentages(fits.bias(n)[chosen])}" for n in MAPPED)

        found = [
            f"Fitted to {count} noise-free stocks with this fishing history, {curve} misses the "
            f"true {misses(sound)}."
            + ("" if sound.all() else f" That leaves out {(~sound).sum()} whose fit failed.")
        ]
        low, high = self.span("depletion")
        last = fits.biomass[..., -1] / fits.true.b0
        alike = sound & (low <= last) & (last <= high)
        if alike.any():
            found.append(
                f"Among those that end as depleted as this stock ({alike.sum()}), "
                f"it misses {misses(alike)}."
            )
        return found

    @property
    def warnings(self) -> list[str]:
        """The verdict of each fit that failed. Such a fit still counts in every range."""
        return [
            f"At B_MSY/K = {share:.3g}: {fit.diagnostics.verdict}"
            for share, fit in self.fits.items()
            if not fit.diagnostics.ok
        ]

    @property
    def cautions(self) -> list[str]:
        """Those of the fit under the assumed curve."""
        return self.fits[self.assumed].cautions

    def to_dict(self) -> dict[str, Any]:
        """The audit as plain numbers: what `sspm audit --json` prints."""
        spans = {name: map(formats.finite, self.span(name)) for name in AUDITED}
        return {
            "format": 1,
            "stock": self.stock.name,
            "assumed": self.assumed,
            "shapes": self._shapes,
            "range": {name: {"lower": low, "upper": high} for name, (low, high) in spans.items()},
            "advice_changes": self.advice_changes,
            "bias": _bias_rows(self.misfits) if self.misfits else [],
            "findings": [self.headline, *self.findings],
            "cautions": [*self.cautions, *self.warnings],
            "notes": [*self.fits[self.assumed].to_dict()["notes"], *self.warnings],
        }

    def __repr__(self) -> str:
        return " ".join([f"Audit of {self.stock.name!r}.", self.headline, *self.warnings])


@float64()
def audit(
    stock: Stock,
    priors: Priors | None = None,
    *,
    grid: Iterable[float] = GRID,
    seed: int = 0,
    sampler: Sampler | None = None,
    progress: bool = False,
) -> Audit:
    """Refit a stock at each B_MSY/K of `grid`, and at that of the curve that `priors` assume.

    Args:
        stock: The stock to fit.
        priors: Those of the yearly model, with a fixed shape. By default, Schaefer's curve.
        grid: Values of B_MSY/K, from 0.05 to 0.9.
        seed: As for `fit`, and so are `sampler` and `progress`.

    Returns:
        The fits, with how far the advice and each estimate move between them.
    """
    priors = Priors() if priors is None else priors
    if not isinstance(priors, Priors):
        raise InputError(f"priors is {priors!r}. Give a Priors, such as Priors(r=(0.2, 0.8)).")
    check_yearly(priors, "An audit")
    if priors.curve:
        raise InputError("An audit varies Pella-Tomlinson's shape. Leave out the curve.")
    if not isinstance(priors.gamma, float):
        raise InputError("An audit tests one assumed curve. Fix the shape, as schaefer or fox.")
    if isinstance(priors.r, float) and not priors.r:
        raise InputError("With r fixed at 0 there is no curve to audit. Let r be positive.")
    shares = [*grid] if isinstance(grid, Iterable) else []
    if not shares or not all(isinstance(s, Real) and 0.05 <= float(s) <= 0.9 for s in shares):
        raise InputError(f"The grid is {grid!r}. Give values of B_MSY/K from 0.05 to 0.9.")
    unit_curve = np.array([1, 1, priors.gamma])  # With r and K at 1, B_MSY is B_MSY/K.
    assumed = round(float(reference_points(*unit_curve)["b_msy"]), 9)
    others = sorted({float(share) for share in shares if abs(share - assumed) > _SAME_SHAPE})
    if not others:
        raise InputError(f"The grid holds only the assumed B_MSY/K, {assumed:.3g}. Add another.")

    curves = PellaTomlinson.from_reference_points(1.0, np.array(others), 1.0)
    gammas = dict(zip([assumed, *others], [priors.gamma, *map(float, curves.gamma)], strict=True))
    # Exactly 2 has its own compiled sampler. Its neighbour shares that of the other shapes.
    each = [
        priors.replace(
            gamma=math.nextafter(2, 3) if gamma == 2 else gamma,
            r=_scaled(priors.r, gamma / priors.gamma),
        )
        for gamma in gammas.values()
    ]
    fits = fit_many([stock] * len(each), each, seed=seed, sampler=sampler, progress=progress)
    return Audit(dict(sorted(zip(gammas, fits, strict=True))), assumed, priors)


def _catch_at_fmsy(fit: Fit) -> float:
    """The median catch from fishing at F_MSY in the year after the data."""
    path = trajectory(fit)
    return float(np.median(path.f_msy_by_year[:, -1] * path.biomass[:, -1]))


def _scaled(prior: Prior, factor: float) -> Prior:
    """The prior of a parameter multiplied by `factor`."""
    if isinstance(prior, float):
        return prior * factor
    if type(prior) is dist.LogNormal:
        return dist.LogNormal(float(prior.loc) + math.log(factor), prior.scale)
    return dist.TransformedDistribution(prior, dist.transforms.AffineTransform(0.0, factor))


def _bias_rows(fits: bias.Misfit) -> list[dict[str, Any]]:
    columns = {"true_b_msy_over_k": fits.true.depletion, "true_f_msy": fits.true.f_msy}
    columns["true_last_depletion"] = fits.biomass[..., -1] / fits.true.b0
    columns |= {f"{name}_bias": fits.bias(name) for name in MAPPED}
    return [
        {name: formats.finite(values[at]) for name, values in columns.items()} | {"fit": status}
        for at, status in np.ndenumerate(fits.status)
    ]


def _percentages(changes: np.ndarray | pd.Series) -> str:
    return f"{changes.min():+z.0%} to {changes.max():+z.0%}"
