"""`sensitivity`: how the best policy moves with a cost or a parameter."""

from typing import Unpack

from cbmfit.api.arguments import as_model, as_plan, fit_warnings
from cbmfit.api.options import Document, SensitivityOptions
from cbmfit.core.errors import warn
from cbmfit.core.options import checked, public
from cbmfit.core.output import check_picture
from cbmfit.core.run import Run
from cbmfit.models.base import Model
from cbmfit.policy.optimize import make_problem
from cbmfit.policy.plan import Plan
from cbmfit.policy.sensitivity import Sensitivity, vary_and_optimise


@public
def sensitivity(model: Model | Document, plan: Plan | Document, **keywords: Unpack[SensitivityOptions]) -> Sensitivity:
    """Optimise the plan's policy again at each value of a cost, a limit or a model parameter.

    `vary` is one or more texts `KEY=LOW:HIGH:STEP`, or a dict of the values of each key. Each key is varied alone.

    Parameters
    ----------
    model
        A fitted model, its JSON file, or the same document as a dict.
    plan
        The failure levels, costs, policy and limits: a `Plan`, its TOML file, or the same tables as a dict.

    Returns
    -------
    Sensitivity
        A row for each value, with the best policy there, its cost, and the cost of keeping the present policy.

    Raises
    ------
    InputError
        If a key or a value cannot be used, or no policy keeps the plan's limits at any value.

    Examples
    --------
    >>> import cbmfit
    >>> gear = {"shape": 1.0, "scale": 1.0}
    >>> model = {"format": "cbmfit-model", "version": 1, "kind": "gamma", "components": {"gear": gear}}
    >>> costs = {"inspection": 5, "preventive": 100, "corrective": 300, "downtime": 20}
    >>> plan = {"system": {"failure_level": 10}, "costs": costs, "policy": {"kind": "threshold", "interval": 2}}
    >>> result = cbmfit.sensitivity(model, plan, vary={"costs.corrective": [300, 3000]})
    >>> [round(row["policy"]["preventive"], 1) for row in result.rows]
    [6.5, 3.9]
    """
    options = checked(SensitivityOptions, keywords)
    problem, run = make_problem(as_model(model), as_plan(plan)), Run.of(options)
    check_picture(options["plot"])
    result = vary_and_optimise(problem, options["vary"], options["method"], run)
    if options["plot"] is not None:
        result.save_plot(options["plot"])
    warn((*fit_warnings(problem.model), *result.warnings))
    return result
