"""Test for spikes: readings that leave their series and come back to it."""

import numpy as np

from cbmfit.core.readings import Flags, Floats, Ints
from cbmfit.io.tables.outliers.runs import GAP, NORMAL_EXCURSION, WIDE_GAP, WINDOW, Runs, beyond_gap

_BATCH = 100_000


def find_isolated(times: Floats, level: Floats, starts: Ints, vibration: bool) -> Flags:
    """Return which readings leave their series and come back to it. `starts` holds each series' first index."""
    runs = Runs.of(times, level, starts)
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
        return beyond_gap(largest, most, len(level) // 10, steps - 2, NORMAL_EXCURSION)[which]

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


def _out_of_range(runs: Runs, peaks: Ints) -> Flags:
    """Return which peaks are the highest or lowest value of all, and far outside the range of all other values."""
    heights, outside = runs.level[peaks], np.zeros(len(peaks), bool)
    for extreme in runs.level.min(), runs.level.max():
        others = runs.level[runs.level != extreme]
        low, high = others.min(), others.max()
        only_negative = extreme < -low and low > 0
        if only_negative or max(low - extreme, extreme - high) > (GAP - 1) * (high - low):
            outside |= heights == extreme
    return outside


def _excursions(runs: Runs) -> tuple[Ints, Floats]:
    """Return the runs at which a series turns, and how far each lies outside its neighbours."""
    peaks = np.flatnonzero(np.sign(runs.step[:-1]) * np.sign(runs.step[1:]) < 0)
    sizes = np.zeros(len(runs.level))
    sizes[peaks] = np.minimum(np.abs(runs.step[peaks]), np.abs(runs.step[peaks + 1]))
    # A sound reading between two spikes turns just as sharply, but it is the median of the five around it.
    for batch in _batches(peaks):
        series = runs.series[batch, None]
        around = np.clip(batch[:, None] + np.arange(-2, 3), runs.first[series], runs.last[series])
        middle = np.sort(runs.level[around], axis=1)[:, 2]
        sizes[batch] = np.minimum(sizes[batch], np.abs(runs.level[batch] - middle))
    peaks = peaks[(sizes[peaks] > 0) & (sizes[peaks] >= np.maximum(sizes[peaks - 1], sizes[peaks + 1]))]
    return peaks, sizes[peaks]


def _batches(indices: Ints) -> list[Ints]:
    return np.split(indices, range(_BATCH, len(indices), _BATCH))


def _usual_step(runs: Runs, peaks: Ints) -> Floats:
    """Return the median size of the steps before each peak or of those after it, whichever is larger."""
    sizes, medians = np.abs(runs.step), []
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
        medians.append(np.maximum(usual, np.minimum(*rises) / (end - begin)))
    return np.concatenate(medians)


def _stands_out(runs: Runs, peaks: Ints, excursion: Floats, usual: Floats, noisy: bool, vibration: bool) -> Flags:
    """Return which of these far peaks cannot be put down to a rough stretch, and are large enough to matter."""
    before, after = runs.level[peaks - 1], runs.level[peaks + 1]
    others = np.abs(runs.step)
    others[peaks] = others[peaks + 1] = 0.0
    clear = np.abs(after - before) < excursion
    # Near the end of a series, wear may only just have begun, and then its steps show in the other series alone.
    late = runs.last[runs.series[peaks]] - peaks < 4
    nearby = np.sort(np.nan_to_num(runs.near(others, peaks, np.arange(-WINDOW, WINDOW + 2))), axis=1)
    clear &= excursion > np.where(late, 2 * np.nanmax(others), 2 * nearby[:, -2])
    clear &= ~late | (np.abs(after - before) < excursion / 4)

    low, high = runs.extremes(peaks)
    doubles = _doubles(runs, peaks, excursion)
    precise = (usual < 0.02 * np.abs(before)) | (excursion > WIDE_GAP * usual)
    clear &= doubles if vibration else doubles | (precise & (excursion > 0.1 * (high - low)[runs.series[peaks]]))
    if noisy and runs.level.min() > 0:  # The noise may be in proportion to the level.
        logs = runs.logs()
        ratio = np.minimum(np.abs(logs.step[peaks]), np.abs(logs.step[peaks + 1]))
        clear &= ratio > 2 * GAP * _usual_step(logs, peaks)
    return np.asarray(clear)


def _doubles(runs: Runs, peaks: Ints, excursion: Floats) -> Flags:
    """Return which peaks are over twice their neighbours, under half of them, or of the other sign."""
    before, peak, after = (np.abs(runs.level[peaks + shift]) for shift in (-1, 0, 1))
    crosses = runs.level[peaks] * runs.level[peaks - 1] < 0
    return np.asarray(crosses | (excursion > np.minimum(peak, np.maximum(before, after))))
