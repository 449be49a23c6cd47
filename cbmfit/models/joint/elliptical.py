"""The Gaussian and Student copulas, with the same correlation theta between every pair.

With x the normal or Student quantiles of u, the density is the joint density of x over the product of its margins.
Kendall's tau is 2 * arcsin(theta) / pi.
"""

import math

import numpy as np
from scipy.special import ndtr, ndtri, stdtr, stdtrit

from cbmfit.core.readings import Floats
from cbmfit.models.joint.family import MAX_TAU, CopulaFamily, LogDensity, Scores, library


class Distances:
    """Squared Mahalanobis distances at any correlation, from the parts along the diagonal and across it."""

    def __init__(self, x: Floats) -> None:
        self.count, mean = len(x), x.mean(axis=0)
        self.along, self.across = self.count * mean**2, np.sum((x - mean) ** 2, axis=0)

    def __call__(self, theta: float) -> Floats:
        return np.asarray(self.along / (1 + (self.count - 1) * theta) + self.across / (1 - theta))

    def log_determinant(self, theta: float) -> float:
        """Return the log determinant of the correlation matrix."""
        return math.log1p((self.count - 1) * theta) + (self.count - 1) * math.log1p(-theta)


def _standardised(x: Floats, k: int, theta: float) -> Floats:
    """Return row k less its regression on the rows before it, divided by the residual standard deviation."""
    slope = theta / (1 + (k - 1) * theta)
    return np.asarray((x[k] - slope * x[:k].sum(axis=0)) / math.sqrt(1 - k * theta * slope))


class Gaussian(CopulaFamily):
    """The Gaussian copula, which has no tail dependence."""

    name = "gaussian"

    def theta(self, x: float) -> float:
        return math.tanh(x)

    def coordinate(self, theta: float) -> float:
        return math.atanh(theta)

    def tau(self, theta: float) -> float:
        return float(library().GaussianCopula.tau(None, np.float64(theta)))

    def from_tau(self, tau: float) -> float:
        return float(library().GaussianCopula.corr_from_tau(None, tau))

    def min_tau(self, count: int) -> float:
        return MAX_TAU * 2 / math.pi * math.asin(-1 / (count - 1))

    def density(self, scores: Scores, df: float) -> LogDensity:
        distances = Distances(scores.mapped("normal", ndtri))
        marginal = distances(0.0)
        return lambda theta: 0.5 * (marginal - distances(theta) - distances.log_determinant(theta))

    def rosenblatt(self, scores: Scores, theta: float, df: float) -> Floats:
        x, uniforms = scores.mapped("normal", ndtri), scores.values
        for k in range(1, len(x)):
            uniforms[k] = ndtr(_standardised(x, k, theta))
        return uniforms

    def sample(self, random: np.random.Generator, shape: tuple[int, int], theta: float, df: float) -> Floats:
        x = random.standard_normal(shape)
        mean = x.mean(axis=0)
        return np.asarray(math.sqrt(1 - theta) * (x - mean) + math.sqrt(1 + (shape[0] - 1) * theta) * mean)


class Student(Gaussian):
    """Student's copula. Extremes of either sign come together, the more so the smaller `df`."""

    name = "student"

    def tails(self, theta: float, df: float) -> tuple[float, float]:
        """Return 2 T(-sqrt((df + 1)(1 - theta) / (1 + theta))) twice, where T is Student's with df + 1 degrees."""
        tail = 2 * float(stdtr(df + 1, -math.sqrt((df + 1) * (1 - theta) / (1 + theta))))
        return tail, tail

    def _quantiles(self, scores: Scores, df: float) -> Floats:
        return scores.mapped(("student", df), lambda u: stdtrit(df, u))

    def density(self, scores: Scores, df: float) -> LogDensity:
        x = self._quantiles(scores, df)
        count, distances = len(x), Distances(x)
        constant = math.lgamma((df + count) / 2) + (count - 1) * math.lgamma(df / 2) - count * math.lgamma((df + 1) / 2)
        marginal = constant + (df + 1) / 2 * np.log1p(x * x / df).sum(axis=0)
        return lambda theta: (
            marginal - 0.5 * distances.log_determinant(theta) - (df + count) / 2 * np.log1p(distances(theta) / df)
        )

    def rosenblatt(self, scores: Scores, theta: float, df: float) -> Floats:
        x, uniforms = self._quantiles(scores, df), scores.values
        for k in range(1, len(x)):
            uniforms[k] = stdtr(df + k, _standardised(x, k, theta) * np.sqrt((df + k) / (df + Distances(x[:k])(theta))))
        return uniforms

    def sample(self, random: np.random.Generator, shape: tuple[int, int], theta: float, df: float) -> Floats:
        return np.asarray(super().sample(random, shape, theta, df) / np.sqrt(random.chisquare(df, shape[1])))
