"""What is believed before the data: a distribution or a fixed number for each parameter."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from sspm_lib.data import Stock
from sspm_lib.errors import InputError, check_choice, check_switch
from sspm_lib.model.declarations import CONTINUOUS, declared, parameters
from sspm_lib.model.distributions import checked, checked_belief, describe, for_numpyro, spanning
from sspm_lib.model.keywords import document
from sspm_lib.model.options import OPTIONS, Options, by_year, check_indices
from sspm_lib.model.parameters import Gaussian, Prior, Shared, around
from sspm_lib.model.preset_traits import traits_of
from sspm_lib.model.productivity import DEFAULT_EFFECT, drivers, family_of

RESILIENCE = {
    "very-low": (0.015, 0.1),
    "low": (0.05, 0.5),
    "medium": (0.2, 0.8),
    "high": (0.6, 1.5),
}
BELIEFS = ("depletion", "b_over_bmsy", "f_over_fmsy", "biomass")
# A prior on the second of each pair stands in place of that on the first.
_RIVALS = (("K", "msy"), ("sigma_c", "catch_ratio"))
# Likewise, but index by index.
STAND_INS = {"level": "q", "sigma_o": "index_ratio"}


def log_normal(median: float, log_sd: float) -> Prior:
    """The log-normal distribution with this median and this standard deviation of the log."""
    if not (0 < median < math.inf and 0 < log_sd < math.inf):
        raise InputError(f"log_normal({median}, {log_sd}): give two positive, finite numbers.")
    return around(median, log_sd).distribution


def between(low: float, high: float) -> Prior:
    """The log-normal distribution whose central 95% runs from `low` to `high`."""
    return spanning(low, high).distribution


def names(per_index: bool | None = None) -> list[str]:
    """The names that `Priors` takes: all of them, or those of one kind."""
    return [name for name, own in declared().items() if per_index in (None, own.per_index)]


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Priors:
    """Priors for a state-space fit. Any that is left out takes a default that is free of units.

    Give a NumPyro distribution, a number to fix the parameter, or a pair (low, high) for the
    log-normal with that central 95%. A distribution that reaches below zero is cut off there.
    A parameter that belongs to an index also takes a mapping from index names to priors.
    For a parameter that may be negative, a pair is the central 95% of a normal. One without a
    default is an option, and is off unless it is given.

    Args:
        first_year_noise: Whether process noise also acts on the first biomass, as in JABBA.
        depletion, b_over_bmsy, f_over_fmsy, biomass: Priors on the state, by year. Each is a
            pair or a log-normal; for depletion, it may be a beta.
    """

    r: Prior
    K: Prior
    phi: Prior
    sigma_p: Prior
    gamma: Prior
    sigma_o: Prior
    q: Prior
    level: Prior
    first_year_noise: bool
    options: Options

    def __init__(self, *, first_year_noise: bool = False, **priors: Any) -> None:
        check_keywords(priors | {"first_year_noise": first_year_noise})
        self._take(first_year_noise, **priors)

    def _take(self, first_year_noise: bool = False, **priors: Any) -> None:
        """Check and keep the keywords, be they new or from a saved state."""
        for name in priors:
            check_choice("parameter", name, [*names(), *BELIEFS, *OPTIONS])
        priors = {name: prior for name, prior in priors.items() if prior is not None}
        options = Options(**{name: priors.pop(name) for name in OPTIONS if name in priors})
        given: dict[str, Any] = {}
        for name, prior in priors.items():
            if name in BELIEFS:
                years = by_year(f"The prior on {name}", prior).items()
                given[name] = {year: checked_belief(name, year, one) for year, one in years}
            elif isinstance(prior, Mapping) and (name in names(True) or _has_members(name)):
                given[name] = {key: checked(name, one) for key, one in prior.items()}
            else:
                given[name] = checked(name, prior)
        if given.get("p_lim") == 0:
            del given["p_lim"]
        _check_together(given, options)
        vars(self).update(first_year_noise=bool(first_year_noise), _given=given, options=options)

    def __getattr__(self, name: str) -> Any:
        if name in OPTIONS:
            return getattr(self.options, name)
        if name not in (*names(), *BELIEFS):
            raise AttributeError(f"'Priors' object has no attribute {name!r}")
        return for_numpyro(self._stated(name))

    def _stated(self, name: str) -> Prior:
        """The prior as it was given, or else its default, without turning it into NumPyro's."""
        default = None if name in ("K", "q", *BELIEFS) else parameters()[name].default
        if name in CONTINUOUS and self.options.steps:
            default = 0.0 if name == "sigma_c" and self.options.catch_error else CONTINUOUS[name]
        if name == "sigma_c" and "catch_ratio" in self._given:
            return None
        return self._given.get(name, default)

    def replace(self, **changes: Any) -> "Priors":
        """A copy with some priors changed.

        A new prior displaces its rival: K and msy, sigma_c and catch_ratio, and for the indices
        that it covers, q and level, and sigma_o and index_ratio.
        """
        check_keywords(changes, self.options.preset)
        state = self.__getstate__()
        new = {name for name, prior in changes.items() if prior is not None}
        gone = [name for pair in _RIVALS if new & {*pair} for name in pair]
        for pair in STAND_INS.items():
            for name, rival in (pair, pair[::-1]):
                if name in new and rival in state:
                    state[rival] = _left_of(state[rival], name, changes[name])
        return restored(state | dict.fromkeys(gone) | changes)

    def with_resilience(self, resilience: str) -> "Priors":
        """A copy whose prior on r is FishBase's range: very-low, low, medium or high."""
        check_choice("resilience", resilience, RESILIENCE)
        return self.replace(r=RESILIENCE[resilience])

    def with_shape(self, shape: str | float) -> "Priors":
        """A copy whose curve is "schaefer", "fox", a fixed γ, or "free".

        A free shape keeps a distribution already given for `gamma`. Otherwise it takes the
        log-normal with median 2 and log sd 0.7, which puts B_MSY/K between 0.25 and 0.74,
        or JABBA's or SPiCT's own under those presets.
        """
        usual = around(*traits_of(self.options.preset).free_shape)
        free = usual if is_fixed(self, "gamma") else self._stated("gamma")
        named = {"schaefer": 2.0, "fox": 1.0, "free": free}
        if isinstance(shape, str) and shape not in named:
            raise InputError(
                f"No shape is named {shape!r}. Give schaefer, fox, free or a positive number."
            )
        return self.replace(gamma=named[shape] if isinstance(shape, str) else shape)

    def for_stock(self, stock: Stock) -> dict[str, Prior]:
        """Every prior of a fit to `stock`, in its units and in a fixed order.

        The keys are r, K, phi, sigma_p and gamma; then `sigma_o[NAME]` for each index; then
        `q[NAME]` or `level[NAME]` for each index. An option's parameter joins those of its kind.
        """
        return {key: for_numpyro(prior) for key, prior in resolve(self, stock).items()}

    def __repr__(self) -> str:
        given = {name: self._stated(name) for name in (*names(), *BELIEFS)}
        shown = [f"{name}={describe(prior)}" for name, prior in given.items() if prior is not None]
        shown += [f"{name}={value!r}" for name, value in self.options.chosen.items()]
        return f"Priors({', '.join(shown)}, first_year_noise={self.first_year_noise})"

    def __getstate__(self) -> dict[str, Any]:
        return {"first_year_noise": self.first_year_noise} | self._given | self.options.chosen

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._take(**state)


document(Priors, ("first_year_noise", *BELIEFS))


def _check_together(given: Mapping[str, Prior], options: Options) -> None:
    """Refuse priors that contradict each other or the options."""
    if "K" in given and "msy" in given:
        raise InputError("There are priors on both K and msy. Each sets the size, so give one.")
    if "sigma_c" in given and "catch_ratio" in given:
        raise InputError("sigma_c and catch_ratio both set the catch's error. Give one.")
    for name in given.keys() & declared().keys():
        if declared()[name].models == "continuous" and not options.steps:
            raise InputError(f"{name} is for continuous time. Give steps too, such as 16.")
    if options.falling_f_msy and "p_lim" not in given:
        raise InputError("falling_f_msy needs the level below which F_MSY falls. Give p_lim.")
    stray = given.keys() & {"msy", "f_over_fmsy"}
    if given.get("r") == 0 and stray:
        raise InputError(f"With r fixed at 0, {stray.pop()} can have no prior. Let r be more.")
    if given.get("sigma_p") == 0 and "rho" in given:
        raise InputError("rho needs process noise, and sigma_p is fixed at 0. Leave one out.")


def check_keywords(given: Mapping[str, Any], preset: str | None = None) -> None:
    """Refuse new keywords of `Priors` that would not do as they say, under this `preset`."""
    check_switch("first_year_noise", given.get("first_year_noise"))
    named = given.get("preset")
    if named not in (None, preset):
        raise InputError(
            f"A preset's priors depend on the stock, so the keyword preset={named!r} cannot "
            f"apply one. Call sspm_lib.preset({named!r}, stock), and add any other keywords there."
        )
    noise, ratio = given.get("sigma_o"), given.get("index_ratio")
    if isinstance(ratio, Mapping):  # One sigma_o may then serve the other indices.
        both = isinstance(noise, Mapping) and bool(noise.keys() & ratio.keys())
    else:
        both = noise is not None and ratio is not None
    if both:
        raise InputError(
            "sigma_o and index_ratio both set the noise of an index. Give one of them, "
            "or name different indices in each."
        )


def restored(state: Mapping[str, Any]) -> Priors:
    """Priors from the keywords of a preset or a saved fit, which `check_keywords` may refuse.

    They name their preset, and a saved fit also spells out defaults that a rival displaces.
    """
    priors = Priors.__new__(Priors)
    priors.__setstate__(dict(state))
    return priors


def _left_of(rival: Prior, name: str, new: Prior) -> Prior:
    """What remains of a prior that belongs to the indices, once its rival `name` gets a new one."""
    if not isinstance(new, Mapping):
        return None
    if isinstance(rival, Mapping):
        return {index: rival[index] for index in rival if index not in new} or None
    # One prior for all goes on serving the other indices. But a ratio would hide any sigma_o.
    return None if name == "sigma_o" else rival


_DEFAULTS = Priors()


def is_fixed(priors: Priors, name: str) -> bool:
    """Whether the parameter is held at one number, by the user or by default."""
    return isinstance(priors._stated(name), float)


def is_default(priors: Priors, name: str) -> bool:
    """Whether the parameter has the yearly model's default prior itself, not merely its equal."""
    given, default = priors._stated(name), _DEFAULTS._stated(name)
    return given is default or (not isinstance(given, Gaussian) and given is for_numpyro(default))


def stated_beliefs(priors: Priors) -> dict[str, dict[int, Prior]]:
    """The priors on the state, by quantity and year."""
    return {name: years for name in BELIEFS if (years := priors._stated(name))}


def resolve(priors: Priors, stock: Stock) -> dict[str, Prior]:
    """As `Priors.for_stock`, but a prior that NumPyro is not needed for stays a `Gaussian`."""
    found = {}
    for name, own in parameters().items():
        if name == "K" and not is_default(priors, "msy"):
            found["msy"] = priors._stated("msy")
        elif name == "K" and is_default(priors, "K"):
            found[name] = around(own.typical * stock.catch.max(), own.default.scale)
        elif name == "effect":
            found |= _effects(priors, stock)
        elif name == "curve_parameter":
            found |= _curve_parameters(priors, stock)
        elif not own.per_index:
            found[name] = priors._stated(name)
        elif name not in STAND_INS.values():
            found |= _by_index(priors, stock, name)
    return {key: prior for key, prior in found.items() if prior is not None}


def _effects(priors: Priors, stock: Stock) -> dict[str, Prior]:
    """The prior of each covariate's effect, and of each regime's."""
    given = priors._stated("effect")
    known = list(drivers(stock, priors.options))
    if given is not None and not known:
        raise InputError("There is a prior on effect, but no covariate or regime. Add one.")
    if not isinstance(given, Mapping):
        given = {} if given is None else dict.fromkeys(known, given)
    for name in given:
        check_choice("covariate or regime", name, known)
    return {f"effect[{name}]": given.get(name, DEFAULT_EFFECT) for name in known}


def _curve_parameters(priors: Priors, stock: Stock) -> dict[str, Prior]:
    """The prior of each argument of the curve function that the model does not supply."""
    given = priors._stated("curve_parameter")
    family = family_of(priors.options)
    if given is not None and not (family and isinstance(given, Mapping)):
        raise InputError("curve_parameter goes with a curve, and by name, as in {'M': 0.2}.")
    if family is None:
        return {}
    given = {**(family.built_in.defaults if family.built_in else {}), **(given or {})}
    supplied = ("r", "gamma", *(() if family.built_in else stock.covariates))
    own = [name for name in family.arguments if name not in supplied]
    unknown = [name for name in given if name not in own]
    if unknown:
        name = unknown[0]
        raise InputError(f"The curve has no parameter {name!r} of its own. It has {own or 'none'}.")
    missing = [name for name in own if name in family.required and name not in given]
    if missing:
        name = missing[0]
        cure = f"Give curve_parameter={{{name!r}: ...}}, or a covariate of that name."
        if family.built_in:
            cure = "Give --natural-mortality, or in Python curve_parameter={'M': 0.2}."
        raise InputError(f"The curve needs a value or a prior for {name}. {cure}")
    return {f"curve_parameter[{name}]": given[name] for name in own if name in given}


def _has_members(key: str) -> bool:
    own = parameters().get(key.partition("[")[0])
    return bool(own and own.has_members)


def is_member(key: str) -> bool:
    """Whether a key is like `effect[temperature]`, whose brackets name no index."""
    return "[" in key and _has_members(key)


def of_index(key: str) -> bool:
    """Whether a key is like `q[survey]`, and so belongs to an index."""
    return "[" in key and not _has_members(key)


def _by_index(priors: Priors, stock: Stock, name: str) -> dict[str, Prior]:
    """One parameter's prior for each index. A prior on q stands in place of that on a level."""
    own = parameters()[name]
    kinds = [name, STAND_INS[name]] if name in STAND_INS else [name]  # The later one prevails.
    # Each prior is kept with its kind: by index if it names one, and else as common to the rest.
    named: dict[str, tuple[str, Prior]] = {}
    common = name, own.default
    for kind in kinds:
        prior = priors._stated(kind)
        if isinstance(prior, Mapping):
            check_indices(f"The prior on {kind}", prior, stock)
            named |= {index: (kind, one) for index, one in prior.items()}
        elif prior is not None:
            named = {}
            common = kind, prior
    if named and common[1] is None:
        missing = [index for index in stock.indices if index not in named]
        if missing and own.off is None:
            raise InputError(f"The prior on {name} leaves out {missing[0]!r}. Give each index one.")
        common = name, own.off
    found = {index: named.get(index, common) for index in stock.indices}

    # In a group that shares the parameter, one index keeps its prior and the others point to it.
    sharing = "q" if name == "level" else name
    for group in priors.options.groups(sharing, stock):
        check_indices(f"share_{sharing}", group, stock)
        stated = [index for index in group if index in named]
        if len({(named[index][0], describe(named[index][1])) for index in stated}) > 1:
            raise InputError(f"{stated} share {sharing}, but their priors differ. Give them one.")
        if group:
            leader = (stated or group)[0]
            kind, _ = found[leader]
            found |= {index: (kind, Shared(leader)) for index in group if index != leader}
    return {f"{kind}[{index}]": prior for index, (kind, prior) in found.items()}


def by_key(stock: Stock, draws: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """The draws of each parameter under keys such as `r` and `q[survey]`, as views."""
    keyed = {name: draws[name] for name in names(per_index=False) if name in draws}
    keyed |= {key: values for key, values in draws.items() if is_member(key)}
    for name in [name for name in names(per_index=True) if name in draws]:
        keyed |= {f"{name}[{index}]": draws[name][..., j] for j, index in enumerate(stock.indices)}
    return keyed


def restore_fixed(priors: Priors, stock: Stock, draws: Mapping[str, np.ndarray]) -> None:
    """Put back each fixed parameter's own value, since rounding must not make it seem to vary."""
    given = resolve(priors, stock)
    for key, column in by_key(stock, draws).items():
        if isinstance(given.get(key), float):
            column[...] = given[key]
