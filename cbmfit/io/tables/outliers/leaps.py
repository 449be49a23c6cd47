"""Steps that multiply the level, and are far beyond all other steps: a short burst of bad readings, or a true jump."""

from typing import NamedTuple

import numpy as np

from cbmfit.core.readings import Floats
from cbmfit.io.tables.outliers.runs import GAP, WIDE_GAP, WINDOW, Runs
from cbmfit.io.tables.table import Flags, Ints

LONGEST_BURST = 3


class Leaps(NamedTuple):
    bursts: Flags
    """The readings between a leap and one back, a few readings later. They are to be left out."""
    jumps: Flags
    """The readings that follow any other leap within a series. They are kept."""


def find_leaps(times: Floats, level: Floats, starts: Ints, exempt: Flags) -> Leaps:
    """Find the leaps of each series, apart from those to or from a reading that is `exempt`."""
    runs, nothing = Runs.of(times, level, starts), np.zeros(len(level), bool)
    steps = len(runs.level) - len(starts)
    if steps < 2 * WINDOW:
        return Leaps(nothing, nothing)
    sizes = np.nan_to_num(np.abs(runs.step) / runs.wait)
    usual = float(np.quantile(sizes[sizes > 0], 0.75))
    leaps = np.flatnonzero(sizes > max(WIDE_GAP / 2 * usual, sizes.max() / 10))
    lower = np.minimum(np.abs(runs.level[leaps - 1]), np.abs(runs.level[leaps]))
    multiplies = sizes[leaps] > 1.5 * lower
    leaps, lower = leaps[multiplies], lower[multiplies]
    if not 0 < len(leaps) <= 2 * LONGEST_BURST + len(level) // 500:
        return Leaps(nothing, nothing)
    # The steps among wild readings are large too, and are no measure of the others.
    beside = (leaps[:, None] + np.arange(1 - LONGEST_BURST, LONGEST_BURST)).clip(0, len(sizes) - 1)
    others = np.delete(sizes, beside).max(initial=0.0)
    opening = np.cumsum(runs.length) - runs.length
    chosen = (sizes[leaps] > 2 * GAP * others) & ~exempt[opening[leaps]] & ~exempt[opening[leaps] - 1]
    leaps, lower = leaps[chosen], lower[chosen]

    bursts, paired = list[int](), set[int]()
    for k, out in enumerate(leaps.tolist()):
        for back in leaps[k + 1 : k + 1 + LONGEST_BURST].tolist():
            returns = abs(runs.level[back] - runs.level[out - 1]) < abs(runs.step[out]) / 4
            if returns and out not in paired and runs.series[out] == runs.series[back] and back - out <= LONGEST_BURST:
                bursts += range(out, back)
                paired.update(range(out, back + 1))
    inside = (leaps > runs.first[runs.series[leaps]] + 1) & (leaps < runs.last[runs.series[leaps]])
    measurable = lower > 2 * max(usual, others)  # A multiple of the level means nothing while that is about zero.
    jumps = nothing.copy()
    jumps[opening[leaps[inside & measurable & ~np.isin(leaps, list(paired))]]] = True
    return Leaps(runs.readings(np.array(bursts, np.int64)), jumps)
