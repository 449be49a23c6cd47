"""`evaluate`: the long-run cost of a given policy."""

import math
from dataclasses import replace
from typing import TYPE_CHECKING

from cbmfit.api.arguments import (
    Document,
    as_model,
    as_plan,
    check_run,
    fit_warnings,
)
from cbmfit.core.checks import choice
from cbmfit.core.errors import InputError, warn
from cbmfit.models.base import Model
from cbmfit.policy.evaluate.evaluator import METHODS
from cbmfit.policy.optimize import evaluate_any
from cbmfit.policy.plan import Plan
from cbmfit.policy.problem import Problem
from cbmfit.policy.result import PolicyResult
from cbmfit.policy.rules.registry import RULES
from cbmfit.policy.saved_policy import policy_in_unit

if TYPE_CHECKING:
    pass


def evaluate(
    model: Model | Document,
    plan: Plan | Document,
    *,
    policy: PolicyResult | Document | None = None,
    method: str = "auto",
    seed: int = 0,
    jobs: int | None = None,
) -> PolicyResult:
    """The long-run cost of the plan's policy, or of `policy`: a saved one, a result, or a policy table.

    A saved policy or a result is converted to the model's time unit, or refused if it cannot be.
    """
    plan, model, unit_warnings = as_plan(plan), as_model(model), list[str]()
    if policy is not None:
        table, unit_warnings = policy_in_unit(policy, model.time_unit)
        plan = plan.model_copy(update={"policy": table})
    problem = Problem.of(model, plan)
    values = problem.values(plan.policy)
    for key in RULES[plan.policy["kind"]].values:
        if missing := [name for name, value in zip(problem.names, values[key], strict=True) if math.isnan(value)]:
            raise InputError(
                f"The policy has no {key} for {', '.join(missing)}. Set it under [policy] in the plan, give a saved "
                "policy with --policy, or let `optimize` search it."
            )
    check_run(seed, jobs)
    result = evaluate_any(problem, choice("--method", method, METHODS), seed, jobs)
    result = replace(result, warnings=(*unit_warnings, *result.warnings))
    warn((*fit_warnings(problem.model), *result.warnings))
    return result
