"""The profile likelihood of a repair log in its age factors, with the Weibull parameters maximised out.

With the Weibull hazard h and its integral H, a run of length x from the virtual age v adds to the log-likelihood

    log h(v + x), if it ends in a failure, minus H(v + x) - H(v).

Virtual ages follow from the factors alone, and given them Newton's method finds the shape and the rate. A failure at
the same time as the event before has no density. It is interval-censored, within one tick of the clock.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cbmfit.core.compiled import compiled
from cbmfit.core.readings import Floats
from cbmfit.core.repair_log import RepairLog
from cbmfit.models.repair.simulation import virtual_ages

LEAST_SHAPE, MOST_SHAPE = 0.05, 100.0


class WeibullFit(NamedTuple):
    """The best Weibull hazard for given age factors, and its log-likelihood `value`.

    The cumulative hazard at an age is `exp(log_rate) * (age / span) ** shape`. For a shape that is larger by d, the
    best log rate is `log_rate + rate_slope * d + rate_curvature * d**2 / 2`.
    """

    value: float
    shape: float
    log_rate: float
    information: float
    """The observed information about the log of the shape, with the rate maximised out."""
    rate_slope: float
    rate_curvature: float


class ProfileLikelihood:
    """A function from the age factors to their `WeibullFit`. Each call starts from the shape that the last found."""

    def __init__(self, log: RepairLog, kind: int) -> None:
        self.log, self.kind, self.shape = log, kind, 1.0
        self.failures = int(log.failed.sum())
        self.span = float(log.gaps.max())
        self.gaps, self.tick = log.gaps / self.span, log.tick / self.span

    def __call__(self, factor: float, preventive: float = 0.0) -> WeibullFit:
        ages = virtual_ages(self.kind, float(factor), float(preventive), self.gaps, self.log.codes)
        value, self.shape, *rest = _fit_weibull(ages, self.gaps, self.log.codes, self.tick, self.shape)
        return WeibullFit(value - self.failures * math.log(self.span), self.shape, *rest)

    def scale(self, shape: Floats | float, log_rate: Floats | float) -> Floats:
        """Return the Weibull scale, in the units of the log, for a shape and log rate."""
        return np.asarray(np.clip(self.span * np.exp(np.clip(-log_rate / np.asarray(shape), -200, 200)), 1e-100, 1e100))


@compiled
def _fit_weibull(
    ages: Floats, gaps: Floats, codes: NDArray[np.int64], tick: float, shape: float
) -> tuple[float, float, float, float, float, float]:
    """Return the fields of a `WeibullFit`, by Newton's method in the log of the shape, kept within a bracket."""
    count, top = len(ages), 0.0
    for i in range(count):
        top = max(top, ages[i] + gaps[i])
    ends, falls, untied, ties, logs = np.empty(count), np.empty(count), 0.0, 0.0, 0.0
    for i in range(count):  # The logs of the age at each end, and of the share of it that was there at the start.
        gap = gaps[i] if gaps[i] > 0.0 else tick
        ends[i] = math.log((ages[i] + gap) / top)
        falls[i] = -math.log1p(gap / ages[i]) if ages[i] > 1e-280 else -1e4
        if codes[i] == 0 and gaps[i] > 0.0:
            untied, logs = untied + 1.0, logs + ends[i]
        ties += codes[i] == 0 and gaps[i] == 0.0
    sizes, slopes, curves = np.empty(int(ties)), np.empty(int(ties)), np.empty(int(ties))
    low, high = math.log(LEAST_SHAPE), math.log(MOST_SHAPE)
    for _ in range(60):
        total, first, second, tie = 0.0, 0.0, 0.0, 0  # The cumulative hazard at rate 1, and its shape derivatives.
        for i in range(count):
            if gaps[i] > 0.0 or codes[i] == 0:
                end, fall, integral = ends[i], falls[i], math.exp(shape * ends[i])
                used = -math.expm1(shape * fall)
                one = end * used - fall * (1.0 - used)
                two = end * end * used - fall * (fall + 2.0 * end) * (1.0 - used)
                if gaps[i] > 0.0:
                    total, first, second = total + integral * used, first + integral * one, second + integral * two
                else:
                    sizes[tie], slopes[tie] = max(integral * used, 1e-300), one / used
                    curves[tie], tie = two / used - (one / used) ** 2, tie + 1
        rate = (untied + ties) / total
        for _ in range(40):  # Without ties, that rate is already the best, and the first pass ends the loop.
            value = untied * math.log(rate * shape) + (shape - 1.0) * logs - rate * total
            by_rate, by_shape = untied - rate * total, untied / shape + logs - rate * first
            rate_rate, rate_shape, shape_shape = rate * total, rate * first, untied / shape**2 + rate * second
            for tie in range(len(sizes)):
                z = min(rate * sizes[tie], 600.0)
                q = z / math.expm1(z)
                flat = -q * (1.0 - z - q)
                value += math.log(-math.expm1(-z) * top / tick)
                by_rate, by_shape = by_rate + q, by_shape + q * slopes[tie]
                rate_rate, rate_shape = rate_rate + flat, rate_shape + flat * slopes[tie]
                shape_shape += flat * slopes[tie] ** 2 - q * curves[tie]
            if not ties or abs(by_rate) < 1e-10 * rate_rate:
                break
            rate *= math.exp(min(max(by_rate / rate_rate, -1.0), 1.0))
        tilt, slope = -rate_shape / rate_rate, shape * by_shape
        information = shape * shape * (shape_shape + tilt * rate_shape) - slope
        step = slope / information if information > 0.0 else math.copysign(1.0, slope)
        low, high = (math.log(shape), high) if slope > 0.0 else (low, math.log(shape))
        if abs(step) < 1e-4 or high - low < 1e-7:
            break
        target = math.log(shape) + min(max(step, -1.0), 1.0)
        shape = math.exp(target if low < target < high else 0.5 * (low + high))
    change = shape * math.expm1(step) if abs(step) < 1e-4 else 0.0
    value += 0.5 * by_shape * change - (untied + ties) * math.log(top)
    shape = min(max(shape + change, LEAST_SHAPE), MOST_SHAPE)
    log_rate = math.log(rate) + tilt * change - shape * math.log(top)
    return value, shape, log_rate, max(information, 0.25), tilt - math.log(top), (first / total) ** 2 - second / total
