"""Paths and lives drawn from any model, with no maintenance."""

import math
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from numba import types

from cbmfit.compiled import compiled
from cbmfit.models.dynamics import ADVANCE, FAILED, MATRIX, READING, RENEW, Dynamics
from cbmfit.models.random import Key, derive
from cbmfit.readings import Floats


def _walk(
    renew: Any, advance: Any, parameters: Floats, width: int, ages: Floats, key: Key, readings: Floats, lives: Floats
) -> None:
    count = len(parameters)
    state, keys = np.zeros((count, width)), np.zeros(count, np.uint64)
    for unit in range(len(lives)):
        state[:] = 0.0
        for i in range(count):
            keys[i] = derive(derive(key, unit), i)
            renew(parameters, state, keys, i)
        now, failed = 0.0, False
        for k in range(len(ages)):
            while now < ages[k] and not failed:
                passed = advance(parameters, state, keys, ages[k] - now)
                now = ages[k] if passed == ages[k] - now else now + passed
                for i in range(count):
                    failed |= state[i, FAILED] > 0.0
            if len(readings):
                for i in range(count):
                    readings[unit, k, i] = state[i, READING]
            if failed:
                lives[unit] = now
                break


@cache
def _compiled_walk() -> Callable[..., None]:
    vector, cube = types.float64[::1], types.float64[:, :, ::1]
    return compiled(_walk, types.void(RENEW, ADVANCE, MATRIX, types.int64, vector, types.uint64, cube, vector))


def _run(dynamics: Dynamics, ages: Floats, units: int, key: Key, readings: Floats) -> Floats:
    lives = np.full(units, math.inf)
    model = dynamics.renew, dynamics.advance, dynamics.parameters, dynamics.state_width
    _compiled_walk()(*model, np.array(ages, dtype=float), key, readings, lives)
    return lives


def sample_paths(dynamics: Dynamics, ages: Floats, units: int, key: Key) -> tuple[Floats, Floats]:
    """Readings in the user's units by unit, age and component, and each unit's age at its first failure.

    A unit that fails has its reading at that moment in the place of the next age, and NaN from then on.
    """
    readings = np.full((units, len(ages), len(dynamics.names)), np.nan)
    lives = _run(dynamics, ages, units, key, readings)
    for i, scale in enumerate(dynamics.scales):
        readings[:, :, i] = scale.level(readings[:, :, i])
    return readings, lives


def sample_lives(dynamics: Dynamics, units: int, key: Key) -> Floats:
    """Each unit's age at its first failure."""
    ages = dynamics.typical_lives.min() * 2.0 ** np.arange(-6, 40)
    return _run(dynamics, ages, units, key, np.empty((0, 0, 0)))
