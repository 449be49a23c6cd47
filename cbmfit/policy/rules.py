"""The maintenance rules. A new one is a short compiled function, a sentence, and an entry in `RULES`.

The engine calls `decide(values, desk, now)` whenever a component's `interval` comes round, and also at each failure
if the rule `reacts`. `values` has a row for each decision value and `desk` those of `desk.py`; both have a
column for each component. Levels are wear, so they rise even when the user's readings fall.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Literal

from cbmfit.compiled import lean
from cbmfit.policy.desk import DUE, FAILED, INSPECT, REPLACE, SEEN
from cbmfit.policy.risk import rule as risk
from cbmfit.readings import Floats


@dataclass(frozen=True)
class Rule:
    decide: Callable[[Floats, Floats, float], None]
    values: Mapping[str, Literal["time", "level", "state", "positive"]]
    """The decision values in the order of their rows, and what each measures."""
    sentence: str
    """The instruction for one component, with `{name}`, `{beyond}` and each decision value."""
    shared: tuple[str, ...] = ("interval",)
    reacts: bool = False
    wakes: bool = False
    memory: int = 0
    options: tuple[str, ...] = ()
    """Its further keys in a policy table."""
    banded: bool = False
    """Whether it acts only on where the present readings lie among its levels, as the grid recursion needs."""
    at_most: tuple[str, str] | None = None
    """A decision value, and another beyond which it makes no difference."""


@lean
def threshold(values: Floats, desk: Floats, now: float) -> None:
    for i in range(desk.shape[1]):
        desk[INSPECT, i] = desk[DUE, i]
        desk[REPLACE, i] = desk[DUE, i] > 0.0 and desk[SEEN, i] >= values[1, i]


@lean
def _any_due(values: Floats, desk: Floats) -> bool:
    threshold(values, desk, 0.0)
    due = False
    for i in range(desk.shape[1]):
        due |= desk[REPLACE, i] > 0.0
    return due


@lean
def opportunistic(values: Floats, desk: Floats, now: float) -> None:
    for i in range(desk.shape[1] if _any_due(values, desk) else 0):
        desk[INSPECT, i] = 1.0
        desk[REPLACE, i] = desk[SEEN, i] >= min(values[1, i], values[2, i])


@lean
def joint(values: Floats, desk: Floats, now: float) -> None:
    for i in range(desk.shape[1] if _any_due(values, desk) else 0):
        desk[REPLACE, i] = 1.0


@lean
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


@lean
def periodic(values: Floats, desk: Floats, now: float) -> None:
    for i in range(desk.shape[1]):
        desk[REPLACE, i] = desk[DUE, i]


@lean
def run_to_failure(values: Floats, desk: Floats, now: float) -> None:
    for i in range(desk.shape[1]):
        desk[REPLACE, i] = desk[SEEN, i] == FAILED


def _risk_rule(value: str, *options: str) -> Rule:
    return Rule(
        risk.decide, {value: "positive"}, "", (), reacts=True, wakes=True, memory=risk.MEMORY_ROWS, options=options
    )


RULES: dict[str, Rule] = {
    "threshold": Rule(
        threshold,
        {"interval": "time", "preventive": "level"},
        "Inspect {name} every {interval}, and replace when it reads {preventive} or {beyond}.",
        banded=True,
    ),
    "opportunistic": Rule(
        opportunistic,
        {"interval": "time", "preventive": "level", "opportunistic": "level"},
        "Inspect {name} every {interval}, and replace when it reads {preventive} or {beyond}, or {opportunistic} or "
        "{beyond} if another is being replaced.",
        banded=True,
        at_most=("opportunistic", "preventive"),
    ),
    "joint": Rule(
        joint,
        {"interval": "time", "preventive": "level"},
        "Inspect {name} every {interval}, and replace everything when it reads {preventive} or {beyond}.",
        banded=True,
    ),
    "optimal": Rule(
        mapped,
        {"interval": "time"},
        "Inspect {name} every {interval}, and follow the map of actions.",
        banded=True,
        options=("map",),
    ),
    "periodic": Rule(
        periodic, {"interval": "time"}, "Replace {name} every {interval}, without inspecting.", banded=True
    ),
    "run-to-failure": Rule(run_to_failure, {}, "Replace {name} as soon as it fails, and not before.", reacts=True),
    "state-limit": Rule(
        threshold,
        {"interval": "time", "state": "state"},
        "Inspect {name} every {interval}, and replace in state {state} or worse.",
    ),
    "hazard-limit": _risk_rule("limit", "timing", "repairs", "model"),
    "component-hazard-limit": _risk_rule("limit", "timing", "repairs", "model"),
    "control-limit": _risk_rule("limit", "timing", "model"),
    "age": _risk_rule("age", "repairs"),
}
BASELINES = ("periodic", "run-to-failure")
