"""Values that were read without trouble, and yet look like errors in the data."""

import numpy as np

from sspm_lib.data.lists import spans
from sspm_lib.data.stock import Stock

# A slipped decimal point makes a factor of ten. Real catches seldom rise threefold for one year
# only. Poor years do make them fall as far, so a dip must also be a fifth of the usual catch.
_SPIKE_RATIO, _DIP_RATIO = 3.0, 5.0
_NEIGHBOURS = 2  # Years on each side.
_FEWEST_YEARS = 5
# Shares of the largest catch, below which an error would hardly move the results.
_LARGE_SPIKE, _LARGE_DIP = 0.5, 0.1


def catch_spikes(catch: np.ndarray) -> np.ndarray:
    """Which years' catches stand far above those near them, or with a few others above all."""
    spikes = np.zeros(len(catch), bool)
    if np.count_nonzero(catch) < _FEWEST_YEARS:
        return spikes
    ranked = np.sort(catch[catch > 0])[::-1]
    for count in range(1, len(ranked) // 3 + 1):
        if ranked[count - 1] > _SPIKE_RATIO * ranked[count]:
            spikes = catch > ranked[count]
    large = _LARGE_SPIKE * catch[~spikes].max()
    for year, value in enumerate(catch):
        if value > large and 0 < _SPIKE_RATIO * _neighbours(catch, year).max() < value:
            spikes[year] = True
    return spikes


def largest_credible_catch(catch: np.ndarray) -> float:
    """The largest catch on record that is no spike."""
    return float(catch[~catch_spikes(catch)].max())


def data_cautions(stock: Stock) -> list[str]:
    """The cautions about a stock's catch, and those of the reader if it came from a file."""
    return [*dict.fromkeys([*catch_cautions(stock), *stock.cautions])]


def catch_cautions(stock: Stock) -> list[str]:
    """A caution that names the years whose catch is far too high, and one for those far too low."""
    catch = stock.catch
    found = []
    spikes = catch_spikes(catch)
    if spikes.any():
        found.append(
            f"The catch of {_described(stock, spikes)} is over {_SPIKE_RATIO:g} times that of the "
            "years around it. Check it for a typing error or another unit: one large catch "
            "inflates the stock's size and the advice."
        )
    dips = _catch_dips(np.where(spikes, largest_credible_catch(catch), catch))
    if dips.any():
        found.append(
            f"The catch of {_described(stock, dips)} is under 1/{_DIP_RATIO:g} of that of the "
            "years around it. Check it for a typing error or an incomplete year."
        )
    return found


def _catch_dips(catch: np.ndarray) -> np.ndarray:
    """Which years' catches are positive, but far below all those near them. Zero is a closure."""
    if np.count_nonzero(catch) < _FEWEST_YEARS:
        return np.zeros(len(catch), bool)
    near = [_neighbours(catch, year) for year in range(len(catch))]
    least, usual = np.array([(values.min(), np.median(values)) for values in near]).T
    deep = (_SPIKE_RATIO * catch < least) & (_DIP_RATIO * catch < usual)
    dips = deep & (catch > 0) & (least > _LARGE_DIP * catch.max())
    dips[0] = False  # A fishery may begin small.
    return dips


def _neighbours(catch: np.ndarray, year: int) -> np.ndarray:
    before = catch[max(year - _NEIGHBOURS, 0) : year]
    return np.append(before, catch[year + 1 : year + 1 + _NEIGHBOURS])


def _described(stock: Stock, chosen: np.ndarray) -> str:
    """The chosen years, with the catch if there is only one."""
    value = f" ({stock.catch[chosen][0]:,.6g})" if chosen.sum() == 1 else ""
    return spans(stock.years[chosen].tolist()) + value
