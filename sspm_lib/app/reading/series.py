"""Bring catch and indices to one value a year, whatever kind of file they came from."""

import math
from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain, dropwhile, pairwise
from statistics import median

import numpy as np

from sspm_lib.app.reading import names
from sspm_lib.app.reading.fishing_year import year_cautions, year_start
from sspm_lib.app.reading.grid import named, quoted
from sspm_lib.app.reading.options import Caution, Options, Question, chosen, flag
from sspm_lib.data.lists import spans
from sspm_lib.data.stock import MAX_YEARS, Record, Stock
from sspm_lib.data.suspect import catch_cautions
from sspm_lib.errors import InputError

# An index with a larger standard error of its log would be known only to within a factor of 20.
LARGEST_LOG_SE = 1.5
FEW_YEARS = 10
# An index has contrast if its running mean varies by this factor.
CONTRAST = 1.5


@dataclass
class Series:
    """A column's records, with NaN where a time is listed without a value.

    An index is `from_effort` if `per_effort` made it, and so put it in the catch's years.
    """

    name: str
    records: list[Record]
    from_effort: bool = False

    def moved(self, offset: float) -> "Series":
        """The same values, each `offset` years earlier."""
        if not offset:
            return self
        records = [
            one._replace(start=round(one.start - offset, 6), end=round(one.end - offset, 6))
            for one in self.records
        ]
        return replace(self, records=records)

    @cached_property
    def intervals(self) -> list[Record]:
        """The known amounts of a catch or an effort, each over its own stretch of time."""
        starts = sorted({one.start for one in self.records})
        steps = {a: b - a for a, b in pairwise(starts) if int(a) == int(b)}
        step = 1 / round(1 / median(steps.values())) if steps else 1
        finer_from, found = min(steps, default=math.inf), []
        for one in (one for one in self.records if one.value >= 0):
            # A year's only record, before any finer ones, is the whole year's.
            whole = not steps or (one.start < finer_from and one.start % 1 == 0)
            start, length = (int(one.start), 1) if whole else (one.start, step)
            found += [one if one.end > one.start else one._replace(start=start, end=start + length)]
        return found

    @cached_property
    def totals(self) -> dict[int, float]:
        """The sum of the amounts in each year."""
        return _sums((one.start, one.value) for one in self.intervals)

    @cached_property
    def coverage(self) -> dict[int, float]:
        """The share of each year that the amounts cover."""
        return _sums((one.start, one.end - one.start) for one in self.intervals)

    @cached_property
    def means(self) -> dict[int, float]:
        """The mean of each year's positive values."""
        seen = [(one.start, one.value) for one in self.records if one.value > 0]
        counts = Counter(int(start) for start, _ in seen)
        return {year: total / counts[year] for year, total in _sums(seen).items()}


def yearly(kind: str, name: str, values: dict[int, float]) -> Series:
    """A series with one value at the start of each year."""
    return Series(name, [Record(kind, name, year, year, value) for year, value in values.items()])


def _sums(pairs: Iterable[tuple[float, float]]) -> dict[int, float]:
    sums: dict[int, float] = {}
    for time, value in pairs:
        sums[int(time)] = sums.get(int(time), 0.0) + value
    return sums


def per_effort(catches: list[Series], effort: Series, name: str, notes: list[str]) -> Series:
    """The index that an effort gives: its own fleet's catch over it, or else the whole catch."""
    offset = year_start(catches, [])
    catches, effort = [series.moved(offset) for series in catches], effort.moved(offset)
    own = [catches[at] for at in names.namesakes(effort.name, [c.name for c in catches])] or catches
    caught = _sums(pair for series in own for pair in series.totals.items())
    values = {
        year: caught.get(year, math.nan) / spent
        for year, spent in effort.totals.items()
        if spent and effort.coverage[year] > max(c.coverage.get(year, 0) for c in own) - 0.05
    }
    catch = named(series.name for series in own)
    notes.append(Caution(f"The index is catch ({catch}) over effort ({quoted(effort.name)})."))
    return replace(yearly("index", name, values), from_effort=True)


def build_stock(
    name: str,
    catches: list[Series],
    indices: Sequence[tuple[Series, Series | None]],
    notes: list[str],
    options: Options,
    factors: Sequence[Series] = (),
) -> Stock:
    """Join series into a stock with one catch, and at most one value of each index, a year.

    Args:
        name: The stock's name.
        catches: The series whose sum is the catch.
        indices: Each index, with its standard errors or None.
        notes: What the reader has assumed so far. This function adds to the list.
        options: Those of `read`, which may narrow the years or drop the indices.
        factors: Series that multiply the standard deviations of the catch or of an index.
    """
    offset = year_start(catches, [index for index, _ in indices])
    notes += year_cautions(catches, offset)
    catches = [series.moved(offset) for series in catches]
    indices = [_moved_pair(index, error, offset) for index, error in indices]
    notes += _window([year for series in catches for year in series.totals], options)
    catches = [_within(series, options) for series in catches]
    indices = [(_within(index, options), error) for index, error in indices]
    every = [y for i, _ in indices for y in i.means] + [y for c in catches for y in c.totals]
    if every and max(every) - min(every) > MAX_YEARS:
        span = f"the years run from {min(every)} to {max(every)}, past the limit of {MAX_YEARS:,}"
        raise InputError(f"{span}. Correct the year if it is a typing error.")
    catch = _total_catch(catches, notes, bool(options.gaps))
    years = range(min(catch), max(catch) + 2)
    values, errors, from_effort = {}, {}, {}
    missing: list[str] = []
    most = max((len(index.means.keys() & years) for index, _ in indices), default=0)
    if alone := _without_index(most, options):
        indices, notes = [], [*notes, alone]
    for index, error in indices:
        if kept := _observations(index, years, notes, missing):
            values[index.name] = np.array([kept.get(year, math.nan) for year in years])
            from_effort[index.name] = index.from_effort
            if error and (se := _log_errors(error, kept, notes)):
                errors[index.name] = np.array([se.get(year, math.nan) for year in years])
    if values:
        notes += [f"Indices: {named(values, 50)}.", *_weaknesses([*values.values()])]
    elif not alone:
        problem = f"no index has a positive value in {spans(years)}"
        cure = "Name one with --index, or give --catch-only."
        raise InputError(f"{problem} ({named(i.name for i, _ in indices)}). {cure}")
    if missing:
        notes.append(f"Index values taken as missing: {'; '.join(missing)}.")
    groups = [[one for series in catches for one in series.intervals]]
    groups += [[one for one in index.records if one.value > 0] for index, _ in indices]
    finer = chain(*(group for group in groups if any(r.start % 1 or r.end % 1 for r in group)))
    finer = chain(finer, *(series.moved(offset).records for series in factors))
    catch_years, amounts = np.array([*catch]), np.array([*catch.values()])
    stock = Stock(name, catch_years, amounts, values, errors, from_effort=from_effort)
    notes = [*map(Caution, catch_cautions(stock)), *notes]
    cautions = tuple(dict.fromkeys(str(note) for note in notes if isinstance(note, Caution)))
    return replace(stock, notes=(*map(str, notes),), cautions=cautions, records=(*finer,))


def _moved_pair(index: Series, error: Series | None, offset: float) -> tuple[Series, Series | None]:
    if index.from_effort:
        return index, error
    return index.moved(offset), error and error.moved(offset)


def narrowed(stock: Stock, options: Options) -> Stock:
    """A stock that needs no reading, with only the indices and years that the options ask for."""
    stock = stock.select(*chosen(options.index, [*stock.indices], "--index", "index"))
    had_index = bool(stock.indices)
    if notes := _window(stock.years.tolist(), options):
        stock = stock.between(options.start_year, options.end_year)
    if had_index and (alone := _without_index(max([0, *stock.observations.values()]), options)):
        stock, notes = stock.select(), [*notes, alone]
    elif had_index and not stock.indices:
        raise InputError("No index has a value in those years. Widen them, or give --catch-only.")
    cautions = (*stock.cautions, *(str(note) for note in notes if isinstance(note, Caution)))
    return replace(stock, notes=(*stock.notes, *map(str, notes)), cautions=cautions)


def _window(years: list[int], options: Options) -> list[str]:
    """A note of the years that are asked for, which must lie within those of the catch."""
    asked = {"start": options.start_year, "end": options.end_year}
    asked = {end: year for end, year in asked.items() if year is not None and years}
    for end, year in asked.items():
        if year not in range(min(years), max(years) + 1):
            span = f"the catch runs from {min(years)} to {max(years)}"
            raise InputError(f"the {end} year is {year}, but {span}. Give one of those years.")
    return [f"As asked, the data {end} in {year}." for end, year in asked.items()]


def _within(series: Series, options: Options) -> Series:
    first, last = options.start_year or -math.inf, options.end_year or math.inf
    return replace(series, records=[one for one in series.records if first <= one.start < last + 1])


def _without_index(most: int, options: Options) -> str:
    """Why a stock whose fullest index has `most` values is left with none, if it is."""
    if options.catch_only:
        return "As asked, no index is used."
    if most >= options.fewest_values:
        return ""
    lack = f"No index has {options.fewest_values} values" if most else "There is no index"
    return Caution(f"{lack}, so the stock is fitted from its catch alone.")


def _total_catch(catches: list[Series], notes: list[str], gaps_are_zero: bool) -> dict[int, float]:
    """The sum of the catches in each year, or a question if one is missing or counted twice."""
    name = named(series.name for series in catches)
    total = _sums(pair for series in catches for pair in series.totals.items())
    coverage = [pair for series in catches for pair in series.coverage.items()]
    if over := [year for year, share in coverage if share > 1.1]:
        problem = f"the intervals of {name} overlap in {spans(over)}, or pass the year's end."
        raise Question(problem, {flag("repeats", "sum"): "add up the rows of each year"})
    partial = {year for year, share in coverage if share < 0.95}
    if partial and partial <= {min(total), max(total)} and len(total) > 2 and not gaps_are_zero:
        cure = "To count what there is as the whole year's, give --gaps zero."
        notes.append(Caution(f"The catch of {spans(partial)} is incomplete, so is dropped. {cure}"))
        total, partial = {year: total[year] for year in total if year not in partial}, set()
    if len(total) < 2:
        raise InputError(f"{name} has catch for under 2 years. Give a longer series.")
    years = range(min(total), max(total) + 1)
    if (absent := {*years} - total.keys()) or partial:
        lack = f"no catch for {spans(absent)}" if absent else f"an incomplete {spans(partial)}"
        if not gaps_are_zero:
            problem = f"{name} has {lack}. Fill it in, or correct a mistyped year."
            raise Question(problem, {flag("gaps", "zero"): "only if nothing was caught then"})
        notes.append(Caution(f"The missing catch of {spans(absent | partial)} counts as 0."))
    if not 0 < sum(total.values()) < math.inf:
        raise InputError(f"every catch is zero in {name}, or too large. Choose with --catch.")
    notes.append(f"Catch by year: {'the sum of ' if len(catches) > 1 else ''}{name}.")
    for series in (series for series in catches if series.totals):
        # A fleet may begin late or end early, but a hole or a last blank may be a lost value.
        last = max(series.totals) + (max(series.totals) + 1 == years[-1])
        if holes := {*range(min(series.totals), last + 1)} - series.totals.keys():
            notes.append(Caution(f"{quoted(series.name)} is blank in {spans(holes)}; 0 is used."))
    if ends := {int(one.start) for series in catches for one in series.records} - {*years}:
        notes.append(f"Trimmed years without a whole catch at the ends: {spans(ends)}.")
    return {year: total.get(year, 0.0) for year in years}


def _observations(
    index: Series, years: range, notes: list[str], missing: list[str]
) -> dict[int, float]:
    """An index's mean in each of the `years`. It adds to `notes` and `missing` what is left out."""
    name, positive = f"Index {quoted(index.name)}", index.means
    kept = {year: value for year, value in positive.items() if year in years}
    if early := [year for year in positive if year < years[0]]:
        notes.append(f"{name}: dropped {spans(early)}, before the first catch.")
    if late := [year for year in positive if year > years[-1]]:
        notes.append(Caution(f"{name}: dropped {spans(late)}, over a year after the last catch."))
    if not kept:
        notes.append(Caution(f"{name} has no usable value, and was left out."))
    if 0 < (distinct := len({*kept.values()})) <= min(len(kept) / 3, 4):
        cure = "If it is a code, name the real indices with --index."
        notes.append(Caution(f"{name} takes few different values: {distinct}. {cure}"))
    unused = [one.value for one in index.records if not one.value > 0]
    if zeros := _telling_zeros(index, years):
        notes.append(
            Caution(
                f"{name} is zero in {spans(zeros)}, which counts as missing. If nothing was found "
                "then, the fit is too hopeful: put a small value there, and compare. If no survey "
                "was made, leave the cells blank."
            )
        )
    if counts := Counter("zero or negative" if value <= 0 else "blank or NA" for value in unused):
        missing += [
            " and ".join(f"{counts[k]} {k}" for k in sorted(counts)) + f" in {quoted(index.name)}"
        ]
    if len(index.records) - len(unused) > len(positive):
        cure = "If the rows are separate surveys, name the column that tells them apart with --by."
        notes.append(Caution(f"{name} has several values a year, and their mean is used. {cure}"))
    if years[-1] in kept:
        notes.append(f"{name}: used {years[-1]}, the year after the last catch.")
    return kept


def _telling_zeros(index: Series, years: range) -> list[int]:
    """The years in which an index is zero, if there are several or they end it.

    Zeros that head a column only fill the years before the survey began.
    """
    records = dropwhile(lambda one: one.value == 0, sorted(index.records, key=lambda r: r.start))
    zeros = sorted({int(one.start) for one in records if one.value == 0} - index.means.keys())
    zeros = [year for year in zeros if year in years]
    return zeros if index.means and zeros and (zeros[1:] or zeros[0] > max(index.means)) else []


def _log_errors(error: Series, index: dict[int, float], notes: list[str]) -> dict[int, float]:
    """The standard error of the log index by year, from such errors, CVs or the index's unit."""
    name, is_cv = quoted(error.name), names.says(error.name, "cv")
    if bad := {int(one.start) for one in error.records if one.value < 0} & index.keys():
        raise InputError(f"the error {name} is negative in {spans(bad)}. Correct it, or blank it.")
    given = {year: value for year, value in error.means.items() if year in index}
    if len(error.means) == 1:
        # A lone error is written in the first year, which may come before its index begins.
        given = dict.fromkeys(given or index, *error.means.values())
    if given and (lacking := index.keys() - given.keys()):
        notes.append(f"{name} is missing or 0 in {spans(lacking)}, so its median is used there.")
    large = bool(given) and median(given.values()) > LARGEST_LOG_SE
    if not given or not (large or is_cv):
        return given
    cvs = {year: value / (100 if is_cv else index[year]) for year, value in given.items()}
    cvs = cvs if large else given
    if median(cvs.values()) > LARGEST_LOG_SE:
        notes.append(Caution(f"{name} is too large to be a standard error, and was left out."))
        return {}
    note = (
        f"{name} was read as CVs{' in percent' if large else ''}, and converted to the log scale."
    )
    caution = Caution(f"{name} is too large for the log scale, so is in the index's own unit.")
    notes.append(note if is_cv else caution)
    return {year: math.sqrt(math.log1p(cv * cv)) for year, cv in cvs.items()}


def _weaknesses(indices: Collection[np.ndarray]) -> list[Caution]:
    """Cautions about data that can say little, however well they were read."""
    if (seen := np.isfinite([*indices]).any(axis=0).sum()) < FEW_YEARS:
        problem = f"The series is very short, with an index in only {seen} of its years."
        return [Caution(f"{problem} The priors will decide much of the result.")]
    logs = [np.log(values[np.isfinite(values)]) for values in indices]
    windows = [min(max(len(values) // 4, 1), 5) for values in logs]
    means = [np.convolve(v, np.ones(n) / n, "valid") for v, n in zip(logs, windows, strict=True)]
    if (change := max(map(np.ptp, means))) >= math.log(CONTRAST):
        return []
    problem = f"no index's running mean varies by more than {math.expm1(change):.0%}"
    return [Caution(f"The data have little contrast: {problem}. They say little of stock size.")]
