"""Wear drawn from a table of joint jumps, which come at regular steps or at the times of a Poisson process.

    wear(t) = drift * t + the sum of the jumps until t,    each a row of the table, drawn with equal probability.

A table's margins are laid out on exact quantiles, so its finite size blurs only the dependence. Jumps are numbered
along a simulated system's clock and not by life, so every policy meets the very same wear.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cbmfit.core.compiled import compiled_inline
from cbmfit.core.random import derive, uniform
from cbmfit.core.readings import Floats
from cbmfit.models.dynamics import AGE, FAILED, LEVEL, OWN, READING, Dynamics
from cbmfit.models.process.model import Component
from cbmfit.models.process.simulation import add_noise

START, START_SD, NOISE, LIMIT, DRIFT, RATE, STEP, ROW_JUMPS, JUMPS = range(9)
"""The columns of the parameters. From `JUMPS` on, a row holds `ROW_JUMPS` of the table's jumps, one after another."""
READS, KEY, COUNT, WAIT, WIDTH = range(OWN, OWN + 5)
"""The columns of the state: a life's readings so far, and in row 0 the jumps' key, count and time to the next."""
JUMPS_AT_ONCE = 1_000_000


class JumpTable(NamedTuple):
    """A sample of the components' joint jumps, and how often they come."""

    sizes: Floats
    """The sizes, with a row for each jump and a column for each component."""
    drift: Floats
    """The steady wear that stands for jumps too small to keep."""
    rate: float
    """The number of jumps in a unit of time."""
    step: float = 0.0
    """The time between jumps if they are regular, or else zero."""

    def increments(self, spans: Floats, random: np.random.Generator) -> Floats:
        """Draw independent increments over these spans of time, with a row for each component."""
        counts = np.rint(spans / self.step).astype(int) if self.step else random.poisson(self.rate * spans)
        wear, sizes = np.outer(self.drift, spans), np.ascontiguousarray(self.sizes.T)
        for batch in np.array_split(np.flatnonzero(counts), 1 + counts.sum() // JUMPS_AT_ONCE):
            drawn, firsts = random.integers(len(self.sizes), size=counts[batch].sum()), np.cumsum(counts[batch])
            for row, column in zip(wear, sizes, strict=True):
                row[batch] += np.add.reduceat(column[drawn], firsts - counts[batch])
        return wear


def jump_table_size(count: int, fine: bool = False) -> int:
    """Return a multiple of the number of components that is small enough for a processor's cache, unless `fine`."""
    return count * min(2**17 if fine else 2**14, 2**22 // count**2)


def jump_table_dynamics(jumps: JumpTable, independent: Dynamics, components: Mapping[str, Component]) -> Dynamics:
    """Return the dynamics of components that wear by these jumps, given their dynamics when they are independent."""
    count, starts, limits, parts = len(components), independent.starts, independent.limits, components.values()
    columns = starts, [part.start_sd for part in parts], [part.noise_sd for part in parts], limits, jumps.drift
    shared = np.tile([jumps.rate, jumps.step, len(jumps.sizes) // count], (count, 1))
    table = np.column_stack([*columns, shared, jumps.sizes.reshape(count, -1)])
    lives = np.maximum(independent.typical_lives, jumps.step)
    names, scales = independent.names, independent.scales
    return Dynamics(
        names, renew, advance, table, WIDTH, scales, starts, limits, lives, jumps.step, jumps.rate, limit_column=LIMIT
    )


@compiled_inline
def _waiting_time(parameters: Floats, bits: np.uint64) -> float:
    """Draw the time until the next jump."""
    return float(parameters[0, STEP] or -math.log(uniform(bits, 0)) / parameters[0, RATE])


@compiled_inline
def _random_index(half: np.uint64, bound: int) -> int:
    """Return a whole number below `bound`, from 32 random bits."""
    return int(np.int64(half)) * bound >> 32


@compiled_inline
def renew(parameters: Floats, state: Floats, keys: NDArray[np.uint64], i: int) -> None:
    """Make component i new. The first renewal of a system also starts its sequence of jumps."""
    if not state[0, KEY]:
        state[0, KEY], state[0, WAIT] = float(keys[0] >> np.uint64(12)) + 1.0, _waiting_time(parameters, keys[0])
    state[i, LEVEL] = add_noise(parameters[i, START], parameters[i, START_SD], keys[i], -3)
    state[i, READING] = add_noise(state[i, LEVEL], parameters[i, NOISE], keys[i], -4)
    state[i, FAILED] = state[i, AGE] = state[i, READS] = 0.0


@compiled_inline
def advance(parameters: Floats, state: Floats, keys: NDArray[np.uint64], dt: float) -> float:
    """Let the components wear for dt or until the first failure, and return the time that passed."""
    count, key, wait, left = len(keys), np.uint64(state[0, KEY]), state[0, WAIT], dt
    slack, row_jumps, going = 1e-6 * parameters[0, STEP], int(parameters[0, ROW_JUMPS]), False
    for i in range(count):
        going |= not state[i, FAILED]
    if not going:  # Nothing is left to fail.
        left = 0.0
    while going:
        span, first, row, column = min(wait, left), -1, 0, 0
        for i in range(count):
            gap = parameters[i, LIMIT] - state[i, LEVEL]
            if parameters[i, DRIFT] * span >= gap and not state[i, FAILED]:
                span, first = gap / parameters[i, DRIFT] if gap > 0.0 else 0.0, i
        going = jumping = first < 0 and wait <= left + slack
        wait, left = wait - span, left - span
        if jumping:
            state[0, COUNT] += 1.0
            bits = derive(key, int(state[0, COUNT]))
            row = _random_index(bits >> np.uint64(32), count)
            column = JUMPS + count * _random_index(bits & np.uint64(0xFFFFFFFF), row_jumps)
            wait = _waiting_time(parameters, bits)
        for i in range(count):
            state[i, LEVEL] += parameters[i, DRIFT] * span + (parameters[row, column + i] if jumping else 0.0)
            if (state[i, LEVEL] >= parameters[i, LIMIT] or i == first) and not state[i, FAILED]:
                state[i, FAILED], going = 1.0, False
    state[0, WAIT], passed = wait, dt if left <= slack else dt - left
    for i in range(count):
        state[i, AGE] += passed
        state[i, READS] += 1.0
        state[i, READING] = add_noise(state[i, LEVEL], parameters[i, NOISE], keys[i], int(state[i, READS]))
    return passed
