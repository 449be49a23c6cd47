"""`optimize`: the cheapest values of a policy."""

from typing import Unpack

from cbmfit.api.arguments import as_model, as_plan, fit_warnings
from cbmfit.api.options import Document, OptimizeOptions
from cbmfit.core.errors import warn
from cbmfit.core.options import checked, public
from cbmfit.core.output import check_picture
from cbmfit.core.run import Run
from cbmfit.models.base import Model
from cbmfit.policy.files import read_policy
from cbmfit.policy.optimize import decide, make_problem
from cbmfit.policy.plan import Plan
from cbmfit.policy.ranking import rank_policies
from cbmfit.policy.result import PolicyResult
from cbmfit.policy.rules.registry import kinds_for


@public
def optimize(model: Model | Document, plan: Plan | Document, **keywords: Unpack[OptimizeOptions]) -> PolicyResult:
    """Return the plan's policy with the cheapest values, within the plan's limits, for whatever it leaves out.

    With `policies`, the result is the cheapest of those kinds, and holds their `ranking`. The plot shows the cost
    around the optimum, and any map of actions.

    Parameters
    ----------
    model
        A fitted model, its JSON file, or the same document as a dict.
    plan
        The failure levels, costs, policy and limits: a `Plan`, its TOML file, or the same tables as a dict.

    Returns
    -------
    PolicyResult
        The policy as a table and in words, its cost and risks, and its savings over the baselines.

    Raises
    ------
    InputError
        If the model and the plan do not suit each other, or no policy keeps the plan's limits.

    Examples
    --------
    >>> import cbmfit
    >>> gear = {"shape": 1.0, "scale": 1.0}
    >>> model = {"format": "cbmfit-model", "version": 1, "kind": "gamma", "components": {"gear": gear}}
    >>> costs = {"inspection": 5, "preventive": 100, "corrective": 300, "downtime": 20}
    >>> plan = {"system": {"failure_level": 10}, "costs": costs, "policy": {"kind": "threshold", "interval": 2}}
    >>> result = cbmfit.optimize(model, plan)
    >>> round(result.policy["preventive"], 1), round(result.cost_rate, 1)
    (6.5, 17.2)
    """
    options = checked(OptimizeOptions, keywords)
    model, plan, policies = as_model(model), as_plan(plan), options["policies"]
    if policies is not None and dict(plan.policy) == dict(Plan().policy):  # The plan names no policy of its own.
        plan = plan.model_copy(update={"policy": read_policy({"kind": kinds_for(model)[0]})})
    problem, run = make_problem(model, plan, expected=options["objective"] == "expected"), Run.of(options)
    check_picture(options["plot"])
    if policies is None:
        decision = decide(problem, options["method"], run)
    else:
        decision = rank_policies(problem, policies, options["method"], run)
    if options["plot"] is not None:
        from cbmfit.report.policy.plots import save_policy_plot

        save_policy_plot(options["plot"], decision)
    warn((*fit_warnings(problem.model), *decision.result.warnings))
    return decision.result
