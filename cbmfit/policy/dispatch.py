"""One way in to the policies of every kind of model."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from cbmfit.models.base import Model
from cbmfit.models.random import seed_key
from cbmfit.models.repair.kijima import RepairModel
from cbmfit.models.states import HazardModel
from cbmfit.policy.decide import Decision, choose, decide, mean_lives
from cbmfit.policy.evaluator import FINAL, Evaluator
from cbmfit.policy.repair import decide as repair
from cbmfit.policy.result import PolicyResult, performance
from cbmfit.policy.risk import decide as risk
from cbmfit.policy.risk.case import Case
from cbmfit.policy.risk.words import instruction as risk_instruction
from cbmfit.policy.setting import Setting
from cbmfit.policy.space import Space
from cbmfit.policy.words import instruction

AnyDecision = Decision | risk.RiskDecision | repair.RepairDecision


class Best(NamedTuple):
    policy: dict[str, Any]
    instruction: str
    found: dict[str, Any]
    bounds: dict[str, str]
    searched: bool
    warnings: Sequence[str] = ()


def decide_any(setting: Setting, method: str, seed: int, jobs: int | None) -> AnyDecision:
    """The whole account of the plan's policy, with its interval and baselines."""
    if isinstance(setting.model, RepairModel):
        return repair.decide_repair(setting, method, seed, jobs)
    return (risk.decide_risk if isinstance(setting.model, HazardModel) else decide)(setting, method, seed, jobs)


def evaluate_any(setting: Setting, method: str, seed: int, jobs: int | None) -> PolicyResult:
    """Return the account of a policy that has all its values, priced as in the source of its model."""
    decision = decide_any(setting, method, seed, jobs)
    if isinstance(decision, repair.RepairDecision):
        return repair.as_published(decision, method, seed, jobs)
    return decision.result


def best_of(setting: Setting, method: str, seed: int, jobs: int | None, step: float = 0.0) -> Best:
    """The plan's policy at its best, and no more. With a `step`, its intervals are rounded to multiples of that."""
    if isinstance(setting.model, RepairModel):
        best = repair.choose_renewal(setting, setting.plan.policy, method, seed, jobs)
        return Best(
            best.policy, best.instruction, best.found, best.bounds, best.searched, repair.count_warnings(best.policy)
        )
    if isinstance(setting.model, HazardModel):
        own = risk.choose_limit(setting, setting.plan.policy, method, seed, jobs)
        return Best(own.policy, own.instruction, own.found, own.bounds, own.searched)
    space = Space(setting, setting.plan.policy["kind"], mean_lives(setting, seed), from_plan=True)
    choice = choose(space, method, seed, jobs)
    values = choice.values.copy()
    if step and len(values):
        values[0] = np.maximum(np.round(values[0] / step), 1) * step
    policy = setting.table(space.kind, values)
    words = instruction(setting, policy)
    return Best(policy, words, choice.found, choice.optimum.bounds, choice.searched, choice.warnings)


def in_words(setting: Setting, policy: Mapping[str, Any]) -> str:
    """Of a policy that has all its values."""
    if isinstance(setting.model, RepairModel):
        return repair.instruction(setting, policy)
    if not isinstance(setting.model, HazardModel):
        return instruction(setting, setting.with_policy(policy).table(policy["kind"], setting.values(policy)))
    limits = setting.values(policy)[:1].min(axis=0, initial=np.inf)
    return risk_instruction(Case(setting, policy), limits, None)


def cost_of(setting: Setting, policy: Mapping[str, Any], method: str, seed: int, jobs: int | None) -> dict[str, Any]:
    """What `performance` says of a policy that was chosen elsewhere."""
    if isinstance(setting.model, RepairModel):
        return repair.choose_renewal(setting, policy, method, seed, jobs).found
    if isinstance(setting.model, HazardModel):
        return risk.choose_limit(setting, policy, method, seed, jobs).found
    tallies = Evaluator(setting, policy["kind"], method).precise(setting.values(policy), seed_key(seed, FINAL), jobs)
    return performance(setting, tallies)


def cost_of_ignoring(
    setting: Setting, rate: float, simpler: Model, method: str, seed: int, jobs: int | None
) -> dict[str, Any] | None:
    """The policy that a simpler model would choose, what it would promise, and its cost where the best costs `rate`."""
    best = best_of(replace(setting.under(simpler), expected=False), "auto", seed, jobs, setting.dynamics.step)
    if not best.searched:
        return None
    found = cost_of(setting, best.policy, method, seed, jobs)
    return {
        "model": simpler._description(),
        "policy": best.policy,
        "instruction": best.instruction,
        "promised_cost_rate": best.found["cost_rate"],
        "cost_rate": found["cost_rate"],
        "standard_error": found["standard_error"],
        "excess": found["cost_rate"] / rate - 1 if rate else 0.0,
    }
