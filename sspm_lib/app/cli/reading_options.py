"""The arguments that say what to read, shared by every command."""

import argparse

from sspm_lib import data
from sspm_lib.app.cli.flags import READING, add_flags
from sspm_lib.app.reading.options import Options
from sspm_lib.app.reading.reader import FOR_ANY_STOCK
from sspm_lib.app.reading.series import narrowed
from sspm_lib.app.studies.settings import Settings, reading
from sspm_lib.errors import InputError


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


def sources_of(settings: Settings) -> list[str]:
    if not settings.get("sources"):
        raise InputError("There is nothing to read. Name a file, or give --config with sources.")
    return settings["sources"]


def read_source(settings: Settings) -> data.Stock:
    if "data" not in settings:
        return data.read(*sources_of(settings), **reading(settings))
    if (options := Options(**reading(settings))).beyond():
        raise InputError(f"The config file holds the data itself, so only {FOR_ANY_STOCK}.")
    return narrowed(settings["data"], options)
