"""The interface of a family of copulas, and the scores between 0 and 1 at which one is evaluated.

A copula C(u_1, ..., u_d) is the joint distribution function of the scores u_i = F_i(x_i) of d variables. Arrays have a
row for each component and a column for each observation. With more than two components, one parameter theta joins
every pair alike.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from types import ModuleType
from typing import ClassVar, Self

import numpy as np
from numpy.typing import NDArray

from cbmfit.core.readings import Floats

MAX_TAU = 0.999
LogDensity = Callable[[float], Floats]
"""A function from theta to the log density of each observation."""


def library() -> ModuleType:
    """Return statsmodels' copulas, which give Kendall's tau. Their densities overflow, so this package has its own."""
    from statsmodels.distributions.copula import api

    return api  # type: ignore[no-any-return]


@dataclass(frozen=True, eq=False)
class Scores:
    """Scores between 0 and 1, stored as `grid[index]`.

    The ranks of all replicates of a bootstrap share a grid, and so share whatever was computed on it.
    """

    grid: Floats
    index: NDArray[np.intp]
    known: dict[Hashable, Floats] = field(default_factory=dict)

    @classmethod
    def of(cls, values: Floats) -> Self:
        """Return these values as scores."""
        return cls(values.ravel(), np.arange(values.size).reshape(values.shape))

    @property
    def values(self) -> Floats:
        """A new array of the scores."""
        return self.grid[self.index]

    def mapped(self, name: Hashable, function: Callable[[Floats], Floats]) -> Floats:
        """Return a function of the scores. It is computed once on the grid, and kept under this name."""
        if name not in self.known:
            self.known[name] = function(self.grid)
        return self.known[name][self.index]


class CopulaFamily(ABC):
    """A family of copulas with one parameter, theta. The degrees of freedom `df` matter to Student's family only."""

    name: ClassVar[str]

    @abstractmethod
    def theta(self, x: float) -> float:
        """Return theta from the coordinate, which is 0 at independence and gives all estimates similar errors."""

    @abstractmethod
    def coordinate(self, theta: float) -> float:
        """Return the coordinate in which theta is estimated: the inverse of `theta`."""

    @abstractmethod
    def tau(self, theta: float) -> float:
        """Return Kendall's tau of a pair."""

    @abstractmethod
    def from_tau(self, tau: float) -> float:
        """Return the theta that has this Kendall's tau."""

    def min_tau(self, count: int) -> float:
        """Return the lowest Kendall's tau that this many components can share."""
        return 0.0

    def coordinate_limits(self, count: int) -> tuple[float, float]:
        """Return the range of the coordinate, for this many components."""
        return self.coordinate(self.from_tau(self.min_tau(count))), self.coordinate(self.from_tau(MAX_TAU))

    def fit_theta(
        self, scores: Scores, df: float, bounds: tuple[float, float], tolerance: float = 1e-6
    ) -> tuple[float, float]:
        """Return the theta of greatest pseudo-likelihood within bounds on the coordinate, and its log-likelihood."""
        from scipy.optimize import minimize_scalar

        density = self.density(scores, df)

        def loss(x: float) -> float:
            return -float(density(self.theta(x)).sum())

        best = minimize_scalar(loss, bounds=bounds, method="bounded", options={"xatol": tolerance})
        x = next((end for end in bounds if abs(best.x - end) < 3 * tolerance), best.x)
        return self.theta(x), -best.fun if x == best.x else -loss(x)

    def tails(self, theta: float, df: float) -> tuple[float, float]:
        """Return the coefficients of lower and upper tail dependence."""
        return 0.0, 0.0

    @abstractmethod
    def density(self, scores: Scores, df: float) -> LogDensity:
        """Return the log density of each observation, as a function of theta."""

    @abstractmethod
    def rosenblatt(self, scores: Scores, theta: float, df: float) -> Floats:
        """Return Rosenblatt's transform: each score's distribution function given those before it.

        If the copula is right, these are independent and uniform.
        """

    @abstractmethod
    def sample(self, random: np.random.Generator, shape: tuple[int, int], theta: float, df: float) -> Floats:
        """Draw values with this copula. Their margins are arbitrary, so use their ranks."""


def pseudo_observations(values: Floats) -> Scores:
    """Return ranks over n + 1, with the average rank for ties."""
    from scipy.stats import rankdata

    twice = np.rint(2 * rankdata(values, axis=1)).astype(np.intp)
    used = np.bincount(twice.ravel()) > 0
    return Scores(np.flatnonzero(used) / (2 * values.shape[1] + 2), (np.cumsum(used) - 1)[twice])


def ranks(values: Floats) -> NDArray[np.intp]:
    """Return the ranks within each row, from 0. Ties are broken arbitrarily."""
    ranked = np.empty(values.shape, np.intp)
    np.put_along_axis(ranked, np.argsort(values, axis=-1), np.arange(values.shape[-1]), axis=-1)
    return ranked
