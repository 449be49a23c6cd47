"""Ranks, Kendall's tau, and how sure an estimate from them is. Time and memory are near linear in the rows."""

import math
from collections.abc import Sequence
from itertools import combinations, product

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri, stdtrit
from scipy.stats import kendalltau, rankdata

from cbmfit.compiled import lean
from cbmfit.errors import InputError
from cbmfit.models.joint.base import Pair
from cbmfit.models.joint.family import Scores, ranks
from cbmfit.readings import Floats

LEAST_ROWS = 10
SIGNIFICANT, LEAST_CORRELATION = 0.01, 0.1


@lean
def _add_up(order: NDArray[np.intp], weights: Floats, tree: Floats, sums: Floats) -> None:
    for j in range(len(order)):  # On Fenwick's tree of partial sums.
        k = order[j]
        while k > 0:
            sums[j] += tree[k]
            k -= k & -k
        k = order[j] + 1
        while k < len(tree):
            tree[k] += weights[j]
            k += k & -k


def below_both(first: NDArray[np.intp], second: NDArray[np.intp], weights: Floats) -> Floats:
    """For each point, the sum of the weights of those that rank lower on both counts. Ranks run from 0, untied."""
    order, sums = np.empty_like(first), np.zeros(len(first))
    order[first] = np.arange(len(first))
    _add_up(second[order], weights[order], np.zeros(len(first) + 1), sums)
    return sums[first]


def pseudo_observations(values: Floats) -> Scores:
    """Ranks over n + 1, with the average rank for ties."""
    twice = np.rint(2 * rankdata(values, axis=1)).astype(np.intp)
    used = np.bincount(twice.ravel()) > 0
    return Scores(np.flatnonzero(used) / (2 * values.shape[1] + 2), (np.cumsum(used) - 1)[twice])


def tied_alike(sample: Floats, scores: Scores) -> Scores:
    """The ranks of a sample, with the ties that these scores have (Kojadinovic 2017)."""
    return Scores(scores.grid, np.take_along_axis(np.sort(scores.index), ranks(sample), axis=1), scores.known)


def tau(first: Floats, second: Floats) -> float:
    """Kendall's tau-b."""
    return float(np.nan_to_num(kendalltau(first, second, method="asymptotic").statistic))


def mean_tau(values: Floats) -> float:
    return float(np.mean([tau(*pair) for pair in combinations(values, 2)]))


def tie_share(values: Floats) -> float:
    """The chance that two rows have the same value."""
    counts = np.unique(values, return_counts=True)[1].astype(float)
    return float(counts @ (counts - 1)) / (len(values) * (len(values) - 1))


def tau_influence(first: Floats, second: Floats) -> Floats:
    """What each row adds to the error of tau, times the number of rows. Ties are broken both ways, and so cancel."""
    count, shares = len(first), [tie_share(first), tie_share(second)]
    broken = [
        [np.argsort(np.lexsort((way * np.arange(count), own))) for way in (1, -1)[: 1 + bool(share)]]
        for own, share in zip((first, second), shares, strict=True)
    ]
    agreement = np.mean([4 * below_both(a, b, np.ones(count)) - 2 * (a + b) for a, b in product(*broken)], axis=0)
    return np.asarray(2 * (agreement - agreement.mean()) / (count - 1) / math.sqrt((1 - shares[0]) * (1 - shares[1])))


class Rows:
    """Joint observations in their order, with a row of `values` for each component."""

    def __init__(self, names: Sequence[str], values: Floats) -> None:
        self.names, self.values, self.count = tuple(names), values, values.shape[1]
        if self.count < LEAST_ROWS:
            raise InputError(f"There are {self.count} joint observations, and a dependence needs {LEAST_ROWS} or more.")
        self.ties = {name: tie_share(own) for name, own in zip(names, values, strict=True)}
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


def tau_at(value: float, error: float, scores: Floats) -> Floats:
    """The taus at these normal scores around an estimate, on Fisher's scale."""
    value = min(max(value, error - 1), 1 - error) if error < 1 else 0.0
    return np.asarray(np.tanh(math.atanh(value) + scores * error / (1 - value * value)))


def tau_interval(value: float, error: float) -> tuple[float, float]:
    low, high = tau_at(value, error, ndtri([0.025, 0.975]))
    return min(float(low), value), max(float(high), value)
