"""Surplus production models of fisheries: read a stock, fit it, and check the fit."""

from typing import TYPE_CHECKING

from sspm_lib.moved import on_first_use

if TYPE_CHECKING:
    from sspm_lib.app.configuration.batch_input import read_batch
    from sspm_lib.app.storage.netcdf import open_fit
    from sspm_lib.app.studies.audit import audit
    from sspm_lib.app.studies.batch import batch
    from sspm_lib.app.studies.configured import fit_from_config
    from sspm_lib.app.studies.saving import save
    from sspm_lib.app.studies.variants import compare
    from sspm_lib.data import Stock, load, read
    from sspm_lib.errors import InputError
    from sspm_lib.statespace import Fit, Priors, Sampler, fit
    from sspm_lib.statespace.biology import life_history
    from sspm_lib.statespace.presets import preset

__version__ = "0.1.0"
__all__ = [
    "Fit",
    "InputError",
    "Priors",
    "Sampler",
    "Stock",
    "audit",
    "batch",
    "compare",
    "fit",
    "fit_from_config",
    "life_history",
    "load",
    "open_fit",
    "preset",
    "read",
    "read_batch",
    "save",
]

# Each name is imported on first use, so that reading a file never waits for JAX.
_HOMES = {
    "data": "Stock load read",
    "errors": "InputError",
    "statespace": "Fit Priors Sampler fit",
    "statespace.biology": "life_history",
    "statespace.presets": "preset",
    "app.configuration.batch_input": "read_batch",
    "app.storage.netcdf": "open_fit",
    "app.studies.audit": "audit",
    "app.studies.batch": "batch",
    "app.studies.configured": "fit_from_config",
    "app.studies.saving": "save",
    "app.studies.variants": "compare",
}
__getattr__, __dir__ = on_first_use(__name__, _HOMES)
