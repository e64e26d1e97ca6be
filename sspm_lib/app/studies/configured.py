"""Fit the base case and the variants that settings describe, for `sspm fit` and for Python."""

import os
import warnings
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING

from sspm_lib.app.configuration.cases import Case, case_of, naming
from sspm_lib.app.configuration.config_file import BASE, read_config
from sspm_lib.app.configuration.settings import Settings
from sspm_lib.errors import InputError, check_count

if TYPE_CHECKING:
    from sspm_lib.app.studies.variants import Comparison
    from sspm_lib.statespace import Fit, Retrospective

Tell = Callable[[str], None]  # Takes each line that is meant for whoever waits for the fit.


def fit_from_config(
    path: str | os.PathLike[str], *, progress: bool = False
) -> "Fit | Retrospective | Comparison":
    """Fit what a config file describes, as `sspm fit --config` does.

    Nothing is written, even if the file sets `out`: give the result to `save`. Remarks on the file
    and its settings come as warnings, and those on the data stay with the fit.

    Args:
        path: A TOML file, such as the `config.toml` of a saved fit.
        progress: Whether to show a progress bar on standard error.

    Returns:
        The `Fit`, or a `Comparison` if the file has variants. A file that sets `retro` and has no
        variants gives the `Retrospective`, whose `full` is the fit.
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"The config file is {path!r}. Give the path of a TOML file.")
    config = read_config(os.fspath(path))
    for caution in config.cautions:
        warnings.warn(caution, stacklevel=2)
    cases = checked_cases(config.layers({}), quiet=not progress)
    for note in dict.fromkeys(note for case in cases.values() for note in case.notes):
        warnings.warn(note, stacklevel=2)
    if len(cases) > 1:
        return fit_variants(cases)
    fit, retro = fit_case(cases[BASE])
    return retro or fit


def checked_cases(layers: Mapping[str, list[Settings]], quiet: bool) -> dict[str, Case]:
    """The case of each variant's layers. All that can be refused before any sampling is refused."""
    cases = {}
    for name, own in layers.items():
        with naming(name):
            cases[name] = case_of(own, quiet)
            _check_peels(cases[name])
    if len(cases) > 1:
        from sspm_lib.app.studies.variants import check_comparable

        check_comparable({name: case.stock for name, case in cases.items()})
    return cases


def _check_peels(case: Case) -> None:
    peels = case.settings.get("retro", 0)
    check_count("--retro", peels, 0)
    if peels:
        from sspm_lib.statespace import peel

        peel(case.stock, peels)  # Refuses too short a series.


def _silent(line: str) -> None:
    pass


def fit_case(case: Case, tell: Tell = _silent) -> "tuple[Fit, Retrospective | None]":
    """A case's fit, and its retrospective analysis if the settings ask for one."""
    from sspm_lib.statespace import fit, retrospective

    result = fit(case.stock, **case.options)
    progress = case.options["progress"]
    if progress:
        times = ", then ".join(f"{attempt.seconds:.1f} s" for attempt in result.attempts)
        tell(f"{'Optimising' if result.priors.laplace else 'Sampling'} took {times}.")
    peels = case.settings.get("retro")
    retro = retrospective(result, peels, progress=progress) if peels else None
    return result, retro


def fit_variants(cases: Mapping[str, Case], tell: Tell = _silent) -> "Comparison":
    """Fit each case in turn, and compare them. A remark that several share is told once."""
    from sspm_lib.app.studies.variants import compare

    results: dict[str, Fit | Retrospective] = {}
    told: set[str] = set()
    for name, case in cases.items():
        if case.options["progress"]:
            tell(f"Variant {name!r}:")
        for remark in case.remarks:
            if remark not in told:
                tell(remark)
                told.add(remark)
        fit, retro = fit_case(case, tell)
        results[name] = retro or fit
    return compare(results)
