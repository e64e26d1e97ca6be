"""The posterior density of the yearly model, in coordinates that suit the sampler.

With depletion u = B / K, the path x = log u, surplus production P and catch C, the model is

    x[0] ~ Normal(log φ, start sd)
    x[t + 1] ~ Normal(log floor(u[t] + P(u[t]) − C[t] / K), σp)     (`transition.py`)
    log I[j, t] ~ Normal(level[j] + x[t], √(se[j, t]² + σo[j]²))    (`observation.py`)

where `floor` keeps u positive, and the level of index j is log(q K) less the index's mean log.
Options add to these equations: ρ correlates the process errors, ν gives the indices Student's t
errors, the catch may have errors, and log q and log productivity may follow random walks.

The sampler moves a *position*: a flat vector of unbounded numbers, its *coordinates*. There is
one for each parameter, one for each of the N years of the path, and more for any catch errors and
random walks. A `Problem` holds that layout, the data and the priors. `evaluate` turns each block
of coordinates into what it stands for, and adds the log priors, log Jacobians and log likelihood.

The path's coordinates z have three parameterisations, which all give the same posterior:

- centred: z is x itself. This mixes badly when σp is small.
- non-centred: z is the process error over its sd. This mixes badly when the index is precise.
- guided: z is x standardised by the *guide*, a Gaussian approximation to the posterior of x given
  the parameters (`guide.py`). So z is nearly standard normal in both cases. The guide only
  chooses the coordinates. The density is exact at whatever path they give.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from sspm_lib.model import guide
from sspm_lib.model.beliefs import log_factor, log_state
from sspm_lib.model.distributions import is_signed
from sspm_lib.model.observation import log_density as observation_log_density
from sspm_lib.model.observation import moments
from sspm_lib.model.parameters import Numbers, members
from sspm_lib.model.problem import OtherPrior, Problem
from sspm_lib.model.productivity import conditions
from sspm_lib.model.recurrence import along_years, recurrence
from sspm_lib.model.transition import Growth, floor, reference_points, step

Values = dict[str, Numbers]
"""Parameters by name, with K in units of the largest catch. One of each index has shape (J,).

For the observation equation it also carries the walk in log q, "wander", and the catch's "excess".
"""


class Parameters(NamedTuple):
    """What the parameters' coordinates stand for."""

    scaled: Array  # (P,), the logarithm of each parameter, or itself if it may be negative.
    log_prior: Array
    values: Values
    growth: Growth  # Their production curve.


class _Process(NamedTuple):
    """What sets the distribution of the path before any index is seen. Series have shape (N,)."""

    growth: Growth
    catch: Array  # Over K.
    phi: Array
    sd: Array  # Of each year's process error. The first is that of the starting state.
    rho: Array | None  # The correlation of each year's process error with the one before.
    noisy: Array  # 1 for each year that has a process error, which padding has not.


def evaluate(problem: Problem, position: Array) -> tuple[Array, Array]:
    """The log posterior density of a position, and the model's unknowns there.

    Args:
        problem: The data, the priors and the layout of the coordinates.
        position: (D,), the coordinates.

    Returns:
        The log density, with Jacobians and up to a constant. And a vector (D,) that is laid out
        as the position is, and holds `Parameters.scaled`, the path log(B / K), any
        log(true catch / reported), and any random walks in log q and in log productivity.
    """
    series = problem.series
    coordinates = problem.parts(position)

    # 1. The parameters, and their priors.
    scaled, log_density, values, growth = unpack(problem, coordinates.parameters)

    # 2. The true catch. An index of catch over effort needs its log excess over the reported one,
    # which comes from any smoothing of the reported catch, and from the catch's error.
    catch = series.catch / values["K"]
    catch_errors = coordinates.catch_errors  # Empty if the catch is exact.
    values["excess"] = series.smoothing
    if series.catch_sd is not None:
        catch_errors, log_prior = _catch_errors(problem, coordinates.catch_errors)
        catch = catch * jnp.exp(catch_errors)
        log_density = log_density + log_prior
        if series.smoothing is not None:
            values["excess"] = series.smoothing + catch_errors

    # 3. The random walks, whose coordinates are their standard normal steps.
    q_walks = coordinates.q_walks  # Empty if catchability has none.
    if "sigma_q" in values:
        log_density -= jnp.sum(coordinates.q_walks**2) / 2
        q_walks = values["sigma_q"][:, None] * jnp.cumsum(coordinates.q_walks, axis=1)
        values["wander"] = q_walks
    r_walk = None
    if "sigma_r" in values:
        log_density -= jnp.sum(problem.productivity_walk(position) ** 2) / 2
        r_walk = values["sigma_r"] * jnp.cumsum(problem.productivity_walk(position))
    yearly = conditions(members("effect", values), series.drivers, series.covariates, r_walk)
    growth = growth._replace(year=yearly)

    # 4. The path, and any priors or soft limits on the stock's state in given years.
    path, log_path_density = _path(problem, values, growth, catch, coordinates.path)
    log_density += log_path_density
    if problem.beliefs:
        falling = problem.falling_f_msy
        log_density += log_factor(problem.beliefs, values, growth, path, catch, falling)

    # 5. The likelihood of the indices.
    residual, precision, variance = _residuals(problem, values, path)
    if "nu" in values:
        pointwise = observation_log_density(residual, 0.0, variance, values["nu"])
        log_density += jnp.sum(series.observed * pointwise)
    elif len(variance):
        log_density -= (jnp.sum(precision * residual**2) + _sum_log(variance)) / 2
    if problem.profiled:
        # Integrating a flat level out gives the profile likelihood over √(total precision).
        log_density += jnp.sum(jnp.log(precision.sum(axis=1))) / 2

    unknowns = [scaled, path, catch_errors, q_walks.ravel()]
    if r_walk is not None:
        unknowns.append(r_walk)
    return log_density, jnp.concatenate(unknowns)


def unpack(problem: Problem, coordinates: Array) -> Parameters:
    """The parameters for which the first P `coordinates` of a position stand."""
    scaled, log_prior = parameters_at(problem, coordinates)
    scaled_by_name = problem.named(scaled)
    values = problem.named(jnp.exp(scaled))
    # Where the prior is on q, the level's slot holds log q, to which the level adds log K.
    scaled_by_name["level"] += problem.is_q * scaled_by_name["K"]
    values |= {name: value for name, value in scaled_by_name.items() if is_signed(name)}
    growth = Growth(
        r=values["r"],
        gamma=None if problem.schaefer else values["gamma"],
        p_lim=values.get("p_lim"),
        family=problem.family,
        own=members("curve_parameter", values),
    )
    return Parameters(scaled, log_prior, values, growth)


def parameters_at(problem: Problem, coordinates: Array) -> tuple[Array, Array]:
    """`Parameters.scaled` at (P,) coordinates, and the coordinates' log prior up to a constant."""
    # A log-normal or normal prior makes its coordinate standard normal.
    scaled = problem.centre + problem.spread * coordinates
    log_prior = -jnp.sum(problem.normal * coordinates**2) / 2
    for prior in problem.others:
        value, log_jacobian = _onto_range(prior, coordinates[prior.slot])
        in_slot = jnp.arange(scaled.size) == prior.slot
        scaled += jnp.where(in_slot, value if prior.signed else jnp.log(value), 0.0)
        log_prior += prior.distribution.log_prob(value) + log_jacobian
    if problem.leaders is not None:  # An index that shares a parameter takes the other's value.
        scaled += jnp.sum(jnp.where(problem.leaders > 0, scaled, 0.0), axis=1)
    if problem.by_msy:  # So far, the slot of K has held log MSY.
        values = problem.named(jnp.exp(scaled))
        msy_over_k = reference_points(values["r"], 1.0, values["gamma"])["msy"]
        scaled -= jnp.where(np.array(problem.slots) == "K", jnp.log(msy_over_k), 0.0)
    return scaled, log_prior


def _onto_range(prior: OtherPrior, coordinate: Array) -> tuple[Array, Array]:
    """A value within the prior's range, and the log Jacobian of that map up to a constant."""
    has_low, has_high = prior.ends
    if has_low and has_high:
        log_jacobian = jax.nn.log_sigmoid(coordinate) + jax.nn.log_sigmoid(-coordinate)
        return prior.low + (prior.high - prior.low) * jax.nn.sigmoid(coordinate), log_jacobian
    if has_low:
        return prior.low + jnp.exp(coordinate), coordinate
    if has_high:
        return prior.high - jnp.exp(coordinate), coordinate
    return coordinate, jnp.zeros(())


def _catch_errors(problem: Problem, z: Array) -> tuple[Array, Array]:
    """Each year's log(true catch / reported), and the log density of their coordinates `z`."""
    if not problem.underreporting:
        return problem.series.catch_sd * z, -jnp.sum(z**2) / 2
    # The error is half-normal. Softplus, whose log Jacobian is z − size, has no corner as |z| has.
    size = jax.nn.softplus(z)
    return problem.series.catch_sd * size, jnp.sum(z - size - size**2 / 2)


def _residuals(problem: Problem, values: Values, path: Array) -> tuple[Array, Array, Array]:
    """The residual, precision and variance of each log index, all (J, N). A gap has no weight."""
    series = problem.series
    mean, variance = moments(values, path, series.design)
    # A gap gets unit variance, so that it adds nothing to the sum of logarithms.
    variance = jnp.where(series.observed > 0, variance, 1.0)
    return series.log_index - mean, series.observed / variance, variance


def _path(
    problem: Problem, values: Values, growth: Growth, catch: Array, z: Array
) -> tuple[Array, Array]:
    """The path log(B / K) for which `z` stands, and the log density of `z` given the parameters."""
    series = problem.series
    noisy = problem.parts(problem.moving).path
    start_sd = problem.start_sd + problem.first_year_noise * values["sigma_p"]
    sd = jnp.where(series.first > 0, start_sd, values["sigma_p"] * series.live)
    rho = None
    if "rho" in values:  # The first state is no deviation, so the second has nothing to follow.
        rho = values["rho"] * series.live * (np.arange(len(z)) > 1)
    process = _Process(growth, catch, values["phi"], sd, rho, noisy)

    if problem.parameterisation == "centred":
        return _centred_path(process, z)
    if problem.parameterisation == "non-centred":
        return _non_centred_path(process, z)
    return _guided_path(problem, values, process, z)


def _centred_path(process: _Process, z: Array) -> tuple[Array, Array]:
    path = jnp.where(process.noisy > 0, z, jnp.log(process.phi))
    log_density = _log_density_of_errors(process, jnp.exp(path), path)
    return path, log_density - _sum_log(jnp.where(process.noisy > 0, process.sd, 1.0))


def _non_centred_path(process: _Process, z: Array) -> tuple[Array, Array]:
    errors = process.sd * (z if process.rho is None else _correlated(z, process.rho))
    expected = along_years(step, process.phi, (jnp.exp(errors), process.catch), process.growth)
    return jnp.log(expected) + errors, -jnp.sum(z**2) / 2


def _guided_path(
    problem: Problem, values: Values, process: _Process, z: Array
) -> tuple[Array, Array]:
    series = problem.series
    growth, catch, phi, sd, rho, _ = process

    # 1. The reference path: a rough guess at x from the index, about which the guide linearises.
    # It is the smoothed log index less the levels, each weighted by its index's share of the year.
    levels = jnp.sum(values["level"][:, None] * series.loadings, 0)
    log_reference = guide.capped(series.trend - levels)
    reference = jnp.exp(log_reference)
    next_reference = lax.pad(reference, 1.0, [(-1, 1, 0)])

    # 2. Backwards in time: what the data from each year onwards say about that year's x.
    # That is a Gaussian factor, with the precision `ahead.J`. The guide's formulas may approximate.
    each_year = _information(problem, values, log_reference, catch)
    ahead = guide.look_ahead(growth, catch, values["sigma_p"], reference, next_reference, each_year)
    log_jacobian: Numbers = 0.0
    if rho is not None:  # The more the data say of a year, the less it follows the one before.
        correlation = rho / (1 + sd**2 * ahead.J)
        z = _correlated(z, correlation)
        log_jacobian = _sum_log(1 - correlation**2) / 2

    # 3. Forwards: x[t] is its approximate mean, given x[t − 1] and those data, plus its sd × z[t].
    # The steps are softened where the true ones would make x too sensitive to an early z: growth
    # is capped short of chaos, and a stock that a heavy catch would empty falls more gently.
    softness = guide.softness(values["sigma_p"])
    soft_growth = guide.without_chaos(growth, softness)
    cushions = guide.cushions(softness * series.informed, catch, next_reference)
    years = guide.Years(reference, sd, catch, *cushions)
    depletion, shrink = guide.follow(soft_growth, phi, years, ahead, z)
    path = jnp.log(depletion)

    # 4. The exact density. Each dx/dz is sd × √shrink, whose sd cancels that of the normal density.
    log_density = _log_density_of_errors(process, depletion, path)
    return path, log_density + _sum_log(shrink) / 2 + log_jacobian


def _log_density_of_errors(process: _Process, depletion: Array, path: Array) -> Array:
    """The log density of a path's standardised process errors. `depletion` is exp(`path`).

    The log density of the path itself is this, less the sum of the errors' log sds.
    """
    growth, catch, phi, sd, rho, noisy = process
    expected_next = floor(growth.left(depletion, catch))
    mean = jnp.log(_lagged(expected_next, first=phi))
    errors = (path - mean) / jnp.where(noisy > 0, sd, 1.0)
    if rho is None:
        return -jnp.sum(noisy * errors**2) / 2
    innovations = errors - rho * _lagged(errors, first=0.0)
    return -(jnp.sum(noisy * innovations**2 / (1 - rho**2)) + _sum_log(1 - rho**2)) / 2


def _information(
    problem: Problem, values: Values, log_reference: Array, catch: Array
) -> guide.Information:
    """What each year's own observations and priors say about x − `log_reference`."""
    residual, precision, _ = _residuals(problem, values, log_reference)
    if "nu" in values:  # An outlier counts for less.
        precision *= (values["nu"] + 1) / (values["nu"] + 1 + precision * residual**2)
    beta = values["beta"][:, None] if "beta" in values else 1.0  # d log I / dx.
    by_index = guide.Information(J=beta**2 * precision, h=beta * precision * residual)
    timing = problem.series.design.timing
    if timing is not None:  # An index that is taken within a year also tells of the next.
        by_index = jax.tree.map(
            lambda part: (1 - timing) * part + jnp.roll(timing * part, 1, axis=1), by_index
        )
    J = by_index.J.sum(axis=0)
    h = by_index.h.sum(axis=0)

    state_priors = problem.beliefs.priors if problem.beliefs else {}
    for name, prior in state_priors.items():
        gap = prior.mean - log_state(name, values, log_reference, catch, problem.falling_f_msy)
        J = J + prior.precision
        h = h + prior.precision * (-gap if name == "f_over_fmsy" else gap)  # F falls as x rises.
    return guide.Information(J, h)


def _lagged(series: Array, first: Numbers) -> Array:
    """For each year the value of the year before, beginning with `first`."""
    return lax.pad(series, first, [(1, -1, 0)])


def _correlated(z: Array, rho: Array) -> Array:
    """From independent standard normals, ones that have the correlation `rho` with the last."""
    innovations = jnp.sqrt(1 - rho**2) * z
    previous = recurrence(guide.linear, jnp.zeros(()), (rho, innovations), ())
    return rho * previous + innovations


@jax.custom_jvp
def _sum_log(values: Array) -> Array:
    """The sum of the logarithms. For speed it takes one for every eight values, which divide N."""
    return jnp.sum(jnp.log(jnp.prod(values.reshape(8, -1), axis=0)))


_sum_log.defjvps(lambda change, _, values: jnp.sum(change / values))
