"""The failure-aware cost as a ruptures cost, for use with any of its searches."""

from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from ruptures.base import BaseCost
from ruptures.exceptions import NotEnoughPoints
from scipy.special import xlogy

from cbmfit.core.errors import InputError
from cbmfit.estimators.hazard.change_points import RIDGE, SHORTEST, make_signal


class FailureAwareCost(BaseCost):  # type: ignore[misc]
    """A signal has a column of increments for each component, and then one of failure counts for each."""

    model = "failure-aware"
    min_size = SHORTEST

    def fit(self, signal: ArrayLike) -> Self:
        table = np.asarray(signal, float)
        if table.ndim != 2 or table.shape[1] % 2 or not np.isfinite(table).all():
            raise InputError("The signal needs finite columns of increments, and as many columns of failure counts.")
        self.signal = make_signal(*np.hsplit(table, 2))
        return self

    def error(self, start: int, end: int) -> float:
        if end - start < self.min_size:
            raise NotEnoughPoints
        increments, failures = np.hsplit(self.signal[start:end], 2)
        centred, counts, size = increments - increments.mean(axis=0), failures.sum(axis=0), end - start
        spread = centred.T @ centred / size + RIDGE * np.eye(len(counts))
        return float(size * np.linalg.slogdet(spread)[1] - 2 * xlogy(counts, counts / size).sum())
