"""Closed-form maximum likelihood for a process with exact readings and a linear trend.

With increments x over time steps t, the mean rate is `m = sum(x) / sum(t)` in all three processes. The variance per
unit of time follows from one more sum, the scatter S:

    Wiener              S = sum((x - m t)**2 / t)                       variance = S / n
    inverse Gaussian    S = sum((x - m t)**2 / x)                       variance = m S / n
    gamma               S = sum(t (r - 1 - log r)), r = x / (m t)       variance = m**2 / a

The gamma shape a per unit of time is the root of `sum(t (log(a t) - digamma(a t))) = S`.
"""

import math

import numpy as np
from scipy.optimize import brentq
from scipy.special import digamma, gammaln

from cbmfit.core.readings import Floats
from cbmfit.models.process.increments import GAMMA, LOG_2PI, WIENER, ProcessParameters
from cbmfit.models.process.paths import Paths

LEAST_VARIANCE = 1e-24
GRID_SPACING = 5e-4


def _binned_steps(steps: Floats) -> tuple[Floats, Floats]:
    """Return a few time steps, with weights, over which a smooth function has the same sum as over all `steps`.

    Each step is shared among the three nearest points of a grid in logs, by quadratic interpolation. The error in a
    log-likelihood is below 1e-11 a step.
    """
    if len(steps) < 5000:
        return steps, np.ones(len(steps))
    position = np.log(steps / steps.min()) / GRID_SPACING
    nearest = np.rint(position)
    cell, offset = nearest.astype(np.int64), position - nearest
    count, first, second = np.bincount(cell), np.bincount(cell, offset), np.bincount(cell, offset * offset)
    weights = np.pad((second - first) / 2, (0, 2)) + np.pad(count - second, 1) + np.pad((second + first) / 2, (2, 0))
    used = np.flatnonzero(weights)
    return steps.min() * np.exp((used - 1) * GRID_SPACING), weights[used]


class ClosedFormLikelihood:
    """The log-likelihood as a function of the parameters, from sufficient statistics. `mle` is its maximum."""

    def __init__(self, paths: Paths, family: int) -> None:
        self.paths, self.family = paths, family
        steps, rises = paths.steps, paths.increments
        self.count, self.time = len(steps), float(steps.sum())
        self.mean = mean = float(rises.sum()) / self.time
        if family == WIENER:
            self.scatter = float(np.sum((rises - mean * steps) ** 2 / steps))
            self.constant = -0.5 * (self.count * LOG_2PI + np.log(steps).sum())
            variance = self.scatter / self.count
        elif family == GAMMA:
            ratio = rises / (mean * steps)
            self.scatter = float(np.sum(steps * (ratio - 1 - np.log(ratio))))
            self.steps, self.weights = _binned_steps(steps)
            self.log_steps = np.log(self.steps)
            self.constant = -np.log(rises).sum()
            self._normalisers: dict[float, float] = {}
            variance = mean**2 / self._gamma_shape() if self.scatter > LEAST_VARIANCE * self.count else 0.0
        else:
            self.scatter = float(np.sum((rises - mean * steps) ** 2 / rises))
            self.constant = np.log(steps).sum() - 0.5 * (self.count * LOG_2PI + 3 * np.log(rises).sum())
            variance = mean * self.scatter / self.count
        self.mle = ProcessParameters(family, mean, variance)

    def _gamma_shape(self) -> float:
        """Return the gamma shape. As `1 / (2x) < log(x) - digamma(x) < 1 / x`, it is from `least` to twice that."""
        steps, least = self.steps, self.count / (2 * self.scatter)
        if least * steps.min() > 1e6:
            return least

        def score(inverse: float) -> float:
            x = steps / inverse
            gaps = np.where(x > 1e6, 0.5 / x, self.log_steps - math.log(inverse) - digamma(x))
            return float(np.sum(self.weights * steps * gaps)) - self.scatter

        return 1 / float(brentq(score, 0.499 / least, 1.001 / least, xtol=1e-300, rtol=1e-9))

    def _gamma_normaliser(self, log_shape: float) -> float:
        """Return the terms of the gamma log-likelihood that depend on the shape alone. They are cached."""
        if log_shape not in self._normalisers:
            x, log_x = math.exp(log_shape) * self.steps, log_shape + self.log_steps
            terms = np.where(x < 1e4, x * (log_x - 1) - gammaln(x), 0.5 * (log_x - LOG_2PI) - 1 / (12 * x))
            self._normalisers[log_shape] = float(np.sum(self.weights * terms))
        return self._normalisers[log_shape]

    def __call__(self, parameters: ProcessParameters) -> float:
        mean, variance = parameters.mean, parameters.variance
        if self.family == WIENER:
            scatter = self.scatter + self.time * (mean - self.mean) ** 2
            value = -0.5 * (self.count * math.log(variance) + scatter / variance)
        elif self.family == GAMMA:
            shape, ratio = mean**2 / variance, self.mean / mean
            scatter = self.scatter + self.time * (ratio - 1 - math.log(ratio))
            value = self._gamma_normaliser(round(math.log(shape), 13)) - shape * scatter
        else:
            shape = mean**3 / variance
            scatter = self.scatter / self.mean**2 + self.time * self.mean * (1 / mean - 1 / self.mean) ** 2
            value = 0.5 * (self.count * math.log(shape) - shape * scatter)
        return float(value + self.constant + self.paths.log_jacobian)
