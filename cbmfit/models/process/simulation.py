"""Simulation of independent degradation processes and their first-passage times, with no time grid.

A step of any length is one exact draw. A Wiener path that starts `gap` below the failure level and ends `left` below it
has touched the level on the way with the Brownian bridge's probability exp(-2 * gap * left / variance). The bridge also
gives the first-passage time. A gamma or inverse Gaussian path that ends over the level is bisected by its own bridge,
until the first-passage time is known to a part in 4,000 of the step.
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
from cbmfit.models.process.increments import GAMMA, RATE_EXPONENT, WIENER, ProcessParameters, transformed_time

FAMILY, MEAN, VARIANCE, POWER, NOISE, RATE_SD, ONSET_SHAPE, ONSET_SCALE, DIFFUSION = range(9)
SPIKE_PROBABILITY, SPIKE_SD, START, START_SD, LIMIT = range(9, 14)
"""The columns of the parameters: the fields of `ProcessParameters`, then the levels when new and at failure."""
ONSET, UNIT_MEAN, UNIT_VARIANCE, STEP, PROPOSED, WIDTH = range(OWN, OWN + 6)
"""The columns of the state: the onset and the moments of this unit, its count of steps, and its next level."""
BISECTIONS, ATTEMPTS, TIED_ATTEMPTS = 12, 10_000, 12
FIRST_WEAR_STEP = 2.0**40


def process_dynamics(
    names: tuple[str, ...],
    processes: Sequence[ProcessParameters],
    scales: Sequence[Scale],
    starts: Sequence[tuple[float, float]],
    failure_levels: Sequence[float] | None,
) -> Dynamics:
    """Return the dynamics of independent processes. `starts` holds the mean and deviation of each level when new."""
    rows, lives = [], []
    for index, (name, params, scale, (start, start_sd)) in enumerate(
        zip(names, processes, scales, starts, strict=True)
    ):
        new, limit, life = float(scale.wear(start)), math.inf, math.inf
        if failure_levels is not None:
            limit = float(scale.wear(failure_levels[index]))
            if not (new < limit < math.inf and params.mean > 0):
                raise unreachable(name, start, scale, failure_levels[index], params.mean != 0)
            log_life = (
                math.log(limit - new + params.variance / params.mean / 2) - math.log(params.mean)
            ) / params.power
            if abs(log_life) > 200:
                raise InputError(f"'{name}' would take no time, or for ever, to reach {failure_levels[index]:g}.")
            life = params.onset_scale + math.exp(log_life)
        rows.append([*params, new, start_sd, limit])
        lives.append(life)
    table = np.array(rows, dtype=float)
    ends = table[:, START], table[:, LIMIT]
    return Dynamics(names, renew, advance, table, WIDTH, tuple(scales), *ends, np.array(lives), limit_column=LIMIT)


@compiled_inline
def add_noise(value: float, sd: float, key: Key, counter: int) -> float:
    """Return the value plus normal noise. Nothing is drawn if `sd` is zero."""
    return value + sd * normal(key, counter) if sd else value


@compiled_inline
def _reading(parameters: Floats, i: int, level: float, key: Key, counter: int) -> float:
    """Return a reading of this level of component i, with its noise and perhaps a spike."""
    reading = add_noise(level, parameters[i, NOISE], key, counter)
    if parameters[i, SPIKE_PROBABILITY]:
        spike_key = derive(derive(key, counter), -1)
        if uniform(spike_key, 0) < parameters[i, SPIKE_PROBABILITY]:
            reading += parameters[i, SPIKE_SD] * normal(spike_key, 1)
    return reading


@compiled_inline
def wiener_step(key: Key, gap: float, mean: float, variance: float) -> tuple[float, float]:
    """Draw one step of a Wiener process that starts `gap` below its failure level.

    Return the increment and inf; or, if the path reaches the level, the gap and the first-passage time as a share of
    the step.
    """
    rise = mean + math.sqrt(variance) * normal(key, 0)
    left = gap - rise
    if left > 0.0 and (gap * left > 20.0 * variance or uniform(key, 1) > math.exp(-2.0 * gap * left / variance)):
        return rise, math.inf
    odds = inverse_gaussian(key, 2, abs(left) / gap, gap * gap / variance)
    return gap, 1.0 / (1.0 + 1.0 / odds)


@compiled_inline
def monotone_step(key: Key, family: int, gap: float, mean: float, variance: float) -> tuple[float, float]:
    """Draw one step of a gamma or inverse Gaussian process, and return what `wiener_step` does."""
    shape = mean / variance * mean
    if family == GAMMA:
        size, exponent = gamma_parts(key, 0, shape)
        rise = size * (math.exp(exponent) if exponent else 1.0) * variance / mean
    else:
        rise = mean * inverse_gaussian(key, 0, 1.0, shape)
    if not rise >= gap:
        return rise, math.inf
    begin, width, span, whole_gap = 0.0, 1.0, rise, gap
    for bisection in range(1, BISECTIONS + 1):
        width *= 0.5
        if family == GAMMA:
            first, first_exponent = gamma_parts(key, 2 * bisection, shape * width)
            second, second_exponent = gamma_parts(key, 2 * bisection + 1, shape * width)
            share = 1.0 / (1.0 + second / first * math.exp(second_exponent - first_exponent))
        else:
            w = normal(key, bisection) * math.sqrt(span / (shape * mean)) / width
            share = 0.5 + 0.5 * w / math.sqrt(w * w + 4.0)
        if share * span >= gap:
            span *= share
        else:
            begin, gap, span = begin + width, gap - share * span, span * (1.0 - share)
    return whole_gap - gap + span, begin + 0.5 * width


@compiled_inline
def _draw_step(parameters: Floats, state: Floats, i: int, key: Key, dt: float) -> float:
    """Return the first-passage time, or inf if it is not within dt. `PROPOSED` gets the level then, or after dt."""
    level, age, onset, limit = state[i, LEVEL], state[i, AGE], state[i, ONSET], parameters[i, LIMIT]
    step = state[i, STEP]
    healthy = min(max(onset - age, 0.0), dt)
    state[i, PROPOSED] = level
    if level >= limit:
        return 0.0
    if healthy > 0.0 and parameters[i, DIFFUSION] > 0.0:
        rise, share = wiener_step(
            derive(key, 3 * int(step)), limit - level, 0.0, parameters[i, DIFFUSION] ** 2 * healthy
        )
        if share <= 1.0:
            return float(share * healthy)
        level += rise
    if healthy < dt:
        power, family = parameters[i, POWER], int(parameters[i, FAMILY])
        before = transformed_time(age - onset, power)
        transformed_dt = dt - healthy if power == 1.0 else transformed_time(age + dt - onset, power) - before
        mean, variance = state[i, UNIT_MEAN] * transformed_dt, state[i, UNIT_VARIANCE] * transformed_dt
        wear_key = derive(key, 3 * int(max(step, FIRST_WEAR_STEP)) + 1)
        if not variance > 0.0:
            rise, share = 0.0, math.inf
        elif family == WIENER:
            rise, share = wiener_step(wear_key, limit - level, mean, variance)
        else:
            rise, share = monotone_step(wear_key, family, limit - level, mean, variance)
        if share <= 1.0:
            state[i, PROPOSED] = level + rise
            return float(
                min(max(transformed_time(before + share * transformed_dt, 1.0 / power) + onset - age, 0.0), dt)
            )
        level += rise
    state[i, PROPOSED] = level
    return math.inf


@compiled_inline
def renew(parameters: Floats, state: Floats, keys: NDArray[np.uint64], i: int) -> None:
    """Make component i new, and draw its random effects: its starting level, its onset and its rate."""
    key = keys[i]
    rate = math.exp(parameters[i, RATE_SD] * normal(key, -2)) if parameters[i, RATE_SD] else 1.0
    state[i, LEVEL] = add_noise(parameters[i, START], parameters[i, START_SD], key, -3)
    state[i, READING] = _reading(parameters, i, state[i, LEVEL], key, -4)
    shape, scale = parameters[i, ONSET_SHAPE], parameters[i, ONSET_SCALE]
    state[i, ONSET] = scale * math.pow(-math.log(uniform(key, -5)), 1.0 / shape) if scale else 0.0
    state[i, UNIT_MEAN] = parameters[i, MEAN] * rate
    state[i, UNIT_VARIANCE] = parameters[i, VARIANCE] * math.pow(rate, RATE_EXPONENT[int(parameters[i, FAMILY])])
    state[i, FAILED] = state[i, AGE] = state[i, STEP] = 0.0


@compiled_inline
def advance(parameters: Floats, state: Floats, keys: NDArray[np.uint64], dt: float) -> float:
    """Let the components wear for dt or until the first failure, and return the time that passed."""
    passed, first, tied = dt, -1, False
    for i in range(len(keys)):
        if not state[i, FAILED]:
            when = _draw_step(parameters, state, i, keys[i], dt)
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
                    if _draw_step(parameters, state, i, derive(keys[i], -10 - attempt), passed) == math.inf:
                        break
            state[i, LEVEL] = min(state[i, PROPOSED], parameters[i, LIMIT])
        state[i, AGE] += passed
        # Steps of wear are numbered from the onset, so that policies with other intervals share their random numbers.
        step = max(state[i, STEP], FIRST_WEAR_STEP) if state[i, AGE] > state[i, ONSET] else state[i, STEP]
        state[i, STEP] = step + 1.0
        state[i, READING] = _reading(parameters, i, state[i, LEVEL], keys[i], 3 * int(step) + 2)
    return passed
