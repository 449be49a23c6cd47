"""The commands that draw from a model."""

from pathlib import Path
from typing import Annotated

from typer import Option

import cbmfit
from cbmfit.cli.console import emit, tell, working
from cbmfit.cli.options import (
    Jobs,
    Json,
    ModelFile,
    Seed,
    levels_from,
    numbers_from,
    output_option,
)
from cbmfit.core.output import check_outputs, csv_text, expand_home, json_text, write_text


def simulate(
    model: ModelFile,
    units: Annotated[int, Option(metavar="N", help="How many units.")],
    until: Annotated[float, Option(metavar="T", help="The last age.")],
    step: Annotated[
        float | None, Option(metavar="DT", help="The time between readings. Default: the model's, or T/100.")
    ] = None,
    failure_level: Annotated[str | None, Option(metavar="X", help="End a unit when it fails: X or A=X,B=Y.")] = None,
    conditions: Annotated[
        str | None, Option(metavar="NAME=X,...", help="The stresses. Default: the references.")
    ] = None,
    output: Annotated[Path | None, output_option("TABLE.csv", "Where to write. Default: standard output.")] = None,
    events_output: Annotated[
        Path | None, Option(metavar="FILE", help="Where to write the failures that go with the readings.")
    ] = None,
    json: Json = False,
    seed: Seed = 0,
    jobs: Jobs = None,
) -> None:
    """Simulate readings from a model, in the form that fit reads."""
    with working():
        check_outputs([output, events_output], model)
        frame = cbmfit.simulate(
            model,
            units=units,
            until=until,
            step=step,
            failure_level=levels_from(failure_level),
            conditions=levels_from(conditions, "--conditions"),  # type: ignore[arg-type]
            events_output=events_output,
            jobs=jobs,
            seed=seed,
        )
        if output:
            write_text(output, csv_text(frame))
            tell("Note", f"Wrote {len(frame):,} simulated rows to {output}.")
    if json:
        where = {"output": str(expand_home(output))} if output else {"readings": frame.to_dict("list")}
        emit(json_text({"unit_count": units, "row_count": len(frame), **where}))
    elif not output:
        emit(csv_text(frame))


def gumbel_approximation(
    model: ModelFile,
    spans: Annotated[str, Option(metavar="T1,T2", help="The spans of time.")],
    replicates: Annotated[int, Option(metavar="N", help="The size of each test's bootstrap; 0 skips it.")] = 200,
    output: Annotated[Path | None, output_option("TABLE.csv", "Where to write. Default: standard output.")] = None,
    json: Json = False,
    seed: Seed = 0,
    jobs: Jobs = None,
) -> None:
    """Fit and test the Gumbel copula of a levy-gamma model's increments over each span."""
    with working():
        check_outputs([output], model)
        frame = cbmfit.gumbel_approximation(
            model, spans=numbers_from(spans, "--spans"), replicates=replicates, seed=seed, jobs=jobs
        )
        if output:
            write_text(output, csv_text(frame))
    if json:
        emit(json_text({"rows": frame.astype(object).where(frame.notna(), None).to_dict("records")}))
    elif not output:
        emit(csv_text(frame))
