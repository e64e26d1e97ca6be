"""A stock that was fitted in continuous time: its draws by year, and what is read from them."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from sspm_lib.continuous import diffusion
from sspm_lib.continuous.diffusion import BIOMASS, FISHING, Diffusion
from sspm_lib.data import Stock
from sspm_lib.inference.convergence import Diagnostics
from sspm_lib.model import timeline
from sspm_lib.model.observation import index_centres
from sspm_lib.model.priors import Priors, is_fixed, restore_fixed
from sspm_lib.model.transition import Growth, reference_points
from sspm_lib.statespace.result import Fit
from sspm_lib.statespace.unused import unused_settings

if TYPE_CHECKING:
    import pandas as pd

Draws = dict[str, np.ndarray]
NUDGE = 1e-7  # The share of a deviation over which a function is taken as linear.
FINAL = ("b_over_bmsy", "f_over_fmsy")  # The ratios that are also given at the last step.
POINTS = ("msy", "b_msy", "f_msy")
# Steps to each piece of a season. With quarterly catch, 3 give advice within about 2% of that of
# SPiCT's 4, and fewer are out by about 5%.
_FEWEST_STEPS_A_PIECE = 3
_SPICT_STEPS_A_PIECE = 4
_QUARTERS = 4  # The most pieces that a season has unless more are asked for.
_LARGEST_LOG_RATIO = 100  # Of a draw to its estimate, which keeps the draw finite.


class Optimised(NamedTuple):
    """How Laplace's approximation was maximised. `cause` is empty unless that failed."""

    objective: float | None  # −log posterior at the optimum, less the priors' constants.
    starts: int  # How many starting points were tried.
    cause: str


@dataclass(frozen=True, eq=False, repr=False)
class ContinuousFit(Fit):
    """A `Fit` in continuous time.

    Its draws add sigma_f, sigma_c and first_f; each catch year's fitted `catch`, mean F as
    `mortality`, and process noise as a factor, `luck`; each index's `fitted` value by year; the
    `season` of F at each step, with a mean of 1; and `final_b_over_bmsy` and `final_f_over_fmsy`.
    Projections start from `next_mortality`, or a year on from `later_biomass` and its mortality.

    Under Laplace's approximation the draws are normal in each quantity's logarithm, and come in
    mirrored pairs. So a median is the estimate, and an interval is that of the delta method.
    """

    optimised: Optimised | None = None

    def _scalars(self) -> Draws:
        more = [name for name in self.draws if name.startswith("final_") or "determ" in name]
        return super()._scalars() | {name: self.draws[name] for name in more}

    @cached_property
    def diagnostics(self) -> Diagnostics:
        """The verdict on the sampler or the optimiser, not on whether the model suits the stock."""
        found = self.optimised
        if not found:
            return super().diagnostics
        verdict = (
            f"The optimiser FAILED: {found.cause}. A prior on r, K or phi, a fixed shape or "
            "sampling often helps. Do not rely on these estimates."
            if found.cause
            else "The optimiser converged: Laplace's approximation is at a maximum, with finite "
            "variances."
        )
        return Diagnostics(not found.cause, math.nan, math.nan, 0, verdict)

    def summary(self) -> "pd.DataFrame":
        """As `Fit.summary`. Laplace's approximation has no chains, so no R-hat or ESS."""
        with np.errstate(all="ignore"):
            table = super().summary()
        if self.optimised:
            return table.assign(r_hat=np.nan, ess_bulk=np.nan, ess_tail=np.nan)
        return table

    def survivors(self) -> np.ndarray:
        """The biomass at the end of each catch year, less that year's noise."""
        return self.draws["biomass"][..., 1:] / self.draws["luck"]

    def _deviations(self) -> np.ndarray:
        return np.log(self.flat("luck"))

    @cached_property
    def floor_share(self) -> float:
        """No rate of fishing empties the sea, so there is no floor."""
        return 0.0

    @property
    def notes(self) -> list[str]:
        """What a user should know beside the verdict."""
        options = self.priors.options
        notes = [] if self.optimised else self._sampler_notes()
        notes += unused_settings(self)
        if self.optimised and self.optimised.cause:
            return ["Without an optimum, the intervals and chances have no meaning.", *notes]
        if self.optimised and self.optimised.starts > 1:
            notes.append(f"The optimiser converged only from start {self.optimised.starts}.")
        if options.stochastic_msy and "msy_deterministic" not in self.draws:
            reason = (
                "as in SPiCT, the stochastic ones are not used with a shape fixed at 1 or less"
                if _has_low_shape(self.priors)
                else "the process noise is so large beside F_MSY that the formulas for the "
                "stochastic ones give no positive value"
            )
            notes.append(f"The reference points are the deterministic ones: {reason}.")
        vague = [name for name in FINAL if magnitudes(self.draws[f"final_{name}"]) > 1]
        if vague:
            notes.append(
                f"The 95% limits of the final {' and '.join(vague)} lie more than one order of "
                "magnitude apart, which ICES does not accept. The data say little of the status."
            )
        return notes + self._grid_notes()

    def _grid_notes(self) -> list[str]:
        """What laying the data on the grid of steps did to them."""
        options = self.priors.options
        notes = []
        if not all(one.value for one in timeline.catches(self.stock, options.steps)):
            notes.append("Where the catch is zero, F is zero. SPiCT would take it as missing.")
        if any("several values a year" in caution for caution in self.stock.cautions):
            notes.append("In continuous time, an index's values count at their own times.")
        starts = {round(one.start % 1, 2) for one in self.stock.records if one.kind == "catch"}
        most = timeline.most_seasons(self.stock, options.steps)
        if len(starts) > most:
            notes.append(
                f"The catch was summed to at most {most} a year, so that its intervals suit each "
                f"fleet and the {options.steps} steps a year. Monthly catch needs 12, 24 or 48."
            )
        pieces = max(options.seasons, min(most, _QUARTERS))
        if most > 1 and options.steps < _FEWEST_STEPS_A_PIECE * pieces:
            finer = most * math.ceil(_SPICT_STEPS_A_PIECE * max(pieces, _QUARTERS) / most)
            notes.append(
                f"A grid of {options.steps} steps a year is too coarse for this seasonal catch, "
                f"and may bias the advice. Fit again with --steps {finer}."
            )
        return notes

    def _check_warnings(self) -> list[str]:
        """Residuals about a point that is no optimum would blame the data for the optimiser."""
        return [] if self.optimised and self.optimised.cause else super()._check_warnings()

    def to_dict(self) -> dict[str, Any]:
        """As `Fit.to_dict`, with the status at the last step of the last catch year as `final`."""
        found, options = super().to_dict(), self.priors.options
        estimates = found["estimates"]
        found["final"] = {name: estimates.pop(f"final_{name}") for name in FINAL}
        return found | {
            "steps": options.steps,
            "method": "laplace" if self.optimised else "sampled",
        }


def magnitudes(draws: np.ndarray) -> float:
    """How many powers of ten the 95% limits lie apart, as ICES counts them."""
    with np.errstate(all="ignore"):
        low, high = np.floor(np.log10(np.quantile(draws, [0.025, 0.975])))
        return float(high - low) if draws.any() else 0.0


def in_units(
    stock: Stock, priors: Priors, model: Diffusion, scaled: np.ndarray, path: np.ndarray
) -> Draws:
    """The draws in the stock's units and by year, as `ContinuousFit` describes them.

    Args:
        stock, priors: What was fitted.
        model: Both of those, laid out on the grid of N times.
        scaled: The parameters on their sampled scale, shape (..., parameters).
        path: log(B / K) and log F at each time, shape (..., N, 2).
    """
    steps, years = priors.options.steps, len(stock.years)
    logs = model.named(scaled)
    draws = {name: np.exp(logs[name]) for name in ("r", "K", "sigma_p", "gamma", "sigma_f")}
    draws["K"] *= stock.catch.max()
    K = draws["K"][..., None]
    draws["phi"] = np.exp(path[..., 0, BIOMASS])
    observation_sds = np.exp(logs["noise"])  # Of each index, and then of the catch.
    draws["sigma_o"] = observation_sds[..., :-1]
    draws["sigma_c"] = observation_sds[..., -1]
    draws["q"] = np.exp(logs["level"] + index_centres(stock)) / K
    draws["first_f"] = np.exp(path[..., 0, FISHING])
    restore_fixed(priors, stock, draws)
    stochastic = priors.options.stochastic_msy and not _has_low_shape(priors)
    draws |= _reference_points(draws, stochastic)

    def by_year(values: np.ndarray) -> np.ndarray:
        """Sums over the steps of each catch year, and of the year after them."""
        return values[..., :-1].reshape(*values.shape[:-1], years + 1, steps).sum(axis=-1)

    # The path runs a year past the `end` of the catch. Anything after that is padding.
    end = years * steps
    log_depletion, log_f = np.moveaxis(path[..., : end + steps + 1, :], -1, 0)
    fished = np.append(model.inputs.fished[1 : end + steps + 1], 0.0)
    biomass = K * np.exp(log_depletion)
    removed = fished * np.exp(log_f)  # The share of the biomass that each step takes.
    catch = by_year(removed * biomass)
    mortality = by_year(removed)
    draws["biomass"] = biomass[..., : end + 1 : steps]
    draws["later_biomass"] = biomass[..., -1]
    draws["catch"] = catch[..., :-1]
    draws["mortality"] = mortality[..., :-1]
    drift = diffusion.drift(log_depletion, Growth.of(draws), draws["sigma_p"][..., None])
    process_error = np.diff(log_depletion[..., ::steps]) - by_year(drift) / steps + mortality
    draws["luck"] = np.exp(process_error)[..., :-1]
    draws["fitted"] = draws["q"][..., None] * _seen(stock, priors, biomass, mortality)

    # The season is that of the last year with a catch, whose closed steps stay closed.
    last_fished = steps * np.flatnonzero(stock.catch)[-1]
    spline = logs["season"] @ timeline.spline(len(model.splines) + 1, steps)
    pattern = np.exp(spline) * (fished[last_fished : last_fished + steps] > 0)
    mean = pattern.mean(axis=-1, keepdims=True)
    draws["season"] = pattern / mean

    # F without its season: the mean over a year that began with it. It is taken at the last step
    # of the catch, at the step after that, and a year later.
    stays_open = fished[end:].any()
    is_open = [stock.catch[-1] > 0, stays_open, stays_open]
    level = np.exp(log_f[..., [end - 1, end, -1]] - spline[..., [-1, 0, 0]]) * mean * is_open
    final_f, draws["next_mortality"], draws["later_mortality"] = np.moveaxis(level, -1, 0)

    draws["depletion"] = draws["biomass"][..., -2] / draws["K"]
    draws["b_over_bmsy"] = draws["biomass"][..., -2] / draws["b_msy"]
    draws["f_over_fmsy"] = draws["mortality"][..., -1] / draws["f_msy"]
    draws["final_b_over_bmsy"] = biomass[..., end - 1] / draws["b_msy"]
    draws["final_f_over_fmsy"] = final_f / draws["f_msy"]
    return {name: values.copy() for name, values in draws.items()}


def _has_low_shape(priors: Priors) -> bool:
    """Whether γ is fixed at 1 or less, where the stochastic reference points do not hold."""
    return is_fixed(priors, "gamma") and priors.gamma <= 1


def _reference_points(draws: Draws, stochastic: bool) -> Draws:
    """The deterministic reference points, or the `stochastic` ones beside them if all are valid."""
    curve = draws["r"], draws["K"], draws["gamma"]
    plain = reference_points(*curve)
    noisy = diffusion.stochastic_points(*curve, draws["sigma_p"])
    if not (stochastic and all((values > 0).all() for values in noisy.values())):
        return plain
    return noisy | {f"{name}_deterministic": plain[name] for name in POINTS}


def _seen(stock: Stock, priors: Priors, biomass: np.ndarray, mortality: np.ndarray) -> np.ndarray:
    """The biomass that each index sees in each year, with shape (..., indices, years + 1).

    In a gap, it is that at the index's usual time. `biomass` is by step, and `mortality` by year.
    """
    options = priors.options
    efforts = timeline.efforts(stock, options)
    found = []
    for index in stock.indices:
        years, steps, _ = np.array([*timeline.sightings(stock, options, index)]).T.astype(int)
        usual_step = int(np.median(steps - years * options.steps))
        seen = biomass[..., usual_step :: options.steps][..., : len(stock.years) + 1].copy()
        for year in {*years}:
            if index not in efforts:
                seen[..., year] = biomass[..., steps[years == year]].mean(axis=-1)
            elif stock.catch[year : year + 1].any():
                seen[..., year] = stock.catch[year] / mortality[..., year]
        found.append(seen)
    return np.stack(found, axis=-2)


def mirrored(nudged: Mapping[str, np.ndarray]) -> Draws:
    """Draws for the delta method, normal in each quantity's logarithm.

    Args:
        nudged: Arrays whose first axis holds the estimate and then n nudged draws. Each of those
            lies `NUDGE` of the way from the estimate to a draw of the normal approximation.

    Returns:
        Arrays with 2 n draws. Each of the first half has its mirror image in the second.
    """
    found = {}
    for name, values in nudged.items():
        estimate, near = values[0], values[1:]
        ratio = np.divide(near, estimate, out=np.ones_like(near), where=estimate > 0)
        away = np.clip(np.log(ratio) / NUDGE, -_LARGEST_LOG_RATIO, _LARGEST_LOG_RATIO)
        found[name] = estimate * np.exp(np.concatenate([away, -away]))
    return found


def linearised(
    function: Callable[[Draws, np.ndarray], Draws], draws: Draws, noise: np.ndarray
) -> Draws:
    """`function(draws, noise)` by the delta method.

    Args:
        function: From draws and noise to positive quantities, draw by draw.
        draws: What `mirrored` gives, with the draws along the first axis.
        noise: Standard normals, with as many draws along the first axis.

    Returns:
        The function's quantities, as `mirrored` draws.
    """
    half = len(noise) // 2
    nudged = {}
    for name, values in draws.items():
        estimate = np.sqrt(values[0]) * np.sqrt(values[half])  # Midway between a mirrored pair.
        first_half = values[:half]
        ratio = np.divide(first_half, estimate, out=np.ones_like(first_half), where=estimate > 0)
        nudged[name] = estimate * np.insert(ratio**NUDGE, 0, 1.0, axis=0)
    # The estimate has no noise, and nor has the first pair, which is the estimate again.
    nudged_noise = np.insert(NUDGE * noise[1:half], [0, 0], 0.0, axis=0)
    return mirrored(function(nudged, nudged_noise))
