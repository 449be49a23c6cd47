"""Banjevic's estimate of the transition matrix of a Markov chain of states, from pairs of readings of one life.

With regular inspections, `P[i, j] = n[i, j] / sum(n[i])` from the counts n, with Jeffreys intervals. With irregular
ones, the generator Q of a chain in continuous time is found by maximum likelihood, and `P = expm(Q interval)`.

A failure is seen when it happens, and so is no inspection. Among regular inspections it counts for the whole interval
in which it came, at whose end the unit would have been found failed. Among irregular ones it enters the likelihood by
the density of its time.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import expm
from scipy.optimize import minimize
from scipy.special import softmax, xlogy
from scipy.stats import beta, poisson

from cbmfit.core.errors import InputError
from cbmfit.core.readings import Floats, Ints
from cbmfit.estimators.intervals import DRAWS, inverse_information
from cbmfit.estimators.record import Uncertainty, covering, rounded

JITTER, LONGEST, CLOCK_RATE = 0.05, 50.0, 8.0
"""In intervals: how far a regular gap may be off, the longest gap used, and the highest rate of leaving a state."""


class Pairs(NamedTuple):
    """The states at pairs of readings, the gap between them in intervals, and the age at the first."""

    before: Ints
    after: Ints
    gap: Floats
    age: Floats
    failure: NDArray[np.bool_]
    """Whether the pair ends at the moment of a failure, in the last state."""

    def where(self, chosen: np.ndarray) -> "Pairs":
        return Pairs(*(column[chosen] for column in self))

    def counts(self, size: int) -> Floats:
        """Return the number of pairs from each of `size` states to each."""
        return np.bincount(self.before * size + self.after, minlength=size * size).reshape(size, size).astype(float)


class TransitionMatrix(NamedTuple):
    """An estimated matrix, with the 95 % limits and standard errors of its entries, and a stack of draws."""

    value: Floats
    lower: Floats
    upper: Floats
    error: Floats
    draws: Floats


class TransitionFit(NamedTuple):
    """The fit of one age band of one component."""

    matrix: TransitionMatrix
    log_likelihood: float = 0.0
    parameters: int = 0
    observations: int = 0


def _on_schedule(pairs: Pairs) -> NDArray[np.bool_]:
    return np.asarray((pairs.gap <= 1 + JITTER) & (pairs.failure | (pairs.gap >= 1 - JITTER)))


def is_regular(pairs: Pairs) -> bool:
    """Return whether nine in ten inspections come after one interval, and nine in ten failures within one."""
    on_schedule = _on_schedule(pairs)
    return all(on_schedule[group].sum() >= 0.9 * group.sum() for group in (pairs.failure, ~pairs.failure))


def fit_transitions(
    name: str, all_pairs: Pairs, reached: NDArray[np.bool_], ages: list[float], random: np.random.Generator
) -> tuple[list[TransitionFit], list[str]]:
    """Return a fit for each age band that `ages` bound, and warnings. `reached` marks the states that were seen."""
    size, regular = len(reached), is_regular(all_pairs)
    pairs = all_pairs.where(_on_schedule(all_pairs) if regular else all_pairs.gap <= LONGEST)
    if not len(all_pairs.gap):
        raise InputError(f"No life of '{name}' has two readings before its failure, so no transition is seen.")
    if not len(pairs.gap):
        raise InputError(f"The readings of '{name}' lie more than {LONGEST:g} intervals apart. Give a longer --step.")
    moves_on = np.eye(size)[np.minimum(np.arange(size) + 1, size - 1)]  # For a state that no pair starts from.
    ones = np.ones((size, size))
    assumed = TransitionMatrix(moves_on, 0 * ones, ones, ones / 2, np.array([moves_on] * DRAWS))
    fits = [_fit(pairs, regular, assumed, random)]
    if ages:
        band = np.searchsorted(np.array(ages) * (1 - 1e-9), pairs.age)
        fits = [_fit(pairs.where(band == k), regular, fits[0].matrix, random) for k in range(len(ages) + 1)]
    if size == 1:  # With one state there are no transitions to warn of.
        return fits, []
    return fits, list(_warnings(name, pairs.counts(size), reached, len(all_pairs.gap) - len(pairs.gap)))


def transition_uncertainty(fits: list[TransitionFit]) -> Uncertainty:
    """Return the uncertainty of every entry of one component's matrices. A single state has none."""
    uncertainty = Uncertainty()
    if len(fits[0].matrix.value) == 1:
        return uncertainty
    for band, fit in enumerate(fits):
        table = f"later_transitions.{band - 1}" if band else "transition"
        for i, j in np.ndindex(fit.matrix.value.shape):
            key, (value, low, high, error, draws) = f"{table}.{i}.{j}", (x[..., i, j].tolist() for x in fit.matrix)
            uncertainty.intervals[key], uncertainty.standard_errors[key] = covering(value, low, high), error
            if np.ptp(draws):
                uncertainty.draws[key] = rounded(draws, 6)
    return uncertainty


def _fit(pairs: Pairs, regular: bool, fallback: TransitionMatrix, random: np.random.Generator) -> TransitionFit:
    """Return the fit of these pairs. A state that none of them starts from keeps its row of `fallback`."""
    if not len(pairs.gap):
        return TransitionFit(fallback)
    counts = pairs.counts(len(fallback.value))
    fit = _from_counts(counts, random) if regular else _from_rates(pairs, counts, random)
    observed = counts.any(axis=1, keepdims=True)
    matrix = TransitionMatrix(*(np.where(observed, new, old) for new, old in zip(fit.matrix, fallback, strict=True)))
    return fit._replace(matrix=matrix, observations=len(pairs.gap))


def _from_counts(counts: Floats, random: np.random.Generator) -> TransitionFit:
    """Return the fit for regular inspections. Its draws of each row are Dirichlet."""
    totals = np.maximum(counts.sum(axis=1, keepdims=True), 1)
    value, limits = counts / totals, beta.ppf([[[0.025]], [[0.975]]], counts + 0.5, totals - counts + 0.5)
    lower, upper = np.where(counts > 0, limits[0], 0.0), np.where(counts < totals, limits[1], 1.0)
    draws = random.gamma(counts, size=(DRAWS, *counts.shape))
    draws /= np.maximum(draws.sum(axis=2, keepdims=True), 1e-300)
    matrix = TransitionMatrix(value, lower, upper, np.sqrt(value * (1 - value) / totals), draws)
    return TransitionFit(matrix, float(xlogy(counts, value).sum()), int((counts > 0).sum() - counts.any(axis=1).sum()))


def _from_rates(pairs: Pairs, counts: Floats, random: np.random.Generator) -> TransitionFit:
    """Return the fit for irregular inspections.

    It uses uniformisation: the chain jumps at the ticks of a Poisson clock, so all gaps share one table of powers.
    """
    size, moves = len(counts), (counts > 0) & ~np.eye(len(counts), dtype=bool)
    if not moves.any():
        return _from_counts(counts, random)
    keys = np.column_stack([pairs.before, np.where(pairs.failure, size, pairs.after), np.round(np.log(pairs.gap), 3)])
    keys, repeats = np.unique(keys, axis=0, return_counts=True)
    ticks = np.arange(int(poisson.isf(1e-12, CLOCK_RATE * pairs.gap.max())) + 2)
    groups = [(i, j, (keys[:, 0] == i) & (keys[:, 1] == j)) for i, j in np.unique(keys[:, :2].astype(int), axis=0)]
    terms = [(i, j, repeats[rows], poisson.pmf(ticks, CLOCK_RATE * np.exp(keys[rows, 2:]))) for i, j, rows in groups]

    def jump_matrix(point: Floats) -> Floats:
        logits = np.where(np.eye(size), 0.0, -np.inf)
        logits[moves] = point
        return np.asarray(softmax(logits, axis=1))

    def log_likelihood(point: Floats) -> float:
        powers = np.array([np.eye(size), jump_matrix(point)])
        while len(powers) < len(ticks):
            powers = np.concatenate([powers, powers @ powers[-1] @ powers[1]])
        # One more column, for failures: the rate of entering the last state from wherever the ticks have led.
        powers = np.concatenate([powers, CLOCK_RATE * powers[:, :, :-1] @ powers[1, :-1, -1:]], axis=2)
        return float(sum(n @ np.log(weights @ powers[: len(ticks), i, j] + 1e-300) for i, j, n, weights in terms))

    exposure = np.bincount(pairs.before, pairs.gap, size)[:, None].clip(1e-9)
    start = np.log((counts / exposure / CLOCK_RATE)[moves].clip(1e-7, 1))
    point = minimize(lambda x: -log_likelihood(x), start, method="L-BFGS-B", bounds=[(-18, 4)] * len(start)).x
    covariance = inverse_information(log_likelihood, point, np.minimum(2 / np.sqrt(counts[moves]), 1.0))
    # Drawn on the scale of the rates' roots, on which a rate near zero has a finite error.
    points = point + 2 * np.log(np.abs(1 + random.multivariate_normal(0 * point, covariance, 2000) / 2) + 1e-9)
    matrices = expm(CLOCK_RATE * (np.array([jump_matrix(x) for x in (point, *points)]) - np.eye(size))).clip(0, 1)
    value, draws = matrices[0], matrices[1:]
    lower, upper = np.quantile(draws, [0.025, 0.975], axis=0)
    upper = np.where(upper > 1e-12, np.maximum(upper, value), np.minimum(3 / exposure, 1))
    matrix = TransitionMatrix(value, np.minimum(lower, value), upper, np.std(draws, axis=0), draws[:DRAWS])
    return TransitionFit(matrix, log_likelihood(point), len(point))


def _warnings(name: str, counts: Floats, reached: NDArray[np.bool_], skipped: int) -> Iterator[str]:
    """Yield warnings of states whose transitions had to be assumed, and of `skipped` gaps."""
    worst = len(counts) - 1
    for state, row in enumerate(counts):
        if not row.any() and (state < worst or not reached[state]):
            how = "was only seen at the end of a life" if reached[state] else "was never seen"
            rule = "to be final" if state == worst else f"to move on to state {state + 1} in one interval"
            yield f"State {state} of '{name}' {how}. It is taken {rule}."
        elif state < worst and row[state] == row.sum():
            yield f"State {state} of '{name}' was never left in {row.sum():.0f} intervals. It is taken to be final."
    if skipped:
        yield (
            f"{skipped} gap(s) between readings of '{name}' are far from the usual interval, and are not used for "
            "its transitions."
        )
