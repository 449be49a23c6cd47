"""Joint observations of several components as ranks, and the standard errors of estimates from them.

An estimate's variance is that of the mean of its influence function over the rows. Time and memory are near linear in
the number of rows.
"""

import math
from collections.abc import Sequence
from itertools import combinations

import numpy as np
from scipy.special import ndtri, stdtrit

from cbmfit.core.errors import InputError
from cbmfit.core.kendall import tau, tau_influence, tau_interval, tie_probability
from cbmfit.core.readings import Floats
from cbmfit.models.joint.base import Pair
from cbmfit.models.joint.family import pseudo_observations

LEAST_ROWS = 10
SIGNIFICANT, LEAST_CORRELATION = 0.01, 0.1
"""Rows are serially dependent if the Ljung-Box p-value is below the first, and an autocorrelation over the second."""


class JointObservations:
    """Joint observations in their order, with a row of `values` for each component.

    `scores` are their pseudo-observations, `ties` each component's share of tied pairs, and `serial` says whether
    successive observations are correlated.
    """

    def __init__(self, names: Sequence[str], values: Floats) -> None:
        self.names, self.values, self.count = tuple(names), values, values.shape[1]
        if self.count < LEAST_ROWS:
            raise InputError(f"There are {self.count} joint observations, and a dependence needs {LEAST_ROWS} or more.")
        self.ties = {name: tie_probability(series) for name, series in zip(names, values, strict=True)}
        for name, series in zip(names, values, strict=True):
            if len(np.unique(series)) < 3 or self.ties[name] > 0.9:
                raise InputError(
                    f"The values of '{name}' are nearly all tied, or only two differ, so they show no copula."
                )
        self.scores = pseudo_observations(values)
        self.serial_p_value, self.autocorrelation = self._ljung_box()
        self.serial = self.serial_p_value < SIGNIFICANT and abs(self.autocorrelation) > LEAST_CORRELATION

    def _ljung_box(self) -> tuple[float, float]:
        """Return the Ljung-Box p-value of the normal scores, Bonferroni-corrected, and the largest autocorrelation."""
        from statsmodels.tsa.stattools import acf, q_stat

        steps = np.diff(self.values)
        if ((steps >= 0).all(axis=1) | (steps <= 0).all(axis=1)).any():  # Sorted rows have no order in time to test.
            return 1.0, 0.0
        lags = min(self.count // 5, 5)
        correlations = np.array([acf(series, nlags=lags)[1:] for series in self.scores.mapped("normal", ndtri)])
        least = min(float(q_stat(series, self.count)[1][-1]) for series in correlations)
        return min(least * len(correlations), 1.0), float(correlations.flat[np.abs(correlations).argmax()])

    def covariance(self, influence: Floats) -> Floats:
        """Return the covariance of estimates with these influence functions, widened by Student's t at 95 %.

        Under serial dependence it is the batch-means estimate, if that is larger.
        """
        matrices = []
        for count in (self.count, max(math.isqrt(self.count), 4)) if self.serial else (self.count,):
            sums = np.add.reduceat(influence, np.arange(count) * self.count // count, axis=1) / self.count
            matrices.append(np.atleast_2d(np.cov(sums)) * count * (stdtrit(count - 1, 0.975) / ndtri(0.975)) ** 2)
        return np.asarray(max(matrices, key=lambda matrix: matrix[0, 0]))

    def error(self, influence: Floats) -> float:
        """Return the standard error of a tau. Even under perfect agreement it is at least tau's smallest step."""
        return max(math.sqrt(self.covariance(influence[None])[0, 0]), 2 / self.count**2)

    def pairs(self) -> tuple[Pair, ...]:
        """Return Kendall's tau of every pair of components, with its 95 % interval."""
        pairs = []
        for (a, first), (b, second) in combinations(zip(self.names, self.values, strict=True), 2):
            value, error = tau(first, second), self.error(tau_influence(first, second))
            pairs.append(Pair(components=(a, b), tau=value, interval=tau_interval(value, error)))
        return tuple(pairs)
