"""A copula's parameters from ranks, by maximum pseudo-likelihood or by inverting Kendall's tau."""

import math
from functools import cache
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize_scalar

from cbmfit.core.kendall import tau_influence
from cbmfit.core.readings import Floats
from cbmfit.estimators.joint.ranks import JointObservations, mean_tau
from cbmfit.models.joint.elliptical import Student
from cbmfit.models.joint.family import MAX_TAU, CopulaFamily, Scores

METHODS = ("mle", "tau")
LEAST_DF, MOST_DF = 2.0, 100.0


class Estimate(NamedTuple):
    theta: float
    df: float
    """Zero unless the family is Student's."""
    log_likelihood: float


@cache
def limits(family: CopulaFamily, count: int) -> tuple[float, float]:
    """Of the coordinate."""
    return family.coordinate_limits(count)


def estimate(family: CopulaFamily, scores: Scores, method: str = "mle", near: Estimate | None = None) -> Estimate:
    """Given an estimate `near` it, it is found only as exactly as a bootstrap needs, and far sooner."""
    count, size = scores.index.shape
    low, high = limits(family, count)
    if method == "tau":
        low = high = family.coordinate(family.from_tau(_within(family, count, mean_tau(scores.values))))
    elif near:
        centre, reach = family.coordinate(near.theta), 9 / math.sqrt(size)
        low, high = max(low, centre - reach), min(high, centre + reach)
    tolerance = 0.03 / math.sqrt(size) if near else 1e-6

    @cache
    def at(df: float) -> Estimate:
        theta, log_likelihood = family.fit_theta(scores, df, (low, high), tolerance)
        return Estimate(theta, df, log_likelihood)

    if not isinstance(family, Student):
        return at(0.0)
    places = 2 if near else 4  # Replicates meet the same few values, whose quantiles are then known.
    best = minimize_scalar(
        lambda inverse: -at(1 / round(inverse, places)).log_likelihood,
        bounds=(1 / MOST_DF, 1 / LEAST_DF),
        method="bounded",
        options={"xatol": 2 * 10.0**-places},
    )
    ends = (end for end in (1 / MOST_DF, 1 / LEAST_DF) if abs(best.x - end) < 3e-4)
    return at(1 / next(ends, round(best.x, places)))


def _within(family: CopulaFamily, count: int, tau: float) -> float:
    return min(max(tau, family.min_tau(count)), MAX_TAU)


def covariance(family: CopulaFamily, rows: JointObservations, method: str, found: Estimate) -> Floats:
    """Of the coordinate and, for Student's family, of 1 / df.

    It is the sandwich of Genest, Ghoudi and Rivest (1995), which counts the error of the ranks themselves.
    """
    low, high = limits(family, len(rows.names))
    point = np.array([np.clip(family.coordinate(found.theta), low + 3e-3, high - 3e-3), 1 / (found.df or math.inf)])
    steps, u = 1e-3 * np.eye(2)[: 1 + bool(found.df)], rows.scores.values

    def slopes(scores: Scores, at: Floats) -> Floats:
        ends = [(x, inverse and 1 / inverse) for step in steps for x, inverse in (at + step, at - step)]
        logs = np.array([family.density(scores, df)(family.theta(x)) for x, df in ends])
        return np.asarray((logs[::2] - logs[1::2]) / 2e-3)

    def rank_term(k: int) -> Floats:
        """The mean, over the rows that rank at or above each, of how their slopes move with that rank."""
        nudge = np.zeros_like(u)
        nudge[k] = 1e-3 * u[k] * (1 - u[k]) * (1 - abs(family.tau(found.theta)))
        moves = (slopes(Scores.of(u + nudge), point) - slopes(Scores.of(u - nudge), point)) / (2 * nudge[k])
        sums = np.array([np.bincount(rows.scores.index[k], each) for each in moves])
        return np.asarray(np.cumsum(sums[:, ::-1], axis=1)[:, ::-1][:, rows.scores.index[k]] / rows.count)

    bends = [(slopes(rows.scores, point - step) - slopes(rows.scores, point + step)).mean(axis=1) for step in steps]
    sizes, axes = np.linalg.eigh(np.array(bends) / 2e-3)
    inverse = (axes / np.maximum(np.abs(sizes), 1e-3)) @ axes.T
    influence = inverse @ (slopes(rows.scores, point) + sum(map(rank_term, range(len(u)))))
    if method == "tau":
        slope = (family.tau(family.theta(point[0] + 1e-3)) - family.tau(family.theta(point[0] - 1e-3))) / 2e-3
        influence[0] = np.mean([tau_influence(*pair) for pair in combinations(u, 2)], axis=0) / slope
    return rows.covariance(influence)
