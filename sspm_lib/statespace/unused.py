"""The settings that were given to a fit, but which its model or its method has no use for.

Each is harmless: the fit is the one that was asked for. What would make it another is refused,
in `model/priors.py` and `model/suitability.py`.
"""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import TYPE_CHECKING

from sspm_lib.data import Stock
from sspm_lib.errors import InputError
from sspm_lib.inference.settings import Sampler
from sspm_lib.model import timeline
from sspm_lib.model.catch import differs_from_reported
from sspm_lib.model.distributions import describe, fixed_at
from sspm_lib.model.priors import STAND_INS, Priors, is_fixed, resolve
from sspm_lib.statespace.presets import preset

if TYPE_CHECKING:
    from sspm_lib.statespace.result import Fit

Unused = Iterator[tuple[str, str]]
"""Pairs of a setting, such as `extra_se` or `limits[sigma_o]`, and why it can have no effect."""


def unused_settings(fit: "Fit") -> list[str]:
    """A sentence for each reason why some of the fit's settings had no effect."""
    stock, priors = fit.stock, fit.priors
    of_model = [*_of_indices(stock, priors), *_of_fixed_parameters(stock, priors)]
    unused = [(name, reason) for name, reason in of_model if _was_given(name, stock, priors)]
    by_reason: dict[str, list[str]] = {}
    for name, reason in (*unused, *_of_method(fit)):
        by_reason.setdefault(reason, []).append(name)
    return [
        f"The setting {names[0]} has no effect, since {reason}."
        if len(names) == 1
        else f"The settings {', '.join(names)} have no effect, since {reason}."
        for reason, names in by_reason.items()
    ]


def _of_indices(stock: Stock, priors: Priors) -> Unused:
    options = priors.options
    if not stock.indices:
        for name in ("q", "level", "sigma_o", "extra_se", "limits[sigma_o]"):
            yield name, "there is no index"
        return

    used = resolve(priors, stock)
    for name, stand_in in STAND_INS.items():
        prior, reason = priors._stated(name), f"a prior on {stand_in} stands in its place"
        hidden = [index for index in stock.indices if f"{name}[{index}]" not in used]
        if isinstance(prior, Mapping):
            yield from ((f"{name}[{index}]", reason) for index in hidden)
        elif len(hidden) == len(stock.indices):
            yield name, reason
    if options.steps:
        yield from _of_timing(stock, priors)
    elif options.effort and not differs_from_reported(stock, options):
        yield "effort", "it only passes on the error of the catch, and there is no catch_cv"


def _of_timing(stock: Stock, priors: Priors) -> Unused:
    """In continuous time, some series have times of their own."""
    timing, efforts = priors.options.timing, timeline.efforts(stock, priors.options)
    whole_year = "in continuous time an effort belongs to its whole year"
    if not isinstance(timing, Mapping):
        if {*efforts} == {*stock.indices}:
            yield "timing", whole_year
        return
    timed = {record.series for record in stock.records if record.kind == "index"}
    for index, time in timing.items():
        if index in efforts:
            yield f"timing[{index}]", whole_year
        elif time == 0 and index in timed:
            yield f"timing[{index}]", "in continuous time 0 leaves an index at the file's own times"


def _of_fixed_parameters(stock: Stock, priors: Priors) -> Unused:
    noisy = not fixed_at(priors._stated("sigma_p"), 0.0)
    if not noisy:
        yield "first_year_noise", "sigma_p is fixed at 0"
    if is_fixed(priors, "sigma_p"):
        yield "limits[sigma_p]", "sigma_p is fixed"
    if is_fixed(priors, "sigma_o") and stock.indices:
        yield "limits[sigma_o]", "sigma_o is fixed"
    if fixed_at(priors._stated("r"), 0.0):
        yield "p_lim", "r is fixed at 0"
    if is_fixed(priors, "phi") and not (noisy and priors.first_year_noise):
        # The first state is then a constant, unless its unit is unknown.
        for name, unit in (("depletion", "phi"), ("b_over_bmsy", "gamma"), ("biomass", "K")):
            if is_fixed(priors, unit):
                yield f"{name}[{stock.years[0]}]", "phi is fixed, and with it the first biomass"


def _of_method(fit: "Fit") -> Unused:
    if not fit.stock.indices and fit.catchability != "sampled":
        yield "catchability", "there is no index"
    if not fit.attempts:
        return
    first, idle = fit.attempts[0], dict[str, str]()
    if fit.priors.options.laplace:
        names = ("warmup", "thin", "acceptance", "halvings", "retries")
        idle = dict.fromkeys(names, "Laplace's approximation runs no sampler")
    elif not (fit.stock.indices or first.gradients):
        idle = dict.fromkeys(("acceptance", "halvings"), "catch alone is sampled without NUTS")
    elif fixed_at(fit.priors._stated("sigma_p"), 0.0):
        idle = {"parameterisation": "sigma_p is fixed at 0"}
    for name, reason in idle.items():
        if getattr(first.sampler, name) != getattr(Sampler, name):
            yield name, reason


def _was_given(setting: str, stock: Stock, priors: Priors) -> bool:
    """Whether a setting is the user's own: neither the default, nor what their preset brings."""
    if _same(setting, priors, Priors()):
        return False
    with suppress(InputError):  # There is no preset, or a saved fit names an unknown one.
        return not _same(setting, priors, preset(priors.preset, stock))
    return True


def _same(setting: str, one: Priors, other: Priors) -> bool:
    """Values are compared in words, since a saved fit spells out its defaults."""
    ours, theirs = _value(setting, one), _value(setting, other)
    return ours is theirs or describe(ours) == describe(theirs)


def _value(setting: str, priors: Priors) -> object:
    name, _, part = setting.partition("[")
    whole = priors._stated(name) if name in STAND_INS else priors.__getstate__().get(name)
    if not part:
        return whole
    parts = whole if isinstance(whole, Mapping) else {}
    return next((value for key, value in parts.items() if str(key) == part[:-1]), None)
