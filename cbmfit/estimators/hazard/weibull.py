"""A Weibull hazard with covariates, fitted to start-stop rows by Newton's method.

The log of the hazard is linear in 1, the log of the age and the covariates. So the likelihood is concave, and its
derivatives are integrals of the hazard times powers of the log of the age, which have closed forms.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc

from cbmfit.core.errors import InputError
from cbmfit.core.readings import Floats
from cbmfit.core.start_stop import Exposure

LEVEL, SHAPE, FIRST = range(3)
SHAPES = (0.02, 300.0)
SEPARATED, PRIOR_RANGE = 50.0, 5.0
"""A standardised error that only separation gives, and then the prior deviation of a log ratio over the range."""


@dataclass(frozen=True, eq=False)
class Regression:
    """Parameters are the logs of the shape and scale, and then the coefficients, in the user's units."""

    values: Floats
    covariance: Floats
    robust: Floats | None
    """Standard errors by unit."""
    draws: Floats
    log_likelihood: float
    p_values: Floats
    """Of the score test that each coefficient changes with the log of the age."""
    expected: Floats
    """The integrated hazard of each row, for one of the units that it stands for."""
    separated: list[str]


class _Problem:
    """Ages are divided by a typical failure's, and covariates standardised. A row counts for all its units."""

    def __init__(self, rows: Exposure) -> None:
        self.events, self.log_counts = rows.counts * rows.events, np.log(rows.counts)
        self.centre = float(self.events @ np.log(rows.stop) / rows.failures)
        self.means, self.sds = rows.covariates.mean(axis=0), rows.covariates.std(axis=0)
        self.late = (rows.start > 0).astype(float)
        self.high = np.log(rows.stop) - self.centre
        self.low = np.log(np.where(rows.start > 0, rows.start, rows.stop)) - self.centre
        self.design = np.vstack([np.ones(len(self.high)), ((rows.covariates - self.means) / self.sds).T])
        self.seen = np.insert(self.design @ self.events, SHAPE, self.high @ self.events)

    def moments(self, point: Floats) -> tuple[Floats, Floats, Floats]:
        """Over each row, the integral of the hazard, times the log of the age to the powers 0, 1 and 2."""
        shape = point[SHAPE]
        level = np.delete(point, SHAPE) @ self.design - math.log(shape) + self.log_counts
        high = np.exp(np.minimum(level + shape * self.high, 300))
        low = np.exp(np.minimum(level + shape * self.low, 300)) * self.late
        zeroth = high - low
        high *= self.high
        low *= self.low
        first = high - low - zeroth / shape
        return zeroth, first, high * self.high - low * self.low - 2 * first / shape

    def derivatives(self, point: Floats) -> tuple[float, Floats, Floats]:
        zeroth, first, second = self.moments(point)
        weighted, cross = self.design * zeroth, self.design @ first
        information = np.insert(weighted @ self.design.T, SHAPE, cross, axis=0)
        information = np.insert(information, SHAPE, np.insert(cross, SHAPE, second.sum()), axis=1)
        value = point @ self.seen - self.seen[SHAPE] - information[LEVEL, LEVEL] - self.centre * self.seen[LEVEL]
        return float(value), self.seen - information[LEVEL], information

    def fit(self, precision: Floats) -> tuple[Floats, float, Floats]:
        """Under normal priors of these precisions. The value is the likelihood's alone."""
        point = np.zeros(len(self.seen))
        point[SHAPE] = 1.0
        point[LEVEL] = math.log(self.seen[LEVEL] / self.moments(point)[0].sum())
        value, slope, information = self.derivatives(point)
        for _ in range(200):
            step = np.linalg.lstsq(information + np.diag(precision), slope - precision * point, rcond=1e-14)[0]
            if step @ (slope - precision * point) < 1e-9 or not SHAPES[0] < point[SHAPE] < SHAPES[1]:
                break
            step *= min(1.0, 0.7 * point[SHAPE] / max(-step[SHAPE], 1e-300))
            for _ in range(40):
                trial = self.derivatives(point + step)
                if trial[0] - precision @ (point + step) ** 2 / 2 >= value - precision @ point**2 / 2:
                    break
                step /= 2
            else:
                break
            point, (value, slope, information) = point + step, trial
        return point, value, information + np.diag(precision)

    def natural(self, points: Floats) -> Floats:
        shape, coefficients = points[:, SHAPE], points[:, FIRST:] / self.sds
        log_scale = self.centre - (points[:, LEVEL] - coefficients @ self.means - np.log(shape)) / shape
        return np.column_stack([np.log(shape), log_scale, coefficients])


def redundant(rows: Exposure) -> dict[str, str]:
    """The covariates that add nothing to those before them, each with the reason."""
    found, kept, centred = {}, list[int](), rows.covariates - rows.covariates[:1]
    centred = centred - centred.mean(axis=0)
    products = centred.T @ centred
    for j, name in enumerate(rows.names):
        weights = np.linalg.solve(products[np.ix_(kept, kept)], products[kept, j])
        if not products[j, j]:
            found[name] = "never changes"
        elif products[j, j] - weights @ products[kept, j] < 1e-9 * products[j, j]:
            others = [
                rows.names[k]
                for k, w in zip(kept, weights, strict=True)
                if w * w * products[k, k] > 1e-8 * products[j, j]
            ]
            found[name] = "follows exactly from " + " and ".join(map(repr, others))
        else:
            kept.append(j)
    return found


def shape_and_likelihood(rows: Exposure) -> tuple[float, float] | None:
    """Return the fitted shape and its log-likelihood, or None if the rows give no shape."""
    point, value, _ = _Problem(rows).fit(np.zeros(FIRST + len(rows.names)))
    return (float(point[SHAPE]), value) if SHAPES[0] < point[SHAPE] < SHAPES[1] else None


def regress(rows: Exposure, subject: str, draws: int, random: np.random.Generator) -> Regression:
    problem, precision = _Problem(rows), np.zeros(FIRST + len(rows.names))
    point, value, information = problem.fit(precision)
    loose = np.sqrt(np.diag(np.linalg.inv(information + 1e-12 * np.eye(len(point)))).clip(0))[FIRST:] > SEPARATED
    if loose.any():
        precision[FIRST:] = loose * (np.ptp(problem.design[1:], axis=1) / PRIOR_RANGE) ** 2
        point, value, information = problem.fit(precision)
    if not SHAPES[0] < point[SHAPE] < SHAPES[1]:
        how = "all come at about the last age seen" if point[SHAPE] > 1 else "all come right after the first age seen"
        raise InputError(
            f"The failures of {subject} {how}, so they give no Weibull shape. Check the times, or add lives."
        )
    inverse, (zeroth, first, second) = np.linalg.inv(information), problem.moments(point)
    values, nudges = problem.natural(point[None])[0], 1e-6 * np.eye(len(point))
    jacobian = (problem.natural(point + nudges) - problem.natural(point - nudges)).T / 2e-6
    robust, counts = None, rows.unit_counts
    if (units := counts.sum()) > len(point) + 1:
        scores = problem.design * (problem.events - zeroth)
        scores = np.insert(scores, SHAPE, problem.events * problem.high - first, axis=0) / rows.counts
        influence = jacobian @ inverse @ np.array([np.bincount(rows.units, own) for own in scores])
        robust = np.sqrt(influence**2 @ counts * units / (units - 1))
    p_values = np.ones(len(rows.names))
    for j, z in enumerate(problem.design[1:]):
        cross = np.insert(problem.design @ (z * first), SHAPE, z @ second)
        if (variance := (z * z) @ second - cross @ inverse @ cross) > 1e-9 and not loose.any():
            p_values[j] = chdtrc(1, (z @ (problem.events * problem.high - first)) ** 2 / variance)
    moves = random.multivariate_normal(0 * point, inverse, draws // 2, check_valid="ignore")
    points = point + np.concatenate([moves, -moves])
    points[:, SHAPE] = np.clip(points[:, SHAPE], point[SHAPE] / 4, SHAPES[1])
    separated = [name for name, own in zip(rows.names, loose, strict=True) if own]
    covariance, expected = jacobian @ inverse @ jacobian.T, zeroth / rows.counts
    return Regression(values, covariance, robust, problem.natural(points), value, p_values, expected, separated)
