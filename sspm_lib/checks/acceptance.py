"""ICES's checklist for accepting a surplus production assessment, for either model."""

import math
from typing import TYPE_CHECKING

import numpy as np

from sspm_lib.checks.peels import Retrospective
from sspm_lib.checks.residuals import Checks
from sspm_lib.continuous import diffusion
from sspm_lib.model.productivity import reference_growth
from sspm_lib.statespace.continuous_fit import FINAL, ContinuousFit, magnitudes
from sspm_lib.statespace.laplace_fit import Search
from sspm_lib.statespace.result import Fit

if TYPE_CHECKING:
    import pandas as pd

_RHO = 0.2  # The largest Mohn's rho, of either sign, that is accepted.
_OTHER_STARTS = 4
_SAME_OPTIMUM = 0.01  # Two searches agree if their objectives are closer than this.
_OF_RESIDUALS = {
    "bias": "Residuals are unbiased",
    "autocorrelation": "Residuals are not autocorrelated",
    "normality": "Residuals are normal",
}
Item = tuple[bool | None, str]  # Whether a criterion is met, and the evidence.


def checklist(checks: Checks, retro: Retrospective | None = None) -> "pd.DataFrame":
    """A row for each `criterion`: whether it is `met` (None if not judged), and the `evidence`.

    A fit by Laplace's approximation is repeated from four other starting values.

    Args:
        checks: What `check` found of the fit.
        retro: The fit's `retrospective`. Without it, the retrospective pattern is not judged.
    """
    import pandas as pd

    fit = checks.fit
    table = checks.table().dropna()
    ok = fit.diagnostics.ok
    items: dict[str, Item] = {"The fit converged": (ok, fit.diagnostics.verdict)}
    for name, criterion in _OF_RESIDUALS.items():
        own = table[table["check"] == name]
        found = ", ".join(f"{row.series} {row.p_value:.3f}" for row in own.itertuples())
        items[criterion] = (not own["flagged"].any(), f"p: {found}") if found else (None, "No test")
    items["There is no retrospective pattern"] = _pattern(retro)
    growth = reference_growth(fit.stock, fit.priors.options, fit.draws)
    share = float(np.median(growth.reference_points(K=1.0)["b_msy"]))
    items["B_MSY / K is between 0.1 and 0.9"] = 0.1 <= share <= 0.9, f"{share:.2f}"
    spans = [magnitudes(fit.draws.get(f"final_{name}", fit.draws[name])) for name in FINAL]
    items["The 95% limits of both ratios span at most one order of magnitude"] = (
        all(span <= 1 for span in spans),
        "{:.0f} for B / B_MSY, {:.0f} for F / F_MSY".format(*spans),
    )
    items["The result does not depend on the starting values"] = _starts(fit)
    rows = [(criterion, *item) for criterion, item in items.items()]
    return pd.DataFrame(rows, columns=["criterion", "met", "evidence"], dtype=object)


def _pattern(retro: Retrospective | None) -> Item:
    if retro is None:
        return None, "No retrospective analysis was run"
    rho = [retro.rho[name] for name in FINAL]
    failed = sum(not peel.diagnostics.ok for peel in retro.fits)
    if failed == len(retro.fits):
        return False, "Every peel failed"
    words = "Mohn's rho is {:+.2f} for B / B_MSY and {:+.2f} for F / F_MSY".format(*rho)
    met = not failed and not any(abs(one) > _RHO for one in rho)
    words += f"; the limit is ±{_RHO}"
    if failed:
        words += f"; {failed} of the peels failed"
    return met, words


def _starts(fit: Fit) -> Item:
    if not (isinstance(fit, ContinuousFit) and fit.optimised):
        chains = len(fit.draws["K"])
        if chains == 1:
            return None, "There was one chain"
        r_hat = fit.diagnostics.r_hat
        return r_hat < 1.01, f"{chains} chains from scattered starts have an R-hat of {r_hat:.3f}"
    objective, tried, cause = fit.optimised
    if cause or objective is None:
        return None, "The fit did not converge"
    search = Search(fit.stock, fit.priors, diffusion.lay_out(fit.stock, fit.priors))
    others = [search.run(tried + number, math.inf) for number in range(_OTHER_STARTS)]
    gaps = np.array([one.value - objective for one in others if not one.cause])
    same = np.sum(abs(gaps) < _SAME_OPTIMUM)
    better = np.sum(gaps <= -_SAME_OPTIMUM)
    return bool(0 < same == len(gaps)), (
        f"Of {_OTHER_STARTS} other starts, {same} found the same optimum, {better} a better one, "
        f"{len(gaps) - same - better} a worse one and {_OTHER_STARTS - len(gaps)} none"
    )
