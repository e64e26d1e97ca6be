"""Time a 200-point bias map against SciPy, its growth to 2,000 points, and its solver.

Run `python benchmarks/bias.py`. Every time is in CPU seconds, or in wall seconds on a GPU.
"""

import resource
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
from scipy.integrate import odeint
from scipy.optimize import minimize

from sspm_lib import bias, runtime
from sspm_lib.production import PellaTomlinson, Schaefer, integrate

HISTORY = bias.History.named("contrast").values
YEARS = np.arange(len(HISTORY), dtype=float)
# The library's starts: 32 values of F_MSY, each with the true B0.
STARTS = np.column_stack([np.linspace(np.log(0.002), np.log(5), 32), np.zeros(32)])
SAMPLE = 8


def timed(function: Callable[..., Any], *args: Any) -> tuple[Any, float]:
    clock = time.perf_counter if runtime.on_accelerator() else time.process_time
    start = clock()
    return function(*args), clock() - start


def study(size: int) -> bias.Misfit:
    return bias.misfit(bias.Design.latin_hypercube(PellaTomlinson, size), Schaefer)


def surface(fits: bias.Misfit) -> bias.Surface:
    return bias.Metamodel(fits).surface("f_msy")


def lsoda(f_msy: float, gamma: float, tolerance: float = 1e-7) -> np.ndarray:
    """B / B0 for a Pella-Tomlinson stock under the contrast history."""
    history = [*HISTORY.tolist(), 1.0]

    def slope(state: np.ndarray, t: float) -> float:
        share, year = max(float(state[0]), 1e-300), min(int(t), len(history) - 2)
        h = history[year] + (t - year) * (history[year + 1] - history[year])
        return f_msy * share * (gamma * (1 - share ** (gamma - 1)) / (gamma - 1) - h)

    return odeint(slope, 1.0, YEARS, rtol=tolerance, atol=1e-14, tcrit=YEARS)[:, 0]


def scipy_fit(f_msy: float, gamma: float) -> np.ndarray:
    """Score every start, as the library does, and then descend from the best one alone."""
    data = np.log(lsoda(f_msy, gamma))

    def squares(p: np.ndarray) -> float:
        return np.sum((p[1] + np.log(lsoda(float(np.exp(p[0])), 2.0)) - data) ** 2)

    start, bounds = min(STARTS, key=squares), [STARTS[[0, -1], 0], (-4.6, 4.6)]
    options = {"finite_diff_rel_step": 1e-3}
    best = minimize(squares, start, jac="3-point", bounds=bounds, tol=1e-5, options=options)
    return np.exp(best.x) * [1, 1e4]


def compare_with_scipy() -> None:
    _, first = timed(lambda: surface(study(200)))
    fits, fitting = timed(study, 200)
    _, smoothing = timed(surface, fits)
    sample = fits[:SAMPLE]
    truths = list(zip(sample.true.f_msy.tolist(), sample.truth.gamma.tolist(), strict=True))  # type: ignore[attr-defined]
    theirs, baseline = timed(lambda: np.array([scipy_fit(*truth) for truth in truths]))
    baseline *= 200 / SAMPLE
    gap = np.abs(np.column_stack([sample.estimate.f_msy, sample.estimate.b0]) / theirs - 1).max()
    print(f"200 points: fits {fitting:.2f} s, metamodel and map {smoothing:.2f} s")
    print(f"Compiling both: {first - fitting - smoothing:.1f} s")
    print(f"SciPy's fits, from {SAMPLE} points: {baseline:.0f} s; estimates agree to {gap:.0e}")
    print(f"Speed-up: {baseline / fitting:.0f} times for the fits, ", end="")
    print(f"{baseline / (fitting + smoothing):.0f} with our metamodel counted against us")


def show_growth() -> None:
    for size in (200, 600, 2000):
        if runtime.batch_pays(size):
            study(size)
        print(f"{size:5} points: {1000 * timed(study, size)[1] / size:.2f} ms a point")
    print(f"Peak memory: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6:.2f} GB")


def compare_with_diffrax() -> None:
    def fixed(f_msy: jax.Array) -> jax.Array:
        return integrate(Schaefer(2 * f_msy, 1.0), 1.0, rate=f_msy * HISTORY, steps=8)

    def adaptive(f_msy: jax.Array) -> jax.Array:
        term = diffrax.ODETerm(
            lambda t, b, _: f_msy * b * (2 * (1 - b) - jnp.interp(t, YEARS, HISTORY))  # type: ignore[arg-type]
        )
        times = jnp.array(YEARS)
        control: Any = diffrax.ClipStepSizeController(diffrax.PIDController(1e-6, 1e-12), times)
        solve = partial(diffrax.diffeqsolve, term, diffrax.Tsit5(), 0.0, YEARS[-1], None, 1.0)
        return solve(saveat=diffrax.SaveAt(ts=times), stepsize_controller=control).ys

    f_msy = np.linspace(0.1, 0.7, 32)
    exact = np.array([lsoda(f, 2.0, 1e-11) for f in f_msy])
    for name, solver in [("Fixed steps", fixed), ("Diffrax Tsit5", adaptive)]:
        solve = jax.jit(jax.vmap(solver))
        error = np.abs(solve(f_msy) / exact - 1).max()
        seconds = timed(lambda run: [np.asarray(run(f_msy)) for _ in range(200)], solve)[1]
        print(f"{name}: {5 * seconds:.2f} ms for 32 paths, largest error {error:.0e}")


if __name__ == "__main__":
    print(f"Device: {runtime.device()}")
    compare_with_scipy()
    show_growth()
    compare_with_diffrax()
