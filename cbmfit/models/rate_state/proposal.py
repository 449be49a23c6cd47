"""What steers the particles: for each reading, a table over a band of levels of how well each explains the data.

Online, the table is the density of that reading alone. With the whole record at hand it is multiplied by that of the
later readings, found backward, one component at a time, with the others held at their expected levels. The filter's
weights undo whatever the tables get wrong, so they decide its variance and not its mean.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.optimize import isotonic_regression

from cbmfit.core.compiled import compiled, compiled_inline
from cbmfit.core.readings import Floats
from cbmfit.models.process.increments import GAMMA, tails
from cbmfit.models.process.paths import Ints
from cbmfit.models.rate_state.simulation import RateStateParameters, coupling_wear
from cbmfit.models.rate_state.timeline import TimeSteps

BAND, SLOTS, FLOOR = 5.5, 512, 1e-280


class Proposal(NamedTuple):
    ahead: Ints
    """For each entry and component, the entry whose reading steers it, or -1."""
    clock: Floats
    drift: Floats
    """The steps, and the expected wear from other components, since the first entry."""
    cell: Floats
    table_of: Ints
    """The row of `tables` and `lowest` for each reading, and for each renewal, which stands for a first reading."""
    tables: Floats
    lowest: Floats


def make_proposal(
    web: RateStateParameters, entries: TimeSteps, expected: Floats, caps: Floats, look_ahead: bool
) -> Proposal:
    levels = np.fmax(entries.reading, entries.renewal)
    read = ~np.isnan(levels)
    drift = np.cumsum(expected_coupling_wear(web, expected, caps) * entries.length[:, None], axis=0)
    # A level that moves little beside its noise comes to be known closely, and needs finer cells.
    fineness = np.clip(6 * np.sqrt(web.noise_sd / (web.scale * np.sqrt(web.shape))), 5, 12 if look_ahead else 5)
    table_of = np.where(read, np.cumsum(read.T).reshape(read.T.shape).T - 1, -1).copy()
    tables, lowest = np.empty((read.sum(), int(2 * BAND * fineness.max()) + 1)), np.empty(read.sum())
    guide = Proposal(
        _ahead(entries, look_ahead), np.cumsum(entries.length), drift, web.noise_sd / fineness, table_of, tables, lowest
    )
    for i in range(read.shape[1]):
        rows = np.flatnonzero(read[:, i])
        if not look_ahead:
            lowest[table_of[rows, i]] = levels[rows, i] - guide.cell[i] * (tables.shape[1] - 1) / 2
            tables[table_of[rows, i]] = np.exp(-0.5 * np.linspace(-BAND, BAND, tables.shape[1]) ** 2)
            continue
        for life in np.split(rows, np.flatnonzero(~np.isnan(entries.renewal[rows, i]))[1:]):
            first, wear = int(table_of[life[0], i]), levels[life, i]
            if len(life) == 1:
                table_of[life[0], i] = -1
                continue
            life[0] += np.argmax(entries.wears[life[0] + 1 : life[1] + 1, i])  # The first level is held until then.
            _look_ahead(web, guide, i, life, first, wear, isotonic_regression(wear - drift[life, i]).x + drift[life, i])
    return guide


@compiled
def expected_coupling_wear(web: RateStateParameters, levels: Floats, caps: Floats) -> Floats:
    """The wear per step that each entry brings from the other components, were they at these levels."""
    found = np.zeros(levels.shape)
    for s in range(1, len(levels)):
        for i in range(levels.shape[1]):
            found[s, i] = coupling_wear(web, i, levels[s - 1], caps)
    return found


@compiled
def _ahead(entries: TimeSteps, look_ahead: bool) -> Ints:
    count = entries.reading.shape[1]
    ahead = np.full((len(entries.length), count), -1)
    for i in range(count):
        target = -1
        for s in range(len(ahead) - 1, -1, -1):
            for j in range(count):
                if not math.isnan(entries.renewal[s, i]) or not (look_ahead or math.isnan(entries.reading[s, j])):
                    target = -1
            if not math.isnan(entries.reading[s, i]):
                target = s
            if entries.wears[s, i]:
                ahead[s, i] = target
    return ahead


@compiled_inline
def is_narrow(shape: float, scale: float) -> bool:
    """Whether an increment, with its scale in cells, stays within a cell: then it is steered only by a tilt."""
    return scale * max(math.sqrt(shape), 1.0) < 0.7


@compiled_inline
def move_chance(memo: Floats, cells: int, shape: float, scale: float) -> float:
    """Near enough, the chance that an increment rounds to this many cells. `memo` holds the last ones asked for."""
    slot = cells & (SLOTS - 1)
    if memo[slot, 0] != cells or memo[slot, 1] != shape:
        if cells:
            size = cells / scale
            chance = math.exp(shape * math.log(size) - size - math.lgamma(shape)) * math.log1p(1.0 / (cells - 0.5))
        else:
            chance = tails(GAMMA, 0.5, shape * scale, shape * scale * scale)[0]
        memo[slot, 0], memo[slot, 1], memo[slot, 2] = cells, shape, chance if chance > 1e-25 * FLOOR else 0.0
    return float(memo[slot, 2])


@compiled_inline
def outlook(table: Floats, memo: Floats, place: int, shape: float, scale: float) -> float:
    """The mean of the table over where an increment takes a level from this cell."""
    total = 0.0
    for c in range(max(place, 0), len(table)):
        total += move_chance(memo, c - place, shape, scale) * table[c]
    return total


@compiled
def _look_ahead(
    web: RateStateParameters, guide: Proposal, i: int, rows: Ints, first: int, readings: Floats, centre: Floats
) -> None:
    cell, width = guide.cell[i], guide.tables.shape[1]
    scale, memo, later = web.scale[i] / cell, np.full((SLOTS, 3), -1.0), np.zeros(width)
    shapes, offsets = np.zeros(len(rows)), np.zeros(len(rows), np.int64)
    guide.lowest[first] = centre[0] - cell * (width - 1) / 2
    for k in range(1, len(rows)):  # Each band lies a whole number of cells from where the last one has drifted to.
        shapes[k] = web.shape[i] * round(guide.clock[rows[k]] - guide.clock[rows[k - 1]], 7)
        moved = guide.lowest[first + k - 1] + guide.drift[rows[k], i] - guide.drift[rows[k - 1], i]
        moved += shapes[k] * web.scale[i] if is_narrow(shapes[k], scale) else 0.0
        offsets[k] = round(min(max((centre[k] - moved) / cell - (width - 1) / 2, -1e15), 1e15))
        guide.lowest[first + k] = moved + offsets[k] * cell
    for k in range(len(rows) - 1, -1, -1):
        table, top = guide.tables[first + k], -math.inf
        for c in range(width):
            table[c] = later[c] - 0.5 * ((guide.lowest[first + k] + c * cell - readings[k]) / web.noise_sd[i]) ** 2
            top = max(top, table[c])
        for c in range(width):
            table[c] = max(math.exp(max(table[c] - top, -700.0)), FLOOR)
        for c in range(width if k else 0):
            if is_narrow(shapes[k], scale):
                side, at = 0.5 * shapes[k] * scale * scale, min(max(c - offsets[k], 1), width - 2)
                later[c] = math.log(side * (table[at - 1] + table[at + 1]) + (1.0 - 2.0 * side) * table[at])
            else:
                later[c] = math.log(outlook(table, memo, c - offsets[k], shapes[k], scale) + 1e-305)
