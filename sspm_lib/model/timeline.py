"""A stock's data on a grid of several steps a year, for the model in continuous time.

The grid runs from the first catch to the end of the year after the last.
"""

import math
from collections.abc import Iterator, Mapping
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from sspm_lib.data import Stock
from sspm_lib.data.stock import INDEX_FACTOR
from sspm_lib.model.options import Options
from sspm_lib.model.sd_factors import catch_factors, index_factors

_NEAR = 0.006  # Of a year. A time that was typed with two decimals is this near its grid point.


class Catch(NamedTuple):
    """The catch between two points of the grid."""

    start: int
    end: int
    value: float


def catches(stock: Stock, steps: int) -> list[Catch]:
    """The shortest intervals in which every fleet's catch is known, and which fit the grid."""
    by_year: dict[int, list[tuple[float, float, float]]] = {}
    for one in (one for one in stock.records if one.kind == "catch"):
        year = int(one.start)
        by_year.setdefault(year, []).append((one.start - year, one.end - year, one.value))
    found = []
    for place, (year, whole) in enumerate(zip(stock.years, stock.catch, strict=True)):
        parts = by_year.get(year, [])
        if not math.isclose(sum(value for *_, value in parts), whole):
            parts = [(0.0, 1.0, whole)]
        times = {time for part in parts for time in part[:2] if time < 1}
        cuts = {
            round(time * steps)
            for time in times
            if abs(round(time * steps) / steps - time) < _NEAR
            and not any(start + 2 * _NEAR < time < end - 2 * _NEAR for start, end, _ in parts)
        }
        for first, last in pairwise(sorted({0, steps, *cuts})):
            value = sum(v for a, b, v in parts if first <= (a + min(b, 1)) / 2 * steps < last)
            found.append(Catch(place * steps + first, place * steps + last, value))
    return found


def interval_factors(stock: Stock, steps: int) -> np.ndarray:
    """What multiplies the standard deviation of each of the `catches`."""
    starts = np.array([one.start for one in catches(stock, steps)])
    return catch_factors(stock, stock.years[0] + starts / steps - _NEAR * (starts % steps > 0))


def seasons(stock: Stock, options: Options) -> int:
    """The number of pieces in the seasonal pattern: as asked, or as the catch allows, up to 4."""
    return options.seasons or min(most_seasons(stock, options.steps), 4)


def most_seasons(stock: Stock, steps: int) -> int:
    return int(np.bincount([one.start // steps for one in catches(stock, steps)]).max())


def spline(pieces: int, steps: int) -> np.ndarray:
    """Cyclic quadratic B-splines at each step of a year, less the first: (pieces − 1, steps)."""
    knots = np.arange(1, pieces)[:, None] + pieces * np.arange(-2, 2)[:, None, None]
    # With a step to each piece, the starts of the steps are the knots. There the splines cannot
    # make a pattern that alternates, so they are taken in the middle of each step.
    times = np.arange(steps) + 0.5 * (steps == pieces)
    away = np.abs(times * pieces / steps - knots - 0.5)
    return np.where(away < 0.5, 0.75 - away**2, np.maximum(1.5 - away, 0) ** 2 / 2).sum(axis=0)


def efforts(stock: Stock, options: Options) -> list[str]:
    """The indices that are the reported catch over an effort."""
    return stock.effort_indices if options.effort is None else [*options.effort]


def has_late_index(stock: Stock, options: Options) -> bool:
    """Whether an index was observed after the last catch had been taken."""
    points = (at for index in stock.indices for _, at, _ in sightings(stock, options, index))
    return max(points) > len(stock.years) * options.steps


def sightings(stock: Stock, options: Options, index: str) -> Iterator[tuple[int, int, float]]:
    """Each value of an index, after its year's place and its grid point: the nearest, or earlier.

    An effort belongs to a whole year, and so is known at that year's end.
    """
    return (one[:3] for one in sightings_with_factors(stock, options, index))


def sightings_with_factors(
    stock: Stock, options: Options, index: str
) -> Iterator[tuple[int, int, float, float]]:
    """Each of the `sightings`, followed by what multiplies its standard deviation."""
    by_time = {one.start: one.value for one in stock.records if one[:2] == (INDEX_FACTOR, index)}
    by_year = index_factors(stock, index)
    steps, timing, effort = options.steps, options.timing, index in efforts(stock, options)
    timing = timing.get(index, 0.0) if isinstance(timing, Mapping) else timing
    timed: dict[int, list[tuple[float, float, float]]] = {}
    for one in stock.records if timing in (0, "file") and not effort else ():
        if one[:2] == ("index", index):
            share = min((one.start + one.end) / 2 - int(one.start), 1.0)
            sighting = share, one.value, by_time.get(one.start, 1.0)
            timed.setdefault(int(one.start) - stock.years[0], []).append(sighting)
    for place in np.flatnonzero(np.isfinite(values := stock.indices[index])).tolist():
        own = timed.get(place)
        if not (own and math.isclose(np.mean([value for _, value, _ in own]), values[place])):
            share = 1.0 if effort else 0.0 if timing == "file" else timing
            own = [(share, values[place], by_year[place])]
        for share, value, factor in own:
            yield place, place * steps + math.ceil(share * steps - 0.5 - 1e-9), value, factor
