"""What a name says that a column holds. The words themselves are listed in vocabulary.toml."""

import re
import tomllib
import unicodedata
from enum import StrEnum
from functools import lru_cache
from itertools import takewhile
from pathlib import Path

Role = StrEnum("Role", "YEAR STOCK CATCH INDEX ERROR EFFORT COVARIATE SETTING IGNORED UNKNOWN")
_LISTS = tomllib.loads(Path(__file__).with_name("vocabulary.toml").read_text(encoding="utf-8"))
_LETTERS = {"c": Role.CATCH, "i": Role.INDEX, "it": Role.INDEX, "e": Role.EFFORT}


@lru_cache
def vocabulary(kinds: str) -> frozenset[str]:
    """The words of the lists that are named, with spaces between them."""
    return frozenset(word for kind in kinds.split() for word in _LISTS[kind].split())


_KNOWN = vocabulary(" ".join(kind for kind in _LISTS if kind != "clause"))
_BRACKETS = re.compile(r"\(.*?\)|\[.*?\]")
_CATCH_OVER_BIOMASS = re.compile(r"(catch|landings|yield|captura) per (\w+ )?(biomas|ssb)")
_AFFIXES = sorted(
    {word for word in vocabulary("year time catch landings index effort stock") if len(word) > 3}
    | {"obs", "total", "stdevfac", "value"},
    key=lambda word: (-len(word), word),
)


def folded(name: str) -> str:
    """The name without case, accents, commas or spacing, for comparison."""
    return " ".join(typeable(_unaccented(name)).casefold().split())


def typeable(name: str) -> str:
    """The name with spaces for its commas, and for what a terminal cannot show."""
    text = name.replace(",", " ")
    return text if text.isprintable() else "".join(c if c.isprintable() else " " for c in text)


def _unaccented(name: str) -> str:
    return "".join(c for c in unicodedata.normalize("NFKD", name) if not unicodedata.combining(c))


@lru_cache(maxsize=8192)
def words(name: str) -> tuple[str, ...]:
    """The name's words in lower case: `timeI2` and `TIMEI2` both give time, i, 2."""
    text = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", _unaccented(name[:200])).casefold()
    text = text.replace("/", " per ").replace("%", " percent ").replace("c.v.", "cv")
    text = re.sub(r"\bs\.([ed])\b", r"s\1", re.sub(r"high[ ._]*seas?", "offshore", text))
    text = re.sub(r"(?<![a-z])std?[ ._]+(dev|err)(?![a-z])", "sd", text)
    text = re.sub(r"(?<![a-z])(per|por|par)[ ._]+(year|yr|ano|an|annee)(?![a-z])", " ", text)
    return tuple(part for word in re.findall(r"[^\W\d_]+|\d+", text) for part in _parts(word))


def _parts(word: str) -> list[str]:
    """The words that were run together, as in `totalcatch`. `catcher` is one word."""
    for affix in () if word in _KNOWN else _AFFIXES:
        if word.startswith(affix):
            parts = [affix, *_parts(word.removeprefix(affix))]
        elif word.endswith(affix):
            parts = [*_parts(word.removesuffix(affix)), affix]
        else:
            continue
        # No ordinary word holds an acronym such as CPUE.
        if "pue" in affix or all(part in _KNOWN or len(part) == 1 for part in parts):
            return parts
    return [word] if word else []


def among(name: str, kinds: str) -> frozenset[str]:
    return vocabulary(kinds).intersection(words(name))


def says(name: str, kinds: str) -> bool:
    return bool(among(name, kinds))


def kinds(name: str) -> set[str]:
    """The ways of dividing a catch that the name belongs to."""
    return {kind for kind in ("gears", "areas", "countries", "seasons months") if says(name, kind)}


def is_age(name: str) -> bool:
    """Whether the name is that of an age or a length class: `cpue_age_1`, `3+`, or R's `X3`."""
    numbered = any(map(str.isdecimal, words(name)))
    return bool(re.fullmatch(r"X?\d\d?[+.]?", name)) or (numbered and says(name, "ages"))


def is_exploitation(name: str) -> bool:
    """Whether the name is that of a rate of removal. `Total mortality` may be dead catch."""
    if _CATCH_OVER_BIOMASS.search(" ".join(words(name))):
        return True
    dead = says(name, "total catch landings discards unit")
    rate = says(name, "exploitation") or (says(name, "mortality") and not dead)
    return rate and not says(name, "catch landings effort") and not says(name, "surveys")


def is_sampling(name: str, others: list[str]) -> bool:
    """Whether the name tells how a survey, or one of the `others`, was sampled."""
    text = re.sub(r"(?i)(km|nmi?)\W?[2²]", "km", _BRACKETS.sub(" ", name[:200]))
    # In English the last word says what a thing is: an `area survey` is a survey.
    if not says(text, "sampling") or words(text)[-1] == "survey":
        return False
    rest = without(text, "sampling counted average filler")
    owners = {without(_BRACKETS.sub(" ", other), "filler unit") for other in others}
    # `cpue_hooks` may be another CPUE, and `catch_vessels` another catch.
    owned = rest in owners and not (says(text, "count") and says(text, "catch landings index"))
    return owned or vocabulary("surveys").issuperset(rest)


def taxon(name: str) -> str:
    """The species that the name gives, in English or in Latin."""
    latin = re.fullmatch(r"[A-Z][a-z]+(us|[aeio]s|[ax]|um|o)[ ._][a-z]+(us|is|a|um|i|pp)", name)
    return name if latin and not kinds(name) else " ".join(sorted(among(name, "taxa")))


def without(name: str, kinds: str) -> tuple[str, ...]:
    """The name's words that are on none of the lists."""
    return tuple(word for word in words(name) if word not in vocabulary(kinds))


def only(name: str, kinds: str) -> bool:
    """Whether the name says this and nothing else."""
    return says(name, kinds) and not without(name, f"{kinds} filler unit")


@lru_cache(maxsize=8192)
def role(name: str) -> Role:
    """The role that the name gives. Words in brackets count only where they change a series."""
    outside, whole = _role(_BRACKETS.sub(" ", name[:200])), _role(name)
    changed = whole is Role.ERROR or (outside, whole) == (Role.CATCH, Role.INDEX)
    return whole if outside is Role.UNKNOWN or changed else outside


def described(text: str) -> Role:
    """The role that a description or a unit gives: `Biomass in the last year` is an index.

    IGNORED says that it is not an ordinary series, and UNKNOWN that the text does not tell.
    """
    opening = opening_of(text)
    if is_exploitation(opening) or only(opening, "per") or is_sampling(opening, []):
        return Role.IGNORED
    if (
        says(opening, "doubtful")
        or words(opening)[:1] == ("f",)
        or {"harvest", "rate"} <= {*words(opening)}
    ):
        return Role.IGNORED
    found = role(opening) if says(opening, "catch landings index effort error cv derived") else None
    if found is Role.CATCH and says(text, "per"):
        return Role.INDEX
    return found or Role.UNKNOWN


def opening_of(text: str) -> str:
    """The words of a description that say what the thing is, without those of time."""
    first = re.split(r"[,;:(\[]", text.lstrip("(["))[0]
    opening = takewhile(lambda word: word not in vocabulary("clause"), words(first))
    return " ".join(word for word in opening if word not in vocabulary("year time period"))


def _role(name: str) -> Role:
    if says(name, "error cv"):
        return Role.ERROR
    if says(name, "year time"):
        return Role.YEAR
    if says(name, "derived period factor") or (says(name, "discards") and says(name, "per")):
        return Role.IGNORED
    if says(name, "effort") and not says(name, "per"):
        return Role.EFFORT
    if says(name, "stock species") and only(name, "stock species label"):
        return Role.STOCK
    if says(name, "doubtful") or {"harvest", "rate"} <= {*words(name)}:
        return Role.UNKNOWN
    if says(name, "catch landings discards"):
        if says(name, "per"):
            return Role.INDEX
        return Role.UNKNOWN if says(name, "index log") else Role.CATCH
    if says(name, "index"):
        return Role.INDEX
    letters = [word for word in without(name, "filler") if not word.isdecimal()]
    if letters and letters[1:] in ([], ["t"]):
        return _LETTERS.get(letters[0], Role.UNKNOWN)
    return Role.UNKNOWN


@lru_cache(maxsize=8192)
def subject(name: str) -> str:
    """What a column of years or errors is about: `timeI1` and `obsI1` both give `i 1`."""
    return " ".join(without(name, "year time error cv factor log filler"))


@lru_cache(maxsize=8192)
def unitless(name: str) -> str:
    """The subject without its unit: `lpue (kg/h)`, `lpue_kg` and `lpue_se` all give `lpue`."""
    text = _BRACKETS.sub(lambda inside: "" if says(inside[0], "unit per") else inside[0], name)
    kept = words(subject(text))
    if says(text, "unit") and "per" in kept[2:]:
        kept = kept[: kept.index("per", 2)]
    return " ".join(word for word in kept if word not in vocabulary("unit"))


@lru_cache(maxsize=8192)
def qualifier(name: str) -> str:
    """What tells a series from others of its role: `cpue_2` and `timeI2` both give `2`."""
    rest = without(subject(name), "catch landings index effort derived per unit")
    return name.lower() if len(name) == 1 else "".join(w for w in rest if w not in _LETTERS)


def namesakes(name: str, others: list[str]) -> list[int]:
    """The places of the other names that are about the same series as this one."""
    for key in (subject, unitless, qualifier):
        if key(name) and (same := [at for at, it in enumerate(others) if key(it) == key(name)]):
            return same
    return []
