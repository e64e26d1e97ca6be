"""Show what is understood from a file, without fitting it."""

import argparse
import math

import numpy as np

from sspm_lib.app.cli.console import Outcome, aligned, tell
from sspm_lib.app.cli.flags import typed
from sspm_lib.app.cli.reading_options import add_source
from sspm_lib.app.configuration.cases import read_source, stock_remarks
from sspm_lib.data import Stock

_ROLE_FIELDS = ("table", "column", "role", "reason")


def configure(parser: argparse.ArgumentParser) -> None:
    add_source(parser, "+")


def run(args: argparse.Namespace) -> Outcome:
    stock = read_source(typed(args))
    notes = stock_remarks(stock)
    if args.json:
        for note in notes:
            tell(note)
    summary = {
        "first_year": int(stock.years[0]),
        "last_year": int(stock.years[-1]),
        "total_catch": math.fsum(stock.catch),
        "indices": stock.observations,
        "cautions": list(stock.cautions),
        "notes": list(stock.notes),
        "roles": [dict(zip(_ROLE_FIELDS, row, strict=True)) for row in stock.roles],
    }
    heading = (
        f"{stock.name}: catch from {summary['first_year']} to {summary['last_year']}, "
        f"{summary['total_catch']:.10g} {stock.unit}".rstrip()
    )
    roles = aligned([_ROLE_FIELDS, *stock.roles], left=4) if stock.roles else []
    count = len(stock.cautions)
    blocks = [notes[:count], _table(stock), roles, notes[count:]]
    lines = [line for block in blocks if block for line in ("", *block)]
    return Outcome([f"{heading} in all", *lines], summary)


def _table(stock: Stock) -> list[str]:
    rows = [["series", "values", "first", "last", "smallest", "largest", "median SE"]]
    rows.append(["catch", *_extent(stock.years, stock.catch), ""])
    for name, values in stock.indices.items():
        seen = np.isfinite(values)
        se = stock.se[name][seen]
        median = f"{np.median(se[se > 0]):.3g}" if se.any() else "none"
        rows.append([name, *_extent(stock.biomass_years[seen], values[seen]), median])
    for name, values in stock.covariates.items():
        known = np.isfinite(values)
        rows.append([name, *_extent(stock.years[known], values[known]), ""])
    return aligned(rows)


def _extent(years: np.ndarray, values: np.ndarray) -> list[str]:
    return [f"{n:.7g}" for n in (len(values), years[0], years[-1], values.min(), values.max())]
