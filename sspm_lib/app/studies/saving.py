"""The files that a fit, an audit or a comparison leaves in its folder."""

import os
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from sspm_lib import advice
from sspm_lib.app.report import advice_phrases, pages, variant_phrases
from sspm_lib.app.storage import formats
from sspm_lib.app.storage.config import fit_config
from sspm_lib.app.storage.folder import VARIANTS_FILES, Folder, fit_file_names, folder_names
from sspm_lib.app.storage.netcdf import to_netcdf
from sspm_lib.app.storage.origin import versions
from sspm_lib.app.studies.audit import Audit
from sspm_lib.app.studies.variants import Comparison
from sspm_lib.errors import InputError
from sspm_lib.plots import variants as variant_plots
from sspm_lib.statespace import Checks, Fit, Retrospective, check, trajectory


def save(
    result: Fit | Retrospective | Audit | Comparison | advice.Advice, folder: str | os.PathLike[str]
) -> None:
    """Write the report and tables that the command line's `--out` writes.

    Give a fit, or its retrospective analysis to have that in the report too, or an audit, a
    comparison or advice. `open_fit(folder)` opens the fit again, and its `config.toml` repeats it.
    """
    if isinstance(result, Comparison):
        save_variants(result, folder, None, {})
    elif isinstance(result, advice.Advice):
        Folder(folder, "advise").write(advice_files(result, None))
    elif isinstance(result, Audit):
        Folder(folder, "audit").write(audit_files(result, None))
    elif isinstance(result, Retrospective):
        Folder(folder, "fit").write(fit_files(result.full, result, None))
    elif isinstance(result, Fit):
        Folder(folder, "fit").write(fit_files(result, None, None))
    else:
        raise InputError(f"Cannot save a {type(result).__name__}. Give a fit or an audit first.")


def fit_files(
    fit: Fit, retro: Retrospective | None, command: str | None, settings: Mapping | None = None
) -> dict[str, bytes]:
    """The content of each file of a fit, by the file's name.

    Args:
        fit: The fit, whose checks and projections are run here.
        retro: Its retrospective analysis, if it has one.
        command: The command line that made it, or None if Python did.
        settings: What the command was asked for, which `config.toml` repeats.
    """
    # The usual catches follow MSY, which a failed fit may lack.
    catches = None if np.isfinite(fit.draws["msy"]).all() else [fit.stock.catch[-1]]
    checks = check(fit, seed=fit.seed)
    kobe = advice.kobe_table(fit, catches, seed=fit.seed)
    origin = _origin(fit, command)
    tables = {
        "estimates": fit.summary().rename_axis("name").reset_index(),
        "trajectories": trajectory(fit).to_frame().reset_index(),
        "index_fits": _index_fits(checks),
        "checks": checks.table(),
        "projections": kobe.stack().rename("p_green").reset_index(),
    }
    if retro:
        peels = {one.stock.years[-1]: trajectory(one).to_frame() for one in retro.fits}
        tables["peels"] = pd.concat(peels, names=["last_year"]).reset_index()
        tables["hindcasts"] = retro.hindcasts
    return {
        "posterior.nc": to_netcdf(fit),
        **{f"{name}.csv": _csv(table) for name, table in tables.items()},
        "summary.json": formats.to_json(formats.fit_summary(fit, retro) | {"origin": origin}),
        "config.toml": fit_config(fit, len(retro.fits) if retro else 0, settings),
        "report.html": pages.fit_page(checks, kobe, retro, origin),
    }


def save_variants(
    comparison: Comparison,
    path: str | os.PathLike[str],
    command: str | None,
    settings: Mapping[str, Mapping],
) -> list[str]:
    """Write each variant's folder and their report.

    `command`, and the `settings` of each variant by its name, are as for `fit_files`.

    Returns:
        The names of any other folders there that hold a fit.
    """
    top = Folder(path, "fit", VARIANTS_FILES)
    places = folder_names(comparison.fits)
    files = {}
    for name, fit in comparison.fits.items():
        retro = comparison.retrospectives.get(name)
        folder = Folder(top.path / places[name], "fit", fit_file_names(bool(retro)))
        files[folder] = fit_files(fit, retro, command, settings.get(name))
    first = next(iter(comparison.fits.values()))
    summary = comparison.to_dict()
    origin = _origin(first, command)
    content = {"comparison": comparison, "summary": summary, "words": variant_phrases}
    content["cautions"] = summary["cautions"]
    files[top] = {
        "variants.csv": _csv(comparison.table().reset_index()),
        "variant_trajectories.csv": _csv(comparison.trajectories),
        "variants.json": formats.to_json(summary | {"origin": origin}),
        "report.html": pages.page(
            "variants.html", first, first.priors, origin, charts=variant_plots, **content
        ),
    }
    with top.locked():  # Or two runs at once could each write some of the folders.
        for folder, own in files.items():
            folder.write(own)
    return sorted(
        {file.parent.name for file in top.path.glob("*/posterior.nc")} - {*places.values()}
    )


def audit_files(audit: Audit, command: str | None) -> dict[str, bytes]:
    """The content of each file of an audit."""
    fit = audit.fits[audit.assumed]
    origin = _origin(fit, command)
    return {
        "audit.csv": _csv(audit.table().reset_index()),
        "audit.json": formats.to_json(audit.to_dict() | {"origin": origin}),
        "audit.html": pages.page(
            "audit.html", fit, audit.priors, origin, audit=audit, cautions=audit.cautions
        ),
    }


def advice_files(given: advice.Advice, command: str | None) -> dict[str, bytes]:
    """The content of each file of catch advice."""
    fit = given.fit
    content = {"advice": given, "words": advice_phrases, "cautions": given.cautions}
    origin = _origin(fit, command)
    return {
        "advice.csv": _csv(given.table().reset_index()),
        "advice.json": formats.to_json(given.to_dict() | {"origin": origin}),
        "advice.html": pages.page("advice.html", fit, fit.priors, origin, **content),
    }


def _origin(fit: Fit, command: str | None) -> dict[str, Any]:
    return {"command": command, "seed": int(fit.seed), "versions": versions()}


def _index_fits(checks: Checks) -> pd.DataFrame:
    """Each observation of an index, with its fitted value and residual."""
    stock = checks.fit.stock
    tables = []
    if not stock.indices:
        return pd.DataFrame(columns=["index", "year", "observed", "se", "fitted", "log_residual"])
    for name, one in checks.indices.items():
        seen = one.years - stock.years[0]
        observed = stock.indices[name][seen]
        columns = {
            "observed": observed,
            "se": stock.se[name][seen],
            "fitted": observed / np.exp(one.residuals),
            "log_residual": one.residuals,
        }
        tables.append(pd.DataFrame({"index": name, "year": one.years} | columns))
    return pd.concat(tables)


def _csv(table: pd.DataFrame) -> bytes:
    return formats.to_csv(table.to_dict("records"), [*table.columns])
