"""The likelihood of a life's readings given its length T, and the posterior of its path, by a Kalman filter.

The state is the path's spline coefficients, which are constant, and the wander. All variances share an unknown factor
with an inverse gamma prior, so each reading is Student given those before it (West and Harrison's variance learning).
Without spikes the result is exact. With them, each update keeps the mean and variance of a mixture of two.
"""

import math
from typing import NamedTuple

import numpy as np

from cbmfit.core.compiled import compiled
from cbmfit.core.readings import Floats, Ints
from cbmfit.models.path.parameters import PathShape, centred, noise_sizes
from cbmfit.models.path.spline import basis, weighted

SINGLE_READINGS = 4
"""So many of a record's latest readings are never averaged, as they say most about what is to come."""


class Records(NamedTuple):
    """The readings of some lives, one life after another. A row may be the mean of `counts` readings."""

    age: Floats
    """The age at the reference conditions."""
    wear: Floats
    counts: Floats
    bounds: Ints
    """Life k has the rows from `bounds[k]` to `bounds[k + 1]`."""

    @classmethod
    def of(cls, ages: list[Floats], wears: list[Floats], most_rows: float = math.inf) -> "Records":
        """Return the records of these lives. A longer one is averaged in blocks, which are shorter towards its end."""
        starts = [_block_starts(len(age), most_rows) for age in ages]
        counts = [np.diff(start, append=len(age)).astype(float) for start, age in zip(starts, ages, strict=True)]
        age, wear = (
            np.concatenate([np.add.reduceat(x, start) / n for x, start, n in zip(values, starts, counts, strict=True)])
            for values in (ages, wears)
        )
        return cls(age, wear, np.concatenate(counts), np.cumsum([0, *map(len, starts)]))


def _block_starts(size: int, most_rows: float) -> Ints:
    if size <= most_rows:
        return np.arange(size)
    averaged = size - SINGLE_READINGS
    starts = averaged * (1 - np.linspace(1, 0, int(most_rows) - SINGLE_READINGS, endpoint=False) ** 1.5)
    return np.append(np.unique(starts.astype(np.int64)), np.arange(averaged, size))


class Filtered(NamedTuple):
    """What the filter knows after each of some records. The last entry of the state is the standardised wander."""

    log_likelihood: Floats
    mean: Floats
    covariance: Floats
    """The covariance of the state, if the life's factor on the variances is 1."""
    squares: Floats
    """The sum of the squared standardised innovations. With the number of rows, it gives the factor's posterior."""


@compiled
def filter_life(
    shape: PathShape,
    progress: Floats,
    records: Records,
    life: int,
    log_life: float,
    mean: Floats,
    covariance: Floats,
    steps: Floats,
) -> tuple[float, float]:
    """Fill `mean` and `covariance` for one life, and return its log-likelihood and the sum of squares.

    Unless it is empty, `steps` gets a row for each reading: the log-likelihood so far, the probability of a spike, and
    the innovation as a Student variate without and with one.
    """
    size, noise, length = len(shape.curve), shape.noise, math.exp(log_life)
    mean[:size] = shape.curve + shape.curve_slope * centred(log_life, shape.log_shortest, shape.log_longest)
    covariance[:] = 0.0
    covariance[:size, :size] = shape.covariance
    mean[size], covariance[size, size] = 0.0, 1.0
    cross_covariance, first_row = np.empty(size + 1), records.bounds[life]
    total, squares, df = 0.0, 0.0, noise.tail_df
    log_gamma_ratio = math.lgamma((df + 1) / 2) - math.lgamma(df / 2)
    for row in range(first_row, records.bounds[life + 1]):
        share, count = records.age[row] / length, records.counts[row]
        first, weights = basis(shape.knots, share)
        white, wander = noise_sizes(noise, share, weighted(progress, first, weights))
        if row > first_row:
            kept = math.exp((records.age[row - 1] - records.age[row]) / (length * noise.wander_span))
            mean[size] *= kept
            for j in range(size):
                covariance[j, size] = covariance[size, j] = kept * covariance[size, j]
            covariance[size, size] = 1.0 + kept * kept * (covariance[size, size] - 1.0)
        for j in range(size + 1):
            cross_covariance[j] = wander * covariance[size, j]
            for k in range(4):
                cross_covariance[j] += weights[k] * covariance[first + k, j]
        variance = (
            max(weighted(cross_covariance, first, weights) + wander * cross_covariance[size], 0.0) + white / count
        )
        error = records.wear[row] - weighted(mean, first, weights) - wander * mean[size]

        spread, precision, between_cases = noise.tail_df + squares, 1.0 / variance, 0.0
        density = -0.5 * math.log(variance * spread) - (df + 1) / 2 * math.log1p(error * error / (variance * spread))
        prior, wide = 0.0, variance
        if noise.spike_probability:
            prior = 1.0 - (1.0 - noise.spike_probability) ** count
            wide += white * noise.spike_ratio**2 * noise.spike_probability / (prior * count)
            spiked = -0.5 * math.log(wide * spread) - (df + 1) / 2 * math.log1p(error * error / (wide * spread))
            top = max(density, spiked)
            plain, spike = (1.0 - prior) * math.exp(density - top), prior * math.exp(spiked - top)
            density, spike = top + math.log(plain + spike), spike / (plain + spike)
            precision = (1.0 - spike) / variance + spike / wide
            # The updates with and without a spike differ, and the variance between them stays in the state.
            between_cases = spike * (1.0 - spike) * (error / variance - error / wide) ** 2 * df / spread
        total += density + log_gamma_ratio - 0.5 * math.log(math.pi)
        if len(steps):
            step, scaled = steps[row - first_row], error * math.sqrt(df / spread)
            step[0], step[1], step[2], step[3] = total, prior, scaled / math.sqrt(variance), scaled / math.sqrt(wide)
        for j in range(size + 1):
            mean[j] += cross_covariance[j] * error * precision
            gain = cross_covariance[j] * (precision - between_cases)
            for k in range(size + 1):
                covariance[j, k] -= gain * cross_covariance[k]
        squares += error * error * precision
        log_gamma_ratio, df = math.log(df / 2) - log_gamma_ratio, df + 1
    return total, squares


@compiled
def _filter_lives(
    shape: PathShape, progress: Floats, records: Records, lives: Ints, logs: Floats, out: Filtered
) -> None:
    no_steps = np.empty((0, 4))
    for k in range(len(lives)):
        out.log_likelihood[k], out.squares[k] = filter_life(
            shape, progress, records, lives[k], logs[k], out.mean[k], out.covariance[k], no_steps
        )


def filter_lives(shape: PathShape, records: Records, lives: Ints, log_lives: Floats) -> Filtered:
    """Return the result for each of the numbered `lives`, if it has the length beside it. A life may be repeated."""
    count, size = len(lives), len(shape.curve) + 1
    out = Filtered(np.empty(count), np.empty((count, size)), np.empty((count, size, size)), np.empty(count))
    _filter_lives(shape, shape.progress(), records, lives, np.ascontiguousarray(log_lives), out)
    return out
