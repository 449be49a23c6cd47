"""The Weibull proportional hazards model (PHM), fitted to start-stop rows by Newton's method.

    h(t) = (shape / scale) (t / scale)**(shape - 1) exp(beta . z(t))
    log-likelihood = sum over failures of log h - sum over rows of the integral of h from start to stop

This is the hazard of Xu, Jin, Kamarthi and Noor-E-Alam, whose covariates z are the states of the components.
They may also be their filtered levels.

The log of the hazard is linear in 1, the log of the age and the covariates. So the likelihood is concave, and its
derivatives are integrals of the hazard times powers of the log of the age, which have closed forms.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from cbmfit.core.errors import InputError
from cbmfit.core.readings import Floats
from cbmfit.core.start_stop import StartStopRows
from cbmfit.estimators.intervals import DRAWS

INTERCEPT, SHAPE, FIRST = range(3)
"""The positions of the intercept, the shape and the first coefficient in a vector of parameters."""
SHAPES = (0.02, 300.0)
SEPARATED, PRIOR_RANGE = 50.0, 5.0
"""A standard error per standard deviation of a covariate that only separation gives, and the standard deviation of
the normal prior that is then put on the log hazard ratio across the covariate's range."""


@dataclass(frozen=True, eq=False)
class WeibullPhm:
    """A fitted hazard. Its parameters are the logs of the shape and scale, and then the coefficients."""

    values: Floats
    covariance: Floats
    robust_errors: Floats | None
    """Sandwich standard errors, clustered by unit, or None if the units are too few."""
    draws: Floats
    log_likelihood: float
    p_values: Floats
    """For each covariate, the score test of proportional hazards against a coefficient that changes with log age."""
    integrated_hazard: Floats
    """The cumulative hazard over each row, for one of the units that it stands for."""
    separated: list[str]
    """The covariates that separate the failures, so that their coefficients have no finite estimate."""
    holds_shape: bool = False
    """Whether the shape was held at a set value, and not estimated."""


class ShapeFit(NamedTuple):
    shape: float
    log_likelihood: float


class _Likelihood:
    """The log-likelihood, with ages in units of a typical failure age and the covariates standardised."""

    def __init__(self, rows: StartStopRows) -> None:
        self.events, self.log_counts = rows.counts * rows.events, np.log(rows.counts)
        self.centre = float(self.events @ np.log(rows.stop) / rows.failures)
        self.means, self.sds = rows.covariates.mean(axis=0), rows.covariates.std(axis=0)
        self.late_entry = (rows.start > 0).astype(float)
        self.log_stop = np.log(rows.stop) - self.centre
        self.log_start = np.log(np.where(rows.start > 0, rows.start, rows.stop)) - self.centre
        self.design = np.vstack([np.ones(len(self.log_stop)), ((rows.covariates - self.means) / self.sds).T])
        self.sums = np.insert(self.design @ self.events, SHAPE, self.log_stop @ self.events)

    def moments(self, point: Floats) -> tuple[Floats, Floats, Floats]:
        """Return each row's integrals of the hazard times the log of the age to the powers 0, 1 and 2."""
        shape = point[SHAPE]
        level = np.delete(point, SHAPE) @ self.design - math.log(shape) + self.log_counts
        high = np.exp(np.minimum(level + shape * self.log_stop, 300))
        low = np.exp(np.minimum(level + shape * self.log_start, 300)) * self.late_entry
        zeroth = high - low
        high *= self.log_stop
        low *= self.log_start
        first = high - low - zeroth / shape
        return zeroth, first, high * self.log_stop - low * self.log_start - 2 * first / shape

    def derivatives(self, point: Floats) -> tuple[float, Floats, Floats]:
        """Return the log-likelihood, its gradient and the observed information."""
        zeroth, first, second = self.moments(point)
        weighted, cross = self.design * zeroth, self.design @ first
        information = np.insert(weighted @ self.design.T, SHAPE, cross, axis=0)
        information = np.insert(information, SHAPE, np.insert(cross, SHAPE, second.sum()), axis=1)
        expected = information[INTERCEPT]
        value = point @ self.sums - self.sums[SHAPE] - expected[INTERCEPT] - self.centre * self.sums[INTERCEPT]
        return float(value), self.sums - expected, information

    def maximise(self, precision: Floats, held_shape: float | None = None) -> tuple[Floats, float, Floats]:
        """Return the posterior mode under normal priors of these precisions, its log-likelihood and its information."""
        point, free = np.zeros(len(self.sums)), np.arange(len(self.sums))
        point[SHAPE] = held_shape or 1.0
        if held_shape:
            free = np.delete(free, SHAPE)
        point[INTERCEPT] = math.log(self.sums[INTERCEPT] / self.moments(point)[0].sum())
        value, slope, information = self.derivatives(point)
        for _ in range(200):
            step, curvature = np.zeros(len(point)), (information + np.diag(precision))[np.ix_(free, free)]
            step[free] = np.linalg.lstsq(curvature, (slope - precision * point)[free], rcond=1e-14)[0]
            if step @ (slope - precision * point) < 1e-9 or not SHAPES[0] < point[SHAPE] < SHAPES[1]:
                break
            step *= min(1.0, 0.7 * point[SHAPE] / max(-step[SHAPE], 1e-300))
            for _ in range(40):
                moved = self.derivatives(point + step)
                if moved[0] - precision @ (point + step) ** 2 / 2 >= value - precision @ point**2 / 2:
                    break
                step /= 2
            else:
                break
            point, (value, slope, information) = point + step, moved
        return point, value, information + np.diag(precision)

    def natural(self, points: Floats) -> Floats:
        """Return the log shape, log scale and coefficients of each row of points, in the user's units."""
        shape, coefficients = points[:, SHAPE], points[:, FIRST:] / self.sds
        log_scale = self.centre - (points[:, INTERCEPT] - coefficients @ self.means - np.log(shape)) / shape
        return np.column_stack([np.log(shape), log_scale, coefficients])


def redundant(rows: StartStopRows) -> dict[str, str]:
    """Return the covariates that add nothing to those before them, each with the reason."""
    reasons, kept, centred = {}, list[int](), rows.covariates - rows.covariates[:1]
    centred = centred - centred.mean(axis=0)
    products = centred.T @ centred
    for j, name in enumerate(rows.names):
        weights = np.linalg.solve(products[np.ix_(kept, kept)], products[kept, j])
        if not products[j, j]:
            reasons[name] = "never changes"
        elif products[j, j] - weights @ products[kept, j] < 1e-9 * products[j, j]:
            others = np.array(kept)[weights * weights * products[kept, kept] > 1e-8 * products[j, j]]
            reasons[name] = "follows exactly from " + " and ".join(repr(rows.names[k]) for k in others)
        else:
            kept.append(j)
    return reasons


def shape_and_likelihood(rows: StartStopRows) -> ShapeFit | None:
    """Return the fitted shape and its log-likelihood, or None if the rows give no shape."""
    point, value, _ = _Likelihood(rows).maximise(np.zeros(FIRST + len(rows.names)))
    return ShapeFit(float(point[SHAPE]), value) if SHAPES[0] < point[SHAPE] < SHAPES[1] else None


def fit_weibull_phm(
    rows: StartStopRows, name: str, random: np.random.Generator, least_shape: float = 0.0
) -> WeibullPhm:
    """Return the fitted hazard of the component `name`, with its errors, draws and tests."""
    likelihood, precision = _Likelihood(rows), np.zeros(FIRST + len(rows.names))

    def maximise() -> tuple[Floats, float, Floats]:
        best = likelihood.maximise(precision)
        return likelihood.maximise(precision, least_shape) if best[0][SHAPE] < least_shape else best

    def inverted(information: Floats) -> Floats:
        """Return the covariance of the point. A shape that is held has none."""
        free = np.flatnonzero((np.arange(len(point)) != SHAPE) | (point[SHAPE] != least_shape))
        covariance = np.zeros_like(information)
        covariance[np.ix_(free, free)] = np.linalg.inv(information[np.ix_(free, free)])
        return covariance

    point, value, information = maximise()
    unbounded = np.sqrt(np.diag(inverted(information + 1e-12 * np.eye(len(point)))).clip(0))[FIRST:] > SEPARATED
    if unbounded.any():
        precision[FIRST:] = unbounded * (np.ptp(likelihood.design[1:], axis=1) / PRIOR_RANGE) ** 2
        point, value, information = maximise()
    if not SHAPES[0] < point[SHAPE] < SHAPES[1]:
        how = "all come at about the last age seen" if point[SHAPE] > 1 else "all come right after the first age seen"
        raise InputError(
            f"The failures of '{name}' {how}, so they give no Weibull shape. Check the times, or add lives."
        )
    inverse, (zeroth, first, second) = inverted(information), likelihood.moments(point)
    values, nudges = likelihood.natural(point[None])[0], 1e-6 * np.eye(len(point))
    jacobian = (likelihood.natural(point + nudges) - likelihood.natural(point - nudges)).T / 2e-6
    robust, counts = None, rows.unit_counts
    if (units := counts.sum()) > len(point) + 1:
        scores = likelihood.design * (likelihood.events - zeroth)
        scores = np.insert(scores, SHAPE, likelihood.events * likelihood.log_stop - first, axis=0) / rows.counts
        influence = jacobian @ inverse @ np.array([np.bincount(rows.units, score) for score in scores])
        robust = np.sqrt(influence**2 @ counts * units / (units - 1))
    p_values = np.ones(len(rows.names))
    for j, z in enumerate(likelihood.design[1:]):
        cross = np.insert(likelihood.design @ (z * first), SHAPE, z @ second)
        if (variance := (z * z) @ second - cross @ inverse @ cross) > 1e-9 and not unbounded.any():
            p_values[j] = chdtrc(1, (z @ (likelihood.events * likelihood.log_stop - first)) ** 2 / variance)
    moves = random.multivariate_normal(0 * point, inverse, DRAWS // 2, check_valid="ignore")
    points = point + np.concatenate([moves, -moves])
    points[:, SHAPE] = np.clip(points[:, SHAPE], point[SHAPE] / 4, SHAPES[1])
    separated = [rows.names[j] for j in np.flatnonzero(unbounded)]
    covariance, integrated = jacobian @ inverse @ jacobian.T, zeroth / rows.counts
    draws, held = likelihood.natural(points), bool(point[SHAPE] == least_shape)
    return WeibullPhm(values, covariance, robust, draws, value, p_values, integrated, separated, held)


def fit_constant_hazard(rows: StartStopRows, random: np.random.Generator) -> WeibullPhm:
    """Return an exponential fit, for a component with hardly any failures. With none, it counts half a failure."""
    time, failures = float(rows.counts @ (rows.stop - rows.start)), rows.failures
    rate, variance = max(failures, 0.5) / time, 1 / max(failures, 0.5)
    draws = np.column_stack([np.zeros(DRAWS), random.normal(-math.log(rate), math.sqrt(variance), DRAWS)])
    value, integrated = failures * math.log(rate) - rate * time, rate * (rows.stop - rows.start)
    values, covariance = np.array([0, -math.log(rate)]), np.diag([0, variance])
    return WeibullPhm(values, covariance, None, draws, value, np.empty(0), integrated, [], holds_shape=True)
