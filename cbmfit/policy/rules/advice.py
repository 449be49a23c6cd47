"""What a rule would do next with a unit in service, found by calling the very function that was costed."""

import math

import numpy as np
from numpy.typing import NDArray

from cbmfit.core.readings import Floats
from cbmfit.policy.rules.rule import Records, Rule

MOST_VISITS = 1000


def next_action(rule: Rule, values: Records, readings: Floats, failed: NDArray[np.bool_]) -> tuple[str, Floats, float]:
    """Return what to do, a 1 for each component that it concerns, and how long from now.

    The `readings`, on the scale of wear, count as an inspection now.
    """
    state, intervals, now = rule.new_state(readings, failed), values["interval"], 0.0
    if rule.resume:
        rule.resume(values, state)
    for _ in range(MOST_VISITS):
        visits = now / intervals
        state["due"] = np.isfinite(intervals) & (np.abs(visits - np.rint(visits)) < 1e-9)
        state["inspect"] = state["replace"] = False
        rule.decide(values, state, now)
        if now and state["inspect"].any():
            return "inspect", (state["inspect"] | state["replace"]).astype(float), now
        if state["replace"].any():
            return "replace", state["replace"].astype(float), now
        now = float(((np.floor(visits + 1e-9) + 1) * intervals).min())
    return "go on", np.zeros(len(state)), math.inf
