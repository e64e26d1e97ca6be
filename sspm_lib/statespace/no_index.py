"""The sampler for a stock without an index: proposals of whole paths, in place of NUTS."""

import threading
from dataclasses import replace
from functools import cache
from typing import Any

import jax
import numpy as np

from sspm_lib import programs
from sspm_lib.inference.independence import BLOCK, Independent
from sspm_lib.inference.settings import Sampler
from sspm_lib.model.problem import Problem
from sspm_lib.runtime import float64
from sspm_lib.statespace import viable

_LEAST_EFFECTIVE = 0.02  # With a lower effective share of proposals after warm-up, NUTS is used.
_COMPILING = threading.Lock()


def warmed_up(problem: Problem, seed: tuple[int, ...], sampler: Sampler) -> Independent | None:
    """Chains that are ready to sample, or None if NUTS would do better."""
    if not viable.suits(problem):
        return None
    problem = replace(problem, parameterisation="centred")
    size = (BLOCK, len(problem.series.catch))
    moving = problem.parts(problem.moving)[0]
    leaves, structure = jax.tree.flatten(problem)
    with _COMPILING:
        program = _program(structure, tuple(map(np.shape, leaves)), problem.name)

    def weigh(points: np.ndarray, random: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """A proposed path for each row of parameters: its values, and its log weight."""
        noise = np.dstack([*random.random((2, *size)), random.standard_normal(size)])
        with float64():
            values, log_weights = program(problem, points, noise)
        return np.asarray(values), np.asarray(log_weights)

    starts = problem.parts(problem.starts(np.random.default_rng(seed), 100))[0]
    centre = np.where(problem.normal > 0, 0.0, starts.mean(axis=0))
    chains = Independent(weigh, centre, moving, seed)
    return chains if chains.warm_up(sampler) >= _LEAST_EFFECTIVE else None


@cache
def _program(structure: Any, shapes: tuple, name: str | None) -> Any:
    """`viable.offer` for a block of proposals, compiled for problems of this structure."""

    def offers(problem: Problem, *rows: Any) -> Any:
        # So few at a time stay in the processor's cache.
        return jax.lax.map(lambda row: viable.offer(problem, *row), rows, batch_size=25)

    problem = jax.tree.unflatten(structure, map(np.zeros, shapes))
    rows = np.zeros((BLOCK, problem.leading)), np.zeros((BLOCK, len(problem.series.catch), 3))
    return programs.compiled(offers, (problem, *rows), name and f"offers {name}")
