"""The commands. Each calls the function of the same name in `cbmfit`, saves what was asked for, and returns its text.

A command declares only its arguments and its output files. Its other flags come from the function's option record.
"""

import sys
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import cbmfit
from cbmfit.api.options import FilterOptions
from cbmfit.core.errors import InputError
from cbmfit.core.options import given
from cbmfit.core.output import check_outputs, csv_text, expand_home, json_text, write_files, write_text
from cbmfit.core.progress import note
from cbmfit.estimators.options import fitted_kinds
from cbmfit.indicators.options import RecordingOptions
from cbmfit.io.options import ReadOptions


def _output(metavar: str, text: str) -> Any:
    return Option("--output", "-o", metavar=metavar, help=text)


DataFiles = Annotated[list[Path], Argument(metavar="DATA...", help="Tables of readings, or a folder of them.")]
ModelFile = Annotated[Path, Argument(metavar="MODEL.json", help="A model file.")]
PlanFile = Annotated[Path, Argument(metavar="PLAN", help="A plan file, in TOML.")]
Folder = Annotated[Path, Option("--out", "-o", metavar="DIR", help="The folder for the report and the other files.")]
SavedTable = Annotated[Path | None, _output("TABLE.csv", "Save the table.")]
Table = Annotated[Path | None, _output("TABLE.csv", "Where to write. Default: standard output.")]
Json = Annotated[bool, Option("--json", help="Print one JSON document instead of the summary.")]


def _text(result: Any, json: bool) -> str:
    return json_text(result.to_dict()) if json else f"{result}\n"


def _read(data: list[Path], keywords: dict[str, Any]) -> "cbmfit.Readings":
    """Read the data before the long work begins, to show their notes. The options for that leave `keywords`."""
    readings = cbmfit.read_readings(data, **{name: keywords.pop(name) for name in given(ReadOptions, keywords)})
    note(readings.notes)
    return readings


def demo(out: Folder = Path("cbmfit-demo"), json: Json = False, **keywords: Any) -> str:
    """Analyze the bundled, simulated gearbox readings."""
    return _text(cbmfit.demo(out=out, **keywords), json)


def analyze(data: DataFiles, out: Folder, json: Json = False, **keywords: Any) -> str:
    """Rank the models, find a policy, and write a report.

    DATA may also be a folder of recordings. Without a plan, it writes one to fill in.
    Variants that you do not fix are tried both ways.
    With --by, --plan may be a folder of plans, and a run that was stopped goes on where it was.
    """
    plan = keywords.get("plan")
    if plan and not (keywords.get("by") and expand_home(plan).is_dir()):
        keywords["plan"] = cbmfit.read_plan(plan)  # A bad plan is refused before the slow imports.
    from cbmfit.api.recordings import are_recordings

    if "by" in keywords or given(RecordingOptions, keywords) or are_recordings(data):
        result = cbmfit.analyze(data, out=out, **keywords)
    else:
        check_outputs([out / "comparison.csv"], data, keywords.get("events"))
        readings = _read(data, keywords)
        result = cbmfit.analyze(readings, out=out, **keywords)
    if isinstance(result, cbmfit.Fleet):
        note(result.notes)
    return _text(result, json)


def features(
    data: Annotated[list[Path], Argument(metavar="FOLDER...", help="Folders of snapshots, one a unit, or files.")],
    output: Table = None,
    json: Json = False,
    **keywords: Any,
) -> str:
    """Turn recordings of vibration into a table of readings, and rank its indicators."""
    check_outputs([output], [path for path in data if not expand_home(path).is_dir()])
    result = cbmfit.features(data, **keywords)
    note(result.notes)
    if output:
        result.save(output)
    if output or json:
        return _text(result, json)
    print(result, file=sys.stderr)
    return csv_text(result.table)


def fit(
    kind: Annotated[str, Argument(metavar="KIND", help=f"One of: {', '.join(fitted_kinds())}.")],
    data: DataFiles,
    output: Annotated[Path | None, _output("MODEL.json", "Save the model.")] = None,
    levels: Annotated[
        Path | None, Option(metavar="TABLE.csv", help="Save the filtered levels. For: rate-state.")
    ] = None,
    json: Json = False,
    **keywords: Any,
) -> str:
    """Fit one model.

    The trend is linear and the other variants are off unless you say otherwise.
    """
    if levels and kind.strip().lower() != "rate-state":
        raise InputError("--levels is for the rate-state model only.")
    check_outputs([output, levels, keywords.get("plot")], data, keywords.get("events"))
    readings = _read(data, keywords) if levels else data
    model = cbmfit.fit(kind, readings, **keywords)
    texts = {output: json_text(model.to_dict())} if output else {}
    if levels:
        texts[levels] = csv_text(cbmfit.filter_levels(model, readings, **given(FilterOptions, keywords)).levels)
    write_files(texts)
    return _text(model, json)


def compare(data: DataFiles, json: Json = False, **keywords: Any) -> str:
    """Rank the models that apply, by AIC and BIC.

    Variants that you do not fix are tried both ways.
    """
    check_outputs([keywords.get("report")], data, keywords.get("events"))
    readings = _read(data, keywords)
    return _text(cbmfit.compare(readings, **keywords), json)


def evaluate(model: ModelFile, plan: PlanFile, json: Json = False, **keywords: Any) -> str:
    """Give the long-run cost of a policy."""
    return _text(cbmfit.evaluate(model, plan, **keywords), json)


def optimize(
    model: ModelFile,
    plan: PlanFile,
    output: Annotated[Path | None, _output("POLICY.json", "Save the policy.")] = None,
    json: Json = False,
    **keywords: Any,
) -> str:
    """Find the best values for a policy, or the best of several policies."""
    check_outputs([output, keywords.get("plot")], model, plan)
    result = cbmfit.optimize(model, plan, **keywords)
    if output:
        result.save(output)
    return _text(result, json)


def sensitivity(
    model: ModelFile, plan: PlanFile, output: SavedTable = None, json: Json = False, **keywords: Any
) -> str:
    """Show how the optimum moves with a cost or a model parameter."""
    check_outputs([output, keywords.get("plot")], model, plan)
    result = cbmfit.sensitivity(model, plan, **keywords)
    if output:
        write_text(output, csv_text(result.summary()))
    return _text(result, json)


def predict(model: ModelFile, data: DataFiles, output: SavedTable = None, json: Json = False, **keywords: Any) -> str:
    """Give each unit's remaining useful life and, with a plan or a policy, say what to do now."""
    check_outputs([output, keywords.get("report")], model, data, *map(keywords.get, ("plan", "policy", "events")))
    result = cbmfit.predict(model, data, **keywords)
    note(result.notes)
    if output:
        write_text(output, csv_text(result.summary()))
    return _text(result, json)


def backtest(data: DataFiles, output: SavedTable = None, json: Json = False, **keywords: Any) -> str:
    """Show how good the forecasts are on units left out of the fit, beside one from age alone."""
    check_outputs([output, keywords.get("report"), keywords.get("plot")], data, keywords.get("events"))
    readings = _read(data, keywords)
    result = cbmfit.backtest(readings, **keywords)
    if output:
        write_text(output, csv_text(result.summary()))
    return _text(result, json)


def simulate(model: ModelFile, output: Table = None, json: Json = False, **keywords: Any) -> str:
    """Simulate readings from a model, in the form that fit reads."""
    check_outputs([output, keywords.get("events_output")], model)
    table = cbmfit.simulate(model, **keywords)
    if output:
        write_text(output, csv_text(table))
        note([f"Wrote {len(table):,} simulated rows to {output}."])
    if json:
        where = {"output": str(expand_home(output))} if output else {"readings": table.to_dict("list")}
        return json_text({"unit_count": keywords["units"], "row_count": len(table), **where})
    return "" if output else csv_text(table)


def gumbel_approximation(model: ModelFile, output: Table = None, json: Json = False, **keywords: Any) -> str:
    """Fit and test the Gumbel copula of a levy-gamma model's increments over each span."""
    check_outputs([output], model)
    table = cbmfit.gumbel_approximation(model, **keywords)
    if output:
        write_text(output, csv_text(table))
    if json:
        return json_text({"rows": table.astype(object).where(table.notna(), None).to_dict("records")})
    return "" if output else csv_text(table)
