"""The recursion for one replacement cycle under a proportional hazards model.

A cycle runs from new to the replacement of everything (equations 2 and 13 to 17 of Xu et al.). The recursion carries
forward, one inspection at a time, the probability of each combination of states among the units not yet replaced.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import roots_legendre

from cbmfit.core.compiled import compiled, compiled_inline
from cbmfit.core.readings import Floats
from cbmfit.models.hazard.simulation import MODES, MarkovChains, WeibullHazards
from cbmfit.policy.rules.hazard import crossing
from cbmfit.policy.rules.rule import Records

NEGLIGIBLE = 1e-12
NODES, WEIGHTS = roots_legendre(6)
TERMINAL, EXPECTED = MODES.index("terminal"), MODES.index("expected")


class Cycle(NamedTuple):
    """The expectations over one cycle. `unfinished` is the probability that it outlasts the recursion."""

    length: float
    inspections: float
    failure: float
    repairs: Floats
    repaired: Floats
    """The probability that each component needs a repair, if asked for."""
    below: float
    above: float
    """Under inspection timing, every limit over `below` and up to `above` gives this same cycle."""
    unfinished: float


@compiled
def _uptime(log_factor: float, shape: float, low: float, high: float) -> float:
    """Return the time survived from `low` to `high`, over spans in which neither age nor survival changes much."""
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
def _step_states(chains: MarkovChains, band: int, mass: Floats, spare: Floats) -> None:
    stride = len(mass)
    for i in range(len(chains.sizes)):
        size = chains.sizes[i]
        stride //= size
        for s in range(len(mass)):
            spare[s], mass[s] = mass[s], 0.0
        for block in range(0, len(mass), size * stride):
            for state in range(size):
                for s in range(block + state * stride, block + (state + 1) * stride):
                    if spare[s] <= 1e-30:
                        continue
                    for target in range(size):
                        mass[s + (target - state) * stride] += spare[s] * chains.matrices[i, band, state, target]


@compiled
def run_cycle(
    chains: MarkovChains, truth: WeibullHazards, mode: int, values: Records, states: Floats, horizon: int, track: bool
) -> Cycle:
    """Return the cycle in which `truth` makes the failures. `mode` indexes `MODES`, and `track` asks for `repaired`."""
    count, interval, limit = len(chains.sizes), chains.interval, values[0].limit
    tracked = count if track and mode != TERMINAL else 0
    mass, spare = np.zeros((1 + tracked, len(states))), np.zeros(len(states))
    repairs, repaired, factors = np.zeros(count), np.zeros(count), np.zeros((len(states), count))
    repaired[:tracked] = 1.0
    rule_ratios, baseline = np.zeros((len(states), count)), np.zeros(count)  # The two factors of the rule's own hazard.
    forced, now, later = np.zeros(len(states)), np.zeros(count), np.zeros(count)
    for s in range(len(states)):
        for i in range(count):
            forced[s] += states[s, i] >= values[i].forcing_state
            for j in range(count):
                factors[s, i] += truth.coefficients[i, j] * states[s, j]
                rule_ratios[s, i] += values[i].coefficients[j] * states[s, j]
    ratios, rule_ratios = np.exp(np.minimum(factors, 300.0)), np.exp(np.minimum(rule_ratios, 300.0))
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
            weight, stop = mass[0, s], age
            if weight < 1e-3 * NEGLIGIBLE:
                continue
            rule_hazard = 0.0
            if k and limit < math.inf:
                for i in range(count):
                    rule_hazard += rule_ratios[s, i] * baseline[i]
            if k > 0:
                inspections += weight
            if forced[s]:
                if mode == TERMINAL:
                    failure += weight
            elif rule_hazard >= limit:
                above = min(above, rule_hazard)
            else:
                below = max(below, rule_hazard)
                stop = values[0].age
                if values[0].continuous:
                    stop = min(stop, crossing(values, states[s], 0, age, age + interval))
            end = min(max(stop, age), age + interval)
            for i in range(count):
                if end <= age:
                    break
                reach = later[i]
                if end < age + interval:
                    reach = math.exp(min(truth.shape[i] * (math.log(end) - truth.log_scale[i]), 300.0))
                used = ratios[s, i] * (reach - now[i])
                if mode == TERMINAL:
                    failing = -math.expm1(-used)
                    if min(used, 1.0) * abs(truth.shape[i] - 1.0) < 2e-5 * k:  # As good as a constant hazard.
                        length += weight * (end - age) * (failing / used if used > 0.0 else 1.0)
                    else:
                        length += weight * _uptime(
                            factors[s, i] - truth.shape[i] * truth.log_scale[i], truth.shape[i], age, end
                        )
                    failure += weight * failing
                    mass[0, s] *= 1.0 - failing
                else:
                    repairs[i] += weight * (used if mode == EXPECTED else -math.expm1(-used))
                    if tracked:
                        mass[1 + i, s] *= math.exp(-used)
            if mode != TERMINAL:
                length += weight * (end - age)
            if stop <= age + interval * (1.0 + 1e-9):
                if stop > age + interval * (1.0 - 1e-9):
                    inspections += mass[0, s]
                for i in range(tracked):
                    repaired[i] -= mass[1 + i, s]
                mass[:, s] = 0.0
            left += mass[0, s]
        if left < NEGLIGIBLE:
            break
        while band < len(chains.band_steps) and k >= chains.band_steps[band]:
            band += 1
        for row in range(len(mass)):
            _step_states(chains, band, mass[row], spare)
    if values[0].continuous:
        below = above = limit
    return Cycle(length, inspections, failure, repairs, repaired, below, above, left)
