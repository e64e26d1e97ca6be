"""The table of settings as arguments of a command, and the settings that were typed."""

import argparse
from collections.abc import Mapping
from typing import Any

from sspm_lib.app.cli.console import tell
from sspm_lib.app.configuration import values
from sspm_lib.app.configuration.flags import FLAGS, Flag, parsed
from sspm_lib.app.configuration.settings import Settings, spelled


class Last(argparse.Action):
    """Keep a flag's last value, and say so if that replaces another."""

    def __call__(
        self, parser: object, args: argparse.Namespace, value: object, flag: str | None = None
    ) -> None:
        earlier = getattr(args, self.dest)
        if earlier not in (None, value):
            tell(f"Note: {flag} {value} replaces {flag} {earlier}, since only the last one counts.")
        setattr(args, self.dest, value)


def add_flags(group: argparse._ArgumentGroup, flags: Mapping[str, Flag]) -> None:
    """Add an argument for each setting. Its value stays as text until `typed` reads it."""
    for name, flag in flags.items():
        action = "append" if flag.repeats or flag.keyed else Last
        how: dict[str, Any] = {"action": action, "metavar": flag.metavar}
        if flag.parse is values.switch:
            how = {"action": argparse.BooleanOptionalAction}
        elif flag.parse is values.groups:
            how |= {"nargs": "?", "const": "all"}
        group.add_argument(spelled(name), help=flag.help, **how)


def typed(args: argparse.Namespace) -> Settings:
    """The settings that the command line gives."""
    found: Settings = {}
    for name in FLAGS:
        value = getattr(args, name, None)
        if value not in (None, []):
            found |= parsed(name, value, "--")
    return found
