"""Estimating a copula's parameters from ranks, by maximum pseudo-likelihood or by inverting Kendall's tau.

The pseudo-likelihood is `sum(log c(u))`, where c is the copula's density and u holds a row's ranks over n + 1 (Genest,
Ghoudi and Rivest 1995). The search is in the family's `coordinate`, a transform of theta that is 0 at independence.
"""

import math
from dataclasses import dataclass
from functools import cache
from itertools import combinations
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.optimize import minimize_scalar

from cbmfit.core.kendall import tau, tau_influence
from cbmfit.core.readings import Floats
from cbmfit.estimators.criteria import information_criteria
from cbmfit.estimators.joint.ranks import JointObservations
from cbmfit.models.joint.elliptical import Student
from cbmfit.models.joint.family import MAX_TAU, CopulaFamily, Scores

if TYPE_CHECKING:
    from cbmfit.estimators.joint.margins import Margins

METHODS = ("mle", "tau")
LEAST_DF, MOST_DF = 2.0, 100.0
coordinate_limits = cache(CopulaFamily.coordinate_limits)


@dataclass(frozen=True, eq=False)
class FittedCopula:
    """A family with its estimates and their pseudo-log-likelihood. `df` is zero unless the family is Student's."""

    family: CopulaFamily
    df: float
    theta: float
    log_likelihood: float

    @property
    def count(self) -> int:
        """The number of parameters."""
        return 2 if self.df else 1

    def criteria(self, rows: JointObservations) -> dict[str, Any]:
        """Return the information criteria of the pseudo-likelihood."""
        return information_criteria(self.log_likelihood, self.count, rows.count)

    def with_margins(self, margins: "Margins") -> dict[str, Any]:
        """Return the information criteria of the full likelihood of the readings, under these margins."""
        return margins.criteria(self.family.density(Scores.of(margins.uniforms), self.df)(self.theta), self.count)

    def draw(self, random: np.random.Generator, components: int, size: int) -> Floats:
        """Return a sample with this copula. Its margins are arbitrary, so use its ranks."""
        return self.family.sample(random, (components, size), self.theta, self.df)

    def sample(self, rows: JointObservations) -> Floats:
        """Return a fixed sample that is large enough to stand for the copula beside these rows."""
        return self.draw(np.random.default_rng(0), len(rows.names), max(20_000, rows.count))


def estimate(
    family: CopulaFamily, scores: Scores, method: str = "mle", near: FittedCopula | None = None
) -> FittedCopula:
    """Return the fit of a family. Given a fit `near` it, it is only as exact as a bootstrap needs, and far faster."""
    count, size = scores.index.shape
    low, high = coordinate_limits(family, count)
    if method == "tau":
        mean_tau = float(np.mean([tau(*pair) for pair in combinations(scores.values, 2)]))
        low = high = family.coordinate(family.from_tau(min(max(mean_tau, family.min_tau(count)), MAX_TAU)))
    elif near:
        centre, reach = family.coordinate(near.theta), 9 / math.sqrt(size)
        low, high = max(low, centre - reach), min(high, centre + reach)
    tolerance = 0.03 / math.sqrt(size) if near else 1e-6

    @cache
    def given(df: float) -> FittedCopula:
        return FittedCopula(family, df, *family.fit_theta(scores, df, (low, high), tolerance))

    if not isinstance(family, Student):
        return given(0.0)
    places = 2 if near else 4  # Replicates then meet the same few values of df, whose quantiles are cached.
    bounds, options = (1 / MOST_DF, 1 / LEAST_DF), {"xatol": 2 * 10.0**-places}
    best = minimize_scalar(lambda x: -given(1 / round(x, places)).log_likelihood, bounds=bounds, options=options).x
    return given(1 / next((end for end in bounds if abs(best - end) < 3e-4), round(best, places)))


def sandwich_covariance(fit: FittedCopula, rows: JointObservations, method: str) -> Floats:
    """Return the covariance of the coordinate and, for Student's family, of 1 / df.

    It is the sandwich of Genest, Ghoudi and Rivest (1995), which counts the error of the ranks themselves.
    """
    family, (low, high) = fit.family, coordinate_limits(fit.family, len(rows.names))
    point = np.array([np.clip(family.coordinate(fit.theta), low + 3e-3, high - 3e-3), 1 / (fit.df or math.inf)])
    steps, u = 1e-3 * np.eye(2)[: fit.count], rows.scores.values

    def gradients(scores: Scores, at: Floats) -> Floats:
        """Return the gradient of each row's log density in the parameters."""
        ends = [(x, 1 / inverse if inverse else 0.0) for step in steps for x, inverse in (at + step, at - step)]
        logs = np.array([family.density(scores, df)(family.theta(x)) for x, df in ends])
        return np.asarray((logs[::2] - logs[1::2]) / 2e-3)

    def rank_term(k: int) -> Floats:
        """Return the mean, over the rows that rank at or above each, of how their gradients move with rank k."""
        nudge = np.zeros_like(u)
        nudge[k] = 1e-3 * u[k] * (1 - u[k]) * (1 - abs(family.tau(fit.theta)))
        moves = (gradients(Scores.of(u + nudge), point) - gradients(Scores.of(u - nudge), point)) / (2 * nudge[k])
        sums = np.array([np.bincount(rows.scores.index[k], move) for move in moves])
        return np.asarray(np.cumsum(sums[:, ::-1], axis=1)[:, ::-1][:, rows.scores.index[k]] / rows.count)

    information = [(gradients(rows.scores, point - h) - gradients(rows.scores, point + h)).mean(axis=1) for h in steps]
    eigenvalues, axes = np.linalg.eigh(np.array(information) / 2e-3)
    inverse = (axes / np.maximum(np.abs(eigenvalues), 1e-3)) @ axes.T
    influence = inverse @ (gradients(rows.scores, point) + sum(map(rank_term, range(len(u)))))
    if method == "tau":
        slope = (family.tau(family.theta(point[0] + 1e-3)) - family.tau(family.theta(point[0] - 1e-3))) / 2e-3
        influence[0] = np.mean([tau_influence(*pair) for pair in combinations(u, 2)], axis=0) / slope
    return rows.covariance(influence)
