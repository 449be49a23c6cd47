"""Rules that inspect and replace by subsystem: policies I2 to I5 of Li (2016)."""

from cbmfit.core.compiled import compiled_inline
from cbmfit.core.readings import Floats
from cbmfit.policy.rules.state import CALLED, DUE, GROUP, INSPECT, LEAD, MEMORY, REPLACE, SEEN, WATCH

PREVENTIVE = 1


@compiled_inline
def _look(values: Floats, desk: Floats, i: int) -> bool:
    """Inspect a component, and replace its whole subsystem if it is due."""
    desk[INSPECT, i] = 1.0
    due = bool(desk[SEEN, i] >= values[PREVENTIVE, i])
    for j in range(desk.shape[1] if due else 0):
        if values[GROUP, j] == values[GROUP, i]:
            desk[REPLACE, j] = 1.0
    return due


@compiled_inline
def whole(values: Floats, desk: Floats, now: float) -> None:
    """A member that is not watched has no interval, so this is both `subsystem` and `sentinel`."""
    for i in range(desk.shape[1]):
        if desk[DUE, i]:
            _look(values, desk, i)


@compiled_inline
def alternating(values: Floats, desk: Floats, now: float) -> None:
    """`MEMORY` is 1 for a member that is watched in the place of its subsystem's fastest, and -1 for that one."""
    count = desk.shape[1]
    for first in range(count):
        if desk[DUE, first] == CALLED:
            desk[REPLACE, first] = 1.0
        if not (desk[DUE, first] and values[WATCH, first] + desk[MEMORY, first]) or desk[INSPECT, first]:
            continue
        watched = -1
        for k in range(count):
            i = (first + k) % count
            if values[GROUP, i] == values[GROUP, first] and watched < 0:
                desk[INSPECT, i], desk[REPLACE, i] = 1.0, desk[SEEN, i] >= values[PREVENTIVE, i]
                watched = -1 if desk[REPLACE, i] else i
        for i in range(count):
            if values[GROUP, i] == values[GROUP, first]:
                desk[MEMORY, i] = 0.0 if watched < 0 else (i == watched) - values[WATCH, i]


@compiled_inline
def cascade(values: Floats, desk: Floats, now: float) -> None:
    """`MEMORY` marks the members of the slow subsystems that are being watched."""
    count, fast = desk.shape[1], -1
    for i in range(count):
        fast = i if values[LEAD, i] else fast
    for i in range(count):
        if desk[DUE, i] == CALLED or (desk[DUE, i] and values[GROUP, i] == values[GROUP, fast]):
            _look(values, desk, i)
    renewed, alarmed = desk[REPLACE, fast] > 0.0, False
    for i in range(count):
        if values[WATCH, i] and values[GROUP, i] != values[GROUP, fast] and (renewed or desk[MEMORY, i] * desk[DUE, i]):
            desk[MEMORY, i] = 1.0
            alarmed |= _look(values, desk, i)
    for i in range(count):
        if alarmed and values[WATCH, i] and values[GROUP, i] == values[GROUP, fast]:
            _look(values, desk, i)
        if desk[REPLACE, i]:
            desk[MEMORY, i] = 0.0
