"""The report: one HTML file that needs no other, opening with the decision."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from cbmfit.core.text import counted, per_time
from cbmfit.estimators.joint.warnings import is_dependence_significant
from cbmfit.estimators.rate_state.fit import ASSOCIATION
from cbmfit.models.hazard.model import HazardModel, StateModel
from cbmfit.models.joint.base import JointModel
from cbmfit.models.process.model import PROCESSES
from cbmfit.policy.result import PolicyResult
from cbmfit.policy.warnings import cheaper_baseline
from cbmfit.report import display
from cbmfit.report.features import features_view
from cbmfit.report.figure import embedded
from cbmfit.report.hazard.plots import fit_pictures
from cbmfit.report.hazard.tables import hazard_grid, transition_parts
from cbmfit.report.joint.plots import joint_pictures
from cbmfit.report.joint.tables import goodness_sentences, pair_grid
from cbmfit.report.model_plots import draw_checks, draw_paths
from cbmfit.report.policy.tables import baseline_grid, bound_notes
from cbmfit.report.process.stress_plots import draw_groups, draw_stress
from cbmfit.report.rate_state.plots import draw_dependence
from cbmfit.report.repair.plots import study_pictures
from cbmfit.report.templates import filled
from cbmfit.report.wording import meanings, model_in_words, opening
from cbmfit.selection.comparison import Comparison

if TYPE_CHECKING:
    from cbmfit.indicators.result import Features

LEADING_ROWS = 8


def render(
    comparison: Comparison,
    warnings: Sequence[str] | None = None,
    policy: PolicyResult | None = None,
    failure_levels: Mapping[str, float] | None = None,
    pictures: Sequence[tuple[Any, ...]] = (),
    ignoring: Mapping[str, Any] | None = None,
    features: "Features | None" = None,
    refusal: str | None = None,
    group: str = "",
) -> str:
    readings, model, (ranking, *apart) = comparison._readings, comparison.best, comparison.rankings
    cheaper = cheaper_baseline(policy.baselines, policy.policy["kind"]) if policy else None
    sources = [Path(source).name for source in readings.sources]
    origin = f", from {', '.join(sources[:8])}" * bool(sources) + f" and {len(sources) - 8} more" * (len(sources) > 8)
    study = comparison._repairs
    amounts = [counted(readings.count, "reading")] * bool(readings.count)
    amounts += [counted(int(study.log.failed.sum()), "failure")] if study else []
    return filled(
        "report.html.jinja",
        title=f"Maintenance report{f' for {group}' * bool(group)}: {', '.join(model.names)}",
        about=f"{' and '.join(amounts)} of {counted(len(readings.units), 'unit')}" + origin,
        opening=[refusal] if refusal else opening(comparison, policy, cheaper, ignoring),
        stress=_stress(comparison),
        warnings=comparison.warnings if warnings is None else warnings,
        notes=readings.notes,
        components=[_component(comparison, name, policy, failure_levels or {}) for name in comparison._checks],
        leading=display.ranking_grid(ranking.rows[:LEADING_ROWS]),
        trailing=display.ranking_grid(ranking.rows[LEADING_ROWS:]),
        apart={
            each.title: display.ranking_grid(each.rows)
            for each in apart
            if each.rows and each.rows[0].kind in (*PROCESSES, "kijima")
        },
        excluded=display.excluded_by_reason(comparison),
        parameters=display.parameter_grid(model),
        meanings=meanings(model) if comparison._checks or study else {},
        repairs=study and {"plots": [embedded(*each) for each in study_pictures(study)], "residuals": study.residuals},
        hazards=_hazards(comparison),
        model=model,
        policy=policy,
        per_time=per_time(model.time_unit),
        baselines=baseline_grid(policy) if policy else None,
        bound_notes=bound_notes(policy) if policy else [],
        surfaces=[embedded(*picture) for picture in pictures],
        logs=any(part.wear_scale().log for part in model.components.values()),
        dependence=_dependence(comparison),
        together=_together(comparison),
        independent=model.kind in PROCESSES,
        ignoring=ignoring,
        indicators=features_view(features).parts if features else [],
    )


def _hazards(comparison: Comparison) -> dict[str, Any] | None:
    if not (study := comparison._hazards):
        return None
    model, aside = study.model, bool(comparison._checks)
    assert isinstance(model, StateModel) and model.fit is not None
    states = fit_pictures(study.banding, None)
    return {
        "aside": aside,
        "sentences": study.sentences(),
        "ranking": display.ranking_grid(comparison.rankings[-1].rows) if aside else None,
        "warnings": [warning for warning in model.fit.warnings if warning not in comparison.warnings],
        "states": [embedded(*picture) for picture in states],
        "transitions": transition_parts(model, intervals=True),
        "parameters": hazard_grid(model) if isinstance(model, HazardModel) else None,
        "residuals": [embedded(*picture) for picture in fit_pictures(None, study.fits.get(study.scope or ""))],
    }


def _stress(comparison: Comparison) -> dict[str, Any] | None:
    if not (study := comparison._stress):
        return None
    stressed = [name for name, part in study.model.components.items() if part.stress]
    plots = [embedded(draw_stress, 3.2, study.model, name, comparison._readings.components[name]) for name in stressed]
    return {
        "sentences": study.sentences(),
        "plots": plots,
        "used": comparison.best.description() == study.model.description(),
        "grouped": bool(getattr(comparison.best, "stresses", None)),
    }


def _dependence(comparison: Comparison) -> dict[str, Any] | None:
    if not (found := comparison._dependence):
        return None
    assert found.coupled.fit is not None
    readings, shown = comparison._readings, found.gain_over_uncoupled > 2 * found.error
    return {
        "sentence": found.sentence(),
        "caution": ASSOCIATION if shown else None,
        "effects": display.effect_grid(found.coupled),
        "r_squared": display.r_squared_grid(found.coupled),
        "plot": embedded(draw_dependence, 3.6, found, readings.time_unit or readings.time_name),
        "effective": found.coupled.fit.effective_sample_size,
    }


def _together(comparison: Comparison) -> dict[str, Any] | None:
    if not (found := comparison._together):
        return None
    model, dependent, families = comparison.best, is_dependence_significant(found.pairs), found.ranking().rows
    drawn = found.used or next(iter(found.fitted), None)
    plots = joint_pictures(drawn.margins.rows, drawn.sample(), drawn.name) if drawn and dependent else []
    return {
        "sentence": found.sentence(),
        "pairs": pair_grid(found.pairs, found.residual_pairs),
        "plots": [embedded(*picture) for picture in plots],
        "families": display.ranking_grid(families) if dependent and families else None,
        "tests": goodness_sentences(model.fit) if isinstance(model, JointModel) and model.fit else [],
    }


def _component(
    comparison: Comparison, name: str, policy: PolicyResult | None, failure_levels: Mapping[str, float]
) -> dict[str, Any]:
    readings, checks = comparison._readings, comparison._checks[name]
    clock = f"age ({readings.time_unit or readings.time_name})".removesuffix(" (time)")
    preventive = policy.policy.get("preventive") if policy else None
    preventive = preventive.get(name) if isinstance(preventive, Mapping) else preventive
    levels = failure_levels.get(name, checks.ends.median), preventive, name in failure_levels
    return {
        "name": name,
        "words": model_in_words(name, comparison.best, checks),
        "checks": checks,
        "paths": embedded(
            draw_groups if getattr(comparison.best.components[name], "stresses", None) else draw_paths,
            3.9,
            comparison.best,
            name,
            readings.components[name],
            checks,
            clock,
            *levels,
        ),
        "diagnostics": embedded(draw_checks, 3.0, checks, clock),
    }
