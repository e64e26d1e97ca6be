"""A stock's data as padded arrays that are free of units, with a first guess at its path."""

import math
from typing import NamedTuple

import jax
import numpy as np

from sspm_lib.data import Stock
from sspm_lib.model.beliefs import Beliefs
from sspm_lib.model.catch import catch_sd, central_catch
from sspm_lib.model.observation import Design, design_of, index_centres, parameters
from sspm_lib.model.options import Options
from sspm_lib.model.parameters import Numbers
from sspm_lib.model.productivity import curve_covariates, drivers


class Series(NamedTuple):
    """Data for N biomasses and J indices, padded with zeros. What does not apply is None."""

    catch: Numbers  # (N,), over the largest catch.
    catch_sd: Numbers  # (N,), of its logarithm.
    smoothing: Numbers  # (N,), the logarithm of `catch` over the reported one.
    first: Numbers  # (N,), 1 for the first year.
    live: Numbers  # (N,), 1 for each biomass that is not padding.
    informed: Numbers  # (N,), 1 for each year after which the stock is known to be there.
    log_index: Numbers  # (J, N), centred.
    observed: Numbers  # (J, N), 1 where the index has a value.
    design: Design
    trend: Numbers  # (N,). The guide's reference for log(B / K) is trend − level @ loadings.
    loadings: Numbers  # (J, N), the weight of each index in the trend.
    drivers: dict[str, Numbers]  # Each (N,): what an effect on productivity multiplies.
    covariates: dict[str, Numbers]  # Each (N,): those that the curve function takes.


def padded_length(biomasses: int) -> int:
    """The next of 16, 24, 32, 40, 48, 56, 64, 80, 96, ...: four lengths to each doubling."""
    stride = max(8, 2 ** ((biomasses - 1).bit_length() - 3))
    return max(16, stride * math.ceil(biomasses / stride))


def rounded(values: np.ndarray) -> np.ndarray:
    """Drop the last bits, where a change of units leaves a trace that a chain would amplify."""
    return np.round(values * 2.0**32) / 2.0**32 + 0.0


def series_of(
    stock: Stock, options: Options, length: int, log_phi: float, beliefs: Beliefs | None
) -> Series:
    """A stock's data, padded to `length` biomasses.

    The reference path begins at `log_phi`, and follows the `beliefs` if there is no index.
    """

    def padded(values: Numbers) -> Numbers:
        widths = [(0, 0)] * (np.ndim(values) - 1) + [(0, length - np.shape(values)[-1])]
        return np.pad(values, widths)

    log_index = np.log(stock.index_table[0]) - index_centres(stock)[:, None]
    observed = padded(np.isfinite(log_index))
    log_index = padded(rounded(np.nan_to_num(log_index)))
    design = jax.tree.map(padded, design_of(stock, options))
    time = np.arange(length)
    catch = central_catch(stock, options)
    reported = np.where(stock.catch > 0, stock.catch, catch)
    smoothing = np.log(np.divide(catch, reported, out=np.ones(len(catch)), where=catch > 0))

    if stock.indices:
        trend, loadings = _smoothed_index(log_index, observed, design.variance, log_phi)
        last = np.flatnonzero(observed.any(axis=0))[-1]
    else:
        trend = _believed_path(beliefs, log_phi, length)
        loadings = log_index  # It has no rows.
        last = len(stock.years) - 1
    return Series(
        catch=padded(rounded(catch / stock.catch.max())),
        catch_sd=padded(catch_sd(stock, options)) if options.catch_error else None,
        smoothing=None if design.effort is None else padded(rounded(smoothing)),
        first=time == 0,
        live=time <= len(stock.years),
        informed=time < last,
        log_index=log_index,
        observed=observed,
        design=design,
        trend=trend,
        loadings=loadings,
        drivers={name: padded(rounded(v)) for name, v in drivers(stock, options).items()},
        covariates={n: padded(rounded(v)) for n, v in curve_covariates(stock, options).items()},
    )


def _smoothed_index(
    log_index: np.ndarray, observed: np.ndarray, variance: np.ndarray, log_phi: float
) -> tuple[np.ndarray, np.ndarray]:
    """Average the indices in each year, join the years with straight lines, and smooth."""
    time = np.arange(observed.shape[1])
    seen = np.flatnonzero(observed.any(axis=0))
    share = (observed / (variance + parameters()["sigma_o"].typical ** 2))[:, seen]
    share /= share.sum(axis=0)
    # The first row becomes the trend, and the others the loadings.
    rows = np.vstack([(share * log_index[:, seen]).sum(axis=0), share])
    lines = np.pad([np.interp(time, seen, row) for row in rows], [(0, 0), (1, 1)], mode="edge")
    smooth = (lines[:, :-2] + 2 * lines[:, 1:-1] + lines[:, 2:]) / 4
    # Before the first index, the path runs straight from log φ.
    ramp = np.minimum(time / seen[0], 1.0) if seen[0] else np.ones(len(time))
    return ramp * smooth[0] + (1 - ramp) * log_phi, ramp * smooth[1:]


def _believed_path(beliefs: Beliefs | None, log_phi: float, length: int) -> np.ndarray:
    """Straight lines through the priors on depletion."""
    points = {0: log_phi}
    if beliefs and "depletion" in beliefs.priors:
        belief = beliefs.priors["depletion"]
        points |= {int(year): belief.mean[year] for year in np.flatnonzero(belief.precision)}
    return np.interp(np.arange(length), [*points], [*points.values()])
