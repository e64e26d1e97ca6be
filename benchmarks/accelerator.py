"""Stocks side by side against stocks in turn, on whatever device JAX finds.

    python benchmarks/accelerator.py [FOLDER] [--stocks 1 16 64 256]

This is the command for a GPU's owner. It sets the batched path on the default device against
the usual path on the CPU. Its gradients include those of lanes that stood idle, so their ratio
is the same on any device. FOLDER holds stocks.csv and priors.csv; without it, the stocks are
simulated with albacore's catch.
"""

import argparse
from pathlib import Path

import numpy as np

import sspm_lib
from sspm_lib import Priors, Sampler, Stock
from sspm_lib.data import read_priors, read_stocks
from sspm_lib.runtime import device
from sspm_lib.statespace import fit_many, simulate


def cases(folder: Path | None, count: int) -> tuple[list[Stock], list[Priors]]:
    if folder is None:
        made = simulate(sspm_lib.load("albacore"), draws=4 * count + 20)
        return [*map(made.replicate, np.flatnonzero(~made.collapsed)[:count])], [Priors()] * count
    stocks, priors = [], []
    ranges = read_priors(folder / "priors.csv")
    for name, stock in [*read_stocks(folder / "stocks.csv").items()][:count]:
        given = ranges[name]
        assert isinstance(stock, Stock) and isinstance(given, dict), (stock, given)
        stocks.append(stock)
        priors.append(Priors(r=given["r"]))
    return stocks, priors


def costs(stocks: list[Stock], priors: list[Priors], batched: bool) -> np.ndarray:
    """Gradients for each effective draw, and seconds of sampling for each stock."""
    sampler = Sampler(batched=batched, threads=1)
    fits = fit_many(stocks, priors, sampler=sampler, pad_to=max(len(one.years) for one in stocks))
    spent = np.sum([(one.gradients, one.seconds) for fit in fits for one in fit.attempts], axis=0)
    return spent / [sum(fit.diagnostics.ess for fit in fits), len(fits)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", nargs="?", type=Path)
    parser.add_argument("--stocks", type=int, nargs="+", default=[1, 16, 64, 256])
    args = parser.parse_args()
    for count in args.stocks:
        stocks, priors = cases(args.folder, count)
        side, turn = (costs(stocks, priors, batched) for batched in (True, False))
        print(
            f"{len(stocks)} stocks side by side on {device()}, and in turn on one core: "
            f"{side[0]:.1f} and {turn[0]:.1f} gradients an effective draw (ratio "
            f"{side[0] / turn[0]:.2f}); {side[1]:.2f} and {turn[1]:.2f} s a stock (ratio "
            f"{side[1] / turn[1]:.2f})"
        )


if __name__ == "__main__":
    main()
