"""One parameter's prior: how it is checked, what range it allows, and how it is put in words."""

import math
from collections.abc import Mapping
from numbers import Real
from types import MappingProxyType

import jax
import numpy as np

from sspm_lib.errors import InputError
from sspm_lib.model.declarations import parameters
from sspm_lib.model.parameters import Gaussian, Numbers, Prior, Shared, around

_Z95 = 1.959963984540054  # The central 95% of a normal lies within this many standard deviations.


def spanning(low: float, high: float) -> Gaussian:
    """The log-normal prior whose central 95% runs from `low` to `high`."""
    if not 0 < low < high < math.inf:
        raise InputError(
            f"The range {low:g}..{high:g} is impossible. Give two positive numbers, smaller first."
        )
    return around(math.sqrt(low * high), math.log(high / low) / (2 * _Z95))


def checked(name: str, prior: Prior) -> Prior:
    """What a user gave, as a float, a `Gaussian` or a NumPyro distribution that suits `name`."""

    def refusal(problem: str) -> InputError:
        return InputError(f"The prior on {name} {problem}")

    is_pair = isinstance(prior, tuple | list) and len(prior) == 2
    if is_pair and all(isinstance(end, Real) for end in prior):
        low, high = prior
        if not max(abs(low), abs(high)) <= _largest(name):
            raise refusal(f"runs from {low:g} to {high:g}. Keep it within {_largest(name):g}.")
        if is_signed(name) and name != "level":
            if not -math.inf < low < high < math.inf:
                raise refusal(f"runs from {low:g} to {high:g}. Give two numbers, smaller first.")
            return Gaussian((low + high) / 2, (high - low) / (2 * _Z95), logged=False)
        try:
            return spanning(low, high)
        except InputError as error:
            raise refusal(f"cannot be used. {error}") from None
    if getattr(prior, "shape", None) == () and prior.dtype.kind in "fiu":
        prior = float(prior)
    if isinstance(prior, Real) and not isinstance(prior, bool):
        value = float(prior)
        zero_allowed = name in parameters() and parameters()[name].may_vanish
        sound = is_signed(name) or value > 0 or (value == 0 and zero_allowed)
        if not (sound and math.isfinite(value)):
            raise refusal(f"fixes it at {value:g}. Give a positive, finite number.")
        if abs(value) >= _largest(name):
            raise refusal(f"fixes it at {value:g}. Keep its size below {_largest(name):g}.")
        return value
    if isinstance(prior, Gaussian):
        return prior
    import numpyro.distributions as dist

    if not isinstance(prior, dist.Distribution):
        raise refusal(f"is {prior!r}. Give a NumPyro distribution, a number or (low, high).")
    if prior.shape() != () or prior.is_discrete:
        raise refusal("must be a continuous distribution of one number.")
    if isinstance(prior, dist.Delta):
        return checked(name, float(prior.v))
    layer = prior  # A transformed or truncated distribution wraps another, which is checked too.
    while layer is not None:
        for argument, rule in layer.arg_constraints.items():
            given = vars(layer).get(argument)
            if given is None or dist.constraints.is_dependent(rule):
                continue
            if not np.all(rule(np.asarray(given))):
                raise refusal(f"has an impossible {argument}, {given}. It must be {rule}.")
        layer = layer.base_dist if _wraps_another(layer) else None
    low, high = bounds(name, prior)
    if not low < high:
        raise refusal(f"allows no value: it runs from {low:g} to {high:g}. Give a positive range.")
    return prior


def checked_belief(name: str, year: int, prior: Prior) -> Prior:
    """A user's prior on the state in one year, as a log-normal `Gaussian` or a NumPyro beta."""
    label = f"{name} in {year}"
    if not isinstance(prior, Real):
        prior = checked(label, prior)
        gaussian = as_gaussian(prior)
        if gaussian and gaussian.logged:
            return gaussian
        beta = name == "depletion" and type(prior).__name__ == "Beta"
        if beta and min(prior.concentration1, prior.concentration0) >= 1:
            return prior
    allowed = "a range (low, high) or a log-normal"
    if name == "depletion":
        allowed += ", or a beta whose two numbers are 1 or more"
    raise InputError(f"The prior on {label} is {describe(prior)}. Give {allowed}.")


def for_numpyro(prior: Prior) -> Prior:
    """A prior, or a mapping of them, with each `Gaussian` as a NumPyro distribution."""
    if isinstance(prior, Mapping):
        return MappingProxyType({key: for_numpyro(one) for key, one in prior.items()})
    return prior.distribution if isinstance(prior, Gaussian) else prior


def as_gaussian(prior: Prior) -> Gaussian | None:
    """The prior as a `Gaussian`, if it is normal or log-normal."""
    if isinstance(prior, Gaussian | Shared | float):
        return prior if isinstance(prior, Gaussian) else None
    import numpyro.distributions as dist

    if type(prior) not in (dist.Normal, dist.LogNormal):
        return None
    return Gaussian(float(prior.loc), float(prior.scale), type(prior) is dist.LogNormal)


def fixed_at(prior: Prior, value: float) -> bool:
    """Whether the prior holds its parameter at exactly `value`."""
    return isinstance(prior, float) and prior == value


def is_flat(prior: Prior) -> bool:
    """Whether this stands for no prior at all, as `parameters.flat` does."""
    gaussian = as_gaussian(prior)
    return gaussian is not None and gaussian.scale == math.inf


def is_signed(key: str) -> bool:
    """Whether the parameter behind a key, such as `level[survey]`, may be negative."""
    name = key.partition("[")[0]
    return name in parameters() and parameters()[name].signed


def is_whole(key: str, prior: Gaussian) -> bool:
    """Whether the parameter may take every value that this prior allows."""
    return (prior.logged or is_signed(key)) and _largest(key) == math.inf


def bounds(name: str, prior: Prior) -> tuple[float, float]:
    """The range of values that a distribution allows the parameter `name`."""
    low, high = _support(prior)
    largest = _largest(name)
    return max(low, -largest if is_signed(name) else 0.0), min(high, largest)


def _largest(key: str) -> float:
    own = parameters().get(key.partition("[")[0])
    return own.largest if own else math.inf


def _support(prior: Prior) -> tuple[float, float]:
    import numpyro.distributions as dist

    if type(prior) is not dist.TransformedDistribution:
        support = getattr(prior.support, "base_constraint", prior.support)
        low = getattr(support, "lower_bound", -math.inf)
        return float(low), float(getattr(support, "upper_bound", math.inf))
    # NumPyro reports the range of the last transform, which may be far wider than the prior's.
    ends: Numbers = np.array(_support(prior.base_dist))
    for transform in prior.transforms:
        with np.errstate(all="ignore"), jax.ensure_compile_time_eval():
            ends = np.asarray(transform(ends))
    return float(np.min(ends)), float(np.max(ends))


def describe(prior: Prior) -> str:
    """A prior in a few characters, such as "LogNormal(median 0.3, log sd 0.6)"."""
    import numpyro.distributions as dist

    prior = for_numpyro(prior)
    if isinstance(prior, Mapping):
        return "{" + ", ".join(f"{key!r}: {describe(one)}" for key, one in prior.items()) + "}"
    if not isinstance(prior, dist.Distribution):
        return str(prior)
    if hasattr(prior, "description"):  # A saved prior that was kept in words only.
        return prior.description
    if is_flat(prior):
        return "none: flat in the logarithm"
    if type(prior) is dist.LogNormal:
        return f"LogNormal(median {np.exp(prior.loc):.4g}, log sd {float(prior.scale):.3g})"
    parts = (
        [describe(prior.base_dist)] if not prior.arg_constraints and _wraps_another(prior) else []
    )
    if type(prior) is dist.TransformedDistribution:
        if [*map(type, prior.transforms)] == [dist.transforms.PowerTransform]:
            return f"{parts[0]} to the power {float(prior.transforms[0].exponent):g}"
        parts += [type(transform).__name__ for transform in prior.transforms]
    for name in prior.arg_constraints:
        if (value := getattr(prior, name, None)) is not None:
            parts.append(f"{name} {float(value):.4g}")
    return f"{type(prior).__name__}({', '.join(parts)})"


def _wraps_another(prior: Prior) -> bool:
    return hasattr(getattr(prior, "base_dist", None), "log_prob")
