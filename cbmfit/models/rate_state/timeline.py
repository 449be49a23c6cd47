"""The readings of several components on one clock, cut into the steps of the rate-state model.

A timeline is a run of entries. Each is a step, a part of one where a gap is no multiple, or an instant at which
components become new. As in every ranked likelihood, a life's first reading is taken as given: the component holds that
level from its birth until the reading.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import isotonic_regression

from cbmfit.core.errors import InputError
from cbmfit.core.readings import Floats, Life, Readings
from cbmfit.models.process.paths import Ints

MAX_TIME_STEPS = 2_000_000


class TimeSteps(NamedTuple):
    """A row for each entry, and a column for each component. Levels are wear, and NaN where there is none."""

    length: Floats
    """In steps."""
    reading: Floats
    renewal: Floats
    wears: NDArray[np.bool_]

    def part(self, rows: slice) -> "TimeSteps":
        return TimeSteps(self.length[rows], self.reading[rows], self.renewal[rows], self.wears[rows])


@dataclass(frozen=True, eq=False)
class Timeline:
    step: float
    time_steps: TimeSteps
    time: Floats
    units: dict[str, slice]
    rows: tuple[tuple[Ints, ...], ...]
    """The entry of each reading, by component and life."""
    isotonic_levels: Floats
    """A first guess at the levels: the monotone regression of each life."""

    @property
    def gapless(self) -> bool:
        """Whether every component is read after every step."""
        return not np.isnan(self.time_steps.reading[self.time_steps.length > 0]).any()


def _distinct(times: Floats) -> Floats:
    """Sorted, and without those that differ only by the rounding of `origin + age`."""
    times = np.sort(times)
    return np.asarray(times[np.diff(times, prepend=-math.inf) > 1e-13 * np.abs(times).max()])


def usual_step(readings: Readings) -> float:
    """The largest step of which nearly all gaps between readings are multiples, or else the median gap."""
    gaps = np.concatenate([np.diff(life.age) for lives in readings.components.values() for life in lives])
    median, short = np.quantile(gaps, [0.5, 0.1], method="lower")
    for step in short / np.arange(1, 5):
        if median < 20 * step and np.mean(np.abs(gaps / step - np.round(gaps / step)) < 0.01) > 0.85:
            return float(f"{step:.10g}")
    return float(f"{median:.3g}")


def make_timeline(readings: Readings, signs: Sequence[float], step: float) -> Timeline:
    names, by_unit = list(readings.components), readings.by_unit()
    span = sum(max(life.origin + life.age[-1] for own in unit for life in own) for unit in by_unit.values())
    span -= sum(min(life.origin + life.age[0] for own in unit for life in own) for unit in by_unit.values())
    if span / step > MAX_TIME_STEPS:
        raise InputError(f"These readings span more than {MAX_TIME_STEPS:,} steps of {step:g}. Give a longer --step.")
    parts, units, found, offset = [], {}, dict[Life, Ints](), 0
    for unit, components in by_unit.items():
        if absent := [name for name, own in zip(names, components, strict=True) if not own]:
            raise InputError(f"Unit '{unit}' has no readings of {', '.join(absent)}, which the other components need.")
        part, rows = _unit_entries(components, signs, step)
        found |= {life: own + offset for life, own in rows.items()}
        units[unit], offset = slice(offset, offset + len(part[0])), offset + len(part[0])
        parts.append(part)
    time, rough, *columns = map(np.concatenate, zip(*parts, strict=True))
    every = tuple(tuple(found[life] for life in lives) for lives in readings.components.values())
    return Timeline(step, TimeSteps(*columns), time, units, every, rough)


def _unit_entries(
    components: list[list[Life]], signs: Sequence[float], step: float
) -> tuple[tuple[np.ndarray, ...], dict[Life, Ints]]:
    read = np.concatenate([life.origin + life.age for own in components for life in own])
    births = {life: life.origin if k else read.min() for own in components for k, life in enumerate(own)}
    marks = _distinct(np.append(read, list(births.values())))

    def mark(times: Floats | float) -> Ints:
        return np.asarray(np.searchsorted(marks, times, side="right") - 1)

    gaps, renews = np.diff(marks, prepend=marks[0]) / step, np.zeros(len(marks), np.int64)
    renews[mark(np.array(list(births.values())))] = 1
    pieces = np.where(gaps > 0, np.maximum(np.round(gaps), 1), 0).astype(np.int64)
    last = np.cumsum(pieces + renews) - 1  # Of each mark's entries: its steps, and then the instant of a renewal.
    length = np.repeat(gaps / np.maximum(pieces, 1), pieces + renews)
    length[last[renews > 0]] = 0.0
    length[np.abs(length - 1) < 1e-6] = 1.0
    time = marks[0] + step * np.cumsum(length)
    time[last], time[(last - renews)[1:]] = marks, marks[1:]
    reading, renewal, rough = (np.full((len(length), len(components)), np.nan) for _ in range(3))
    wears, rows = np.tile(length[:, None] > 0, len(components)), {}
    for i, own in enumerate(components):
        for life in own:
            at, born, wear = mark(life.origin + life.age), int(last[mark(births[life])]), signs[i] * life.level
            rows[life] = np.maximum(last[at] - renews[at], born)
            reading[rows[life][1:], i], renewal[born, i], wears[born : rows[life][0] + 1, i] = wear[1:], wear[0], False
            rough[born:, i] = np.interp(time[born:], marks[at], isotonic_regression(wear).x)
    return (time, rough, length, reading, renewal, wears), rows
