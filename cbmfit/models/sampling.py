"""Degradation paths and first-passage times drawn from any model, with no maintenance."""

import math
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

import numpy as np
from numba import types

from cbmfit.core.compiled import compiled
from cbmfit.core.random import Key, derive, seed_key
from cbmfit.core.readings import Floats
from cbmfit.models.dynamics import ADVANCE, FAILED, LEVEL, MATRIX, READING, RENEW, Dynamics
from cbmfit.models.threshold.simulation import draw_threshold


def _walk(
    renew: Any,
    advance: Any,
    parameters: Floats,
    threshold_column: int,
    survived: Floats,
    ages: Floats,
    key: Key,
    needed: int,
    states: Floats,
    readings: Floats,
    lives: Floats,
) -> None:
    """Fill `lives` and, unless they are empty, `readings` and the levels and failures in the starting `states`."""
    count, resumes, reads = len(parameters), len(states) > 0, len(readings) > 0
    state, keys = np.zeros((count, states.shape[2])), np.zeros(count, np.uint64)
    for unit in range(len(lives)):
        state[:] = 0.0
        for i in range(count):
            keys[i] = derive(derive(key, unit), i)
            renew(parameters, state, keys, i)
        now, working = 0.0, count
        if resumes:
            for i in range(count):
                for j in range(states.shape[2]):
                    state[i, j] = state[i, j] if math.isnan(states[unit, i, j]) else states[unit, i, j]
                working -= state[i, FAILED] > 0.0
        if threshold_column >= 0:
            for i in range(count):
                draw_threshold(parameters, threshold_column, i, keys[i], max(state[i, LEVEL], survived[i]))
        for k in range(len(ages)):
            while now < ages[k] and working >= needed:
                passed, working = advance(parameters, state, keys, ages[k] - now), count
                now = ages[k] if passed == ages[k] - now else now + passed
                for i in range(count):
                    working -= state[i, FAILED] > 0.0
            if reads:
                for i in range(count):
                    readings[unit, k, i] = state[i, READING]
            if working < needed:
                lives[unit] = now
                break
        if resumes:
            for i in range(count):
                states[unit, i, LEVEL], states[unit, i, FAILED] = state[i, LEVEL], state[i, FAILED]


@cache
def _compiled_walk() -> Callable[..., None]:
    vector, cube = types.float64[::1], types.float64[:, :, ::1]
    model = RENEW, ADVANCE, MATRIX, types.int64
    return compiled(_walk, types.void(*model, vector, vector, types.uint64, types.int64, cube, cube, vector))


def _run(
    dynamics: Dynamics,
    ages: Floats,
    units: int,
    key: Key,
    readings: Floats,
    states: Floats | None = None,
    spare: int = 0,
    survived: Floats | None = None,
) -> Floats:
    lives, count = np.full(units, math.inf), len(dynamics.names)
    states = np.empty((0, count, dynamics.state_width)) if states is None else states
    survived = np.full(count, -math.inf) if survived is None else survived
    parameters = dynamics.parameters if dynamics.threshold_column < 0 else dynamics.parameters.copy()
    model = dynamics.renew, dynamics.advance, parameters, dynamics.threshold_column
    _compiled_walk()(*model, survived, np.array(ages, dtype=float), key, count - spare, states, readings, lives)
    return lives


def sample_onward(
    dynamics: Dynamics, states: Floats, key: Key, ages: Floats, needed: int, read: bool, survived: Floats | None = None
) -> tuple[Floats, Floats, Floats]:
    """Return the time from each of these states until fewer than `needed` components work. NaN in a state is as new.

    Also return which components had failed by then and, if `read`, their readings as wear at the `ages` from now.
    A random threshold lies above a component's present wear, and above the highest that it has `survived`.
    """
    count, states = len(dynamics.names), states.copy()
    readings = np.full((len(states) if read else 0, len(ages), count), np.nan)
    lives = _run(dynamics, ages, len(states), key, readings, states, count - needed, survived)
    return lives, states[:, :, FAILED], readings


def sample_paths(dynamics: Dynamics, ages: Floats, units: int, key: Key) -> tuple[Floats, Floats]:
    """Return readings in the user's units by unit, age and component, and each unit's age at its first failure.

    A unit that fails has its reading at that moment in the place of the next age, and NaN from then on.
    """
    readings = np.full((units, len(ages), len(dynamics.names)), np.nan)
    lives = _run(dynamics, ages, units, key, readings)
    for i, scale in enumerate(dynamics.scales):
        readings[:, :, i] = scale.level(readings[:, :, i])
    return readings, lives


def sample_lives(dynamics: Dynamics, units: int, key: Key) -> Floats:
    """Return each unit's age at its first failure."""
    return _run(dynamics, _doubling_ages(dynamics), units, key, np.empty((0, 0, 0)))


def sample_levels_at_failure(dynamics: Dynamics, probabilities: Sequence[float]) -> Floats:
    """Return quantiles of the first component's wear at a unit's first failure, as levels in the user's units."""
    states = np.full((2000, len(dynamics.names), dynamics.state_width), np.nan)
    _run(dynamics, _doubling_ages(dynamics), len(states), seed_key(0, 61), np.empty((0, 0, 0)), states)
    return dynamics.scales[0].level(np.quantile(states[:, 0, LEVEL], probabilities))


def _doubling_ages(dynamics: Dynamics) -> Floats:
    """Return ages that reach past any life that ends or, for a model that moves in steps, as far as it can afford."""
    ages = dynamics.typical_lives.min() * 2.0 ** np.arange(-6, 40)
    return np.asarray(ages[ages < 1e4 * dynamics.typical_lives.max()] if dynamics.step else ages)
