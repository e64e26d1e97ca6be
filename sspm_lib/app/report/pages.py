"""A fit or an audit as one HTML page, which loads nothing else and runs no script."""

import base64
import io
import re
import warnings
from collections.abc import Callable, Mapping
from typing import Any

import jinja2
import matplotlib as mpl
import numpy as np
import pandas as pd
from markupsafe import Markup, escape
from matplotlib.figure import Figure

from sspm_lib import advice, plots
from sspm_lib.app.report import option_phrases, phrases
from sspm_lib.statespace import Checks, Fit, Priors, Retrospective, checklist, trajectory


def fit_page(
    checks: Checks, kobe: pd.DataFrame, retro: Retrospective | None, origin: Mapping[str, Any]
) -> bytes:
    """The report of a fit.

    Args:
        checks: The fit's checks, which hold the fit itself.
        kobe: The result of `kobe_table`. Each of its catches is projected.
        retro: The retrospective analysis, if there is one.
        origin: The command, seed and versions, for the foot of the page.
    """
    fit = checks.fit
    futures = {
        phrases.figure(catch): advice.project(fit, catch=catch, seed=fit.seed)
        for catch in kobe.index
    }
    return page(
        "fit.html",
        fit,
        fit.priors,
        origin,
        cautions=fit.cautions + (retro.warnings if retro else []),
        estimates=fit.to_dict()["estimates"],
        past=trajectory(fit),
        checks=checks,
        checklist=checklist(checks, retro) if fit.stock.indices else None,
        kobe=kobe,
        futures=futures,
        steady=advice.project(fit, catch=fit.stock.catch[-1], seed=fit.seed),
        retro=retro,
    )


def page(template: str, fit: Fit, priors: Priors, origin: Mapping, **content: Any) -> bytes:
    """A template filled with `content`, which holds the `cautions` that head the page."""
    content |= {"fit": fit, "priors": priors, "origin": origin}
    content["options"] = option_phrases.rows(fit.stock, priors)
    pages = jinja2.Environment(
        loader=jinja2.PackageLoader("sspm_lib.app.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    pages.globals.update(plots=plots, phrases=phrases, draw=_draw)
    pages.filters.update(figure=phrases.figure, chance=phrases.chance, typeset=_typeset)
    with mpl.rc_context(), warnings.catch_warnings():
        # A name in a script that the figures' font lacks is still whole in the caption.
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        mpl.rcdefaults()
        plots.use_style()
        mpl.rcParams["svg.hashsalt"] = "sspm"
        return pages.get_template(template).render(content).encode(errors="backslashreplace")


def _draw(
    plot: Callable[..., Any], *args: Any, size: tuple[float, float] = (4.6, 2.9), **options: Any
) -> str | None:
    """A plot as the address of an image, or None if the draws of a failed fit defeat it."""
    figure = Figure(figsize=size)
    image = io.BytesIO()
    try:
        with np.errstate(all="ignore"):
            plot(*args, **options, ax=figure.subplots())
            figure.savefig(image, format="svg", metadata={"Date": None, "Creator": None})
    except (ValueError, OverflowError):
        return None
    return f"data:image/svg+xml;base64,{base64.b64encode(image.getvalue()).decode()}"


def _typeset(text: str) -> Markup:
    """Escaped text in which B_MSY and F_MSY have their subscripts."""
    return Markup(re.sub(r"\b([BF])_MSY\b", r"\1<sub>MSY</sub>", str(escape(text))))
