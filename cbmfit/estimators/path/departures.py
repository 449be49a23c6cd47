"""The mean curve and the covariance of the departures, from the posterior of each life's path: the M step of the fit.

A covariance of 16 coefficients cannot be learnt from a few dozen lives alone. So it is shrunk, with the weight of a
few lives, towards one with the same variances and a smooth correlation. With few lives it is also shrunk towards an
assumed one, in which units differ in their start, their end, and how early in life their wear comes.
"""

from typing import NamedTuple

import numpy as np

from cbmfit.core.readings import Floats
from cbmfit.models.path.filter import Filtered
from cbmfit.models.path.parameters import PathShape
from cbmfit.models.path.spline import design_matrix, greville_points

SMOOTH_LIVES, ASSUMED_LIVES, RIDGE_LIVES = 3.0, 1.5, 3.0
"""The weights, in lives, of the smooth covariance, of the assumed one, and of a `curve_slope` of zero."""
ROUGHNESS = 260.0
"""The standard deviation of a path's third derivative over its life that sparse readings allow, in whole wears."""
LEAST_DEPARTURE = 1e-4
"""A floor on each coefficient's standard deviation, as a share of the whole wear, for lives that are exactly alike."""
ASSUMED_START, ASSUMED_END, ASSUMED_TIMING, ASSUMED_WIGGLE = 0.05, 0.15, 0.2, 0.02
"""Standard deviations: that of the timing as a share of the life, and the others of the whole wear."""


class Paths(NamedTuple):
    """Posteriors of paths. A life of unknown length has several, with lengths across its posterior."""

    filtered: Filtered
    log_lives: Floats
    weights: Floats
    """They add up to 1 for each life."""
    precisions: Floats
    """The posterior mean of the inverse of the life's factor on the variances."""


def _correlation(points: Floats, span: float) -> Floats:
    """Return a Matern correlation of order 3/2, with a twentieth of a rougher one."""
    distances = np.abs(points[:, None] - points) / span
    return np.asarray(0.95 * (1 + 3**0.5 * distances) * np.exp(-(3**0.5) * distances) + 0.05 * np.exp(-distances))


def _given(covariance: Floats, weights: Floats) -> Floats:
    """Return the covariance given one linear combination of the coefficients."""
    shared = covariance @ weights
    return np.asarray(covariance - np.outer(shared, shared) / max(float(weights @ shared), 1e-300))


def assumed_covariance(shape: PathShape) -> Floats:
    points, worn, rise = greville_points(shape.knots), shape.progress(), np.ptp(shape.curve) + shape.noise.noise_sd
    start, end = design_matrix(shape.knots, np.array([0.0, 1.0]))
    slope = np.gradient(shape.curve, points)
    timing = np.outer(slope, slope) * _given(_given(_correlation(points, 0.5), start), end)
    levels = ASSUMED_START**2 * np.outer(1 - worn, 1 - worn) + ASSUMED_END**2 * np.outer(worn, worn)
    return np.asarray(rise**2 * (levels + ASSUMED_WIGGLE**2 * _correlation(points, 0.3)) + ASSUMED_TIMING**2 * timing)


def updated(shape: PathShape, paths: Paths, learns_curve: bool, few: bool) -> PathShape:
    """Return the shape with the curve, its slope and the covariance that suit these paths."""
    size, count, weights = len(shape.curve), paths.weights.sum(), paths.weights * paths.precisions
    means, curve, slope = paths.filtered.mean[:, :size], shape.curve, shape.curve_slope
    centre = float(paths.weights @ paths.log_lives / count)
    reach = 3 * float(np.sqrt(paths.weights @ (paths.log_lives - centre) ** 2 / count)) + 1e-6
    lengths = np.clip(paths.log_lives - centre, -reach, reach)
    if learns_curve:
        design = np.column_stack([np.ones(len(lengths)), np.zeros_like(lengths) if few else lengths])
        # An error in the slope and one in an inferred length can hide each other, so such lives add to the ridge.
        inferred = paths.weights[paths.weights < 1].sum()
        ridge = np.diag([0.0, (RIDGE_LIVES + inferred / 2) * (reach / 3) ** 2])
        curve, slope = np.linalg.solve((design.T * weights) @ design + ridge, (design.T * weights) @ means)
    residuals = means - curve - np.outer(lengths, slope)
    unresolved = np.tensordot(paths.weights, paths.filtered.covariance, 1)[:size, :size]
    freedom = max(count - (1 if few else 2), 0.5)
    # What is unresolved loses no degrees of freedom, or it would grow at each step where no life was read.
    squares = (residuals.T * weights) @ residuals / freedom + unresolved / count
    # The start is kept apart, since units that start far apart may still wear much alike.
    beyond_start = _given(squares, np.eye(size)[0])
    sds = np.sqrt(np.maximum(np.diag(beyond_start), 0))
    smooth = squares - beyond_start + np.outer(sds, sds) * _correlation(np.linspace(0, 1, size), 0.5)
    covariance = (count * squares + SMOOTH_LIVES * smooth) / (count + SMOOTH_LIVES)
    covariance += (LEAST_DEPARTURE * np.ptp(curve)) ** 2 * np.eye(size)
    if few:
        covariance = (freedom * covariance + ASSUMED_LIVES * assumed_covariance(shape)) / (freedom + ASSUMED_LIVES)
    return PathShape(shape.knots, curve, slope, covariance, centre - reach, centre + reach, shape.noise)


def smoothed(shape: PathShape) -> PathShape:
    """Return the shape given that a path's coefficients have small third differences.

    With about as many coefficients as readings, a spline can swing between the readings at no cost in the likelihood.
    """
    differences = np.diff(np.eye(len(shape.curve)), 3, axis=0)
    shared = differences @ shape.covariance
    allowed = (ROUGHNESS * np.ptp(shape.curve) / len(shape.curve) ** 3) ** 2 * np.eye(len(differences))
    kept = np.eye(len(shape.curve)) - np.linalg.solve(shared @ differences.T + allowed, shared).T @ differences
    covariance = kept @ shape.covariance
    return shape._replace(
        curve=kept @ shape.curve, curve_slope=kept @ shape.curve_slope, covariance=(covariance + covariance.T) / 2
    )


def with_unread_start(shape: PathShape, first_share: float) -> PathShape:
    """Return the shape with a modest guess before this share, where a spline that no reading holds would swing freely.

    Going back from there, a path lies between staying level and going on at the curve's early slope.
    """
    points = greville_points(shape.knots)
    first = min(int(np.searchsorted(points, first_share - points[1] / 2)), len(points) - 3)
    if not first:
        return shape
    slope = max((shape.curve[first + 2] - shape.curve[first]) / (points[first + 2] - points[first]), 0.0)
    source, fall = np.maximum(np.arange(len(points)), first), 0.5 * slope * np.maximum(points[first] - points, 0)
    covariance = shape.covariance[np.ix_(source, source)] + np.outer(fall, fall)
    return shape._replace(
        curve=shape.curve[source] - fall, curve_slope=shape.curve_slope[source], covariance=covariance
    )


def through_level(shape: PathShape, level: float | None) -> PathShape:
    """Return the shape in which every path is at this wear at the end of its life, if a wear is given."""
    if level is None:
        return shape
    (end,) = design_matrix(shape.knots, np.ones(1))
    gain = shape.covariance @ end / max(end @ shape.covariance @ end, 1e-300)
    curve = shape.curve + gain * (level - end @ shape.curve)
    slope = shape.curve_slope - gain * (end @ shape.curve_slope)
    return shape._replace(curve=curve, curve_slope=slope, covariance=_given(shape.covariance, end))


def curve_covariance(shape: PathShape, paths: Paths) -> Floats:
    """Return the covariance of the estimated curve, from the information in these paths and that of one more life.

    It is that of the departures over n + 1 where n lives were read well, and no smaller than theirs where none was.
    """
    size, prior = len(shape.curve), shape.covariance
    learnt = np.tensordot(paths.weights, prior - paths.filtered.covariance[:, :size, :size], 1)
    covariance = prior @ np.linalg.pinv(learnt + prior, 1e-10, hermitian=True) @ prior
    return np.asarray(covariance + covariance.T) / 2
