"""Rules that act on the chance that a component is due or will fail: policies 0 and II1 to II4 of Li (2016).

They remember each component's last reading, as wear from new, and when that or its replacement was.
"""

import math

from cbmfit.core.compiled import compiled_inline, compiled_no_inline
from cbmfit.core.readings import Floats
from cbmfit.policy.rules.probabilities import failing, rising, rising_given, worn
from cbmfit.policy.rules.state import (
    CALLED,
    DUE,
    FAILED,
    INSPECT,
    LEAD,
    LIMIT,
    MEMORY,
    ORDER,
    READ,
    REPLACE,
    SEEN,
    START,
)

INTERVAL, PREVENTIVE, PREEMPT, POSTPONE = range(4)
RISK, REPLACE_ABOVE, INSPECT_ABOVE = PREVENTIVE, PREEMPT, POSTPONE
KNOWN, WHEN, AWAITED, WATCHED = range(MEMORY, MEMORY + 4)
"""`AWAITED` is one more than the component for whose inspection this one's replacement waits. From `WATCHED` on are two
rows for each other component: how long it has been observed since this one's `WHEN`, and how much it wore in that."""
MEMORY_ROWS = WATCHED - MEMORY
ALONE, BY_LEAD, BY_ANY = range(3)


@compiled_inline
def _inspect(values: Floats, desk: Floats, i: int, now: float) -> bool:
    desk[INSPECT, i], desk[KNOWN, i], desk[WHEN, i] = 1.0, worn(values, i, desk[READ, i]), now
    return bool(desk[SEEN, i] >= values[PREVENTIVE, i])


@compiled_inline
def _replace(desk: Floats, i: int, now: float) -> None:
    desk[REPLACE, i], desk[KNOWN, i], desk[WHEN, i], desk[AWAITED, i] = 1.0, 0.0, now, 0.0


@compiled_inline
def _to_go(values: Floats, desk: Floats, i: int) -> float:
    """Until it is due, which a failed one is too."""
    return float(min(worn(values, i, values[PREVENTIVE, i]), values[LIMIT, i] - values[START, i]) - desk[KNOWN, i])


@compiled_inline
def _likely_due(values: Floats, desk: Floats, j: int, now: float) -> bool:
    """Of a component that is neither being inspected nor replaced."""
    if desk[INSPECT, j] or desk[REPLACE, j]:
        return False
    return bool(rising(values, j, _to_go(values, desk, j), now - desk[WHEN, j]) > values[PREEMPT, j])


@compiled_inline
def grouping(values: Floats, desk: Floats, now: float) -> None:
    count, due, acting = desk.shape[1], False, False
    for i in range(count):
        if desk[AWAITED, i] and desk[DUE, int(desk[AWAITED, i]) - 1]:
            _replace(desk, i, now)
            acting = True
        elif desk[DUE, i] and not desk[AWAITED, i]:
            due |= _inspect(values, desk, i, now)
    if not due:
        return
    partner, wait = -1, math.inf
    for j in range(count):
        if _likely_due(values, desk, j, now):
            own = (math.floor(now / values[INTERVAL, j] + 1e-9) + 1.0) * values[INTERVAL, j] - now
            if partner < 0 or own < wait:
                partner, wait = j, own
    for i in range(count):
        if desk[INSPECT, i] and desk[SEEN, i] >= values[PREVENTIVE, i]:
            acting = acting or partner < 0 or not failing(values, i, desk[SEEN, i], wait) < values[POSTPONE, i]
    for i in range(count):
        if desk[INSPECT, i] and desk[SEEN, i] >= values[PREVENTIVE, i]:
            desk[AWAITED, i] = partner + 1.0
        if acting and (
            (desk[INSPECT, i] and desk[SEEN, i] >= values[PREVENTIVE, i]) or _likely_due(values, desk, i, now)
        ):
            _replace(desk, i, now)


@compiled_no_inline
def _infer(values: Floats, desk: Floats, now: float, sources: int) -> None:
    count = desk.shape[1]
    for place in range(count):
        i = int(values[ORDER, place])
        if not desk[DUE, i]:
            continue
        leads, source = sources == BY_LEAD and values[LEAD, i] > 0.0, i
        for later in range(count if sources != ALONE else 0):
            j = int(values[ORDER, later])
            source = j if desk[WATCHED + 2 * j, i] > desk[WATCHED + 2 * source, i] * (1.0 + 1e-9) else source
        known, when = desk[KNOWN, i], desk[WHEN, i]
        span, rise = desk[WATCHED + 2 * source, i], desk[WATCHED + 2 * source + 1, i]
        chance = 0.0 if leads else rising_given(values, i, _to_go(values, desk, i), now - when, source, rise, span)
        if desk[DUE, i] == CALLED or (not leads and chance > values[REPLACE_ABOVE, i]):
            _replace(desk, i, now)
        elif leads or chance >= values[INSPECT_ABOVE, i]:
            due = _inspect(values, desk, i, now)
            for k in range(count if leads or sources == BY_ANY else 0):
                if k != i and desk[WHEN, k] <= when:
                    desk[WATCHED + 2 * i, k] += now - when
                    desk[WATCHED + 2 * i + 1, k] += desk[KNOWN, i] - known
            if due:
                _replace(desk, i, now)
        for row in range(WATCHED, WATCHED + 2 * count if desk[WHEN, i] == now else 0):
            desk[row, i] = 0.0


@compiled_inline
def self_inference(values: Floats, desk: Floats, now: float) -> None:
    _infer(values, desk, now, ALONE)


@compiled_inline
def lead_inference(values: Floats, desk: Floats, now: float) -> None:
    _infer(values, desk, now, BY_LEAD)


@compiled_inline
def mutual_inference(values: Floats, desk: Floats, now: float) -> None:
    _infer(values, desk, now, BY_ANY)


@compiled_inline
def risk_limit(values: Floats, desk: Floats, now: float) -> None:
    for i in range(desk.shape[1]):
        if desk[DUE, i]:
            risky = failing(values, i, desk[SEEN, i], values[INTERVAL, i]) > values[RISK, i]
            desk[INSPECT, i], desk[REPLACE, i] = 1.0, risky or desk[SEEN, i] == FAILED
