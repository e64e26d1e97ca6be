"""Simulate data from any NumPyro model, and fit the model to many such data sets in one program."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from inspect import signature
from typing import Any, NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jax import Array
from jax.flatten_util import ravel_pytree
from numpyro import handlers
from numpyro.infer import MCMC, NUTS
from numpyro.infer.util import constrain_fn, potential_energy, unconstrain_fn

from sspm_lib.errors import InputError
from sspm_lib.inference.settings import Sampler
from sspm_lib.runtime import across_devices, batch_pays, cores, float64

Sites: TypeAlias = dict[str, dict[str, Any]]
"""A NumPyro trace: the record of each site, by name."""
Values: TypeAlias = dict[str, Any]
"""A NumPy or JAX array for each site, by name."""

# Each further quantity widens the band of every other. So a site with more values than this, such
# as a path, is judged by its last value alone.
MOST_VALUES = 8
# Chains in one call to an accelerator. More would take memory, and be no quicker for each.
MOST_SIDE_BY_SIDE = 2048
# Prior draws among which a chain picks its start. They cost less than a few dozen iterations.
STARTS = 1000
# Higher levels of optimisation take longer to compile, and run no faster.
COMPILER_OPTIONS: Any = {"xla_backend_optimization_level": 1}


class Outcome(NamedTuple):
    """One run of a model, or many along the leading axes."""

    quantities: dict[str, Any]  # The numbers that are judged, by name.
    log_likelihood: Any  # Of all the observed sites together.


@dataclass(frozen=True)
class Model:
    """A NumPyro model function, with its keyword arguments and the names of its observed sites."""

    function: Callable[..., object]
    arguments: Mapping[str, Any]
    observed: tuple[str, ...]

    def simulate(self, key: Array) -> tuple[Values, Values, Outcome]:
        """One draw from the prior: data with the real gaps, the sampled sites, and the truth."""
        unobserved = handlers.uncondition(self.function)
        sites = handlers.trace(handlers.seed(unobserved, key)).get_trace(**self.arguments)
        data = {name: sites[name]["value"] for name in self.observed}
        for name in self.observed:
            real = self.arguments.get(name)
            if real is not None and np.isnan(real).any():
                data[name] = jnp.where(np.isnan(real), jnp.nan, data[name])
        sampled = [name for name, site in sites.items() if site["type"] == "sample"]
        parameters = {name: sites[name]["value"] for name in sampled if name not in data}
        return data, parameters, self._outcome(sites)

    def given(self, data: Values) -> Callable[[], object]:
        """The model with `data` in its observed sites, and in any arguments of the same names."""
        arguments = {name: data.get(name, value) for name, value in self.arguments.items()}
        filled = {name: jnp.nan_to_num(values) for name, values in data.items()}
        return lambda: handlers.condition(self.function, filled)(**arguments)

    def chain(
        self, key: Array, starts: Values, data: Values, sampler: Sampler
    ) -> tuple[Outcome, Array]:
        """One chain of NumPyro's NUTS on `data`: its draws, and the number that diverged.

        It begins at the row of `starts` under which the data are most likely. From a poor start, a
        chain can stick where the catch empties the stock.
        """
        model = self.given(data)

        def outcome(values: Values) -> Outcome:
            return self._outcome(handlers.trace(handlers.substitute(model, values)).get_trace())

        likelihoods = jax.vmap(outcome)(starts).log_likelihood
        start = unconstrain_fn(model, (), {}, take(starts, jnp.nanargmax(likelihoods)))
        packed, unpack = _packed(start)
        kernel = NUTS(
            potential_fn=lambda position: potential_energy(model, (), {}, unpack(position)),
            target_accept_prob=sampler.acceptance,
            dense_mass=[("few",)] if "few" in packed else False,
        )
        iterations = sampler.draws * sampler.thin
        mcmc = MCMC(kernel, num_warmup=sampler.warmup, num_samples=iterations, progress_bar=False)
        mcmc.run(key, init_params=packed)
        positions = take(mcmc.get_samples(), np.arange(0, iterations, sampler.thin))
        draws = jax.vmap(lambda position: constrain_fn(model, (), {}, unpack(position)))(positions)
        return jax.vmap(outcome)(draws), mcmc.get_extra_fields()["diverging"].sum()

    def _outcome(self, sites: Sites) -> Outcome:
        quantities = {}
        for name, site in sites.items():
            if name in self.observed or site["type"] not in ("sample", "deterministic"):
                continue
            value = jnp.asarray(site["value"], dtype=float)
            places = [*np.ndindex(value.shape)]
            for place in places if len(places) <= MOST_VALUES else places[-1:]:
                label = f"{name}[{', '.join(map(str, place))}]" if place else name
                quantities[label] = value[place]
        densities = (sites[name]["fn"].log_prob(sites[name]["value"]) for name in self.observed)
        return Outcome(quantities, sum(density.sum() for density in densities))


def _packed(position: Values) -> tuple[Values, Callable[[Values], Values]]:
    """The sites as at most two vectors, and the way back. NUTS is quicker on these than on many.

    The parameters, "few", are correlated and get a dense mass matrix. A path has "many" values.
    """
    groups: dict[str, Values] = {}
    for name, value in position.items():
        groups.setdefault("few" if value.size <= MOST_VALUES else "many", {})[name] = value
    flat = {group: ravel_pytree(sites) for group, sites in groups.items()}

    def unpack(vectors: Values) -> Values:
        sites: Values = {}
        for group, (_, unravel) in flat.items():
            sites |= unravel(vectors[group])
        return sites

    return {group: vector for group, (vector, _) in flat.items()}, unpack


@float64()
def checked_model(
    function: Callable[..., object],
    arguments: Mapping[str, Any] | None,
    observed: Sequence[str] | None,
) -> Model:
    """Run the model once, and refuse one whose simulations would not come from its own density."""
    arguments = {} if arguments is None else arguments
    try:
        signature(function).bind(**arguments)
    except TypeError as error:
        raise InputError(
            f"The model cannot be called with these arguments: {error}. "
            "Give them by name, as arguments={'catch': stock.catch}."
        ) from None
    try:
        sites = handlers.trace(handlers.seed(function, 0)).get_trace(**arguments)
    except NotImplementedError as error:
        raise InputError(
            "A prior of the model cannot be drawn from. Give every parameter a proper prior."
        ) from error
    sampled = {name: site for name, site in sites.items() if site["type"] == "sample"}
    if observed is None:
        observed = [name for name, site in sampled.items() if site["is_observed"]]
    names = (observed,) if isinstance(observed, str) else tuple(observed)
    for name in names:
        if name not in sampled:
            raise InputError(f"The model samples no site {name!r}. It has {', '.join(sampled)}.")
    for name, site in sampled.items():
        _check_site(name, site, name in names, arguments.get(name))
    if not 0 < len(names) < len(sampled):
        raise InputError(
            "The model needs both parameters and data. Name the sites that hold the data, "
            f"as observed=[...], from {', '.join(sampled) or 'its calls to numpyro.sample'}."
        )
    return Model(function, dict(arguments), names)


def _check_site(name: str, site: Mapping[str, Any], is_data: bool, argument: Any) -> None:
    if isinstance(site["fn"], dist.Unit):
        raise InputError(
            f"The factor {name!r} changes the density, but simulation would ignore it. "
            "State it as the distribution of a site, or leave it out."
        )
    if site["is_observed"] and not is_data:
        raise InputError(
            f"The site {name!r} has data, so it must be simulated. Add it to observed."
        )
    if not is_data and site["fn"].support.is_discrete:
        raise InputError(f"NUTS cannot sample the discrete site {name!r}. Sum it out in the model.")
    if is_data and argument is not None:
        real, used = np.asarray(argument, dtype=float), np.asarray(site["value"])
        if real.shape != used.shape or not (np.isclose(real, used) | np.isnan(real)).all():
            raise InputError(
                f"The argument {name!r} is to be replaced by simulations of the site {name!r}, "
                "but the site holds other values. Pass the model what that site observes."
            )


def fit_replicates(
    model: Model, data: Values, prior: Values, key: Array, sampler: Sampler
) -> Iterator[tuple[Outcome, int]]:
    """Fit each row of `data`, after one compilation.

    `prior` holds draws of the sampled sites, none of which made these data. Each chain picks its
    start from its own share of them.

    Yields:
        Each replicate's draws, with shape (chains, draws), and its number of divergences.
    """
    available = len(next(iter(prior.values())))
    starts = take(prior, np.resize(np.arange(available), (sampler.chains, STARTS)))

    def fit_one(row: tuple[Array, Values]) -> tuple[Outcome, Array]:
        chain_keys, own_data = row

        def chain(own: tuple[Array, Values]) -> tuple[Outcome, Array]:
            return model.chain(*own, own_data, sampler)

        chains = chain_keys, starts
        return jax.vmap(chain)(chains) if batched else jax.lax.map(chain, chains)

    count = len(next(iter(data.values())))
    batched = batch_pays(count * sampler.chains) if sampler.batched is None else sampler.batched
    keys = np.asarray(jax.random.split(key, (count, sampler.chains)))
    rows = keys, data
    if batched:
        results = _side_by_side(fit_one, rows, count, max(MOST_SIDE_BY_SIDE // sampler.chains, 1))
    else:
        results = _in_turn(fit_one, rows, count, sampler.threads or cores())
    for draws, divergences in results:
        yield draws, int(divergences.sum())


def take(rows: Any, which: int | np.ndarray | Array) -> Any:
    """The same rows of every array in a pytree."""
    return jax.tree.map(lambda leaf: leaf[which], rows)


def _in_turn(function: Callable[[Any], Any], rows: Any, count: int, threads: int) -> Iterator[Any]:
    """On a CPU, chains that ran side by side would all wait for the longest trajectory."""
    with float64():
        program = jax.jit(function).lower(take(rows, 0)).compile(COMPILER_OPTIONS)

    def run(number: int) -> Any:
        with float64():
            return jax.device_get(program(take(rows, number)))

    pool = ThreadPoolExecutor(threads)
    try:
        yield from pool.map(run, range(count))
    finally:  # A Ctrl-C must not wait for the replicates that have not begun.
        pool.shutdown(wait=False, cancel_futures=True)


def _side_by_side(
    function: Callable[[Any], Any], rows: Any, count: int, most: int
) -> Iterator[Any]:
    """Batches are of one size, since each size would compile anew."""
    program = across_devices(lambda batch, _: jax.vmap(function)(batch))
    size = math.ceil(count / math.ceil(count / most))
    for first in range(0, count, size):
        results = program(take(rows, np.arange(first, first + size) % count), None)
        for place in range(min(size, count - first)):
            yield take(results, place)
