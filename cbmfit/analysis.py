"""The main job from end to end: read, compare, export, optimise, report."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Unpack

import numpy as np

from cbmfit.api import Source, as_plan, as_readings, check_run, fixed_variants, is_expected
from cbmfit.errors import InputError, warn
from cbmfit.estimators.process import choice
from cbmfit.estimators.states import Numbers, StateOptions
from cbmfit.extraction import Features, are_recordings, recorded_readings
from cbmfit.io.output import PathLike, check_writable, csv_text, json_text, write_files
from cbmfit.io.readings import Data, ReadOptions
from cbmfit.models.base import Model
from cbmfit.models.paths import direction
from cbmfit.models.process import ProcessModel, check_conditions
from cbmfit.models.repair.kijima import InteractionModel, RepairModel
from cbmfit.models.states import HazardModel, StatesModel
from cbmfit.policy.dispatch import cost_of_ignoring, decide_any
from cbmfit.policy.evaluator import METHODS
from cbmfit.policy.limits import NoPolicy
from cbmfit.policy.plan import Plan
from cbmfit.policy.result import PolicyResult
from cbmfit.policy.setting import Setting, check_plan, failure_levels
from cbmfit.progress import progress
from cbmfit.readings import Readings
from cbmfit.report.display import analysis_views
from cbmfit.report.page import render
from cbmfit.report.plan_template import plan_template
from cbmfit.report.policy_plots import pictures
from cbmfit.schema import strict_json
from cbmfit.selection.comparison import Comparison, compare_hazards, compare_models, compare_repairs, is_of_repairs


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
    plan: Plan | Source | None = None,
    out: PathLike | None = None,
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
    objective: str = "expected",
    method: str = "auto",
    seed: int = 0,
    jobs: int | None = None,
    **options: Unpack[ReadOptions],
) -> Analysis:
    """Compare the models and, given a plan, find the best one's policy. Files go into the folder `out`, if any.

    The data may be recordings of vibration, for which `rate`, `spacing` and `window` are those of `features`.
    """
    fixed, method = fixed_variants(noise, trend, log, onset, unit_variation), choice("--method", method, METHODS)
    check_run(seed, jobs)
    plan, expected = None if plan is None else as_plan(plan), is_expected(objective)
    raw, extracted = {"rate": rate, "spacing": spacing, "window": window}, None
    if any(value is not None for value in raw.values()) or are_recordings(data):
        extracted, readings = recorded_readings(data, raw | {"jobs": jobs}, options)
    else:
        readings = as_readings(data, options, or_log=True)
    for name in ("report.html", "comparison.csv", "model.json", "policy.json") if out is not None else ():
        check_writable(Path(out or ".", name), readings.sources)
    banding, kind = StateOptions(bands, states, monotone, age_bands), plan.policy["kind"] if plan else None
    by_repairs = not (readings.components and kind) or kind in RepairModel._policies
    if by_repairs and is_of_repairs(readings, fixed, banding):
        names, levels = tuple(readings.components), dict[str, float]()
        level = failure_levels(plan, names)[0] if plan and names else None
        comparison = compare_repairs(readings, fixed["noise"], level, seed)
    elif kind in RepairModel._policies and kind not in HazardModel._policies:
        raise InputError(f"The {kind} policy needs a repair log, or the --events of a component that is repaired.")
    elif plan and kind not in Model._policies:
        check_plan(plan, tuple(readings.components), by_levels=False)
        limits = dict(zip(readings.components, failure_levels(plan, tuple(readings.components), False), strict=True))
        wanted = (HazardModel if kind in HazardModel._policies else StatesModel).model_fields["kind"].default
        comparison = compare_hazards(readings, wanted, replace(banding, failure_levels=limits), dependence, seed, jobs)
        levels = {}
    else:
        levels = _checked_levels(plan, readings) if plan else {}
        comparison = compare_models(readings, fixed, dependence, banding, levels, seed, jobs)
    texts, decision, ignoring, refusal = {}, None, None, None
    if plan:
        if readings.stress and not isinstance(comparison.best, ProcessModel):
            plan = plan.model_copy(update={"conditions": {}})
        setting = Setting.of(comparison.best, plan, expected)
        try:
            decision = decide_any(setting, method, seed, jobs)
        except NoPolicy as error:
            refusal = str(error)
        if decision and (simpler := _independent_rival(comparison)):
            with suppress(InputError):  # The independent model may never reach the failure level.
                ignoring = cost_of_ignoring(setting, decision.result.cost_rate, simpler, method, seed, jobs)
    policy = decision.result if decision else None
    warnings = [
        *filter(None, [refusal]),
        *comparison.warnings,
        *_level_doubts(comparison, levels),
        *(policy.warnings if policy else ()),
    ]
    if out is not None:
        texts["comparison.csv"] = csv_text(comparison.summary())
        texts["model.json"] = json_text(comparison.best.to_dict())
        if extracted:
            texts["features.csv"] = csv_text(extracted.table)
        if comparison._hazards and comparison._checks:
            texts["hazard-model.json"] = json_text(comparison._hazards.model.to_dict())
        maps = pictures(decision, seed, jobs) if decision else []
        progress("Drawing the report", 0, 1)
        texts = {
            "report.html": render(comparison, warnings, policy, levels, maps, ignoring, extracted, refusal),
            **texts,
        }
        if policy:
            texts["policy.json"] = json_text(policy.to_dict())
        else:
            warnings += _without_policy(texts, Path(out), None if plan else comparison)
        write_files({Path(out, name): text for name, text in texts.items()})
        progress("Drawing the report", 1, 1)
    warn(warnings)
    files = {name: Path(out or ".", name) for name in texts}
    return Analysis(comparison, policy, tuple(warnings), files, ignoring, extracted, refusal)


def demo(*, out: PathLike | None = "cbmfit-demo", seed: int = 0, jobs: int | None = None) -> Analysis:
    """`analyze` on the bundled gearbox readings, which are simulated, and their plan."""
    package = Path(__file__).parent
    folder = package / "demo_data" if (package / "demo_data").is_dir() else package.parent / "data"
    readings = as_readings(folder / "gearbox.csv", {"events": folder / "gearbox-events.csv"})
    note = "These readings are simulated, from the gearbox parameters published by Do, Assaf, Scarf and Iung."
    readings = replace(readings, notes=(note, *readings.notes), sources=("gearbox.csv (simulated)",))
    return analyze(readings, plan=folder / "gearbox-plan.toml", out=out, seed=seed, jobs=jobs)


def _independent_rival(comparison: Comparison) -> Model | None:
    """What one would have fitted, if the model chosen has dependence and one had ignored it."""
    if comparison._independent and comparison._independent.kind != comparison.best.kind:
        return comparison._independent
    if isinstance(best := comparison.best, InteractionModel) and best.damage_mean + best.lethal_probability:
        return best._independent()
    study = comparison._hazards
    dependent = study and comparison.best is study.model and study.scope == "interdependent"
    return study.fits["independent"].model if study and dependent and "independent" in study.fits else None


def _checked_levels(plan: Plan, readings: Readings) -> dict[str, float]:
    """The plan's failure levels, once it is clear that the plan suits these readings: before the long work."""
    names = tuple(readings.components)
    check_plan(plan, names)
    if plan.conditions and not readings.stress:
        raise InputError(f"The plan has [conditions]. Name their columns with --stress {','.join(plan.conditions)}.")
    check_conditions(plan.conditions, readings.stress, readings.stress)
    levels = dict(zip(names, failure_levels(plan, names), strict=True))
    for name, lives in readings.components.items():
        sign, youngest = direction(lives), min(life.age[0] for life in lives)
        start = float(np.median([life.level[0] for life in lives]))
        if youngest == 0 and sign * (levels[name] - start) <= 0:
            raise InputError(
                f"'{name}' starts at about {start:.4g} and {'rises' if sign > 0 else 'falls'}, so it does not wear "
                f"towards the plan's failure level {levels[name]:g}. Give the level in the readings' own units."
            )
    return levels


def _level_doubts(comparison: Comparison, levels: Mapping[str, float]) -> list[str]:
    doubts = []
    for name, level in levels.items():
        part, ends = comparison.best.components[name], comparison._checks[name].ends
        scale, lives = part._scale(), comparison._readings.components[name]
        start, limit = scale.wear(part.start), scale.wear(level)
        seen = max(scale.wear(life.level).max() for life in lives)
        short = [life for life in lives if life.ending == "failure" and scale.wear(life.level).max() < limit]
        if limit - start > 1.25 * (seen - start):
            doubts.append(
                f"No reading of '{name}' goes past {float(scale.level(seen)):.4g}, well short of the failure level "
                f"{level:g}. The policy rests on the wear going on as it did before."
            )
        elif short and len(levels) == 1:
            doubts.append(
                f"{len(short)} of {ends.count} failures of '{name}' came before it reached the failure level "
                f"{level:g}. The policy cannot prevent such failures, and its cost leaves them out."
            )
    return doubts


def _without_policy(texts: dict[str, str], out: Path, comparison: Comparison | None) -> list[str]:
    """Given a comparison, add its plan. One that the user may have filled in is never written over."""
    notices = []
    if comparison and (out / "plan.toml").exists():
        notices.append(f"{out / 'plan.toml'} exists and was left as it is. To use it, give it with --plan.")
    elif comparison:
        texts["plan.toml"] = plan_template(comparison)
    if (out / "policy.json").exists():
        notices.append(f"{out / 'policy.json'} is from an earlier run, and may not belong to the new model.")
    return notices
