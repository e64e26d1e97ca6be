"""Stock status as probabilities: in the past, and under each choice of future catch."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from sspm_lib.advice.projection import project
from sspm_lib.errors import InputError, check_choice
from sspm_lib.statespace import Fit, Trajectory, trajectory
from sspm_lib.statespace.result import status_events


def status(source: Fit | Trajectory) -> pd.DataFrame:
    """The probabilities of `Fit.status` in every year of a fit or a projection."""
    path = trajectory(source) if isinstance(source, Fit) else source
    events = status_events(path.depletion[:, :-1], path.b_over_bmsy[:, :-1], path.f_over_fmsy)
    shares = {name: event.mean(axis=0) for name, event in events.items()}
    return pd.DataFrame(shares, pd.Index(path.years, name="year"))


def kobe_table(
    fit: Fit,
    catches: Iterable[float] | None = None,
    *,
    years: int = 10,
    event: str = "green",
    seed: int = 0,
) -> pd.DataFrame:
    """The Kobe II table: P(B ≥ B_MSY and F ≤ F_MSY) for each constant catch and year.

    Args:
        catches: By default, the last catch and 0 to 1.5 times the median MSY, rounded.
        years: How many years to project.
        event: Any key of `Fit.status`, in place of the green quadrant.
        seed: Of the future's process noise, which all the catches share.

    Returns:
        The probabilities, with a row for each catch and a column for each year.
    """
    check_choice("event", event, fit.status)
    if catches is None:
        steps = np.median(fit.draws["msy"]) * np.linspace(0, 1.5, 7)
        catches = sorted({float(f"{catch:.3g}") for catch in (*steps, fit.stock.catch[-1])})
    catches = [*catches] if isinstance(catches, Iterable) else []
    if not catches:
        raise InputError("catches must be a list of one or more catches.")
    rows = [status(project(fit, catch=catch, years=years, seed=seed))[event] for catch in catches]
    return pd.DataFrame(rows, pd.Index(catches, name="catch"))
