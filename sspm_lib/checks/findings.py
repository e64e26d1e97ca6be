"""Which of a fit's checks deserve a warning, and what each warning suggests.

A fit with two indices has over a dozen tests, so one p-value below 0.05 is common. The tests are
therefore grouped by the kind of misfit that they detect. Each kind may raise a false alarm on a
small share of sound fits, and that share is divided among its tests (Bonferroni's correction).
"""

import math
from collections.abc import Mapping, Sequence
from statistics import NormalDist
from typing import NamedTuple


class Result(NamedTuple):
    """One test of one series."""

    check: str
    series: str
    value: float
    p_value: float


class Misfit(NamedTuple):
    """A kind of misfit: its `checks`, their joint false alarm rate, and the warning's words."""

    checks: tuple[str, ...]
    level: float
    symptom: str
    advice: str


MISFITS = (
    Misfit(
        ("runs", "bias", "autocorrelation"),
        0.02,
        "The forecasts of {series} miss on one side for years together",
        "Catchability may have drifted, or two indices may disagree. Fit each index alone "
        "(--index), or allow a drift (--prior sigma_q=0.02..0.1).",
    ),
    Misfit(
        ("outlier", "drawdown", "normality"),
        0.02,
        "The residuals of {series} have an outlier, or are not normal",
        "Check the data of those years. If they are right, fit again without the value, or with "
        "Student-t errors (--prior nu=4).",
    ),
    Misfit(
        ("spread",),
        0.01,
        "The residuals of {series} are larger than the fixed noise allows",
        "The intervals are then too narrow. Let the noise be estimated, or add to it (--extra-se).",
    ),
    # Only this test sees a change that every index shares, so it has the largest allowance.
    Misfit(
        ("persistence",),
        0.04,
        "Surprises persist between years",
        "Productivity or catchability may have changed. Look for a retrospective pattern "
        "(--retro 5), and let productivity change (--prior sigma_r=0.02..0.2).",
    ),
)

# A posterior mean this many prior standard deviations from the prior's is a conflict. Data seldom
# move the stock's own parameters so far by chance. They do pin down those of an index, and each
# index adds more of them, so those share a false alarm rate of their own.
CONFLICT = 2.0
_INDEX_CONFLICT_LEVEL = 0.04

# For the continuous-time model, which has none of the yearly model's options.
_CONTINUOUS_ADVICE = {
    "runs": "Catchability may have drifted, or the series may disagree. Fit each index alone "
    "(--index), or a shorter period (--start-year).",
    "outlier": "Check the data of those years. If they are right, fit again without the value.",
    "persistence": "Productivity or catchability may have changed. Look for a retrospective "
    "pattern (--retro 5), and try a shorter period (--start-year).",
}


def misfit_warnings(
    results: Sequence[Result], worst_years: Mapping[str, int], continuous: bool
) -> list[str]:
    """A warning for each kind of misfit that chance does not explain, the clearest first.

    Args:
        results: Every test of the fit. One that could not be run has a p-value of NaN.
        worst_years: The year of each series' largest residual.
        continuous: Whether the fit is in continuous time, where the cures differ.
    """
    found = []
    for kind in MISFITS:
        tests = [one for one in results if one.check in kind.checks and not math.isnan(one.p_value)]
        failed = [one for one in tests if one.p_value < kind.level / len(tests)]
        if not failed:
            continue
        failed.sort(key=lambda one: one.p_value)
        names = [*dict.fromkeys(one.series for one in failed)]
        symptom = kind.symptom.format(series=" and ".join(map(repr, names)))
        p_value = failed[0].p_value
        evidence = f"p = {p_value:.3f}" if p_value >= 0.001 else "p < 0.001"
        if "outlier" in kind.checks:
            years = " and ".join(str(worst_years[name]) for name in names)
            evidence += f"; the largest is in {years}"
        advice = _CONTINUOUS_ADVICE.get(kind.checks[0], kind.advice) if continuous else kind.advice
        found.append((p_value * len(tests), f"{symptom} ({evidence}). {advice}"))
    return [warning for _, warning in sorted(found)]


def conflict_warnings(shifts: Mapping[str, float]) -> list[str]:
    """A warning for each prior that the data contradict, the clearest first.

    Args:
        shifts: How far each posterior mean lies from the prior's, in prior standard deviations.
            The key of an index's parameter is `NAME[INDEX]`.
    """
    per_index = max(sum("[" in key for key in shifts), 1)
    index_conflict = NormalDist().inv_cdf(1 - _INDEX_CONFLICT_LEVEL / per_index / 2)
    return [
        f"The data pull {key} {abs(shift):.1f} prior standard deviations "
        f"{'up' if shift > 0 else 'down'}. {_conflict_advice(key, shift)}"
        for key, shift in sorted(shifts.items(), key=lambda item: -abs(item[1]))
        if abs(shift) > (index_conflict if "[" in key else CONFLICT)
    ]


def _conflict_advice(key: str, shift: float) -> str:
    name = key.partition("[")[0]
    if name == "sigma_p" and shift > 0:
        return (
            "The catch and the production curve explain little of the changes in the stock, so "
            "its status is unreliable. Check that each index follows this stock's biomass."
        )
    if name == "sigma_o" and shift > 0:
        return (
            "That index is far noisier than expected, or disagrees with the other data. Check "
            "its values, and see what a fit without it says (--index)."
        )
    return (
        "Its prior and the data disagree. Check that prior and the units of the data, and see how "
        "far a wider prior (--prior) moves the status."
    )
