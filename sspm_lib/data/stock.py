"""A stock's catch and abundance indices, aligned by year."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from functools import partial
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from sspm_lib.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

MAX_YEARS = 1000
MAX_INDICES = 50
# The kinds of record that multiply the standard deviation of a value, as SPiCT's `stdevfac` does.
CATCH_FACTOR, INDEX_FACTOR = "catch factor", "index factor"
# How the name of an index starts if the reader made it from an effort.
PER_EFFORT = "catch/effort"


class Record(NamedTuple):
    """A series' value between two times in decimal years, which are equal for a moment."""

    kind: str
    series: str
    start: float
    end: float
    value: float


@dataclass(frozen=True, eq=False, repr=False)
class Stock:
    """Yearly catch, with its indices of abundance if it has any.

    A catch series of T years defines T + 1 biomasses, one at the start of each year and
    one after the last. So each index is stored against `biomass_years`, and one given
    with T values gets a gap added at its end.

    Attributes:
        name: The stock's name, for tables and reports.
        years: Consecutive calendar years of the catch, shape (T,).
        catch: Catch in any unit of weight, shape (T,).
        indices: Positive values by index name, NaN in a gap, each of shape (T + 1,).
        se: Known standard errors of the log index, by index name; 0 where there is none.
            NaN beside a value of the index stands for the median of its other errors.
        unit: The unit of catch and biomass, for labels.
        notes: What a reader assumed or left out, cautions first.
        cautions: Those of the notes that could change the advice.
        roles: Each column of the file that was read, as (table, column, role, reason).
        records: The values of each series that came with times within the year. Those of the
            kinds "catch factor" and "index factor" multiply the standard deviation of the
            catch, or of the named index, at their times.
        covariates: What may drive productivity, such as a temperature, by name. Each has shape
            (T,), with NaN in a gap. A fit estimates the effect of each.
        from_effort: Whether each index is the catch over an effort, by index name. The reader
            says so of every index. Where nothing is said, as with None, an index is taken to be
            one if its name starts with "catch/effort".
    """

    name: str
    years: np.ndarray
    catch: np.ndarray
    indices: Mapping[str, np.ndarray]
    se: Mapping[str, np.ndarray] = field(default_factory=dict)
    unit: str = ""
    notes: tuple[str, ...] = ()
    cautions: tuple[str, ...] = ()
    roles: tuple[tuple[str, ...], ...] = ()
    records: tuple[Record, ...] = ()
    covariates: Mapping[str, np.ndarray] = field(default_factory=dict)
    from_effort: Mapping[str, bool] | None = None

    def __post_init__(self) -> None:
        put = partial(object.__setattr__, self)  # The class is frozen.
        years = self._numbers(self.years, "years")
        if not 2 <= len(years) <= MAX_YEARS:
            raise self._error(f"catch covers {len(years)} years. Give from 2 to {MAX_YEARS:,}.")
        if not np.array_equal(years, np.round(years[0]) + np.arange(len(years))):
            raise self._error("years must be whole and consecutive. Sort them and fill the gaps.")
        put("years", _frozen(years.astype(int)))
        catch = _frozen(self._numbers(self.catch, "catch"))
        put("catch", catch)
        if len(catch) != len(years):
            raise self._error(f"{len(catch)} catches for {len(years)} years. Give one a year.")
        self._refuse(~(np.isfinite(catch) & (catch >= 0)), catch, "the catch", "Give 0 or more.")
        if not catch.any():
            raise self._error("every catch is zero. The model needs catch to set the stock's size.")
        count = len(self.indices)
        if count > MAX_INDICES:
            raise self._error(f"there are {count} abundance indices. Give at most {MAX_INDICES}.")
        if strays := [name for name in self.se if name not in self.indices]:
            raise self._error(f"standard errors {strays[0]!r} match no index. Use its name.")
        put("indices", MappingProxyType({name: self._checked_index(name) for name in self.indices}))
        put("se", MappingProxyType({name: self._checked_se(name) for name in self.indices}))
        put("covariates", MappingProxyType(self._checked_covariates()))
        put("from_effort", MappingProxyType(self._checked_from_effort()))
        put("notes", tuple(dict.fromkeys([*self.cautions, *self.notes])))
        put("cautions", tuple(self.cautions))
        put("roles", tuple(map(tuple, self.roles)))
        put("records", self._checked_records())

    @property
    def biomass_years(self) -> np.ndarray:
        """The catch years and the year after them."""
        return np.append(self.years, self.years[-1] + 1)

    @property
    def observations(self) -> dict[str, int]:
        """The number of values in each index."""
        return {name: int(np.isfinite(values).sum()) for name, values in self.indices.items()}

    @property
    def effort_indices(self) -> list[str]:
        """The names of the indices that are the catch over an effort."""
        return [name for name, made in (self.from_effort or {}).items() if made]

    @property
    def index_table(self) -> tuple[np.ndarray, np.ndarray]:
        """The indices and their standard errors, each with shape (indices, T + 1)."""
        shape = len(self.indices), len(self.years) + 1
        return np.reshape([*self.indices.values()], shape), np.reshape([*self.se.values()], shape)

    def select(self, *names: str) -> "Stock":
        """The same stock with only the named indices. With no name, it is the catch alone."""
        if unknown := [name for name in names if name not in self.indices]:
            raise self._error(f"no index is named {unknown[0]!r}. Choose from {[*self.indices]}.")
        indices, se = ({name: it[name] for name in names} for it in (self.indices, self.se))
        return replace(self, indices=indices, se=se)

    def between(self, first: int | None = None, last: int | None = None) -> "Stock":
        """The data of the years `first` to `last`, without any index that is left empty."""
        every = self.biomass_years
        kept = every.clip(first, every[-1] if last is None else last) == every
        names = [name for name, values in self.indices.items() if np.isfinite(values[kept]).any()]
        indices, se = ({name: it[name][kept] for name in names} for it in (self.indices, self.se))
        years = self.years[kept[:-1]]
        catch = self.catch[kept[:-1]]
        covariates = {name: values[kept[:-1]] for name, values in self.covariates.items()}
        return replace(
            self, years=years, catch=catch, indices=indices, se=se, covariates=covariates
        )

    def to_frame(self) -> "pd.DataFrame":
        """A table by year: catch, each index, `NAME_se` where errors are known, and covariates."""
        import pandas as pd

        columns = [("catch", np.append(self.catch, np.nan))]
        for name, values in self.indices.items():
            columns.append((name, values))
            if self.se[name].any():
                columns.append((f"{name}_se", np.where(np.isnan(values), np.nan, self.se[name])))
        columns += [(name, np.append(values, np.nan)) for name, values in self.covariates.items()]
        names, series = zip(*columns, strict=True)
        years = pd.Index(self.biomass_years, name="year")
        return pd.DataFrame(np.column_stack(series), years, [*names]).dropna(how="all")

    def __repr__(self) -> str:
        counts = ", ".join(f"{name} ({n} values)" for name, n in self.observations.items())
        span = f"{self.years[0]}–{self.years[-1]}"
        return f"Stock {self.name!r}: catch {span}; {counts or 'no index'}"

    def __reduce__(self) -> tuple[Any, ...]:
        # Read-only mappings do not pickle, and a batch sends stocks to other processes.
        values = (getattr(self, one.name) for one in fields(self))
        return Stock, tuple(dict(v) if isinstance(v, Mapping) else v for v in values)

    def _error(self, problem: str) -> InputError:
        return InputError(f"Stock {self.name!r}: {problem}")

    def _refuse(self, bad: np.ndarray, values: np.ndarray, what: str, cure: str) -> None:
        """Raise an error that names the first year in which `bad` is true, if there is one."""
        if bad.any():
            year = self.biomass_years[bad.argmax()]
            raise self._error(f"{what} is {values[bad][0]:g} in {year}. {cure}")

    def _numbers(self, values: ArrayLike, what: str) -> np.ndarray:
        try:
            numbers = np.array(values, dtype=float)
        except (TypeError, ValueError) as error:
            raise self._error(f"{what} must hold numbers only ({error}).") from None
        if numbers.ndim != 1:
            raise self._error(f"{what} has shape {numbers.shape}. Give one value a year.")
        return numbers

    def _aligned(self, values: ArrayLike, what: str) -> np.ndarray:
        """T or T + 1 values as an array of shape (T + 1,), with a gap added at the end of T."""
        numbers = self._numbers(values, what)
        if len(numbers) - len(self.years) not in (0, 1):
            problem = f"{what} has {len(numbers)} values for {len(self.years)} years"
            raise self._error(f"{problem}. Give one a year, with NaN in a gap.")
        return np.append(numbers, np.nan)[: len(self.years) + 1]

    def _checked_index(self, name: str) -> np.ndarray:
        values = self._aligned(self.indices[name], f"index {name!r}")
        cure = "Give a positive value, or NaN for a gap."
        self._refuse((values <= 0) | np.isinf(values), values, f"index {name!r}", cure)
        if np.isnan(values).all():
            raise self._error(f"index {name!r} has no values. Fill it in or leave it out.")
        return _frozen(values)

    def _checked_covariates(self) -> dict[str, np.ndarray]:
        named = isinstance(self.covariates, Mapping)
        if not (named and all(isinstance(name, str) for name in self.covariates)):
            raise self._error("covariates must have names, as in {'temperature': values}.")
        found = {}
        for name, given in self.covariates.items():
            what = f"covariate {name!r}"
            values = self._aligned(given, what)[:-1]
            self._refuse(np.isinf(values), values, what, "Give a number, or NaN for a gap.")
            found[name] = _frozen(values)
        return found

    def _checked_from_effort(self) -> dict[str, bool]:
        given = {} if self.from_effort is None else self.from_effort
        if not isinstance(given, Mapping) or any(v not in (False, True) for v in given.values()):
            raise self._error("from_effort must be True or False by index, as in {'cpue': True}.")
        by_name = {name: str(name).startswith(PER_EFFORT) for name in self.indices}
        return {name: bool(given.get(name, by_name[name])) for name in self.indices}

    def _checked_records(self) -> tuple[Record, ...]:
        """The records that go with the stock's years and indices, however it was cut."""
        kept = []
        for given in self.records:
            if given[0] in ("catch", CATCH_FACTOR):
                end = self.years[-1] + 1
            elif given[0] in ("index", INDEX_FACTOR) and given[1] in self.indices:
                end = self.years[-1] + 2  # An index may fall in the year after the last catch.
            else:
                continue
            record = Record(*given)
            if self.years[0] <= record.start < end:
                kept.append(record)
        for one in kept:
            if one.kind in (CATCH_FACTOR, INDEX_FACTOR) and not 0 < one.value < np.inf:
                problem = f"the stdevfac of {one.series!r} is {one.value:g} in {int(one.start)}"
                raise self._error(f"{problem}. Give a positive factor, or 1 for no change.")
        return tuple(kept)

    def _checked_se(self, name: str) -> np.ndarray:
        what = f"the standard error of {name!r}"
        values = self._aligned(self.se.get(name, np.zeros(len(self.years))), what)
        self._refuse((values < 0) | np.isinf(values), values, what, "Give 0 or more.")
        # A missing error must not make its value the most precise of all.
        seen = np.isfinite(self.indices[name])
        given = values[seen & (values > 0)]
        if given.size:
            values[seen & np.isnan(values)] = np.median(given)
        return _frozen(np.nan_to_num(values))


def _frozen(values: np.ndarray) -> np.ndarray:
    values.flags.writeable = False
    return values
