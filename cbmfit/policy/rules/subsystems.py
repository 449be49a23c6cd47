"""Rules that inspect and replace by subsystem: policies I2 to I5 of Li (2016)."""

from dataclasses import replace

from cbmfit.core.compiled import compiled_inline
from cbmfit.policy.rules.rule import Records, Rule


@compiled_inline
def _inspect(values: Records, state: Records, i: int) -> bool:
    """Inspect a component, replace its whole subsystem if it is at its threshold, and return whether it was."""
    state[i].inspect = True
    if not state[i].reading >= values[i].preventive:
        return False
    for j in range(len(state)):
        if values[j].subsystem == values[i].subsystem:
            state[j].replace = True
    return True


@compiled_inline
def subsystem(values: Records, state: Records, now: float) -> None:
    """Inspect each member that is due. This is also the sentinel rule, under which only those watched are ever due."""
    for i in range(len(state)):
        if state[i].due:
            _inspect(values, state, i)


@compiled_inline
def alternating(values: Records, state: Records, now: float) -> None:
    """Inspect the watched member of a subsystem, and then the next ones in turn until one is kept. Watch that one."""
    count = len(state)
    for first in range(count):
        if state[first].announced:
            state[first].replace = True
        watched = values[first].watched != state[first].switched
        if not (state[first].due and watched) or state[first].inspect:
            continue
        survivor = -1  # The first member, in turn, that is not replaced.
        for k in range(count):
            i = (first + k) % count
            if values[i].subsystem == values[first].subsystem and survivor < 0:
                state[i].inspect = True
                state[i].replace = state[i].reading >= values[i].preventive
                survivor = -1 if state[i].replace else i
        for i in range(count):
            if values[i].subsystem == values[first].subsystem:
                state[i].switched = survivor >= 0 and (i == survivor) != values[i].watched


@compiled_inline
def cascade(values: Records, state: Records, now: float) -> None:
    """Watch the lead's subsystem always, and each other one from a replacement of the lead until its own."""
    count, lead = len(state), -1
    for i in range(count):
        if values[i].lead:
            lead = i
    fast = values[lead].subsystem
    for i in range(count):
        if state[i].announced or (state[i].due and values[i].subsystem == fast):
            _inspect(values, state, i)
    fast_replaced, slow_replaced = state[lead].replace, False
    for i in range(count):
        slow_sentinel = values[i].watched and values[i].subsystem != fast
        if slow_sentinel and (fast_replaced or (state[i].switched and state[i].due)):
            state[i].switched = True
            slow_replaced |= _inspect(values, state, i)
    for i in range(count):
        if slow_replaced and values[i].watched and values[i].subsystem == fast:
            _inspect(values, state, i)
        if state[i].replace:
            state[i].switched = False


def _watch_all_members(values: Records, state: Records) -> None:
    state["switched"] = ~values["watched"]


def _watch_all_subsystems(values: Records, state: Records) -> None:
    state["switched"] = True


SUBSYSTEM = Rule(
    subsystem,
    {"interval": "time", "preventive": "level"},
    "Inspect {name} every {interval}, and replace {group} when it reads {preventive} or {beyond}.",
    several=True,
    # The number of its subsystem, whether the option `watch` names it, and whether the option `lead` does.
    context={"subsystem": int, "watched": bool, "lead": bool},
    # Whether the watch has been switched, to or from this component, from how it was at the start.
    memory={"switched": bool},
    resume=_watch_all_members,
    hears_failures=True,
    shared=(),
)
SENTINEL = replace(SUBSYSTEM, options=("watch",), watched_only=True)
ALTERNATING = replace(
    SUBSYSTEM,
    decide=alternating,
    sentence="While it is watched, inspect {name} every {interval}, and replace when it reads {preventive} or "
    "{beyond}.",
    ending=(
        "Watch {watch} first.",
        "After a replacement inspect the next member of that subsystem at once, and watch it.",
        "If all were due, start again.",
    ),
    options=("watch",),
)
CASCADE = replace(
    SENTINEL,
    decide=cascade,
    ending=(
        "Only {lead} is always watched.",
        "Start to inspect the others at the moment it is replaced.",
        "When one of them is replaced, inspect {lead} too, and leave that one until {lead} is next replaced.",
    ),
    options=("watch", "lead"),
    resume=_watch_all_subsystems,
)
