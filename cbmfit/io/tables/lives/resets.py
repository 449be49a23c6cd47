"""Detect replacements that nobody recorded, which give a series the shape of a sawtooth.

A level that wore gradually away from its as-new value, returns there in one step that noise cannot explain, and stays
there, has been renewed. Both directions of wear are tried. Every test is a ratio, so no scale matters.
"""

from itertools import pairwise

import numpy as np

from cbmfit.core.readings import Floats, Ints

CLEAR, POSSIBLE = 2, 1


def find_resets(times: Floats, level: Floats, starts: Ints) -> tuple[list[int], list[int]]:
    """Return the readings that clearly begin a new life, and those that may. The series begin at `starts`."""
    stops = np.append(starts[1:], len(level))
    level = level / (np.abs(level).max() or 1.0)
    steps = np.diff(level, prepend=0.0)
    steps[starts] = 0
    low, high = np.minimum.reduceat(level, starts), np.maximum.reduceat(level, starts)
    large = np.flatnonzero(np.abs(steps) > np.repeat(0.15 * (high - low), stops - starts))
    owners = np.searchsorted(starts, large, "right") - 1
    by_direction: dict[int, dict[int, list[tuple[int, int]]]] = {1: {}, -1: {}}
    for sign, best in (1, low), (-1, high):
        drops = -sign * steps[large]
        returns = (drops > 0) & (drops >= sign * (level[large] - best[owners])) & (large - starts[owners] >= 3)
        if not returns.any():
            continue
        falls, series, drops = large[returns], owners[returns], drops[returns]
        # Noise is the size of the other steps against the wear, in this series and in all.
        against = np.maximum(-sign * steps, 0)
        against[falls] = 0
        squares, count = np.add.reduceat(against**2, starts), np.add.reduceat(against > 0, starts)
        noise = np.sqrt((squares + 3 * squares.sum() / max(count.sum(), 1)) / (count + 3))
        noise *= 1 + 2 / max(count.sum(), 1)  # A few steps say little about it.
        forward = np.maximum(sign * steps, 0)
        mean_rise = np.add.reduceat(forward, starts) / np.maximum(np.add.reduceat(forward > 0, starts), 1)
        clear = (drops > 4 * noise[series]) & (drops > np.where(count[series] > 0, 3, 1.5) * mean_rise[series])
        falls, series = falls[clear], series[clear]
        for first, last in pairwise([*np.flatnonzero(np.diff(series, prepend=-1)), len(series)]):
            owner = int(series[first])
            start, stop = int(starts[owner]), int(stops[owner])
            wear = sign * level[start:stop]
            verdicts = _judge(times[start:stop], wear, falls[first:last] - start, float(noise[owner]))
            by_direction[sign][owner] = [(start + index, verdict) for index, verdict in verdicts]
    # Wear has one direction in all units.
    votes = {
        sign: sum(verdict**4 for in_series in by_direction[sign].values() for _, verdict in in_series)
        for sign in by_direction
    }
    verdicts = [
        pair for in_series in by_direction[max(votes, key=lambda sign: votes[sign])].values() for pair in in_series
    ]
    return [i for i, verdict in verdicts if verdict == CLEAR], [i for i, verdict in verdicts if verdict == POSSIBLE]


def _judge(times: Floats, wear: Floats, falls: Ints, noise: float) -> list[tuple[int, int]]:
    """Return the falls of one series that could be replacements, each with its `_verdict`."""
    verdicts, born = [], 0
    extent, spacing = float(np.ptp(wear)), float(np.median(np.diff(times)))
    for fall in falls.tolist():
        gap = (times[fall] - times[fall - 1]) / spacing if spacing else 1.0
        verdict = _verdict(wear[born:fall], wear[fall : 2 * fall - born], noise, extent, gap)
        if verdict == CLEAR and len(wear) < 16 and len(falls) == 1:  # So short a series can do this at random.
            steps = np.diff(wear)
            verdict = CLEAR if -steps[fall - 1] > 1.8 * steps.max() else POSSIBLE
        if verdict:
            verdicts.append((fall, verdict))
        if verdict == CLEAR:
            born = fall
    return verdicts


def _verdict(life: Floats, after: Floats, noise: float, extent: float, gap: float) -> int:
    """Return whether `after` is a new life after `life`: `CLEAR`, `POSSIBLE` or 0. `noise` is a random step's size."""
    if len(life) < 3:
        return 0
    recent = np.diff(life[-200:])
    smooth = np.mean(recent < 0) <= 0.1
    new = life[0] if smooth else np.median(life[: max(3, min(len(life) // 10, 15))])
    worn = life[-1] if smooth else np.median(life[-3:])
    rise, drop = worn - new, life[-1] - after[0]
    if rise < (0.05 if smooth else 0.2) * extent or rise <= 3 * noise:
        return 0
    back = (after - new) / rise  # 0 is as new, 1 as worn.
    stay = back[: max(2, min(len(life) // 5, 10))]
    if back[0] > 0.5 or np.median(stay) > 0.55 or (len(back) > 1 and back[1] > 0.8 and len(life) > 3):
        return 0
    steps_back = -recent[-10:][recent[-10:] < 0]
    local = float(np.sqrt(np.mean(steps_back**2))) if steps_back.size else 0.0
    jump = recent.max() > 0.75 * drop  # A spike, or a change of load that was undone.
    overshoots = back[0] < -0.5 - 2 * noise / rise
    if drop < 3 * local or (not smooth and (jump or overshoots)):
        return 0
    # A burst of high readings that passes is no wear. It is brief, and the series later goes far beyond it.
    lasted = int(np.argmax(life[::-1] < new + 0.2 * rise))
    burst = lasted < 0.25 * len(life) and (rise < 0.6 * extent or lasted < 4)
    if not smooth and (burst or lasted < 3 or np.mean(back[: len(life) // 5 + 1] > 0.8) > 0.2):
        return POSSIBLE if rise >= 0.6 * extent and lasted >= 3 and drop > 5 * noise else 0
    clear_reset = (
        len(after) > 1
        and (smooth or len(after) > 2)
        and min(back[0], np.median(back[:3])) < 0.3 + min(noise / rise, 0.1)
        and drop > max(5.5 * noise, 4 * local)
        and (smooth or drop > 4 * noise * np.sqrt(gap))
        and (not jump or (noise == 0 and len(life) > 3 and after[1:].max() > after[0] and life[-1] > life[-2]))
        and (not overshoots or (len(after) > 2 and after[-1] > after[0]))
    )
    return CLEAR if clear_reset else POSSIBLE if drop > 5 * noise else 0
