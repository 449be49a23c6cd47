"""Replacement at a limit on the hazard or at an age, for a proportional hazards model (Xu et al., equations 2 and 16).

One function serves every such policy. It keeps its own calendar, since inspections count from the last replacement and
a limit may be reached between them. The hazard is that of the rule's reference model, which need not be the true one.
A reading is the hazard's covariate: the number of a state, or a filtered level less its centre.
"""

import math
from dataclasses import replace

from cbmfit.core.compiled import compiled_inline
from cbmfit.core.readings import Floats
from cbmfit.models.base import MAX_COMPONENTS
from cbmfit.policy.rules.reference_models import ReferenceHazard
from cbmfit.policy.rules.rule import Records, Rule


@compiled_inline
def hazard(values: Records, states: Floats, i: int, age: float) -> float:
    """Return the hazard of component i, or the sum over all components if they are replaced as a whole."""
    total = 0.0
    for e in range(len(states)):
        if e == i or values[0].as_whole:
            shape, exponent = values[e].weibull_shape, 0.0
            for j in range(len(states)):
                exponent += values[e].coefficients[j] * states[j]
            exponent += (shape - 1.0) * math.log(max(age, 1e-300)) - shape * values[e].log_scale
            total += shape * math.exp(min(exponent, 650.0))
    return total


@compiled_inline
def crossing(values: Records, states: Floats, i: int, low: float, high: float) -> float:
    """Return the age between these two at which the hazard rises to its limit, or infinity."""
    limit = values[i].limit
    if not values[0].continuous or hazard(values, states, i, high) < limit or hazard(values, states, i, low) >= limit:
        return math.inf
    for _ in range(36):
        middle = 0.5 * (low + high)
        low, high = (low, middle) if hazard(values, states, i, middle) >= limit else (middle, high)
    return high


@compiled_inline
def hazard_or_age(values: Records, state: Records, now: float) -> None:
    """Order a spare at the limit or at a failure, replace when it comes or at the age, and set the time to wake."""
    count, interval, replacing = len(state), values[0].inspection_interval, False
    bands = state["band"]
    for i in range(count):
        if not state[i].ready_at:
            bands[i] = min(state[i].reading, 1e100) if now else values[i].when_new
    for i in range(count):
        steps = (now - state[i].renewed_at) / interval
        at_inspection = steps > 0.5 and abs(steps - round(steps)) < 1e-6
        state[i].inspect = at_inspection and values[0].inspects and not state[i].ready_at
        forced = state[i].failed or state[i].reading >= values[i].forcing_state
        state[i].replace = forced or 0.0 < state[i].replace_at <= now
        if values[i].limit < math.inf and (at_inspection or (steps >= 1.0 and values[0].continuous)):
            age = round(steps) * interval if at_inspection else steps * interval
            state[i].replace |= hazard(values, bands, i, age) >= values[i].limit
        replacing |= state[i].replace
    for i in range(count):
        if (state[i].replace or (replacing and values[0].as_whole)) and not state[i].ready_at:
            state[i].ready_at = min(now + values[0].lead_time, state[i].renewed_at + values[i].age)
        state[i].replace = 0.0 < state[i].ready_at <= now
        if state[i].replace:
            state[i].renewed_at, state[i].ready_at, bands[i] = now, 0.0, values[i].when_new
    state[0].wake_at = math.inf
    for i in range(count):
        renewed_at = state[i].renewed_at
        age = now - renewed_at
        next_inspection = (math.floor(age / interval + 1e-6) + 1.0) * interval
        state[i].replace_at = renewed_at + min(crossing(values, bands, i, age, next_inspection), values[i].age)
        next_call = state[i].ready_at or min(renewed_at + next_inspection, state[i].replace_at)
        state[0].wake_at = min(state[0].wake_at, next_call)


CONTROL_LIMIT = Rule(
    hazard_or_age,
    {"limit": "positive"},
    models=("hazard", "levels"),
    options=("timing", "model"),
    reference_model=ReferenceHazard,
    context={
        "limit": float,  # Of these two, the one that the policy does not use is infinite.
        "age": float,
        "inspection_interval": float,
        "lead_time": float,
        "inspects": bool,
        "continuous": bool,  # Whether it replaces the moment the limit is reached, and not at the next inspection.
        "as_whole": bool,  # Whether the hazards are summed, and all components are replaced together.
        "forcing_state": float,  # The first state that forces a replacement.
        "when_new": float,  # The covariate of a new component.
        "weibull_shape": float,
        "log_scale": float,
        "coefficients": (float, MAX_COMPONENTS),  # For the state of each component.
    },
    # `ready_at` is when the spare that was ordered comes, or zero. That for the age limit was ordered ahead.
    memory={"renewed_at": float, "replace_at": float, "ready_at": float, "band": float},
    reacts=True,
    wakes=True,
)
HAZARD_LIMIT = replace(CONTROL_LIMIT, options=("timing", "repairs", "model"), failures="repaired")
COMPONENT_HAZARD_LIMIT = replace(HAZARD_LIMIT, own_ages=True)
AGE = replace(
    CONTROL_LIMIT,
    values={"age": "positive"},
    models=("hazard", "levels", "repairs"),
    options=("repairs",),
    reference_model=None,
    failures="by costs",
    scheduled=True,
)
