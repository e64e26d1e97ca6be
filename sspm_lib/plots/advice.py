"""Stock status and projections."""

from collections.abc import Mapping

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.patches import Patch, Rectangle

from sspm_lib.plots.fit import history
from sspm_lib.plots.labels import axis_label, per_cent
from sspm_lib.plots.style import DATA, GUIDE, POSTERIOR, SERIES
from sspm_lib.statespace import Fit, Trajectory, trajectory

# The customary colours, in pale tints. The legend also names each quadrant in words.
_QUADRANTS = {
    "green": ("#B3E2D5", "Neither"),
    "yellow": ("#FAF6C0", "Low biomass"),
    "orange": ("#F8DFA6", "High fishing"),
    "red": ("#EFB9A0", "Both"),
}
# A Kobe plot's axes reach at least this ratio, and then a margin beyond what they must show.
KOBE_LEAST_LIMIT = 1.85
KOBE_MARGIN = 1.08
_KOBE_DRAWS = 1000  # The draws are thinned to about this many points.
_LARGEST_RATIO = 1e6  # Stands for an infinite F / F_MSY.
_MOST_WITH_BANDS = 3
_PAST_YEARS = 15


def shade_quadrants(ax: Axes, right: float, top: float) -> None:
    """Colour and label a Kobe plot whose axes run from zero to `right` and `top`."""
    corners = {"yellow": (0, 0), "orange": (right, top), "red": (0, top), "green": (right, 0)}
    for name, (x, y) in corners.items():
        color, _ = _QUADRANTS[name]
        ax.add_patch(Rectangle((1, 1), x - 1, y - 1, color=color, linewidth=0, zorder=0))
    ax.set(xlim=(0, right), ylim=(0, top))
    ax.set(xlabel=axis_label("b_over_bmsy"), ylabel=axis_label("f_over_fmsy"))


def kobe(fit: Fit, *, ax: Axes | None = None) -> Axes:
    """The Kobe plot: the median path of status, and posterior draws for the last catch year."""
    ax = ax or plt.subplots()[1]
    path = trajectory(fit)
    b = path.b_over_bmsy[:, :-1]
    f = np.minimum(path.f_over_fmsy, _LARGEST_RATIO)
    track = np.median(b, axis=0), np.median(f, axis=0)
    right, top = (
        KOBE_MARGIN * max(KOBE_LEAST_LIMIT, median.max(), np.quantile(draws[:, -1], 0.98))
        for median, draws in zip(track, (b, f), strict=True)
    )
    shade_quadrants(ax, right, top)
    handles: list[Artist] = []
    for name in ("yellow", "orange", "red", "green"):
        color, words = _QUADRANTS[name]
        handles.append(Patch(color=color, label=f"{words}: {per_cent(fit.status[name])}"))
    some = slice(None, None, max(1, len(b) // _KOBE_DRAWS))
    ax.scatter(b[some, -1], f[some, -1], s=5, color=POSTERIOR, alpha=0.3, linewidths=0)
    ax.plot(*track, ".-", color=DATA, linewidth=0.8, markersize=3)
    for end, marker in ((0, "s"), (-1, "o")):
        point = track[0][end], track[1][end]
        year = str(path.years[end])
        handles += ax.plot(*point, marker, color=DATA, label=year, ms=7, mfc="white", clip_on=False)
    ax.legend(handles=handles, loc="upper left", bbox_to_anchor=(1, 1))
    return ax


def projections(
    futures: Mapping[str, Trajectory],
    quantity: str = "b_over_bmsy",
    *,
    past: Trajectory | None = None,
    ax: Axes | None = None,
) -> Axes:
    """The medians of several projections. If there are at most three, each gets a 90% band.

    Args:
        futures: Results of `advice.project`, by their labels in the legend.
        quantity: What to draw, as in `history`.
        past: The fit's own trajectory, whose last 15 years are drawn before the projections.
    """
    ax = ax or plt.subplots()[1]
    few = len(futures) <= _MOST_WITH_BANDS
    levels = (0.9,) if few else ()
    colors = SERIES if few else plt.get_cmap("viridis")(np.linspace(0, 0.9, len(futures)))
    if past is not None:
        since = past.years[-1] - _PAST_YEARS + 1
        history(past, quantity, color=GUIDE, since=since, levels=(0.9,), ax=ax)
    for (label, path), color in zip(futures.items(), colors, strict=False):
        history(path, quantity, color=color, label=label, levels=levels, ax=ax)
    ax.legend(loc="upper left", bbox_to_anchor=(1, 1))
    return ax


def kobe_matrix(table: pd.DataFrame, *, unit: str = "", ax: Axes | None = None) -> Axes:
    """A table of probabilities, shaded and in per cent.

    Args:
        table: From `advice.kobe_table`, with a row for each catch and a column for each year.
        unit: The unit of catch, for the label.
    """
    ax = ax or plt.subplots()[1]
    ax.imshow(table, cmap="Blues", vmin=0, vmax=1.15, aspect="auto")
    for (row, column), share in np.ndenumerate(table.to_numpy()):
        color = "white" if share > 0.7 else DATA
        ax.text(column, row, per_cent(share), color=color, ha="center", va="center", size="small")
    ax.set_xticks(range(table.shape[1]), map(str, table.columns))
    ax.set_yticks(range(len(table)), [f"{catch:,.10g}" for catch in table.index])
    ax.set(xlabel="Year", ylabel=axis_label("catch", unit))
    ax.spines[:].set_visible(False)
    ax.tick_params(length=0)
    return ax
