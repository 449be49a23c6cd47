"""What the tests for outliers share: the series as runs of equal readings, and the gap among the largest sizes."""

from dataclasses import dataclass, replace

import numpy as np

from cbmfit.core.readings import Flags, Floats, Ints

GAP = 3.0
"""An outlier is at least this many times as large as the usual step, and as the next largest of its kind."""
WIDE_GAP = 30.0
"""Beyond a gap this wide, even a tenth of the readings may be outliers."""
TAIL_SIZES, TAIL_FACTOR = 5, 9.0
"""Hill's tail index is estimated from TAIL_SIZES sizes, and the log of the gap must be TAIL_FACTOR times as large."""
NORMAL_EXCURSION, NORMAL_STEP = 4.0, 2.0
"""The sizes, in usual steps, that normal noise seldom passes. Only larger ones count towards the tail index."""
WINDOW = 10
"""The steps on each side of a reading that count as near it."""


@dataclass(frozen=True, eq=False)
class Runs:
    """The series, with each run of equal readings as one entry."""

    level: Floats
    series: Ints
    first: Ints
    """The index of each series' first run."""
    last: Ints
    step: Floats
    """The change from the run before. It is NaN at the start of a series."""
    wait: Floats
    """The time that the step took, in usual times between readings, and at least 1."""
    length: Ints

    @classmethod
    def of(cls, times: Floats, level: Floats, starts: Ints) -> "Runs":
        """Return the runs of the series that begin at `starts`, with the levels scaled to at most 1."""
        level = level / (np.abs(level).max() or 1.0)
        opens = np.zeros(len(level), bool)
        opens[starts] = True
        at = np.flatnonzero(opens | (np.diff(level, prepend=0.0) != 0))
        first = np.flatnonzero(opens[at])
        step, wait = level[at] - level[at - 1], times[at] - times[at - 1]
        step[first] = wait[first] = np.nan
        waits = wait[wait > 0]
        wait = np.fmax(wait / np.median(waits), 1.0) if waits.size else np.ones(len(at))
        last = np.append(first[1:], len(at)) - 1
        return cls(level[at], np.cumsum(opens[at]) - 1, first, last, step, wait, np.diff(at, append=len(level)))

    def logs(self) -> "Runs":
        level = np.log(self.level)
        return replace(self, level=level, step=np.where(np.isnan(self.step), np.nan, np.diff(level, prepend=0.0)))

    def readings(self, runs: Ints) -> Flags:
        chosen = np.zeros(len(self.level), bool)
        chosen[runs] = True
        return np.repeat(chosen, self.length)

    def extremes(self, ignored: Ints) -> tuple[Floats, Floats]:
        """Return the lowest and highest level of each series, without the `ignored` runs."""
        level = self.level.copy()
        level[ignored] = np.nan
        return np.fmin.reduceat(level, self.first), np.fmax.reduceat(level, self.first)

    def near(self, values: Floats, runs: Ints, offsets: Ints) -> Floats:
        """Return a row of `values` around each of the runs, with NaN outside its series."""
        around, series = runs[:, None] + offsets, self.series[runs, None]
        inside = (around >= self.first[series]) & (around <= self.last[series])
        return np.where(inside, values[around.clip(0, len(values) - 1)], np.nan)

    def largest_near(self, values: Floats, runs: Ints) -> Floats:
        return np.asarray(np.fmax.reduce(self.near(values, runs, np.arange(-WINDOW, WINDOW + 2)), axis=1, initial=0))


def beyond_gap(sizes: Floats, max_count: int, max_count_if_wide: int, steps: int, normal: float) -> Flags:
    """Return which of the largest sizes stand clear of the rest. Their unit was estimated from `steps` steps."""
    count = min(max(max_count, max_count_if_wide), len(sizes))
    largest = np.maximum(np.sort(sizes)[::-1][: count + TAIL_SIZES + 1], 1.0)
    logs = np.append(np.log(largest), np.zeros(TAIL_SIZES + 1))
    following = np.lib.stride_tricks.sliding_window_view(np.maximum(logs[1:], np.log(normal)), TAIL_SIZES + 1)[:count]
    tail_index = following[:, :-1].mean(axis=1) - following[:, -1]
    allowance = 4.0 / steps  # A few steps may well understate the usual one.
    needed = np.maximum(np.log(GAP), TAIL_FACTOR * tail_index) + allowance
    needed[max_count:] = np.maximum(needed[max_count:], np.log(WIDE_GAP))
    clear = np.flatnonzero(-np.diff(logs)[:count] > needed)
    return np.asarray(sizes >= largest[clear[-1]]) if clear.size else np.zeros(len(sizes), bool)
