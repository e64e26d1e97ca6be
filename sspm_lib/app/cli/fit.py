"""Fit the state-space model to one stock, and say what state the stock is in."""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING

from sspm_lib.app.cli.console import SAMPLER_FAILED, Outcome, aligned, paragraphs, tell
from sspm_lib.app.cli.fitting_options import add_fitting_options, layers_of
from sspm_lib.app.cli.reading_options import add_source
from sspm_lib.app.configuration.cases import Case
from sspm_lib.app.configuration.config_file import BASE
from sspm_lib.app.configuration.settings import merged
from sspm_lib.app.reading.grid import named
from sspm_lib.app.storage.folder import VARIANTS_FILES, Folder, fit_file_names, folder_names
from sspm_lib.app.storage.formats import fit_summary
from sspm_lib.app.studies.configured import checked_cases, fit_case, fit_variants

if TYPE_CHECKING:
    from sspm_lib.statespace import Fit, Retrospective


def configure(parser: argparse.ArgumentParser) -> None:
    add_source(parser)
    parser.add_argument(
        "--out", metavar="DIR", help="write report.html, JSON, CSV tables and the posterior here"
    )
    parser.add_argument(
        "--retro",
        metavar="N",
        help="also refit without the last 1 to N years, for Mohn's rho and hindcasts",
    )
    add_fitting_options(parser)


def run(args: argparse.Namespace) -> Outcome:
    layers = layers_of(args)
    out = merged(*layers[BASE]).get("out")
    cases = checked_cases(layers, args.quiet)
    if len(cases) > 1:
        return _variants(cases, out, args)

    case = cases[BASE]
    folder = None if out is None else _folder(out, case)
    for remark in case.remarks:
        tell(remark)
    result, retro = fit_case(case, tell)
    summary = fit_summary(result, retro)
    verdict = [
        result.diagnostics.verdict,
        *(f"Note: {note}" for note in result.notes if note not in summary["cautions"]),
        *(f"Caution: {caution}" for caution in summary["cautions"]),
    ]
    if args.json:
        for line in verdict:
            if line not in case.remarks:
                tell(line)
    if folder:
        if not args.quiet:
            tell("Running the checks and drawing the report.")
        from sspm_lib.app.studies.saving import fit_files

        folder.write(fit_files(result, retro, args.command_line, case.settings))
        tell(f"Wrote {folder.path / 'report.html'}, its tables and the posterior.")
    return Outcome(
        [*_lines(result, retro), "", *paragraphs(*verdict)],
        summary,
        0 if result.diagnostics.ok else SAMPLER_FAILED,
    )


def _folder(path: str | Path, case: Case) -> Folder:
    return Folder(path, "fit", fit_file_names(bool(case.settings.get("retro"))))


def _variants(cases: dict[str, Case], out: str | None, args: argparse.Namespace) -> Outcome:
    from sspm_lib.app.report import variant_phrases as words

    folder = None if out is None else Folder(out, "fit", VARIANTS_FILES)
    if folder:
        for name, place in folder_names(cases).items():
            _folder(folder.path / place, cases[name])  # Refuses a file that is in the way.
    comparison = fit_variants(cases, tell)
    summary = comparison.to_dict()
    cautions = [f"Caution: {caution}" for caution in summary["cautions"]]
    if args.json:
        told = {remark for case in cases.values() for remark in case.remarks}
        for line in [*summary["warnings"], *cautions]:
            if line not in told:
                tell(line)
    if folder:
        if not args.quiet:
            tell("Running the checks and drawing the reports.")
        from sspm_lib.app.studies.saving import save_variants

        settings = {name: case.settings for name, case in cases.items()}
        strays = save_variants(comparison, folder.path, args.command_line, settings)
        tell(f"Wrote {folder.path / 'report.html'}, its tables and a folder for each variant.")
        if strays:
            tell(f"Note: the folders {named(strays)} hold earlier fits, which are not compared.")
    lines = [
        *paragraphs(f"{cases[BASE].stock.name}: {words.headline(summary)}"),
        "",
        *aligned(words.rows(summary)),
        "",
        *paragraphs(*words.findings(summary), words.POOLING),
        "",
        *paragraphs(*summary["warnings"] or ["Every fit converged."]),
        *paragraphs(*cautions),
    ]
    return Outcome(lines, summary, 0 if comparison.ok else SAMPLER_FAILED)


def _lines(fit: "Fit", retro: "Retrospective | None") -> list[str]:
    from sspm_lib.app.report import phrases

    full = phrases.full_assessment_rows(fit)
    return [
        *paragraphs(f"{fit.stock.name}: {phrases.heading(fit.stock, fit.priors)}"),
        "",
        *aligned(phrases.estimate_rows(fit), left=2),
        *(["", *aligned(phrases.retrospective_rows(retro))] if retro else []),
        "",
        *paragraphs(*phrases.status_sentences(fit)),
        "",
        *([*aligned(full), ""] if full else []),
        *paragraphs(*phrases.full_assessment_sentences(fit)),
    ]
