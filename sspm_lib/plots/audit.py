"""How an estimate moves with the shape of the production curve."""

import matplotlib.pyplot as plt
import pandas as pd
from matplotlib.axes import Axes

from sspm_lib.errors import check_choice
from sspm_lib.plots.labels import axis_label
from sspm_lib.plots.style import DATA, GUIDE, POSTERIOR


def by_shape(
    table: pd.DataFrame, name: str, *, assumed: float = 0.5, unit: str = "", ax: Axes | None = None
) -> Axes:
    """An estimate's median and 90% interval under each shape of the production curve.

    Args:
        table: An audit's `table()`, with a row for each B_MSY / K.
        name: The estimate, such as "msy" or "b_over_bmsy".
        assumed: The B_MSY / K to pick out in colour. Schaefer's is 0.5.
        unit: The unit of catch, for the label.
    """
    check_choice("estimate", name, [column for column in table if f"{column}_lower" in table])
    ax = ax or plt.subplots()[1]
    colors = [POSTERIOR if share == assumed else DATA for share in table.index]
    ax.plot(table.index, table[name], color=GUIDE, linewidth=0.8, zorder=1)
    ax.vlines(table.index, table[f"{name}_lower"], table[f"{name}_upper"], colors=colors)
    ax.scatter(table.index, table[name], s=36, c=colors, zorder=3)
    if name in ("b_over_bmsy", "f_over_fmsy"):
        ax.axhline(1, color=GUIDE, linestyle="--", linewidth=1)
    ax.set(xlabel=r"$B_\mathrm{MSY} / K$", ylabel=axis_label(name, unit), ylim=(0, None))
    return ax
