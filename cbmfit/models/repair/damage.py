"""The law of gamma wear plus k exponential damages.

Its density is Kummer's function M(p, b, z) times a gamma density of the two shapes together. Adding an exponential
of mean m takes m times the new density off the distribution function, which gives that in a sum.
"""

import math

import numpy as np
from numpy.typing import NDArray
from scipy.special import gammainc, gammaincc

from cbmfit.core.compiled import compiled, compiled_no_inline
from cbmfit.core.readings import Floats


@compiled_no_inline
def _log_kummer(p: float, b: float, z: float) -> float:
    """For 0 < p < b and z >= 0, where all terms of the series are positive. They are summed from the largest."""
    half = 0.5 * (z - b - 1.0)
    square = half * half + p * z - b
    peak = math.floor(max(half + math.sqrt(square), 0.0)) if square > 0.0 else 0.0
    log_peak = 0.0
    if peak > 0.0:
        log_peak = math.lgamma(p + peak) - math.lgamma(p) - math.lgamma(b + peak) + math.lgamma(b)
        log_peak += peak * math.log(z) - math.lgamma(peak + 1.0)
    bend = 1.0 / (b + peak) + 1.0 / (peak + 1.0) - 1.0 / (p + peak)
    total = 1.0
    if peak > 3000.0 and bend * peak * peak > 100.0:  # So wide a peak needs only every so many of its terms.
        stride = 0.8 / math.sqrt(bend)
        for j in range(-11, 14):
            n = peak + j * stride
            log_term = math.lgamma(p + n) - math.lgamma(p + peak) - math.lgamma(b + n) + math.lgamma(b + peak)
            log_term += (n - peak) * math.log(z) - math.lgamma(n + 1.0) + math.lgamma(peak + 1.0)
            total += math.exp(log_term) if j else 0.0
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
    if not count or damage <= 1e-7 * x * (shape > 0.0):  # So slight a damage would be lost in rounding.
        x -= count * damage
        count, damage = 0, scale
    elif shape <= 0.0:
        shape, scale = 0.0, damage
    both, narrow = shape + count, min(scale, damage)
    if both <= 0.0 or x <= 0.0:
        return -math.inf
    value = (both - 1.0) * math.log(x) - x / narrow - math.lgamma(both)
    value -= shape * math.log(scale) + count * math.log(damage)
    if scale == damage:
        return value
    return value + _log_kummer(count if damage > scale else shape, both, x * abs(1.0 / scale - 1.0 / damage))


@compiled
def log_densities(x: Floats, shapes: Floats, scale: float, counts: NDArray[np.int64], damage: float) -> Floats:
    found = np.empty(len(x))
    for i in range(len(x)):
        found[i] = log_density(x[i], shapes[i], scale, counts[i], damage)
    return found


def survival_probabilities(gaps: Floats, shapes: Floats, scale: float, most: int, damage: float) -> Floats:
    """The chance that the wear stays below each gap, with a column for each number of damages from 0 to `most`."""
    alone = np.where(gaps > 0, gammainc(np.maximum(shapes, 1e-300), np.maximum(gaps, 0) / scale), 0.0)
    return _after_damage(alone, gaps, shapes, scale, most, damage)


@compiled
def _after_damage(alone: Floats, gaps: Floats, shapes: Floats, scale: float, most: int, damage: float) -> Floats:
    found = np.zeros((len(gaps), most + 1))
    for i in range(len(gaps)):
        chance, room = alone[i], gaps[i] - shapes[i] * scale
        for k in range(most + 1):
            spread = math.sqrt(shapes[i] * scale * scale + k * damage * damage) + max(scale, damage) * 4.0
            if k and damage > 1e-9 * gaps[i] and room - k * damage < 9.0 * spread:
                chance -= damage * math.exp(log_density(gaps[i], shapes[i], scale, k, damage))
            if chance < 1e-14 * alone[i]:
                break
            found[i, k] = chance
    return found


def tails(gaps: Floats, shapes: Floats, scale: float, counts: NDArray[np.int64], damage: float) -> Floats:
    """Two rows: the probability that wear plus `counts` damages is below each gap, and that it is above.

    Each keeps its digits however small it is, as a likelihood needs.
    """
    arguments = np.maximum(shapes, 1e-300), np.maximum(gaps, 0) / scale
    found = np.array([gammainc(*arguments), gammaincc(*arguments)])
    if damage:
        _add_damages(found, gaps, shapes, scale, counts, damage)
    return found


@compiled
def _add_damages(
    found: Floats, gaps: Floats, shapes: Floats, scale: float, counts: NDArray[np.int64], damage: float
) -> None:
    for i in range(len(gaps)):
        crossed = 0.0
        for k in range(1, counts[i] + 1):
            crossed += damage * math.exp(log_density(gaps[i], shapes[i], scale, k, damage))
        below = found[0, i] - crossed
        if below < 1e-5 * found[0, i]:  # The difference has lost its digits. It is also what later damages would take.
            below = 0.0
            for k in range(counts[i] + 1, counts[i] + 200):
                term = damage * math.exp(log_density(gaps[i], shapes[i], scale, k, damage))
                below += term
                if term <= 1e-12 * below:
                    break
        found[0, i], found[1, i] = below, found[1, i] + crossed
