"""The uncertainty of a maximum-likelihood estimate: its covariance, profile-likelihood intervals and normal draws.

The covariance is the inverse of the observed information, which is minus the Hessian of the log-likelihood L. A
profile-likelihood interval holds the values x of one parameter for which `2 (max L - max L given x) <= z**2`.
"""

import math

import numpy as np
from scipy.special import ndtri

from cbmfit.core.readings import Floats
from cbmfit.estimators.maximise import Objective, leave_plateau, maximise_scaled, restricted, second_difference

Z = float(ndtri(0.975))
"""The half-width of a normal 95 % interval, in standard errors."""
DRAWS = 100
"""The number of joint draws of the parameters that a fitted model carries."""


def antithetic_normals(random: np.random.Generator, covariance: Floats) -> Floats:
    """Return `DRAWS` rows of centred normal draws, of which the second half are the negatives of the first."""
    half = random.multivariate_normal(np.zeros(len(covariance)), covariance, DRAWS // 2, method="eigh")
    return np.vstack([half, -half])


def steepest_direction(covariance: Floats, gradient: Floats) -> Floats:
    """Return the move of one standard error that most raises a function of the parameters with this gradient."""
    return np.asarray(covariance @ gradient / (math.sqrt(gradient @ covariance @ gradient) or 1.0))


def inverse_information(objective: Objective, point: Floats, scale: Floats) -> Floats:
    """Return the covariance of the estimate `point`, from a numerical Hessian with steps of `scale / 5`.

    A direction in which the likelihood is flat gets a wide but finite variance.
    """
    steps, value = 0.2 * np.diag(scale), objective(point)
    information = np.diag([second_difference(objective, point, value, step) / 0.2**2 for step in steps])
    for i, j in zip(*np.tril_indices(len(point), -1), strict=True):
        both = second_difference(objective, point, value, steps[i] + steps[j]) / 0.2**2
        information[i, j] = information[j, i] = (both - information[i, i] - information[j, j]) / 2
    eigenvalues, axes = np.linalg.eigh(information)
    least = np.sum((axes * scale[:, None]) ** 2, axis=0) / 25
    return np.asarray((axes / np.maximum(eigenvalues, least)) @ axes.T * np.outer(scale, scale))


def profile_limit(
    objective: Objective, point: Floats, bounds: Floats, scale: Floats, j: int, free: list[int], step: float, z: float
) -> float:
    """Return the value of parameter j at which its profile log-likelihood has dropped by `z**2 / 2`.

    The search starts at `point[j] + step`, and stays on that side of the estimate. The parameters in `free` are
    maximised again at each value. The limit is infinite if parameter j meets its bound first.
    """
    peak, side, latest = objective(point), math.copysign(1.0, step), point.copy()
    room = abs(bounds[j, int(side > 0)] - point[j])

    def likelihood_root(distance: float) -> float:
        latest[j] = point[j] + side * distance
        value = objective(latest)
        for i in free:
            if scale[i] > 0.7:
                latest[i], value = leave_plateau(objective, latest, i, bounds[i, 1], value)
        if free:
            nuisance = restricted(objective, latest, free)
            latest[free], value = maximise_scaled(nuisance, latest[free], bounds[free], scale[free], 0.15, 12)
        return math.sqrt(2 * max(peak - value, 0.0))

    inside = inside_root = outside = outside_root = 0.0  # The bracket of the limit. It is open while outside_root is 0.
    distance = min(abs(step), 1.5)
    for _ in range(14):
        distance = min(distance, room)
        root = likelihood_root(distance)
        if abs(root - z) < 0.03 * z:
            return float(point[j] + side * distance * z / root)
        if root < z and distance >= room:
            return side * math.inf
        if root < z:
            inside, inside_root = distance, root
        else:
            outside, outside_root = distance, root
        if outside_root:
            share = (z - inside_root) / (outside_root - inside_root)
            distance = inside + min(max(share, 0.1), 0.9) * (outside - inside)
        else:
            distance *= min(1.05 * z / max(root, 1e-9), 3.0)
    return float(point[j] + side * distance)
