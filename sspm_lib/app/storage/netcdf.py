"""A whole fit in one NetCDF file, which holds numbers and JSON and no code.

Each format is a promise: every later release must open it. The command line's manual defines
them. Format 2 adds the model's options, which a reader of format 1 must not ignore, so a fit
without any is still written in format 1. Likewise format 3 adds other curves, productivity that
changes, factors on the standard deviations of observations, and indices whose names do not show
whether they were made from an effort.
"""

import json
import os
from dataclasses import asdict, fields
from pathlib import Path
from typing import Any
from urllib.parse import quote, unquote

import numpy as np
import xarray as xr

from sspm_lib import __version__
from sspm_lib.app.storage import prior_records
from sspm_lib.data import Stock
from sspm_lib.data.stock import CATCH_FACTOR, INDEX_FACTOR, PER_EFFORT
from sspm_lib.errors import InputError, printable
from sspm_lib.model.curves import CurveFunction
from sspm_lib.statespace import Fit, Sampler
from sspm_lib.statespace.continuous_fit import ContinuousFit, Optimised
from sspm_lib.statespace.result import ESTIMATES, Attempt, finite, own_axes

FORMAT = 3
_ABOUT_STOCK = ("unit", "notes", "cautions", "roles", "records")
_NAME_CHARACTERS = "[] "  # Any other punctuation in the name of a variable is percent-encoded.


def to_netcdf(fit: Fit) -> bytes:
    """The file's content. Its groups follow ArviZ's layout, so ArviZ and xarray open it too."""
    stock = fit.stock
    priors = prior_records.to_record(fit.priors)
    about: dict[str, Any] = {
        "version": __version__,
        "stock": {name: getattr(stock, name) for name in ("name", *_ABOUT_STOCK)},
        "indices": [*stock.indices],
        "priors": priors,
        "seed": fit.seed,
        "catchability": fit.catchability,
        "attempts": [
            {"sampler": asdict(one.sampler), "seconds": one.seconds, "gradients": one.gradients}
            for one in fit.attempts
        ],
    }
    about["stock"]["from_effort"] = dict(stock.from_effort or {})
    if stock.covariates:
        about["stock"]["covariates"] = {
            name: [*map(finite, values)] for name, values in stock.covariates.items()
        }
    if isinstance(fit, ContinuousFit) and fit.optimised:
        about["optimised"] = fit.optimised._asdict()
    text = json.dumps(about, default=lambda number: number.item())
    chains, draws = fit.draws["msy"].shape
    labels = [printable(name).encode(errors="backslashreplace").decode() for name in stock.indices]
    years = stock.biomass_years
    abundance, errors = stock.index_table
    seen = np.isfinite(abundance)
    axes = {
        "chain": np.arange(chains),
        "draw": np.arange(draws),
        "index": np.array(labels, dtype=str),
        "year": years,
        "catch_year": stock.years,
        "step": np.arange(fit.priors.options.steps),
        "observation": np.array([f"{labels[j]} {years[t]}" for j, t in np.argwhere(seen)], str),
    }

    def group(**variables: tuple[str | tuple[str, ...], np.ndarray]) -> xr.Dataset:
        """Each variable is its axes and its values. HDF5 keeps a checksum of each."""
        encoding = {"fletcher32": True}
        data = xr.Dataset(
            {name: (dims, values, {}, encoding) for name, (dims, values) in variables.items()}
        )
        return data.assign_coords({axis: axes[str(axis)] for axis in data.dims})

    sampled = ("chain", "draw")
    statistics = {**fit.sample_stats, "diverging": fit.sample_stats["divergences"] > 0}
    with np.errstate(all="ignore"):  # The draws of a failed fit may be no numbers.
        pointwise = fit.log_likelihood()[..., seen]
    posterior = {
        quote(name, _NAME_CHARACTERS): (sampled + own_axes(name), values)
        for name, values in fit.draws.items()
    }
    groups = {
        "/": xr.Dataset(attrs={"sspm_format": _oldest_format(fit, priors), "sspm": text}),
        "posterior": group(**posterior),
        "sample_stats": group(**{name: (sampled, values) for name, values in statistics.items()}),
        "log_likelihood": group(log_index=((*sampled, "observation"), pointwise)),
        "observed_data": group(log_index=("observation", np.log(abundance[seen]))),
        "constant_data": group(
            catch=("year", np.append(stock.catch, np.nan)),
            abundance=(("index", "year"), abundance),
            se=(("index", "year"), errors),
        ),
    }
    return bytes(xr.DataTree.from_dict(groups).to_netcdf(engine="h5netcdf"))


def _oldest_format(fit: Fit, priors: dict[str, Any]) -> int:
    """The first format whose readers would lose nothing of this fit, whose record is `priors`."""
    stock = fit.stock
    options = fit.priors.options
    has_factors = any(record.kind in (CATCH_FACTOR, INDEX_FACTOR) for record in stock.records)
    if has_factors or stock.covariates or options.curve or options.regimes or "sigma_r" in priors:
        return 3
    if stock.effort_indices != [name for name in stock.indices if name.startswith(PER_EFFORT)]:
        return 3
    return 2 if prior_records.has_options(priors) or not stock.indices else 1


def open_fit(path: str | os.PathLike[str], *, curve: CurveFunction | None = None) -> Fit:
    """The fit that `sspm fit --out` or `save` wrote, from its folder or its NetCDF file.

    The file holds no code. So if the fit had a curve function of your own, give that as `curve`.
    """
    place = Path(os.path.expanduser(path))
    if os.path.isdir(place):
        inner = sorted(str(file.parent) for file in place.glob("*/posterior.nc"))
        if inner and not (place / "posterior.nc").exists() and (place / "variants.json").exists():
            raise InputError(f"{place} holds variants. Give the folder of one: {', '.join(inner)}.")
        place /= "posterior.nc"
    if not os.path.isfile(place):
        raise InputError(f"There is no file {place}. Give a folder that sspm fit --out wrote.")
    try:
        with xr.open_datatree(place, engine="h5netcdf") as file:
            version = int(file.attrs["sspm_format"])
            if 1 <= version <= FORMAT:
                return _read(file, curve)
    except prior_records.CurveError:
        raise
    except Exception as error:  # HDF5 reports damage through many kinds of error.
        raise InputError(
            f"{place} is not a saved fit, or is damaged ({type(error).__name__}: {error}). "
            "Restore it from a copy, or fit the stock again."
        ) from error
    raise InputError(
        f"{place} is in format {version}, and sspm-lib {__version__} reads up to format {FORMAT}. "
        "Upgrade sspm-lib to open it."
    )


def _read(file: xr.DataTree, curve: CurveFunction | None) -> Fit:
    """The fit in an open file. Any error means that the file is damaged."""

    def arrays(group: str) -> dict[str, np.ndarray]:
        variables = file[group].data_vars
        return {unquote(str(name)): variable.values for name, variable in variables.items()}

    about = json.loads(file.attrs["sspm"])
    draws = arrays("posterior")
    statistics = arrays("sample_stats")
    data = arrays("constant_data")
    statistics.pop("diverging", None)
    stock = Stock(
        about["stock"]["name"],
        np.asarray(file["constant_data"]["year"])[:-1],
        data["catch"][:-1],
        indices=dict(zip(about["indices"], data["abundance"], strict=True)),
        se=dict(zip(about["indices"], data["se"], strict=True)),
        covariates=about["stock"].get("covariates", {}),
        from_effort=about["stock"].get("from_effort"),
        **{name: value for name, value in about["stock"].items() if name in _ABOUT_STOCK},
    )
    axes = {"index": len(stock.indices), "year": len(stock.biomass_years)}
    for name in (*ESTIMATES, "gamma", "q", "sigma_o", "biomass"):
        last = tuple(axes[axis] for axis in own_axes(name))
        if draws[name].shape != statistics["divergences"].shape + last:
            raise ValueError(f"the draws of {name} do not match the data")
    attempts = tuple(
        Attempt(_sampler(one["sampler"]), one["seconds"], one["gradients"])
        for one in about["attempts"]
    )
    priors = prior_records.from_record(about["priors"], curve)
    parts = stock, priors, draws, statistics, attempts, about["seed"], about["catchability"]
    if not priors.options.steps:
        return Fit(*parts)
    return ContinuousFit(*parts, Optimised(**about["optimised"]) if priors.laplace else None)


def _sampler(record: dict[str, Any]) -> Sampler:
    """Samplers gain and lose settings and checks, and an old fit must open all the same."""
    given = {one.name: record[one.name] for one in fields(Sampler) if one.name in record}
    batched = given.get("batched")
    limit = given.get("time_limit")
    given["batched"] = None if batched is None else bool(batched)
    given["time_limit"] = None if limit is None else float(limit)
    return Sampler(**given)
