"""An age-structured stock: an operating model, whose truth a simpler model can be tested on.

Each year the fish spawn, the catch is taken, and a share e^(−M) of the rest grow a year older:

    N[a + 1, t + 1] = N[a, t] (1 − F[t] v[a]) e^(−M),      F[t] = C[t] / B[t]
    N[1, t + 1] = R0 · 4 h s / (1 − h + (5 h − 1) s) · exp(d[t] − σ² / 2),      s = S[t] / S0
    d[t] = ρ d[t − 1] + σ √(1 − ρ²) z[t]

The biomass B = Σ v w N is what the gear can catch, and S = Σ m w N is the spawning biomass.
If a share e of the year's fishing comes before spawning, each term of S has (1 − F v)^e too.
Weight is w[a] = (1 − e^(−κ a))³. The shares mature, m, and selected, v, are logistic in age.
"""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array

from sspm_lib.errors import InputError
from sspm_lib.production.curve import ReferencePoints, Scalar, checked_target
from sspm_lib.production.numerics import increasing_root

MOST_TAKEN = 0.95
"""The largest harvest rate. A catch that needs more is not taken in full."""


class Ages(NamedTuple):
    """The state of an age-structured stock at the start of a year.

    Attributes:
        numbers: The number of fish at each age from 1, shape (oldest,).
        deviation: The latest recruitment deviation, d, on the log scale.
    """

    numbers: Array
    deviation: Scalar = 0.0


class AgeStructured(eqx.Module):
    """A stock with growth, maturity, selectivity and Beverton-Holt recruitment.

    Each attribute is one number. Use `jax.vmap` for many stocks.

    Attributes:
        M: Natural mortality, a year.
        kappa: The von Bertalanffy growth rate, a year.
        maturity: The age at which half of the fish are mature.
        selection: The age at which half of the fish can be caught.
        steepness: The share of unfished recruitment that a fifth of the spawners produce.
        b0: Unfished biomass, in the unit of catch.
        sigma_r: The standard deviation of log recruitment.
        rho: The correlation of one year's recruitment deviation with the next.
        spread: The scale of both logistic curves, as a share of their middle age.
        early: The share of the year's fishing that comes before spawning.
        oldest: The last age, which holds all older fish too.
    """

    M: Scalar = 0.2
    kappa: Scalar = 0.2
    maturity: Scalar = 5.0
    selection: Scalar = 5.0
    steepness: Scalar = 0.7
    b0: Scalar = 1.0
    sigma_r: Scalar = 0.6
    rho: Scalar = 0.0
    spread: Scalar = 0.1
    early: Scalar = 0.0
    oldest: int = eqx.field(default=100, static=True)

    def __check_init__(self) -> None:
        positive = ("M", "kappa", "maturity", "selection", "b0", "spread")
        checked_target("AgeStructured", **{name: getattr(self, name) for name in positive})
        ranges = {"steepness": (0.2, 1), "rho": (-1, 1), "oldest": (1, 1000)}
        may_vanish = {"sigma_r": (0, 10), "early": (0, 1)}
        for name, (low, high) in (ranges | may_vanish).items():
            value = getattr(self, name)
            if isinstance(value, jax.core.Tracer) or (name in may_vanish and value == 0):
                continue
            if not low < value < high:
                raise InputError(f"{name} is {value:g}. Give a number between {low} and {high}.")

    @property
    def ages(self) -> Array:
        """The ages from 1 to `oldest`, along which the other arrays run."""
        return jnp.arange(1.0, self.oldest + 1)

    @property
    def weight(self) -> Array:
        """Weight at each age, as a share of the weight that a fish tends to."""
        return -(jnp.expm1(-self.kappa * self.ages) ** 3)

    @property
    def mature(self) -> Array:
        """The share of the fish of each age that are mature."""
        return jax.nn.sigmoid((self.ages / self.maturity - 1) / self.spread)

    @property
    def selected(self) -> Array:
        """The share of the fish of each age that the gear can catch."""
        return jax.nn.sigmoid((self.ages / self.selection - 1) / self.spread)

    def biomass(self, state: Ages) -> Array:
        """The weight of the fish that the gear can catch."""
        return state.numbers @ (self.weight * self.selected)

    def spawning(self, state: Ages, rate: Scalar = 0.0) -> Array:
        """The weight of the mature fish, less any that this harvest rate takes first."""
        left = (1 - rate * self.selected) ** self.early
        return state.numbers @ (self.weight * self.mature * left)

    def _survival(self, rate: Scalar) -> Array:
        return (1 - rate * self.selected) * jnp.exp(-self.M)

    def _per_recruit(self, rate: Scalar) -> Ages:
        """The equilibrium numbers at each age that one recruit a year would give."""
        survival = self._survival(rate)
        alive = jnp.cumprod(jnp.append(1.0, survival[:-1]))
        return Ages(alive.at[-1].divide(1 - survival[-1]))

    def spawning_ratio(self, rate: Scalar) -> Array:
        """A recruit's lifetime spawning at this harvest rate, over that with no fishing."""
        return self.spawning(self._per_recruit(rate), rate) / self.spawning(self._per_recruit(0.0))

    def equilibrium(self, rate: Scalar = 0.0) -> Ages:
        """Where a constant harvest rate leads without noise. The default is the unfished stock."""
        h = self.steepness
        ratio = self.spawning_ratio(rate)
        recruits = jnp.maximum(4 * h - (1 - h) / ratio, 0.0) / (5 * h - 1)
        unfished = self.b0 / self.biomass(self._per_recruit(0.0))
        return Ages(unfished * recruits * self._per_recruit(rate).numbers, jnp.zeros(()))

    @jax.jit
    def reference_points(self) -> ReferencePoints:
        """The harvest rate and the catchable biomass at the largest equilibrium catch."""
        gradient = jax.grad(lambda rate: rate * self.biomass(self.equilibrium(rate)))
        # Past collapse the catch is flat, which counts as past its peak.
        rate = increasing_root(lambda rate: -gradient(rate), 0.0, MOST_TAKEN)
        return ReferencePoints.at(rate, self.biomass(self.equilibrium(rate)) / self.b0, self.b0)

    @jax.jit
    def proxy_rate(self, ratio: Scalar = 0.4) -> Array:
        """The harvest rate with this `spawning_ratio`. F40% often stands in for F_MSY."""
        return increasing_root(lambda rate: ratio - self.spawning_ratio(rate), 0.0, MOST_TAKEN)

    def step(self, state: Ages, catch: Scalar, shock: Scalar = 0.0) -> tuple[Ages, Array]:
        """Advance the stock by one year.

        Args:
            state: The stock at the start of the year.
            catch: The catch that is sought, in the unit of `b0`.
            shock: A standard normal draw, z, for the year's recruitment.

        Returns:
            Next year's state, and the catch that was taken: at most `MOST_TAKEN` of the biomass.
        """
        biomass = self.biomass(state)
        unfished = self.equilibrium()
        h = self.steepness
        taken = jnp.minimum(catch, MOST_TAKEN * biomass)
        rate = taken / jnp.where(biomass > 0, biomass, 1.0)
        survivors = state.numbers * self._survival(rate)
        s = self.spawning(state, rate) / self.spawning(unfished)
        deviation = self.rho * state.deviation + self.sigma_r * jnp.sqrt(1 - self.rho**2) * shock
        # The correction keeps mean recruitment on the curve. Set sigma_r to 0 for no noise at all.
        recruitment_error = jnp.exp(deviation - self.sigma_r**2 / 2)
        mean_recruits = unfished.numbers[0] * 4 * h * s / (1 - h + (5 * h - 1) * s)
        recruits = mean_recruits * recruitment_error
        numbers = jnp.append(recruits, survivors[:-1]).at[-1].add(survivors[-1])
        return Ages(numbers, deviation), taken

    @jax.jit
    def fish(self, rates: Array, shocks: Array) -> tuple[Ages, Array]:
        """Fish the stock for T years, from the unfished state.

        Args:
            rates: Each year's harvest rate, catch over catchable biomass, shape (T,).
            shocks: Standard normal draws for recruitment, shape (T,).

        Returns:
            The state at the start of each year, whose `numbers` have shape (T, oldest), and the
            catch of each year, shape (T,).
        """

        def year(state: Ages, now: tuple[Array, Array]) -> tuple[Ages, tuple[Ages, Array]]:
            rate, shock = now
            after, taken = self.step(state, rate * self.biomass(state), shock)
            return after, (state, taken)

        return jax.lax.scan(year, self.equilibrium(), (rates, shocks))[1]
