"""Maximising a smooth log-likelihood within bounds, and reading intervals off it."""

import math
from collections.abc import Callable

import numpy as np
from scipy.optimize import minimize

from cbmfit.core.readings import Floats

Objective = Callable[[Floats], float]


def widths(objective: Objective, point: Floats, value: float) -> Floats:
    """How far each coordinate can move, the others held, before the log-likelihood drops by a half. At most 1."""
    found = np.ones(len(point))
    for j, step in enumerate(0.03 * np.eye(len(point))):
        bend = abs(2 * value - objective(point + step) - objective(point - step)) / 0.03**2
        found[j] = 1 / math.sqrt(min(max(bend, 1.0), 1e24))
    return found


def fitted_widths(objective: Objective, point: Floats, guess: Floats) -> Floats:
    """As `widths`, for peaks that may be far narrower than its step: each is measured at about its own width."""
    value, found = objective(point), guess.copy()
    for j, axis in enumerate(np.eye(len(point))):
        for _ in range(8):
            step = found[j] * axis
            bend = abs(2 * value - objective(point + step) - objective(point - step))
            found[j] = min(found[j] / math.sqrt(min(max(bend, 1e-2), 1e4)), 1.0)
            if 0.2 < bend < 5 or found[j] == 1:
                break
    return found


def climb(
    objective: Objective, point: Floats, bounds: Floats, scale: Floats, tolerance: float, steps: int = 60
) -> tuple[Floats, float]:
    """L-BFGS-B in units of `scale`, until no slope is above `tolerance`."""
    start = objective(point)

    def loss(x: Floats) -> float:
        drop = start - objective(point + scale * x)
        return drop if drop < 100 else 100 * (1 + math.log(drop / 100))  # Tames a line search that hits a cliff.

    limits = (bounds - point[:, None]) / scale[:, None]
    options = {"eps": 3e-3, "gtol": tolerance, "ftol": 0.0, "maxiter": steps, "maxls": 8, "maxcor": 20}
    gains = [0.0]

    def stop_when_idle(intermediate_result: object) -> None:
        gains.append(-intermediate_result.fun)  # type: ignore[attr-defined]
        if len(gains) > 4 and gains[-1] - gains[-4] < tolerance / 10:
            raise StopIteration

    found = minimize(loss, 0 * point, method="L-BFGS-B", bounds=limits, options=options, callback=stop_when_idle)
    if not found.fun < 0:
        return point, start
    return np.clip(point + scale * found.x, *bounds.T), start - float(found.fun)


def maximise(
    objective: Objective, adapt: Callable[[Floats], None], point: Floats, bounds: Floats
) -> tuple[Floats, float, bool]:
    """The maximum near `point`, its value, and whether the search came to rest there.

    Each round places the likelihood's grids and rescales the coordinates for where the last one ended.
    """
    point, best = np.clip(point, *bounds.T), -math.inf
    for _ in range(8):
        adapt(point)
        before = objective(point)
        point, value = climb(objective, point, bounds, widths(objective, point, before), 0.01, steps=30)
        if value - max(before, best) < 0.05:
            return point, value, True
        best = value
    return point, value, value - before < 1.0


def covariance(objective: Objective, point: Floats, scale: Floats) -> Floats:
    """The inverse of the observed information. A direction in which the likelihood is flat gets a wide, finite one."""
    count = len(point)
    steps, centre = 0.2 * np.diag(scale), objective(point)

    def bend(step: Floats) -> float:
        return (2 * centre - objective(point + step) - objective(point - step)) / 0.2**2

    information = np.diag([bend(step) for step in steps])
    for i in range(count):
        for j in range(i):
            both = bend(steps[i] + steps[j])
            information[i, j] = information[j, i] = (both - information[i, i] - information[j, j]) / 2
    sizes, axes = np.linalg.eigh(information)
    least = np.sum((axes * scale[:, None]) ** 2, axis=0) / 25
    return np.asarray((axes / np.maximum(sizes, least)) @ axes.T * np.outer(scale, scale))


def _off_plateau(objective: Objective, point: Floats, j: int, top: float, value: float) -> tuple[float, float]:
    """The best of larger values of coordinate j: the log of a variance that is near zero has no slope to follow."""
    trial, best = point.copy(), point[j]
    while trial[j] + 1.5 < top:
        trial[j] += 1.5
        found = objective(trial)
        if found > value:
            best, value = trial[j], found
        elif found < value - 0.5:
            break
    return float(best), value


def profile_limit(
    objective: Objective, point: Floats, bounds: Floats, scale: Floats, j: int, free: list[int], guess: float, z: float
) -> float:
    """Where the profile log-likelihood of coordinate j has dropped by z**2 / 2, on the side that `guess` points to.

    The coordinates in `free` are maximised again at each trial. The limit is infinite if j meets its bound first.
    """
    peak, side, latest = objective(point), math.copysign(1.0, guess), point.copy()
    room = abs(bounds[j, int(side > 0)] - point[j])

    def root_of_drop(distance: float) -> float:
        latest[j] = point[j] + side * distance

        def rest(values: Floats) -> float:
            trial = latest.copy()
            trial[free] = values
            return objective(trial)

        value = objective(latest)
        for i in (i for i in free if scale[i] > 0.7):
            latest[i], value = _off_plateau(objective, latest, i, bounds[i, 1], value)
        if free:
            latest[free], value = climb(rest, latest[free], bounds[free], scale[free], 0.15, steps=12)
        return math.sqrt(2 * max(peak - value, 0.0))

    inner, outer, distance = (0.0, 0.0), None, min(abs(guess), 1.5)
    for _ in range(14):
        distance = min(distance, room)
        root = root_of_drop(distance)
        if abs(root - z) < 0.03 * z:
            return float(point[j] + side * distance * z / root)
        if root < z and distance >= room:
            return side * math.inf
        if root < z:
            inner = distance, root
        else:
            outer = distance, root
        if outer is None:
            distance *= min(1.05 * z / max(root, 1e-9), 3.0)
        else:
            share = (z - inner[1]) / (outer[1] - inner[1])
            distance = inner[0] + min(max(share, 0.1), 0.9) * (outer[0] - inner[0])
    return float(point[j] + side * distance)
