"""The probabilities that a rule works out from its reference model, for a component that it has not just inspected.

The reference model is a stationary process for each component, with a Gumbel copula for the increments of each pair
(Li 2016, equations 5.20 and 5.21).
"""

import math
from typing import Any

from cbmfit.core.compiled import compiled_inline, compiled_no_inline
from cbmfit.models.process.increments import INVERSE_GAUSSIAN, WIENER, normal_cdf, tails
from cbmfit.policy.rules.rule import Records, record_type

CELLS = 8
PROCESS = record_type(
    {
        "family": int,
        "mean_rate": float,  # The mean and the variance of the wear in a unit of time.
        "variance_rate": float,
        "start": float,  # The wear when new and at failure, on this process's scale.
        "limit": float,
        "sign": float,
        "logs": int,  # 1 if this process is of logs and the simulated one is not, -1 the other way round, and else 0.
    }
)
Process = Any
"""A record of the type `PROCESS`."""


@compiled_inline
def wear_from_new(process: Process, level: float) -> float:
    """Return how far from new a level of the simulator is, on the scale of the process."""
    if process.logs > 0:
        level = process.sign * math.log(max(process.sign * level, 1e-300))
    elif process.logs < 0:
        level = process.sign * math.exp(process.sign * level)
    return float(level - process.start)


@compiled_no_inline
def _tails(process: Process, rise: float, span: float) -> tuple[float, float, float]:
    """Return what `increments.tails` does, for the wear over this span."""
    mean, variance = process.mean_rate * span, process.variance_rate * span
    if span <= 0.0 or math.isinf(rise):
        return (1.0, 0.0, 0.0) if rise > 0.0 else (0.0, 1.0, 0.0)
    if process.family == WIENER:
        z = (rise - mean) / math.sqrt(variance)
        return normal_cdf(z), normal_cdf(-z), math.sqrt(variance / (2.0 * math.pi)) * math.exp(-0.5 * z * z)
    return tails(process.family, rise, mean, variance)


@compiled_inline
def rise_probability(process: Process, rise: float, span: float) -> float:
    """Return the probability of wearing at least this much over a span."""
    return _tails(process, rise, span)[1]


@compiled_no_inline
def failure_probability(process: Process, level: float, span: float) -> float:
    """Return the probability that a component at this level of the simulator fails within the span."""
    gap = process.limit - process.start - wear_from_new(process, level)
    if gap <= 0.0 or span == math.inf:
        return 1.0
    if process.family == WIENER:  # It may touch the level and come back, so this takes the first-passage time.
        mean, variance = gap / process.mean_rate, gap * process.variance_rate / process.mean_rate**3
        return tails(INVERSE_GAUSSIAN, span, mean, variance)[0]
    return rise_probability(process, gap, span)


@compiled_inline
def _gumbel_theta(values: Records, i: int, j: int, span: float) -> float:
    """Return theta for i and j, interpolated among the spans of the table, each of which is twice the one before."""
    last = values[i].span_count - 1
    place = min(max(math.log2(span / values[i].shortest_span), 0.0), last)
    k = min(int(place), last - 1)
    below, above = values[i].gumbel[j, k], values[i].gumbel[j, k + 1]
    return float(below + (place - k) * (above - below))


@compiled_inline
def _minus_log_cdf(process: Process, rise: float, span: float) -> float:
    """Return -log P(wear over the span < rise), from whichever tail loses no digits."""
    below, above, _ = _tails(process, rise, span)
    return max(-math.log(max(below, 1e-300)) if below < 0.5 else -math.log1p(-above), 1e-300)


@compiled_inline
def _gumbel_conditional(minus_log_u: float, minus_log_v: float, theta: float) -> float:
    """Return P(U > u | V = v) under a Gumbel copula (equation 5.20)."""
    ratio = theta * math.log(minus_log_u / minus_log_v)
    growth = (max(ratio, 0.0) + math.log1p(math.exp(-abs(ratio)))) / theta
    return -math.expm1(-minus_log_v * math.expm1(min(growth, 700.0)) - (theta - 1.0) * growth)


@compiled_no_inline
def conditional_rise_probability(
    values: Records, i: int, rise: float, span: float, j: int, seen_rise: float, seen_span: float
) -> float:
    """Return `rise_probability` for component i, given that j rose so much in a part of the span (equation 5.21)."""
    process = values[i].process
    theta = _gumbel_theta(values, i, j, seen_span) if seen_span > 0.0 else 1.0
    if theta <= 1.0:
        return rise_probability(process, rise, span)
    seen, rest = _minus_log_cdf(values[j].process, seen_rise, seen_span), span - seen_span
    if rest <= 1e-9 * span:
        return _gumbel_conditional(_minus_log_cdf(process, rise, span), seen, theta)
    mean, deviation = process.mean_rate * rest, math.sqrt(process.variance_rate * rest)
    low, high = mean - 4.0 * deviation, mean + 4.0 * deviation
    if process.family != WIENER:
        low, high = max(low, 0.0), min(high + 2.0 * deviation * deviation / mean, rise)
    probability, above, excess = 0.0, 1.0, 0.0
    for cell in range(1, CELLS + 2):  # The wear over the rest of the span, each cell of it at its own mean.
        edge = low + (high - low) * cell / CELLS if cell <= CELLS else math.inf
        _, next_above, next_excess = _tails(process, edge, rest)
        mass = above - next_above
        if mass > 1e-9:
            middle = mean + (excess - next_excess) / mass
            probability += mass * _gumbel_conditional(_minus_log_cdf(process, rise - middle, seen_span), seen, theta)
        above, excess = next_above, next_excess
    return probability
