"""Figures of simulated stocks: prior predictions, recovery and calibration."""

import math
from typing import TYPE_CHECKING, Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sspm_lib.errors import check_choice
from sspm_lib.plots.labels import axis_label, by_year, plain
from sspm_lib.plots.style import DATA, GUIDE, POSTERIOR, PRIOR, TRUTH, fan

if TYPE_CHECKING:
    from sspm_lib.statespace import Calibration, Recovery, Simulation

_ABOVE: dict[str, Any] = {"loc": "lower center", "bbox_to_anchor": (0.5, 1.0), "ncols": 2}
_SHORT = {"r": "$r$", "depletion": "Depletion", "log_likelihood": "Log likelihood"}


def _symbol(name: str, among: list[str]) -> str:
    """A quantity's label without a unit, naming its index only where there are several."""
    stem = name.partition("[")[0]
    alone = sum(other.startswith(f"{stem}[") for other in among) <= 1
    try:
        return _SHORT.get(name) or axis_label(stem if alone else name)
    except KeyError:  # A statistic of the user's own.
        return plain(name)


def simulated_biomass(simulation: "Simulation", *, ax: Axes | None = None) -> Axes:
    """The median and the 50% and 90% bands of simulated biomass, over the catch."""
    stock = simulation.stock
    ax = fan(stock.biomass_years, simulation.draws["biomass"], color=PRIOR, label="Biomass", ax=ax)
    ax.plot(stock.years, stock.catch, color=DATA, linewidth=1, label="Catch")
    by_year(ax, axis_label("biomass", stock.unit)).set_ylim(bottom=0)
    ax.legend(**_ABOVE)
    return ax


def simulated_index(
    simulation: "Simulation", name: str | None = None, *, ax: Axes | None = None
) -> Axes:
    """The bands of a simulated index, by default the first, with its real values."""
    stock, names = simulation.stock, [*simulation.stock.indices]
    name = names[0] if name is None else name
    check_choice("index", name, names)
    seen = np.isfinite(stock.indices[name])
    years, simulated = stock.biomass_years[seen], simulation.index[:, names.index(name), seen]
    ax = fan(years, simulated, color=PRIOR, label="Simulated", ax=ax)
    ax.plot(years, stock.indices[name][seen], "o", color=DATA, label="Observed")
    by_year(ax, f"Index, {plain(name)} (its own unit)").set_yscale("log")
    ax.legend(**_ABOVE)
    return ax


def coverage(recovery: "Recovery", *, ax: Axes | None = None) -> Axes:
    """How often each 90% interval held the truth, against the band that chance allows."""
    ax, table = ax or plt.subplots()[1], recovery.coverage()
    names = [*table.index]
    ax.axhspan(table["low"].min(), table["high"].max(), color=GUIDE, alpha=0.2, linewidth=0)
    ax.axhline(0.9, color=GUIDE, linewidth=1)
    colors = np.where(table["ok"], POSTERIOR, TRUTH)
    ax.scatter([_symbol(name, names) for name in names], table["coverage"], c=colors, zorder=3)
    ax.set(xlabel="Quantity", ylabel="Share of 90% intervals\nthat hold the truth")
    if len(names) > 9 or sum("[" in name for name in names) > 2:  # Level labels would overlap.
        plt.setp(ax.get_xticklabels(), rotation=40, horizontalalignment="right")
    ax.set_ylim(min(0.7, table["coverage"].min() - 0.05), 1.01)
    return ax


def z_against_contraction(recovery: "Recovery", name: str, *, ax: Axes | None = None) -> Axes:
    """Each replicate's error against what it learnt. A cross marks a failed fit."""
    names = [*recovery.truth]
    check_choice("quantity", name, names)
    ax, failed = ax or plt.subplots()[1], recovery.failed
    contraction, z_score = recovery.contraction[name], recovery.z_score[name]
    ax.axhspan(-2, 2, color=GUIDE, alpha=0.2, linewidth=0)
    ax.scatter(contraction[~failed], z_score[~failed], s=9, color=POSTERIOR, alpha=0.6, lw=0)
    ax.scatter(contraction[failed], z_score[failed], s=14, color=TRUTH, marker="x", lw=0.9)
    ax.set(xlabel=f"{_symbol(name, names)}: contraction", ylabel="z-score")
    return ax


def rank_ecdf(calibration: "Calibration", name: str, *, ax: Axes | None = None) -> Axes:
    """One quantity's ECDF difference in its band. The curve is red if it leaves the band."""
    names = [*calibration.difference]
    check_choice("quantity", name, names)
    ax, grid, failed = ax or plt.subplots()[1], calibration.grid, name in calibration.failures
    ax.fill_between(grid, calibration.lower, calibration.upper, color=GUIDE, alpha=0.25, lw=0)
    ax.plot(grid, calibration.difference[name], color=TRUTH if failed else POSTERIOR, lw=1.4)
    label = _symbol(name, names) + (": fails" if failed else "")
    ax.text(0.02, 1.0, label, transform=ax.transAxes, va="top")
    ax.margins(y=0.2)
    ax.set(xlabel="Fractional rank of the truth", ylabel="ECDF − uniform")
    return ax


def rank_ecdfs(calibration: "Calibration") -> Figure:
    """`rank_ecdf` for every quantity, three abreast on one scale."""
    names = [*calibration.difference]
    rows = math.ceil(len(names) / 3)
    figure, axes = plt.subplots(rows, 3, figsize=(7.5, 1.6 * rows + 0.6), sharex=True, sharey=True)
    for name, ax in zip(names, axes.flat, strict=False):
        rank_ecdf(calibration, name, ax=ax).label_outer()
    for ax in axes.flat[len(names) :]:
        ax.remove()
    return figure
