"""The proposal of the particle filter: for each reading, a table of how well each level in a band explains the data.

Online, the table is the density of that reading y[k] alone. With the whole record at hand, it is the backward message

    table[k](x) = normal(y[k] - x; noise_sd) * E[table[k+1](x + increment)],

found for one component at a time, with the others held at their expected levels. The particles' weights undo whatever
the tables get wrong, so the tables decide the variance of the likelihood's estimate and not its mean.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.optimize import isotonic_regression

from cbmfit.core.compiled import compiled, compiled_inline
from cbmfit.core.readings import Floats, Ints
from cbmfit.models.process.increments import GAMMA, tails
from cbmfit.models.rate_state.simulation import RateStateParameters, coupling_wear
from cbmfit.models.rate_state.timeline import TimeSteps

BAND, FLOOR = 5.5, 1e-280
"""The half width of a table in standard deviations of the noise, and its least value."""
SLOTS = 512
CELL, TAG, VALUE, LOG_VALUE = range(4)
"""A cache has `SLOTS` rows with these columns. A row holds the value for one cell, and is valid while its tag is."""


class Proposal(NamedTuple):
    """The tables, and for each time step and component what the filter needs to find its place in them."""

    target_row: Ints
    """The time step of the next reading, towards which the particles are steered, or -1."""
    time: Floats
    """The number of the model's steps since the first row."""
    coupled: Floats
    """The expected wear from other components since the first row."""
    cell: Floats
    """The width of each component's cells."""
    table_of: Ints
    """The row of `tables` and `lowest` for each reading, and for each renewal, which stands for a first reading."""
    tables: Floats
    lowest: Floats
    """The level of each table's first cell."""
    caps: Floats
    """The level up to which each component counts as a source of wear."""
    online: bool
    """Whether the tables use no later readings."""


def make_proposal(
    params: RateStateParameters, steps: TimeSteps, expected: Floats, caps: Floats, online: bool
) -> Proposal:
    """Return the proposal for one unit, given its `expected` levels. Unless `online`, it uses later readings too."""
    levels = np.fmax(steps.reading, steps.renewal)
    read = ~np.isnan(levels)
    coupled = np.cumsum(expected_coupling_wear(params, expected, caps) * steps.length[:, None], axis=0)
    # A level that moves little beside its noise comes to be known closely, and needs finer cells.
    noise_ratio = params.noise_sd / (params.scale * np.sqrt(params.shape))
    cells_per_sd = np.clip(6 * np.sqrt(noise_ratio), 5, 5 if online else 12)
    cell, width = params.noise_sd / cells_per_sd, int(2 * BAND * cells_per_sd.max()) + 1
    table_of = np.where(read, np.cumsum(read.T).reshape(read.T.shape).T - 1, -1).copy()
    tables, lowest = np.empty((read.sum(), width)), np.empty(read.sum())
    target_row = _target_rows(steps, online)
    proposal = Proposal(target_row, np.cumsum(steps.length), coupled, cell, table_of, tables, lowest, caps, online)
    for i in range(read.shape[1]):
        rows = np.flatnonzero(read[:, i])
        if online:
            lowest[table_of[rows, i]] = levels[rows, i] - cell[i] * (width - 1) / 2
            tables[table_of[rows, i]] = np.exp(-0.5 * np.linspace(-BAND, BAND, width) ** 2)
            continue
        for life in np.split(rows, np.flatnonzero(~np.isnan(steps.renewal[rows, i]))[1:]):
            first, wear = int(table_of[life[0], i]), levels[life, i]
            if len(life) == 1:
                table_of[life[0], i] = -1
                continue
            life[0] += np.argmax(steps.wears[life[0] + 1 : life[1] + 1, i])  # The first level is held until then.
            centre = isotonic_regression(wear - coupled[life, i]).x + coupled[life, i]
            _fill_backward(params, proposal, i, life, first, wear, centre)
    return proposal


@compiled
def expected_coupling_wear(params: RateStateParameters, levels: Floats, caps: Floats) -> Floats:
    """Return the wear per step that each row brings from the other components, were they at these levels."""
    wear = np.zeros(levels.shape)
    for s in range(1, len(levels)):
        for i in range(levels.shape[1]):
            wear[s, i] = coupling_wear(params, i, levels[s - 1], caps)
    return wear


@compiled
def _target_rows(steps: TimeSteps, online: bool) -> Ints:
    """Return the row of each component's next reading. If `online`, it never lies beyond another's reading."""
    count = steps.reading.shape[1]
    target_row = np.full((len(steps.length), count), -1)
    for i in range(count):
        target = -1
        for s in range(len(target_row) - 1, -1, -1):
            for j in range(count):
                if not math.isnan(steps.renewal[s, i]) or (online and not math.isnan(steps.reading[s, j])):
                    target = -1
            if not math.isnan(steps.reading[s, i]):
                target = s
            if steps.wears[s, i]:
                target_row[s, i] = target
    return target_row


@compiled_inline
def is_narrow(shape: float, scale: float) -> bool:
    """Return whether an increment, with its scale in cells, stays within a cell. It is then steered only by a tilt."""
    return scale * max(math.sqrt(shape), 1.0) < 0.7


@compiled_inline
def move_probability(cache: Floats, cells: int, shape: float, scale: float) -> float:
    """Return the approximate probability that a gamma increment rounds to this many cells."""
    slot = cells & (SLOTS - 1)
    if cache[slot, CELL] != cells or cache[slot, TAG] != shape:
        if cells:
            size = cells / scale
            probability = math.exp(shape * math.log(size) - size - math.lgamma(shape)) * math.log1p(1.0 / (cells - 0.5))
        else:
            probability = tails(GAMMA, 0.5, shape * scale, shape * scale * scale)[0]
        cache[slot, CELL], cache[slot, TAG] = cells, shape
        cache[slot, VALUE] = probability if probability > 1e-25 * FLOOR else 0.0
    return float(cache[slot, VALUE])


@compiled_inline
def table_mean(table: Floats, cache: Floats, start: int, shape: float, scale: float) -> float:
    """Return the mean of the table over the cells to which a gamma increment takes a level from the cell `start`."""
    total = 0.0
    for c in range(max(start, 0), len(table)):
        total += move_probability(cache, c - start, shape, scale) * table[c]
    return total


@compiled
def _fill_backward(
    params: RateStateParameters, proposal: Proposal, i: int, rows: Ints, first: int, readings: Floats, centre: Floats
) -> None:
    """Fill the tables of one life of component i, from table `first` on, each for a band around its `centre`."""
    cell, width, lowest = proposal.cell[i], proposal.tables.shape[1], proposal.lowest[first:]
    scale, cache, later = params.scale[i] / cell, np.full((SLOTS, 3), -1.0), np.zeros(width)
    shapes, offsets = np.zeros(len(rows)), np.zeros(len(rows), np.int64)
    lowest[0] = centre[0] - cell * (width - 1) / 2
    for k in range(1, len(rows)):  # Each band lies a whole number of cells from where the last one has drifted to.
        shapes[k] = params.shape[i] * round(proposal.time[rows[k]] - proposal.time[rows[k - 1]], 7)
        moved = lowest[k - 1] + proposal.coupled[rows[k], i] - proposal.coupled[rows[k - 1], i]
        if is_narrow(shapes[k], scale):
            moved += shapes[k] * params.scale[i]
        offsets[k] = round(min(max((centre[k] - moved) / cell - (width - 1) / 2, -1e15), 1e15))
        lowest[k] = moved + offsets[k] * cell
    for k in range(len(rows) - 1, -1, -1):
        table, top = proposal.tables[first + k], -math.inf
        for c in range(width):
            table[c] = later[c] - 0.5 * ((lowest[k] + c * cell - readings[k]) / params.noise_sd[i]) ** 2
            top = max(top, table[c])
        for c in range(width):
            table[c] = max(math.exp(max(table[c] - top, -700.0)), FLOOR)
        if k == 0:
            break
        for c in range(width):
            if is_narrow(shapes[k], scale):
                side, at = 0.5 * shapes[k] * scale * scale, min(max(c - offsets[k], 1), width - 2)
                later[c] = math.log(side * (table[at - 1] + table[at + 1]) + (1.0 - 2.0 * side) * table[at])
            else:
                later[c] = math.log(table_mean(table, cache, c - offsets[k], shapes[k], scale) + 1e-305)
