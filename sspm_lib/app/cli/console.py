"""What a command hands back, and how users' text reaches a terminal."""

import shlex
import sys
import textwrap
from collections.abc import Sequence
from typing import Any, NamedTuple

from sspm_lib.app.reading.options import Question
from sspm_lib.errors import InputError, printable

SAMPLER_FAILED = 3


class Outcome(NamedTuple):
    """A command's answer: `lines` for people, and `json` in their place under `--json`."""

    lines: Sequence[str]
    json: Any = None
    exit_code: int = 0


def tell(line: str) -> None:
    """Write a note or a warning to standard error."""
    print(printable(line), file=sys.stderr)


def refuse(error: InputError, command: str) -> None:
    """Say what is wrong. If the input can be read in several ways, give the command for each."""
    if not isinstance(error, Question) or not error.readings:
        tell(f"sspm: {error}")
        return
    tell(f"sspm: {error.args[0]} Run the command that says what you mean:")
    # What follows `--` is taken for files, so the flags go before it.
    words = shlex.split(command)
    end = words.index("--") if "--" in words else len(words)
    for flags, meaning in error.readings.items():
        tell(f"  # {meaning}")
        tell(f"  {shlex.join(words[:end])} {flags} {shlex.join(words[end:])}".rstrip())


def paragraphs(*texts: str) -> list[str]:
    """Each text wrapped to lines that fit a terminal."""
    return [line for text in texts for line in textwrap.wrap(printable(text), 79)]


def aligned(rows: Sequence[Sequence[str]], left: int = 1) -> list[str]:
    """The lines of a table, with the first `left` columns flush left and the rest flush right."""
    cells = [[printable(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return [
        "  ".join(
            [*map(str.ljust, row[:left], widths), *map(str.rjust, row[left:], widths[left:])]
        ).rstrip()
        for row in cells
    ]
