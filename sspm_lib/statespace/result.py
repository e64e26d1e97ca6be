"""A fitted stock: posterior draws, and what is read from them."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from sspm_lib.data import Stock
from sspm_lib.data.suspect import data_cautions
from sspm_lib.inference.convergence import Diagnostics, diagnose, mixing
from sspm_lib.inference.settings import Sampler
from sspm_lib.model import observation
from sspm_lib.model.priors import Priors, is_fixed, is_member, names, of_index
from sspm_lib.model.productivity import WALK, past_growth, reference_growth
from sspm_lib.model.transition import FLOOR, Growth, floor
from sspm_lib.statespace.cautions import option_cautions
from sspm_lib.statespace.full_assessment import full_assessment
from sspm_lib.statespace.unused import unused_settings

if TYPE_CHECKING:
    import pandas as pd

ESTIMATES = (
    *("r", "K", "phi", "sigma_p", "msy", "b_msy", "f_msy"),
    *("depletion", "b_over_bmsy", "f_over_fmsy"),
)


def own_axes(name: str) -> tuple[str, ...]:
    """The axes of a quantity's draws, after those of the chain and the draw."""
    paths = {"biomass": ("year",), "catch": ("catch_year",), "wander": ("index", "year")}
    paths |= dict.fromkeys(("mortality", "luck"), ("catch_year",))  # In continuous time.
    paths |= dict.fromkeys(("productivity", WALK), ("catch_year",))
    paths |= {"fitted": ("index", "year"), "season": ("step",)}
    return ("index",) if name in names(per_index=True) else paths.get(name, ())


class Attempt(NamedTuple):
    """One run of the sampler. `seconds` leaves out compiling; `gradients` counts warm-up."""

    sampler: Sampler
    seconds: float
    gradients: int


def finite(value: float) -> float | None:
    """A number that JSON can hold, or None."""
    return float(value) if np.isfinite(value) else None


def interval(draws: np.ndarray) -> dict[str, float | None]:
    """The median and the central 90%, for JSON."""
    with np.errstate(invalid="ignore"):
        points = np.quantile(draws, [0.5, 0.05, 0.95])
    return dict(zip(("median", "lower", "upper"), map(finite, points), strict=True))


def status_events(
    depletion: np.ndarray, b_over_bmsy: np.ndarray, f_over_fmsy: np.ndarray
) -> dict[str, np.ndarray]:
    """Whether each draw is past each reference point, and in each quadrant of the Kobe plot."""
    low, hard = b_over_bmsy < 1, f_over_fmsy > 1
    return {
        "b_below_bmsy": low,
        "b_below_quarter_k": depletion < 0.25,
        "f_above_fmsy": hard,
        "green": ~low & ~hard,
        "yellow": low & ~hard,
        "orange": ~low & hard,
        "red": low & hard,
    }


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """The posterior of one stock.

    Attributes:
        draws: Arrays with shape (chains, draws): r, K, phi, sigma_p, gamma, msy, b_msy, f_msy,
            and the last catch year's depletion, b_over_bmsy and f_over_fmsy. `q` and `sigma_o`
            have a further axis over the indices, and `biomass` one over `stock.biomass_years`.
            Options add their parameters; the true `catch`, over `stock.years`; and the `wander`
            of log q, over the indices and the years of biomass. Where productivity changes there
            are `effect[NAME]`, and the factor on production, `productivity`, over `stock.years`.
        sample_stats: What the sampler did for each draw, with shape (chains, draws).
        attempts: Each run of the sampler. The draws come from the last, unless it was cut short.
    """

    stock: Stock
    priors: Priors
    draws: Mapping[str, np.ndarray]
    sample_stats: Mapping[str, np.ndarray]
    attempts: tuple[Attempt, ...]
    seed: int
    catchability: str = "sampled"

    def flat(self, name: str) -> np.ndarray:
        """The draws of one quantity, with the chains joined end to end."""
        chains, draws, *rest = self.draws[name].shape
        return self.draws[name].reshape(chains * draws, *rest)

    def _scalars(self) -> dict[str, np.ndarray]:
        scalars = {name: self.draws[name] for name in ESTIMATES}
        for name in names(per_index=False):
            if name in self.draws and not (name == "gamma" and is_fixed(self.priors, name)):
                scalars[name] = self.draws[name]
        scalars |= {key: values for key, values in self.draws.items() if is_member(key)}
        for place, index in enumerate(self.stock.indices):
            scalars |= {f"{n}[{index}]": self.draws[n][..., place] for n in self._per_index()}
        return scalars

    def _per_index(self) -> list[str]:
        return [
            *dict.fromkeys(name for name in ("q", *names(per_index=True)) if name in self.draws)
        ]

    @property
    def timed_out(self) -> bool:
        """Whether the sampler was stopped at its time limit, perhaps with fewer draws."""
        limit = self.attempts[0].sampler.time_limit if self.attempts else None
        return limit is not None and sum(attempt.seconds for attempt in self.attempts) >= limit

    @cached_property
    def diagnostics(self) -> Diagnostics:
        """The verdict on the sampler. It says nothing of whether the model suits the stock."""
        years = self.stock.biomass_years
        biomass = {f"biomass[{y}]": self.draws["biomass"][..., t] for t, y in enumerate(years)}
        # F / F_MSY is infinite, and rightly so, when r is fixed at zero.
        scalars = {n: v for n, v in self._scalars().items() if not np.isinf(v).all()}
        found = diagnose(scalars | biomass, int(self.sample_stats["divergences"].sum()))
        if not self.timed_out:
            return found
        verdict = (
            f"The sampler FAILED: it was stopped at its time limit of "
            f"{self.attempts[0].sampler.time_limit:g} s, with R-hat {found.r_hat:.3f} and "
            f"{found.ess:.0f} effective draws. Raise the limit. Do not rely on these estimates."
        )
        return replace(found, ok=False, verdict=verdict)

    def summary(self) -> "pd.DataFrame":
        """Each estimate's median and central 90% interval, with its R-hat and ESS."""
        import pandas as pd

        scalars = self._scalars()
        draws = np.stack([*scalars.values()], axis=-1)
        columns = [*np.quantile(draws, [0.5, 0.05, 0.95], axis=(0, 1)), *mixing(draws)]
        names = ["median", "lower", "upper", "r_hat", "ess_bulk", "ess_tail"]
        return pd.DataFrame(dict(zip(names, columns, strict=True)), index=[*scalars])

    @property
    def status(self) -> dict[str, float]:
        """Probabilities for the last catch year. The four colours are the Kobe plot's quadrants."""
        events = status_events(*(self.draws[name] for name in ESTIMATES[-3:]))
        return {name: float(event.mean()) for name, event in events.items()}

    def survivors(self) -> np.ndarray:
        """B + P(B) − C for each draw and catch year, before the floor and the noise."""
        K, catch = self.draws["K"][..., None], self.draws.get("catch", self.stock.catch)
        growth = past_growth(self.stock, self.priors.options, self.draws)
        return K * growth.left(self.draws["biomass"][..., :-1] / K, catch / K)

    def grown(self, biomass: np.ndarray) -> np.ndarray:
        """B + P(B) in a year after the data, from one biomass for each draw of `flat`."""
        return biomass * self._future_growth.factor(biomass / self.flat("K"))

    @cached_property
    def _future_growth(self) -> Growth:
        draws = {name: self.flat(name) for name in self.draws}
        return reference_growth(self.stock, self.priors.options, draws)

    @cached_property
    def floor_share(self) -> float:
        """The share of draws in which some year's catch leaves less than 0.001 K."""
        return float((self.survivors().min(axis=-1) < FLOOR * self.draws["K"]).mean())

    def _deviations(self) -> np.ndarray:
        """The process error in log B of each catch year, with shape (draws, years)."""
        K, biomass = self.flat("K")[:, None], self.flat("biomass")
        forecast = K * floor(self.survivors().reshape(len(K), -1) / K)
        return np.log(biomass[:, 1:] / forecast) if self.flat("sigma_p").any() else 0 * forecast

    @property
    def _retry_note(self) -> str:
        return (
            f"The sampler ran {len(self.attempts)} times: after each failed verdict "
            "it went on with longer chains and shorter steps."
        )

    def _sampler_notes(self) -> list[str]:
        notes = [self._retry_note] if len(self.attempts) > 1 else []
        asked, made = self.attempts[0].sampler.draws if self.attempts else 0, self.draws["r"]
        if made.shape[1] < asked and not self.timed_out:
            notes.append(
                f"The sampler gave up after {made.shape[1]} draws a chain, because its chains were "
                "slow and far apart. If they are in separate modes, a narrower prior on r or "
                "sigma_p may rule one out."
            )
        return notes

    @property
    def notes(self) -> list[str]:
        """What a user should know about the model and the sampler. See `cautions` for more."""
        notes = self._sampler_notes()
        if self.floor_share:
            notes.append(
                f"In {self.floor_share:.2%} of draws a year's catch exceeds the stock, which is "
                "then held at a floor of 0.001 K. There the model takes catch that was not there."
            )
        return notes + option_cautions(self.stock, self.priors, self.draws) + unused_settings(self)

    @cached_property
    def cautions(self) -> list[str]:
        """Everything that could change the advice, in the order in which to deal with it.

        Problems with the data come first, then the warnings of the checks, and then the limits
        of the model. A failed verdict is in `diagnostics`.
        """
        model = [note for note in self.notes if note != self._retry_note]
        return [*data_cautions(self.stock), *self._check_warnings(), *model]

    def _check_warnings(self) -> list[str]:
        from sspm_lib.checks.residuals import check  # The checks are built on this class.

        with np.errstate(all="ignore"):  # The draws of a failed fit may not be numbers.
            return check(self, seed=self.seed).warnings

    def log_likelihood(self) -> np.ndarray:
        """Each log index's density given the path: (chains, draws, indices, years), NaN in gaps."""
        return observation.pointwise(self.stock, self.priors.options, self.draws)

    @cached_property
    def idata(self) -> Any:
        """The fit as ArviZ data: an `InferenceData` before ArviZ 1.0, a `DataTree` from then on."""
        from sspm_lib.statespace.arviz_data import to_arviz
        from sspm_lib.statespace.predictive import predictive_groups

        pointwise, predictive = self.log_likelihood(), predictive_groups(self)
        return to_arviz(self.stock, self.draws, self.sample_stats, pointwise, predictive)

    def to_dict(self) -> dict[str, Any]:
        """The estimates, status and verdict as plain numbers: what `sspm fit --json` prints."""
        scalars, verdict = self._scalars(), self.diagnostics
        return {
            "format": 1,
            "stock": self.stock.name,
            "estimates": {name: interval(v) for name, v in scalars.items() if not of_index(name)},
            "indices": {
                index: {name: interval(scalars[f"{name}[{index}]"]) for name in self._per_index()}
                for index in self.stock.indices
            },
            "status": self.status,
            **full_assessment(self),
            "diagnostics": vars(verdict) | {n: finite(verdict[n]) for n in ("r_hat", "ess")},
            "cautions": [*self.cautions],
            "notes": [*dict.fromkeys([*self.cautions, *self.stock.notes, *self.notes])],
        }

    def __repr__(self) -> str:
        return " ".join([f"Fit of {self.stock.name!r}.", self.diagnostics.verdict, *self.cautions])
