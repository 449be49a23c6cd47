"""Plots of a policy that follows the hazard."""

import math
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from cbmfit.core.text import per_time
from cbmfit.policy.evaluate.renewal import NoRecursion
from cbmfit.policy.search.hazard import trial
from cbmfit.policy.solvers.hazard_driver import RiskDecision
from cbmfit.policy.solvers.hazard_instructions import age_words, replacement_ages
from cbmfit.report.figure import BLUE, RED, label, plain_ticks

MOST_COMPONENTS, MOST_ROWS = 6, 25


def risk_pictures(decision: RiskDecision) -> list[tuple[Any, ...]]:
    choice = decision.choice
    try:
        groups = choice.case.groups if choice.case.kind != "run-to-failure" else []
    except NoRecursion:
        groups = []
    charted = (
        range(1 if choice.case.whole else min(len(choice.decision), MOST_COMPONENTS))
        if choice.case.kind.endswith("limit")
        else ()
    )
    rows = min(float(np.prod(choice.case.chains.sizes, dtype=float)), MOST_ROWS)
    found: list[tuple[Any, ...]] = [(draw_chart, 1.6 + 0.2 * rows, decision, i) for i in charted]
    return found + [(draw_limit_curve, 3.2, decision, group) for group in groups[:MOST_COMPONENTS]]


def draw_chart(figure: Figure, decision: RiskDecision, i: int) -> None:
    choice, axes = decision.choice, figure.subplots()
    names, sizes = choice.case.model.names, choice.case.chains.sizes
    if np.prod(sizes, dtype=float) <= MOST_ROWS:
        states = np.array(list(np.ndindex(*sizes)))
    else:  # One component worn, or all of them alike.
        alone = [np.eye(len(sizes), dtype=int)[j] * state for j in range(len(sizes)) for state in range(sizes[j])]
        states = np.unique([*alone, *(np.minimum(state, sizes - 1) for state in range(sizes.max()))], axis=0)
        states = states[:: -(-len(states) // MOST_ROWS)]
    rule = choice.case, choice.decision, choice.found["cycle_length"]
    until, ages = np.array([replacement_ages(*rule, row.astype(float), i) for row in states]).T
    usual = decision.result.cycle_length or choice.case.problem.dynamics.typical_lives[i]
    end = max(min(1.15 * ages[np.isfinite(ages)].max(initial=0), 4 * usual), 1.5 * usual)
    places, shown = np.arange(len(states)), np.minimum(ages, end)
    axes.barh(places, shown, 0.85, color="#d5e8da", label="go on")
    axes.barh(places, end - shown, 0.85, left=shown, color="#f2c391", label="replace")
    axes.barh(places, np.minimum(until, end), 0.85, color="#f2c391")
    for place, age in enumerate(ages):
        words = age_words(until[place], age)
        axes.text(min(age, end), place, f" {words} ", va="center", ha="left" if age < 0.8 * end else "right", size=8)
    axes.set_yticks(places, [", ".join(map(str, row)) for row in states])
    subject = "" if choice.case.whole else f" {label(names[i])}"
    unit = f" ({decision.result.time_unit})" * bool(decision.result.time_unit)
    axes.set(
        title=f"When to replace{subject}",
        xlabel=label(f"age{unit}"),
        ylabel=label(f"state of {', '.join(names)}"),
        xlim=(0, end),
    )
    axes.grid(False)
    axes.legend(frameon=False, loc="upper left", bbox_to_anchor=(1, 1))


def draw_limit_curve(figure: Figure, decision: RiskDecision, group: list[int]) -> None:
    choice, (left, right) = decision.choice, figure.subplots(1, 2, sharex=True)
    case, best = choice.case, choice.decision[group[0]]
    life = float(case.problem.dynamics.typical_lives[group].min())
    centre = best if best < math.inf else life if case.kind == "age" else 1 / life
    values = centre * (np.geomspace(0.2, 5, 121) if case.kind == "age" else np.geomspace(1 / 300, 30, 201))
    trials = [each for value in values if (each := trial(case, group, value)).finished]
    x, rates, lengths = ([getattr(each, key) for each in trials] for key in ("value", "rate", "length"))
    left.plot(x, rates, color=BLUE)
    right.plot(x, lengths, color=BLUE)
    if best < math.inf:
        left.plot(best, trial(case, group, best).rate, "*", color=RED, ms=14, mec="white", zorder=5)
    name = ("age" if case.kind == "age" else "hazard limit") + f" of {case.model.names[group[0]]}" * (not case.whole)
    left.set(title=label(f"Cost {per_time(decision.result.time_unit)}"), xlabel=label(name), xscale="log")
    left.set_ylim(0, min(1.05 * max(rates), 2.5 * min(rates)) or 1)
    right.set(title="Mean age at replacement", xlabel=label(name), ylim=(0, None))
    right.yaxis.set_major_locator(MaxNLocator(6))
    plain_ticks(left.xaxis, x[0], x[-1])
