"""Minimise an objective over a few parameters, and measure its curvature or say why that failed.

Each value of the objective comes from an inner search, which starts from where the last one
ended. Derivatives are differences: for so few parameters they take less time than
compiling the exact ones would.
"""

import time
from collections.abc import Callable, Sequence
from itertools import combinations
from typing import Any, NamedTuple, TypeAlias

import numpy as np

State: TypeAlias = Any
"""Where an inner search ended, such as a path. It is only passed on, and never looked into."""

Objective = Callable[[np.ndarray, State], tuple[float, State]]
"""From a point and the state of an earlier search to the value, or infinity, and a new state."""

Newton = Callable[[State, bool, float], tuple[Any, State]]
"""From a path, whether the Hessian is exact or Gauss-Newton's, and the share of the step to take.

It gives the value, the squared distance to the minimum and the fall; and then the new path.
"""

MOST_SD = 30.0  # A parameter that is less certain than this, on its log scale, is not determined.

# The inner search. A distance is to the minimum, in standard deviations, and squared.
_MOST_NEWTON_STEPS = 60
_ARRIVED = 1e-17  # A distance that ends it,
_NEARLY_ARRIVED = 1e-11  # and one that does if it is seen twice running.
_LEAST_SHARE = 1e-5  # Of a step, below which shortening it is given up.

# The outer search. A gain is gradient × inverse Hessian × gradient: twice the expected fall.
_MOST_STEPS = 400
_MOST_HESSIANS = 3
_FARTHEST = 25.0  # A parameter that moves this far, on its log scale, has run off.
_ROUGH_GAIN = 1e-4  # Down to this gain, forward differences serve for the gradient.
_LEAST_GAIN = 1e-8  # Below it, BFGS stops and the Hessian is measured.
_GAIN_AT_MINIMUM = 1e-4  # The most that the measured Hessian may then promise.
_ARMIJO = 1e-4  # The share of the fall that the gradient promises, which a step must achieve.


def settle(newton: Newton, path: State) -> tuple[float, State]:
    """The value at the likeliest path, and that path. The value is infinite if there is none."""
    exact, share = True, 1.0
    last_distance = np.inf
    for _ in range(_MOST_NEWTON_STEPS):
        (value, distance, fall), moved = newton(path, exact, share)
        twice_near = distance < _NEARLY_ARRIVED and last_distance < _NEARLY_ARRIVED
        if exact and (distance < _ARRIVED or twice_near):
            return value, path
        fell_enough = fall >= 0.1 * share * distance - 1e-9  # Less a margin for rounding.
        if fell_enough and (exact or distance > _NEARLY_ARRIVED):
            path, last_distance = moved, distance
            exact, share = True, 1.0
        elif exact and (np.isnan(distance) or share < 0.1):
            exact, share = False, 1.0  # Far from the minimum, the Hessian may not be positive.
        elif share > _LEAST_SHARE and distance > _NEARLY_ARRIVED:
            share /= 3
        else:
            break
    return np.inf, path


class Optimum(NamedTuple):
    """Where a search ended. `cause` says why that is no minimum, and is empty if it is one."""

    point: np.ndarray
    value: float
    state: State
    root: np.ndarray  # Times its transpose, the inverse of the Hessian.
    cause: str


def minimise(
    objective: Objective, start: np.ndarray, state: State, names: Sequence[str], deadline: float
) -> Optimum:
    """BFGS in short steps, restarted from the measured Hessian until that confirms a minimum.

    Args:
        objective: What to minimise.
        start: The first point, with the parameters on their log scale.
        state: Where the first inner search starts.
        names: Of the parameters, for the `cause` of a failure.
        deadline: The `time.perf_counter()` at which to give up.
    """
    size = len(start)
    point = start
    value, state = objective(start, state)
    if not np.isfinite(value):
        cause = "no likeliest path was found at the starting values"
        return Optimum(point, value, state, np.eye(size), cause)
    rough = True  # Whether the gradient is from forward differences.
    gradient = _gradient(objective, point, state, value)
    inverse = np.eye(size) / max(1.0, float(np.linalg.norm(gradient)))  # Of the Hessian.
    root = np.eye(size)
    hessians = 0
    cause = f"it was still moving after {_MOST_STEPS} steps"
    for _ in range(_MOST_STEPS if size else 0):
        if time.perf_counter() > deadline:
            cause = "it was stopped at its time limit"
            break
        away = np.abs(point - start)
        if away.max() > _FARTHEST:
            far = away.argmax()
            cause = f"{names[far]} ran off to {'infinity' if point[far] > start[far] else 'zero'}"
            break
        direction = -inverse @ gradient
        gain = -gradient @ direction
        found = None
        if gain > _LEAST_GAIN:
            found = _descend(objective, point, value, state, gradient, direction)
        if found:
            move, value, state = found
            point = point + move
            rough = rough and gain > _ROUGH_GAIN
            old_gradient = gradient
            gradient = _gradient(objective, point, state, value if rough else None)
            inverse = _bfgs_update(inverse, move, gradient - old_gradient)
            continue
        if rough:
            rough = False
            gradient = _gradient(objective, point, state, None)
            continue
        root, cause = _judge(_hessian(objective, point, value, state), gradient, names)
        inverse = root @ root.T
        hessians += 1
        if not cause:  # It is a minimum, which one step of Newton's method may polish.
            found = _descend(objective, point, value, state, gradient, -inverse @ gradient, tries=1)
            if found:
                move, value, state = found
                point = point + move
            break
        if hessians == _MOST_HESSIANS:
            break
    return Optimum(point, value, state, root, cause if size else "")


def _bfgs_update(inverse: np.ndarray, move: np.ndarray, change: np.ndarray) -> np.ndarray:
    """The inverse Hessian, after a `move` along which the gradient made this `change`."""
    curvature = move @ change
    if not curvature > 1e-12:  # The update would not be positive definite.
        return inverse
    projection = np.eye(len(move)) - np.outer(move, change) / curvature
    return projection @ inverse @ projection.T + np.outer(move, move) / curvature


def covariance_root(
    objective: Objective, point: np.ndarray, value: float, state: State
) -> np.ndarray | None:
    """A root of the inverse Hessian at any point. None unless that determines every parameter."""
    hessian = _hessian(objective, point, value, state)
    if not (len(point) and np.isfinite(hessian).all()):
        return None
    curvatures, axes = np.linalg.eigh(hessian)
    return axes / np.sqrt(curvatures) if curvatures[0] >= MOST_SD**-2 else None


def _descend(
    objective: Objective,
    point: np.ndarray,
    value: float,
    state: State,
    gradient: np.ndarray,
    direction: np.ndarray,
    tries: int = 16,
) -> tuple[np.ndarray, float, State] | None:
    """A move that lowers the value enough, with the value and the state there."""
    moved = direction / max(1.0, np.abs(direction).max())
    for _ in range(tries):
        new, there = objective(point + moved, state)
        if new < value + _ARMIJO * gradient @ moved:
            return moved, new, there
        moved = moved / 2
    return None


def _gradient(
    objective: Objective, point: np.ndarray, state: State, value: float | None, h: float = 2e-6
) -> np.ndarray:
    """Central differences, or forward ones from a `value`, which serve far from the minimum."""

    def ends(step: float) -> np.ndarray:
        return np.array([objective(point + step * move, state)[0] for move in np.eye(len(point))])

    if value is None:
        return (ends(5 * h) - ends(-5 * h)) / (10 * h)
    return (ends(h) - value) / h


def _hessian(
    objective: Objective, point: np.ndarray, value: float, state: State, h: float = 5e-4
) -> np.ndarray:
    """Second differences along each axis, and along each pair of axes."""

    def curvature(move: np.ndarray) -> float:
        return (sum(objective(point + s * move, state)[0] for s in (h, -h)) - 2 * value) / h**2

    axes = np.eye(len(point))
    found = np.diag([*map(curvature, axes)])
    for i, j in combinations(range(len(point)), 2):
        found[i, j] = found[j, i] = (curvature(axes[i] + axes[j]) - found[i, i] - found[j, j]) / 2
    return found


def _judge(
    hessian: np.ndarray, gradient: np.ndarray, names: Sequence[str]
) -> tuple[np.ndarray, str]:
    """A root of the covariance, and what keeps this point from being a minimum."""
    edge = "the approximation broke down, at values where no single path is the likeliest"
    if not (np.isfinite(hessian).all() and np.isfinite(gradient).all()):
        return np.eye(len(gradient)), edge
    curvatures, axes = np.linalg.eigh(hessian)
    root = axes / np.sqrt(np.maximum(np.abs(curvatures), MOST_SD**-2))
    if np.sum((gradient @ root) ** 2) > _GAIN_AT_MINIMUM:
        return root, edge
    if curvatures[0] < MOST_SD**-2:
        weights = np.abs(axes[:, 0])
        loose = [name for name, w in zip(names, weights, strict=True) if w > weights.max() / 2]
        return root, f"the data do not determine {' and '.join(loose)}"
    return root, ""
