"""A batch's finished fits, each in a file named by a hash of all that decides its result."""

import hashlib
import inspect
import json
from dataclasses import astuple, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from sspm_lib.app.storage import formats, origin
from sspm_lib.app.storage.folder import Folder, replace_file
from sspm_lib.data import Stock
from sspm_lib.model.observation import TERMS
from sspm_lib.model.parameters import Gaussian
from sspm_lib.statespace import Priors, Sampler

Row = dict[str, Any]  # One stock's results, by column.


class Journal:
    """The finished fits in a `folder` that had this `seed` and `sampler`. None keeps nothing."""

    def __init__(self, folder: Folder | None, seed: int, sampler: Sampler) -> None:
        homes = {part.__module__ for term in TERMS for part in (term.mean, term.variance)}
        # A user's own observation term could change unseen.
        self.folder = folder if all(home.startswith("sspm_lib.") for home in homes) else None
        # A fit that finished is the same under any time limit.
        self.settings = [seed, replace(sampler, time_limit=None), origin.versions(), origin.CODE]

    def recall(self, stock: Stock, priors: Priors) -> Row | None:
        """The row of an earlier fit of the same data and priors, if there is a whole one."""
        file = self._file(stock, priors)
        row = formats.read_record(file) if file else {}
        return row if "attempts" in row else None

    def note(self, stock: Stock, priors: Priors, row: Row) -> None:
        """Keep a fit's row for `recall`, unless its priors have no exact record."""
        if self.folder is None:
            return
        file = self._file(stock, priors)
        if file:
            with self.folder.refusing():
                file.parent.mkdir(parents=True, exist_ok=True)
                replace_file(file, formats.to_json(row))

    def _file(self, stock: Stock, priors: Priors) -> Path | None:
        record = json.dumps(priors.__getstate__(), default=_plain, sort_keys=True)
        # A prior that has no exact record could change unseen, so its fit is never reused.
        if self.folder is None or '"unrecorded":' in record:
            return None
        series = [stock.years, stock.catch, dict(stock.indices), dict(stock.se), stock.records]
        series += [dict(stock.covariates), stock.effort_indices]
        text = json.dumps([series, record, self.settings], default=_plain)
        key = hashlib.sha256(text.encode()).hexdigest()
        return self.folder.path / ".sspm-finished" / f"{key}.json"


def _plain(value: object) -> object:
    """What JSON is to write for a value that it does not know."""
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, Gaussian | Sampler):
        return astuple(value)
    if isinstance(value, type) or inspect.isroutine(value) or isinstance(value, partial):
        return {"unrecorded": "a curve function"}
    from sspm_lib.app.storage.prior_records import written  # It loads NumPyro.

    return written(value)
