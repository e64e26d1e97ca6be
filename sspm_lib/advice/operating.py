"""The true stocks of a closed loop, and the flawed view of them that a manager gets."""

from dataclasses import KW_ONLY, dataclass
from functools import partial
from numbers import Real
from typing import TYPE_CHECKING, Any

import jax
import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from sspm_lib.advice.projection import check_amount
from sspm_lib.errors import InputError, check_count
from sspm_lib.model.parameters import Numbers
from sspm_lib.model.transition import FLOOR

if TYPE_CHECKING:
    from sspm_lib.production import AgeStructured, Curve


@dataclass(frozen=True, eq=False)
class OperatingModel:
    """What is true in a closed loop. Each stock starts unfished, and is first fished by `history`.

    Its index is B0 × (B / B0)^beta × exp(creep × year + sigma_o × z), at the start of the year.

    Attributes:
        truth: A production curve, or an `AgeStructured` stock. Each of its parameters is one
            number, or has a value for each stock.
        history: F / F_MSY in each year before the procedure takes over.
        sigma_p: A curve's process noise. An age-structured stock has its own `sigma_r`.
        sigma_o: The observation noise. At 0, the index of a sound survey is the biomass itself.
        beta: Below 1, the index is hyperstable.
        creep: The yearly rise in the index's log catchability.
        lag: How many of the latest index values are not yet known when a quota is set.
        quota_error: The log standard deviation of the catch about the quota.
    """

    truth: "Curve | AgeStructured"
    history: ArrayLike
    _: KW_ONLY
    sigma_p: float = 0.08
    sigma_o: float = 0.2
    beta: float = 1.0
    creep: float = 0.0
    lag: int = 0
    quota_error: float = 0.0

    def __post_init__(self) -> None:
        from sspm_lib.production import AgeStructured, Curve  # This turns 64-bit floats on.

        if not isinstance(self.truth, Curve | AgeStructured):
            raise InputError(
                f"truth is {self.truth!r}. Give a curve, such as Schaefer(r=0.3, K=1000), "
                "or an AgeStructured stock."
            )
        for name in ("sigma_p", "sigma_o", "beta", "quota_error"):
            check_amount(name, getattr(self, name), 5)
        if not (isinstance(self.creep, Real) and abs(float(self.creep)) < 0.5):
            raise InputError(f"creep is {self.creep!r}. Give a share a year, such as 0.02.")
        check_count("lag", self.lag, 0)
        try:
            past = np.array(self.history, dtype=float)
        except (TypeError, ValueError):
            past = np.zeros(0)
        sound = past.ndim == 1 and np.isfinite(past).all() and (past >= 0).all() and past.any()
        if not (sound and len(past) >= self.lag + 5):
            raise InputError(
                f"history must give F / F_MSY for at least {self.lag + 5} years, none negative and "
                "not all zero. Try np.linspace(0.2, 1.5, 25)."
            )
        object.__setattr__(self, "history", past)


class TrueStocks:
    """Some stocks of an operating model, fished through its history and ready for `years` more.

    Attributes:
        points: Each stock's true reference points.
        biomass, catch: The record so far, as one array over the stocks for each year.
    """

    def __init__(self, model: OperatingModel, stocks: int, years: int, seed: int) -> None:
        shapes = {np.shape(leaf) for leaf in jax.tree.leaves(model.truth)} - {(), (stocks,)}
        if shapes:
            raise InputError(
                f"The truth has parameters of shape {shapes.pop()}, and there are {stocks} stocks. "
                "Give one value of each, or set stocks to their number."
            )
        self.model = model
        self.truth = jax.tree.map(lambda leaf: np.full(stocks, leaf, dtype=float), model.truth)
        points, self.state, biomass = _unfished(self.truth)
        self.points = jax.tree.map(np.asarray, points)
        if not (np.isfinite(self.points).all() and (self.points.msy > 0).all()):
            raise InputError("The truth has no positive MSY. Give a stock that can grow.")
        # Each stock has its own stream, so more stocks or more years leave the earlier ones alone.
        history = np.asarray(model.history)
        streams = (np.random.default_rng((seed, n)) for n in range(stocks))
        noise = [random.standard_normal((len(history) + years + 1, 3)) for random in streams]
        self.process_noise, self.index_noise, self.catch_noise = np.transpose(noise)
        self.biomass = [np.asarray(biomass)]
        self.catch: list[np.ndarray] = []
        for f_over_fmsy in history:
            self._advance(f_over_fmsy * self.points.f_msy * self.biomass[-1])

    def fish(self, quota: np.ndarray) -> None:
        """Let a year pass under each stock's quota, which the fleet meets on average."""
        error = self.model.quota_error
        self._advance(quota * np.exp(error * self.catch_noise[len(self.catch)] - error**2 / 2))

    def _advance(self, wanted: np.ndarray) -> None:
        shock = self.process_noise[len(self.catch)]
        self.state, biomass, taken = _year(
            self.truth, self.state, wanted, shock, self.points.b0, self.model.sigma_p
        )
        self.biomass.append(np.asarray(biomass))
        self.catch.append(np.asarray(taken))

    def index(self) -> np.ndarray:
        """A row for each stock, with NaN for the values that are not yet known."""
        model, b0, years = self.model, self.points.b0, np.arange(len(self.biomass))
        log_error = model.creep * years[:, None] + model.sigma_o * self.index_noise[years]
        values = b0 * (np.array(self.biomass) / b0) ** model.beta * np.exp(log_error)
        values[len(years) - model.lag :] = np.nan
        return values.T


@jax.jit
@jax.vmap
def _unfished(truth: Any) -> tuple[Any, Array, Array]:
    """The reference points, the unfished state and its biomass. A curve's state is its biomass."""
    points = truth.reference_points()
    state = truth.equilibrium() if hasattr(truth, "ages") else points.b0
    return points, state, points.b0


@jax.jit
@partial(jax.vmap, in_axes=(0, 0, 0, 0, 0, None))
def _year(
    truth: Any, state: Array, wanted: Numbers, shock: Numbers, b0: Array, sigma_p: float
) -> tuple[Array, Array, Array]:
    """The next state, its biomass, and the catch that was taken."""
    from sspm_lib.production.ages import MOST_TAKEN

    if hasattr(truth, "ages"):
        state, taken = truth.step(state, wanted, shock)
        return state, truth.biomass(state), taken
    grown = state + truth.production(state)
    taken = (grown - FLOOR * b0).clip(0, wanted).clip(max=MOST_TAKEN * state)
    state = (grown - taken).clip(FLOOR * b0) * jax.numpy.exp(sigma_p * shock)
    return state, state, taken
