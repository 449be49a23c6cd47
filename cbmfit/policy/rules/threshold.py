"""Control-limit rules, which act on the present readings alone.

`threshold`, `opportunistic` and `joint` are policies V1, V and V2 of Do, Assaf, Scarf and Iung.
"""

from cbmfit.core.compiled import compiled_inline
from cbmfit.policy.rules.rule import Records, Rule


@compiled_inline
def _inspect_due(values: Records, state: Records) -> bool:
    """Inspect the components that are due, replace those at their threshold, and return whether there were any."""
    replacing = False
    for i in range(len(state)):
        state[i].inspect = state[i].due
        state[i].replace = state[i].due and state[i].reading >= values[i].preventive
        replacing |= state[i].replace
    return replacing


@compiled_inline
def threshold(values: Records, state: Records, now: float) -> None:
    _inspect_due(values, state)


@compiled_inline
def opportunistic(values: Records, state: Records, now: float) -> None:
    if _inspect_due(values, state):
        for i in range(len(state)):
            state[i].inspect = True
            state[i].replace = state[i].reading >= min(values[i].preventive, values[i].opportunistic)


@compiled_inline
def joint(values: Records, state: Records, now: float) -> None:
    if _inspect_due(values, state):
        for i in range(len(state)):
            state[i].replace = True


@compiled_inline
def state_limit(values: Records, state: Records, now: float) -> None:
    for i in range(len(state)):
        state[i].inspect = state[i].due
        state[i].replace = state[i].due and state[i].reading >= values[i].state


THRESHOLD = Rule(
    threshold,
    {"interval": "time", "preventive": "level"},
    "Inspect {name} every {interval}, and replace when it reads {preventive} or {beyond}.",
    control_limit="preventive",
    banded=True,
)
OPPORTUNISTIC = Rule(
    opportunistic,
    {"interval": "time", "preventive": "level", "opportunistic": "level"},
    "Inspect {name} every {interval}, and replace when it reads {preventive} or {beyond}, or {opportunistic} or "
    "{beyond} if another is being replaced.",
    several=True,
    control_limit="preventive",
    banded=True,
    at_most=("opportunistic", "preventive"),
)
JOINT = Rule(
    joint,
    {"interval": "time", "preventive": "level"},
    "Inspect {name} every {interval}, and replace everything when it reads {preventive} or {beyond}.",
    several=True,
    control_limit="preventive",
    banded=True,
)
STATE_LIMIT = Rule(
    state_limit,
    {"interval": "time", "state": "state"},
    "Inspect {name} every {interval}, and replace in state {state} or worse.",
    models=("states",),
    control_limit="state",
)
