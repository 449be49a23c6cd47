"""Single readings that lie far beyond anything else in their series.

A reading between two others is judged by its excursion: how far it lies outside the range of those two. Wear that
only rises has none, and neither has a jump after which the level stays. A first or last reading is judged by its one
step. Either size is divided by the usual step, and must then stand well clear of the next largest in the data.
Where spikes are routine their sizes leave no such gap, and a heavy upper tail asks for a wider one.

Equal readings in a row count as one, so a value that is stuck for a while is found too.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from cbmfit.io.tables.table import Flags, Ints
from cbmfit.readings import Floats

GAP = 3.0
"""An outlier is at least this many times as large as the usual step, and as the next largest of its kind."""
WIDE_GAP = 30.0
"""Beyond a gap this wide, even a tenth of the readings may be outliers."""
TAIL_SIZES, TAIL_FACTOR = 5, 9.0
"""The tail index is Hill's, from so many sizes, and the log of the gap must be so many times that index."""
NORMAL_EXCURSION, NORMAL_STEP = 4.0, 2.0
"""In usual steps, what normal noise seldom passes. Only sizes above these count towards the tail index."""
WINDOW = 10
"""The steps on each side of a reading that count as near it."""
_BATCH = 100_000


class EndReadings(NamedTuple):
    """The first and last readings that are far from their neighbour, by what is to be done with them."""

    impossible: Flags
    """To be left out."""
    unconfirmed: Flags
    """Last readings that might be true, but that no fit should rest on until another reading confirms them."""
    surprising: Flags
    """Last readings that are kept."""


@dataclass(frozen=True, eq=False)
class _Runs:
    """The series, with each run of equal readings as one entry."""

    level: Floats
    series: Ints
    first: Ints
    """The index of each series' first run."""
    last: Ints
    step: Floats
    """From the run before. It is NaN at the start of a series."""
    wait: Floats
    """The time that the step took, in usual times between readings, and at least 1."""
    length: Ints

    @classmethod
    def of(cls, times: Floats, level: Floats, starts: Ints) -> "_Runs":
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

    def logs(self) -> "_Runs":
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


def find_isolated(times: Floats, level: Floats, starts: Ints, vibration: bool) -> Flags:
    """Return which readings leave their series and come back to it. `starts` holds each series' first index."""
    runs = _Runs.of(times, level, starts)
    peaks, excursion = _excursions(runs)
    steps = len(runs.level) - len(starts)
    if not peaks.size or steps < 4:
        return np.zeros(len(level), bool)
    usual = _usual_step(runs, peaks)
    allowed = excursion / np.sqrt(np.minimum(runs.wait[peaks], runs.wait[peaks + 1]))
    values, which = np.unique(runs.level[peaks], return_inverse=True)
    most = max(3, len(level) // 500, min(len(starts), len(level) // 50))

    def clear_of_the_rest(unit: Floats | float) -> Flags:
        largest = np.zeros(len(values))  # A value that recurs exactly is no routine spike, so it counts once.
        np.maximum.at(largest, which, allowed / unit)
        return _beyond_gap(largest, most, len(level) // 10, steps - 2, NORMAL_EXCURSION)[which]

    # Against the steps nearby, a spike shows in a quiet stretch. Against those of all the data, small blips in such
    # stretches do not hide it.
    far = clear_of_the_rest(usual) & (allowed > GAP * usual)
    far |= clear_of_the_rest(float(np.nanquantile(np.abs(runs.step), 0.75))) & (allowed > 2 * GAP * usual)
    if far.any():
        noisy = len(peaks) > steps / 10
        far[far] = _stands_out(runs, peaks[far], excursion[far], usual[far], noisy, vibration)
    if steps >= 2 * WINDOW:
        returns = np.abs(runs.level[peaks + 1] - runs.level[peaks - 1]) < excursion / 4
        far |= _out_of_range(runs, peaks) & returns & (allowed > 2 * GAP * usual) & _doubles(runs, peaks, excursion)

    # In readings that hardly ever turn back, an exact zero needs less evidence.
    zero = runs.level[peaks] == 0
    if steps >= 30 and zero.any() and np.sum(~zero) < steps / 20:
        least = max(1.5 * np.nanmin(np.abs(runs.step)), excursion[~zero & ~far].max(initial=0.0))
        resumes = np.abs(runs.level[peaks + 1]) > np.abs(runs.level[peaks - 1]) / 2  # After a replacement it does not.
        far |= zero & (excursion >= least) & resumes
    return runs.readings(peaks[far])


def _out_of_range(runs: _Runs, peaks: Ints) -> Flags:
    """Return which peaks are the highest or lowest value of all, and far outside the range of all other values."""
    own, found = runs.level[peaks], np.zeros(len(peaks), bool)
    for extreme in runs.level.min(), runs.level.max():
        others = runs.level[runs.level != extreme]
        low, high = others.min(), others.max()
        only_negative = extreme < -low and low > 0
        if only_negative or max(low - extreme, extreme - high) > (GAP - 1) * (high - low):
            found |= own == extreme
    return found


def _excursions(runs: _Runs) -> tuple[Ints, Floats]:
    """Return the runs at which a series turns, and how far each lies outside its neighbours."""
    peaks = np.flatnonzero(np.sign(runs.step[:-1]) * np.sign(runs.step[1:]) < 0)
    found = np.zeros(len(runs.level))
    found[peaks] = np.minimum(np.abs(runs.step[peaks]), np.abs(runs.step[peaks + 1]))
    # A sound reading between two spikes turns just as sharply, but it is the median of the five around it.
    for batch in _batches(peaks):
        series = runs.series[batch, None]
        around = np.clip(batch[:, None] + np.arange(-2, 3), runs.first[series], runs.last[series])
        middle = np.sort(runs.level[around], axis=1)[:, 2]
        found[batch] = np.minimum(found[batch], np.abs(runs.level[batch] - middle))
    peaks = peaks[(found[peaks] > 0) & (found[peaks] >= np.maximum(found[peaks - 1], found[peaks + 1]))]
    return peaks, found[peaks]


def _batches(indices: Ints) -> list[Ints]:
    return np.split(indices, range(_BATCH, len(indices), _BATCH))


def _usual_step(runs: _Runs, peaks: Ints) -> Floats:
    """Return the median size of the steps before each peak or of those after it, whichever is larger."""
    sizes, found = np.abs(runs.step), []
    overall = float(np.nanmedian(sizes))
    for batch in _batches(peaks):
        first, last = runs.first[runs.series[batch]], runs.last[runs.series[batch]]
        usual = np.where(last - first < 2 * WINDOW, overall, 0.0)
        for offsets in -1 - np.arange(WINDOW), 2 + np.arange(WINDOW):
            ordered = np.sort(runs.near(sizes, batch, offsets), axis=1)
            usual = np.fmax(usual, ordered[np.arange(len(batch)), np.isfinite(ordered).sum(axis=1) // 2])
        # Wear that comes in rare jumps has a median step near zero, so the mean rise around the peak counts too.
        begin, end = np.maximum(batch - 5 * WINDOW, first), np.minimum(batch + 5 * WINDOW, last)
        rises = [np.abs(runs.level[end - k] - runs.level[begin + k]) for k in (0, 1)]
        found.append(np.maximum(usual, np.minimum(*rises) / (end - begin)))
    return np.concatenate(found)


def _stands_out(runs: _Runs, peaks: Ints, excursion: Floats, usual: Floats, noisy: bool, vibration: bool) -> Flags:
    """Return which of these far peaks cannot be put down to a rough stretch, and are large enough to matter."""
    before, after = runs.level[peaks - 1], runs.level[peaks + 1]
    others = np.abs(runs.step)
    others[peaks] = others[peaks + 1] = 0.0
    found = np.abs(after - before) < excursion
    # Near the end of a series, wear may only just have begun, and then its steps show in the other series alone.
    late = runs.last[runs.series[peaks]] - peaks < 4
    nearby = np.sort(np.nan_to_num(runs.near(others, peaks, np.arange(-WINDOW, WINDOW + 2))), axis=1)
    found &= excursion > np.where(late, 2 * np.nanmax(others), 2 * nearby[:, -2])
    found &= ~late | (np.abs(after - before) < excursion / 4)

    low, high = runs.extremes(peaks)
    doubles = _doubles(runs, peaks, excursion)
    precise = (usual < 0.02 * np.abs(before)) | (excursion > WIDE_GAP * usual)
    found &= doubles if vibration else doubles | (precise & (excursion > 0.1 * (high - low)[runs.series[peaks]]))
    if noisy and runs.level.min() > 0:  # The noise may be in proportion to the level.
        logs = runs.logs()
        ratio = np.minimum(np.abs(logs.step[peaks]), np.abs(logs.step[peaks + 1]))
        found &= ratio > 2 * GAP * _usual_step(logs, peaks)
    return np.asarray(found)


def _doubles(runs: _Runs, peaks: Ints, excursion: Floats) -> Flags:
    """Return which peaks are over twice their neighbours, under half of them, or of the other sign."""
    before, own, after = (np.abs(runs.level[peaks + shift]) for shift in (-1, 0, 1))
    crosses = runs.level[peaks] * runs.level[peaks - 1] < 0
    return np.asarray(crosses | (excursion > np.minimum(own, np.maximum(before, after))))


def _beyond_gap(sizes: Floats, most: int, most_if_wide: int, steps: int, normal: float) -> Flags:
    """Return which of the few largest sizes stand clear of all the rest. `steps` is the number behind their unit."""
    count = min(max(most, most_if_wide), len(sizes))
    largest = np.maximum(np.sort(sizes)[::-1][: count + TAIL_SIZES + 1], 1.0)
    logs = np.append(np.log(largest), np.zeros(TAIL_SIZES + 1))
    following = np.lib.stride_tricks.sliding_window_view(np.maximum(logs[1:], np.log(normal)), TAIL_SIZES + 1)[:count]
    tail_index = following[:, :-1].mean(axis=1) - following[:, -1]
    allowance = 4.0 / steps  # A few steps may well understate the usual one.
    needed = np.maximum(np.log(GAP), TAIL_FACTOR * tail_index) + allowance
    needed[most:] = np.maximum(needed[most:], np.log(WIDE_GAP))
    clear = np.flatnonzero(-np.diff(logs)[:count] > needed)
    return np.asarray(sizes >= largest[clear[-1]]) if clear.size else np.zeros(len(sizes), bool)


def judge_ends(times: Floats, level: Floats, starts: Ints, vibration: bool, exempt: Flags) -> EndReadings:
    """Judge the first and the last reading of each series, apart from those that are `exempt`."""
    runs, nothing = _Runs.of(times, level, starts), np.zeros(len(level), bool)
    moving = runs.last > runs.first
    first, last = runs.first[moving], runs.last[moving]
    inner = ~np.isnan(runs.step)
    inner[first + 1] = inner[last] = False
    if inner.sum() < 2:
        return EndReadings(nothing, nothing, nothing)
    trend = runs.step[inner].sum() / np.abs(runs.step[inner]).sum()
    plain_trend = abs(trend) * np.sqrt(inner.sum()) > 1.5
    inner_sizes = np.where(inner, np.abs(runs.step), 0.0)
    forward = np.copysign(1.0, trend) * runs.step / runs.wait / _mean_step(runs, inner)
    far_forward, far_back = (_far_steps(sign * forward, inner, len(last)) for sign in (1.0, -1.0))

    def far(ends: Ints, steps: Ints) -> Ints:
        alone = (runs.length[ends] == 1) & ~exempt[np.cumsum(runs.length)[ends] - 1]  # A repeat confirms a reading.
        chosen = alone & (far_forward | far_back)[steps]
        if vibration:  # It must also double or halve.
            chosen &= np.abs(runs.step[steps]) > np.minimum(np.abs(runs.level[steps]), np.abs(runs.level[steps - 1]))
        ends, steps = ends[chosen], steps[chosen]
        return np.asarray(ends[np.abs(runs.step[steps]) > GAP * runs.largest_near(inner_sizes, steps)])

    first, last = _wrong_of_two(runs, far(first, first + 1), far(last, last))
    if not (first.size or last.size):
        return EndReadings(nothing, nothing, nothing)
    low, high = runs.extremes(np.append(first, last))
    magnitude = np.maximum(-low, high)
    # A multiple of the level means nothing while the level is only noise about zero, or has hardly left zero.
    measurable = magnitude > 4 * np.fmax.reduceat(inner_sizes, runs.first)
    if len(starts) >= 3:
        magnitude = np.where(measurable, magnitude, np.nanmax(magnitude))
        measurable[:] = np.mean(measurable) > 0.5

    def multiple(ends: Ints) -> Floats:
        series = runs.series[ends]
        return np.where(measurable[series], np.abs(runs.level[ends]), 0.0) / np.maximum(magnitude[series], 1e-300)

    # A first step in the direction of wear may be a true jump or running in, unless no other series starts there.
    others = np.delete(runs.level[runs.first], runs.series[first])
    wrong_first = (far_back[first + 1] & plain_trend) | (multiple(first) > 2)
    if len(others) >= 3:
        outside = np.maximum(others.min() - runs.level[first], runs.level[first] - others.max())
        wrong_first |= outside > np.abs(runs.step[first + 1]) / 2
    turns_negative = (runs.level[last] < 0) & (low[runs.series[last]] >= 0) & measurable[runs.series[last]]
    wrong_last = (runs.level[last] == 0) | turns_negative | (multiple(last) > 100)
    unconfirmed = ~wrong_last & ((far_back[last] & plain_trend) | (multiple(last) > 4))
    return EndReadings(
        runs.readings(np.append(first[wrong_first], last[wrong_last])),
        runs.readings(last[unconfirmed]),
        runs.readings(last[~wrong_last & ~unconfirmed]),
    )


def _mean_step(runs: _Runs, inner: Flags) -> Floats:
    """Return the mean size of the inner steps of each run's series. A short series leans on the mean of all."""
    sizes = np.where(inner, np.abs(runs.step) / runs.wait, 0.0)
    sums, counts = np.add.reduceat(sizes, runs.first), np.add.reduceat(inner, runs.first)
    return np.asarray(((sums + 3 * sums.sum() / counts.sum()) / (counts + 3))[runs.series])


def _far_steps(sizes: Floats, inner: Flags, series: int) -> Flags:
    """Return which first and last steps stand clear of all other steps in their direction."""
    sizes = np.fmax(sizes, 0.0)
    most = max(1, min(3, series // 4), series // 20)
    return np.asarray(_beyond_gap(sizes, most, 0, int(inner.sum()), NORMAL_STEP) & (sizes > GAP * sizes[inner].max()))


def _wrong_of_two(runs: _Runs, first: Ints, last: Ints) -> tuple[Ints, Ints]:
    """Where a series has only two readings, blame the one that lies farther from the median of all readings."""
    pairs = np.intersect1d(first, last - 1)
    if not pairs.size:
        return first, last
    distance = np.abs(runs.level - np.median(runs.level))
    first_is_wrong = distance[pairs] > distance[pairs + 1]
    return np.setdiff1d(first, pairs[~first_is_wrong]), np.setdiff1d(last, pairs[first_is_wrong] + 1)
