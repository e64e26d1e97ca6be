"""Refuse a config file that would cost the TOML parser much time or memory.

The parser's cost grows with the square of a key's parts, it recurses into brackets, and Python
will not print an integer of thousands of digits. So the text is scanned before it is parsed.
Each limit leaves room for the largest file that a fit can save.
"""

import re
from typing import NoReturn

from sspm_lib.errors import InputError

MAX_LENGTH = 100_000  # Of a line or a quoted text. A prior for each of 1,000 years is one line.
MAX_DIGITS = 100  # A 256-bit seed has 78.
MAX_KEY_PARTS = 10  # variants.NAME.prior.r has 4.
MAX_NESTING = 20  # A transformed, truncated prior for one index has 5.
MAX_KEYS = 20_000  # Four priors on the state in each of 1,000 years have 16,000.
MAX_VALUES = 3_100_000  # Each of a stock's 500,000 cells may be a list of five values.

# A string that is never closed matches too, so that no text is scanned twice.
_STRING = (
    r'"""(?:[^"\\]++|\\.|"(?!""))*+"{0,5}'
    r"|'''(?:[^']++|'(?!''))*+'{0,5}"
    r'|"(?:[^"\\\n]++|\\.)*+"?'
    r"|'[^'\n]*+'?"
)
_PART = rf"(?:{_STRING}|[A-Za-z0-9_+-]++)"
_DOT = r"[ \t]*+\.[ \t]*+"
# A word is a key, a number or a text. A `further` dot shows that a key has too many parts.
_TOKEN = re.compile(
    rf"(?P<word>{_PART}(?:{_DOT}{_PART}){{0,{MAX_KEY_PARTS - 1}}})"
    rf"(?:(?P<further>{_DOT})|(?P<key>[ \t]*+=))?"
    r"|(?P<header>^[ \t]*+\[)|(?P<open>[\[{])|(?P<close>[\]}])|#[^\n]*+",
    re.MULTILINE | re.DOTALL,
)


def check_lines(content: bytes, path: str) -> None:
    """Refuse a file that has too long a line. `content` may be in any encoding."""
    start = 0
    while len(content) - start > MAX_LENGTH:
        end = max(content.rfind(mark, start, start + MAX_LENGTH + 1) for mark in (b"\n", b"\r"))
        if end < 0:
            raise InputError(f"{path} has a line of over {MAX_LENGTH:,} bytes. Break it up.")
        start = end + 1


def check_limits(text: str, path: str) -> None:
    """Refuse TOML `text` that is beyond any other limit. `path` names it in the message."""
    too_many = f"{path} has over {MAX_VALUES:,} values. Keep the data in a file of their own."
    if text.count(",") > MAX_VALUES:  # Far quicker than the scan.
        raise InputError(too_many)
    depth = keys = values = 0
    for token in _TOKEN.finditer(text):
        kind = token.lastgroup
        if kind == "key" or (kind == "header" and depth == 0):
            keys += 1
        if kind != "close" or depth == 0:
            values += 1
        if kind in ("header", "open"):
            depth += 1
        elif kind == "close":
            depth = max(depth - 1, 0)

        if values > MAX_VALUES:
            raise InputError(too_many)
        if keys > MAX_KEYS:
            raise InputError(f"{path} has over {MAX_KEYS:,} keys. Split it into several files.")
        if depth > MAX_NESTING:
            _refuse(token, path, f"brackets are nested over {MAX_NESTING} deep. Take some out")
        if kind == "further" and token["word"].count(".") >= MAX_KEY_PARTS - 1:
            _refuse(token, path, f"a key has over {MAX_KEY_PARTS} parts. Take out some dots")
        if token.end() - token.start() > MAX_DIGITS and token["word"]:
            _check_long_word(token, path)


def _check_long_word(token: re.Match[str], path: str) -> None:
    word = token["word"]
    if len(word) > MAX_LENGTH:
        cure = "Shorten it, or close its quotation marks"
        _refuse(token, path, f"a text has over {MAX_LENGTH:,} characters. {cure}")
    if token.lastgroup != "key" and re.match(r"[+-]?\d", word) and len(word) > MAX_DIGITS:
        _refuse(token, path, f"a number has over {MAX_DIGITS} digits. Give a shorter one")


def _refuse(token: re.Match[str], path: str, problem: str) -> NoReturn:
    line = token.string.count("\n", 0, token.start()) + 1
    raise InputError(f"{path}, line {line}: {problem}.")
