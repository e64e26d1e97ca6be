"""Config files as TOML, and the one in a fit's folder, which holds the data too."""

import os
import re
import tomllib
from collections.abc import Collection, Mapping
from dataclasses import asdict, fields
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sspm_lib import __version__
from sspm_lib.app.reading.delimited import to_utf8
from sspm_lib.app.reading.grid import named
from sspm_lib.app.reading.sources import MAX_BYTES
from sspm_lib.app.storage.folder import is_as_written
from sspm_lib.app.storage.toml_limits import check_limits, check_lines
from sspm_lib.app.storage.toml_writer import to_toml
from sspm_lib.data import Stock
from sspm_lib.errors import InputError

if TYPE_CHECKING:
    from sspm_lib.statespace import Fit, Priors

# TOML that is cut at the end of a line is still TOML, so a saved file promises its closing line.
# Both lines are comments, which every release passes over.
_TITLE = "# The settings and data of a fit made by sspm-lib"
_CLOSING = "# End of the saved config."
_PROMISE = "# Keep the closing line, which shows that this file is whole."
_HEADING = f"""\
{_TITLE} {__version__}. To repeat it, run
#     sspm fit --config config.toml
# The same software and kind of processor give the same draws.
{_PROMISE}
"""
_UNWRITTEN = "was made in Python, and cannot be written down. Give it again under [prior]"


def read_toml(path: str) -> tuple[dict[str, Any], list[str]]:
    """A config file's content, and a caution if it may have been cut short."""
    text = _text_of(path)
    unclosed = not _has_line(text, _CLOSING)
    if unclosed and _is_cut_short(text):
        raise InputError(
            f"{path} was saved by sspm and is cut short, so it may lack settings or data. Restore "
            f"it from a copy. If you shortened it on purpose, end it with the line: {_CLOSING}"
        )
    check_limits(text, path)
    try:
        content = tomllib.loads(text)
    except ValueError as error:
        cure = (
            'Put straight quotation marks round text, round a range such as "0.2..0.8" and round '
            "a key with @ or [ in it, and write a path with /."
        )
        if "\xa0" in text:  # Text that is pasted from a web page often has one.
            cure += " Type a plain space in place of each no-break space."
        raise InputError(f"{path} is not TOML: {error}. {cure}") from None
    file = Path(os.path.expanduser(path))
    if unclosed and text.startswith(_TITLE) and not is_as_written(file, "fit"):
        return content, [_may_be_cut_short(content, path)]
    return content, []


def _text_of(path: str) -> str:
    try:
        with open(os.path.expanduser(path), "rb") as file:
            content = file.read(MAX_BYTES + 1)
    except (OSError, ValueError) as error:
        problem = getattr(error, "strerror", error)
        raise InputError(f"{path}: {problem}. Give --config a TOML file.") from None
    if len(content) > MAX_BYTES:
        cure = "Keep only the settings in it, and name the data under sources."
        raise InputError(f"{path} is over {MAX_BYTES // 10**6} MB. {cure}")
    check_lines(content, path)
    try:
        return to_utf8(content, path)[0].decode()
    except InputError as error:
        problem = str(error).rpartition(". ")[0]  # The reader's own cure is for a table.
        raise InputError(f"{problem}. Give --config a TOML file, saved as UTF-8.") from None


def _has_line(text: str, line: str) -> bool:
    return line in text and bool(re.search(f"^[ \t]*{re.escape(line)}", text, re.MULTILINE))


def _is_cut_short(text: str) -> bool:
    """Whether a text that has no closing line is surely only the start of a saved file."""
    if _has_line(text, _PROMISE) or _TITLE.startswith(text):
        return True
    # Earlier releases promised no closing line, but they ended with an array of data.
    last_line = text.rstrip().rpartition("\n")[2]
    no_settings = not re.search(r"^[ \t]*[^#\s]", text, re.MULTILINE)
    return text.startswith(_TITLE) and (no_settings or last_line in ("[data.indices]", "[data.se]"))


def _may_be_cut_short(content: Mapping[str, Any], path: str) -> str:
    """The caution for an earlier release's file. It names what the last tables hold."""

    def names_in(table: object) -> str:
        return named(table) if isinstance(table, dict) and table else "none"

    holds = "no data"
    data = content.get("data")
    if isinstance(data, dict):
        indices = names_in(data.get("indices"))
        errors = names_in(data.get("se"))
        holds = f"these indices: {indices}; and standard errors for these: {errors}"
    return (
        f"{path} was saved by an earlier release, so nothing shows whether it has been cut short. "
        f"It holds {holds}. If it is whole, end it with the line: {_CLOSING}"
    )


def fit_config(fit: "Fit", retro: int, settings: Mapping[str, Any] | None) -> bytes:
    """The content of the config file that repeats a fit, with its data.

    Args:
        fit: The fit to repeat.
        retro: The number of peels in its retrospective analysis, or 0.
        settings: The settings that made it. Without them, a record of its priors is written.
    """
    from sspm_lib.statespace import Sampler

    top = {"seed": fit.seed, "retro": retro, "catchability": fit.catchability}
    top |= asdict(fit.attempts[0].sampler) | {"threads": None}
    top["time_limit"] = top["time_limit"] or "none"
    usual = {name: getattr(Sampler, name) for name in ("halvings", "parameterisation")}
    usual |= {"retro": 0, "catchability": "sampled"}
    top = {name: value for name, value in top.items() if value != usual.get(name)}
    heading = _HEADING
    if settings is None:
        from sspm_lib.app.storage.prior_records import to_record

        record = to_record(fit.priors)
        top["saved_priors"] = record
        for name in _unrecorded(record):
            heading += f"# But the prior on {name} {_UNWRITTEN}.\n"
    else:
        top = _nested(settings) | top
    tables = {name.replace("_", "-"): value for name, value in top.items()}
    text = heading + "\n" + to_toml(tables | {"data": _stock_table(fit.stock)})
    return f"{text}\n{_CLOSING}\n".encode(errors="replace")


def _nested(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Flat settings as a config file holds them: `prior r` becomes `r` in the table `prior`."""
    found: dict[str, Any] = {}
    for key, value in settings.items():
        flag, keyed, part = key.partition(" ")
        if flag == "timing":
            found.setdefault(flag, []).append(f"{part[1:-1]}={value}" if part else value)
        elif keyed:
            found.setdefault(flag, {})[part] = value
        else:
            found[flag] = value
    return found


def _stock_table(stock: Stock) -> dict[str, Any]:
    table = {one.name: getattr(stock, one.name) for one in fields(stock)}
    table["se"] = {index: errors for index, errors in stock.se.items() if errors.any()}
    return {name: value for name, value in table.items() if len(value) or name == "name"}


def saved_stock(table: Mapping[str, Any]) -> Stock:
    """The stock that a file's [data] holds."""
    try:
        stock = Stock(**{"indices": {}, **table})
        if not all(isinstance(text, str) for text in (stock.name, stock.unit, *stock.notes)):
            raise TypeError("a name or a note is not text")
    except InputError:
        raise
    except (TypeError, ValueError, LookupError) as error:
        cure = "Put any setting above the first table, or take [data] out and give sources."
        raise InputError(f"[data] is not as sspm wrote it ({error}). {cure}") from None
    return stock


def _unrecorded(record: Mapping[str, Any]) -> list[str]:
    """The parameters whose priors a record holds in words only."""
    return [name for name, prior in record.items() if "'unrecorded':" in repr(prior)]


def saved_priors(record: Mapping[str, Any], replaced: Collection[str]) -> "Priors":
    """The priors that a file's [saved-priors] holds, which must be whole but for the `replaced`."""
    from sspm_lib.app.storage.prior_records import from_record

    missing = [name for name in _unrecorded(record) if name not in replaced]
    if missing:
        raise InputError(f"The prior on {missing[0]} {_UNWRITTEN}, or with --prior.")
    try:
        return from_record(record)
    except (TypeError, ValueError, LookupError, AttributeError) as error:
        cure = "Restore it, and make changes under [prior]."
        raise InputError(f"[saved-priors] cannot be used ({error}). {cure}") from None
