"""One description of the three degradation processes, and the laws of their increments.

Wear is counted on a rising scale: the readings, or their logs, turned over if they fall. Over a stretch of the wear
clock, which is `(age - onset) ** power`, an increment has a mean and a variance in proportion to the stretch. These
two moments and the family fix its law. A unit whose rate is r times the median multiplies the mean by r and the
variance by `r ** RATE_EXPONENT[family]`, which is to multiply the gamma scale, or the drift of the other two.
"""

import math
from typing import NamedTuple

from cbmfit.core.compiled import compiled

GAMMA, WIENER, INVERSE_GAUSSIAN = 0, 1, 2
RATE_EXPONENT = (2.0, 0.0, 3.0)
LOG_2PI = math.log(2 * math.pi)


class ProcessParameters(NamedTuple):
    family: int
    mean: float
    variance: float
    power: float = 1.0
    noise_sd: float = 0.0
    rate_sd: float = 0.0
    onset_shape: float = 1.0
    onset_scale: float = 0.0
    """Zero when wear starts at once."""
    onset_diffusion: float = 0.0


@compiled
def clock(since_onset: float, power: float) -> float:
    if since_onset <= 0.0:
        return 0.0
    return since_onset if power == 1.0 else math.pow(since_onset, power)


@compiled
def log_add(a: float, b: float) -> float:
    high, low = max(a, b), min(a, b)
    return high if low == -math.inf else high + math.log1p(math.exp(low - high))


@compiled
def normal_cdf(x: float) -> float:
    return 0.5 * math.erfc(-x / math.sqrt(2.0))


@compiled
def log_density(family: int, x: float, mean: float, variance: float) -> float:
    """Of a gamma or inverse Gaussian increment."""
    if x <= 0.0:
        return -math.inf
    ratio = x / mean
    shape = mean * mean / variance
    if family == INVERSE_GAUSSIAN:
        return 0.5 * (math.log(shape / (ratio * x * x)) - LOG_2PI - shape * (ratio - 1.0) ** 2 / ratio)
    if shape < 1e3:
        constant = shape * math.log(shape) - shape - math.lgamma(shape)
    else:  # Stirling's series, as the three terms above cancel.
        constant = 0.5 * (math.log(shape) - LOG_2PI) - 1.0 / (12.0 * shape)
    return constant + shape * (math.log(ratio) - (ratio - 1.0)) - math.log(x)


@compiled
def tails(family: int, x: float, mean: float, variance: float) -> tuple[float, float, float]:
    """P(X <= x), P(X > x) and E[X - mean; X > x] of a gamma or inverse Gaussian X, each accurate when small."""
    if x <= 0.0:
        return 0.0, 1.0, 0.0
    shape = mean * mean / variance
    if family == INVERSE_GAUSSIAN:
        root = math.sqrt(shape * mean / x)
        u, v = root * (x / mean - 1.0), root * (x / mean + 1.0)
        if v < 25.0:
            mirror = math.exp(2.0 * shape) * normal_cdf(-v)
        else:
            q = 1.0 / (v * v)
            mirror = math.exp(-0.5 * (u * u + LOG_2PI)) / v * (1.0 - q * (1.0 - 3.0 * q * (1.0 - 5.0 * q)))
        return normal_cdf(u) + mirror, max(normal_cdf(-u) - mirror, 0.0), 2.0 * mean * mirror
    y = x * mean / variance
    front = x * math.exp(log_density(GAMMA, x, mean, variance))
    excess = front * variance / mean
    if shape > 1e5:  # Wilson and Hilferty's cube root, where the expansions below would be long.
        u = (math.pow(x / mean, 1.0 / 3.0) - 1.0 + 1.0 / (9.0 * shape)) * 3.0 * math.sqrt(shape)
        return normal_cdf(u), normal_cdf(-u), excess
    if y < shape + 2.0:
        term = total = 1.0 / shape
        for n in range(1, 5000):
            term *= y / (shape + n)
            total += term
            if term < 1e-16 * total:
                break
        lower = min(front * total, 1.0)
        return lower, 1.0 - lower, excess
    b = y + 1.0 - shape  # Legendre's continued fraction.
    c, d = 1e300, 1.0 / b
    total = d
    for n in range(1, 5000):
        a = n * (shape - n)
        b += 2.0
        d = 1.0 / (b + a * d)
        c = b + a / c
        total *= c * d
        if abs(c * d - 1.0) < 1e-15:
            break
    return 1.0 - front * total, front * total, excess


@compiled
def overshoot(family: int, x: float, mean: float, variance: float, above: bool) -> float:
    """E[max(X - x, 0)] if `above`, else E[max(x - X, 0)]."""
    y = x * mean / variance
    if family == GAMMA and not above and 0.0 < y < 1e-3:  # The two terms below cancel, so this is their series.
        shape = mean * mean / variance
        term, total = 1.0 / shape, 0.0
        for n in range(1, 7):
            term *= y / (shape + n)
            total += n * term
        return total * x * math.exp(log_density(GAMMA, x, mean, variance)) * variance / mean
    lower, upper, excess = tails(family, x, mean, variance)
    return excess + (mean - x) * upper if above else excess + (x - mean) * lower


@compiled
def log_rounded_density(family: int, x: float, mean: float, variance: float, resolution: float) -> float:
    """The chance that two readings, each rounded to `resolution`, differ by x, as a density.

    With the first reading anywhere within its step, that chance is the mean of a triangle centred on x: a second
    difference of `overshoot`.
    """
    if resolution > 0.0 and (x < 50.0 * resolution or variance < (50.0 * resolution) ** 2):
        above = x > mean
        middle = overshoot(family, x, mean, variance, above)
        sides = overshoot(family, x - resolution, mean, variance, above)
        sides += overshoot(family, x + resolution, mean, variance, above)
        chance = (sides - 2.0 * middle) / resolution
        if chance > 1e-250 and chance * resolution > 1e-9 * middle:
            return math.log(chance / resolution)
        if abs(x) < 0.5 * resolution:
            x = 0.5 * resolution
    return log_density(family, x, mean, variance)
