"""`analyze` and `demo`: from the user's files to a folder of results, for one set of readings or for a fleet."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Unpack

from cbmfit.api.arguments import as_plan
from cbmfit.api.compare import comparison_settings
from cbmfit.api.fleet.result import Fleet
from cbmfit.api.fleet.run import FleetRun, check_fleet_folder
from cbmfit.api.job import Job
from cbmfit.api.options import AnalyzeOptions
from cbmfit.api.out_folder import FEATURES, FILES, stale_warnings
from cbmfit.api.recordings import are_recordings, recorded_groups, recorded_readings
from cbmfit.core.errors import InputError, warn
from cbmfit.core.options import RunOptions, checked, given, public
from cbmfit.core.output import PathLike, check_outputs, csv_text, expand_home, input_files, output_path, write_files
from cbmfit.core.readings import Readings
from cbmfit.core.run import Run
from cbmfit.core.schema import strict_json
from cbmfit.indicators.options import RecordingOptions
from cbmfit.indicators.result import Features
from cbmfit.io.options import ReadOptions
from cbmfit.io.readings import Data, as_readings, read_groups
from cbmfit.models.base import Model
from cbmfit.parallel.cluster import use_cluster
from cbmfit.policy.result import PolicyResult
from cbmfit.report.display import analysis_views, plan_template
from cbmfit.report.features import features_view
from cbmfit.report.views import View
from cbmfit.selection.comparison import Comparison


@dataclass(frozen=True, eq=False, repr=False)
class Analysis:
    """What `analyze` found.

    Attributes
    ----------
    comparison
        The models that were tried, ranked.
    policy
        The best policy of the chosen model, if there was a plan.
    warnings
        What to know before acting on the results.
    files
        The path of each file that was written, by its name.
    ignoring_dependence
        If the model has dependence, the policy of the best independent model and what that would cost.
    features
        The health indicators, if the data were recordings.
    no_policy
        Why there is no policy though there was a plan, as when none keeps the plan's limits.
    """

    comparison: Comparison
    policy: PolicyResult | None
    warnings: tuple[str, ...]
    files: Mapping[str, Path]
    ignoring_dependence: Mapping[str, Any] | None = None
    features: Features | None = None
    no_policy: str | None = None

    @property
    def model(self) -> Model:
        """The chosen model."""
        return self.comparison.best

    def to_dict(self) -> dict[str, Any]:
        """Return the document that `analyze --json` prints."""
        document = self.comparison.to_dict()
        if self.policy:
            document["policy"] = self.policy.to_dict()
        if self.ignoring_dependence:
            document["ignoring_dependence"] = strict_json(self.ignoring_dependence)
        if self.no_policy:
            document["no_policy"] = self.no_policy
        return document | {"warnings": list(self.warnings), "files": {n: str(path) for n, path in self.files.items()}}

    def _views(self) -> list[View]:
        views = [features_view(self.features)] if self.features else []
        views += analysis_views(self.comparison, self.policy, self.ignoring_dependence, self.no_policy)
        if self.files:
            views.append(View("Wrote " + ", ".join(map(str, self.files.values())), []))
        return views

    def __repr__(self) -> str:
        return "\n\n".join(view.text() for view in self._views())

    def _repr_html_(self) -> str:
        return "".join(view.html() for view in self._views())


@public
def analyze(
    data: Data | Readings, *, out: PathLike | None = None, **keywords: Unpack[AnalyzeOptions]
) -> Analysis | Fleet:
    """Compare the models and, given a plan, find the best maintenance policy of the chosen one.

    A variant that is not given is tried both ways. If enough units fail, the model is chosen and calibrated by its
    forecasts of units that it has not seen, and otherwise by BIC.

    With `by`, each group of rows in that column is analysed alone. The `plan` may then be a folder with a plan for each
    group, and the groups that `out` already holds are not done again.

    Parameters
    ----------
    data
        Readings, a repair log, or recordings of vibration as for `features`: a file, a folder or a DataFrame, a list of
        them, or what `read_readings` returned.
    out
        The folder for the report, the model, the ranking, and the policy or else a plan to fill in. Without it, nothing
        is written.

    Returns
    -------
    Analysis or Fleet
        An `Analysis` has the `comparison`, its `model`, the `policy` and `warnings`. With `by`, it is a `Fleet`.

    Examples
    --------
    Ten units whose wear grows by a gamma process, and which fail at a level of 30:

    >>> import cbmfit, numpy as np, pandas as pd
    >>> wear = np.random.default_rng(1).gamma(2, 0.5, (10, 30)).cumsum(axis=1)
    >>> table = pd.DataFrame({"unit": np.repeat(range(10), 30), "time": [*range(1, 31)] * 10, "wear": wear.ravel()})
    >>> plan = {
    ...     "system": {"failure_level": 30},
    ...     "costs": {"inspection": 1, "preventive": 100, "corrective": 1000, "downtime": 50},
    ...     "policy": {"kind": "threshold", "interval": 2},
    ... }
    >>> plain = {"trend": "linear", "log": False, "onset": False, "unit_variation": False}
    >>> analysis = cbmfit.analyze(table, plan=plan, objective="estimate", **plain)
    >>> analysis.model.kind, round(analysis.policy.policy["preventive"])
    ('gamma', 25)
    """
    options, reading = checked(AnalyzeOptions, keywords), given(ReadOptions, keywords)
    run, by, plan, plans = Run.of(options), options["by"], options["plan"], None
    if by is not None and isinstance(plan, str | os.PathLike) and expand_home(plan).is_dir():
        plans, plan = expand_home(plan), None
    settings = replace(comparison_settings(options), select=options["select"] or "auto")
    expected = options["objective"] == "expected"
    job = Job(None if plan is None else as_plan(plan), settings, expected, options["method"], run.seed)
    recording: dict[str, Any] = {**given(RecordingOptions, keywords)}
    recorded = any(value is not None for value in recording.values()) or are_recordings(data)
    recording["jobs"] = run.jobs
    folder = None if out is None else output_path(out)
    if folder:
        check_outputs([folder / name for name in FILES], options["events"])
    result: Analysis | Fleet
    with use_cluster(options["scheduler"]):
        if by is None and recorded:
            result = _analysis(job, *recorded_readings(data, recording, reading), folder, run.jobs)
        elif by is None:
            result = _analysis(job, None, as_readings(data, reading, or_log=True), folder, run.jobs)
        elif isinstance(data, Readings):
            raise InputError("These readings have been read already, and by= needs the table. Give the table itself.")
        else:
            if folder:
                check_fleet_folder(folder, [*(data if isinstance(data, list | tuple) else [data]), options["events"]])
            groups = recorded_groups(data, by, recording, reading) if recorded else read_groups(data, by, reading)
            result = FleetRun(by, *groups, folder).run(job, plans, run.jobs)
    warn(result.warnings)
    return result


def _analysis(job: Job, features: Features | None, readings: Readings, out: Path | None, jobs: int | None) -> Analysis:
    if out:
        check_outputs([out / name for name in ((*FILES, FEATURES) if features else FILES)], readings.sources)
    findings = job.run(readings, jobs)
    warnings, files = findings.warnings, {}
    if out:
        texts = {"report.html": findings.report(features), **findings.tables()}
        if features:
            texts[FEATURES] = csv_text(features.table)
        if not job.plan and (out / "plan.toml").exists():  # The user may have filled it in.
            warnings.append(f"{out / 'plan.toml'} exists and was left as it is. To use it, give it with --plan.")
        elif not job.plan:
            texts["plan.toml"] = plan_template(findings.comparison)
        files = {name: out / name for name in texts}
        write_files({files[name]: text for name, text in texts.items()})
        warnings += stale_warnings(out, [*files.values(), *input_files(readings.sources)])
    return Analysis(
        findings.comparison, findings.policy, tuple(warnings), files, findings.ignoring, features, findings.refusal
    )


@public
def demo(*, out: PathLike | None = "cbmfit-demo", **keywords: Unpack[RunOptions]) -> Analysis:
    """Run `analyze` on the bundled readings of a gearbox, which are simulated, with their plan.

    Parameters
    ----------
    out
        The folder for the report, the model, the ranking and the policy. With None, nothing is written.

    Returns
    -------
    Analysis
        The results, as from `analyze`.

    Examples
    --------
    The demo takes a minute or more:

    >>> import cbmfit
    >>> analysis = cbmfit.demo()
    >>> analysis.model.kind, analysis.files["report.html"].as_posix()
    ('rate-state', 'cbmfit-demo/report.html')
    """
    package = Path(__file__).parents[1]
    folder = package / "demo_data" if (package / "demo_data").is_dir() else package.parent / "data"
    readings = as_readings(folder / "gearbox.csv", {"events": folder / "gearbox-events.csv"})
    note = "These readings are simulated, from the gearbox parameters published by Do, Assaf, Scarf and Iung."
    readings = replace(readings, notes=(note, *readings.notes), sources=("gearbox.csv (simulated)",))
    result = analyze(readings, plan=folder / "gearbox-plan.toml", out=out, **keywords)
    assert isinstance(result, Analysis)
    return result
