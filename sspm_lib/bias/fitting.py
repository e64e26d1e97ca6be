"""Simulate from one curve, fit another by maximum likelihood, and compare reference points."""

from numbers import Real
from typing import Any

import jax
import numpy as np
from numpy.typing import ArrayLike

from sspm_lib.bias import experiment
from sspm_lib.bias.design import Design, checked_range
from sspm_lib.bias.family import Family, each, has_shape, life_names, spread
from sspm_lib.bias.histories import CONVENTIONS, History, as_history, check_convention
from sspm_lib.bias.result import Misfit
from sspm_lib.bias.search import LOG_B0_LIMIT, Optimum
from sspm_lib.errors import InputError
from sspm_lib.production import Curve, Fox, PellaTomlinson, Schaefer
from sspm_lib.production.continuous import whole_steps

# The catchability of every true stock, as in Grunloh's study.
_TRUE_Q = 0.0005
# Histories are padded to a multiple of this length, so that they share a compiled program.
_PADDED_YEARS = 48
# Noise-free data can fit perfectly, so flatness is judged with at least 1% noise.
_LEAST_VARIANCE = 1e-4
# An estimate is at a bound of the search if its logarithm is this near to it.
_NEAR_F_BOUND = 1e-3
_NEAR_B0_BOUND = 0.01


def misfit(
    truth: Curve | Design,
    fitted: type[Curve],
    history: History | str | ArrayLike = "contrast",
    *,
    known: str = "relative",
    shape: float | None = None,
    fit_q: bool = False,
    noise: float = 0.0,
    seed: int = 0,
    observed: ArrayLike | None = None,
    initial: float = 1.0,
    f_range: tuple[float, float] = (0.002, 5.0),
    steps: int = 8,
) -> Misfit:
    """Fish a true stock in continuous time, and fit F_MSY and B0 of an assumed model to it.

    Args:
        truth: One curve, a curve whose parameters are vectors, or a design.
        fitted: The assumed family, which is told the truth's mortality and growth.
        history: A `History`, the name of one, or an array of multiples of the true F_MSY.
        known: What the model is told. With "relative" it fishes at the same multiples of its
            own F_MSY; with "rate" it has the true F(t), and with "catch" the true catch.
        shape: The fixed γ of a fitted `PellaTomlinson`. Without it, a family that has three
            parameters is held at the truth's B_MSY/B0.
        fit_q: Whether catchability is estimated. Then only known catch can identify B0.
        noise: The standard deviation of the log index, drawn with `seed`.
        observed: True for each year that has an index value. By default all do.
        initial: Biomass in the first year as a share of B0, in both models.
        f_range: The values of F_MSY to search. Narrow it to reach a local optimum.
        steps: The solver's steps in a year; the truth gets 8 times as many. Raise it if a
            status is "stiff".

    Returns:
        The fits beside the truths. Unless `truth` is one curve, each array has an axis of stocks.
    """
    history = as_history(history)
    years = len(history.values)
    check_convention(known)
    if not 0 <= noise < np.inf:
        raise InputError(f"noise is {noise:g}. Give a standard deviation of 0 or more.")
    if not 0 < initial < np.inf:
        raise InputError(f"initial is {initial:g}. Give a positive share of B0.")
    if not (isinstance(steps, int) and 1 <= steps <= 1024):
        raise InputError(f"steps is {steps}. Give a whole number from 1 to 1,024.")
    observed = np.ones(years, bool) if observed is None else np.asarray(observed, bool)
    if observed.shape != (years,) or observed.sum() < 4:
        raise InputError(f"observed needs a value for each of {years} years, at least 4 true.")
    truths, single = _stocks(truth)
    life = {name: getattr(truths, name) for name in life_names(fitted) if hasattr(truths, name)}

    rows = whole_steps(truths, steps)
    padding = -years % _PADDED_YEARS
    times = np.arange((years + padding - 1) * rows + 1) / rows
    setting = experiment.Setting(
        rows,
        history=np.interp(times, np.arange(years), history.values, right=0),
        driven_by=np.equal(CONVENTIONS, history.kind) * 1.0,
        known=np.equal(CONVENTIONS, known) * 1.0,
        observed=np.pad(observed, (0, padding)),
        initial=np.float64(initial),
        fit_q=np.bool_(fit_q),
        log_f_range=np.log(checked_range("f_range", f_range)),
    )
    true = each(experiment.fish, truths, setting)
    valid = (np.isfinite(true.points) & np.greater(true.points, 0)).all(0)
    if not valid.all():
        raise InputError(
            f"True curve {valid.argmin() + 1} has no reference points. Check its parameters, "
            "or build it with from_reference_points."
        )
    biomass = true.biomass[:, ::rows][:, :years]
    errors = noise * np.random.default_rng(seed).standard_normal(biomass.shape)
    log_index = np.log(np.where(biomass > 0, biomass, np.nan)) + errors

    held = _held_shape(fitted, shape, true.points.depletion)
    family = spread(Family.of(fitted, **life, **held), len(biomass))
    items = (family, true, np.pad(log_index, ((0, 0), (0, padding))))
    best, curve, estimate, path, stiff = each(experiment.fit, items, setting)

    variance = np.where(np.isfinite(best.squares), best.squares, np.nan) / observed.sum()
    status = _status(best, variance, setting.log_f_range)
    status[np.isnan(log_index).any(1)] = "collapsed"
    status[true.stiff | (stiff & (status != "bound"))] = "stiff"
    with np.errstate(divide="ignore", invalid="ignore"):
        offset = (log_index - np.log(path[:, :years]))[:, observed].mean(1)
    result = Misfit(
        truths,
        curve,
        true.points,
        estimate,
        status,
        q=_TRUE_Q * np.exp(offset if fit_q else np.zeros_like(offset)),
        sigma=np.sqrt(variance),
        covariance=_covariance(best, variance),
        biomass=biomass,
        catch=np.where(biomass > 0, true.catch[:, ::rows][:, :years], 0.0),
        fitted_biomass=path[:, :years],
        index=np.where(observed, _TRUE_Q * np.exp(log_index), np.nan),
        _family=family,
    )
    return result[0] if single else result


def misfit_grid(
    history: History | str | ArrayLike,
    f_msy: ArrayLike = (0.05, 0.1, 0.2, 0.4),
    depletion: ArrayLike = (0.2, 0.3, 0.4, 0.5, 0.6),
    *,
    shape: float = 2.0,
    b0: float = 1e4,
    known: str = "catch",
    fit_q: bool = True,
    **options: Any,
) -> Misfit:
    """The bias that an assumed shape would suffer under one stock's own fishing history.

    The truths are Pella-Tomlinson curves with every pair of `f_msy` and `depletion`. By default,
    as in a real assessment, the model is told the catch and must estimate q.

    Args:
        history, known, fit_q: As in `misfit`.
        f_msy: The true values of F_MSY, a year.
        depletion: The true values of B_MSY/B0.
        shape: The assumed γ: 2 is Schaefer and 1 is Fox.
        b0: The true unfished biomass, in the unit of a history of catches.
        options: Other keywords of `misfit`, such as `initial` and `observed`.

    Returns:
        The fits, whose arrays have the leading axes (depletion, f_msy).
    """
    if np.ndim(f_msy) != 1 or np.ndim(depletion) != 1:
        raise InputError("Give f_msy and depletion as two lists of numbers.")
    rates, depletions = np.meshgrid(np.asarray(f_msy), np.asarray(depletion))
    design = Design(PellaTomlinson, rates, depletions, b0)
    # The named curves are the same model, and are several times quicker to solve.
    named: dict[float, type[Curve]] = {1: Fox, 2: Schaefer}
    fitted, held = (named[shape], None) if shape in named else (PellaTomlinson, shape)
    fits = misfit(design, fitted, history, known=known, fit_q=fit_q, shape=held, **options)
    return fits[np.arange(rates.size).reshape(rates.shape)]


def _stocks(truth: Curve | Design) -> tuple[Curve, bool]:
    """The truth with a row for each stock, and whether it was given as a single curve."""
    if isinstance(truth, Design):
        return truth.truth, False
    if not isinstance(truth, Curve):
        raise InputError("The truth must be a curve, such as Schaefer(0.4, 1e4), or a design.")
    shapes = {np.shape(x) for x in jax.tree.leaves(truth)} - {()}
    if len(shapes) > 1 or any(len(shape) > 1 or 0 in shape for shape in shapes):
        raise InputError("The truth's parameters must be numbers, or vectors of one length.")
    return spread(truth, max(shapes, default=(1,))[0]), not shapes


def _held_shape(fitted: type[Curve], shape: float | None, true: np.ndarray) -> dict[str, Any]:
    """The B_MSY/B0 at which a fitted family is held, as a setting; none if it has no shape."""
    if shape is None:
        return {"depletion": true} if has_shape(fitted) else {}
    if fitted is not PellaTomlinson or not (isinstance(shape, Real) and 0 < float(shape) < np.inf):
        raise InputError(f"shape is {shape!r}. Give a positive γ, and fit PellaTomlinson.")
    return {"depletion": np.exp(-1.0) if shape == 1 else shape ** (1 / (1 - shape))}


def _covariance(best: Optimum, variance: np.ndarray) -> np.ndarray:
    """The inverse Hessian: the variance along the profile, plus that of B0 across it."""
    direction = np.column_stack([np.ones_like(best.profile_slope), best.profile_slope])
    with np.errstate(divide="ignore", invalid="ignore"):
        curved = np.isfinite(best.profile_curvature) & (best.profile_curvature > 0)
        along = variance / np.where(curved, best.profile_curvature, np.nan)
        covariance = along[:, None, None] * direction[:, :, None] * direction[:, None, :]
        covariance[:, 1, 1] += variance / best.b0_curvature
    return covariance


def _status(best: Optimum, variance: np.ndarray, log_f_range: np.ndarray) -> np.ndarray:
    """Each fit's status, as `Misfit` describes them, but for the checks of the truth and solver."""
    covariance = _covariance(best, np.maximum(variance, _LEAST_VARIANCE))
    variances = covariance.diagonal(axis1=1, axis2=2)
    at_bound = np.abs(best.log_f[:, None] - log_f_range).min(1) < _NEAR_F_BOUND
    at_bound |= (np.abs(best.log_b0) > LOG_B0_LIMIT - _NEAR_B0_BOUND) | np.isinf(
        best.profile_curvature
    )
    return np.select(
        [np.isnan(variance), at_bound, ~best.converged, ~(variances < 1).all(1)],
        ["collapsed", "bound", "collapsed", "flat"],
        "converged",
    ).astype(object)
