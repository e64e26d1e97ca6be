"""Several columns of catch: which are parts to sum, which are totals, and which are rivals."""

from collections.abc import Mapping, Sequence
from itertools import combinations, product
from typing import NamedTuple

import numpy as np

from sspm_lib.app.reading import names
from sspm_lib.app.reading.grid import named, quoted
from sspm_lib.app.reading.options import Caution, Question, flag
from sspm_lib.app.reading.series import Series
from sspm_lib.data.lists import spans

# How far a total may be from the sum of its parts: exact, rounded, and suspiciously near.
EXACT, ROUNDED, NEAR = 1e-9, 0.01, 0.05
SEARCH_STEPS = 30_000
# Only so many of the largest columns are tried as totals.
TOTALS = 60
# Only so many of the largest are tried as totals with a slip in them, and offered on their own.
LARGEST = 9
# Columns that may not be catch at all are searched less, if there are more than NARROW of them.
NARROW, WIDE_TOTALS = 12, 1
Amounts = dict[str, np.ndarray]
# Pairs of columns that hold some of the same catch, each with the evidence for that.
Overlaps = dict[frozenset[str], str]


class _Label(NamedTuple):
    """What a column's name and description say of the catch that it holds."""

    subjects: list[set[str]]  # The words of each text, less those that follow.
    versions: list[frozenset[str]]
    units: frozenset[str]

    @classmethod
    def of(cls, name: str, description: str) -> "_Label":
        texts = [name, description] if description else [name]
        subjects = [{*names.without(text, "version catch unit filler")} - {"or"} for text in texts]
        versions = [names.among(text, "version") for text in texts]
        units = names.among(f"{name} {description}", "unit") - {"unit"}
        if description and (tonnes := units & names.vocabulary("tonnes")):
            units = units - tonnes | {"t"}
        return cls(subjects, versions, units)

    def is_version_of(self, other: "_Label") -> bool:
        pairs = zip(self.subjects, other.subjects, self.versions, other.versions, strict=False)
        return any(ours == theirs and one != another for ours, theirs, one, another in pairs)


def choose(
    offered: list[Series],
    are_parts: bool,
    lenient: bool,
    notes: list[str],
    descriptions: Mapping[str, str],
) -> dict[str, str]:
    """Why each column is left out of the catch. The rest are to be summed.

    Columns that give no evidence either way are summed if their labels say that they
    `are_parts`, and with a caution if the table is JABBA's, which is `lenient`.
    `descriptions` gives what the table says of a column, besides its name.
    """
    years, amounts = _by_year(offered)
    left = {name: "it holds no catch" for name, row in amounts.items() if not np.nansum(row)}
    if len(amounts := {name: row for name, row in amounts.items() if name not in left}) < 2:
        return left if amounts else {}
    inside = _nested(amounts)
    left |= {name: f"arithmetic: it is part of {quoted(total)}" for name, total in inside.items()}
    kept = {name: row for name, row in amounts.items() if name not in inside}
    if whole := _named_whole(kept, inside):
        others = [name for name in kept if name != whole]
        left |= dict.fromkeys(others, f"by its name, {quoted(whole)} includes it")
        if names.says(whole, "total") or any(names.says(name, "discards") for name in others):
            notes.append(Caution(f"{quoted(whole)} is the catch, but is not the sum of the rest."))
        kept = {whole: kept[whole]}
    extras = [name for name in kept if names.says(name, "discards")]
    main = [name for name in kept if name not in extras]
    kinds = [names.kinds(name) for name in main if not names.says(name, "other")]
    plain = are_parts or len(kinds) < 2 or bool(set.intersection(*kinds))
    known = np.isfinite([*kept.values()]).sum(axis=0)
    overlaps = _overlaps(kept, amounts, inside, descriptions)
    problem = _false_name(main, extras, inside, plain) or next(iter(overlaps.values()), "")
    if not (problem or plain or lenient or all(kinds) or known.max() < 2):
        problem = "they may be parts of the catch, or versions of it"
    if problem and len(kept) > 1:
        readings = _readings(kept, overlaps, alone=not overlaps)
        raise Question(f"{named(kept)} cannot just be summed: {problem}.", readings)
    if not plain:
        notes.append(Caution(f"Summed {named(kept)}. If they are not parts, give --catch."))
    for total in dict.fromkeys(inside.values()):
        if len(kept) > 1 or not names.says(total, "total catch landings"):
            parts = named(name for name in inside if inside[name] == total)
            notes.append(Caution(f"{quoted(total)} is the sum of {parts}, so they count once."))

    # Years that only the columns left out cover are never dropped unasked.
    if spare := [name for name in amounts if (amounts[name][known == 0] > 0).any()]:
        spare, lost = [n for n in spare if inside.get(n) not in spare], spans(years[known == 0])
        *firsts, last = kept
        spliced = flag("catch", *firsts, f"{last} or {spare[0]}", *spare[1:])
        readings = {spliced: "the second fills the gaps", flag("catch", *spare): "in every year"}
        if _overlaps({name: amounts[name] for name in spare}, amounts, {}, descriptions):
            readings = {}
        if np.trim_zeros(known).all():
            readings[flag("catch", *kept)] = f"without {lost}"
        raise Question(f"{named(kept)} has no catch for {lost}, but {named(spare)} has.", readings)
    return left


def offers(offered: list[Series], alone: bool = False) -> dict[str, str]:
    """The flags that sum as many of the columns as can be, and count no catch twice.

    With `alone`, each column is also offered by itself, unless it is a part of another.
    """
    amounts = _with_catch(offered)
    inside = _nested(amounts)
    kept = {name: row for name, row in amounts.items() if name not in inside}
    return _readings(kept, _overlaps(kept, amounts, inside, {}), alone)


def totals_of(offered: list[Series]) -> dict[str, str]:
    """The column that each part adds up to, by arithmetic alone.

    A column so small that rounding hides it, as an index may be, is a part only of an exact sum.
    """
    amounts = _with_catch(offered)
    inside = _nested(amounts, TOTALS if len(amounts) <= NARROW else WIDE_TOTALS)
    proven = dict[str, str]()
    for total in dict.fromkeys(inside.values()):
        parts = {name: amounts[name] for name in inside if inside[name] == total}
        exact = _parts(amounts[total], parts, EXACT)
        large = [name for name in parts if (parts[name] > NEAR * amounts[total]).any()]
        if len(sure := [name for name in parts if name in (*exact, *large)]) > 1:
            proven |= dict.fromkeys(sure, total)
    return proven


def _by_year(offered: list[Series]) -> tuple[np.ndarray, Amounts]:
    years = np.array(sorted({year for series in offered for year in series.totals}))
    return years, {s.name: np.array([s.totals.get(y, np.nan) for y in years]) for s in offered}


def _with_catch(offered: list[Series]) -> Amounts:
    return {name: row for name, row in _by_year(offered)[1].items() if np.nansum(row)}


def _readings(kept: Amounts, overlaps: Overlaps, alone: bool) -> dict[str, str]:
    """The flag and the sum of each largest group of columns in which no two overlap."""
    largest = sorted(kept, key=lambda name: -np.nansum(kept[name]))
    extras = [name for name in kept if names.says(name, "discards")]
    groups: list[Sequence[str]] = []
    if alone:
        own = [name for name in kept if name in largest[:LARGEST]]
        wholes = [name for name in kept if names.says(name, "total")]
        own = [name for name in own if not any(_includes(whole, name) for whole in wholes)]
        main = [name for name in own if name not in extras] or own
        groups += [[name] for name in main]
        groups += [[name, extra] for name, extra in product(main[:3], extras[:3]) if name != extra]
    for first in largest[:LARGEST]:
        group = [first]
        for name in largest:
            if name != first and not any(frozenset((name, one)) in overlaps for one in group):
                group.append(name)
        groups.append([name for name in kept if name in group])
    return {
        flag("catch", *group): f"{np.nansum([kept[name] for name in group]):.7g} in all"
        for group in groups
        if not any(frozenset(pair) in overlaps for pair in combinations(group, 2))
    }


def _nested(amounts: Amounts, most: int = TOTALS) -> dict[str, str]:
    """The total that each part adds up to, among the `most` largest columns."""
    inside: dict[str, str] = {}
    for total in sorted(amounts, key=lambda name: np.nanmean(amounts[name]))[-most:]:
        free = {name: row for name, row in amounts.items() if name not in (total, *inside)}
        # A total may be broken down more than once: by gear, and again by area.
        while parts := _parts(amounts[total], free, EXACT) or _parts(amounts[total], free, ROUNDED):
            inside |= dict.fromkeys(parts, total)
            free = {name: row for name, row in free.items() if name not in parts}
    return inside


def _parts(total: np.ndarray, amounts: Amounts, tolerance: float) -> list[str]:
    """Two or more columns that add up to the total, found by a search of bounded length."""
    known = np.isfinite([total, *amounts.values()])
    # A total may begin before its parts do, so failing all years, try those with no blank.
    for years, least in ((known[0] & known[1:].any(axis=0), 2), (known.all(axis=0), 3)):
        slack = tolerance * (total[years] + total[years].max(initial=0) / 10)
        rows = {name: np.nan_to_num(row[years]) for name, row in amounts.items()}
        order = [n for n in rows if rows[n].any() and (rows[n] <= total[years] + slack).all()]
        order.sort(key=lambda name: -rows[name].sum())
        reach = np.cumsum([0 * slack, *(rows[name] for name in order[::-1])], axis=0)[::-1]
        stack, steps = [(0, total[years], list[str]())], 2 * len(order) + SEARCH_STEPS // len(known)
        while stack and (steps := steps - 1) and (total[years] > 0).sum() >= least:
            at, rest, taken = stack.pop()
            if (rest < -slack).any() or (rest > reach[at] + slack).any():
                continue
            if at < len(order):
                stack.append((at + 1, rest, taken))
                stack.append((at + 1, rest - rows[order[at]], [*taken, order[at]]))
            elif len(taken) > 1:
                return [name for name in amounts if name in taken]
    return []


def _named_whole(kept: Amounts, inside: dict[str, str]) -> str | None:
    """The column whose name says that it includes the others, if its size allows that."""
    for name in kept if len(kept) > 1 else ():
        others = [other for other in kept if other != name]
        landed = [names.says(n, "landings") for n in others if not names.says(n, "discards")]
        by_fate = names.says(name, "catch") and not names.kinds(name) and {*landed} == {True}
        # A column called `Total` may stand before the discards are added.
        total = names.says(name, "total") and names.only(name, "total catch parts")
        total &= not any(names.says(n, "total") for n in others) and name not in inside.values()
        total &= names.says(name, "catch") or len(landed) == len(others)
        rest = np.nansum([kept[other] for other in others], axis=0)
        if (total or by_fate) and not (rest > kept[name] * (1 + NEAR)).any():
            return name
    return None


def _false_name(main: list[str], extras: list[str], inside: dict, plain: bool) -> str:
    """Why the columns' names leave a sum in question."""
    for name in main:
        bare = names.only(name, "total catch landings parts") and not names.kinds(name)
        unproven = names.says(name, "total") and name not in inside.values()
        bare &= unproven or "subtotal" not in names.words(name)
        if (bare or unproven) and (len(main) > 1 or names.says(name, "catch")):
            return f"{quoted(name)} may or may not include the rest"
    for group in (main, extras):
        if not plain and any(names.says(name, "version") for name in group):
            return "by their names they may be versions of one catch, and not its parts"
    return ""


def _includes(total: str, part: str) -> bool:
    """Whether one name is that of a total of the other, as `Trawl total` is of `Trawl north`."""
    scope = {*names.without(total, "total catch landings parts unit filler")}
    # A total of landings stands before the discards are added.
    discards = names.says(part, "discards") and not names.says(total, "catch discards")
    wider = names.says(part, "total") and "subtotal" in names.words(total)
    return total != part and scope <= {*names.words(part)} and not (discards or wider)


def _overlaps(
    kept: Amounts, amounts: Amounts, inside: dict[str, str], descriptions: Mapping[str, str]
) -> Overlaps:
    """The pairs of kept columns whose names, descriptions or values forbid their sum."""
    found: Overlaps = {}

    def forbid(some: Sequence[str], others: Sequence[str], evidence: str) -> None:
        for pair in product(some, others):
            if len({*pair}) > 1:
                found.setdefault(frozenset(pair), evidence)

    # Where arithmetic has found a total's parts, its name says nothing of the other columns.
    unproven = sorted(kept.keys() - inside.values(), key=lambda n: (-np.nanmean(kept[n]), n))
    for name in (name for name in unproven if names.says(name, "total")):
        parts = [n for n in kept if _includes(name, n) and (kept[n] * kept[name] > 0).any()]
        forbid([name], parts, f"by its name, {quoted(name)} includes {named(parts)}")
    labels = {name: _Label.of(name, descriptions.get(name, "")) for name in kept}
    for one, other in combinations(kept, 2):
        both = (kept[one] > 0) & (kept[other] > 0)
        # Versions that share no year are one series in two stretches.
        if labels[one].is_version_of(labels[other]) and both.any():
            forbid([one], [other], "by their names they are versions of one catch, not its parts")
        elif labels[one].units and labels[other].units not in (labels[one].units, frozenset()):
            forbid([one], [other], "they are in different units, or are versions of one catch")
        elif (both & (kept[one] == kept[other])).sum() > max(both.sum() / 2, 1):
            forbid([one], [other], f"{named([one, other])} are equal in most years")
    for ways in (2, 3) if kept else ():
        series, free = np.nansum([*kept.values()], axis=0) / ways, kept
        while share := _parts(series, free, ROUNDED):
            free = {name: row for name, row in free.items() if name not in share}
            forbid(share, [*free], f"{named(share)} add up to the same series as others")
    for name in unproven[:LARGEST]:
        others = {other: row for other, row in amounts.items() if other != name}
        if parts := _parts(kept[name], others, NEAR if (kept[name] > 0).sum() > 4 else ROUNDED):
            wholes = [outermost(part, inside) for part in parts]
            forbid([name], wholes, f"{quoted(name)} is about the sum of {named(parts)}")
    return found


def outermost(name: str, inside: dict[str, str]) -> str:
    """The largest total that holds a column, or else the column itself."""
    return outermost(inside[name], inside) if name in inside else name
