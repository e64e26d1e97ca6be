"""Five management procedures for `closed_loop`. Each turns the evidence into a quota."""

import numpy as np

from sspm_lib.advice.loop import Evidence
from sspm_lib.advice.rules import forty_ten
from sspm_lib.advice.scenarios import ices_catch, scenario_catch


def constant_catch(evidence: Evidence) -> float:
    """Keep the last catch of the history."""
    return evidence.quota


def index_rule(evidence: Evidence) -> float:
    """Scale the quota by the last two index values over the three before, by at most 20%."""
    trend = evidence.index[-2:].mean() / evidence.index[-5:-2].mean()
    return evidence.quota * float(np.clip(trend, 0.8, 1.2))


def f_msy_rule(evidence: Evidence) -> float:
    """What `advise` gives at F_MSY: in the yearly model, the median of F_MSY × biomass."""
    return scenario_catch(evidence.fit, "f_msy")


def forty_ten_rule(evidence: Evidence) -> float:
    """The catch of `f_msy_rule`, cut by the 40-10 rule at the refit's median depletion."""
    depletion = np.median(evidence.fit.flat("biomass")[:, -1] / evidence.fit.flat("K"))
    return f_msy_rule(evidence) * float(np.asarray(forty_ten(1, 1)(depletion)) / depletion)


def ices_rule(evidence: Evidence) -> float:
    """What `advise` gives under the ICES rule."""
    return ices_catch(evidence.fit)
