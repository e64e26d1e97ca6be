"""Refit one stock under other shapes of the production curve, and see if the advice holds."""

import argparse

from sspm_lib.app.cli.console import SAMPLER_FAILED, Outcome, aligned, paragraphs, tell
from sspm_lib.app.cli.fitting_options import add_fitting_options, base_layers
from sspm_lib.app.cli.reading_options import add_source
from sspm_lib.app.configuration.cases import case_of
from sspm_lib.app.configuration.settings import merged
from sspm_lib.app.storage.folder import AUDIT_FILES, Folder
from sspm_lib.errors import InputError


def configure(parser: argparse.ArgumentParser) -> None:
    add_source(parser)
    parser.add_argument("--out", metavar="DIR", help="write audit.html, JSON and CSV tables here")
    parser.add_argument(
        "--grid", metavar="X,X", help="the values of B_MSY/K; default 0.2,0.3,0.4,0.5,0.6"
    )
    add_fitting_options(parser)


def run(args: argparse.Namespace) -> Outcome:
    layers = base_layers(args)
    case = case_of(layers, args.quiet)
    options = dict(case.options)
    out = merged(*layers).get("out")
    folder = None if out is None else Folder(out, "audit", AUDIT_FILES)
    options.pop("catchability", None)
    if args.grid is not None:
        try:
            options["grid"] = [*map(float, args.grid.split(","))]
        except ValueError:
            raise InputError(f"--grid {args.grid} cannot be read. Write 0.3,0.4,0.5.") from None
    for remark in case.remarks:
        tell(remark)

    from sspm_lib.app.report import phrases
    from sspm_lib.app.studies.audit import audit

    result = audit(case.stock, **options)
    if not args.quiet:
        tell("Mapping the bias under this stock's fishing history.")
    summary = result.to_dict()
    if folder:
        from sspm_lib.app.studies.saving import audit_files

        folder.write(audit_files(result, args.command_line))
        tell(f"Wrote {folder.path / 'audit.html'} and its tables.")
    cautions = [f"Caution: {caution}" for caution in result.cautions]
    for line in [*result.warnings, *cautions] if args.json else ():
        if line not in case.remarks:
            tell(line)
    lines = [
        *paragraphs(f"{case.stock.name}: {result.headline}"),
        "",
        *aligned(phrases.shape_rows(summary)),
        "* The assumed curve. Rows are medians; the range holds every 90% interval.",
        "",
        *paragraphs(*result.findings),
        "",
        *paragraphs(*result.warnings or ["Every fit converged."], *cautions),
    ]
    return Outcome(lines, summary, 0 if result.ok else SAMPLER_FAILED)
