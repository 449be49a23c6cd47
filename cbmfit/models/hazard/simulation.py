"""Markov chains of degradation states and their proportional hazards model (PHM), as arrays, and their simulation.

A component's state moves whenever its age t is a multiple of the interval, and its level in the simulator is the
state's number. Its hazard is

    (shape / scale) * (t / scale) ** (shape - 1) * exp(sum over the components j of coefficient[j] * state[j]).

It fails when its cumulative hazard has used up an exponential draw. That ends its life (`terminal`), or is minimally
repaired: every time (`expected`), or once in an interval, after which it is safe until the next (`at-most-one`).

Source: Xu, Jin, Kamarthi and Noor-E-Alam, "A failure-dependency modeling and state discretization approach for
condition-based maintenance optimization of multi-component systems".
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cbmfit.core.compiled import compiled_inline
from cbmfit.core.errors import InputError
from cbmfit.core.random import uniform
from cbmfit.core.readings import Floats, Ints
from cbmfit.models.dynamics import AGE, FAILED, LEVEL, OWN, READING, REPAIRS, Dynamics, Scale

MODES = ("terminal", "expected", "at-most-one")
TERMINAL, EXPECTED = MODES.index("terminal"), MODES.index("expected")
INTERVAL, LIMIT, MODE, SHAPE, LOG_SCALE, BANDS, STATES, TABLES = range(8)
"""The columns of the parameters.

From `TABLES` on come the coefficients, the steps at which the age bands begin, and the cumulative transition matrices.
"""
COUNT, HAZARD_LEFT, WIDTH = range(OWN, OWN + 3)
"""The columns of the state: the intervals so far, and the cumulative hazard that is left until the next failure."""
MAX_STEPS_PER_LIFE = 1e6


class MarkovChains(NamedTuple):
    """Each component's chain of `sizes` states, which moves every `interval`. Age bands begin at `band_steps`."""

    interval: float
    sizes: Ints
    band_steps: Floats
    matrices: Floats
    """The transition matrices by component and age band, padded with zeros."""


class WeibullHazards(NamedTuple):
    """Each component's Weibull baseline hazard, and the coefficients of the states on its log."""

    shape: Floats
    log_scale: Floats
    coefficients: Floats
    """A row for each component that fails, and a column for each whose state counts."""

    def scope(self) -> str:
        """Return whether the hazards go by "age alone", are "independent" of the others, or "interdependent"."""
        effects = self.coefficients != 0
        if effects.sum() > effects.trace():
            return "interdependent"
        return "independent" if effects.any() else "age alone"


def chain_dynamics(
    names: tuple[str, ...],
    chains: MarkovChains,
    failed: Floats,
    hazards: WeibullHazards | None,
    mode: str,
    endless: bool = False,
) -> Dynamics:
    """Return the dynamics of the chains, in which the states from `failed` on are failures.

    Without hazards, a life that may never end is refused unless `endless`.
    """
    count, (bands, states) = len(names), chains.matrices.shape[1:3]
    if hazards is None:
        by_component = zip(names, chains.matrices, failed, strict=True)
        steps = [_mean_first_passage(name, matrices, int(limit), endless) for name, matrices, limit in by_component]
        lives = np.array(steps) * chains.interval
        hazards = WeibullHazards(np.zeros(count), np.zeros(count), np.zeros((count, count)))
    else:
        worst = np.maximum(hazards.coefficients, 0) @ (chains.sizes - 1)
        lives = np.exp(np.clip(hazards.log_scale - worst / 2 / hazards.shape, -400, 400))
    columns = chains.interval, failed, MODES.index(mode), hazards.shape, hazards.log_scale, bands, states
    cdfs, band_steps = np.cumsum(chains.matrices, axis=3).reshape(count, -1), np.tile(chains.band_steps, (count, 1))
    table = np.column_stack([*np.broadcast_arrays(*columns), hazards.coefficients, band_steps, cdfs])
    scales = (Scale(1.0, False),) * count
    return Dynamics(names, renew, advance, table, WIDTH, scales, np.zeros(count), failed, lives, chains.interval)


def _mean_first_passage(name: str, matrices: Floats, failed: int, endless: bool) -> float:
    """Return the mean first-passage time to the failed state, in steps, under the last age band."""
    working, reached = matrices[-1, :failed, :failed], np.eye(failed)[0] > 0
    for _ in range(failed):
        reached |= matrices[:, :failed, :failed].sum(axis=0)[reached].any(axis=0)
    steps = np.linalg.solve((1 + 1e-12) * np.eye(failed) - working, np.ones(failed))
    if endless:
        stays = np.diag(working)
        return float(max(steps[steps < MAX_STEPS_PER_LIFE].max(initial=1.0), np.sum(1 / (1 - stays[stays < 1 - 1e-6]))))
    if steps[reached].max() > MAX_STEPS_PER_LIFE:
        raise InputError(
            f"From state {np.flatnonzero(reached & (steps > MAX_STEPS_PER_LIFE))[-1]}, '{name}' never reaches its "
            "failed state, so it has no long-run cost. Fit it to lives that wear that far, or to fewer states."
        )
    return float(steps[0])


@compiled_inline
def renew(parameters: Floats, state: Floats, keys: NDArray[np.uint64], i: int) -> None:
    """Make component i new."""
    state[i, :] = 0.0
    state[i, HAZARD_LEFT] = -math.log(uniform(keys[i], -1))


@compiled_inline
def _log_factor(parameters: Floats, state: Floats, i: int) -> float:
    """Return the log of the factor on `age ** shape` in the cumulative hazard of component i, at the present states."""
    total = -parameters[i, SHAPE] * parameters[i, LOG_SCALE]
    for j in range(len(state)):
        total += parameters[i, TABLES + j] * state[j, LEVEL]
    return float(total)


@compiled_inline
def cumulative_hazard(log_factor: float, shape: float, age: float) -> float:
    """Return the cumulative hazard at this age, had the states always been the present ones."""
    return math.exp(min(log_factor + shape * math.log(age), 600.0)) if age > 0.0 else 0.0


@compiled_inline
def _transition(parameters: Floats, state: Floats, keys: NDArray[np.uint64], i: int) -> None:
    """Draw the next state of component i, at the end of an interval."""
    bands, states, first = int(parameters[i, BANDS]), int(parameters[i, STATES]), TABLES + len(state)
    band, u, target = 0, uniform(keys[i], 2 * int(state[i, COUNT])), 0
    while band < bands - 1 and state[i, COUNT] >= parameters[i, first + band]:
        band += 1
    row = first + bands - 1 + (band * states + int(state[i, LEVEL])) * states
    while u * parameters[i, row + states - 1] > parameters[i, row + target]:
        target += 1
    state[i, LEVEL] = state[i, READING] = target
    state[i, COUNT] += 1.0
    state[i, AGE] = state[i, COUNT] * parameters[i, INTERVAL]
    if state[i, HAZARD_LEFT] == math.inf:
        state[i, HAZARD_LEFT] = -math.log(uniform(keys[i], 2 * int(state[i, REPAIRS]) + 1))


@compiled_inline
def advance(parameters: Floats, state: Floats, keys: NDArray[np.uint64], dt: float) -> float:
    """Let the components age for dt or until a life ends, and return the time that passed."""
    interval, left, failing = parameters[0, INTERVAL], dt, False
    while left > 0.0 and not failing:
        span, first = left, -1
        for i in range(len(state)):
            span = min(span, (state[i, COUNT] + 1.0) * interval - state[i, AGE])
        for i in range(len(state)):
            shape, age = parameters[i, SHAPE], state[i, AGE]
            if shape and not state[i, FAILED]:
                factor = _log_factor(parameters, state, i)
                before = cumulative_hazard(factor, shape, age)
                hazard = cumulative_hazard(factor, shape, age + span) - before
                if hazard > state[i, HAZARD_LEFT] and parameters[i, MODE] == TERMINAL:
                    failure_age = math.exp((math.log(before + state[i, HAZARD_LEFT]) - factor) / shape)
                    span, first = max(failure_age - age, 0.0), i
                elif hazard > 1000.0 and parameters[i, MODE] == EXPECTED:  # The scatter of so many is negligible.
                    state[i, REPAIRS] += min(math.floor(hazard), 1e12)
                else:
                    state[i, HAZARD_LEFT] -= hazard
                while state[i, HAZARD_LEFT] < 0.0:
                    state[i, REPAIRS] += 1.0
                    next_hazard = -math.log(uniform(keys[i], 2 * int(state[i, REPAIRS]) + 1))
                    state[i, HAZARD_LEFT] += next_hazard if parameters[i, MODE] == EXPECTED else math.inf
        left = left - span if left - span > 1e-6 * interval else 0.0
        for i in range(len(state)):
            state[i, AGE] += span
            if i != first and state[i, AGE] > (state[i, COUNT] + 1.0 - 1e-6) * interval:
                if state[i, FAILED]:
                    state[i, COUNT] += 1.0
                else:
                    _transition(parameters, state, keys, i)
            if not state[i, FAILED] and (i == first or state[i, LEVEL] >= parameters[i, LIMIT]):
                state[i, FAILED], failing = 1.0, True
    return dt - left
