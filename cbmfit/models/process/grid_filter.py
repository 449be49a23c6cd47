"""The likelihood of noisy readings of a gamma or inverse Gaussian process, by a grid (point-mass) filter.

With f the density of an increment, the filter carries the distribution of the level x from reading to reading:

    p[k](x)  is proportional to  normal(y[k] - x; noise_sd) * sum over cells x' of f(x - x') * p[k-1](x').

Under robust noise a mixture of two normals takes the place of the one. The normalising constants multiply to the
likelihood. The filter is deterministic, so the likelihood is smooth and has no simulation error. Two things keep the
grid small:

- At each reading it covers only the `band` of levels in which a monotone path that explains the readings can lie.
- An increment is shared between the two nearest cells, which keeps its mean but adds variance. So it is first shrunk
  by just enough to make the variance right too, and the grid slides along by the mean that this takes away.
  Cells therefore need to resolve the filtered level only, not the increments, which may be far smaller.
"""

import math
from typing import NamedTuple

import numpy as np

from cbmfit.core.compiled import compiled
from cbmfit.core.readings import Floats
from cbmfit.models.process import increments
from cbmfit.models.process.increments import GAMMA, LOG_2PI, ProcessParameters, log_add, log_density, normal_cdf, tails
from cbmfit.models.process.kalman import FilteredSeries
from cbmfit.models.process.paths import Series

BAND = 5.5
"""The half width of the band, in standard deviations of the noise."""
MAX_CELLS = 640
NEAR = 10
"""Within this many cells of its anchor the kernel is integrated exactly; beyond, its density is smooth."""
TINY = 1e-130
FAR_TAIL = -40.0
"""The log density below which a move counts as far out in a tail."""


class LevelGrid(NamedTuple):
    """The cells of the filter. At reading k they cover the levels from `floor[k] - margin` to `ceiling[k] + margin`."""

    floor: Floats
    ceiling: Floats
    margin: float
    cell: float


@compiled
def added_variance(family: int, mean: float, variance: float, anchor: float) -> float:
    """Return the variance that is added by sharing an increment X, in cells, between the two nearest cells.

    It is E[f (1 - f)], where f is the fractional part of X - anchor. That is exact near the anchor, and 1/6 elsewhere.
    """
    total = last_lower = last_excess = last_square = 0.0
    for j in range(-1, 7):
        x = anchor + j
        lower, upper, excess = tails(family, x, mean, variance)
        if x <= 0.0:
            square = 0.0
        elif family == GAMMA:
            square = variance * lower - excess * (x - mean + variance / mean)
        else:
            density = math.exp(log_density(family, x, mean, variance))
            square = (
                variance * lower + excess * (2.0 * mean - variance / mean) - 2.0 * variance / mean * x * x * density
            )
        if j == -1:
            total += lower / 6.0
        else:  # The moments of X - mean within the cell that ends at x.
            low, high = x - 1.0 - mean, x - mean
            total += (low + high) * (last_excess - excess) - (square - last_square) - low * high * (lower - last_lower)
        last_lower, last_excess, last_square = lower, excess, square
        if upper < 1e-17:
            break
    return min(max(total + (1.0 - last_lower) / 6.0, 0.0), 0.25)


@compiled
def _shrink(family: int, mean: float, variance: float) -> tuple[float, float, float]:
    """Return the mean and variance of the shrunk increment, in cells, and its anchor: the value that moves no cell."""
    anchor = max(mean - 2.5 * math.sqrt(variance), 0.0)
    factor = 1.0
    if variance > 1e4:
        return mean, variance, anchor
    for _ in range(5):
        linear = added_variance(family, factor * mean, factor * factor * variance, factor * anchor) / factor
        factor = 2.0 * variance / (linear + math.sqrt(linear * linear + 4.0 * variance * variance))
    return factor * mean, factor * factor * variance, factor * anchor


@compiled
def _fill_kernel(family: int, mean: float, variance: float, anchor: float, first: int, kernel: Floats) -> int:
    """Fill in the probabilities of moving `first`, `first + 1`, ... cells, and return how many are not negligible."""
    exact, above, a, b, c = False, False, 0.0, 0.0, 0.0
    for index in range(len(kernel)):
        j = first + index
        x = anchor + j
        near = abs(j) <= NEAR and (variance < 1e6 or anchor < NEAR)
        fresh = index == 0 or near != exact or (near and above != (x > mean))
        exact, above = near, x > mean
        for offset in range(-1 if fresh else 1, 2):
            a, b = b, c
            if exact:
                c = increments.partial_expectation(family, x + offset, mean, variance, above)
            else:
                c = math.exp(log_density(family, x + offset, mean, variance))
        kernel[index] = max(a - 2.0 * b + c if exact else (a + 10.0 * b + c) / 12.0, 0.0)
        if kernel[index] < TINY:
            kernel[index] = 0.0
        if above and j > 1 and kernel[index] < 1e-40:
            return index + 1
    return len(kernel)


@compiled
def grid_filter(
    params: ProcessParameters,
    grid: LevelGrid,
    series: Series,
    index: int,
    onset: float,
    healthy: FilteredSeries,
    log_onset: Floats,
    cdf: Floats,
) -> tuple[float, float, Floats]:
    """Return the log-likelihood of life `index`, and at its last reading the lowest level and each cell's probability.

    Wear begins at reading k with the log probability `log_onset[k]`, from the level that `healthy` has filtered.
    Transformed time counts from `onset`. Unless `cdf` is empty, it receives the predictive distribution function at
    each reading.
    """
    life = slice(series.bounds[index], series.bounds[index + 1])
    age, wear, floor, ceiling = series.age[life], series.wear[life], grid.floor[life], grid.ceiling[life]
    mean_factor, variance_factor = series.mean_factor[life], series.variance_factor[life]
    family, power, noise_sd, cell = params.family, params.power, params.noise_sd, grid.cell
    weights, predicted, spare = np.zeros(MAX_CELLS), np.zeros(MAX_CELLS), np.zeros(MAX_CELLS)
    kernel = np.zeros(8 * MAX_CELLS)
    total, base, cells = -math.inf, 0.0, 0  # Cell i is at the level base + i * cell.
    kernel_dt, first, last, complete = -1.0, 0, 0, False  # The time step and the moves that `kernel` holds.
    mean = variance = anchor = slide = 0.0
    for k in range(len(age)):
        if cells == 0 and log_onset[k] == -math.inf:
            continue
        bottom = floor[k] - grid.margin
        count = int(min((ceiling[k] + grid.margin - bottom) / cell + 1.0, MAX_CELLS))
        if cells == 0:
            base = bottom
            weights[:count] = 0.0
        else:
            dt = increments.time_step(age[k - 1] - onset, age[k] - onset, power)
            if abs(dt - kernel_dt) > 1e-9 * dt or mean_factor[k] != mean_factor[k - 1]:
                rise, rise_variance = params.mean * dt * mean_factor[k], params.variance * dt * variance_factor[k]
                mean, variance, anchor = _shrink(family, rise / cell, rise_variance / cell**2)
                slide = rise - (mean - anchor) * cell
                kernel_dt, first, last, complete = dt, 0, 0, False
            offset = math.ceil((bottom - base - slide) / cell)
            base += slide + offset * cell
            low, high = max(offset - cells + 1, -int(anchor) - 1), offset + count
            # When every move within the band lies far out in a tail, the kernel is scaled up, so as not to underflow.
            nearest = min(max(mean, anchor + low), anchor + high - 1.0)
            log_scale = 0.0
            if low < high and nearest != mean and nearest >= 1.0:
                log_scale = log_density(family, nearest, mean, variance)
            if log_scale < FAR_TAIL:
                first, last, kernel_dt = low, high, -1.0
                for j in range(low, high):
                    kernel[j - low] = math.exp(log_density(family, anchor + j, mean, variance) - log_scale)
                total += log_scale
            elif low < high and (low < first or (high > last and not complete) or first == last):
                repeats = k + 1 < len(age) and power == 1.0 and abs(age[k + 1] - age[k] - dt) <= 1e-9 * dt
                first = max(low - cells, -int(anchor) - 1) if repeats else low
                size = high - first + (count if repeats else 0)
                last = first + _fill_kernel(family, mean, variance, anchor, first, kernel[:size])
                complete = last < first + size
            predicted[:count] = TINY
            for j in range(max(low, first), min(high, last)):
                begin, end = max(offset - j, 0), min(offset - j + count, cells)
                source, target, probability = weights[begin:end], predicted[begin + j - offset :], kernel[j - first]
                for i in range(end - begin):
                    target[i] += probability * source[i]
            if len(cdf):
                cdf[k] = 0.0
                for i in range(min(cells, offset)):  # From these cells the level may stay below the band.
                    cdf[k] += weights[i] * tails(family, anchor + offset - i - 0.5, mean, variance)[0]
                for i in range(count):
                    cdf[k] += predicted[i] * normal_cdf((wear[k] - base - i * cell) / noise_sd)
                if params.spike_probability:
                    reading = (wear[k] - base) / cell
                    move, within = anchor + offset + reading, 0.0 <= reading <= count
                    cdf[k] = _cdf_with_spikes(params, cdf[k], within, weights[:cells], move, mean, variance, cell)
            total += _weigh_reading(params, predicted, count, base - wear[k], cell, weights, spare)
        cells = count
        log_new = log_onset[k] + healthy.log_likelihood[k]
        if log_new > total - 200.0:  # Mix in the paths whose wear begins here.
            sd = max(math.sqrt(healthy.variance[k]), 0.7 * cell)
            predicted[:cells] = 1.0
            if k == 0 and params.spike_probability:
                log_new += _weigh_reading(params, predicted, cells, base - wear[0], cell, predicted, spare)
                log_new += math.log(cell)
            else:
                log_new += _weigh(predicted, cells, (base - healthy.level[k]) / sd, cell / sd, predicted)
                log_new += math.log(cell / sd) - 0.5 * LOG_2PI
            joined = log_add(total, log_new)
            old, new = math.exp(total - joined), math.exp(log_new - joined)
            for i in range(cells):
                weights[i] = max(old * weights[i] + new * predicted[i], TINY)
            total = joined
    return total, base, weights[:cells]


@compiled
def _cdf_with_spikes(
    params: ProcessParameters,
    ordinary: float,
    within_band: bool,
    weights: Floats,
    move: float,
    mean: float,
    variance: float,
    cell: float,
) -> float:
    """Return the predictive distribution function of a reading, given its value under `ordinary` noise.

    The increment has these moments, in cells. From the first cell of `weights`, it would take `move` to the reading.
    """
    wide, beyond_band, spike = (params.noise_sd**2 + params.spike_sd**2) / cell**2, 0.0, 0.0
    for i in range(len(weights)):
        if not within_band:
            beyond_band += weights[i] * tails(params.family, move - i, mean, variance)[0]
        spike += weights[i] * normal_cdf((move - i - mean) / math.sqrt(wide + variance))
    ordinary = ordinary if within_band else beyond_band
    return ordinary + params.spike_probability * (spike - ordinary)


@compiled
def _weigh_reading(
    params: ProcessParameters, prior: Floats, count: int, first: float, cell: float, out: Floats, spare: Floats
) -> float:
    """Do as `_weigh`, with the density of a reading that is `first` below the lowest cell. `spare` is overwritten."""
    sd, probability = params.noise_sd, params.spike_probability
    if not probability:
        return _weigh(prior, count, first / sd, cell / sd, out) - math.log(sd) - 0.5 * LOG_2PI
    wide = math.hypot(sd, params.spike_sd)
    spike = _weigh(prior, count, first / wide, cell / wide, spare) + math.log(probability / wide)
    ordinary = _weigh(prior, count, first / sd, cell / sd, out) + math.log((1.0 - probability) / sd)
    total = log_add(ordinary, spike)
    ordinary_share, spike_share = math.exp(ordinary - total), math.exp(spike - total)
    for i in range(count):
        out[i] = ordinary_share * out[i] + spike_share * spare[i]
    return total - 0.5 * LOG_2PI


@compiled
def _weigh(prior: Floats, count: int, first: float, step: float, out: Floats) -> float:
    """Multiply cell i by exp(-(first + i step)**2 / 2) into `out`, normalise, and return the log of the sum."""
    peak = int(min(max(-first / step + 0.5, 0.0), count - 1.0))
    nearest, total, decay = first + peak * step, 0.0, math.exp(-step * step)
    factor, ratio = 1.0, math.exp(min(-step * (nearest + 0.5 * step), 0.0))
    for i in range(peak, count):
        out[i] = prior[i] * factor
        total += out[i]
        factor, ratio = max(factor * ratio, TINY), max(ratio * decay, TINY)
    factor, ratio = 1.0, math.exp(min(step * (nearest - 0.5 * step), 0.0))
    for i in range(peak - 1, -1, -1):
        factor, ratio = max(factor * ratio, TINY), max(ratio * decay, TINY)
        out[i] = prior[i] * factor
        total += out[i]
    inverse = 1.0 / total
    for i in range(count):
        out[i] = max(out[i] * inverse, TINY)
    return math.log(total) - 0.5 * nearest * nearest
