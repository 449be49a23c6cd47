"""The maintenance rules. A new one is a short compiled function, a sentence, and an entry in `RULES`.

The engine calls `decide(values, desk, now)` whenever a component's `interval` comes round, and also at each failure
if the rule `reacts`. `values` has a row for each decision value and `desk` has the rows named below; both have a
column for each component. Levels are wear, so they rise even when the user's readings fall.

A rule reads `DUE` and `SEEN`, and sets `INSPECT` and `REPLACE`, which start at zero. It may look at `SEEN` only for
components that it inspects, or to react to a failure. The rows from `MEMORY` on keep whatever it writes there.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Literal

from cbmfit.compiled import lean
from cbmfit.readings import Floats

DUE, SEEN, INSPECT, REPLACE, MEMORY = range(5)
FAILED = math.inf
"""What `SEEN` holds for a component that has failed."""


@dataclass(frozen=True)
class Rule:
    decide: Callable[[Floats, Floats, float], None]
    values: Mapping[str, Literal["time", "level"]]
    """The decision values in the order of their rows, and what each measures."""
    sentence: str
    """The instruction for one component, with `{name}`, `{beyond}` and each decision value."""
    shared: tuple[str, ...] = ("interval",)
    reacts: bool = False
    memory: int = 0


@lean
def threshold(values: Floats, desk: Floats, now: float) -> None:
    for i in range(desk.shape[1]):
        desk[INSPECT, i] = desk[DUE, i]
        desk[REPLACE, i] = desk[DUE, i] > 0.0 and desk[SEEN, i] >= values[1, i]


@lean
def periodic(values: Floats, desk: Floats, now: float) -> None:
    for i in range(desk.shape[1]):
        desk[REPLACE, i] = desk[DUE, i]


@lean
def run_to_failure(values: Floats, desk: Floats, now: float) -> None:
    for i in range(desk.shape[1]):
        desk[REPLACE, i] = desk[SEEN, i] == FAILED


RULES: dict[str, Rule] = {
    "threshold": Rule(
        threshold,
        {"interval": "time", "preventive": "level"},
        "Inspect {name} every {interval}, and replace when it reads {preventive} or {beyond}.",
    ),
    "periodic": Rule(periodic, {"interval": "time"}, "Replace {name} every {interval}, without inspecting."),
    "run-to-failure": Rule(run_to_failure, {}, "Replace {name} as soon as it fails, and not before.", reacts=True),
}
BASELINES = ("periodic", "run-to-failure")
