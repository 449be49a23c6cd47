"""Banjevic's estimate of the transitions between states, from pairs of readings of one life.

With regular inspections it is the counts over their row totals. With irregular ones, the rates of a chain in continuous
time are found by maximum likelihood, and their matrix exponential gives the chances over one interval.

A failure is seen when it happens, and so is no inspection. Among regular inspections it counts for the whole interval
in which it came, at whose end the unit would have been found failed. Among irregular ones it enters the likelihood by
the density of its time.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import expm
from scipy.optimize import minimize
from scipy.special import softmax, xlogy
from scipy.stats import beta, poisson

from cbmfit.core.readings import Floats
from cbmfit.estimators.intervals import DRAWS, inverse_information
from cbmfit.models.process.paths import Ints

JITTER, LONGEST, TICKS = 0.05, 50.0, 8.0
"""In intervals: how far a regular gap may be off, the longest gap used, and the most rate of leaving a state."""


class Pairs(NamedTuple):
    """`gap` is in intervals, and `age` is that of the first reading."""

    before: Ints
    after: Ints
    gap: Floats
    age: Floats
    failure: NDArray[np.bool_]
    """Whether the pair ends at the moment of a failure, in the last state."""

    def part(self, chosen: np.ndarray) -> "Pairs":
        return Pairs(*(column[chosen] for column in self))

    def counts(self, size: int) -> Floats:
        return np.bincount(self.before * size + self.after, minlength=size * size).reshape(size, size).astype(float)


class Estimate(NamedTuple):
    """`tables` holds the matrix, its lower and upper 95 % limits, its standard errors, and then its draws."""

    tables: Floats
    log_likelihood: float
    parameters: int


def _on_schedule(pairs: Pairs) -> NDArray[np.bool_]:
    return np.asarray((pairs.gap <= 1 + JITTER) & (pairs.failure | (pairs.gap >= 1 - JITTER)))


def is_regular(pairs: Pairs) -> bool:
    """Whether nine in ten inspections come after one interval, and nine in ten failures within one."""
    on_schedule = _on_schedule(pairs)
    return all(on_schedule[own].sum() >= 0.9 * own.sum() for own in (pairs.failure, ~pairs.failure))


def usable(pairs: Pairs) -> Pairs:
    return pairs.part(_on_schedule(pairs) if is_regular(pairs) else pairs.gap <= LONGEST)


def unseen_rows(size: int) -> Estimate:
    """The rule for a state that no pair starts from: it moves on to the next, and the worst one stays."""
    matrix = np.eye(size)[np.minimum(np.arange(size) + 1, size - 1)]
    return Estimate(np.array([matrix, 0 * matrix, 0 * matrix + 1, 0 * matrix + 0.5, *[matrix] * DRAWS]), 0.0, 0)


def estimate(pairs: Pairs, regular: bool, fallback: Estimate, random: np.random.Generator) -> Estimate:
    counts = pairs.counts(fallback.tables.shape[1])
    if not len(pairs.gap):
        return fallback._replace(log_likelihood=0.0, parameters=0)
    found = _counted(counts, random) if regular else _from_rates(pairs, counts, random)
    return found._replace(tables=np.where(counts.any(axis=1, keepdims=True), found.tables, fallback.tables))


def _counted(counts: Floats, random: np.random.Generator) -> Estimate:
    totals = np.maximum(counts.sum(axis=1, keepdims=True), 1)
    matrix, limits = counts / totals, beta.ppf([[[0.025]], [[0.975]]], counts + 0.5, totals - counts + 0.5)
    lower, upper = np.where(counts > 0, limits[0], 0.0), np.where(counts < totals, limits[1], 1.0)
    draws = random.gamma(counts, size=(DRAWS, *counts.shape))
    draws /= np.maximum(draws.sum(axis=2, keepdims=True), 1e-300)
    tables = np.array([matrix, lower, upper, np.sqrt(matrix * (1 - matrix) / totals), *draws])
    return Estimate(tables, float(xlogy(counts, matrix).sum()), int((counts > 0).sum() - counts.any(axis=1).sum()))


def _from_rates(pairs: Pairs, counts: Floats, random: np.random.Generator) -> Estimate:
    """The chain is taken to try a move at the ticks of a Poisson clock, so that all gaps share one table of powers."""
    size, moves = len(counts), (counts > 0) & ~np.eye(len(counts), dtype=bool)
    if not moves.any():
        return _counted(counts, random)
    keys = np.column_stack([pairs.before, np.where(pairs.failure, size, pairs.after), np.round(np.log(pairs.gap), 3)])
    keys, repeats = np.unique(keys, axis=0, return_counts=True)
    ticks = np.arange(int(poisson.isf(1e-12, TICKS * pairs.gap.max())) + 2)
    groups = [(i, j, (keys[:, 0] == i) & (keys[:, 1] == j)) for i, j in np.unique(keys[:, :2].astype(int), axis=0)]
    weights = [poisson.pmf(ticks, TICKS * np.exp(keys[own, 2:])) for *_, own in groups]

    def tried(point: Floats) -> Floats:
        logits = np.where(np.eye(size), 0.0, -np.inf)
        logits[moves] = point
        return np.asarray(softmax(logits, axis=1))

    def log_likelihood(point: Floats) -> float:
        powers = np.array([np.eye(size), tried(point)])
        while len(powers) < len(ticks):
            powers = np.concatenate([powers, powers @ powers[-1] @ powers[1]])
        # One more column, for failures: the rate of entering the last state from wherever the ticks have led.
        powers = np.concatenate([powers, TICKS * powers[:, :, :-1] @ powers[1, :-1, -1:]], axis=2)
        terms = zip(groups, weights, strict=True)
        return float(sum(repeats[own] @ np.log(w @ powers[: len(ticks), i, j] + 1e-300) for (i, j, own), w in terms))

    exposure = np.bincount(pairs.before, pairs.gap, size)[:, None].clip(1e-9)
    start = np.log((counts / exposure / TICKS)[moves].clip(1e-7, 1))
    point = minimize(lambda x: -log_likelihood(x), start, method="L-BFGS-B", bounds=[(-18, 4)] * len(start)).x
    spread = inverse_information(log_likelihood, point, np.minimum(2 / np.sqrt(counts[moves]), 1.0))
    # Drawn on the scale of the rates' roots, on which a rate near zero has a finite error.
    points = point + 2 * np.log(np.abs(1 + random.multivariate_normal(0 * point, spread, 2000) / 2) + 1e-9)
    matrix, *draws = expm(TICKS * (np.array([tried(own) for own in (point, *points)]) - np.eye(size))).clip(0, 1)
    lower, upper = np.quantile(draws, [0.025, 0.975], axis=0)
    upper = np.where(upper > 1e-12, np.maximum(upper, matrix), np.minimum(3 / exposure, 1))
    tables = np.array([matrix, np.minimum(lower, matrix), upper, np.std(draws, axis=0), *draws[:DRAWS]])
    return Estimate(tables, log_likelihood(point), len(point))
