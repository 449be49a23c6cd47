"""The Kalman filter of a degradation level that is read with noise. Every likelihood and forecast uses this one.

The level x of a unit whose rate is r, and its readings y, follow

    x[k] = x[k-1] + rise[k] + r * rise_per_rate[k] + N(0, Q[k]),        y[k] = x[k] + N(0, R[k]).

The filtered mean is linear in the rate, m + r * s, and its variance P does not depend on it. So one pass serves all r:

    predict:    m += rise           s += rise_per_rate      P += Q
    update:     e = y - m           S = P + R               w = R / S
                m = y - w * e       s *= w                  P *= w

Given the earlier readings, e - r * s is normal with mean 0 and variance S. The log-likelihood is therefore a parabola
in the rate, `log_likelihood - rate_precision * (r - best_rate)**2 / 2`, which recursive least squares keeps in just
that form. Expanded about any fixed rate, its peak would be the difference of two huge numbers when the diffusion is
small, and their rounding error would pass for likelihood.

The filter is compiled because an optimiser runs it thousands of times, and a forecast once for each of its samples.
The tests compare it with filterpy, which `smoothing` uses where one pass is enough.
"""

import math
from typing import NamedTuple

import numpy as np

from cbmfit.core.compiled import compiled, compiled_inline
from cbmfit.core.readings import Floats
from cbmfit.models.process.increments import LOG_2PI


class KalmanState(NamedTuple):
    """What the readings so far say of the level and the rate. The letters are those of the equations above."""

    level: float
    """The mean m of the level at a rate of zero."""
    slope: float
    """The growth s of that mean with the rate."""
    variance: float
    best_rate: float
    rate_precision: float
    log_likelihood: float
    """The log-likelihood at `best_rate`."""
    innovation: float
    """The prediction error e of the latest reading."""
    innovation_variance: float


class FilteredSeries(NamedTuple):
    """The output of the filter at each reading of a series."""

    level: Floats
    variance: Floats
    log_likelihood: Floats
    """The log-likelihood of the readings up to each one."""
    residual: Floats
    """The innovation divided by its standard deviation."""


@compiled_inline
def initial_state(level: float, variance: float) -> KalmanState:
    """Return the state of a level with this normal distribution, before any reading has been scored."""
    return KalmanState(level, 0.0, variance, 0.0, 0.0, 0.0, 0.0, 1.0)


@compiled_inline
def kalman_step(
    state: KalmanState, rise: float, rise_per_rate: float, step_variance: float, reading: float, noise_variance: float
) -> KalmanState:
    """Predict the level one step ahead, and return the state after the update by its reading."""
    slope, variance = state.slope + rise_per_rate, state.variance + step_variance
    error, error_variance = reading - (state.level + rise), max(variance + noise_variance, 1e-200)
    weight = 1.0 / error_variance
    precision = state.rate_precision + weight * slope * slope
    if precision < 1e-250:  # The readings say nothing of the rate yet.
        best, precision, square = 0.0, 0.0, weight * error * error
    else:
        old_share, misfit = state.rate_precision / precision, error - state.best_rate * slope
        best = old_share * state.best_rate + weight * slope * error / precision
        square = old_share * misfit * misfit * weight
    total = state.log_likelihood - 0.5 * (LOG_2PI + math.log(error_variance) + square)
    w = noise_variance * weight
    return KalmanState(reading - w * error, w * slope, w * variance, best, precision, total, error, error_variance)


@compiled
def filter_random_walk(age: Floats, readings: Floats, noise_variances: Floats, diffusion: float) -> FilteredSeries:
    """Filter a level that has no trend, such as that of the healthy phase, given its first reading."""
    levels, variances, totals, residuals = np.zeros((4, len(age)))
    state = initial_state(readings[0], noise_variances[0])
    for k in range(len(age)):
        if k:
            step_variance = diffusion * diffusion * (age[k] - age[k - 1])
            state = kalman_step(state, 0.0, 0.0, step_variance, readings[k], noise_variances[k])
        levels[k], variances[k], totals[k] = state.level, state.variance, state.log_likelihood
        residuals[k] = state.innovation / math.sqrt(state.innovation_variance)
    return FilteredSeries(levels, variances, totals, residuals)
