"""A limit on the hazard as the ages at which it replaces, and as an instruction.

`decision` is the limit or the age of each component, and `cycle` the mean time between replacements, if there is one.
"""

import math

import numpy as np

from cbmfit.core.readings import Floats
from cbmfit.policy.rules import hazard as rule
from cbmfit.policy.rules.registry import RULES
from cbmfit.policy.solvers.hazard import Case


def replacement_ages(
    case: Case, decision: Floats, cycle: float | None, states: Floats, i: int = 0
) -> tuple[float, float]:
    """In these states, the rule replaces component i up to the first age and from the second on.

    A hazard that falls with age is over its limit only while the component is young.
    """
    values, interval = case.values(decision), case.chains.interval

    def over(age: float) -> bool:
        return bool(rule.hazard(values, states, i, age) >= values["limit"][i])

    def turn(low: float, high: float) -> float:
        for _ in range(60):
            middle = math.sqrt(low * high)
            low, high = (middle, high) if over(middle) == over(low) else (low, middle)
        return high

    ages = interval * np.geomspace(1, max(100 * (cycle or 1e4 * interval) / interval, 10), 60)
    under = [age for age in ages.tolist() if not over(age)]
    if (states >= case.forcing)[slice(None) if case.whole else i].any() or not under:
        return 0.0, 0.0
    until = turn(interval, under[0]) if over(interval) else 0.0
    since = turn(under[-1], ages[-1]) if over(ages[-1]) else math.inf
    if case.continuous:
        return until, since
    return interval * math.floor(until / interval + 1e-9), interval * float(np.ceil(since / interval - 1e-9))


def age_words(until: float, since: float) -> str:
    words = [f"up to age {until:,.6g}"] * bool(until) + [f"from age {since:,.6g}"] * math.isfinite(since)
    return "at any age" if not since else " and ".join(words) or "never"


def instruction(case: Case, decision: Floats, cycle: float | None) -> str:
    names = case.model.names
    unit, subject = case.model.time_unit or "time units", names[0] if len(names) == 1 else "everything"
    failures = "Replace it at once if it fails." if case.mode == "terminal" else "Repair failures in between."
    if not np.isfinite(decision).any():
        return RULES["run-to-failure"].sentence.format(name=subject)
    if case.kind == "age":
        return f"Replace {subject} at an age of {decision[0]:,.6g} {unit}. {failures}"
    when = "as soon as" if case.continuous else "at the first inspection at which"
    reaches = [
        f"{name} {when} its hazard has reached {limit:.10g}" for name, limit in zip(names, decision, strict=True)
    ]
    if case.whole and len(names) > 1:
        reaches = [f"everything {when} the summed hazard has reached {decision[0]:.10g}"]
    text = f"Inspect every {case.chains.interval:,.6g} {unit}, and replace {', and '.join(reaches)}."
    if len(names) == 1:
        states = np.arange(case.chains.sizes[0], dtype=float)[:, None]
        words = [age_words(*replacement_ages(case, decision, cycle, state)) for state in states]
        ends = [(word, [k for k, other in enumerate(words) if other == word]) for word in dict.fromkeys(words)]
        text += (
            " That is "
            + ", ".join(f"{word} in state {own[0]}" + f" to {own[-1]}" * (len(own) > 1) for word, own in ends)
            + "."
        )
    return f"{text} {failures}"
