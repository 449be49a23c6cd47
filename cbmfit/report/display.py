"""The summaries of models, comparisons and whole analyses, for the terminal and notebooks."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from cbmfit.core.text import count_of
from cbmfit.models.base import Model
from cbmfit.report.base import sections_of, study_sections
from cbmfit.report.forecast.choice import age_verdict, choice_sentences
from cbmfit.report.plan_template import suggested_levels
from cbmfit.report.policy.tables import ignoring_sentence, policy_view
from cbmfit.report.sensors import recipe_parts
from cbmfit.report.tables import leading_rows, ranking_table
from cbmfit.report.views import Part, View

if TYPE_CHECKING:
    from cbmfit.policy.result import PolicyResult
    from cbmfit.selection.comparison import Comparison


def model_view(model: Model) -> View:
    sections = sections_of(model)
    parts = list(sections.parameter_parts(model))
    if fit := model.fit:
        lives = f" of {count_of(fit.lives, 'life', 'lives')}" if fit.lives else ""
        parts.append(
            f"Log-likelihood {fit.log_likelihood:,.2f}, AIC {fit.aic:,.1f}, BIC {fit.bic:,.1f}, from "
            f"{count_of(fit.observations, 'observation')}{lives}."
        )
    parts += sections.fit_parts(model)
    parts += recipe_parts(model.recipe)
    return View(f"Model: {model.description()}", parts, fit.warnings if fit else ())


def unranked_by_reason(comparison: "Comparison") -> dict[str, list[str]]:
    """Return the labels of the candidates that are not ranked, grouped by the reason."""
    groups: dict[str, list[str]] = {}
    for excluded in comparison.unranked:
        groups.setdefault(excluded.reason, []).append(excluded.model)
    return groups


def comparison_view(comparison: "Comparison", most: int = 10, reasons: bool = True) -> View:
    """Return the summary of a comparison, with the `most` leading models and, if wanted, the `reasons` of the rest."""
    ranking, studies = comparison.rankings[0], study_sections(comparison)
    leading = leading_rows(ranking.rows, most)
    parts: list[Part] = [ranking_table(leading, brief=True), *age_verdict(comparison), *choice_sentences(comparison)]
    if reasons:
        for reason, (first, *others) in unranked_by_reason(comparison).items():
            more = f" and {len(others)} more" if others else ""
            parts.append(f"Not ranked, {first}{more}: {reason}.")
    parts += [part for sections, study in studies for part in sections.study_parts(study)]
    parts += [text for sections, study in studies for text in sections.findings(study)]
    shown = f"best {most} of {len(ranking.rows)}" if len(ranking.rows) > most else f"all {len(ranking.rows)}"
    if len(leading) > most:
        shown += " and those cross-validated"
    return View(f"{ranking.title} ({shown}, by BIC)", parts, comparison.warnings)


def analysis_views(
    comparison: "Comparison", policy: "PolicyResult | None", ignoring: Mapping[str, Any] | None, refusal: str | None
) -> list[View]:
    """Return the summary of the comparison, and then of the policy, or why there is none, or how to get one."""
    views = [comparison_view(comparison, most=5, reasons=False)]
    if recipe := comparison.best.recipe:
        views.append(View("From the raw columns", list(recipe_parts(recipe))))
    if policy:
        views.append(policy_view(policy))
        if ignoring:
            views.append(View("The cost of ignoring the dependence", [ignoring_sentence(ignoring, policy.time_unit)]))
    elif refusal:
        views.append(View("No policy", [refusal]))
    else:
        views.append(View("For a policy, fill in a plan and give it with --plan.", suggested_levels(comparison)))
    return views


def plan_template(comparison: "Comparison") -> str:
    """Return the plan that `analyze` leaves for the user to fill in."""
    notes = "".join(sections.plan_note for sections, study in study_sections(comparison) if not study.chosen)
    return sections_of(comparison.best).plan(comparison.chosen, comparison, notes)
