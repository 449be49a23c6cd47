"""The commands. Each is a thin layer over the function of the same name in `cbmfit`."""

import io
import os
import sys
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Exit, Option, Typer

import cbmfit
from cbmfit.cli import running
from cbmfit.cli.console import show, tell, working
from cbmfit.cli.options import (
    DataFiles,
    Dependence,
    Jobs,
    Json,
    Method,
    ModelFile,
    Objective,
    PlanFile,
    Plot,
    Report,
    Scheduler,
    Seed,
    banding,
    fitting,
    given,
    levels_from,
    numbers_from,
    output_option,
    reading,
    recordings,
    variants,
    with_options,
)
from cbmfit.errors import InputError
from cbmfit.io.output import check_writable, csv_text, json_text, write_files, write_text

app = Typer(add_completion=False, rich_markup_mode=None, pretty_exceptions_enable=False, no_args_is_help=True)
KINDS = (
    "gamma, wiener, inverse-gaussian, rate-state, copula, levy-gamma, states, hazard, kijima or failure-interaction."
)
Folder = Annotated[Path, Option("--out", "-o", metavar="DIR", help="The folder for the report and the other files.")]


def _version(wanted: bool) -> None:
    if wanted:
        print(f"cbmfit {cbmfit.__version__}")
        raise Exit


@app.callback()
def main(
    version: Annotated[bool, Option("--version", callback=_version, is_eager=True, help="Show the version.")] = False,
) -> None:
    """From condition readings to a ranked degradation model and a maintenance policy. Start with: cbmfit demo"""


def _read(data: list[Path], options: dict[str, Any], *outputs: Path | None) -> "cbmfit.Readings":
    readings = cbmfit.read_readings(data, **given(options, reading))
    for note in readings.notes:
        tell("Note", note)
    for output in filter(None, outputs):
        check_writable(output, [*data, *readings.sources, *filter(None, [options["events"]])])
    return readings


@app.command()
def demo(out: Folder = Path("cbmfit-demo"), json: Json = False, seed: Seed = 0, jobs: Jobs = None) -> None:
    """Analyze the bundled, simulated gearbox readings."""
    with working():
        result = cbmfit.demo(out=out, seed=seed, jobs=jobs)
    show(result, json)


@app.command()
@with_options(reading, recordings, variants, banding)
def analyze(
    data: DataFiles,
    out: Folder,
    plan: Annotated[Path | None, Option(metavar="FILE", help="The failure level and costs.")] = None,
    by: Annotated[
        str | None, Option(metavar="COL", help="Analyse each group of rows alone, and list them all.")
    ] = None,
    dependence: Dependence = True,
    objective: Objective = "expected",
    method: Method = "auto",
    json: Json = False,
    seed: Seed = 0,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    **options: Any,
) -> None:
    """Rank the models, find a policy, and write a report.

    DATA may also be a folder of recordings. Without a plan, it writes one to fill in.
    Variants that you do not fix are tried both ways.
    With --by, --plan may be a folder of plans, and a run that was stopped goes on where it was.
    """
    with working():
        checked = cbmfit.read_plan(plan) if plan and not (by and plan.is_dir()) else plan
        from cbmfit.extraction import are_recordings

        chosen, raw = given(options, variants, banding), given(options, recordings)
        unread = bool(raw) or by is not None or are_recordings(data)
        chosen |= given(options, reading, recordings) if unread else {}
        result = cbmfit.analyze(
            data if unread else _read(data, options),
            plan=checked,
            out=out,
            by=by,
            scheduler=scheduler,
            dependence=dependence,
            objective=objective,
            method=method,
            seed=seed,
            jobs=jobs,
            **chosen,
        )
        for note in getattr(result, "notes", ()):
            tell("Note", note)
    show(result, json)


@app.command()
@with_options(reading, variants, banding, fitting)
def fit(
    kind: Annotated[str, Argument(metavar="KIND", help=KINDS)],
    data: DataFiles,
    output: Annotated[Path | None, output_option("MODEL.json", "Save the model.")] = None,
    levels: Annotated[Path | None, Option(metavar="TABLE.csv", help="rate-state: save the filtered levels.")] = None,
    dependence: Dependence = True,
    plot: Plot = None,
    json: Json = False,
    seed: Seed = 0,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    **options: Any,
) -> None:
    """Fit one model.

    The trend is linear and the other variants are off unless you say otherwise.
    """
    with working():
        if levels and (kind.strip().lower() != "rate-state" or levels == output):
            raise InputError("--levels is for the rate-state model only, and needs a file of its own.")
        chosen: dict[str, Any] = given(options, variants, banding, fitting) | {"dependence": dependence, "plot": plot}
        unread = options["event"] or chosen.get("increments") is False or kind.strip().lower() == "kijima"
        for path in filter(None, [output] if unread else []):
            check_writable(path, [*data, *filter(None, [options["events"]])])
        readings = data if unread else _read(data, options, output, levels)
        model = cbmfit.fit(
            kind,
            readings,
            seed=seed,
            jobs=jobs,
            scheduler=scheduler,
            **chosen,
            **(given(options, reading) if unread else {}),
        )
        texts = {output: json_text(model.to_dict())} if output else {}
        if levels:
            filtered = cbmfit.filter_levels(model, readings, particles=options["particles"], seed=seed, jobs=jobs)
            texts[levels] = csv_text(filtered.levels)
        write_files(texts)
    show(model, json)


@app.command()
@with_options(reading, variants, banding)
def compare(
    data: DataFiles,
    report: Report = None,
    dependence: Dependence = True,
    json: Json = False,
    seed: Seed = 0,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    **options: Any,
) -> None:
    """Rank the models that apply, by AIC and BIC.

    Variants that you do not fix are tried both ways.
    """
    with working():
        readings = _read(data, options, report)
        comparison = cbmfit.compare(
            readings,
            report=report,
            scheduler=scheduler,
            dependence=dependence,
            seed=seed,
            jobs=jobs,
            **given(options, variants, banding),
        )
    show(comparison, json)


@app.command()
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


@app.command()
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
        if output:
            check_writable(output, [model, plan])
        result = cbmfit.optimize(
            model, plan, policies=policies, objective=objective, method=method, plot=plot, seed=seed, jobs=jobs
        )
        if output:
            result.save(output)
    show(result, json)


@app.command()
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
        if output:
            check_writable(output, [model, plan])
        result = cbmfit.sensitivity(model, plan, vary=vary, method=method, plot=plot, seed=seed, jobs=jobs)
        if output:
            write_text(output, csv_text(result.summary()))
    show(result, json)


@app.command()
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
    events: Annotated[
        Path | None, Option(metavar="FILE", help="Where to write the failures that go with the readings.")
    ] = None,
    json: Json = False,
    seed: Seed = 0,
    jobs: Jobs = None,
) -> None:
    """Simulate readings from a model, in the form that fit reads."""
    with working():
        for path in filter(None, (output, events)):
            check_writable(path, [model])
        frame = cbmfit.simulate(
            model,
            units=units,
            until=until,
            step=step,
            failure_level=levels_from(failure_level),
            conditions=levels_from(conditions, "--conditions"),  # type: ignore[arg-type]
            events=events,
            seed=seed,
        )
        if output:
            write_text(output, csv_text(frame))
            tell("Note", f"Wrote {len(frame):,} simulated rows to {output}.")
    if json:
        where = {"output": str(output)} if output else {"readings": frame.to_dict("list")}
        sys.stdout.write(json_text({"units": units, "rows": len(frame), **where}))
    elif not output:
        sys.stdout.write(csv_text(frame))


@app.command()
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
        if output:
            check_writable(output, [model])
        frame = cbmfit.gumbel_approximation(
            model, numbers_from(spans, "--spans"), replicates=replicates, seed=seed, jobs=jobs
        )
        if output:
            write_text(output, csv_text(frame))
    if json:
        sys.stdout.write(json_text({"rows": frame.astype(object).where(frame.notna(), None).to_dict("records")}))
    elif not output:
        sys.stdout.write(csv_text(frame))


for command in (running.features, running.predict, running.backtest):
    app.command()(command)


def run() -> None:
    # The matrices are small, and a BLAS that spins its own threads would take cores that --jobs withholds.
    for name in ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(name, "1")
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    app(prog_name="cbmfit")
