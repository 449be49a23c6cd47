"""Plots of a policy that follows the hazard."""

import math

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from cbmfit.core.text import per_time
from cbmfit.policy.result import PolicyResult
from cbmfit.policy.rules.registry import RULES
from cbmfit.policy.search.hazard import try_limit
from cbmfit.policy.solvers.base import Choice
from cbmfit.policy.solvers.hazard import HazardSolver, age_words
from cbmfit.report.figure import BLUE, RED, label, plain_ticks
from cbmfit.report.policy.surface import simulated_curves
from cbmfit.report.views import Plot

MOST_COMPONENTS, MOST_ROWS = 6, 25


def hazard_plots(choice: Choice[HazardSolver], result: PolicyResult) -> list[Plot]:
    evaluator, plots = choice.solver.evaluator, list[Plot]()
    if evaluator.by_hazard:
        height = 1.6 + 0.2 * min(float(np.prod(evaluator.chains.sizes, dtype=float)), MOST_ROWS)
        charts = 1 if evaluator.whole else min(len(choice.problem.names), MOST_COMPONENTS)
        plots += [Plot(draw_chart, height, choice, result, i) for i in range(charts)]
    if evaluator.waits():
        plots += simulated_curves(choice.local_search(), result)
    elif not (evaluator.why_no_recursion or RULES[choice.solver.kind].corrective_only):
        plots += [Plot(draw_limit_curve, 3.2, choice, result, group) for group in evaluator.groups[:MOST_COMPONENTS]]
    return plots


def draw_chart(figure: Figure, choice: Choice[HazardSolver], result: PolicyResult, i: int) -> None:
    """Draw the ages at which the policy replaces component i, for each combination of states."""
    evaluator, axes = choice.solver.evaluator, figure.subplots()
    names, sizes = evaluator.model.names, evaluator.chains.sizes
    if np.prod(sizes, dtype=float) <= MOST_ROWS:
        states = np.array(list(np.ndindex(*sizes)))
    else:  # One component worn, or all of them alike.
        alone = [np.eye(len(sizes), dtype=int)[j] * state for j in range(len(sizes)) for state in range(sizes[j])]
        states = np.unique([*alone, *(np.minimum(state, sizes - 1) for state in range(sizes.max()))], axis=0)
        states = states[:: -(-len(states) // MOST_ROWS)]
    rule = choice.values[evaluator.key], result.cycle_length
    until, ages = np.array([evaluator.replacement_ages(*rule, row.astype(float), i) for row in states]).T
    usual = result.cycle_length or evaluator.typical_life([i])
    end = max(min(1.15 * ages[np.isfinite(ages)].max(initial=0), 4 * usual), 1.5 * usual)
    places, shown = np.arange(len(states)), np.minimum(ages, end)
    axes.barh(places, shown, 0.85, color="#d5e8da", label="go on")
    axes.barh(places, end - shown, 0.85, left=shown, color="#f2c391", label="replace")
    axes.barh(places, np.minimum(until, end), 0.85, color="#f2c391")
    for place, age in enumerate(ages):
        words = age_words(until[place], age)
        axes.text(min(age, end), place, f" {words} ", va="center", ha="left" if age < 0.8 * end else "right", size=8)
    axes.set_yticks(places, [", ".join(map(str, row)) for row in states])
    subject = "" if evaluator.whole else f" {label(names[i])}"
    unit = f" ({result.time_unit})" if result.time_unit else ""
    axes.set(
        title=f"When to order the spare{subject}" if evaluator.waits() else f"When to replace{subject}",
        xlabel=label(f"age{unit}"),
        ylabel=label(f"state of {', '.join(names)}"),
        xlim=(0, end),
    )
    axes.grid(False)
    axes.legend(frameon=False, loc="upper left", bbox_to_anchor=(1, 1))


def draw_limit_curve(figure: Figure, choice: Choice[HazardSolver], result: PolicyResult, group: list[int]) -> None:
    """Draw the cost rate and the mean age at replacement against a group's limit or age."""
    left, right = figure.subplots(1, 2, sharex=True)
    evaluator = choice.solver.evaluator
    best = choice.values[evaluator.key][group[0]]
    factors = np.geomspace(1 / 300, 30, 201) if evaluator.by_hazard else np.geomspace(0.2, 5, 121)
    values = evaluator.typical_value(group, best) * factors
    candidates = [each for value in values if (each := try_limit(evaluator, group, value)).finished]
    x, rates, lengths = ([getattr(each, key) for each in candidates] for key in ("value", "rate", "length"))
    left.plot(x, rates, color=BLUE)
    right.plot(x, lengths, color=BLUE)
    if best < math.inf:
        left.plot(best, try_limit(evaluator, group, best).rate, "*", color=RED, ms=14, mec="white", zorder=5)
    name = "hazard limit" if evaluator.by_hazard else "age"
    if not evaluator.whole:
        name += f" of {choice.problem.names[group[0]]}"
    left.set(title=label(f"Cost {per_time(result.time_unit)}"), xlabel=label(name), xscale="log")
    left.set_ylim(0, min(1.05 * max(rates), 2.5 * min(rates)) or 1)
    right.set(title="Mean age at replacement", xlabel=label(name), ylim=(0, None))
    right.yaxis.set_major_locator(MaxNLocator(6))
    plain_ticks(left.xaxis, x[0], x[-1])
