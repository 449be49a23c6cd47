"""Rules that act on the present readings alone."""

from cbmfit.core.compiled import compiled_inline
from cbmfit.core.readings import Floats
from cbmfit.policy.rules.state import DUE, FAILED, INSPECT, REPLACE, SEEN


@compiled_inline
def threshold(values: Floats, desk: Floats, now: float) -> None:
    for i in range(desk.shape[1]):
        desk[INSPECT, i] = desk[DUE, i]
        desk[REPLACE, i] = desk[DUE, i] > 0.0 and desk[SEEN, i] >= values[1, i]


@compiled_inline
def _any_due(values: Floats, desk: Floats) -> bool:
    threshold(values, desk, 0.0)
    due = False
    for i in range(desk.shape[1]):
        due |= desk[REPLACE, i] > 0.0
    return due


@compiled_inline
def opportunistic(values: Floats, desk: Floats, now: float) -> None:
    for i in range(desk.shape[1] if _any_due(values, desk) else 0):
        desk[INSPECT, i] = 1.0
        desk[REPLACE, i] = desk[SEEN, i] >= min(values[1, i], values[2, i])


@compiled_inline
def joint(values: Floats, desk: Floats, now: float) -> None:
    for i in range(desk.shape[1] if _any_due(values, desk) else 0):
        desk[REPLACE, i] = 1.0


@compiled_inline
def mapped(values: Floats, desk: Floats, now: float) -> None:
    """The rows after the interval hold a map of actions, laid out as `policy/actions.py` describes."""
    cell, longest = 0, 0
    for i in range(desk.shape[1]):
        edges, band = int(values[1, i]), 0
        while band < edges and desk[SEEN, i] >= values[2 + band, i]:
            band += 1
        cell, longest = cell * (edges + 1) + band, max(longest, edges)
    for i in range(desk.shape[1]):
        desk[INSPECT, i], desk[REPLACE, i] = 1.0, values[2 + longest + cell, i]


@compiled_inline
def periodic(values: Floats, desk: Floats, now: float) -> None:
    for i in range(desk.shape[1]):
        desk[REPLACE, i] = desk[DUE, i]


@compiled_inline
def run_to_failure(values: Floats, desk: Floats, now: float) -> None:
    for i in range(desk.shape[1]):
        desk[REPLACE, i] = desk[SEEN, i] == FAILED
