"""The model's posterior density, in coordinates that suit the sampler."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from sspm_lib.model import guide
from sspm_lib.model.beliefs import log_factor, log_state
from sspm_lib.model.distributions import is_signed
from sspm_lib.model.observation import log_density, moments
from sspm_lib.model.parameters import members
from sspm_lib.model.problem import OtherPrior, Problem
from sspm_lib.model.productivity import conditions
from sspm_lib.model.recurrence import along_years, recurrence
from sspm_lib.model.transition import Growth, floor, reference_points, step


def evaluate(problem: Problem, position: Array) -> tuple[Array, Array]:
    """A position's log density, Jacobians included, up to a constant; and what it stands for.

    That is the parameters on their sampled scale, the path log(B / K), and any errors of the
    log catch and wander of log q, laid out as the position is.
    """
    series, (own, z, errors, steps) = problem.series, problem.parts(position)
    scaled, height, values, growth = unpack(problem, own)
    catch, values["excess"] = series.catch / values["K"], series.smoothing
    if series.catch_sd is not None:
        errors, log_errors = _catch_errors(problem, errors)
        catch, height = catch * jnp.exp(errors), height + log_errors
        values["excess"] = None if series.smoothing is None else series.smoothing + errors
    if "sigma_q" in values:
        height -= jnp.sum(steps**2) / 2
        steps = values["wander"] = values["sigma_q"][:, None] * jnp.cumsum(steps, axis=1)
    walk = None
    if "sigma_r" in values:
        height -= jnp.sum(problem.productivity_walk(position) ** 2) / 2
        walk = values["sigma_r"] * jnp.cumsum(problem.productivity_walk(position))
    yearly = conditions(members("effect", values), series.drivers, series.covariates, walk)
    growth = growth._replace(year=yearly)

    path, log_path = _path(problem, values, growth, catch, z)
    height += log_path
    if problem.beliefs:
        height += log_factor(problem.beliefs, values, growth, path, catch, problem.falling_f_msy)
    residual, precision, variance = _misfit(problem, values, path)
    if "nu" in values:
        height += jnp.sum(series.observed * log_density(residual, 0.0, variance, values["nu"]))
    elif len(variance):
        height -= (jnp.sum(precision * residual**2) + _sum_log(variance)) / 2
    if problem.profiled:
        # Integrating a flat level out gives the profile likelihood over √(total precision).
        height += jnp.sum(jnp.log(precision.sum(axis=1))) / 2
    return height, jnp.concatenate(
        [scaled, path, errors, steps.ravel(), *([] if walk is None else [walk])]
    )


def unpack(problem: Problem, own: Array) -> tuple[Array, Array, dict[str, Any], Growth]:
    """The parameters on their sampled scale, their log prior, their values by name, their curve."""
    scaled, height = parameters_at(problem, own)
    logs, values = problem.named(scaled), problem.named(jnp.exp(scaled))
    logs["level"] += problem.is_q * logs["K"]
    values |= {name: logs[name] for name in logs if is_signed(name)}
    gamma = None if problem.schaefer else values["gamma"]
    of_curve = members("curve_parameter", values)
    growth = Growth(values["r"], gamma, values.get("p_lim"), problem.family, of_curve)
    return scaled, height, values, growth


def _catch_errors(problem: Problem, z: Array) -> tuple[Array, Array]:
    """log(true catch / reported), and the log density of its coordinates."""
    if not problem.underreporting:
        return problem.series.catch_sd * z, -jnp.sum(z**2) / 2
    size = jax.nn.softplus(z)  # Half-normal, with no corner at zero for a chain to trip on.
    return problem.series.catch_sd * size, jnp.sum(z - size - size**2 / 2)


def _misfit(problem: Problem, values: dict[str, Any], path: Array) -> tuple[Array, Array, Array]:
    """Each observation's residual, precision and variance."""
    series = problem.series
    mean, variance = moments(values, path, series.design)
    # A gap gets unit variance, so that it adds nothing to the sum of logarithms.
    variance = jnp.where(series.observed > 0, variance, 1.0)
    return series.log_index - mean, series.observed / variance, variance


def _path(
    problem: Problem, values: dict[str, Any], growth: Growth, catch: Array, z: Array
) -> tuple[Array, Array]:
    """The path that `z` stands for, and its log density with the Jacobian."""
    series, sigma_p, noisy = problem.series, values["sigma_p"], problem.parts(problem.moving)[1]
    start_sd = problem.start_sd + problem.first_year_noise * sigma_p
    sd = jnp.where(series.first > 0, start_sd, sigma_p * series.live)
    # The first state is no deviation, so the second has nothing to follow.
    rho = values["rho"] * series.live * (np.arange(len(z)) > 1) if "rho" in values else None

    def log_process(depletion: Array, path: Array) -> Array:
        """The density of a path, times the product of its noise's standard deviations."""
        left = floor(growth.left(depletion, catch))
        mean = jnp.log(lax.pad(left, values["phi"], [(1, -1, 0)]))
        shocks = (path - mean) / jnp.where(noisy > 0, sd, 1.0)
        if rho is None:
            return -jnp.sum(noisy * shocks**2) / 2
        fresh = shocks - rho * lax.pad(shocks, 0.0, [(1, -1, 0)])
        return -(jnp.sum(noisy * fresh**2 / (1 - rho**2)) + _sum_log(1 - rho**2)) / 2

    if problem.parameterisation == "centred":
        path = jnp.where(noisy > 0, z, jnp.log(values["phi"]))
        return path, log_process(jnp.exp(path), path) - _sum_log(jnp.where(noisy > 0, sd, 1.0))
    if problem.parameterisation == "non-centred":
        shocks = sd * (z if rho is None else _correlated(z, rho))
        path = jnp.log(along_years(step, values["phi"], (jnp.exp(shocks), catch), growth)) + shocks
        return path, -jnp.sum(z**2) / 2

    centre = guide.capped(series.trend - jnp.sum(values["level"][:, None] * series.loadings, 0))
    before = jnp.exp(centre)
    after = lax.pad(before, 1.0, [(-1, 1, 0)])
    seen = _evidence(problem, values, centre, catch)
    ahead = guide.look_ahead(growth, catch, sigma_p, before, after, seen)
    log_jacobian: Any = 0.0
    if rho is not None:  # The more the data say of a year, the less it follows the one before.
        memory = rho / (1 + sd**2 * ahead.J)
        z, log_jacobian = _correlated(z, memory), _sum_log(1 - memory**2) / 2
    # With almost no process noise the path has no room to stray from the exact dynamics.
    room = sigma_p / (sigma_p + 0.01)
    # Past r = 2 the dynamics are chaotic, and a map that followed them would be too.
    if growth.productivity is None:
        tame = growth._replace(r=growth.r * (1 + room * (growth.r / 1.6) ** 8) ** -0.125)
    else:
        tame = growth.scaled((1 + room * (growth.r * growth.productivity / 1.6) ** 8) ** -0.125)
    cushion, fished = room * series.informed, catch / (catch + 0.1 * after)
    years = (before, sd, catch, 0.65 * cushion * fished * after, 0.8 * cushion)
    depletion, shrink = guide.follow(tame, values["phi"], years, ahead, z)
    path = jnp.log(depletion)
    return path, log_process(depletion, path) + _sum_log(shrink) / 2 + log_jacobian


def _correlated(z: Array, rho: Array) -> Array:
    """Standard normals, each of which has the correlation `rho` with the one before."""
    fresh = jnp.sqrt(1 - rho**2) * z
    return rho * recurrence(guide.linear, jnp.zeros(()), (rho, fresh), ()) + fresh


def _evidence(
    problem: Problem, values: dict[str, Any], centre: Array, catch: Array
) -> guide.Evidence:
    """What each year's observations and priors say of the path, near the reference `centre`."""
    residual, precision, _ = _misfit(problem, values, centre)
    if "nu" in values:  # An outlier counts for less.
        precision *= (values["nu"] + 1) / (values["nu"] + 1 + precision * residual**2)
    slope = values["beta"][:, None] if "beta" in values else 1.0
    each = slope**2 * precision, slope * precision * residual
    if (late := problem.series.design.timing) is not None:  # It is shared with the next year.
        each = jax.tree.map(lambda v: (1 - late) * v + jnp.roll(late * v, 1, axis=1), each)
    J, h = (part.sum(axis=0) for part in each)
    for name, belief in problem.beliefs.priors.items() if problem.beliefs else ():
        gap = belief.mean - log_state(name, values, centre, catch, problem.falling_f_msy)
        J, h = J + belief.precision, h + belief.precision * (-gap if name == "f_over_fmsy" else gap)
    return guide.Evidence(J, h)


@jax.custom_jvp
def _sum_log(values: Array) -> Array:
    """The sum of the logarithms, taking one for every eight values."""
    return jnp.sum(jnp.log(jnp.prod(values.reshape(8, -1), axis=0)))


_sum_log.defjvps(lambda change, _, values: jnp.sum(change / values))


def parameters_at(problem: Problem, coordinates: Array) -> tuple[Array, Array]:
    """The parameters on their sampled scale, and their log prior up to a constant."""
    scaled = problem.centre + problem.spread * coordinates
    log_prior = -jnp.sum(problem.normal * coordinates**2) / 2
    for other in problem.others:
        value, log_jacobian = _onto_range(other, coordinates[other.slot])
        own = jnp.arange(scaled.size) == other.slot
        scaled += jnp.where(own, value if other.signed else jnp.log(value), 0.0)
        log_prior += other.distribution.log_prob(value) + log_jacobian
    if problem.leaders is not None:
        scaled += jnp.sum(jnp.where(problem.leaders > 0, scaled, 0.0), axis=1)
    if problem.by_msy:
        named = problem.named(jnp.exp(scaled))
        share = reference_points(named["r"], 1.0, named["gamma"])["msy"]
        scaled -= jnp.where(np.array(problem.slots) == "K", jnp.log(share), 0.0)
    return scaled, log_prior


def _onto_range(prior: OtherPrior, u: Array) -> tuple[Array, Array]:
    if all(prior.ends):
        log_jacobian = jax.nn.log_sigmoid(u) + jax.nn.log_sigmoid(-u)
        return prior.low + (prior.high - prior.low) * jax.nn.sigmoid(u), log_jacobian
    if any(prior.ends):
        return (prior.low + jnp.exp(u) if prior.ends[0] else prior.high - jnp.exp(u)), u
    return u, jnp.zeros(())
