"""Recovery, calibration and speed of fits with a covariate, a regime shift or another curve.

    python benchmarks/productivity.py [CASE ...] [--replicates 200]

Each stock is fished down and then rested, over 40 years with a yearly survey. The cases share a
false-alarm rate of 5%, and the exit code is 1 if the calibration of any fails.
"""

import argparse
import sys
import time
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from sspm_lib import Priors, Sampler, Stock, fit
from sspm_lib.statespace import recover, simulate

_TIME = np.arange(40)
_CATCH = np.interp(_TIME, [0, 10, 16, 24, 39], [30, 90, 80, 25, 40])
PLAIN = Stock("planted", 1960 + _TIME, _CATCH, {"survey": np.full(40, 700.0)})
WARM = replace(PLAIN, covariates={"temperature": 14 + 2 * np.sin(_TIME / 1.5)})
PRIORS = Priors(r=(0.15, 0.8), K=(600, 2400), sigma_p=(0.02, 0.1), sigma_o=(0.03, 0.15), q=(0.5, 2))
TRUTH = {"r": 0.4, "K": 1000.0, "phi": 1.0, "sigma_p": 0.03, "sigma_o": 0.05, "q": 1.0}


class Case(NamedTuple):
    """What is fitted, what is planted beyond `TRUTH`, and the `key` of the estimate to judge."""

    stock: Stock
    priors: Priors
    planted: dict[str, Any]
    key: str


CASES = {
    "covariate": Case(WARM, PRIORS, {"effect": 0.5}, "effect[temperature]"),
    "regime": Case(PLAIN, PRIORS.replace(regimes=[1982]), {"effect": -0.8}, "effect[from 1982]"),
    "beverton-holt": Case(
        PLAIN, PRIORS.replace(curve="beverton-holt", curve_parameter={"M": 0.3}), {"r": 0.55}, "msy"
    ),
}


def planted(name: str) -> tuple[Stock, dict[str, float]]:
    """A stock that is simulated with the case's truth, and the true values."""
    case = CASES[name]
    made = simulate(case.stock, case.priors.replace(**TRUTH | case.planted), draws=1)
    return made.replicate(0), {key: v[0] for key, v in made.draws.items() if v.ndim == 1}


def speed(stock: Stock, priors: Priors) -> float:
    """Effective draws per CPU second, as the median over five seeds, once compiled."""
    fit(stock, priors)
    rates = []
    for seed in range(1, 6):
        began = time.process_time()
        effective = fit(stock, priors, seed=seed).diagnostics.ess
        rates.append(effective / (time.process_time() - began))
    return float(np.median(rates))


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("cases", nargs="*", metavar="CASE", help=", ".join(CASES))
    parser.add_argument("--replicates", type=int, default=200)
    args = parser.parse_args()
    if unknown := {*args.cases} - {*CASES}:
        parser.error(f"No case is named {unknown.pop()}. Choose from {', '.join(CASES)}.")
    passed = True
    for name in args.cases or CASES:
        case, (stock, truth) = CASES[name], planted(name)
        median, low, high = np.quantile(fit(stock, case.priors).draws[case.key], [0.5, 0.05, 0.95])
        print(f"{name}: {case.key} is {truth[case.key]:.3g}")
        print(f"  Estimate {median:.3g} ({low:.3g} to {high:.3g})")
        ratio = speed(stock, case.priors) / speed(replace(stock, covariates={}), PRIORS)
        print(f"  Effective draws per CPU second: {ratio:.2f} times those of the plain model")
        sampler = Sampler(chains=1, draws=600, retries=0)
        study = recover(case.stock, case.priors, replicates=args.replicates, sampler=sampler)
        calibration, shares = study.calibration(0.05 / len(CASES)), study.coverage()["coverage"]
        print(f"  {calibration} Coverage {shares.min():.2f} to {shares.max():.2f}.", flush=True)
        passed &= calibration.ok
    return 0 if passed else 1


if __name__ == "__main__":
    sys.exit(main())
