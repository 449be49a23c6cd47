"""Detect readings that were taken while the machine stood still.

A stop is a run of readings under a fifth of the running level, which begins and ends abruptly. That it ends abruptly
tells it from a new life, and that the level around it is steady tells it from noise about zero.
"""

import numpy as np

from cbmfit.core.readings import Flags, Floats, Ints

RATIO = 5.0
_WINDOW = 10


def find_stopped(level: Floats, starts: Ints, vibration: bool) -> Flags:
    """Return which readings are of a stopped machine. `starts` holds the first index of each series in `level`."""
    stopped = np.zeros(len(level), bool)
    if level.min() < 0:
        return stopped
    stops = np.append(starts[1:], len(level))
    falls = np.flatnonzero(level[1:] < level[:-1]) + 1
    owners = np.searchsorted(starts, falls, "right") - 1
    falls, owners = falls[falls > starts[owners]], owners[falls > starts[owners]]
    running = _first_running(level, starts, stops, np.bincount(owners, minlength=len(starts)), vibration)
    for series in np.flatnonzero(running > starts):
        stopped[starts[series] : running[series]] = True
    sharp = (level[falls] < level[falls - 1] / 2) & (falls > running[owners])
    falls, owners = falls[sharp], owners[sharp]
    if not falls.size:
        return stopped
    before = _windows(level, np.maximum(falls - _WINDOW, running[owners]), falls)
    usual, last = np.minimum(_median(before), level[falls - 1] * RATIO), level[falls - 1]
    as_new = _as_new(level, running, stops, vibration)[owners]
    # Near the start of a series, the readings that follow help to judge how steady it is.
    early = falls - running[owners] < 4
    until = np.where(early, np.minimum(running[owners] + _WINDOW, stops[owners]), falls)
    step = _median_step(_windows(level, np.maximum(until - _WINDOW, running[owners]), until))
    moves = np.abs(np.diff(level, append=np.inf))
    moves[stops - 1] = 0
    resolution = np.minimum.reduceat(np.where(moves > 0, moves, np.inf), starts)[owners]
    changes = np.diff(before)
    mean_step = np.nansum(np.abs(changes), axis=1) / np.maximum(np.isfinite(changes).sum(axis=1), 1)
    steady = usual > np.where(as_new > 0, 4, 8) * np.maximum.reduce([step, mean_step, resolution])
    steady &= (as_new > 0) | ~early
    downs, ups = (changes < 0).sum(axis=1), (changes > 0).sum(axis=1)
    if vibration:
        steady |= (as_new > 0) & ((usual > 3 * step) | (level[falls] == 0))
        fading = (downs > 0) & (ups == 0) & (last < 0.9 * as_new)
    else:
        fading = (last < 0.6 * as_new) | (downs > 3 * ups) | (falls - running[owners] < 2)
    for index in np.flatnonzero(steady & (level[falls] < usual / RATIO)):
        first, stop = int(falls[index]), int(stops[owners[index]])
        if not stopped[first]:
            end = _end_of_stop(level[first:stop], float(usual[index]), float(as_new[index]), bool(fading[index]))
            stopped[first : first + end] = True
    return stopped


def _as_new(level: Floats, starts: Ints, stops: Ints, vibration: bool) -> Floats:
    """Return the level at which each series runs when new, or zero where wear starts from nothing."""
    opening = _windows(level, starts, np.minimum(starts + _WINDOW, stops))
    as_new = np.minimum(opening[:, 0], _median(opening))
    from_nothing = as_new <= (2.5 if vibration else 3) * _median_step(opening)
    return np.where(from_nothing | (from_nothing.mean() > 0.5), 0, as_new)


def _end_of_stop(rest: Floats, usual: float, as_new: float, fading: bool) -> int:
    """Return the length of the stop with which `rest` begins, or 0. A `fading` level may reach zero by wear."""
    for ceiling in (min(usual, as_new) / RATIO, min(usual / RATIO, as_new / 2 or np.inf)):
        if rest[0] >= ceiling:
            continue
        end = _first_above(rest, ceiling)
        below_new = ceiling <= as_new / RATIO
        if end == len(rest):
            regrows = end > 2 and bool((np.diff(rest) >= 0).all()) and rest[-1] > 3 * rest[0] and rest[-2] > rest[0]
            return end if below_new and not fading and not regrows else 0
        resumed = float(rest[end : end + 2].max() if below_new else rest[end])
        if resumed < RATIO * np.median(rest[:end]):
            continue
        if below_new:
            goes_on = resumed >= 0.6 * min(usual, as_new) and (not fading or resumed <= 1.5 * usual)
        else:
            goes_on = 0.9 * usual <= resumed <= 2 * usual and (end <= 3 or not rest[:end].any())
        if goes_on:
            return end
    return 0


def _first_above(values: Floats, ceiling: float) -> int:
    """Return the first index at which the values reach the ceiling, without scanning far beyond it."""
    size = 16
    while not (above := values[:size] >= ceiling).any():
        if size >= len(values):
            return len(values)
        size *= 4
    return int(above.argmax())


def _first_running(level: Floats, starts: Ints, stops: Ints, falls: Ints, vibration: bool) -> Ints:
    """Return the first running reading of each series. That is later if it jumps to a level that then holds."""
    running = starts.copy()
    jumps = np.flatnonzero(level[1:] > RATIO * level[:-1]) + 1
    owners = np.searchsorted(starts, jumps, "right") - 1
    possible = (jumps > starts[owners]) & (stops[owners] - jumps >= 4) & (vibration | (falls[owners] > 1))
    jumps, owners = jumps[possible], owners[possible]
    if not jumps.size:
        return running
    after = _windows(level, jumps, np.minimum(jumps + 2 * _WINDOW, stops[owners]), 2 * _WINDOW)
    usual = _median(after)
    count = np.isfinite(after).sum(axis=1)
    holds = (np.abs(after - usual[:, None]) < 0.4 * usual[:, None]).sum(axis=1) >= 0.8 * count
    holds &= (level[jumps] > 0.7 * usual) & (usual > 4 * _median_step(after))
    changes = np.diff(after)
    wavers = (changes < 0).sum(axis=1) >= count / 4  # Wear can jump too, but then it goes on rising.
    calm = (usual > 10 * _median_step(after)) & (count >= 8)
    holds &= (wavers | (calm & ~(changes > 0.1 * usual[:, None]).any(axis=1))) if vibration else (wavers & calm)
    seen = set()
    for jump, series, height in zip(jumps[holds], owners[holds], usual[holds], strict=True):
        if series not in seen and level[starts[series]] < height / RATIO:
            seen.add(series)
            low, rest = level[starts[series] : jump], level[jump : stops[series]]
            creeps = len(low) > 3 and low[len(low) // 2 :].min() > low[0]
            early = rest[: min(100, max(_WINDOW, len(rest) // 2))]
            wears = creeps or np.diff(early[early > height / RATIO], prepend=height).max() > 0.6 * height
            brief = len(low) < len(rest) or not low.any()
            if brief and not wears and low.max() < height / (RATIO if vibration else 2 * RATIO):
                running[series] = jump
    late = running > starts
    if late.any() and (level[starts[~late]] < np.median(level[running[late]]) / RATIO).sum() >= late.sum():
        return starts.copy()  # The other series start just as low.
    return running


def _windows(level: Floats, starts: Ints, stops: Ints, size: int = _WINDOW) -> Floats:
    """Return a row of readings for each start, padded with NaN."""
    indices = starts[:, None] + np.arange(size)
    return np.where(indices < stops[:, None], level[np.minimum(indices, len(level) - 1)], np.nan)


def _median(rows: Floats) -> Floats:
    """Return the median of each row without its NaN padding. It is much faster than `np.nanmedian`."""
    count, ordered, row = np.isfinite(rows).sum(axis=1), np.sort(rows, axis=1), np.arange(len(rows))
    return np.asarray((ordered[row, (count - 1) // 2] + ordered[row, count // 2]) / 2)


def _median_step(rows: Floats) -> Floats:
    return _median(np.abs(np.diff(rows, axis=1)))
