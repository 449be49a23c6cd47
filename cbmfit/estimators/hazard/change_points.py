"""Change-point detection in the wear and the failures of a record, by exact dynamic programming.

A signal has a row for each increment: the standardised increments of d components, then their counts of failures.
A segment of n rows costs `n log det(cov + 0.01 I) - 2 sum(c log(c / n))`, which is, up to a constant, minus twice the
log-likelihood of normal increments and Poisson failures at their own rates. Here c is a component's count of failures.

The cost replaces the contrast (3) of Xu, Jin, Kamarthi and Noor-E-Alam, which depends on the units of the readings.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cbmfit.core.compiled import compiled
from cbmfit.core.readings import Floats

REGULARISATION, SHORTEST = 0.01, 5
"""What is added to the diagonal of a covariance, and the fewest rows in a segment."""


def make_signal(increments: Floats, failures: Floats) -> Floats:
    """Return the standardised increments, with the counts of failures beside them."""
    spread = increments.std(axis=0)
    steady = spread <= 1e-9 * np.abs(increments).max(axis=0)  # What is left then is the rounding of floats.
    return np.hstack([~steady * (increments - increments.mean(axis=0)) / np.where(steady, 1.0, spread), failures])


@compiled
def _segment_costs(signal: Floats, end: int, x_log_x: Floats, logs: Floats, out: Floats) -> None:
    """Set `out[start]` to the cost of each segment that stops at `end`. `x_log_x` and `logs` are look-up tables."""
    count = signal.shape[1] // 2
    sums, squares, factor = np.zeros(2 * count), np.zeros((count, count)), np.zeros((count, count))
    failures = entropy = 0.0
    for start in range(end - 1, -1, -1):
        size, determinant = end - start, 1.0
        share = 1.0 / size
        for a in range(count):
            sums[a] += signal[start, a]
            added = signal[start, count + a]
            if added > 0.0:
                entropy += x_log_x[int(sums[count + a] + added)] - x_log_x[int(sums[count + a])]
                sums[count + a] += added
                failures += added
            for b in range(a + 1):  # The factors of L D L', with D on the diagonal.
                squares[a, b] += signal[start, a] * signal[start, b]
                rest = (squares[a, b] - sums[a] * sums[b] * share) * share
                for c in range(b):
                    rest -= factor[a, c] * factor[b, c] * factor[c, c]
                factor[a, b] = rest + REGULARISATION if a == b else rest / factor[b, b]
            determinant *= factor[a, a]
        out[start] = size * math.log(determinant) - 2.0 * (entropy - failures * logs[size])


@compiled
def _partition(signal: Floats, most: int, x_log_x: Floats, logs: Floats) -> tuple[Floats, NDArray[np.int64]]:
    """Return the least cost for each number of cuts, and the last cut of the best partition of each prefix."""
    length = len(signal)
    best, last = np.full((most + 1, length + 1), math.inf), np.zeros((most + 1, length + 1), np.int64)
    costs = np.empty(length)
    for end in range(SHORTEST, length + 1):
        _segment_costs(signal, end, x_log_x, logs, costs)
        best[0, end] = costs[0]
        for cuts in range(1, most + (end == length)):
            lowest, where = math.inf, 0
            for start in range(SHORTEST * cuts, end - SHORTEST + 1):
                if best[cuts - 1, start] + costs[start] < lowest:
                    lowest, where = best[cuts - 1, start] + costs[start], start
            best[cuts, end], last[cuts, end] = lowest, where
    return best[:, length].copy(), last


class Segmentation(NamedTuple):
    """The total cost of a partition, and the rows at which its later segments start."""

    cost: float
    cuts: list[int]


def best_cuts(signal: Floats, most: int) -> list[Segmentation]:
    """Return the best segmentation with 0, 1, ... cuts, up to `most` or as many as fit."""
    most, size = min(most, len(signal) // SHORTEST - 1), max(len(signal), int(signal[:, signal.shape[1] // 2 :].sum()))
    logs = np.log(np.arange(size + 1).clip(1))
    costs, last = _partition(np.ascontiguousarray(signal, float), most, np.arange(size + 1) * logs, logs)
    segmentations = []
    for count, cost in enumerate(costs):
        cuts = [len(signal)]
        for k in range(count, 0, -1):
            cuts.insert(0, int(last[k, cuts[0]]))
        segmentations.append(Segmentation(float(cost), cuts[:-1]))
    return segmentations
