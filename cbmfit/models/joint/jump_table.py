"""Wear drawn from a bank of joint jumps, which come at regular steps or at the times of a Poisson process.

A bank's margins are laid out on exact quantiles, so its finite size blurs only the dependence. Jumps are numbered along
a stream's clock and not by life: every policy meets the very same wear.
"""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cbmfit.core.compiled import compiled_inline
from cbmfit.core.random import derive, normal, uniform
from cbmfit.core.readings import Floats
from cbmfit.models.dynamics import AGE, FAILED, LEVEL, OWN, READING, Dynamics
from cbmfit.models.process.model import Component

START, START_SD, NOISE, LIMIT, DRIFT, RATE, STEP, EACH, JUMPS = range(9)
"""A row of parameters ends with its share of the bank: `EACH` jumps, one after another."""
READS, KEY, COUNT, WAIT, WIDTH = range(OWN, OWN + 5)
JUMPS_AT_ONCE = 1_000_000


class JumpTable(NamedTuple):
    sizes: Floats
    """A row for each jump."""
    drift: Floats
    """The steady wear that stands for jumps too small to keep."""
    rate: float
    step: float = 0.0

    def increments(self, spans: Floats, random: np.random.Generator) -> Floats:
        """Independent increments over these spans, with a row for each component."""
        counts = np.rint(spans / self.step).astype(int) if self.step else random.poisson(self.rate * spans)
        found, sizes = np.outer(self.drift, spans), np.ascontiguousarray(self.sizes.T)
        for some in np.array_split(np.flatnonzero(counts), 1 + counts.sum() // JUMPS_AT_ONCE):
            drawn, firsts = random.integers(len(self.sizes), size=counts[some].sum()), np.cumsum(counts[some])
            for row, own in zip(found, sizes, strict=True):
                row[some] += np.add.reduceat(own[drawn], firsts - counts[some])
        return found


def jump_table_size(count: int, fine: bool = False) -> int:
    """A multiple of the number of components, and small enough to stay in a processor's cache unless `fine`."""
    return count * min(2**17 if fine else 2**14, 2**22 // count**2)


def jump_table_dynamics(bank: JumpTable, apart: Dynamics, parts: Mapping[str, Component]) -> Dynamics:
    """`apart` is the same components wearing independently."""
    count = len(parts)
    own: Sequence[Sequence[float]] = [
        (start, part.start_sd, part.noise_sd, limit, drift, bank.rate, bank.step, len(bank.sizes) // count)
        for part, start, limit, drift in zip(parts.values(), apart.starts, apart.limits, bank.drift, strict=True)
    ]
    table = np.hstack([own, bank.sizes.reshape(count, -1)])
    fixed = apart.scales, apart.starts, apart.limits, np.maximum(apart.typical_lives, bank.step)
    return Dynamics(apart.names, renew, advance, table, WIDTH, *fixed, bank.step, bank.rate)


@compiled_inline
def _wait(parameters: Floats, bits: np.uint64) -> float:
    return float(parameters[0, STEP] or -math.log(uniform(bits, 0)) / parameters[0, RATE])


@compiled_inline
def _below(half: np.uint64, bound: int) -> int:
    """A whole number below `bound`, from 32 random bits."""
    return int(np.int64(half)) * bound >> 32


@compiled_inline
def renew(parameters: Floats, state: Floats, keys: NDArray[np.uint64], i: int) -> None:
    if not state[0, KEY]:
        state[0, KEY], state[0, WAIT] = float(keys[0] >> np.uint64(12)) + 1.0, _wait(parameters, keys[0])
    state[i, LEVEL] = parameters[i, START] + parameters[i, START_SD] * normal(keys[i], -3)
    state[i, READING] = state[i, LEVEL] + parameters[i, NOISE] * normal(keys[i], -4)
    state[i, FAILED] = state[i, AGE] = state[i, READS] = 0.0


@compiled_inline
def advance(parameters: Floats, state: Floats, keys: NDArray[np.uint64], dt: float) -> float:
    count, key, wait, left = len(keys), np.uint64(state[0, KEY]), state[0, WAIT], dt
    slack, each, going = 1e-6 * parameters[0, STEP], int(parameters[0, EACH]), False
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
        going = jumps = first < 0 and wait <= left + slack
        wait, left = wait - span, left - span
        if jumps:
            state[0, COUNT] += 1.0
            bits = derive(key, int(state[0, COUNT]))
            row = _below(bits >> np.uint64(32), count)
            column = JUMPS + count * _below(bits & np.uint64(0xFFFFFFFF), each)
            wait = _wait(parameters, bits)
        for i in range(count):
            state[i, LEVEL] += parameters[i, DRIFT] * span + (parameters[row, column + i] if jumps else 0.0)
            if (state[i, LEVEL] >= parameters[i, LIMIT] or i == first) and not state[i, FAILED]:
                state[i, FAILED], going = 1.0, False
    state[0, WAIT], passed = wait, dt if left <= slack else dt - left
    for i in range(count):
        state[i, AGE] += passed
        state[i, READING] = state[i, LEVEL]
        if parameters[i, NOISE]:
            state[i, READS] += 1.0
            state[i, READING] += parameters[i, NOISE] * normal(keys[i], int(state[i, READS]))
    return passed
