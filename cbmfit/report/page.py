"""The report of a comparison or an analysis: one HTML file that needs no other, and opens with the decision."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from cbmfit.core.readings import Readings
from cbmfit.core.text import count_of, listed, per_time
from cbmfit.models.base import Model
from cbmfit.policy.result import PolicyResult
from cbmfit.report.base import sections_of, study_sections
from cbmfit.report.blocks import Block, Folded, Note
from cbmfit.report.display import unranked_by_reason
from cbmfit.report.features import features_view
from cbmfit.report.figure import age_label
from cbmfit.report.forecast.choice import choice_sections
from cbmfit.report.model_plots import ComponentData
from cbmfit.report.opening import opening
from cbmfit.report.policy.tables import baseline_table, bound_notes
from cbmfit.report.sensors import recipe_sections
from cbmfit.report.tables import leading_rows, parameter_table, ranking_table
from cbmfit.report.templates import filled
from cbmfit.report.views import Plot
from cbmfit.selection.comparison import Comparison

if TYPE_CHECKING:
    from cbmfit.indicators.result import Features

LEADING_ROWS = 8


def report_page(
    comparison: Comparison,
    *,
    warnings: Sequence[str] | None = None,
    policy: PolicyResult | None = None,
    failure_levels: Mapping[str, float] | None = None,
    policy_plots: Sequence[Plot] = (),
    ignoring: Mapping[str, Any] | None = None,
    refusal: str | None = None,
    features: "Features | None" = None,
    group: str = "",
) -> str:
    """Return the report. The keywords are what `analyze` adds to a comparison, and `group` is its name in a fleet."""
    model, sections = comparison.best, sections_of(comparison.best)
    studies = study_sections(comparison)
    title = f"Maintenance report for {group}" if group else "Maintenance report"
    return filled(
        "report.html.jinja",
        title=f"{title}: {', '.join(model.names)}",
        about=_about(comparison.readings, model),
        opening=[refusal] if refusal else opening(comparison, policy, ignoring),
        warnings=comparison.warnings if warnings is None else warnings,
        components=[_component(comparison, name, policy, failure_levels or {}) for name in comparison.diagnostics],
        family=sections,
        notes=comparison.readings.notes,
        indicators=features_view(features).parts if features else [],
        rankings=_rankings(comparison),
        family_sections=[
            *recipe_sections(comparison.readings),
            *choice_sections(comparison),
            *(part for family, study in studies for part in family.report_sections(study, comparison)),
        ],
        model=model,
        parameters=parameter_table(model) if sections.lists_parameters else None,
        meanings=_meanings(model, sections.meanings),
        logs=any(model.components[name].wear_scale().log for name in comparison.diagnostics),
        policy=policy,
        per_time=per_time(model.time_unit),
        baselines=baseline_table(policy) if policy else None,
        bound_notes=bound_notes(policy) if policy else [],
        policy_plots=policy_plots,
        ignoring=ignoring,
    )


def _about(readings: Readings, model: Model) -> str:
    """Return the line that says how many data the model rests on, and which files they came from."""
    amounts = [count_of(readings.count, "reading")] if readings.count else []
    if readings.repairs and model.mechanism == "repairs":
        amounts.append(count_of(int(readings.repairs.failed.sum()), "failure"))
    text = f"{' and '.join(amounts)} of {count_of(len(readings.units), 'unit')}"
    return f"{text}, from {listed(Path(source).name for source in readings.sources)}" if readings.sources else text


def _rankings(comparison: Comparison) -> Iterator[Block]:
    """Yield the leaders of the main ranking and, folded, the rest of it, other rankings, and what is not ranked."""
    rows = comparison.rankings[0].rows
    yield ranking_table(leading := leading_rows(rows, LEADING_ROWS))
    if trailing := [row for row in rows if row not in leading]:
        yield Folded(f"{len(trailing)} more", [ranking_table(trailing)])
    for sections, study in study_sections(comparison):
        for ranking in sections.folded_rankings(study):
            if ranking.rows:
                yield Folded(f"{ranking.title} alone", [ranking_table(ranking.rows)])
    for reason, models in unranked_by_reason(comparison).items():
        yield Folded(f"{len(models)} not ranked: {reason}", [Note("; ".join(models))])


def _meanings(model: Model, known: Mapping[str, str]) -> dict[str, str]:
    """Return the meaning of each of the model's parameters. Those such as `stress.load` may go by their first word."""
    meanings = {}
    for _, parameter, _ in model.reported_parameters():
        for name in (parameter, parameter.partition(".")[0]):
            if meaning := known.get(f"{model.kind}:{name}", known.get(name)):
                meanings[name] = meaning
                break
    return meanings


def _component(
    comparison: Comparison, name: str, policy: PolicyResult | None, failure_levels: Mapping[str, float]
) -> ComponentData:
    readings, diagnostics = comparison.readings, comparison.diagnostics[name]
    preventive = policy.policy.get("preventive") if policy else None
    if isinstance(preventive, Mapping):
        preventive = preventive.get(name)
    lives, level = readings.components[name], failure_levels.get(name)
    return ComponentData(comparison.best, name, lives, diagnostics, age_label(readings), level, preventive)
