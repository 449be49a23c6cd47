"""The likelihood of a repair log, with the Weibull parameters at their best for given age factors.

Virtual ages follow from the factors alone, and given them Newton's method finds the shape and the rate. A failure at
the same time as the event before has no density. It counts as having come within one tick of the clock.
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


class Peak(NamedTuple):
    """The integrated hazard at an age is `exp(log_rate) * (age / span) ** shape`.

    `log_rate + lean * d + bend * d**2 / 2` is the best log rate for a shape that is larger by d.
    """

    value: float
    shape: float
    log_rate: float
    information: float
    """About the log of the shape, with the rate at its best."""
    lean: float
    bend: float


class ProfileLikelihood:
    def __init__(self, log: RepairLog, kind: int) -> None:
        self.log, self.kind, self.shape = log, kind, 1.0
        self.failures = int(log.failed.sum())
        self.span = float(log.gaps.max())
        self.gaps, self.tick = log.gaps / self.span, log.tick / self.span

    def __call__(self, factor: float, preventive: float = 0.0) -> Peak:
        ages = virtual_ages(self.kind, float(factor), float(preventive), self.gaps, self.log.codes)
        value, self.shape, *rest = _peak(ages, self.gaps, self.log.codes, self.tick, self.shape)
        return Peak(value - self.failures * math.log(self.span), self.shape, *rest)

    def scale(self, shape: Floats | float, log_rate: Floats | float) -> Floats:
        return np.asarray(np.clip(self.span * np.exp(np.clip(-log_rate / np.asarray(shape), -200, 200)), 1e-100, 1e100))


@compiled
def _peak(
    ages: Floats, gaps: Floats, codes: NDArray[np.int64], tick: float, shape: float
) -> tuple[float, float, float, float, float, float]:
    count, top = len(ages), 0.0
    for i in range(count):
        top = max(top, ages[i] + gaps[i])
    ends, falls, clear, ties, logs = np.empty(count), np.empty(count), 0.0, 0.0, 0.0
    for i in range(count):  # The logs of the age at each end, and of the share of it that was there at the start.
        gap = gaps[i] if gaps[i] > 0.0 else tick
        ends[i] = math.log((ages[i] + gap) / top)
        falls[i] = -math.log1p(gap / ages[i]) if ages[i] > 1e-280 else -1e4
        if codes[i] == 0 and gaps[i] > 0.0:
            clear, logs = clear + 1.0, logs + ends[i]
        ties += codes[i] == 0 and gaps[i] == 0.0
    sizes, slopes, curves = np.empty(int(ties)), np.empty(int(ties)), np.empty(int(ties))
    low, high = math.log(LEAST_SHAPE), math.log(MOST_SHAPE)
    for _ in range(60):
        total, first, second, tie = 0.0, 0.0, 0.0, 0
        for i in range(count):
            if gaps[i] > 0.0 or codes[i] == 0:
                end, fall, whole = ends[i], falls[i], math.exp(shape * ends[i])
                used = -math.expm1(shape * fall)
                one = end * used - fall * (1.0 - used)
                two = end * end * used - fall * (fall + 2.0 * end) * (1.0 - used)
                if gaps[i] > 0.0:
                    total, first, second = total + whole * used, first + whole * one, second + whole * two
                else:
                    sizes[tie], slopes[tie] = max(whole * used, 1e-300), one / used
                    curves[tie], tie = two / used - (one / used) ** 2, tie + 1
        rate = (clear + ties) / total
        for _ in range(40 if ties else 1):
            value = clear * math.log(rate * shape) + (shape - 1.0) * logs - rate * total
            by_rate, by_shape = clear - rate * total, clear / shape + logs - rate * first
            rate_rate, rate_shape, shape_shape = rate * total, rate * first, clear / shape**2 + rate * second
            for tie in range(len(sizes)):
                z = min(rate * sizes[tie], 600.0)
                q = z / math.expm1(z)
                flat = -q * (1.0 - z - q)
                value += math.log(-math.expm1(-z) * top / tick)
                by_rate, by_shape = by_rate + q, by_shape + q * slopes[tie]
                rate_rate, rate_shape = rate_rate + flat, rate_shape + flat * slopes[tie]
                shape_shape += flat * slopes[tie] ** 2 - q * curves[tie]
            if abs(by_rate) < 1e-10 * rate_rate:
                break
            rate *= math.exp(min(max(by_rate / rate_rate, -1.0), 1.0))
        lean, slope = -rate_shape / rate_rate, shape * by_shape
        information = shape * shape * (shape_shape + lean * rate_shape) - slope
        step = slope / information if information > 0.0 else math.copysign(1.0, slope)
        low, high = (math.log(shape), high) if slope > 0.0 else (low, math.log(shape))
        if abs(step) < 1e-4 or high - low < 1e-7:
            break
        target = math.log(shape) + min(max(step, -1.0), 1.0)
        shape = math.exp(target if low < target < high else 0.5 * (low + high))
    change = shape * math.expm1(step) if abs(step) < 1e-4 else 0.0
    value += 0.5 * by_shape * change - (clear + ties) * math.log(top)
    shape = min(max(shape + change, LEAST_SHAPE), MOST_SHAPE)
    log_rate = math.log(rate) + lean * change - shape * math.log(top)
    return value, shape, log_rate, max(information, 0.25), lean - math.log(top), (first / total) ** 2 - second / total
