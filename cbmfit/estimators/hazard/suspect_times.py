"""Warnings of times in a life table that are probably not the ages meant: calendar times, and outliers.

Outliers are judged by a likelihood-ratio test against a fit in which each of them has a Weibull scale of its own.
"""

import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from cbmfit.core.start_stop import StartStopRows
from cbmfit.core.text import listed, number
from cbmfit.estimators.hazard.weibull import ShapeFit, redundant, shape_and_likelihood

YEARS, SPANS = (1900, 2100), 5.0
"""The usual calendar years, and how many typical times at risk lie before the first start on a calendar."""
GAP, MOST_FAR, LEAST_CHANGE = 2.0, 5, 1.1
"""A far time's least ratio to the nearest other, the most such lives, and the least ratio of shapes worth a warning."""
FALSE_ALARM_RATE = 2e-4
"""Roughly the share of large clean samples in which a time passes for far. Small samples have more."""


def calendar_warning(rows: StartStopRows) -> str | None:
    """Return a warning if the times seem to count from the origin of a calendar, and not from when units were new."""
    first, last = rows.start.min(), rows.stop.max()
    at_risk = np.bincount(rows.units, rows.stop - rows.start)
    if first > max(last - first, SPANS * np.median(at_risk[at_risk > 0])):
        return (
            f"The times look like calendar times, and not ages: no row starts before {first:.10g}, and all stop by "
            f"{last:.10g}. If so, the shape and scale are wrong: subtract each unit's time of installation from its "
            "start and stop, and fit again. If they are ages, the data say nothing of younger units."
        )
    if first == 0 and YEARS[0] <= rows.stop.min() and last <= YEARS[1]:
        return (
            f"The times look like calendar years, and not ages: all lie from {rows.stop.min():.10g} to {last:.10g}. If "
            "so, the shape and scale are wrong: subtract each unit's year of installation, and fit again."
        )
    return None


def far_time_warnings(rows: StartStopRows, shape: float, log_likelihood: float) -> list[str]:
    """Return warnings of the longest lives, and the earliest failures, that the other rows' hazard cannot explain.

    `shape` and `log_likelihood` are those of the fit to all rows.
    """
    warnings, penalty = [], math.log(rows.lives / FALSE_ALARM_RATE)
    failures = np.flatnonzero(rows.events)
    sides = {
        "above all other times": np.argsort(-rows.stop),
        "below those of all other failures": failures[np.argsort(rows.stop[failures])],
    }
    for side, order in sides.items():
        groups = []
        for far in _beyond_a_gap(rows, order):
            if apart := _fit_apart(rows, far):
                groups.append((apart.log_likelihood - log_likelihood - penalty * len(far), apart.shape, far))
        if not groups:
            continue
        evidence, other_shape, far = max(groups, key=lambda group: group[0])
        if evidence > 0 and max(shape / other_shape, other_shape / shape) > LEAST_CHANGE:
            times = listed(f"{number(rows.stop[k], 10)} in row {rows.table_rows[k]}" for k in np.sort(far))
            subject, them = (f"The time {times} lies", "it") if len(far) == 1 else (f"The times {times} lie", "them")
            warnings.append(
                f"{subject} far {side}, of which the nearest is {number(rows.stop[order[len(far)]], 10)}. The fit "
                f"includes {them}, and has a shape of {number(shape, 3)}; without {them} the shape is "
                f"{number(other_shape, 3)}. Check for a typing error, another unit of time or another kind of failure."
            )
    return warnings


def _beyond_a_gap(rows: StartStopRows, order: NDArray[np.intp]) -> Iterator[NDArray[np.intp]]:
    """Yield each small group of the first rows in this order that a gap separates from the rest."""
    gaps = np.abs(np.diff(np.log(rows.stop[order[: MOST_FAR + 1]])))
    for size in np.flatnonzero(gaps >= math.log(GAP)) + 1:
        if rows.counts[order[:size]].sum() <= max(1, rows.lives / 10):
            yield order[:size]


def _fit_apart(rows: StartStopRows, far: NDArray[np.intp]) -> ShapeFit | None:
    """Return the shape of the other rows, and the likelihood of all if each far row has the scale that suits it."""
    others = rows.without(far)
    if others.failures < 3 + len(rows.names) or redundant(others):
        return None
    if not (fitted := shape_and_likelihood(others)):
        return None
    shape, start, stop = fitted.shape, rows.start[far], rows.stop[far]
    maximised = np.log(shape / stop) - np.log1p(-((start / stop) ** shape)) - 1
    return ShapeFit(shape, fitted.log_likelihood + float((rows.counts * rows.events)[far] @ maximised))
