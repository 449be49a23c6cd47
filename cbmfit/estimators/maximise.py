"""Numerical maximisation of a smooth log-likelihood within bounds.

The search is L-BFGS-B with numerical gradients. Each parameter is first divided by its scale, `1 / sqrt(-d2L / dx2)`,
which is its standard error with the others held fixed. That gives the tolerances the same meaning for all of them.
`bounds` always has a row of the lower and the upper bound for each parameter.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.optimize import OptimizeResult, minimize

from cbmfit.core.readings import Floats

Objective = Callable[[Floats], float]


class MaximisationResult(NamedTuple):
    """The point at which a search ended, the objective there, and whether the search had converged."""

    point: Floats
    value: float
    converged: bool


def replaced(point: Floats, positions: int | list[int], values: float | Floats) -> Floats:
    """Return a copy of `point` with `values` at these positions."""
    result = point.copy()
    result[positions] = values
    return result


def restricted(objective: Objective, point: Floats, free: list[int]) -> Objective:
    """Return the objective as a function of the `free` parameters alone, with the others held as in `point`."""
    return lambda values: objective(replaced(point, free, values))


def second_difference(objective: Objective, point: Floats, value: float, step: Floats) -> float:
    """Return minus the central second difference along `step`, where `value` is the objective at `point`."""
    return 2 * value - objective(point + step) - objective(point - step)


def curvature_scales(objective: Objective, point: Floats, value: float) -> Floats:
    """Return how far each parameter can move alone before the log-likelihood drops by a half, up to 1."""
    differences = [second_difference(objective, point, value, step) for step in 0.03 * np.eye(len(point))]
    return np.asarray(1 / np.sqrt(np.clip(np.abs(differences) / 0.03**2, 1.0, 1e24)))


def adaptive_scales(objective: Objective, point: Floats, initial: Floats) -> Floats:
    """Return the `curvature_scales` of a peak that may be very narrow, by steps that adapt to its width."""
    value, scales = objective(point), initial.copy()
    for j, axis in enumerate(np.eye(len(point))):
        for _ in range(8):
            difference = abs(second_difference(objective, point, value, scales[j] * axis))
            scales[j] = min(scales[j] / math.sqrt(min(max(difference, 1e-2), 1e4)), 1.0)
            if 0.2 < difference < 5 or scales[j] == 1:
                break
    return scales


def leave_plateau(objective: Objective, point: Floats, j: int, upper: float, value: float) -> tuple[float, float]:
    """Return the best of parameter j and larger values of it, with the objective there.

    The likelihood is flat in the log of a variance that is near zero, so a gradient search would not move it.
    """
    best = candidate = point[j]
    while (candidate := candidate + 1.5) < upper:
        height = objective(replaced(point, j, candidate))
        if height > value:
            best, value = candidate, height
        elif height < value - 0.5:
            break
    return float(best), value


def maximise_scaled(
    objective: Objective, point: Floats, bounds: Floats, scale: Floats, tolerance: float, steps: int
) -> tuple[Floats, float]:
    """Return the point and value that L-BFGS-B reaches, in units of `scale`, when no slope is above `tolerance`."""
    start = objective(point)

    def loss(x: Floats) -> float:
        drop = start - objective(point + scale * x)
        return drop if drop < 100 else 100 * (1 + math.log(drop / 100))  # A huge drop would derail the line search.

    limits = (bounds - point[:, None]) / scale[:, None]
    options = {"eps": 3e-3, "gtol": tolerance, "ftol": 0.0, "maxiter": steps, "maxls": 8, "maxcor": 20}
    gains = [0.0]

    def stop_when_stalled(intermediate_result: OptimizeResult) -> None:
        gains.append(-intermediate_result.fun)
        if len(gains) > 4 and gains[-1] - gains[-4] < tolerance / 10:
            raise StopIteration

    result = minimize(loss, 0 * point, method="L-BFGS-B", bounds=limits, options=options, callback=stop_when_stalled)
    if not result.fun < 0:
        return point, start
    return np.clip(point + scale * result.x, *bounds.T), start - float(result.fun)


def maximise(
    objective: Objective, adapt: Callable[[Floats], None], point: Floats, bounds: Floats
) -> MaximisationResult:
    """Return the local maximum that is reached from `point`.

    Before each round, `adapt` places the likelihood's integration grids for the current point, and the parameters
    are scaled again.
    """
    point, best = np.clip(point, *bounds.T), -math.inf
    for _ in range(8):
        adapt(point)
        before = objective(point)
        point, value = maximise_scaled(objective, point, bounds, curvature_scales(objective, point, before), 0.01, 30)
        if value - max(before, best) < 0.05:
            return MaximisationResult(point, value, converged=True)
        best = value
    return MaximisationResult(point, value, converged=value - before < 1.0)


def newton_search(objective: Objective, point: Floats, bounds: Floats, covariance: Floats) -> MaximisationResult:
    """Return the maximum near `point` by the BFGS method, started with a known `covariance` as its inverse Hessian.

    That takes a few gradients where a search that must learn the Hessian takes dozens. It has converged when the next
    step promises to gain less than 0.02. It gives up at a step that gains nothing.
    """
    value, widths = objective(point), 3e-3 / np.sqrt(np.diag(np.linalg.inv(covariance)))
    step = previous = np.zeros(len(point))
    for _ in range(8):
        gradient = np.array([objective(point + nudge) - value for nudge in np.diag(widths)]) / widths
        if (curvature := step @ (previous - gradient)) > 0:
            projection = np.eye(len(point)) - np.outer(step, previous - gradient) / curvature
            covariance = projection @ covariance @ projection.T + np.outer(step, step) / curvature
        if gradient @ covariance @ gradient / 2 < 0.02:
            return MaximisationResult(point, value, converged=True)
        for share in (1.0, 0.3):
            step = np.clip(point + share * covariance @ gradient, *bounds.T) - point
            if (height := objective(point + step)) > value:
                break
        else:
            break
        point, value, previous = point + step, height, gradient
    return MaximisationResult(point, value, converged=False)
