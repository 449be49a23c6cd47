"""The rate-state model as arrays, and its simulation.

In each step component i gains a gamma increment and, from every other component j, a coupling times the level of j at
the start of the step, to the power of an exponent. A level counts only up to its failure level, beyond which the wear
would overflow. Failures fall at the end of a step.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cbmfit.core.compiled import compiled, compiled_inline
from cbmfit.core.errors import InputError
from cbmfit.core.random import gamma_parts, normal, uniform
from cbmfit.core.readings import Floats
from cbmfit.models.dynamics import AGE, FAILED, LEVEL, OWN, READING, Dynamics, Scale, unreachable

STEP, SHAPE, SCALE, NOISE, START, ORIGIN, LIMIT, IDLE, SOURCES = range(9)
COUNT, GAIN, ANCHORS = range(OWN, OWN + 3)
MAX_LEVEL, MOST_STEPS_A_LIFE = 1e100, 1e6


class RateStateParameters(NamedTuple):
    """On the scale of wear. Rows receive and columns cause it. A source's level counts from its `origin`."""

    shape: Floats
    scale: Floats
    noise_sd: Floats
    coupling: Floats
    exponent: Floats
    origin: Floats


@compiled_inline
def coupling_wear(web: RateStateParameters, i: int, wear: Floats, caps: Floats) -> float:
    """What the others add to component i in one step."""
    total = 0.0
    for j in range(len(wear)):
        level = min(wear[j], caps[j]) - web.origin[j]
        if level > 0.0 and web.coupling[i, j] > 0.0:
            total += web.coupling[i, j] * math.exp(min(web.exponent[i, j] * math.log(level), 700.0))
    return total


def rate_state_dynamics(
    names: tuple[str, ...],
    web: RateStateParameters,
    step: float,
    scales: Sequence[Scale],
    starts: Floats,
    failure_levels: Sequence[float] | None,
) -> Dynamics:
    """A component whose failure level is NaN never fails."""
    count, limits = len(names), np.full(len(names), math.inf)
    for i, level in enumerate(failure_levels or ()):
        if not math.isnan(level):
            limits[i] = scales[i].wear(level)
            if not starts[i] < limits[i] < math.inf:
                raise unreachable(names[i], float(scales[i].level(starts[i])), scales[i], level)
    lives = _mean_path_lives(web, starts, limits)
    if (lives[np.isfinite(limits)] > MOST_STEPS_A_LIFE).any():
        raise InputError(f"A life would last over {MOST_STEPS_A_LIFE:,.0f} steps. Fit the model with a longer --step.")
    idle = np.where(web.noise_sd > 1e-4 * web.scale, 1e-7, 1e-16) ** web.shape  # Smaller increments would not show.
    own = np.column_stack([np.full(count, step), web.shape, web.scale, web.noise_sd, starts, web.origin, limits, idle])
    table = np.hstack([own, web.coupling, web.exponent])
    return Dynamics(
        names, renew, advance, table, ANCHORS + 2 * count, tuple(scales), starts, limits, step * lives, step
    )


@compiled
def _mean_path_lives(web: RateStateParameters, starts: Floats, limits: Floats) -> Floats:
    """The steps after which each component would fail if every increment were its mean."""
    wear, lives, now = starts.copy(), np.full(len(starts), math.inf), 0.0
    while now < 2 * MOST_STEPS_A_LIFE:
        span, before = max(now / 30, 1.0), wear.copy()
        now += span
        for i in range(len(wear)):
            wear[i] += span * (web.shape[i] * web.scale[i] + coupling_wear(web, i, before, limits))
            if wear[i] >= limits[i] and lives[i] == math.inf:
                lives[i] = now + (0.5 / web.shape[i] if web.scale[i] > limits[i] - starts[i] else 0.0)
    return lives


@compiled_inline
def renew(parameters: Floats, state: Floats, keys: NDArray[np.uint64], i: int) -> None:
    for column in range(state.shape[1]):
        state[i, column] = 0.0
    state[i, LEVEL] = parameters[i, START]
    state[i, READING] = state[i, LEVEL] + parameters[i, NOISE] * normal(keys[i], -4)


@compiled_inline
def _received(parameters: Floats, state: Floats, i: int, j: int) -> float:
    """Levels creep, so the power is expanded around the last one computed, to a part in ten million."""
    count, level = len(state), min(state[j, LEVEL], parameters[j, LIMIT]) - parameters[j, ORIGIN]
    if level <= 1e-100:
        return 0.0
    exponent, change = parameters[i, SOURCES + count + j], level * state[i, ANCHORS + j] - 1.0
    if abs(change) * max(exponent, 2.0) > 0.008:
        state[i, ANCHORS + j], change = 1.0 / level, 0.0
        state[i, ANCHORS + count + j] = parameters[i, SOURCES + j] * math.exp(min(exponent * math.log(level), 700.0))
    return float(state[i, ANCHORS + count + j] * (1.0 + exponent * change * (1.0 + 0.5 * (exponent - 1.0) * change)))


@compiled_inline
def advance(parameters: Floats, state: Floats, keys: NDArray[np.uint64], dt: float) -> float:
    count, step = len(keys), parameters[0, STEP]
    phase = state[0, AGE] / step - state[0, COUNT]
    due, done, failing = int(min(phase + dt / step + 1e-6, 1e15)), 0, False
    while done < due and not failing:
        done += 1
        for i in range(count):
            gain, counter = 0.0, 3 * int(state[i, COUNT])
            for j in range(count):
                if parameters[i, SOURCES + j] > 0.0:
                    gain += _received(parameters, state, i, j)
            # A gamma variable is one of a shape larger by 1, times this uniform to the power 1 / shape: often nothing.
            chance = uniform(keys[i], counter)
            if chance > parameters[i, IDLE]:
                size = gamma_parts(keys[i], counter + 1, parameters[i, SHAPE] + 1.0)[0]
                gain += parameters[i, SCALE] * size * math.exp(math.log(chance) / parameters[i, SHAPE])
            state[i, GAIN] = gain
        for i in range(count):
            state[i, COUNT] += 1.0
            if not state[i, FAILED]:
                state[i, LEVEL] = min(state[i, LEVEL] + state[i, GAIN], MAX_LEVEL)
                if state[i, LEVEL] >= parameters[i, LIMIT]:
                    state[i, FAILED], failing = 1.0, True
    left = phase + dt / step - done
    for i in range(count):
        state[i, AGE] = step * (state[i, COUNT] + (0.0 if failing or left < 1e-6 else left))
        state[i, READING] = state[i, LEVEL]
        if parameters[i, NOISE]:
            state[i, READING] += parameters[i, NOISE] * normal(keys[i], 3 * int(state[i, COUNT]) + 2)
    return float((done - phase) * step) if failing and left > 1e-6 else dt
