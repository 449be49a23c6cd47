"""The parameters that the three degradation processes share, and the distributions of their increments.

Wear is counted on a rising scale: the readings, or their logs, turned over if they fall. It runs on the transformed
time L(age) = (age - onset) ** power. For a unit whose rate is r times the median, the increment over a step dL has

    E[increment] = r * mean * dL,        Var[increment] = r ** RATE_EXPONENT[family] * variance * dL.

These two moments and the family fix its distribution. The rate r is the unit's random effect: it multiplies the gamma
scale, or the drift of the other two.
"""

import math
from typing import NamedTuple

from cbmfit.core.compiled import compiled

GAMMA, WIENER, INVERSE_GAUSSIAN = 0, 1, 2
RATE_EXPONENT = (2.0, 0.0, 3.0)
LOG_2PI = math.log(2 * math.pi)


class ProcessParameters(NamedTuple):
    """A process by the moments of its wear in one unit of transformed time, and the parameters of its variants."""

    family: int
    mean: float
    variance: float
    power: float = 1.0
    noise_sd: float = 0.0
    rate_sd: float = 0.0
    """The standard deviation of the log of the rate between units."""
    onset_shape: float = 1.0
    onset_scale: float = 0.0
    """The Weibull scale of the onset, or zero if wear starts at once."""
    onset_diffusion: float = 0.0
    spike_probability: float = 0.0
    spike_sd: float = 0.0
    """The standard deviation of the further error that a reading has with `spike_probability`."""

    def without_noise(self) -> "ProcessParameters":
        """Return the same process with exact readings."""
        return self._replace(noise_sd=0.0, spike_probability=0.0, spike_sd=0.0)


@compiled
def at_rate(params: ProcessParameters, rate: float) -> ProcessParameters:
    """Return the parameters of a unit that wears at `rate` times the median rate."""
    variance = params.variance * rate ** RATE_EXPONENT[params.family]
    return ProcessParameters(params.family, params.mean * rate, variance, *params[3:])


@compiled
def transformed_time(since_onset: float, power: float) -> float:
    """Return the time since the onset to the given power, or zero before the onset."""
    if since_onset <= 0.0:
        return 0.0
    return since_onset if power == 1.0 else math.pow(since_onset, power)


@compiled
def time_step(start: float, end: float, power: float) -> float:
    """Return the transformed time between two times since the onset. It is kept above zero, as a density needs."""
    return max(transformed_time(end, power) - transformed_time(start, power), 1e-100)


@compiled
def log_add(a: float, b: float) -> float:
    """Return log(exp(a) + exp(b))."""
    high, low = max(a, b), min(a, b)
    return high if low == -math.inf else high + math.log1p(math.exp(low - high))


@compiled
def normal_cdf(x: float) -> float:
    """Return the standard normal distribution function."""
    return 0.5 * math.erfc(-x / math.sqrt(2.0))


@compiled
def log_density(family: int, x: float, mean: float, variance: float) -> float:
    """Return the log density at x of a gamma or inverse Gaussian increment with these moments."""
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
    """Return P(X <= x), P(X > x) and E[X - mean; X > x] of a gamma or inverse Gaussian X, each accurate when small."""
    if x <= 0.0:
        return 0.0, 1.0, 0.0
    shape = mean * mean / variance
    if family == INVERSE_GAUSSIAN:
        root = math.sqrt(shape * mean / x)
        u, v = root * (x / mean - 1.0), root * (x / mean + 1.0)
        if v < 25.0:
            reflected = math.exp(2.0 * shape) * normal_cdf(-v)
        else:
            q = 1.0 / (v * v)
            reflected = math.exp(-0.5 * (u * u + LOG_2PI)) / v * (1.0 - q * (1.0 - 3.0 * q * (1.0 - 5.0 * q)))
        return normal_cdf(u) + reflected, max(normal_cdf(-u) - reflected, 0.0), 2.0 * mean * reflected
    y = x * mean / variance
    prefactor = x * math.exp(log_density(GAMMA, x, mean, variance))
    excess = prefactor * variance / mean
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
        lower = min(prefactor * total, 1.0)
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
    return 1.0 - prefactor * total, prefactor * total, excess


@compiled
def partial_expectation(family: int, x: float, mean: float, variance: float, above: bool) -> float:
    """Return E[max(X - x, 0)] if `above`, or else E[max(x - X, 0)]."""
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
def rounding_matters(x: float, variance: float, resolution: float) -> bool:
    """Return whether the density of an increment x changes too much within a rounding step to stand for all of it."""
    return resolution > 0.0 and (x < 50.0 * resolution or variance < (50.0 * resolution) ** 2)


@compiled
def log_rounded_density(family: int, x: float, mean: float, variance: float, resolution: float) -> float:
    """Return the log probability, per unit of x, that two readings which are rounded to `resolution` differ by x.

    With the first reading anywhere within its rounding step, that probability is the mean of a triangle centred on x,
    which is a second difference of `partial_expectation`.
    """
    if rounding_matters(x, variance, resolution):
        above = x > mean
        middle = partial_expectation(family, x, mean, variance, above)
        sides = partial_expectation(family, x - resolution, mean, variance, above)
        sides += partial_expectation(family, x + resolution, mean, variance, above)
        probability = (sides - 2.0 * middle) / resolution
        if probability > 1e-250 and probability * resolution > 1e-9 * middle:
            return math.log(probability / resolution)
        if abs(x) < 0.5 * resolution:
            x = 0.5 * resolution
    return log_density(family, x, mean, variance)
