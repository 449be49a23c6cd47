"""Test the first and last readings of each series, which have only one neighbour.

This looks for recording errors: steps far beyond every other step in the data. The ordinary spikes of a noisy signal
are kept, and `models.ends` later keeps those from setting a life's starting level or its direction of wear.
"""

from typing import NamedTuple

import numpy as np

from cbmfit.core.readings import Flags, Floats, Ints
from cbmfit.io.tables.outliers.runs import GAP, NORMAL_STEP, WIDE_GAP, Runs, beyond_gap

FEW_FAILURES = 5
"""This many failures are enough to show whether the level usually jumps just before one."""


class EndReadings(NamedTuple):
    """The first and last readings that are far from their neighbour, by what is to be done with them."""

    impossible: Flags
    """Readings that are left out."""
    unconfirmed: Flags
    """Last readings that might be true, but that no fit should rest on until another reading confirms them."""
    surprising: Flags
    """Last readings that are kept."""


def judge_ends(
    times: Floats, level: Floats, starts: Ints, vibration: bool, exempt: Flags, failed: Flags
) -> EndReadings:
    """Judge each first and last reading that is not `exempt`. `failed` marks those that a failure follows."""
    runs, nothing = Runs.of(times, level, starts), np.zeros(len(level), bool)
    moving = runs.last > runs.first
    first, last = runs.first[moving], runs.last[moving]
    inner = ~np.isnan(runs.step)
    inner[first + 1] = inner[last] = False
    if inner.sum() < 2:
        return EndReadings(nothing, nothing, nothing)
    trend = runs.step[inner].sum() / np.abs(runs.step[inner]).sum()
    clear_trend = abs(trend) * np.sqrt(inner.sum()) > 1.5
    inner_sizes = np.where(inner, np.abs(runs.step), 0.0)
    forward = np.copysign(1.0, trend) * runs.step / runs.wait / _mean_step(runs, inner)
    far_forward, far_back = (_far_steps(sign * forward, inner, len(last)) for sign in (1.0, -1.0))

    closing = np.cumsum(runs.length) - 1

    def far(ends: Ints, steps: Ints) -> Ints:
        """Return those of these first or last runs whose step is far beyond the others."""
        brief = runs.length[ends] <= np.maximum(np.add.reduceat(runs.length, runs.first)[runs.series[ends]] // 10, 2)
        chosen = brief & ~exempt[closing[ends]] & (far_forward | far_back)[steps]
        if vibration:  # It must also double or halve.
            chosen &= np.abs(runs.step[steps]) > np.minimum(np.abs(runs.level[steps]), np.abs(runs.level[steps - 1]))
        ends, steps = ends[chosen], steps[chosen]
        return np.asarray(ends[np.abs(runs.step[steps]) > GAP * runs.largest_near(inner_sizes, steps)])

    first, last = _wrong_of_two(runs, far(first, first + 1), far(last, last))
    apart = _starts_apart(runs, float(inner_sizes.max()))
    apart = apart[~exempt[closing[apart]]]
    if not (first.size or last.size):
        return EndReadings(runs.readings(apart), nothing, nothing)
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
    wrong_first = (far_back[first + 1] & clear_trend) | (multiple(first) > 2)
    if len(others) >= 3:
        outside = np.maximum(others.min() - runs.level[first], runs.level[first] - others.max())
        wrong_first |= outside > np.abs(runs.step[first + 1]) / 2
    turns_negative = (runs.level[last] < 0) & (low[runs.series[last]] >= 0) & measurable[runs.series[last]]
    wrong_last = (runs.level[last] == 0) | turns_negative | (multiple(last) > 100)
    unconfirmed = ~wrong_last & ((far_back[last] & clear_trend) | (multiple(last) > 4))
    unconfirmed &= runs.length[last] == 1  # A repeat confirms a reading that is possible.
    if failed.sum() < FEW_FAILURES:  # So does a failure, if the step is one of wear.
        unconfirmed &= ~failed[closing[last]] | (far_back[last] & clear_trend & (multiple(last) < 1))
    return EndReadings(
        runs.readings(np.concatenate([apart, first[wrong_first], last[wrong_last]])),
        runs.readings(last[unconfirmed]),
        runs.readings(last[~wrong_last & ~unconfirmed]),
    )


def _starts_apart(runs: Runs, largest_step: float) -> Ints:
    """Return a first reading that lies far from those of the other series, where its second is like theirs."""
    first = runs.first[runs.last > runs.first]
    if len(first) < 4:
        return first[:0]
    odd = np.abs(runs.level[first] - np.median(runs.level[first])).argmax()
    suspect, others = first[odd], np.delete(first, odd)

    def outside(shift: int) -> float:
        """Return how far the suspect lies outside the others, in multiples of their range."""
        values = runs.level[others + shift]
        distance = max(values.min() - runs.level[suspect + shift], runs.level[suspect + shift] - values.max())
        return float(distance / max(np.ptp(values), largest_step / 100))

    apart = outside(0) > WIDE_GAP / GAP and outside(1) < 2 and abs(runs.step[suspect + 1]) > 1.5 * largest_step
    return np.array([suspect] if apart and runs.length[suspect] == 1 else [], np.int64)


def _mean_step(runs: Runs, inner: Flags) -> Floats:
    """Return the mean size of the inner steps of each run's series. A short series leans on the mean of all."""
    sizes = np.where(inner, np.abs(runs.step) / runs.wait, 0.0)
    sums, counts = np.add.reduceat(sizes, runs.first), np.add.reduceat(inner, runs.first)
    return np.asarray(((sums + 3 * sums.sum() / counts.sum()) / (counts + 3))[runs.series])


def _far_steps(sizes: Floats, inner: Flags, series: int) -> Flags:
    """Return which first and last steps stand clear of all other steps in their direction."""
    sizes = np.fmax(sizes, 0.0)
    most = max(1, min(3, series // 4), series // 20)
    return np.asarray(beyond_gap(sizes, most, 0, int(inner.sum()), NORMAL_STEP) & (sizes > GAP * sizes[inner].max()))


def _wrong_of_two(runs: Runs, first: Ints, last: Ints) -> tuple[Ints, Ints]:
    """Return the suspects. Of a series with two readings, only the one farther from the overall median is."""
    pairs = np.intersect1d(first, last - 1)
    if not pairs.size:
        return first, last
    distance = np.abs(runs.level - np.median(runs.level))
    first_is_wrong = distance[pairs] > distance[pairs + 1]
    return np.setdiff1d(first, pairs[~first_is_wrong]), np.setdiff1d(last, pairs[first_is_wrong] + 1)
