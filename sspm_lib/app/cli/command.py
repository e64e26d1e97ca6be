"""The `sspm` command.

Each name in COMMANDS is a module `sspm_lib.app.cli.NAME`. Its docstring is its help, and
it defines `configure(parser)` and `run(args) -> Outcome`. All are imported at every start, so
each imports JAX, pandas and the like inside `run`.
"""

import _thread
import argparse
import io
import json
import os
import shlex
import sys
import threading
from collections.abc import Sequence
from contextlib import redirect_stdout
from importlib import import_module
from typing import Any

from sspm_lib import __version__
from sspm_lib.app.cli.console import refuse, tell
from sspm_lib.errors import InputError, printable

COMMANDS = [
    "read",
    "fit",
    "advise",
    "audit",
    "batch",
]

BAD_INPUT = 2
# A shell reports a signal as 128 plus its number.
INTERRUPTED = 130
BROKEN_PIPE = 141


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command and return its exit code."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    if argv is None:
        sys.unraisablehook = _interrupt_again
    try:
        words = sys.argv[1:] if argv is None else argv
        args = _parser().parse_args(words)
        args.command_line = shlex.join(["sspm", *words])
        return _run(args)
    except InputError as error:
        refuse(error, args.command_line)
        return BAD_INPUT
    except KeyboardInterrupt:
        tell("sspm: interrupted.")
        if argv is None:  # Python would wait at its exit for threads that still compile or sample.
            os._exit(INTERRUPTED)
        return INTERRUPTED
    except BrokenPipeError:
        # Python flushes standard output once more as it exits.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return BROKEN_PIPE


def _interrupt_again(ignored: Any) -> None:
    """Python drops a Ctrl-C that arrives while JAX is collecting garbage."""
    if ignored.exc_type is KeyboardInterrupt:
        threading.Timer(0.05, _thread.interrupt_main).start()
    else:
        sys.__unraisablehook__(ignored)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="sspm",
        description="Surplus production models of fisheries.",
        epilog="Exit codes: 0 done; 2 bad input; 3 results written, but the fit failed.",
    )
    parser.add_argument("--version", action="version", version=f"sspm {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name in COMMANDS:
        module = import_module(f"sspm_lib.app.cli.{name}")
        command = commands.add_parser(name, help=module.__doc__, description=module.__doc__)
        command.set_defaults(run=module.run, json=False)
        module.configure(command)
    return parser


def _run(args: argparse.Namespace) -> int:
    # Whatever a library prints along the way must not mix with the answer.
    with redirect_stdout(sys.stderr):
        outcome = args.run(args)
    if args.json:
        print(json.dumps(outcome.json, indent=2, allow_nan=False))
    else:
        for line in outcome.lines:
            print(printable(line))
    sys.stdout.flush()
    return outcome.exit_code
