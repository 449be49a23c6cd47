"""Summaries of models, comparisons and whole analyses."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from cbmfit.core.text import count_of, number, percent
from cbmfit.models.hazard.model import HazardModel, StateModel
from cbmfit.models.joint.base import JointModel
from cbmfit.models.rate_state.model import RateStateModel
from cbmfit.models.repair.model import InteractionModel, KijimaModel
from cbmfit.report.features import features_view
from cbmfit.report.hazard.tables import hazard_grid, transition_parts
from cbmfit.report.joint.tables import joint_parts, pair_grid
from cbmfit.report.policy.tables import ignoring_sentence, policy_view
from cbmfit.report.views import Grid, View
from cbmfit.selection.repair.study import ranking_of

if TYPE_CHECKING:
    from cbmfit.api.analyze import Analysis
    from cbmfit.models.base import Model
    from cbmfit.selection.comparison import Comparison
    from cbmfit.selection.lives import EndLevels
    from cbmfit.selection.ranking import Row


EFFECT_WORDS = {
    "clock": "speeds the clock of the wear",
    "size": "enlarges the steps of the wear",
    "start": "moves the start",
}


def parameter_grid(model: "Model") -> Grid:
    rows = []
    for component, name, value, error, low, high in model.summary().itertuples(index=False):
        assumed = model.fit and name in model.fit.assumed.get(component, ())
        interval = "assumed" if assumed else f"{number(low)} to {number(high)}" if number(low) else ""
        rows.append((component, name, number(value), number(error, 2), interval))
    shown = 5 if model.fit else 3
    header = ("component", "parameter", "estimate", "standard error", "95 % interval")
    return Grid(header[:shown], [row[:shown] for row in rows], words=2)


def effect_grid(model: RateStateModel) -> Grid:
    rows = []
    for name, effects in model.fit.effects.items() if model.fit else ():
        own = model.components[name].shape * model.components[name].scale
        for source, effect in effects.items():
            times, low, high = (number(1 + each[-1] / own, 2) for each in (effect.wear, effect.lower, effect.upper))
            shares = " to ".join(map(percent, effect.share_interval))
            rows.append(
                (name, source, percent(effect.share), shares, number(effect.levels[-1], 3), times, f"{low} to {high}")
            )
    return Grid(
        ("wear of", "from", "share", "95 % interval", "at level", "times as fast", "95 % interval"), rows, words=2
    )


def r_squared_grid(model: RateStateModel) -> Grid:
    keys = "filtered", "filtered_independent", "forecast", "forecast_independent"
    rows = [
        (name, *(f"{own[key]:.3f}" for key in keys)) for name, own in (model.fit.r_squared if model.fit else {}).items()
    ]
    return Grid(("R²", "filtered path", "without coupling", "forecast", "without coupling"), rows)


def model_view(model: "Model") -> View:
    parts: list[str | Grid] = (
        transition_parts(model, model.kind == "states") if isinstance(model, StateModel) else [parameter_grid(model)]
    )
    parts += [hazard_grid(model)] if isinstance(model, HazardModel) else []
    for name, own in getattr(model, "conditions", {}).items():
        effects = {part.stress_effect for part in model.components.values() if name in part.stress}
        effects |= {"start" for part in model.components.values() if name in part.start_stress}
        acts = " and ".join(sorted(EFFECT_WORDS[each] for each in effects))
        parts += [f"The parameters are those at {name} = {own.reference:g}. It {acts}, in the {own.form} form."] * bool(
            acts
        )
    if fit := model.fit:
        parts.append(
            f"Log-likelihood {fit.log_likelihood:,.2f}, AIC {fit.aic:,.1f}, BIC {fit.bic:,.1f}, from "
            f"{count_of(fit.observations, 'observation')}"
            + (f" of {count_of(fit.lives, 'life', 'lives')}." if fit.lives else ".")
        )
    if isinstance(model, KijimaModel | InteractionModel) and model.fit and len(model.fit.ranking) > 1:
        parts.append(ranking_grid(ranking_of(model).rows, full=False))
    parts += joint_parts(model) if isinstance(model, JointModel) else []
    if isinstance(model, RateStateModel):
        parts.append(f"A step is {model.step:.10g} {model.time_unit or 'time unit(s)'}.")
        if model.fit and model.fit.effects:
            parts += [
                f"The log-likelihood has a simulation error of {number(model.fit.log_likelihood_error, 2)}.",
                effect_grid(model),
            ]
    return View(f"Model: {model.description()}", parts, fit.warnings if fit else ())


def ranking_grid(rows: Sequence["Row"], full: bool = True) -> Grid:
    header = ("model", "parameters", "log-likelihood", "AIC", "AIC gap", "AIC weight", "BIC", "BIC gap", "BIC weight")
    cells = [
        (
            *(row.model + " (approximate likelihood)" * row.approximate, str(row.parameters)),
            f"{row.log_likelihood:,.1f}" + f" ± {row.log_likelihood_error:.1f}" * bool(row.log_likelihood_error),
            *(f"{row.aic:,.1f}", f"{row.delta_aic:,.1f}", f"{row.aic_weight:.3f}"),
            *(f"{row.bic:,.1f}", f"{row.delta_bic:,.1f}", f"{row.bic_weight:.3f}"),
        )
        for row in rows
    ]
    shown = range(len(header)) if full else (0, 3, 6, 7, 8)
    return Grid([header[j] for j in shown], [[row[j] for j in shown] for row in cells])


def excluded_by_reason(comparison: "Comparison") -> dict[str, list[str]]:
    groups: dict[str, list[str]] = {}
    hazards = [ranking for ranking in comparison.rankings[1:] if any(x.kind == "hazard" for x in ranking.excluded)]
    for each in (each for ranking in (comparison.rankings[0], *hazards) for each in ranking.excluded):
        groups.setdefault(each.reason, []).append(each.model)
    return groups


def comparison_view(comparison: "Comparison", most: int = 10, reasons: bool = True) -> View:
    ranking = comparison.rankings[0]
    parts: list[str | Grid] = [ranking_grid(ranking.rows[:most], full=False)]
    for reason, models in excluded_by_reason(comparison).items() if reasons else ():
        parts.append(f"Not ranked, {models[0]}{f' and {len(models) - 1} more' * (len(models) > 1)}: {reason}.")
    if found := comparison._dependence:
        parts += [
            found.sentence(),
            *[effect_grid(found.coupled)] * (found.verdict == "dependent"),
            r_squared_grid(found.coupled),
        ]
    if together := comparison._together:
        parts += [together.sentence(), pair_grid(together.pairs, together.residual_pairs)]
    if (study := comparison._hazards) and study.fits:
        apart = comparison.rankings[-1]
        parts += [f"{apart.title}, ranked apart:", ranking_grid(apart.rows, full=False)] if comparison._checks else []
        parts.append(" ".join(study.sentences()))
    parts += comparison._repairs.sentences() if comparison._repairs else []
    parts += comparison._stress.sentences() if comparison._stress else []
    shown = f"best {most} of {len(ranking.rows)}" if len(ranking.rows) > most else f"all {len(ranking.rows)}"
    return View(f"{ranking.title} ({shown}, by BIC)", parts, comparison.warnings)


def suggestion(name: str, ends: "EndLevels") -> str:
    how = {"failure": "failed", "replacement": "were replaced", "end": "were last read"}[ends.ending]
    if ends.count == 1:
        basis = f"where its one life {how.replace('were', 'was')}; one life cannot show how much that varies"
    else:
        basis = f"the median of the levels at which {ends.count} lives {how}, from {number(ends.lowest, 3)} to "
        basis += number(ends.highest, 3)
    caveat = " That is a failure level only if they ran to failure." * (ends.ending != "failure")
    if ends.count == 1:
        caveat = caveat.replace("they", "it")
    return f"Suggested failure level for {name}: {number(ends.median, 3)}, {basis}.{caveat}"


def analysis_views(analysis: "Analysis") -> list[View]:
    comparison, policy, files = analysis.comparison, analysis.policy, analysis.files
    views = [features_view(analysis.features)] if analysis.features else []
    views.append(comparison_view(comparison, most=5, reasons=False))
    if policy:
        views.append(policy_view(policy))
        if ignoring := analysis.ignoring_dependence:
            views.append(View("The cost of ignoring the dependence", [ignoring_sentence(ignoring, policy.time_unit)]))
    elif analysis.no_policy:
        views.append(View("No policy", [analysis.no_policy]))
    else:
        levels = [suggestion(name, checks.ends) for name, checks in comparison._checks.items()]
        views.append(View("For a policy, fill in a plan and give it with --plan.", levels))
    return [*views, View("Wrote " + ", ".join(map(str, files.values())), [])] if files else views
