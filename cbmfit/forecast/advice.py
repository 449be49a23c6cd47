"""What a policy would do with a unit now, found by putting its readings before the very rule that was costed."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from cbmfit.core.readings import Floats
from cbmfit.core.run import Run
from cbmfit.core.text import listed
from cbmfit.forecast.hazard.forecaster import states_of
from cbmfit.forecast.remaining_life import RemainingLife
from cbmfit.forecast.unit_state import UnitState
from cbmfit.models.base import Model
from cbmfit.models.hazard.model import HazardModel, StateModel
from cbmfit.models.repair.model import RepairModel
from cbmfit.policy.optimize import best_of, in_words
from cbmfit.policy.plan import Costs, Plan
from cbmfit.policy.pricing import is_repaired
from cbmfit.policy.problem import Problem
from cbmfit.policy.result import Action
from cbmfit.policy.rules import hazard as risk
from cbmfit.policy.rules.advice import next_action
from cbmfit.policy.rules.registry import RULES
from cbmfit.policy.solvers.hazard import Case
from cbmfit.policy.solvers.repair_driver import count_warnings, limits_of


class Adviser(NamedTuple):
    problem: Problem
    policy: Mapping[str, Any]

    @property
    def instruction(self) -> str:
        return in_words(self.problem, self.policy)

    def action_for(self, rul: RemainingLife) -> Action:
        return action_for(self.problem, self.policy, rul)


def make_adviser(model: Model, plan: Plan, units: Sequence[UnitState], run: Run, warnings: list[str]) -> Adviser | None:
    """The plan's policy, with any values that it leaves out searched."""
    if guessed := bool(units[0].conditions and not plan.conditions):
        plan = plan.model_copy(update={"conditions": units[0].conditions})
    if costless := plan.costs == Costs():  # A policy that has its values needs no costs, so any will do.
        replacement = float(is_repaired(plan.policy, plan.costs))
        plan = plan.model_copy(update={"costs": Costs(preventive=1, replacement=replacement)})
    problem = Problem.of(model, plan, expected=True)
    if others := [
        unit.name for unit in units if any(plan.conditions.get(key) != x for key, x in unit.conditions.items())
    ]:
        shown = ", ".join(f"{key} = {value:g}" for key, value in plan.conditions.items())
        warnings.append(
            f"The advice is for one set of conditions, {'the first unit' if guessed else 'the plan'}'s: {shown}. Unit "
            f"{listed(others)} has others, and its policy may not suit them."
        )
    if not np.isnan(RULES[plan.policy["kind"]].decisions(problem.values(plan.policy))).any():
        warnings += count_warnings(plan.policy)
        return Adviser(problem, plan.policy)
    if costless:
        warnings.append("The plan has neither costs nor all of a policy's values, so there is no advice.")
        return None
    best = best_of(problem, "auto", run.seed, run.jobs)
    warnings += [f"The plan's policy was searched, and its {key} lies on a bound. See optimize." for key in best.bounds]
    warnings += best.warnings
    return Adviser(problem, best.policy)


def action_for(problem: Problem, policy: Mapping[str, Any], rul: RemainingLife) -> Action:
    """The latest readings count as an inspection. A component that has failed is replaced under any policy."""
    if isinstance(problem.model, RepairModel):
        (age, count), unit = limits_of(problem, policy), rul.unit
        due = np.maximum(age - unit.ages, 0) if len(unit.lives[0].repairs) < count else np.zeros(1)
        action = _first(due, np.full(1, math.inf))
    elif isinstance(problem.model, HazardModel):
        action = _by_risk(problem, policy, rul)
    elif policy["kind"] in ("periodic", "run-to-failure"):
        due = problem.values(policy)["interval"] - rul.unit.ages
        action = _first(np.maximum(due, 0), np.full(len(due), math.inf))
    else:
        action = _by_readings(problem, policy, rul)
    if rul.failed.any():
        return Action("replace", np.maximum(rul.failed, action.which * (action[::2] == ("replace", 0))), 0.0)
    return action


def _first(replacements: Floats, inspections: Floats) -> Action:
    """Of each component's time to its next replacement and inspection."""
    what, times = ("replace", replacements) if replacements.min() <= inspections.min() else ("inspect", inspections)
    if times.min() == math.inf:
        return Action("go on", np.zeros(len(times)), math.inf)
    return Action(what, 1.0 * (times <= times.min() * (1 + 1e-9)), float(times.min()))


def _by_readings(problem: Problem, policy: Mapping[str, Any], rul: RemainingLife) -> Action:
    if isinstance(problem.model, StateModel):
        read = states_of(problem.model, rul.unit)
    else:
        read = np.array([own.wear(x) for own, x in zip(problem.dynamics.scales, rul.unit.readings, strict=True)])
        read = np.where(np.isnan(read), problem.dynamics.starts, read)
    return Action(*next_action(RULES[policy["kind"]], problem.values(policy), read, rul.failed > 0))


def _by_risk(problem: Problem, policy: Mapping[str, Any], rul: RemainingLife) -> Action:
    case, ages = Case(problem, policy), rul.unit.ages
    limits = RULES[policy["kind"]].decisions(problem.values(policy)).min(axis=0, initial=math.inf)
    values, states = case.values(limits), states_of(case.model, rul.unit)
    waits = np.where(values["inspects"], values["inspection_interval"], math.inf)
    due = np.maximum(values["age"] - ages, 0)
    for i, age in enumerate(ages):
        risky = age >= waits[i] * (1 - 1e-6) and risk.hazard(values, states, i, age) >= values["limit"][i]
        crossing = risk.crossing(values, states, i, age, age + waits[i]) if waits[i] < math.inf else math.inf
        due[i] = 0.0 if risky or rul.failed[i] else min(due[i], crossing - age)
    return _first(np.full(len(due), due.min()) if case.whole else due, waits)
