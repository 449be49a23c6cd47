"""The policy optimizer: the one driver for every kind of model.

It minimises the long-run cost rate, E[cost of a cycle] / E[length of a cycle], over the values that the plan leaves
open. A `Solver` does the mathematics of the model's failure mechanism. The driver holds the search to the plan's
limits, and adds the baselines, the uncertainty over the parameter draws and the warnings.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from cbmfit.core.errors import InputError
from cbmfit.core.progress import progress
from cbmfit.core.run import Run
from cbmfit.models.base import Model
from cbmfit.policy import constraints
from cbmfit.policy.evaluate.evaluator import PRECISION
from cbmfit.policy.plan import Limits, Plan, per_component
from cbmfit.policy.problem import Problem, as_saved
from cbmfit.policy.result import Baseline, Performance, PolicyResult
from cbmfit.policy.rules.registry import RULES, kinds_for, mechanism_for
from cbmfit.policy.solvers.base import Choice, Solver
from cbmfit.policy.solvers.hazard import HazardSolver
from cbmfit.policy.solvers.level_hazard import LevelHazardSolver
from cbmfit.policy.solvers.repair import RepairSolver
from cbmfit.policy.solvers.wear import StatesSolver, WearSolver
from cbmfit.policy.uncertainty import compare_draws, probability, uncertainty_fields
from cbmfit.policy.warnings import cheaper_baseline, limit_warnings

SOLVERS: dict[str, type[Solver]] = {
    "wear": WearSolver,
    "states": StatesSolver,
    "hazard": HazardSolver,
    "levels": LevelHazardSolver,
    "repairs": RepairSolver,
}
"""By the mechanism that the model and the rule share."""
FIRST_TARGET, NEXT_TARGET, SAFE = 0.96, 0.955, 0.975
"""Shares of a limit on risk: what the first search aims at, what later ones do, and what a policy may use of it."""
MOST_ATTEMPTS = 5
NEAR_LIMIT = 0.7
"""The share of a limit from which a policy counts as near it."""


@dataclass(frozen=True, eq=False)
class Decision:
    """A result, with the choice behind it, from which the plots are drawn."""

    result: PolicyResult
    choice: Choice[Any]


def make_problem(stated: Model, plan: Plan, expected: bool = False) -> Problem:
    """Lay the plan over the model, or refuse a policy or a limit that does not apply to it."""
    model = stated.at(plan.conditions)
    kind = plan.policy["kind"]
    if kind not in kinds_for(model):
        raise InputError(
            f"The {kind} policy does not apply to a {model.kind} model. Set policy.kind in the plan to one that "
            f"does: {', '.join(kinds_for(model))}."
        )
    return replace(SOLVERS[mechanism_for(model, kind)].make_problem(model, plan), stated=stated, expected=expected)


def solver_for(problem: Problem, method: str, run: Run, policy: Mapping[str, Any] | None = None) -> Solver:
    """Return the solver of the plan's policy, or of another `policy` table."""
    return SOLVERS[mechanism_for(problem.model, problem.plan.policy["kind"])](
        problem, policy or problem.plan.policy, method, run
    )


def choose(solver: Solver) -> Choice[Any]:
    """Return the solver's policy at its best values within the plan's limits."""
    return solver.solve(_within_limits)


def _within_limits(solver: Solver) -> Choice[Any]:
    """Search with ever lower targets for the risks, until an evaluation on fresh lives keeps the limits safely."""
    if not solver.open_values:
        return solver.search(constraints.NO_TARGETS, None)
    limits = solver.problem.plan.limits
    ceilings = constraints.ceilings(limits)
    targets, attempts = FIRST_TARGET * ceilings, list[Choice[Any]]()

    def usage(choice: Choice[Any]) -> float:
        return float(np.max(choice.worst_risks / ceilings))

    for _ in range(MOST_ATTEMPTS):
        choice = solver.search(targets, attempts[-1] if attempts else None)
        if usage(choice) <= SAFE:
            return choice
        stuck = usage(choice) > max(1.5, 0.9 * min(map(usage, attempts), default=math.inf))
        attempts.append(choice)
        if stuck:
            break
        targets = targets / np.clip(choice.worst_risks / ceilings / NEXT_TARGET, 1, 3)
    nearest = min(attempts, key=usage)
    if usage(nearest) <= 1:
        return nearest
    failing, down = nearest.worst_risks
    raise constraints.NoPolicy(
        f"No {solver.kind} policy exists within the plan's limits. In the nearest that was found, "
        f"{constraints.violations(limits, min(failing, 1), 1 - down)}. Loosen a limit, allow shorter intervals, or "
        "free a value that the plan fixes."
    )


def decide(problem: Problem, method: str, run: Run) -> Decision:
    """Search whatever the plan's policy leaves open, and return the full result for the policy found."""
    return decision_for(choose(solver_for(problem, method, run)))


def decision_for(choice: Choice[Any]) -> Decision:
    """Return the result of a choice, with its baselines, uncertainty, limits and warnings."""
    progress("Costing the policy", 0, 2)
    solver, performance, limits = choice.solver, choice.performance, choice.problem.plan.limits
    uncertainty = uncertainty_fields(performance, choice.draws)
    progress("Costing the policy", 1, 2)
    baselines = _baselines(choice)
    limits_table = _limits_table(choice)
    result = PolicyResult(
        policy=choice.policy,
        instruction=choice.instruction,
        baselines=baselines,
        on_bound=choice.bounds,
        warnings=tuple(_warnings(choice, baselines, limits_table)),
        time_unit=choice.problem.model.time_unit,
        seed=int(solver.run.seed),
        limits=limits_table,
        **performance.result_fields(),
        **uncertainty,
        **solver.result_fields(),
    )
    if choice.searched:
        risks = np.array([performance.failure_probability, 1 - performance.availability])
        near_limit = bool((risks > NEAR_LIMIT * constraints.ceilings(limits)).any())
        objective = "expected" if choice.problem.expected and result.cost_interval else "estimate"
        result = replace(result, objective=objective, near_optimal=choice.local_search().near_optimal(near_limit))
    progress("Costing the policy", 2, 2)
    return Decision(result, choice)


def _baselines(choice: Choice[Any]) -> dict[str, Baseline]:
    """Return the simple policies at their best. Each keeps the plan's limits if it can."""
    baselines = {}
    for solver in choice.solver.baselines(choice):
        try:
            try:
                rival = choose(solver)
            except constraints.NoPolicy:
                lead_time_only = Limits(lead_time=solver.problem.plan.limits.lead_time)
                rival = choose(replace(solver, problem=solver.problem.with_plan(limits=lead_time_only)))
        except InputError:
            if solver.baselines_are_optional:
                continue
            raise
        if rival.performance.cost_rate < math.inf:
            baselines[solver.kind] = _baseline(choice, rival)
    return baselines


def _baseline(choice: Choice[Any], rival: Choice[Any]) -> Baseline:
    limits, performance = choice.problem.plan.limits, rival.performance
    saving, error = math.nan, math.nan
    if not (choice.gains_by_downtime or rival.gains_by_downtime):
        saving, error = choice.performance.saving_over(performance)
    levels = [variable.label(rival.problem.names) for variable in rival.variables if variable.measure == "level"]
    baseline = Baseline(
        **rival.headline(),
        saving=saving,
        saving_error=error,
        on_bound={label: side for label, side in rival.bounds.items() if label not in levels},
        within_limits=not performance.violations(limits) if limits.on_risk else None,
    )
    if choice.draws.usable and rival.instruction != choice.instruction and not math.isnan(saving):
        return compare_draws(baseline, choice.draws, rival.draws)
    return baseline


def _limits_table(choice: Choice[Any]) -> dict[str, Any] | None:
    """Return the limits that apply, whether they are kept, and what they cost."""
    limits, rate = choice.problem.plan.limits, choice.performance.cost_rate
    table = limits.model_dump(exclude_defaults=True, exclude=None if choice.solver.inspects else {"intervals"})
    if not table:
        return None
    table["kept"] = not choice.performance.violations(limits)
    if choice.draws.usable and limits.on_risk:
        risks = choice.draws.risks[~np.isnan(choice.draws.cost_rates)]
        table["kept_probability"] = probability(np.all(risks <= constraints.ceilings(limits), axis=1))
    if choice.searched or limits.lead_time:
        free = choose(choice.solver.without_limits())
        table["cost"] = 0.0 if rate == free.performance.cost_rate else rate - free.performance.cost_rate
        table["without"] = free.headline()
    return table


def _warnings(choice: Choice[Any], baselines: Mapping[str, Baseline], limits: Mapping[str, Any] | None) -> list[str]:
    solver, rate, error = choice.solver, choice.performance.cost_rate, choice.performance.standard_error
    warnings = limit_warnings(choice.problem, choice.policy, choice.performance, limits or {})
    if choice.problem.plan.limits.intervals and not solver.inspects:
        warnings.append(f"The {solver.kind} policy inspects nothing, so limits.intervals does not apply.")
    warnings += solver.plan_warnings()
    for label, side in choice.bounds.items():
        warnings.append(f"The best {label} lies on the {side} bound of the search. {solver.bound_advice(label, side)}")
    warnings += solver.warnings(choice, baselines)
    if name := cheaper_baseline(baselines, solver.kind, solver.is_beaten_by):
        opening = "The"
        if RULES[name].reacts and not RULES[solver.kind].reacts:
            opening = "If a failure can be noticed and put right at once, the"
        share, instruction = 1 - baselines[name].cost_rate / rate, baselines[name].instruction
        comparison = f"costs {100 * share:.1f} % less than the {solver.kind} policy"
        warnings.append(f"{opening} {name} policy {comparison}. {instruction}")
    if error > PRECISION * abs(rate):
        share = error / abs(rate)
        warnings.append(f"The simulation reached its limit of work at a standard error of {100 * share:.2g} %.")
    return warnings + choice.warnings


def evaluate_policy(problem: Problem, method: str, run: Run) -> PolicyResult:
    """Return the result for a policy that has all its values, priced as in the source of its model.

    Where the source's prices leave something out, the savings and the limits stay those of the full cost.
    """
    solver = solver_for(problem, method, run)
    if solver.open_values:
        key, names = next(iter(solver.open_values.items()))
        raise InputError(
            f"The policy has no {key} for {', '.join(names)}. Set it under [policy] in the plan, give a saved "
            "policy with --policy, or let `optimize` search it."
        )
    choice = choose(solver)
    result = decision_for(choice).result
    if published := solver.as_published(choice):
        return replace(
            result,
            **published.performance.result_fields(),
            **uncertainty_fields(published.performance, published.draws),
            full_cost_rate=result.cost_rate,
            warnings=(*published.search_warnings, *result.warnings),
        )
    return result


def cost_of(problem: Problem, policy: Mapping[str, Any], method: str, run: Run) -> Performance:
    """Return the performance of a policy that was chosen elsewhere."""
    solver = solver_for(problem, method, run, policy)
    return solver.evaluate(solver.given)


def cost_of_ignoring(problem: Problem, rate: float, simpler: Model, method: str, run: Run) -> dict[str, Any] | None:
    """Return a simpler model's best policy, with its cost under that model and this, whose best costs `rate`."""
    best = choose(solver_for(replace(problem.under(simpler), expected=False), "auto", run))
    if not best.searched:
        return None
    if (step := problem.dynamics.step) and "interval" in best.policy:
        on_step = per_component(lambda interval: as_saved(max(np.round(interval / step), 1) * step))
        best = replace(best, values=best.problem.values(best.policy | {"interval": on_step(best.policy["interval"])}))
    true = cost_of(problem, best.policy, method, run)
    return {
        "model": simpler.description(),
        "policy": best.policy,
        "instruction": best.instruction,
        "promised_cost_rate": best.performance.cost_rate,
        "cost_rate": true.cost_rate,
        "standard_error": true.standard_error,
        "excess": true.cost_rate / rate - 1 if rate else 0.0,
    }
