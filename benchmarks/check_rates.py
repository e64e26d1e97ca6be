"""How often each check fires on simulated stocks: sound ones, and ones with a planted fault.

python benchmarks/check_rates.py [SOUND_STOCKS] [FAULTY_STOCKS] [STOCKS_TO_PEEL]

Each stock has the albacore catch, a survey and a CPUE, and a truth drawn from the priors of its
fit. The rates for an index are those of the CPUE, which carries the fault.
"""

import sys
from dataclasses import replace

import numpy as np
import pandas as pd

from sspm_lib import Fit, Priors, Sampler, Stock, load
from sspm_lib.checks.peels import USUAL_RHO
from sspm_lib.statespace import check, fit_many, log_normal, loo, retrospective, simulate

PRIORS = Priors(
    r=log_normal(0.3, 0.2),
    K=log_normal(350, 0.2),
    phi=log_normal(1.0, 0.1),
    sigma_p=log_normal(0.05, 0.3),
    sigma_o=log_normal(0.12, 0.3),
    q=log_normal(1.0, 0.3),
)
_TIME = np.arange(24)
FAULTS = {
    "sound": (1.0, 1.0),
    "CPUE drifts": (1.0, 1.06**_TIME),
    "both rise": (1.06**_TIME,) * 2,
    "both fall late": (0.75 ** np.maximum(_TIME - 16, 0),) * 2,
    "one bad value": (1.0, np.where(_TIME == 12, 0.3, 1.0)),
}
"""What multiplies the catchability of the survey and of the CPUE in each year."""


def fits(fault: str, count: int, priors: Priors = PRIORS) -> list[Fit]:
    """Fits of the first `count` simulated stocks that survive their catch."""
    albacore = load("albacore")
    frame = replace(albacore, indices=dict.fromkeys(("survey", "cpue"), np.ones(23)), se={})
    worlds = simulate(frame, PRIORS, draws=2 * count)
    worlds = worlds.select(np.flatnonzero(~worlds.collapsed)[:count])
    stocks: list[Stock] = [
        replace(
            frame, indices={"survey": survey * FAULTS[fault][0], "cpue": cpue * FAULTS[fault][1]}
        )
        for survey, cpue in worlds.index
    ]
    return fit_many(stocks, priors, sampler=Sampler(chains=1, thin=1, warmup=150, retries=0))


def flags(fit: Fit, seed: int) -> dict[str, bool]:
    """Which of the checks that need no refit fire."""
    checks = check(fit, seed=seed)
    table = checks.table().query("series != 'survey'")
    conflict = abs(checks.contraction.loc["sigma_o[cpue]", "shift"]) > 2
    return dict(zip(table["check"], table["flagged"], strict=True)) | {"shift": conflict}


def alarms(fit: Fit) -> dict[str, bool]:
    """Whether any one check of any series fires, and whether the user gets a caution for it."""
    checks = check(fit, seed=fit.seed)
    fired = checks.table()["flagged"].any() or (checks.contraction["shift"].abs() > 2).any()
    return {"any check": fired, "caution": bool(checks.warnings)}


def peel_flags(fit: Fit) -> dict[str, bool]:
    """Which of the checks on five peels fire."""
    retro = retrospective(fit)
    usual = USUAL_RHO[0] <= retro.rho["biomass"] <= USUAL_RHO[1]
    return {
        "rho": not usual,
        "mase": any("MASE" in warning and "'cpue'" in warning for warning in retro.warnings),
    }


def main(sound: int = 200, faulty: int = 40, peeled: int = 10) -> None:
    rates = {}
    for fault in FAULTS if faulty else ["sound"]:
        some = fits(fault, sound if fault == "sound" else faulty)
        rows = [
            flags(fit, number)
            | alarms(fit)
            | {"pareto_k": 1 - loo(fit, ["cpue"]).pointwise["reliable"].mean()}
            | (peel_flags(fit) if number < peeled else {})
            for number, fit in enumerate(some)
        ]
        rates[fault] = pd.DataFrame(rows).astype(float).mean()
    print(f"Share flagged of {sound} sound stocks, and {faulty} with each fault")
    print(f"({peeled} for rho and mase; observations for k)")
    print(pd.DataFrame(rates).round(3))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
