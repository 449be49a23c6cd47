"""Test for steps that multiply the level and dwarf all others: a short burst of bad readings, or a true jump."""

from typing import NamedTuple

import numpy as np

from cbmfit.core.readings import Flags, Floats, Ints
from cbmfit.io.tables.outliers.runs import GAP, WIDE_GAP, WINDOW, Runs

LONGEST_BURST = 3


class Jumps(NamedTuple):
    bursts: Flags
    """The readings between a jump and a jump back, a few readings later. They are left out."""
    lasting: Flags
    """The readings that follow any other jump within a series. They are kept."""


def find_jumps(times: Floats, level: Floats, starts: Ints, exempt: Flags) -> Jumps:
    """Find the jumps of each series, apart from those to or from a reading that is `exempt`."""
    runs, nothing = Runs.of(times, level, starts), np.zeros(len(level), bool)
    steps = len(runs.level) - len(starts)
    if steps < 2 * WINDOW:
        return Jumps(nothing, nothing)
    sizes = np.nan_to_num(np.abs(runs.step) / runs.wait)
    usual = float(np.quantile(sizes[sizes > 0], 0.75))
    jumps = np.flatnonzero(sizes > max(WIDE_GAP / 2 * usual, sizes.max() / 10))
    lower = np.minimum(np.abs(runs.level[jumps - 1]), np.abs(runs.level[jumps]))
    multiplies = sizes[jumps] > 1.5 * lower
    jumps, lower = jumps[multiplies], lower[multiplies]
    if not 0 < len(jumps) <= 2 * LONGEST_BURST + len(level) // 500:
        return Jumps(nothing, nothing)
    # The steps among outliers are large too, and are no measure of the others.
    beside = (jumps[:, None] + np.arange(1 - LONGEST_BURST, LONGEST_BURST)).clip(0, len(sizes) - 1)
    others = np.delete(sizes, beside).max(initial=0.0)
    opening = np.cumsum(runs.length) - runs.length
    chosen = (sizes[jumps] > 2 * GAP * others) & ~exempt[opening[jumps]] & ~exempt[opening[jumps] - 1]
    jumps, lower = jumps[chosen], lower[chosen]

    bursts, paired = list[int](), set[int]()
    for k, out in enumerate(jumps.tolist()):
        for back in jumps[k + 1 : k + 1 + LONGEST_BURST].tolist():
            returns = abs(runs.level[back] - runs.level[out - 1]) < abs(runs.step[out]) / 4
            if returns and out not in paired and runs.series[out] == runs.series[back] and back - out <= LONGEST_BURST:
                bursts += range(out, back)
                paired.update(range(out, back + 1))
    inside = (jumps > runs.first[runs.series[jumps]] + 1) & (jumps < runs.last[runs.series[jumps]])
    measurable = lower > 2 * max(usual, others)  # A multiple of the level means nothing while that is about zero.
    lasting = nothing.copy()
    lasting[opening[jumps[inside & measurable & ~np.isin(jumps, list(paired))]]] = True
    return Jumps(runs.readings(np.array(bursts, np.int64)), lasting)
