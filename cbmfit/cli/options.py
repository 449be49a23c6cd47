"""Options that several commands share, declared once as the parameters of a function."""

import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, TypeVar

from typer import Argument, Option

from cbmfit.core.errors import InputError

F = TypeVar("F", bound=Callable[..., None])

DataFiles = Annotated[list[Path], Argument(metavar="DATA...", help="Tables of readings, or a folder of them.")]
ModelFile = Annotated[Path, Argument(metavar="MODEL.json", help="A model file.")]
PlanFile = Annotated[Path, Argument(metavar="PLAN", help="A plan file, in TOML.")]
Json = Annotated[bool, Option("--json", help="Print one JSON document instead of the summary.")]
Seed = Annotated[int, Option(metavar="N", help="The random seed.")]
Jobs = Annotated[int | None, Option(metavar="N", help="The most cores to use. Default: all.")]
Scheduler = Annotated[str | None, Option(metavar="ADDRESS", help="Share the work out on this Dask cluster.")]
Dependence = Annotated[bool, Option("--dependence/--no-dependence", help="Try components that wear each other.")]
Plot = Annotated[Path | None, Option(metavar="FILE", help="Draw the result, as .png, .svg or .pdf.")]
Report = Annotated[Path | None, Option(metavar="FILE", help="Write an HTML report.")]
Objective = Annotated[
    str, Option(metavar="estimate|expected", help="Least cost at the estimates, or expected over their uncertainty.")
]
Method = Annotated[str, Option(metavar="auto|recursion|simulation", help="How to evaluate a policy.")]


def word(metavar: str, text: str) -> Any:
    return Option(metavar=metavar, help=text)


def output_option(metavar: str, text: str) -> Any:
    return Option("--output", "-o", metavar=metavar, help=text)


def recordings(
    rate: Annotated[float | None, word("HZ", "Recordings: the sampling rate, unless the files state it.")] = None,
    spacing: Annotated[float | None, word("SECONDS", "Recordings: the time from one snapshot to the next.")] = None,
    window: Annotated[float | None, word("SECONDS", "Recordings: cut each into windows of this length.")] = None,
    channels: Annotated[str | None, word("A,B", "Recordings: the channels or MAT variables to use.")] = None,
) -> None:
    """What recordings of vibration may need."""


def reading(
    time: Annotated[str | None, word("COL", "The time column.")] = None,
    unit: Annotated[str | None, word("COL", "The column that names the machine or run.")] = None,
    columns: Annotated[str | None, word("A,B", "The columns to model, one for each component.")] = None,
    combine: Annotated[list[str] | None, word("NAME=A+B", "Join channels into one component, in quadrature.")] = None,
    layout: Annotated[str | None, word("auto|long|wide", "Wide has one column for each unit.")] = None,
    time_unit: Annotated[str | None, word("UNIT", "What timestamps are converted to. Default: hours.")] = None,
    origin: Annotated[str | None, word("auto|zero|first", "When a unit was new: time 0, or its first reading.")] = None,
    age: Annotated[str | None, word("COL", "Each unit's age at that reading, or its date of installation.")] = None,
    events: Annotated[Path | None, word("FILE", "Failures and replacements that go with the readings.")] = None,
    event: Annotated[str | None, word("COL", "DATA is a repair log, or start-stop rows, with this column.")] = None,
    repairable: Annotated[str | None, word("NAME", "The component of the events that is repaired.")] = None,
    event_map: Annotated[str | None, word("CODE=MEANING,...", "What other event codes mean.")] = None,
    ends_in_failure: Annotated[
        bool, Option("--ends-in-failure", help="Each unit's last reading is a failure.")
    ] = False,
    replacements: Annotated[str | None, word("auto|none", "Whether a fall back to new starts a new life.")] = None,
    keep_stopped: Annotated[bool, Option("--keep-stopped", help="Keep readings of a stopped machine.")] = False,
    keep_outliers: Annotated[
        bool, Option("--keep-outliers", help="Keep isolated readings that are far from all others.")
    ] = False,
    missing: Annotated[str | None, word("CODE,...", "Numbers or texts that mean no reading.")] = None,
    stress: Annotated[
        str | None, word("COL[:FORM],...", "Conditions that speed wear: log-linear, arrhenius, power.")
    ] = None,
    hour_meter: Annotated[str | None, word("COL", "Ages follow this column of running time.")] = None,
    max_gap: Annotated[float | None, word("T", "A longer gap between readings is a stop, and is left out.")] = None,
    encoding: Annotated[str | None, word("NAME", "The text encoding, if it is not detected.")] = None,
    decimal: Annotated[str | None, word("MARK", "The decimal mark, if it is ambiguous.")] = None,
    date_order: Annotated[str | None, word("dmy|mdy|ymd", "The order within dates, if it is ambiguous.")] = None,
    sheet: Annotated[str | None, word("NAME", "The sheet of a workbook.")] = None,
) -> None:
    """The keywords of `read_readings`."""


def variants(
    noise: Annotated[str | None, word("auto|none|estimate", "Measurement noise. Auto: if it moves both ways.")] = None,
    trend: Annotated[str | None, word("linear|power", "How the mean wear grows with time.")] = None,
    log: Annotated[bool | None, Option("--log/--no-log", help="Model the logs of the readings.")] = None,
    onset: Annotated[bool | None, Option("--onset/--no-onset", help="A healthy phase before wear starts.")] = None,
    unit_variation: Annotated[
        bool | None, Option("--unit-variation/--no-unit-variation", help="Units differ in rate and starting level.")
    ] = None,
) -> None:
    """The variants of a degradation process."""


def banding(
    bands: Annotated[str | None, word("X,Y,Z", "The thresholds of the states, or A=X,Y;B=X,Y by component.")] = None,
    states: Annotated[int | None, word("N", "The number of states. Default: as the change points say.")] = None,
    monotone: Annotated[
        bool, Option("--monotone", help="A component stays in the worst state it was read in.")
    ] = False,
    age_bands: Annotated[str | None, word("A,B", "Ages at which the transitions between states change.")] = None,
) -> None:
    """How levels become states."""


def fitting(
    step: Annotated[float | None, word("DT", "rate-state, states: the step. Default: that of the readings.")] = None,
    stress_effect: Annotated[str | None, word("auto|clock|size", "Processes: how a stress acts on the wear.")] = None,
    algorithm: Annotated[str | None, word("guided|paper", "rate-state: paper is its Algorithm 1.")] = None,
    particles: Annotated[int | None, word("N", "rate-state: the size of the filter.")] = None,
    prior: Annotated[list[str] | None, word("NAME=LOW:HIGH", "rate-state: a uniform prior.")] = None,
    family: Annotated[str | None, word("NAME", "copula: clayton, gumbel, frank, gaussian or student.")] = None,
    method: Annotated[str | None, word("mle|tau", "copula: by pseudo-likelihood, or from Kendall's tau.")] = None,
    increments: Annotated[str | None, word("yes|no", "copula: no if the rows are independent pairs.")] = None,
    replicates: Annotated[int | None, word("N", "copula, levy-gamma: the test's bootstrap; 0 skips it.")] = None,
    groups: Annotated[str | None, word("A,B;C,D", "levy-gamma: the nesting, or none. Default: from the data.")] = None,
    failure_level: Annotated[str | None, word("X", "states, hazard, failure-interaction: where it fails.")] = None,
    type: Annotated[int | None, word("1|2", "kijima: a repair acts on the last run, or on the whole age.")] = None,
    start: Annotated[str | None, word("COL", "hazard: the column of start times; --time is the stop.")] = None,
    count: Annotated[str | None, word("COL", "hazard: how many units each row of a life table stands for.")] = None,
    cox: Annotated[
        bool | None, Option("--cox/--no-cox", help="hazard: a Cox fit beside it. Default: if quick.")
    ] = None,
) -> None:
    """The options of single kinds of model."""


def with_options(*groups: Callable[..., None]) -> Callable[[F], F]:
    """Show the parameters of these groups as the command's own. It receives them in `**options`."""

    def extended(command: F) -> F:
        own = [each for each in inspect.signature(command).parameters.values() if each.kind is not each.VAR_KEYWORD]
        shared = [each for group in groups for each in inspect.signature(group).parameters.values()]
        command.__signature__ = inspect.Signature([*own, *shared])  # type: ignore[attr-defined]
        command.__annotations__ = {each.name: each.annotation for each in (*own, *shared)}
        return command

    return extended


def levels_from(text: str | None, flag: str = "--failure-level") -> float | dict[str, float] | None:
    try:
        if text is None or "=" not in text:
            return None if text is None else float(text)
        return {name.strip(): float(value) for name, value in (item.rsplit("=", 1) for item in text.split(","))}
    except ValueError:
        raise InputError(f"{flag} must be a number, or NAME=NUMBER for each, not '{text}'.") from None


def numbers_from(text: str, flag: str) -> list[float]:
    try:
        return [float(each) for each in text.split(",")]
    except ValueError:
        raise InputError(f"{flag} must be numbers with commas between them, not '{text}'.") from None


def _increments(text: str) -> bool:
    if (answer := text.strip().lower()) not in ("yes", "no", "true", "false"):
        raise InputError(f"--increments must be yes or no, not '{text}'.")
    return answer in ("yes", "true")


def _priors(texts: list[str]) -> dict[str, list[str]] | None:
    return {key.strip(): ends.split(":") for key, _, ends in (text.rpartition("=") for text in texts)} or None


PARSED: dict[str, Callable[[Any], Any]] = {"failure_level": levels_from, "increments": _increments, "prior": _priors}


def given(options: dict[str, Any], *groups: Callable[..., None]) -> dict[str, Any]:
    """The options of these groups that the user set, as the Python functions take them."""
    names = [name for group in groups for name in inspect.signature(group).parameters if options[name] is not None]
    return {name: PARSED[name](options[name]) if name in PARSED else options[name] for name in names}
