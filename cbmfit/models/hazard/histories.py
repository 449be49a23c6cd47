"""Simulated states and failures of a Markov chain model, with or without proportional hazards.

Over each interval the state is the one at its start, and the failures, which are minimally repaired, are a Poisson
process whose mean is the cumulative hazard over the interval.
"""

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from cbmfit.core.errors import InputError
from cbmfit.core.readings import Floats
from cbmfit.models.hazard.simulation import MarkovChains, WeibullHazards

MOST_FAILURES, MOST_INTERVALS = 5_000_000, 100_000


def sample_states(
    names: Sequence[str],
    chains: MarkovChains,
    hazards: WeibullHazards | None,
    failed_states: Floats,
    units: int,
    ages: Floats,
    key: int,
) -> tuple[Floats, NDArray[np.int64], pd.DataFrame]:
    """Return the times and states by unit and reading, and the table of events.

    A unit ends when a component reaches its failed state, and all its later times repeat that one.
    """
    random, count = np.random.default_rng(key), len(names)
    steps_per_reading = round(ages[1] / chains.interval)
    steps = steps_per_reading * (len(ages) - 1)
    state, running, last_step = np.zeros((units, count), np.int64), np.ones(units, bool), np.full(units, steps)
    states_read = np.zeros((units, len(ages), count), np.int64)
    failures, expected_failures = [np.empty((3, 0))], 0.0
    for k in range(steps):
        if hazards:
            log_ages = np.log([max(k, 1e-300), k + 1.0])[:, None] + math.log(chains.interval)
            before, after = np.exp(np.minimum(hazards.shape * (log_ages - hazards.log_scale), 600))
            means = running[:, None] * np.exp(np.minimum(state @ hazards.coefficients.T, 100)) * (after - before)
            expected_failures += means.sum()
            if expected_failures > MOST_FAILURES:
                raise InputError(
                    f"That is more than {MOST_FAILURES:,} failures. Use a smaller --until, or a --failure-level."
                )
            unit, i = np.divmod(np.repeat(np.arange(means.size), random.poisson(means).ravel()), count)
            baseline = before[i] + random.random(len(i)) * (after[i] - before[i])
            failures.append(np.array([unit, baseline ** (1 / hazards.shape[i]) * np.exp(hazards.log_scale[i]), i]))
        cumulative = np.cumsum(chains.matrices[np.arange(count), np.searchsorted(chains.band_steps, k), state], axis=2)
        next_state = (random.random((units, count, 1)) * cumulative[:, :, -1:] > cumulative).sum(axis=2)
        state = np.where(running[:, None], next_state, state)
        states_read[:, k // steps_per_reading + 1] = state
        last_step[running & (state >= failed_states).any(axis=1)] = k + 1
        running &= last_step > k + 1
    times = np.minimum(np.arange(len(ages)) * steps_per_reading, last_step[:, None]) * chains.interval
    return times, states_read, events_table(names, np.hstack(failures), last_step * chains.interval)


def events_table(names: Sequence[str], failures: Floats, ends: Floats) -> pd.DataFrame:
    """Return the events, from rows of the unit, time and component of each failure, and each unit's last time."""
    unit, time, i = failures
    failed = {"unit": unit.astype(int) + 1, "time": time, "component": np.array(names)[i.astype(int)]}
    ended = {"unit": np.arange(len(ends)) + 1, "time": ends, "component": ""}
    tables = [pd.DataFrame(failed).assign(event="failure"), pd.DataFrame(ended).assign(event="end")]
    return pd.concat(tables).sort_values(["unit", "time"], ignore_index=True)
