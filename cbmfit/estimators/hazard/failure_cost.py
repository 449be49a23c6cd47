"""The segment cost of `change_points` as a ruptures cost, for use with any of its searches."""

from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from ruptures.base import BaseCost
from ruptures.exceptions import NotEnoughPoints
from scipy.special import xlogy

from cbmfit.core.errors import InputError
from cbmfit.core.options import public
from cbmfit.estimators.hazard.change_points import REGULARISATION, SHORTEST, make_signal


class FailureAwareCost(BaseCost):  # type: ignore[misc]
    """A change-point cost for ruptures that counts failures as well as wear.

    A segment of n rows costs `n log det(cov + 0.01 I) - 2 sum(c log(c / n))`, where `cov` is the covariance of its
    standardised increments and c is a component's count of failures in it. Up to a constant, that is minus twice the
    log-likelihood of normal increments and Poisson failures. `fit` minimises the same cost to choose states.

    The constructor takes no arguments. Pass an instance to a ruptures search as `custom_cost`, with `jump=1`.

    Attributes
    ----------
    min_size
        The fewest rows in a segment, which is 5.
    signal
        The signal that was given to `fit`, with its increments standardised.

    Examples
    --------
    One component wears faster, and starts to fail, from row 20:

    >>> import numpy as np
    >>> import ruptures
    >>> import cbmfit
    >>> increments = [1.0, 1.2] * 10 + [3.0, 3.4] * 10
    >>> failures = [0] * 20 + [0, 1] * 10
    >>> search = ruptures.Dynp(custom_cost=cbmfit.FailureAwareCost(), jump=1)
    >>> search.fit(np.column_stack([increments, failures])).predict(n_bkps=1)
    [20, 40]
    """

    model = "failure-aware"
    min_size = SHORTEST

    @public
    def fit(self, signal: ArrayLike) -> Self:
        """Standardise and keep a signal, and return this cost.

        Parameters
        ----------
        signal
            A table with a row for each interval between readings. For d components it has d columns of increments,
            and then d columns of failure counts in the same order.
        """
        table = np.asarray(signal, float)
        if table.ndim != 2 or table.shape[1] % 2 or not np.isfinite(table).all():
            raise InputError("The signal needs finite columns of increments, and as many columns of failure counts.")
        self.signal = make_signal(*np.hsplit(table, 2))
        return self

    @public
    def error(self, start: int, end: int) -> float:
        """Return the cost of one segment of the signal.

        Parameters
        ----------
        start
            The segment's first row.
        end
            The row after its last. The segment must have at least `min_size` rows.
        """
        if end - start < self.min_size:
            raise NotEnoughPoints
        increments, failures = np.hsplit(self.signal[start:end], 2)
        centred, counts, size = increments - increments.mean(axis=0), failures.sum(axis=0), end - start
        covariance = centred.T @ centred / size + REGULARISATION * np.eye(len(counts))
        return float(size * np.linalg.slogdet(covariance)[1] - 2 * xlogy(counts, counts / size).sum())
