"""Short summaries of results."""

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from cbmfit.models.joint.base import JointModel
from cbmfit.models.rate_state import RateStateModel
from cbmfit.models.repair.kijima import InteractionModel, KijimaModel
from cbmfit.models.states import HazardModel, StateModel
from cbmfit.report.assurance import limit_sentences, sureness
from cbmfit.report.forecast_tables import features_view
from cbmfit.report.hazard_tables import hazard_grid, transition_parts
from cbmfit.report.joint_tables import joint_parts, pair_grid
from cbmfit.report.views import Grid, View
from cbmfit.selection.repairs import ranking_of
from cbmfit.text import counted, number, per_time, percent

if TYPE_CHECKING:
    from cbmfit.analysis import Analysis
    from cbmfit.models.base import Model
    from cbmfit.policy.result import PolicyResult
    from cbmfit.policy.sensitivity import Sensitivity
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
            f"{counted(fit.observations, 'observation', 'observations')}"
            + (f" of {counted(fit.lives, 'life', 'lives')}." if fit.lives else ".")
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
    return View(f"Model: {model._description()}", parts, fit.warnings if fit else ())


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
    hazards = [ranking for ranking in comparison.rankings[1:] if ranking.title.startswith("Hazards")]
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


def cost_sentence(result: "PolicyResult") -> str:
    text = f"It costs {number(result.cost_rate)} {per_time(result.time_unit)}"
    if result.method == "simulation":
        text += f" (simulation error {number(result.standard_error, 2)})"
    if result.cost_interval:
        low, high = (number(end, 3) for end in result.cost_interval)
        text += f", and between {low} and {high} at 90 % given the doubt about the parameters"
    if result.mean_life is not None or result.repairs_per_life is not None:
        repairs = result.repairs_per_life
        text += "." if repairs is None else f". A life has {number(repairs, 3)} repairs on average"
        failing = f", and {percent(result.failure_probability)} end in the system's failure"
        return text + (failing * bool(result.failure_probability) + ".") * (repairs is not None)
    if "repairs" in result.policy:
        return f"{text}. {percent(result.failure_probability).capitalize()} of lives need a repair."
    return (
        f"{text}. {percent(result.failure_probability).capitalize()} of lives end in failure, and the system is up "
        f"{percent(result.availability)} of the time."
    )


def baseline_grid(result: "PolicyResult") -> Grid:
    rows = [(f"{result.policy['kind']} (this policy)", result.cost_rate, result.failure_probability, "")]
    for name, each in result.baselines.items():
        every = each.policy.get("interval", each.policy.get("age", each.policy.get("count")))
        times = dict.fromkeys(every.values() if isinstance(every, Mapping) else [every] if every else [])
        timed = times and max(times) < math.inf
        label = (
            f"{name}, {'at' if name in ('age', 'count') else 'every'} {' and '.join(map(number, times))}"
            if timed
            else name
        )
        saving = percent(each.saving) + (f" ± {100 * each.saving_error:.1f}" if each.saving_error >= 5e-4 else "")
        label += " (search bound)" * each.on_bound + " (breaks the limits)" * (each.within_limits is False)
        saving += " ({} to {})".format(*map(percent, each.saving_interval)) if each.saving_interval else ""
        rows.append((label, each.cost_rate, each.failure_probability, saving))
    header = (
        "policy",
        f"cost {per_time(result.time_unit)}",
        "lives that fail",
        "this policy saves" + " (90 % range)" * bool(result.cost_interval),
    )
    return Grid(header, [(label, number(cost), percent(failing), saving) for label, cost, failing, saving in rows])


def bound_notes(result: "PolicyResult") -> list[str]:
    return [
        f"The {name} baseline has no best value: its cost still falls at the end of the search."
        for name, each in result.baselines.items()
        if each.on_bound
    ]


def map_parts(policy: Mapping[str, Any]) -> list[str | Grid]:
    """A coarse view of a map of actions over two components, across the levels where the action changes."""
    if len(edges := policy.get("map", {}).get("edges", {})) < 2:
        return []
    (first, down), (second, across) = edges.items()

    def shown(own: Sequence[float]) -> list[tuple[str, int]]:
        bands = sorted({round(k * (len(own) - 1) / 8) for k in range(9)} if own else ())
        return [("new", 0), *((number(own[k], 3), k + 1) for k in bands), ("failed", len(own) + 1)]

    rows = [
        (level, *(".12B"[int(policy["map"]["actions"][a][b])] for _, b in shown(across))) for level, a in shown(down)
    ]
    key = f"Rows are readings of {first}, and columns of {second}. Replace: 1 {first}, 2 {second}, B both."
    return [key, Grid(("", *(level for level, _ in shown(across))), rows)]


def ignoring_sentence(ignoring: Mapping[str, Any], time_unit: str | None) -> str:
    error = f" (simulation error {number(ignoring['standard_error'], 2)})" if ignoring["standard_error"] else ""
    return (
        f"A policy that ignores the dependence would promise {number(ignoring['promised_cost_rate'])} "
        f"{per_time(time_unit)} and cost {number(ignoring['cost_rate'])}{error}, which is "
        f"{percent(abs(ignoring['excess']))} {'more' if ignoring['excess'] >= 0 else 'less'} than this one if the "
        "fitted parameters are right."
    )


def sensitivity_view(result: "Sensitivity") -> View:
    table = result.summary().drop(columns="availability")
    header = ("key", "value", "cost", "error", "lives that fail", "cost if unchanged", *table.columns[6:])
    rows = [
        (key, number(value, 6), number(cost), number(error, 2), percent(failing), number(kept), *map(number, rest))
        for key, value, cost, error, failing, kept, *rest in table.itertuples(index=False, name=None)
    ]
    words = f"As things stand it costs {number(result.cost_rate)} {per_time(result.time_unit)}."
    words += " 'If unchanged' keeps that policy."
    return View(f"The best {result.policy['kind']} policy at each value", [Grid(header, rows), words], result.warnings)


def rival_parts(result: "PolicyResult") -> list[str | Grid]:
    rows = [
        (
            each.kind + " (search bound)" * bool(each.on_bound) + " (tied)" * (each.tied and place > 0),
            f"{number(each.cost_rate)} ± {number(each.standard_error, 2)}".removesuffix(" ± 0"),
            percent(each.failure_probability),
            f"{number(each.excess, 3)} ± {number(each.excess_error, 2)}" * (place > 0),
            " to ".join(number(end, 2) for end in each.excess_interval or ()) * (place > 0),
        )
        for place, each in enumerate(result.ranking or ())
    ]
    header = ("policy", f"cost {per_time(result.time_unit)}", "lives that fail", "dearer by", "90 % given the fit")
    shown = 5 if result.cost_interval else 4
    parts: list[str | Grid] = [
        "Each policy at its best; ± is the simulation's error:",
        Grid(header[:shown], [row[:shown] for row in rows]),
    ]
    return parts * bool(rows) + [f"Not ranked, {kind}: {reason}." for kind, reason in (result.not_ranked or {}).items()]


def policy_view(result: "PolicyResult") -> View:
    split = ", ".join(f"{name.replace('_', ' ')} {number(cost, 3)}" for name, cost in result.cost_split.items() if cost)
    parts = (
        result.instruction,
        *map_parts(result.policy),
        cost_sentence(result),
        *sureness(result),
        *limit_sentences(result),
        f"Cost split: {split or 'none'}.",
        *[f"The mean life of a new system, with no planned replacement, is {number(result.mean_life or 0)}."]
        * bool(result.mean_life),
        baseline_grid(result),
    )
    notes = *bound_notes(result), *rival_parts(result)
    return View(f"Policy: {result.policy['kind']}, by {result.method}", (*parts, *notes), result.warnings)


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
