"""The likelihood of exact readings of a gamma or inverse Gaussian process: the product of its increments' densities.

One pass over a life serves all its possible rates. At some rate, let each increment x have the mean m and the shape
a = m**2 / variance, and let A = sum(a) and B = sum(a * (x / m - 1)). At 1 / (1 + d) times that rate, the
log-likelihood is higher by

    A * (log(1 + d) - d) - B * d          for a gamma process,
    -(A + B) * d**2 / 2 - B * d           for an inverse Gaussian process.

Only an increment whose rounding matters has to be scored at each rate.
"""

import math

import numpy as np

from cbmfit.core.compiled import compiled, compiled_inline
from cbmfit.core.readings import Floats
from cbmfit.models.process.increments import (
    GAMMA,
    RATE_EXPONENT,
    ProcessParameters,
    at_rate,
    log_add,
    log_density,
    log_rounded_density,
    partial_expectation,
    rounding_matters,
    tails,
    time_step,
)
from cbmfit.models.process.kalman import filter_random_walk
from cbmfit.models.process.onset import OnsetGrid
from cbmfit.models.process.paths import Series


@compiled_inline
def _increment(params: ProcessParameters, series: Series, k: int, onset: float) -> tuple[float, float, float, float]:
    """Return the increment that ends at reading k, its mean, its variance and the resolution of its readings."""
    dt = time_step(series.age[k - 1] - onset, series.age[k] - onset, params.power)
    mean, variance = params.mean * dt * series.mean_factor[k], params.variance * dt * series.variance_factor[k]
    return series.wear[k] - series.wear[k - 1], mean, variance, max(series.resolution[k], series.resolution[k - 1])


@compiled_inline
def _gain_at_rate(family: int, shapes: float, misfits: float, factor: float) -> float:
    """Return the gain in log-likelihood when the rate is multiplied by `factor`, from the sums A and B."""
    d = 1.0 / factor - 1.0
    if family == GAMMA:
        return -shapes * (math.log(factor) + d) - misfits * d
    return -0.5 * (shapes + misfits) * d * d - misfits * d


@compiled
def exact_log_likelihoods(
    params: ProcessParameters, series: Series, rates: Floats, nodes: OnsetGrid, log_prior: Floats
) -> tuple[Floats, Floats]:
    """Return the log-likelihood of each life, and that of each onset node plus its `log_prior`.

    `rates` has a column of rising rates for each life. The results have a row for each of its rows.
    """
    family, (count, lives) = params.family, rates.shape
    by_life, by_node = np.full((count, lives), -math.inf), np.empty((count, len(log_prior)))
    of_rounded = np.zeros(count)  # The log-likelihood at each rate of the increments whose rounding matters.
    for index in range(lives):
        begin, last = series.bounds[index], series.bounds[index + 1] - 1
        first_node, last_node = nodes.bounds[index], nodes.bounds[index + 1] - 1
        unit, factors = at_rate(params, rates[count // 2, index]), rates[:, index] / rates[count // 2, index]
        variance_factors = factors ** RATE_EXPONENT[family]
        early = slice(begin, begin + max(nodes.reading[last_node], 0) + 1)
        rounding = series.resolution[early] ** 2 / 12.0
        healthy = filter_random_walk(series.age[early], series.wear[early], rounding, params.onset_diffusion)
        k, total, shapes, misfits = last, 0.0, 0.0, 0.0
        for j in range(last_node, first_node - 1, -1):
            start, origin = max(nodes.reading[j], 0), nodes.age[first_node if params.power == 1.0 else j]
            if j == last_node or params.power != 1.0:  # Under a linear trend, one backward pass serves every onset.
                k, total, shapes, misfits = last, 0.0, 0.0, 0.0
                of_rounded[:] = 0.0
            while k > begin + start:
                x, mean, variance, resolution = _increment(unit, series, k, origin)
                if rounding_matters(x, variance * variance_factors[0], resolution):
                    for i in range(count):
                        moments = mean * factors[i], variance * variance_factors[i]
                        of_rounded[i] += log_rounded_density(family, x, *moments, resolution)
                else:
                    total += log_density(family, x, mean, variance)
                    shapes += mean * mean / variance
                    misfits += mean * (x - mean) / variance
                k -= 1
            for i in range(count):
                of_wear = total + _gain_at_rate(family, shapes, misfits, factors[i]) + of_rounded[i]
                by_node[i, j] = log_prior[j] + healthy.log_likelihood[start] + of_wear
                by_life[i, index] = log_add(by_life[i, index], by_node[i, j])
    return by_life, by_node


@compiled
def exact_cdf(
    params: ProcessParameters, series: Series, rates: Floats, onsets: OnsetGrid, uniforms: Floats, cdf: Floats
) -> None:
    """Fill `cdf` with the probability of a smaller increment than each after the onset.

    A rounded increment adds a uniform share of its own probability, which gives a randomised quantile residual.
    """
    for index in range(len(rates)):
        unit = at_rate(params, rates[index])
        for k in range(series.bounds[index] + max(onsets.reading[index], 0) + 1, series.bounds[index + 1]):
            x, mean, variance, resolution = _increment(unit, series, k, onsets.age[index])
            cdf[k] = tails(params.family, x, mean, variance)[0]
            if x < 1e4 * resolution:
                below = partial_expectation(params.family, x, mean, variance, False)
                below -= partial_expectation(params.family, x - resolution, mean, variance, False)
                equal = math.exp(log_rounded_density(params.family, x, mean, variance, resolution)) * resolution
                cdf[k] = below / resolution + uniforms[k] * equal
