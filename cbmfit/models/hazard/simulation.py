"""Models of states and hazards as arrays, and their simulation.

A component's state moves whenever its age is a multiple of the interval, and its level in the simulator is the state's
number. It fails when its integrated hazard has used up an exponential draw. That ends its life (`terminal`), or is
repaired: every time (`expected`), or once in an interval, after which it is safe until the next (`at-most-one`).
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cbmfit.core.compiled import compiled_inline
from cbmfit.core.errors import InputError
from cbmfit.core.random import uniform
from cbmfit.core.readings import Floats
from cbmfit.models.dynamics import AGE, FAILED, LEVEL, OWN, READING, REPAIRS, Dynamics, Scale

MODES = ("terminal", "expected", "at-most-one")
INTERVAL, LIMIT, MODE, SHAPE, LOG_SCALE, BANDS, WIDTH, TABLES = range(8)
"""After these come the coefficients, the steps at which the age bands begin, and the cumulated transition matrices."""
COUNT, MARGIN, WIDE = range(OWN, OWN + 3)
MOST_STEPS_A_LIFE = 1e6


class MarkovChains(NamedTuple):
    interval: float
    sizes: NDArray[np.int64]
    band_steps: Floats
    matrices: Floats
    """By component and age band, padded with zeros."""


class WeibullHazards(NamedTuple):
    shape: Floats
    log_scale: Floats
    coefficients: Floats
    """Rows fail, and columns are the components whose states count."""


def chain_dynamics(
    names: tuple[str, ...],
    chains: MarkovChains,
    failed: Floats,
    hazards: WeibullHazards | None,
    mode: str,
    endless: bool = False,
) -> Dynamics:
    """Without hazards, a life that may never end is refused unless `endless`."""
    count, (bands, width) = len(names), chains.matrices.shape[1:3]
    if hazards is None:
        lives = np.array(
            [
                _mean_passage(name, own, int(limit), endless)
                for name, own, limit in zip(names, chains.matrices, failed, strict=True)
            ]
        )
        hazards, lives = (
            WeibullHazards(np.zeros(count), np.zeros(count), np.zeros((count, count))),
            lives * chains.interval,
        )
    else:
        worst = np.maximum(hazards.coefficients, 0) @ (chains.sizes - 1)
        lives = np.exp(np.clip(hazards.log_scale - worst / 2 / hazards.shape, -400, 400))
    own = np.broadcast_arrays(
        chains.interval, failed, MODES.index(mode), hazards.shape, hazards.log_scale, bands, width
    )
    ladders = np.cumsum(chains.matrices, axis=3).reshape(count, -1)
    table = np.column_stack([*own, hazards.coefficients, np.tile(chains.band_steps, (count, 1)), ladders])
    scales = (Scale(1.0, False),) * count
    return Dynamics(names, renew, advance, table, WIDE, scales, np.zeros(count), failed, lives, chains.interval)


def _mean_passage(name: str, matrices: Floats, failed: int, endless: bool) -> float:
    """The mean steps to the failed state, under the last age band."""
    working, reached = matrices[-1, :failed, :failed], np.eye(failed)[0] > 0
    for _ in range(failed):
        reached |= matrices[:, :failed, :failed].sum(axis=0)[reached].any(axis=0)
    steps = np.linalg.solve((1 + 1e-12) * np.eye(failed) - working, np.ones(failed))
    if endless:
        stays = np.diag(working)
        return float(max(steps[steps < MOST_STEPS_A_LIFE].max(initial=1.0), np.sum(1 / (1 - stays[stays < 1 - 1e-6]))))
    if steps[reached].max() > MOST_STEPS_A_LIFE:
        raise InputError(
            f"From state {np.flatnonzero(reached & (steps > MOST_STEPS_A_LIFE))[-1]}, '{name}' never reaches its "
            "failed state, so it has no long-run cost. Fit it to lives that wear that far, or to fewer states."
        )
    return float(steps[0])


@compiled_inline
def renew(parameters: Floats, state: Floats, keys: NDArray[np.uint64], i: int) -> None:
    for column in range(state.shape[1]):
        state[i, column] = 0.0
    state[i, MARGIN] = -math.log(uniform(keys[i], -1))


@compiled_inline
def _log_factor(parameters: Floats, state: Floats, i: int) -> float:
    total = -parameters[i, SHAPE] * parameters[i, LOG_SCALE]
    for j in range(len(state)):
        total += parameters[i, TABLES + j] * state[j, LEVEL]
    return float(total)


@compiled_inline
def _integrated(log_factor: float, shape: float, age: float) -> float:
    return math.exp(min(log_factor + shape * math.log(age), 600.0)) if age > 0.0 else 0.0


@compiled_inline
def _move(parameters: Floats, state: Floats, keys: NDArray[np.uint64], i: int) -> None:
    bands, width, first = int(parameters[i, BANDS]), int(parameters[i, WIDTH]), TABLES + len(state)
    band, chance, target = 0, uniform(keys[i], 2 * int(state[i, COUNT])), 0
    while band < bands - 1 and state[i, COUNT] >= parameters[i, first + band]:
        band += 1
    row = first + bands - 1 + (band * width + int(state[i, LEVEL])) * width
    while chance * parameters[i, row + width - 1] > parameters[i, row + target]:
        target += 1
    state[i, LEVEL] = state[i, READING] = target
    state[i, COUNT] += 1.0
    state[i, AGE] = state[i, COUNT] * parameters[i, INTERVAL]
    if state[i, MARGIN] == math.inf:
        state[i, MARGIN] = -math.log(uniform(keys[i], 2 * int(state[i, REPAIRS]) + 1))


@compiled_inline
def advance(parameters: Floats, state: Floats, keys: NDArray[np.uint64], dt: float) -> float:
    interval, left, failing = parameters[0, INTERVAL], dt, False
    while left > 0.0 and not failing:
        span, first = left, -1
        for i in range(len(state)):
            span = min(span, (state[i, COUNT] + 1.0) * interval - state[i, AGE])
        for i in range(len(state)):
            shape, age = parameters[i, SHAPE], state[i, AGE]
            if shape and not state[i, FAILED]:
                factor = _log_factor(parameters, state, i)
                before = _integrated(factor, shape, age)
                used = _integrated(factor, shape, age + span) - before
                if used > state[i, MARGIN] and parameters[i, MODE] == 0.0:
                    span, first = max(math.exp((math.log(before + state[i, MARGIN]) - factor) / shape) - age, 0.0), i
                elif used > 1000.0 and parameters[i, MODE] == 1.0:  # So many that their scatter does not matter.
                    state[i, REPAIRS] += min(math.floor(used), 1e12)
                else:
                    state[i, MARGIN] -= used
                while state[i, MARGIN] < 0.0:
                    state[i, REPAIRS] += 1.0
                    again = -math.log(uniform(keys[i], 2 * int(state[i, REPAIRS]) + 1))
                    state[i, MARGIN] += again if parameters[i, MODE] == 1.0 else math.inf
        left = left - span if left - span > 1e-6 * interval else 0.0
        for i in range(len(state)):
            state[i, AGE] += span
            if i != first and state[i, AGE] > (state[i, COUNT] + 1.0 - 1e-6) * interval:
                if state[i, FAILED]:
                    state[i, COUNT] += 1.0
                else:
                    _move(parameters, state, keys, i)
            if not state[i, FAILED] and (i == first or state[i, LEVEL] >= parameters[i, LIMIT]):
                state[i, FAILED], failing = 1.0, True
    return dt - left
