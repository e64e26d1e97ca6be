"""The arguments that say how to fit, shared by `fit`, `audit` and `batch`."""

import argparse
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, NamedTuple

from sspm_lib.app.cli.config import BASE, read_config
from sspm_lib.app.cli.console import remarks, tell
from sspm_lib.app.cli.flags import MODEL, SAMPLER, Last, add_flags, typed
from sspm_lib.app.cli.reading_options import read_source
from sspm_lib.app.cli.rows import Rows
from sspm_lib.app.studies import settings as rules
from sspm_lib.app.studies.settings import Settings
from sspm_lib.data import Stock
from sspm_lib.errors import InputError, check_count

if TYPE_CHECKING:
    from sspm_lib.statespace import Priors

_OF_PROBLEM = ("parameterisation", "catchability")


class Case(NamedTuple):
    """A stock that is ready to be fitted. `options` holds the keywords of `fit`."""

    stock: Stock
    options: dict[str, Any]
    settings: Settings
    remarks: list[str]


def add_fitting_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--config",
        action=Last,
        metavar="FILE.toml",
        help="take the settings from this file; flags override it",
    )
    parser.add_argument(
        "--priors",
        action=Last,
        metavar="TABLE",
        help="priors and options for each stock, in the columns stock, r_low, r_high and so on; "
        "or CMSY++'s ID file",
    )
    add_flags(parser.add_argument_group("model"), MODEL)
    group = parser.add_argument_group("sampler")
    group.add_argument("--quiet", action="store_true", help="show no progress")
    add_flags(group, SAMPLER)


def layers_of(args: argparse.Namespace) -> dict[str, list[Settings]]:
    """The base case and each variant, as layers of settings with the command line's on top."""
    flags = typed(args)
    base, variants = (
        (Settings(), dict[str, Settings]()) if args.config is None else read_config(args.config)
    )
    for name, own in variants.items():
        for key in (key for key in own if any(rules.displaces(flag, key) for flag in flags)):
            tell(f"Note: the command line overrides {rules.spelled(key)} of variant {name!r}.")
    return {name: [base, variants.get(name, {}), flags] for name in (BASE, *variants)}


def base_layers(args: argparse.Namespace) -> list[Settings]:
    """The layers of the base case, for a command that fits no variants."""
    layers = layers_of(args)
    if len(layers) > 1:
        tell(f"Note: only the base case of {args.config} is used. sspm fit runs its variants.")
    settings = rules.merged(*layers[BASE])
    if settings.get("retro"):
        tell(f"Note: retro in {args.config} has no effect here. Only sspm fit takes it.")
    if settings.get("catchability", "sampled") != "sampled":
        raise InputError(f"{args.config}: only sspm fit takes catchability. Take it out.")
    return layers[BASE]


def sampling_options(settings: Settings, quiet: bool) -> dict[str, Any]:
    check_count("--seed", seed := settings.get("seed", 0), 0)
    return {"seed": seed, "sampler": rules.sampler_of(settings), "progress": not quiet}


def case_of(layers: list[Settings], quiet: bool) -> Case:
    """Read the stock and build its priors. Whatever is wrong with either is refused here."""
    rules.check(settings := rules.merged(*layers))
    settings, notes = _with_row(layers, settings) if "priors" in settings else (settings, [])
    rules.check(settings)
    stock = read_source(settings)
    if not stock.indices and (idle := rules.about_indices(settings)):
        notes.append(f"There is no index, so these have no effect: {', '.join(idle)}.")
    settings = rules.for_stock(settings, stock)
    options = sampling_options(settings, quiet) | {"priors": checked_priors(settings, stock)}
    options |= {name: settings[name] for name in ["catchability"] if name in settings}
    return Case(stock, options, settings, [*(f"Note: {n}" for n in notes), *remarks(stock)])


def checked_priors(settings: Settings, stock: Stock) -> "Priors":
    """The stock's priors, once the model has accepted them."""
    from sspm_lib.model.problem import prepare

    priors = rules.priors_of(settings, stock)
    prepare(stock, priors, **{name: settings[name] for name in _OF_PROBLEM if name in settings})
    return priors


def _with_row(layers: list[Settings], settings: Settings) -> tuple[Settings, list[str]]:
    """As in a batch, the stock's row lies over the layer that names its table."""
    rows = Rows(settings["priors"], settings)
    plain = rules.merged(settings, {"catch_only": True})  # The row may say that it has no index.
    name = rows.find(settings.get("stock") or read_source(plain).name)
    after = 1 + max(at for at, layer in enumerate(layers) if "priors" in layer)
    below = rules.merged(*layers[:after])
    own = rows.over(below, name)
    if lost := [rules.spelled(key) for key in below if own.get(key) != below[key]]:
        rows.notes.append(f"The row of {name!r} in {rows.table.label} overrides {', '.join(lost)}.")
    return rules.merged(own, *layers[after:]), rows.notes


@contextmanager
def naming(variant: str) -> Iterator[None]:
    """Say which variant an error belongs to."""
    try:
        yield
    except InputError as error:
        if variant == BASE:
            raise
        raise InputError(f"Variant {variant!r}: {error}") from None
