"""The model in continuous time: its agreement with SPiCT, its speed and its calibration.

    python benchmarks/continuous.py spict|speed|season
    python benchmarks/continuous.py calibration|rates [STOCKS]

The stocks come from a simulator that shares no code with the model.
"""

import sys
import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from sspm_lib import Priors, Sampler, Stock, fit, load, preset
from sspm_lib.advice import advise
from sspm_lib.statespace import check, log_normal, rank_test, retrospective

# What SPiCT's repository records for albacore, with the settings of each fit.
SPICT: list[tuple[dict[str, Any], dict[str, float]]] = [
    (
        {},
        {"msy": 22.5807, "b_msy": 60.7364, "f_msy": 0.37178, "gamma": 0.6875, "K": 201.475}
        | {"final_b_over_bmsy": 0.9335, "final_f_over_fmsy": 1.2008, "q": 0.35126}
        | {"sigma_p": 0.01281, "sigma_o": 0.1094, "sigma_f": 0.36738, "sigma_c": 0.04455}
        | {"msy_deterministic": 22.5828, "b_msy_deterministic": 60.7441},
    ),
    (
        {"gamma": 2, "index_ratio": 1, "catch_ratio": 1},
        {"msy": 21.5429, "b_msy": 86.1722, "f_msy": 0.25003, "sigma_p": 0.0966}
        | {"final_b_over_bmsy": 0.6362, "final_f_over_fmsy": 1.7253, "msy_deterministic": 22.0087}
        | {"b_msy_deterministic": 87.2284, "f_msy_deterministic": 0.25231},
    ),
]
CATCHES = {"current_f": 24.736, "f_msy": 21.255, "reduce_f_25": 19.445, "increase_f_25": 29.5}
CATCHES |= {"ices": 19.284, "current_catch": 25.237}
# What SPiCT gives for `late_hake`: the ICES catch, without and with an interim catch of 360, and
# the MASE and Mohn's rho for F / F_MSY of five peels.
LATE_HAKE = {"ices": 144.4, "ices after 360": 164.9, "mase": 1.09, "rho": -0.070}
# Each parameter's median and log sd.
WORLD = {
    "r": (0.5, 0.3),
    "K": (300, 0.3),
    "phi": (0.8, 0.2),
    "q": (0.5, 0.3),
    "first_f": (0.15, 0.3),
}
WORLD |= {
    "sigma_p": (0.08, 0.4),
    "sigma_o": (0.12, 0.4),
    "sigma_f": (0.2, 0.3),
    "sigma_c": (0.07, 0.4),
}
PRIORS = Priors(steps=4, **{name: log_normal(*prior) for name, prior in WORLD.items()})


def late_hake() -> tuple[Stock, Priors]:
    """Hake under SPiCT's model, with its index at 0.75 of each year and one more, 30% lower."""
    hake = load("hake")
    (index,) = hake.indices.values()
    stock = replace(hake, indices={"survey": np.append(index[:-1], 0.7 * index[-2])}, se={})
    return stock, preset("spict", stock, timing=0.75)


def simulated(
    seed: int, years: int = 15, steps: int = 4, catches: int = 1, swing: float = 0.0
) -> tuple[Stock, dict[str, Any]]:
    """A Schaefer stock and its truth, with a survey in mid-year and so many `catches` a year.

    Log F has a season, a cosine of amplitude `swing` that peaks at 0.6 of the year.
    """
    random, dt = np.random.default_rng([seed, 16]), 1 / steps
    truth: dict[str, Any] = {n: random.lognormal(np.log(m), s) for n, (m, s) in WORLD.items()}
    r, K, sigma_p = truth["r"], truth["K"], truth["sigma_p"]
    season = np.exp(swing * np.cos(2 * np.pi * (np.arange(steps) * dt - 0.6)))
    walk = np.append(0, random.normal(0, truth["sigma_f"] * dt**0.5, years * steps - 1).cumsum())
    F, B = truth["first_f"] * np.exp(walk) * np.tile(season, years), [truth["phi"] * K]
    for f in F:
        change = (r * (1 - B[-1] / K) - f - sigma_p**2 / 2) * dt
        B.append(B[-1] * np.exp(random.normal(change, sigma_p * dt**0.5)))
    catch = (F * B[:-1] * dt).reshape(years * catches, -1).sum(axis=1)
    catch = random.lognormal(np.log(catch), truth["sigma_c"])
    index = random.lognormal(
        np.log(truth["q"] * np.array(B[steps // 2 : -1 : steps])), truth["sigma_o"]
    )
    edges = 2000 + np.arange(years * catches + 1) / catches
    records: Any = [("catch", "catch", *one) for one in zip(edges, edges[1:], catch, strict=False)]
    records += [("index", "survey", t + 0.5, t + 0.5, one) for t, one in enumerate(index, 2000)]
    yearly = catch.reshape(years, -1).sum(axis=1)
    stock = Stock("simulated", 2000 + np.arange(years), yearly, {"survey": index}, records=records)
    truth |= {"final_b_over_bmsy": B[-2] / (K / 2), "f_over_fmsy": F[-steps:].mean() / (r / 2)}
    return stock, truth | {"msy": r * K / 4, "season": season / season.mean()}


def ranks(count: int, kept: int = 19) -> tuple[pd.DataFrame, int]:
    """The rank of each truth among `kept` draws, and the number of fits that diverged."""
    rows, diverged = [], 0
    for seed in range(count):
        stock, truth = simulated(seed)
        sampler = Sampler(chains=1, warmup=100, draws=10 * kept, retries=0)
        result = fit(stock, PRIORS, seed=seed, sampler=sampler)
        diverged += bool(result.sample_stats["divergences"].any())
        del truth["season"]
        rows.append({n: np.sum(result.flat(n)[::10] < value) for n, value in truth.items()})
    return pd.DataFrame(rows), diverged


def calibration(count: int = 200) -> None:
    table, diverged = ranks(count)
    print(rank_test(table, 19), f"{diverged} of the fits had a divergence.")
    print("Share of truths within the 90% interval:")
    print(((table > 0) & (table < 19)).mean().round(2).to_string())


def rates(count: int = 200) -> None:
    tables = []
    for seed in range(count):
        stock = simulated(seed, years=30)[0]
        result = fit(stock, PRIORS.replace(laplace=True), sampler=Sampler(chains=1, draws=200))
        tables.append(check(result).table())
    print(f"Share of {count} sound stocks flagged")
    print(pd.concat(tables).pivot_table("flagged", "check", "series").round(3))


def season() -> None:
    stock, truth = simulated(0, years=20, steps=16, catches=4, swing=0.8)
    for laplace in (True, False):
        result = fit(stock, PRIORS.replace(steps=16, laplace=laplace))
        quarters = result.flat("season").reshape(-1, 4, 4).mean(axis=2)
        print(result, "\nEach quarter's F over the mean:")
        print("  truth", truth["season"].reshape(4, 4).mean(axis=1).round(3))
        for level in (0.05, 0.5, 0.95):
            print(f"  {level:5.0%}", np.quantile(quarters, level, axis=0).round(3))


def spict() -> None:
    stock = load("albacore")
    for settings, theirs in SPICT:
        result = fit(stock, preset("spict", stock, **settings))
        table = pd.DataFrame(
            {"SPiCT": theirs, "ours": {n: np.median(result.draws[n]) for n in theirs}}
        )
        if not settings:
            catches = pd.DataFrame({"SPiCT": CATCHES, "ours": advise(result).catch}).dropna()
            table = pd.concat([table, catches.rename(lambda name: f"catch, {name}")])
        print(
            settings or "Defaults", table.assign(ratio=table.ours / table.SPiCT).round(4), sep="\n"
        )
    result = fit(*late_hake())
    retro = retrospective(result, 5)
    ours = [advise(result, interim=interim).catch["ices"] for interim in (None, 360)]
    ours += [retro.mase["survey"], retro.rho["f_over_fmsy"]]
    table = pd.DataFrame({"SPiCT": LATE_HAKE.values(), "ours": ours}, [*LATE_HAKE])
    print("Hake with a late survey", table.round(3), sep="\n")


def speed() -> None:
    def timed(priors: Priors, repeats: int) -> float:
        fit(stock, priors, sampler=Sampler(chains=1, warmup=20, draws=10, retries=0))  # Compile.
        began = time.process_time()
        assert all(fit(stock, priors).diagnostics.ok for _ in range(repeats))
        return (time.process_time() - began) / repeats

    stock = load("albacore")
    coarse, fine = timed(preset("spict", stock), 3), timed(preset("spict", stock, steps=160), 1)
    print(f"CPU seconds once compiled. Laplace: {coarse:.2f} at 16 steps, {fine:.2f} at 160")
    print(f"Ten times the grid costs {fine / coarse:.1f} times as much")
    print(f"Sampling at 16 steps to a passing verdict: {timed(Priors(steps=16), 1):.1f}")


if __name__ == "__main__":
    tasks: list[Callable[..., None]] = [spict, speed, season, calibration, rates]
    if (task := {one.__name__: one for one in tasks}.get("".join(sys.argv[1:2]))) is None:
        sys.exit(__doc__)
    task(*map(int, sys.argv[2:]))
