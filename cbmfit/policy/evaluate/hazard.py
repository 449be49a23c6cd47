"""The recursion for one cycle, from new to the replacement of everything (equations 2 and 13 to 17 of Xu et al.).

It carries forward, one inspection at a time, the chance of each combination of states among the units not yet replaced.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import roots_legendre

from cbmfit.core.compiled import compiled, compiled_inline
from cbmfit.core.readings import Floats
from cbmfit.models.hazard.simulation import MarkovChains, WeibullHazards
from cbmfit.policy.rules.hazard import crossing
from cbmfit.policy.rules.rule import Records

NEGLIGIBLE = 1e-12
NODES, WEIGHTS = roots_legendre(6)


class Cycle(NamedTuple):
    length: float
    inspections: float
    failure: float
    repairs: Floats
    struck: Floats
    """The chance that each component needs a repair, if asked for."""
    below: float
    above: float
    """Under inspection timing, every limit over `below` and up to `above` gives this same cycle."""
    unfinished: float


@compiled
def _uptime(log_factor: float, shape: float, low: float, high: float) -> float:
    """The time survived from `low` to `high`, in panels over which neither the age nor the survival changes much."""
    first, total, left = math.exp(log_factor + shape * math.log(low)) if low else 0.0, 0.0, low
    if not low:
        left = total = 1e-9 * min(high, math.exp(-log_factor / shape))
    while left < high:
        before = math.exp(log_factor + shape * math.log(left))
        if before - first > 36.0:
            break
        right = min(high, left * min(2.0, (1.0 + 2.0 / before) ** (1.0 / shape), 1.0 + 3.0 / shape))
        if right <= left:
            break
        for q in range(len(NODES)):
            age = left + 0.5 * (right - left) * (1.0 + NODES[q])
            total += 0.5 * (right - left) * WEIGHTS[q] * math.exp(first - math.exp(log_factor + shape * math.log(age)))
        left = right
    return total


@compiled_inline
def _moved(chains: MarkovChains, band: int, mass: Floats, spare: Floats) -> None:
    stride = len(mass)
    for i in range(len(chains.sizes)):
        size = chains.sizes[i]
        stride //= size
        for s in range(len(mass)):
            spare[s], mass[s] = mass[s], 0.0
        for block in range(0, len(mass), size * stride):
            for state in range(size):
                for s in range(block + state * stride, block + (state + 1) * stride):
                    for target in range(size if spare[s] > 1e-30 else 0):
                        mass[s + (target - state) * stride] += spare[s] * chains.matrices[i, band, state, target]


@compiled
def run_cycle(
    chains: MarkovChains, truth: WeibullHazards, mode: int, values: Records, states: Floats, horizon: int, whole: bool
) -> Cycle:
    """`truth` makes the failures and `values` is the rule's. `mode` indexes `MODES`; `whole` asks for `struck`."""
    count, interval, limit = len(chains.sizes), chains.interval, values[0].limit
    mass, spare = np.zeros((1 + count * (whole and mode > 0), len(states))), np.zeros(len(states))
    repairs, struck, factors = np.zeros(count), np.ones(count), np.zeros((len(states), count))
    believed, baseline = np.zeros((len(states), count)), np.zeros(count)  # The two factors of the rule's own hazard.
    forced, now, later = np.zeros(len(states)), np.zeros(count), np.zeros(count)
    for s in range(len(states)):
        for i in range(count):
            forced[s] += states[s, i] >= values[i].forcing_state
            for j in range(count):
                factors[s, i] += truth.coefficients[i, j] * states[s, j]
                believed[s, i] += values[i].coefficients[j] * states[s, j]
    ratios, believed = np.exp(np.minimum(factors, 300.0)), np.exp(np.minimum(believed, 300.0))
    mass[:, 0] = 1.0
    length = inspections = failure = below = left = 0.0
    above, band = math.inf, 0
    for k in range(horizon + 1):
        age, left = k * interval, 0.0
        for i in range(count):
            now[i], shape = later[i], values[i].weibull_shape
            level = (shape - 1.0) * math.log(max(age, interval)) - shape * values[i].log_scale
            baseline[i] = shape * math.exp(min(level, 350.0))
            later[i] = math.exp(min(truth.shape[i] * (math.log(age + interval) - truth.log_scale[i]), 300.0))
        for s in range(len(states)):
            chance, stop = mass[0, s], age
            if chance < 1e-3 * NEGLIGIBLE:
                continue
            risk = 0.0
            for i in range(count if k and limit < math.inf else 0):
                risk += believed[s, i] * baseline[i]
            inspections += chance * (k > 0)
            if forced[s]:
                failure += chance * (mode == 0)
            elif risk >= limit:
                above = min(above, risk)
            else:
                below = max(below, risk)
                stop = values[0].age
                if values[0].continuous:
                    stop = min(stop, crossing(values, states[s], 0, age, age + interval))
            end = min(max(stop, age), age + interval)
            for i in range(count if end > age else 0):
                reach = (
                    later[i]
                    if end == age + interval
                    else math.exp(min(truth.shape[i] * (math.log(end) - truth.log_scale[i]), 300.0))
                )
                used = ratios[s, i] * (reach - now[i])
                if mode == 0:
                    failing = -math.expm1(-used)
                    if min(used, 1.0) * abs(truth.shape[i] - 1.0) < 2e-5 * k:  # As good as a constant hazard.
                        length += chance * (end - age) * (failing / used if used > 0.0 else 1.0)
                    else:
                        length += chance * _uptime(
                            factors[s, i] - truth.shape[i] * truth.log_scale[i], truth.shape[i], age, end
                        )
                    failure += chance * failing
                    mass[0, s] *= 1.0 - failing
                else:
                    repairs[i] += chance * (used if mode == 1 else -math.expm1(-used))
                    if len(mass) > 1:
                        mass[1 + i, s] *= math.exp(-used)
            length += chance * (end - age) * (mode > 0)
            if stop <= age + interval * (1.0 + 1e-9):
                inspections += mass[0, s] * (stop > age + interval * (1.0 - 1e-9))
                for row in range(len(mass)):
                    struck[row - 1] -= mass[row, s] * (row > 0)
                    mass[row, s] = 0.0
            left += mass[0, s]
        if left < NEGLIGIBLE:
            break
        while band < len(chains.band_steps) and k >= chains.band_steps[band]:
            band += 1
        for row in range(len(mass)):
            _moved(chains, band, mass[row], spare)
    if values[0].continuous:
        below = above = limit
    return Cycle(length, inspections, failure, repairs, struck * (len(mass) > 1), below, above, left)
