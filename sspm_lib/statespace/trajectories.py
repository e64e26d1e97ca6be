"""Biomass and catch through time, past or projected, beside their reference points."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from sspm_lib.errors import check_choice
from sspm_lib.statespace.result import Fit

if TYPE_CHECKING:
    import pandas as pd

QUANTITIES = ("biomass", "depletion", "b_over_bmsy", "catch", "harvest_rate", "f_over_fmsy")


@dataclass(frozen=True, eq=False, repr=False)
class Trajectory:
    """Paths over T years of fishing, one for each posterior draw.

    Attributes:
        years: The years of fishing, shape (T,).
        biomass: At the start of each year and after the last, shape (draws, T + 1).
        catch: What is taken in each year, shape (draws, T).
        K: Each draw's carrying capacity, shape (draws, 1). Likewise `b_msy` and `f_msy`.
        unit: The unit of catch and biomass.
        p_lim: The B / K below which F / F_MSY uses an F_MSY that falls with biomass, if any.
        mortality: In continuous time, each year's mean F, which F / F_MSY then uses.
    """

    years: np.ndarray
    biomass: np.ndarray
    catch: np.ndarray
    K: np.ndarray
    b_msy: np.ndarray
    f_msy: np.ndarray
    unit: str = ""
    p_lim: np.ndarray | None = None
    mortality: np.ndarray | None = None

    @property
    def biomass_years(self) -> np.ndarray:
        """The years of fishing and the year after them."""
        return np.append(self.years, self.years[-1] + 1)

    @property
    def depletion(self) -> np.ndarray:
        """B / K."""
        return self.biomass / self.K

    @property
    def b_over_bmsy(self) -> np.ndarray:
        """B / B_MSY."""
        return self.biomass / self.b_msy

    @property
    def harvest_rate(self) -> np.ndarray:
        """F = C / B, with the biomass at the start of the year."""
        return self.catch / self.biomass[:, :-1]

    @property
    def f_msy_by_year(self) -> np.ndarray:
        """F_MSY at each biomass, shape (draws, T + 1). Below a `p_lim` it falls with biomass."""
        if self.p_lim is None:
            return np.broadcast_to(self.f_msy, self.biomass.shape)
        return self.f_msy * np.minimum(self.depletion / self.p_lim, 1.0)

    @property
    def f_over_fmsy(self) -> np.ndarray:
        """F / F_MSY."""
        if self.mortality is not None:
            return self.mortality / self.f_msy
        with np.errstate(divide="ignore", invalid="ignore"):  # r may be fixed at zero.
            return np.where(self.catch > 0, self.harvest_rate / self.f_msy_by_year[:, :-1], 0.0)

    def series(self, quantity: str) -> tuple[np.ndarray, np.ndarray]:
        """The years of a named quantity, and its draws."""
        check_choice("quantity", quantity, QUANTITIES)
        draws = getattr(self, quantity)
        return self.biomass_years[: draws.shape[1]], draws

    def to_frame(self) -> "pd.DataFrame":
        """Each quantity's median by year, and its 90% interval as `_lower` and `_upper`."""
        import pandas as pd

        columns = {}
        for quantity in QUANTITIES:
            years, draws = self.series(quantity)
            with np.errstate(invalid="ignore"):
                points = np.quantile(draws, [0.5, 0.05, 0.95], axis=0)
            for suffix, values in zip(("", "_lower", "_upper"), points, strict=True):
                columns[quantity + suffix] = pd.Series(values, years)
        return pd.DataFrame(columns).rename_axis("year")

    def __repr__(self) -> str:
        return f"Trajectory of {len(self.biomass)} draws, {self.years[0]}–{self.years[-1]}"


def trajectory(fit: Fit) -> Trajectory:
    """The stock's history under each posterior draw."""
    stock, biomass = fit.stock, fit.flat("biomass")
    catch = fit.flat("catch") if "catch" in fit.draws else stock.catch
    catch = np.broadcast_to(catch, biomass[:, 1:].shape)
    p_lim = fit.flat("p_lim")[:, None] if fit.priors.options.falling_f_msy else None
    K, b_msy, f_msy = (fit.flat(name)[:, None] for name in ("K", "b_msy", "f_msy"))
    mortality = fit.flat("mortality") if "mortality" in fit.draws else None
    return Trajectory(stock.years, biomass, catch, K, b_msy, f_msy, stock.unit, p_lim, mortality)


def deviations(fit: Fit) -> np.ndarray:
    """log B less what the year before led the model to expect, with shape (draws, T)."""
    return fit._deviations()
