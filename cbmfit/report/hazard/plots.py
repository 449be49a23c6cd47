"""Plots of states and of filtered levels, and of a hazard's residuals."""

import itertools
import math
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from scipy.stats import chi2

from cbmfit.core.text import per_time
from cbmfit.estimators.hazard.discretisation import Discretisation
from cbmfit.estimators.hazard.fit import FittedHazard
from cbmfit.models.hazard.level_model import LevelHazardModel
from cbmfit.report.figure import BLUE, COLOURS, GREY, ORANGE, age_label, label, plain_ticks
from cbmfit.report.views import Plot

MOST_LIVES, MOST_COMPONENTS = 30, 6


def covariate_plots(states: Discretisation | None, fitted: FittedHazard[Any] | None) -> list[Plot]:
    """Return a plot of each component's states or, for a hazard on levels, of its own filtered level."""
    if states:
        return [Plot(draw_states, 3.4, states, name) for name in states.model.names[:MOST_COMPONENTS]]
    if not fitted or fitted.model.kind != "level-hazard":
        return []
    read = [name for name, rows in fitted.rows.items() if name in rows.names]
    return [Plot(draw_levels, 3.4, fitted, name) for name in read[:MOST_COMPONENTS]]


def residual_plots(fitted: FittedHazard[Any]) -> list[Plot]:
    failing = [name for name, rows in fitted.rows.items() if rows.events.any()]
    return [Plot(draw_residuals, 3.0, fitted, name) for name in failing[:MOST_COMPONENTS]]


def draw_states(figure: Figure, states: Discretisation, name: str) -> None:
    axes, component, lives = figure.subplots(), states.model.components[name], states.readings.components[name]
    lives, edges = lives[:: -(-len(lives) // MOST_LIVES)], component.thresholds
    for life, colour in zip(lives, itertools.cycle(COLOURS)):
        axes.plot(life.age, life.level, color=colour, lw=0.7, alpha=0.8, rasterized=len(life.age) > 300)
        failures = life.failure_ages[:200]
        axes.plot(failures, np.interp(failures, life.age, life.level), "x", color="black", ms=4, zorder=4)
    seen = np.concatenate([edges, *(life.level for life in lives)])
    logs = seen.min() > 0 and seen.max() > 8 * np.median(seen)
    if logs:
        axes.set_yscale("log")
        plain_ticks(axes.yaxis, seen.min(), seen.max())
    low, high = axes.get_ylim()
    low, high = min(low, seen.min()), max(high, seen.max() + 0.05 * np.ptp(seen))
    ends = [low, *edges, high] if component.direction == "rising" else [high, *edges, low]
    for state, (a, b) in enumerate(itertools.pairwise(ends)):
        axes.axhspan(a, b, color=BLUE, alpha=0.02 + 0.2 * state / len(ends), lw=0)
        middle = math.sqrt(a * b) if logs else (a + b) / 2
        axes.text(
            1.005, middle, f"state {state}", transform=axes.get_yaxis_transform(), va="center", color=GREY, size=8
        )
    for edge in edges:
        axes.axhline(edge, color=GREY, lw=0.7, ls="--")
    axes.set(title=f"The states of {label(name)}, with failures crossed", ylim=(low, high))
    axes.set_xlabel(age_label(states.readings))
    axes.grid(False)


def draw_levels(figure: Figure, fitted: FittedHazard[LevelHazardModel], name: str) -> None:
    """Draw the filtered levels by age and, by bands of them, the rate of failures against the model's."""
    left, right = figure.subplots(1, 2, sharey=True, width_ratios=[1.7, 1])
    rows, scale = fitted.rows[name], fitted.model.components[name].wear_scale()
    wear = rows.covariates[:, rows.names.index(name)] + scale.wear(fitted.model.centre(name))
    begins = np.flatnonzero((np.diff(rows.units) != 0) | (rows.start[1:] < rows.stop[:-1])) + 1
    lives = np.split(np.arange(len(wear)), begins)
    for life, colour in zip(lives[:: -(-len(lives) // MOST_LIVES)], itertools.cycle(COLOURS)):
        ages, levels = np.append(rows.start[life[0]], rows.stop[life]), scale.level(wear[[life[0], *life]])
        left.step(ages, levels, color=colour, lw=0.7, alpha=0.8, rasterized=len(life) > 300)
        failed = life[rows.events[life] > 0][:200]
        left.plot(rows.stop[failed], scale.level(wear[failed]), "x", color="black", ms=4, zorder=4)
    if scale.log:
        left.set_yscale("log")
        plain_ticks(left.yaxis, *sorted(scale.level([wear.min(), wear.max()])))
    unit = fitted.model.time_unit
    left.set(title=f"The filtered level of {label(name)}, with failures crossed")
    left.set_xlabel(label(f"age ({unit})" if unit else "age"))

    count = int(np.clip(rows.failures // 4, 2, 10))  # Each band has about as many failures.
    edges = np.unique(np.quantile(wear[rows.events > 0], np.arange(count) / count, method="lower"))
    band, time = np.maximum(np.searchsorted(edges, wear, side="right") - 1, 0), rows.stop - rows.start
    at_risk, seen, expected = (np.bincount(band, x) for x in (time, rows.events, fitted.integrated_hazard[name]))
    ends = np.array([wear.min(), *edges[1:], wear.max()])
    middles = scale.level((ends[:-1] + ends[1:]) / 2)
    low, high = chi2.ppf(0.025, 2 * seen) / 2, chi2.ppf(0.975, 2 * seen + 2) / 2
    errors = np.array([seen - low, high - seen]) / at_risk
    right.errorbar(seen / at_risk, middles, xerr=errors, fmt="o", ms=4, color=ORANGE, label="observed, 95 %")
    right.plot(np.repeat(expected / at_risk, 2), np.repeat(scale.level(ends), 2)[1:-1], color=BLUE, label="expected")
    right.set(title="Failures by level", xscale="log", xlabel=label(f"failures {per_time(unit)}"))
    plain_ticks(right.xaxis, *right.get_xlim())
    right.legend(frameon=False, loc="lower right" if scale.sign > 0 else "upper right")


def draw_residuals(figure: Figure, fitted: FittedHazard[Any], name: str) -> None:
    """Draw the Cox-Snell residuals, and the failures by each age against those expected.

    Under the model, the hazard integrated from one failure of a unit to the next is exponential with mean 1.
    """
    from lifelines import NelsonAalenFitter

    left, right = figure.subplots(1, 2)
    rows, expected = fitted.rows[name], fitted.integrated_hazard[name]
    last = np.flatnonzero((rows.events > 0) | (np.diff(rows.units, append=-1) != 0))
    residuals = np.add.reduceat(expected, np.append(0, last[:-1] + 1)).clip(0).round(10)  # Equal rows must tie.
    estimate = NelsonAalenFitter(nelson_aalen_smoothing=False)
    estimate.fit(residuals, rows.events[last] > 0, weights=rows.counts[last])
    shown = slice(None, None, 1 + len(estimate.timeline) // 1500)
    x, band = estimate.timeline[shown], estimate.confidence_interval_.to_numpy()[shown].T
    left.fill_between(x, *band, step="post", color=ORANGE, alpha=0.15, lw=0)
    left.step(x, estimate.cumulative_hazard_.to_numpy()[shown, 0], where="post", color=ORANGE)
    left.plot([0, x[-1]], [0, x[-1]], color=GREY, lw=1)
    left.set(title=f"Cox-Snell residuals of {label(name)}", xlabel="residual", ylabel="its cumulative hazard")
    left.set_ylim(0, 1.6 * x[-1])
    shape, ages = fitted.values[name]["shape"], np.linspace(0, 1, 101)
    low, high = ((age / rows.stop.max()) ** shape for age in (rows.start, rows.stop))
    weighted = rows.counts * expected
    total = [weighted @ np.clip((age**shape - low) / np.maximum(high - low, 1e-300), 0, 1) for age in ages]
    first_shown = np.searchsorted(ages * rows.stop.max(), rows.stop)
    observed = np.cumsum(np.bincount(first_shown, rows.counts * rows.events, len(ages)))
    right.step(ages * rows.stop.max(), observed, where="post", color=ORANGE, label="observed")
    right.plot(ages * rows.stop.max(), total, color=BLUE, label="expected")
    right.set(title="Failures by each age", xlabel="age")
    right.legend(frameon=False)
