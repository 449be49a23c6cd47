"""The commands that cost and search policies."""

from pathlib import Path
from typing import Annotated

from typer import Option

import cbmfit
from cbmfit.cli.console import show, working
from cbmfit.cli.options import (
    Jobs,
    Json,
    Method,
    ModelFile,
    Objective,
    PlanFile,
    Plot,
    Seed,
    output_option,
)
from cbmfit.core.output import check_outputs, csv_text, write_text


def evaluate(
    model: ModelFile,
    plan: PlanFile,
    policy: Annotated[
        Path | None, Option(metavar="POLICY.json", help="A saved policy, in place of the plan's.")
    ] = None,
    method: Method = "auto",
    json: Json = False,
    seed: Seed = 0,
    jobs: Jobs = None,
) -> None:
    """Give the long-run cost of a policy."""
    with working():
        result = cbmfit.evaluate(model, plan, policy=policy, method=method, seed=seed, jobs=jobs)
    show(result, json)


def optimize(
    model: ModelFile,
    plan: PlanFile,
    output: Annotated[Path | None, output_option("POLICY.json", "Save the policy.")] = None,
    policies: Annotated[str | None, Option(metavar="all|A,B", help="Search these kinds, and rank them.")] = None,
    objective: Objective = "estimate",
    plot: Plot = None,
    method: Method = "auto",
    json: Json = False,
    seed: Seed = 0,
    jobs: Jobs = None,
) -> None:
    """Find the best values for a policy, or the best of several policies."""
    with working():
        check_outputs([output, plot], model, plan)
        result = cbmfit.optimize(
            model, plan, policies=policies, objective=objective, method=method, plot=plot, seed=seed, jobs=jobs
        )
        if output:
            result.save(output)
    show(result, json)


def sensitivity(
    model: ModelFile,
    plan: PlanFile,
    vary: Annotated[list[str], Option(metavar="KEY=LOW:HIGH:STEP", help="Such as costs.inspection or gear1.coupling.")],
    output: Annotated[Path | None, output_option("TABLE.csv", "Save the table.")] = None,
    plot: Plot = None,
    method: Method = "auto",
    json: Json = False,
    seed: Seed = 0,
    jobs: Jobs = None,
) -> None:
    """Show how the optimum moves with a cost or a model parameter."""
    with working():
        check_outputs([output, plot], model, plan)
        result = cbmfit.sensitivity(model, plan, vary=vary, method=method, plot=plot, seed=seed, jobs=jobs)
        if output:
            write_text(output, csv_text(result.summary()))
    show(result, json)
