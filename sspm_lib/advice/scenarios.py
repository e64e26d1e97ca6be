"""Next year's catch under the standard scenarios and the ICES rule, and the risk of each."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from statistics import NormalDist
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from sspm_lib.advice.projection import check_amount, project
from sspm_lib.advice.within_year import fish
from sspm_lib.data.suspect import largest_credible_catch
from sspm_lib.errors import InputError, check_count
from sspm_lib.model import timeline
from sspm_lib.statespace import Fit, trajectory
from sspm_lib.statespace.continuous_fit import Draws, linearised
from sspm_lib.statespace.interim import with_interim_catch
from sspm_lib.statespace.result import finite, interval

if TYPE_CHECKING:
    import pandas as pd

TRIGGER, LIMIT, FRACTILE = 0.5, 0.3, 0.35  # ICES's: two shares of B_MSY, and one of the catch.
SCENARIOS = {
    "ices": "ICES rule",
    "hockey_stick": "F_MSY, less below 0.5 B_MSY",
    "f_msy": "F_MSY",
    "current_f": "Current F",
    "reduce_f_25": "Current F less 25%",
    "increase_f_25": "Current F plus 25%",
    "current_catch": "Current catch",
    "no_fishing": "No fishing",
}
_OF_CURRENT = {"current_f": 1.0, "reduce_f_25": 0.75, "increase_f_25": 1.25}


class _Outlook(NamedTuple):
    """What either model says of the year of advice, draw by draw."""

    fit: Fit  # Whose draws these are. It may have seen an interim catch as one more observation.
    year: int
    interim: np.ndarray | None  # The catch of the year before, if that is not yet known.
    biomass: np.ndarray  # At the start.
    catch: Callable[[str, float], np.ndarray]  # At a multiple of "current_f" or of "f_msy".
    outcome: Callable[[float], tuple[np.ndarray, np.ndarray]]  # Of a catch: last B, and F / F_MSY.


@dataclass(frozen=True, eq=False, repr=False)
class Advice:
    """The catch of one year under each scenario, and what would follow if it were all taken.

    Attributes:
        interim: The median catch of the year before, if that lies after the data.
        start: Draws of B / B_MSY at the start of the year.
        b_over_bmsy, f_over_fmsy: Each scenario's draws, at the end of the year and during it.
    """

    fit: Fit
    year: int
    interim: float | None
    start: np.ndarray
    catch: Mapping[str, float]
    b_over_bmsy: Mapping[str, np.ndarray]
    f_over_fmsy: Mapping[str, np.ndarray]

    def _risks(self, name: str) -> dict[str, float]:
        b, f = self.b_over_bmsy[name], self.f_over_fmsy[name]
        events = {"b_below_bmsy": b < 1, "b_below_trigger": b < TRIGGER, "b_below_limit": b < LIMIT}
        known = math.nan if np.isnan(b).any() else 1.0
        return {n: known * float(e.mean()) for n, e in (events | {"f_above_fmsy": f > 1}).items()}

    def table(self) -> "pd.DataFrame":
        """A row for each scenario: its catch, the two ratios with 90% intervals, and the risks."""
        import pandas as pd

        rows: dict[str, dict[str, Any]] = {}
        for name, catch in self.catch.items():
            row = rows[name] = dict[str, Any](catch=catch)
            for ratio in ("b_over_bmsy", "f_over_fmsy"):
                ends = interval(getattr(self, ratio)[name]).values()
                row |= dict(zip((ratio, f"{ratio}_lower", f"{ratio}_upper"), ends, strict=True))
            row |= {f"p_{event}": chance for event, chance in self._risks(name).items()}
        return pd.DataFrame.from_dict(rows, orient="index", dtype=float).rename_axis("scenario")

    @property
    def cautions(self) -> list[str]:
        """Those of the fit, and then any that the advice adds."""
        found = [*self.fit.cautions]
        if self.fit.priors.underreporting:
            found.append("These catches are true removals, of which only a part is reported.")
        record = largest_credible_catch(self.fit.stock.catch)
        if (times := self.catch["ices"] / record) > 1.05:
            spikes = ", apart from any suspect year" * (record < self.fit.stock.catch.max().item())
            found.append(
                f"The ICES rule's catch is {times:,.1f} times the largest on record{spikes}, so no "
                "data show that the stock can bear it."
            )
        if (risk := self._risks("ices")["b_below_limit"]) > 0.05:
            found.append(
                f"Even under the ICES rule, the chance of ending {self.year} below {LIMIT} B_MSY "
                f"is {risk:.0%}."
            )
        return found

    def to_dict(self) -> dict[str, Any]:
        """What `sspm advise --json` prints."""
        interim = {"year": self.year - 1, "catch": finite(self.interim or 0.0)}
        return {
            "format": 1,
            "stock": self.fit.stock.name,
            "year": self.year,
            "catch": {name: finite(catch) for name, catch in self.catch.items()},
            "risk": {n: {e: finite(p) for e, p in self._risks(n).items()} for n in self.catch},
            "b_over_bmsy": {name: interval(draws) for name, draws in self.b_over_bmsy.items()},
            "f_over_fmsy": {name: interval(draws) for name, draws in self.f_over_fmsy.items()},
            "start": {"b_over_bmsy": interval(self.start)},
            "interim": None if self.interim is None else interim,
            "diagnostics": self.fit.to_dict()["diagnostics"],
            "cautions": self.cautions,
        }

    def __repr__(self) -> str:
        catches = ", ".join(f"{name} {catch:.4g}" for name, catch in self.catch.items())
        return f"Catch of {self.fit.stock.name!r} in {self.year}: {catches}."


def advise(fit: Fit, *, interim: float | str | None = None, seed: int = 0) -> Advice:
    """The catch for the year after the data, under each of the standard scenarios.

    With b the median B / B_MSY as that year starts, the hockey stick fishes at
    F_MSY × min(1, b / 0.5). The ICES rule takes the 35th percentile of that catch, and nothing
    if b is below 0.3. Every other catch is a median.

    Args:
        interim: The catch of the year after the data, or "current_f" to fish as before.
            The advice is then for the year after that. In continuous time a catch counts as
            one more observation, beside any index value of its year.
    """
    if not isinstance(fit, Fit):
        raise InputError("Give a fit, from sspm_lib.fit(stock) or sspm_lib.open_fit(folder).")
    check_count("seed", seed, 0)
    if isinstance(interim, bool) or (isinstance(interim, str) and interim != "current_f"):
        raise InputError(f'interim is {interim!r}. Give a catch, or "current_f".')
    if not isinstance(interim, str | None):
        check_amount("The interim catch", interim)
    if not (np.isfinite(fit.draws["biomass"]).all() and np.isfinite(fit.draws["msy"]).all()):
        raise InputError(f"No advice can be given, as the draws are not numbers. {fit.diagnostics}")

    outlook, catch = _catches(fit, interim, seed)
    b_msy = outlook.fit.flat("b_msy")
    outcomes = {name: outlook.outcome(catch[name]) for name in SCENARIOS}
    # If sampling again with the interim catch failed, the advice carries that verdict.
    failed_anew = outlook.fit is not fit and not outlook.fit.diagnostics.ok
    return Advice(
        outlook.fit if failed_anew else fit,
        int(outlook.year),
        None if outlook.interim is None else float(np.median(outlook.interim)),
        outlook.biomass / b_msy,
        {name: catch[name] for name in SCENARIOS},
        {name: biomass / b_msy for name, (biomass, _) in outcomes.items()},
        {name: fishing for name, (_, fishing) in outcomes.items()},
    )


def scenario_catch(fit: Fit, scenario: str) -> float:
    """The catch of one of the `SCENARIOS`, without its risks, which is quicker than `advise`."""
    return _catches(fit, None, 0)[1][scenario]


def ices_catch(fit: Fit) -> float:
    """The ICES rule's catch alone."""
    return scenario_catch(fit, "ices")


def _catches(fit: Fit, interim: float | str | None, seed: int) -> tuple[_Outlook, dict[str, float]]:
    outlook = (_continuous if fit.priors.options.steps else _yearly)(fit, interim, seed)
    b = float(np.median(outlook.biomass / outlook.fit.flat("b_msy")))
    draws = {name: outlook.catch("current_f", factor) for name, factor in _OF_CURRENT.items()}
    draws["f_msy"] = outlook.catch("f_msy", 1.0)
    draws["hockey_stick"] = stick = outlook.catch("f_msy", min(1.0, b / TRIGGER))
    draws |= {"current_catch": trajectory(fit).catch[:, -1], "no_fishing": np.zeros(1)}
    catch = {name: float(np.median(values)) for name, values in draws.items()}
    if b < LIMIT:
        catch["ices"] = 0.0
    elif fit.priors.laplace:  # Its logarithm is normal, and a sd has less noise than a quantile.
        lower = NormalDist().inv_cdf(FRACTILE) * np.log(stick).std()
        catch["ices"] = catch["hockey_stick"] * math.exp(lower)
    else:
        catch["ices"] = float(np.quantile(stick, FRACTILE))
    return outlook, catch


def _yearly(fit: Fit, interim: float | str | None, seed: int) -> _Outlook:
    """Each draw is fished at its own last harvest rate, or at its own F_MSY."""
    past = trajectory(fit)
    rates = {"current_f": past.harvest_rate[:, -1]}
    first = rates["current_f"] * past.biomass[:, -1] if interim == "current_f" else interim

    def future(catch: float) -> Any:
        catches = [catch] if first is None else [first, catch]
        return project(fit, rule=lambda _: catches.pop(0), years=len(catches), seed=seed)

    idle = future(0.0)
    if interim is not None:
        rates["current_f"] = idle.harvest_rate[:, 0]
    rates["f_msy"] = idle.f_msy_by_year[:, -2]
    return _Outlook(
        fit,
        idle.years[-1],
        None if interim is None else idle.catch[:, 0],
        idle.biomass[:, -2],
        lambda base, factor: factor * rates[base] * idle.biomass[:, -2],
        lambda catch: ((path := future(catch)).biomass[:, -1], path.f_over_fmsy[:, -1]),
    )


def _continuous(fit: Fit, interim: float | str | None, seed: int) -> _Outlook:
    """As in SPiCT, a scenario multiplies F once, by the same factor in every draw."""
    stock, options = fit.stock, fit.priors.options
    updated = None if isinstance(interim, str | None) else with_interim_catch(fit, interim)
    fit = updated or fit
    draws = {name: fit.flat(name) for name in fit.draws if name not in ("fitted", "luck")}
    shape = (2, len(draws["K"]), 2, options.steps)
    noises = np.random.default_rng(seed).standard_normal(shape)

    def year(draws: Draws, noise: np.ndarray, catch: float | None = None) -> Draws:
        """A year from the draws' "b" and "f", in which F wanders on unless a catch is set."""
        walk = np.cumsum(noise[:, 1], axis=1) * draws["sigma_f"][:, None] / math.sqrt(options.steps)
        path = draws["f"][:, None] * np.exp(np.pad(walk, [(0, 0), (1, 0)]))
        mortality = path[:, :-1] if catch is None else None
        b, taken, mean = fish(draws, draws["b"], noise[:, 0], catch=catch, mortality=mortality)
        drift = np.exp(walk[:, -1] - walk.mean(axis=1))
        return {"b": b, "f": path[:, -1] if catch is None else mean * drift, "taken": taken}

    def carried(draws: Draws, noise: np.ndarray, catch: float | None = None) -> Draws:
        if not options.laplace:
            return year(draws, noise, catch)
        return linearised(partial(year, catch=catch), draws, noise)

    draws |= {"b": draws["biomass"][:, -1], "f": draws["next_mortality"]}
    # The fit's own state at the end of the interim year has seen any index value of that year.
    later = {"b": draws["later_biomass"], "f": draws["later_mortality"]}
    if updated:
        draws |= later | {"taken": np.full(len(draws["K"]), interim, dtype=float)}
    elif not isinstance(interim, str | None):
        draws |= carried(draws, noises[0], interim)
    elif interim or timeline.has_late_index(stock, options):
        draws |= carried(draws, noises[0]) | later

    def catch(base: str, factor: float) -> np.ndarray:
        f, now = draws["f"], np.median(draws["f"])
        if base == "f_msy":  # A closed fishery has no F to multiply.
            f = f / now * np.median(draws["f_msy"]) if now > 0 else draws["f_msy"]
        return carried(draws | {"f": factor * f}, noises[1])["taken"]

    def outcome(catch: float) -> tuple[np.ndarray, np.ndarray]:
        biomass, _, mean = fish(draws, draws["b"], noises[1][:, 0], catch=catch)
        return biomass, mean / draws["f_msy"]

    between = draws.get("taken")
    advised = stock.years[-1] + 1 + (between is not None)
    return _Outlook(fit, advised, between, draws["b"], catch, outcome)
