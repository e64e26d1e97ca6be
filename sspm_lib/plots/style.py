"""One look for every figure. The colours come from Okabe and Ito's colour-blind-safe set."""

from typing import Any

import matplotlib as mpl
import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

TRUTH = "#D55E00"
DATA = "#222222"
PRIOR = "#E69F00"
POSTERIOR = "#0072B2"
GUIDE = "#8C8C8C"
"""For reference lines, and whatever else belongs in the background."""
SERIES = (POSTERIOR, "#009E73", "#CC79A7", PRIOR, "#56B4E9", TRUTH)
"""For things that have no fixed role, in the order that Matplotlib takes them."""
DIVERGING = "RdBu_r"
"""The colour map for signed quantities: blue below zero, red above."""

_STYLE: dict[Any, Any] = {
    "figure.figsize": (7.0, 3.6),
    "figure.dpi": 140,
    "figure.constrained_layout.use": True,
    "font.size": 10,
    "axes.prop_cycle": mpl.rcsetup.cycler(color=SERIES),
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": "#555555",
    "axes.titlesize": 10,
    "axes.formatter.useoffset": False,
    "xtick.labelsize": 9,
    "ytick.labelsize": 9,
    "lines.linewidth": 1.8,
    "lines.markersize": 4.5,
    "legend.frameon": False,
    "legend.fontsize": 9,
    "image.cmap": "cividis",
}


def use_style() -> None:
    """Give every later Matplotlib figure the book's sizes and colours."""
    mpl.rcParams.update(_STYLE)


def fan(
    x: ArrayLike,
    draws: ArrayLike,
    *,
    color: str = POSTERIOR,
    label: str | None = None,
    levels: tuple[float, ...] = (0.5, 0.9),
    ax: Axes | None = None,
) -> Axes:
    """Draw the median of many paths, with bands around it.

    Args:
        x: The horizontal positions, such as years, shape (n,).
        draws: The paths, shape (..., n). Leading axes, such as chains and draws, are pooled.
        color: Of the median and the bands.
        label: The median's entry in a legend.
        levels: The probability that each central band holds.
    """
    ax = ax or plt.subplots()[1]
    x, paths = np.asarray(x), np.reshape(draws, (-1, np.shape(draws)[-1]))
    for level in levels:
        low, high = np.quantile(paths, [(1 - level) / 2, (1 + level) / 2], axis=0)
        ax.fill_between(x, low, high, color=color, alpha=0.18, linewidth=0)
    ax.plot(x, np.median(paths, axis=0), color=color, label=label)
    return ax
