"""Each component's lives as start-stop rows, with the state or level of every component as a time-varying covariate."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from cbmfit.core.readings import Floats, Life, Readings
from cbmfit.core.start_stop import StartStopRows


class Covariate(NamedTuple):
    """One life's covariate, which takes each of its `values` from the age beside it."""

    ages: Floats
    values: Floats
    when_new: float = 0.0


def _changes(lives: list[Life], covariates: Mapping[Life, Covariate]) -> tuple[Floats, Floats]:
    """Return the times at which a component's covariate changes, and the new values.

    It is NaN before the first reading, and that of a new component from each renewal.
    """
    times, values = [np.array([-np.inf])], [np.array([np.nan])]
    for life in lives:
        if life is not lives[0]:
            times.append(np.array([life.origin]))
            values.append(np.full(1, covariates[life].when_new))
        times.append(life.origin + covariates[life].ages)
        values.append(covariates[life].values)
    time, value = np.maximum.accumulate(np.concatenate(times)), np.concatenate(values)
    changes = np.append(True, value[1:] != value[:-1])
    return time[changes], value[changes]


def _life_table(life: Life, unit: int, timelines: list[tuple[Floats, Floats]]) -> Floats:
    """Return the columns start, stop, failures, unit and covariates for one life, cut at each change and failure."""
    failures, end = life.failure_ages, life.age[-1] if life.end_age is None else life.end_age
    begin, tolerance = life.age[0] if life.number == 1 else 0.0, 1e-12 * (abs(life.origin) + end)
    changes = np.concatenate([time for time, _ in timelines]) - life.origin
    changes = changes[(changes > begin + tolerance) & (changes < end - tolerance)]
    cuts = np.unique(np.concatenate([[begin, end], failures[failures > begin], changes]))
    starts = cuts[:-1] + tolerance
    values = [value[np.searchsorted(time - life.origin, starts, side="right") - 1] for time, value in timelines]
    events = np.diff(np.searchsorted(failures, cuts, side="right"))
    table = np.column_stack([cuts[:-1], cuts[1:], events, np.full(len(events), unit), *values])
    return np.asarray(table[~np.isnan(table).any(axis=1)])


def start_stop_rows(
    readings: Readings, covariates: Mapping[Life, Covariate]
) -> tuple[dict[str, StartStopRows], list[str]]:
    """Return each component's rows, and warnings of failures that no row holds.

    A life is at risk from when every covariate is known. Over a row, they are those read at its start.
    """
    names, rows, warnings = tuple(readings.components), {}, []
    units = list(readings.by_unit().values())
    timelines = [[_changes(lives, covariates) for lives in components] for components in units]
    for i, name in enumerate(names):
        tables = [_life_table(life, k, timelines[k]) for k, components in enumerate(units) for life in components[i]]
        start, stop, events, unit, *_ = (table := np.concatenate(tables)).T
        rows[name] = StartStopRows(start, stop, events, unit.astype(np.int64), np.ones(len(table)), table[:, 4:], names)
        if missed := sum(len(life.failure_ages) for life in readings.components[name]) - int(events.sum()):
            warnings.append(
                f"{missed} failure(s) of '{name}' came before the states of its unit were first read, and are not used."
            )
    return rows, warnings
