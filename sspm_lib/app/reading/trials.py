"""Try each reading that a question offers, so that every printed command runs to its end."""

import shlex
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from itertools import chain
from typing import Any, NamedTuple

from sspm_lib.app.reading.options import Options, Question
from sspm_lib.app.reading.sources import Opened
from sspm_lib.errors import InputError

# Each trial reads the files again. These keep a refusal within a few seconds.
MAX_TRIALS = 100
MAX_TRIAL_CELLS = 500_000
# Columns are weighed against each other, so a cell of a wider table counts for more.
USUAL_WIDTH = 5
# More commands than this would not fit a screen.
MAX_READINGS = 24
Read = Callable[[Options], object]


class _Answers(NamedTuple):
    """Answers to a question and to those that follow it, each with its place among its rivals."""

    places: tuple[int, ...]
    flags: list[str]
    meaning: str


@contextmanager
def trying_readings(read: Read, files: list[Opened], options: Options) -> Iterator[None]:
    """Let a question offer only readings with which `read` succeeds.

    A reading that leads to another question is offered once with each answer to that one.
    """
    try:
        yield
    except Question as question:
        if question.readings:
            _try_readings(question, read, options, _affordable_trials(files))
        raise


def _affordable_trials(files: list[Opened]) -> int:
    rows = chain.from_iterable(grid.rows() for file in files for grid in file.sheets.values())
    cost = 1.0
    try:
        for _, cells in rows:
            cost += len(cells) * max(len(cells) / USUAL_WIDTH, 1)
            if cost > MAX_TRIAL_CELLS:
                return 0
    except InputError:  # The fault is in a part of the file that no reading has reached.
        return 0
    return min(int(MAX_TRIAL_CELLS / cost), MAX_TRIALS)


def _try_readings(question: Question, read: Read, options: Options, trials: int) -> None:
    """Keep the question's readings that succeed, and add to its text what they meet next."""
    waiting, found = _answers(question, _Answers((), [], "")), list[_Answers]()
    further, faults = list[str](), list[str]()
    for _ in range(trials):
        if not waiting or len(found) == MAX_READINGS:
            break
        # Each first answer has its turn before any is pursued in a second way.
        waiting.sort(key=lambda one: (sum(one.places[1:]), len(one.places)))
        answers = waiting.pop(0)
        try:
            read(_with_flags(options, answers.flags))
            found.append(answers)
        except InputError as error:
            following = _answers(error, answers) if isinstance(error, Question) else []
            (further if following else faults).append(error.args[0])
            waiting += following
    if trials < MAX_TRIALS:  # Files that are too large to try keep their untried readings.
        found += waiting[: MAX_READINGS - len(found)]
    if not found:
        names = ", ".join(dict.fromkeys(_parsed(flags)[0] for flags in question.readings))
        remaining = f"With {names}, a fault remains: {(faults or further)[0]}"
        question.args = (f"{question.args[0]} {remaining}",)
    elif any(one.places[1:] for one in found):
        question.args = (f"{question.args[0]} A further question follows: {further[0]}",)
    question.readings = {" ".join(one.flags): one.meaning for one in sorted(found)}


def _answers(question: Question, earlier: _Answers) -> list[_Answers]:
    """The earlier answers with each answer to this question that changes them."""
    found = []
    for place, (flag, meaning) in enumerate(question.readings.items()):
        if flag not in earlier.flags:
            both = f"{earlier.meaning}; {meaning}".removeprefix("; ")
            found.append(_Answers((*earlier.places, place), _joined(earlier.flags, flag), both))
    return found


def _parsed(flag: str) -> tuple[str, str | bool]:
    """The name and the value of one flag, as a shell would hand them over."""
    first, *rest = shlex.split(flag)
    name, _, value = first.partition("=")
    return name, rest[0] if rest else value or True


def _joined(flags: list[str], new: str) -> list[str]:
    """The flags with one more, which replaces any of its name. Only `--rows` may be repeated."""
    name = _parsed(new)[0]
    kept = [one for one in flags if name == "--rows" or _parsed(one)[0] != name]
    return [*kept, new]


def _with_flags(options: Options, flags: list[str]) -> Options:
    changes: dict[str, Any] = {}
    rows = [options.rows] if isinstance(options.rows, str) else [*(options.rows or ())]
    for name, value in map(_parsed, flags):
        if name == "--rows":
            changes["rows"] = rows = [*rows, str(value)]
        else:
            changes[name.removeprefix("--").replace("-", "_")] = value
    return replace(options, **changes)
