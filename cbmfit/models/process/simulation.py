"""Simulation of independent degradation processes, with no time grid.

A step of any length is one exact draw. Whether a Wiener path touched the failure level within the step, and when,
come from the Brownian bridge. A gamma or inverse Gaussian path that ends over the level is halved by its own bridge
until the moment of crossing is known to a part in 4,000 of the step.
"""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from cbmfit.core.compiled import compiled_inline
from cbmfit.core.errors import InputError
from cbmfit.core.random import Key, derive, gamma_parts, inverse_gaussian, normal, uniform
from cbmfit.core.readings import Floats
from cbmfit.models.dynamics import AGE, FAILED, LEVEL, OWN, READING, Dynamics, Scale, unreachable
from cbmfit.models.process.increments import GAMMA, RATE_EXPONENT, WIENER, ProcessParameters, clock

FAMILY, MEAN, VARIANCE, POWER, NOISE, RATE_SD, ONSET_SHAPE, ONSET_SCALE, WANDER, START, START_SD, LIMIT = range(12)
ONSET, OWN_MEAN, OWN_VARIANCE, STEP, PROPOSED, WIDTH = range(OWN, OWN + 6)
HALVINGS, ATTEMPTS, TIED_ATTEMPTS = 12, 10_000, 12
FIRST_WEAR_STEP = 2.0**40


def process_dynamics(
    names: tuple[str, ...],
    laws: Sequence[ProcessParameters],
    scales: Sequence[Scale],
    starts: Sequence[tuple[float, float]],
    failure_levels: Sequence[float] | None,
) -> Dynamics:
    rows, lives = [], []
    for index, (name, law, scale, (start, start_sd)) in enumerate(zip(names, laws, scales, starts, strict=True)):
        new, limit, life = float(scale.wear(start)), math.inf, math.inf
        if failure_levels is not None:
            limit = float(scale.wear(failure_levels[index]))
            if not (new < limit < math.inf and law.mean > 0):
                raise unreachable(name, start, scale, failure_levels[index], law.mean != 0)
            log_life = (math.log(limit - new + law.variance / law.mean / 2) - math.log(law.mean)) / law.power
            if abs(log_life) > 200:
                raise InputError(f"'{name}' would take no time, or for ever, to reach {failure_levels[index]:g}.")
            life = law.onset_scale + math.exp(log_life)
        rows.append([*law, new, start_sd, limit])
        lives.append(life)
    table = np.array(rows, dtype=float)
    return Dynamics(
        names, renew, advance, table, WIDTH, tuple(scales), table[:, START], table[:, LIMIT], np.array(lives)
    )


@compiled_inline
def brownian(key: Key, gap: float, mean: float, variance: float) -> tuple[float, float]:
    """The increment and inf; or, if the path rose by `gap` within the step, its rise and the step's share by then."""
    rise = mean + math.sqrt(variance) * normal(key, 0)
    left = gap - rise
    if left > 0.0 and (gap * left > 20.0 * variance or uniform(key, 1) > math.exp(-2.0 * gap * left / variance)):
        return rise, math.inf
    odds = inverse_gaussian(key, 2, abs(left) / gap, gap * gap / variance)
    return gap, 1.0 / (1.0 + 1.0 / odds)


@compiled_inline
def monotone(key: Key, family: int, gap: float, mean: float, variance: float) -> tuple[float, float]:
    """As `brownian`, for a gamma or an inverse Gaussian process."""
    shape = mean / variance * mean
    if family == GAMMA:
        size, exponent = gamma_parts(key, 0, shape)
        rise = size * (math.exp(exponent) if exponent else 1.0) * variance / mean
    else:
        rise = mean * inverse_gaussian(key, 0, 1.0, shape)
    if not rise >= gap:
        return rise, math.inf
    begin, width, span, whole_gap = 0.0, 1.0, rise, gap
    for halving in range(1, HALVINGS + 1):
        width *= 0.5
        if family == GAMMA:
            first, first_exponent = gamma_parts(key, 2 * halving, shape * width)
            second, second_exponent = gamma_parts(key, 2 * halving + 1, shape * width)
            share = 1.0 / (1.0 + second / first * math.exp(second_exponent - first_exponent))
        else:
            w = normal(key, halving) * math.sqrt(span / (shape * mean)) / width
            share = 0.5 + 0.5 * w / math.sqrt(w * w + 4.0)
        if share * span >= gap:
            span *= share
        else:
            begin, gap, span = begin + width, gap - share * span, span * (1.0 - share)
    return whole_gap - gap + span, begin + 0.5 * width


@compiled_inline
def propose(parameters: Floats, state: Floats, i: int, key: Key, dt: float) -> float:
    """Return the time to failure (inf if not within dt), and put the level after dt or by then in `PROPOSED`."""
    level, age, onset, limit = state[i, LEVEL], state[i, AGE], state[i, ONSET], parameters[i, LIMIT]
    step = state[i, STEP]
    healthy = min(max(onset - age, 0.0), dt)
    state[i, PROPOSED] = level
    if level >= limit:
        return 0.0
    if healthy > 0.0 and parameters[i, WANDER] > 0.0:
        rise, share = brownian(derive(key, 3 * int(step)), limit - level, 0.0, parameters[i, WANDER] ** 2 * healthy)
        if share <= 1.0:
            return float(share * healthy)
        level += rise
    if healthy < dt:
        power, family = parameters[i, POWER], int(parameters[i, FAMILY])
        before = clock(age - onset, power)
        stretch = dt - healthy if power == 1.0 else clock(age + dt - onset, power) - before
        mean, variance = state[i, OWN_MEAN] * stretch, state[i, OWN_VARIANCE] * stretch
        own = derive(key, 3 * int(max(step, FIRST_WEAR_STEP)) + 1)
        if not variance > 0.0:
            rise, share = 0.0, math.inf
        elif family == WIENER:
            rise, share = brownian(own, limit - level, mean, variance)
        else:
            rise, share = monotone(own, family, limit - level, mean, variance)
        if share <= 1.0:
            state[i, PROPOSED] = level + rise
            return float(min(max(clock(before + share * stretch, 1.0 / power) + onset - age, 0.0), dt))
        level += rise
    state[i, PROPOSED] = level
    return math.inf


@compiled_inline
def renew(parameters: Floats, state: Floats, keys: NDArray[np.uint64], i: int) -> None:
    key = keys[i]
    rate = math.exp(parameters[i, RATE_SD] * normal(key, -2)) if parameters[i, RATE_SD] else 1.0
    state[i, LEVEL] = parameters[i, START] + (parameters[i, START_SD] and parameters[i, START_SD] * normal(key, -3))
    state[i, READING] = state[i, LEVEL] + (parameters[i, NOISE] and parameters[i, NOISE] * normal(key, -4))
    state[i, ONSET] = 0.0
    if parameters[i, ONSET_SCALE]:
        state[i, ONSET] = parameters[i, ONSET_SCALE] * math.pow(
            -math.log(uniform(key, -5)), 1.0 / parameters[i, ONSET_SHAPE]
        )
    state[i, OWN_MEAN] = parameters[i, MEAN] * rate
    state[i, OWN_VARIANCE] = parameters[i, VARIANCE] * math.pow(rate, RATE_EXPONENT[int(parameters[i, FAMILY])])
    state[i, FAILED] = state[i, AGE] = state[i, STEP] = 0.0


@compiled_inline
def advance(parameters: Floats, state: Floats, keys: NDArray[np.uint64], dt: float) -> float:
    passed, first, tied = dt, -1, False
    for i in range(len(keys)):
        if not state[i, FAILED]:
            when = propose(parameters, state, i, keys[i], dt)
            if when <= passed:
                passed, first, tied = when, i, first >= 0 and when == passed
    for i in range(len(keys)):
        if i == first:
            state[i, FAILED] = 1.0
            state[i, LEVEL] = max(state[i, PROPOSED], parameters[i, LIMIT])
        elif not state[i, FAILED] and passed > 0.0:
            if first >= 0:
                # All that is known of this component is that it outlived the first: draw it again on that condition.
                # One that failed at the same moment, as far as that is known, may be unable to; it then fails next.
                for attempt in range(TIED_ATTEMPTS if tied else ATTEMPTS):
                    if propose(parameters, state, i, derive(keys[i], -10 - attempt), passed) == math.inf:
                        break
            state[i, LEVEL] = min(state[i, PROPOSED], parameters[i, LIMIT])
        state[i, AGE] += passed
        # Steps of wear are numbered from the onset, so that policies with other intervals share their random numbers.
        step = max(state[i, STEP], FIRST_WEAR_STEP) if state[i, AGE] > state[i, ONSET] else state[i, STEP]
        state[i, STEP] = step + 1.0
        state[i, READING] = state[i, LEVEL]
        if parameters[i, NOISE]:
            state[i, READING] += parameters[i, NOISE] * normal(keys[i], 3 * int(step) + 2)
    return passed
