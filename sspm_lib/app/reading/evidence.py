"""What a column's name, description and values say of its role, before any flag or question."""

import re

import numpy as np

from sspm_lib.app.reading import names
from sspm_lib.app.reading.columns import Column
from sspm_lib.app.reading.grid import as_text, quoted
from sspm_lib.app.reading.header import Header
from sspm_lib.app.reading.names import Role
from sspm_lib.app.reading.options import Caution

# The reason of a column that is in the index table, and may only be a detail of an index.
BESIDE_AN_INDEX = "it stands beside a named index"
# Fewer equal values than this may be equal by chance.
CONSTANT_ROWS = 3


def give_roles(columns: list[Column], notes: list[str]) -> None:
    """Set the role and the reason of each of one table's columns."""
    for column in columns:
        titles = [other.title for other in columns if other is not column]
        column.role, column.reason = _first_role(column, titles)
    for column in columns:
        _weigh_descriptions(column, notes)
    for column in columns:
        if column.role in (Role.CATCH, Role.INDEX, Role.UNKNOWN):
            column.role, column.reason = _among(column, [c for c in columns if c is not column])


def _weigh_descriptions(column: Column, notes: list[str]) -> None:
    """Let a description settle a role that the name leaves open, or unsettle one that it gives."""
    said = {names.described(text): text for text in reversed(column.descriptions)}
    said.pop(Role.UNKNOWN, None)
    if not said or column.role not in (Role.CATCH, Role.INDEX, Role.EFFORT, Role.UNKNOWN):
        return
    series = [role for role in (Role.CATCH, Role.INDEX, Role.EFFORT) if role in said]
    rates = [text for text in column.descriptions if names.is_exploitation(names.opening_of(text))]
    if rates:
        column.role, column.reason = Role.IGNORED, f"it is described as {quoted(rates[0])}"
        if names.role(column.title) in (Role.CATCH, Role.INDEX):
            notes.append(Caution(f"{quoted(column.name)} was left out: {column.reason}."))
    elif column.role is Role.UNKNOWN:
        if len(series) == 1 and not names.says(column.title, "doubtful"):
            column.role, column.reason = series[0], f"it is described as {quoted(said[series[0]])}"
    elif column.role not in said:
        column.role, column.reason = Role.UNKNOWN, "its name and its description disagree"


def _among(column: Column, others: list[Column]) -> tuple[Role, str]:
    """A column's role, once the other columns of its table have theirs."""
    title, role, kind = column.title, column.role, column.layout.kind
    peers = [other for other in others if other.role is role and other.title != title]
    if kind is not Role.CATCH and names.is_exploitation(title):
        return Role.IGNORED, "its name is that of a rate of removal"
    has_series = kind is Role.UNKNOWN or any(other.role is kind for other in others)
    if has_series and names.is_sampling(title, [c.title for c in others]):
        return Role.IGNORED, "its name tells of the sampling"
    exact = [c for c in peers if names.only(c.title, "catch" if role is Role.CATCH else "index")]
    if _is_constant(column) and not all(map(_is_constant, peers)):
        # A fleet may well have the same catch each year.
        fleet = not exact or names.kinds(title) or names.says(title, "discards landings other")
        if role is Role.INDEX or (role is Role.CATCH and not fleet):
            return Role.SETTING, "it has a single value"
    if role is Role.INDEX and not column.reason.startswith("it is described"):
        errors = [other for other in others if other.role is Role.ERROR]
        own = names.namesakes(title, [error.title for error in errors])
        if not own and all(error.at != column.at + 1 for error in errors):
            return _without_errors(column, peers, exact, errors)
    return role, column.reason


def _without_errors(
    index: Column, peers: list[Column], exact: list[Column], errors: list[Column]
) -> tuple[Role, str]:
    """The role of a supposed index that has no errors, beside others that may be better named."""
    title = index.title
    unnamed = names.role(title) is not Role.INDEX and not index.label
    measured = names.among(title, "index") - names.vocabulary("surveys")
    numbered = any(map(str.isdecimal, names.words(title)))
    if exact and names.says(title, "sampling") and not (measured or numbered):
        return Role.UNKNOWN, BESIDE_AN_INDEX if errors else ""
    if unnamed and not (names.kinds(title) or names.is_age(title)):
        # JABBA's index table, where every column is an index, holds no errors.
        if errors and any(names.role(peer.title) is Role.INDEX for peer in peers):
            return Role.UNKNOWN, BESIDE_AN_INDEX
        if any(names.only(peer.title, "numbering") for peer in exact):
            return Role.UNKNOWN, ""
    return index.role, index.reason


def _is_constant(column: Column) -> bool:
    return len(column.cells) >= CONSTANT_ROWS and len({*column.cells.values()}) == 1


def _counts_rows(column: Column) -> bool:
    """Whether the column rises on every row, mostly by one, for too long to be chance."""
    found = (re.fullmatch(r"(\d{1,9})([.,]00?)?", as_text(cell)) for cell in column.cells.values())
    whole = [int(match[1]) for match in found if match]
    steps = np.diff(whole)
    least = 5 if names.only(column.title, "numbering") else 10
    return len(whole) == len(column.rows) >= least and bool(steps.min() == np.median(steps) == 1)


def _first_role(column: Column, others: list[str]) -> tuple[Role, str]:
    """What a column's name, its table and its values say, before it is weighed against others."""
    title, kind = column.title, column.layout.kind
    alone = kind is Role.UNKNOWN
    role = names.role(title) if alone or len(title) > 1 else Role.UNKNOWN
    if not column.cells:
        return Role.IGNORED, "it is empty"
    spare = len(others) > alone and (role is Role.UNKNOWN or names.only(title, "numbering"))
    if spare and _counts_rows(column):
        return Role.IGNORED, "it numbers the rows"
    if role is Role.YEAR:
        timely = not names.says(title, "catch index") if alone else names.only(title, "year time")
        role = Role.IGNORED if timely else Role.UNKNOWN
    if kind is Role.ERROR or (role is Role.UNKNOWN and not (alone or names.only(title, "count"))):
        return kind, f"it is in the {kind} table"
    # Where the years run across, settings are written under the first of them.
    first_only = column.layout.header.is_turned and [*column.cells] == column.rows[:1]
    single = len({*column.cells.values()}) == 1 and len(column.rows) > 1 + (len(column.cells) > 1)
    if single and (role is Role.UNKNOWN or (first_only and alone and role is not Role.ERROR)):
        return Role.SETTING, "it has a single value"
    if role is Role.UNKNOWN:
        if names.says(title, "count") and not names.says(title, "per"):
            doubt = kind is Role.CATCH and len(title) == 1
            return Role.UNKNOWN if doubt else Role.IGNORED, "its name is that of a count"
        if names.namesakes(title, [other for other in others if names.role(other) is Role.ERROR]):
            return Role.INDEX, "it has errors under its own name"
    if not alone and role not in (kind, Role.EFFORT):
        # A fleet may be called `LL_SE` or `Survey`, so such a name needs some support.
        own = names.qualifier(title).strip("0123456789")
        stray = own and not names.namesakes(title, others) and role is not Role.INDEX
        supported = role is Role.IGNORED or own or kind in map(names.role, others)
        if stray or (not supported and Role.CATCH in (kind, role)):
            return Role.UNKNOWN, ""
        if role is Role.CATCH:
            return Role.IGNORED, "the catch is in another table"
    return Role.IGNORED if role is Role.STOCK else role, "its name"


def holds_only_catch(header: Header) -> bool:
    """Whether a table on its own is like JABBA's catch file, whose columns need not say so."""
    titles = [t for c, t in enumerate(header.cells) if t and c not in header.years]
    titles = [title for title in titles if names.role(title) is not Role.STOCK]
    if header.is_turned or {Role.CATCH, Role.INDEX, Role.EFFORT} & {*map(names.role, titles)}:
        return False
    if any(Role.INDEX in map(names.described, row) for row in header.descriptions):
        return False
    named = names.says(header.grid.name, "catch")
    return bool(titles) and (are_parts(titles) or len(titles) == 1 or named)


def are_parts(titles: list[str]) -> bool:
    """Whether every name is that of a fleet, an area or the like, or of their total."""
    return all(names.kinds(title) or names.says(title, "total other") for title in titles)
