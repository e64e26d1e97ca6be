"""The arguments that say how to fit, shared by `fit`, `audit` and `batch`."""

import argparse

from sspm_lib.app.cli.console import tell
from sspm_lib.app.cli.flags import Last, add_flags, typed
from sspm_lib.app.configuration import settings as rules
from sspm_lib.app.configuration.config_file import BASE, Config, read_config
from sspm_lib.app.configuration.flags import MODEL, SAMPLER
from sspm_lib.app.configuration.settings import Settings
from sspm_lib.errors import InputError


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
    config = Config({}, {}, []) if args.config is None else read_config(args.config)
    for caution in config.cautions:
        tell(f"Caution: {caution}")
    for name, own in config.variants.items():
        for key in own:
            if any(rules.displaces(flag, key) for flag in flags):
                tell(f"Note: the command line overrides {rules.spelled(key)} of variant {name!r}.")
    return config.layers(flags)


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
