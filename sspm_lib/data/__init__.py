"""Stocks and the bundled series, with the names of the file readers. Nothing here imports JAX."""

from typing import TYPE_CHECKING

from sspm_lib.data.examples import lingcod_assessment, load, official_assessments, official_stocks
from sspm_lib.data.stock import Stock
from sspm_lib.moved import on_first_use

if TYPE_CHECKING:
    from sspm_lib.app.reading.prior_table import read_priors
    from sspm_lib.app.reading.reader import read, read_stocks

__all__ = [
    "Stock",
    "lingcod_assessment",
    "load",
    "official_assessments",
    "official_stocks",
    "read",
    "read_priors",
    "read_stocks",
]

__getattr__, __dir__ = on_first_use(
    __name__, {"app.reading.prior_table": "read_priors", "app.reading.reader": "read read_stocks"}
)
