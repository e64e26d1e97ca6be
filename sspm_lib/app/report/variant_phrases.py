"""A comparison of variants in words, from its JSON."""

from collections.abc import Mapping
from typing import Any

from sspm_lib.app.report import option_phrases, phrases
from sspm_lib.app.report.phrases import QUADRANTS, chance, figure, interval, listed
from sspm_lib.statespace import Fit

POOLING = (
    "The pool mixes the draws of the variants, and gives each variant the same weight however well "
    "it fits. Its intervals hold both the uncertainty within variants and the differences between "
    "them. It depends on which variants were chosen: two that are alike count twice."
)
_SHOWN = {"msy": "MSY", "b_over_bmsy": "B/B_MSY", "f_over_fmsy": "F/F_MSY"}


def headline(summary: Mapping[str, Any]) -> str:
    """The pooled status in one sentence."""
    pool = summary["pooled"]
    if not pool:
        return "No pooled status can be given, because too few fits passed their verdict."
    count = len(pool["variants"])
    every = len(summary["variants"])
    which = f"{count} variants" if count == every else f"{count} of the {every} variants"
    status = phrases.status_headline(pool["status"])
    return f"Over {which}, in {pool['year']}: {status[0].lower()}{status[1:]}"


def findings(summary: Mapping[str, Any]) -> list[str]:
    """The pooled numbers, and whether the variants that end in the pool's year agree."""
    pool = summary["pooled"]
    if not pool:
        return []
    b, f, msy = (interval(pool["estimates"][n]) for n in ("b_over_bmsy", "f_over_fmsy", "msy"))
    found = [f"Pooled, biomass was {b} times B_MSY, and fishing {f} times F_MSY. MSY is {msy}."]
    pooled = [one for one in summary["variants"] if one["weight"]]
    years_differ = len({one["year"] for one in pooled}) > 1
    by_quadrant: dict[str, list[str]] = {}
    for one in pooled:
        label = f"{one['name']!r} ({one['year']})" if years_differ else repr(one["name"])
        likeliest = max(QUADRANTS, key=one["status"].__getitem__)
        by_quadrant.setdefault(likeliest, []).append(label)
    if len(by_quadrant) == 1:
        (only,) = by_quadrant
        return [*found, f"In each pooled variant, the likeliest status is {QUADRANTS[only]}."]
    views = "; ".join(
        f"{QUADRANTS[name]} in {listed(labels)}" for name, labels in by_quadrant.items()
    )
    return [*found, f"The variants differ on the likeliest status. It is {views}."]


def rows(summary: Mapping[str, Any], intervals: bool = False) -> list[list[str]]:
    """A table of each variant and the pool, with medians or whole intervals."""
    labelled = [
        (one["name"] if one["diagnostics"]["ok"] else f"{one['name']} (FAILED)", one)
        for one in summary["variants"]
    ]
    if summary["pooled"]:
        labelled.append(("Pooled", summary["pooled"]))
    table = [["Variant", "Year", *_SHOWN.values(), "P(B<B_MSY)", "P(F>F_MSY)"]]
    for label, one in labelled:
        estimates = [one["estimates"][name] for name in _SHOWN]
        cells = [interval(it) if intervals else figure(it["median"]) for it in estimates]
        chances = [chance(one["status"][event]) for event in ("b_below_bmsy", "f_above_fmsy")]
        table.append([label, str(one["year"]), *cells, *chances])
    return table


def changes(fit: Fit, base: Fit) -> list[str]:
    """How a variant's data, priors and options differ from those of the base case."""
    ours, theirs = _facts(fit), _facts(base)
    found = [f"{name}: {fact}" for name, fact in ours.items() if fact != theirs.get(name)]
    gone = [name for name in theirs if name not in ours]
    if gone:
        found.append(f"Without {listed(gone)}")
    one, other = fit.stock.to_frame(), base.stock.to_frame()
    if one.columns.is_unique and other.columns.is_unique:
        one, other = one.align(other, join="inner")
        differs = ((one - other).abs() > 0).any()
        differing = [*one.columns[differs]]
        if differing:
            found.append(f"Other values of {listed(differing)}")
    return found or ["The same data and priors"]


def _facts(fit: Fit) -> dict[str, str]:
    stock = fit.stock
    facts = {"Years": f"{stock.years[0]} to {stock.years[-1]}"}
    facts["Indices"] = ", ".join(stock.indices) or "none"
    table = [*phrases.prior_rows(stock, fit.priors)[1:], *option_phrases.rows(stock, fit.priors)]
    return facts | {row[0]: row[1] for row in table}
