"""A config file's base case and variants, as settings."""

import os
from difflib import get_close_matches
from typing import Any, NamedTuple

from sspm_lib.app.configuration.flags import FLAGS, parsed
from sspm_lib.app.configuration.settings import OF_INDEX, OF_STOCK, OF_YEAR, Settings
from sspm_lib.app.storage.config import read_toml, saved_stock
from sspm_lib.data.examples import BUNDLED_UNITS
from sspm_lib.errors import InputError

BASE = "base"
MAX_VARIANTS = 1000  # Each is read and checked before any is fitted, and all stay in memory.
_TABLES = ("variants", "data", "saved_priors")
_KEPT = 300  # Characters at each end of a long message: more than any cure has.


class Config(NamedTuple):
    """A config file's `base` case, what each of its `variants` changes, and `cautions` about it."""

    base: Settings
    variants: dict[str, Settings]
    cautions: list[str]

    def layers(self, overrides: Settings) -> dict[str, list[Settings]]:
        """The base case and then each variant, as layers of settings with `overrides` on top."""
        names = (BASE, *self.variants)
        return {name: [self.base, self.variants.get(name, {}), overrides] for name in names}


def read_config(path: str) -> Config:
    """Read a TOML file of settings. The paths in it start from its own folder."""
    content, cautions = read_toml(path)
    folder = os.path.dirname(os.path.expanduser(path))
    variants = content.pop("variants", {})
    if not (isinstance(variants, dict) and all(isinstance(v, dict) for v in variants.values())):
        raise InputError(f"{path}: a variant is a table with a name. Write [variants.NAME].")
    if len(variants) > MAX_VARIANTS:
        raise InputError(f"{path} has over {MAX_VARIANTS:,} variants. Split it into several files.")
    for name, own in variants.items():
        if not name.strip() or (name == BASE and own):
            problem = f"a variant cannot be named {name!r}. The top of the file is the base case"
            raise InputError(f"{path}: {problem}, and each variant needs a name of its own.")
        for key in ("out", "variants"):
            if key in own:
                raise InputError(
                    f"{path}: variant {name!r} sets {key}. Move it to the top of the file."
                )
    changes = {n: settings_of(own, folder, f"{path}, variant {n!r}") for n, own in variants.items()}
    return Config(settings_of(content, folder, path), changes, cautions)


def settings_of(table: dict[str, Any], folder: str, place: str) -> Settings:
    """The settings in one table of a config file.

    Args:
        table: Values by the names of their flags.
        folder: Where relative paths start.
        place: What an error begins with.
    """
    found: Settings = {}
    try:
        for key, value in table.items():
            for name, setting in _setting(key, value).items():
                if name in found:
                    raise InputError(f"{key} is set twice. Give it once.")
                found[name] = setting
    except InputError as error:
        raise InputError(f"{place}: {_abridged(str(error))}") from None

    def located(path: str) -> str:
        return path and os.path.join(folder, os.path.expanduser(path))

    if sources := found.get("sources"):
        found["sources"] = [one if one in BUNDLED_UNITS else located(one) for one in sources]
    paths = [name for name in ("out", "priors", "catch_cv") if isinstance(found.get(name), str)]
    return found | {name: located(found[name]) for name in paths}


def _abridged(message: str) -> str:
    """A message without its middle, if it quotes a huge value. The cure is at its end."""
    if len(message) <= 2 * _KEPT:
        return message
    return f"{message[:_KEPT]} ... {message[-_KEPT:]}"


def _setting(key: str, value: Any) -> Settings:
    name = key.replace("-", "_")
    if name in _TABLES:
        if not isinstance(value, dict):
            raise InputError(f"{key} is a table that sspm writes. To name a file, give sources.")
        return {name: saved_stock(value) if name == "data" else value}
    if name == "priors" and isinstance(value, dict | list):
        raise InputError("priors names a table of stocks. For a parameter's prior, write prior.")
    if name not in FLAGS:
        raise InputError(f"there is no setting {key!r}. {_cure(key)}")
    if FLAGS[name].keyed and isinstance(value, dict):
        for stray in (part for part in value if part.replace("-", "_") in FLAGS.keys() - {"index"}):
            if name != "timing" or stray in ("seed", "retro", "preset", "shape"):
                raise InputError(f"{stray} is under [{key}]. Move it above that line.")
    elif value == "default" and name not in ("prior", "limit", "timing"):
        return {name: None}
    return parsed(name, value)


def _cure(key: str) -> str:
    if key.partition("@")[0].partition("[")[0] in (*OF_STOCK, *OF_INDEX, *OF_YEAR):
        return "Put it under [prior]."
    if key in ("json", "quiet", "jobs", "scheduler", "grid"):
        return f"Give --{key} on the command line."
    if key.replace("_", "-").startswith("no-") and key[3:].replace("-", "_") in FLAGS:
        return f"Write {key[3:]} = false."
    known = [name.replace("_", "-") for name in (*FLAGS, *_TABLES)]
    nearest = get_close_matches(key.lower(), known, 1, 0)[0]
    return f"The nearest is {nearest!r}. Keys are named as the flags of sspm fit --help are."
