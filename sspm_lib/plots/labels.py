"""Axis labels, and users' names made safe for Matplotlib."""

from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

_QUANTITIES = {
    "biomass": "Biomass{unit}",
    "depletion": "Depletion, $B / K$",
    "b_over_bmsy": r"$B / B_\mathrm{{MSY}}$",
    "catch": "Catch{unit}",
    "harvest_rate": "Harvest rate (a year)",
    "f_over_fmsy": r"$F / F_\mathrm{{MSY}}$",
    "r": "$r$ (a year)",
    "K": "$K${unit}",
    "phi": r"$\phi$",
    "sigma_p": r"$\sigma_p$",
    "gamma": r"$\gamma$",
    "msy": "MSY{unit}",
    "b_msy": r"$B_\mathrm{{MSY}}${unit}",
    "f_msy": r"$F_\mathrm{{MSY}}$ (a year)",
    "sigma_o": r"$\sigma_o$",
    "q": "$q$",
    "rho": r"$\rho$",
    "p_lim": r"$P_\mathrm{{lim}}$",
    "nu": r"$\nu$",
    "beta": r"$\beta$",
    "sigma_f": r"$\sigma_f$",
    "sigma_c": r"$\sigma_c$",
    "first_f": "First $F$ (a year)",
    "creep": "Creep (a year)",
    "sigma_r": r"$\sigma_r$",
    "effect": "Effect",
    "curve_parameter": "Curve",
    "sigma_q": r"$\sigma_q$",
}


def plain(text: str) -> str:
    """Text that Matplotlib shows as it is: `$` starts no formula, and `_` hides no legend entry."""
    escaped = text.replace("$", r"\$")
    return f" {escaped}" if text.startswith("_") else escaped


def per_cent(share: float) -> str:
    """A probability in per cent, never rounded to a certainty."""
    if 0 < share < 0.01:
        return "<1%"
    if 0.99 < share < 1:
        return ">99%"
    return f"{share:.0%}"


def axis_label(name: str, unit: str = "") -> str:
    """The label of a quantity or parameter, such as "biomass" or "q[survey]"."""
    name, _, index = name.partition("[")
    label = _QUANTITIES.get(name, name).format(unit=f" ({plain(unit)})" if unit else "")
    return f"{label}, {plain(index[:-1])}" if index else label


def by_year(ax: Axes, ylabel: str) -> Axes:
    """Label a time series, with ticks on whole years."""
    ax.set(xlabel="Year", ylabel=ylabel)
    ax.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
    return ax
