"""What a family of copulas can do, and the scores between 0 and 1 that it does it to.

Arrays have a row for each component and a column for each observation. With more than two components, one parameter
joins every pair alike.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from types import ModuleType
from typing import ClassVar, Self

import numpy as np
from numpy.typing import NDArray

from cbmfit.core.readings import Floats

MOST_TAU = 0.999
LogDensity = Callable[[float], Floats]
"""From theta to the log density of each observation."""


def library() -> ModuleType:
    """statsmodels' families, which give tau. Their densities overflow, so those are written here."""
    from statsmodels.distributions.copula import api

    return api  # type: ignore[no-any-return]


@dataclass(frozen=True, eq=False)
class Scores:
    """`grid[index]`. The ranks of all replicates of a bootstrap share a grid, and so whatever was computed on it."""

    grid: Floats
    index: NDArray[np.intp]
    known: dict[Hashable, Floats] = field(default_factory=dict)

    @classmethod
    def of(cls, values: Floats) -> Self:
        return cls(values.ravel(), np.arange(values.size).reshape(values.shape))

    @property
    def values(self) -> Floats:
        return self.grid[self.index]

    def mapped(self, name: Hashable, function: Callable[[Floats], Floats]) -> Floats:
        if name not in self.known:
            self.known[name] = function(self.grid)
        return self.known[name][self.index]


class Family(ABC):
    """`df` matters to Student's family only."""

    name: ClassVar[str]

    @abstractmethod
    def theta(self, x: float) -> float:
        """From a coordinate that is 0 at independence, and in which estimates have errors of about one size."""

    @abstractmethod
    def coordinate(self, theta: float) -> float: ...

    @abstractmethod
    def tau(self, theta: float) -> float: ...

    @abstractmethod
    def from_tau(self, tau: float) -> float: ...

    def least_tau(self, count: int) -> float:
        return 0.0

    def coordinate_limits(self, count: int) -> tuple[float, float]:
        """Return the range of the coordinate, for this many components."""
        return self.coordinate(self.from_tau(self.least_tau(count))), self.coordinate(self.from_tau(MOST_TAU))

    def likeliest_theta(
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
        """The lower and the upper tail dependence."""
        return 0.0, 0.0

    @abstractmethod
    def density(self, scores: Scores, df: float) -> LogDensity: ...

    @abstractmethod
    def rosenblatt(self, scores: Scores, theta: float, df: float) -> Floats:
        """Each score's distribution function given those before it: independent uniforms, if the copula is right."""

    @abstractmethod
    def sample(self, random: np.random.Generator, shape: tuple[int, int], theta: float, df: float) -> Floats:
        """Values with this copula. Their margins are whatever is easiest, so use their ranks."""


def pseudo_observations(values: Floats) -> Scores:
    """Return ranks over n + 1, with the average rank for ties."""
    from scipy.stats import rankdata

    twice = np.rint(2 * rankdata(values, axis=1)).astype(np.intp)
    used = np.bincount(twice.ravel()) > 0
    return Scores(np.flatnonzero(used) / (2 * values.shape[1] + 2), (np.cumsum(used) - 1)[twice])


def ranks(values: Floats) -> NDArray[np.intp]:
    """From 0, within each row. Ties are broken anyhow."""
    found = np.empty(values.shape, np.intp)
    np.put_along_axis(found, np.argsort(values, axis=-1), np.arange(values.shape[-1]), axis=-1)
    return found
