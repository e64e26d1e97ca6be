"""Bring the columns that may drive productivity to one value for each year of catch."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sspm_lib.app.reading.grid import named, quoted
from sspm_lib.app.reading.series import Series
from sspm_lib.data.lists import spans
from sspm_lib.data.stock import Stock
from sspm_lib.errors import InputError

# Climate records often mark a gap with one of these, which would pass for an extreme value.
_GAP_CODES = (-99.0, -99.9, -99.99, -999.0, -999.9, -9999.0)


def with_covariates(stock: Stock, columns: Sequence[Series]) -> Stock:
    """The stock with each column's yearly means as a covariate, and a caution for any gaps."""
    if not columns:
        return stock
    covariates = {series.name: _by_year(series, stock.years) for series in columns}
    cautions = []
    for name, values in covariates.items():
        known = np.isfinite(values)
        if len({*values[known]}) < 2:
            raise InputError(
                f"the covariate {quoted(name)} does not vary in {spans(stock.years.tolist())}, so "
                "it can explain nothing. Leave it out of --covariate."
            )
        if not known.all():
            gaps = spans(stock.years[~known].tolist())
            cautions.append(
                f"The covariate {quoted(name)} lacks {gaps}, so its mean is used there."
            )
    notes = (*stock.notes, f"Covariates of productivity: {named(covariates)}.")
    return replace(stock, covariates=covariates, notes=notes, cautions=(*stock.cautions, *cautions))


def _by_year(series: Series, years: np.ndarray) -> np.ndarray:
    """The mean of each year's values, which may be zero or negative; NaN where there is none."""
    found: dict[int, list[float]] = {}
    for record in series.records:
        if math.isfinite(record.value) and record.value not in _GAP_CODES:
            found.setdefault(int(record.start), []).append(record.value)
    return np.array([np.mean(found.get(year, math.nan)) for year in years])
