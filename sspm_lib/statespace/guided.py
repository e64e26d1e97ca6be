"""A NumPyro site for a path of log biomass, which NUTS samples in guided coordinates.

    x[t + 1] ~ Normal(transition(x[t], inputs[t]), sigma_p)

Sampling x itself (centred) gives a funnel as sigma_p shrinks. Sampling the process deviations
(non-centred) ties each of them to every parameter once the index is informative. Guided coordinates
z avoid both: they are close to independent standard normals under the posterior.

1. Smooth what the indices say of x into a reference path.
2. Linearise the transition about that reference.
3. Going backwards, sum up what the indices of year t and later say of x[t], as the Gaussian factor
   exp(information × x − precision × x² / 2). This is a Kalman filter in information form.
4. Going forwards, let z[t] pick x[t + 1] from the product of that factor and the transition.

NumPyro samples every site through a map from unconstrained numbers onto the site's support, and
adds the map's Jacobian. Step 4 is that map here. So the site's density and its prior draws are the
model's own, and a poor approximation in steps 1 to 3 costs only speed.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax import Array, lax
from jax.typing import ArrayLike

from sspm_lib.errors import InputError
from sspm_lib.runtime import require_float64

# A catch that nearly empties the reference stock makes the log-scale step very steep, and sends it
# far from the next year's reference. No posterior path does that, so both are limited.
STEEPEST_SLOPE = 3.0
LARGEST_MISS = 1.0


def guided_path(
    name: str,
    transition: Callable[..., ArrayLike],
    first: ArrayLike,
    sigma_p: ArrayLike,
    inputs: Sequence[ArrayLike],
    *,
    observed: ArrayLike,
    observed_sd: ArrayLike,
    mask: ArrayLike = True,
    first_sd: ArrayLike | None = None,
) -> Array:
    """Sample a path over T years of fishing, inside a NumPyro model.

    `observed`, `observed_sd` and `mask` only choose the sampler's coordinates. The model must still
    state its own likelihood, which need not be normal.

    Args:
        name: The site, which holds the T states after the first, or all T + 1 with `first_sd`.
            The deterministic site `NAME_deviation` holds their deviations from their means.
        transition: `transition(x, *inputs of that year)` is the mean of next year's state. The
            state is one number on a log scale, such as log(B / K). It may use sampled parameters,
            but must sample nothing itself, and must be finite for every x.
        first: The state in the first year, fixed or sampled. With `first_sd`, its prior mean.
        sigma_p: The positive standard deviation of the process noise: one number, or shape (T,).
        inputs: What varies by year, such as `(catch, temperature)`. Each has T rows.
        observed: The state that each index value implies, such as log(index) − log(q K). Its shape
            is (T + 1,), or (indices, T + 1). NaN is a gap.
        observed_sd: The standard deviation of `observed` about the state. It is broadcast.
        mask: False in each gap, if gaps are not NaN. It is broadcast.
        first_sd: The sd of a normal prior on the first state, which is then guided like the rest.
            That is more efficient than sampling `first` yourself.

    Returns:
        The states, the first included, with shape (T + 1,).
    """
    require_float64()
    process = _checked_process(transition, first, sigma_p, inputs)
    years = len(process.sigma_p)
    observed = _checked_observed(observed, years)
    evidence = _yearly_evidence(observed, jnp.asarray(observed_sd), jnp.asarray(mask, dtype=bool))
    if first_sd is not None:
        process, evidence = _with_first_step(process, evidence, first_sd)
    reference = _reference_path(process.first, process.sigma_p, evidence)
    linearised = jax.vmap(jax.value_and_grad(process.transition))(reference[:-1], *process.inputs)
    guide = _Guide(process, _look_ahead(reference, *linearised, process.sigma_p, evidence))
    later = numpyro.sample(name, _Path(guide))
    # A deterministic site also makes MCMC rebuild the guide for each draw that it returns.
    numpyro.deterministic(f"{name}_deviation", later - process.means(later))
    return jnp.append(process.first, later) if first_sd is None else later


class _Process(NamedTuple):
    """The dynamics. `sigma_p` and each of the `inputs` have T rows."""

    transition: Callable[..., ArrayLike]
    first: Array
    sigma_p: Array
    inputs: tuple[Array, ...]

    def means(self, later: Array) -> Array:
        """What the year before predicts for each of the `later` states, shape (..., T)."""

        def of_one_path(states: Array) -> ArrayLike:
            before = jnp.append(self.first, states[:-1])
            return jax.vmap(self.transition)(before, *self.inputs)

        return jnp.vectorize(of_one_path, signature="(t)->(t)")(later)

    def run(self, weight: Array, shift: Array) -> Array:
        """The states x[t + 1] = weight[t] × transition(x[t]) + shift[..., t]."""

        def advance(state: Array, year: tuple[Array, ...]) -> tuple[Array, Array]:
            own_weight, own_shift, *inputs = year
            state = own_weight * self.transition(state, *inputs) + own_shift
            return state, state

        def of_one_path(shifts: Array) -> Array:
            return lax.scan(advance, self.first, (weight, shifts, *self.inputs))[1]

        return jnp.vectorize(of_one_path, signature="(t)->(t)")(shift)


class _Factor(NamedTuple):
    """The Gaussian factor exp(information × x − precision × x² / 2) on each year's state."""

    precision: Array
    information: Array


def _checked_process(
    transition: Callable[..., ArrayLike],
    first: ArrayLike,
    sigma_p: ArrayLike,
    inputs: Sequence[ArrayLike],
) -> _Process:
    arrays = tuple(map(jnp.asarray, inputs)) if isinstance(inputs, tuple | list) else ()
    lengths = {array.shape[:1] for array in arrays}
    if len(lengths) != 1 or () in lengths:
        raise InputError(
            "inputs must be a tuple of arrays with one row for each year of fishing, "
            "such as (catch,) or (catch, temperature)."
        )
    years = len(arrays[0])
    if jnp.shape(sigma_p) not in ((), (years,)):
        raise InputError(f"sigma_p has shape {jnp.shape(sigma_p)}. Give one number, or {years}.")
    if isinstance(sigma_p, int | float) and not sigma_p > 0:
        raise InputError(f"sigma_p is {sigma_p}. Without noise there is no path to sample.")
    # NumPyro runs a model several times outside `jit`, where each operation compiles by itself.
    transition = jax.jit(transition)
    first = jnp.asarray(first, dtype=float)
    if first.shape or jax.eval_shape(transition, first, *(array[0] for array in arrays)).shape:
        raise InputError("first, and what the transition returns, must each be one number.")
    return _Process(transition, first, jnp.broadcast_to(sigma_p, years), arrays)


def _checked_observed(observed: ArrayLike, years: int) -> Array:
    observed = jnp.atleast_2d(jnp.asarray(observed))
    if observed.shape[1:] != (years + 1,):
        raise InputError(
            f"observed has shape {observed.shape}, and {years} years of inputs give {years + 1} "
            f"states. Give each index a row of {years + 1} values, as in stock.indices."
        )
    return observed


@jax.jit
def _yearly_evidence(observed: Array, observed_sd: Array, mask: Array) -> _Factor:
    """What all the indices of each year say of its state, shape (T + 1,)."""
    seen = jnp.isfinite(observed) & mask
    precision = seen / jnp.where(seen, observed_sd, 1.0) ** 2
    information = precision * jnp.where(seen, observed, 0.0)
    return _Factor(precision.sum(axis=0), information.sum(axis=0))


def _with_first_step(
    process: _Process, evidence: _Factor, first_sd: ArrayLike
) -> tuple[_Process, _Factor]:
    """Draw the first state as one more step, from an unobserved year that stands at its mean."""
    if jnp.shape(first_sd) or (isinstance(first_sd, int | float) and not first_sd > 0):
        raise InputError("first_sd must be one positive number. To fix the state, leave it out.")

    @jax.jit
    def transition(state: Array, is_first: Array, *inputs: Array) -> Array:
        return jnp.where(is_first, state, process.transition(state, *inputs))

    sigma_p = jnp.append(first_sd, process.sigma_p)
    is_first = jnp.asarray(np.arange(len(sigma_p)) == 0)
    inputs = (jnp.concatenate([array[:1], array]) for array in process.inputs)
    longer = _Process(transition, process.first, sigma_p, (is_first, *inputs))
    return longer, _Factor(*(jnp.pad(part, (1, 0)) for part in evidence))


@jax.jit
def _reference_path(first: Array, sigma_p: Array, evidence: _Factor) -> Array:
    """A running mean of the indices and the first state, whose long tails reach across any gap."""
    time = np.arange(len(evidence.precision))
    weights = 1 / (1 + np.subtract.outer(time, time) ** 2) ** 2  # 1, 1/4, 1/25, 1/100, ...
    first_precision = (time == 0) / sigma_p[0] ** 2
    precision = evidence.precision + first_precision
    information = evidence.information + first_precision * first
    return (weights * information).sum(axis=1) / (weights * precision).sum(axis=1)


def _softly_limited(value: Array, limit: float) -> Array:
    """Within 2% of `value` up to half of `limit`, and never beyond ±`limit`."""
    return value / jnp.sqrt(jnp.sqrt(1 + (value / limit) ** 4))


@jax.jit
def _look_ahead(
    reference: Array, mean: Array, slope: Array, sigma_p: Array, evidence: _Factor
) -> _Factor:
    """What the indices of its own and all later years say of each state after the first.

    `mean` and `slope` are the transition and its derivative at each year's `reference`.
    """
    before, after = reference[:-1], reference[1:]
    slope = _softly_limited(slope, STEEPEST_SLOPE)
    mean = after + _softly_limited(mean - after, LARGEST_MISS)
    intercept = mean - slope * before

    def go_back(from_later: _Factor, year: tuple[Array, ...]) -> tuple[_Factor, _Factor]:
        own_precision, own_information, variance, slope, intercept = year
        precision = own_precision + from_later.precision
        information = own_information + from_later.information
        # Integrate this year's state out, which leaves a factor on the state of the year before.
        gain = slope / (1 + variance * precision)
        passed_on = _Factor(gain * slope * precision, gain * (information - precision * intercept))
        return passed_on, _Factor(precision, information)

    nothing = _Factor(jnp.zeros(()), jnp.zeros(()))
    own = evidence.precision[1:], evidence.information[1:]
    return lax.scan(go_back, nothing, (*own, sigma_p**2, slope, intercept), reverse=True)[1]


class _Guide(dist.transforms.Transform):
    """The one-to-one map from guided coordinates z to the states after the first.

    x[t + 1] = weight[t] × transition(x[t]) + pull[t] + sd[t] × z[t]
    """

    domain = codomain = dist.constraints.real_vector

    def __init__(self, process: _Process, ahead: _Factor) -> None:
        self.process = process
        self.weight = 1 / (1 + process.sigma_p**2 * ahead.precision)
        self.sd = process.sigma_p * jnp.sqrt(self.weight)
        self.pull = self.sd**2 * ahead.information

    def __call__(self, z: Array) -> Array:
        return self.process.run(self.weight, self.pull + self.sd * z)

    def _inverse(self, later: Array) -> Array:
        return (later - self.weight * self.process.means(later) - self.pull) / self.sd

    def log_abs_det_jacobian(self, z: Array, later: Array, intermediates: None = None) -> Array:
        # No state depends on a later z, so the Jacobian is triangular, with sd on its diagonal.
        return jnp.broadcast_to(jnp.log(self.sd).sum(), z.shape[:-1])


class _GuidedSupport(dist.constraints.Constraint):
    """Every finite path. It carries the map by which NumPyro is to reach one."""

    event_dim = 1

    def __init__(self, guide: _Guide) -> None:
        self.guide = guide

    def __call__(self, later: Array) -> Array:
        return jnp.isfinite(later).all(axis=-1)


dist.transforms.biject_to.register(_GuidedSupport, lambda support: support.guide)


class _Path(dist.Distribution):
    """The model's own distribution of the states after the first. Only its support is guided."""

    def __init__(self, guide: _Guide) -> None:
        self.guide, self.process = guide, guide.process
        super().__init__(event_shape=self.process.sigma_p.shape)

    @property
    def support(self) -> _GuidedSupport:
        return _GuidedSupport(self.guide)

    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Array:
        deviations = dist.Normal(0.0, self.process.sigma_p).sample(key, sample_shape)
        return self.process.run(jnp.ones(self.event_shape), deviations)

    def log_prob(self, value: Array) -> Array:
        steps = dist.Normal(self.process.means(value), self.process.sigma_p)
        return steps.log_prob(value).sum(axis=-1)
