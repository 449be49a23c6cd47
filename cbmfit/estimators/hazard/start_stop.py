"""Each component's lives as start-stop rows, with the state of every component as a time-varying covariate."""

import numpy as np

from cbmfit.core.readings import Floats, Life
from cbmfit.core.start_stop import StartStopRows
from cbmfit.estimators.hazard.discretisation import Discretisation


def _state_changes(lives: list[Life], discretisation: Discretisation) -> tuple[Floats, Floats]:
    """Return the times at which a component's state changes, and the new states.

    The state is NaN before the first reading, and 0 from each renewal.
    """
    times, states = [np.array([-np.inf])], [np.array([np.nan])]
    for life in lives:
        if life is not lives[0]:
            times.append(np.array([life.origin]))
            states.append(np.zeros(1))
        times.append(life.origin + life.age)
        states.append(discretisation.states[life].astype(float))
    time, state = np.maximum.accumulate(np.concatenate(times)), np.concatenate(states)
    changes = np.append(True, state[1:] != state[:-1])
    return time[changes], state[changes]


def _life_table(life: Life, unit: int, timelines: list[tuple[Floats, Floats]]) -> Floats:
    """Return the columns start, stop, failures, unit and states for one life, cut at each change and failure."""
    failures, end = life.failure_ages, life.age[-1] if life.end_age is None else life.end_age
    begin, tolerance = life.age[0] if life.number == 1 else 0.0, 1e-12 * (abs(life.origin) + end)
    changes = np.concatenate([time for time, _ in timelines]) - life.origin
    changes = changes[(changes > begin + tolerance) & (changes < end - tolerance)]
    cuts = np.unique(np.concatenate([[begin, end], failures[failures > begin], changes]))
    starts = cuts[:-1] + tolerance
    states = [state[np.searchsorted(time - life.origin, starts, side="right") - 1] for time, state in timelines]
    events = np.diff(np.searchsorted(failures, cuts, side="right"))
    table = np.column_stack([cuts[:-1], cuts[1:], events, np.full(len(events), unit), *states])
    return np.asarray(table[~np.isnan(table).any(axis=1)])


def start_stop_rows(discretisation: Discretisation) -> tuple[dict[str, StartStopRows], list[str]]:
    """Return each component's rows, and warnings of failures that no row holds.

    A life is at risk from when every state is known. Over a row, the states are those read at its start.
    """
    names, readings, rows, warnings = discretisation.model.names, discretisation.readings, {}, []
    units = list(readings.by_unit().values())
    timelines = [[_state_changes(lives, discretisation) for lives in components] for components in units]
    for i, name in enumerate(names):
        tables = [_life_table(life, k, timelines[k]) for k, components in enumerate(units) for life in components[i]]
        start, stop, events, unit, *_ = (table := np.concatenate(tables)).T
        rows[name] = StartStopRows(start, stop, events, unit.astype(np.int64), np.ones(len(table)), table[:, 4:], names)
        if missed := sum(len(life.failure_ages) for life in readings.components[name]) - int(events.sum()):
            warnings.append(
                f"{missed} failure(s) of '{name}' came before the states of its unit were first read, and are not used."
            )
    return rows, warnings
