"""The rate-state interaction model as arrays, and its simulation.

In each step, with every level x taken at the start of the step,

    x[i] += Gamma(shape[i], scale[i]) + sum over the other components j of coupling[i, j] * x[j] ** exponent[i, j].

A level counts only up to its failure level, beyond which the wear would overflow. Failures fall at the end of a step.

Source: Do, Assaf, Scarf and Iung, "Condition-based maintenance for a two-component system with stochastic and economic
dependencies".
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cbmfit.core.compiled import compiled, compiled_inline
from cbmfit.core.errors import InputError
from cbmfit.core.random import gamma_parts, uniform
from cbmfit.core.readings import Floats
from cbmfit.models.dynamics import AGE, FAILED, LEVEL, MAX_LEVEL, OWN, READING, Dynamics, Scale, unreachable
from cbmfit.models.process.simulation import add_noise

STEP, SHAPE, SCALE, NOISE, START, ORIGIN, LIMIT, NEGLIGIBLE, SOURCES = range(9)
"""The columns of the parameters. From `SOURCES` on come a coupling for each source, and then an exponent for each."""
COUNT, GAIN, ANCHORS = range(OWN, OWN + 3)
"""The columns of the state: the steps so far, the wear in this one, and the cache of `_cached_coupling_wear`."""
MAX_STEPS_PER_LIFE = 1e6


class RateStateParameters(NamedTuple):
    """The parameters by component, on the scale of wear.

    In `coupling` and `exponent`, a row receives the wear and a column causes it. A source's level counts from `origin`.
    """

    shape: Floats
    scale: Floats
    noise_sd: Floats
    coupling: Floats
    exponent: Floats
    origin: Floats


@compiled_inline
def coupling_wear(params: RateStateParameters, i: int, wear: Floats, caps: Floats) -> float:
    """Return the wear that the others add to component i in one step. Their levels count up to `caps`."""
    total = 0.0
    for j in range(len(wear)):
        level = min(wear[j], caps[j]) - params.origin[j]
        if level > 0.0 and params.coupling[i, j] > 0.0:
            total += params.coupling[i, j] * math.exp(min(params.exponent[i, j] * math.log(level), 700.0))
    return total


def rate_state_dynamics(
    names: tuple[str, ...],
    params: RateStateParameters,
    step: float,
    scales: Sequence[Scale],
    starts: Floats,
    failure_levels: Sequence[float] | None,
) -> Dynamics:
    """Return the dynamics of the model. A component whose failure level is NaN never fails."""
    count, limits = len(names), np.full(len(names), math.inf)
    for i, level in enumerate(failure_levels or ()):
        if not math.isnan(level):
            limits[i] = scales[i].wear(level)
            if not starts[i] < limits[i] < math.inf:
                raise unreachable(names[i], float(scales[i].level(starts[i])), scales[i], level)
    lives = _mean_path_lives(params, starts, limits)
    if (lives[np.isfinite(limits)] > MAX_STEPS_PER_LIFE).any():
        raise InputError(f"A life would last over {MAX_STEPS_PER_LIFE:,.0f} steps. Fit the model with a longer --step.")
    # A uniform number below this gives an increment that is too small to show.
    negligible = np.where(params.noise_sd > 1e-4 * params.scale, 1e-7, 1e-16) ** params.shape
    columns = np.full(count, step), params.shape, params.scale, params.noise_sd, starts, params.origin, limits
    table, width = np.column_stack([*columns, negligible, params.coupling, params.exponent]), ANCHORS + 2 * count
    return Dynamics(
        names, renew, advance, table, width, tuple(scales), starts, limits, step * lives, step, limit_column=LIMIT
    )


@compiled
def _mean_path_lives(params: RateStateParameters, starts: Floats, limits: Floats) -> Floats:
    """Return the steps after which each component would fail if every increment were its mean."""
    wear, lives, now = starts.copy(), np.full(len(starts), math.inf), 0.0
    while now < 2 * MAX_STEPS_PER_LIFE:
        span, before = max(now / 30, 1.0), wear.copy()
        now += span
        for i in range(len(wear)):
            wear[i] += span * (params.shape[i] * params.scale[i] + coupling_wear(params, i, before, limits))
            if wear[i] >= limits[i] and lives[i] == math.inf:
                lives[i] = now + (0.5 / params.shape[i] if params.scale[i] > limits[i] - starts[i] else 0.0)
    return lives


@compiled_inline
def renew(parameters: Floats, state: Floats, keys: NDArray[np.uint64], i: int) -> None:
    """Make component i new."""
    state[i, :] = 0.0
    state[i, LEVEL] = parameters[i, START]
    state[i, READING] = add_noise(state[i, LEVEL], parameters[i, NOISE], keys[i], -4)


@compiled_inline
def _cached_coupling_wear(parameters: Floats, state: Floats, i: int, j: int) -> float:
    """Return the wear that component j adds to component i in one step.

    Levels move slowly, so the power is expanded around the last one that was computed, to a part in ten million.
    """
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
    """Take the whole steps that fall within dt, up to the first failure, and return the time that passed."""
    count, step = len(keys), parameters[0, STEP]
    phase = state[0, AGE] / step - state[0, COUNT]
    due, done, failing = int(min(phase + dt / step + 1e-6, 1e15)), 0, False
    while done < due and not failing:
        done += 1
        for i in range(count):
            gain, counter = 0.0, 3 * int(state[i, COUNT])
            for j in range(count):
                if parameters[i, SOURCES + j] > 0.0:
                    gain += _cached_coupling_wear(parameters, state, i, j)
            # A gamma variable is one of a shape larger by 1, times this uniform to the power 1 / shape: often nothing.
            u = uniform(keys[i], counter)
            if u > parameters[i, NEGLIGIBLE]:
                size = gamma_parts(keys[i], counter + 1, parameters[i, SHAPE] + 1.0)[0]
                gain += parameters[i, SCALE] * size * math.exp(math.log(u) / parameters[i, SHAPE])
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
        state[i, READING] = add_noise(state[i, LEVEL], parameters[i, NOISE], keys[i], 3 * int(state[i, COUNT]) + 2)
    return float((done - phase) * step) if failing and left > 1e-6 else dt
