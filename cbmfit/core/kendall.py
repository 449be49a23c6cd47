"""Kendall's rank correlation tau, with its standard error and confidence interval.

The error comes from the influence function of each row. Time and memory are nearly linear in the number of rows.
"""

import math
from itertools import product

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri
from scipy.stats import kendalltau

from cbmfit.core.compiled import compiled_inline
from cbmfit.core.readings import Floats


@compiled_inline
def _add_up(order: NDArray[np.intp], weights: Floats, tree: Floats, sums: Floats) -> None:
    for j in range(len(order)):  # `tree` is a Fenwick tree of partial sums.
        k = order[j]
        while k > 0:
            sums[j] += tree[k]
            k -= k & -k
        k = order[j] + 1
        while k < len(tree):
            tree[k] += weights[j]
            k += k & -k


def dominated_weights(first: NDArray[np.intp], second: NDArray[np.intp], weights: Floats) -> Floats:
    """Return for each point the weight of those that rank lower in both. Ranks run from 0, without ties."""
    order, sums = np.empty_like(first), np.zeros(len(first))
    order[first] = np.arange(len(first))
    _add_up(second[order], weights[order], np.zeros(len(first) + 1), sums)
    return sums[first]


def tau(first: Floats, second: Floats) -> float:
    """Return Kendall's tau-b."""
    return float(np.nan_to_num(kendalltau(first, second, method="asymptotic").statistic))


def tie_probability(values: Floats) -> float:
    """Return the probability that two rows have the same value."""
    counts = np.unique(values, return_counts=True)[1].astype(float)
    return float(counts @ (counts - 1)) / (len(values) * (len(values) - 1))


def tau_influence(first: Floats, second: Floats) -> Floats:
    """Return what each row adds to the error of tau, times the number of rows. Ties are broken both ways."""
    count, shares = len(first), [tie_probability(first), tie_probability(second)]
    broken = [
        [np.argsort(np.lexsort((way * np.arange(count), values))) for way in ((1, -1) if share else (1,))]
        for values, share in zip((first, second), shares, strict=True)
    ]
    agreement = np.mean(
        [4 * dominated_weights(a, b, np.ones(count)) - 2 * (a + b) for a, b in product(*broken)], axis=0
    )
    return np.asarray(2 * (agreement - agreement.mean()) / (count - 1) / math.sqrt((1 - shares[0]) * (1 - shares[1])))


def tau_quantiles(value: float, error: float, scores: Floats) -> Floats:
    """Return the taus at these normal scores around an estimate, on the scale of Fisher's z."""
    value = min(max(value, error - 1), 1 - error) if error < 1 else 0.0
    return np.asarray(np.tanh(math.atanh(value) + scores * error / (1 - value * value)))


def tau_interval(value: float, error: float) -> tuple[float, float]:
    """Return the 95 % confidence interval of tau, given its standard error."""
    low, high = tau_quantiles(value, error, ndtri([0.025, 0.975]))
    return min(float(low), value), max(float(high), value)
