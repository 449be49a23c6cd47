"""The readings of several components on one clock, cut into the steps of the rate-state model.

Each row of a timeline is a step, a part of one where a gap between readings is no whole number of steps, or an instant
at which components become new. As in every ranked likelihood, a life's first reading is taken as given: the component
holds that level from the start of its life until the reading.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain
from typing import NamedTuple

import numpy as np
from scipy.optimize import isotonic_regression

from cbmfit.core.errors import InputError
from cbmfit.core.readings import Flags, Floats, Ints, Life, Readings

MAX_TIME_STEPS = 2_000_000


class TimeSteps(NamedTuple):
    """The filter's input, with a row for each time step and a column for each component. Levels are wear."""

    length: Floats
    """The time that the row covers, in steps of the model."""
    reading: Floats
    """The reading at its end, or NaN."""
    renewal: Floats
    """The level at which a new life starts, or NaN."""
    wears: Flags

    def part(self, rows: slice) -> "TimeSteps":
        """Return these rows."""
        return TimeSteps(self.length[rows], self.reading[rows], self.renewal[rows], self.wears[rows])


@dataclass(frozen=True, eq=False)
class Timeline:
    """The time steps of all units, one unit after another."""

    step: float
    time_steps: TimeSteps
    time: Floats
    units: dict[str, slice]
    rows: tuple[tuple[Ints, ...], ...]
    """The row of each reading, by component and life."""
    isotonic_levels: Floats
    """A first estimate of the levels: the isotonic regression of each life."""

    @property
    def gapless(self) -> bool:
        """Whether every component is read after every step."""
        return not np.isnan(self.time_steps.reading[self.time_steps.length > 0]).any()


def _distinct(times: Floats) -> Floats:
    """Return the times in order, without those that differ only by the rounding of `origin + age`."""
    times = np.sort(times)
    return np.asarray(times[np.diff(times, prepend=-math.inf) > 1e-13 * np.abs(times).max()])


def usual_step(readings: Readings) -> float:
    """Return the largest step of which nearly all gaps between readings are multiples, or else the median gap."""
    gaps = np.concatenate([np.diff(life.age) for lives in readings.components.values() for life in lives])
    median, short = np.quantile(gaps, [0.5, 0.1], method="lower")
    for step in short / np.arange(1, 5):
        if median < 20 * step and np.mean(np.abs(gaps / step - np.round(gaps / step)) < 0.01) > 0.85:
            return float(f"{step:.10g}")
    return float(f"{median:.3g}")


def make_timeline(readings: Readings, signs: Sequence[float], step: float) -> Timeline:
    """Return the timeline of the readings. `signs` holds 1 for each component whose readings rise, or else -1."""
    by_unit = readings.by_unit()
    span = sum(max(life.origin + life.age[-1] for life in chain(*unit)) for unit in by_unit.values())
    span -= sum(min(life.origin + life.age[0] for life in chain(*unit)) for unit in by_unit.values())
    if span / step > MAX_TIME_STEPS:
        raise InputError(f"These readings span more than {MAX_TIME_STEPS:,} steps of {step:g}. Give a longer --step.")
    arrays, units, rows, offset = [], {}, dict[Life, Ints](), 0
    for unit, components in by_unit.items():
        if absent := [name for name, lives in zip(readings.components, components, strict=True) if not lives]:
            raise InputError(f"Unit '{unit}' has no readings of {', '.join(absent)}, which the other components need.")
        steps, time, isotonic, unit_rows = _unit_steps(components, signs, step)
        arrays.append((time, isotonic, *steps))
        rows |= {life: indices + offset for life, indices in unit_rows.items()}
        units[unit], offset = slice(offset, offset + len(time)), offset + len(time)
    time, isotonic, *columns = map(np.concatenate, zip(*arrays, strict=True))
    by_component = tuple(tuple(rows[life] for life in lives) for lives in readings.components.values())
    return Timeline(step, TimeSteps(*columns), time, units, by_component, isotonic)


def _unit_steps(
    components: list[list[Life]], signs: Sequence[float], step: float
) -> tuple[TimeSteps, Floats, Floats, dict[Life, Ints]]:
    """Return one unit's time steps, their times, their isotonic levels, and the rows of each life's readings."""
    read = np.concatenate([life.origin + life.age for life in chain(*components)])
    births = {life: life.origin if k else read.min() for lives in components for k, life in enumerate(lives)}
    events = _distinct(np.append(read, list(births.values())))

    def event_at(times: Floats | float) -> Ints:
        return np.asarray(np.searchsorted(events, times, side="right") - 1)

    gaps, renews = np.diff(events, prepend=events[0]) / step, np.zeros(len(events), np.int64)
    renews[event_at(np.array(list(births.values())))] = 1
    pieces = np.where(gaps > 0, np.maximum(np.round(gaps), 1), 0).astype(np.int64)
    last = np.cumsum(pieces + renews) - 1  # Each event's last row. Its steps come first, and then its renewals.
    length = np.repeat(gaps / np.maximum(pieces, 1), pieces + renews)
    length[last[renews > 0]] = 0.0
    length[np.abs(length - 1) < 1e-6] = 1.0
    time = events[0] + step * np.cumsum(length)
    time[last], time[(last - renews)[1:]] = events, events[1:]
    reading, renewal, isotonic = np.full((3, len(length), len(components)), np.nan)
    wears, rows = np.tile(length[:, None] > 0, len(components)), {}
    for i, lives in enumerate(components):
        for life in lives:
            at, born, wear = event_at(life.origin + life.age), int(last[event_at(births[life])]), signs[i] * life.level
            rows[life] = np.maximum(last[at] - renews[at], born)
            reading[rows[life][1:], i], renewal[born, i], wears[born : rows[life][0] + 1, i] = wear[1:], wear[0], False
            isotonic[born:, i] = np.interp(time[born:], events[at], isotonic_regression(wear).x)
    return TimeSteps(length, reading, renewal, wears), time, isotonic, rows
