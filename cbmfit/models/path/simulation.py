"""The dynamics of the path model. A new life draws its length and its whole path, and then only has to be read.

A row of parameters holds the numbers named below, the groups of the life distribution, and then the arrays of the
spline. Failure is exact: it comes at the path's first passage of the limit or, with no limit, at the end of the life.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cbmfit.core.compiled import compiled_inline, compiled_no_inline
from cbmfit.core.random import derive, gamma_parts, normal, uniform
from cbmfit.core.readings import Floats
from cbmfit.models.dynamics import AGE, FAILED, LEVEL, OWN, READING
from cbmfit.models.path.lengths import LifeDistribution
from cbmfit.models.path.parameters import Noise, PathShape, centred, noise_sizes
from cbmfit.models.path.spline import basis, first_passage, path_value, weighted

MOST_GROUPS = 8
SIZE, MODES, LIMIT, DELAY, LEAST_SLOPE, LOG_SHORTEST, LOG_LONGEST, NOISE = range(8)
TAIL_DF, GROUPS = NOISE + Noise._fields.index("tail_df"), NOISE + len(Noise._fields)
ARRAYS = GROUPS + 3 * MOST_GROUPS

LIFE, ORIGIN, FAILS_AT, SPREAD, WANDER, READS, PATH = range(OWN, OWN + 7)
"""The share of the life is `ORIGIN + AGE / LIFE`, and failure comes at the share `FAILS_AT`, which is negative until
a first passage is worked out. `SPREAD` is the life's factor on all standard deviations."""


class SimulatedComponent(NamedTuple):
    shape: PathShape
    modes: Floats
    """Rows whose independent standard normal multiples add up to a unit's departure."""
    lives: LifeDistribution
    delay: float
    limit: float
    """The wear at failure, or NaN if it fails at the end of its life."""


def parameter_table(components: Sequence[SimulatedComponent]) -> Floats:
    """Return the parameters of `renew` and `advance`."""
    rows = []
    for shape, modes, lives, delay, limit in components:
        groups = np.zeros((MOST_GROUPS, 3))
        groups[: len(lives.weights)] = np.transpose([lives.weights.cumsum() / lives.weights.sum(), *lives[1:]])
        numbers = len(shape.curve), len(modes), limit, delay, shape.least_slope(), shape.log_shortest, shape.log_longest
        arrays = shape.knots, shape.progress(), shape.curve, shape.curve_slope, modes.ravel()
        rows.append(np.concatenate([numbers, shape.noise, groups.ravel(), *arrays]))
    table = np.zeros((len(rows), max(map(len, rows))))
    for i, row in enumerate(rows):
        table[i, : len(row)] = row
    return table


@compiled_no_inline
def _read(row: Floats, unit: Floats, key: np.uint64, shares_passed: float) -> None:
    """Set the level and the reading at the unit's present age."""
    size, share = int(row[SIZE]), unit[ORIGIN] + unit[AGE] / unit[LIFE]
    knots, n = row[ARRAYS : ARRAYS + size + 4], row[NOISE:GROUPS]
    noise = Noise(n[0], n[1], n[2], n[3], n[4], n[5], n[6], n[7], n[8])
    first, weights = basis(knots, share)
    variance, wander = noise_sizes(noise, share, weighted(row, ARRAYS + size + 4 + first, weights))
    unit[READS] += 1.0
    key = derive(derive(key, 0), int(unit[READS]))
    if noise.wander_sd or noise.end_wander_sd:
        kept = math.exp(-shares_passed / noise.wander_span)
        unit[WANDER] = kept * unit[WANDER] + math.sqrt(1.0 - kept * kept) * unit[SPREAD] * normal(key, 0)
    if uniform(key, 1) < noise.spike_probability:
        variance *= 1.0 + noise.spike_ratio**2
    unit[LEVEL] = weighted(unit, PATH + first, weights)
    if share > knots[-1]:
        unit[LEVEL] = path_value(knots, unit[PATH : PATH + size], row[LEAST_SLOPE], share)
    unit[READING] = unit[LEVEL] + wander * unit[WANDER] + unit[SPREAD] * math.sqrt(variance) * normal(key, 2)


@compiled_inline
def renew(parameters: Floats, state: Floats, keys: NDArray[np.uint64], i: int) -> None:
    row, unit, key = parameters[i], state[i], keys[i]
    group, size, df = GROUPS, int(row[SIZE]), row[TAIL_DF]
    while uniform(key, 1) > row[group] and group < ARRAYS - 3:
        group += 3
    log_life = row[group + 1] + row[group + 2] * normal(key, 2)
    unit[LIFE], unit[SPREAD] = math.exp(log_life), math.sqrt(df / 2 / gamma_parts(key, 3, df / 2)[0])
    curve, length = ARRAYS + 2 * size + 4, centred(log_life, row[LOG_SHORTEST], row[LOG_LONGEST])
    for j in range(size):
        unit[PATH + j] = row[curve + j] + row[curve + size + j] * length
    for mode in range(int(row[MODES])):
        score = unit[SPREAD] * normal(key, 5 + mode)
        for j in range(size):
            unit[PATH + j] += score * row[curve + (2 + mode) * size + j]
    unit[FAILS_AT] = 1.0 + 2.0 * row[DELAY] * uniform(key, 4) if math.isnan(row[LIMIT]) else -1.0
    unit[AGE] = unit[FAILED] = unit[ORIGIN] = unit[READS] = unit[WANDER] = 0.0
    _read(row, unit, key, math.inf)


@compiled_inline
def advance(parameters: Floats, state: Floats, keys: NDArray[np.uint64], dt: float) -> float:
    first_failed = -1
    for i in range(len(keys)):
        row, unit = parameters[i], state[i]
        size, share = int(row[SIZE]), unit[ORIGIN] + unit[AGE] / unit[LIFE]
        if unit[FAILS_AT] < 0.0:
            knots, path = row[ARRAYS : ARRAYS + size + 4], unit[PATH : PATH + size]
            unit[FAILS_AT] = first_passage(knots, path, row[LEAST_SLOPE], share, row[LIMIT])
        left = max(unit[FAILS_AT] - share, 1e-9) * unit[LIFE]
        if not unit[FAILED] and left <= dt:
            dt, first_failed = left, i
    for i in range(len(keys)):
        state[i, AGE] += dt
        _read(parameters[i], state[i], keys[i], dt / state[i, LIFE])
    if first_failed >= 0:
        state[first_failed, FAILED] = 1.0
    return dt
