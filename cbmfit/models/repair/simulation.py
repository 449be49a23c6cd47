"""A repairable system as plain numbers, and its simulation.

`advance` stops at each failure of the repairable component and leaves it `PENDING`, so that a rule may replace the
system there. The repair, and the shock or the damage, come at the start of the next call.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cbmfit.core.compiled import compiled, compiled_inline, compiled_no_inline
from cbmfit.core.random import Key, derive, normal, uniform
from cbmfit.core.readings import Floats
from cbmfit.models.dynamics import AGE, FAILED, LEVEL, OWN, READING, REPAIRS, Dynamics, Scale
from cbmfit.models.process.increments import GAMMA
from cbmfit.models.process.simulation import monotone_step

TYPE, SHAPE, SCALE, FACTOR, DAMAGE, LETHAL, WEAR_SHAPE, WEAR_SCALE, START, LIMIT, NOISE = range(11)
VIRTUAL, RUN, MARGIN, PENDING, STEP, WIDTH = range(OWN, OWN + 6)
"""The virtual age after the last repair, the time since, and the integrated hazard that is left until the next."""


class RepairableSystem(NamedTuple):
    """Levels are wear. A Kijima component alone has none."""

    type: int
    shape: float
    scale: float
    factor: float
    damage: float = 0.0
    lethal: float = 0.0
    wear_shape: float = 0.0
    wear_scale: float = 1.0
    start: float = 0.0
    limit: float = math.inf
    noise: float = 0.0
    sign: float = 1.0

    @property
    def wear_life(self) -> float:
        """Roughly, without damage."""
        return ((self.limit - self.start) / self.wear_scale + 0.5) / self.wear_shape if self.wear_shape else math.inf


def system_dynamics(names: tuple[str, ...], system: RepairableSystem) -> Dynamics:
    table, life = np.array([system[:-1]], float), np.array([min(system.scale, system.wear_life)])
    return Dynamics(
        names, renew, advance, table, WIDTH, (Scale(system.sign, False),), table[:, START], table[:, LIMIT], life
    )


@compiled_inline
def repaired_age(kind: float, factor: float, virtual: float, run: float) -> float:
    return virtual + factor * run if kind == 1 else factor * (virtual + run)


@compiled
def virtual_ages(kind: int, factor: float, preventive: float, gaps: Floats, codes: NDArray[np.int64]) -> Floats:
    """At the start of each row of a repair log."""
    ages = np.zeros(len(gaps))
    for i in range(len(gaps) - 1):
        if codes[i] < 2:
            ages[i + 1] = repaired_age(kind, preventive if codes[i] else factor, ages[i], gaps[i])
    return ages


@compiled_no_inline
def renew(parameters: Floats, state: Floats, keys: NDArray[np.uint64], i: int) -> None:
    for column in range(WIDTH):
        state[0, column] = 0.0
    state[0, LEVEL], state[0, MARGIN] = parameters[0, START], -math.log(uniform(keys[0], -1))
    state[0, READING] = state[0, LEVEL] + parameters[0, NOISE] * normal(keys[0], -2)


@compiled_no_inline
def advance(parameters: Floats, state: Floats, keys: NDArray[np.uint64], dt: float) -> float:
    shape, scale, passed = parameters[0, SHAPE], parameters[0, SCALE], 0.0
    state[0, STEP] += 1.0
    own = derive(keys[0], 2 * int(state[0, STEP]))
    if state[0, FAILED]:
        return dt
    if state[0, PENDING]:
        shock = derive(keys[0], 2 * int(state[0, REPAIRS]) + 1)
        state[0, PENDING], state[0, MARGIN] = 0.0, -math.log(uniform(shock, 0))
        if uniform(shock, 1) < parameters[0, LETHAL]:
            state[0, FAILED] = 1.0
        else:
            state[0, REPAIRS] += 1.0
            state[0, LEVEL] -= parameters[0, DAMAGE] * math.log(uniform(shock, 2))
            state[0, FAILED] = state[0, LEVEL] >= parameters[0, LIMIT]
            state[0, VIRTUAL] = repaired_age(
                parameters[0, TYPE], parameters[0, FACTOR], state[0, VIRTUAL], state[0, RUN]
            )
            state[0, RUN] = 0.0
    if not state[0, FAILED]:
        age = state[0, VIRTUAL] + state[0, RUN]
        before, margin = math.pow(age / scale, shape), state[0, MARGIN]
        if before > margin:
            wait = age * math.expm1(math.log1p(margin / before) / shape)
        else:
            wait = scale * math.pow(before + margin, 1.0 / shape) - age
        passed = min(wait, dt)
        state[0, PENDING] = wait < dt
        state[0, MARGIN] = max(before + margin - math.pow((age + passed) / scale, shape), 0.0)
        mean = parameters[0, WEAR_SHAPE] * parameters[0, WEAR_SCALE] * passed
        if mean > 0.0:
            gap = parameters[0, LIMIT] - state[0, LEVEL]
            rise, share = monotone_step(own, GAMMA, gap, mean, mean * parameters[0, WEAR_SCALE])
            state[0, LEVEL] += rise
            if share <= 1.0:
                passed, state[0, FAILED], state[0, PENDING] = share * passed, 1.0, 0.0
        state[0, RUN] += passed
        state[0, AGE] += passed
    state[0, READING] = state[0, LEVEL] + (parameters[0, NOISE] and parameters[0, NOISE] * normal(own, -1))
    return passed


@compiled
def simulate_histories(parameters: Floats, ages: Floats, units: int, key: Key, most: int) -> Floats:
    """Rows of unit, time and what happened: a reading (0), a failure that is repaired (1), the system's failure (2)
    or the end (3), with the reading as wear. There are none if there would be more than `most`.
    """
    rows, count = np.empty((1024, 4)), 0
    state, keys = np.zeros((1, WIDTH)), np.zeros(1, np.uint64)
    for unit in range(units):
        keys[0] = derive(key, unit)
        renew(parameters, state, keys, 0)
        k, now, what = 0, 0.0, 0
        while what < 2:
            if count + 1 >= len(rows):
                if count >= most:
                    return rows[:0]
                rows = np.concatenate((rows, np.empty_like(rows)))
            if state[0, FAILED] or k == len(ages):
                what = 2 if state[0, FAILED] else 3
            else:
                passed = advance(parameters, state, keys, ages[k] - now)
                what = 2 if state[0, FAILED] else 1 if state[0, PENDING] else 0
                now, k = (now + passed, k) if what else (ages[k], k + 1)
            rows[count, 0], rows[count, 1], rows[count, 2], rows[count, 3] = unit + 1, now, what, state[0, READING]
            count += 1
    return rows[:count]
