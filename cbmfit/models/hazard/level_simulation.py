"""Simulation of wear processes whose failures come from a proportional hazards model (PHM) on their filtered levels.

The simulator of processes moves the wear. Each component is read once in every interval of its age t, and its filter
takes that reading. Until the next one, its hazard is

    (shape / scale) * (t / scale) ** (shape - 1) * exp(sum over the components j of coefficient[j] * z[j]),

where z is the filtered level less its centre. That is the very hazard that is fitted, and its integral has a closed
form, so the time of a failure is exact. Failures end a life or are repaired, by the `MODES` of `simulation.py`.
"""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from cbmfit.core.compiled import compiled_inline
from cbmfit.core.random import derive, uniform
from cbmfit.core.readings import Floats
from cbmfit.models.dynamics import AGE, FAILED, READING, REPAIRS
from cbmfit.models.hazard.level_filter import LevelFilter, filter_step
from cbmfit.models.hazard.simulation import EXPECTED, MODES, TERMINAL, WeibullHazards, cumulative_hazard
from cbmfit.models.process.simulation import WIDTH as WEAR_WIDTH
from cbmfit.models.process.simulation import advance as advance_wear
from cbmfit.models.process.simulation import renew as renew_wear

OWN_COLUMNS = 9
INTERVAL, MODE, SHOWS_COVARIATE, SHAPE, LOG_SCALE, CENTRE, DRIFT, DIFFUSION, NOISE = range(-OWN_COLUMNS, 0)
"""The last columns of the parameters. Before them come those of the process, and then the coefficients."""
FILTERED, VARIANCE, READ_AT, HAZARD_LEFT, LOG_FACTOR, HAZARD_DUE, WIDTH = range(WEAR_WIDTH, WEAR_WIDTH + 7)
"""The columns of the state, after those of the process: the filter and the age of its last reading; the cumulative
hazard that is left until the next failure; and the present step's factor on `age ** shape`, and its hazard."""
FAILURE_KEY = -(2**40)
"""A counter that the simulator of processes does not use."""
MANY_REPAIRS = 5.0
"""More repairs than this in a step are not drawn one by one. Their mean is rounded at random, which keeps it."""


def parameter_table(
    processes: Floats,
    hazards: WeibullHazards,
    centres: Floats,
    filters: Sequence[LevelFilter],
    interval: float,
    mode: str,
    shows_covariate: bool,
) -> Floats:
    """Return the parameters of `renew` and `advance`, from those of the processes.

    With `shows_covariate`, an inspection reads z, as a rule on the hazard needs, and not the level with its noise.
    """
    columns = interval, MODES.index(mode), shows_covariate, hazards.shape, hazards.log_scale, centres
    constants = [(each.drift, each.diffusion, each.noise_sd) for each in filters]
    return np.column_stack([processes, hazards.coefficients, *np.broadcast_arrays(*columns), constants])


@compiled_inline
def _hazard_until_failure(state: Floats, keys: NDArray[np.uint64], i: int) -> float:
    """Draw the cumulative hazard that component i outlasts before its next failure."""
    return -math.log(uniform(derive(keys[i], FAILURE_KEY), int(state[i, REPAIRS])))


@compiled_inline
def _show_covariate(parameters: Floats, state: Floats, i: int) -> None:
    if parameters[i, SHOWS_COVARIATE]:
        state[i, READING] = state[i, FILTERED] - parameters[i, CENTRE]


@compiled_inline
def renew(parameters: Floats, state: Floats, keys: NDArray[np.uint64], i: int) -> None:
    """Make component i new, and start its filter at its first reading."""
    renew_wear(parameters, state, keys, i)
    state[i, FILTERED], state[i, VARIANCE] = state[i, READING], parameters[i, NOISE] ** 2
    state[i, READ_AT] = state[i, REPAIRS] = 0.0
    state[i, HAZARD_LEFT] = _hazard_until_failure(state, keys, i)
    _show_covariate(parameters, state, i)


@compiled_inline
def _time_to_failure(parameters: Floats, state: Floats, i: int, span: float) -> float:
    """Note the hazard of component i over this span, and return when within it that ends its life, or infinity."""
    shape, age, first = parameters[i, SHAPE], state[i, AGE], -OWN_COLUMNS - len(state)
    factor = -shape * parameters[i, LOG_SCALE]
    for j in range(len(state)):
        factor += parameters[i, first + j] * (state[j, FILTERED] - parameters[j, CENTRE])
    if factor > 0.0:  # Keep the cumulative hazard under its cap, where it would stop growing.
        factor = min(factor, 500.0 - shape * math.log(age + parameters[i, INTERVAL]))
    before = cumulative_hazard(factor, shape, age)
    state[i, LOG_FACTOR], state[i, HAZARD_DUE] = factor, cumulative_hazard(factor, shape, age + span) - before
    if parameters[i, MODE] != TERMINAL or state[i, HAZARD_DUE] <= state[i, HAZARD_LEFT]:
        return math.inf
    failure_age = math.exp((math.log(before + state[i, HAZARD_LEFT]) - factor) / shape)
    return float(min(max(failure_age - age, 0.0), span))


@compiled_inline
def _use_hazard(parameters: Floats, state: Floats, keys: NDArray[np.uint64], i: int, hazard: float) -> None:
    """Take this cumulative hazard from what component i has left, and count the failures that are repaired."""
    mode = parameters[i, MODE]
    if mode == EXPECTED and hazard > MANY_REPAIRS:
        rounding = uniform(derive(keys[i], FAILURE_KEY), -1 - int(state[i, REPAIRS]))
        state[i, REPAIRS] += math.floor(min(hazard + rounding, 1e12))
        return
    state[i, HAZARD_LEFT] -= hazard
    while mode != TERMINAL and state[i, HAZARD_LEFT] < 0.0:
        state[i, REPAIRS] += 1.0
        state[i, HAZARD_LEFT] += _hazard_until_failure(state, keys, i) if mode == EXPECTED else math.inf


@compiled_inline
def _read(parameters: Floats, state: Floats, keys: NDArray[np.uint64], i: int) -> None:
    """Pass the present reading of component i to its filter. That of a failed component stays as it was."""
    dt, state[i, READ_AT] = state[i, AGE] - state[i, READ_AT], state[i, AGE]
    if state[i, FAILED]:
        return
    drift, diffusion, noise_sd = parameters[i, DRIFT], parameters[i, DIFFUSION], parameters[i, NOISE]
    state[i, FILTERED], state[i, VARIANCE] = filter_step(
        state[i, FILTERED], state[i, VARIANCE], dt, state[i, READING], drift, diffusion, noise_sd
    )
    if state[i, HAZARD_LEFT] == math.inf:
        state[i, HAZARD_LEFT] = _hazard_until_failure(state, keys, i)


@compiled_inline
def _step(parameters: Floats, state: Floats, keys: NDArray[np.uint64], span: float) -> float:
    """Let the components wear for a span in which no reading is due, or until a life ends, and return that time."""
    soonest, first = span, -1
    for i in range(len(state)):
        when = math.inf if state[i, FAILED] else _time_to_failure(parameters, state, i, span)
        if when <= soonest:
            soonest, first = when, i
    passed = advance_wear(parameters, state, keys, soonest)  # It stops sooner at a failure level.
    if first >= 0 and passed == soonest:
        state[first, FAILED] = 1.0
    for i in range(len(state)):
        if not state[i, FAILED]:
            hazard, age = state[i, HAZARD_DUE], state[i, AGE]
            if passed < span:
                factor, shape = state[i, LOG_FACTOR], parameters[i, SHAPE]
                hazard = cumulative_hazard(factor, shape, age) - cumulative_hazard(factor, shape, age - passed)
            _use_hazard(parameters, state, keys, i, hazard)
    return passed


@compiled_inline
def _failures(state: Floats) -> int:
    count = 0
    for i in range(len(state)):
        count += state[i, FAILED] > 0.0
    return count


@compiled_inline
def advance(parameters: Floats, state: Floats, keys: NDArray[np.uint64], dt: float) -> float:
    """Let the components wear for dt or until a life ends, and return the time that passed."""
    interval, left, failures = parameters[0, INTERVAL], dt, _failures(state)
    while left > 0.0 and _failures(state) == failures:
        span = left
        for i in range(len(state)):
            span = min(span, max(state[i, READ_AT] + interval - state[i, AGE], 0.0))
        left -= _step(parameters, state, keys, span)
        if left <= 1e-6 * interval:
            left = 0.0
        for i in range(len(state)):
            if state[i, AGE] > state[i, READ_AT] + (1.0 - 1e-6) * interval:
                _read(parameters, state, keys, i)
            _show_covariate(parameters, state, i)
    return dt - left
