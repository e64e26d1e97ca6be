"""Pictures of bias over the plane of true reference points."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LinearSegmentedColormap, Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from sspm_lib.plots.style import DATA, DIVERGING, GUIDE, POSTERIOR, TRUTH

if TYPE_CHECKING:
    from sspm_lib.bias import Misfit, Surface

_NAMES = {
    "f_msy": r"$F_\mathrm{MSY}$",
    "b_msy": r"$B_\mathrm{MSY}$",
    "msy": "MSY",
    "b0": "$B_0$",
    "depletion": r"$B_\mathrm{MSY}/B_0$",
}
_X_LABEL = f"True {_NAMES['f_msy']} (a year)"
_Y_LABEL = f"True ζ = {_NAMES['depletion']}"
_FAILURE_MARKERS = {"bound": "x", "collapsed": "v", "flat": "_", "stiff": "+"}


def bias_map(surface: "Surface", *, limit: float = 0.6, ax: Axes | None = None) -> Axes:
    """Relative bias in colour, from −`limit` to `limit`, with a mark at each failed fit.

    The black line holds the stocks for which the assumed model is right. Grey has no value.

    Args:
        surface: From `Misfit.surface` or `Metamodel.surface`.
        limit: The bias at the ends of the colour scale. 0.6 is 60%.
    """
    ax = ax or plt.subplots()[1]
    colours = _panel(surface, limit, ax)
    _colour_bar(colours, [ax], f"Bias in {_NAMES[surface.name]}")
    ax.set(xlabel=_X_LABEL, ylabel=_Y_LABEL)
    _failure_legend(ax)
    return ax


def bias_maps(rows: Mapping[str, Sequence["Surface"]], *, limit: float = 0.6) -> Figure:
    """Several of `bias_map`'s panels on one colour scale, in a new figure.

    Args:
        rows: The surfaces in each row of panels, by the row's label, which may be "".
        limit: The bias at the ends of the colour scale. 0.6 is 60%.
    """
    columns = max(len(row) for row in rows.values())
    size = (min(8, 1.6 + 2.7 * columns), 0.8 + 2.1 * len(rows))
    fig, axes = plt.subplots(
        len(rows), columns, figsize=size, sharex=True, sharey=True, squeeze=False
    )
    for line, (label, surfaces) in zip(axes, rows.items(), strict=True):
        for ax, surface in zip(line, surfaces, strict=False):
            colours = _panel(surface, limit, ax)
            text = ", ".join(filter(None, [_NAMES[surface.name], label]))
            ax.annotate(text, (0, 1), (0, 3), xycoords="axes fraction", textcoords="offset points")
        line[0].set_ylabel(_Y_LABEL)
        _failure_legend(line[-1])
    for ax in axes[-1]:
        ax.set_xlabel(_X_LABEL)
    _colour_bar(colours, list(axes.flat), "Relative bias")
    return fig


def bias_arrows(fits: "Misfit", *, limit: float = 0.5, ax: Axes | None = None) -> Axes:
    """An arrow from each truth to its estimate, in the plane of F_MSY and B_MSY/B0.

    Args:
        fits: The result of `misfit` for a design.
        limit: The value of `fits.excess()` that gets the darkest colour.
    """
    ax = ax or plt.subplots()[1]
    good = fits[fits.converged]
    start, end = (np.array([p.f_msy, p.depletion]) for p in (good.true, good.estimate))
    arrows = ax.quiver(
        *start,
        *(end - start),
        fits.excess()[fits.converged],
        angles="xy",
        scale_units="xy",
        scale=1,
        width=0.005,
        headwidth=4.5,
        headlength=7,
        headaxislength=6,
        cmap=LinearSegmentedColormap.from_list("excess", ["#8CCBEE", POSTERIOR, DATA]),
        norm=Normalize(0, limit),
    )
    ax.plot(*start, ".", color=GUIDE, markersize=3)
    _draw_assumed_and_failed(fits, np.append(fits.true.f_msy, end[0]), ax)
    ax.figure.colorbar(arrows, ax=ax, label="Excess distance", extend="max")
    ax.set(xlabel=f"{_NAMES['f_msy']} (a year)", ylabel=_NAMES["depletion"])
    _failure_legend(ax)
    return ax


def yield_curves(fit: "Misfit", *, unit: str = "t", ax: Axes | None = None) -> Axes:
    """One fit's production curve and 95% band over the truth, with a rug of observed biomass.

    Args:
        fit: The result of `misfit` for one curve, or one fit of a design, as in `fits[0]`.
        unit: The unit of biomass, for the labels.
    """
    ax = ax or plt.subplots()[1]
    biomass = np.linspace(0, 1.02 * np.fmax(fit.true.b0, fit.estimate.b0), 300)
    band = fit.production_band(biomass)
    ax.fill_between(biomass, *band, color=POSTERIOR, alpha=0.18, lw=0)
    for curve, points, color, label in [
        (fit.truth, fit.true, TRUTH, "Truth"),
        (fit.curve, fit.estimate, POSTERIOR, "Fit"),
    ]:
        ax.plot(biomass, curve.production(biomass), color=color, label=label)
        ax.plot(points.b_msy, points.msy, "o", color=color)
    seen = fit.biomass[np.isfinite(fit.index)]
    ax.plot(seen, 0 * seen, linestyle="", marker=2, markersize=8, color=DATA, label="Observed")
    ax.set(xlabel=f"Biomass ({unit})", ylabel=f"Yield ({unit} a year)", xlim=(0, biomass[-1]))
    peak = np.fmax(fit.true.msy, fit.estimate.msy)
    ax.set_ylim(0, 1.2 * np.fmin(np.fmax(peak, band.max()), 1.5 * peak))
    return ax


def _panel(surface: "Surface", limit: float, ax: Axes) -> ScalarMappable:
    """Draw one map, and return what a colour bar needs."""
    ax.set_facecolor("#CCCCCC")
    mesh = ax.pcolormesh(
        surface.f_msy, surface.depletion, surface.bias, cmap=DIVERGING, vmin=-limit, vmax=limit
    )
    _draw_assumed_and_failed(surface.fits, surface.f_msy, ax)
    edges = np.asarray(mesh.get_coordinates())
    ax.set(xlim=edges[0, [0, -1], 0], ylim=edges[[0, -1], 0, 1])
    return mesh


def _draw_assumed_and_failed(fits: "Misfit", f_msy: np.ndarray, ax: Axes) -> None:
    """The assumed model's own reference points, over the range of `f_msy`, and the failures."""
    across = np.linspace(f_msy.min(), f_msy.max(), 60)
    ax.plot(across, fits.fitted_depletion(across), color=DATA, linewidth=1.2)
    for status, marker in _FAILURE_MARKERS.items():
        failed = fits.status == status
        if failed.any():
            at = fits.true.f_msy[failed], fits.true.depletion[failed]
            ax.plot(*at, marker, color=DATA, markersize=4, label=status)


def _failure_legend(ax: Axes) -> None:
    if ax.get_legend_handles_labels()[0]:
        ax.legend(loc="best", frameon=True, handletextpad=0.1, borderpad=0.2)


def _colour_bar(colours: ScalarMappable, axes: list[Axes], label: str) -> None:
    axes[0].figure.colorbar(
        colours, ax=axes, label=label, extend="both", format=PercentFormatter(1, 0), aspect=30
    )
