"""The two rules that need no readings, against which savings are measured: periodic and corrective replacement."""

from typing import get_args

from cbmfit.core.compiled import compiled_inline
from cbmfit.models.base import Mechanism
from cbmfit.policy.rules.rule import Records, Rule


@compiled_inline
def periodic(values: Records, state: Records, now: float) -> None:
    for i in range(len(state)):
        state[i].replace = state[i].due


@compiled_inline
def run_to_failure(values: Records, state: Records, now: float) -> None:
    for i in range(len(state)):
        state[i].replace = state[i].failed


PERIODIC = Rule(
    periodic,
    {"interval": "time"},
    "Replace {name} every {interval}, without inspecting.",
    models=("wear", "states"),
    scheduled=True,
    banded=True,
)
RUN_TO_FAILURE = Rule(
    run_to_failure,
    {},
    "Replace {name} as soon as it fails, and not before.",
    models=get_args(Mechanism),
    reacts=True,
    corrective_only=True,
)
