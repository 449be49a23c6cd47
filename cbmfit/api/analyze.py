"""`analyze`: the main job from the user's files to an output folder, for one set of readings or for a fleet."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Unpack

from cbmfit.api.arguments import Document, as_plan, check_run, fixed_variants, is_expected
from cbmfit.api.features import are_recordings, recorded_groups, recorded_readings
from cbmfit.api.fleet.result import Fleet
from cbmfit.api.fleet.run import check_out, run_fleet
from cbmfit.api.job import Job
from cbmfit.api.out_folder import FEATURES, FILES, stale_warnings
from cbmfit.core.checks import choice
from cbmfit.core.errors import InputError, warn
from cbmfit.core.output import PathLike, check_outputs, csv_text, expand_home, input_files, output_path, write_files
from cbmfit.core.readings import Readings
from cbmfit.core.schema import strict_json
from cbmfit.estimators.hazard.discretisation import Numbers, StateOptions
from cbmfit.indicators.result import Features
from cbmfit.io.readings import Data, ReadOptions, as_readings, read_groups
from cbmfit.io.tables.options import yes_or_no
from cbmfit.models.base import Model
from cbmfit.parallel.cluster import use_cluster
from cbmfit.policy.evaluate.evaluator import METHODS
from cbmfit.policy.plan import Plan
from cbmfit.policy.result import PolicyResult
from cbmfit.report.display import analysis_views
from cbmfit.report.plan_template import plan_template
from cbmfit.selection.comparison import Comparison


@dataclass(frozen=True, eq=False, repr=False)
class Analysis:
    comparison: Comparison
    policy: PolicyResult | None
    warnings: tuple[str, ...]
    files: Mapping[str, Path]
    """What was written, by file name."""
    ignoring_dependence: Mapping[str, Any] | None = None
    """If the model has dependence: the best independent model's policy, and what it would cost."""
    features: Features | None = None
    """If the data were recordings."""
    no_policy: str | None = None
    """Why there is none, if no policy keeps the plan's limits."""

    @property
    def model(self) -> Model:
        return self.comparison.best

    def to_dict(self) -> dict[str, Any]:
        document = self.comparison.to_dict() | ({"policy": self.policy.to_dict()} if self.policy else {})
        document |= {"ignoring_dependence": strict_json(self.ignoring_dependence)} if self.ignoring_dependence else {}
        document |= {"no_policy": self.no_policy} if self.no_policy else {}
        return document | {"warnings": list(self.warnings), "files": {n: str(path) for n, path in self.files.items()}}

    def __repr__(self) -> str:
        return "\n\n".join(view.text() for view in analysis_views(self))

    def _repr_html_(self) -> str:
        return "".join(view.html() for view in analysis_views(self))


def analyze(
    data: Data | Readings,
    *,
    plan: Plan | Document | None = None,
    out: PathLike | None = None,
    by: str | None = None,
    noise: str | bool = "auto",
    trend: str | None = None,
    log: bool | None = None,
    onset: bool | None = None,
    unit_variation: bool | None = None,
    dependence: bool = True,
    bands: Numbers | Mapping[str, Numbers] | None = None,
    states: int | None = None,
    monotone: bool = False,
    age_bands: Numbers | None = None,
    rate: float | None = None,
    spacing: float | None = None,
    window: float | None = None,
    channels: str | Sequence[str] | None = None,
    objective: str = "expected",
    method: str = "auto",
    seed: int = 0,
    jobs: int | None = None,
    scheduler: str | None = None,
    **options: Unpack[ReadOptions],
) -> Analysis | Fleet:
    """Compare the models and, given a plan, find the best one's policy. Files go into the folder `out`, if any.

    The data may be recordings of vibration, for which `rate`, `spacing`, `window` and `channels` are as in `features`.

    With `by`, each group of rows in that column is analysed alone, and the result is a `Fleet`. The `plan` may then
    be a folder with a plan for each group, and the groups that `out` already holds are not done again.
    """
    fixed, method = fixed_variants(noise, trend, log, onset, unit_variation), choice("--method", method, METHODS)
    check_run(seed, jobs)
    plans = None
    if by is not None and isinstance(plan, str | os.PathLike) and expand_home(plan).is_dir():
        plans = expand_home(plan)
    plan, banding = (
        None if plan is None or plans else as_plan(plan),
        StateOptions(bands, states, yes_or_no(monotone, "monotone"), age_bands),
    )
    job = Job(plan, fixed, yes_or_no(dependence, "dependence"), banding, is_expected(objective), method, seed)
    raw = {"rate": rate, "spacing": spacing, "window": window, "channels": channels}
    folder = None if out is None else output_path(out)
    recorded = any(value is not None for value in raw.values()) or are_recordings(data)
    check_outputs([folder / name for name in FILES] if folder else [], options.get("events"))
    result: Analysis | Fleet
    with use_cluster(scheduler):
        if by is None and recorded:
            result = _analysis(job, *recorded_readings(data, raw | {"jobs": jobs}, options), folder, jobs)
        elif by is None:
            result = _analysis(job, None, as_readings(data, options, or_log=True), folder, jobs)
        elif isinstance(data, Readings):
            raise InputError("These readings have been read already, and by= needs the table. Give the table itself.")
        else:
            check_out(folder, [*(data if isinstance(data, list | tuple) else [data]), options.get("events")])
            read = (
                recorded_groups(data, by, raw | {"jobs": jobs}, options) if recorded else read_groups(data, by, options)
            )
            result = run_fleet(job, by, *read, plans, folder, jobs)
    warn(result.warnings)
    return result


def _analysis(job: Job, features: Features | None, readings: Readings, out: Path | None, jobs: int | None) -> Analysis:
    names = (*FILES, FEATURES) if features else FILES
    check_outputs([out / name for name in names] if out else [], readings.sources)
    found = job.run(readings, jobs)
    warnings, files = found.warnings, {}
    if out:
        texts = {"report.html": found.report(features, job.seed, jobs), **found.tables()}
        texts |= {FEATURES: csv_text(features.table)} if features else {}
        if not job.plan and (out / "plan.toml").exists():  # The user may have filled it in.
            warnings.append(f"{out / 'plan.toml'} exists and was left as it is. To use it, give it with --plan.")
        elif not job.plan:
            texts["plan.toml"] = plan_template(found.comparison)
        files = {name: out / name for name in texts}
        write_files({files[name]: text for name, text in texts.items()})
        warnings += stale_warnings(out, [*files.values(), *input_files(readings.sources)])
    return Analysis(found.comparison, found.policy, tuple(warnings), files, found.ignoring, features, found.refusal)


def demo(*, out: PathLike | None = "cbmfit-demo", seed: int = 0, jobs: int | None = None) -> Analysis:
    """`analyze` on the bundled gearbox readings, which are simulated, and their plan."""
    package = Path(__file__).parents[1]
    folder = package / "demo_data" if (package / "demo_data").is_dir() else package.parent / "data"
    readings = as_readings(folder / "gearbox.csv", {"events": folder / "gearbox-events.csv"})
    note = "These readings are simulated, from the gearbox parameters published by Do, Assaf, Scarf and Iung."
    readings = replace(readings, notes=(note, *readings.notes), sources=("gearbox.csv (simulated)",))
    result = analyze(readings, plan=folder / "gearbox-plan.toml", out=out, seed=seed, jobs=jobs)
    assert isinstance(result, Analysis)
    return result
