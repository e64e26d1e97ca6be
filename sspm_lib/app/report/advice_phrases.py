"""Catch advice in words and rounded numbers."""

from sspm_lib.advice.scenarios import LIMIT, SCENARIOS, TRIGGER, Advice
from sspm_lib.app.report.phrases import chance, figure, interval, productivity_sentences


def sentences(advice: Advice) -> list[str]:
    """The catch that the ICES rule gives, and then what it rests on."""
    stock = advice.fit.stock
    unit = f" {stock.unit}".rstrip()
    catch = advice.catch["ices"]
    last = stock.catch[-1]
    found = [
        f"The ICES rule gives a catch of {figure(catch)}{unit} for {advice.year}, against "
        f"{figure(last)}{unit} in {stock.years[-1]}."
    ]
    if advice.interim is not None:
        found.append(f"The catch of {advice.year - 1} is taken as {figure(advice.interim)}{unit}.")
    start = advice.to_dict()["start"]["b_over_bmsy"]
    median = start["median"] or 0.0
    if median < LIMIT:
        effect = f", and below {LIMIT} the rule closes the fishery"
    elif median < TRIGGER:
        effect = f", so F is cut to {median / TRIGGER:.0%} of F_MSY"
    else:
        effect = ""
    found.append(f"As {advice.year} starts, biomass is {interval(start)} times B_MSY{effect}.")
    return found + productivity_sentences(stock, advice.fit.priors)


def rows(advice: Advice) -> list[list[str]]:
    """A table of the scenarios, headings first."""
    found = [["Scenario", "Catch", "B/B_MSY", "F/F_MSY", f"P(B<{LIMIT})", "P(B<1)", "P(F>1)"]]
    for name, row in advice.table().iterrows():
        risks = row[["p_b_below_limit", "p_b_below_bmsy", "p_f_above_fmsy"]]
        medians = row[["catch", "b_over_bmsy", "f_over_fmsy"]]
        found.append([SCENARIOS[name], *map(figure, medians), *map(chance, risks)])
    return found


def key(advice: Advice) -> str:
    """What the table's columns hold."""
    return (
        f"Each row supposes that its catch is all taken. The ratios are medians, of biomass at the "
        f"end of {advice.year} and of F during it, and each P is a chance for one of those ratios."
    )
