"""Readings of a faulty sensor: one that is stuck at a value, or far from anything seen while the others are not.

Each rule looks only at a reading and those before it, so that a unit's future never changes its index.
"""

import math

import numpy as np

from cbmfit.core.readings import Flags, Floats, Ints
from cbmfit.sensors.paths import Paths

LEAST_REPEATS, BY_CHANCE = 4, 1e-8
MARGIN = 2.0
"""A departure is plausible within so many times the range of those seen, on either side of it."""


def repeats(values: Floats, series: Ints) -> Ints:
    """Return how many readings in a row, just before each and in the same series, had the same value."""
    position = np.arange(len(values))
    changed = np.append(True, (values[1:] != values[:-1]) | (series[1:] != series[:-1]))
    return np.asarray(position - np.maximum.accumulate(np.where(changed, position, 0)))


def stuck_after(values: Floats, paths: Paths) -> int:
    """Return the number of repeats that a working sensor does not reach, however coarsely it is rounded."""
    runs = repeats(values, paths.life)
    chance = float(np.median(np.bincount(paths.life, runs > 0) / np.bincount(paths.life)))
    limit = math.log(BY_CHANCE) / math.log(chance) if chance else 0.0
    if len(paths.starts) >= 3:  # What most lives do is no fault.
        limit = max(limit, 3 * float(np.median(np.maximum.reduceat(runs, paths.starts))))
    return max(LEAST_REPEATS, math.ceil(limit))


def plausible_range(departure: Floats) -> tuple[float, float]:
    """Return the range of departures that can be believed. No single reading widens it."""
    known = departure[np.isfinite(departure)]
    steady = np.median([known[:-2], known[1:-1], known[2:]], axis=0) if len(known) > 10 else known
    margin = MARGIN * np.ptp(steady)
    return float(steady.min() - margin), float(steady.max() + margin)


def find_wild(departures: Floats, ranges: Floats) -> Flags:
    """Return which departures are outside their sensor's range, in rows where most sensors are within theirs."""
    outside = (departures < ranges[:, 0]) | (departures > ranges[:, 1])
    return np.asarray(outside & (2 * outside.sum(axis=1) < np.isfinite(departures).sum(axis=1))[:, None])
