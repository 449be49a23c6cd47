"""The commands for machines in service: from their recordings to readings, and from those to forecasts."""

import sys
from pathlib import Path
from typing import Annotated, Any

from typer import Argument

import cbmfit
from cbmfit.cli.console import emit, show, tell_notes, working
from cbmfit.cli.options import (
    DataFiles,
    Dependence,
    Jobs,
    Json,
    ModelFile,
    Plot,
    Report,
    Scheduler,
    Seed,
    banding,
    given,
    levels_from,
    numbers_from,
    output_option,
    reading,
    recordings,
    variants,
    with_options,
    word,
)
from cbmfit.core.output import check_outputs, csv_text, expand_home, write_text

Table = Annotated[Path | None, output_option("TABLE.csv", "Save the table.")]
Level = Annotated[str | None, word("X", "The level at which a component has failed: X or A=X,B=Y.")]


def indicators(
    band: Annotated[list[str] | None, word("NAME=LOW:HIGH", "Add the RMS of a fixed band, in Hz.")] = None,
    envelope: Annotated[list[str] | None, word("NAME=HZ", "Add the envelope's RMS at a fault frequency.")] = None,
    bearing: Annotated[str | None, word("N,BALL,PITCH,ANGLE", "Add that at this bearing's four.")] = None,
    rpm: Annotated[float | None, word("X", "The shaft's speed, for --bearing and the band of velocity.")] = None,
    demodulate: Annotated[str | None, word("LOW:HIGH", "The envelope's band. Default: 10 to 40 % of the rate.")] = None,
    track: Annotated[list[str] | None, word("NAME=HZ", "Add the RMS of a band that follows the tone near HZ.")] = None,
    drift: Annotated[float | None, word("PERCENT", "How far a tracked tone may stray. Default: 5.")] = None,
    normalise: Annotated[str | None, word("none|range|start", "How to scale the tracked tones.")] = None,
    acceleration: Annotated[
        str | None, word("g|mg|m/s2|none", "The samples' unit, for velocity. Default: the header's, or g.")
    ] = None,
    velocity_from: Annotated[
        float | None, word("HZ", "Velocity's lower edge. Default: 10, or 2 below 600 --rpm.")
    ] = None,
    encoding: Annotated[str | None, word("NAME", "The text encoding, if it is not detected.")] = None,
    decimal: Annotated[str | None, word("MARK", "The decimal mark, if it is ambiguous.")] = None,
    date_order: Annotated[str | None, word("dmy|mdy|ymd", "The order within dates, if it is ambiguous.")] = None,
) -> None:
    """The further keywords of `features`."""


@with_options(recordings, indicators)
def features(
    data: Annotated[list[Path], Argument(metavar="FOLDER...", help="Folders of snapshots, one a unit, or files.")],
    output: Annotated[Path | None, output_option("TABLE.csv", "Where to write. Default: standard output.")] = None,
    json: Json = False,
    seed: Seed = 0,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    **options: Any,
) -> None:
    """Turn recordings of vibration into a table of readings, and rank its indicators."""
    with working():
        check_outputs([output], [path for path in data if not expand_home(path).is_dir()])
        result = cbmfit.features(
            data, seed=seed, jobs=jobs, scheduler=scheduler, **given(options, recordings, indicators)
        )
        tell_notes(result)
        if output:
            check_outputs([output], result._sources)
            result.save(output)
    if output or json:
        show(result, json)
    else:
        print(result, file=sys.stderr)
        emit(csv_text(result.table))


@with_options(reading)
def predict(
    model: ModelFile,
    data: DataFiles,
    failure_level: Level = None,
    plan: Annotated[Path | None, word("FILE", "The failure level, and the policy to advise by.")] = None,
    policy: Annotated[Path | None, word("POLICY.json", "A saved policy to advise by.")] = None,
    horizon: Annotated[float | None, word("T", "Give the chance of failing within this time.")] = None,
    start: Annotated[str | None, word("COL", "Their column of start times; --time is the stop.")] = None,
    output: Table = None,
    report: Report = None,
    json: Json = False,
    seed: Seed = 0,
    jobs: Jobs = None,
    **options: Any,
) -> None:
    """Say how long each unit has left and, given a plan or a policy, what to do now."""
    with working():
        check_outputs([output, report], model, data, plan, policy, options["events"])
        asked: dict[str, Any] = {"plan": plan, "policy": policy, "horizon": horizon, "start": start}
        asked |= {"failure_level": levels_from(failure_level), "report": report} | given(options, reading)
        result = cbmfit.predict(model, data, seed=seed, jobs=jobs, **asked)
        tell_notes(result)
        if output:
            write_text(output, csv_text(result.summary()))
    show(result, json)


@with_options(reading, variants, banding)
def backtest(
    data: DataFiles,
    failure_level: Level = None,
    kind: Annotated[str | None, word("KIND", "The kind of model, as for fit. Default: the best by compare.")] = None,
    at: Annotated[str, word("A,B", "The shares of each life at which to forecast.")] = "0.2,0.4,0.6,0.8",
    folds: Annotated[int | None, word("N", "Leave units out in so many groups. Default: alone, up to 20.")] = None,
    step: Annotated[float | None, word("DT", "rate-state, states, hazard: the model's step.")] = None,
    dependence: Dependence = True,
    output: Table = None,
    report: Report = None,
    plot: Plot = None,
    json: Json = False,
    seed: Seed = 0,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    **options: Any,
) -> None:
    """Show how good the forecasts are on units left out of the fit, beside one from age alone."""
    with working():
        check_outputs([output, report, plot], data, options["events"])
        readings = cbmfit.read_readings(data, **given(options, reading))
        tell_notes(readings)
        asked: dict[str, Any] = {"failure_level": levels_from(failure_level), "at": numbers_from(at, "--at")}
        asked |= {"kind": kind, "folds": folds, "report": report, "plot": plot}
        asked |= {"step": step, "dependence": dependence} | given(options, variants, banding)
        result = cbmfit.backtest(readings, seed=seed, jobs=jobs, scheduler=scheduler, **asked)
        if output:
            write_text(output, csv_text(result.summary()))
    show(result, json)
