"""A stock's data, its fit, and the checks of that fit."""

from itertools import cycle

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, NullFormatter

from sspm_lib.data import Stock
from sspm_lib.errors import InputError, check_choice
from sspm_lib.model.distributions import is_signed
from sspm_lib.model.observation import expected
from sspm_lib.model.productivity import past_growth
from sspm_lib.plots.labels import axis_label, by_year, plain
from sspm_lib.plots.style import DATA, GUIDE, POSTERIOR, PRIOR, SERIES, TRUTH, fan
from sspm_lib.statespace import Checks, Fit, Retrospective, Trajectory, trajectory

# Half the widths of the central 90% and 95% intervals of a standard normal.
_Z_90, _Z_95 = 1.645, 1.96
# A prior that spans more than this on the log scale is vague, and is shown near the posterior.
_VAGUE_LOG_WIDTH = 30
# The years that are shown before the end of the shortest peel, and before the first hindcast.
_YEARS_BEFORE_PEELS = 25
_YEARS_BEFORE_HINDCASTS = 6


def catch(stock: Stock, path: Trajectory | None = None, *, ax: Axes | None = None) -> Axes:
    """The reported catch of each year, and the true catch of a fit's `path` with a 90% band."""
    ax = ax or plt.subplots()[1]
    alpha = 0.5 if path else None
    ax.bar(stock.years, stock.catch, width=0.85, color=GUIDE, linewidth=0, alpha=alpha)
    if path:
        fan(*path.series("catch"), levels=(0.9,), ax=ax)
    return by_year(ax, axis_label("catch", stock.unit))


def indices(stock: Stock, *, ax: Axes | None = None) -> Axes:
    """Every index over its own mean, with 90% intervals where standard errors are known."""
    ax = ax or plt.subplots()[1]
    looks = zip(cycle(SERIES), cycle("os^Dv"))
    for (name, values), (color, marker) in zip(stock.indices.items(), looks, strict=False):
        seen = np.isfinite(values)
        years = stock.biomass_years[seen]
        scaled = values[seen] / values[seen].mean()
        factor = np.exp(_Z_90 * stock.se[name][seen])
        ax.vlines(years, scaled / factor, scaled * factor, color=color, linewidth=0.8, alpha=0.6)
        ax.plot(years, scaled, marker=marker, color=color, linewidth=0.8, label=plain(name))
    ax.set_ylim(bottom=0)
    ax.legend(ncols=1 + len(stock.indices) // 7)
    return by_year(ax, "Index over its mean")


def _fitted_index(fit: Fit, index: str, first: int, last: int) -> tuple[np.ndarray, np.ndarray]:
    """The years from `first` to `last`, and the draws of the fitted index in them."""
    years = fit.stock.biomass_years
    shown = (years >= first) & (years <= last)
    draws = {name: fit.flat(name) for name in fit.draws}
    means = expected(fit.stock, fit.priors.options, draws, gaps=False)[0]
    return years[shown], np.exp(means[:, [*fit.stock.indices].index(index), shown])


def index_fit(checks: Checks, index: str, *, ax: Axes | None = None) -> Axes:
    """One index, the posterior of q B, and a 90% predictive interval for each observation.

    Args:
        checks: The checks of a fit.
        index: The index's name in the stock.
    """
    check_choice("index", index, checks.indices)
    ax = ax or plt.subplots()[1]
    checked = checks.indices[index]
    fan(*_fitted_index(checks.fit, index, checked.years[0] - 1, checked.years[-1] + 1), ax=ax)
    low, high = np.quantile(checked.replicates, [0.05, 0.95], axis=0)
    ax.vlines(checked.years, low, high, color=GUIDE, linewidth=0.8)
    ax.plot(checks.fit.stock.biomass_years, checks.fit.stock.indices[index], "o", color=DATA)
    ax.set_ylim(bottom=0)
    return by_year(ax, plain(index))


def residuals(checks: Checks, index: str, *, ax: Axes | None = None) -> Axes:
    """One index's log residuals, with the runs test's p-value and its 3σ limits.

    The arguments are those of `index_fit`. A residual beyond the limits is drawn in colour.
    """
    check_choice("index", index, checks.indices)
    ax = ax or plt.subplots()[1]
    checked = checks.indices[index]
    _, p_value, limit = checked.runs
    ax.axhline(0, color=GUIDE, linewidth=0.8)
    ax.vlines(checked.years, 0, checked.residuals, color=DATA, linewidth=0.8)
    colors = np.where(np.abs(checked.residuals) > limit, TRUTH, DATA)
    ax.scatter(checked.years, checked.residuals, c=colors, zorder=3)
    if limit > 0:
        ax.axhspan(-limit, limit, color=GUIDE, alpha=0.15, linewidth=0)
    p_text = f"p = {p_value:.3f}" if p_value >= 0.001 else "p < 0.001"
    note = "Too short for a runs test" if np.isnan(p_value) else f"Runs test: {p_text}"
    ax.text(0.03, 0.99, note, transform=ax.transAxes, va="top", fontsize="small")
    ax.margins(y=0.15)
    ax.set_xlim(checked.years[0] - 1.5, checked.years[-1] + 1.5)
    return by_year(ax, f"Log residual, {plain(index)}")


def one_step(checks: Checks, series: str, *, ax: Axes | None = None) -> Axes:
    """One series' one-step-ahead residuals, with the band that should hold 95% of them.

    Args:
        checks: The checks of a fit.
        series: A key of `checks.one_step`, such as an index's name.
    """
    check_choice("series", series, checks.one_step)
    ax = ax or plt.subplots()[1]
    times, values, _ = checks.one_step[series]
    ax.axhline(0, color=GUIDE, linewidth=0.8)
    ax.axhspan(-_Z_95, _Z_95, color=GUIDE, alpha=0.15, linewidth=0)
    ax.vlines(times, 0, values, color=DATA, linewidth=0.8)
    ax.scatter(times, values, c=np.where(np.abs(values) > _Z_95, TRUTH, DATA), zorder=3)
    return by_year(ax, f"Residual, {plain(series)}")


def deviations(checks: Checks, *, ax: Axes | None = None) -> Axes:
    """Each year's process deviation: the growth that the curve and the catch do not explain."""
    ax = fan(checks.fit.stock.years, checks.deviations, ax=ax)
    ax.axhline(0, color=GUIDE, linewidth=0.8)
    return by_year(ax, "Process deviation (log scale)")


def productivity(fit: Fit, *, ax: Axes | None = None) -> Axes:
    """F_MSY under each year's productivity, beside the F_MSY that the reference points use."""
    draws = {name: fit.flat(name) for name in fit.draws}
    curves = past_growth(fit.stock, fit.priors.options, draws)
    f_msy = curves.reference_points(K=1.0)["f_msy"] * np.ones(len(fit.stock.years))
    ax = fan(fit.stock.years, f_msy, ax=ax)
    ax.axhline(np.median(draws["f_msy"]), color=GUIDE, linestyle="--", linewidth=1)
    ax.set_ylim(bottom=0)
    return by_year(ax, r"$F_\mathrm{MSY}$ (a year)")


def season(fit: Fit, *, ax: Axes | None = None) -> Axes:
    """The seasonal pattern of F in a fit in continuous time, with 50% and 90% bands."""
    if "season" not in fit.draws:
        raise InputError("The yearly model has no season. Fit with steps, such as 16.")
    draws = fit.flat("season")
    ax = fan((np.arange(draws.shape[1]) + 0.5) / draws.shape[1], draws, ax=ax)
    ax.set(xlabel="Share of the year", ylabel="$F$ over its yearly mean", xlim=(0, 1), ylim=0)
    return ax


def prior_posterior(checks: Checks, name: str, *, ax: Axes | None = None) -> Axes:
    """The prior and posterior of one of `checks.parameters`, on a log axis unless it is signed."""
    check_choice("free parameter", name, checks.parameters)
    ax = ax or plt.subplots()[1]
    prior, posterior = checks.parameters[name]
    for draws, color, label in ((prior, PRIOR, "Prior"), (posterior, POSTERIOR, "Posterior")):
        values = draws if is_signed(name) else np.log(draws)
        low, high = np.quantile(values, [0.002, 0.998])
        if not is_signed(name) and high - low > _VAGUE_LOG_WIDTH:
            low, high = np.median(np.log(posterior)) + np.array([-3, 3])
        counts, edges = np.histogram(values, 30, (low, high))
        density = counts / len(values) / np.diff(edges)
        edges = edges if is_signed(name) else np.exp(edges)
        ax.stairs(density, edges, fill=True, color=color, alpha=0.55, label=label)
    ax.set(xlabel=axis_label(name, checks.fit.stock.unit), ylabel="Density", yticks=[])
    ax.legend(handlelength=0.8)
    if is_signed(name):
        return ax
    ax.set_xscale("log")
    low, high = ax.get_xlim()
    steps = (1, 2, 5) if high / low < 20 else (1, 3) if high / low < 100 else (1,)
    ax.xaxis.set_major_locator(LogLocator(subs=steps, numticks=5))
    ax.xaxis.set_major_formatter(lambda value, _: f"{value:,g}")
    ax.xaxis.set_minor_formatter(NullFormatter())
    return ax


def history(
    path: Trajectory,
    quantity: str = "biomass",
    *,
    color: str = POSTERIOR,
    label: str | None = None,
    since: int | None = None,
    levels: tuple[float, ...] = (0.5, 0.9),
    ax: Axes | None = None,
) -> Axes:
    """A quantity through time: its median, with bands around it.

    Args:
        path: A fit's `trajectory`, or a projection.
        quantity: "biomass", "depletion", "b_over_bmsy", "catch", "harvest_rate" or "f_over_fmsy".
        color: Of the median and the bands.
        label: The median's entry in a legend.
        since: The first year to show.
        levels: The probability that each central band holds.
    """
    years, draws = path.series(quantity)
    if since is not None:
        years, draws = years[years >= since], draws[:, years >= since]
    with np.errstate(invalid="ignore"):  # F / F_MSY is infinite if r is fixed at zero.
        ax = fan(years, draws, color=color, label=label and plain(label), levels=levels, ax=ax)
    if quantity in ("b_over_bmsy", "f_over_fmsy"):
        ax.axhline(1, color=GUIDE, linestyle="--", linewidth=1)
    # An empty bar anchors the axis at zero, and leaves its top free for whatever is added.
    ax.bar(years[0], 0, width=0, linewidth=0, color=GUIDE)
    return by_year(ax, axis_label(quantity, path.unit))


def peels(retro: Retrospective, quantity: str = "biomass", *, ax: Axes | None = None) -> Axes:
    """Recent years of the full fit with its 90% band, and each peel's median to its end.

    Args:
        retro: The refits of a retrospective analysis.
        quantity: A key of `retro.rho`. Its Mohn's ρ heads the legend.
    """
    check_choice("quantity", quantity, retro.rho)
    full = trajectory(retro.full)
    since = retro.fits[-1].stock.years[-1] - _YEARS_BEFORE_PEELS
    ax = history(full, quantity, label="All data", since=since, levels=(0.9,), ax=ax)
    for number, fit in enumerate(retro.fits):
        shown = np.flatnonzero(fit.stock.years >= since)
        years = full.years[shown]
        median = np.median(getattr(trajectory(fit), quantity), 0)[shown]
        label = None if number else "Peels"
        ax.plot(years, median, "o-", color=DATA, linewidth=0.8, markevery=[-1], label=label)
    rho = retro.rho[quantity]
    ax.legend(title=f"Mohn's ρ = {rho:+.2f}" if np.isfinite(rho) else None)
    return ax


def hindcast(retro: Retrospective, index: str, *, ax: Axes | None = None) -> Axes:
    """The latest values of one index, and each hindcast's path to its forecast.

    Args:
        retro: The refits of a retrospective analysis.
        index: The index's name. Its mean absolute scaled error (MASE) heads the legend.
    """
    stock = retro.full.stock
    check_choice("index", index, stock.indices)
    ax = ax or plt.subplots()[1]
    first = stock.years[-1] - len(retro.fits) - _YEARS_BEFORE_HINDCASTS
    shown = stock.biomass_years >= first
    ax.plot(stock.biomass_years[shown], stock.indices[index][shown], "o", c=DATA, label="Observed")
    for year, fit in retro.hindcast_fits.items():
        if index in fit.stock.indices and fit.diagnostics.ok:
            years, draws = _fitted_index(fit, index, first, year)
            ax.plot(years, np.median(draws, axis=0), color=POSTERIOR, linewidth=0.8)
    rows = retro.hindcasts[retro.hindcasts["index"] == index]
    ax.vlines(rows["year"], rows["forecast"], rows["observed"], color=GUIDE, linestyle=":")
    ax.plot(rows["year"], rows["forecast"], "D", color=POSTERIOR, label="Forecast")
    score = retro.mase[index]
    ax.legend(title=f"MASE = {score:.2f}" if np.isfinite(score) else "No hindcast score")
    return by_year(ax, plain(index))
