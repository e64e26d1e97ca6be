"""Give each column of a stock a role and a reason, and ask where two readings remain."""

import math
import re
from dataclasses import replace
from itertools import combinations

import numpy as np

from sspm_lib.data import catches, names
from sspm_lib.data.columns import Column, Layout
from sspm_lib.data.grid import as_text, named, quoted
from sspm_lib.data.header import Header
from sspm_lib.data.names import Role
from sspm_lib.data.options import Caution, Names, Options, Question, each, flag, pick
from sspm_lib.data.series import Series, build_stock, per_effort
from sspm_lib.data.stdevfac import read_factors
from sspm_lib.data.stock import MAX_INDICES, Stock
from sspm_lib.errors import InputError, check_choice

_BASES = {"linear": 0.0, "log": math.e, "log10": 10.0}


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
    parts = all(names.kinds(title) or names.says(title, "total other") for title in titles)
    return bool(titles) and (parts or len(titles) == 1 or names.says(header.grid.name, "catch"))


class Reading:
    """One stock's columns, from all of its tables. `others` names the stocks that share them."""

    def __init__(self, layouts: list[Layout], name: str, others: list[str], options: Options):
        if not options.needs_index:  # A table of indices may then lack the stock.
            layouts = layouts[:1] + [
                t for t in layouts[1:] if t.kind is Role.CATCH or t.has(name) or not others
            ]
        self.layouts, self.name, self.options = layouts, name, options
        self.order = " Files go in the order catch, index, SE." * (len(layouts) > 1)
        self.notes = [note for layout in layouts for note in layout.notes]
        self.tables = {layout: layout.columns_of(name) for layout in layouts}
        self.columns: list[Column] = []
        for layout, columns in self.tables.items():
            columns = self._own(columns, others) if others and not layout.groups else columns
            for column in columns:
                titles = [other.title for other in columns if other is not column]
                column.role, column.reason = _first_role(column, titles)
                if column.role is Role.INDEX and column.name in _names(self._with(Role.INDEX)):
                    column.name = f"{layout.grid.name} {column.name}"
                self.columns.append(column)

    def _own(self, columns: list[Column], stocks: list[str]) -> list[Column]:
        """The stock's share of a table whose stocks, if it has any, are columns."""
        keys = {column: names.qualifier(column.label or column.name) for column in columns}
        if own := [c for c in columns if keys[c] and keys[c] == names.qualifier(self.name)]:
            return own
        taken = set(map(names.qualifier, stocks)) - {""}
        if columns and len(stocks) > 1 and taken.isdisjoint(keys.values()):
            self.notes.append(Caution(f"{columns[0].layout.label} names no stock, so serves all."))
        return [column for column in columns if keys[column] not in taken]

    def _with(self, *roles: Role) -> list[Column]:
        return [column for column in self.columns if column.role in roles]

    def stocks(self, sure: bool = False) -> list[str]:
        """The catches that may be stocks: they name species, or have indices and are not fleets."""
        catch = {names.qualifier(c.label or c.name): c for c in self._with(Role.CATCH)}
        catch = {key: c for key, c in catch.items() if key and not names.only(c.name, "total")}
        keys = {names.qualifier(c.label or c.name) for c in self._with(Role.INDEX, Role.EFFORT)}
        shared = [column for key, column in catch.items() if key in keys]
        if areas := [c.name for c in shared if shared[1:] and names.kinds(c.name) == {"areas"}]:
            self.notes.append(Caution(f"{named(areas)} are summed. If stocks, give --stock."))
        fleets = any(names.kinds(c.name) or names.says(c.parted_by, "gears") for c in shared)
        several = len(catch) > 1 or (len(keys) > 1 and any(c.reason != "its name" for c in shared))
        species = len({names.taxon(column.name) for column in catch.values()} - {""}) > 1
        if not (sure or species or (shared and several and not fleets)):
            return []
        plain = {key: names.role(c.name) is not Role.CATCH for key, c in catch.items()}
        return [c.label or (c.name if plain[key] else key) for key, c in catch.items()]

    def _find(self, wanted: str, role: Role, option: str) -> list[Column]:
        """The column of this name or number, or all the series into which its rows were parted."""
        layouts = sorted(self.layouts, key=lambda layout: layout.kind is not role)
        pool = {c: t.names[c.at] for t in layouts for c in self.columns if c.layout is t}
        every = ["year"] if layouts[0].header.is_turned else layouts[0].names
        every = [*dict.fromkeys([*every, *_names([*pool]), *pool.values()])]
        name = every[pick(wanted, every, option)]
        found = [c for c in pool if c.name == name][:1] or [c for c in pool if pool[c] == name]
        if not found:
            raise InputError(f"{quoted(name)} holds no series. Correct {option}.")
        return [column for column in found if column.layout is found[0].layout]

    def _asked(self, wanted: Names, role: Role, option: str) -> list[Column]:
        given = each(wanted, _names(self.columns))
        given = [name for name in given if name.strip("-") or role is not Role.ERROR]
        found = [column for name in given for column in self._find(name, role, option)]
        for column in found:
            if column.reason.startswith("--") and not role is column.role is Role.ERROR:
                raise InputError(f"column {quoted(column.name)} is given two roles. Name it once.")
            column.role, column.reason = role, option
        return found

    def _leave(self, columns: list[Column], reason: str) -> None:
        for column in (column for column in columns if not column.reason.startswith("--")):
            column.role, column.reason = Role.IGNORED, reason

    def _series(self, column: Column, like: Column | None = None) -> Series:
        self.notes += column.layout.mark(column.at)[1]
        return column.layout.series(column, like)

    def stock(self) -> Stock:
        indices = self._asked(self.options.index, Role.INDEX, "--index")
        efforts = self._asked(self.options.effort, Role.EFFORT, "--effort")
        self._asked(self.options.se, Role.ERROR, "--se")
        catch = self._asked_catch() if self.options.catch else self._weighed(self._catch())
        if self.options.catch_only:
            if not self.options.catch and not self.layouts[1:] and self._with(Role.UNKNOWN):
                unknown, cure = named(_names(self._with(Role.UNKNOWN))), "name it with --catch."
                self.notes.append(Caution(f"{unknown} was left out. If it is catch, {cure}"))
            self._leave(self._with(Role.INDEX, Role.UNKNOWN, Role.EFFORT), "--catch-only")
        elif indices or efforts:
            self._leave(self._with(Role.INDEX, Role.UNKNOWN), "the flags name the indices")
        elif not (indices := self._indices()):
            efforts = self._with(Role.EFFORT)
        self._leave([c for c in self._with(Role.EFFORT) if c not in efforts], "there is an index")
        errors, scales = self._errors(indices), self._each_index(self.options.scale, indices)
        pairs = [
            (self._linear(index, scale, indices), self._series(error, index) if error else None)
            for index, error, scale in zip(indices, errors, scales, strict=True)
        ]
        used = {column: column.name for column in (*self._with(Role.CATCH), *indices)}
        for effort in efforts:
            name = f"catch/effort {effort.name}" if efforts[1:] else "catch/effort"
            pairs.append((per_effort(catch, self._series(effort), name, self.notes), None))
            used[effort] = name
        factors = read_factors(self.columns, used, self.notes)
        if left := [c.name for c in self._with(Role.IGNORED, Role.SETTING) if c.cells]:
            self.notes.append(f"Left out: {named(left)}.")
        stock = build_stock(self.name, catch, pairs, self.notes, self.options, factors)
        unit = re.search(r"[(\[]([^()\[\]]{1,20})[)\]]$", catch[0].name)
        return replace(stock, unit=unit[1] if unit else "", roles=self._roles())

    def _asked_catch(self) -> list[Series]:
        wanted, every, catch = self.options.catch, _names(self.columns), list[Series]()
        spliced = isinstance(wanted, str) and wanted not in every
        for group in str(wanted).split(" or ") if spliced else [wanted]:
            columns = self._asked(group, Role.CATCH, "--catch")
            parted = len(columns) > len(each(group, every))
            covered = {year for series in catch for year in series.totals}
            for one in self._weighed(columns) if parted else map(self._series, columns):
                records = [record for record in one.records if int(record.start) not in covered]
                catch.append(Series(one.name, records))
        unclear = [c for c in self._with(Role.UNKNOWN) if c.layout.kind is Role.CATCH]
        self._leave(self._with(Role.CATCH) + unclear, "a flag names the catch")
        return catch

    def _catch(self) -> list[Column]:
        found, unknown = self._with(Role.CATCH), self._with(Role.UNKNOWN)
        if stocks := self.stocks():
            readings = {flag("stock", name): "that stock alone" for name in stocks[:11]}
            readings[flag("catch", *_names(found))] = "one stock, with every index"
            raise Question(f"{named(stocks)} may be separate stocks, or parts of one.", readings)
        if not found:
            pool = [*dict.fromkeys(c.name.removesuffix(f" {c.label}") for c in unknown)]
            readings = {flag("catch", name): "this is the catch" for name in pool[:11]}
            readings |= {flag("catch", *pool): "their sum is the catch"} if pool[1:] else {}
            if not self.layouts[1:] and pool and holds_only_catch(self.layouts[0].header):
                readings["--catch-only"] = "the file holds catch, and there is no index"
            problem = "no column with numbers is named as the catch." + " Add one." * (not pool)
            raise Question(problem + self.order, readings)
        # `Recreational` beside `Commercial catch` may be catch too.
        kinds = set.intersection(*(names.kinds(column.title) for column in found))
        alike = [c for c in unknown if not self.layouts[1:] and kinds & names.kinds(c.title)]
        if unclear := alike or [column for column in unknown if column.layout.kind is Role.CATCH]:
            readings = {flag("catch", *_names(found)): "it is not"}
            readings[flag("catch", *_names(found + unclear))] = "it is a part of the catch"
            raise Question(f"{named(_names(unclear))} may or may not be catch.", readings)
        return found

    def _weighed(self, columns: list[Column]) -> list[Series]:
        found = [self._series(column) for column in columns]
        parts, lenient = all(c.parted_by for c in columns), columns[0].layout.kind is Role.CATCH
        left = catches.choose(found, parts, lenient, self.notes) if found[1:] else {}
        for column in (column for column in columns if column.name in left):
            column.role, column.reason = Role.IGNORED, left[column.name]
        return [series for series in found if series.name not in left]

    def _indices(self) -> list[Column]:
        found, unknown = self._with(Role.INDEX), self._with(Role.UNKNOWN)
        if len(found) > MAX_INDICES:
            raise InputError(f"there are {len(found)} indices. Choose {MAX_INDICES} with --index.")
        # Beside an index, a column that is filled in just the years of another series is most
        # likely a detail of that series. One with years of its own may well be a survey.
        filled = {c: [r for r in c.cells if as_text(c.cells[r]).strip("0.,")] for c in self.columns}
        shapes = [filled[column] for column in self._with(Role.CATCH, Role.INDEX)]
        details = [c for c in unknown if c.layout.kind is Role.UNKNOWN and filled[c] in shapes]
        if unclear := [c for c in unknown if not found or (c.title and c not in details)]:
            ask = f"the name does not show if {named(_names(unclear))} is an index of abundance"
            raise self._which_indices(ask, found, unclear)
        if unknown:
            self._leave(unknown, "its name says nothing, and an index is named")
            cure = "If it is an index or a catch, name all of them with --index or --catch."
            self.notes.append(Caution(f"{named(_names(unknown))} was left out. {cure}"))
        if not found and not self._with(Role.EFFORT) and self.options.needs_index:
            counts = [c for c in self.columns if c.cells and names.says(c.title, "count")]
            every = named(name for layout in self.layouts for name in layout.names)
            problem = f"no index of abundance has numbers among {every}. Add one, or give --index."
            readings = {flag("effort", c.name): "this is the effort" for c in counts}
            raise Question(problem, readings | {"--catch-only": "fit the catch alone"})
        for column in (c for c in found if not any(it.label for it in self.tables[c.layout])):
            if labels := column.layout.changing_labels(column):
                readings = {flag("by", label): "each is an index of its own" for label in labels}
                readings[flag("index", *_names(found))] = "they are on one scale"
                raise Question(f"{named(labels)} changes within {quoted(column.name)}.", readings)
        aged = [c for c in found if names.is_age(c.title) and c.title != c.label]
        # A few bare numbers more likely stand for fleets.
        if len(aged) > (1 if any(names.says(c.title, "ages") for c in aged) else 3):
            ask = f"{named(_names(aged))} look like one index at each age, and not like biomass. "
            ask += "If so, give their sum by weight in one column"
            raise self._which_indices(ask, [c for c in found if c not in aged], aged)
        # With a table of errors, the layout is JABBA's, where every column is an index.
        for pair in combinations(found * all(t.kind is not Role.ERROR for t in self.layouts), 2):
            marks, texts = "version detail count log", [f"{c.title} {c.label}" for c in pair]
            cores = [{*names.without(t, f"{marks} total average filler unit")} for t in texts]
            twins = not all(cores) or (names.says(" ".join(texts), marks) and cores[0] == cores[1])
            if twins and pair[0].title and pair[0].cells.keys() & pair[1].cells.keys():
                ask = f"{named(_names([*pair]))} may be two versions of one index"
                raise self._which_indices(ask, [c for c in found if c not in pair], [*pair])
        for column in (c for c in found if found[2:] and names.only(c.title, "index")):
            others = [other for other in found if other is not column]
            own, *rest = (self._series(c).means for c in (column, *others))
            ratios = [sum(it.get(year, 0) for it in rest) / value for year, value in own.items()]
            if ratios[2:] and np.ptp(ratios) < 0.01 * min(ratios):
                ask = f"{quoted(column.name)} is the sum or the mean of the other indices"
                raise self._which_indices(ask, others, [column])
        return found

    def _which_indices(self, problem: str, sure: list[Column], unsure: list[Column]) -> Question:
        groups = [sure, *([*sure, column] for column in unsure[:8]), sure + unsure, unsure[:1]]
        readings = {flag("index", *_names(group)): "the indices" for group in groups if group}
        unnamed = [] if sure else [c for c in unsure if c.role is Role.UNKNOWN]
        efforts = [] if sure else self._with(Role.EFFORT) or unnamed[:2]
        readings |= {flag("effort", c.name): "use catch over this effort" for c in efforts}
        return Question(f"{problem}.{self.order * bool(unnamed)}", readings)

    def _each_index(self, wanted: Names, indices: list[Column]) -> list[str]:
        """An option's value for each index: one for all, or one each in the same order."""
        values = each(wanted, _names(self.columns)) or [""]
        if len(values) not in (1, len(indices)):
            problem = f"{named(values)} are {len(values)} columns for {len(indices)} indices"
            raise InputError(f"{problem}. Give one for each index, in the same order.")
        return values if values[1:] else values * len(indices)

    def _linear(self, column: Column, scale: str, indices: list[Column]) -> Series:
        series, name = self._series(column), quoted(column.name)
        if not scale and names.says(column.title, "log"):
            scale = "log10" if "10" in names.words(column.title) else "log"
            cure = "If that is wrong, give --scale linear, log or log10."
            self.notes.append(Caution(f"{name} is taken as a {scale}, and turned back. {cure}"))
        if not scale and len({r.value for r in series.records if r.value < 0 and r.value % 1}) > 1:
            readings = {"--scale log": "they are logarithms", "--scale linear": "they are gaps"}
            if others := [other.name for other in indices if other is not column]:
                readings[flag("index", *others)] = "it is not an index"
            raise Question(f"{name} has several negative values.", readings)
        check_choice("scale", scale or "linear", _BASES)
        if not (base := _BASES[scale or "linear"]):
            return series
        # A code such as -999 stays a gap.
        logs = [one for one in series.records if abs(one.value) < 99]
        return Series(series.name, [one._replace(value=base**one.value) for one in logs])

    def _errors(self, indices: list[Column]) -> list[Column | None]:
        third = next((layout for layout in self.layouts if layout.kind is Role.ERROR), None)
        found: list[Column | None] = []
        for index, name in zip(indices, self._each_index(self.options.se, indices), strict=True):
            if self.options.se is None:
                error = self._by_position(index, indices, third) if third else self._beside(index)
            else:
                group = self._find(name, Role.ERROR, "--se") if name.strip("-") else []
                error = next((c for c in group if len(group) == 1 or c.label == index.label), None)
            if error:
                error.reason += f"; it belongs to {quoted(index.name)}"
            found.append(error)
        self._leave([c for c in self._with(Role.ERROR) if c not in found], "it has no index in use")
        return found

    def _by_position(self, index: Column, indices: list[Column], third: Layout) -> Column:
        ours, theirs = self.tables[index.layout], self.tables[third]
        used = [ours.index(column) for column in indices if column in ours]
        if len(ours) != len(theirs):
            problem = f"has {len(theirs)} columns of errors for the {len(ours)} indices"
            cure = "They match by position, unless --index and --se name them."
            raise Question(f"{third.label} {problem}. {cure}", {flag("se", "-"): "use no errors"})
        if _names(ours) != _names(theirs) and sorted(_names(ours)) == sorted(_names(theirs)):
            ways = {"match by name": ours, "match by position, as JABBA does": theirs}
            readings = {flag("se", *(it[at].name for at in used)): way for way, it in ways.items()}
            raise Question(f"{third.label} lists the indices in another order.", readings)
        return theirs[ours.index(index)]

    def _beside(self, index: Column) -> Column | None:
        """An index's errors in its own table: under its name, or else next to it with no name."""
        near = [c for c in self.tables[index.layout] if c.label in (index.label, c.title)]
        errors = [c for c in near if names.role(c.title) is Role.ERROR and c.role is Role.ERROR]
        errors = [c for c in errors if names.role(names.subject(c.title)) is not Role.CATCH]
        own = [errors[at] for at in names.namesakes(index.title, [c.title for c in errors])]
        alone = [c for c in near if c.role is Role.INDEX] == [index]
        for error in () if own else errors:
            about = names.subject(error.title).replace(" ", "")
            after = next((c for c in near if c.at == error.at - 1), index)
            placed = error.at == index.at + 1 or (alone and (about or after.role is not Role.CATCH))
            if placed and about in "".join(names.words(index.title)):
                own.append(error)
        return min(own, key=lambda c: (c.at != index.at + 1, c.at), default=None)

    def _roles(self) -> tuple[tuple[str, ...], ...]:
        roles: list[tuple[str, ...]] = []
        for layout in self.layouts:
            rows = [(at, layout.names[at], *key) for at, key in layout.keys.items()]
            rows += [(c.at, c.name, str(c.role), c.reason) for c in self.tables[layout]]
            roles += [(layout.grid.name, *row[1:]) for row in sorted(rows, key=lambda row: row[0])]
        return tuple(roles)


def _names(columns: list[Column]) -> list[str]:
    return [column.name for column in columns]
