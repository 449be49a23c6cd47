"""The one cost account. An evaluation only counts what happens, in a tally; this module puts prices on it.

A tally has the rows named below and a column for each component. What belongs to the system is in column 0.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from cbmfit.core.errors import InputError
from cbmfit.core.readings import Floats
from cbmfit.policy.plan import Costs, Plan, by_component
from cbmfit.policy.rules.registry import RULES

INSPECTIONS, PREVENTIVE, CORRECTIVE, JOINT_PREVENTIVE, JOINT_CORRECTIVE, ALONE = range(6)
TIME, DOWN, DEGRADED, JOINT, STEPS, REPAIRS, REPAIRED, ROWS = range(6, 14)
"""`JOINT` counts interventions that replace several components, and `REPAIRED` the lives that needed a repair.
`STEPS` is the simulator's effort, and is free."""
MOST_COST = 1e50
BY_COMPONENT = ("inspection", "preventive", "corrective", "duration", "repair", "replacement")


@dataclass(frozen=True, eq=False)
class Prices:
    """The plan's costs, with an array for each that may go by component."""

    inspection: Floats
    preventive: Floats
    corrective: Floats
    duration: Floats
    downtime: float
    degraded: float
    setup_saving: float
    joint_cost_saving: float
    joint_duration_saving: float
    repair: Floats
    replacement: Floats

    def split(self, tally: Floats) -> dict[str, Floats]:
        """Return the cost under each heading, for a tally or a stack of them."""
        count = np.moveaxis(tally, -2, 0)
        stoppage = self.downtime * self.duration
        together = count[JOINT_PREVENTIVE] + count[JOINT_CORRECTIVE]
        saving = self.setup_saving * (together.sum(axis=-1) - count[JOINT][..., 0])
        saving += self.joint_cost_saving * (
            count[JOINT_PREVENTIVE] @ (self.preventive + self.replacement) + count[JOINT_CORRECTIVE] @ self.corrective
        )
        saving += self.joint_duration_saving * (together @ stoppage)
        return {
            "inspection": count[INSPECTIONS] @ self.inspection,
            "preventive": count[PREVENTIVE] @ self.preventive,
            "corrective": count[CORRECTIVE] @ self.corrective,
            "repair": count[REPAIRS] @ self.repair,
            "replacement": count[PREVENTIVE] @ self.replacement,
            "duration": (count[PREVENTIVE] + count[CORRECTIVE]) @ stoppage,
            "downtime": self.downtime * count[DOWN][..., 0],
            "degraded": self.degraded * count[DEGRADED][..., 0],
            "joint_saving": 0.0 - saving,
        }

    def rate(self, tallies: Floats) -> tuple[float, float]:
        """Return the cost rate of a stack of independent tallies, and its standard error as a ratio estimate."""
        rate = float(self._totals(tallies).sum() / tallies[:, TIME, 0].sum())
        if len(tallies) == 1:
            return rate, 0.0
        return rate, float(np.std(self.residuals(tallies), ddof=1) / np.sqrt(len(tallies)))

    def residuals(self, tallies: Floats) -> Floats:
        """Return a residual for each tally. The error of the cost rate is their mean."""
        totals, times = self._totals(tallies), tallies[:, TIME, 0]
        return np.asarray((totals - totals.sum() / times.sum() * times) / times.mean())

    def _totals(self, tallies: Floats) -> Floats:
        return np.asarray(np.sum(list(self.split(tallies).values()), axis=0))


def is_repaired(policy: Mapping[str, Any], costs: Costs) -> bool:
    """Return whether failures are repaired, where they would otherwise end a life."""
    if "repairs" in policy:
        return bool(policy["repairs"] != "none")
    failures = RULES[policy["kind"]].failures
    if failures == "by costs":
        return bool(costs.repair or (costs.replacement and not costs.corrective))
    return failures == "repaired"


def is_one_replacement_cost(costs: Costs) -> bool:
    return bool(costs.replacement) and not isinstance(costs.replacement, Mapping)


def prices(plan: Plan, names: tuple[str, ...]) -> Prices:
    """Return the plan's prices. A planned replacement may be given as `preventive` or as `replacement`."""
    table, kind, repaired = _table(plan, names), plan.policy["kind"], is_repaired(plan.policy, plan.costs)
    used, unused = ("preventive", "corrective"), ("repair", "replacement")
    if repaired:
        used, unused = unused, used
    if not any(table[key].any() for key in used) and (any(table[key].any() for key in unused) or repaired):
        raise InputError(
            f"The {kind} policy is costed by costs.{used[0]} and costs.{used[1]}, and the plan has neither."
        )
    if repaired and not RULES[kind].own_ages and is_one_replacement_cost(plan.costs):
        # One number is the cost of the whole, with its savings.
        table |= {"replacement": table["replacement"] / len(names), "setup_saving": 0.0, "joint_cost_saving": 0.0}
    planned, synonym = ("replacement", "preventive") if repaired else ("preventive", "replacement")
    if not table[planned].any():
        table[planned] = table[synonym]
    table |= dict.fromkeys(unused, np.zeros(len(names)))
    if not (any(table[key].any() for key in ("inspection", *used)) or table["downtime"] + table["degraded"]):
        raise InputError(
            "The plan has no costs. Fill in its [costs] table: inspection, preventive, corrective, downtime."
        )
    return _computable(table)


def repair_prices(plan: Plan, names: tuple[str, ...]) -> Prices:
    """Return the prices of a repairable system, whose planned renewal may also be given as `replacement`."""
    table = _table(plan, names)
    table["preventive"] = table["preventive"] if table["preventive"].any() else table["replacement"]
    table["replacement"] = np.zeros(1)
    if not any(table[key].any() for key in ("repair", "preventive", "corrective")):
        raise InputError("The plan has no costs. Fill in its [costs] table: repair, preventive and corrective.")
    return _computable(table)


def _computable(table: Mapping[str, Any]) -> Prices:
    """Return the prices, unless they are too large or too small to compute with."""
    key = max((key for key in table if not key.startswith("joint")), key=lambda key: np.max(table[key]))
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
