"""Write TOML, which Python's own library can only read."""

import json
import math
import re
import textwrap
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

_WIDTH = 100  # An array is broken over several lines if its line would be longer.
_INDENT = "  "


def to_toml(table: Mapping[str, Any]) -> str:
    """Nested mappings as TOML, which has no None. Each number is written to its last digit."""
    return "\n".join(_lines(table, ())).lstrip() + "\n"


def _lines(table: Mapping[str, Any], path: tuple[str, ...]) -> Iterator[str]:
    """The lines of the table at `path`: its plain entries, and then those with a heading."""
    given = {name: value for name, value in table.items() if value is not None}
    has_headings = path in ((), ("data",))  # Any deeper table is written inline.
    headed = [name for name, value in given.items() if has_headings and isinstance(value, Mapping)]
    for name, value in given.items():
        if name not in headed:
            yield _entry(name, value)
    for name in headed:
        inner = (*path, name)
        yield f"\n[{'.'.join(map(_key, inner))}]"
        yield from _lines(given[name], inner)


def _entry(name: str, value: object) -> str:
    """`name = value`. A long array of numbers is wrapped, and a long list has a line an item."""
    line = f"{_key(name)} = {_value(value)}"
    if len(line) <= _WIDTH or not isinstance(value, np.ndarray | list | tuple):
        return line
    if isinstance(value, np.ndarray):
        items = _value(value)[1:-1]
        rows = textwrap.wrap(items, _WIDTH - len(_INDENT), break_on_hyphens=False)
    else:
        rows = [f"{_value(item)}," for item in value]
    return "\n".join([f"{_key(name)} = [", *(_INDENT + row for row in rows), "]"])


def _key(name: object) -> str:
    return str(name) if re.fullmatch(r"[A-Za-z0-9_-]+", str(name)) else _value(str(name))


def _value(value: object) -> str:
    value = value.tolist() if isinstance(value, np.ndarray | np.generic) else value
    if isinstance(value, Mapping):
        pairs = (f"{_key(name)} = {_value(one)}" for name, one in value.items() if one is not None)
        return "{" + ", ".join(pairs) + "}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_value, value))}]"
    if isinstance(value, float) and not math.isfinite(value):
        return str(value)
    # JSON writes the rest as TOML does, but for one control character.
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
