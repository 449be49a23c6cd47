"""A plan's costs, as the prices of the account in `costs.py`."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from cbmfit.core.errors import InputError
from cbmfit.policy.costs import Prices
from cbmfit.policy.plan import Costs, Plan, by_component
from cbmfit.policy.rules.registry import RULES

MOST_COST = 1e50
BY_COMPONENT = ("inspection", "preventive", "corrective", "duration", "repair", "replacement")


def is_repaired(policy: Mapping[str, Any], costs: Costs) -> bool:
    """Whether failures are repaired, where they would otherwise end a life."""
    if "repairs" in policy:
        return bool(policy["repairs"] != "none")
    failures = RULES[policy["kind"]].failures
    if failures == "by costs":
        return bool(costs.repair or (costs.replacement and not costs.corrective))
    return failures == "repaired"


def is_one_replacement_cost(costs: Costs) -> bool:
    return bool(costs.replacement) and not isinstance(costs.replacement, Mapping)


def prices(plan: Plan, names: tuple[str, ...]) -> Prices:
    """A planned replacement costs the same under every rule, whether it is given as `preventive` or `replacement`."""
    table, kind, repaired = _table(plan, names), plan.policy["kind"], is_repaired(plan.policy, plan.costs)
    own, other = [("preventive", "corrective"), ("repair", "replacement")][:: -1 if repaired else 1]
    if not any(table[key].any() for key in own) and (any(table[key].any() for key in other) or repaired):
        raise InputError(f"The {kind} policy is costed by costs.{own[0]} and costs.{own[1]}, and the plan has neither.")
    if repaired and not RULES[kind].own_ages and is_one_replacement_cost(plan.costs):
        # One number is the cost of the whole, with its savings.
        table |= {"replacement": table["replacement"] / len(names), "setup_saving": 0.0, "joint_cost_saving": 0.0}
    planned, synonym = ("replacement", "preventive") if repaired else ("preventive", "replacement")
    if not table[planned].any():
        table[planned] = table[synonym]
    table |= dict.fromkeys(other, np.zeros(len(names)))
    if not (any(table[key].any() for key in ("inspection", *own)) or table["downtime"] + table["degraded"]):
        raise InputError(
            "The plan has no costs. Fill in its [costs] table: inspection, preventive, corrective, downtime."
        )
    return _computable(table)


def repair_prices(plan: Plan, names: tuple[str, ...]) -> Prices:
    """Of a repairable system, whose planned renewal may also be given as `replacement`."""
    table = _table(plan, names)
    table["preventive"] = table["preventive"] if table["preventive"].any() else table["replacement"]
    table["replacement"] = np.zeros(1)
    if not any(table[key].any() for key in ("repair", "preventive", "corrective")):
        raise InputError("The plan has no costs. Fill in its [costs] table: repair, preventive and corrective.")
    return _computable(table)


def _computable(table: Mapping[str, Any]) -> Prices:
    key = max(table, key=lambda key: np.max(table[key]) * (not key.startswith("joint")))
    if not 1 / MOST_COST <= (most := float(np.max(table[key]))) <= MOST_COST:
        raise InputError(
            f"The plan's largest cost, costs.{key}, is {most:g}, which is too {'large' if most > 1 else 'small'} to "
            "compute with. Use other units."
        )
    return Prices(**table)


def _table(plan: Plan, names: tuple[str, ...]) -> dict[str, Any]:
    table = dict(plan.costs)
    for key in BY_COMPONENT:
        table[key] = np.array([cost or 0.0 for cost in by_component(plan, names, f"costs.{key}", table[key])])
    return table
