"""Operating regimes: whether each condition is discrete or continuous, and the design matrix of their effects.

The matrix has an indicator for each discrete regime but the reference, the deviation of each jittering condition from
its setting, and a polynomial in the continuous conditions. All its columns are zero at the reference regime.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from cbmfit.core.errors import InputError
from cbmfit.core.readings import Flags, Floats, Ints
from cbmfit.core.recipe import MOST_REGIMES, RegimeColumn, Regimes

Conditions = Mapping[str, NDArray[Any]]
"""Each regime column: numbers with NaN for a blank, or labels with an empty one."""
MOST_SETTINGS, LEAST_READINGS = 12, 5
NEAR, FAR = 0.05, 0.25
"""Beyond its span by these shares of it, a continuous condition is extrapolated with a warning, and not at all."""


class Design(NamedTuple):
    """The regime of each row."""

    matrix: Floats
    known: Flags
    """Whether the regime's effect is known."""
    extrapolated: Flags


def find_settings(values: Floats) -> RegimeColumn | None:
    """Return the settings of a condition whose values lie in a few tight clusters, and otherwise None."""
    ordered = np.sort(values)
    clusters = np.split(ordered, np.flatnonzero(np.diff(ordered) > 0.01 * np.ptp(ordered)) + 1)
    if len(clusters) == 1:
        constant = RegimeColumn(settings=(float(ordered[0]),), tolerance=0.01 * abs(float(ordered[0])))
        return None if np.ptp(ordered) else constant
    centres = np.array([cluster[len(cluster) // 2] for cluster in clusters])
    gaps, width = np.diff(centres), max(float(np.ptp(cluster)) for cluster in clusters)
    rounded = len(clusters) > MOST_SETTINGS / 2 and np.ptp(gaps) < 0.01 * gaps.min()  # As whole degrees are.
    if len(clusters) > MOST_SETTINGS or width > 0.5 * gaps.min() or rounded:
        return None
    deviations = ordered - np.repeat(centres, list(map(len, clusters)))
    tolerance = max(1.5 * float(np.abs(deviations).max()), 0.05 * float(gaps.min()))
    return RegimeColumn(settings=tuple(centres.tolist()), tolerance=tolerance, jitter=float(deviations.std()))


def _column(name: str, values: NDArray[Any], units: Ints) -> RegimeColumn:
    filled = values != "" if values.dtype == object else np.isfinite(values)
    values, units = values[filled], units[filled]
    if not len(values):
        raise InputError(f"The --regime column '{name}' is blank in every row that has a reading.")
    if values.dtype == object:
        return RegimeColumn(labels=tuple(sorted(set(values))))
    if column := find_settings(values):
        # Where most units have a setting of their own, the next unit will have yet another.
        pairs = len(np.unique(units * MOST_SETTINGS + positions(column, values)))
        if pairs >= 1.5 * len(column.settings) or pairs > len(np.unique(units)) or len(column.settings) == 1:
            return column
    # A few values far from the rest, as of a start-up, would bend the polynomial. They stay outside the span.
    low, high = np.quantile(values, [0.01, 0.99])
    if high > low:
        values = values[(values >= low - FAR * (high - low)) & (values <= high + FAR * (high - low))]
    return RegimeColumn(span=(float(values.min()), float(np.median(values)), float(values.max())))


def positions(column: RegimeColumn, values: NDArray[Any]) -> Ints:
    """Return the position of each value among a column's labels or settings, or -1 if it is none of them."""
    if column.labels:
        position = {label: k for k, label in enumerate(column.labels)}
        return np.array([position.get(value, -1) for value in values], np.int64)
    distances = np.abs(values[:, None] - np.array(column.settings))
    return np.where(distances.min(axis=1) <= column.tolerance, distances.argmin(axis=1), -1)


def find_regimes(conditions: Conditions, units: Ints) -> Regimes:
    """Return the regimes of these rows, the most common first. One with very few readings is not among them."""
    columns = {name: _column(name, values, units) for name, values in conditions.items()}
    discrete = {name: positions(column, conditions[name]) for name, column in columns.items() if column.choices}
    seen: list[tuple[int, ...]] = [()]
    if discrete:
        counts = pd.DataFrame(discrete).groupby(list(discrete)).size().sort_values(ascending=False, kind="stable")
        seen = [tuple(np.atleast_1d(regime).tolist()) for regime in counts.index[counts >= LEAST_READINGS]]
        seen = [regime for regime in seen if min(regime) >= 0]
        if not 0 < len(seen) <= MOST_REGIMES:
            raise InputError(
                f"--regime {','.join(discrete)} makes {len(counts):,} regimes, of which {len(seen):,} have "
                f"{LEAST_READINGS} readings or more. There must be 1 to {MOST_REGIMES} such. Name fewer columns, or "
                "give the conditions as numbers."
            )
    continuous = [conditions[name] for name, column in columns.items() if column.span]
    points = len(pd.DataFrame(np.transpose(continuous)).drop_duplicates())
    for degree in (3, 2) if len(continuous) <= 2 else (2,):
        regimes = Regimes(columns=columns, seen=tuple(seen), degree=degree)
        if 0 < 6 * len(regimes.products) <= points:
            return regimes
    return Regimes(columns=columns, seen=tuple(seen))


def _regime_numbers(regimes: Regimes, conditions: Conditions, count: int) -> Ints:
    """Return the position of each row's discrete regime among those seen, or -1."""
    found = [positions(regimes.columns[name], conditions[name]) for name in regimes.discrete]
    numbers = np.full(count, -1)
    for number, regime in enumerate(regimes.seen):
        numbers[np.all([np.ones(count, bool), *map(np.equal, found, regime)], axis=0)] = number
    return numbers


def seen_in(regimes: Regimes, conditions: Conditions, count: int) -> Regimes:
    """Return the regimes without those that these rows do not show. The reference stays the same if it can."""
    counts = np.bincount(_regime_numbers(regimes, conditions, count) + 1, minlength=len(regimes.seen) + 1)[1:]
    if not (seen := tuple(regime for regime, n in zip(regimes.seen, counts, strict=True) if n >= LEAST_READINGS)):
        raise InputError(f"No regime has {LEAST_READINGS} readings or more, so its effect cannot be learnt.")
    return regimes.model_copy(update={"seen": seen})


def design(regimes: Regimes, conditions: Conditions, count: int) -> Design:
    """Return the design of `count` rows."""
    numbers = _regime_numbers(regimes, conditions, count)
    terms = [numbers == number for number in range(1, len(regimes.seen))]
    scaled, beyond = {}, np.zeros(count)
    for name, column in regimes.columns.items():
        values = conditions[name]
        if column.span:
            low, centre, high = column.span
            scaled[name] = 2 * (values - centre) / (high - low)
            beyond = np.maximum(beyond, np.maximum(low - values, values - high) / (high - low))
        elif column.jitter:
            terms.append((values - np.array(column.settings)[positions(column, values)]) / column.jitter)
    terms += [np.prod([scaled[name] for name in product], axis=0) for product in regimes.products]
    known = (numbers >= 0) & (beyond <= FAR)
    matrix = np.array(terms, float).reshape(len(terms), count).T
    return Design(np.where(known[:, None], matrix, 0.0), known, known & (beyond > NEAR))
