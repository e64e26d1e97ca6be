"""Priors as plain JSON and back. A record can name only the classes that are listed here."""

from collections.abc import Mapping
from typing import Any, NoReturn

import numpyro.distributions as dist

from sspm_lib.errors import InputError
from sspm_lib.model.curves import CurveFunction
from sspm_lib.model.distributions import describe
from sspm_lib.model.priors import BELIEFS, Priors, names, restored

_LOCATED = ("Cauchy", "Gumbel", "Laplace", "Logistic", "LogNormal", "Normal", "AffineTransform")
# The NumPyro classes that have an exact record, and the arguments that build each, in order.
_ARGUMENTS = {
    **dict.fromkeys(_LOCATED, ("loc", "scale")),
    **dict.fromkeys(("HalfCauchy", "HalfNormal"), ("scale",)),
    **dict.fromkeys(("Gamma", "InverseGamma"), ("concentration", "rate")),
    **dict.fromkeys(("Beta", "Kumaraswamy"), ("concentration1", "concentration0")),
    **dict.fromkeys(("LogUniform", "Uniform"), ("low", "high")),
    **dict.fromkeys(("ExpTransform", "SigmoidTransform"), ()),
    "Exponential": ("rate",),
    "Pareto": ("scale", "alpha"),
    "StudentT": ("df", "loc", "scale"),
    "Weibull": ("scale", "concentration"),
    "FoldedDistribution": ("base_dist",),
    "LeftTruncatedDistribution": ("base_dist", "low"),
    "RightTruncatedDistribution": ("base_dist", "high"),
    "TwoSidedTruncatedDistribution": ("base_dist", "low", "high"),
    "TransformedDistribution": ("base_dist", "transforms"),
    "PowerTransform": ("exponent",),
}
# The parameters of format 1, which every record holds.
_ALWAYS = ("r", "K", "phi", "sigma_p", "gamma", "sigma_o", "level", "q")
_CLASSES = {name: getattr(dist, name, None) or vars(dist.transforms)[name] for name in _ARGUMENTS}


class Unrecorded(dist.Distribution):
    """Stands for a saved prior of any other class. Its fit can be read, but not repeated."""

    support = dist.constraints.positive
    pytree_aux_fields = ("description",)

    def __init__(self, description: str) -> None:
        self.description = description
        super().__init__()

    def sample(self, *_: Any, **__: Any) -> NoReturn:
        raise InputError(
            f"The prior {self.description} was saved in words only. "
            "Give it again, with fit.priors.replace(...)."
        )

    log_prob = sample


def to_record(priors: Priors) -> dict[str, Any]:
    """Every prior, defaults included, so that a change of defaults cannot alter a saved fit."""
    record: dict[str, Any] = {"first_year_noise": priors.first_year_noise}
    for name in names():
        prior = getattr(priors, name)
        if isinstance(prior, Mapping):
            record[name] = {"by_index": {index: written(one) for index, one in prior.items()}}
        elif prior is not None or name in _ALWAYS:
            record[name] = written(prior)
    for name in BELIEFS:
        by_year = getattr(priors, name)
        if by_year:
            record[name] = {"by_year": {str(year): written(one) for year, one in by_year.items()}}
    options = priors.options.chosen
    catch_cv = options.get("catch_cv")
    if isinstance(catch_cv, Mapping):
        options["catch_cv"] = {str(year): cv for year, cv in catch_cv.items()}
    curve = options.get("curve")
    if callable(curve):
        options["curve"] = {"function": getattr(curve, "__name__", type(curve).__name__)}
    if options:
        record["options"] = options
    return record


def has_options(record: Mapping[str, Any]) -> bool:
    """Whether a record holds anything that format 1 lacks."""
    return bool(record.keys() - {*_ALWAYS, "first_year_noise"})


class CurveError(InputError):
    """A record lacks the user's curve function, or was given one that it does not need."""


def from_record(record: Mapping[str, Any], curve: CurveFunction | None = None) -> Priors:
    """The priors that a record holds. It only names a user's own `curve`, which must be given."""
    options = dict(record.get("options", {}))
    saved = options.get("curve")
    if isinstance(saved, Mapping):
        if curve is None:
            raise CurveError(
                f"The fit used the curve function {saved['function']!r}, and code is never saved. "
                "Give it again in Python, as in sspm_lib.open_fit(folder, curve=...)."
            )
        options["curve"] = curve
    elif curve is not None:
        raise CurveError("The fit has no curve function of your own. Leave out curve.")
    catch_cv = options.get("catch_cv")
    if isinstance(catch_cv, Mapping):
        options["catch_cv"] = {int(year): cv for year, cv in catch_cv.items()}
    given = {name: _built(one) for name, one in record.items() if name != "options"} | options
    given["first_year_noise"] = record["first_year_noise"]
    # A profiled or marginalised q takes no prior, which it can tell only from the default itself.
    if record["level"] == written(Priors().level):
        del given["level"]
    return restored(given)


def written(prior: Any) -> Any:
    """One prior as JSON: a fixed value, a class with its arguments, or else only words."""
    try:
        return _fields(prior)
    except LookupError:
        return {"unrecorded": describe(prior)}


def _fields(value: Any) -> Any:
    """An exact record. A class that is not listed raises LookupError."""
    if isinstance(value, list | tuple):
        return [_fields(one) for one in value]
    if not isinstance(value, dist.Distribution | dist.transforms.Transform):
        return None if value is None else float(value)
    name = type(value).__name__
    if _CLASSES.get(name) is not type(value):
        raise LookupError(name)
    return {"class": name} | {key: _fields(getattr(value, key)) for key in _ARGUMENTS[name]}


def _built(value: Any) -> Any:
    """What one entry of a record stands for."""
    if isinstance(value, list):
        return [_built(one) for one in value]
    if not isinstance(value, dict):
        return None if value is None else float(value)
    if "by_index" in value:
        return {index: _built(one) for index, one in value["by_index"].items()}
    if "by_year" in value:
        return {int(year): _built(one) for year, one in value["by_year"].items()}
    if "unrecorded" in value:
        return Unrecorded(str(value["unrecorded"]))
    return _CLASSES[value["class"]](*(_built(value[key]) for key in _ARGUMENTS[value["class"]]))
