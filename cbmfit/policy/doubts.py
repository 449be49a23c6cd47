"""What is allowed in a plan, but looks like a mistake."""

import math

import numpy as np

from cbmfit.models.repair.kijima import RepairModel
from cbmfit.models.states import StateModel
from cbmfit.policy.names import by_component
from cbmfit.policy.pricing import is_one_replacement_cost, is_repaired
from cbmfit.policy.rules import RULES
from cbmfit.policy.setting import Setting, failure_levels


def _never_inspected(setting: Setting) -> list[str]:
    """That is a rule in its own right, which a search may find, so it is not refused."""
    replaced, inspected = (
        np.array(by_component(setting.plan, setting.names, f"policy.{key}", setting.plan.policy.get(key)), float)
        for key in ("replace_above", "inspect_above")
    )
    return [
        "policy.inspect_above is over policy.replace_above, so a component is replaced unseen before its chance "
        "can call for an inspection. Check that the two are not swapped."
    ] * bool((inspected > replaced).any())


def _pricing_warnings(setting: Setting) -> list[str]:
    """Costs of the plan that this policy does not use, or reads otherwise than another policy would."""
    plan, warnings = setting.plan, []
    kind, repaired = plan.policy["kind"], is_repaired(plan.policy, plan.costs)
    if repaired and plan.costs.corrective:
        remedy = ' If a failure ends the life, set policy.repairs = "none".' if len(setting.names) == 1 else ""
        warnings.append(f"Under this {kind} policy a failure is repaired, so costs.corrective is not used.{remedy}")
    if not repaired and plan.costs.repair:
        warnings.append(f"Under this {kind} policy a failure ends the life, so costs.repair is not used.")
    if RULES[kind].own_ages and len(setting.names) > 1 and is_one_replacement_cost(plan.costs):
        warnings.append(
            f"The {kind} policy and its baseline pay costs.replacement for each component, but hazard-limit and age "
            "read one number as the cost of the whole. To compare them, give it as a table by component."
        )
    return warnings


def plan_doubts(setting: Setting) -> list[str]:
    doubts = setting.stated._extrapolations(setting.plan.conditions)
    if isinstance(setting.model, RepairModel):
        cheap = setting.dynamics.limits[0] < math.inf and setting.prices.corrective[0] < setting.prices.preventive[0]
        return ["costs.corrective is the whole cost of replacing a failed system, not an extra."] * bool(cheap)
    doubts += _pricing_warnings(setting)
    if "inspect_above" in RULES[setting.plan.policy["kind"]].values:
        doubts += _never_inspected(setting)
    levels = failure_levels(setting.plan, setting.names, required=False)
    for name, level in zip(setting.names, levels, strict=True) if isinstance(setting.model, StateModel) else ():
        part = setting.model.components[name]
        state = part._failed_state(level)
        if state == math.inf and not math.isnan(level):
            doubts.append(
                f"No state of '{name}' lies at or beyond the failure level {level:g}, so that level forces no "
                "replacement. Fit the model with --failure-level, which makes it a threshold."
            )
        elif state < math.inf and not math.isclose(edge := part.thresholds[int(state) - 1], level, rel_tol=1e-6):
            doubts.append(
                f"The failure level {level:g} of '{name}' is no threshold, so {edge:g}, the next, stands for it."
            )
    if not setting.prices.downtime and not RULES[setting.plan.policy["kind"]].reacts:
        doubts.append(
            "The plan has no downtime cost, so a failed system that waits for the next visit costs nothing, and "
            "very long intervals look cheap. Set costs.downtime to what a unit of time out of service costs."
        )
    if cheaper := [
        n for n, less in zip(setting.names, setting.prices.corrective < setting.prices.preventive, strict=True) if less
    ]:
        doubts.append(
            f"Replacing {', '.join(cheaper)} costs less after a failure than before one. costs.corrective is the "
            "whole cost of that replacement, not an extra."
        )
    return doubts
