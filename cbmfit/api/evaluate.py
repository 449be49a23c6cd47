"""`evaluate`: the long-run cost of a given policy."""

from dataclasses import replace
from typing import Unpack

from cbmfit.api.arguments import as_model, as_plan, fit_warnings
from cbmfit.api.options import Document, EvaluateOptions
from cbmfit.core.errors import warn
from cbmfit.core.options import checked, public
from cbmfit.core.run import Run
from cbmfit.models.base import Model
from cbmfit.policy.files import policy_in_unit
from cbmfit.policy.optimize import evaluate_policy, make_problem
from cbmfit.policy.plan import Plan
from cbmfit.policy.result import PolicyResult


@public
def evaluate(model: Model | Document, plan: Plan | Document, **keywords: Unpack[EvaluateOptions]) -> PolicyResult:
    """Return the long-run cost rate and the risks of a policy whose values are all given.

    The policy is the plan's, or `policy`: a saved one, a result, or a policy table. A saved policy or a result is
    converted to the model's time unit, or refused if it cannot be.

    Parameters
    ----------
    model
        A fitted model, its JSON file, or the same document as a dict.
    plan
        The failure levels, costs, policy and limits: a `Plan`, its TOML file, or the same tables as a dict.

    Returns
    -------
    PolicyResult
        The cost and its split, the risks, the savings over the baselines and, for a fitted model, their intervals.

    Raises
    ------
    InputError
        If the policy lacks a value, or the model, the plan and the policy do not suit each other.

    Examples
    --------
    >>> import cbmfit
    >>> gear = {"shape": 1.0, "scale": 1.0}
    >>> model = {"format": "cbmfit-model", "version": 1, "kind": "gamma", "components": {"gear": gear}}
    >>> costs = {"inspection": 5, "preventive": 100, "corrective": 300, "downtime": 20}
    >>> policy = {"kind": "threshold", "interval": 2, "preventive": 6}
    >>> result = cbmfit.evaluate(model, {"system": {"failure_level": 10}, "costs": costs, "policy": policy})
    >>> round(result.cost_rate, 1), round(result.failure_probability, 2)
    (17.4, 0.05)
    """
    options = checked(EvaluateOptions, keywords)
    plan, model, policy_warnings = as_plan(plan), as_model(model), list[str]()
    if options["policy"] is not None:
        plan, policy_warnings = policy_in_unit(options["policy"], model.time_unit).in_plan(plan)
    problem = make_problem(model, plan)
    result = evaluate_policy(problem, options["method"], Run.of(options))
    result = replace(result, warnings=(*policy_warnings, *result.warnings))
    warn((*fit_warnings(problem.model), *result.warnings))
    return result
