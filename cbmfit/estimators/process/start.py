"""The starting level of a new component, from the first readings, on which the likelihood is conditional.

Each first reading, less the wear expected by its age, is an estimate y of that life's starting level, with a known
variance v. They are pooled as in a random-effects meta-analysis, with weights `w = 1 / (v + sd**2)`. The standard
deviation `sd` between lives is the one at which `Q = sum(w (y - mean)**2)` equals its degrees of freedom, and its
interval is where Q meets the quantiles of the chi-squared distribution.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq
from scipy.special import chdtri, fdtrc, stdtrit

from cbmfit.core.readings import Floats
from cbmfit.estimators.process.result import MleResult
from cbmfit.models.ends import robust_sd
from cbmfit.models.process.increments import RATE_EXPONENT, ProcessParameters
from cbmfit.models.process.smoothing import first_levels

LIVES_TO_COMPARE = 4


@dataclass(frozen=True, eq=False)
class StartLevel:
    """The mean starting level, its standard error and its standard deviation between lives, in the paths' units."""

    level: float
    error: float
    sd: float
    sd_interval: tuple[float, float]
    time_worn: Floats
    """Each life's time since its onset, at its first reading."""
    weights: Floats
    """Each life's weight in the pooled level, times its rate."""
    slopes: Floats | None = None
    """The slope of the level on each stress, if the stresses explain why lives start apart."""
    slope_covariance: Floats | None = None
    """The covariance of the level and the slopes, in that order."""

    def shift(self, fitted: ProcessParameters, other: ProcessParameters) -> float:
        """Return how far the level would move had `other` been the estimate. It is 0 if all lives are read from new."""
        change = fitted.mean * self.time_worn**fitted.power - other.mean * self.time_worn**other.power
        return float(np.sum(self.weights * change))

    @property
    def t_quantile(self) -> float:
        """The half-width of a 95 % interval, in standard errors."""
        freedom = len(self.weights) - 1 - (0 if self.slopes is None else len(self.slopes))
        return float(stdtrit(freedom if self.sd else np.inf, 0.975))


def estimate_start(result: MleResult, terms: Floats | None) -> StartLevel:
    """Return the starting level. `terms` holds the stress covariates at each life's first reading, if there are any."""
    paths, fitted, variant = result.paths, result.parameters, result.variant
    first, lives = paths.bounds[:-1], paths.lives
    ages, onsets, rates = paths.age[first], np.zeros(lives), np.ones(lives)
    if ages.any() and (variant.onset or variant.unit_variation):
        nodes, rates = result.likelihood.onsets_and_rates(fitted)
        onsets = nodes.age
    time_worn = np.maximum(ages - onsets, 0)
    clock = time_worn**fitted.power
    factors = result.likelihood.acceleration
    mean_factor, variance_factor = factors.mean[first], factors.variance[first]
    variances = fitted.variance * variance_factor * rates ** RATE_EXPONENT[fitted.family] * clock
    rates = rates * mean_factor
    first_wear, noise_variances = first_levels(result.likelihood, fitted)
    levels = first_wear - fitted.mean * rates * clock
    if variant.unit_variation:  # Each life's random effect is an estimate too, whose variance counts.
        observed = np.maximum(paths.age[paths.bounds[1:] - 1] - onsets, 0) ** fitted.power - clock
        prior_precision = 1 / (fitted.rate_sd * fitted.mean * mean_factor * clock + 1e-99) ** 2
        variances += 1 / (observed / np.maximum(variances * clock, 1e-200) + prior_precision)
    variances += noise_variances + fitted.onset_diffusion**2 * np.minimum(ages, onsets)
    if np.ptp(levels) == 0 and lives > 1 and not ages.any():
        return StartLevel(float(levels[0]), 0.0, 0.0, (0.0, 0.0), time_worn, np.zeros(lives))
    variances = np.maximum(variances + paths.resolution[first] ** 2 / 12, 1e-40)
    if variant.robust and lives >= LIVES_TO_COMPARE:  # A spike that its own life cannot tell from wear may show here.
        apart = np.abs(levels - np.median(levels)) > 4 * np.maximum(robust_sd(levels), np.sqrt(variances))
        variances[apart] += fitted.spike_sd**2

    def pooled(sd: float) -> tuple[Floats, float]:
        """Return the weights and the weighted mean, given the standard deviation between lives."""
        weights = 1 / (variances + sd * sd)
        surest = levels[np.argmax(weights)]
        return weights, float(surest + np.sum(weights * (levels - surest)) / weights.sum())

    def q_statistic(sd: float) -> float:
        weights, mean = pooled(sd)
        return float(np.sum(weights * (levels - mean) ** 2))

    def sd_at(q: float) -> float:
        """Return the standard deviation between lives at which the Q statistic falls to `q`."""
        if q_statistic(0.0) <= q:
            return 0.0
        most = math.sqrt(np.sum((levels - levels.mean()) ** 2) / q) * 1.01
        return float(brentq(lambda sd: 1 / q_statistic(sd) - 1 / q, 0.0, most, xtol=1e-9 * most))

    sd, interval = 0.0, (0.0, 0.0)
    if lives > 1 and (variant.unit_variation or q_statistic(0.0) > chdtri(lives - 1, 0.001)):
        sd, interval = sd_at(lives - 1), (sd_at(chdtri(lives - 1, 0.025)), sd_at(chdtri(lives - 1, 0.975)))
    weights, level = pooled(sd)
    error = math.sqrt(1 / weights.sum()) if weights.sum() < 1e30 else 0.0
    start = StartLevel(level, error, sd, interval, time_worn, rates * weights / weights.sum())
    return _regressed(start, levels, variances, terms) if sd and terms is not None and terms.size else start


def _regressed(pooled: StartLevel, levels: Floats, variances: Floats, terms: Floats) -> StartLevel:
    """Return the regression of the starting levels on the stresses if its F test passes at 1 %, or else `pooled`.

    Wear that a stress causes at once, or before the first reading, is not in the increments. It shows only here.
    """
    design, count = np.column_stack([np.ones(len(levels)), terms]), terms.shape[1]
    freedom = len(levels) - 1 - count
    if freedom < 2 or np.linalg.matrix_rank(design / np.abs(design).max(axis=0).clip(1e-300)) <= count:
        return pooled
    inverse = np.linalg.pinv(design)
    beta = inverse @ levels
    squares = max(float(np.sum((levels - design @ beta) ** 2)), 1e-30)
    if fdtrc(count, freedom, (levels.var() * len(levels) - squares) / count / (squares / freedom)) > 0.01:
        return pooled
    covariance = inverse @ inverse.T * squares / freedom
    between = squares / np.array([freedom, *chdtri(freedom, [0.025, 0.975])]) - variances.mean()
    sd, low, high = np.sqrt(np.maximum(between, 1e-3 * squares / freedom)).tolist()
    level, error = float(beta[0]), math.sqrt(covariance[0, 0])
    return StartLevel(level, error, sd, (low, high), pooled.time_worn, pooled.weights, beta[1:], covariance)
