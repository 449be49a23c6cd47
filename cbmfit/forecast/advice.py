"""What a policy would do with a unit now. The policy's solver answers, by the very rule that was costed."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from cbmfit.core.run import Run
from cbmfit.core.text import listed
from cbmfit.forecast.remaining_life import RemainingLife
from cbmfit.forecast.unit_state import UnitState
from cbmfit.models.base import Model
from cbmfit.models.dynamics import READING
from cbmfit.policy.costs import is_repaired
from cbmfit.policy.optimize import choose, make_problem, solver_for
from cbmfit.policy.plan import Costs, Plan
from cbmfit.policy.problem import Problem
from cbmfit.policy.result import Action
from cbmfit.policy.rules.registry import RULES
from cbmfit.policy.solvers.base import Solver, UnitCondition


@dataclass(frozen=True)
class Adviser:
    """A policy that has all its values, ready to be applied to units."""

    solver: Solver

    @property
    def problem(self) -> Problem:
        return self.solver.problem

    @property
    def policy(self) -> Mapping[str, Any]:
        return self.solver.policy

    @property
    def instruction(self) -> str:
        return self.solver.instruction(self.solver.given)

    def action_for(self, rul: RemainingLife) -> Action:
        """Return a unit's next action. A component that has failed is replaced under any policy."""
        unit, failed = rul.unit, rul.failed
        covariates = rul.posterior.states[0, :, READING]
        condition = UnitCondition(unit.ages, unit.readings, covariates, failed, len(unit.lives[0].repairs))
        action = self.solver.next_action(condition)
        if not failed.any():
            return action
        replaces_now = action.what == "replace" and not action.after
        return Action("replace", np.maximum(failed, action.which) if replaces_now else failed, 0.0)


def make_adviser(model: Model, plan: Plan, units: Sequence[UnitState], run: Run, warnings: list[str]) -> Adviser | None:
    """Return the adviser for the plan's policy, with any open values searched, and add to `warnings`."""
    conditions_of = "the plan"
    if units[0].conditions and not plan.conditions:
        plan, conditions_of = plan.model_copy(update={"conditions": units[0].conditions}), "the first unit"
    if costless := plan.costs == Costs():  # A policy that has its values needs no costs, so any will do.
        replacement = float(is_repaired(plan.policy, plan.costs))
        plan = plan.model_copy(update={"costs": Costs(preventive=1, replacement=replacement)})
    solver = solver_for(make_problem(model, plan, expected=True), "auto", run)
    if (rule := RULES[solver.kind]).memory and not (rule.resume or rule.wakes):
        warnings.append(
            f"The {solver.kind} rule remembers earlier inspections, but the advice rests on each unit's latest "
            "readings alone. A unit may be due sooner than it says."
        )
    if others := [unit.name for unit in units if not unit.conditions.items() <= plan.conditions.items()]:
        shown = ", ".join(f"{key} = {value:g}" for key, value in plan.conditions.items())
        warnings.append(
            f"The advice is for one set of conditions, {conditions_of}'s: {shown}. Unit {listed(others)} has others, "
            "and its policy may not suit them."
        )
    if not solver.open_values:
        warnings += solver.value_warnings(solver.given)
        return Adviser(solver)
    if costless:
        warnings.append("The plan has neither costs nor all of a policy's values, so there is no advice.")
        return None
    best = choose(solver)
    warnings += [f"The plan's policy was searched, and its {key} lies on a bound. See optimize." for key in best.bounds]
    warnings += best.warnings
    return Adviser(solver_for(solver.problem, "auto", run, best.policy))
