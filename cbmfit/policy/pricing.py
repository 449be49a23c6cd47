"""A plan's costs, as the prices of the account in `costs.py`."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from cbmfit.errors import InputError
from cbmfit.policy.costs import Prices
from cbmfit.policy.names import by_component
from cbmfit.policy.plan import Plan

MOST_COST = 1e50
BY_COMPONENT = ("inspection", "preventive", "corrective", "duration", "repair", "replacement")


def is_repaired(plan: Plan) -> bool:
    """Whether failures are repaired, where they would otherwise end a life."""
    return "hazard" in plan.policy["kind"] or (
        plan.policy["kind"] == "age" and bool("repairs" in plan.policy or plan.costs.repair or plan.costs.replacement)
    )


def prices(plan: Plan, names: tuple[str, ...]) -> Prices:
    table, kind, repaired = _table(plan, names), plan.policy["kind"], is_repaired(plan)
    own, other = [("preventive", "corrective"), ("repair", "replacement")][:: -1 if repaired else 1]
    if not any(table[key].any() for key in own) and (any(table[key].any() for key in other) or repaired):
        raise InputError(f"The {kind} policy is costed by costs.{own[0]} and costs.{own[1]}, and the plan has neither.")
    table |= dict.fromkeys(other, np.zeros(len(names)))
    if repaired and kind != "component-hazard-limit":  # One number is the cost of the whole, with its savings.
        table["replacement"] = table["replacement"] / (1 if isinstance(plan.costs.replacement, Mapping) else len(names))
        table |= dict.fromkeys(("setup_saving", "joint_cost_saving", "joint_duration_saving"), 0.0)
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
