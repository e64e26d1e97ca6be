"""Minimise an objective over a few parameters, and measure its curvature or say why that failed.

Each value of the objective comes from an inner search, which starts from where the last one
ended. Derivatives are differences: for so few parameters they take less time than
compiling the exact ones would.
"""

import time
from collections.abc import Callable, Sequence
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

Objective = Callable[[np.ndarray, Any], tuple[float, Any]]
"""From a point and the state of an earlier search to the value, or infinity, and a new state."""

Newton = Callable[[Any, bool, float], tuple[Any, Any]]
"""From a path, whether the Hessian is exact or Gauss-Newton's, and the share of the step to take.

It gives the value, the squared distance to the minimum and the fall; and then the new path.
"""

MOST_SD = 30.0  # A parameter that is less certain than this, on its log scale, is not determined.
_MOST_STEPS, _MOST_NEWTON_STEPS = 400, 60
_FARTHEST = 25.0


def settle(newton: Newton, path: Any) -> tuple[float, Any]:
    """The value at the likeliest path, and that path. The value is infinite if there is none."""
    exact, share, last = True, 1.0, np.inf
    for _ in range(_MOST_NEWTON_STEPS):
        (value, distance, fall), moved = newton(path, exact, share)
        if exact and (distance < 1e-17 or (distance < 1e-11 and last < 1e-11)):
            return value, path
        if fall >= 0.1 * share * distance - 1e-9 and (exact or distance > 1e-11):
            path, exact, share, last = moved, True, 1.0, distance
        elif exact and (np.isnan(distance) or share < 0.1):
            exact, share = False, 1.0  # Far from the minimum, the Hessian may not be positive.
        elif share > 1e-5 and distance > 1e-11:
            share /= 3
        else:
            break
    return np.inf, path


class Optimum(NamedTuple):
    """Where a search ended. `cause` says why that is no minimum, and is empty if it is one."""

    point: np.ndarray
    value: float
    state: Any
    root: np.ndarray  # Times its transpose, the inverse of the Hessian.
    cause: str


def minimise(
    objective: Objective, start: np.ndarray, state: Any, names: Sequence[str], deadline: float
) -> Optimum:
    """BFGS in short steps, restarted from the measured Hessian until that confirms a minimum."""
    point, size, (value, state) = start, len(start), objective(start, state)
    if not np.isfinite(value):
        cause = "no likeliest path was found at the starting values"
        return Optimum(point, value, state, np.eye(size), cause)
    slope, rough = _slope(objective, point, state, value), True
    inverse, measured, root = np.eye(size) / max(1.0, float(np.linalg.norm(slope))), 0, np.eye(size)
    cause = f"it was still moving after {_MOST_STEPS} steps"
    for _ in range(_MOST_STEPS if size else 0):
        if time.perf_counter() > deadline:
            cause = "it was stopped at its time limit"
            break
        if (away := np.abs(point - start)).max() > _FARTHEST:
            far = away.argmax()
            cause = f"{names[far]} ran off to {'infinity' if point[far] > start[far] else 'zero'}"
            break
        direction = -inverse @ slope
        gain = -slope @ direction
        if gain > 1e-8 and (found := _descend(objective, point, value, state, slope, direction)):
            (moved, value, state), old, rough = found, slope, rough and gain > 1e-4
            point = point + moved
            slope = _slope(objective, point, state, value if rough else None)
            if (bend := moved @ (slope - old)) > 1e-12:
                turn = np.eye(size) - np.outer(moved, slope - old) / bend
                inverse = turn @ inverse @ turn.T + np.outer(moved, moved) / bend
            continue
        if rough:
            slope, rough = _slope(objective, point, state, None), False
            continue
        root, cause = _judge(_hessian(objective, point, value, state), slope, names)
        inverse, measured = root @ root.T, measured + 1
        if not cause and (
            last := _descend(objective, point, value, state, slope, -inverse @ slope, 1)
        ):
            point, (_, value, state) = point + last[0], last
        if not cause or measured == 3:
            break
    return Optimum(point, value, state, root, cause if size else "")


def covariance_root(
    objective: Objective, point: np.ndarray, value: float, state: Any
) -> np.ndarray | None:
    """A root of the inverse Hessian at any point. None unless that determines every parameter."""
    hessian = _hessian(objective, point, value, state)
    if not (len(point) and np.isfinite(hessian).all()):
        return None
    bends, axes = np.linalg.eigh(hessian)
    return axes / np.sqrt(bends) if bends[0] >= MOST_SD**-2 else None


def _descend(
    objective: Objective,
    point: np.ndarray,
    value: float,
    state: Any,
    slope: np.ndarray,
    direction: np.ndarray,
    tries: int = 16,
) -> tuple[np.ndarray, float, Any] | None:
    """A move that lowers the value enough, with the value and the state there."""
    moved = direction / max(1.0, np.abs(direction).max())
    for _ in range(tries):
        new, there = objective(point + moved, state)
        if new < value + 1e-4 * slope @ moved:
            return moved, new, there
        moved = moved / 2
    return None


def _slope(
    objective: Objective, point: np.ndarray, state: Any, value: float | None, h: float = 2e-6
) -> np.ndarray:
    """Central differences, or forward ones from a `value`, which serve far from the minimum."""

    def ends(step: float) -> np.ndarray:
        return np.array([objective(point + step * move, state)[0] for move in np.eye(len(point))])

    return (ends(5 * h) - ends(-5 * h)) / (10 * h) if value is None else (ends(h) - value) / h


def _hessian(
    objective: Objective, point: np.ndarray, value: float, state: Any, h: float = 5e-4
) -> np.ndarray:
    def bend(move: np.ndarray) -> float:
        return (sum(objective(point + s * move, state)[0] for s in (h, -h)) - 2 * value) / h**2

    axes = np.eye(len(point))
    found = np.diag([*map(bend, axes)])
    for i, j in combinations(range(len(point)), 2):
        found[i, j] = found[j, i] = (bend(axes[i] + axes[j]) - found[i, i] - found[j, j]) / 2
    return found


def _judge(hessian: np.ndarray, slope: np.ndarray, names: Sequence[str]) -> tuple[np.ndarray, str]:
    """A root of the covariance, and what keeps this point from being a minimum."""
    edge = "the approximation broke down, at values where no single path is the likeliest"
    if not (np.isfinite(hessian).all() and np.isfinite(slope).all()):
        return np.eye(len(slope)), edge
    bends, axes = np.linalg.eigh(hessian)
    root = axes / np.sqrt(np.maximum(np.abs(bends), MOST_SD**-2))
    if np.sum((slope @ root) ** 2) > 1e-4:
        return root, edge
    if bends[0] < MOST_SD**-2:
        weights = np.abs(axes[:, 0])
        loose = [name for name, w in zip(names, weights, strict=True) if w > weights.max() / 2]
        return root, f"the data do not determine {' and '.join(loose)}"
    return root, ""
