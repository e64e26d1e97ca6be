"""The state-space model in plain NumPyro: the reference that the fast density is tested against.

    x_1 = log φ,   x_{t+1} ~ Normal(log floor((B_t + P(B_t) − C_t) / K), σp),   x = log(B / K)
    log I_{j,t} ~ Normal(log q_j + log B_t, √(σo_j² + se_{j,t}²))

It shares no equation with `sspm_lib.model`, and has every option of `Priors` but other curves and
changing productivity. It is non-centred, and works with any of NumPyro's tools.
Copy it to build a model of your own.
"""

from collections.abc import Mapping

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax import Array

from sspm_lib.data import Stock
from sspm_lib.errors import InputError, check_choice
from sspm_lib.model.beliefs import limits_of
from sspm_lib.model.catch import catch_sd, central_catch
from sspm_lib.model.distributions import bounds
from sspm_lib.model.observation import design_of, index_centres
from sspm_lib.model.parameters import Prior, Shared
from sspm_lib.model.priors import BELIEFS, Priors
from sspm_lib.model.suitability import check_model, check_yearly
from sspm_lib.production import PellaTomlinson
from sspm_lib.runtime import require_float64

_KNOWN = ("r", "K", "phi", "sigma_p", "gamma", "msy", "rho", "p_lim", "nu")
_KNOWN_OF_INDEX = ("sigma_o", "q", "level", "beta", "creep", "sigma_q")


def model(
    stock: Stock,
    priors: Priors | None = None,
    catchability: str = "sampled",
    *,
    hierarchical: Mapping[str, Prior] | None = None,
) -> None:
    """Sample sites are named as in `Priors.for_stock`, with `z` for the process deviations.

    Options add `z_catch`, for each uncertain catch, and `z_q[NAME]`, for the steps of log q.
    A "profiled" q is the best one for each path. A "marginalised" one is integrated out under
    a flat prior on log q, which multiplies the profile likelihood by √(2π / total precision).

    `hierarchical` replaces priors, by site, with those that depend on what the caller has sampled:
    a distribution such as `{"r": dist.LogNormal(mean, sd)}`, or a value that stocks share.
    """
    priors = priors or Priors()
    check_yearly(priors, "The NumPyro model")
    check_model(stock, priors, catchability)
    if stock.covariates or priors.curve or priors.regimes or priors.sigma_r is not None:
        raise InputError("The plain model has one curve for all years. Copy it, and add yours.")
    require_float64()
    values = _parameters(stock, priors, catchability, hierarchical or {})
    K, sigma_p = values["K"], values["sigma_p"]
    catch = _true_catch(stock, priors)

    def advance(state: tuple[Array, Array], year: tuple[Array, ...]) -> tuple[tuple, Array]:
        (x, deviation), (taken, rho, z) = state, year
        deviation = rho * deviation + jnp.sqrt(1 - rho**2) * z
        x = jnp.log(_floor(_grown(values, jnp.exp(x)) - taken / K)) + sigma_p * deviation
        return (x, deviation), x

    first = jnp.log(values["phi"])
    if priors.first_year_noise:
        first += sigma_p * numpyro.sample("z_first", dist.Normal())
    rho = values.get("rho", 0.0) * jnp.ones(len(catch)).at[0].set(0.0)
    # A site inside NumPyro's scan could not be renamed by `scope`, as one stock of several must be.
    z = numpyro.sample("z", dist.Normal().expand([len(catch)]))
    x = jnp.append(first, jax.lax.scan(advance, (first, jnp.zeros(())), (catch, rho, z))[1])
    numpyro.deterministic("biomass", K * jnp.exp(x))

    _believe(stock, priors, values, jnp.exp(x), catch)
    if stock.indices:
        _observe(stock, priors, catchability, values, x, catch)


def _floor(depletion: Array) -> Array:
    return (depletion + 0.001 + jnp.hypot(depletion - 0.001, 0.001)) / 2


def _grown(values: dict[str, Array], depletion: Array) -> Array:
    share = jnp.minimum(depletion / values["p_lim"], 1.0) if "p_lim" in values else 1.0
    return depletion + share * PellaTomlinson(values["r"], 1.0, values["gamma"]).production(
        depletion
    )


def _parameters(
    stock: Stock, priors: Priors, catchability: str, hierarchical: Mapping[str, Prior]
) -> dict[str, Array]:
    """Each parameter by name. One that belongs to an index is a column, and q is `log_q`."""
    given = priors.for_stock(stock)
    if any(key.partition("[")[0] not in _KNOWN + _KNOWN_OF_INDEX for key in given):
        raise InputError("The plain model knows no added term. Copy it, and write yours in.")
    for key in hierarchical:
        check_choice("parameter of this model", key, given)
    given |= hierarchical

    def parameter(key: str) -> Array:
        return (_hierarchical if key in hierarchical else _parameter)(key, given[key])

    values = {name: parameter(name) for name in given if name in _KNOWN}
    if "msy" in values:
        curve = PellaTomlinson(values["r"], 1.0, values["gamma"])
        values["K"] = numpyro.deterministic("K", values["msy"] / curve.reference_points().msy)

    columns: dict[str, dict[str, Array]] = {}
    centres = dict(zip(stock.indices, index_centres(stock), strict=True))
    for key in sorted(given, key=lambda key: isinstance(given[key], Shared)):
        kind, _, index = key[:-1].partition("[")
        name = "log_q" if kind in ("q", "level") else kind
        if not index or (name == "log_q" and catchability != "sampled"):
            continue
        column = columns.setdefault(name, {})
        if isinstance(given[key], Shared):
            column[index] = column[given[key].leader]
        elif kind == "level":
            column[index] = parameter(key) + centres[index] - jnp.log(values["K"])
        else:
            value = parameter(key)
            column[index] = jnp.log(value) if kind == "q" else value
    return values | {n: jnp.array([[own[i]] for i in stock.indices]) for n, own in columns.items()}


def _true_catch(stock: Stock, priors: Priors) -> Array:
    catch, sd = jnp.array(central_catch(stock, priors.options)), catch_sd(stock, priors.options)
    if not sd.any():
        return catch
    error = dist.HalfNormal() if priors.underreporting else dist.Normal()
    z = numpyro.sample("z_catch", error.expand([np.count_nonzero(sd)]))
    return numpyro.deterministic("catch", catch.at[sd > 0].multiply(jnp.exp(sd[sd > 0] * z)))


def _believe(
    stock: Stock, priors: Priors, values: dict[str, Array], depletion: Array, catch: Array
) -> None:
    """The factors of priors on the state, and of soft limits."""
    points = PellaTomlinson(values["r"], values["K"], values["gamma"]).reference_points()
    biomass, before = values["K"] * depletion, depletion[:-1]
    fall = jnp.minimum(before / values["p_lim"], 1.0) if priors.falling_f_msy else 1.0
    state = {
        "depletion": depletion,
        "biomass": biomass,
        "b_over_bmsy": biomass / points.b_msy,
        "f_over_fmsy": catch / biomass[:-1] / (points.f_msy * fall),
    }
    for name in BELIEFS:
        for year, prior in (getattr(priors, name) or {}).items():
            value = state[name][year - stock.years[0]]
            if isinstance(prior, dist.Beta):  # Its edge at 1 is rounded.
                a, b = prior.concentration1, prior.concentration0
                gap = (1 - value + jnp.hypot(1 - value, 0.02)) / 2
                height = (a - 1) * jnp.log(value) + (b - 1) * jnp.log(gap)
            else:
                height = dist.Normal(prior.loc, prior.scale).log_prob(jnp.log(value))
            numpyro.factor(f"{name}@{year}", height)

    fished = central_catch(stock, priors.options) > 0
    limited = {
        "depletion": before,
        "harvest_rate": (catch / biomass[:-1])[fished],
        "removal": (catch / values["K"] / _floor(_grown(values, before)))[fished],
    }
    for name, (low, high) in limits_of(stock, priors).items():
        value = (values | limited).get(name, jnp.zeros(0))
        value = jnp.maximum(value, 1e-300)
        numpyro.factor(f"{name} limit", -500 * jnp.log(value / value.clip(low, high)) ** 2)


def _observe(
    stock: Stock,
    priors: Priors,
    catchability: str,
    values: dict[str, Array],
    x: Array,
    catch: Array,
) -> None:
    design, log_index = design_of(stock, priors.options), np.log(stock.index_table[0])
    seen, log_index = np.isfinite(log_index), np.nan_to_num(log_index)
    if design.timing is not None:
        x = (1 - design.timing) * x + design.timing * jnp.append(x[1:], 0.0)
    mean = jnp.log(values["K"]) + values.get("beta", 1) * x + values.get("creep", 0) * design.age
    mean = jnp.broadcast_to(mean, seen.shape)
    for row, index in enumerate(stock.indices if "sigma_q" in values else ()):
        later = design.age[row] > 0
        z = numpyro.sample(f"z_q[{index}]", dist.Normal().expand([later.sum()]))
        mean = mean.at[row, later].add(values["sigma_q"][row] * jnp.cumsum(z))
    if design.effort is not None:  # Such an index is too low by the catch that went unreported.
        landed = np.flatnonzero(stock.catch)
        reported = jnp.log(stock.catch[landed] / catch[landed])
        mean = mean.at[:, landed].add(design.effort[:, landed] * reported)

    sd = jnp.sqrt(jnp.where(seen, design.variance_with(values["sigma_o"] ** 2), 1.0))
    if catchability == "sampled":
        log_q = values["log_q"][:, 0]
    else:
        precision = seen / sd**2
        log_q = jnp.sum(precision * (log_index - mean), axis=1) / precision.sum(axis=1)
        if catchability == "marginalised":
            numpyro.factor("width", jnp.sum(jnp.log(2 * jnp.pi / precision.sum(axis=1))) / 2)
    mean += numpyro.deterministic("log_q", log_q)[:, None]
    errors = dist.StudentT(values["nu"], mean, sd) if "nu" in values else dist.Normal(mean, sd)
    numpyro.sample("log_index", errors.mask(seen), obs=log_index)


def _hierarchical(name: str, prior: Prior) -> Array:
    """A parameter whose prior or value may be traced, so that none of its numbers can be read."""
    is_distribution = isinstance(prior, dist.Distribution)
    if (prior.shape() if is_distribution else jnp.shape(prior)) != ():
        raise InputError(f"The prior on {name} must be of one number. Give this stock's own.")
    if not is_distribution:
        return numpyro.deterministic(name, jnp.asarray(prior, dtype=float))
    # To cut a prior off would change its total mass, and so the posterior of its own parameters.
    low, high = bounds(name, dist.Normal())
    lower = getattr(prior.support, "lower_bound", -np.inf)
    upper = getattr(prior.support, "upper_bound", np.inf)
    too_low = not isinstance(lower, jax.core.Tracer) and float(lower) < low
    too_high = not isinstance(upper, jax.core.Tracer) and float(upper) > high
    if too_low or too_high:
        raise InputError(
            f"A hierarchical prior on {name} must stay between {low:g} and {high:g}. "
            "Give one that does, such as a log-normal or a truncated normal."
        )
    return numpyro.sample(name, prior)


def _parameter(name: str, prior: Prior) -> Array:
    if isinstance(prior, float):
        return numpyro.deterministic(name, jnp.asarray(prior))
    low, high = bounds(name, prior)
    whole = low == -np.inf or high == getattr(prior.support, "upper_bound", np.inf)
    if whole and low == getattr(prior.support, "lower_bound", -np.inf):
        return numpyro.sample(name, prior)
    # NumPyro would let this prior leave the parameter's range, so it is cut off by hand.
    inside = (
        dist.constraints.interval(low, high)
        if high < np.inf
        else dist.constraints.greater_than(low)
    )
    value = numpyro.sample(name, dist.ImproperUniform(inside, (), ()))
    numpyro.factor(f"{name} prior", prior.log_prob(value))
    return value
