"""The likelihood of noisy readings of a gamma or inverse Gaussian process, by a filter on a lattice of levels.

The filter is deterministic, so the likelihood is smooth and has no simulation error. Two things keep it small:

- At each reading the lattice covers only a band around the monotone regression of the series. No monotone path
  that explains the readings lies far from that, whatever spikes they hold.
- An increment is shared between the two nearest cells, which keeps its mean but adds variance. So it is first shrunk
  by just enough to make the variance right too, and the lattice slides along by the mean that this takes away.
  Cells therefore need to resolve the filtered level only, not the increments, which may be far smaller.
"""

import math

import numpy as np

from cbmfit.core.compiled import compiled
from cbmfit.core.readings import Floats
from cbmfit.models.process.increments import GAMMA, LOG_2PI, clock, log_add, log_density, normal_cdf, overshoot, tails

BAND = 5.5
"""The half width of the band, in standard deviations of the noise."""
MAX_CELLS = 640
NEAR = 10
"""Within this many cells of its anchor the kernel is integrated exactly; beyond, its density is smooth."""
TINY = 1e-130
FAR_TAIL = -40.0
"""The log density beyond which a move lies far out in a tail."""


@compiled
def added_variance(family: int, mean: float, variance: float, anchor: float) -> float:
    """E[f (1 - f)], where f is the fractional part of X - anchor: exact near the anchor, and 1/6 elsewhere."""
    total = before0 = before1 = before2 = 0.0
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
            total += (low + high) * (before1 - excess) - (square - before2) - low * high * (lower - before0)
        before0, before1, before2 = lower, excess, square
        if upper < 1e-17:
            break
    return min(max(total + (1.0 - before0) / 6.0, 0.0), 0.25)


@compiled
def shrunk(family: int, mean: float, variance: float) -> tuple[float, float, float]:
    """The mean and variance of the shrunk increment, in cells, and the point of it that moves no cell."""
    anchor = max(mean - 2.5 * math.sqrt(variance), 0.0)
    factor = 1.0
    if variance > 1e4:
        return mean, variance, anchor
    for _ in range(5):
        linear = added_variance(family, factor * mean, factor * factor * variance, factor * anchor) / factor
        factor = 2.0 * variance / (linear + math.sqrt(linear * linear + 4.0 * variance * variance))
    return factor * mean, factor * factor * variance, factor * anchor


@compiled
def fill_kernel(family: int, mean: float, variance: float, anchor: float, first: int, kernel: Floats) -> int:
    """The chance of moving `first`, `first + 1`, ... cells. Returns how many of them count."""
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
                c = overshoot(family, x + offset, mean, variance, above)
            else:
                c = math.exp(log_density(family, x + offset, mean, variance))
        kernel[index] = max(a - 2.0 * b + c if exact else (a + 10.0 * b + c) / 12.0, 0.0)
        if kernel[index] < TINY:
            kernel[index] = 0.0
        if above and j > 1 and kernel[index] < 1e-40:
            return index + 1
    return len(kernel)


@compiled
def lattice_filter(
    moments: tuple[int, float, float, float],
    onset: float,
    life: Floats,
    pace: Floats,
    noise_sd: float,
    cell: float,
    reach: float,
    healthy: Floats,
    entering: Floats,
    chances: Floats,
) -> tuple[float, float, Floats]:
    """The log-likelihood of one life, whose rows are its ages, its readings and two edges that its band lies
    within `reach` of.

    `moments` holds the family, mean, variance and power, and `pace` the factors on the middle two in each step.
    Wear begins at reading k with log probability
    `entering[k]`, from the level that `healthy` has filtered. If `chances` has room, it receives the chance of a
    reading at or below each one seen, given those before. After the log-likelihood come the level of the lowest cell
    at the last reading, and the chance of each cell.
    """
    family, mean, variance, power = moments
    age, wear, floor, ceiling = life[0], life[1], life[2], life[3]
    weights, moved = np.zeros(MAX_CELLS), np.zeros(MAX_CELLS)
    kernel = np.zeros(8 * MAX_CELLS)
    total, base, cells = -math.inf, 0.0, 0  # Cell i is at the level base + i * cell.
    known, first, last, complete = -1.0, 0, 0, False  # The stretch and the moves that `kernel` holds.
    own_mean = own_variance = anchor = slide = 0.0
    for k in range(len(age)):
        if cells == 0 and entering[k] == -math.inf:
            continue
        bottom = floor[k] - reach
        count = int(min((ceiling[k] + reach - bottom) / cell + 1.0, MAX_CELLS))
        if cells == 0:
            base = bottom
            weights[:count] = 0.0
        else:
            stretch = max(clock(age[k] - onset, power) - clock(age[k - 1] - onset, power), 1e-100)
            if abs(stretch - known) > 1e-9 * stretch or pace[0, k] != pace[0, k - 1]:
                rise, spread = mean * stretch * pace[0, k], variance * stretch * pace[1, k]
                own_mean, own_variance, anchor = shrunk(family, rise / cell, spread / cell**2)
                slide = rise - (own_mean - anchor) * cell
                known, first, last, complete = stretch, 0, 0, False
            offset = math.ceil((bottom - base - slide) / cell)
            base += slide + offset * cell
            low, high = max(offset - cells + 1, -int(anchor) - 1), offset + count
            # When every move within the band lies far out in a tail, the kernel is scaled up, so as not to underflow.
            likeliest = min(max(own_mean, anchor + low), anchor + high - 1.0)
            remoteness = 0.0
            if low < high and likeliest != own_mean and likeliest >= 1.0:
                remoteness = log_density(family, likeliest, own_mean, own_variance)
            if remoteness < FAR_TAIL:
                first, last, known = low, high, -1.0
                for j in range(low, high):
                    kernel[j - low] = math.exp(log_density(family, anchor + j, own_mean, own_variance) - remoteness)
                total += remoteness
            elif low < high and (low < first or (high > last and not complete) or first == last):
                repeats = k + 1 < len(age) and power == 1.0 and abs(age[k + 1] - age[k] - stretch) <= 1e-9 * stretch
                first = max(low - cells, -int(anchor) - 1) if repeats else low
                size = high - first + (count if repeats else 0)
                last = first + fill_kernel(family, own_mean, own_variance, anchor, first, kernel[:size])
                complete = last < first + size
            moved[:count] = TINY
            for j in range(max(low, first), min(high, last)):
                begin, end = max(offset - j, 0), min(offset - j + count, cells)
                source, target, chance = weights[begin:end], moved[begin + j - offset :], kernel[j - first]
                for i in range(end - begin):
                    target[i] += chance * source[i]
            if len(chances):
                chances[k] = 0.0
                for i in range(cells):
                    x = anchor + offset - i - 0.5
                    chances[k] += weights[i] * tails(family, x, own_mean, own_variance)[0] if offset > i else 0.0
                for i in range(count):
                    chances[k] += moved[i] * normal_cdf((wear[k] - base - i * cell) / noise_sd)
            gain = _weigh(moved, count, (base - wear[k]) / noise_sd, cell / noise_sd, weights)
            total += gain - math.log(noise_sd) - 0.5 * LOG_2PI
        cells = count
        arriving = entering[k] + healthy[2, k]
        if arriving > total - 200.0:
            spread = max(math.sqrt(healthy[1, k]), 0.7 * cell)
            moved[:cells] = 1.0
            arriving += _weigh(moved, cells, (base - healthy[0, k]) / spread, cell / spread, moved)
            arriving += math.log(cell / spread) - 0.5 * LOG_2PI
            joined = log_add(total, arriving)
            old, new = math.exp(total - joined), math.exp(arriving - joined)
            for i in range(cells):
                weights[i] = max(old * weights[i] + new * moved[i], TINY)
            total = joined
    return total, base, weights[:cells]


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
