"""Give next year's catch under the standard scenarios and the ICES rule, with the risk of each."""

import argparse
import os
from typing import TYPE_CHECKING

from sspm_lib.app.cli.console import SAMPLER_FAILED, Outcome, aligned, paragraphs, tell
from sspm_lib.app.cli.fitting_options import add_fitting_options, base_layers
from sspm_lib.app.cli.reading_options import add_source
from sspm_lib.app.configuration import values
from sspm_lib.app.configuration.cases import case_of
from sspm_lib.app.configuration.settings import Settings, merged, spelled
from sspm_lib.app.storage.folder import ADVICE_FILES, Folder
from sspm_lib.data.examples import BUNDLED_UNITS
from sspm_lib.errors import InputError

if TYPE_CHECKING:
    from sspm_lib.statespace import Fit


def configure(parser: argparse.ArgumentParser) -> None:
    parser.epilog = (
        "SOURCE may also be a folder that sspm fit --out wrote. Its fit is then used as it is."
    )
    add_source(parser)
    parser.add_argument("--out", metavar="DIR", help="write advice.html, JSON and CSV here")
    parser.add_argument(
        "--interim",
        metavar="CATCH|current-f",
        help="take this in the year after the data, and advise for the year after that",
    )
    add_fitting_options(parser)


def run(args: argparse.Namespace) -> Outcome:
    layers, interim = base_layers(args), _interim(args.interim)
    settings = merged(*layers)
    folder = Folder(settings["out"], "advise", ADVICE_FILES) if "out" in settings else None
    if (fit := _saved(settings)) is None:
        from sspm_lib import statespace

        case = case_of(layers, args.quiet)
        for remark in case.remarks:
            tell(remark)
        fit = statespace.fit(case.stock, **case.options)

    from sspm_lib.advice.scenarios import advise
    from sspm_lib.app.report import advice_phrases as words
    from sspm_lib.app.report import phrases

    advice = advise(fit, interim=interim, seed=settings.get("seed", fit.seed))
    fit = advice.fit
    remarks = [fit.diagnostics.verdict, *(f"Caution: {caution}" for caution in advice.cautions)]
    for remark in remarks if args.json else ():
        tell(remark)
    if folder:
        from sspm_lib.app.studies.saving import advice_files

        folder.write(advice_files(advice, args.command_line))
        tell(f"Wrote {folder.path / 'advice.html'} and its table.")
    lines = [
        *paragraphs(f"{fit.stock.name}: {phrases.heading(fit.stock, fit.priors)}"),
        "",
        *paragraphs(*words.sentences(advice)),
        "",
        *aligned(words.rows(advice)),
        "",
        *paragraphs(words.key(advice), *remarks),
    ]
    return Outcome(lines, advice.to_dict(), 0 if fit.diagnostics.ok else SAMPLER_FAILED)


def _interim(typed: str | None) -> float | str | None:
    if typed is None or values.word(typed) == "current-f":
        return typed and "current_f"
    try:
        if (catch := values.number(typed)) >= 0:
            return catch
    except ValueError:
        pass
    raise InputError(f"--interim {typed} cannot be read. Give a catch of 0 or more, or current-f.")


def _saved(settings: Settings) -> "Fit | None":
    """The saved fit that is named as the source, if one is."""
    source, *others = settings.get("sources", [""])
    saved = os.path.isdir(os.path.expanduser(source)) or source.lower().endswith(".nc")
    if (
        others
        or not saved
        or (source in BUNDLED_UNITS and not os.path.exists(f"{source}/posterior.nc"))
    ):
        return None
    for key in (key for key in settings if key not in ("sources", "out", "seed")):
        raise InputError(
            f"{source} holds a finished fit, which {spelled(key)} cannot change. Leave that out, "
            "or name the data to fit them again."
        )
    if source in BUNDLED_UNITS:
        tell(f"Note: {source} is taken as the folder here, and not as the bundled stock.")
    from sspm_lib.app.storage.netcdf import open_fit

    return open_fit(source)
