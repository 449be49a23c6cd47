"""One way in to the policies of every kind of model."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from cbmfit.core.random import seed_key
from cbmfit.core.run import Run
from cbmfit.models.base import Model
from cbmfit.models.hazard.model import HazardModel
from cbmfit.models.repair.model import RepairModel
from cbmfit.policy.evaluate.evaluator import FINAL, Evaluator
from cbmfit.policy.instructions import instruction
from cbmfit.policy.plan import Plan
from cbmfit.policy.problem import Problem
from cbmfit.policy.result import PolicyResult, performance
from cbmfit.policy.rules.registry import RULES
from cbmfit.policy.search.space import Space
from cbmfit.policy.solvers import hazard_driver as risk
from cbmfit.policy.solvers import repair_driver as repair
from cbmfit.policy.solvers.hazard import Case
from cbmfit.policy.solvers.hazard_instructions import instruction as risk_instruction
from cbmfit.policy.solvers.wear import Decision as WearDecision
from cbmfit.policy.solvers.wear import choose, mean_lives
from cbmfit.policy.solvers.wear import decide as decide_wear

Decision = WearDecision | risk.RiskDecision | repair.RepairDecision


class Best(NamedTuple):
    policy: dict[str, Any]
    instruction: str
    found: dict[str, Any]
    bounds: dict[str, str]
    searched: bool
    warnings: Sequence[str] = ()


def make_problem(model: Model, plan: Plan, expected: bool = False) -> Problem:
    return Problem.of(model, plan, expected)


def decide(problem: Problem, method: str, run: Run) -> Decision:
    """The whole account of the plan's policy, with its interval and baselines."""
    seed, jobs = run.seed, run.jobs
    if isinstance(problem.model, RepairModel):
        return repair.decide_repair(problem, method, seed, jobs)
    return (risk.decide_risk if isinstance(problem.model, HazardModel) else decide_wear)(problem, method, seed, jobs)


def evaluate_any(problem: Problem, method: str, seed: int, jobs: int | None) -> PolicyResult:
    """Return the account of a policy that has all its values, priced as in the source of its model."""
    decision = decide(problem, method, Run(seed, jobs))
    if isinstance(decision, repair.RepairDecision):
        return repair.as_published(decision, method, seed, jobs)
    return decision.result


def best_of(problem: Problem, method: str, seed: int, jobs: int | None, step: float = 0.0) -> Best:
    """The plan's policy at its best, and no more. With a `step`, its intervals are rounded to multiples of that."""
    if isinstance(problem.model, RepairModel):
        best = repair.choose_renewal(problem, problem.plan.policy, method, seed, jobs)
        return Best(
            best.policy, best.instruction, best.found, best.bounds, best.searched, repair.count_warnings(best.policy)
        )
    if isinstance(problem.model, HazardModel):
        own = risk.choose_limit(problem, problem.plan.policy, method, seed, jobs)
        return Best(own.policy, own.instruction, own.found, own.bounds, own.searched)
    space = Space(problem, problem.plan.policy["kind"], mean_lives(problem, seed), from_plan=True)
    choice = choose(space, method, seed, jobs)
    values = choice.values.copy()
    if step:
        values["interval"] = np.maximum(np.round(values["interval"] / step), 1) * step
    policy = problem.table(space.kind, values)
    words = instruction(problem, policy)
    return Best(policy, words, choice.found, choice.optimum.bounds, choice.searched, choice.warnings)


def in_words(problem: Problem, policy: Mapping[str, Any]) -> str:
    """Of a policy that has all its values."""
    if isinstance(problem.model, RepairModel):
        return repair.instruction(problem, policy)
    if not isinstance(problem.model, HazardModel):
        return instruction(problem, problem.with_policy(policy).table(policy["kind"], problem.values(policy)))
    limits = RULES[policy["kind"]].decisions(problem.values(policy)).min(axis=0, initial=np.inf)
    return risk_instruction(Case(problem, policy), limits, None)


def cost_of(problem: Problem, policy: Mapping[str, Any], method: str, seed: int, jobs: int | None) -> dict[str, Any]:
    """What `performance` says of a policy that was chosen elsewhere."""
    if isinstance(problem.model, RepairModel):
        return repair.choose_renewal(problem, policy, method, seed, jobs).found
    if isinstance(problem.model, HazardModel):
        return risk.choose_limit(problem, policy, method, seed, jobs).found
    tallies = Evaluator(problem, policy["kind"], method).precise(problem.values(policy), seed_key(seed, FINAL), jobs)
    return performance(problem, tallies)


def cost_of_ignoring(problem: Problem, rate: float, simpler: Model, method: str, run: Run) -> dict[str, Any] | None:
    """The policy that a simpler model would choose, what it would promise, and its cost where the best costs `rate`."""
    seed, jobs = run.seed, run.jobs
    best = best_of(replace(problem.under(simpler), expected=False), "auto", seed, jobs, problem.dynamics.step)
    if not best.searched:
        return None
    found = cost_of(problem, best.policy, method, seed, jobs)
    return {
        "model": simpler.description(),
        "policy": best.policy,
        "instruction": best.instruction,
        "promised_cost_rate": best.found["cost_rate"],
        "cost_rate": found["cost_rate"],
        "standard_error": found["standard_error"],
        "excess": found["cost_rate"] / rate - 1 if rate else 0.0,
    }
