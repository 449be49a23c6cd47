"""`sensitivity`: how the best policy moves with a cost or a parameter."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

from cbmfit.api.arguments import (
    Document,
    as_model,
    as_plan,
    check_run,
    fit_warnings,
)
from cbmfit.core.checks import choice
from cbmfit.core.errors import warn
from cbmfit.core.output import PathLike, check_picture
from cbmfit.models.base import Model
from cbmfit.policy.evaluate.evaluator import METHODS
from cbmfit.policy.plan import Plan
from cbmfit.policy.problem import Problem
from cbmfit.policy.sensitivity import Sensitivity, vary_and_optimise

if TYPE_CHECKING:
    pass


def sensitivity(
    model: Model | Document,
    plan: Plan | Document,
    *,
    vary: str | Sequence[str] | Mapping[str, Sequence[float]],
    method: str = "auto",
    plot: PathLike | None = None,
    seed: int = 0,
    jobs: int | None = None,
) -> Sensitivity:
    """Optimise again at each value of a cost or parameter. `vary` is one or more `KEY=LOW:HIGH:STEP`, or a dict."""
    problem = Problem.of(as_model(model), as_plan(plan))
    check_run(seed, jobs)
    check_picture(plot)
    result = vary_and_optimise(problem, vary, choice("--method", method, METHODS), seed, jobs)
    if plot is not None:
        result.save_plot(plot)
    warn((*fit_warnings(problem.model), *result.warnings))
    return result
