"""Rules that act on the probability that a component is worn or will fail: policies 0 and II1 to II4 of Li (2016).

A component is worn when it reads at or over its `preventive` level. The instructions call that due for replacement,
but `due` in the code means that its interval has come round.
"""

import math
from dataclasses import replace

from cbmfit.core.compiled import compiled_inline
from cbmfit.models.base import MAX_COMPONENTS
from cbmfit.policy.rules.probabilities import (
    PROCESS,
    conditional_rise_probability,
    failure_probability,
    rise_probability,
    wear_from_new,
)
from cbmfit.policy.rules.reference_models import MOST_SPANS, ReferenceWear
from cbmfit.policy.rules.rule import Records, Rule

LAST_READING = {"known_wear": float, "known_at": float}
"""A component's wear from new at its last reading or replacement, and the time of that."""


@compiled_inline
def _inspect(values: Records, state: Records, i: int, now: float) -> bool:
    """Inspect a component, and return whether it is worn."""
    state[i].inspect = True
    state[i].known_wear, state[i].known_at = wear_from_new(values[i].process, state[i].measurement), now
    return bool(state[i].reading >= values[i].preventive)


@compiled_inline
def _replace(state: Records, i: int, now: float) -> None:
    state[i].replace, state[i].known_wear, state[i].known_at = True, 0.0, now


@compiled_inline
def _margin(values: Records, state: Records, i: int) -> float:
    """Return the wear from the last reading to being worn or failed."""
    process = values[i].process
    return float(min(wear_from_new(process, values[i].preventive), process.limit - process.start) - state[i].known_wear)


@compiled_inline
def _found_worn(values: Records, state: Records, i: int) -> bool:
    return bool(state[i].inspect and state[i].reading >= values[i].preventive)


@compiled_inline
def _likely_worn(values: Records, state: Records, i: int, now: float) -> bool:
    """Return whether a component that is neither inspected nor replaced is worn with a probability over `preempt`."""
    if state[i].inspect or state[i].replace:
        return False
    probability = rise_probability(values[i].process, _margin(values, state, i), now - state[i].known_at)
    return bool(probability > values[i].preempt)


@compiled_inline
def grouping(values: Records, state: Records, now: float) -> None:
    """Replace a worn component with those likely to be worn, or postpone it to the next inspection of one of them."""
    count, any_worn, replacing = len(state), False, False
    for i in range(count):
        if state[i].postponed and state[state[i].partner].due:
            _replace(state, i, now)
            state[i].postponed, replacing = False, True
        elif state[i].due and not state[i].postponed:
            any_worn |= _inspect(values, state, i, now)
    if not any_worn:
        return
    partner, wait = -1, math.inf  # Of those that are likely to be worn, the next to be inspected.
    for j in range(count):
        if _likely_worn(values, state, j, now):
            until_inspection = (math.floor(now / values[j].interval + 1e-9) + 1.0) * values[j].interval - now
            if partner < 0 or until_inspection < wait:
                partner, wait = j, until_inspection
    for i in range(count):
        if _found_worn(values, state, i) and not replacing:
            risk = failure_probability(values[i].process, state[i].reading, wait)
            replacing = not (partner >= 0 and risk < values[i].postpone)
    for i in range(count):
        if replacing and (_found_worn(values, state, i) or _likely_worn(values, state, i, now)):
            _replace(state, i, now)
            state[i].postponed = False
        elif _found_worn(values, state, i):
            state[i].postponed, state[i].partner = True, partner


@compiled_inline
def _longest_observed(values: Records, state: Records, i: int) -> int:
    """Return the component that has been observed for longest since the last reading of i, or else i."""
    source = i
    for place in range(len(state)):
        j = values[place].decision_order
        if state[i].observed_time[j] > state[i].observed_time[source] * (1.0 + 1e-9):
            source = j
    return source


@compiled_inline
def infer(values: Records, state: Records, now: float) -> None:
    """Inspect the lead, and replace, inspect or leave each other component by the probability that it is worn."""
    count = len(state)
    for place in range(count):
        i = values[place].decision_order
        if not state[i].due:
            continue
        leads = values[i].lead
        last_wear, last_time, probability = state[i].known_wear, state[i].known_at, 0.0
        if not leads:
            j = _longest_observed(values, state, i)
            seen = state[i].observed_wear[j], state[i].observed_time[j]
            probability = conditional_rise_probability(values, i, _margin(values, state, i), now - last_time, j, *seen)
        if state[i].announced or (not leads and probability > values[i].replace_above):
            _replace(state, i, now)
        elif leads or probability >= values[i].inspect_above:
            worn = _inspect(values, state, i, now)
            if values[i].informs_others:
                for k in range(count):
                    if k != i and state[k].known_at <= last_time:
                        state[k].observed_time[i] += now - last_time
                        state[k].observed_wear[i] += state[i].known_wear - last_wear
            if worn:
                _replace(state, i, now)
        if state[i].known_at == now:
            for k in range(count):
                state[i].observed_time[k] = state[i].observed_wear[k] = 0.0


@compiled_inline
def risk_limit(values: Records, state: Records, now: float) -> None:
    for i in range(len(state)):
        if state[i].due:
            risk = failure_probability(values[i].process, state[i].reading, values[i].interval)
            state[i].inspect, state[i].replace = True, state[i].failed or risk > values[i].risk


def _remember_readings(values: Records, state: Records) -> None:
    state["known_wear"] = list(map(wear_from_new, values["process"], state["measurement"]))


def _inference_ending(evidence: str) -> tuple[str, ...]:
    return (
        f"Take that probability from {evidence}.",
        "Over {replace_above}, replace it unseen; from {inspect_above}, inspect it, and replace it if it reads so.",
    )


RISK_LIMIT = Rule(
    risk_limit,
    {"interval": "time", "risk": "probability"},
    "Inspect {name} every {interval}, and replace when its probability of failing before the next inspection is "
    "over {risk}.",
    options=("model",),
    reference_model=ReferenceWear,
    context={"process": PROCESS},
    hears_failures=True,
    effort=3,
)
GROUPING = replace(
    RISK_LIMIT,
    decide=grouping,
    values={"interval": "time", "preventive": "level", "preempt": "probability", "postpone": "probability"},
    sentence="Inspect {name} every {interval}; it is due when it reads {preventive} or {beyond}.",
    ending=(
        "Replace one that is due, and with it any other whose probability of being due is over {preempt}.",
        "But if its probability of failing before that other's inspection is under {postpone}, replace it only then.",
    ),
    several=True,
    may_skip=True,
    # A replacement that is postponed waits for the inspection of the partner.
    memory={**LAST_READING, "postponed": bool, "partner": int},
    resume=_remember_readings,
    shared=(),
    effort=1,
)
SELF_INFERENCE = replace(
    RISK_LIMIT,
    decide=infer,
    values={"interval": "time", "preventive": "level", "replace_above": "probability", "inspect_above": "probability"},
    sentence="Every {interval}, work out the probability that {name} reads {preventive} or {beyond}.",
    ending=_inference_ending("its own last reading"),
    context={
        "process": PROCESS,
        "lead": bool,
        "informs_others": bool,  # Whether its readings are evidence about the other components.
        "decision_order": int,  # Record k names the component that is decided kth: the lead, and then the fastest.
        "shortest_span": float,
        "span_count": int,
        "gumbel": (float, (MAX_COMPONENTS, MOST_SPANS)),  # Theta with each other component, at each span.
    },
    # For how long each other component has been observed since this one's last reading, and how much it wore in that.
    memory={**LAST_READING, "observed_time": (float, MAX_COMPONENTS), "observed_wear": (float, MAX_COMPONENTS)},
    resume=_remember_readings,
    shortest=1 / 30,
)
MUTUAL_INFERENCE = replace(
    SELF_INFERENCE,
    ending=_inference_ending("its last reading and the wear seen since in another"),
    several=True,
    uses_copulas=True,
    one_interval=True,
    effort=12,
)
LEAD_INFERENCE = replace(
    MUTUAL_INFERENCE,
    ending=_inference_ending("its last reading and the wear of {lead} since"),
    options=("model", "lead"),
    effort=5,
)
