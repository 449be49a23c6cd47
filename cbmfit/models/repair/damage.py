"""The distribution of gamma wear plus k exponential damages, which the failure-interaction model needs.

Its density f[k] is Kummer's function M(p, b, z) times a gamma density of the two shapes together. With m the mean
damage, its distribution function follows from

    F[k](x) = F[k-1](x) - m * f[k](x).
"""

import math

import numpy as np
from scipy.special import gammainc, gammaincc

from cbmfit.core.compiled import compiled, compiled_no_inline
from cbmfit.core.readings import Floats, Ints
from cbmfit.models.process.kalman import initial_state, kalman_step


@compiled_no_inline
def _log_kummer(p: float, b: float, z: float) -> float:
    """Return log M(p, b, z) for 0 < p < b and z >= 0. All terms are positive, and are summed from the largest."""
    half = 0.5 * (z - b - 1.0)
    square = half * half + p * z - b
    peak = math.floor(max(half + math.sqrt(square), 0.0)) if square > 0.0 else 0.0
    log_peak = 0.0
    if peak > 0.0:
        log_peak = math.lgamma(p + peak) - math.lgamma(p) - math.lgamma(b + peak) + math.lgamma(b)
        log_peak += peak * math.log(z) - math.lgamma(peak + 1.0)
    curvature = 1.0 / (b + peak) + 1.0 / (peak + 1.0) - 1.0 / (p + peak)
    total = 1.0
    if peak > 3000.0 and curvature * peak * peak > 100.0:  # So wide a peak needs only every so many of its terms.
        stride = 0.8 / math.sqrt(curvature)
        for j in range(-11, 14):
            n = peak + j * stride
            log_term = math.lgamma(p + n) - math.lgamma(p + peak) - math.lgamma(b + n) + math.lgamma(b + peak)
            log_term += (n - peak) * math.log(z) - math.lgamma(n + 1.0) + math.lgamma(peak + 1.0)
            if j:
                total += math.exp(log_term)
        return log_peak + math.log(total * stride)
    term, n = 1.0, peak
    while term > 1e-17 * total:
        term *= (p + n) * z / ((b + n) * (n + 1.0))
        total, n = total + term, n + 1.0
    term, n = 1.0, peak
    while n > 0.0 and term > 1e-17 * total:
        n -= 1.0
        term *= (b + n) * (n + 1.0) / ((p + n) * z)
        total += term
    log_total = log_peak + math.log(total)
    return max(log_total, 0.0) + math.log1p(math.exp(-abs(log_total))) if n > 0.0 else log_total


@compiled_no_inline
def log_density(x: float, shape: float, scale: float, count: int, damage: float) -> float:
    """Return the log density at x of gamma wear plus `count` exponential damages of the mean `damage`."""
    if not count or damage <= (1e-7 * x if shape > 0.0 else 0.0):  # So slight a damage would be lost in rounding.
        x -= count * damage
        count, damage = 0, scale
    elif shape <= 0.0:
        shape, scale = 0.0, damage
    total_shape, narrow = shape + count, min(scale, damage)
    if total_shape <= 0.0 or x <= 0.0:
        return -math.inf
    value = (total_shape - 1.0) * math.log(x) - x / narrow - math.lgamma(total_shape)
    value -= shape * math.log(scale) + count * math.log(damage)
    if scale == damage:
        return value
    return value + _log_kummer(count if damage > scale else shape, total_shape, x * abs(1.0 / scale - 1.0 / damage))


@compiled
def log_densities(x: Floats, shapes: Floats, scale: float, counts: Ints, damage: float) -> Floats:
    """Return `log_density` for each x, with its own shape and count."""
    values = np.empty(len(x))
    for i in range(len(x)):
        values[i] = log_density(x[i], shapes[i], scale, counts[i], damage)
    return values


def survival_probabilities(gaps: Floats, shapes: Floats, scale: float, most: int, damage: float) -> Floats:
    """Return the probability that the wear stays below each gap, with a column for 0 to `most` damages."""
    undamaged = np.where(gaps > 0, gammainc(np.maximum(shapes, 1e-300), np.maximum(gaps, 0) / scale), 0.0)
    return _after_damage(undamaged, gaps, shapes, scale, most, damage)


@compiled
def _after_damage(undamaged: Floats, gaps: Floats, shapes: Floats, scale: float, most: int, damage: float) -> Floats:
    """Return those probabilities, given the ones for no damage."""
    survival = np.zeros((len(gaps), most + 1))
    for i in range(len(gaps)):
        below, room = undamaged[i], gaps[i] - shapes[i] * scale
        for k in range(most + 1):
            spread = math.sqrt(shapes[i] * scale * scale + k * damage * damage) + max(scale, damage) * 4.0
            if k and damage > 1e-9 * gaps[i] and room - k * damage < 9.0 * spread:
                below -= damage * math.exp(log_density(gaps[i], shapes[i], scale, k, damage))
            if below < 1e-14 * undamaged[i]:
                break
            survival[i, k] = below
    return survival


def tails(gaps: Floats, shapes: Floats, scale: float, counts: Ints, damage: float) -> tuple[Floats, Floats]:
    """Return the probability that wear plus `counts` damages is below each gap, and that it is above.

    Each keeps its digits however small it is, as a likelihood needs.
    """
    arguments = np.maximum(shapes, 1e-300), np.maximum(gaps, 0) / scale
    below, above = gammainc(*arguments), gammaincc(*arguments)
    if damage:
        _add_damages(below, above, gaps, shapes, scale, counts, damage)
    return below, above


@compiled
def _add_damages(
    below: Floats, above: Floats, gaps: Floats, shapes: Floats, scale: float, counts: Ints, damage: float
) -> None:
    """Turn the two tails of the wear alone into those of the wear plus its damages."""
    for i in range(len(gaps)):
        crossed = 0.0
        for k in range(1, counts[i] + 1):
            crossed += damage * math.exp(log_density(gaps[i], shapes[i], scale, k, damage))
        left = below[i] - crossed
        if left < 1e-5 * below[i]:  # The difference has lost its digits. It is also what later damages would take.
            left = 0.0
            for k in range(counts[i] + 1, counts[i] + 200):
                term = damage * math.exp(log_density(gaps[i], shapes[i], scale, k, damage))
                left += term
                if term <= 1e-12 * left:
                    break
        below[i], above[i] = left, above[i] + crossed


@compiled
def filter_wear(
    rises: Floats, spans: Floats, counts: Ints, bounds: Ints, shape: float, scale: float, damage: float, noise: float
) -> tuple[Floats, Floats, Floats]:
    """Run the Kalman filter over noisy increments, each over a span of time and with a count of damages.

    Life j has the increments `bounds[j]:bounds[j + 1]`. Return the log density of each increment and, for each life,
    the mean and standard deviation of its last level less its last reading. The filter follows that difference, where
    every reading is zero, so that a slight noise is not lost in the rounding of a high level.
    """
    logs, shifts, sds = np.empty(len(rises)), np.zeros(len(bounds) - 1), np.zeros(len(bounds) - 1)
    for life in range(len(shifts)):
        shift, shift_variance = 0.0, noise**2
        for i in range(bounds[life], bounds[life + 1]):
            mean = shape * scale * spans[i] + damage * counts[i]
            variance = shape * scale**2 * spans[i] + damage**2 * counts[i]
            state = kalman_step(initial_state(shift, shift_variance), mean - rises[i], 0.0, variance, 0.0, noise**2)
            logs[i], shift, shift_variance = state.log_likelihood, state.level, state.variance
        shifts[life], sds[life] = shift, math.sqrt(shift_variance)
    return logs, shifts, sds
