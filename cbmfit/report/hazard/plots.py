"""Plots of states, of a hazard's residuals, and of a policy that follows the hazard."""

import itertools
import math
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from cbmfit.core.text import per_time
from cbmfit.estimators.hazard.discretisation import Discretisation
from cbmfit.estimators.hazard.fit import FittedHazard
from cbmfit.policy.evaluate.renewal import NoRecursion
from cbmfit.policy.search.hazard import trial
from cbmfit.policy.solvers.hazard_driver import RiskDecision
from cbmfit.policy.solvers.hazard_instructions import age_words, replacement_ages
from cbmfit.report.figure import BLUE, GREY, ORANGE, RED, label, plain_ticks
from cbmfit.report.model_plots import COLOURS

MOST_LIVES, MOST_COMPONENTS, MOST_ROWS = 30, 6, 25


def fit_pictures(banding: Discretisation | None, fitted: FittedHazard | None) -> list[tuple[Any, ...]]:
    found: list[tuple[Any, ...]] = (
        [(draw_states, 3.4, banding, name) for name in banding.model.names[:MOST_COMPONENTS]] if banding else []
    )
    failing = [name for name, rows in fitted.rows.items() if rows.events.any()] if fitted else []
    return found + [(draw_residuals, 3.0, fitted, name) for name in failing[:MOST_COMPONENTS]]


def draw_states(figure: Figure, banding: Discretisation, name: str) -> None:
    axes, readings, edges = figure.subplots(), banding.readings, banding.model.components[name].thresholds
    lives = readings.components[name][:: -(-len(readings.components[name]) // MOST_LIVES)]
    for life, colour in zip(lives, itertools.cycle(COLOURS)):
        axes.plot(life.age, life.level, color=colour, lw=0.7, alpha=0.8, rasterized=len(life.age) > 300)
        axes.plot(
            life.failure_ages[:200],
            np.interp(life.failure_ages[:200], life.age, life.level),
            "x",
            color="black",
            ms=4,
            zorder=4,
        )
    seen = np.concatenate([edges, *(life.level for life in lives)])
    logs = seen.min() > 0 and seen.max() > 8 * np.median(seen)
    if logs:
        axes.set_yscale("log")
        plain_ticks(axes.yaxis, seen.min(), seen.max())
    low, high = axes.get_ylim()
    low, high = min(low, seen.min()), max(high, seen.max() + 0.05 * np.ptp(seen))
    ends = [low, *edges, high] if banding.model.components[name].direction == "rising" else [high, *edges, low]
    for state, (a, b) in enumerate(itertools.pairwise(ends)):
        axes.axhspan(a, b, color=BLUE, alpha=0.02 + 0.2 * state / len(ends), lw=0)
        axes.text(
            1.005,
            math.sqrt(a * b) if logs else (a + b) / 2,
            f"state {state}",
            transform=axes.get_yaxis_transform(),
            va="center",
            color=GREY,
            size=8,
        )
    for edge in edges:
        axes.axhline(edge, color=GREY, lw=0.7, ls="--")
    clock = f"age ({readings.time_unit or readings.time_name})".removesuffix(" (time)")
    axes.set(title=f"The states of {label(name)}, with failures crossed", xlabel=label(clock), ylim=(low, high))
    axes.grid(False)


def draw_residuals(figure: Figure, fitted: FittedHazard, name: str) -> None:
    """Under the model, the hazard integrated from one failure of a unit to the next is exponential with mean 1."""
    from lifelines import NelsonAalenFitter

    left, right = figure.subplots(1, 2)
    rows, expected = fitted.rows[name], fitted.integrated_hazard[name]
    last = np.flatnonzero((rows.events > 0) | (np.diff(rows.units, append=-1) != 0))
    residuals = np.add.reduceat(expected, np.append(0, last[:-1] + 1)).clip(0).round(10)  # Equal rows must tie.
    found = NelsonAalenFitter(nelson_aalen_smoothing=False)
    found.fit(residuals, rows.events[last] > 0, weights=rows.counts[last])
    shown = slice(None, None, 1 + len(found.timeline) // 1500)
    x, band = found.timeline[shown], found.confidence_interval_.to_numpy()[shown].T
    left.fill_between(x, *band, step="post", color=ORANGE, alpha=0.15, lw=0)
    left.step(x, found.cumulative_hazard_.to_numpy()[shown, 0], where="post", color=ORANGE)
    left.plot([0, x[-1]], [0, x[-1]], color=GREY, lw=1)
    left.set(
        title=f"Cox-Snell residuals of {label(name)}",
        xlabel="residual",
        ylabel="its cumulative hazard",
        ylim=(0, 1.6 * x[-1]),
    )
    shape, ages = fitted.model.components[name].shape, np.linspace(0, 1, 101)
    low, high = ((own / rows.stop.max()) ** shape for own in (rows.start, rows.stop))
    of_all = rows.counts * expected
    total = [of_all @ np.clip((age**shape - low) / np.maximum(high - low, 1e-300), 0, 1) for age in ages]
    first_shown = np.searchsorted(ages * rows.stop.max(), rows.stop)
    right.step(
        ages * rows.stop.max(),
        np.cumsum(np.bincount(first_shown, rows.counts * rows.events, len(ages))),
        where="post",
        color=ORANGE,
        label="observed",
    )
    right.plot(ages * rows.stop.max(), total, color=BLUE, label="expected")
    right.set(title="Failures by each age", xlabel="age")
    right.legend(frameon=False)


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
