"""Variants of one assessment, side by side."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import cycle
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from sspm_lib.plots.advice import KOBE_LEAST_LIMIT, KOBE_MARGIN, shade_quadrants
from sspm_lib.plots.labels import axis_label, by_year, plain
from sspm_lib.plots.style import DATA, GUIDE, SERIES

_LONGEST_LABEL = 22  # Characters.
# Beyond a dozen, the entries would leave no room for the plot.
_MOST_IN_LEGEND = 12


def _looks(variants: Sequence[Mapping[str, Any]]) -> Iterator[tuple[Mapping, str, str, str]]:
    """Each variant of a comparison's JSON, with its label, colour and marker."""
    for one, color, marker in zip(variants, cycle(SERIES), cycle("osD^v"), strict=False):
        name = one["name"]
        if len(name) > _LONGEST_LABEL:
            name = f"{name[: _LONGEST_LABEL - 1]}…"
        label = plain(name) if one["diagnostics"]["ok"] else f"{plain(name)} (failed)"
        yield one, label, color, marker


def histories(
    table: pd.DataFrame,
    variants: Sequence[Mapping[str, Any]],
    quantity: str,
    *,
    unit: str = "",
    ax: Axes | None = None,
) -> Axes:
    """Each variant's median through time, over the 90% band of the pooled draws.

    Args:
        table: A comparison's `trajectories`.
        variants: The "variants" of its JSON. One that failed its diagnostics is dotted.
        quantity: The column of `table` to draw, such as "b_over_bmsy".
        unit: The unit of catch, for the label.
    """
    ax = ax or plt.subplots()[1]
    pool = table[table.pool]
    for one, label, color, marker in _looks(variants):
        own = table[table.variant == one["name"]]
        style = "-" if one["diagnostics"]["ok"] else ":"
        ax.plot(
            own.year, own[quantity], style + marker, c=color, label=label, markevery=[-1], lw=1.3
        )
    if len(pool):
        band = pool[f"{quantity}_lower"], pool[f"{quantity}_upper"]
        ax.fill_between(pool.year, *band, color=GUIDE, alpha=0.22, linewidth=0)
        ax.plot(pool.year, pool[quantity], "--", color=DATA, label="Pooled")
    if quantity in ("b_over_bmsy", "f_over_fmsy"):
        ax.axhline(1, color=GUIDE, linewidth=0.8, zorder=0)
    ax.set_ylim(bottom=0)
    _legend(ax, len(variants))
    return by_year(ax, axis_label(quantity, unit))


def kobe(summary: Mapping[str, Any], *, ax: Axes | None = None) -> Axes:
    """Each variant's last status and the pool's, with 90% intervals, from a comparison's JSON."""
    ax = ax or plt.subplots()[1]
    points = [*_looks(summary["variants"])]
    if summary["pooled"]:
        points.append((summary["pooled"], "Pooled", DATA, "*"))
    years_differ = len({one["year"] for one, *_ in points}) > 1
    upper_ends = [(KOBE_LEAST_LIMIT, KOBE_LEAST_LIMIT)]
    for one, label, color, marker in points:
        # Each holds a median, and the lower and upper ends of its interval.
        b, f = (
            np.array([*one["estimates"][name].values()], dtype=float)
            for name in ("b_over_bmsy", "f_over_fmsy")
        )
        ax.plot(b[1:], f[[0, 0]], b[[0, 0]], f[1:], color=color, linewidth=1)
        if years_differ:
            label += f", {one['year']}"
        size = 13 if marker == "*" else 8
        ax.plot(b[0], f[0], marker, c=color, label=label, mec="white", ms=size, zorder=3)
        if one.get("weight", 1) or not summary["pooled"]:  # A failed fit may be far astray.
            upper_ends.append((b[2], f[2]))
    right, top = KOBE_MARGIN * np.nanmax(upper_ends, axis=0)
    shade_quadrants(ax, right, top)
    _legend(ax, len(points))
    return ax


def _legend(ax: Axes, count: int) -> None:
    if count <= _MOST_IN_LEGEND:
        ax.legend(loc="upper left", bbox_to_anchor=(1, 1), handlelength=1.4)
