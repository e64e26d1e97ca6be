"""What the cmsy preset reads from the catch alone: MSY, an intermediate year, and ranges of B / K.

The constants are those of CMSY++ (Froese and others, 2023), except `_LIGHT_CATCH`. A catch below
MSY suits either a small stock or a large one, so it has a low range and a high one. CMSY++ chooses
between them with a neural network, and we with the rule in `rule`.
"""

import numpy as np

from sspm_lib.data import Stock
from sspm_lib.model.catch import smoothed
from sspm_lib.model.options import check_year

Range = tuple[float, float]

# A catch of this many times MSY, or more, has one range, which is near B_MSY.
_HEAVY_CATCH, _HEAVY_RANGE = 1.21, (0.256, 0.721)
# A steady catch of half of MSY leaves a large Schaefer stock at 0.85 K, so still in the high range.
_LIGHT_CATCH = 0.5
_END_YEARS = 5  # The catch of the first or the last year is a mean over so many.
_FLAT_SHARE = 0.7  # A catch is flat if its least is over this share of its largest.
_DIP_SHARE = 0.75  # A catch has dipped once it is under this share of its peak.
# The intermediate year is among the last 30, and is none of the first 4 or the last 5.
_RECENT_YEARS, _SKIPPED_FIRST, _SKIPPED_LAST = 30, 4, 5


def typical_msy(catch: np.ndarray) -> float:
    """CMSY++'s guess at MSY, from the largest catches."""
    smooth, ranked = smoothed(catch), np.sort(catch)
    flat = smooth.std(ddof=1) < 0.1 * smooth.mean() and smooth.min() > 0.66 * smooth.max()
    rising = smooth.argmax() >= len(catch) - 4
    return float(ranked[-3:].mean() if flat or rising else 0.75 * ranked[-5:].mean())


def intermediate_year(stock: Stock) -> int:
    """The year of CMSY++'s second prior on depletion: that of a recent dip in the smoothed catch.

    It is the middle year if the catch is flat, or if the series is too short to search.
    """
    catch = smoothed(stock.catch)
    searched = slice(max(_SKIPPED_FIRST, len(catch) - _RECENT_YEARS), -_SKIPPED_LAST)
    years, recent = stock.years[searched], catch[searched]
    if not len(years) or catch.min() > _FLAT_SHARE * catch.max():
        return int(stock.years[0] + stock.years[-1]) // 2
    peak = recent.argmax()
    dip = peak + recent[peak:].argmin()
    has_dipped = recent[dip] < _DIP_SHARE * recent[peak]
    return int(years[dip if has_dipped else recent.argmin()])


def rule(stock: Stock, year: int, start: float | None = None) -> Range:
    """The range (low, high) of B / K in a year for which none was given.

    It is the high range while the fishery is undeveloped: the catch has so far been light, and
    the stock started in the high range. Otherwise a small catch is taken to mean a small stock.

    Args:
        start: The believed B / K of the first year. By default it follows from the catch too.
    """
    check_year("A prior on depletion", year, stock.years)
    at, msy = year - stock.years[0], typical_msy(stock.catch)
    smooth = smoothed(stock.catch) / msy
    if year == stock.years[0]:
        share = stock.catch[:_END_YEARS].mean() / msy
    elif year == stock.years[-1]:
        share = stock.catch[-_END_YEARS:].mean() / msy
    else:
        share = smooth[at]
    if share >= _HEAVY_CATCH:
        return _HEAVY_RANGE
    if year == stock.years[0]:
        return _high_range(share) if share < _LIGHT_CATCH else _low_range(share)

    share = min(share, smooth[at])  # A last year's catch may have fallen below the mean.
    if start is None:
        start = sum(rule(stock, int(stock.years[0]))) / 2
    high = _high_range(share)
    undeveloped = smooth[: at + 1].max() < _LIGHT_CATCH and start >= high[0]
    return high if undeveloped else _low_range(share)


def _low_range(share: float) -> Range:
    """B / K of a stock below B_MSY, whose catch is this share of MSY."""
    return float(0.01 + 0.203 * share), float(0.2 + 0.431 * share)


def _high_range(share: float) -> Range:
    """B / K of a stock above B_MSY, whose catch is this share of MSY."""
    return float(0.8 - 0.45 * share), float(1.02 - 0.247 * share)
