"""Degradation paths and first-passage times drawn from any model, with no maintenance."""

import math
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from numba import types

from cbmfit.core.compiled import compiled
from cbmfit.core.random import Key, derive
from cbmfit.core.readings import Floats
from cbmfit.models.dynamics import ADVANCE, FAILED, MATRIX, READING, RENEW, Dynamics


def _walk(
    renew: Any,
    advance: Any,
    parameters: Floats,
    ages: Floats,
    key: Key,
    needed: int,
    states: Floats,
    readings: Floats,
    lives: Floats,
) -> None:
    """Fill `lives` and, unless they are empty, `readings` and the failures in `states`, from which the units start."""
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
                states[unit, i, FAILED] = state[i, FAILED]


@cache
def _compiled_walk() -> Callable[..., None]:
    vector, cube = types.float64[::1], types.float64[:, :, ::1]
    return compiled(_walk, types.void(RENEW, ADVANCE, MATRIX, vector, types.uint64, types.int64, cube, cube, vector))


def _run(
    dynamics: Dynamics,
    ages: Floats,
    units: int,
    key: Key,
    readings: Floats,
    states: Floats | None = None,
    spare: int = 0,
) -> Floats:
    lives, count = np.full(units, math.inf), len(dynamics.names)
    states = np.empty((0, count, dynamics.state_width)) if states is None else states
    model = dynamics.renew, dynamics.advance, dynamics.parameters
    _compiled_walk()(*model, np.array(ages, dtype=float), key, count - spare, states, readings, lives)
    return lives


def sample_onward(
    dynamics: Dynamics, states: Floats, key: Key, ages: Floats, needed: int, read: bool
) -> tuple[Floats, Floats, Floats]:
    """Return the time from each of these states until fewer than `needed` components work. NaN in a state is as new.

    Also return which components had failed by then and, if `read`, their readings as wear at the `ages` from now.
    """
    count, states = len(dynamics.names), states.copy()
    readings = np.full((len(states) if read else 0, len(ages), count), np.nan)
    lives = _run(dynamics, ages, len(states), key, readings, states, count - needed)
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
    ages = dynamics.typical_lives.min() * 2.0 ** np.arange(-6, 40)
    return _run(dynamics, ages, units, key, np.empty((0, 0, 0)))
