"""Dynamics in continuous time, by the classical fourth-order Runge-Kutta scheme.

Fishing has a kink at every year's end, so fixed steps that land on those kinks keep their
full order. They also cost the same for every member of a batch.
"""

import math
from collections.abc import Callable
from fractions import Fraction
from functools import partial

import jax
import jax.numpy as jnp
from jax import Array
from numpy.typing import ArrayLike

from sspm_lib.errors import InputError
from sspm_lib.production.curve import Curve, Scalar
from sspm_lib.production.delay import Delayed

# The fishing rate and the catch at the start (0), middle (1) or end (2) of a step.
Fishing = Callable[[int], tuple[Array, Array]]
# Biomass first, then whatever else a model must remember.
State = tuple[Array, ...]


@partial(jax.jit, static_argnames=("steps", "rows"))
def integrate(
    curve: Curve,
    initial: Scalar,
    *,
    rate: ArrayLike | None = None,
    catch: ArrayLike | None = None,
    steps: int = 16,
    rows: int = 1,
) -> Array:
    """Solve dB/dt = P(B) − F(t) B − C(t), and return biomass at times 0, 1, ..., T − 1.

    Args:
        curve: Any curve. A delay-difference model follows its own equations.
        initial: Biomass at time 0.
        rate: The fishing rate F at those T times, linear in between.
        catch: The catch a year, C, at those times. A stock that it empties stays at zero.
        steps: The fewest steps in a year. The scheme is stable while no rate of change,
            such as r or the growth rate κ, exceeds about 2.7 times this.
        rows: Rows in a year, for fishing and biomass at times 0, 1 / rows, 2 / rows, ....

    Returns:
        Biomass, shape (T, ...). Time is the first axis of `rate` and `catch` too. Further axes
        broadcast with `initial` and with the curve's parameters.
    """
    given = [jnp.asarray(x, dtype=float) for x in (rate, catch) if x is not None]
    if not given or any(x.ndim == 0 or not 0 < len(x) == len(given[0]) for x in given):
        raise InputError("Give `rate`, `catch` or both, as arrays with one row for each year.")
    if min(steps, rows) < 1:
        raise InputError(f"steps is {steps} and rows is {rows}. Give at least 1 for each.")
    nothing = jnp.zeros(len(given[0]))
    rates = nothing if rate is None else given[0]
    catches = nothing if catch is None else given[-1]
    shape = jnp.broadcast_shapes(
        *map(jnp.shape, [initial, *jax.tree.leaves(curve)]), *(x.shape[1:] for x in given)
    )
    first = jnp.broadcast_to(jnp.asarray(initial, dtype=float), shape)
    advance: Callable[[State, Fishing], State]
    steps = whole_steps(curve, steps, rows)
    if isinstance(curve, Delayed):
        state = _delay_start(curve, first, round(curve.a0 * steps))
        advance = partial(_delay_step, curve, 1 / steps)
    else:
        state = (first,)
        advance = partial(_step, curve, 1 / steps)

    def row(state: State, ends: list[tuple[Array, Array]]) -> tuple[State, Array]:
        def substep(i: Array, state: State) -> State:
            def fishing(half: int) -> tuple[Array, Array]:
                rate, catch = (a + (b - a) * ((i + half / 2) * rows / steps) for a, b in ends)
                return rate, catch

            return advance(state, fishing)

        state = jax.lax.fori_loop(0, steps // rows, substep, state)
        return state, state[0]

    _, path = jax.lax.scan(row, state, [(x[:-1], x[1:]) for x in (rates, catches)])
    return jnp.concatenate([first[None], path])


def whole_steps(curve: Curve, steps: int, rows: int = 1) -> int:
    """At least `steps` steps a year, such that they land on every row and span any delay."""
    delay = Fraction(curve.a0 if isinstance(curve, Delayed) else 0).limit_denominator(100)
    unit = math.lcm(rows, delay.denominator)
    return unit * math.ceil(steps / unit)


def _runge_kutta(derivative: Callable[[int, State], State], state: State, h: float) -> State:
    """One step of `h` years, kept from going below zero. `derivative` takes the half step."""

    def ahead(by: float, change: State) -> State:
        return tuple(x + by * dx for x, dx in zip(state, change, strict=True))

    a = derivative(0, state)
    b = derivative(1, ahead(h / 2, a))
    c = derivative(1, ahead(h / 2, b))
    d = derivative(2, ahead(h, c))
    total = tuple(p + 2 * (q + r) + s for p, q, r, s in zip(a, b, c, d, strict=True))
    return tuple(jnp.maximum(x, 0.0) for x in ahead(h / 6, total))


def _step(curve: Curve, h: float, state: State, fishing: Fishing) -> State:
    def derivative(half: int, state: State) -> State:
        (biomass,) = state
        rate, catch = fishing(half)
        return (curve.production(biomass) - rate * biomass - catch,)

    return _runge_kutta(derivative, state, h)


def _delay_start(curve: Delayed, biomass: Array, lag: int) -> State:
    """Biomass, numbers at the unfished mean weight, and recruits due at each half step."""
    numbers = biomass / (curve.M * curve.per_recruit(curve.M))
    recruits = biomass * curve.recruitment_rate(biomass)
    return biomass, numbers, jnp.broadcast_to(recruits, (2 * lag + 1, *biomass.shape))


def _delay_step(curve: Delayed, h: float, state: State, fishing: Fishing) -> State:
    """One step of `h` years, after which the new spawners' recruits join the end of the queue."""
    now, due = state[:2], state[2]

    def derivative(half: int, state: State) -> State:
        biomass, numbers = state
        rate, catch = fishing(half)
        mortality = curve.M + rate + catch / jnp.where(biomass > 0, biomass, 1.0)
        growth = curve.kappa * (curve.w_inf * numbers - biomass)
        return (
            curve.recruit_weight * due[half] + growth - mortality * biomass,
            due[half] - mortality * numbers,
        )

    biomass, numbers = _runge_kutta(derivative, now, h)
    biomass, numbers = (jnp.where(now[0] <= 0, 0.0, x) for x in (biomass, numbers))
    # Cubic interpolation to the middle of the step keeps the scheme's fourth order.
    slope_change = derivative(0, now)[0] - derivative(2, (biomass, numbers))[0]
    midway = jnp.maximum((now[0] + biomass) / 2 + h * slope_change / 8, 0.0)
    spawners = jnp.stack([midway, biomass])
    return biomass, numbers, jnp.concatenate([due[2:], spawners * curve.recruitment_rate(spawners)])
