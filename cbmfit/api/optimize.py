"""`optimize`: the cheapest values of a policy."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from cbmfit.api.arguments import (
    Document,
    as_model,
    as_plan,
    check_run,
    fit_warnings,
    is_expected,
)
from cbmfit.core.checks import choice
from cbmfit.core.errors import warn
from cbmfit.core.output import PathLike, check_picture
from cbmfit.core.run import Run
from cbmfit.models.base import Model
from cbmfit.policy.evaluate.evaluator import METHODS
from cbmfit.policy.files import read_policy
from cbmfit.policy.optimize import Decision, decide
from cbmfit.policy.plan import Plan
from cbmfit.policy.problem import Problem
from cbmfit.policy.ranking import rank_policies
from cbmfit.policy.result import PolicyResult
from cbmfit.policy.rules.registry import kinds_for

if TYPE_CHECKING:
    pass


def optimize(
    model: Model | Document,
    plan: Plan | Document,
    *,
    policies: str | Sequence[str] | None = None,
    objective: str = "estimate",
    method: str = "auto",
    plot: PathLike | None = None,
    seed: int = 0,
    jobs: int | None = None,
) -> PolicyResult:
    """The cheapest values for whatever the plan's policy leaves out. `plot` gets its map or its cost surface.

    With `policies`, which is "all" or some kinds, the result is the cheapest of those, and holds their `ranking`.
    The `objective` is the cost at a fitted model's `estimate`, or that `expected` over its uncertainty.
    """
    model, plan = as_model(model), as_plan(plan)
    if policies is not None and dict(plan.policy) == dict(Plan().policy):  # The plan names no policy of its own.
        plan = plan.model_copy(update={"policy": read_policy({"kind": kinds_for(model)[0]})})
    problem = Problem.of(model, plan, is_expected(objective))
    check_picture(plot)
    decision = _decide(problem, method, seed, jobs, policies)
    result = decision.result
    if plot is not None:
        from cbmfit.report.policy.plots import save_policy_plot

        save_policy_plot(plot, decision)
    warn((*fit_warnings(problem.model), *result.warnings))
    return result


def _decide(
    problem: Problem, method: str, seed: int, jobs: int | None, policies: str | Sequence[str] | None
) -> Decision:
    check_run(seed, jobs)
    method = choice("--method", method, METHODS)
    return (
        decide(problem, method, Run(seed, jobs))
        if policies is None
        else rank_policies(problem, policies, method, seed, jobs)
    )
