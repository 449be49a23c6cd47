"""Warnings about a plan, its limits and its baselines, which hold for more than one kind of model."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from cbmfit.core.random import seed_key
from cbmfit.core.text import number
from cbmfit.models.base import Model, WearComponent
from cbmfit.models.sampling import sample_lives
from cbmfit.models.threshold.model import has_assumed_spread
from cbmfit.policy.costs import is_one_replacement_cost, is_repaired
from cbmfit.policy.plan import by_component
from cbmfit.policy.problem import Problem, failure_levels
from cbmfit.policy.result import Baseline, Performance
from cbmfit.policy.rules.registry import RULES

LIKELY = 0.8
"""Limits that hold with a lower probability than this get a warning."""
WIDE_SCATTER = 0.3
"""Failures scatter widely if their central 90 % span more than this share of the median wear at failure."""


def plan_warnings(problem: Problem) -> list[str]:
    """Return what is allowed in a plan, but looks like a mistake."""
    plan, names, prices = problem.plan, problem.names, problem.prices
    kind, repaired = plan.policy["kind"], is_repaired(plan.policy, plan.costs)
    warnings = problem.stated.extrapolation_warnings(plan.conditions)
    if repaired and plan.costs.corrective:
        remedy = ' If a failure ends the life, set policy.repairs = "none".' if len(names) == 1 else ""
        warnings.append(f"Under this {kind} policy a failure is repaired, so costs.corrective is not used.{remedy}")
    if not repaired and plan.costs.repair:
        warnings.append(f"Under this {kind} policy a failure ends the life, so costs.repair is not used.")
    if RULES[kind].own_ages and len(names) > 1 and is_one_replacement_cost(plan.costs):
        warnings.append(
            f"The {kind} policy and its baseline pay costs.replacement for each component, but hazard-limit and age "
            "read one number as the cost of the whole. To compare them, give it as a table by component."
        )
    replace_above, inspect_above = (
        np.array(by_component(plan, names, f"policy.{key}", plan.policy.get(key)), float)
        for key in ("replace_above", "inspect_above")
    )
    if (inspect_above > replace_above).any():  # It is a rule in its own right, which a search may find.
        warnings.append(
            "policy.inspect_above is over policy.replace_above, so a component is replaced unseen before its "
            "probability can call for an inspection. Check that the two are not swapped."
        )
    levels = failure_levels(plan, names, required=False)
    warnings += [*problem.model.failure_level_warnings(levels), *learnt_failure_warnings(problem.stated, levels)]
    if not prices.downtime and not RULES[kind].reacts:
        warnings.append(
            "The plan has no downtime cost, so a failed system that waits for the next visit costs nothing, and "
            "very long intervals look cheap. Set costs.downtime to what a unit of time out of service costs."
        )
    if cheaper_failed := [names[i] for i in np.flatnonzero(prices.corrective < prices.preventive)]:
        warnings.append(
            f"Replacing {', '.join(cheaper_failed)} costs less after a failure than before one. costs.corrective is "
            "the whole cost of that replacement, not an extra."
        )
    return warnings


def learnt_failure_warnings(model: Model, levels: Sequence[float]) -> list[str]:
    """Warn if a learnt level of wear is used though its spread was assumed, or if a given one goes against it."""
    if model.mechanism != "wear":
        return []
    warnings = []
    for name, level in zip(model.names, levels, strict=True):
        assumed = has_assumed_spread(model, name)
        if name not in model.learnt_failures or (math.isnan(level) and not assumed):
            continue
        component: WearComponent = model.components[name]
        points = model.levels_at_failure(name, [0.05, 0.5, 0.95])
        span = f"{number(points.min(), 3)} to {number(points.max(), 3)}"
        start, low, median, high, given = component.wear_scale().wear([component.start, *points, level])
        holds = (
            f"The failure level {level:g} holds, so failures at other levels are not allowed for. Leave it out to use "
            "what the model has learnt."
        )
        if math.isnan(level):
            warnings.append(
                f"'{name}' has too few recorded failures to show how much the level at failure varies. At the "
                f"estimates 90 % of lives fail at {span}, but the true range may be far wider. Give a failure level if "
                "one is known, or fit more failures."
            )
        elif high - low > WIDE_SCATTER * (median - start) and not assumed:
            warnings.append(f"By its recorded failures, '{name}' fails at no fixed level: 90 % do at {span}. {holds}")
        elif given - high > 0.1 * (median - start):
            warnings.append(f"By its recorded failures, '{name}' fails at about {number(points[1], 3)}. {holds}")
    return warnings


def limit_warnings(
    problem: Problem, policy: Mapping[str, Any], performance: Performance, table: Mapping[str, Any]
) -> list[str]:
    """Return how a policy breaks the plan's limits, or may. `table` is the `limits` of its result."""
    limits, warnings = problem.plan.limits, []
    if violations := performance.violations(limits):
        return [f"This policy breaks the plan's limits: {violations}."]
    intervals = policy.get("interval", math.inf)
    for interval in set(intervals.values()) if isinstance(intervals, Mapping) else [intervals]:
        if limits.intervals and interval < math.inf and not np.isclose(interval, limits.intervals, 1e-9, 0).any():
            warnings.append(f"The policy's interval of {interval:g} is none of the plan's limits.intervals.")
    if (probability := table.get("kept_probability", 1.0)) < LIKELY:
        remedy = "set them tighter" if problem.expected else "use --objective expected, or set them tighter"
        warnings.append(
            "The limits hold at the estimates. Given the uncertainty of those, the probability that they truly hold "
            f"is about {100 * probability:.0f} %. To be surer, {remedy}."
        )
    return warnings


def long_tail_warnings(problem: Problem) -> list[str]:
    """Warn if a few very long lives hide what most lives cost, as a long-run rate weighs each life by its length."""
    lives = np.sort(np.minimum(sample_lives(problem.dynamics, 4000, seed_key(0, 13)), 1e290))
    if lives[-len(lives) // 20 :].sum() < 0.5 * lives.sum():
        return []
    median, long = np.quantile(lives, [0.5, 0.95])
    return [
        f"In this model half of all lives end by {median:.3g}, but one in twenty lasts beyond {long:.3g}. Those few "
        "make up most of the running time, so the long-run costs rest on them and may be far too low. Check that "
        "such lives are real, or fit a model without a power trend or unit variation."
    ]


def is_clearly_cheaper(baseline: Baseline, kind: str, tolerance: float = 1e-6) -> bool:
    """Return whether a baseline has a best value, which beats a policy of this kind by more than the errors."""
    if RULES[kind].has_map:
        tolerance += 1e-3  # The grids are that exact.
    return not baseline.on_bound and baseline.saving < -2 * baseline.saving_error - tolerance


def cheaper_baseline(
    baselines: Mapping[str, Baseline], kind: str, beats: Callable[[Baseline], bool] | None = None
) -> str | None:
    """Return the name of the cheapest baseline that keeps the limits and `beats` the policy of this kind."""
    beats = beats or partial(is_clearly_cheaper, kind=kind)
    names = [
        name for name, each in baselines.items() if name != kind and each.within_limits is not False and beats(each)
    ]
    return min(names, key=lambda name: baselines[name].cost_rate, default=None)
