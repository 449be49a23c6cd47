"""The one rule behind every policy of a hazard model, and the hazard that it consults.

Its values have the rows named below, and then a row of coefficients for the state of each component. It keeps its own
calendar, since inspections count from the last replacement and a limit may be reached between them.
"""

import math

from cbmfit.core.compiled import compiled_inline
from cbmfit.core.readings import Floats
from cbmfit.policy.rules.state import FAILED, INSPECT, MEMORY, REPLACE, SEEN, WAKE

LIMIT, OLDEST, INTERVAL, CONTINUOUS, WHOLE, INSPECTS, FORCING, SHAPE, LOG_SCALE, COEFFICIENTS = range(10)
"""`WHOLE` says that hazards are summed and all is replaced together. `FORCING` is the state that forces replacement."""
BORN, CROSSING, STATE, MEMORY_ROWS = MEMORY, MEMORY + 1, MEMORY + 2, 3


@compiled_inline
def hazard(values: Floats, states: Floats, i: int, age: float) -> float:
    """Of component i, or of them all if they are replaced as a whole."""
    total = 0.0
    for e in range(len(states)):
        if e == i or values[WHOLE, 0]:
            shape, level = values[SHAPE, e], 0.0
            for j in range(len(states)):
                level += values[COEFFICIENTS + j, e] * states[j]
            level += (shape - 1.0) * math.log(max(age, 1e-300)) - shape * values[LOG_SCALE, e]
            total += shape * math.exp(min(level, 650.0))
    return total


@compiled_inline
def crossing(values: Floats, states: Floats, i: int, low: float, high: float) -> float:
    """The age between these two at which the hazard rises to its limit, or infinity."""
    limit = values[LIMIT, i]
    if not values[CONTINUOUS, 0] or hazard(values, states, i, high) < limit or hazard(values, states, i, low) >= limit:
        return math.inf
    for _ in range(36):
        middle = 0.5 * (low + high)
        low, high = (low, middle) if hazard(values, states, i, middle) >= limit else (middle, high)
    return high


@compiled_inline
def decide(values: Floats, desk: Floats, now: float) -> None:
    count, interval, due = desk.shape[1], values[INTERVAL, 0], False
    for i in range(count):
        desk[STATE, i] = min(desk[SEEN, i], 100.0)
    for i in range(count):
        steps = (now - desk[BORN, i]) / interval
        read = steps > 0.5 and abs(steps - round(steps)) < 1e-6
        desk[INSPECT, i] = read and values[INSPECTS, 0] > 0.0
        risky = (read or (steps >= 1.0 and values[CONTINUOUS, 0] > 0.0)) and values[LIMIT, i] < math.inf
        risky = (
            risky
            and hazard(values, desk[STATE], i, round(steps) * interval if read else steps * interval)
            >= values[LIMIT, i]
        )
        worn = desk[SEEN, i] == FAILED or desk[SEEN, i] >= values[FORCING, i]
        desk[REPLACE, i] = risky or worn or 0.0 < desk[CROSSING, i] <= now
        due |= desk[REPLACE, i] > 0.0
    for i in range(count):
        if desk[REPLACE, i] or (due and values[WHOLE, 0]):
            desk[REPLACE, i], desk[BORN, i], desk[STATE, i] = 1.0, now, 0.0
    desk[WAKE, 0] = math.inf
    for i in range(count):
        age = now - desk[BORN, i]
        inspection = (math.floor(age / interval + 1e-6) + 1.0) * interval
        desk[CROSSING, i] = desk[BORN, i] + min(crossing(values, desk[STATE], i, age, inspection), values[OLDEST, i])
        desk[WAKE, 0] = min(desk[WAKE, 0], desk[BORN, i] + inspection, desk[CROSSING, i])
