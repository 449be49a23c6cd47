"""What is allowed in a plan, but looks like a mistake."""

import math

import numpy as np

from cbmfit.models.hazard.model import StateModel
from cbmfit.models.repair.model import RepairModel
from cbmfit.policy.plan import by_component
from cbmfit.policy.pricing import is_one_replacement_cost, is_repaired
from cbmfit.policy.problem import Problem, failure_levels
from cbmfit.policy.rules.registry import RULES


def _never_inspected(problem: Problem) -> list[str]:
    """That is a rule in its own right, which a search may find, so it is not refused."""
    replaced, inspected = (
        np.array(by_component(problem.plan, problem.names, f"policy.{key}", problem.plan.policy.get(key)), float)
        for key in ("replace_above", "inspect_above")
    )
    return [
        "policy.inspect_above is over policy.replace_above, so a component is replaced unseen before its chance "
        "can call for an inspection. Check that the two are not swapped."
    ] * bool((inspected > replaced).any())


def _pricing_warnings(problem: Problem) -> list[str]:
    """Costs of the plan that this policy does not use, or reads otherwise than another policy would."""
    plan, warnings = problem.plan, []
    kind, repaired = plan.policy["kind"], is_repaired(plan.policy, plan.costs)
    if repaired and plan.costs.corrective:
        remedy = ' If a failure ends the life, set policy.repairs = "none".' if len(problem.names) == 1 else ""
        warnings.append(f"Under this {kind} policy a failure is repaired, so costs.corrective is not used.{remedy}")
    if not repaired and plan.costs.repair:
        warnings.append(f"Under this {kind} policy a failure ends the life, so costs.repair is not used.")
    if RULES[kind].own_ages and len(problem.names) > 1 and is_one_replacement_cost(plan.costs):
        warnings.append(
            f"The {kind} policy and its baseline pay costs.replacement for each component, but hazard-limit and age "
            "read one number as the cost of the whole. To compare them, give it as a table by component."
        )
    return warnings


def plan_doubts(problem: Problem) -> list[str]:
    doubts = problem.stated.extrapolation_warnings(problem.plan.conditions)
    if isinstance(problem.model, RepairModel):
        cheap = problem.dynamics.limits[0] < math.inf and problem.prices.corrective[0] < problem.prices.preventive[0]
        return ["costs.corrective is the whole cost of replacing a failed system, not an extra."] * bool(cheap)
    doubts += _pricing_warnings(problem)
    if "inspect_above" in RULES[problem.plan.policy["kind"]].values:
        doubts += _never_inspected(problem)
    levels = failure_levels(problem.plan, problem.names, required=False)
    for name, level in zip(problem.names, levels, strict=True) if isinstance(problem.model, StateModel) else ():
        part = problem.model.components[name]
        state = part.failed_state(level)
        if state == math.inf and not math.isnan(level):
            doubts.append(
                f"No state of '{name}' lies at or beyond the failure level {level:g}, so that level forces no "
                "replacement. Fit the model with --failure-level, which makes it a threshold."
            )
        elif state < math.inf and not math.isclose(edge := part.thresholds[int(state) - 1], level, rel_tol=1e-6):
            doubts.append(
                f"The failure level {level:g} of '{name}' is no threshold, so {edge:g}, the next, stands for it."
            )
    if not problem.prices.downtime and not RULES[problem.plan.policy["kind"]].reacts:
        doubts.append(
            "The plan has no downtime cost, so a failed system that waits for the next visit costs nothing, and "
            "very long intervals look cheap. Set costs.downtime to what a unit of time out of service costs."
        )
    if cheaper := [
        n for n, less in zip(problem.names, problem.prices.corrective < problem.prices.preventive, strict=True) if less
    ]:
        doubts.append(
            f"Replacing {', '.join(cheaper)} costs less after a failure than before one. costs.corrective is the "
            "whole cost of that replacement, not an extra."
        )
    return doubts
