"""Change points in the wear and the failures of a record: the cost of a segment, and an exact search.

A signal has a row for each increment: the standardised increments of d components, then their counts of failures.
A segment of n rows costs `n log det(cov + 0.01 I) - 2 sum(c log(c / n))`, which is, up to a constant, minus twice the
log-likelihood of normal increments and Poisson failures at their own rates.
"""

import math

import numpy as np
from numpy.typing import NDArray

from cbmfit.core.compiled import compiled
from cbmfit.core.readings import Floats

RIDGE, SHORTEST = 0.01, 5


def make_signal(increments: Floats, failures: Floats) -> Floats:
    spread = increments.std(axis=0)
    steady = spread <= 1e-9 * np.abs(increments).max(axis=0)  # What is left then is the rounding of floats.
    return np.hstack([~steady * (increments - increments.mean(axis=0)) / np.where(steady, 1.0, spread), failures])


@compiled
def _costs_to(signal: Floats, end: int, counted: Floats, logs: Floats, out: Floats) -> None:
    """`out[start]` for every segment that stops at `end`, growing it backward."""
    count = signal.shape[1] // 2
    sums, squares, factor = np.zeros(2 * count), np.zeros((count, count)), np.zeros((count, count))
    failures = entropy = 0.0
    for start in range(end - 1, -1, -1):
        size, determinant = end - start, 1.0
        share = 1.0 / size
        for a in range(count):
            sums[a] += signal[start, a]
            more = signal[start, count + a]
            if more > 0.0:
                entropy += counted[int(sums[count + a] + more)] - counted[int(sums[count + a])]
                sums[count + a] += more
                failures += more
            for b in range(a + 1):  # The factors of L D L', with D on the diagonal.
                squares[a, b] += signal[start, a] * signal[start, b]
                rest = (squares[a, b] - sums[a] * sums[b] * share) * share
                for c in range(b):
                    rest -= factor[a, c] * factor[b, c] * factor[c, c]
                factor[a, b] = rest + RIDGE if a == b else rest / factor[b, b]
            determinant *= factor[a, a]
        out[start] = size * math.log(determinant) - 2.0 * (entropy - failures * logs[size])


@compiled
def _partition(signal: Floats, most: int, counted: Floats, logs: Floats) -> tuple[Floats, NDArray[np.int64]]:
    length = len(signal)
    best, last = np.full((most + 1, length + 1), math.inf), np.zeros((most + 1, length + 1), np.int64)
    costs = np.empty(length)
    for end in range(SHORTEST, length + 1):
        _costs_to(signal, end, counted, logs, costs)
        best[0, end] = costs[0]
        for cuts in range(1, most + (end == length)):
            lowest, where = math.inf, 0
            for start in range(SHORTEST * cuts, end - SHORTEST + 1):
                if best[cuts - 1, start] + costs[start] < lowest:
                    lowest, where = best[cuts - 1, start] + costs[start], start
            best[cuts, end], last[cuts, end] = lowest, where
    return best[:, length].copy(), last


def best_cuts(signal: Floats, most: int) -> list[tuple[float, list[int]]]:
    """For 0, 1, ... cuts, up to `most` or as many as fit: the least cost, and the rows at which new segments start."""
    most, size = min(most, len(signal) // SHORTEST - 1), max(len(signal), int(signal[:, signal.shape[1] // 2 :].sum()))
    logs = np.log(np.arange(size + 1).clip(1))
    costs, last = _partition(np.ascontiguousarray(signal, float), most, np.arange(size + 1) * logs, logs)
    found = []
    for count, cost in enumerate(costs):
        cuts = [len(signal)]
        for k in range(count, 0, -1):
            cuts.insert(0, int(last[k, cuts[0]]))
        found.append((float(cost), cuts[:-1]))
    return found
