"""Next year's catch under the standard scenarios and the ICES rule, and the risk of each."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from statistics import NormalDist
from typing import TYPE_CHECKING, Any

import numpy as np

from sspm_lib.advice.outlook import Outlook, outlook_of
from sspm_lib.advice.projection import check_amount
from sspm_lib.data.suspect import largest_credible_catch
from sspm_lib.errors import InputError, check_count
from sspm_lib.statespace import Fit, trajectory
from sspm_lib.statespace.result import finite, interval

if TYPE_CHECKING:
    import pandas as pd

# The ICES rule's three numbers.
TRIGGER = 0.5  # The share of B_MSY below which F is cut in proportion.
LIMIT = 0.3  # The share of B_MSY below which there is no catch.
FRACTILE = 0.35  # The quantile of the catch that is advised.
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
# The advice has a caution above this multiple of the largest catch on record, or above this
# chance of ending below the limit.
_MOST_OF_RECORD = 1.05
_MOST_RISK = 0.05


@dataclass(frozen=True, eq=False, repr=False)
class Advice:
    """The catch of one year under each scenario, and what would follow if it were all taken.

    Attributes:
        fit: The fit that the advice rests on.
        year: The year of advice.
        catch: Each scenario's catch, in the stock's unit.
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
        """A scenario's chance of passing each reference point, or NaN if B is not a number."""
        b, f = self.b_over_bmsy[name], self.f_over_fmsy[name]
        events = {
            "b_below_bmsy": b < 1,
            "b_below_trigger": b < TRIGGER,
            "b_below_limit": b < LIMIT,
            "f_above_fmsy": f > 1,
        }
        if np.isnan(b).any():
            return dict.fromkeys(events, math.nan)
        return {event: float(happens.mean()) for event, happens in events.items()}

    def table(self) -> "pd.DataFrame":
        """A row for each scenario: its catch, the two ratios with 90% intervals, and the risks."""
        import pandas as pd

        rows = {}
        for name, catch in self.catch.items():
            row: dict[str, float | None] = {"catch": catch}
            for ratio in ("b_over_bmsy", "f_over_fmsy"):
                points = interval(getattr(self, ratio)[name])
                row[ratio] = points["median"]
                row[f"{ratio}_lower"] = points["lower"]
                row[f"{ratio}_upper"] = points["upper"]
            row |= {f"p_{event}": chance for event, chance in self._risks(name).items()}
            rows[name] = row
        return pd.DataFrame.from_dict(rows, orient="index", dtype=float).rename_axis("scenario")

    @property
    def cautions(self) -> list[str]:
        """Those of the fit, and then any that the advice adds."""
        found = [*self.fit.cautions]
        if self.fit.priors.underreporting:
            found.append("These catches are true removals, of which only a part is reported.")
        record = largest_credible_catch(self.fit.stock.catch)
        times = self.catch["ices"] / record
        if times > _MOST_OF_RECORD:
            spikes = ", apart from any suspect year" if record < self.fit.stock.catch.max() else ""
            found.append(
                f"The ICES rule's catch is {times:,.1f} times the largest on record{spikes}, so no "
                "data show that the stock can bear it."
            )
        risk = self._risks("ices")["b_below_limit"]
        if risk > _MOST_RISK:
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
        fit: A fit of either model.
        interim: The catch of the year after the data, or "current_f" to fish as before.
            The advice is then for the year after that. In continuous time a catch counts as
            one more observation, beside any index value of its year.
        seed: Of the future's process noise, which all the scenarios share.

    Returns:
        Each scenario's catch, and the status and risks that would follow from it.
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

    outlook = outlook_of(fit, interim, seed)
    catch = _catches(fit, outlook)
    b_msy = outlook.fit.flat("b_msy")
    outcomes = {name: outlook.outcome(catch[name]) for name in SCENARIOS}
    # If sampling again with the interim catch failed, the advice carries that verdict.
    failed_anew = outlook.fit is not fit and not outlook.fit.diagnostics.ok
    return Advice(
        fit=outlook.fit if failed_anew else fit,
        year=int(outlook.year),
        interim=None if outlook.interim is None else float(np.median(outlook.interim)),
        start=outlook.biomass / b_msy,
        catch={name: catch[name] for name in SCENARIOS},
        b_over_bmsy={name: outcome.biomass / b_msy for name, outcome in outcomes.items()},
        f_over_fmsy={name: outcome.f_over_fmsy for name, outcome in outcomes.items()},
    )


def scenario_catch(fit: Fit, scenario: str) -> float:
    """The catch of one of the `SCENARIOS`, without its risks, which is quicker than `advise`."""
    return _catches(fit, outlook_of(fit, interim=None, seed=0))[scenario]


def ices_catch(fit: Fit) -> float:
    """The ICES rule's catch alone."""
    return scenario_catch(fit, "ices")


def _catches(fit: Fit, outlook: Outlook) -> dict[str, float]:
    """The catch of each scenario."""
    b_over_bmsy = float(np.median(outlook.biomass / outlook.fit.flat("b_msy")))
    draws = {name: outlook.catch("current_f", factor) for name, factor in _OF_CURRENT.items()}
    draws["f_msy"] = outlook.catch("f_msy", 1.0)
    draws["hockey_stick"] = outlook.catch("f_msy", min(1.0, b_over_bmsy / TRIGGER))
    draws["current_catch"] = trajectory(fit).catch[:, -1]
    draws["no_fishing"] = np.zeros(1)
    catch = {name: float(np.median(values)) for name, values in draws.items()}
    if b_over_bmsy < LIMIT:
        catch["ices"] = 0.0
    elif fit.priors.laplace:  # Its logarithm is normal, and a sd has less noise than a quantile.
        lower = NormalDist().inv_cdf(FRACTILE) * np.log(draws["hockey_stick"]).std()
        catch["ices"] = catch["hockey_stick"] * math.exp(lower)
    else:
        catch["ices"] = float(np.quantile(draws["hockey_stick"], FRACTILE))
    return catch
