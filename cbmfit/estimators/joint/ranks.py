"""Joint observations as ranks, and how sure an estimate from them is. Time and memory are near linear in the rows."""

import math
from collections.abc import Sequence
from itertools import combinations

import numpy as np
from scipy.special import ndtri, stdtrit

from cbmfit.core.errors import InputError
from cbmfit.core.kendall import tau, tau_influence, tau_interval, tie_probability
from cbmfit.core.readings import Floats
from cbmfit.models.joint.base import Pair
from cbmfit.models.joint.family import Scores, pseudo_observations, ranks

LEAST_ROWS = 10
SIGNIFICANT, LEAST_CORRELATION = 0.01, 0.1


def tied_alike(sample: Floats, scores: Scores) -> Scores:
    """The ranks of a sample, with the ties that these scores have (Kojadinovic 2017)."""
    return Scores(scores.grid, np.take_along_axis(np.sort(scores.index), ranks(sample), axis=1), scores.known)


def mean_tau(values: Floats) -> float:
    return float(np.mean([tau(*pair) for pair in combinations(values, 2)]))


class JointObservations:
    """Joint observations in their order, with a row of `values` for each component."""

    def __init__(self, names: Sequence[str], values: Floats) -> None:
        self.names, self.values, self.count = tuple(names), values, values.shape[1]
        if self.count < LEAST_ROWS:
            raise InputError(f"There are {self.count} joint observations, and a dependence needs {LEAST_ROWS} or more.")
        self.ties = {name: tie_probability(own) for name, own in zip(names, values, strict=True)}
        for name, own in zip(names, values, strict=True):
            if len(np.unique(own)) < 3 or self.ties[name] > 0.9:
                raise InputError(
                    f"The values of '{name}' are nearly all tied, or only two differ, so they show no copula."
                )
        self.scores = pseudo_observations(values)
        self.serial_p_value, self.autocorrelation = self._serial()
        self.serial = self.serial_p_value < SIGNIFICANT and abs(self.autocorrelation) > LEAST_CORRELATION

    def _serial(self) -> tuple[float, float]:
        """Ljung and Box's test of each column's normal scores, with Bonferroni's factor, and the worst correlation."""
        from statsmodels.tsa.stattools import acf, q_stat

        steps = np.diff(self.values)
        if ((steps >= 0).all(axis=1) | (steps <= 0).all(axis=1)).any():  # Sorted rows have no order in time to test.
            return 1.0, 0.0
        lags = min(self.count // 5, 5)
        found = np.array([acf(own, nlags=lags)[1:] for own in self.scores.mapped("normal", ndtri)])
        least = min(float(q_stat(own, self.count)[1][-1]) for own in found)
        return min(least * len(found), 1.0), float(found.flat[np.abs(found).argmax()])

    def covariance(self, influence: Floats) -> Floats:
        """Of estimates with these rows of influence, widened so that the normal law gives their 95 % limits.

        If neighbouring rows depend on each other, it comes from the sums over stretches of them, if that is larger.
        """
        found = []
        for count in (self.count, max(math.isqrt(self.count), 4))[: 1 + self.serial]:
            sums = np.add.reduceat(influence, np.arange(count) * self.count // count, axis=1) / self.count
            found.append(np.atleast_2d(np.cov(sums)) * count * (stdtrit(count - 1, 0.975) / ndtri(0.975)) ** 2)
        return np.asarray(max(found, key=lambda matrix: matrix[0, 0]))

    def error(self, influence: Floats) -> float:
        """Of a tau. It is never below the least step that tau can take, which a perfect agreement would claim."""
        return max(math.sqrt(self.covariance(influence[None])[0, 0]), 2 / self.count**2)

    def pairs(self) -> tuple[Pair, ...]:
        found = []
        for (a, first), (b, second) in combinations(zip(self.names, self.values, strict=True), 2):
            value, error = tau(first, second), self.error(tau_influence(first, second))
            found.append(Pair(components=(a, b), tau=value, interval=tau_interval(value, error)))
        return tuple(found)
