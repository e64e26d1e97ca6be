"""Factors on the standard deviations of observations, which SPiCT calls `stdevfac`.

Where several values are summed or averaged, their factor is the root of their mean square.
"""

import numpy as np

from sspm_lib.data import Stock
from sspm_lib.data.stock import CATCH_FACTOR, INDEX_FACTOR, Record


def index_factors(stock: Stock, index: str) -> np.ndarray:
    """The factor of an index in each of `stock.biomass_years`."""
    records = [one for one in stock.records if one[:2] == (INDEX_FACTOR, index)]
    return _by_interval(records, stock.biomass_years)


def catch_factors(stock: Stock, starts: np.ndarray) -> np.ndarray:
    """The factor of the catch in each of the intervals that begin at `starts`, in decimal years."""
    return _by_interval([one for one in stock.records if one.kind == CATCH_FACTOR], starts)


def _by_interval(records: list[Record], starts: np.ndarray) -> np.ndarray:
    places = np.searchsorted(starts, [one.start for one in records], side="right") - 1
    squares = np.bincount(places, [one.value**2 for one in records], len(starts))
    counts = np.bincount(places, minlength=len(starts))
    return np.sqrt(np.divide(squares, counts, out=np.ones(len(starts)), where=counts > 0))
