"""A fit in words and rounded numbers, the same on the terminal and in the report."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from sspm_lib.model.declarations import declared
from sspm_lib.model.distributions import describe
from sspm_lib.model.priors import is_fixed, stated_beliefs
from sspm_lib.model.productivity import family_of

if TYPE_CHECKING:
    import pandas as pd

    from sspm_lib.data import Stock
    from sspm_lib.statespace import Checks, Fit, Priors, Retrospective

QUADRANTS = {
    "green": "above B_MSY without overfishing",
    "yellow": "below B_MSY without overfishing",
    "orange": "above B_MSY with overfishing",
    "red": "below B_MSY with overfishing",
}
# What is derived from the parameters, whose own labels are in their declarations.
_DERIVED = {
    "b_msy": "Biomass at MSY{unit}",
    "f_msy": "{Rate} at MSY",
    "b_over_bmsy": "B / B_MSY in {last}",
    "f_over_fmsy": "F / F_MSY in {last}",
    "depletion": "B / K in {last}",
    "final_b_over_bmsy": "B / B_MSY at the end of {last}",
    "final_f_over_fmsy": "F / F_MSY at the end of {last}",
    "msy_deterministic": "MSY without noise",
    "b_msy_deterministic": "B_MSY without noise",
    "f_msy_deterministic": "F_MSY without noise",
}
AUDITED = {
    "msy": "MSY",
    "f_msy": "F_MSY",
    "b_msy": "B_MSY",
    "b_over_bmsy": "B/B_MSY",
    "f_over_fmsy": "F/F_MSY",
}
MAPPED = ("msy", "f_msy", "b_msy")
_CHECKS = {
    "runs": "Runs of one sign in the residuals",
    "bias": "Mean of the residuals",
    "normality": "Normality of the residuals",
    "spread": "Size of the residuals",
    "outlier": "Largest residual",
    "autocorrelation": "Autocorrelation of the residuals",
    "drawdown": "Furthest fall below a forecast",
    "persistence": "Persistence of all indices' residuals",
}
_PEELED = ("biomass", "b_over_bmsy", "f_over_fmsy")
# The probabilities from which a statement is called likely, and very likely.
_LIKELY = 2 / 3
_VERY_LIKELY = 0.9

Table = list[list[str]]  # Rows of cells, with the headings first.


def figure(value: float | None) -> str:
    """Three significant digits, with an exponent only for the very small and very large."""
    if value is None or not math.isfinite(value):
        return "n/a"
    rounded = float(f"{value:.3g}")
    if 100 <= abs(rounded) < 1e12:
        return f"{rounded:,.0f}"
    return f"{rounded:#.3g}" if rounded else "0"


def chance(probability: float) -> str:
    """A whole percentage that never claims certainty, which draws cannot show."""
    if probability < 0.01:
        return "under 1%"
    return "over 99%" if probability > 0.99 else f"{probability:.0%}"


def interval(estimate: Mapping[str, float | None]) -> str:
    """A median with its interval, such as "19.2 (16.4 to 21.5)"."""
    median, lower, upper = (figure(estimate[end]) for end in ("median", "lower", "upper"))
    return f"{median} ({lower} to {upper})"


def listed(items: Iterable[str], joint: str = "and") -> str:
    """Items as in a sentence: "a, b and c"."""
    *others, last = items
    return f"{', '.join(others)} {joint} {last}" if others else last


def curve_name(priors: Priors) -> str:
    """The name of the production curve that these priors assume."""
    if family := family_of(priors.options):
        return family.title
    if not is_fixed(priors, "gamma"):
        return "Pella-Tomlinson (free shape)"
    named = {2.0: "Schaefer", 1.0: "Fox"}
    return named.get(priors.gamma, f"Pella-Tomlinson (gamma {priors.gamma:.3g})")


def rate(priors: Priors) -> str:
    """What F stands for."""
    return "fishing mortality" if priors.steps else "harvest rate"


def heading(stock: Stock, priors: Priors) -> str:
    """What was fitted to what."""
    years = stock.years
    count = len(stock.indices)
    indices = f"and {count} abundance {'index' if count == 1 else 'indices'}" if count else "alone"
    preset = f", under the {priors.preset} preset" if priors.preset else ""
    time = " in continuous time" if priors.steps else ""
    return (
        f"{curve_name(priors)} state-space model{time}, fitted to the catch of {years[0]} to "
        f"{years[-1]} {indices}{preset}"
    )


def estimate_rows(fit: Fit) -> Table:
    """A table of the estimates, headings first, with what a manager asks for at the top."""
    stock = fit.stock
    summary = fit.to_dict()
    words = {
        "unit": f" ({stock.unit})" if stock.unit else "",
        "yearly": f" ({stock.unit} a year)" if stock.unit else "",
        "first": stock.years[0],
        "last": stock.years[-1],
        "Rate": rate(fit.priors).capitalize(),
    }
    final = {f"final_{name}": one for name, one in summary.get("final", {}).items()}
    estimates = summary["estimates"] | final
    meanings = {name: own.meaning or name for name, own in declared().items()} | _DERIVED
    first = [name for name in _DERIVED if not name.endswith("_deterministic")]

    def row(meaning: str, name: str, estimate: Mapping[str, float | None]) -> list[str]:
        return [meaning, name, *map(figure, estimate.values())]

    rows = [["Quantity", "Name", "Estimate" if fit.priors.laplace else "Median", "5%", "95%"]]
    for name in dict.fromkeys(["msy", *first, *meanings, *estimates]):
        if name in estimates:
            parameter = name.partition("[")[0]
            meaning = meanings.get(parameter, name).format(**words)
            rows.append(row(meaning, name, estimates[name]))
    for index, own in summary["indices"].items():
        rows += [row(meanings[name], f"{name}[{index}]", own[name]) for name in own]
    return rows


def prior_rows(stock: Stock, priors: Priors, contraction: pd.DataFrame | None = None) -> Table:
    """A table of the priors, and of what the data did to each if `contraction` is given."""
    family = family_of(priors.options)
    rows = [["Parameter", "Prior"]] + [
        [name, f"fixed at {prior:.4g}" if isinstance(prior, float) else describe(prior)]
        for name, prior in priors.for_stock(stock).items()
        if name != "gamma" or family is None or "gamma" in family.arguments
    ]
    for name, years in stated_beliefs(priors).items():
        rows += [[f"{name}@{year}", describe(prior)] for year, prior in years.items()]
    if contraction is None:
        return rows
    scores = {name: [f"{value:z.2f}" for value in row] for name, row in contraction.iterrows()}
    stated = {name for name, _ in rows}
    rows += [[name, "follows from the others"] for name in scores if name not in stated]
    scores["Parameter"] = ["Contraction", "Shift"]
    return [row + scores.get(row[0], ["", ""]) for row in rows]


def check_rows(checks: Checks) -> Table:
    """A table of the checks and their p-values."""
    rows = [["Series", "Check", "p-value", "Result"]]
    for row in checks.table().itertuples():
        if math.isnan(row.p_value):
            result = ["n/a", "too short"]
        else:
            result = [f"{row.p_value:.3f}", "FLAGGED" if row.flagged else "passed"]
        rows.append([row.series, _CHECKS[row.check], *result])
    return rows


def checklist_rows(checklist: pd.DataFrame) -> Table:
    """A table of ICES's criteria."""
    results = {True: "met", False: "NOT MET", None: "not judged"}
    rows = [[one.criterion, results[one.met], one.evidence] for one in checklist.itertuples()]
    return [["Criterion", "Result", "Evidence"], *rows]


def retrospective_rows(retro: Retrospective) -> Table:
    """A table of Mohn's rho and hindcast skill."""
    scores = {f"Mohn's rho, {name}": retro.rho[name] for name in _PEELED}
    scores |= {f"Hindcast MASE, {index}": score for index, score in retro.mase.items()}
    return [
        [f"Retrospective analysis, to {len(retro.fits)} years back", "Value"],
        *([name, "n/a" if math.isnan(v) else f"{v:z.2f}"] for name, v in scores.items()),
    ]


def shape_rows(audit: Mapping[str, Any]) -> Table:
    """A table of each shape's medians and the range over them all, from `Audit.to_dict`."""
    names = [*audit["range"]]
    rows = [["B_MSY/K", *(AUDITED[name] for name in names), "P(B<B_MSY)", "P(F>F_MSY)"]]
    for shape in audit["shapes"]:
        share = shape["b_msy_over_k"]
        mark = " *" if share == audit["assumed"] else ""
        medians = [figure(shape["estimates"][name]["median"]) for name in names]
        chances = [chance(shape["status"][event]) for event in ("b_below_bmsy", "f_above_fmsy")]
        rows.append([f"{share:.3g}{mark}", *medians, *chances])
    for label, end in (("Range from", "lower"), ("Range to", "upper")):
        rows.append([label, *(figure(audit["range"][name][end]) for name in names), "", ""])
    return rows


def status_headline(status: Mapping[str, float]) -> str:
    """The two questions of stock status, each answered no more firmly than the posterior allows."""

    def answer(probability: float, yes: str, no: str, unsure: str) -> str:
        firmest = max(probability, 1 - probability)
        if firmest < _LIKELY:
            return unsure
        sentence = yes if probability > 0.5 else no
        return sentence.format("very likely" if firmest >= _VERY_LIKELY else "likely")

    biomass = answer(
        status["b_below_bmsy"],
        "The stock is {} below B_MSY",
        "The stock is {} above B_MSY",
        "The stock may be above or below B_MSY",
    )
    fishing = answer(
        status["f_above_fmsy"],
        "overfishing is {}",
        "fishing is {} within F_MSY",
        "fishing may be above or below F_MSY",
    )
    return f"{biomass}, and {fishing}."


def status_sentences(fit: Fit) -> list[str]:
    """The headline, and then the numbers behind it."""
    stock = fit.stock
    status = fit.status
    summary = fit.to_dict()
    estimates = summary["estimates"]
    unit = f" {stock.unit}".rstrip()
    if estimates["b_over_bmsy"]["median"] is None:
        return ["No status can be given, because the draws are not numbers."]
    headline = status_headline(status)
    if not stock.indices:
        headline = f"With no index, status comes from the priors. By them, t{headline[1:]}"
    catch = f"The catch was {figure(stock.catch[-1])}{unit}"
    if fit.priors.underreporting:
        true = figure(np.median(fit.draws["catch"][..., -1]))
        catch += f" as reported, and about {true}{unit} in all"
    ends = [*map(interval, summary.get("final", {}).values())]
    return [
        headline,
        f"At the start of {stock.years[-1]}, biomass was {interval(estimates['b_over_bmsy'])} "
        f"times B_MSY. The chance that it was below B_MSY is {chance(status['b_below_bmsy'])}, "
        f"and that it was below a quarter of K is {chance(status['b_below_quarter_k'])}.",
        f"That year's {rate(fit.priors)} was {interval(estimates['f_over_fmsy'])} times F_MSY. "
        f"The chance of overfishing is {chance(status['f_above_fmsy'])}.",
        *(["By its end, B / B_MSY was {} and F / F_MSY {}.".format(*ends)] if ends else []),
        f"{catch}, against a maximum sustainable yield of {interval(estimates['msy'])}{unit}.",
        *productivity_sentences(stock, fit.priors),
    ]


def productivity_sentences(stock: Stock, priors: Priors) -> list[str]:
    """Which productivity the reference points and projections use, if it changes."""
    changes_by_year = bool(priors.regimes) or priors.sigma_r is not None
    if not (changes_by_year or stock.covariates):
        return []
    choice = priors.reference_productivity
    if choice == "mean":
        which = "its geometric mean over all years"
    elif choice != "current":
        which = f"that of {choice}"
    elif not changes_by_year:
        which = "that with each covariate at its mean"
    elif stock.covariates:
        which = f"that of {stock.years[-1]}, with each covariate at its mean"
    else:
        which = f"that of {stock.years[-1]}"
    return [f"Productivity changes. Reference points and projections use {which}."]


def full_assessment_rows(fit: Fit) -> Table:
    """The model's status beside that which a full assessment would probably find, if we can say."""
    summary = fit.to_dict()
    rows = [
        [AUDITED[name], interval(summary["estimates"][name]), interval(estimate)]
        for name, estimate in summary.get("full_assessment", {}).items()
    ]
    if not rows:
        return []
    return [[f"In {fit.stock.years[-1]}", "This model", "A full assessment"], *rows]


def full_assessment_sentences(fit: Fit) -> list[str]:
    """What that range rests on, or why there is none."""
    record = (
        "On 65 US stocks, the default model's 90% intervals held the value of a full, "
        "age-structured assessment only about half of the time."
    )
    if reason := fit.to_dict().get("no_full_assessment"):
        return [f"{record} We give no range for where one would land here. {reason}"]
    return [
        f"{record} The last column is where one would probably land, as learnt from those stocks.",
        "It rests on US stocks, few of which were fished above F_MSY; on official reference points "
        "that are mostly proxies, such as 40% of unfished spawning biomass; and on a simulated "
        "survey that is kinder than a real one. "
        "Elsewhere, or on short series, it may be too narrow.",
    ]
