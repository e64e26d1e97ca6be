"""How near the cmsy preset comes to CMSY++'s recorded results, from catch alone and with the index.

    python benchmarks/cmsy.py FOLDER [--out DIR] [FLAGS]

FOLDER holds catch.csv and id.csv, as CMSY++ reads them, and results.csv, with the columns of its
output file. The repository SISTA16/cmsyPlusPlus has all three. Other flags go to `sspm batch`.
With `--out`, an interrupted run carries on where it stopped.
"""

import argparse
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from sspm_lib import Stock
from sspm_lib.statespace.depletion_ranges import intermediate_year, rule

# CMSY++'s name for each kind of fit, our name for it, and our flags.
METHODS = {"CMSY": ("Catch alone", ["--catch-only"]), "BSM": ("With the index", [])}
MSY_UNIT = 1000  # CMSY++ gives MSY in thousands of the catch's unit.


def fitted(folder: Path, out: Path, flags: list[str]) -> pd.DataFrame:
    """The summary of `sspm batch`, with a row for each stock."""
    command = [sys.executable, "-m", "sspm_lib", "batch", str(folder / "catch.csv")]
    command += ["--priors", str(folder / "id.csv"), "--out", str(out), *flags]
    # A stock that fails its verdict gives an exit code too, and is graded like the rest.
    subprocess.run(command, stdout=subprocess.DEVNULL, check=False)
    return pd.read_csv(out / "summary.csv", index_col="stock")


def graded(ours: pd.DataFrame, theirs: pd.DataFrame, method: str) -> dict[str, float]:
    """Our medians against theirs. An error is the median of |ours / theirs − 1|, in per cent."""
    depletion = ours["depletion"] / theirs[f"rel_B_{method}"]
    msy = ours["msy"] / (MSY_UNIT * theirs[f"MSY_{method}"])
    agrees = (ours["f_over_fmsy"] > 1) == (theirs[f"rel_F_{method}"] > 1)
    return {
        "stocks": depletion.count(),
        "pass the verdict": ours["ok"].sum(),
        "B/K ratio": depletion.median(),
        "B/K error": 100 * np.abs(depletion - 1).median(),
        "MSY error": 100 * np.abs(msy - 1).median(),
        "agree on overfishing": 100 * (agrees & ours["f_over_fmsy"].notna()).mean(),
    }


def print_choices(folder: Path, ids: pd.DataFrame, theirs: pd.DataFrame) -> None:
    """Print how often our rules choose CMSY++'s intermediate year, and its last year's range."""
    catches = pd.read_csv(folder / "catch.csv", index_col=["Stock", "yr"], encoding="latin-1")
    same_year, same_range = [], []
    for name, row in ids.iterrows():
        catch = catches["ct"][name].loc[row["StartYear"] : row["EndYear"]]
        stock = Stock(name, catch.index.to_numpy(), catch.to_numpy(), {})
        recorded = theirs.loc[name]
        if pd.isna(row["int.yr"]):
            same_year.append(intermediate_year(stock) == recorded["int.yr"])
        if pd.isna(row["endb.low"]):
            start = None if pd.isna(row["stb.low"]) else (row["stb.low"] + row["stb.hi"]) / 2
            ends = rule(stock, int(stock.years[-1]), start)
            their_ends = recorded["endbio.low"], recorded["endbio.hi"]
            same_range.append(np.allclose(ends, their_ends, rtol=0.01))
    print(f"The intermediate year is CMSY++'s for {sum(same_year)} of {len(same_year)} stocks.")
    print(f"The last year's range is CMSY++'s for {sum(same_range)} of {len(same_range)}.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--out", type=Path, help="keep the fits here")
    args, flags = parser.parse_known_args()
    theirs = pd.read_csv(args.folder / "results.csv", index_col="Stock", encoding="latin-1")
    ids = pd.read_csv(args.folder / "id.csv", index_col="Stock", encoding="latin-1")
    print_choices(args.folder, ids, theirs)
    given = ids["endb.low"].notna()
    groups = {"endb given": ids.index[given], "no endb": ids.index[~given], "all": ids.index}
    rows = {}
    with tempfile.TemporaryDirectory() as scratch:
        for method, (title, own) in METHODS.items():
            ours = fitted(args.folder, Path(args.out or scratch) / method, own + flags)
            for group, stocks in groups.items():
                rows[title, group] = graded(ours.loc[stocks], theirs.loc[stocks], method)
    print(pd.DataFrame(rows).T.round(2).to_string())


if __name__ == "__main__":
    main()
