"""The arguments that say what to read, shared by every command."""

import argparse

from sspm_lib.app.cli.flags import add_flags
from sspm_lib.app.configuration.flags import READING


def add_source(parser: argparse.ArgumentParser, count: str = "*") -> None:
    """Add SOURCE..., `--json` and the reading options, for a command that takes one stock."""
    parser.add_argument(
        "sources",
        nargs=count,
        metavar="SOURCE",
        help="albacore, hake or lingcod; one file; or JABBA's catch, index and SE files",
    )
    parser.add_argument("--json", action="store_true", help="print only JSON on standard output")
    add_reading_options(parser)


def add_reading_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("reading", "COL is a column's name, or its number from 1.")
    add_flags(group, READING)
