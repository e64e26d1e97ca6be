"""Give each column of a stock a role and a reason, and ask where two readings remain."""

import re
from contextlib import suppress
from dataclasses import replace
from itertools import combinations

import numpy as np

from sspm_lib.app.reading import catches, index_errors, names
from sspm_lib.app.reading.columns import Column, Layout
from sspm_lib.app.reading.covariates import with_covariates
from sspm_lib.app.reading.evidence import BESIDE_AN_INDEX, are_parts, give_roles, holds_only_catch
from sspm_lib.app.reading.fishing_year import year_start
from sspm_lib.app.reading.grid import as_text, named, quoted
from sspm_lib.app.reading.names import Role
from sspm_lib.app.reading.options import (
    Caution,
    Names,
    Options,
    Question,
    each,
    fallbacks,
    flag,
    pick,
)
from sspm_lib.app.reading.scales import on_linear_scale
from sspm_lib.app.reading.series import Series, build_stock, per_effort
from sspm_lib.app.reading.stdevfac import read_factors
from sspm_lib.data.stock import MAX_INDICES, PER_EFFORT, Stock
from sspm_lib.errors import InputError

_KIN = "arithmetic: it is a part or a total of the catch"


class Reading:
    """One stock's columns, from all of its tables. `others` names the stocks that share them."""

    def __init__(self, layouts: list[Layout], name: str, others: list[str], options: Options):
        if not options.needs_index:  # A table of indices may then lack the stock.
            layouts = layouts[:1] + [
                t for t in layouts[1:] if t.kind is Role.CATCH or t.has(name) or not others
            ]
        self.layouts, self.name, self.options = layouts, name, options
        self.order = " Files go in the order catch, index, SE." if len(layouts) > 1 else ""
        self.notes = [note for layout in layouts for note in layout.notes]
        self.tables = {layout: layout.columns_of(name) for layout in layouts}
        self.columns: list[Column] = []
        for layout, columns in self.tables.items():
            columns = self._own(columns, others) if others and not layout.groups else columns
            give_roles(columns, self.notes)
            for column in columns:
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
        """The columns that an option names, which are given its role."""
        given = each(wanted, _names(self.columns))
        given = [name for name in given if name.strip("-") or role is not Role.ERROR]
        found = [column for name in given for column in self._find(name, role, option)]
        for column in found:
            if column.reason.startswith("--") and not role is column.role is Role.ERROR:
                raise InputError(f"column {quoted(column.name)} is given two roles. Name it once.")
            column.role, column.reason = role, option
        return found

    def _leave(self, columns: list[Column], reason: str) -> None:
        """Leave these columns out for the given reason, unless a flag named them."""
        for column in (column for column in columns if not column.reason.startswith("--")):
            column.role, column.reason = Role.IGNORED, reason

    def _series(self, column: Column, like: Column | None = None) -> Series:
        self.notes += column.layout.mark(column.at)[1]
        return column.layout.series(column, like)

    def stock(self) -> Stock:
        """Settle every column's role, the flags first and then the names, and build the stock."""
        covariates = self._asked(self.options.covariate, Role.COVARIATE, "--covariate")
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
        errors = self._errors(indices)
        scales = self._each_index(self.options.scale, indices)
        pairs: list[tuple[Series, Series | None]] = []
        for index, error, scale in zip(indices, errors, scales, strict=True):
            linear = on_linear_scale(self._series(index), index, scale, indices, self.notes)
            pairs.append((linear, self._series(error, index) if error else None))
        used = {column: column.name for column in (*self._with(Role.CATCH), *indices)}
        for effort in efforts:
            name = f"{PER_EFFORT} {effort.name}" if efforts[1:] else PER_EFFORT
            pairs.append((per_effort(catch, self._series(effort), name, self.notes), None))
            used[effort] = name
        factors = read_factors(self.columns, used, self.notes)
        if left := [c.name for c in self._with(Role.IGNORED, Role.SETTING) if c.cells]:
            self.notes.append(f"Left out: {named(left)}.")
        stock = build_stock(self.name, catch, pairs, self.notes, self.options, factors)
        offset = year_start(catch, [index for index, _ in pairs])
        stock = with_covariates(stock, [self._series(one).moved(offset) for one in covariates])
        unit = re.search(r"[(\[]([^()\[\]]{1,20})[)\]]$", catch[0].name)
        return replace(stock, unit=unit[1] if unit else "", roles=self._roles())

    def _asked_catch(self) -> list[Series]:
        """The series that --catch names. In `A or B`, B keeps only the years that A lacks."""
        catch = list[Series]()
        for group in fallbacks(self.options.catch, _names(self.columns)):
            columns = self._asked(group, Role.CATCH, "--catch")
            parted = len(columns) > len(group)
            if not parted:
                self._check_sum(columns)
            covered = {year for series in catch for year in series.totals}
            for one in self._weighed(columns) if parted else map(self._series, columns):
                records = [record for record in one.records if int(record.start) not in covered]
                catch.append(Series(one.name, records))
        self._leave(self._kin(self._with(Role.CATCH)), _KIN)
        unclear = [c for c in self._with(Role.UNKNOWN) if c.layout.kind is Role.CATCH]
        self._leave(self._with(Role.CATCH) + unclear, "a flag names the catch")
        return catch

    def _check_sum(self, columns: list[Column]) -> None:
        """Refuse to add a total to its parts. Where only arithmetic shows it, give a caution."""
        amounts = self._amounts(columns) if columns[2:] else []
        inside = catches.totals_of(amounts)
        for total in dict.fromkeys(inside.values()):
            parts = named(name for name in inside if inside[name] == total)
            problem = f"{quoted(total)} is the sum of {parts}, so --catch counts them twice."
            if names.says(total, "total"):
                raise Question(problem, catches.offers(amounts))
            self.notes.append(Caution(problem))

    def _amounts(self, columns: list[Column]) -> list[Series]:
        """Those of the columns that can be read as catch."""
        found = []
        for column in columns:
            with suppress(InputError):
                found.append(column.layout.series(replace(column, role=Role.CATCH)))
        return found

    def _kin(self, catch: list[Column]) -> list[Column]:
        """The columns of unknown role that add up to a column of catch, or with one to a total."""
        unknown = [c for c in self._with(Role.UNKNOWN) if c.layout is catch[0].layout]
        inside = catches.totals_of(self._amounts(catch + unknown)) if unknown else {}
        totals = {catches.outermost(column.name, inside) for column in catch}
        return [column for column in unknown if catches.outermost(column.name, inside) in totals]

    def _catch(self) -> list[Column]:
        """The columns that are named as catch, or a question if others may be catch too."""
        found, unknown = self._with(Role.CATCH), self._with(Role.UNKNOWN)
        if stocks := self.stocks():
            readings = {flag("stock", name): "that stock alone" for name in stocks[:11]}
            sums = catches.offers(self._amounts(found))
            readings |= dict.fromkeys(sums, "one stock, with every index")
            raise Question(f"{named(stocks)} may be separate stocks, or parts of one.", readings)
        if not found:
            raise self._which_catch(unknown)
        unclear = [column for column in unknown if column.layout.kind is Role.CATCH]
        if unknown and not self.layouts[1:]:
            unclear = self._like_catch(found, unknown) or unclear
        if unclear:
            readings = dict.fromkeys(catches.offers(self._amounts(found)), "it is not")
            for flags, total in catches.offers(self._amounts(found + unclear)).items():
                readings.setdefault(flags, f"it is catch: {total}")
            raise Question(f"{named(_names(unclear))} may or may not be catch.", readings)
        self._leave(self._kin(found), _KIN)
        return found

    def _like_catch(self, found: list[Column], unknown: list[Column]) -> list[Column]:
        """The columns of unknown role that may hold catch which is not in those found."""
        inside = catches.totals_of(self._amounts(found + unknown))
        unknown = [c for c in unknown if catches.outermost(c.name, inside) not in _names(found)]
        if any(catches.outermost(c.name, inside) in _names(unknown) for c in found):
            return [column for column in self._kin(found) if column in unknown]
        # `Recreational` beside `Commercial catch` may be catch too.
        kinds = set.intersection(*(names.kinds(column.title) for column in found))
        alike = [column for column in unknown if kinds & names.kinds(column.title)]
        # So may any column, in a table of catch alone that names the catch of only some part.
        alone = self.options.catch_only and not self._with(Role.INDEX, Role.EFFORT)
        return alike or (unknown if alone and kinds else [])

    def _which_catch(self, unknown: list[Column]) -> Question:
        """The question for a stock none of whose columns is named as catch."""
        pool = [*dict.fromkeys(c.name.removesuffix(f" {c.label}") for c in unknown)]
        only_catch = not self.layouts[1:] and pool and holds_only_catch(self.layouts[0].header)
        if only_catch and are_parts(pool):
            readings = {}
        elif pool == _names(unknown) and (amounts := self._amounts(unknown)):
            readings = catches.offers(amounts, alone=True)
        else:
            readings = {flag("catch", name): "this is the catch" for name in pool[:11]}
        if only_catch:
            readings["--catch-only"] = "the file holds catch, and there is no index"
        problem = "no column with numbers is named as the catch." + ("" if pool else " Add one.")
        return Question(problem + self.order, readings)

    def _weighed(self, columns: list[Column]) -> list[Series]:
        """The series to add up, without those that would count some catch twice."""
        found = [self._series(column) for column in columns]
        parts = all(column.parted_by for column in columns)
        lenient = columns[0].layout.kind is Role.CATCH
        about = {column.name: " ".join(column.descriptions) for column in columns}
        left = catches.choose(found, parts, lenient, self.notes, about) if found[1:] else {}
        for column in (column for column in columns if column.name in left):
            column.role, column.reason = Role.IGNORED, left[column.name]
        return [series for series in found if series.name not in left]

    def _indices(self) -> list[Column]:
        """The columns that are named as indices, or a question if that may be wrong."""
        found, unknown = self._with(Role.INDEX), self._with(Role.UNKNOWN)
        if len(found) > MAX_INDICES:
            raise InputError(f"there are {len(found)} indices. Choose {MAX_INDICES} with --index.")
        # Beside an index, a column that is filled in just the years of another series is most
        # likely a detail of that series. One with years of its own may well be a survey.
        filled = {c: [r for r in c.cells if as_text(c.cells[r]).strip("0.,")] for c in self.columns}
        shapes = [filled[column] for column in self._with(Role.CATCH, Role.INDEX)]
        beside = [
            c for c in unknown if c.layout.kind is Role.UNKNOWN or c.reason == BESIDE_AN_INDEX
        ]
        details = [column for column in beside if filled[column] in shapes]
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
        self._check_labels(found)
        self._check_ages(found)
        self._check_versions(found)
        self._check_totals(found)
        return found

    def _check_labels(self, found: list[Column]) -> None:
        """Ask if a label that changes down an index's rows marks several indices."""
        for column in found:
            if any(other.label for other in self.tables[column.layout]):
                continue
            if labels := column.layout.changing_labels(column):
                readings = {flag("by", label): "each is an index of its own" for label in labels}
                readings[flag("index", *_names(found))] = "they are on one scale"
                raise Question(f"{named(labels)} changes within {quoted(column.name)}.", readings)

    def _check_ages(self, found: list[Column]) -> None:
        """Ask if several columns are one index at each age."""
        aged = [c for c in found if names.is_age(c.title) and c.title != c.label]
        # A few bare numbers more likely stand for fleets.
        if len(aged) > (1 if any(names.says(c.title, "ages") for c in aged) else 3):
            ask = f"{named(_names(aged))} look like one index at each age, and not like biomass. "
            ask += "If so, give their sum by weight in one column"
            raise self._which_indices(ask, [c for c in found if c not in aged], aged)

    def _check_versions(self, found: list[Column]) -> None:
        """Ask if two columns are versions of one index, such as a nominal and a standardised."""
        # With a table of errors, the layout is JABBA's, where every column is an index.
        if any(layout.kind is Role.ERROR for layout in self.layouts):
            return
        marks = "version detail count log"
        for pair in combinations(found, 2):
            texts = [f"{c.title} {c.label}" for c in pair]
            cores = [{*names.without(t, f"{marks} total average filler unit")} for t in texts]
            twins = not all(cores) or (names.says(" ".join(texts), marks) and cores[0] == cores[1])
            if twins and pair[0].title and pair[0].cells.keys() & pair[1].cells.keys():
                ask = f"{named(_names([*pair]))} may be two versions of one index"
                raise self._which_indices(ask, [c for c in found if c not in pair], [*pair])

    def _check_totals(self, found: list[Column]) -> None:
        """Ask if a column that is named only as an index is the sum or the mean of the others."""
        for column in (c for c in found if found[2:] and names.only(c.title, "index")):
            others = [other for other in found if other is not column]
            own, *rest = (self._series(c).means for c in (column, *others))
            ratios = [sum(it.get(year, 0) for it in rest) / value for year, value in own.items()]
            if ratios[2:] and np.ptp(ratios) < 0.01 * min(ratios):
                ask = f"{quoted(column.name)} is the sum or the mean of the other indices"
                groups = [_names(others), [column.name]]
                raise Question(f"{ask}.", {flag("index", *it): "the indices" for it in groups})

    def _which_indices(self, problem: str, sure: list[Column], unsure: list[Column]) -> Question:
        groups = [sure, *([*sure, column] for column in unsure[:8]), sure + unsure, unsure[:1]]
        readings = {flag("index", *_names(group)): "the indices" for group in groups if group}
        unnamed = [] if sure else [c for c in unsure if c.role is Role.UNKNOWN]
        efforts = [] if sure else self._with(Role.EFFORT) or unnamed[:2]
        readings |= {flag("effort", c.name): "use catch over this effort" for c in efforts}
        return Question(f"{problem}.{self.order if unnamed else ''}", readings)

    def _each_index(self, wanted: Names, indices: list[Column]) -> list[str]:
        """An option's value for each index: one for all, or one each in the same order."""
        values = each(wanted, _names(self.columns)) or [""]
        if len(values) not in (1, len(indices)):
            problem = f"{named(values)} are {len(values)} columns for {len(indices)} indices"
            raise InputError(f"{problem}. Give one for each index, in the same order.")
        return values if values[1:] else values * len(indices)

    def _errors(self, indices: list[Column]) -> list[Column | None]:
        """The column of standard errors for each index, or None where it has none."""
        third = next((layout for layout in self.layouts if layout.kind is Role.ERROR), None)
        found: list[Column | None] = []
        for index, name in zip(indices, self._each_index(self.options.se, indices), strict=True):
            error: Column | None
            if self.options.se is None and third:
                error = index_errors.by_position(index, indices, third, self.tables)
            elif self.options.se is None:
                error = index_errors.beside(index, self.tables[index.layout])
            else:
                group = self._find(name, Role.ERROR, "--se") if name.strip("-") else []
                error = next((c for c in group if len(group) == 1 or c.label == index.label), None)
            if error:
                error.reason += f"; it belongs to {quoted(index.name)}"
            found.append(error)
        self._leave([c for c in self._with(Role.ERROR) if c not in found], "it has no index in use")
        return found

    def _roles(self) -> tuple[tuple[str, ...], ...]:
        """Each column of the files, as (table, column, role, reason)."""
        roles: list[tuple[str, ...]] = []
        for layout in self.layouts:
            rows = [(at, layout.names[at], *key) for at, key in layout.keys.items()]
            rows += [(c.at, c.name, str(c.role), c.reason) for c in self.tables[layout]]
            roles += [(layout.grid.name, *row[1:]) for row in sorted(rows, key=lambda row: row[0])]
        return tuple(roles)


def _names(columns: list[Column]) -> list[str]:
    return [column.name for column in columns]
