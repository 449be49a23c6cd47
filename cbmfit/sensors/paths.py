"""A smooth curve through each life: a linear spline in age, fitted by least squares to all lives at once.

The knots lie closer towards the end of a life, where wear is fastest. With the basis B, the curve is
B (B'B)^-1 B'y, and B'B is tridiagonal.
"""

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import solveh_banded

from cbmfit.core.readings import Flags, Floats, Ints

KNOTS = (0.997, 0.99, 0.97, 0.93, 0.85, 0.7, 0.5, 0.3, 0.1)
"""The inner knots, as shares of a life's readings."""
LEAST_STEPS = 4
"""A knot needs so many readings between it and the next, or in a short life as few as two."""
EARLY = 0.2
"""The share of a life in which a unit counts as new."""


class LifeRows(NamedTuple):
    """Where the readings of one life lie among the raw rows."""

    unit: str
    rows: Ints
    age: Floats
    failed: bool


@cache
def _knots(count: int) -> Ints:
    """Return the readings at which a life of so many has its knots."""
    knots, steps = [count - 1], min(max(count // 5, 2), LEAST_STEPS)
    for share in KNOTS:
        if steps <= (knot := round(share * (count - 1))) <= knots[-1] - steps:
            knots.append(knot)
    return np.array([0, *reversed(knots)])


class Paths:
    """The readings of some lives, laid end to end. Its methods take values in that order, that is, at `rows`."""

    def __init__(self, lives: Sequence[LifeRows]) -> None:
        counts = np.array([len(life.rows) for life in lives])
        self.rows = np.concatenate([life.rows for life in lives])
        self.starts = np.cumsum(counts) - counts
        self.life = np.repeat(np.arange(len(lives)), counts)
        self.units = np.unique([life.unit for life in lives], return_inverse=True)[1]
        self.failed = np.array([life.failed for life in lives])
        from_new = np.array([life.age[0] <= EARLY * life.age[-1] for life in lives])
        self.from_new: Flags = from_new if from_new.any() else ~from_new
        """The lives whose first readings are of a new unit or, if there are none, all lives."""
        position = np.arange(len(self.rows)) - self.starts[self.life]
        self.early: Flags = (position < EARLY * counts[self.life]) & self.from_new[self.life]

        sizes = np.array([len(_knots(count)) for count in counts.tolist()])
        self._last_knots = np.cumsum(sizes) - 1
        places = [np.interp(x.age, x.age[_knots(len(x.age))], np.arange(n)) for x, n in zip(lives, sizes, strict=True)]
        place = np.concatenate(places) + (self._last_knots + 1 - sizes)[self.life]
        self._left = np.minimum(place.astype(np.int64), self._last_knots[self.life] - 1)
        self._share = place - self._left
        entries = np.column_stack([1 - self._share, self._share]).ravel()
        columns = np.column_stack([self._left, self._left + 1]).ravel()
        self.basis = sparse.csr_array((entries, columns, 2 * np.arange(len(place) + 1)), (len(place), sizes.sum()))

    def at_knots(self, sums: Floats, known: Flags) -> Floats:
        """Return the curves at their knots, from the `sums` B'y over the `known` readings."""
        left, share, size = self._left[known], self._share[known], self.basis.shape[1]
        tie = np.full(size, 1e-6)  # A slight pull between neighbours carries a curve across its gaps.
        tie[self._last_knots] = 0
        diagonal = np.bincount(left, (1 - share) ** 2, size) + np.bincount(left + 1, share**2, size)
        below = np.bincount(left, share * (1 - share), size) - tie
        bands = np.array([diagonal + tie + np.roll(tie, 1) + 1e-12, below])
        return np.asarray(solveh_banded(bands, sums, lower=True, check_finite=False))

    def curve(self, values: Floats) -> Floats:
        """Return the curve through one sensor's values at every reading. Missing values are NaN."""
        return np.asarray(self.basis @ self._fitted(values))

    def at_shares(self, values: Floats, shares: Sequence[float]) -> Floats:
        """Return a row for each life: its curve at these shares of its readings, or NaN if too few values are near."""
        knots, support = self._fitted(values), self.basis.T @ np.isfinite(values)
        knots[support < 0.3 * self.basis.sum(axis=0)] = np.nan
        steps = np.diff(self.starts, append=len(self.rows)) - 1
        at = self.starts[:, None] + np.round(np.outer(steps, shares)).astype(np.int64)
        left, right, share = knots[self._left[at]], knots[self._left[at] + 1], self._share[at]
        return np.asarray(np.select([share == 0, share == 1], [left, right], left + share * (right - left)))

    def _fitted(self, values: Floats) -> Floats:
        known = np.isfinite(values)
        return self.at_knots(self.basis.T @ np.where(known, values, 0.0), known)

    def residuals(self, values: Floats) -> Floats:
        """Return the values less their curves, enlarged to make up for what the curves took of the noise."""
        freedom = max(1 - self.basis.shape[1] / len(self.rows), 0.1)
        return np.asarray((values - self.curve(values)) / np.sqrt(freedom))

    def early_means(self, values: Floats, known: Flags) -> Floats:
        """Return the mean of each column over the early readings, with a row for each life that has known ones."""
        chosen = self.early & known if (self.early & known).any() else known
        starts = np.flatnonzero(np.diff(self.life[chosen], prepend=-1))
        return np.asarray(np.add.reduceat(values[chosen], starts) / np.diff(starts, append=chosen.sum())[:, None])
