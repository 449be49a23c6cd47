"""The commands that fit models to readings."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import cbmfit
from cbmfit.cli.console import show, tell_notes, working
from cbmfit.cli.options import (
    DataFiles,
    Dependence,
    Jobs,
    Json,
    Method,
    Objective,
    Plot,
    Report,
    Scheduler,
    Seed,
    banding,
    fitting,
    given,
    output_option,
    reading,
    recordings,
    variants,
    with_options,
)
from cbmfit.core.errors import InputError
from cbmfit.core.output import check_outputs, csv_text, expand_home, json_text, write_files

KINDS = (
    "gamma, wiener, inverse-gaussian, rate-state, copula, levy-gamma, states, hazard, kijima or failure-interaction."
)
Folder = Annotated[Path, Option("--out", "-o", metavar="DIR", help="The folder for the report and the other files.")]


def _read(data: list[Path], options: dict[str, Any], *outputs: Path | None) -> "cbmfit.Readings":
    check_outputs(outputs, data, options["events"])
    readings = cbmfit.read_readings(data, **given(options, reading))
    tell_notes(readings)
    return readings


def demo(out: Folder = Path("cbmfit-demo"), json: Json = False, seed: Seed = 0, jobs: Jobs = None) -> None:
    """Analyze the bundled, simulated gearbox readings."""
    with working():
        result = cbmfit.demo(out=out, seed=seed, jobs=jobs)
    show(result, json)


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
        checked = cbmfit.read_plan(plan) if plan and not (by and expand_home(plan).is_dir()) else plan
        from cbmfit.api.features import are_recordings

        chosen, raw = given(options, variants, banding), given(options, recordings)
        unread = bool(raw) or by is not None or are_recordings(data)
        chosen |= given(options, reading, recordings) if unread else {}
        result = cbmfit.analyze(
            data if unread else _read(data, options, out / "comparison.csv"),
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
        tell_notes(result)
    show(result, json)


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
        if levels and kind.strip().lower() != "rate-state":
            raise InputError("--levels is for the rate-state model only.")
        chosen: dict[str, Any] = given(options, variants, banding, fitting) | {"dependence": dependence, "plot": plot}
        unread = options["event"] or chosen.get("increments") is False or kind.strip().lower() == "kijima"
        check_outputs([output, levels, plot], data, options["events"])
        readings, chosen = (data, chosen | given(options, reading)) if unread else (_read(data, options), chosen)
        model = cbmfit.fit(kind, readings, seed=seed, jobs=jobs, scheduler=scheduler, **chosen)
        texts = {output: json_text(model.to_dict())} if output else {}
        if levels:
            filtered = cbmfit.filter_levels(model, readings, particles=options["particles"], seed=seed, jobs=jobs)
            texts[levels] = csv_text(filtered.levels)
        write_files(texts)
    show(model, json)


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
