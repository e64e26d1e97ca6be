"""Draws of the parameters from their priors."""

import jax
import numpy as np

from sspm_lib.data import Stock
from sspm_lib.errors import InputError, check_count
from sspm_lib.model.distributions import as_gaussian, bounds, is_flat, is_whole
from sspm_lib.model.observation import index_centres
from sspm_lib.model.parameters import Prior, Shared
from sspm_lib.model.priors import Priors, of_index, resolve
from sspm_lib.model.productivity import WALK, derived
from sspm_lib.model.transition import reference_points
from sspm_lib.runtime import on_cpu


def sample_prior(
    stock: Stock, priors: Priors | None = None, *, draws: int = 1000, seed: int = 0
) -> dict[str, np.ndarray]:
    """Independent draws of r, K, phi, sigma_p, gamma, sigma_o, q, msy, b_msy and f_msy.

    Each has shape (draws,), but `sigma_o` and `q` have a second axis over the indices.
    An option's parameter joins them. Priors on the state and soft limits play no part here:
    `simulate` heeds those.
    """
    check_count("draws", draws, 1)
    check_count("seed", seed, 0)
    random = np.random.default_rng(seed)
    centres = dict(zip(stock.indices, index_centres(stock), strict=True))
    priors = priors or Priors()
    given = resolve(priors, stock)
    drawn = {k: _draw(k, p, draws, random) for k, p in given.items() if not isinstance(p, Shared)}
    values = {key: column for key, column in drawn.items() if not of_index(key)}
    if "msy" in values:
        values["K"] = values["msy"] / reference_points(values["r"], 1.0, values["gamma"])["msy"]
    if "catch_ratio" in values:
        values["sigma_c"] = values.pop("catch_ratio") * values["sigma_f"]
    per_index: dict[str, list[np.ndarray]] = {"sigma_o": [], "q": []}
    for key in (key for key in given if of_index(key)):
        name, _, index = key[:-1].partition("[")
        index = given[key].leader if isinstance(given[key], Shared) else index
        column = drawn[f"{name}[{index}]"]
        if name == "level":
            name, column = "q", np.exp(column + centres[index]) / values["K"]
        if name == "index_ratio":
            name, column = "sigma_o", column * values["sigma_p"]
        per_index.setdefault(name, []).append(column)
    values |= {name: np.reshape(rows, (-1, draws)).T.copy() for name, rows in per_index.items()}
    if "sigma_r" in values:
        steps = random.standard_normal((draws, len(stock.years)))
        steps[:, 0] = 0.0
        values[WALK] = values["sigma_r"][:, None] * steps.cumsum(axis=1)
    return values | derived(stock, priors.options, values)


@on_cpu()
def _draw(name: str, prior: Prior, size: int, random: np.random.Generator) -> np.ndarray:
    if isinstance(prior, float):
        return np.full(size, prior)
    if is_flat(prior):
        raise InputError(f"{name} has no prior to draw from. Give it one, such as a range.")
    gaussian = as_gaussian(prior)
    if gaussian and is_whole(name, gaussian):  # The usual cases need no compiler.
        usual = random.lognormal if gaussian.logged else random.normal
        return usual(gaussian.loc, gaussian.scale, size)
    low, high = bounds(name, gaussian.distribution if gaussian else prior)
    kept = np.empty(0)
    for _ in range(1000):
        if gaussian:
            fresh = random.normal(gaussian.loc, gaussian.scale, size)
            fresh = np.exp(fresh) if gaussian.logged else fresh
        else:
            try:
                fresh = np.asarray(prior.sample(jax.random.key(random.integers(2**31)), (size,)))
            except NotImplementedError:
                break
        kept = np.append(kept, fresh[(low < fresh) & (fresh < high)])
        if len(kept) >= size:
            return kept[:size]
    raise InputError(
        f"The prior on {name} cannot be drawn from: it is improper, or has almost no mass in "
        "the parameter's range. Give a proper prior on positive values."
    )
