"""The baseline of every forecast: one from a unit's age and the lives of the others, with no reading.

Lives are Weibull, with a prior that is flat in the logs of the shape k and the scale. With d failures among the lives
t_j, the scale integrates out in closed form, so that a unit of age a survives to t with the probability

    ((sum of t_j**k + a**k) / (sum of t_j**k + t**k)) ** d

That is averaged over the posterior of k, on a grid.
"""

import numpy as np
from scipy.special import logsumexp, softmax

from cbmfit.core.readings import Floats
from cbmfit.models.calibration import WeibullLives

SHAPES = np.geomspace(0.3, 60, 120)
HAZARDS = np.geomspace(1e-6, 1e5, 300)
"""Cumulative hazards under the likeliest shape. They space the RULs between which quantiles are interpolated."""
ENDLESS_DATA = 1e6
"""So many failures leave no uncertainty in a scale."""


def fit_lives(lives: Floats, failed: Floats) -> WeibullLives:
    """Return the predictive distribution of a new unit's life. The `lives` that have not `failed` are censored."""
    longest, failures = float(lives.max()), float(failed.sum())
    logs = np.log(np.maximum(lives / longest, 1e-12))
    total = logsumexp(np.outer(SHAPES, logs), axis=1)
    weights = softmax((failures - 1) * np.log(SHAPES) + SHAPES * (failed @ logs) - failures * total)
    scales = longest * np.exp((total - np.log(failures)) / SHAPES)
    kept = np.array([SHAPES, scales, weights])[:, weights > 1e-12]
    shapes, sizes, shares = (tuple(float(f"{value:.8g}") for value in row) for row in kept)
    return WeibullLives(failures=failures, shapes=shapes, scales=sizes, weights=shares)


def at_estimates(lives: WeibullLives) -> WeibullLives:
    """Return the Weibull distribution of maximum likelihood. The posterior of k is its profile likelihood over k."""
    best = int(np.argmax(np.multiply(lives.weights, lives.shapes)))
    return WeibullLives(shapes=(lives.shapes[best],), scales=(lives.scales[best],), weights=(1.0,))


def rul_from_age(lives: WeibullLives, age: float, probabilities: Floats | list[float]) -> Floats:
    """Return quantiles of the RUL of a unit of this age."""
    unit = lives.scales[int(np.argmax(lives.weights))]
    failures, shapes = lives.failures or ENDLESS_DATA, np.array(lives.shapes)
    log_sums = shapes * (np.log(lives.scales) - np.log(unit)) + np.log(failures)
    log_age = np.log(max(age / unit, 1e-300))
    with_age = np.logaddexp(log_sums, shapes * log_age)
    weights = softmax(np.log(lives.weights) + failures * (log_sums - with_age))

    mode, rises = int(np.argmax(weights)), HAZARDS / failures
    added = with_age[mode] + rises + np.log(-np.expm1(-rises))
    log_times = np.minimum(np.logaddexp(shapes[mode] * log_age, added) / shapes[mode], 200)
    survival = np.exp(failures * (with_age - np.logaddexp(log_sums, np.outer(log_times, shapes)))) @ weights
    hazards, ruls = -np.log(survival.clip(1e-300, 1 - 1e-16)), np.maximum(np.exp(log_times) - age / unit, 1e-300)
    wanted = -np.log1p(-np.asarray(probabilities))
    return np.asarray(unit * np.exp(np.interp(np.log(wanted), np.log(hazards), np.log(ruls))))
