"""What a briefed rule can work out about a component that it has not just seen."""

import math

from cbmfit.core.compiled import compiled_inline, compiled_no_inline
from cbmfit.core.readings import Floats
from cbmfit.models.process.increments import INVERSE_GAUSSIAN, WIENER, normal_cdf, tails
from cbmfit.policy.rules.state import FAMILY, GUMBEL, LIMIT, LOGS, MEAN, SHORTEST, SIGN, START, VARIANCE

CELLS = 8


@compiled_inline
def worn(values: Floats, i: int, level: float) -> float:
    """How far from new a level of the engine is, on the scale of the wear that the rule believes in."""
    sign = values[SIGN, i]
    if values[LOGS, i]:
        level = sign * (math.log(max(sign * level, 1e-300)) if values[LOGS, i] > 0.0 else math.exp(sign * level))
    return float(level - values[START, i])


@compiled_no_inline
def _tails(values: Floats, i: int, rise: float, span: float) -> tuple[float, float, float]:
    """As `law.tails`, of the component's wear over this span."""
    mean, variance = values[MEAN, i] * span, values[VARIANCE, i] * span
    if span <= 0.0 or math.isinf(rise):
        return (1.0, 0.0, 0.0) if rise > 0.0 else (0.0, 1.0, 0.0)
    if values[FAMILY, i] == WIENER:
        z = (rise - mean) / math.sqrt(variance)
        return normal_cdf(z), normal_cdf(-z), math.sqrt(variance / (2.0 * math.pi)) * math.exp(-0.5 * z * z)
    return tails(int(values[FAMILY, i]), rise, mean, variance)


@compiled_inline
def rising(values: Floats, i: int, rise: float, span: float) -> float:
    """The chance of wearing at least this much over a span."""
    return _tails(values, i, rise, span)[1]


@compiled_no_inline
def failing(values: Floats, i: int, level: float, span: float) -> float:
    """The chance that a component at this level of the engine fails within the span."""
    gap = values[LIMIT, i] - values[START, i] - worn(values, i, level)
    if gap <= 0.0 or span == math.inf:
        return 1.0
    if values[FAMILY, i] == WIENER:  # It may touch the level and come back, so this is the law of that time.
        return tails(INVERSE_GAUSSIAN, span, gap / values[MEAN, i], gap * values[VARIANCE, i] / values[MEAN, i] ** 3)[0]
    return rising(values, i, gap, span)


@compiled_inline
def _gumbel_theta(values: Floats, i: int, j: int, span: float) -> float:
    count = values.shape[1]
    last = (len(values) - GUMBEL) // count - 1
    place = min(max(math.log2(span / values[SHORTEST, 0]), 0.0), last)
    k = min(int(place), last - 1)
    below, above = values[GUMBEL + k * count + j, i], values[GUMBEL + (k + 1) * count + j, i]
    return float(below + (place - k) * (above - below))


@compiled_inline
def _depth(chances: tuple[float, float, float]) -> float:
    """Minus the log of a distribution function, from whichever tail is exact."""
    return max(-math.log(max(chances[0], 1e-300)) if chances[0] < 0.5 else -math.log1p(-chances[1]), 1e-300)


@compiled_inline
def _conditional(own: float, other: float, theta: float) -> float:
    """Gumbel's chance of lying above one `_depth`, given the other (eq. 5.20)."""
    ratio = theta * math.log(own / other)
    growth = (max(ratio, 0.0) + math.log1p(math.exp(-abs(ratio)))) / theta
    return -math.expm1(-other * math.expm1(min(growth, 700.0)) - (theta - 1.0) * growth)


@compiled_no_inline
def rising_given(values: Floats, i: int, rise: float, span: float, j: int, its_rise: float, its_span: float) -> float:
    """As `rising`, given that component j rose so much over `its_span`, which is a part of the span (eq. 5.21)."""
    theta = _gumbel_theta(values, i, j, its_span) if its_span > 0.0 else 1.0
    if theta <= 1.0:
        return rising(values, i, rise, span)
    other, rest = _depth(_tails(values, j, its_rise, its_span)), span - its_span
    if rest <= 1e-9 * span:
        return _conditional(_depth(_tails(values, i, rise, span)), other, theta)
    mean, deviation = values[MEAN, i] * rest, math.sqrt(values[VARIANCE, i] * rest)
    low, high = mean - 4.0 * deviation, mean + 4.0 * deviation
    if values[FAMILY, i] != WIENER:
        low, high = max(low, 0.0), min(high + 2.0 * deviation * deviation / mean, rise)
    chance, above, excess = 0.0, 1.0, 0.0
    for cell in range(1, CELLS + 2):  # The wear over the rest of the span, each cell of it at its own mean.
        _, next_above, next_excess = _tails(
            values, i, low + (high - low) * cell / CELLS if cell <= CELLS else math.inf, rest
        )
        if above - next_above > 1e-9:
            middle = mean + (excess - next_excess) / (above - next_above)
            chance += (above - next_above) * _conditional(
                _depth(_tails(values, i, rise - middle, its_span)), other, theta
            )
        above, excess = next_above, next_excess
    return chance
