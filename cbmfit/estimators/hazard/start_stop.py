"""A component's lives as start-stop rows, with the state of every component as a covariate."""

import numpy as np

from cbmfit.core.readings import Floats, Life
from cbmfit.core.start_stop import StartStopRows
from cbmfit.estimators.hazard.discretisation import Discretisation


def _timeline(lives: list[Life], banding: Discretisation) -> tuple[Floats, Floats]:
    """When a component's state changes, and to what: NaN before its first reading, and 0 when it is renewed."""
    times, states = [np.array([-np.inf])], [np.array([np.nan])]
    for k, life in enumerate(lives):
        times += [np.full(min(k, 1), life.origin), life.origin + life.age]
        states += [np.zeros(min(k, 1)), banding.states[life].astype(float)]
    time, state = np.maximum.accumulate(np.concatenate(times)), np.concatenate(states)
    changes = np.append(True, state[1:] != state[:-1])
    return time[changes], state[changes]


def exposures(banding: Discretisation) -> tuple[dict[str, StartStopRows], list[str]]:
    """A life is at risk from when every state is known. Over a row, the states are those read at its start."""
    names, parts, missed = banding.model.names, dict[str, list[Floats]](), dict.fromkeys(banding.model.names, 0)
    for unit, components in enumerate(banding.readings.by_unit().values()):
        timelines = [_timeline(lives, banding) for lives in components]
        for name, lives in zip(names, components, strict=True):
            for life in lives:
                failures, end = life.failure_ages, life.age[-1] if life.end_age is None else life.end_age
                fuzz = 1e-12 * (abs(life.origin) + end)
                begin = life.age[0] if life.number == 1 else 0.0
                changes = np.concatenate([time for time, _ in timelines]) - life.origin
                marks = np.concatenate(
                    [
                        [begin, end],
                        failures[failures > begin],
                        changes[(changes > begin + fuzz) & (changes < end - fuzz)],
                    ]
                )
                marks = np.unique(marks)
                states = [
                    state[np.searchsorted(time - life.origin, marks[:-1] + fuzz, side="right") - 1]
                    for time, state in timelines
                ]
                events = np.diff(np.searchsorted(failures, marks, side="right"))
                rows = np.column_stack([marks[:-1], marks[1:], events, np.full(len(events), unit), *states])
                rows = rows[~np.isnan(rows).any(axis=1)]
                parts.setdefault(name, []).append(rows)
                missed[name] += len(failures) - int(rows[:, 2].sum())
    found = {}
    for name in names:
        table = np.concatenate(parts[name])
        units, counts = table[:, 3].astype(np.int64), np.ones(len(table))
        found[name] = StartStopRows(table[:, 0], table[:, 1], table[:, 2], units, counts, table[:, 4:], names)
    warnings = [
        f"{count} failure(s) of '{name}' came before the states of its unit were first read, and are not used."
        for name, count in missed.items()
        if count
    ]
    return found, warnings
