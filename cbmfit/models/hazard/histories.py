"""Simulated readings and failures from a model of states, in the form that `fit` reads."""

import math

import numpy as np
import pandas as pd

from cbmfit.core.errors import InputError
from cbmfit.core.readings import Floats
from cbmfit.models.hazard.model import Banded, HazardModel, StateModel, weibull_arrays

MOST_FAILURES = 5_000_000


def _middles(part: Banded) -> Floats:
    """A level for each state: the middle of its band."""
    edges = part.wear_scale().wear(part.thresholds)
    width = np.diff(edges).mean() if len(edges) > 1 else abs(edges[0]) or 1.0 if len(edges) else 0.0
    return part.wear_scale().level(
        np.concatenate([edges[:1] - width / 2, (edges[1:] + edges[:-1]) / 2, edges[-1:] + width / 2])
        if len(edges)
        else [0.0]
    )


def sample_histories(
    model: StateModel, units: int, steps: int, every: int, failed: Floats, key: int
) -> tuple[Floats, Floats, pd.DataFrame]:
    """Times and levels by unit and reading, NaN once a unit has reached a failed state, and the events table."""
    chains, random, count = model.markov_chains(), np.random.default_rng(key), len(model.names)
    hazards = weibull_arrays(model.components, model.names, None) if isinstance(model, HazardModel) else None
    state, alive, last = np.zeros((units, count), np.int64), np.ones(units, bool), np.full(units, steps)
    shown, found, total = np.zeros((units, -(-steps // every) + 1, count), np.int64), [np.empty((3, 0))], 0.0
    for k in range(steps):
        if hazards:
            ends = np.exp(
                np.minimum(
                    hazards.shape
                    * (np.log([max(k, 1e-300), k + 1.0])[:, None] + math.log(chains.interval) - hazards.log_scale),
                    600,
                )
            )
            means = alive[:, None] * np.exp(np.minimum(state @ hazards.coefficients.T, 100)) * (ends[1] - ends[0])
            if (total := total + means.sum()) > MOST_FAILURES:
                raise InputError(
                    f"That is more than {MOST_FAILURES:,} failures. Use a smaller --until, or a --failure-level."
                )
            unit, i = np.divmod(np.repeat(np.arange(means.size), random.poisson(means).ravel()), count)
            within = ends[0, i] + random.random(len(i)) * (ends[1, i] - ends[0, i])
            found.append(np.array([unit, within ** (1 / hazards.shape[i]) * np.exp(hazards.log_scale[i]), i]))
        ladders = np.cumsum(chains.matrices[np.arange(count), np.searchsorted(chains.band_steps, k), state], axis=2)
        state = np.where(
            alive[:, None], (random.random((units, count, 1)) * ladders[:, :, -1:] > ladders).sum(axis=2), state
        )
        shown[:, k // every + 1] = state
        last[alive & (state >= failed).any(axis=1)] = k + 1
        alive &= last > k + 1
    marks = np.minimum(np.arange(shown.shape[1]) * every, last[:, None])
    levels = np.stack([_middles(part)[shown[:, :, i]] for i, part in enumerate(model.components.values())], axis=2)
    unit, time, i = np.hstack(found)
    failures = {
        "unit": unit.astype(int) + 1,
        "time": time,
        "component": np.array(model.names)[i.astype(int)],
        "event": "failure",
    }
    ends_of_units = {"unit": np.arange(units) + 1, "time": last * chains.interval, "component": "", "event": "end"}
    events = pd.concat([pd.DataFrame(failures), pd.DataFrame(ends_of_units)]).sort_values(
        ["unit", "time"], ignore_index=True
    )
    return marks * chains.interval, levels, events
