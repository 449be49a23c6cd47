"""A repairable system as plain numbers, and its simulation.

The repairable component has a Weibull hazard at its virtual age. After a run of length x, a repair takes the virtual
age v to `v + factor * x` (Kijima type 1) or to `factor * (v + x)` (type 2). Each failure is a lethal shock with some
probability, and otherwise adds an exponential damage to the gamma wear of the degrading component.

`advance` stops at each failure of the repairable component and leaves it `PENDING`, so that a rule may replace the
system there. The repair, and the shock or the damage, come at the start of the next call.

Source: Zhang, Fouladirad and Barros, on a two-component system with failure interaction.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cbmfit.core.compiled import compiled, compiled_inline, compiled_no_inline
from cbmfit.core.random import Key, derive, uniform
from cbmfit.core.readings import Floats, Ints
from cbmfit.models.dynamics import AGE, FAILED, LEVEL, OWN, READING, REPAIRS, Dynamics, Scale
from cbmfit.models.process.increments import GAMMA
from cbmfit.models.process.simulation import add_noise, monotone_step

TYPE, SHAPE, SCALE, FACTOR, DAMAGE, LETHAL, WEAR_SHAPE, WEAR_SCALE, START, LIMIT, NOISE = range(11)
"""The columns of the parameters, which are the fields of `RepairableSystem` but for its sign."""
VIRTUAL, RUN, HAZARD_LEFT, PENDING, STEP, WIDTH = range(OWN, OWN + 6)
"""The state begins with the virtual age after the last repair, the time since, and the cumulative hazard to come."""
READ, REPAIRED, SYSTEM_FAILED, ENDED = range(4)
"""The events in a simulated history."""


class RepairableSystem(NamedTuple):
    """The parameters of a Kijima component, and of the degrading component that its failures harm, if there is one.

    Levels are on the scale of wear. `damage` is the mean damage, and `lethal` the probability of a lethal shock.
    """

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
        """The approximate mean life of the degrading component, without damage."""
        return ((self.limit - self.start) / self.wear_scale + 0.5) / self.wear_shape if self.wear_shape else math.inf


def system_dynamics(names: tuple[str, ...], system: RepairableSystem) -> Dynamics:
    """Return the dynamics of the system, which the simulators treat as one component."""
    table, life = np.array([system[:-1]], float), np.array([min(system.scale, system.wear_life)])
    scales = (Scale(system.sign, False),)
    return Dynamics(names, renew, advance, table, WIDTH, scales, table[:, START], table[:, LIMIT], life)


@compiled_inline
def repaired_age(kind: float, factor: float, virtual: float, run: float) -> float:
    """Return the virtual age after a repair of this Kijima type, at the end of a run."""
    return virtual + factor * run if kind == 1 else factor * (virtual + run)


@compiled
def virtual_ages(kind: int, factor: float, preventive: float, gaps: Floats, codes: Ints) -> Floats:
    """Return the virtual age at the start of each row of a `RepairLog`, from its gaps and event codes."""
    ages = np.zeros(len(gaps))
    for i in range(len(gaps) - 1):
        if codes[i] < 2:  # A failure (0) or a preventive action (1). Any other event ends the life.
            ages[i + 1] = repaired_age(kind, preventive if codes[i] else factor, ages[i], gaps[i])
    return ages


@compiled_no_inline
def renew(parameters: Floats, state: Floats, keys: NDArray[np.uint64], i: int) -> None:
    """Make the system new."""
    state[0, :WIDTH] = 0.0
    state[0, LEVEL], state[0, HAZARD_LEFT] = parameters[0, START], -math.log(uniform(keys[0], -1))
    state[0, READING] = add_noise(state[0, LEVEL], parameters[0, NOISE], keys[0], -2)


@compiled_no_inline
def advance(parameters: Floats, state: Floats, keys: NDArray[np.uint64], dt: float) -> float:
    """Let the system run for dt or until either component fails, and return the time that passed."""
    shape, scale, passed = parameters[0, SHAPE], parameters[0, SCALE], 0.0
    state[0, STEP] += 1.0
    step_key = derive(keys[0], 2 * int(state[0, STEP]))
    if state[0, FAILED]:
        return dt
    if state[0, PENDING]:
        shock = derive(keys[0], 2 * int(state[0, REPAIRS]) + 1)
        state[0, PENDING], state[0, HAZARD_LEFT] = 0.0, -math.log(uniform(shock, 0))
        if uniform(shock, 1) < parameters[0, LETHAL]:
            state[0, FAILED] = 1.0
        else:
            state[0, REPAIRS] += 1.0
            state[0, LEVEL] -= parameters[0, DAMAGE] * math.log(uniform(shock, 2))
            state[0, FAILED] = state[0, LEVEL] >= parameters[0, LIMIT]
            virtual = repaired_age(parameters[0, TYPE], parameters[0, FACTOR], state[0, VIRTUAL], state[0, RUN])
            state[0, VIRTUAL], state[0, RUN] = virtual, 0.0
    if not state[0, FAILED]:
        age = state[0, VIRTUAL] + state[0, RUN]
        before, hazard_left = math.pow(age / scale, shape), state[0, HAZARD_LEFT]
        if before > hazard_left:
            wait = age * math.expm1(math.log1p(hazard_left / before) / shape)
        else:
            wait = scale * math.pow(before + hazard_left, 1.0 / shape) - age
        passed = min(wait, dt)
        state[0, PENDING] = wait < dt
        state[0, HAZARD_LEFT] = max(before + hazard_left - math.pow((age + passed) / scale, shape), 0.0)
        mean = parameters[0, WEAR_SHAPE] * parameters[0, WEAR_SCALE] * passed
        if mean > 0.0:
            gap = parameters[0, LIMIT] - state[0, LEVEL]
            rise, share = monotone_step(step_key, GAMMA, gap, mean, mean * parameters[0, WEAR_SCALE])
            state[0, LEVEL] += rise
            if share <= 1.0:
                passed, state[0, FAILED], state[0, PENDING] = share * passed, 1.0, 0.0
        state[0, RUN] += passed
        state[0, AGE] += passed
    state[0, READING] = add_noise(state[0, LEVEL], parameters[0, NOISE], step_key, -1)
    return passed


@compiled
def simulate_histories(parameters: Floats, ages: Floats, units: int, key: Key, max_rows: int) -> Floats:
    """Return rows of the unit, the time, the event and the reading as wear; or none, if there are over `max_rows`."""
    rows, count = np.empty((1024, 4)), 0
    state, keys = np.zeros((1, WIDTH)), np.zeros(1, np.uint64)
    for unit in range(units):
        keys[0] = derive(key, unit)
        renew(parameters, state, keys, 0)
        k, now, event = 0, 0.0, READ
        while event in (READ, REPAIRED):
            if count + 1 >= len(rows):
                if count >= max_rows:
                    return rows[:0]
                rows = np.concatenate((rows, np.empty_like(rows)))
            if state[0, FAILED] or k == len(ages):
                event = SYSTEM_FAILED if state[0, FAILED] else ENDED
            else:
                passed = advance(parameters, state, keys, ages[k] - now)
                event = SYSTEM_FAILED if state[0, FAILED] else REPAIRED if state[0, PENDING] else READ
                now, k = (ages[k], k + 1) if event == READ else (now + passed, k)
            rows[count, 0], rows[count, 1], rows[count, 2], rows[count, 3] = unit + 1, now, event, state[0, READING]
            count += 1
    return rows[:count]
